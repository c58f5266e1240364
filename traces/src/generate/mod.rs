//! Workloads that are drawn from a seed rather than read.

mod failures;
mod vmplaces;

use rand::RngExt;
use restow_sim::random::Stream;

pub use failures::{CrashedVms, Failures};
pub use vmplaces::{VmClass, VmPlaces};

/// The portable logarithm gives the same draws on every platform.
pub(crate) fn exponential(random: &mut Stream, mean: f64) -> f64 {
    -libm::log(1.0 - random.random::<f64>()) * mean
}
