//! restow replays cluster traces against VM placement policies, with live migration on a shared network, and says which
//! policy is better and how sure that is.
//!
//! This is the library under the `restow` command. It returns values and prints nothing. An [`Experiment`] is run as a
//! [`Batch`], whose [`Results`] give a [`Comparison`]:
//!
//! ```
//! use restow::{Batch, Comparison, ExperimentBuilder};
//!
//! let experiment = ExperimentBuilder::from_file("demo")?.set("duration", "10m").set("seeds", 2).build()?;
//! # let scratch = tempfile::tempdir().unwrap();
//! # let folder = scratch.path();
//! let results = Batch::of(&experiment).out(folder).run()?.results()?;
//! assert_eq!(results.runs().height(), 8);
//! for advice in Comparison::of(&results, None, &[])?.recommended() {
//!     println!("{}", advice.reason);
//! }
//! # Ok::<(), restow::Error>(())
//! ```
//!
//! - [`TraceFrames`] has a trace as polars frames, to change before it is run.
//! - [`PolicyKind`] adds a policy of your own, to an experiment or to the whole [`CommandLine`].
//! - [`sim`] has the engine, to drive one run by hand.

mod batch;
mod cli;
mod convert;
mod error;
mod experiment;
mod library;
mod partition;
mod results;
mod service;
mod slurm;

pub use batch::{Cancellation, Progress};
#[doc(hidden)]
pub use batch::{Episode, Testbed};
pub use cli::CommandLine;
pub use error::{Error, Result};
pub use experiment::Experiment;
#[doc(hidden)]
pub use library::record_batches;
pub use library::{Batch, ExperimentBuilder, FailedRun, Finished, TraceFrames, Update, open_results, write_report};
/// The version of polars that the frames are of.
pub use polars;
pub use restow_analysis::{Advice, Comparison, Goal, Part, Results};
pub use restow_policies::{PolicyKind, Setup};
pub use restow_sim as sim;
pub use restow_traces::{InputError, Note, NoteKind, ReadOptions};

/// The version of restow, as results record it.
const VERSION: &str = env!("CARGO_PKG_VERSION");
