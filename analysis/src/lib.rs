//! Statistics on the results of restow.

mod estimate;

pub use estimate::Estimate;
