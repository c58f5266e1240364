//! A comparison as text for people, and as data.

mod data;
mod latex;
mod prose;
pub(crate) mod tables;

pub use data::Part;
