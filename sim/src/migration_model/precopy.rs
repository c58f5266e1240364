//! Precopy as SimGrid has it.
//!
//! Each round sends what was dirtied during the one before, until that can be sent within the allowed downtime. Then
//! the VM pauses for a last round.

use super::{Conditions, Guest, Model, Next, Round};
use crate::MigrationSettings;
use crate::units::MIB;

/// A precopy that needs more rounds than this is as good as endless.
const MOST_ROUNDS: usize = 10_000;

pub(super) struct Precopy(pub MigrationSettings);

impl Precopy {
    /// Whether what a round has left dirty can be sent within the allowed downtime, at that round's rate.
    fn fits_in_pause(&self, dirty: f64, sent: f64, round_s: f64) -> bool {
        // Multiplied out, so that a round of no length does not divide by zero.
        dirty * round_s <= sent * self.0.max_downtime.0
    }

    /// The throttle of the next round, if this one calls for any.
    fn tightened(&self, throttle: f64, dirty: f64, sent: f64) -> Option<f64> {
        let rule = self.0.auto_converge.filter(|rule| dirty > rule.trigger * sent)?;
        let next = if throttle > 0.0 { throttle + rule.increment } else { rule.initial };
        Some(next.min(rule.max))
    }
}

impl Model for Precopy {
    fn after_round(&self, guest: Guest, round: &Round) -> Next {
        let bytes = self.dirtied_bytes(guest, round);
        if self.fits_in_pause(bytes, round.bytes, round.length_s) {
            Next::Pause { bytes }
        } else {
            Next::Copy { bytes, throttle: self.tightened(round.throttle, bytes, round.bytes) }
        }
    }

    fn dirtied_bytes(&self, guest: Guest, round: &Round) -> f64 {
        let dirtied_mib = (guest.dirty_mib_s * round.used_core_s).min(guest.working_set * guest.memory_mib);
        (dirtied_mib + round.gained_mib).min(guest.memory_mib) * MIB
    }

    fn time_s(&self, guest: Guest, Conditions { wait_s, mib_s, cores, vcpu_cores }: Conditions) -> Option<f64> {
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
            let busy_cores = cores.min((1.0 - throttle) * vcpu_cores);
            let dirty_mib = working_set_mib.min(guest.dirty_mib_s * busy_cores * round_s);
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

    fn least_mib_s(&self, guest: Guest, cores: f64) -> f64 {
        if self.0.auto_converge.is_some() || self.0.forces_an_end() { 0.0 } else { guest.dirty_mib_s * cores }
    }

    fn can_stall(&self) -> bool {
        true
    }
}
