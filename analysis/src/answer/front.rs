//! The Pareto front, with no regard for differences that are negligible.

use super::yardstick::{Level, Yardstick};
use crate::sample::{Measured, Sample};

/// Whether one has a material gain over the other and no material harm, by their means of these metrics.
fn dominates(yardstick: &Yardstick<'_>, metrics: &[&Measured], own: &[Option<Level>], other: &[Option<Level>]) -> bool {
    let mut has_gain = false;
    for ((measured, own), other) in metrics.iter().zip(own).zip(other) {
        let harm = own.zip(*other).map_or(0.0, |(own, other)| yardstick.material_harm(&measured.metric, own, other));
        if harm > 0.0 {
            return false;
        }
        has_gain |= harm < 0.0;
    }
    has_gain
}

fn levels(metrics: &[&Measured], sample: &Sample) -> Vec<Option<Level>> {
    metrics.iter().map(|measured| Level::of(measured, sample)).collect()
}

/// For each sample, whether no other dominates it.
pub(crate) fn on_front(yardstick: &Yardstick<'_>, metrics: &[&Measured], samples: &[&Sample]) -> Vec<bool> {
    let all: Vec<_> = samples.iter().map(|sample| levels(metrics, sample)).collect();
    let front: Vec<bool> =
        all.iter().map(|own| !all.iter().any(|other| dominates(yardstick, metrics, other, own))).collect();
    // Negligible differences can add up, so that policies dominate each other in a ring.
    if front.contains(&true) { front } else { vec![true; front.len()] }
}
