//! Statistics and reports on the results of restow.
//!
//! [`Results::open`] reads a results folder, [`Comparison::of`] works out which policy to take and how sure that is,
//! and [`Report::of`] draws it.

mod answer;
mod basis;
mod capacity;
mod chance;
mod comparison;
mod earlier;
mod error;
mod frame;
mod goal;
mod metrics;
mod output;
mod playback;
mod recommendation;
mod report;
mod results;
mod rows;
mod sample;
mod stats;
#[doc(hidden)]
pub mod text;
mod verdict;
mod words;

pub use comparison::Comparison;
pub use error::Error;
#[doc(hidden)]
pub use frame::data_frame;
pub use goal::Goal;
#[doc(hidden)]
pub use metrics::{Figure, Money, Totals, figure_table, figures_of, metric_names};
pub use output::Part;
pub use recommendation::Advice;
pub use report::Report;
pub use results::{Results, SCHEMA_VERSION};
#[doc(hidden)]
pub use stats::Estimate;
