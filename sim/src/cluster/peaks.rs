//! The most memory that each VM has shown to use. The rest of its pages have never been written, and are zero.

use crate::{Monitoring, VmId};

/// Not a number until a VM has reported any.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(crate) struct Peak {
    mib: f64,
    /// When monitoring shows that, and what is seen until then.
    seen_from_s: f64,
    earlier_mib: f64,
}

const UNKNOWN: Peak = Peak { mib: f64::NAN, seen_from_s: 0.0, earlier_mib: f64::NAN };

impl Peak {
    fn seen_mib(&self, now_s: f64) -> f64 {
        if now_s >= self.seen_from_s { self.mib } else { self.earlier_mib }
    }
}

#[derive(Clone)]
pub(crate) struct Peaks {
    monitoring: Option<Monitoring>,
    by_slot: Vec<Peak>,
}

impl Peaks {
    pub fn new(monitoring: Option<Monitoring>) -> Self {
        Self { monitoring, by_slot: Vec::new() }
    }

    pub fn get(&self, vm: VmId) -> Peak {
        self.by_slot[vm.index()]
    }

    /// For a new VM, with what another simulation knows of it.
    pub fn set(&mut self, vm: VmId, peak: Option<Peak>) {
        self.by_slot.resize(self.by_slot.len().max(vm.index() + 1), UNKNOWN);
        self.by_slot[vm.index()] = peak.unwrap_or(UNKNOWN);
    }

    #[inline]
    pub fn report(&mut self, slot: u32, mib: f64, now_s: f64) {
        let Some(peak) = self.by_slot.get_mut(slot as usize).filter(|peak| mib > peak.mib || peak.mib.is_nan()) else {
            return;
        };
        let next_reading_s = |it: Monitoring| ((now_s / it.window.0).floor() + 1.0) * it.window.0 + it.delay.0;
        *peak =
            Peak { mib, seen_from_s: self.monitoring.map_or(now_s, next_reading_s), earlier_mib: peak.seen_mib(now_s) };
    }

    pub fn mib(&self, vm: VmId) -> Option<f64> {
        Some(self.get(vm).mib).filter(|mib| !mib.is_nan())
    }

    pub fn seen_mib(&self, vm: VmId, now_s: f64) -> Option<f64> {
        Some(self.get(vm).seen_mib(now_s)).filter(|mib| !mib.is_nan())
    }
}
