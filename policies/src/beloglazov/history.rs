//! The latest samples of a load.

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

    /// Adds a VM's history to a host's: each sample times `size`, as a share of `capacity`.
    pub fn add(&mut self, vm: &Self, size: f64, capacity: f64) {
        self.values.iter_mut().zip(vm.values).for_each(|(sum, value)| *sum += value * size / capacity);
        self.len = self.len.max(vm.len);
    }

    /// Without the zeros at the old end, from before anything ran.
    pub fn trimmed(&self) -> &[f64] {
        &self.values[..self.values().iter().rposition(|&value| value != 0.0).map_or(0, |oldest| oldest + 1)]
    }
}
