//! Invokes the policy, and charges it the time that deciding takes.

use std::time::Instant;

use super::{Call, Due};
use crate::{Action, DecisionRecord, Host, Notice, PolicyError, SimError, Simulation};

impl Simulation<'_> {
    pub(super) fn policy_failed(&self, cause: PolicyError) -> SimError {
        SimError::Policy { time_s: self.cluster.now_s, cause }
    }

    pub(super) fn make_call(&mut self, call: Call, calls_this_instant: usize) -> Result<(), SimError> {
        if calls_this_instant > 1_000_000 + 100 * (self.cluster.hosts.len() + self.cluster.vm_count()) {
            return Err(self.policy_failed("it keeps acting without letting time pass".into()));
        }
        self.cluster.refresh();
        let (cluster, decision, began) = (&self.cluster, &mut self.decision, Instant::now());
        let is_review = matches!(call, Call::Review);
        let result = match call {
            Call::Start => self.policy.start(cluster, decision),
            Call::Review => self.policy.review(cluster, decision),
            Call::Notice(notice) => self.policy.notice(notice, cluster, decision),
            Call::Letter(content) => self.policy.letter(&content, cluster, decision),
            Call::PowerOffIfIdle(host) => {
                self.power_off_if_idle(host);
                return Ok(());
            }
        };
        result.map_err(|cause| self.policy_failed(cause))?;
        self.cluster.mark_seen();
        self.border.letters.append(&mut self.decision.letters);

        let delay_s = if is_review || self.decision.is_substantial() { self.record_decision(began) } else { 0.0 };
        if is_review {
            self.schedule_next_review(delay_s);
        }
        self.set_timers()?;
        let mut orders = std::mem::take(&mut self.decision.orders);
        for order in orders.drain(..) {
            self.submit(order, delay_s);
        }
        self.decision.orders = orders;
        Ok(())
    }

    /// Returns the simulated time that the decision takes.
    fn record_decision(&mut self, began: Instant) -> f64 {
        let (cluster, decision, wall_s) = (&self.cluster, &mut self.decision, began.elapsed().as_secs_f64());
        let mut detect = |host: &Host| _ = self.meters[host.id.index()].detected_s.get_or_insert(cluster.now_s);
        let (hosts, vms): (usize, usize) = if let Some(hosts) = decision.considered.take() {
            let hosts = || hosts.iter().filter_map(|host| cluster.hosts.get(host.index()));
            hosts().filter(|host| host.is_overloaded()).for_each(detect);
            (hosts().count(), hosts().map(|host| host.vms.len()).sum())
        } else {
            cluster.overloaded_hosts().for_each(&mut detect);
            (cluster.hosts.len(), cluster.vm_count())
        };
        let abroad = std::mem::take(&mut decision.considered_abroad);
        let (hosts, vms) = (hosts + abroad.0, vms + abroad.1);
        let delay_s = self.settings.decision_time.delay_s(hosts, vms, wall_s);
        let moved = decision.orders.iter().filter_map(|order| match order.action {
            Action::Migrate { vm, .. } => Some(cluster.vm(vm).map_or(0.0, |vm| vm.size.memory_mib)),
            Action::MigrateAbroad { memory_mib, .. } => Some(memory_mib),
            _ => None,
        });
        self.ledger.add_decision(DecisionRecord {
            time_s: cluster.now_s,
            delay_s,
            wall_s,
            hosts: hosts as u64,
            overloaded_hosts: cluster.overloaded_hosts().len() as u64,
            actions: decision.orders.iter().filter(|order| order.action.reconfigures()).count() as u64,
            migrations: moved.clone().count() as u64,
            moved_mib: moved.fold(0.0, |sum, mib| sum + mib),
            lower_bound_mib: decision.lower_bound_mib.take(),
            status: decision.status.take().as_deref(),
        });
        delay_s
    }

    fn schedule_next_review(&mut self, delay_s: f64) {
        let now_s = self.cluster.now_s;
        self.cluster.mark_reviewed();

        if let Some(period_s) = self.policy.period_s() {
            // A multiple rather than a running sum, so that reviews do not drift.
            let periods = (now_s / period_s).round() + (delay_s / period_s).ceil().max(1.0);
            self.agenda.schedule((periods * period_s).max(now_s), Due::Call(Call::Review));
        }
    }

    fn set_timers(&mut self) -> Result<(), SimError> {
        if self.decision.timers.iter().any(|timer| timer.0.is_nan()) {
            return Err(self.policy_failed("it set a timer to a time that is not a number".into()));
        }
        for (time_s, tag) in self.decision.timers.drain(..) {
            self.agenda.schedule(time_s.max(self.cluster.now_s), Due::Call(Call::Notice(Notice::Timer(tag))));
        }
        Ok(())
    }
}
