//! All memory once, with no pause.

use std::sync::Arc;

use super::{Conditions, Course, Guest, Model, Next, Round};
use crate::MigrationSettings;
use crate::units::MIB;

#[derive(Clone)]
pub(super) struct Naive(pub Arc<MigrationSettings>);

impl Course for Naive {
    fn after_round(&mut self, _: Guest, _: &Round) -> Next {
        Next::Switch
    }

    fn left_bytes(&mut self, guest: Guest, round: &Round) -> f64 {
        (round.planned_bytes - round.sent_bytes).min(guest.memory_mib * MIB)
    }

    fn boxed_clone(&self) -> Box<dyn Course> {
        Box::new(self.clone())
    }
}

impl Model for Naive {
    fn begin(&self, _: Guest) -> Box<dyn Course> {
        self.boxed_clone()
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
