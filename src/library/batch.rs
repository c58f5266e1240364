//! Takes an experiment from its inputs to a results folder.

use std::path::PathBuf;

use restow_analysis::Results;
use restow_analysis::text::{counted, grouped};

use super::remarks::{Update, tell_of_inputs, tell_of_runs};
use crate::batch::{Cancellation, Next, Options, Prepared, Room, Run, Runner, Simulate, next_seeds, simulate};
use crate::error::{Error, Result};
use crate::experiment::Experiment;
use crate::partition::{Leader, Seat, with_team};
use crate::results::{Folder, Receipt};

/// All runs of an experiment, and how to do them.
///
/// Runs that the folder already has are not done again, so a batch that was cancelled or killed goes on where it was.
///
/// ```
/// use restow::{Batch, Cancellation, Error, ExperimentBuilder, Update};
///
/// let experiment = ExperimentBuilder::from_file("demo")?.set("duration", "10m").set("seeds", 1).build()?;
/// # let scratch = tempfile::tempdir().unwrap();
/// # let folder = scratch.path();
/// let stop = Cancellation::default();
/// let halfway = |update: Update<'_>| {
///     if matches!(update, Update::Progress(progress) if progress.done > 2.0) {
///         stop.cancel();
///     }
/// };
/// let cancelled = Batch::of(&experiment).out(folder).jobs(1).cancel_with(&stop).on_update(halfway).run();
/// assert!(matches!(cancelled, Err(Error::Cancelled)));
///
/// let finished = Batch::of(&experiment).out(folder).run()?;
/// assert_eq!((finished.runs, finished.reused), (4, 2));
/// # Ok::<(), Error>(())
/// ```
#[must_use]
pub struct Batch<'a> {
    experiment: &'a Experiment,
    out: Option<PathBuf>,
    options: Options,
    shard: Option<Shard>,
    observer: Box<dyn Fn(Update<'_>) + Send + Sync + 'a>,
}

/// Every `count`th run, starting with this one. Shard 0 is shard `count`, so that counting from either covers the batch.
#[derive(Clone, Copy)]
pub(crate) struct Shard {
    pub number: usize,
    pub count: usize,
}

/// A batch that has come to its end.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finished {
    /// Where its results are.
    pub folder: PathBuf,
    /// Its runs, with those that failed.
    pub runs: usize,
    /// Those that the folder already had.
    pub reused: usize,
    /// A run that fails stops no other, and is no error of the batch.
    pub failures: Vec<FailedRun>,
    /// As in "30 runs (3 policies, 10 seeds)".
    pub(crate) size: String,
}

/// A run that has no figures.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FailedRun {
    /// Its policy, seed and swept values, in words.
    pub run: String,
    /// Why.
    pub cause: String,
}

impl Finished {
    /// Opens its results.
    pub fn results(&self) -> Result<Results> {
        Ok(Results::open(&self.folder)?)
    }

    /// An error that lists the runs that failed, if any did.
    pub fn check(&self) -> Result {
        if self.failures.is_empty() {
            return Ok(());
        }
        let shown: String = self.failures.iter().take(10).map(|it| format!("\n  {}: {}", it.run, it.cause)).collect();
        let failed = counted(self.failures.len(), "run");
        Err(Error::Run(format!("{failed} failed; the `error` column of runs.parquet has each cause{shown}")))
    }
}

impl<'a> Batch<'a> {
    /// On every core, within the memory that is free, into a folder under `results/`.
    pub fn of(experiment: &'a Experiment) -> Self {
        Self { experiment, out: None, options: Options::default(), shard: None, observer: Box::new(|_| {}) }
    }

    /// The results folder. It must be new, empty, or of the same experiment.
    pub fn out(mut self, folder: impl Into<PathBuf>) -> Self {
        self.out = Some(folder.into());
        self
    }

    /// The most runs to do at once.
    pub fn jobs(mut self, jobs: usize) -> Self {
        self.options.jobs = Some(jobs);
        self
    }

    /// The memory that those runs may take together.
    pub fn memory_mib(mut self, mib: u64) -> Self {
        self.options.memory_mib = Some(mib);
        self
    }

    /// Whether to re-derive the simulator's invariants throughout each run.
    pub fn audit(mut self, audit: bool) -> Self {
        self.options.audit = audit;
        self
    }

    /// Whether the runs of the first seed record each host over time, for the service's page to play back.
    pub fn playback(mut self, records: bool) -> Self {
        self.options.playback_seed = records.then(|| self.experiment.seeds[0]);
        self
    }

    /// Ends with [`Error::Cancelled`] soon after this is cancelled.
    pub fn cancel_with(mut self, cancellation: &Cancellation) -> Self {
        self.options.cancellation = cancellation.clone();
        self
    }

    /// Is told of progress, notes and warnings, from any thread.
    pub fn on_update(mut self, observer: impl Fn(Update<'_>) + Send + Sync + 'a) -> Self {
        self.observer = Box::new(observer);
        self
    }

    /// Reads the inputs, and does the runs that the folder lacks.
    pub fn run(&self) -> Result<Finished> {
        self.run_at(None)?.ok_or_else(|| Error::Run("the first worker has not started".to_owned()))
    }

    pub(crate) fn only(mut self, shard: Shard) -> Self {
        self.shard = Some(shard);
        self
    }

    /// With a seat, as one of several processes that share each run. Only the first of those has anything to return.
    pub(crate) fn run_at(&self, seat: Option<&Seat>) -> Result<Option<Finished>> {
        // Before the trace is read, which can take long.
        self.out.as_deref().map_or(Ok(()), Folder::check_usable)?;
        let mut batch = self.prepare(seat)?;
        self.options.cancellation.check()?;
        let resolved = batch.resolve(self.experiment);
        let path = Folder::choose(self.out.as_deref(), &self.experiment.name, &batch.manifest, &resolved)?;
        let folder = Folder::claim(&path, &mut batch.manifest, &resolved)?;

        let outcome = if self.experiment.partitions() > 1 || seat.is_some() {
            let lead = |leader: &Leader| self.complete(&batch, &folder, &|run, told| leader.simulate(run, told));
            let Some(outcome) = with_team(&batch, &folder, &self.options, seat, lead)? else { return Ok(None) };
            outcome
        } else {
            self.complete(&batch, &folder, &|run, progress| {
                simulate(&batch.scenarios[run.scenario], run, &folder, &self.options, progress)
            })
        };
        let merged = folder.merge();
        match outcome.and_then(|finished| merged.map(|_| finished)) {
            Ok(finished) => Ok(Some(finished)),
            Err(Error::Cancelled) => Err(Error::Cancelled),
            Err(error) => {
                Err(Error::Run(format!("{error}\nFinished runs are kept; the same command goes on from them.")))
            }
        }
    }

    fn prepare(&self, seat: Option<&Seat>) -> Result<Prepared<'a>> {
        let room = Room::new(self.options.memory_mib, seat.map_or(1, |seat| seat.machines.len()));
        room.admit_hosts(self.experiment)?;
        let batch = Prepared::of(self.experiment, self.out.as_deref())?;
        for scenario in &batch.scenarios {
            room.admit(scenario)?;
        }
        if seat.is_none_or(|seat| seat.index == 0) {
            tell_of_inputs(&batch, &self.observer);
        }
        Ok(batch)
    }

    fn complete(&self, batch: &Prepared<'_>, folder: &Folder, simulate: Simulate<'_>) -> Result<Finished> {
        let tell = &self.observer;
        let tell_progress = |progress| tell(Update::Progress(progress));
        let runner = Runner::new(batch, folder, &self.options, simulate, &tell_progress);
        let mut seeds = Vec::new();
        let mut runs: Vec<Run<'_>> = Vec::new();
        let mut receipts = Vec::new();
        let mut next_seeds = self.experiment.seeds.clone();
        while !next_seeds.is_empty() {
            let added = self.own_share(batch.runs(&next_seeds));
            seeds.extend(next_seeds);
            tell(Update::Starting { folder: &folder.path, size: &batch.size(seeds.len()) });
            receipts.extend(runner.complete(&added)?);
            runs.extend(added);
            next_seeds = self.more_seeds(batch, &seeds, &receipts);
        }
        let reused = runner.reused();
        if reused > 0 {
            let all = counted(runs.len(), "run");
            tell(Update::Note(&format!("the folder already had {} of the {all}", grouped(reused as f64, 0))));
        }
        tell_of_runs(batch, &receipts, tell);
        let failure =
            |(run, receipt): (_, Receipt)| Some(FailedRun { cause: receipt.error?, run: batch.describe(run) });
        Ok(Finished {
            folder: folder.path.clone(),
            runs: runs.len(),
            reused,
            failures: runs.iter().zip(receipts).filter_map(failure).collect(),
            size: batch.size(seeds.len()),
        })
    }

    fn own_share<'e>(&self, runs: Vec<Run<'e>>) -> Vec<Run<'e>> {
        let Some(Shard { number, count }) = self.shard else { return runs };
        runs.into_iter().skip((number + count - 1) % count).step_by(count).collect()
    }

    fn more_seeds(&self, batch: &Prepared<'_>, seeds: &[u64], receipts: &[Receipt]) -> Vec<u64> {
        // A shard sees too little to judge the intervals.
        let Some(precision) = self.experiment.precision().filter(|_| self.shard.is_none()) else { return Vec::new() };
        match next_seeds(batch, precision, seeds, receipts) {
            Next::Add(more) => return more,
            Next::Reached(text) => (self.observer)(Update::Note(&text)),
            Next::Missed(text) => (self.observer)(Update::Warning(&text)),
        }
        Vec::new()
    }
}
