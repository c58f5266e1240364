//! Everything about a run that is not its hosts, workload or policy.
//!
//! These types are the tables of an experiment file, so there is no second tree of them.

mod admission;
mod decision_time;
mod migration;
mod network;

pub use admission::{Admission, Basis};
pub use decision_time::DecisionTime;
pub use migration::{AutoConverge, MigrationModel, MigrationSettings, OnTimeout};
pub use network::{NetworkModel, NetworkSettings, TcpSettings};

use crate::rules::{Constraint, Resource};
use crate::units::Seconds;
use crate::{HostId, PowerStates, SettingError};

/// A rule on VMs by name, which need not exist yet.
pub type NamedConstraint = Constraint<std::sync::Arc<str>, HostId, Resource>;

/// The settings of one run.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// When a VM fits a host.
    pub admission: Admission,
    /// How transfers share links.
    pub network: NetworkSettings,
    /// How VMs move.
    pub migration: MigrationSettings,
    /// What switching hosts on and off costs.
    pub power: PowerStates,
    /// What every policy is held to.
    pub rules: Vec<NamedConstraint>,
    /// How long the policy's decisions take.
    pub decision_time: DecisionTime,
    /// Switch a host off once it has been empty for this long.
    pub power_off_after: Option<Seconds>,
    /// The length of a row of the timeline. Left out, no timeline is recorded.
    pub timeline_interval: Option<Seconds>,
    /// Re-derive the invariants during the run, and fail if one is broken.
    pub audit: bool,
}

impl Settings {
    /// Checks every value.
    pub fn validate(&self) -> Result<(), SettingError> {
        self.admission.validate().map_err(|error| error.within("admission"))?;
        self.network.validate().map_err(|error| error.within("network"))?;
        self.migration.validate().map_err(|error| error.within("migration"))?;
        self.power.validate().map_err(|error| error.within("power"))?;
        self.decision_time.validate()?;
        SettingError::not_negative("power_off_after", self.power_off_after.map_or(0.0, |s| s.0))?;
        SettingError::period("output.interval", self.timeline_interval.map_or(1.0, |s| s.0))
    }
}
