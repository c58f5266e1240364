//! Wilcoxon's signed-rank test, two-sided.

use statrs::distribution::{ContinuousCDF, Normal};

use super::ranks::ranks;

/// Where SciPy leaves the exact distribution for the normal one, so that readers can check a figure against it.
const MOST_EXACT: usize = 50;
const MOST_EXACT_WITH_TIES: usize = 13;

pub(crate) struct SignedRank {
    pub p: f64,
    /// The ranks of positive differences less those of negative ones, as a share of all.
    pub rank_biserial: f64,
}

impl SignedRank {
    /// Zeros are dropped. None if nothing else is left.
    pub fn of(differences: &[f64]) -> Option<Self> {
        let kept: Vec<f64> = differences.iter().copied().filter(|&difference| difference != 0.0).collect();
        let (ranks, ties) = ranks(&kept.iter().map(|difference| difference.abs()).collect::<Vec<_>>());
        let positive: f64 =
            ranks.iter().zip(&kept).filter(|(_, difference)| **difference > 0.0).map(|(rank, _)| rank).sum();
        let n = Some(kept.len() as f64).filter(|&n| n > 0.0)?;
        let all = n * (n + 1.0) / 2.0;
        let smaller = positive.min(all - positive);
        let is_plain = ties == 0.0 && kept.len() == differences.len();
        let tail = if differences.len() <= if is_plain { MOST_EXACT } else { MOST_EXACT_WITH_TIES } {
            exact_tail(&ranks, smaller)
        } else {
            Normal::standard()
                .cdf((smaller - all / 2.0) / ((n * (n + 1.0) * (2.0 * n + 1.0) - ties / 2.0) / 24.0).sqrt())
        };
        Some(Self { p: (2.0 * tail).min(1.0), rank_biserial: (2.0 * positive - all) / all })
    }
}

/// The share of all ways to sign the ranks in which the positive ones sum to `most` or less.
fn exact_tail(ranks: &[f64], most: f64) -> f64 {
    // Doubled, every rank is whole.
    let mut ways = vec![0.0; (2.0 * most) as usize + 1];
    ways[0] = 1.0;
    for step in ranks.iter().map(|rank| (2.0 * rank) as usize) {
        for sum in (step..ways.len()).rev() {
            ways[sum] += ways[sum - step];
        }
    }
    ways.iter().sum::<f64>() / 2f64.powi(ranks.len() as i32)
}
