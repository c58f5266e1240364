//! A simulation of some of the hosts.

use std::sync::Arc;

use super::{Conclusion, Emigrant, HostReport, Letter, Post, Report, VmReport};
use crate::cluster::{ELSEWHERE, Moving};
use crate::engine::Dispatcher;
use crate::messages::Call;
use crate::policy::Request;
use crate::subsystems::migration::Abort;
use crate::world::{Scope, World};
use crate::{
    Action, HostId, HostSpec, HostState, Policy, Recorder, Refusal, RequestId, Settings, SimError, Simulation, Vm,
    VmId, VmState,
};

/// Adds to a simulation what it takes to exchange VMs and messages with others.
pub struct Part<'a> {
    pub simulation: Simulation<'a>,
}

/// Whether a VM only holds room for one of another part.
fn is_reservation(vm: &Vm) -> bool {
    vm.host.is_none() && vm.extras().moving.is_some()
}

fn describe(vm: &Vm, Dispatcher { cx, on, .. }: &Dispatcher<'_>) -> VmReport {
    VmReport {
        spec: vm.spec.clone(),
        size: vm.size,
        state: vm.state,
        host: vm.host.map(|host| cx.scope.in_whole(host)),
        destination: on.migrations.destination_of(vm).map(|host| cx.scope.in_whole(host)),
        trace_mhz: vm.trace_mhz,
        memory_used_mib: vm.memory_used_mib(),
        cap_mhz: vm.extras().cap_mhz,
        cpu_priority: vm.extras().cpu_priority,
        is_withheld: vm.extras().is_withheld,
        setback: vm.setback(),
        sight: cx.cluster.sight_of(vm),
        peak: cx.cluster.peaks.as_ref().map(|peaks| peaks.get(vm.id)),
    }
}

impl<'a> Part<'a> {
    /// A simulation of these hosts of `all`, on the network of all.
    pub fn new(
        all: &Arc<[HostSpec]>,
        own_hosts: &Arc<[HostId]>,
        settings: &Settings,
        policy: &'a mut dyn Policy,
        recorder: &'a mut dyn Recorder,
    ) -> Result<Self, SimError> {
        let world = World::of_part(Scope { all_hosts: all.clone(), own_hosts: own_hosts.clone() }, settings)?;
        Ok(Self { simulation: Simulation::in_world(world, all, settings, policy, recorder)? })
    }

    /// For a workload whose slots run over the VMs of all parts, so that those of the others take no room here.
    pub fn expect_sparse_slots(&mut self) {
        let Dispatcher { cx, on, .. } = self.simulation.dispatcher();
        on.roster.map_slots(cx.cluster);
    }

    /// Does all that is due now.
    pub fn settle(&mut self) -> Result<(), SimError> {
        self.simulation.settle()
    }

    pub fn take_letter(&mut self, letter: Letter) {
        self.simulation.dispatcher().cx.inbox.calls.push_back(Call::Letter(letter.content));
    }

    pub fn take_post(&mut self, post: &Post) {
        self.simulation.dispatcher().with_applications(|applications, services| applications.deliver(post, services));
    }

    /// Asks for an action, whose outcome a later report gives under this number.
    pub fn relay(&mut self, number: u64, action: Action) {
        let cx = self.simulation.dispatcher().cx;
        let request = Request { id: RequestId::relayed(number), action, after: Vec::new(), behind: Vec::new() };
        cx.requests.submit(request, 0.0, cx.cluster, cx.agenda);
    }

    /// Ends a request that its agents have made of other parts.
    pub fn conclude(&mut self, number: u64, conclusion: Conclusion) {
        conclusion.tell(number, &mut self.simulation.dispatcher().cx);
    }

    /// What it has for other parts. Its agents, if it has any, can act at whatever is next on the agenda.
    pub fn report(&mut self, has_agents: bool) -> Report {
        let Dispatcher { cx, on, .. } = self.simulation.dispatcher();
        let agents_due_s = if has_agents { cx.agenda.next_time_s() } else { f64::INFINITY };
        Report {
            due_s: on.applications.posts_due_s(&cx).min(agents_due_s),
            posts: on.applications.take_posts(),
            letters: on.decisions.take_letters(),
            requests: cx.requests.take_handed_over(),
            outcomes: cx.requests.take_relayed_outcomes(),
            ..Report::default()
        }
    }

    /// The same, with what has changed, for a mirror.
    pub fn report_state(&mut self) -> Report {
        let rest = self.report(false);
        let dispatcher = self.simulation.dispatcher();
        dispatcher.cx.cluster.refresh();
        let unseated = dispatcher.on.roster.take_unseated();
        let cluster = &*dispatcher.cx.cluster;
        let hosts = cluster.changed_hosts().map(|host| HostReport {
            host: dispatcher.cx.scope.in_whole(host.id),
            state: host.state,
            cores: host.cores,
            core_mhz: host.core_mhz,
            memory_mib: host.memory_mib,
        });
        let placed = cluster.changed_hosts().flat_map(|host| cluster.vms_on(host.id));
        let stopped = unseated.iter().filter_map(|(vm, _)| cluster.vm(*vm)).filter(|vm| vm.host.is_none());
        let report = Report {
            hosts: hosts.collect(),
            vms: placed.chain(cluster.waiting_vms()).chain(stopped).map(|vm| describe(vm, &dispatcher)).collect(),
            ended: unseated.iter().filter(|(vm, _)| cluster.vm(*vm).is_none()).map(|(_, name)| name.clone()).collect(),
            ..rest
        };
        dispatcher.cx.cluster.mark_reviewed();
        report
    }

    /// A VM of this part, as the part that it is to migrate to needs to know it.
    pub fn describe_vm(&mut self, name: &str) -> Result<VmReport, Refusal> {
        let dispatcher = self.simulation.dispatcher();
        let vm = dispatcher.cx.cluster.find_vm(name).filter(|vm| !is_reservation(vm)).ok_or(Refusal::VmGone)?;
        if vm.is_watched { Err(Refusal::OtherPart) } else { Ok(describe(vm, &dispatcher)) }
    }

    /// Books room on a host for a VM of another part, and wakes the host.
    pub fn reserve(&mut self, vm: &VmReport, host: HostId) -> Result<VmId, Refusal> {
        let mut dispatcher = self.simulation.dispatcher();
        let Dispatcher { cx, on, .. } = &mut dispatcher;
        let id = on.roster.add_uncounted(vm.spec.clone(), None, cx.cluster);
        cx.cluster.alter(id, |own| {
            vm.copy_to(own);
            own.state = VmState::Stopped;
            own.trace_mhz = 0.0;
        });
        vm.show_in(cx.cluster, id);
        if let Err(refusal) = cx.cluster.check_move(cx.cluster.live(id), host) {
            dispatcher.forget(id);
            return Err(refusal);
        }
        on.power.wake(host, cx);
        cx.cluster.reservations += 1;
        let moving = Moving::to(Some(host), ELSEWHERE);
        cx.cluster.alter(id, |own| own.extras_mut().moving = Some(moving));
        Ok(id)
    }

    /// The state of the host where a reservation is, unless that host has dropped it.
    pub fn reserved_on(&self, id: VmId) -> Option<HostState> {
        let cluster = self.simulation.cluster();
        Some(cluster.host(cluster.vm(id).filter(|vm| is_reservation(vm))?.destination()?).state)
    }

    pub fn unreserve(&mut self, id: VmId) {
        let mut dispatcher = self.simulation.dispatcher();
        dispatcher.cx.cluster.reservations -= 1;
        dispatcher.forget(id);
    }

    pub fn abort_emigration(&mut self, name: &str) {
        let Dispatcher { mut cx, on, .. } = self.simulation.dispatcher();
        if let Some(id) = cx.cluster.find_vm(name).map(Vm::id) {
            on.migrations.abort(id, Abort::HostLost, &mut cx);
        }
    }

    /// Takes a VM out of this part, unless it has ended.
    pub fn emigrate(&mut self, name: &str) -> Option<Emigrant> {
        self.abort_emigration(name);
        let mut dispatcher = self.simulation.dispatcher();
        let now_s = dispatcher.cx.now_s();
        let vm = dispatcher.cx.cluster.find_vm(name)?;
        let mut history = vm.history.clone();
        history.waited_s = vm.waited_s(now_s);
        let emigrant = Emigrant {
            vm: describe(vm, &dispatcher),
            slot: dispatcher.on.roster.workload_slot(vm.id),
            working_set: vm.extras().working_set,
            integrals_mhz_s: vm.integrals_mhz_s(now_s),
            history,
        };
        dispatcher.cx.accounting.count_vm(vm, now_s, 1);
        dispatcher.forget(vm.id);
        Some(emigrant)
    }

    /// Puts a VM where room was reserved for it. If that has been dropped, the VM waits for a host here.
    pub fn immigrate(&mut self, emigrant: &Emigrant, reservation: VmId) {
        let host = self.reserved_on(reservation).and(self.simulation.cluster().live(reservation).destination());
        self.unreserve(reservation);
        let mut dispatcher = self.simulation.dispatcher();
        let Dispatcher { cx, on, .. } = &mut dispatcher;
        let now_s = cx.now_s();
        let id = on.roster.add_uncounted(emigrant.vm.spec.clone(), emigrant.slot, cx.cluster);
        cx.cluster.alter(id, |vm| {
            emigrant.vm.copy_to(vm);
            vm.resume_integrals(emigrant.integrals_mhz_s);
            vm.history = emigrant.history.clone();
            vm.history.waiting_since_s = now_s;
            vm.starts_suspended = emigrant.vm.state == VmState::Suspended;
            vm.extras_mut().working_set = emigrant.working_set;
            vm.extras_mut().is_withheld = emigrant.vm.is_withheld;
        });
        emigrant.vm.show_in(cx.cluster, id);
        cx.accounting.count_vm(cx.cluster.live(id), now_s, -1);
        if let Some(host) = host {
            dispatcher.put_on_host(id, host);
            dispatcher.on.power.meters.note_arrival(host, now_s);
        }
    }
}
