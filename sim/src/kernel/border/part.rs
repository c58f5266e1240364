//! A simulation of some of the hosts.

use std::sync::Arc;

use super::{Emigrant, HostReport, Letter, PartRouting, RELAYED, Report, VmReport};
use crate::cluster::{ELSEWHERE, Moving};
use crate::kernel::Call;
use crate::kernel::ledger::waited_s;
use crate::kernel::migration::Abort;
use crate::policy::Order;
use crate::topology::Routing;
use crate::{
    Action, HostId, HostSpec, HostState, Plugin, Policy, Recorder, Refusal, RequestId, Settings, SimError, Simulation,
    Vm, VmId, VmState,
};

impl Vm {
    /// Whether it only holds room for a VM of another part.
    fn is_reservation(&self) -> bool {
        self.host.is_none() && self.extras().moving.is_some()
    }

    pub(super) fn take_on(&mut self, report: &VmReport) {
        (self.spec, self.size) = (report.spec.clone(), report.size);
        self.trace_mhz = report.trace_mhz;
        self.report_memory(report.memory_used_mib);
        let extras = self.extras_mut();
        (extras.cap_mhz, extras.cpu_priority) = (report.cap_mhz, report.cpu_priority);
        extras.setback = report.setback;
    }
}

#[doc(hidden)]
impl<'a> Simulation<'a> {
    /// A simulation of these hosts of `all`, on the network of all.
    pub fn of_part(
        all: &Arc<[HostSpec]>,
        own_hosts: &Arc<[HostId]>,
        settings: &Settings,
        policy: &'a mut dyn Policy,
        recorder: &'a mut dyn Recorder,
    ) -> Result<Self, SimError> {
        let as_part = |whole| Arc::new(PartRouting { whole, own_hosts: own_hosts.clone() }) as Arc<dyn Routing>;
        let second = settings.migration_routing_for(all)?.map(as_part);
        let settings = Settings { routing: Some(Plugin(as_part(settings.routing_for(all)?))), ..settings.clone() };
        let hosts: Vec<HostSpec> = own_hosts.iter().map(|host| all[host.index()].clone()).collect();
        let mut part = Self::on_networks([&hosts, all], &settings, second, policy, recorder)?;
        part.cluster.default_core_mhz = all.iter().map(|host| host.core_mhz).fold(f64::INFINITY, f64::min);
        (part.border.all_hosts, part.border.own_hosts) = (all.clone(), own_hosts.clone());
        part.start_own_work();
        Ok(part)
    }

    /// For a workload whose slots run over the VMs of all parts, so that those of the others take no room here.
    pub fn expect_sparse_slots(&mut self) {
        self.slots();
    }

    pub fn take_letter(&mut self, letter: Letter) {
        self.calls.push_back(Call::Letter(letter.content));
    }

    pub(in crate::kernel) fn ask_abroad(&mut self, action: Action, request: RequestId) -> Result<(), Refusal> {
        if self.border.own_hosts.is_empty() {
            return Err(Refusal::OtherPart);
        }
        self.border.asked_abroad.push((request.0, action));
        Ok(())
    }

    /// Does all that is due now.
    pub fn settle(&mut self) -> Result<(), SimError> {
        self.close_instant()
    }

    /// Asks for an action, whose outcome a later report gives under this number.
    pub fn relay(&mut self, number: u64, action: Action) {
        self.submit(Order { id: RequestId(RELAYED | number), action, after: Vec::new(), behind: Vec::new() }, 0.0);
    }

    fn describe(&self, vm: &Vm) -> VmReport {
        let destination = vm.extras().moving.map(|moving| self.migrations[moving.migration as usize].destination);
        VmReport {
            spec: vm.spec.clone(),
            size: vm.size,
            state: vm.state,
            host: vm.host.map(|host| self.border.in_whole(host)),
            destination: destination.map(|host| self.border.in_whole(host)),
            trace_mhz: vm.trace_mhz,
            memory_used_mib: vm.memory_used_mib(),
            cap_mhz: vm.extras().cap_mhz,
            cpu_priority: vm.extras().cpu_priority,
            is_withheld: vm.extras().is_withheld,
            setback: vm.setback(),
            sight: self.cluster.sight_of(vm),
        }
    }

    /// What it has for other parts. Its agents, if it has any, can act at whatever is next on the agenda.
    pub fn report(&mut self, has_agents: bool) -> Report {
        Report {
            due_s: self.posts_due_s().min(if has_agents { self.agenda.next_time_s() } else { f64::INFINITY }),
            posts: std::mem::take(&mut self.border.posts),
            letters: std::mem::take(&mut self.border.letters),
            requests: std::mem::take(&mut self.border.asked_abroad),
            outcomes: std::mem::take(&mut self.border.outcomes),
            ..Report::default()
        }
    }

    /// The same, with what has changed, for a mirror.
    pub fn report_state(&mut self) -> Report {
        let rest = self.report(false);
        self.cluster.refresh();
        let (cluster, unseated) = (&self.cluster, self.border.unseated.replace(Vec::new()).unwrap_or_default());
        let hosts = cluster.changed_hosts().map(|host| HostReport {
            host: self.border.in_whole(host.id),
            state: host.state,
            cores: host.cores,
            core_mhz: host.core_mhz,
            memory_mib: host.memory_mib,
        });
        let stopped = unseated.iter().filter_map(|(vm, _)| cluster.vm(*vm)).filter(|vm| vm.host.is_none());
        let vms = cluster
            .changed_hosts()
            .flat_map(|host| cluster.vms_on(host.id))
            .chain(cluster.waiting_vms())
            .chain(stopped);
        let report = Report {
            hosts: hosts.collect(),
            vms: vms.map(|vm| self.describe(vm)).collect(),
            ended: unseated.iter().filter(|(vm, _)| cluster.vm(*vm).is_none()).map(|(_, name)| name.clone()).collect(),
            ..rest
        };
        self.cluster.mark_reviewed();
        report
    }

    /// Books room on a host for a VM of another part, and wakes the host.
    pub fn reserve(&mut self, vm: &VmReport, host: HostId) -> Result<VmId, Refusal> {
        let id = self.make_vm(vm.spec.clone(), None);
        self.ledger.summary.vms -= 1;
        self.cluster.alter(id, |own| {
            own.take_on(vm);
            (own.state, own.trace_mhz) = (VmState::Stopped, 0.0);
        });
        self.cluster.adopt_sight(id, vm.sight.as_ref());
        self.cluster.check_move(self.cluster.live(id), host).inspect_err(|_| self.forget(id))?;
        self.wake(host);
        self.border.reservations += 1;
        self.cluster.alter(id, |own| {
            own.extras_mut().moving = Some(Moving { migration: ELSEWHERE, to: Some(host), throttle: 0.0 })
        });
        Ok(id)
    }

    /// The state of the host where a reservation is, unless that host has dropped it.
    pub fn reserved_on(&self, id: VmId) -> Option<HostState> {
        Some(self.cluster.host(self.cluster.vm(id).filter(|vm| vm.is_reservation())?.destination()?).state)
    }

    pub fn unreserve(&mut self, id: VmId) {
        self.border.reservations -= 1;
        self.forget(id);
    }

    /// Removes a VM with no row in the results.
    pub(super) fn forget(&mut self, id: VmId) {
        self.interrupt(id, Abort::VmEnded);
        self.cluster.alter(id, |vm| (vm.host, vm.state) = (None, VmState::Stopped));
        self.cluster.remove_vm(id);
        self.slots().destroy(id.slot);
    }

    pub fn abort_emigration(&mut self, name: &str) {
        if let Some(id) = self.cluster.find_vm(name).map(Vm::id) {
            self.abort_migration_of(id, Abort::HostLost);
        }
    }

    /// Takes a VM out of this part, unless it has ended.
    pub fn emigrate(&mut self, name: &str) -> Option<Emigrant> {
        let id = self.cluster.find_vm(name)?.id;
        self.abort_migration_of(id, Abort::HostLost);
        let (slot, vm) = (self.slots().of_workload(id.slot), self.cluster.live(id));
        let (integrals_mhz_s, mut history) = (vm.integrals_mhz_s(self.cluster.now_s), vm.history.clone());
        history.waited_s = waited_s(&self.cluster, vm);
        let emigrant =
            Emigrant { vm: self.describe(vm), slot, working_set: vm.extras().working_set, integrals_mhz_s, history };
        self.ledger.count_vm(&self.cluster, vm, 1);
        self.forget(id);
        Some(emigrant)
    }

    /// Puts a VM where room was reserved for it. If that has been dropped, the VM waits for a host here.
    pub fn immigrate(&mut self, emigrant: &Emigrant, reservation: VmId) {
        let host = self.reserved_on(reservation).and(self.cluster.live(reservation).destination());
        self.unreserve(reservation);
        let (id, now_s) = (self.make_vm(emigrant.vm.spec.clone(), emigrant.slot), self.cluster.now_s);
        self.ledger.summary.vms -= 1;
        self.cluster.alter(id, |vm| {
            vm.take_on(&emigrant.vm);
            vm.resume_integrals(emigrant.integrals_mhz_s);
            vm.history = emigrant.history.clone();
            vm.extras_mut().working_set = emigrant.working_set;
            vm.extras_mut().is_withheld = emigrant.vm.is_withheld;
            (vm.history.waiting_since_s, vm.starts_suspended) = (now_s, emigrant.vm.state == VmState::Suspended);
        });
        self.cluster.adopt_sight(id, emigrant.vm.sight.as_ref());
        self.ledger.count_vm(&self.cluster, self.cluster.live(id), -1);
        if let Some(host) = host {
            self.put_on_host(id, host);
            self.meters[host.index()].last_arrival_s = Some(now_s);
        }
    }

    /// A VM of this part, as the part that it is to migrate to needs to know it.
    pub fn describe_vm(&self, name: &str) -> Result<VmReport, Refusal> {
        let vm = self.cluster.find_vm(name).filter(|vm| !vm.is_reservation()).ok_or(Refusal::VmGone)?;
        if vm.is_watched { Err(Refusal::OtherPart) } else { Ok(self.describe(vm)) }
    }

    pub(in crate::kernel) fn note_unseated(&mut self, id: VmId) {
        if let Some(unseated) = &mut self.border.unseated {
            unseated.push((id, Arc::clone(&self.cluster.live(id).spec.name)));
        }
    }
}
