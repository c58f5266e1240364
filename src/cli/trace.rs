//! `restow trace`

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use restow_traces::{Facts, NoteKind, ReadOptions, Trace, format_names};
use serde_json::{Map, Value, json};

use super::output::{decimals_for, grouped, notes, say};
use crate::error::Result;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Describe a trace, and what reading it repairs or assumes
    Info {
        #[command(flatten)]
        input: Input,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
pub(super) struct Input {
    /// The trace's folder, archive or file
    path: PathBuf,
    /// Its format [default: found from the content]
    #[arg(long, value_name = "F", value_parser = PossibleValuesParser::new(format_names()))]
    format: Option<String>,
}

impl Input {
    fn open(&self) -> Result<Trace> {
        let mut options = ReadOptions::default();
        options.format.clone_from(&self.format);
        Ok(Trace::open(&self.path, &options)?)
    }
}

pub(super) fn run(command: &Command) -> Result {
    match command {
        Command::Info { input, json: true } => say(format_args!("{:#}", as_json(input.open()?.facts()))),
        Command::Info { input, json: false } => say(for_people(input.open()?.facts())),
    }
}

fn as_json(facts: &Facts) -> Value {
    let counts = |kind: NoteKind| -> Map<String, Value> {
        facts.notes.iter().filter(|note| note.kind == kind).map(|note| (note.name.clone(), note.count.into())).collect()
    };
    json!({
        "format": facts.format,
        "vms": facts.vms,
        "hosts": facts.hosts,
        "samples": facts.samples,
        "start_s": facts.start_s,
        "end_s": facts.end_s,
        "cpu_demand_core_s": facts.cpu_demand_core_s,
        "cpu_demand_mhz_s": facts.cpu_demand_mhz_s,
        "repairs": counts(NoteKind::Repair),
        "assumptions": counts(NoteKind::Assumption),
        "as_read": facts.figures,
    })
}

fn for_people(facts: &Facts) -> String {
    let figure = |value: f64| grouped(value, if value.fract() == 0.0 { 0 } else { decimals_for(value, 7) });
    let hours = (facts.end_s - facts.start_s) / 3600.0;
    let mut lines = vec![
        format!("Format      {}", facts.format),
        format!("VMs         {}", figure(facts.vms as f64)),
        format!("Hosts       {}", figure(facts.hosts as f64)),
        format!("Samples     {}", figure(facts.samples as f64)),
        format!("Span        {} s to {} s ({hours:.1} hours)", figure(facts.start_s), figure(facts.end_s)),
        format!("CPU demand  {} core·s", figure(facts.cpu_demand_core_s)),
    ];
    lines.extend((!facts.figures.is_empty()).then(|| "As read:".to_owned()));
    lines.extend(facts.figures.iter().map(|(name, &value)| format!("  {name} = {}", figure(value))));
    lines.push(notes(&facts.notes));
    lines.join("\n").trim_end().to_owned()
}
