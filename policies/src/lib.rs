//! The placement policies of restow, one to a file.
//!
//! A [`PolicyKind`] is a policy's table in an experiment file, and builds the
//! [`Policy`](restow_sim::Policy) for each run. What is hidden from this documentation is for
//! restow's own crates, and can change in any release.

mod balance;
mod beloglazov;
#[doc(hidden)]
pub mod btrplace;
mod changes;
#[doc(hidden)]
pub mod cloudsim;
mod convergence;
mod dimensions;
mod draft;
mod dvms;
mod entropy;
mod external;
mod ffd;
mod forecast;
mod inner;
mod kind;
mod lifetime;
mod maintenance;
mod models;
mod network_aware;
mod placement;
#[doc(hidden)]
pub mod planner;
mod recorded;
mod rounds;
mod script;
mod snapshot;
mod snooze;
mod subcluster;

#[doc(hidden)]
pub use external::{LoadedFiles, TaskPrograms};
#[doc(hidden)]
pub use kind::Registry;
pub use kind::{PolicyKind, Setup};
#[doc(hidden)]
pub use script::{Command, Script};
#[doc(hidden)]
pub use subcluster::{Parts, Subcluster};

/// Adds the built-in policies to a registry.
#[doc(hidden)]
pub fn register_built_in(registry: &mut impl Registry) {
    registry.add::<placement::Static>("static");
    registry.add::<placement::RoundRobin>("round-robin");
    registry.add::<placement::FirstFit>("first-fit");
    registry.add::<placement::BestFit>("best-fit");
    registry.add::<placement::WorstFit>("worst-fit");
    registry.add::<placement::Random>("random");
    registry.add::<recorded::Recorded>("recorded");
    registry.add::<ffd::Ffd>("ffd");
    registry.add::<entropy::Entropy>("entropy");
    registry.add::<beloglazov::Beloglazov>("beloglazov");
    registry.add::<snooze::Snooze>("snooze");
    registry.add::<dvms::Dvms>("dvms");
    registry.add::<forecast::Forecast>("forecast");
    registry.add::<lifetime::Lifetime>("lifetime");
    registry.add::<balance::Balance>("balance");
    registry.add::<network_aware::NetworkAware>("network-aware");
    registry.add::<external::External>("external");
}
