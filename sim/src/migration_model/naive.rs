//! All memory once, with no pause.

use super::{Conditions, Guest, Model, Next, Round};
use crate::MigrationSettings;

pub(super) struct Naive(pub MigrationSettings);

impl Model for Naive {
    fn after_round(&self, _: Guest, _: &Round) -> Next {
        Next::Switch
    }

    fn dirtied_bytes(&self, _: Guest, _: &Round) -> f64 {
        0.0
    }

    fn time_s(&self, guest: Guest, Conditions { wait_s, mib_s, .. }: Conditions) -> Option<f64> {
        let sending_s = guest.memory_mib / mib_s;
        if wait_s + sending_s > self.0.timeout_s() {
            return self.0.forces_an_end().then_some(self.0.timeout_s() + wait_s + sending_s);
        }
        Some(wait_s + sending_s)
    }

    fn least_mib_s(&self, _: Guest, _: f64) -> f64 {
        0.0
    }

    fn can_stall(&self) -> bool {
        false
    }
}
