//! Google's cluster traces. Each time that a task is scheduled, a VM lives until that run ends.

mod instant;
mod machines;
mod task_map;
mod tasks;
pub(super) mod v2011;
pub(super) mod v2019;

use crate::notes::{Assumption, Repair};

/// Time 0 means "before the trace", which begins here.
const ORIGIN_S: f64 = 600.0;

const AFTER_TRACE: Assumption =
    Assumption("events_after_trace", "events are marked as after the trace, and were dropped");
const NO_CPU: Repair = Repair("usage_without_cpu", "usage rows have no CPU figure, and were dropped");

/// None for the time that means "after the trace".
fn seconds(microseconds: f64) -> Option<f64> {
    (microseconds < 9e18).then(|| (microseconds / 1e6).max(ORIGIN_S))
}
