//! `restow partition`

use std::num::NonZeroUsize;
use std::path::PathBuf;

use restow_analysis::text::{counted, grouped, table};
use restow_sim::{HostId, HostSpec};
use restow_traces::XmlPlatform;

use super::Changes;
use super::check::show_notes;
use super::output::say;
use crate::batch::{Cut, Prepared};
use crate::error::{Error, Result};
use crate::experiment::{Kinds, is_xml};

const MOST_NAMED: usize = 12;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// An experiment, or a platform in XML
    file: PathBuf,
    /// How many parts to make
    #[arg(long, value_name = "N")]
    parts: NonZeroUsize,
    #[command(flatten)]
    changes: Changes,
}

fn some_of(names: Vec<String>) -> String {
    let rest = if names.len() > MOST_NAMED {
        format!(" and {} more", grouped((names.len() - MOST_NAMED) as f64, 0))
    } else {
        String::new()
    };
    names[..names.len().min(MOST_NAMED)].join(", ").escape_debug().to_string() + &rest
}

fn ranges(part: &[HostId], hosts: &[HostSpec]) -> String {
    let runs = part.chunk_by(|a, b| a.index() + 1 == b.index()).map(|run| {
        match [run[0], run[run.len() - 1]].map(|it| &hosts[it.index()].name) {
            [first, last] if first == last => first.to_string(),
            [first, last] => format!("{first} to {last}"),
        }
    });
    some_of(runs.collect())
}

pub(super) fn partition(arguments: &Arguments, kinds: &Kinds) -> Result {
    let (hosts, routing) = if is_xml(&arguments.file) {
        let platform = XmlPlatform::read(&arguments.file, None)?;
        (platform.hosts.into(), platform.routing)
    } else {
        let experiment = arguments.changes.apply_to(Some(&arguments.file), kinds)?;
        let batch = Prepared::of(&experiment, None)?;
        show_notes(&batch);
        (batch.scenarios[0].hosts.clone(), batch.scenarios[0].routing())
    };
    let count = arguments.parts.get();
    if count > hosts.len() {
        return Err(Error::Input(format!("--parts {count}: the platform has only {}", counted(hosts.len(), "host"))));
    }
    let cut = Cut::of(&hosts, &*routing, count);
    let total: f64 = cut.mhz.iter().sum();
    let rows = cut.parts.iter().zip(&cut.mhz).enumerate().map(|(index, (part, mhz))| {
        vec![
            index.to_string(),
            ranges(part, &hosts),
            grouped(part.len() as f64, 0),
            grouped(mhz / 1000.0, 1),
            grouped(100.0 * mhz / total, 1),
        ]
    });
    say(table(["part", "from", "hosts", "CPU GHz", "share %"].map(String::from).into(), rows, 2))?;
    let largest = cut.mhz.iter().copied().fold(0.0, f64::max) * count as f64 / total;
    let links: Vec<String> = cut.cut_links(&*routing).into_iter().map(|link| routing.link_name(link)).collect();
    let cut_count = counted(links.len(), "cut link");
    let colon = if links.is_empty() { "" } else { ": " };
    say(format_args!(
        "\nThe largest part has {largest:.2} times an even share of the CPU.\n{cut_count}{colon}{}",
        some_of(links)
    ))
}
