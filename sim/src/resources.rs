//! An amount of each resource, as a short vector. All arithmetic goes through `amounts`, and so knows no resource by name.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Index, Mul, Sub, SubAssign};

use crate::rules::Resource;

const COUNT: usize = 2;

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

    /// Whether no amount exceeds that of `capacity` by more than rounding error.
    #[inline]
    pub fn fits_in(self, capacity: Self) -> bool {
        !self.any(capacity, exceeds)
    }

    #[inline]
    pub(crate) fn has_more_than(self, other: Self) -> bool {
        self.any(other, |own, other| own > other)
    }

    /// In the order of [`Resource`].
    #[inline]
    fn amounts(self) -> [f64; COUNT] {
        [self.cpu_mhz, self.memory_mib]
    }

    #[inline]
    fn of_amounts([cpu_mhz, memory_mib]: [f64; COUNT]) -> Self {
        Self { cpu_mhz, memory_mib }
    }

    #[inline]
    fn zip_with(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self::of_amounts(std::array::from_fn(|index| combine(self.amounts()[index], other.amounts()[index])))
    }

    #[inline]
    fn any(self, other: Self, holds: impl Fn(f64, f64) -> bool) -> bool {
        (0..COUNT).any(|index| holds(self.amounts()[index], other.amounts()[index]))
    }
}

impl Index<Resource> for Resources {
    type Output = f64;

    /// CPU is in MHz.
    #[inline]
    fn index(&self, resource: Resource) -> &f64 {
        match resource {
            Resource::Cpu => &self.cpu_mhz,
            Resource::Memory => &self.memory_mib,
        }
    }
}

#[inline]
pub(crate) fn exceeds(load: f64, capacity: f64) -> bool {
    load > capacity * (1.0 + SLACK)
}

impl Add for Resources {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        self.zip_with(other, f64::add)
    }
}

impl Sub for Resources {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self.zip_with(other, f64::sub)
    }
}

impl Mul<f64> for Resources {
    type Output = Self;

    #[inline]
    fn mul(self, factor: f64) -> Self {
        Self::of_amounts(self.amounts().map(|amount| amount * factor))
    }
}

impl AddAssign for Resources {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Resources {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Sum for Resources {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::default(), Add::add)
    }
}
