//! Friedman's test, and Nemenyi's critical difference.

use std::f64::consts::{SQRT_2, TAU};

use statrs::distribution::{ChiSquared, ContinuousCDF, Normal};

use super::ALPHA;
use super::ranks::ranks;

pub(crate) struct Friedman {
    /// 1 is the lowest.
    pub mean_ranks: Vec<f64>,
    /// Corrected for ties. None if everything is tied.
    pub chi_squared: Option<f64>,
    pub p: Option<f64>,
}

impl Friedman {
    /// Each of one or more blocks has a value for every treatment.
    pub fn of(blocks: &[Vec<f64>]) -> Self {
        let mut sums = vec![0.0; blocks[0].len()];
        let mut ties = 0.0;
        for (ranks, tied) in blocks.iter().map(|block| ranks(block)) {
            for (sum, rank) in sums.iter_mut().zip(ranks) {
                *sum += rank;
            }
            ties += tied;
        }
        let n = blocks.len() as f64;
        let k = sums.len() as f64;
        let spread: f64 = sums.iter().map(|sum| (sum - n * (k + 1.0) / 2.0).powi(2)).sum();
        let untied = 1.0 - ties / (n * k * (k * k - 1.0));
        let chi_squared = (untied > 0.0).then(|| 12.0 * spread / (n * k * (k + 1.0)) / untied);
        let p = chi_squared.and_then(|statistic| Some(ChiSquared::new(k - 1.0).ok()?.sf(statistic)));
        Self { mean_ranks: sums.iter().map(|sum| sum / n).collect(), chi_squared, p }
    }
}

/// The chance that `k` standard normal values span at most `range`.
fn range_cdf(range: f64, k: usize) -> f64 {
    // On a smooth integrand that vanishes at both ends, even steps are exact to rounding.
    const STEP: f64 = 0.05;
    let normal = Normal::standard();
    let with_lowest = |z: f64| (-z * z / 2.0).exp() * (normal.cdf(z + range) - normal.cdf(z)).powi(k as i32 - 1);
    k as f64 * STEP / TAU.sqrt() * (-200..=200).map(|step| with_lowest(f64::from(step) * STEP)).sum::<f64>()
}

/// How far apart the mean ranks of two of `k` treatments must be over `blocks` blocks.
pub(crate) fn critical_difference(k: usize, blocks: usize) -> f64 {
    let mut low = 0.0;
    let mut high = 16.0;
    for _ in 0..50 {
        let middle = (low + high) / 2.0;
        *(if range_cdf(middle, k) < 1.0 - ALPHA { &mut low } else { &mut high }) = middle;
    }
    high / SQRT_2 * ((k * (k + 1)) as f64 / (6.0 * blocks as f64)).sqrt()
}
