//! restow replays cluster traces against VM placement policies, with live migration on a shared
//! network, and says which policy is better and how sure that is.
//!
//! Most people use the `restow` command. This library is for adding a policy of your own to that
//! command: see [`CommandLine`]. To drive a simulation from code, see [`sim`].

mod batch;
mod cli;
mod convert;
mod error;
mod experiment;
mod partition;
mod results;
mod slurm;

pub use cli::CommandLine;
pub use restow_policies::{PolicyKind, Setup};
pub use restow_sim as sim;

/// The version of restow, as results record it.
const VERSION: &str = env!("CARGO_PKG_VERSION");
