//! What a policy can ask for.

use std::sync::Arc;

use crate::{HostId, Place, VmId, VmSpec};

/// What [`Action::SetParameters`] changes. What is left out stays as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Parameters {
    /// Its size in memory.
    pub memory_mib: Option<f64>,
    /// Memory dirtied per fully used core.
    pub dirty_mib_s: Option<f64>,
    /// The share of its memory that can be dirty at once.
    pub working_set: Option<f64>,
    /// The fastest that it may be migrated.
    pub migration_mbit_s: Option<f64>,
}

/// Something that a policy asks the simulator to do.
///
/// The example of the SimGrid VM paper's Fig. 5, in which a VM works for ten seconds, is suspended for ten, and works
/// for ten more:
///
/// ```
/// use restow_sim::{Action, Cluster, Decision, HostId, HostSpec, Notice, Outcome, Parameters, Place, Policy};
/// use restow_sim::{PolicyResult, Settings, Simulation, VmSpec};
///
/// struct Example;
///
/// impl Policy for Example {
///     fn start(&mut self, _: &Cluster, decision: &mut Decision) -> PolicyResult {
///         decision.request(Action::Create { spec: VmSpec::new("VM0", 1.0, 2048.0).into() });
///         for step in 0..4 {
///             decision.wake_at(10.0 * step as f64, step);
///         }
///         Ok(())
///     }
///
///     fn notice(&mut self, notice: Notice, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
///         let Some(vm) = cluster.find_vm("VM0").map(|vm| vm.id()) else { return Ok(()) };
///         let mut parameters = Parameters::default();
///         parameters.dirty_mib_s = Some(60.0);
///         parameters.working_set = Some(0.9);
///         let actions = match notice {
///             Notice::Timer(0) => vec![
///                 Action::SetParameters { vm, parameters },
///                 Action::Start { vm, on: HostId::new(0) },
///                 Action::Compute { on: Place::Vm(vm), mhz_s: f64::INFINITY },
///             ],
///             Notice::Timer(1) => vec![Action::Suspend { vm }],
///             Notice::Timer(2) => vec![Action::Resume { vm }],
///             Notice::Timer(3) => vec![Action::ShutDown { vm }, Action::Destroy { vm }],
///             Notice::Finished(_, Outcome::Refused(why)) => return Err(why.into()),
///             _ => vec![],
///         };
///         for action in actions {
///             decision.request(action);
///         }
///         Ok(())
///     }
/// }
///
/// let hosts = [HostSpec::new("PM0", 4, 16384.0)];
/// let summary = Simulation::new(&hosts, &Settings::default(), &mut Example, &mut ())?.finish(60.0)?;
/// assert_eq!(summary.cpu_served_core_s, 20.0);
/// # Ok::<(), restow_sim::SimError>(())
/// ```
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are described with their variants")]
pub enum Action {
    /// Live-migrate a VM. The destination needs the memory but not the CPU, and boots if it is off.
    Migrate { vm: VmId, to: HostId },
    /// Start a waiting or stopped VM on a host that admits it. The host boots if it is off.
    Start { vm: VmId, on: HostId },
    /// Stop running a VM, keeping its memory on the host. A migration of it goes on.
    Suspend { vm: VmId },
    /// Run a suspended VM again.
    Resume { vm: VmId },
    /// Take a VM off its host until it is started again. Its tasks end, and its demand goes unserved.
    ShutDown { vm: VmId },
    /// Make a VM, which is stopped until it is started. Its name must be new.
    Create { spec: Arc<VmSpec> },
    /// End a VM for good. What its workload still demands for it goes unserved.
    Destroy { vm: VmId },
    /// Suspend a VM, write its memory to the disk of this number in the settings, and then free that memory.
    Save { vm: VmId, disk: usize },
    /// Read a saved VM back into its host's memory, and run it.
    Restore { vm: VmId },
    /// Change a VM that is neither migrating nor saved.
    SetParameters { vm: VmId, parameters: Parameters },
    /// Limit a VM's CPU, in its own cores, or lift the limit.
    SetCap { vm: VmId, cores: Option<f64> },
    /// Multiply a VM's weight on a contended host by this.
    SetPriority { vm: VmId, priority: f64 },
    /// Confine a VM to some cores of its host, numbered from 0, until it leaves that host. An empty
    /// list lifts that. Two VMs' sets must be apart, or one within the other.
    Pin { vm: VmId, cores: Vec<u32> },
    /// Switch a host on.
    PowerOn { host: HostId },
    /// Switch an empty host off.
    PowerOff { host: HostId },
    /// Run a task that can use one core until it has done this much work, which may be infinite.
    Compute { on: Place, mhz_s: f64 },
    /// Send data over the network. The request finishes on delivery.
    Send { from: HostId, to: HostId, bytes: f64 },
    /// The same between any places. It stops while a VM at either end does not run, and follows one that migrates.
    Transfer { from: Place, to: Place, bytes: f64 },
    /// A migration that the agents of one part ask for and that concerns another. Hosts have their numbers in the whole.
    #[doc(hidden)]
    MigrateAbroad { vm: Arc<str>, memory_mib: f64, from: HostId, to: HostId },
}

impl Action {
    /// Hands over each VM and each host that it names.
    #[doc(hidden)]
    pub fn visit(&mut self, mut on_vm: impl FnMut(&mut VmId), mut on_host: impl FnMut(&mut HostId)) {
        let mut on_place = |place: &mut Place| match place {
            Place::Vm(vm) => on_vm(vm),
            Place::Host(host) => on_host(host),
        };
        match self {
            Self::Compute { on, .. } => on_place(on),
            Self::Transfer { from, to, .. } => [from, to].into_iter().for_each(on_place),
            Self::Send { from, to, .. } | Self::MigrateAbroad { from, to, .. } => {
                [from, to].into_iter().for_each(on_host)
            }
            Self::PowerOn { host } | Self::PowerOff { host } => on_host(host),
            Self::Migrate { vm, to: host } | Self::Start { vm, on: host } => {
                on_vm(vm);
                on_host(host);
            }
            Self::Suspend { vm }
            | Self::Resume { vm }
            | Self::ShutDown { vm }
            | Self::Destroy { vm }
            | Self::Save { vm, .. }
            | Self::Restore { vm }
            | Self::SetParameters { vm, .. }
            | Self::SetCap { vm, .. }
            | Self::SetPriority { vm, .. }
            | Self::Pin { vm, .. } => on_vm(vm),
            Self::Create { .. } => {}
        }
    }

    /// Whether it changes the cluster's configuration, unlike a task or a message.
    pub(crate) fn reconfigures(&self) -> bool {
        !matches!(self, Self::Compute { .. } | Self::Send { .. } | Self::Transfer { .. })
    }
}
