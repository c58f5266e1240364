//! Cluster traces and generated workloads for restow.
//!
//! [`Trace::open`] reads any supported format into one time-ordered stream of the simulator's events.
//! Whatever had to be repaired or assumed on the way is counted in the trace's [`Note`]s.
//!
//! What is hidden from this documentation is for restow's own crates, and can change in any release.

mod assemble;
mod bulk;
mod cache;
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
mod suggest;
mod table;
mod tables;
mod trace;
mod xml;

pub use error::{InputError, Location};
pub use facts::Facts;
pub use formats::{LargestMachine, ReadOptions, format_names, has_only_requests};
pub use notes::{Note, NoteKind};
pub use replay::Replay;
pub use trace::Trace;
pub use xml::XmlPlatform;
#[doc(hidden)]
pub use {
    cache::CacheEntry,
    files::{hash_file, read_text},
    formats::plain::{ActionRow, read_actions, read_hosts},
    generate::{CrashedVms, Failures, VmClass, VmPlaces},
    lists::{read_task_list, read_worker_list},
    model::{Goodness, Layout, LogNormal, Machines, Model, Recipe, TaskClass},
    profile::{Life, Profile},
    replay::{Filter, merge_events},
    select::{AtEnd, SampleBy, Selection},
    series::read_series,
    suggest::{did_you_mean, nearest},
    tables::{Rows, write_plain},
    xml::NetworkConfig,
};
