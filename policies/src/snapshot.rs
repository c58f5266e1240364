//! Turns some hosts of a cluster into a placement problem, and its plan into requests.

use restow_sim::{Action, Cluster, Decision, HostId, HostState, RequestId, Resources, Vm};
use rustc_hash::FxHashMap;

use crate::planner::{Bin, Item, Load, Plan, Problem};

/// Loads that exceed a capacity only by rounding error must fit here as they do in the simulator.
const ROUNDING: f64 = 5e-10;

/// What a host must have free before a migration to it begins.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Transit {
    CpuAndMemory,
    MemoryOnly,
}

pub(crate) struct Snapshot<'c> {
    pub problem: Problem,
    hosts: Vec<HostId>,
    vms: Vec<&'c Vm>,
}

fn load(resources: Resources) -> Load {
    Load::new(&[resources.cpu_mhz, resources.memory_mib])
}

/// What the migrations that are already planned will do to a host.
#[derive(Default)]
struct Traffic {
    arriving: Resources,
    has_departures: bool,
}

fn traffic(cluster: &Cluster) -> FxHashMap<HostId, Traffic> {
    let mut by_host: FxHashMap<HostId, Traffic> = FxHashMap::default();
    for (vm, to) in cluster.planned_moves() {
        by_host.entry(to).or_default().arriving += vm.load();
        if let Some(from) = vm.host() {
            by_host.entry(from).or_default().has_departures = true;
        }
    }
    by_host
}

impl<'c> Snapshot<'c> {
    /// A VM that is on its way counts at its destination and stays out of the problem. The host that
    /// it leaves takes no new VM, because the room there is not free yet.
    pub fn of(cluster: &'c Cluster, hosts: impl IntoIterator<Item = HostId>, transit: Transit) -> Self {
        let traffic = traffic(cluster);
        let hosts: Vec<_> = hosts.into_iter().filter(|&host| cluster.host(host).state().is_available()).collect();
        let (mut bins, mut items, mut vms) = (Vec::with_capacity(hosts.len()), Vec::new(), Vec::new());
        for (index, &id) in hosts.iter().enumerate() {
            let (host, traffic) = (cluster.host(id), traffic.get(&id));
            let capacity = host.capacity() * (1.0 + ROUNDING) - traffic.map(|t| t.arriving).unwrap_or_default();
            bins.push(Bin {
                capacity: load(capacity),
                takes_arrivals: !traffic.is_some_and(|traffic| traffic.has_departures),
                is_asleep: !host.state().is_awake(),
            });
            for vm in cluster.vms_on(id).filter(|vm| vm.is_movable()) {
                let (need, cost) = (load(vm.load()), vm.size().memory_mib);
                let memory_only = Load::new(&[0.0, vm.load().memory_mib]);
                let present = if transit == Transit::MemoryOnly { memory_only } else { need };
                let is_movable = host.state() == HostState::On;
                items.push(Item { home: Some(index), present, need, cost, is_movable });
                vms.push(vm);
            }
        }
        Self { problem: Problem::new(bins, items), hosts, vms }
    }

    pub fn vm(&self, item: usize) -> &'c Vm {
        self.vms[item]
    }

    /// Requests each step to begin as soon as those that it depends on have ended.
    pub fn request(&self, plan: &Plan, decision: &mut Decision) {
        let mut requests: Vec<RequestId> = Vec::with_capacity(plan.steps.len());
        for step in &plan.steps {
            let after: Vec<_> = step.after.iter().map(|&earlier| requests[earlier]).collect();
            let action = Action::Migrate { vm: self.vms[step.item].id(), to: self.hosts[step.to] };
            requests.push(decision.request_after(action, &after));
        }
    }
}
