//! Runs a batch on a pool of threads.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use indicatif::ProgressBar;
use rayon::prelude::*;
use restow_sim::{Simulation, Summary};

use super::{Batch, Run, cloudsim};
use crate::error::{Failure, Result};
use crate::experiment::Engine;
use crate::results::{Folder, RunTables};

/// The progress bar's steps for one run.
const STEPS: u64 = 1000;

pub(crate) struct Options {
    pub jobs: usize,
    pub audit: bool,
}

pub(crate) struct RunResult {
    /// The totals, or why the run failed.
    pub outcome: std::result::Result<Summary, String>,
    pub wall_s: f64,
}

/// Returns a result for each run, in order. A run that fails does not stop the others.
pub(crate) fn run_all(
    batch: &Batch<'_>,
    folder: &Folder,
    options: &Options,
    bar: &ProgressBar,
) -> Result<Vec<RunResult>> {
    bar.set_length(batch.runs.len() as u64 * STEPS);
    let run_one = |run: &Run<'_>| {
        let (began, mut progress) = (Instant::now(), Progress { bar, steps: 0 });
        let outcome = match catch_unwind(AssertUnwindSafe(|| simulate(batch, run, folder, options, &mut progress))) {
            Ok(outcome) => outcome.map_err(|failure| failure.to_string()),
            Err(panic) => {
                let message =
                    panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
                Err(format!("it panicked: {}", message.unwrap_or("no message")))
            }
        };
        progress.reach(1.0);
        RunResult { outcome, wall_s: began.elapsed().as_secs_f64() }
    };
    let jobs = options.jobs.min(batch.runs.len());
    if jobs <= 1 {
        return Ok(batch.runs.iter().map(run_one).collect());
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(jobs).stack_size(16 << 20).build();
    let pool = pool.map_err(|error| Failure::Run(format!("cannot start {jobs} threads: {error}")))?;
    Ok(pool.install(|| batch.runs.par_iter().with_max_len(1).map(run_one).collect()))
}

struct Progress<'a> {
    bar: &'a ProgressBar,
    steps: u64,
}

impl Progress<'_> {
    fn reach(&mut self, share: f64) {
        let steps = (share * STEPS as f64) as u64;
        if steps > self.steps {
            self.bar.inc(steps - std::mem::replace(&mut self.steps, steps));
        }
    }
}

fn simulate(
    batch: &Batch<'_>,
    run: &Run<'_>,
    folder: &Folder,
    options: &Options,
    progress: &mut Progress<'_>,
) -> Result<Summary> {
    let scenario = &batch.scenarios[run.scenario];
    let mut tables = RunTables::create(folder, &run.id)?;
    let summary = match scenario.point.spec.engine {
        Engine::CloudSim => cloudsim::run(scenario, run.policy, run.seed, &mut tables)?,
        Engine::Restow => {
            let mut settings = scenario.settings(run.policy);
            settings.audit = options.audit;
            let policy = run.policy.config.build(&scenario.setup(run.policy, run.seed, &settings));
            let mut policy =
                policy.map_err(|cause| Failure::Run(format!("the policy could not be set up: {cause}")))?;
            let mut simulation = Simulation::new(&scenario.hosts, &settings, &mut *policy, &mut tables)?;
            scenario.play(run.seed, |events| {
                simulation.feed(events)?;
                progress.reach(simulation.cluster().now_s() / scenario.duration_s);
                Ok(())
            })?;
            simulation.finish(scenario.duration_s)?
        }
    };
    tables.finish()?;
    Ok(summary)
}
