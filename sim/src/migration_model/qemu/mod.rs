//! Migration as QEMU 7.2 does it, with no fitted constant.
//!
//! The first round sends every page. A later one stops as soon as what is left would fit in the pause, and the dirty log
//! is read again. Once it fits even then, the VM pauses and the rest is sent at the speed of the link.

mod pages;

use std::sync::Arc;

use super::{Conditions, Course, Guest, MOST_ROUNDS, Model, Next, Round, Transport};
use crate::units::{MBIT_S, MIB};
use crate::{AutoConverge, MigrationSettings};
use pages::{PAGE_BYTES, Pages};

/// QEMU keeps to its cap, and looks at what is left, once in this time.
const WINDOW_S: f64 = 0.1;

/// Auto-converge checks at most once a second. Windows that add up to that may be a rounding error short.
const CHECK_INTERVAL_S: f64 = 0.9999;

/// A forecast takes a migration for endless after so many rounds that leave no less than an earlier one did.
const FUTILE_ROUNDS: u32 = 8;

pub(super) struct Qemu(pub Arc<MigrationSettings>);

#[derive(Clone)]
struct Migration {
    settings: Arc<MigrationSettings>,
    pages: Pages,
    used_mib: f64,
    has_sent_all_once: bool,
    throttler: Throttler,
}

/// Auto-converge's count of the checks at which the VM dirtied too much of what was sent.
#[derive(Clone, Default)]
struct Throttler {
    /// Since the last check.
    elapsed_s: f64,
    sent_bytes: f64,
    dirtied_bytes: f64,
    has_one_strike: bool,
    /// Whether the last check found no cause to tighten, or no room to.
    is_at_rest: bool,
}

impl Throttler {
    /// Every second strike brings a tighter throttle.
    fn after_round(&mut self, rule: AutoConverge, round: &Round, dirtied_bytes: f64) -> Option<f64> {
        self.elapsed_s += round.length_s;
        self.sent_bytes += round.sent_bytes;
        self.dirtied_bytes += dirtied_bytes;
        if self.elapsed_s < CHECK_INTERVAL_S {
            return None;
        }
        let is_strike = self.dirtied_bytes > rule.trigger * self.sent_bytes;
        let is_second = is_strike && self.has_one_strike;
        let tighter = rule.tightened(round.throttle);
        *self = Self {
            has_one_strike: self.has_one_strike != is_strike,
            is_at_rest: !is_strike || tighter <= round.throttle,
            ..Self::default()
        };
        is_second.then_some(tighter)
    }
}

impl Migration {
    /// Takes away what a round has sent, and adds what was written meanwhile. Returns the bytes newly dirtied.
    fn read_dirty_log(&mut self, guest: Guest, round: &Round) -> f64 {
        if std::mem::replace(&mut self.has_sent_all_once, true) {
            self.pages.send_evenly(round.sent_bytes);
        } else {
            self.pages.send_in_order(round.sent_bytes);
        }
        if guest.used_mib > self.used_mib {
            self.pages.fill(guest.used_mib - self.used_mib);
            self.used_mib = guest.used_mib;
        }
        PAGE_BYTES * self.pages.write(guest.dirty_mib_s * round.used_core_s)
    }
}

impl Course for Migration {
    fn after_round(&mut self, guest: Guest, round: &Round) -> Next {
        let dirtied_bytes = self.read_dirty_log(guest, round);
        let pending = self.pages.pending();
        let left_bytes = self.pages.pending_bytes();
        let fitting = round.bytes_s * self.settings.max_downtime.0 / PAGE_BYTES;
        // Less than a page is a rounding error.
        if pending < fitting.max(1.0) {
            return Next::Pause { bytes: left_bytes };
        }
        if self.settings.post_copy.is_some_and(|post_copy| post_copy.after.is_none()) {
            return Next::PostCopy { bytes: left_bytes };
        }
        let window_bytes = WINDOW_S * round.bytes_s;
        let windows = (left_bytes * (1.0 - fitting / pending) / window_bytes).floor() + 1.0;
        let bytes = if window_bytes > 0.0 { left_bytes.min(windows * window_bytes) } else { left_bytes };
        let throttle = self.settings.auto_converge.and_then(|it| self.throttler.after_round(it, round, dirtied_bytes));
        Next::Copy { bytes, left_bytes, throttle }
    }

    fn left_bytes(&mut self, guest: Guest, round: &Round) -> f64 {
        self.read_dirty_log(guest, round);
        self.pages.pending_bytes()
    }

    fn awaits_remedy(&self) -> bool {
        self.settings.post_copy.is_some() || self.settings.auto_converge.is_some() && !self.throttler.is_at_rest
    }

    fn boxed_clone(&self) -> Box<dyn Course> {
        Box::new(self.clone())
    }
}

impl Qemu {
    fn migration_of(&self, guest: Guest) -> Migration {
        Migration {
            settings: self.0.clone(),
            pages: Pages::of(guest, &self.0),
            used_mib: guest.used_mib,
            has_sent_all_once: false,
            throttler: Throttler::default(),
        }
    }
}

impl Model for Qemu {
    fn begin(&self, guest: Guest) -> Box<dyn Course> {
        Box::new(self.migration_of(guest))
    }

    fn first_round_bytes(&self, guest: Guest) -> f64 {
        Pages::of(guest, &self.0).pending_bytes()
    }

    fn transport(&self) -> Transport {
        Transport::Connection
    }

    /// Plays the very rounds that a run would.
    fn time_s(&self, guest: Guest, conditions: Conditions) -> Option<f64> {
        let bytes_s = conditions.mib_s * MIB;
        let link_bytes_s = conditions.link_mib_s * MIB;
        let post_copy = self.0.post_copy.unwrap_or_default();
        let post_copy_bytes_s = link_bytes_s.min(post_copy.mbit_s.map_or(f64::INFINITY, |mbit_s| mbit_s * MBIT_S));
        let switch_s = post_copy.after.map_or(f64::INFINITY, |after| after.0);
        let cut_s = switch_s.min(self.0.timeout_s());

        let mut migration = self.migration_of(guest);
        let mut planned_bytes = migration.pages.pending_bytes();
        let mut start_s = 0.0;
        let mut wait_s = conditions.wait_s;
        let mut throttle = 0.0;
        let mut least_left_bytes = f64::INFINITY;
        let mut futile_rounds = 0;
        for _ in 0..MOST_ROUNDS {
            let end_s = cut_s.min(start_s + wait_s + planned_bytes / bytes_s);
            let length_s = end_s - start_s;
            let sent_bytes = if end_s < cut_s { planned_bytes } else { (length_s - wait_s).max(0.0) * bytes_s };
            let used_core_s = conditions.busy_cores(throttle) * length_s;
            let round = Round { planned_bytes, sent_bytes, length_s, bytes_s, used_core_s, gained_mib: 0.0, throttle };
            if end_s == cut_s {
                migration.read_dirty_log(guest, &round);
                break;
            }
            match migration.after_round(guest, &round) {
                Next::Switch => return Some(end_s),
                Next::Pause { bytes } => return Some(end_s + bytes / link_bytes_s),
                Next::PostCopy { bytes } => return Some(end_s + bytes / post_copy_bytes_s),
                Next::Copy { bytes, left_bytes, throttle: tighter } => {
                    let gains = left_bytes < 0.9999 * least_left_bytes || migration.awaits_remedy();
                    futile_rounds = if gains { 0 } else { futile_rounds + 1 };
                    least_left_bytes = if tighter.is_some() { left_bytes } else { least_left_bytes.min(left_bytes) };
                    planned_bytes = bytes;
                    throttle = tighter.unwrap_or(throttle);
                }
            }
            if futile_rounds == FUTILE_ROUNDS {
                break;
            }
            start_s = end_s;
            wait_s = 0.0;
        }
        let left_bytes = migration.pages.pending_bytes();
        if cut_s.is_finite() && cut_s == switch_s {
            return Some(cut_s + left_bytes / post_copy_bytes_s);
        }
        self.0.forces_an_end().then_some(cut_s + left_bytes / link_bytes_s)
    }

    fn least_mib_s(&self, guest: Guest, cores: f64) -> f64 {
        if self.0.auto_converge.is_some() || self.0.post_copy.is_some() || self.0.forces_an_end() {
            return 0.0;
        }
        Pages::of(guest, &self.0).break_even_mib_s(guest.dirty_mib_s * cores, self.0.max_downtime.0)
    }

    fn can_stall(&self) -> bool {
        true
    }
}
