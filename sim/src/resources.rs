//! An amount of CPU and memory.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul, Sub, SubAssign};

/// Sums of demands carry rounding errors, so a load within this share of a capacity still fits it.
pub(crate) const SLACK: f64 = 1e-9;

/// An amount of CPU and memory.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Resources {
    /// Cores times their speed.
    pub cpu_mhz: f64,
    /// Memory.
    pub memory_mib: f64,
}

impl Resources {
    /// This much of each.
    pub const fn new(cpu_mhz: f64, memory_mib: f64) -> Self {
        Self { cpu_mhz, memory_mib }
    }

    /// Whether neither amount exceeds `capacity` by more than rounding error.
    pub fn fits_in(self, capacity: Self) -> bool {
        !exceeds(self.cpu_mhz, capacity.cpu_mhz) && !exceeds(self.memory_mib, capacity.memory_mib)
    }

    pub(crate) fn has_more_than(self, other: Self) -> bool {
        self.cpu_mhz > other.cpu_mhz || self.memory_mib > other.memory_mib
    }
}

pub(crate) fn exceeds(load: f64, capacity: f64) -> bool {
    load > capacity * (1.0 + SLACK)
}

impl Add for Resources {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(self.cpu_mhz + other.cpu_mhz, self.memory_mib + other.memory_mib)
    }
}

impl Sub for Resources {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self::new(self.cpu_mhz - other.cpu_mhz, self.memory_mib - other.memory_mib)
    }
}

impl Mul<f64> for Resources {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self::new(self.cpu_mhz * factor, self.memory_mib * factor)
    }
}

impl AddAssign for Resources {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Resources {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Sum for Resources {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::default(), Add::add)
    }
}
