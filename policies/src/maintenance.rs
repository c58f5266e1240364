//! Empties the hosts that are closed for maintenance, on behalf of any policy that moves VMs.

use restow_sim::random::Stream;
use restow_sim::rules::Constraint;
use restow_sim::{Cluster, Decision, Host, HostId, HostState, Notice, Policy, PolicyResult, Vm};

use crate::Setup;
use crate::draft::Draft;
use crate::entropy::solver_stream;
use crate::planner::{Effort, repair};
use crate::snapshot::Snapshot;

/// The policy, which also empties closed hosts if the run has any windows of maintenance.
pub(crate) fn attending(policy: impl Policy + 'static, setup: &Setup<'_>) -> Box<dyn Policy> {
    if setup.settings.rules.iter().any(Constraint::is_maintenance) {
        Box::new(Attending { policy, random: solver_stream() })
    } else {
        Box::new(policy)
    }
}

struct Attending<P> {
    policy: P,
    random: Stream,
}

impl<P: Policy> Policy for Attending<P> {
    fn start(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.policy.start(cluster, decision)
    }

    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        self.policy.place(vm, cluster)
    }

    fn period_s(&self) -> Option<f64> {
        self.policy.period_s()
    }

    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.policy.review(cluster, decision)
    }

    fn notice(&mut self, notice: Notice, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        if notice == Notice::Maintenance {
            evacuate(cluster, &mut self.random, decision);
        }
        self.policy.notice(notice, cluster, decision)
    }
}

fn evacuate(cluster: &Cluster, random: &mut Stream, decision: &mut Decision) {
    let is_to_empty = |host: &&Host| host.is_closed() && host.state() == HostState::On && !host.vms().is_empty();
    let closed: Vec<HostId> = cluster.hosts().iter().filter(is_to_empty).map(Host::id).collect();
    let vms = || closed.iter().flat_map(|&host| cluster.vms_on(host));
    if !vms().any(Vm::is_movable) {
        return;
    }
    let draft = spread_out(&closed, cluster);
    let mut moves = draft.request_in_rounds(decision).len();
    // What no single move can place may take several, or a group that moves together.
    if moves == 0 && vms().all(Vm::is_movable) {
        let others = cluster.hosts().iter().filter(|host| host.takes_vms() && !host.is_overloaded());
        let mut snapshot = Snapshot::for_emptying(cluster, &closed, others.map(Host::id));
        let solution = snapshot.solve(|snapshot| repair(&snapshot.problem, Effort::times(1.0), random));
        moves = snapshot.request_in_rounds(&solution.plan, decision).len();
    }
    if moves > 0 {
        decision.set_status("maintenance");
    }
}

/// Finds a host for each VM that one move can place, the largest first.
fn spread_out<'c>(closed: &[HostId], cluster: &'c Cluster) -> Draft<'c> {
    let mut draft = Draft::of(cluster);
    let mut vms: Vec<(&Vm, HostId)> = Vec::new();
    for &host in closed {
        vms.extend(cluster.vms_on(host).filter(|vm| draft.can_leave(vm, host)).map(|vm| (vm, host)));
    }
    vms.sort_by(|a, b| b.0.need().memory_mib.total_cmp(&a.0.need().memory_mib));
    // No receiver should be busy for longer than the busiest sender is.
    let fair_share = closed.iter().map(|&host| cluster.host(host).vms().len()).max().unwrap_or(0) as u32;
    let open = cluster.hosts().iter().filter(|host| host.takes_vms());
    let open: Vec<(&Host, f64)> =
        open.map(|host| (host, cluster.next_maintenance_s(host.id()).unwrap_or(f64::INFINITY))).collect();
    for (vm, from) in vms {
        let mut targets = Vec::new();
        for &(host, next_maintenance_s) in &open {
            let drafted = draft.host(host.id());
            let spare_mhz = host.capacity().cpu_mhz - drafted.cpu_mhz - vm.need().cpu_mhz;
            if spare_mhz >= -1e-9 * host.capacity().cpu_mhz && vm.need().memory_mib <= drafted.free_mib {
                let is_asleep = !host.state().is_awake() && drafted.incoming == 0;
                // A host whose own maintenance is still to come would have to pass the VM on.
                let rank = (is_asleep, drafted.incoming >= fair_share, next_maintenance_s.is_finite());
                targets.push((rank, drafted.incoming, spare_mhz, host.id()));
            }
        }
        targets.sort_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then(b.2.total_cmp(&a.2)));
        let mut targets = targets.into_iter().map(|(.., host)| host);
        if let Some(to) = targets.find(|&to| draft.can_take(vm, to) && draft.can_reach(vm, to)) {
            draft.lift(vm, from);
            draft.put(vm, from, to);
        }
    }
    draft
}
