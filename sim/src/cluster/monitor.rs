//! Measures what each VM uses over windows of time, and holds the readings back until they are due.
//!
//! Only VMs whose use has changed are read, so a window costs what happened in it.

use std::collections::VecDeque;

use crate::cache::prefetch_at;
use crate::{Monitoring, Vm, VmId};

/// What a VM uses.
#[derive(Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Use {
    pub demand_mhz: f64,
    pub served_mhz: f64,
    pub memory_mib: f64,
}

impl Use {
    fn combine(self, other: Self, with: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            demand_mhz: with(self.demand_mhz, other.demand_mhz),
            served_mhz: with(self.served_mhz, other.served_mhz),
            memory_mib: with(self.memory_mib, other.memory_mib),
        }
    }
}

/// The CPU that all VMs together have demanded and been served since the start.
#[doc(hidden)]
#[derive(Clone, Copy, Default)]
pub struct Service {
    pub demand_mhz_s: f64,
    pub served_mhz_s: f64,
}

/// One VM's use in the window that is open.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
#[repr(align(64))]
pub(crate) struct Gauge {
    level: Use,
    /// The integral of how far the use has been from `level`. A use that has held throughout so has an exact mean.
    deviation: Use,
    arrival_s: f64,
    /// The memory of its latest reading that has been seen.
    pub seen_mib: f64,
}

/// The means of one window, where they differ from those of the window before.
#[derive(Clone)]
pub(crate) struct Readings {
    due_s: f64,
    pub of_vms: Vec<(VmId, Use)>,
    pub service: Service,
}

#[derive(Clone)]
pub(crate) struct Monitor {
    settings: Monitoring,
    closed_windows: u64,
    opened_s: f64,
    /// By slot.
    gauges: Vec<Gauge>,
    /// A bit for each slot that has to be read when the window closes.
    to_read: Vec<u64>,
    unseen: VecDeque<Readings>,
    /// The list of the readings that were seen last, to be used again.
    spare: Vec<(VmId, Use)>,
}

impl Monitor {
    pub fn new(settings: Monitoring) -> Self {
        Self {
            settings,
            closed_windows: 0,
            opened_s: 0.0,
            gauges: Vec::new(),
            to_read: Vec::new(),
            unseen: VecDeque::new(),
            spare: Vec::new(),
        }
    }

    /// Starts to measure a new VM.
    pub fn watch(&mut self, vm: &Vm, now_s: f64) {
        self.resume(vm.id, Gauge { level: vm.present_use(), arrival_s: now_s, ..Gauge::default() });
    }

    /// Goes on measuring a VM from what another monitor has.
    pub fn resume(&mut self, vm: VmId, gauge: Gauge) {
        if self.gauges.len() <= vm.index() {
            self.gauges.resize(vm.index() + 1, Gauge::default());
            self.to_read.resize(self.gauges.len().div_ceil(64), 0);
        }
        self.gauges[vm.index()] = gauge;
        self.mark(vm.index());
    }

    pub fn gauge(&self, vm: VmId) -> &Gauge {
        &self.gauges[vm.index()]
    }

    pub fn gauge_mut(&mut self, vm: VmId) -> &mut Gauge {
        &mut self.gauges[vm.index()]
    }

    #[inline]
    pub fn prefetch(&self, slot: usize) {
        prefetch_at(&self.gauges, slot);
    }

    #[inline]
    fn mark(&mut self, slot: usize) {
        self.to_read[slot / 64] |= 1 << (slot % 64);
    }

    /// Notes what the VM in a slot uses from now on.
    #[inline]
    pub fn record(&mut self, slot: usize, now_s: f64, change: impl FnOnce(Use) -> Use) {
        let gauge = &mut self.gauges[slot];
        let level = change(gauge.level);
        if level == gauge.level {
            return;
        }
        let elapsed_s = now_s - gauge.arrival_s.max(self.opened_s);
        let step = gauge.level.combine(level, |old, new| (old - new) * elapsed_s);
        gauge.deviation = gauge.deviation.combine(step, |sum, step| sum + step);
        gauge.level = level;
        self.mark(slot);
    }

    /// For a simulation that is told the readings of others.
    pub fn stop(&mut self) {
        self.settings.window.0 = f64::INFINITY;
    }

    fn closing_s(&self) -> f64 {
        (self.closed_windows + 1) as f64 * self.settings.window.0
    }

    /// When a window next closes, or readings are next due.
    pub fn next_s(&self) -> f64 {
        self.unseen.front().map_or(f64::INFINITY, |readings| readings.due_s).min(self.closing_s())
    }

    /// Closes the window if it ends now. `vms` is by slot.
    pub fn close_window(&mut self, now_s: f64, vms: &[Vm], service: Service) {
        if now_s < self.closing_s() {
            return;
        }
        let mut of_vms = std::mem::take(&mut self.spare);
        for word in 0..self.to_read.len() {
            let mut bits = std::mem::take(&mut self.to_read[word]);
            while bits != 0 {
                let slot = 64 * word + bits.trailing_zeros() as usize;
                bits &= bits - 1;
                if vms[slot].exists {
                    of_vms.push((vms[slot].id, self.take_mean(slot, now_s)));
                }
            }
        }
        self.unseen.push_back(Readings { due_s: now_s + self.settings.delay.0, of_vms, service });
        self.closed_windows += 1;
        self.opened_s = now_s;
    }

    #[inline]
    fn take_mean(&mut self, slot: usize, now_s: f64) -> Use {
        let gauge = &mut self.gauges[slot];
        let level = gauge.level;
        let deviation = std::mem::take(&mut gauge.deviation);
        if deviation == Use::default() {
            return level;
        }
        let length_s = now_s - gauge.arrival_s.max(self.opened_s);
        // Its next mean differs from this one even if nothing changes.
        self.mark(slot);
        level.combine(deviation, |level, deviation| (level + deviation / length_s).max(0.0))
    }

    pub fn take_due(&mut self, now_s: f64) -> Option<Readings> {
        self.unseen.pop_front_if(|readings| readings.due_s <= now_s)
    }

    pub fn recycle(&mut self, mut readings: Readings) {
        readings.of_vms.clear();
        self.spare = readings.of_vms;
    }
}
