//! One run split over threads or processes, on timely dataflow.
//!
//! Each worker runs the ordinary kernel on its part of the hosts. The first also holds the centre, which passes on what
//! crosses a cut, has any centralised policy, and says when the parts next meet.

mod broker;
mod centre;
mod clock;
mod division;
mod merge;
mod messages;
mod part;
mod rendezvous;
mod share;
mod team;

pub(crate) use division::Division;
pub(crate) use rendezvous::Seat;
pub(crate) use team::{Leader, with_team};
