//! Cluster traces and generated workloads for restow.
//!
//! [`Trace::open`] reads any supported format into one time-ordered stream of the simulator's events.
//! Whatever had to be repaired or assumed on the way is counted in the trace's [`Note`]s.

mod assemble;
mod bulk;
mod error;
mod facts;
mod files;
mod formats;
mod generate;
mod lists;
mod model;
mod notes;
mod open;
mod profile;
mod replay;
mod select;
mod series;
mod stored;
mod table;
mod trace;
mod xml;

pub use error::{InputError, Location};
pub use facts::Facts;
pub use files::{hash_file, read_text};
pub use formats::plain::{ActionRow, read_actions, read_hosts};
pub use formats::{LargestMachine, ReadOptions, format_names};
pub use generate::{CrashedVms, Failures, VmClass, VmPlaces};
pub use lists::{read_task_list, read_worker_list};
pub use model::{Goodness, Layout, LogNormal, Machines, Model, Recipe, TaskClass};
pub use notes::{Note, NoteKind};
pub use profile::{Life, Profile};
pub use replay::{Filter, Replay, merge_events};
pub use select::{AtEnd, SampleBy, Selection};
pub use series::read_series;
pub use trace::Trace;
pub use xml::XmlPlatform;

/// The candidate that `word` is most likely a misspelling of, if any is close.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let scored =
        candidates.into_iter().map(|candidate| (strsim::jaro_winkler(&word, &candidate.to_lowercase()), candidate));
    scored
        .filter(|&(score, _)| score > 0.7)
        .reduce(|best, next| if next.0 > best.0 { next } else { best })
        .map(|best| best.1)
}

/// Words to end a message about an unknown name with: a suggestion, or nothing.
pub fn did_you_mean<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    nearest(word, candidates).map(|nearest| format!("; did you mean `{nearest}`?")).unwrap_or_default()
}
