//! What a migration sends, round by round. A model does sums only: the links and the clock are the engine's.

mod naive;
mod precopy;

use std::sync::Arc;

use crate::{MigrationModel, MigrationSettings};

/// A VM, as far as a migration is concerned.
#[derive(Clone, Copy)]
pub(crate) struct Guest {
    pub memory_mib: f64,
    /// For each fully used core.
    pub dirty_mib_s: f64,
    /// The share of its memory that can be dirty at once.
    pub working_set: f64,
}

/// A round that is over.
pub(crate) struct Round {
    pub bytes: f64,
    pub length_s: f64,
    /// The CPU that the VM used meanwhile, and the memory that it gained.
    pub used_core_s: f64,
    pub gained_mib: f64,
    pub throttle: f64,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Next {
    /// The VM runs on the destination.
    Switch,
    /// The VM pauses while this is sent, and then switches.
    Pause { bytes: f64 },
    /// Another round, perhaps under a new throttle.
    Copy { bytes: f64, throttle: Option<f64> },
}

/// What a forecast takes to stay as it is.
#[derive(Clone, Copy)]
pub(crate) struct Conditions {
    /// Before each round begins to move data, and its rate from then on.
    pub wait_s: f64,
    pub mib_s: f64,
    /// The CPU that the VM uses, and the most that its vCPUs could, both in its own cores.
    pub cores: f64,
    pub vcpu_cores: f64,
}

pub(crate) trait Model: Send + Sync {
    /// What follows a round in which the VM ran. The first round sends all of its memory.
    fn after_round(&self, guest: Guest, round: &Round) -> Next;

    /// What has to be sent again because of a round.
    fn dirtied_bytes(&self, guest: Guest, round: &Round) -> f64;

    /// How long the whole would take. None if it would not complete.
    fn time_s(&self, guest: Guest, conditions: Conditions) -> Option<f64>;

    /// The rate that it must exceed in order to end at all, for a VM that uses so many cores.
    fn least_mib_s(&self, guest: Guest, cores: f64) -> f64;

    /// Whether its rounds can go on for ever.
    fn can_stall(&self) -> bool;
}

pub(crate) fn model_of(settings: &MigrationSettings) -> Arc<dyn Model> {
    match settings.model {
        MigrationModel::Precopy => Arc::new(precopy::Precopy(settings.clone())),
        MigrationModel::Naive => Arc::new(naive::Naive(settings.clone())),
    }
}
