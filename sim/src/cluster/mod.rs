//! The state of the cluster, and the read-only view of it that policies get.

mod controls;
mod extras;
mod fit_tree;
mod foresight;
mod host;
mod monitor;
mod named;
mod packing;
mod peaks;
mod queue;
mod room_order;
mod rulebook;
mod search;
mod shortfall;
mod sight;
mod sums;
mod task;
mod timed_rules;
mod traffic;
mod updates;
mod vm;
mod work_lists;

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use slab::Slab;

pub use extras::Setback;
pub(crate) use extras::{ELSEWHERE, Image, Moving, Pace};
pub use foresight::SharedLink;
pub(crate) use host::Sharing;
pub use host::{Host, HostState};
pub use monitor::Service;
pub(crate) use monitor::Use;
pub(crate) use sight::Sight;
pub(crate) use sums::Sums;

pub(crate) use rulebook::Supposing;
pub(crate) use shortfall::Shortfall;
pub use task::Task;
pub(crate) use task::Tasks;
pub(crate) use vm::History;
pub use vm::{Vm, VmState};

use crate::topology::Routing;
use crate::{Admission, HostId, HostSpec, MigrationModel, Place, RequestId, SettingError, Settings, VmId};
use foresight::Foresight;
use monitor::Monitor;
use named::NamedResources;
use packing::Packing;
pub(crate) use packing::PackingSums;
pub(crate) use peaks::Peak;
use peaks::Peaks;
use queue::Queue;
use rulebook::Rulebook;
use search::Indexes;
use work_lists::WorkLists;

/// The cluster as it is now. Under [`Monitoring`](crate::Monitoring), the VMs' use is that of their latest readings.
#[derive(Clone)]
pub struct Cluster {
    pub(crate) now_s: f64,
    pub(crate) hosts: Vec<Host>,
    pub(crate) vms: Vec<Vm>,
    pub(crate) tasks: Slab<Task>,
    pub(crate) admission: Admission,
    pub(crate) planned_moves: BTreeMap<(VmId, RequestId), HostId>,
    /// Of all VMs, placed or not.
    pub(crate) demand_mhz: f64,
    pub(crate) lists: WorkLists,
    pub(crate) rules: Rulebook,
    pub(crate) broken_rules: BTreeSet<usize>,
    /// That of the slowest host.
    pub(crate) default_core_mhz: f64,
    /// VMs that are on a host.
    pub(crate) placed_count: usize,
    /// VMs that only hold room for those of another part.
    pub(crate) reservations: usize,
    pub(crate) routing: Arc<dyn Routing>,
    pub(crate) shortfall: Shortfall,
    pub(crate) monitor: Option<Monitor>,
    /// Kept only under a migration model that knows zero pages.
    pub(crate) peaks: Option<Peaks>,
    /// The CPU that migrations take on all hosts.
    pub(crate) overhead_mhz: f64,
    pub(crate) service: Service,
    pub(crate) named: NamedResources,
    packing: Packing,
    seen_service: Service,
    foresight: Foresight,
    traffic: traffic::Traffic,
    vm_count: usize,
    queue: Queue,
    indexes: Indexes,
    overloaded: BTreeSet<HostId>,
    hosts_by_name: FxHashMap<Arc<str>, HostId>,
    /// Built on first use.
    vms_by_name: OnceCell<FxHashMap<Arc<str>, VmId>>,
}

impl Cluster {
    /// Migrations use the main network unless they have one of their own.
    pub(crate) fn new(
        specs: &[HostSpec],
        settings: &Settings,
        for_migration: Option<Arc<dyn Routing>>,
    ) -> Result<Self, SettingError> {
        let admission = settings.admission;
        if specs.is_empty() {
            return Err(SettingError::new("platform", "has no hosts"));
        }
        let mut hosts = Vec::with_capacity(specs.len());
        let mut hosts_by_name = FxHashMap::with_capacity_and_hasher(specs.len(), Default::default());
        for (index, spec) in specs.iter().enumerate() {
            spec.validate().map_err(|error| error.within(&spec.name))?;
            if hosts_by_name.insert(spec.name.clone(), HostId::new(index)).is_some() {
                return Err(SettingError::new("platform", format!("has two hosts called `{}`", spec.name)));
            }
            hosts.push(Host::new(HostId::new(index), spec, &admission, settings.monitoring.is_some()));
        }
        let default_core_mhz = specs.iter().map(|host| host.core_mhz).fold(f64::INFINITY, f64::min);
        let named = NamedResources::new(specs, &settings.ignored_resources);
        let rules = Rulebook::new(&settings.rules, hosts.len(), default_core_mhz, &named)?;
        let routing = settings.routing_for(specs)?;
        let mut cluster = Self {
            now_s: 0.0,
            indexes: Indexes::new(&hosts),
            packing: Packing::new(hosts.len(), named.count()),
            named,
            hosts,
            vms: Vec::new(),
            tasks: Slab::new(),
            admission,
            planned_moves: BTreeMap::new(),
            demand_mhz: 0.0,
            lists: WorkLists::default(),
            rules,
            broken_rules: BTreeSet::new(),
            default_core_mhz,
            placed_count: 0,
            reservations: 0,
            shortfall: Shortfall::default(),
            monitor: settings.monitoring.map(Monitor::new),
            peaks: (settings.migration.model == MigrationModel::Qemu).then(|| Peaks::new(settings.monitoring)),
            overhead_mhz: 0.0,
            service: Service::default(),
            seen_service: Service::default(),
            foresight: Foresight::new(settings, for_migration.unwrap_or_else(|| routing.clone())),
            routing,
            traffic: Default::default(),
            vm_count: 0,
            queue: Queue::new(),
            overloaded: BTreeSet::new(),
            hosts_by_name,
            vms_by_name: OnceCell::new(),
        };
        for index in 0..cluster.rules.constraints.len() {
            cluster.apply_overbooking(index);
        }
        for index in 0..specs.len() {
            cluster.touch(HostId::new(index));
        }
        Ok(cluster)
    }

    /// Simulated seconds since the start of the run.
    pub fn now_s(&self) -> f64 {
        self.now_s
    }

    /// Every host of the platform, in any state.
    pub fn hosts(&self) -> &[Host] {
        &self.hosts
    }

    /// One host.
    ///
    /// # Panics
    /// If the platform has no such host.
    pub fn host(&self, host: HostId) -> &Host {
        &self.hosts[host.index()]
    }

    /// The host with this name.
    pub fn find_host(&self, name: &str) -> Option<&Host> {
        self.hosts_by_name.get(name).map(|&host| self.host(host))
    }

    /// The hosts that are [overloaded](Host::is_overloaded), by number.
    pub fn overloaded_hosts(&self) -> impl ExactSizeIterator<Item = &Host> {
        self.overloaded.iter().map(|&host| self.host(host))
    }

    /// The hosts whose state, VMs or load may have changed since the last review.
    pub fn changed_hosts(&self) -> impl ExactSizeIterator<Item = &Host> {
        self.lists.unreviewed.iter().map(|&host| self.host(host))
    }

    /// The same since the policy was last called, through any of its methods.
    pub fn just_changed_hosts(&self) -> impl ExactSizeIterator<Item = &Host> {
        self.lists.unseen.iter().map(|&host| self.host(host))
    }

    /// One VM, unless it has ended.
    pub fn vm(&self, vm: VmId) -> Option<&Vm> {
        self.vms.get(vm.index()).filter(|found| found.exists && found.id == vm)
    }

    /// The VM with this name, unless it has ended or is yet to arrive.
    pub fn find_vm(&self, name: &str) -> Option<&Vm> {
        let by_name = self.vms_by_name.get_or_init(|| self.vms().map(|vm| (vm.spec.name.clone(), vm.id)).collect());
        self.vm(*by_name.get(name)?)
    }

    /// Every VM that exists, by [index](VmId::index).
    pub fn vms(&self) -> impl Iterator<Item = &Vm> {
        self.vms.iter().filter(|vm| vm.exists)
    }

    /// For each [index](VmId::index), the VM that has it now.
    #[doc(hidden)]
    pub fn vm_slots(&self) -> impl ExactSizeIterator<Item = Option<&Vm>> {
        self.vms.iter().map(|vm| vm.exists.then_some(vm))
    }

    #[doc(hidden)]
    pub fn vm_at(&self, index: usize) -> Option<&Vm> {
        self.vms.get(index).filter(|vm| vm.exists)
    }

    /// How many VMs exist.
    pub fn vm_count(&self) -> usize {
        self.vm_count
    }

    /// The VMs on a host, in the order they came.
    pub fn vms_on(&self, host: HostId) -> impl Iterator<Item = &Vm> {
        let ids = &self.host(host).vms;
        if self.outgrows_the_cache() {
            for vm in ids {
                self.vms[vm.index()].prefetch();
            }
        }
        ids.iter().map(|&vm| self.live(vm))
    }

    #[inline]
    pub(crate) fn outgrows_the_cache(&self) -> bool {
        self.vms.len() > 4096
    }

    /// The VMs in the queue, oldest first.
    pub fn waiting_vms(&self) -> impl Iterator<Item = &Vm> {
        self.queue.iter().map(|vm| self.live(vm))
    }

    /// The migrations that were requested and have not finished, each with its destination. The moves
    /// of one VM come together, in the order requested.
    pub fn planned_moves(&self) -> impl Iterator<Item = (&Vm, HostId)> {
        self.planned_moves.iter().filter_map(|(&(vm, _), &to)| Some((self.vm(vm)?, to)))
    }

    /// The tasks that are running.
    pub fn tasks(&self) -> impl Iterator<Item = &Task> {
        self.tasks.iter().map(|(_, task)| task.showing(self.tasks_at(task.place).each_mhz))
    }

    pub(crate) fn tasks_at(&self, place: Place) -> &Tasks {
        match place {
            Place::Vm(vm) => &self.live(vm).extras().tasks,
            Place::Host(host) => &self.host(host).tasks,
        }
    }

    /// For a change that leaves their number as it is.
    pub(crate) fn tasks_at_mut(&mut self, place: Place) -> &mut Tasks {
        match place {
            Place::Vm(vm) => &mut self.live_mut(vm).extras_mut().tasks,
            Place::Host(host) => &mut self.hosts[host.index()].tasks,
        }
    }

    /// A VM that the kernel's own lists refer to.
    pub(crate) fn live(&self, vm: VmId) -> &Vm {
        &self.vms[vm.index()]
    }

    pub(crate) fn live_mut(&mut self, vm: VmId) -> &mut Vm {
        &mut self.vms[vm.index()]
    }
}
