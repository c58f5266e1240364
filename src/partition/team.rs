//! The workers of a batch. The first takes each run from the batch runner, and leads the others through it.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{Scope, ScopedJoinHandle};

use restow_sim::partition::Mirror;
use restow_sim::{Change, Simulation};
use timely::CommunicationConfig;

use super::centre::Centre;
use super::clock::Clock;
use super::division::Division;
use super::merge::{Decisions, PartResult, merge};
use super::messages::{Directions, Job, Message, Reply};
use super::part::simulate_part;
use super::rendezvous::{self, Seat};
use crate::batch::{OnProgress, Options, Prepared, Run, Scenario, describe_panic};
use crate::error::{Error, Result};
use crate::results::{Folder, Totals};

/// A run's figures, and the sizes of its files.
type Outcome = Result<(Totals, BTreeMap<String, u64>)>;

/// How far a run is, and at last how it went.
enum Update {
    Progress(f64),
    Ended(Box<Outcome>),
}

/// Has the team do runs.
pub(crate) struct Leader(Sender<(Job, Sender<Update>)>);

impl Leader {
    pub fn simulate(&self, run: &Run<'_>, progress: OnProgress<'_>) -> Outcome {
        let job = Job { id: run.id.clone(), scenario: run.scenario, policy: run.policy.name.clone(), seed: run.seed };
        let (sender, updates) = channel();
        // If the workers have gone, there are no updates either.
        self.0.send((job, sender)).ok();
        for update in updates {
            match update {
                // The first worker sees a cancellation for itself, and ends the run.
                Update::Progress(share) => drop(progress(share)),
                Update::Ended(outcome) => return *outcome,
            }
        }
        Err(Error::Run("the workers have ended".into()))
    }
}

struct Member<'a> {
    batch: &'a Prepared<'a>,
    folder: &'a Folder,
    options: &'a Options,
    clock: Clock,
}

/// Runs the workers of this process: all, or with a seat one. If the first is among them, returns what `lead` does.
pub(crate) fn with_team<T: Send>(
    batch: &Prepared<'_>,
    folder: &Folder,
    options: &Options,
    seat: Option<&Seat>,
    lead: impl FnOnce(&Leader) -> T + Send,
) -> Result<Option<T>> {
    let connections = match seat {
        Some(seat) => rendezvous::connect(seat, folder, &batch.manifest)?,
        None => CommunicationConfig::Process(batch.experiment.partitions()).try_build().map_err(Error::Run)?,
    };
    let (clocks, guards) = Clock::start(connections, seat.map_or(0, |seat| seat.index))?;
    let (jobs, queue) = channel();
    let queue = seat.is_none_or(|seat| seat.index == 0).then_some(queue);
    let leader = queue.is_some().then_some(Leader(jobs));
    // Were one thread missing, the other workers would wait for it for ever.
    let has_all_threads = &OnceLock::new();
    let outcome = std::thread::scope(|scope| {
        let mut members = clocks.into_iter().map(|clock| Member { batch, folder, options, clock });
        let first = members.next();
        let started = members.try_for_each(|member| spawn(scope, has_all_threads, || member.serve(None)).map(drop));
        let leading =
            started.and_then(|()| leader.map(|it| spawn(scope, has_all_threads, move || lead(&it))).transpose());
        has_all_threads.get_or_init(|| leading.is_ok());
        let leading = leading?;
        // On this thread, whose heap has the room that reading the inputs left.
        if let Some(member) = first {
            member.serve(queue);
        }
        Ok(leading.and_then(|leading| leading.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))))
    });
    drop(guards);
    outcome
}

fn spawn<'s, T: Send + 's>(
    scope: &'s Scope<'s, '_>,
    may_start: &'s OnceLock<bool>,
    work: impl FnOnce() -> T + Send + 's,
) -> Result<ScopedJoinHandle<'s, Option<T>>> {
    let started = std::thread::Builder::new().stack_size(16 << 20).spawn_scoped(scope, || may_start.wait().then(work));
    started.map_err(|error| Error::Run(format!("cannot start a worker's thread: {error}")))
}

fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| Err(Error::Run(describe_panic(&*panic))))
}

impl Member<'_> {
    fn serve(mut self, queue: Option<Receiver<(Job, Sender<Update>)>>) {
        loop {
            let (job, reply) = queue.as_ref().and_then(|queue| queue.recv().ok()).unzip();
            let listeners = 0..if queue.is_some() { self.batch.experiment.partitions() } else { 0 };
            let Some(Message::Job(Some(job))) =
                self.clock.exchange(listeners.map(|to| (to, Message::Job(job.clone())))).pop()
            else {
                break;
            };
            let scenario = &self.batch.scenarios[job.scenario];
            let policy = scenario
                .point
                .policies
                .iter()
                .find(|policy| policy.name == job.policy)
                .expect("all workers have one experiment");
            let run = Run { id: job.id, scenario: job.scenario, policy, seed: job.seed };
            match reply {
                Some(reply) => {
                    let mut told = 0.0;
                    let cancellation = &self.options.cancellation;
                    let outcome = self.lead(scenario, &run, &mut |share| {
                        if share >= told + 0.01 {
                            told = share;
                            reply.send(Update::Progress(share)).ok();
                        }
                        cancellation.check()
                    });
                    reply.send(Update::Ended(Box::new(outcome))).ok();
                }
                None => self.take_part(scenario, &run, &mut |_| Vec::new(), &mut |_| Ok(())),
            }
        }
    }

    /// `answer` gives each part's instructions for all their replies, and on any worker but the first gets and gives none.
    fn take_part(
        &mut self,
        scenario: &Scenario<'_>,
        run: &Run<'_>,
        answer: &mut dyn FnMut(Vec<Reply>) -> Vec<Directions>,
        progress: OnProgress<'_>,
    ) {
        let index = self.clock.index;
        let mut is_over = false;
        let mut turn = |reply: Reply| {
            if is_over {
                return Directions::Stop;
            }
            let replies = self.clock.exchange([(0, Message::Reply(reply))]).into_iter();
            let instructions = answer(
                replies.filter_map(|it| if let Message::Reply(reply) = it { Some(reply) } else { None }).collect(),
            );
            let own = self.clock.exchange(instructions.into_iter().map(Message::Directions).enumerate()).pop();
            let own = if let Some(Message::Directions(instructions)) = own { instructions } else { Directions::Stop };
            is_over = matches!(own, Directions::Stop);
            own
        };
        if let Err(failure) =
            guarded(|| simulate_part(scenario, run, (self.folder, self.options.audit), index, &mut turn, progress))
        {
            turn(Reply::Failed(format!("in part {index}, {failure}")));
        }
    }

    fn lead(&mut self, scenario: &Scenario<'_>, run: &Run<'_>, progress: OnProgress<'_>) -> Outcome {
        let folder = self.folder;
        let peers = self.batch.experiment.partitions();
        let mut settings = scenario.settings(run.policy);
        settings.power_off_after = None;
        settings.timeline_interval = None;
        settings.work = Default::default();
        let setup = scenario.setup(run.policy, run.seed, &settings);
        let mut decisions = Decisions::default();
        let mut tally = Tally::default();
        let division = Division::of(scenario, run.policy);
        let build = || division.is_central().then(|| run.policy.build(&setup, false)).transpose();
        let mut policy = tally.unless_failed(guarded(build)).flatten();
        let mirror = policy.as_mut().and_then(|policy| {
            tally.unless_failed(
                Simulation::new(&scenario.hosts, &settings, &mut **policy, &mut decisions).map_err(Error::from),
            )
        });
        let is_alarm = |change: &Change| {
            !matches!(change, Change::HostSpeed { .. } | Change::LinkSpeed { .. } | Change::DiskSpeed { .. })
        };
        let mut centre = division.needs_meetings(scenario).then(|| {
            let alarms_s =
                scenario.platform_events(run.seed).into_iter().filter(|it| is_alarm(&it.change)).map(|it| it.time_s);
            Centre::new(
                scenario.cut(),
                mirror.map(Mirror::new),
                (scenario.point.spec.partitions.step.0, scenario.duration_s),
                alarms_s.collect(),
            )
        });
        self.take_part(
            scenario,
            run,
            &mut |replies| tally.answer(replies, centre.as_mut()).unwrap_or_else(|| vec![Directions::Stop; peers]),
            progress,
        );
        let of_centre = centre.map(Centre::close).unwrap_or_default();
        tally.failure.map_or(Ok(()), Err)?;
        let (figures, staged) = merge(tally.results, (&of_centre, &decisions), folder, &run.id)?;
        tally.sizes.extend(staged.publish()?);
        Ok((figures, tally.sizes))
    }
}

/// What the parts have handed in.
#[derive(Default)]
struct Tally {
    results: Vec<PartResult>,
    sizes: BTreeMap<String, u64>,
    failure: Option<Error>,
}

impl Tally {
    fn unless_failed<T>(&mut self, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|failure| _ = self.failure.get_or_insert(failure)).ok()
    }

    /// None if the run is over.
    fn answer(&mut self, replies: Vec<Reply>, centre: Option<&mut Centre<'_>>) -> Option<Vec<Directions>> {
        let count = replies.len();
        let mut states = Vec::new();
        for reply in replies {
            match reply {
                Reply::State(report, news) => states.push((report, news)),
                Reply::Finished(result) => self.results.push(*result),
                Reply::Published(sizes) => self.sizes.extend(sizes),
                Reply::Failed(cause) => _ = self.failure.get_or_insert(Error::Run(cause)),
            }
        }
        match (self.failure.is_some() || !self.sizes.is_empty(), states.is_empty()) {
            (true, _) => None,
            (false, true) => Some(vec![Directions::Publish; count]),
            (false, false) => centre.and_then(|centre| self.unless_failed(guarded(|| centre.meet(states)))),
        }
    }
}
