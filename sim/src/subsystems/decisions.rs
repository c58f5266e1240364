//! Collects what a policy decides, charges it the time that deciding takes, and keeps its reviews on schedule.

use std::time::Instant;

use crate::messages::{Call, Due};
use crate::policy::Letter;
use crate::world::Context;
use crate::{Action, Cluster, Decision, DecisionRecord, DecisionTime, Host, HostId, Notice, SimError};

#[derive(Clone)]
pub(crate) struct Decisions {
    /// The time between reviews.
    pub period_s: Option<f64>,
    time_taken: DecisionTime,
    decision: Decision,
    /// When the decision that is open began.
    began: Option<Instant>,
    calls_this_instant: usize,
}

impl Decisions {
    pub fn new(period_s: Option<f64>, time_taken: DecisionTime) -> Self {
        Self { period_s, time_taken, decision: Decision::default(), began: None, calls_this_instant: 0 }
    }

    /// Fails once there have been far more in one instant than any policy needs.
    pub fn count_call(&mut self, cluster: &Cluster) -> Result<(), SimError> {
        self.calls_this_instant += 1;
        if self.calls_this_instant > 1_000_000 + 100 * (cluster.hosts.len() + cluster.vm_count()) {
            return Err(SimError::policy(cluster.now_s, "it keeps acting without letting time pass".into()));
        }
        Ok(())
    }

    #[inline]
    pub fn end_instant(&mut self) {
        self.calls_this_instant = 0;
    }

    /// The decision that is open, or else a new one.
    pub fn open(&mut self) -> &mut Decision {
        self.began.get_or_insert_with(Instant::now);
        &mut self.decision
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.began.is_some()
    }

    /// Submits the open decision's requests. `detect` is told each overloaded host that it considered.
    pub fn commit(
        &mut self,
        is_review: bool,
        detect: impl FnMut(HostId),
        cx: &mut Context<'_>,
    ) -> Result<(), SimError> {
        let Some(began) = self.began.take() else { return Ok(()) };
        cx.cluster.mark_seen();
        let mut delay_s = 0.0;
        if is_review || self.decision.is_substantial() {
            delay_s = self.record(began.elapsed().as_secs_f64(), detect, cx);
        }
        if is_review {
            cx.cluster.mark_reviewed();
            self.schedule_next_review(delay_s, cx);
        }
        self.set_timers(cx)?;
        for request in self.decision.requests.drain(..) {
            cx.requests.submit(request, delay_s, cx.cluster, cx.agenda);
        }
        Ok(())
    }

    /// What the policy's agents have for other parts of the run.
    pub fn take_letters(&mut self) -> Vec<Letter> {
        std::mem::take(&mut self.decision.letters)
    }

    /// How many hosts and VMs the decision looked at.
    fn take_considered(&mut self, cluster: &Cluster, mut detect: impl FnMut(HostId)) -> (usize, usize) {
        let (mut hosts, mut vms) = std::mem::take(&mut self.decision.considered_abroad);
        let Some(considered) = self.decision.considered.take() else {
            for host in cluster.overloaded_hosts().map(Host::id) {
                detect(host);
            }
            return (hosts + cluster.hosts.len(), vms + cluster.vm_count());
        };
        for host in considered.iter().filter_map(|host| cluster.hosts.get(host.index())) {
            if host.is_overloaded() {
                detect(host.id);
            }
            hosts += 1;
            vms += host.vms.len();
        }
        (hosts, vms)
    }

    /// Returns the simulated time that the decision takes.
    fn record(&mut self, wall_s: f64, detect: impl FnMut(HostId), cx: &mut Context<'_>) -> f64 {
        let (hosts, vms) = self.take_considered(cx.cluster, detect);
        let delay_s = self.time_taken.delay_s(hosts, vms, wall_s);
        let actions = self.decision.requests.iter().map(|request| &request.action);
        let moved_mib = actions.clone().filter_map(|action| match *action {
            Action::Migrate { vm, .. } => Some(cx.cluster.vm(vm).map_or(0.0, |vm| vm.size.memory_mib)),
            Action::MigrateAbroad { memory_mib, .. } => Some(memory_mib),
            _ => None,
        });
        let status = self.decision.status.take();
        let row = DecisionRecord {
            time_s: cx.now_s(),
            delay_s,
            wall_s,
            hosts: hosts as u64,
            overloaded_hosts: cx.cluster.overloaded_hosts().len() as u64,
            actions: actions.filter(|action| action.reconfigures()).count() as u64,
            migrations: moved_mib.clone().count() as u64,
            moved_mib: moved_mib.fold(0.0, |sum, mib| sum + mib),
            lower_bound_mib: self.decision.lower_bound_mib.take(),
            status: status.as_deref(),
        };
        cx.recorder.record(crate::Record::Decision(row));
        delay_s
    }

    fn schedule_next_review(&self, delay_s: f64, cx: &mut Context<'_>) {
        let Some(period_s) = self.period_s else { return };
        let now_s = cx.now_s();
        // A multiple rather than a running sum, so that reviews do not drift.
        let periods = (now_s / period_s).round() + (delay_s / period_s).ceil().max(1.0);
        cx.agenda.schedule((periods * period_s).max(now_s), Due::Call(Call::Review));
    }

    fn set_timers(&mut self, cx: &mut Context<'_>) -> Result<(), SimError> {
        let now_s = cx.now_s();
        if self.decision.timers.iter().any(|timer| timer.0.is_nan()) {
            return Err(SimError::policy(now_s, "it set a timer to a time that is not a number".into()));
        }
        for (time_s, tag) in self.decision.timers.drain(..) {
            cx.agenda.schedule(time_s.max(now_s), Due::Call(Call::Notice(Notice::Timer(tag))));
        }
        Ok(())
    }
}
