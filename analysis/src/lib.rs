//! Statistics and reports on the results of restow.
//!
//! [`Results::open`] reads a results folder, [`Comparison::of`] works out which policy is better and how sure that is,
//! and [`Report::of`] draws it.

mod capacity;
mod comparison;
mod error;
mod frame;
mod metrics;
mod output;
mod report;
mod results;
mod rows;
mod sample;
mod stats;
#[doc(hidden)]
pub mod text;
mod verdict;

pub use comparison::Comparison;
pub use error::Error;
#[doc(hidden)]
pub use metrics::metric_names;
pub use output::Part;
pub use report::Report;
pub use results::{Results, SCHEMA_VERSION};
#[doc(hidden)]
pub use stats::Estimate;
