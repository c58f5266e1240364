//! An amount of each of a problem's resources.

use std::ops::{Add, AddAssign, Sub, SubAssign};

/// How many resources a problem can have.
pub const MAX_RESOURCES: usize = 4;

/// An amount of each of a problem's resources.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Load(pub(crate) [f64; MAX_RESOURCES]);

impl Load {
    /// These amounts, and none of any further resource.
    ///
    /// # Panics
    /// If there are more than [`MAX_RESOURCES`].
    pub fn new(amounts: &[f64]) -> Self {
        let mut load = Self::default();
        load.0[..amounts.len()].copy_from_slice(amounts);
        load
    }

    pub(crate) fn zip(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self(std::array::from_fn(|resource| combine(self.0[resource], other.0[resource])))
    }

    pub(crate) fn fits_in(self, room: Self) -> bool {
        self.0.iter().zip(room.0).fold(true, |all, (&need, room)| all & (need <= room))
    }

    /// Whether any amount is below zero.
    pub(crate) fn is_short(self) -> bool {
        !Self::default().fits_in(self)
    }

    /// By how much each amount is below zero.
    pub(crate) fn shortfall(self) -> Self {
        Self::default().max(Self::default() - self)
    }

    pub(crate) fn max(self, other: Self) -> Self {
        self.zip(other, |a, b| if a > b { a } else { b })
    }

    pub(crate) fn min(self, other: Self) -> Self {
        self.zip(other, |a, b| if a < b { a } else { b })
    }

    pub(crate) fn dot(self, weights: Self) -> f64 {
        self.zip(weights, |amount, weight| amount * weight).0.iter().sum()
    }

    /// The least of its amounts as shares of a capacity, among the resources that the capacity has.
    pub(crate) fn smallest_share_of(self, capacity: Self) -> f64 {
        let shares = self.zip(capacity, |amount, whole| if whole > 0.0 { amount / whole } else { 1.0 });
        shares.0.into_iter().fold(1.0, |least, share| if share < least { share } else { least })
    }

    /// For sorting and grouping.
    pub(crate) fn bits(self) -> [u64; MAX_RESOURCES] {
        self.0.map(f64::to_bits)
    }

    pub(crate) fn times(self, factor: f64) -> Self {
        Self(self.0.map(|amount| amount * factor))
    }

    pub(crate) fn largest(self) -> f64 {
        self.0.into_iter().fold(0.0, f64::max)
    }
}

impl Add for Load {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.zip(other, |a, b| a + b)
    }
}

impl Sub for Load {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.zip(other, |a, b| a - b)
    }
}

impl AddAssign for Load {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Load {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}
