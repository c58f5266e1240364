//! `restow check`

use std::collections::BTreeSet;
use std::path::PathBuf;

use restow_analysis::text::{counted, grouped, table};

use super::Changes;
use super::output::{notes, say, warn};
use crate::batch::{Batch, Room};
use crate::error::Result;
use crate::experiment::{Kinds, plain_text};
use crate::partition::Division;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The experiment file
    file: PathBuf,
    #[command(flatten)]
    changes: Changes,
}

pub(super) fn check(arguments: &Arguments, kinds: &Kinds) -> Result {
    let experiment = arguments.changes.apply_to(Some(&arguments.file), kinds)?;
    let room = Room::new(None, experiment.partitions());
    let batch = Batch::prepare(&experiment)?;
    show_notes(&batch);
    // No error, since it may be run on a larger machine.
    if let Some(shortage) = batch.scenarios.iter().find_map(|scenario| room.shortage_in(scenario)) {
        warn(format_args!("warning: {shortage}"));
    }
    let header = ["run", "policy"].into_iter().chain(experiment.swept_keys.iter().map(String::as_str)).chain([
        "seed",
        "hosts",
        "duration_s",
    ]);
    let runs = batch.runs(&experiment.seeds);
    let rows = runs.iter().map(|run| {
        let scenario = &batch.scenarios[run.scenario];
        let labels =
            [run.id.clone(), run.policy.name.clone()].into_iter().chain(scenario.point.values.iter().map(plain_text));
        labels
            .chain([run.seed.to_string(), grouped(scenario.hosts.len() as f64, 0), grouped(scenario.duration_s, 0)])
            .collect()
    });
    say(table(header.map(String::from).collect(), rows, 2 + experiment.swept_keys.len()))?;
    say(format_args!("\n{} is valid: {}.", arguments.file.display(), size_of(&batch, experiment.seeds.len())))
}

pub(super) fn show_notes(batch: &Batch<'_>) {
    let policies = batch.experiment.points.iter().flat_map(|point| &point.policies);
    let programs: BTreeSet<_> = policies.filter_map(|policy| Some((&policy.name, policy.config.program()?))).collect();
    programs
        .into_iter()
        .for_each(|(policy, program)| warn(format_args!("note: the policy `{policy}` starts a program: {program}")));
    let split = batch.scenarios.iter().filter(|_| batch.experiment.partitions() > 1);
    let central = split.flat_map(|scenario| {
        scenario.point.policies.iter().filter_map(|policy| match Division::of(scenario, policy) {
            Division::Central(why) => Some((&policy.name, why.map(|why| format!(", since {why}")).unwrap_or_default())),
            _ => None,
        })
    });
    for (name, why) in central.collect::<BTreeSet<_>>() {
        warn(format_args!(
            "note: `{name}` decides on the first worker{why}; each part places new VMs by its `placement` or else first fit, so results can differ from an unpartitioned run's"
        ));
    }
    for (name, command, _) in batch.experiment.points[0].spec.programs.list() {
        warn(format_args!("note: each task that runs `{name}` starts a program: {command}"));
    }
    if !batch.notes.is_empty() {
        warn(format_args!("{}\n", notes(&batch.notes)));
    }
}

/// As in "30 runs (3 policies, 10 seeds)".
pub(super) fn size_of(batch: &Batch<'_>, seeds: usize) -> String {
    let experiment = batch.experiment;
    let mut factors = vec![counted(experiment.points[0].policies.len(), "policy"), counted(seeds, "seed")];
    if !experiment.swept_keys.is_empty() {
        factors.push(counted(experiment.points.len(), "combination"));
    }
    format!("{} ({})", counted(experiment.runs_per_seed() * seeds, "run"), factors.join(", "))
}
