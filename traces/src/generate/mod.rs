//! Workloads that are drawn from a seed rather than read.

mod vmplaces;

pub use vmplaces::{VmClass, VmPlaces};
