//! Which of a run's resources a placement problem has.
//!
//! The planner has room for two named ones, and gets the scarcest. Its plans are held to the others afterwards.

use restow_sim::rules::{FIRST_NAMED, Rule};
use restow_sim::{Cluster, HostId, Vm};
use rustc_hash::FxHashMap;

use crate::planner::{Load, MAX_RESOURCES};

/// The numbers of the named resources that it has.
pub(crate) struct Dimensions(Vec<usize>);

impl Dimensions {
    pub fn of(cluster: &Cluster, hosts: &[HostId]) -> Self {
        let mut named: Vec<usize> = (0..cluster.resource_names().len()).collect();
        if named.len() > MAX_RESOURCES - FIRST_NAMED {
            let is_limited = |named: usize| {
                let limits =
                    |rule| matches!(rule, Rule::ResourceCapacity { resource, .. } if resource == FIRST_NAMED + named);
                cluster.rules().any(|constraint| limits(constraint.rule))
            };
            let urgency = |named: usize| {
                let booked: f64 = hosts.iter().map(|&host| cluster.resource_loads(host)[named]).sum();
                let capacity: f64 = hosts.iter().map(|&host| cluster.resource_capacities(host)[named]).sum();
                f64::from(is_limited(named)) + booked / capacity.max(f64::MIN_POSITIVE)
            };
            let urgencies: Vec<f64> = named.iter().copied().map(urgency).collect();
            named.sort_by(|&a, &b| urgencies[b].total_cmp(&urgencies[a]));
            named.truncate(MAX_RESOURCES - FIRST_NAMED);
        }
        Self(named)
    }

    /// The problem's number for a resource of the rules.
    pub fn of_rule(&self, resource: usize) -> Option<usize> {
        let Some(named) = resource.checked_sub(FIRST_NAMED) else { return Some(resource) };
        Some(FIRST_NAMED + self.0.iter().position(|&own| own == named)?)
    }

    fn load(&self, first: [f64; 2], amount: impl Fn(usize) -> f64) -> Load {
        let mut load = Load::new(&first);
        for (place, &named) in self.0.iter().enumerate() {
            load.0[FIRST_NAMED + place] = amount(named);
        }
        load
    }

    /// `first` are the amounts of CPU and memory.
    pub fn of_vm(&self, first: [f64; 2], vm: &Vm, cluster: &Cluster) -> Load {
        self.load(first, |named| vm.resources().get(&cluster.resource_names()[named]))
    }

    pub fn of_host(&self, host: HostId, cluster: &Cluster) -> Load {
        let capacity = cluster.host(host).capacity();
        self.load([capacity.cpu_mhz, capacity.memory_mib], |named| cluster.resource_capacities(host)[named])
    }
}

/// Holds the moves of a plan to the named resources that its problem lacks. No departure counts as making room.
pub(crate) struct Ledger<'c> {
    cluster: &'c Cluster,
    left_out: Vec<&'c str>,
    coming: FxHashMap<HostId, Vec<&'c Vm>>,
}

impl<'c> Ledger<'c> {
    pub fn new(cluster: &'c Cluster, dimensions: &Dimensions) -> Self {
        let names = cluster.resource_names().iter().enumerate();
        let left_out = names.filter(|(named, _)| !dimensions.0.contains(named)).map(|(_, name)| &**name).collect();
        let mut ledger = Self { cluster, left_out, coming: FxHashMap::default() };
        for (vm, to) in cluster.planned_moves() {
            ledger.book(vm, to);
        }
        ledger
    }

    fn concerns(&self, vm: &Vm) -> bool {
        self.left_out.iter().any(|name| vm.resources().get(name) > 0.0)
    }

    pub fn has_room(&self, vm: &Vm, host: HostId) -> bool {
        let coming = || self.coming.get(&host).into_iter().flatten().copied();
        !self.concerns(vm) || vm.host() == Some(host) || self.cluster.has_resources_for(vm, host, coming())
    }

    /// Returns whether there is room.
    pub fn take(&mut self, vm: &'c Vm, host: HostId) -> bool {
        let has_room = self.has_room(vm, host);
        if has_room {
            self.book(vm, host);
        }
        has_room
    }

    fn book(&mut self, vm: &'c Vm, host: HostId) {
        if self.concerns(vm) {
            self.coming.entry(host).or_default().push(vm);
        }
    }
}
