//! The placement policies of restow, one to a file.
//!
//! A [`PolicyKind`] is a policy's table in an experiment file, and builds the
//! [`Policy`](restow_sim::Policy) for each run. To add one here, write its file and name it in
//! [`register_built_in`].

mod entropy;
mod ffd;
mod kind;
mod placement;
pub mod planner;
mod script;
mod snapshot;

pub use kind::{PolicyKind, Registry, Setup};
pub use script::{Command, Script};

/// Adds the built-in policies to a registry.
pub fn register_built_in(registry: &mut impl Registry) {
    registry.add::<placement::Static>("static");
    registry.add::<placement::RoundRobin>("round-robin");
    registry.add::<placement::FirstFit>("first-fit");
    registry.add::<placement::BestFit>("best-fit");
    registry.add::<placement::WorstFit>("worst-fit");
    registry.add::<placement::Random>("random");
    registry.add::<ffd::Ffd>("ffd");
    registry.add::<entropy::Entropy>("entropy");
}
