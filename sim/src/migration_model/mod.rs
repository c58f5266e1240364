//! What a migration sends, round by round. A model does sums only: the links and the clock are the engine's.

mod naive;
mod precopy;
mod qemu;

use std::sync::Arc;

use crate::units::MIB;
use crate::{AutoConverge, MigrationModel, MigrationSettings};

/// A migration that needs more rounds than this is as good as endless.
const MOST_ROUNDS: usize = 10_000;

/// Longer than any run, and still a number to calculate with.
const AGES_S: f64 = 1e12;

/// A VM, as far as a migration is concerned.
#[derive(Clone, Copy)]
pub(crate) struct Guest {
    pub memory_mib: f64,
    /// The part of that which is not zero.
    pub used_mib: f64,
    /// For each fully used core.
    pub dirty_mib_s: f64,
    /// The share of its memory that can be dirty at once.
    pub working_set: f64,
}

/// A round that is over, or has been cut short.
pub(crate) struct Round {
    pub planned_bytes: f64,
    pub sent_bytes: f64,
    pub length_s: f64,
    /// The rate of its transfer when it ended.
    pub bytes_s: f64,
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
    /// The VM switches, and this follows it.
    PostCopy { bytes: f64 },
    /// Another round, perhaps under a new throttle. `left_bytes` is all that is dirty, of which it may send only part.
    Copy { bytes: f64, left_bytes: f64, throttle: Option<f64> },
}

/// What a forecast takes to stay as it is.
#[derive(Clone, Copy)]
pub(crate) struct Conditions {
    /// Before a transfer begins to move data, and its rate from then on.
    pub wait_s: f64,
    pub mib_s: f64,
    /// The same without the migration's cap.
    pub link_mib_s: f64,
    /// The CPU that the VM uses, and the most that its vCPUs could, both in its own cores.
    pub cores: f64,
    pub vcpu_cores: f64,
}

/// How rounds use the network.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Transport {
    /// Each is a transfer of its own, and under the cap.
    TransferPerRound,
    /// All go over one connection, and the cap is lifted for the pause.
    Connection,
}

/// One migration's memory of its rounds.
pub(crate) trait Course: Send + Sync {
    /// What follows a round in which the VM ran.
    fn after_round(&mut self, guest: Guest, round: &Round) -> Next;

    /// All that has to be sent after a round that was cut short.
    fn left_bytes(&mut self, guest: Guest, round: &Round) -> f64;

    /// Whether something is still to come that may end it, however little progress its rounds make.
    fn awaits_remedy(&self) -> bool {
        false
    }

    fn boxed_clone(&self) -> Box<dyn Course>;
}

impl Clone for Box<dyn Course> {
    fn clone(&self) -> Self {
        self.boxed_clone()
    }
}

pub(crate) trait Model: Send + Sync {
    fn begin(&self, guest: Guest) -> Box<dyn Course>;

    fn first_round_bytes(&self, guest: Guest) -> f64 {
        guest.memory_mib * MIB
    }

    fn transport(&self) -> Transport {
        Transport::TransferPerRound
    }

    /// How long the whole would take. None if it would not complete.
    fn time_s(&self, guest: Guest, conditions: Conditions) -> Option<f64>;

    /// The same for weighing many moves, where a model has a quicker way. Very long if it would not complete.
    fn rough_time_s(&self, guest: Guest, conditions: Conditions) -> f64 {
        self.time_s(guest, conditions).unwrap_or(AGES_S)
    }

    /// The rate that it must exceed in order to end at all, for a VM that uses so many cores.
    fn least_mib_s(&self, guest: Guest, cores: f64) -> f64;

    /// Whether its rounds can go on for ever.
    fn can_stall(&self) -> bool;
}

pub(crate) fn model_of(settings: &MigrationSettings) -> Arc<dyn Model> {
    let shared = Arc::new(settings.clone());
    match settings.model {
        MigrationModel::Precopy => Arc::new(precopy::Precopy(shared)),
        MigrationModel::Naive => Arc::new(naive::Naive(shared)),
        MigrationModel::Qemu => Arc::new(qemu::Qemu(shared)),
    }
}

impl AutoConverge {
    fn tightened(&self, throttle: f64) -> f64 {
        let next = if throttle > 0.0 { throttle + self.increment } else { self.initial };
        next.min(self.max)
    }
}

impl Conditions {
    fn busy_cores(&self, throttle: f64) -> f64 {
        self.cores.min((1.0 - throttle) * self.vcpu_cores)
    }
}
