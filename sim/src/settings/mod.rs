//! Everything about a run that is not its hosts, workload or policy.
//!
//! These types are the tables of an experiment file, so there is no second tree of them.

mod admission;
mod decision_time;
mod disk;
mod migration;
mod monitoring;
mod network;
mod plugin;
mod progress;
mod routing;

use std::sync::Arc;

pub use admission::{Admission, Basis, PeakPrediction};
pub use decision_time::DecisionTime;
pub use disk::DiskSpec;
pub use migration::{AutoConverge, MigrationModel, MigrationSettings, OnTimeout, PostCopy, WritePattern, Xbzrle};
pub use monitoring::Monitoring;
pub use network::{MigrationNetwork, NetworkModel, NetworkSettings, Sharing, TcpSettings};
pub use plugin::Plugin;
pub use progress::Progress;

use crate::rules::{Constraint, Resource};
use crate::topology::Routing;
use crate::units::Seconds;
use crate::work::program::Program;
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
    /// Named resources whose requests count for nothing. Any other request that no host could meet is an error.
    pub ignored_resources: Vec<String>,
    /// What makes a VM's trace go on.
    pub progress: Progress,
    /// What the policy sees of the VMs' use. Left out, it sees the present.
    pub monitoring: Option<Monitoring>,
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
    /// Abort a migration that has sent the VM's memory three times over without getting nearer to its end.
    pub gives_up_on_stalls: bool,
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
                .and_then(|()| routing::build(hosts, &self.network))
                .map_err(|error| error.within("network")),
        }
    }

    pub(crate) fn migration_routing_for(&self, hosts: &[HostSpec]) -> Result<Option<Arc<dyn Routing>>, SettingError> {
        self.network.validate().map_err(|error| error.within("network"))?;
        self.network.migration.as_ref().map(|own| routing::build_for_migration(hosts, &self.network, own)).transpose()
    }

    pub(crate) fn program(&self, hosts: &[HostSpec]) -> Result<Program, SettingError> {
        let disks = self.disks.iter().map(|disk| disk.name.as_str()).zip(0..).collect();
        let programs = self.programs.as_ref().map(|programs| &*programs.0);
        Program::of(&self.work, disks, programs, hosts).map_err(|error| error.within("work"))
    }

    /// Checks `work`, and returns the name of each VM that it runs in, with whether it makes that VM itself.
    #[doc(hidden)]
    pub fn check_work(&self, hosts: &[HostSpec], is_partitioned: bool) -> Result<Vec<(Arc<str>, bool)>, SettingError> {
        let program = self.program(hosts)?;
        match program.obstacle_to_parts().filter(|_| is_partitioned) {
            Some(obstacle) => Err(SettingError::new("work", format!("has {obstacle}, which a partitioned run cannot"))),
            None => Ok(program.members.into_iter().map(|member| (member.name, member.spec.is_some())).collect()),
        }
    }

    /// Checks every value.
    pub fn validate(&self) -> Result<(), SettingError> {
        self.admission.validate().map_err(|error| error.within("admission"))?;
        self.monitoring.iter().try_for_each(Monitoring::validate).map_err(|error| error.within("monitoring"))?;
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
