//! From figures to decisions: which differences matter, how each policy fares, and which one to take.

mod contest;
mod front;
mod judgement;
mod qualifying;
#[cfg(test)]
mod tests;
mod yardstick;

pub(crate) use contest::{Choice, Contest, Doubt};
pub(crate) use front::on_front;
pub(crate) use judgement::{Judgement, Outcome};
pub(crate) use qualifying::{Entrant, Excess};
pub(crate) use yardstick::{Difference, Yardstick};
