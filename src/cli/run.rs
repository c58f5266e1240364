//! `restow run`

use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;

use restow_analysis::Comparison;

use super::Changes;
use super::interruption::Interruption;
use super::output::say;
use super::progress::Display;
use super::workers::{Deployment, Role};
use crate::error::Result;
use crate::experiment::{Experiment, Kinds, Override};
use crate::library::{Batch, Finished, Shard, Update, write_report};
use crate::results::Folder;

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
    /// Record each host over time in the runs of the first seed, for `restow serve` to play back
    #[arg(long)]
    playback: bool,
    /// Write the result tables and nothing else
    #[arg(long)]
    no_report: bool,
    /// Do only every Nth run, starting with the Ith
    #[arg(long, value_name = "I/N", value_parser = parse_shard)]
    shard: Option<Shard>,
    /// Split each run into this many parts, which run on threads, under srun, or on --workers
    #[arg(long, value_name = "N")]
    partitions: Option<NonZeroUsize>,
    #[command(flatten)]
    deployment: Deployment,
}

fn parse_shard(text: &str) -> std::result::Result<Shard, String> {
    let numbers =
        text.split_once('/').and_then(|(number, count)| number.trim().parse().ok().zip(count.trim().parse().ok()));
    let shard = numbers.map(|(number, count)| Shard { number, count });
    shard
        .filter(|shard| shard.count > 0 && shard.number <= shard.count)
        .ok_or("expected I/N with I from 1 to N, as in 2/8".into())
}

impl Arguments {
    fn experiment(&self, kinds: &Kinds) -> Result<Experiment> {
        let mut changes = self.changes.clone();
        let machines = NonZeroUsize::new(self.deployment.machines()?.len());
        if let Some(count) = self.partitions.or(machines) {
            let typed =
                if self.partitions.is_some() { format!("--partitions {count}") } else { format!("{count} workers") };
            changes.implied.push(Override::flag(typed, format!("partitions.count={count}")));
        }
        changes.apply_to(self.file.as_ref(), kinds)
    }

    fn batch<'a>(&self, experiment: &'a Experiment) -> Batch<'a> {
        let mut batch = Batch::of(experiment).audit(self.audit).playback(self.playback);
        if let Some(out) = &self.out {
            batch = batch.out(out);
        }
        if let Some(jobs) = self.jobs {
            batch = batch.jobs(jobs.get());
        }
        if let Some(mib) = self.memory_mib {
            batch = batch.memory_mib(mib.get());
        }
        if let Some(shard) = self.shard {
            batch = batch.only(shard);
        }
        batch
    }
}

pub(super) fn run(arguments: &Arguments, kinds: &Kinds) -> Result {
    let experiment = arguments.experiment(kinds)?;
    let seat = match arguments.deployment.role(experiment.partitions())? {
        Role::Launcher(machines) => {
            arguments.out.as_deref().map_or(Ok(()), Folder::check_usable)?;
            return arguments.deployment.launch(&machines);
        }
        Role::Worker(seat) => Some(seat),
        Role::Alone => None,
    };
    let display = Display::default();
    let interruption = Interruption::default();
    let observer = |update: Update<'_>| {
        display.show(update);
        // With one run there is nothing to keep, and a signal may as well end the process at once.
        if let Update::Starting { folder, .. } = update
            && (experiment.run_count() > 1 || experiment.precision().is_some())
        {
            interruption.listen(folder, display.bar());
        }
    };
    let batch = arguments.batch(&experiment).cancel_with(&interruption.cancellation).on_update(observer);
    let finished = batch.run_at(seat.as_ref());
    drop(batch);
    drop(interruption);
    drop(display);
    finished?.map_or(Ok(()), |finished| conclude(&finished, arguments))
}

fn conclude(finished: &Finished, arguments: &Arguments) -> Result {
    let Finished { size, runs, .. } = finished;
    let folder = finished.folder.display();
    if let Some(Shard { number, count }) = arguments.shard {
        say(format_args!("Shard {number}/{count}, {runs} of {size}, is in {folder}"))?;
    } else if arguments.no_report || finished.failures.len() == *runs {
        say(format_args!("Results of {size} are in {folder}"))?;
    } else {
        let results = finished.results()?;
        let comparison = Comparison::of(&results, None, &[])?;
        say(comparison.to_summary())?;
        let report = write_report(&comparison, 0, &finished.folder)?;
        say(format_args!("Results of {size} are in {folder}, and the report is {}", report.display()))?;
    }
    finished.check()
}
