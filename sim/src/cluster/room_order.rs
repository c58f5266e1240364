//! Hosts in order of free CPU, for best fit and worst fit.

use std::collections::{BTreeMap, BTreeSet};

use crate::{HostId, Resources};

type Entry = (u64, HostId);

/// Hosts are grouped by how much memory is free, so that a search skips those with too little.
#[derive(Clone, Default)]
pub(super) struct RoomOrder {
    by_memory: BTreeMap<u64, BTreeSet<Entry>>,
}

/// Half-octave classes: the exponent and the first bit after it.
fn memory_class(mib: f64) -> u64 {
    mib.max(1.0).to_bits() >> 51
}

/// Single precision, so that hosts whose room differs by rounding error tie and go by number.
fn cpu_key(mhz: f64) -> u64 {
    (mhz as f32).abs().to_bits().into()
}

fn has_any(room: Resources) -> bool {
    room.cpu_mhz >= 0.0 && room.memory_mib >= 0.0
}

impl RoomOrder {
    pub fn insert(&mut self, host: HostId, room: Resources) {
        if has_any(room) {
            self.by_memory.entry(memory_class(room.memory_mib)).or_default().insert((cpu_key(room.cpu_mhz), host));
        }
    }

    pub fn remove(&mut self, host: HostId, room: Resources) {
        if let Some(class) = self.by_memory.get_mut(&memory_class(room.memory_mib)) {
            class.remove(&(cpu_key(room.cpu_mhz), host));
        }
    }

    /// The accepted host with the least free CPU. Ties go to the lowest number.
    pub fn tightest(&self, need: Resources, accept: impl Fn(HostId) -> bool) -> Option<HostId> {
        let mut best: Option<Entry> = None;
        for class in self.classes_for(need) {
            let roomy_enough = class.range((cpu_key(need.cpu_mhz), HostId::new(0))..);
            let mut better = roomy_enough.take_while(|&&entry| best.is_none_or(|best| entry < best));
            best = better.find(|entry| accept(entry.1)).copied().or(best);
        }
        best.map(|entry| entry.1)
    }

    /// The accepted host with the most free CPU. Ties go to the lowest number.
    pub fn roomiest(&self, need: Resources, accept: impl Fn(HostId) -> bool) -> Option<HostId> {
        let mut best: Option<Entry> = None;
        for class in self.classes_for(need) {
            let floor = best.map_or(cpu_key(need.cpu_mhz), |best| best.0);
            let Some(&(most, _)) = class.range((floor, HostId::new(0))..).rev().find(|entry| accept(entry.1)) else {
                continue;
            };
            let lowest = class.range((most, HostId::new(0))..).find(|entry| accept(entry.1)).copied();
            best = best.into_iter().chain(lowest).min_by_key(|&(cpu, host)| (std::cmp::Reverse(cpu), host));
        }
        best.map(|entry| entry.1)
    }

    /// Roomiest first: only the last class can hold hosts that lack the memory, and by then there is
    /// usually a candidate that cuts its scan short.
    fn classes_for(&self, need: Resources) -> impl Iterator<Item = &BTreeSet<Entry>> {
        self.by_memory.range(memory_class(need.memory_mib)..).rev().map(|(_, class)| class)
    }
}
