//! `restow run`

use std::collections::BTreeMap;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;

use restow_analysis::text::{counted, grouped};

use super::check::{show_notes, size_of};
use super::output::{say, warn};
use super::progress::Progress;
use super::{Changes, compare};
use crate::VERSION;
use crate::batch::{Batch, Next, Options, Room, Run, Runner, Simulate, next_seeds, simulate};
use crate::error::{Failure, Result};
use crate::experiment::{Kinds, Override};
use crate::partition::{Deployment, Leader, Role, with_team};
use crate::results::{Folder, Receipt};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The experiment file, or the name of a built-in experiment (`restow init` lists them)
    file: Option<PathBuf>,
    /// The results folder. Runs that it already has are not done again [default: under results/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    changes: Changes,
    /// The most runs to do at once [default: one for each core]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// The memory that those runs may take together [default: what is available]
    #[arg(long, value_name = "MIB")]
    memory_mib: Option<NonZeroU64>,
    /// Re-derive the simulator's invariants throughout each run
    #[arg(long)]
    audit: bool,
    /// Write the result tables and nothing else
    #[arg(long)]
    no_report: bool,
    /// Do only every Nth run, starting with the Ith
    #[arg(long, value_name = "I/N", value_parser = Shard::parse)]
    shard: Option<Shard>,
    /// Split each run into this many parts, which run on threads, under srun, or on --workers
    #[arg(long, value_name = "N")]
    partitions: Option<NonZeroUsize>,
    #[command(flatten)]
    deployment: Deployment,
}

#[derive(Clone, Copy)]
struct Shard {
    number: usize,
    count: usize,
}

impl Shard {
    fn parse(text: &str) -> std::result::Result<Self, String> {
        let numbers =
            text.split_once('/').and_then(|(number, count)| number.trim().parse().ok().zip(count.trim().parse().ok()));
        let shard = numbers.map(|(number, count)| Self { number, count });
        shard
            .filter(|shard| shard.count > 0 && shard.number <= shard.count)
            .ok_or("expected I/N with I from 1 to N, as in 2/8".into())
    }

    /// Shard 0 is shard N, so that counting from either 0 or 1 covers the batch.
    fn has(self, index: usize) -> bool {
        (index + 1) % self.count == self.number % self.count
    }
}

pub(super) fn run(arguments: &Arguments, kinds: &Kinds) -> Result {
    let mut changes = arguments.changes.clone();
    let machines = NonZeroUsize::new(arguments.deployment.machines()?.len());
    changes.implied.extend(arguments.partitions.or(machines).map(|count| Override {
        setting: format!("partitions.count={count}"),
        typed: if arguments.partitions.is_some() {
            format!("--partitions {count}")
        } else {
            format!("{count} workers")
        },
    }));
    let experiment = changes.apply_for(arguments.file.as_ref(), arguments.out.as_deref(), kinds)?;
    // Before the trace is read, which can take long.
    arguments.out.as_deref().map_or(Ok(()), Folder::check_usable)?;
    let seat = match arguments.deployment.role(experiment.partitions())? {
        Role::Launcher(machines) => return arguments.deployment.launch(&machines),
        Role::Worker(seat) => Some(seat),
        Role::Alone => None,
    };
    let processes = seat.as_ref().map_or(1, |seat| seat.machines.len());
    let room = Room::new(arguments.memory_mib.map(NonZeroU64::get), processes);
    room.admit_hosts(&experiment)?;
    let mut batch = Batch::prepare(&experiment)?;
    batch.scenarios.iter().try_for_each(|scenario| room.admit(scenario))?;
    if seat.as_ref().is_none_or(|seat| seat.index == 0) {
        show_notes(&batch);
    }
    let resolved = batch.resolve(&experiment);
    let path = Folder::choose(arguments.out.as_deref(), &experiment.name, &batch.manifest, &resolved)?;
    let folder = Folder::claim(&path, &mut batch.manifest, &resolved)?;

    let outcome = if experiment.partitions() > 1 || seat.is_some() {
        let lead =
            |leader: &Leader| complete(&batch, &folder, arguments, &|run, progress| leader.simulate(run, progress));
        let Some(outcome) = with_team(&batch, &folder, arguments.audit, seat.as_ref(), lead)? else { return Ok(()) };
        outcome
    } else {
        complete(&batch, &folder, arguments, &|run, progress| {
            simulate(&batch.scenarios[run.scenario], run, &folder, arguments.audit, progress)
        })
    };
    let merged = folder.merge();
    let (runs, receipts, seeds) = outcome.and_then(|outcome| merged.map(|_| outcome)).map_err(|failure| {
        Failure::Run(format!("{failure}\nFinished runs are kept; the same command goes on from them."))
    })?;
    show_warnings(&batch, &receipts);
    show_earlier_versions(&receipts);

    let size = size_of(&batch, seeds);
    if let Some(Shard { number, count }) = arguments.shard {
        say(format_args!("Shard {number}/{count}, {} of {size}, is in {}", runs.len(), path.display()))?;
    } else if arguments.no_report || receipts.iter().all(|receipt| receipt.error.is_some()) {
        say(format_args!("Results of {size} are in {}", path.display()))?;
    } else {
        let report = compare::conclude(&path)?;
        say(format_args!("Results of {size} are in {}, and the report is {}", path.display(), report.display()))?;
    }
    report_failures(&batch, &runs, &receipts)
}

/// Returns the runs, their receipts, and how many seeds it came to.
fn complete<'e>(
    batch: &Batch<'e>,
    folder: &Folder,
    arguments: &Arguments,
    simulate: Simulate<'_>,
) -> Result<(Vec<Run<'e>>, Vec<Receipt>, usize)> {
    let jobs = arguments.jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
    let options = Options { jobs, memory_mib: arguments.memory_mib.map(NonZeroU64::get), audit: arguments.audit };
    let mut seeds = batch.experiment.seeds.clone();
    let progress = Progress::start(size_of(batch, seeds.len()));
    let bar = &progress.bar;
    let end = |signal: usize| {
        bar.finish_and_clear();
        let kept = folder.merge().map_or("Finished runs".to_owned(), |count| counted(count, "finished run"));
        warn(format_args!("Interrupted. {kept} kept in {}; the same command does the rest.", folder.path.display()));
        std::process::exit(128 + signal as i32)
    };

    let runner = Runner::new(batch, folder, options, simulate, bar);
    let is_mine = |index: usize| arguments.shard.is_none_or(|shard| shard.has(index));
    let mut runs: Vec<_> =
        (0..).zip(batch.runs(&seeds)).filter(|(index, _)| is_mine(*index)).map(|(_, run)| run).collect();
    let mut receipts = runner.complete(&runs, &end)?;
    // A shard sees too little to judge the intervals.
    while let Some(precision) = batch.experiment.precision().filter(|_| arguments.shard.is_none()) {
        match next_seeds(batch, precision, &seeds, &receipts) {
            Next::Stop(why) => {
                bar.suspend(|| warn(why));
                break;
            }
            Next::Add(more) => {
                let added = batch.runs(&more);
                seeds.extend(more);
                bar.set_message(size_of(batch, seeds.len()));
                receipts.extend(runner.complete(&added, &end)?);
                runs.extend(added);
            }
        }
    }
    let reused = runner.reused.load(Relaxed);
    drop(progress);
    if reused > 0 {
        warn(format_args!(
            "note: the folder already had {} of the {}",
            grouped(reused as f64, 0),
            counted(runs.len(), "run")
        ));
    }
    Ok((runs, receipts, seeds.len()))
}

/// What happened in each policy's runs that its means do not show.
fn show_warnings(batch: &Batch<'_>, receipts: &[Receipt]) {
    for policy in &batch.experiment.points[0].policies {
        let runs: Vec<_> = receipts.iter().filter(|run| run.policy == policy.name && run.error.is_none()).collect();
        let mut counts: BTreeMap<&str, u64> = BTreeMap::new();
        runs.iter().flat_map(|run| &run.warnings).for_each(|(what, count)| *counts.entry(what).or_default() += count);
        let scope = if runs.len() > 1 { format!(" (in {} runs)", runs.len()) } else { String::new() };
        for (what, count) in counts {
            warn(format_args!("warning: {}: {} {what}{scope}", policy.name, grouped(count as f64, 0)));
        }
    }
}

fn show_earlier_versions(receipts: &[Receipt]) {
    let earlier: Vec<&str> = receipts.iter().map(Receipt::version).filter(|&made_by| made_by != VERSION).collect();
    if let Some(version) = earlier.first() {
        warn(format_args!(
            "warning: restow {version} made {} of the {}, as the `restow_version` column shows; \
             this is {VERSION}, whose results can differ, so use a new folder for figures of one version",
            grouped(earlier.len() as f64, 0),
            counted(receipts.len(), "run")
        ));
    }
}

fn report_failures(batch: &Batch<'_>, runs: &[Run<'_>], receipts: &[Receipt]) -> Result {
    let failed: Vec<_> =
        runs.iter().zip(receipts).filter_map(|(run, receipt)| Some((run, receipt.error.as_ref()?))).collect();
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
