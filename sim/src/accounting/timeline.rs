//! The cluster's totals, averaged exactly over fixed intervals.

use crate::units::Seconds;
use crate::{Record, Recorder, TimelineRecord};

#[derive(Clone)]
pub(super) struct Timeline {
    /// The present values. Its times are unused.
    pub rates: TimelineRecord,
    /// The integrals over the row that is being filled.
    row: TimelineRecord,
    interval_s: f64,
    rows_done: f64,
}

impl TimelineRecord {
    /// Adds a multiple of another row's figures, and leaves the times.
    #[doc(hidden)]
    #[inline]
    pub fn add_scaled(&mut self, other: &Self, factor: f64) {
        self.cpu_demand_mhz += other.cpu_demand_mhz * factor;
        self.cpu_served_mhz += other.cpu_served_mhz * factor;
        self.cpu_capacity_mhz += other.cpu_capacity_mhz * factor;
        self.power_w += other.power_w * factor;
        self.powered_hosts += other.powered_hosts * factor;
        self.active_hosts += other.active_hosts * factor;
        self.overloaded_hosts += other.overloaded_hosts * factor;
        self.vms += other.vms * factor;
        self.waiting_vms += other.waiting_vms * factor;
        self.migrations += other.migrations * factor;
    }
}

impl Timeline {
    pub fn new(interval: Option<Seconds>) -> Self {
        let interval_s = interval.map_or(f64::INFINITY, |interval| interval.0);
        let row = TimelineRecord { end_s: interval_s, ..TimelineRecord::default() };
        Self { rates: TimelineRecord::default(), row, interval_s, rows_done: 0.0 }
    }

    pub fn add_joules(&mut self, joules: f64) {
        self.row.power_w += joules;
    }

    #[inline]
    pub fn pass_time(&mut self, mut from_s: f64, to_s: f64, recorder: &mut dyn Recorder) {
        while self.row.end_s <= to_s {
            self.row.add_scaled(&self.rates, self.row.end_s - from_s);
            from_s = self.row.end_s;
            self.end_row(from_s, recorder);
        }
        self.row.add_scaled(&self.rates, to_s - from_s);
    }

    pub fn end_row(&mut self, end_s: f64, recorder: &mut dyn Recorder) {
        let start_s = self.row.start_s;
        if end_s > start_s && self.interval_s.is_finite() {
            let mut means = TimelineRecord { start_s, end_s, ..TimelineRecord::default() };
            means.add_scaled(&self.row, 1.0 / (end_s - start_s));
            // Running sums can end a rounding error below zero.
            for mean in [&mut means.cpu_demand_mhz, &mut means.cpu_served_mhz, &mut means.power_w] {
                *mean = mean.max(0.0);
            }
            recorder.record(Record::Timeline(means));
        }
        self.rows_done += 1.0;
        self.row = TimelineRecord {
            start_s: end_s,
            end_s: (self.rows_done + 1.0) * self.interval_s,
            ..TimelineRecord::default()
        };
    }
}
