//! Turns some hosts of a cluster into a placement problem, and its plan into requests.

use restow_sim::rules::{Constraint, Rule};
use restow_sim::{Action, Cluster, Decision, HostId, HostState, RequestId, Vm, VmId};
use rustc_hash::FxHashMap;

use crate::convergence::{self, Turns};
use crate::dimensions::{Dimensions, Ledger};
use crate::planner::{Bin, Item, KeptOn, Load, Plan, Problem, Solution, Step};
use crate::rounds::{Hop, request_in_rounds};

/// Loads that exceed a capacity only by rounding error must fit here as they do in the simulator.
const ROUNDING: f64 = 5e-10;

/// How often a problem is solved again because its plan has moves that would not end.
const MOST_RETRIES: usize = 8;

/// What a host must have free before a migration to it begins.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Transit {
    CpuAndMemory,
    MemoryOnly,
}

pub(crate) struct Snapshot<'c> {
    pub problem: Problem,
    cluster: &'c Cluster,
    dimensions: Dimensions,
    hosts: Vec<HostId>,
    vms: Vec<&'c Vm>,
}

/// What the migrations that are already planned will do to a host.
#[derive(Default)]
struct Traffic {
    arriving: Load,
    has_arrivals: bool,
    has_departures: bool,
}

fn traffic(cluster: &Cluster, dimensions: &Dimensions) -> FxHashMap<HostId, Traffic> {
    let mut by_host: FxHashMap<HostId, Traffic> = FxHashMap::default();
    for (vm, to) in cluster.planned_moves() {
        let destination = by_host.entry(to).or_default();
        destination.arriving += dimensions.of_vm([vm.load().cpu_mhz, vm.load().memory_mib], vm, cluster);
        destination.has_arrivals = true;
        if let Some(from) = vm.source() {
            by_host.entry(from).or_default().has_departures = true;
        }
    }
    by_host
}

impl<'c> Snapshot<'c> {
    /// A VM that is on its way counts at its destination and stays out of the problem. The host that
    /// it leaves takes no new VM, because the room there is not free yet.
    pub fn of(cluster: &'c Cluster, hosts: impl IntoIterator<Item = HostId>, transit: Transit) -> Self {
        Self::of_all(cluster, hosts.into_iter().filter(|&host| cluster.host(host).takes_vms()).collect(), transit)
    }

    /// The problem of emptying some hosts onto others.
    pub fn for_emptying(cluster: &'c Cluster, closed: &[HostId], others: impl Iterator<Item = HostId>) -> Self {
        let mut snapshot = Self::of_all(cluster, closed.iter().copied().chain(others).collect(), Transit::CpuAndMemory);
        snapshot.add_rules([Constraint::new(Rule::Offline { hosts: (0..closed.len()).collect() }, None)]);
        snapshot
    }

    fn add_rules(&mut self, more: impl IntoIterator<Item = Constraint>) {
        let rules = self.problem.rules.list.iter().cloned().chain(more).collect();
        self.problem = Problem::new(self.problem.bins.clone(), self.problem.items.clone()).with_rules(rules);
    }

    fn of_all(cluster: &'c Cluster, hosts: Vec<HostId>, transit: Transit) -> Self {
        let dimensions = Dimensions::of(cluster, &hosts);
        let traffic = traffic(cluster, &dimensions);
        let mut bins = Vec::with_capacity(hosts.len());
        let mut items = Vec::new();
        let mut vms = Vec::new();
        for (index, &id) in hosts.iter().enumerate() {
            let host = cluster.host(id);
            let traffic = traffic.get(&id);
            let arriving = traffic.map(|traffic| traffic.arriving).unwrap_or_default();
            bins.push(Bin {
                capacity: dimensions.of_host(id, cluster).times(1.0 + ROUNDING) - arriving,
                takes_arrivals: !host.is_closed() && !traffic.is_some_and(|traffic| traffic.has_departures),
                is_asleep: !host.state().is_awake(),
                kept_on: if traffic.is_some_and(|traffic| traffic.has_arrivals) {
                    KeptOn::Awaiting
                } else {
                    KeptOn::No
                },
            });
            for vm in cluster.vms_on(id).filter(|vm| vm.is_movable()) {
                let cpu_mhz = if transit == Transit::MemoryOnly { 0.0 } else { vm.load().cpu_mhz };
                let present = dimensions.of_vm([cpu_mhz, vm.load().memory_mib], vm, cluster);
                let mut item = Item::new(Some(index), present, vm.size().memory_mib);
                item.need = dimensions.of_vm([vm.need().cpu_mhz, vm.need().memory_mib], vm, cluster);
                item.is_movable = host.state() == HostState::On && convergence::can_go_anywhere(cluster, vm);
                items.push(item);
                vms.push(vm);
            }
        }
        let rules = if cluster.rules().next().is_some() {
            rules_among(cluster, &dimensions, &hosts, &mut vms, &mut items)
        } else {
            Vec::new()
        };
        Self { problem: Problem::new(bins, items).with_rules(rules), cluster, dimensions, hosts, vms }
    }

    /// Solves the problem, and again while the plan sends a VM over a route that is too slow for it, or to a host without
    /// a resource that the problem lacks. Those are rare, and looking at all of them beforehand would cost a route for
    /// each VM and host.
    pub fn solve(&mut self, mut solver: impl FnMut(&Self) -> Solution) -> Solution {
        for _ in 0..MOST_RETRIES {
            let solution = solver(self);
            let mut ledger = self.ledger();
            let mut stuck = Vec::new();
            for step in &solution.plan.steps {
                if !(self.can_reach(step.item, step.to) && ledger.take(self.vms[step.item], self.hosts[step.to])) {
                    stuck.push(step.item);
                }
            }
            if stuck.is_empty() {
                return solution;
            }
            let bans: Vec<Constraint> = stuck.into_iter().map(|item| self.ban_impossible(item, &ledger)).collect();
            self.add_rules(bans);
        }
        solver(self)
    }

    pub fn ledger(&self) -> Ledger<'c> {
        Ledger::new(self.cluster, &self.dimensions)
    }

    pub fn can_reach(&self, item: usize, bin: usize) -> bool {
        self.problem.items[item].home == Some(bin)
            || convergence::can_go_to(self.cluster, self.vms[item], self.hosts[bin])
    }

    fn ban_impossible(&self, item: usize, ledger: &Ledger<'_>) -> Constraint {
        let is_possible = |bin: usize| self.can_reach(item, bin) && ledger.has_room(self.vms[item], self.hosts[bin]);
        let hosts = (0..self.hosts.len()).filter(|&bin| !is_possible(bin)).collect();
        Constraint::new(Rule::Ban { vms: vec![item], hosts }, Some(true))
    }

    pub fn host(&self, bin: usize) -> HostId {
        self.hosts[bin]
    }

    pub fn vm(&self, item: usize) -> &'c Vm {
        self.vms[item]
    }

    /// As [`Self::request`], with each host sending one VM at a time and receiving one.
    pub fn request_in_rounds(&self, plan: &Plan, decision: &mut Decision) -> Vec<RequestId> {
        let mut hops = Vec::with_capacity(plan.steps.len());
        for step in &plan.steps {
            let to = self.hosts[step.to];
            let from = step.from.map_or(to, |bin| self.hosts[bin]);
            hops.push(Hop { vm: self.vms[step.item].id(), from, to, after: &step.after });
        }
        request_in_rounds(&hops, decision)
    }

    pub fn request(&self, plan: &Plan, decision: &mut Decision) -> Vec<RequestId> {
        let mut turns = Turns::default();
        plan.request(|step, after| {
            let vm = self.vms[step.item];
            let to = self.hosts[step.to];
            let from = step.from.map_or(to, |bin| self.hosts[bin]);
            turns.take(self.cluster, (vm, from, to), |rivals| {
                decision.request_in_turn(Action::Migrate { vm: vm.id(), to }, after, &rivals)
            })
        })
    }
}

impl Plan {
    /// Calls `request` for each step, with the requests of the steps that it depends on.
    pub(crate) fn request(&self, mut request: impl FnMut(&Step, &[RequestId]) -> RequestId) -> Vec<RequestId> {
        let mut requests: Vec<RequestId> = Vec::with_capacity(self.steps.len());
        for step in &self.steps {
            let after: Vec<_> = step.after.iter().map(|&earlier| requests[earlier]).collect();
            requests.push(request(step, &after));
        }
        requests
    }
}

/// The cluster's rules on these hosts and VMs. VMs that are on their way are added as items that weigh
/// nothing and cannot move, so that the rules see them. What lies elsewhere is left to the simulator.
fn rules_among<'c>(
    cluster: &'c Cluster,
    dimensions: &Dimensions,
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
    for (item, vm) in items.iter_mut().zip(&*vms) {
        item.allocation = Some(dimensions.of_vm(cluster.allocation(vm), vm, cluster));
    }
    let numbers: FxHashMap<VmId, usize> = vms.iter().enumerate().map(|(item, vm)| (vm.id(), item)).collect();

    let mut rules = Vec::new();
    for Constraint { rule, continuous, .. } in cluster.rules() {
        let translated = rule.translate(
            |vm| Ok(numbers.get(vm).copied()),
            |host| Ok(bins.get(host).copied()),
            |&resource| dimensions.of_rule(resource).ok_or(()),
        );
        let Ok(rule) = translated else { continue };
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
