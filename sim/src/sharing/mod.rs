//! Weighted max-min sharing.
//!
//! One level rises from zero with every unfrozen variable at `weight * level`. A variable freezes
//! when it reaches its bound or when one of its constraints is full.

mod certificate;
mod rule;
mod single;
mod system;
#[cfg(test)]
mod tests;

pub(crate) use certificate::{Allocation, check_max_min};
pub(crate) use rule::{Equal, Proportional};
pub use rule::{Flow, SharingRule};
pub(crate) use single::{Claim, share_one};
pub(crate) use system::System;

/// The constraints that a variable uses, each with its coefficient.
pub(crate) type Uses = smallvec::SmallVec<[(u32, f64); 6]>;
