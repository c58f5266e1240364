//! Switches hosts on and off, and meters what they serve and draw.

mod meter;

use crate::agenda::Ticket;
use crate::cluster::Supposing;
use crate::messages::{Call, Due};
use crate::world::Context;
use crate::{Cluster, HostId, HostState, Notice, Outcome, PowerStates, Refusal, RequestId, Settings};
pub(crate) use meter::Meters;

/// What is pending on a host's power switch.
#[derive(Clone, Default)]
struct Switch {
    transition: Option<Ticket>,
    idle_timer: Option<Ticket>,
    has_idled_enough: bool,
    boots_when_off: bool,
    /// Requests that finish when the host reaches a state.
    waiters: Vec<(RequestId, HostState)>,
}

#[derive(Clone)]
pub(crate) struct Power {
    states: PowerStates,
    off_after_s: Option<f64>,
    /// By host.
    switches: Vec<Switch>,
    pub meters: Meters,
}

impl Power {
    pub fn new(hosts: usize, settings: &Settings) -> Self {
        Self {
            states: settings.power.clone(),
            off_after_s: settings.power_off_after.map(|after| after.0),
            switches: vec![Switch::default(); hosts],
            meters: Meters::new(hosts, settings.power.clone()),
        }
    }

    /// Makes sure that a host is on, or will be.
    #[inline]
    pub fn wake(&mut self, host: HostId, cx: &mut Context<'_>) {
        match cx.cluster.host(host).state {
            HostState::Off => {
                self.meters.count_boot(host);
                self.begin_transition(host, HostState::Booting, self.states.boot_time.0, self.states.boot_j, cx);
            }
            HostState::ShuttingDown => self.switches[host.index()].boots_when_off = true,
            _ => {}
        }
    }

    pub fn switch_on(&mut self, host: HostId, request: RequestId, cx: &mut Context<'_>) -> Result<(), Refusal> {
        cx.cluster.available_host(host)?;
        cx.cluster.check_rules(Supposing::Switching(host, true))?;
        self.wake(host, cx);
        self.await_state(host, HostState::On, request, cx);
        Ok(())
    }

    pub fn switch_off(&mut self, id: HostId, request: RequestId, cx: &mut Context<'_>) -> Result<(), Refusal> {
        let host = cx.cluster.available_host(id)?;
        if !host.is_empty() {
            return Err(Refusal::HostNotEmpty);
        }
        if host.state == HostState::Booting {
            return Err(Refusal::HostUnavailable);
        }
        cx.cluster.check_rules(Supposing::Switching(id, false))?;
        self.shut_down(id, cx);
        self.await_state(id, HostState::Off, request, cx);
        Ok(())
    }

    /// If it has been idle for long enough, or a rule wants it off.
    pub fn switch_off_if_idle(&mut self, host: HostId, cx: &mut Context<'_>) {
        let is_wanted = self.switches[host.index()].has_idled_enough || cx.cluster.rules_want_off(host);
        if is_wanted && cx.cluster.rules_allow(Supposing::Switching(host, false)) {
            self.shut_down(host, cx);
        }
    }

    /// To be told when a host may have got its first VM or lost its last. A timer runs while it is on and empty.
    pub fn watch_idleness(&mut self, host: HostId, cx: &mut Context<'_>) {
        self.meters.set_occupied(host, !cx.cluster.host(host).is_empty());
        let now_s = cx.now_s();
        let is_idle = is_idle(host, cx.cluster) && cx.cluster.host(host).takes_vms;
        if is_idle && cx.cluster.rules_want_off(host) && cx.cluster.rules_allow(Supposing::Switching(host, false)) {
            cx.agenda.schedule(now_s, Due::Call(Call::PowerOffIfIdle(host)));
        }
        let Some(after_s) = self.off_after_s else { return };
        let switch = &mut self.switches[host.index()];
        switch.has_idled_enough &= is_idle;
        if is_idle && switch.idle_timer.is_none() {
            switch.idle_timer = Some(cx.agenda.schedule(now_s + after_s, Due::IdleTimeout(host)));
        } else if !is_idle && let Some(ticket) = switch.idle_timer.take() {
            cx.agenda.cancel(ticket);
        }
    }

    pub fn end_idle_timer(&mut self, host: HostId, cx: &mut Context<'_>) {
        let switch = &mut self.switches[host.index()];
        switch.idle_timer = None;
        switch.has_idled_enough = true;
        cx.inbox.calls.push_back(Call::PowerOffIfIdle(host));
    }

    pub fn end_transition(&mut self, host: HostId, cx: &mut Context<'_>) {
        self.switches[host.index()].transition = None;
        if cx.cluster.host(host).state == HostState::Booting {
            return self.set_state(host, HostState::On, cx);
        }
        self.set_state(host, HostState::Off, cx);
        if std::mem::take(&mut self.switches[host.index()].boots_when_off) {
            self.wake(host, cx);
        }
    }

    /// Drops all that is pending on a host that has crashed or left.
    pub fn cut_off(&mut self, host: HostId, state: HostState, cx: &mut Context<'_>) {
        let switch = &mut self.switches[host.index()];
        switch.boots_when_off = false;
        if let Some(ticket) = switch.transition.take() {
            cx.agenda.cancel(ticket);
        }
        for (request, _) in std::mem::take(&mut switch.waiters) {
            cx.conclude(request, Outcome::Aborted);
        }
        self.set_state(host, state, cx);
    }

    pub fn set_state(&mut self, host: HostId, state: HostState, cx: &mut Context<'_>) {
        cx.cluster.set_host_state(host, state);
        cx.inbox.notify(Notice::HostChanged(host));
        for (request, _) in self.switches[host.index()].waiters.extract_if(.., |waiter| waiter.1 == state) {
            cx.conclude(request, Outcome::Done);
        }
    }

    fn shut_down(&mut self, host: HostId, cx: &mut Context<'_>) {
        if is_idle(host, cx.cluster) {
            self.meters.count_shutdown(host);
            let PowerStates { shutdown_time, shutdown_j, .. } = self.states;
            self.begin_transition(host, HostState::ShuttingDown, shutdown_time.0, shutdown_j, cx);
        }
    }

    fn await_state(&mut self, host: HostId, state: HostState, request: RequestId, cx: &mut Context<'_>) {
        if cx.cluster.host(host).state == state {
            cx.conclude(request, Outcome::Done);
        } else {
            self.switches[host.index()].waiters.push((request, state));
        }
    }

    fn begin_transition(
        &mut self,
        host: HostId,
        state: HostState,
        time_s: f64,
        joules: Option<f64>,
        cx: &mut Context<'_>,
    ) {
        self.set_state(host, state, cx);
        if time_s > 0.0 {
            let ticket = cx.agenda.schedule(cx.cluster.now_s + time_s, Due::HostTransition(host));
            self.switches[host.index()].transition = Some(ticket);
        } else {
            self.meters.charge_at_once(host, joules.unwrap_or(0.0), cx.accounting);
            self.end_transition(host, cx);
        }
    }
}

fn is_idle(host: HostId, cluster: &Cluster) -> bool {
    let host = cluster.host(host);
    host.state == HostState::On && host.is_empty()
}
