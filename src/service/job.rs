//! What the process of one batch does. It works in the service's root folder, and reports as it goes.

use std::path::Path;

use restow_analysis::Comparison;
use restow_analysis::text::grouped;
use serde::{Deserialize, Serialize};

use super::failure::Problem;
use crate::batch::{Prepared, Room};
use crate::error::{Error, Result};
use crate::experiment::{Confinement, Experiment, Kinds, Source};
use crate::library::{Batch, ExperimentBuilder, Update, write_report};

/// What messages call a submitted experiment.
pub(super) const EXPERIMENT_FILE: &str = "experiment.toml";

/// What one batch may take.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub runs: usize,
    pub jobs: usize,
    pub memory_mib: u64,
}

/// A line of JSON from the batch's process to the service.
#[derive(Serialize, Deserialize)]
pub(crate) enum Report {
    /// The experiment is within the rules and the limits, and has so many runs. Its inputs are still to be read.
    Admitted(usize),
    /// The share that is done.
    Progress(f64),
    Message(String),
    Finished,
    Failed(Problem),
}

impl Report {
    pub fn of_outcome(outcome: Result) -> Self {
        outcome.map_or_else(|error| Self::Failed(error.into()), |()| Self::Finished)
    }

    pub fn out_of_memory(limit_mib: u64) -> Self {
        let limit = grouped(limit_mib as f64, 0);
        Self::Failed(Problem::of(format!("the batch needs more memory than the service's limit of {limit} MiB")))
    }
}

fn admit(file: &Path, kinds: &Kinds, limits: Limits) -> Result<Experiment> {
    let confinement =
        Confinement::to(Path::new(".")).map_err(|cause| Error::Run(format!("the root folder is gone: {cause}")))?;
    let source = Source::read(file)?.submitted_as(EXPERIMENT_FILE, confinement);
    let experiment = ExperimentBuilder::of(source, kinds.clone()).build()?;
    let seeds = experiment.precision().map_or(experiment.seeds.len(), |precision| precision.max_seeds);
    let runs = experiment.runs_per_seed() * seeds;
    if runs > limits.runs {
        let [runs, most] = [runs, limits.runs].map(|count| grouped(count as f64, 0));
        let cause = format!("the experiment has {runs} runs, above the service's limit of {most}");
        return Err(experiment.points[0].document.error("seeds", cause));
    }
    Room::new(Some(limits.memory_mib), 1).admit_hosts(&experiment)?;
    Ok(experiment)
}

/// Runs a submitted experiment into a folder, or with none only checks it.
pub(crate) fn work(
    file: &Path,
    out: Option<&Path>,
    kinds: &Kinds,
    limits: Limits,
    report: &(dyn Fn(Report) + Sync),
) -> Result {
    let experiment = admit(file, kinds, limits)?;
    report(Report::Admitted(experiment.run_count()));
    let Some(out) = out else {
        let room = Room::new(Some(limits.memory_mib), 1);
        return Prepared::of(&experiment, None)?.scenarios.iter().try_for_each(|scenario| room.admit(scenario));
    };
    let observer = |update: Update<'_>| match (update, update.message()) {
        (Update::Progress(progress), _) => {
            let runs = experiment.run_count().max(progress.runs) as f64;
            report(Report::Progress(1.0 - (progress.runs as f64 - progress.done) / runs));
        }
        (_, Some(message)) => report(Report::Message(message)),
        _ => {}
    };
    let batch = Batch::of(&experiment).out(out).jobs(limits.jobs).memory_mib(limits.memory_mib).playback(true);
    let finished = batch.on_update(observer).run()?;
    if finished.failures.len() == finished.runs {
        return finished.check();
    }
    if let Err(failures) = finished.check() {
        report(Report::Message(format!("warning: {failures}")));
    }
    write_report(&Comparison::of(&finished.results()?, None, &[])?, 0, out).map(drop)
}
