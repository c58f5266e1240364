//! The percentile bootstrap of a mean.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use statrs::statistics::{Data, OrderStatistics};

use super::ALPHA;

/// Puts each end within about 0.06 standard errors of where endless resampling would.
const RESAMPLES: usize = 2000;

/// The 95 % interval, which is the same on every call. One value has none.
pub(crate) fn bootstrap_interval(sample: &[f64]) -> Option<(f64, f64)> {
    let [first, _, ..] = *sample else { return None };
    if sample.iter().all(|&value| value == first) {
        return Some((first, first));
    }
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let n = sample.len();
    let mut draw = || sample[((u64::from(random.next_u32()) * n as u64) >> 32) as usize];
    let means: Vec<f64> = (0..RESAMPLES).map(|_| (0..n).map(|_| draw()).sum::<f64>() / n as f64).collect();
    let beyond = (RESAMPLES as f64 * ALPHA / 2.0) as usize;
    let mut means = Data::new(means);
    Some((means.order_statistic(beyond), means.order_statistic(RESAMPLES + 1 - beyond)))
}
