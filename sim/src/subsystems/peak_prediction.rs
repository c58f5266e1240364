//! Reads every running VM now and then, and books the highest of its recent readings.

use std::collections::VecDeque;

use crate::messages::Due;
use crate::world::Context;
use crate::{Admission, Basis, PeakPrediction, VmId, VmState};

#[derive(Clone)]
struct Readings {
    vm: VmId,
    first_s: f64,
    /// Times and demands of those that no later one has reached, so the first is the highest.
    peaks: VecDeque<(f64, f64)>,
}

#[derive(Clone)]
pub(crate) struct PeakPredictor {
    settings: PeakPrediction,
    rounds: f64,
    by_slot: Vec<Option<Readings>>,
}

impl PeakPredictor {
    /// None unless admission is by peak.
    pub fn new(admission: &Admission, cx: &mut Context<'_>) -> Option<Self> {
        let settings = (admission.cpu == Basis::Peak).then(|| admission.peak.unwrap_or_default())?;
        cx.agenda.schedule(settings.period.0, Due::PeakReading);
        Some(Self { settings, rounds: 1.0, by_slot: Vec::new() })
    }

    pub fn read_all(&mut self, cx: &mut Context<'_>) {
        let now_s = cx.now_s();
        let PeakPrediction { period, history, learning, margin } = self.settings;
        self.by_slot.resize(cx.cluster.vms.len(), None);
        for (slot, readings) in self.by_slot.iter_mut().enumerate() {
            let Some(vm) = cx.cluster.vm_at(slot).filter(|vm| vm.state == VmState::Running && vm.is_measured()) else {
                continue;
            };
            readings.take_if(|readings| readings.vm != vm.id);
            let Readings { first_s, peaks, .. } =
                readings.get_or_insert(Readings { vm: vm.id, first_s: now_s, peaks: VecDeque::new() });
            let mhz = vm.load().cpu_mhz;
            while peaks.pop_back_if(|peak| peak.1 <= mhz).is_some() {}
            while peaks.pop_front_if(|peak| peak.0 < now_s - history.0).is_some() {}
            peaks.push_back((now_s, mhz));
            let predicted_mhz = peaks[0].1 * (1.0 + margin);
            if now_s - *first_s >= learning.0 && predicted_mhz != vm.extras().predicted_peak_mhz {
                cx.cluster.alter(vm.id, |vm| vm.extras_mut().predicted_peak_mhz = predicted_mhz);
            }
        }
        self.rounds += 1.0;
        cx.agenda.schedule(self.rounds * period.0, Due::PeakReading);
    }
}
