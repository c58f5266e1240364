//! Everything about a run that is not its hosts, workload or policy.
//!
//! These types are the tables of an experiment file, so there is no second tree of them.

mod admission;
mod decision_time;
mod disk;
mod migration;
mod network;
mod plugin;
mod topology;

use std::sync::Arc;

pub use admission::{Admission, Basis};
pub use decision_time::DecisionTime;
pub use disk::DiskSpec;
pub use migration::{AutoConverge, MigrationModel, MigrationSettings, OnTimeout};
pub use network::{NetworkModel, NetworkSettings, Sharing, TcpSettings};
pub use plugin::Plugin;
pub use topology::{BCubeSettings, FatTreeSettings, LinkSettings, MigrationNetwork, SiteSettings, TreeSettings};

use crate::rules::{Constraint, Resource};
use crate::topology::{self as shapes, Routing};
use crate::units::Seconds;
use crate::work::{Programs, Work};
use crate::{HostId, HostSpec, PowerStates, SettingError, SharingRule};

/// A rule on VMs by name, which need not exist yet.
pub type NamedConstraint = Constraint<Arc<str>, HostId, Resource>;

/// The settings of one run.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// When a VM fits a host.
    pub admission: Admission,
    /// How transfers share links.
    pub network: NetworkSettings,
    /// Links and routes, in place of the shape that `network` gives.
    pub routing: Option<Plugin<dyn Routing>>,
    /// A way to share them, in place of the one that `network` names.
    pub sharing_rule: Option<Plugin<dyn SharingRule>>,
    /// Storage.
    pub disks: Vec<DiskSpec>,
    /// Applications and request workflows.
    pub work: Work,
    /// What `program` steps start.
    pub programs: Option<Plugin<dyn Programs>>,
    /// For what the kernel itself draws: scatter, and all of `work`.
    pub seed: u64,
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
    /// The main network's links and routes for these hosts.
    pub fn routing_for(&self, hosts: &[HostSpec]) -> Result<Arc<dyn Routing>, SettingError> {
        match &self.routing {
            Some(own) => Ok(own.0.clone()),
            None => self
                .network
                .validate()
                .and_then(|()| shapes::build(hosts, &self.network))
                .map_err(|error| error.within("network")),
        }
    }

    pub(crate) fn migration_routing_for(&self, hosts: &[HostSpec]) -> Result<Option<Arc<dyn Routing>>, SettingError> {
        self.network.validate().map_err(|error| error.within("network"))?;
        self.network.migration.as_ref().map(|own| shapes::build_for_migration(hosts, &self.network, own)).transpose()
    }

    /// Checks every value.
    pub fn validate(&self) -> Result<(), SettingError> {
        self.admission.validate().map_err(|error| error.within("admission"))?;
        self.network.validate().map_err(|error| error.within("network"))?;
        self.migration.validate().map_err(|error| error.within("migration"))?;
        self.power.validate().map_err(|error| error.within("power"))?;
        for (index, disk) in self.disks.iter().enumerate() {
            let is_repeat = self.disks[..index].iter().any(|earlier| earlier.name == disk.name);
            let outcome =
                if is_repeat { Err(SettingError::new("name", "must differ from the others")) } else { disk.validate() };
            outcome.map_err(|error| error.within(&format!("disk.{index}")))?;
        }
        self.decision_time.validate()?;
        SettingError::not_negative("power_off_after", self.power_off_after.map_or(0.0, |s| s.0))?;
        SettingError::period("output.interval", self.timeline_interval.map_or(1.0, |s| s.0))
    }
}
