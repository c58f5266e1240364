//! How far each policy is from qualifying for a recommendation: over the user's limits, or behind the best service.

use super::yardstick::{Level, Yardstick};
use crate::metrics::{Metric, Whole};
use crate::sample::{Measured, Sample};

/// If no policy serves best in every way, those qualify that are within this share of the smallest failing.
const NEAR_ENOUGH: f64 = 0.001;

/// A policy, or one setting of a policy.
pub(crate) struct Entrant {
    /// As people read it.
    pub name: String,
    pub sample: Sample,
}

/// A mean that is worse than it may be.
#[derive(Clone, Copy)]
pub(crate) struct Excess {
    pub metric: Metric,
    pub mean: f64,
    /// The limit, or the best that any policy does.
    pub allowed: f64,
    /// How far it is off, on a scale that all metrics share.
    share: f64,
}

pub(super) fn is_over(measured: &Measured, value: f64, limit: f64) -> bool {
    value == f64::INFINITY || value.is_finite() && measured.difference(value, limit) > 0.0
}

pub(super) fn worst_share(excesses: &[Excess]) -> f64 {
    excesses.first().map_or(0.0, |excess| excess.share)
}

/// The largest failing in service that qualifies, given the smallest that any entrant has.
pub(super) fn tolerance(least_share: f64) -> f64 {
    if least_share == 0.0 { 0.0 } else { least_share + NEAR_ENOUGH }
}

fn worst_first(mut excesses: Vec<Excess>) -> Vec<Excess> {
    excesses.sort_by(|a, b| b.share.total_cmp(&a.share));
    excesses
}

/// Each excess is measured in multiples of its limit.
pub(super) fn over_limits(yardstick: &Yardstick<'_>, entrants: &[Entrant]) -> Vec<Vec<Excess>> {
    let excess = |sample: &Sample, (column, limit): (&str, f64)| {
        let measured = Measured::find(yardstick.all, column)?;
        let level = Level::of(measured, sample).filter(|level| is_over(measured, level.mean, limit))?;
        let unit = if limit == 0.0 { measured.metric.floor(level.whole) } else { limit.abs() };
        Some(Excess { metric: measured.metric, mean: level.mean, allowed: limit, share: (level.mean - limit) / unit })
    };
    let of_entrant =
        |entrant: &Entrant| yardstick.goal.finite_limits().filter_map(|it| excess(&entrant.sample, it)).collect();
    entrants.iter().map(of_entrant).map(worst_first).collect()
}

/// Each excess is measured as a share of what the workload asked for.
pub(super) fn behind_the_best(yardstick: &Yardstick<'_>, entrants: &[Entrant]) -> Vec<Vec<Excess>> {
    let mut excesses = vec![Vec::new(); entrants.len()];
    let (times, amounts): (Vec<_>, Vec<_>) = yardstick.service().partition(|it| it.metric.whole == Whole::Itself);
    for measured in amounts {
        add_failings(yardstick, measured, entrants, &vec![true; entrants.len()], &mut excesses);
    }
    // A policy can answer fast by answering few, so it sets the standard for time only if it serves as much as any.
    let least = excesses.iter().map(|excesses| worst_share(excesses)).fold(f64::INFINITY, f64::min);
    let serves_most: Vec<bool> = excesses.iter().map(|excesses| worst_share(excesses) <= tolerance(least)).collect();
    for measured in times {
        add_failings(yardstick, measured, entrants, &serves_most, &mut excesses);
    }
    excesses
}

fn add_failings(
    yardstick: &Yardstick<'_>,
    measured: &Measured,
    entrants: &[Entrant],
    sets_standard: &[bool],
    excesses: &mut [Vec<Excess>],
) {
    let metric = measured.metric;
    let levels: Vec<Option<Level>> = entrants.iter().map(|entrant| Level::of(measured, &entrant.sample)).collect();
    let standards = levels.iter().zip(sets_standard).filter_map(|(level, &counts)| level.filter(|_| counts));
    let Some(best) = standards.reduce(|best, next| if (next.mean > best.mean) == metric.is_gain { next } else { best })
    else {
        return;
    };
    for (level, excesses) in levels.into_iter().zip(excesses) {
        let Some(level) = level else { continue };
        let harm = yardstick.material_harm(&metric, level, best);
        if harm > 0.0 {
            let share = harm / level.whole.max(best.whole).max(harm);
            let place = excesses.partition_point(|other| other.share >= share);
            excesses.insert(place, Excess { metric, mean: level.mean, allowed: best.mean, share });
        }
    }
}
