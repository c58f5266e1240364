//! The statistics, on plain numbers.

mod bootstrap;
mod estimate;
mod friedman;
mod holm;
mod ranks;
#[cfg(test)]
mod tests;
mod wilcoxon;

pub(crate) use bootstrap::bootstrap_interval;
pub use estimate::Estimate;
pub(crate) use friedman::{Friedman, critical_difference};
pub(crate) use holm::holm;
pub(crate) use wilcoxon::SignedRank;

/// The rate of false alarms that tests and intervals allow.
pub(crate) const ALPHA: f64 = 0.05;
