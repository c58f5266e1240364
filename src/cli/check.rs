//! `restow check`

use std::path::PathBuf;

use restow_analysis::text::{grouped, table};

use super::Changes;
use super::output::{say, tell, warn};
use crate::batch::{Prepared, Room};
use crate::error::Result;
use crate::experiment::{Kinds, plain_text};
use crate::library::tell_of_inputs;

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
    let batch = Prepared::of(&experiment, None)?;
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
    say(format_args!("\n{} is valid: {}.", arguments.file.display(), batch.size(experiment.seeds.len())))
}

pub(super) fn show_notes(batch: &Prepared<'_>) {
    tell_of_inputs(batch, &tell);
}
