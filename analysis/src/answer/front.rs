//! The Pareto front, with no regard for differences that are negligible or could be chance.

use super::yardstick::{Level, Yardstick};
use crate::sample::{Measured, Sample};

struct Standing<'s> {
    sample: &'s Sample,
    /// Of each metric.
    levels: Vec<Option<Level>>,
}

/// Whether one has a material gain over the other and no material harm.
fn dominates(yardstick: &Yardstick<'_>, metrics: &[&Measured], own: &Standing<'_>, other: &Standing<'_>) -> bool {
    let harm_in = |index: usize| {
        let levels = own.levels[index].zip(other.levels[index]);
        levels.map_or(0.0, |(own, other)| yardstick.material_harm(&metrics[index].metric, own, other))
    };
    // A single run is taken as it is.
    let holds = |index: usize| {
        let difference = yardstick.difference(metrics[index], own.sample, other.sample);
        difference.is_some_and(|it| it.spread.is_infinite() || it.spread < it.mean.abs())
    };
    let all = 0..metrics.len();
    all.clone().all(|index| harm_in(index) <= 0.0) && all.into_iter().any(|index| harm_in(index) < 0.0 && holds(index))
}

/// For each sample, whether no other dominates it.
pub(crate) fn on_front(yardstick: &Yardstick<'_>, metrics: &[&Measured], samples: &[&Sample]) -> Vec<bool> {
    let levels_of = |sample: &Sample| metrics.iter().map(|measured| Level::of(measured, sample)).collect();
    let all: Vec<Standing<'_>> = samples.iter().map(|&sample| Standing { sample, levels: levels_of(sample) }).collect();
    let front: Vec<bool> =
        all.iter().map(|own| !all.iter().any(|other| dominates(yardstick, metrics, other, own))).collect();
    // Negligible differences can add up, so that policies dominate each other in a ring.
    if front.contains(&true) { front } else { vec![true; front.len()] }
}
