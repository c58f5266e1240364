//! Does the runs that a folder lacks, on several threads, beside any other process that does the same.

use std::any::Any;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use restow_sim::DecisionTime;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::memory::Gate;
use super::{Batch, Run};
use crate::error::{Failure, Result};
use crate::results::{Figures, Folder, Receipt};

/// The progress bar's steps for one run.
const STEPS: u64 = 1000;

/// Does a run, telling how far it is, and returns its figures and the sizes of its files.
pub(crate) type Simulate<'a> =
    &'a (dyn Fn(&Run<'_>, &mut dyn FnMut(f64)) -> Result<(Figures, BTreeMap<String, u64>)> + Sync);

pub(crate) fn describe_panic(panic: &(dyn Any + Send)) -> String {
    let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    format!("it panicked: {}", message.unwrap_or("no message"))
}

pub(crate) struct Options {
    pub jobs: usize,
    pub memory_mib: Option<u64>,
    pub audit: bool,
}

pub(crate) struct Runner<'a> {
    batch: &'a Batch<'a>,
    folder: &'a Folder,
    options: Options,
    simulate: Simulate<'a>,
    bar: &'a ProgressBar,
    /// The signal that asks the process to end, or 0.
    signal: Arc<AtomicUsize>,
    is_halted: AtomicBool,
    /// Runs that were already there, or that another process did.
    pub reused: AtomicUsize,
}

impl<'a> Runner<'a> {
    pub fn new(
        batch: &'a Batch<'a>,
        folder: &'a Folder,
        options: Options,
        simulate: Simulate<'a>,
        bar: &'a ProgressBar,
    ) -> Self {
        let (signal, is_halted, reused) = Default::default();
        Self { batch, folder, options, simulate, bar, signal, is_halted, reused }
    }

    /// Returns a receipt for each run, in order. A run that fails does not stop the others.
    ///
    /// On Ctrl-C or SIGTERM it calls `end` with the signal, while runs are still under way.
    pub fn complete(&self, runs: &[Run<'_>], end: &dyn Fn(usize)) -> Result<Vec<Receipt>> {
        if let [run] = runs {
            // A signal has nothing to keep here, and this thread can use again the memory that reading has freed.
            self.bar.set_length(self.bar.position() + STEPS);
            return Ok(self
                .reusable(run)
                .map_or_else(|| self.obtain(run, true), |receipt| Ok(Some(receipt)))?
                .into_iter()
                .collect());
        }
        let mut receipts: Vec<Option<Receipt>> = runs.iter().map(|run| self.reusable(run)).collect();
        self.folder.secure();
        let _listening = Listening::start(&self.signal);
        // The second pass waits for the runs that other processes had in hand.
        for waits in [false, true] {
            let missing: Vec<usize> = (0..runs.len()).filter(|&index| receipts[index].is_none()).collect();
            self.bar.set_length(self.bar.position() + missing.len() as u64 * STEPS);
            let jobs = self.options.jobs.min(missing.len());
            let (next, gate) = (AtomicUsize::new(0), Gate::new(self.options.memory_mib, jobs));
            let (sender, finished) = mpsc::channel();
            std::thread::scope(|scope| {
                for sender in std::iter::repeat_n(sender, jobs) {
                    let (next, gate, missing) = (&next, &gate, &missing);
                    let work = move || {
                        while let Some(&index) = missing.get(next.fetch_add(1, Relaxed)).filter(|_| !self.should_stop())
                        {
                            let _pass = gate.enter(&self.batch.scenarios[runs[index].scenario]);
                            sender.send((index, self.obtain(&runs[index], waits))).ok();
                        }
                    };
                    let thread = std::thread::Builder::new().stack_size(16 << 20).spawn_scoped(scope, work);
                    thread.map_err(|error| self.halt(Failure::Run(format!("cannot start {jobs} threads: {error}"))))?;
                }
                loop {
                    let message = finished.recv_timeout(Duration::from_millis(50));
                    if let signal @ 1.. = self.signal.load(Relaxed) {
                        end(signal);
                    }
                    match message {
                        Ok((index, receipt)) => receipts[index] = receipt.map_err(|failure| self.halt(failure))?,
                        Err(mpsc::RecvTimeoutError::Timeout) => {}
                        Err(mpsc::RecvTimeoutError::Disconnected) => return Ok::<(), Failure>(()),
                    }
                }
            })?;
        }
        Ok(receipts.into_iter().flatten().collect())
    }

    fn should_stop(&self) -> bool {
        self.is_halted.load(Relaxed) || self.signal.load(Relaxed) != 0
    }

    fn halt(&self, failure: Failure) -> Failure {
        self.is_halted.store(true, Relaxed);
        failure
    }

    fn reusable(&self, run: &Run<'_>) -> Option<Receipt> {
        let receipt = self.folder.finished(&run.id).filter(|receipt| receipt.audited || !self.options.audit)?;
        self.reused.fetch_add(1, Relaxed);
        Some(receipt)
    }

    fn obtain(&self, run: &Run<'_>, waits: bool) -> Result<Option<Receipt>> {
        let Some(_lock) = self.folder.lock_run(&run.id, waits)? else { return Ok(None) };
        let mut steps = 0;
        let mut reach = |share: f64| {
            let reached = (share * STEPS as f64) as u64;
            if reached > steps {
                self.bar.inc(reached - std::mem::replace(&mut steps, reached));
            }
        };
        let receipt = match self.reusable(run) {
            Some(receipt) => receipt,
            None => {
                let receipt = self.attempt(run, &mut reach);
                // Ctrl-C also reaches a policy's program, which is not a failure of that policy.
                if receipt.error.is_none() || self.signal.load(Relaxed) == 0 {
                    self.folder.record(&receipt)?;
                }
                receipt
            }
        };
        reach(1.0);
        Ok(Some(receipt))
    }

    fn attempt(&self, run: &Run<'_>, progress: &mut dyn FnMut(f64)) -> Receipt {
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

/// While this exists, Ctrl-C and SIGTERM are noted. Afterwards they end the process again.
struct Listening(Arc<AtomicBool>);

impl Listening {
    fn start(signal: &Arc<AtomicUsize>) -> Self {
        static IS_DEAF: std::sync::OnceLock<Arc<AtomicBool>> = std::sync::OnceLock::new();
        let is_deaf = IS_DEAF.get_or_init(|| {
            let is_deaf = Arc::new(AtomicBool::new(false));
            for number in [SIGINT, SIGTERM] {
                // Without a handler the signal kills the process, which loses no finished run either.
                signal_hook::flag::register_conditional_default(number, is_deaf.clone()).ok();
                signal_hook::flag::register_usize(number, signal.clone(), number as usize).ok();
            }
            is_deaf
        });
        is_deaf.store(false, Relaxed);
        Self(is_deaf.clone())
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}
