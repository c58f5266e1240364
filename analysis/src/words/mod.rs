//! The answer, as a careful colleague would put it.

mod amounts;
mod judgement;
mod reason;
mod warnings;

pub(crate) use amounts::amount;
pub(crate) use judgement::{basis, findings};
pub(crate) use reason::reason;
pub(crate) use warnings::{Warning, grouped_warnings, warnings};
