//! The life of a host: joining, leaving, resizing, booting, shutting down.

use super::migration::Abort;
use super::{Call, Due};
use crate::agenda::Ticket;
use crate::cluster::Supposing;
use crate::{Basis, HostId, HostState, Notice, Outcome, Place, Refusal, RequestId, Simulation};

/// What is pending on a host's power switch.
#[derive(Default)]
pub(super) struct Switch {
    transition: Option<Ticket>,
    idle_timer: Option<Ticket>,
    has_idled_enough: bool,
    boots_when_off: bool,
    /// Requests that finish when the host reaches a state.
    waiters: Vec<(RequestId, HostState)>,
}

impl Simulation<'_> {
    pub(super) fn join(&mut self, host: HostId) {
        if self.cluster.host(host).state == HostState::Absent {
            self.set_state(host, HostState::On);
        }
    }

    pub(super) fn leave(&mut self, host: HostId) {
        if self.cluster.host(host).state != HostState::Absent {
            self.lose(host, HostState::Absent, false);
        }
    }

    pub(super) fn fail(&mut self, host: HostId, keeps_vms: bool) {
        if self.cluster.host(host).state.is_available() {
            self.ledger.summary.host_crashes += 1;
            self.lose(host, HostState::Failed, keeps_vms);
        }
    }

    pub(super) fn recover(&mut self, host: HostId) {
        if self.cluster.host(host).state == HostState::Failed {
            self.set_state(host, HostState::On);
        }
    }

    fn lose(&mut self, host: HostId, state: HostState, keeps_vms: bool) {
        while let Some(&vm) = self.cluster.host(host).incoming.first() {
            self.abort_migration_of(vm, Abort::HostLost);
        }
        for vm in self.cluster.host(host).vms.clone() {
            if keeps_vms { self.interrupt(vm, Abort::HostLost) } else { self.evict(vm, Abort::HostLost) }
        }
        self.abort_tasks_at(Place::Host(host));
        let switch = &mut self.switches[host.index()];
        switch.boots_when_off = false;
        if let Some(ticket) = switch.transition.take() {
            self.agenda.cancel(ticket);
        }
        for (request, _) in std::mem::take(&mut switch.waiters) {
            self.conclude(request, Outcome::Aborted);
        }
        self.set_state(host, state);
    }

    pub(super) fn resize_host(&mut self, id: HostId, cores: f64, memory_mib: f64) {
        let host = &mut self.cluster.hosts[id.index()];
        let shrinks = memory_mib < host.memory_mib;
        host.resize(cores, memory_mib, &self.cluster.admission);
        self.cluster.touch(id);
        self.cluster.touch_rules(None, [Some(id), None]);
        if !shrinks && self.cluster.admission.memory == Basis::Use {
            return;
        }
        while self.cluster.host(id).lacks_memory() {
            let host = self.cluster.host(id);
            match (host.incoming.last(), host.vms.last()) {
                (Some(&vm), _) => self.abort_migration_of(vm, Abort::Resized),
                (None, Some(&vm)) => self.evict(vm, Abort::Resized),
                (None, None) => break,
            }
        }
    }

    pub(super) fn set_speed(&mut self, id: HostId, share: f64) {
        self.cluster.set_core_mhz(id, share * self.cluster.host(id).rated_mhz);
        // What a VM's tasks demand and what its vCPUs can take both follow the speed.
        for vm in self.cluster.host(id).vms.clone() {
            self.cluster.alter(vm, |_| {});
        }
        self.cluster.touch(id);
        self.cluster.touch_rules(None, [Some(id), None]);
    }

    /// Makes sure that a host is on, or will be.
    pub(super) fn wake(&mut self, host: HostId) {
        match self.cluster.host(host).state {
            HostState::Off => {
                self.meters[host.index()].boots += 1;
                let power = &self.settings.power;
                self.begin_transition(host, HostState::Booting, power.boot_time.0, power.boot_j);
            }
            HostState::ShuttingDown => self.switches[host.index()].boots_when_off = true,
            _ => {}
        }
    }

    pub(super) fn power_on(&mut self, host: HostId, request: RequestId) -> Result<(), Refusal> {
        self.cluster.available_host(host)?;
        self.check_rules(Supposing::Switching(host, true))?;
        self.wake(host);
        self.await_state(host, HostState::On, request);
        Ok(())
    }

    pub(super) fn power_off(&mut self, id: HostId, request: RequestId) -> Result<(), Refusal> {
        let host = self.cluster.available_host(id)?;
        if !host.is_empty() {
            return Err(Refusal::HostNotEmpty);
        }
        if host.state == HostState::Booting {
            return Err(Refusal::HostUnavailable);
        }
        self.check_rules(Supposing::Switching(id, false))?;
        self.switch_off(id);
        self.await_state(id, HostState::Off, request);
        Ok(())
    }

    pub(super) fn check_rules(&self, change: Supposing<'_>) -> Result<(), Refusal> {
        if self.cluster.rules_allow(change) { Ok(()) } else { Err(Refusal::Rule) }
    }

    pub(super) fn power_off_if_idle(&mut self, host: HostId) {
        let is_wanted = self.switches[host.index()].has_idled_enough || self.cluster.rules_want_off(host);
        if is_wanted && self.cluster.rules_allow(Supposing::Switching(host, false)) {
            self.switch_off(host);
        }
    }

    fn switch_off(&mut self, host: HostId) {
        if self.is_idle(host) {
            self.meters[host.index()].shutdowns += 1;
            let power = &self.settings.power;
            self.begin_transition(host, HostState::ShuttingDown, power.shutdown_time.0, power.shutdown_j);
        }
    }

    fn is_idle(&self, host: HostId) -> bool {
        let host = self.cluster.host(host);
        host.state == HostState::On && host.is_empty()
    }

    /// Keeps a timer running for as long as a host is on and empty.
    pub(super) fn watch_idleness(&mut self, host: HostId) {
        let is_idle = self.is_idle(host) && self.cluster.host(host).takes_vms;
        if is_idle && self.cluster.rules_want_off(host) && self.cluster.rules_allow(Supposing::Switching(host, false)) {
            self.agenda.schedule(self.cluster.now_s, Due::Call(Call::PowerOffIfIdle(host)));
        }
        let Some(after) = self.settings.power_off_after else { return };
        self.switches[host.index()].has_idled_enough &= is_idle;
        let timer = &mut self.switches[host.index()].idle_timer;
        if is_idle && timer.is_none() {
            *timer = Some(self.agenda.schedule(self.cluster.now_s + after.0, Due::IdleTimeout(host)));
        } else if !is_idle && let Some(ticket) = timer.take() {
            self.agenda.cancel(ticket);
        }
    }

    pub(super) fn end_idle_timer(&mut self, host: HostId) {
        let switch = &mut self.switches[host.index()];
        (switch.idle_timer, switch.has_idled_enough) = (None, true);
        self.calls.push_back(Call::PowerOffIfIdle(host));
    }

    fn await_state(&mut self, host: HostId, state: HostState, request: RequestId) {
        if self.cluster.host(host).state == state {
            self.conclude(request, Outcome::Done);
        } else {
            self.switches[host.index()].waiters.push((request, state));
        }
    }

    fn begin_transition(&mut self, host: HostId, state: HostState, time_s: f64, joules: Option<f64>) {
        self.set_state(host, state);
        if time_s > 0.0 {
            let ticket = self.agenda.schedule(self.cluster.now_s + time_s, Due::HostTransition(host));
            self.switches[host.index()].transition = Some(ticket);
        } else {
            self.charge_at_once(host, joules.unwrap_or(0.0));
            self.end_transition(host);
        }
    }

    pub(super) fn end_transition(&mut self, host: HostId) {
        self.switches[host.index()].transition = None;
        if self.cluster.host(host).state == HostState::Booting {
            self.set_state(host, HostState::On);
            self.begin_migrations_to(host);
        } else {
            self.set_state(host, HostState::Off);
            if std::mem::take(&mut self.switches[host.index()].boots_when_off) {
                self.wake(host);
            }
        }
    }

    fn set_state(&mut self, host: HostId, state: HostState) {
        self.cluster.hosts[host.index()].state = state;
        self.cluster.touch(host);
        let watched: Vec<_> = self.cluster.vms_on(host).filter(|vm| vm.is_watched).map(|vm| vm.id).collect();
        self.cluster.lists.relocated.extend(watched);
        self.cluster.touch_rules(None, [Some(host), None]);
        self.calls.push_back(Call::Notice(Notice::HostChanged(host)));
        let waiters = &mut self.switches[host.index()].waiters;
        let satisfied: Vec<_> = waiters.extract_if(.., |waiter| waiter.1 == state).collect();
        for (request, _) in satisfied {
            self.conclude(request, Outcome::Done);
        }
    }
}
