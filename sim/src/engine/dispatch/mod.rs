//! Hands each change, action and due event to the subsystems that it concerns, in the right order.
//!
//! Within one instant that is: the monitor's readings; the workload's events; whatever finishes then; requests whose turn
//! has come; placement of waiting VMs; applications; the caller's other prompts; and last the sharing out of CPU and
//! links, whose rates hold until the next instant.

mod actions;
mod lifecycle;
mod workload;

pub(crate) use workload::MAX_SLOT;

use super::audit::Auditor;
use super::{Prompt, read_ahead};
use crate::cluster::Supposing;
use crate::messages::{Call, Due, Purpose};
use crate::subsystems::admission::{Offers, Traced};
use crate::subsystems::applications::{Applications, Drivers, Services};
use crate::subsystems::compute::Compute;
use crate::subsystems::decisions::Decisions;
use crate::subsystems::maintenance::Maintenance;
use crate::subsystems::migration::Migrations;
use crate::subsystems::pacing::Pacing;
use crate::subsystems::peak_prediction::PeakPredictor;
use crate::subsystems::power::Power;
use crate::subsystems::roster::Roster;
use crate::subsystems::transfers::Transfers;
use crate::world::Context;
use crate::{Basis, HostId, HostState, Notice, SimError, VmId};

#[derive(Clone)]
pub(crate) struct Subsystems {
    pub applications: Applications,
    pub compute: Compute,
    pub decisions: Decisions,
    pub maintenance: Maintenance,
    pub migrations: Migrations,
    pub offers: Offers,
    pub pacing: Option<Pacing>,
    pub peak_predictor: Option<PeakPredictor>,
    pub power: Power,
    pub roster: Roster,
    pub transfers: Transfers,
    pub auditor: Option<Auditor>,
    /// Whether it only holds what the parts of a run report, and so places nothing and hands every request over.
    pub is_mirror: bool,
}

/// An engine at work. It has no state of its own.
pub(crate) struct Dispatcher<'a> {
    pub cx: Context<'a>,
    pub on: &'a mut Subsystems,
    pub drivers: &'a mut Drivers,
}

impl Dispatcher<'_> {
    /// Does everything that is due before a time and sets the clock to it, unless a prompt comes first.
    #[inline]
    pub fn run_until(&mut self, time_s: f64) -> Result<Option<Prompt>, SimError> {
        while self.cx.now_s() < time_s {
            if let Some(prompt) = self.close_instant()? {
                return Ok(Some(prompt));
            }
            let reading_s = self.cx.cluster.next_reading_s();
            self.move_clock(self.cx.agenda.next_time_s().min(time_s).min(reading_s))?;
            if self.cx.now_s() == reading_s {
                self.cx.cluster.read_monitor();
            }
        }
        Ok(None)
    }

    /// Does all that is due now, up to the next prompt.
    pub fn close_instant(&mut self) -> Result<Option<Prompt>, SimError> {
        let now_s = self.cx.now_s();
        loop {
            if self.on.offers.is_open() {
                if let Some(vm) = self.on.offers.next(self.cx.cluster) {
                    return Ok(Some(Prompt::Place(vm)));
                }
            } else if let Some(due) = self.cx.agenda.pop_due(now_s) {
                self.handle(due).map_err(|problem| SimError::Workload { time_s: now_s, problem })?;
            } else if self.cx.requests.has_ready() {
                self.begin_next_request();
            } else if !self.cx.cluster.rules.touched.is_empty() {
                self.cx.cluster.review_rules();
            } else if Offers::are_due(self.cx.cluster) && !self.on.is_mirror {
                self.open_offers();
            } else if let Some(vm) = self.cx.cluster.lists.relocated.pop_front() {
                self.on.transfers.follow(vm, &mut self.cx);
                self.on.applications.notice_change_of(vm, self.cx.cluster);
            } else if self.on.applications.is_busy(self.cx.inbox) {
                self.with_applications(|applications, services| applications.step(services))?;
            } else if let Some(call) = self.cx.inbox.calls.pop_front() {
                if let Some(prompt) = self.prompt_for(call)? {
                    return Ok(Some(prompt));
                }
            } else {
                self.share_out()?;
                if self.cx.agenda.next_time_s() > now_s {
                    self.on.decisions.end_instant();
                    return Ok(None);
                }
            }
        }
    }

    pub fn with_applications<T>(&mut self, work: impl FnOnce(&mut Applications, Services<'_, '_>) -> T) -> T {
        let Subsystems { applications, compute, transfers, .. } = &mut *self.on;
        work(applications, Services { cx: &mut self.cx, compute, transfers, drivers: self.drivers })
    }

    /// An error is what is wrong with a change of the workload that was held back.
    fn handle(&mut self, due: Due) -> Result<(), String> {
        let Self { cx, on, .. } = self;
        cx.accounting.count_events(1);
        match due {
            Due::Transfer(transfer) => match cx.network.advance(transfer, cx.agenda) {
                Some(Purpose::Migration(migration)) => {
                    if let Some(host) = on.migrations.end_round(migration, cx) {
                        on.power.meters.note_arrival(host, cx.now_s());
                    }
                }
                Some(Purpose::Request(request)) => on.transfers.deliver(request, cx),
                None => {}
            },
            Due::Task(task) => Compute::finish_task(task, cx),
            Due::MigrationTimeout(migration) => on.migrations.time_out(migration, cx),
            Due::PostCopy(migration) => {
                if let Some(host) = on.migrations.switch_to_post_copy(migration, cx) {
                    on.power.meters.note_arrival(host, cx.now_s());
                }
            }
            Due::MigrationTurns => on.migrations.give_turns(cx),
            Due::Window(window) => self.end_window_timer(window),
            Due::HostTransition(host) => {
                on.power.end_transition(host, cx);
                if cx.cluster.host(host).state == HostState::On {
                    on.migrations.begin_those_to(host, cx);
                }
            }
            Due::IdleTimeout(host) => on.power.end_idle_timer(host, cx),
            Due::Decided(request) => cx.requests.release(request),
            Due::Signal(signal) => cx.inbox.signals.push_back(signal),
            Due::MemoryCheck(station) => on.applications.end_memory_timer(station, cx.inbox),
            Due::Call(call) => cx.inbox.calls.push_back(call),
            Due::PeakReading => {
                if let Some(predictor) = &mut on.peak_predictor {
                    predictor.read_all(cx);
                }
            }
            Due::Lane(lane) => return self.end_lane_timer(lane),
        }
        Ok(())
    }

    fn end_window_timer(&mut self, window: usize) {
        let aftermath = self.on.maintenance.end_timer(window, &mut self.cx);
        for host in aftermath.may_lack_memory {
            if self.cx.cluster.admission.memory == Basis::Request {
                self.shed_memory(host);
            }
        }
        for host in aftermath.to_wake {
            if self.cx.cluster.rules_allow(Supposing::Switching(host, true)) {
                self.on.power.wake(host, &mut self.cx);
            }
        }
    }

    #[inline(never)]
    fn open_offers(&mut self) {
        let mut arrivals = std::mem::take(&mut self.cx.cluster.lists.unoffered);
        // These go first, or the caller could give their room away.
        arrivals.retain(|&vm| !self.start_where_the_trace_says(vm));
        self.on.offers.open(arrivals, self.cx.cluster);
    }

    fn start_where_the_trace_says(&mut self, vm: VmId) -> bool {
        match self.on.offers.traced_host(vm, self.cx.cluster) {
            Traced::On(host) => {
                self.put_on_host(vm, host);
                return true;
            }
            Traced::Impossible => self.cx.accounting.count_redirection(),
            Traced::Nowhere => {}
        }
        false
    }

    /// Takes the answer to an offer.
    pub fn place(&mut self, vm: VmId, choice: Option<HostId>) {
        self.cx.cluster.mark_seen();
        match choice.map(|host| self.start_vm(vm, host)) {
            Some(Ok(())) => return,
            Some(Err(refusal)) => {
                self.cx.accounting.count_refusal(refusal);
                self.cx.inbox.notify(Notice::PlacementRefused(vm, refusal));
            }
            None => {}
        }
        self.cx.cluster.enqueue(vm);
    }

    #[inline(never)]
    fn prompt_for(&mut self, call: Call) -> Result<Option<Prompt>, SimError> {
        self.on.decisions.count_call(self.cx.cluster)?;
        self.cx.cluster.refresh();
        let prompt = match call {
            Call::Start => Prompt::Start,
            Call::Review => Prompt::Review,
            Call::Notice(notice) => Prompt::Notice(notice),
            Call::Letter(content) => Prompt::Letter(content),
            Call::PowerOffIfIdle(host) => {
                self.on.power.switch_off_if_idle(host, &mut self.cx);
                return Ok(None);
            }
        };
        self.on.decisions.open();
        Ok(Some(prompt))
    }

    pub fn commit_decision(&mut self, is_review: bool) -> Result<(), SimError> {
        let Subsystems { decisions, power, .. } = &mut *self.on;
        let now_s = self.cx.now_s();
        decisions.commit(is_review, |host| power.meters.note_detection(host, now_s), &mut self.cx)
    }

    #[inline]
    fn share_out(&mut self) -> Result<(), SimError> {
        let Self { cx, on, .. } = self;
        let has_network_changed = !cx.network.is_shared();
        if has_network_changed {
            cx.network.reshare(cx.cluster.now_s, cx.agenda, |purpose, bytes_s| {
                if let Purpose::Migration(migration) = purpose {
                    on.migrations.set_rate(migration, bytes_s, cx.cluster);
                }
            });
        }
        let is_audited = on.auditor.is_some();
        while let Some(host) = cx.cluster.lists.unshared.pop() {
            if is_audited {
                // Before sharing, which sums afresh and would hide a slip.
                Auditor::check_sums(host, cx.cluster)?;
            } else if cx.cluster.outgrows_the_cache() {
                read_ahead::for_sharing(cx.cluster, &on.power.meters);
            }
            let share = on.compute.share(host, cx.cluster, cx.agenda);
            if share.is_afresh {
                on.power.watch_idleness(host, cx);
                if cx.cluster.host(host).is_closed() {
                    on.maintenance.note_change_of(host, cx.cluster);
                }
            }
            on.power.meters.set(host, share.served_mhz, cx);
            if let Some(pacing) = &mut on.pacing {
                pacing.follow_host(host, &on.roster, cx);
            }
            if is_audited {
                Auditor::check_shares(host, cx.cluster, &on.power.meters)?;
            }
        }
        if is_audited && has_network_changed {
            Auditor::check_small_network(cx)?;
        }
        if on.compute.reports_paces() {
            on.applications.follow_paces(&mut on.compute, cx);
        }
        Ok(())
    }

    #[inline]
    fn move_clock(&mut self, to_s: f64) -> Result<(), SimError> {
        let Self { cx, on, .. } = self;
        cx.accounting.read_rates(cx.cluster, on.migrations.count());
        if let Some(auditor) = &mut on.auditor {
            auditor.check_interval(to_s - cx.now_s(), cx, &on.power.meters, &on.migrations)?;
        }
        cx.accounting.pass_time(cx.cluster, to_s, cx.recorder);
        cx.cluster.move_clock(to_s, cx.accounting.rates().cpu_served_mhz);
        Ok(())
    }
}
