//! Precopy as SimGrid has it.
//!
//! Each round sends what was dirtied during the one before, until that can be sent within the allowed downtime. Then
//! the VM pauses for a last round.

use std::sync::Arc;

use super::{AGES_S, Conditions, Course, Guest, MOST_ROUNDS, Model, Next, Round};
use crate::MigrationSettings;
use crate::units::MIB;

#[derive(Clone)]
pub(super) struct Precopy(pub Arc<MigrationSettings>);

fn dirtied_bytes(guest: Guest, round: &Round) -> f64 {
    let dirtied_mib = (guest.dirty_mib_s * round.used_core_s).min(guest.working_set * guest.memory_mib);
    (dirtied_mib + round.gained_mib).min(guest.memory_mib) * MIB
}

impl Precopy {
    /// Whether what a round has left dirty can be sent within the allowed downtime, at that round's rate.
    fn fits_in_pause(&self, dirty: f64, sent: f64, round_s: f64) -> bool {
        // Multiplied out, so that a round of no length does not divide by zero.
        dirty * round_s <= sent * self.0.max_downtime.0
    }

    /// The throttle of the next round, if this one calls for any.
    fn tightened(&self, throttle: f64, dirty: f64, sent: f64) -> Option<f64> {
        Some(self.0.auto_converge.filter(|rule| dirty > rule.trigger * sent)?.tightened(throttle))
    }

    fn has_remedy(&self) -> bool {
        self.0.auto_converge.is_some() || self.0.forces_an_end()
    }
}

impl Course for Precopy {
    fn after_round(&mut self, guest: Guest, round: &Round) -> Next {
        let bytes = dirtied_bytes(guest, round);
        if self.fits_in_pause(bytes, round.sent_bytes, round.length_s) {
            return Next::Pause { bytes };
        }
        Next::Copy { bytes, left_bytes: bytes, throttle: self.tightened(round.throttle, bytes, round.sent_bytes) }
    }

    fn left_bytes(&mut self, guest: Guest, round: &Round) -> f64 {
        (round.planned_bytes - round.sent_bytes + dirtied_bytes(guest, round)).min(guest.memory_mib * MIB)
    }

    fn boxed_clone(&self) -> Box<dyn Course> {
        Box::new(self.clone())
    }
}

impl Model for Precopy {
    fn begin(&self, _: Guest) -> Box<dyn Course> {
        self.boxed_clone()
    }

    fn time_s(&self, guest: Guest, conditions: Conditions) -> Option<f64> {
        let Conditions { wait_s, mib_s, .. } = conditions;
        let working_set_mib = guest.working_set * guest.memory_mib;
        let timeout_s = self.0.timeout_s();
        let mut left_mib = guest.memory_mib;
        let mut elapsed_s = 0.0;
        let mut throttle = 0.0;
        for _ in 0..MOST_ROUNDS {
            let round_s = wait_s + left_mib / mib_s;
            elapsed_s += round_s;
            if elapsed_s > timeout_s {
                break;
            }
            let dirty_mib = working_set_mib.min(guest.dirty_mib_s * conditions.busy_cores(throttle) * round_s);
            if self.fits_in_pause(dirty_mib, left_mib, round_s) {
                return Some(elapsed_s + wait_s + dirty_mib / mib_s);
            }
            let next_throttle = self.tightened(throttle, dirty_mib, left_mib).unwrap_or(throttle);
            if dirty_mib >= left_mib && next_throttle == throttle {
                break;
            }
            left_mib = dirty_mib;
            throttle = next_throttle;
        }
        self.0.forces_an_end().then_some(timeout_s + wait_s + left_mib / mib_s)
    }

    fn rough_time_s(&self, guest: Guest, conditions: Conditions) -> f64 {
        if self.has_remedy() {
            return self.time_s(guest, conditions).unwrap_or(AGES_S);
        }
        // The rounds are a geometric series.
        guest.memory_mib / (conditions.mib_s - guest.dirty_mib_s * conditions.cores).max(1e-9)
    }

    fn least_mib_s(&self, guest: Guest, cores: f64) -> f64 {
        if self.has_remedy() { 0.0 } else { guest.dirty_mib_s * cores }
    }

    fn can_stall(&self) -> bool {
        true
    }
}
