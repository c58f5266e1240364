//! A host during a run.

use std::sync::Arc;

use super::Tasks;
use crate::cache::prefetch;
use crate::resources::{SLACK, exceeds};
use crate::{Admission, HostId, HostSpec, NamedAmounts, PowerCurve, Resources, VmId};

/// Whether a host is there, and switched on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum HostState {
    /// Not part of the cluster now. It draws no power.
    Absent,
    /// Switched off. It boots when a VM is started on it or sent to it.
    Off,
    /// On its way to `On`.
    Booting,
    /// Running its VMs.
    On,
    /// On its way to `Off`.
    ShuttingDown,
    /// Crashed. It draws what it does when off, and serves no VM that is on it.
    Failed,
}

impl HostState {
    /// Whether it is on or will be without a request.
    pub fn is_awake(self) -> bool {
        matches!(self, Self::On | Self::Booting)
    }

    /// Whether it is part of the cluster and has not crashed.
    pub fn is_available(self) -> bool {
        !matches!(self, Self::Absent | Self::Failed)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sharing {
    /// Everything got what it wanted, and since then only steady VMs have changed their demand.
    Uncontended {
        all_steady: bool,
    },
    /// It runs only steady VMs, and some got less than they wanted.
    ContendedSteady,
    /// It was uncontended, and since then VMs have come, gone or begun or ended a migration. Each has what it wants,
    /// which stands if the host still has enough.
    Adjusted,
    General,
}

impl Sharing {
    pub fn is_all_steady(self) -> bool {
        matches!(self, Self::Uncontended { all_steady: true } | Self::ContendedSteady)
    }
}

/// A host during a run.
// What a change of demand touches comes first, to share a cache line.
#[derive(Clone)]
#[repr(C, align(64))]
pub struct Host {
    /// The claims of its running VMs and its own tasks.
    pub(crate) demand_mhz: f64,
    /// What they would take if there were enough.
    pub(crate) wanted_mhz: f64,
    pub(crate) booked: Resources,
    pub(crate) physical_mhz: f64,
    pub(crate) capacity: Resources,
    pub(crate) id: HostId,
    pub(crate) state: HostState,
    /// Which of the cluster's work lists it is on.
    pub(crate) marks: u8,
    /// How much work it is to share out its CPU again.
    pub(crate) sharing: Sharing,
    pub(crate) takes_vms: bool,

    /// What admission lets be booked.
    pub(crate) limit: Resources,
    /// `demand_mhz` as it is seen, and the memory that is booked as it really is. Kept only under monitoring.
    pub(crate) seen_mhz: f64,
    pub(crate) used_mib: f64,
    pub(crate) power: PowerCurve,
    pub(crate) vms: Vec<VmId>,
    pub(crate) incoming: Vec<VmId>,
    pub(crate) tasks: Tasks,
    pub(crate) name: Arc<str>,
    pub(crate) cores: f64,
    pub(crate) core_mhz: f64,
    /// `core_mhz` before any change of speed.
    pub(crate) rated_mhz: f64,
    pub(crate) memory_mib: f64,
    reserved_cores: f64,
    /// The ratios of CPU and memory that an `overbook` rule gives it.
    pub(crate) overbooking: [Option<f64>; 2],
    nic_mbit_s: f64,
    /// How many of its VMs are not steady, unless its sharing is `General`.
    pub(crate) unsteady_vms: u32,
    /// The CPU that its migrations take, before anything else gets any.
    pub(crate) overhead_mhz: f64,
    resources: NamedAmounts,
}

/// In `marks`, for as long as the run lasts.
const MONITORED: u8 = 128;
/// In `marks`, while it is being emptied for maintenance or is under it.
const CLOSED: u8 = 64;

impl Host {
    pub(crate) fn new(id: HostId, spec: &HostSpec, admission: &Admission, is_monitored: bool) -> Self {
        let mut host = Self {
            demand_mhz: 0.0,
            wanted_mhz: 0.0,
            booked: Resources::default(),
            physical_mhz: 0.0,
            capacity: Resources::default(),
            id,
            state: if spec.present { HostState::On } else { HostState::Absent },
            marks: if is_monitored { MONITORED } else { 0 },
            seen_mhz: 0.0,
            used_mib: 0.0,
            unsteady_vms: 0,
            overhead_mhz: 0.0,
            resources: spec.resources.clone(),
            sharing: Sharing::General,
            power: spec.power.clone(),
            vms: Vec::new(),
            incoming: Vec::new(),
            tasks: Tasks::NONE,
            limit: Resources::default(),
            name: spec.name.clone(),
            cores: 0.0,
            core_mhz: spec.core_mhz,
            rated_mhz: spec.core_mhz,
            memory_mib: 0.0,
            reserved_cores: spec.reserved_cores,
            takes_vms: spec.takes_vms,
            overbooking: [None; 2],
            nic_mbit_s: spec.nic_mbit_s,
        };
        host.resize(spec.cores, spec.memory_mib, admission);
        host
    }

    pub(crate) fn resize(&mut self, cores: f64, memory_mib: f64, admission: &Admission) {
        self.cores = cores;
        self.memory_mib = memory_mib;
        self.physical_mhz = cores * self.core_mhz;
        let offered_mhz = (cores - self.reserved_cores).max(0.0) * self.core_mhz;
        // Keeps an infinite ratio from making sums of capacities meaningless.
        let times = |amount: f64, ratio: f64| amount * ratio.min(1e6);
        self.capacity =
            Resources::new(offered_mhz, times(memory_mib, self.overbooking[1].unwrap_or(admission.memory_overcommit)));
        self.limit = Resources::new(
            times(offered_mhz, self.overbooking[0].unwrap_or(admission.cpu_overcommit)),
            self.capacity.memory_mib,
        );
    }

    #[inline]
    fn is_monitored(&self) -> bool {
        self.marks & MONITORED != 0
    }

    /// What its own tasks demand is seen at once.
    pub(crate) fn add_own_demand(&mut self, mhz: f64) {
        self.demand_mhz += mhz;
        self.seen_mhz += mhz;
    }

    /// The memory of its load, whatever is seen of it.
    #[inline]
    pub(crate) fn memory_in_use_mib(&self) -> f64 {
        if self.is_monitored() { self.used_mib } else { self.booked.memory_mib }
    }

    /// Asks its first two cache lines in.
    #[inline]
    pub(crate) fn prefetch(&self) {
        prefetch(self);
        prefetch(&self.limit);
    }

    /// Its handle.
    pub fn id(&self) -> HostId {
        self.id
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it is there, and switched on.
    pub fn state(&self) -> HostState {
        self.state
    }

    /// Whether VMs may be started on it or sent to it now. A service node never takes any.
    pub fn takes_vms(&self) -> bool {
        self.takes_vms && self.state.is_available() && !self.is_closed()
    }

    /// Whether a timed `offline` rule is in force for it, or is so near that it has to be emptied now.
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.marks & CLOSED != 0
    }

    pub(crate) fn set_closed(&mut self, is_closed: bool) {
        self.marks = if is_closed { self.marks | CLOSED } else { self.marks & !CLOSED };
    }

    /// What its migrations leave for its VMs and tasks.
    pub(crate) fn shared_mhz(&self) -> f64 {
        (self.physical_mhz - self.overhead_mhz).max(0.0)
    }

    /// Whether it is there to run a policy's agents rather than VMs.
    pub fn is_service_node(&self) -> bool {
        !self.takes_vms
    }

    /// All of its cores.
    pub fn cores(&self) -> f64 {
        self.cores
    }

    /// What it has beyond CPU and memory.
    pub fn resources(&self) -> &NamedAmounts {
        &self.resources
    }

    /// The speed of one core.
    pub fn core_mhz(&self) -> f64 {
        self.core_mhz
    }

    /// The capacity of its link, in each direction.
    pub fn nic_mbit_s(&self) -> f64 {
        self.nic_mbit_s
    }

    /// What it can carry without being overloaded: CPU less the reserved cores, and memory times the
    /// overcommit ratio.
    pub fn capacity(&self) -> Resources {
        self.capacity
    }

    /// The CPU that its running VMs demand, and the memory booked on it. That memory includes
    /// migrations on their way in.
    #[inline]
    pub fn load(&self) -> Resources {
        let cpu_mhz = if self.is_monitored() { self.seen_mhz } else { self.demand_mhz };
        Resources::new(cpu_mhz.max(0.0), self.booked.memory_mib.max(0.0))
    }

    /// Whether it is on and its load exceeds its capacity.
    pub fn is_overloaded(&self) -> bool {
        self.state == HostState::On && !self.load().fits_in(self.capacity)
    }

    /// The VMs on it, in the order they came. One that is migrating away is still here.
    pub fn vms(&self) -> &[VmId] {
        &self.vms
    }

    /// The VMs that take room on it and run elsewhere: those migrating to it, and those that have left it by post-copy.
    pub fn incoming(&self) -> &[VmId] {
        &self.incoming
    }

    /// Whether nothing runs on it or is on its way.
    pub fn is_empty(&self) -> bool {
        self.vms.is_empty() && self.incoming.is_empty() && self.tasks.is_empty()
    }

    /// What it draws when it is on and serves this much CPU.
    #[inline]
    pub fn watts_at(&self, cpu_mhz: f64) -> f64 {
        self.power.watts(cpu_mhz / self.physical_mhz)
    }

    #[doc(hidden)]
    pub fn power(&self) -> &PowerCurve {
        &self.power
    }

    /// What admission would still let be booked.
    pub fn room(&self) -> Resources {
        self.limit * (1.0 + SLACK) - self.booked
    }

    pub(crate) fn lacks_memory(&self) -> bool {
        exceeds(self.booked.memory_mib, self.limit.memory_mib)
    }
}
