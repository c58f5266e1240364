//! `restow cache`

use restow_analysis::text::{counted, grouped, table};
use restow_traces::CacheEntry;
use serde_json::json;

use super::output::say;
use crate::error::{Error, Result};
use crate::experiment::trace_cache;

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(subcommand)]
    action: Option<Action>,
    /// List them as JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the converted traces, which is the default
    List,
    /// Remove them. A batch that is using one will fail
    Clear {
        /// Only those that this version of restow would not use
        #[arg(long)]
        outdated: bool,
    },
}

fn mib(entries: &[CacheEntry]) -> String {
    grouped(entries.iter().map(|entry| entry.bytes).sum::<u64>() as f64 / f64::from(1 << 20), 1)
}

fn row(entry: &CacheEntry) -> Vec<String> {
    vec![
        entry.source.as_deref().map_or("unknown".to_owned(), |source| source.replace(char::is_control, " ")),
        entry.format.unwrap_or("cut off").to_owned(),
        if entry.is_current { "current" } else { "outdated" }.to_owned(),
        mib(std::slice::from_ref(entry)),
        (entry.idle.as_secs() / 86_400).to_string(),
    ]
}

fn as_json(entry: &CacheEntry) -> serde_json::Value {
    let CacheEntry { path, format, source, bytes, idle, is_current } = entry;
    let path = path.to_string_lossy();
    json!({ "path": path, "source": source, "format": format, "bytes": bytes, "idle_s": idle.as_secs(), "is_current": is_current })
}

pub(super) fn cache(arguments: &Arguments) -> Result {
    let Some(folder) = trace_cache() else {
        return say(if arguments.json { "[]" } else { "The cache is turned off, since RESTOW_CACHE is empty." });
    };
    let place = folder.display();
    let mut entries =
        CacheEntry::all_in(&folder).map_err(|error| Error::Input(format!("{place}: cannot be read: {error}")))?;
    if let Some(Action::Clear { outdated }) = arguments.action {
        entries.retain(|entry| !(outdated && entry.is_current));
        for entry in &entries {
            std::fs::remove_dir_all(&entry.path).map_err(|error| Error::cannot_write(&entry.path, error))?;
        }
    }
    if arguments.json {
        return say(format_args!("{:#}", entries.iter().map(as_json).collect::<serde_json::Value>()));
    }
    let amount = format!("{}, of {} MiB", counted(entries.len(), "converted trace"), mib(&entries));
    match arguments.action {
        Some(Action::Clear { .. }) => say(format_args!("Removed {amount}, from {place}")),
        _ if entries.is_empty() => say(format_args!("There are no converted traces in {place}")),
        _ => {
            let header = ["trace", "format", "state", "MiB", "days unused"].map(String::from).into();
            say(format_args!("{}\n\n{amount}, in {place}", table(header, entries.iter().map(row), 3)))
        }
    }
}
