//! Does the runs that a folder lacks, on several threads, beside any other process that does the same.

use std::any::Any;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use rayon::ThreadPoolBuilder;
use rayon::iter::{ParallelBridge, ParallelIterator};
use restow_sim::DecisionTime;

use super::memory::Gate;
use super::{Cancellation, Prepared, Progress, Run, Scenario};
use crate::error::{Error, Result};
use crate::experiment::Simulator;
use crate::results::{Folder, Receipt, Totals};

/// How finely the progress of one run is told.
const STEPS: u64 = 1000;

/// The planner searches by recursion.
const STACK_BYTES: usize = 16 << 20;

/// Is told the share of a run that is done. An error ends the run.
pub(crate) type OnProgress<'a> = &'a mut dyn FnMut(f64) -> Result;

/// Does a run, and returns its figures and the sizes of its files.
pub(crate) type Simulate<'a> = &'a (dyn Fn(&Run<'_>, OnProgress<'_>) -> Result<(Totals, BTreeMap<String, u64>)> + Sync);

pub(crate) fn describe_panic(panic: &(dyn Any + Send)) -> String {
    let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    format!("it panicked: {}", message.unwrap_or("no message"))
}

#[derive(Clone, Default)]
pub(crate) struct Options {
    /// Left out, one for each core.
    pub jobs: Option<usize>,
    pub memory_mib: Option<u64>,
    pub audit: bool,
    /// The seed whose runs are recorded for playback.
    pub playback_seed: Option<u64>,
    pub cancellation: Cancellation,
}

impl Options {
    pub fn records_playback(&self, run: &Run<'_>, scenario: &Scenario<'_>) -> bool {
        let spec = &scenario.point.spec;
        self.playback_seed == Some(run.seed) && spec.engine == Simulator::Restow && spec.partitions.count == 1
    }
}

pub(crate) struct Runner<'a> {
    batch: &'a Prepared<'a>,
    folder: &'a Folder,
    options: &'a Options,
    simulate: Simulate<'a>,
    tell: &'a (dyn Fn(Progress) + Sync),
    steps_done: AtomicU64,
    runs_to_do: AtomicUsize,
    /// Runs that were already there, or that another process did.
    reused: AtomicUsize,
}

impl<'a> Runner<'a> {
    pub fn new(
        batch: &'a Prepared<'a>,
        folder: &'a Folder,
        options: &'a Options,
        simulate: Simulate<'a>,
        tell: &'a (dyn Fn(Progress) + Sync),
    ) -> Self {
        let (steps_done, runs_to_do, reused) = Default::default();
        Self { batch, folder, options, simulate, tell, steps_done, runs_to_do, reused }
    }

    pub fn reused(&self) -> usize {
        self.reused.load(Relaxed)
    }

    /// Returns a receipt for each run, in order. A run that fails does not stop the others.
    pub fn complete(&self, runs: &[Run<'_>]) -> Result<Vec<Receipt>> {
        let mut receipts: Vec<Option<Receipt>> = runs.iter().map(|run| self.reusable(run)).collect();
        self.runs_to_do.fetch_add(receipts.iter().filter(|receipt| receipt.is_none()).count(), Relaxed);
        if let ([run], [receipt @ None]) = (runs, &mut receipts[..]) {
            // This thread can use again the memory that reading has freed.
            *receipt = self.obtain(run, true)?;
        } else {
            self.folder.secure();
            self.fill_in(runs, &mut receipts, false)?;
            // What is left are the runs that other processes had in hand.
            self.fill_in(runs, &mut receipts, true)?;
        }
        Ok(receipts.into_iter().flatten().collect())
    }

    /// Starts the runs that have no receipt in their order, as threads and memory come free.
    fn fill_in(&self, runs: &[Run<'_>], receipts: &mut [Option<Receipt>], waits: bool) -> Result {
        let missing: Vec<_> = runs.iter().zip(receipts).filter(|(_, receipt)| receipt.is_none()).collect();
        if missing.is_empty() {
            return Ok(());
        }
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let jobs = self.options.jobs.unwrap_or_else(cores).clamp(1, missing.len());
        let pool = ThreadPoolBuilder::new().num_threads(jobs).stack_size(STACK_BYTES).build();
        let pool = pool.map_err(|error| Error::Run(format!("cannot start {jobs} threads: {error}")))?;
        let gate = Gate::new(self.options.memory_mib, jobs);
        pool.install(|| {
            missing.into_iter().par_bridge().try_for_each(|(run, receipt)| {
                let _pass = gate.enter(&self.batch.scenarios[run.scenario]);
                *receipt = self.obtain(run, waits)?;
                Ok(())
            })
        })
    }

    fn reusable(&self, run: &Run<'_>) -> Option<Receipt> {
        let receipt = self.folder.finished(&run.id).filter(|receipt| receipt.audited || !self.options.audit)?;
        if self.options.records_playback(run, &self.batch.scenarios[run.scenario]) && !receipt.has_playback() {
            return None;
        }
        self.reused.fetch_add(1, Relaxed);
        Some(receipt)
    }

    /// None if another process is doing it, and `waits` is false.
    fn obtain(&self, run: &Run<'_>, waits: bool) -> Result<Option<Receipt>> {
        let cancellation = &self.options.cancellation;
        cancellation.check()?;
        let Some(_lock) = self.folder.lock_run(&run.id, waits)? else { return Ok(None) };
        let mut steps = 0;
        let mut reach = |share: f64| {
            let reached = (share * STEPS as f64) as u64;
            if reached > steps {
                self.advance(reached - steps);
                steps = reached;
            }
        };
        let receipt = match self.reusable(run) {
            Some(receipt) => receipt,
            None => {
                let receipt = self.attempt(run, &mut |share| {
                    reach(share);
                    cancellation.check()
                });
                if receipt.error.is_some() {
                    // Ctrl-C also reaches a policy's program, which is not a failure of that policy.
                    cancellation.check()?;
                }
                self.folder.record(&receipt)?;
                receipt
            }
        };
        reach(1.0);
        Ok(Some(receipt))
    }

    fn advance(&self, steps: u64) {
        let steps_done = self.steps_done.fetch_add(steps, Relaxed) + steps;
        (self.tell)(Progress { done: steps_done as f64 / STEPS as f64, runs: self.runs_to_do.load(Relaxed) });
    }

    fn attempt(&self, run: &Run<'_>, progress: OnProgress<'_>) -> Receipt {
        let began = Instant::now();
        let outcome = catch_unwind(AssertUnwindSafe(|| (self.simulate)(run, progress)));
        let mut receipt = Receipt {
            run: run.id.clone(),
            combination: self.batch.manifest.combinations[run.scenario].id.clone(),
            policy: run.policy.name.clone(),
            kind: run.policy.common.kind.clone(),
            seed: run.seed,
            repeatable: run.policy.common.decision_time != DecisionTime::MEASURED,
            audited: self.options.audit,
            is_measured: self.batch.scenarios[run.scenario].monitoring.is_some(),
            is_oracle: run.policy.config.is_oracle(),
            wall_s: began.elapsed().as_secs_f64(),
            version: Some(crate::VERSION.to_owned()),
            ..Receipt::default()
        };
        match outcome {
            Ok(Ok((figures, table_bytes))) => receipt.fill_in(&figures, table_bytes),
            Ok(Err(failure)) => receipt.error = Some(failure.to_string()),
            Err(panic) => receipt.error = Some(describe_panic(&*panic)),
        }
        if receipt.error.is_none() {
            receipt.error = self.vouch_for(run, &mut receipt).err().map(|failure| failure.to_string());
        }
        receipt
    }

    /// Records what tells later whether a run is still whole and current.
    fn vouch_for(&self, run: &Run<'_>, receipt: &mut Receipt) -> Result {
        let programs = &self.batch.scenarios[run.scenario].programs;
        for (program, log) in programs.list(&receipt.combination, Some(&run.policy.name)) {
            self.folder.record_loaded(&program, &log.paths())?;
        }
        self.folder.add_checksums(receipt)
    }
}
