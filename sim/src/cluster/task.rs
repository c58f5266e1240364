//! A computation during a run.

use crate::agenda::Ticket;
use crate::{Place, RequestId};

/// A computation that can use one core.
pub struct Task {
    pub(crate) request: RequestId,
    pub(crate) place: Place,
    pub(crate) left_mhz_s: f64,
    pub(crate) served_mhz: f64,
    pub(crate) since_s: f64,
    pub(crate) ticket: Ticket,
}

impl Task {
    /// The request that started it.
    pub fn request(&self) -> RequestId {
        self.request
    }

    /// Where it runs.
    pub fn place(&self) -> Place {
        self.place
    }

    /// The CPU that it gets. Changes made in this very instant may not show yet.
    pub fn served_mhz(&self) -> f64 {
        self.served_mhz
    }

    /// Changes its rate, and returns when it will be done at that rate.
    pub(crate) fn serve(&mut self, mhz: f64, now_s: f64) -> f64 {
        self.left_mhz_s = (self.left_mhz_s - self.served_mhz * (now_s - self.since_s)).max(0.0);
        (self.served_mhz, self.since_s) = (mhz, now_s);
        if self.left_mhz_s > 0.0 { now_s + self.left_mhz_s / mhz } else { now_s }
    }
}
