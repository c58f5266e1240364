//! Turns some hosts of a cluster into a placement problem, and its plan into requests.

use std::convert::Infallible;

use restow_sim::rules::{Constraint, Rule};
use restow_sim::{Action, Cluster, Decision, HostId, HostState, RequestId, Resources, Vm, VmId};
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
        let hosts: Vec<_> = hosts.into_iter().filter(|&host| cluster.host(host).takes_vms()).collect();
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
                let cpu_mhz = if transit == Transit::MemoryOnly { 0.0 } else { vm.load().cpu_mhz };
                let mut item =
                    Item::new(Some(index), Load::new(&[cpu_mhz, vm.load().memory_mib]), vm.size().memory_mib);
                (item.need, item.is_movable) = (load(vm.need()), host.state() == HostState::On);
                items.push(item);
                vms.push(vm);
            }
        }
        let rules = if cluster.rules().next().is_some() {
            add_rules(cluster, &hosts, &mut vms, &mut items)
        } else {
            Vec::new()
        };
        Self { problem: Problem::new(bins, items).with_rules(rules), hosts, vms }
    }

    pub fn host(&self, bin: usize) -> HostId {
        self.hosts[bin]
    }

    pub fn vm(&self, item: usize) -> &'c Vm {
        self.vms[item]
    }

    pub fn request(&self, plan: &Plan, decision: &mut Decision) -> Vec<RequestId> {
        plan.request(|item, to| Action::Migrate { vm: self.vms[item].id(), to: self.hosts[to] }, decision)
    }
}

impl Plan {
    /// Requests each step to begin as soon as those that it depends on have ended. `action` gets its item and target.
    pub(crate) fn request(
        &self,
        mut action: impl FnMut(usize, usize) -> Action,
        decision: &mut Decision,
    ) -> Vec<RequestId> {
        let mut requests: Vec<RequestId> = Vec::with_capacity(self.steps.len());
        for step in &self.steps {
            let after: Vec<_> = step.after.iter().map(|&earlier| requests[earlier]).collect();
            requests.push(decision.request_after(action(step.item, step.to), &after));
        }
        requests
    }
}

/// The cluster's rules on these hosts and VMs. VMs that are on their way are added as items that weigh
/// nothing and cannot move, so that the rules see them. What lies elsewhere is left to the simulator.
fn add_rules<'c>(
    cluster: &'c Cluster,
    hosts: &[HostId],
    vms: &mut Vec<&'c Vm>,
    items: &mut Vec<Item>,
) -> Vec<Constraint> {
    let bins: FxHashMap<usize, usize> = hosts.iter().enumerate().map(|(bin, host)| (host.index(), bin)).collect();
    let heading: std::collections::BTreeMap<VmId, (&Vm, HostId)> =
        cluster.planned_moves().map(|(vm, to)| (vm.id(), (vm, to))).collect();
    for (vm, &bin) in heading.into_values().filter_map(|(vm, to)| Some((vm, bins.get(&to.index())?))) {
        items.push(Item { is_movable: false, ..Item::new(Some(bin), Load::default(), 0.0) });
        vms.push(vm);
    }
    items.iter_mut().zip(&*vms).for_each(|(item, vm)| item.allocation = Some(Load::new(&cluster.allocation(vm))));
    let numbers: FxHashMap<VmId, usize> = vms.iter().enumerate().map(|(item, vm)| (vm.id(), item)).collect();

    let mut rules = Vec::new();
    for Constraint { rule, continuous, .. } in cluster.rules() {
        let Ok(rule) = rule.translate(
            |vm| Ok::<_, Infallible>(numbers.get(vm).copied()),
            |host| Ok(bins.get(host).copied()),
            |&resource| Ok(resource),
        );
        match rule {
            Rule::Overbook { hosts: overbooked, resource, ratio } => rules.extend(overbooked.into_iter().map(|bin| {
                let amount = ratio * cluster.physical_capacity(hosts[bin])[resource];
                Constraint::new(Rule::ResourceCapacity { hosts: vec![bin], resource, amount }, Some(continuous))
            })),
            rule => rules.push(Constraint::new(rule, Some(continuous))),
        }
    }
    rules
}
