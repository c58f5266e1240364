//! The engine: a run as a value, which its caller drives.

mod audit;
mod backlog;
mod dispatch;
mod read_ahead;

use std::sync::Arc;

use crate::messages::{Call, Due};
use crate::subsystems::admission::Offers;
use crate::subsystems::applications::{Applications, Drivers};
use crate::subsystems::compute::Compute;
use crate::subsystems::decisions::Decisions;
use crate::subsystems::maintenance::Maintenance;
use crate::subsystems::migration::Migrations;
use crate::subsystems::pacing::Pacing;
use crate::subsystems::peak_prediction::PeakPredictor;
use crate::subsystems::power::Power;
use crate::subsystems::roster::Roster;
use crate::subsystems::transfers::{Storage, Transfers};
use crate::world::World;
use crate::{
    Cluster, Consumption, Decision, Event, HostId, HostRecord, HostSpec, Notice, Policy, Progress, Recorder,
    SettingError, Settings, SimError, Summary, VmId,
};
use audit::Auditor;
use backlog::Backlog;
pub(crate) use dispatch::{Dispatcher, MAX_SLOT, Subsystems};

/// A moment at which an [`Engine`] needs a decision. Each matches a method of [`Policy`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Prompt {
    /// It is time 0, and the first VMs have been placed.
    Start,
    /// This VM needs a host. Unless the caller [chooses](Engine::place), it gets the first that fits.
    Place(VmId),
    /// The period has passed.
    Review,
    /// Something has happened that the caller may be waiting for.
    Notice(Notice),
    #[doc(hidden)]
    Letter(Box<[u8]>),
}

/// One run, which goes on only when its caller [advances](Self::advance) it.
///
/// It owns all of its state, so it can be sent to another thread, and a clone goes on by itself with the same result.
///
/// ```
/// use restow_sim::{Change, Engine, Event, HostId, HostSpec, Prompt, Settings, VmSpec};
///
/// let hosts = [HostSpec::new("a", 2, 4096.0), HostSpec::new("b", 4, 4096.0)];
/// let mut engine = Engine::new(&hosts, &Settings::default(), None)?;
/// engine.add_events([
///     Event::new(0.0, Change::arrive(0, VmSpec::new("web", 4.0, 1024.0))),
///     Event::new(10.0, Change::Cpu { slot: 0, cores: 3.0 }),
/// ]);
/// assert!(matches!(engine.advance(60.0, &mut ())?, Some(Prompt::Place(_))));
///
/// // What would each host serve?
/// for (host, core_s) in [(0, 100.0), (1, 150.0)] {
///     let mut trial = engine.clone();
///     trial.place(Some(HostId::new(host)))?;
///     assert_eq!(trial.finish(60.0, &mut ())?.cpu_served_core_s, core_s);
/// }
/// # Ok::<(), restow_sim::SimError>(())
/// ```
#[derive(Clone)]
pub struct Engine {
    world: World,
    subsystems: Subsystems,
    backlog: Backlog,
    /// What the caller was asked last, until it advances the engine.
    prompt: Option<Prompt>,
    /// Its answer, if that was an offer.
    choice: Option<Option<HostId>>,
}

/// What a run uses that can be neither copied nor sent.
pub(crate) struct Outside<'a> {
    pub recorder: &'a mut dyn Recorder,
    pub drivers: Drivers,
}

impl<'a> Outside<'a> {
    fn of(recorder: &'a mut dyn Recorder) -> Self {
        Self { recorder, drivers: Drivers::default() }
    }
}

impl Engine {
    /// A run at time 0, with no VMs yet but those of its applications. It prompts for a review at each multiple of the
    /// period, if there is one.
    ///
    /// Tasks that are driven by [programs](Settings::programs) need a [`Simulation`](crate::Simulation).
    pub fn new(hosts: &[HostSpec], settings: &Settings, period_s: Option<f64>) -> Result<Self, SimError> {
        let engine = Self::in_world(World::new(hosts, settings)?, hosts, settings, period_s)?;
        if engine.subsystems.applications.has_programs() {
            return Err(SettingError::new("work", "has `program` steps, and a running program cannot be cloned").into());
        }
        Ok(engine)
    }

    /// `all_hosts` are those of the whole run, of which the world may have a part.
    pub(crate) fn in_world(
        mut world: World,
        all_hosts: &[HostSpec],
        settings: &Settings,
        period_s: Option<f64>,
    ) -> Result<Self, SimError> {
        if let Some(period_s) = period_s {
            SettingError::period("period", period_s)?;
            world.agenda.schedule(period_s, Due::Call(Call::Review));
        }
        world.inbox.calls.push_back(Call::Start);
        let mut subsystems = Subsystems {
            applications: Applications::new(settings.program(all_hosts)?, settings, &world.cluster, &world.scope),
            compute: Compute::default(),
            decisions: Decisions::new(period_s, settings.decision_time),
            maintenance: Maintenance::new(settings, &mut world.context(&mut ())),
            migrations: Migrations::new(settings),
            offers: Offers::default(),
            pacing: (settings.progress == Progress::Work).then(Pacing::default),
            peak_predictor: PeakPredictor::new(&settings.admission, &mut world.context(&mut ())),
            power: Power::new(world.cluster.hosts.len(), settings),
            roster: Roster::default(),
            transfers: Transfers::new(Storage::new(&settings.disks, &world.cluster, &mut world.network)?),
            auditor: settings.audit.then(Auditor::default),
            is_mirror: false,
        };
        for spec in subsystems.applications.own_vms() {
            subsystems.roster.add(spec, None, &mut world.cluster);
        }
        subsystems.applications.start(settings.seed, &mut world.context(&mut ()));
        if !world.scope.is_part() {
            world.cluster.show_changes();
        }
        Ok(Self { world, subsystems, backlog: Backlog::default(), prompt: None, choice: None })
    }

    /// Adds to the workload. Events must be in time order, after those added before, and not in the past.
    pub fn add_events(&mut self, events: impl Into<Arc<[Event]>>) {
        self.backlog.push(events.into());
    }

    /// Runs until a decision is needed, and says which. None once the clock is at `until_s`, where the workload's events
    /// have been applied and nothing else has been done.
    ///
    /// What was [placed](Self::place) or [decided](Self::decide) since the last call takes effect first.
    pub fn advance(&mut self, until_s: f64, recorder: &mut dyn Recorder) -> Result<Option<Prompt>, SimError> {
        let outside = &mut Outside::of(recorder);
        self.check_time(until_s)?;
        while let Some(time_s) = self.backlog.next_time_s().filter(|&time_s| time_s <= until_s || time_s.is_nan()) {
            if self.run_until(time_s, outside)? {
                return Ok(self.prompt.clone());
            }
            if let Some((batch, instant)) = self.backlog.take_instant() {
                self.apply(&batch[instant], outside)?;
            }
        }
        if !self.run_until(until_s, outside)? {
            self.world.cluster.show_changes();
        }
        Ok(self.prompt.clone())
    }

    /// The cluster as it is now.
    pub fn cluster(&self) -> &Cluster {
        &self.world.cluster
    }

    /// Answers [`Prompt::Place`]. With no host, or one that does not admit it, the VM waits.
    pub fn place(&mut self, host: Option<HostId>) -> Result<(), SimError> {
        if !matches!(self.prompt, Some(Prompt::Place(_))) {
            return Err(SimError::policy(self.cluster().now_s, "it chose a host while no VM was offered".into()));
        }
        self.choice = Some(host);
        Ok(())
    }

    /// Makes requests, at a prompt or at any other time.
    pub fn decide<T>(&mut self, decide: impl FnOnce(&Cluster, &mut Decision) -> T) -> T {
        decide(&self.world.cluster, self.subsystems.decisions.open())
    }

    /// Lets a policy answer the prompt, if there is one. Later reviews come at that policy's period.
    #[inline]
    pub fn ask(&mut self, policy: &mut dyn Policy) -> Result<(), SimError> {
        let cluster = &self.world.cluster;
        let decisions = &mut self.subsystems.decisions;
        let answered = match &self.prompt {
            None => Ok(()),
            Some(Prompt::Place(vm)) => policy.place(cluster.live(*vm), cluster).map(|host| self.choice = Some(host)),
            Some(Prompt::Start) => policy.start(cluster, decisions.open()),
            Some(Prompt::Review) => {
                policy.review(cluster, decisions.open()).map(|()| decisions.period_s = policy.period_s())
            }
            Some(Prompt::Notice(notice)) => policy.notice(*notice, cluster, decisions.open()),
            Some(Prompt::Letter(content)) => policy.letter(content, cluster, decisions.open()),
        };
        answered.map_err(|cause| SimError::policy(cluster.now_s, cause))
    }

    /// Whether a new VM starts on its [recorded host](crate::Vm::recorded_host), if that has the memory, with no prompt.
    pub fn follow_the_record(&mut self, follows: bool) {
        self.subsystems.offers.follows_the_record = follows;
    }

    /// What the run has used so far.
    pub fn consumed(&self) -> Consumption {
        self.world.accounting.consumed()
    }

    /// Under [`Progress::Work`], how many VMs the workload has ended that still have work to do.
    pub fn overdue_vms(&self) -> u64 {
        self.subsystems.pacing.as_ref().map_or(0, Pacing::overdue)
    }

    /// What a host has served and drawn so far.
    ///
    /// # Panics
    /// If the platform has no such host.
    pub fn host_record(&self, host: HostId) -> HostRecord<'_> {
        self.subsystems.power.meters.record(self.cluster().host(host), self.cluster().now_s)
    }

    /// Leaves everything before now out of the [`Summary`], with the migrations that have started. The records and the
    /// digest still cover the whole run.
    pub fn end_warm_up(&mut self) {
        let World { cluster, network, accounting, .. } = &mut self.world;
        let Subsystems { applications, power, roster, transfers, .. } = &mut self.subsystems;
        accounting.end_warm_up(cluster.now_s, transfers.uncounted_gib(network, cluster.now_s), |early| {
            for host in &cluster.hosts {
                early.add_host(power.meters.record(host, cluster.now_s), &mut ());
            }
            roster.record_all(cluster, early, &mut ());
        });
        applications.end_warm_up();
        cluster.take_packing();
    }

    /// Runs until `end_s` with no more decisions, records what is still open, and returns the totals.
    pub fn finish(mut self, end_s: f64, recorder: &mut dyn Recorder) -> Result<Summary, SimError> {
        while self.advance(end_s, recorder)?.is_some() {}
        self.close(&mut Outside::of(recorder))
    }

    #[inline]
    pub(crate) fn dispatcher<'a>(&'a mut self, outside: &'a mut Outside<'_>) -> Dispatcher<'a> {
        Dispatcher { cx: self.world.context(outside.recorder), on: &mut self.subsystems, drivers: &mut outside.drivers }
    }

    pub(crate) fn cluster_mut(&mut self) -> &mut Cluster {
        &mut self.world.cluster
    }

    pub(crate) fn next_due_s(&self) -> f64 {
        self.world.agenda.next_time_s()
    }

    /// Applies the first events, as long as their time is now. Returns how many those were.
    #[inline]
    pub(crate) fn apply(&mut self, events: &[Event], outside: &mut Outside<'_>) -> Result<usize, SimError> {
        let mut dispatcher = self.dispatcher(outside);
        let now_s = dispatcher.cx.now_s();
        let is_paced = dispatcher.on.pacing.is_some();
        let reads_ahead = dispatcher.cx.cluster.outgrows_the_cache() && !is_paced;
        let mut rest = events;
        while let [event, later @ ..] = rest
            && event.time_s == now_s
        {
            if reads_ahead {
                read_ahead::for_events(rest, dispatcher.cx.cluster, dispatcher.on);
            }
            let applied =
                if is_paced { dispatcher.apply_at_its_pace(&event.change) } else { dispatcher.apply(&event.change) };
            applied.map_err(|problem| SimError::Workload { time_s: now_s, problem })?;
            rest = later;
        }
        let applied = events.len() - rest.len();
        dispatcher.cx.accounting.count_events(applied as u64);
        Ok(applied)
    }

    /// Leaves the backlog aside. Returns whether it has stopped at a prompt.
    #[inline]
    pub(crate) fn run_until(&mut self, time_s: f64, outside: &mut Outside<'_>) -> Result<bool, SimError> {
        self.check_time(time_s)?;
        self.take_answers(outside)?;
        self.prompt = self.dispatcher(outside).run_until(time_s)?;
        Ok(self.prompt.is_some())
    }

    /// Does all that is due now. Returns whether it has stopped at a prompt.
    pub(crate) fn settle(&mut self, outside: &mut Outside<'_>) -> Result<bool, SimError> {
        self.take_answers(outside)?;
        self.prompt = self.dispatcher(outside).close_instant()?;
        Ok(self.prompt.is_some())
    }

    /// Ends the run where the clock is.
    pub(crate) fn close(mut self, outside: &mut Outside<'_>) -> Result<Summary, SimError> {
        let mut dispatcher = self.dispatcher(outside);
        let tally = dispatcher.with_applications(|applications, services| applications.close(services))?;
        let Dispatcher { cx, on, .. } = &mut dispatcher;
        let end_s = cx.now_s();
        on.maintenance.close(cx);
        on.migrations.close(cx);
        on.transfers.close(cx);
        let busiest_link_load = cx.network.close(end_s, cx.agenda, cx.recorder);
        on.power.meters.close(cx);
        on.roster.record_all(cx.cluster, cx.accounting, cx.recorder);
        if let Some(auditor) = &on.auditor {
            auditor.check_totals(cx)?;
        }
        let mut summary = self.world.accounting.close(end_s, outside.recorder);
        summary.busiest_link_load = busiest_link_load;
        summary.vms_overdue = self.subsystems.pacing.as_ref().map(Pacing::overdue);
        self.world.cluster.take_packing().fill_in(&mut summary, self.world.cluster.resource_names());
        summary.peak_exceeded = summary.peak_exceeded.filter(|_| self.subsystems.peak_predictor.is_some());
        summary.vms = self.subsystems.roster.arrivals();
        if self.world.scope.is_part() {
            summary.tally = tally;
        } else if let Some(tally) = tally {
            summary.work = tally.summary();
        }
        Ok(summary)
    }

    #[inline]
    fn check_time(&self, time_s: f64) -> Result<(), SimError> {
        let now_s = self.cluster().now_s;
        if time_s >= now_s && time_s.is_finite() {
            return Ok(());
        }
        Err(SimError::Workload { time_s: now_s, problem: format!("time cannot move to {time_s} s") })
    }

    #[inline]
    fn take_answers(&mut self, outside: &mut Outside<'_>) -> Result<(), SimError> {
        if self.prompt.is_none() && !self.subsystems.decisions.is_open() {
            return Ok(());
        }
        let prompt = self.prompt.take();
        if let Some(Prompt::Place(vm)) = prompt {
            let choice = self.choice.take().unwrap_or_else(|| self.cluster().first_fit(self.cluster().live(vm)));
            self.dispatcher(outside).place(vm, choice);
        }
        self.dispatcher(outside).commit_decision(matches!(prompt, Some(Prompt::Review)))
    }
}
