//! A scratch copy of the placement, for policies that try moves out one by one.

use restow_sim::rules::Rule;
use restow_sim::{Action, Cluster, Decision, HostId, HostState, RequestId, Vm};

use crate::convergence::{self, Turns};

pub(crate) struct DraftHost<'c> {
    /// Where each VM will be once the moves under way and those drafted have ended.
    pub vms: Vec<&'c Vm>,
    pub cpu_mhz: f64,
    /// No VM's memory counts as free before it has left, so all moves can begin at once.
    free_mib: f64,
    /// Migrations out of it and into it, under way or drafted.
    pub outgoing: u32,
    pub incoming: u32,
}

pub(crate) struct Draft<'c> {
    pub cluster: &'c Cluster,
    hosts: Vec<DraftHost<'c>>,
    /// Each with its source and its target.
    moves: Vec<(&'c Vm, HostId, HostId)>,
}

impl<'c> Draft<'c> {
    pub fn of(cluster: &'c Cluster) -> Self {
        let hosts = cluster.hosts().iter().map(|host| {
            let vms: Vec<&Vm> = cluster.vms_on(host.id()).filter(|vm| vm.is_movable()).collect();
            let cpu_mhz = vms.iter().map(|vm| vm.need().cpu_mhz).sum();
            DraftHost { vms, cpu_mhz, free_mib: host.room().memory_mib, outgoing: 0, incoming: 0 }
        });
        let mut draft = Self { cluster, hosts: hosts.collect(), moves: Vec::new() };
        for (vm, to) in cluster.planned_moves() {
            draft.add(vm, to);
            if vm.destination() == Some(to) {
                draft.hosts[to.index()].free_mib += vm.need().memory_mib;
            }
            vm.host().inspect(|from| draft.hosts[from.index()].outgoing += 1);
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

    /// Whether a host has the memory for a VM, and the rules allow it there.
    pub fn can_take(&self, vm: &Vm, host: HostId) -> bool {
        vm.need().memory_mib <= self.host(host).free_mib && self.cluster.may_move(vm, host)
    }

    /// Whether a migration of a VM to a host is expected to end.
    pub fn can_reach(&self, vm: &Vm, host: HostId) -> bool {
        convergence::can_go_to(self.cluster, vm, host)
    }

    /// The memory that a host's VMs will have beyond its capacity, if any.
    pub fn excess_mib(&self, host: HostId) -> Option<f64> {
        let memory_mib: f64 = self.host(host).vms.iter().map(|vm| vm.need().memory_mib).sum();
        let capacity_mib = self.cluster.host(host).capacity().memory_mib;
        (memory_mib > capacity_mib * (1.0 + 1e-9)).then_some(memory_mib - capacity_mib)
    }

    fn add(&mut self, vm: &'c Vm, to: HostId) {
        let target = &mut self.hosts[to.index()];
        target.vms.push(vm);
        target.cpu_mhz += vm.need().cpu_mhz;
        target.free_mib -= vm.need().memory_mib;
        target.incoming += 1;
    }

    /// Takes a VM off a host, to be put somewhere next.
    pub fn lift(&mut self, vm: &Vm, from: HostId) {
        let source = &mut self.hosts[from.index()];
        source.vms.retain(|other| other.id() != vm.id());
        source.cpu_mhz = source.vms.iter().map(|vm| vm.need().cpu_mhz).sum();
    }

    /// Puts a lifted VM on a host, which may be the one that it came from.
    pub fn put(&mut self, vm: &'c Vm, from: HostId, to: HostId) {
        if from == to {
            self.hosts[from.index()].vms.push(vm);
            self.hosts[from.index()].cpu_mhz += vm.need().cpu_mhz;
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

    /// Requests the moves, and that each host left empty goes off when its last VM has left. With
    /// `one_at_a_time`, a move waits for the one before it out of its source and into its target.
    pub fn request(&self, decision: &mut Decision, one_at_a_time: bool) {
        let mut departures: Vec<Vec<RequestId>> = vec![Vec::new(); self.hosts.len()];
        let mut last_arrival: Vec<Option<RequestId>> = vec![None; self.hosts.len()];
        let mut turns = Turns::default();
        for &(vm, from, to) in &self.moves {
            let mut request_behind =
                |rivals: Vec<RequestId>| decision.request_in_turn(Action::Migrate { vm: vm.id(), to }, &[], &rivals);
            let request = if one_at_a_time {
                request_behind(
                    departures[from.index()].last().copied().into_iter().chain(last_arrival[to.index()]).collect(),
                )
            } else {
                turns.take(self.cluster, (vm, from, to), request_behind)
            };
            departures[from.index()].push(request);
            last_arrival[to.index()] = Some(request);
        }
        let online = self.cluster.rules().filter(|constraint| matches!(constraint.rule, Rule::Online { .. }));
        let must_stay_on: Vec<usize> = online.flat_map(|constraint| constraint.rule.limited_hosts().to_vec()).collect();
        for (host, departures) in self.cluster.hosts().iter().zip(departures) {
            let ends_empty = self.host(host.id()).vms.is_empty() && host.vms().len() == departures.len();
            if ends_empty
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
