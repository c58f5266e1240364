//! The parts of the simulation. Each keeps its state to itself, and works on the shared [world](crate::world).
//!
//! Only `applications` uses others: it runs on `compute` and `transfers`. What concerns several is the engine's to order.

pub mod admission;
pub mod applications;
pub mod compute;
pub mod decisions;
pub mod maintenance;
pub mod migration;
pub mod pacing;
pub mod peak_prediction;
pub mod power;
pub mod roster;
pub mod transfers;

#[cfg(test)]
mod tests;
