//! The public face of the modules below it: what the command line and any other program call.

mod batch;
mod builder;
mod frames;
mod remarks;
mod stored;

pub(crate) use batch::Shard;
pub use batch::{Batch, FailedRun, Finished};
pub use builder::ExperimentBuilder;
pub use frames::{TraceFrames, record_batches};
pub use remarks::Update;
pub(crate) use remarks::{describe_notes, tell_of_inputs};
pub use stored::{open_results, write_report};
