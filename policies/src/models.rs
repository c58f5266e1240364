//! Hosts that are alike, of which an index need weigh only one.

use restow_sim::{Host, NamedAmounts, PowerCurve, Resources};
use rustc_hash::FxHashMap;

/// What such hosts have in common.
pub(crate) struct Model {
    pub capacity: Resources,
    pub core_mhz: f64,
    pub physical_mhz: f64,
    pub power: PowerCurve,
    resources: NamedAmounts,
}

impl Model {
    fn of(host: &Host) -> Self {
        let physical_mhz = host.cores() * host.core_mhz();
        Self {
            capacity: host.capacity(),
            core_mhz: host.core_mhz(),
            physical_mhz,
            power: host.power().clone(),
            resources: host.resources().clone(),
        }
    }

    fn sizes(&self) -> [u64; 4] {
        [self.capacity.cpu_mhz, self.capacity.memory_mib, self.core_mhz, self.physical_mhz].map(f64::to_bits)
    }

    fn has_size_of(&self, host: &Host) -> bool {
        self.capacity == host.capacity() && self.physical_mhz == host.cores() * host.core_mhz()
    }

    #[inline]
    pub fn watts_at(&self, cpu_mhz: f64) -> f64 {
        self.power.watts(cpu_mhz / self.physical_mhz)
    }
}

/// Numbers the models that it meets. A host changes model when its size or speed changes.
#[derive(Default)]
pub(crate) struct Models {
    pub all: Vec<Model>,
    by_sizes: FxHashMap<[u64; 4], Vec<usize>>,
    by_host: Vec<Option<u32>>,
}

impl Models {
    pub fn number_of(&mut self, host: &Host) -> usize {
        let index = host.id().index();
        if self.by_host.len() <= index {
            self.by_host.resize(index + 1, None);
        }
        if let Some(known) = self.by_host[index].filter(|&known| self.all[known as usize].has_size_of(host)) {
            return known as usize;
        }
        let model = Model::of(host);
        let of_size = self.by_sizes.entry(model.sizes()).or_default();
        let is_same = |known: &Model| known.power == model.power && known.resources == model.resources;
        let number = of_size.iter().copied().find(|&known| is_same(&self.all[known])).unwrap_or_else(|| {
            of_size.push(self.all.len());
            self.all.push(model);
            self.all.len() - 1
        });
        self.by_host[index] = Some(number as u32);
        number
    }
}
