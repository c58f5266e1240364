//! The latest samples of a load.

use restow_sim::{Cluster, Vm, VmId};

/// How many samples are kept.
pub(crate) const LENGTH: usize = 30;

/// Newest first.
#[derive(Clone, Copy, Default)]
pub(crate) struct History {
    values: [f64; LENGTH],
    len: usize,
}

impl History {
    pub fn push(&mut self, value: f64) {
        self.values.copy_within(..LENGTH - 1, 1);
        self.values[0] = value;
        self.len = LENGTH.min(self.len + 1);
    }

    pub fn values(&self) -> &[f64] {
        &self.values[..self.len]
    }

    /// With zeros from before its first sample.
    pub fn padded(&self) -> &[f64; LENGTH] {
        &self.values
    }

    /// Adds a VM's history to a host's: each sample times `size`, as a share of `capacity`.
    pub fn add(&mut self, vm: &Self, size: f64, capacity: f64) {
        for (sum, value) in self.values.iter_mut().zip(vm.values) {
            *sum += value * size / capacity;
        }
        self.len = self.len.max(vm.len);
    }

    /// Without the zeros at the old end, from before anything ran.
    pub fn trimmed(&self) -> &[f64] {
        &self.values[..self.values().iter().rposition(|&value| value != 0.0).map_or(0, |oldest| oldest + 1)]
    }
}

/// Of each VM's CPU in MHz.
#[derive(Default)]
pub(super) struct Histories {
    by_index: Vec<(VmId, History)>,
    /// The length of the longest.
    pub longest: usize,
}

static NO_HISTORY: History = History { values: [0.0; LENGTH], len: 0 };

impl Histories {
    pub fn sample(&mut self, cluster: &Cluster) {
        for vm in cluster.vms() {
            if self.by_index.len() <= vm.id().index() {
                self.by_index.resize(vm.id().index() + 1, (VmId::NONE, History::default()));
            }
            let (owner, history) = &mut self.by_index[vm.id().index()];
            if std::mem::replace(owner, vm.id()) != vm.id() {
                *history = History::default();
            }
            history.push(vm.need().cpu_mhz);
        }
        self.longest = LENGTH.min(self.longest + 1);
    }

    pub fn of(&self, vm: &Vm) -> &History {
        self.by_index.get(vm.id().index()).map_or(&NO_HISTORY, |(_, history)| history)
    }
}
