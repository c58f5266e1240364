//! A run with no `duration` goes on after its trace while VMs still have work to do.

use restow_sim::Engine;

/// It goes on by this share of the trace at a time, which is too little to make a difference between policies.
const STEP: f64 = 0.001;

/// A VM that never gets a host would keep it going for ever.
const MOST_TIMES_THE_TRACE: f64 = 10.0;

#[derive(Clone, Copy)]
pub(crate) struct Overtime {
    trace_s: f64,
}

impl Overtime {
    pub fn after(trace_s: f64) -> Self {
        Self { trace_s }
    }

    /// The time to run to next, if any.
    pub fn next_end_s(self, engine: &Engine) -> Option<f64> {
        let steps = (engine.cluster().now_s() / (STEP * self.trace_s)).round() + 1.0;
        (engine.overdue_vms() > 0 && steps * STEP <= MOST_TIMES_THE_TRACE)
            .then_some(steps * self.trace_s / STEP.recip())
    }
}
