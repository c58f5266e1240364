//! Notices when a precopy has stopped getting anywhere.

/// A precopy has stalled once it has sent the VM's memory this many times over, and has no less left to send.
const PATIENCE: f64 = 3.0;

#[derive(Clone)]
pub(super) struct Progress {
    least_left_bytes: f64,
    /// Sent since that was reached.
    futile_bytes: f64,
    pub has_stalled: bool,
}

impl Progress {
    pub fn new() -> Self {
        Self { least_left_bytes: f64::INFINITY, futile_bytes: 0.0, has_stalled: false }
    }

    /// Takes the end of a round, and returns whether the precopy is stalled now.
    pub fn end_round(&mut self, sent_bytes: f64, left_bytes: f64, memory_bytes: f64) -> bool {
        // Over a long route the rounds settle at a size above zero, ever more closely.
        if left_bytes < 0.9999 * self.least_left_bytes {
            self.least_left_bytes = left_bytes;
            self.futile_bytes = 0.0;
        } else {
            self.futile_bytes += sent_bytes;
        }
        let is_stalled = self.futile_bytes >= PATIENCE * memory_bytes;
        self.has_stalled |= is_stalled;
        is_stalled
    }

    /// For when its odds have changed: it is throttled more, or has fewer rivals.
    pub fn start_afresh(&mut self) {
        self.least_left_bytes = f64::INFINITY;
        self.futile_bytes = 0.0;
    }
}
