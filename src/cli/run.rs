//! `restow run`

use std::num::NonZeroUsize;
use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressStyle};
use restow_sim::DecisionTime;

use super::check::{show_notes, size_of};
use super::output::{counted, say, warn};
use super::{Changes, means};
use crate::batch::{Batch, Options, RunResult, run_all};
use crate::error::{Failure, Result};
use crate::experiment::Kinds;
use crate::results::{Folder, RunRow, write_runs};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The experiment file
    file: Option<PathBuf>,
    /// The results folder [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    changes: Changes,
    /// How many runs to do at once [default: one for each core]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Re-derive the simulator's invariants throughout each run
    #[arg(long)]
    audit: bool,
    /// Write the result tables and nothing else
    #[arg(long)]
    no_report: bool,
}

pub(super) fn run(arguments: &Arguments, kinds: &Kinds) -> Result {
    let experiment = arguments.changes.apply_to(arguments.file.as_ref(), kinds)?;
    let path = arguments.out.clone().unwrap_or_else(|| Folder::fresh_path(&experiment.name));
    // Before the trace is read, which can take long.
    Folder::check_free(&path)?;
    let batch = Batch::prepare(&experiment)?;
    show_notes(&batch);
    let folder = Folder::create(&path, &experiment.resolved, &batch.input_hashes)?;

    let jobs = arguments.jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent} % {elapsed}, {eta} left")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::no_length().with_style(style).with_message(size_of(&batch));
    let results = run_all(&batch, &folder, &Options { jobs, audit: arguments.audit }, &bar)?;
    bar.finish_and_clear();
    write_runs(&folder, &experiment.swept_keys, &rows(&batch, &results))?;

    means::warnings(&batch, &results).into_iter().for_each(|warning| warn(format_args!("warning: {warning}")));
    if !arguments.no_report {
        say(means::tables(&batch, &results))?;
    }
    say(format_args!("Results of {} are in {}", size_of(&batch), path.display()))?;
    report_failures(&batch, &results)
}

fn rows<'a>(batch: &'a Batch<'_>, results: &'a [RunResult]) -> Vec<RunRow<'a>> {
    let rows = batch.runs.iter().zip(results).map(|(run, result)| RunRow {
        run: &run.id,
        policy: &run.policy.name,
        kind: &run.policy.common.kind,
        seed: run.seed,
        swept: &batch.scenarios[run.scenario].point.values,
        repeatable: run.policy.common.decision_time != DecisionTime::MEASURED,
        outcome: &result.outcome,
        wall_s: result.wall_s,
    });
    rows.collect()
}

fn report_failures(batch: &Batch<'_>, results: &[RunResult]) -> Result {
    let failed: Vec<_> = batch
        .runs
        .iter()
        .zip(results)
        .filter_map(|(run, result)| Some((run, result.outcome.as_ref().err()?)))
        .collect();
    if failed.is_empty() {
        return Ok(());
    }
    let shown: Vec<String> =
        failed.iter().take(10).map(|(run, cause)| format!("\n  {}: {cause}", batch.describe(run))).collect();
    Err(Failure::Run(format!(
        "{} failed; the `error` column of runs.parquet has each cause{}",
        counted(failed.len(), "run"),
        shown.concat()
    )))
}
