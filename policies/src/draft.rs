//! A scratch copy of the placement, for policies that try moves out one by one.

use restow_sim::rules::Rule;
use restow_sim::{Action, Cluster, Decision, Host, HostId, HostState, RequestId, Resources, Vm};

use crate::convergence::{self, Turns};
use crate::rounds::{Hop, request_in_rounds};

pub(crate) struct DraftHost<'c> {
    /// Where each VM will be once the moves under way and those drafted have ended.
    pub vms: Vec<&'c Vm>,
    /// Of each of those.
    needs: Vec<Resources>,
    pub cpu_mhz: f64,
    pub memory_mib: f64,
    /// No VM's memory counts as free before it has left, so all moves can begin at once.
    pub free_mib: f64,
    /// Migrations out of it and into it, under way or drafted.
    pub outgoing: u32,
    pub incoming: u32,
}

impl<'c> DraftHost<'c> {
    fn of(cluster: &'c Cluster, host: &Host) -> Self {
        let mut drafted = Self {
            vms: Vec::with_capacity(host.vms().len()),
            needs: Vec::with_capacity(host.vms().len()),
            cpu_mhz: 0.0,
            memory_mib: 0.0,
            free_mib: host.room().memory_mib,
            outgoing: 0,
            incoming: 0,
        };
        for vm in cluster.vms_on(host.id()).filter(|vm| vm.is_movable()) {
            drafted.push(vm);
        }
        drafted
    }

    pub fn by_falling_cpu(&self) -> impl Iterator<Item = &'c Vm> + use<'c> {
        let needs_mhz = self.needs.iter().map(|need| need.cpu_mhz);
        let mut vms: Vec<(f64, &'c Vm)> = needs_mhz.zip(self.vms.iter().copied()).collect();
        vms.sort_by(|a, b| b.0.total_cmp(&a.0));
        vms.into_iter().map(|(_, vm)| vm)
    }

    fn push(&mut self, vm: &'c Vm) {
        let need = vm.need();
        self.vms.push(vm);
        self.needs.push(need);
        self.cpu_mhz += need.cpu_mhz;
        self.memory_mib += need.memory_mib;
    }

    /// Sums afresh, so that what a host has does not depend on what was tried on it.
    fn remove(&mut self, vm: &Vm) {
        if let Some(position) = self.vms.iter().position(|&other| std::ptr::eq(other, vm)) {
            self.vms.remove(position);
            self.needs.remove(position);
        }
        let total: Resources = self.needs.iter().copied().sum();
        self.cpu_mhz = total.cpu_mhz;
        self.memory_mib = total.memory_mib;
    }
}

pub(crate) struct Draft<'c> {
    pub cluster: &'c Cluster,
    hosts: Vec<DraftHost<'c>>,
    /// Each with its source and its target.
    moves: Vec<(&'c Vm, HostId, HostId)>,
}

impl<'c> Draft<'c> {
    pub fn of(cluster: &'c Cluster) -> Self {
        let hosts = cluster.hosts().iter().map(|host| DraftHost::of(cluster, host));
        let mut draft = Self { cluster, hosts: hosts.collect(), moves: Vec::new() };
        for (vm, to) in cluster.planned_moves() {
            draft.add(vm, to);
            if vm.destination().or(vm.host()) == Some(to) {
                draft.hosts[to.index()].free_mib += vm.need().memory_mib;
            }
            vm.source().inspect(|from| draft.hosts[from.index()].outgoing += 1);
        }
        draft
    }

    pub fn host(&self, host: HostId) -> &DraftHost<'c> {
        &self.hosts[host.index()]
    }

    /// The hosts that are on and have VMs, by number.
    pub fn occupied(&self) -> Vec<HostId> {
        let on = self.cluster.hosts().iter().filter(|host| host.state() == HostState::On);
        on.map(|host| host.id()).filter(|&host| !self.host(host).vms.is_empty()).collect()
    }

    /// Whether a VM of a drafted host is really there, and free to move.
    pub fn can_leave(&self, vm: &Vm, host: HostId) -> bool {
        vm.is_movable() && vm.host() == Some(host) && convergence::can_go_anywhere(self.cluster, vm)
    }

    /// Whether a host has the memory and the named resources for a VM, and the rules allow it there.
    pub fn can_take(&self, vm: &Vm, host: HostId) -> bool {
        vm.need().memory_mib <= self.host(host).free_mib
            && self.cluster.may_move(vm, host)
            && self.cluster.has_resources_for(vm, host, self.host(host).vms.iter().copied())
    }

    /// Whether a migration of a VM to a host is expected to end.
    pub fn can_reach(&self, vm: &Vm, host: HostId) -> bool {
        convergence::can_go_to(self.cluster, vm, host)
    }

    /// The memory that a host's VMs will have beyond its capacity, if any.
    pub fn excess_mib(&self, host: HostId) -> Option<f64> {
        let memory_mib = self.host(host).memory_mib;
        let capacity_mib = self.cluster.host(host).capacity().memory_mib;
        (memory_mib > capacity_mib * (1.0 + 1e-9)).then_some(memory_mib - capacity_mib)
    }

    fn add(&mut self, vm: &'c Vm, to: HostId) {
        let target = &mut self.hosts[to.index()];
        target.push(vm);
        target.free_mib -= vm.need().memory_mib;
        target.incoming += 1;
    }

    /// Takes a VM off a host, to be put somewhere next.
    pub fn lift(&mut self, vm: &Vm, from: HostId) {
        self.hosts[from.index()].remove(vm);
    }

    /// Puts a lifted VM on a host, which may be the one that it came from.
    pub fn put(&mut self, vm: &'c Vm, from: HostId, to: HostId) {
        if from == to {
            self.hosts[from.index()].push(vm);
        } else {
            self.add(vm, to);
            self.hosts[from.index()].outgoing += 1;
            self.moves.push((vm, from, to));
        }
    }

    /// The moves drafted so far. Their number is a point to undo to.
    pub fn moves(&self) -> &[(&'c Vm, HostId, HostId)] {
        &self.moves
    }

    pub fn undo_to(&mut self, count: usize) {
        for (vm, from, to) in self.moves.split_off(count) {
            self.lift(vm, to);
            self.hosts[to.index()].free_mib += vm.need().memory_mib;
            self.hosts[to.index()].incoming -= 1;
            self.hosts[from.index()].outgoing -= 1;
            self.put(vm, from, from);
        }
    }

    /// Requests the moves, so that each host sends one at a time and receives one.
    pub fn request_in_rounds(&self, decision: &mut Decision) -> Vec<RequestId> {
        let hops: Vec<Hop<'_>> =
            self.moves.iter().map(|&(vm, from, to)| Hop { vm: vm.id(), from, to, after: &[] }).collect();
        request_in_rounds(&hops, decision)
    }

    fn request_together(&self, decision: &mut Decision) -> Vec<RequestId> {
        let mut turns = Turns::default();
        let request = |&(vm, from, to): &(&Vm, HostId, HostId)| {
            turns.take(self.cluster, (vm, from, to), |rivals| {
                decision.request_in_turn(Action::Migrate { vm: vm.id(), to }, &[], &rivals)
            })
        };
        self.moves.iter().map(request).collect()
    }

    /// Requests the moves, and that each host left empty goes off when its last VM has left.
    pub fn request(&self, decision: &mut Decision, one_at_a_time: bool) {
        let requests = if one_at_a_time { self.request_in_rounds(decision) } else { self.request_together(decision) };
        let mut departures: Vec<Vec<RequestId>> = vec![Vec::new(); self.hosts.len()];
        for (&(_, from, _), request) in self.moves.iter().zip(requests) {
            departures[from.index()].push(request);
        }
        let online = self.cluster.rules().filter(|constraint| matches!(constraint.rule, Rule::Online { .. }));
        let must_stay_on: Vec<usize> = online.flat_map(|constraint| constraint.rule.limited_hosts().to_vec()).collect();
        for (host, departures) in self.cluster.hosts().iter().zip(departures) {
            let ends_empty = self.host(host.id()).vms.is_empty() && host.vms().len() == departures.len();
            if ends_empty
                && host.incoming().is_empty()
                && host.state() == HostState::On
                && host.takes_vms()
                && !must_stay_on.contains(&host.id().index())
            {
                decision.request_after(Action::PowerOff { host: host.id() }, &departures);
            }
        }
        decision.set_status(if self.moves.is_empty() { "idle" } else { "planned" });
    }
}
