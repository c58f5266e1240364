//! Measures a difference between two policies: how large it is, whether that matters, and whether it could be chance.

use crate::Goal;
use crate::metrics::Metric;
use crate::sample::{Measured, Sample};
use crate::stats::{ALPHA, Estimate};

/// A policy can come out ahead by luck in any metric. There are more than this, but a win also takes no harm in the
/// others. The number is fixed, so that a new failing cannot make an old one less sure.
const CHANCES_PER_POLICY: f64 = 5.0;

#[derive(Clone, Copy)]
pub(crate) struct Yardstick<'m> {
    pub all: &'m [Measured],
    pub goal: &'m Goal,
    /// The p-value below which a difference is sure.
    alpha: f64,
}

/// A policy's mean of a metric.
#[derive(Clone, Copy)]
pub(crate) struct Level {
    pub mean: f64,
    /// What that is a part of.
    pub whole: f64,
}

/// How one policy differs from another in one metric, over the runs that both have.
#[derive(Clone, Copy)]
pub(crate) struct Difference {
    pub metric: Metric,
    pub own: f64,
    pub other: f64,
    /// Own less other.
    pub mean: f64,
    /// Half the width of the 95 % interval: zero if the difference is exact, and infinite if there is no telling.
    pub spread: f64,
    /// The largest difference that is negligible.
    pub margin: f64,
    pub is_sure: bool,
}

impl Level {
    pub fn of(measured: &Measured, sample: &Sample) -> Option<Self> {
        Some(Self { mean: sample.mean(&measured.values)?, whole: sample.mean(&measured.wholes)? })
    }
}

impl<'m> Yardstick<'m> {
    /// For a comparison of so many policies. They share the rate of false alarms evenly, by Bonferroni's rule, since
    /// Holm's would make the outcome of a pair depend on which of the two is the baseline.
    pub fn new(all: &'m [Measured], goal: &'m Goal, policies: usize) -> Self {
        Self { all, goal, alpha: ALPHA / (CHANCES_PER_POLICY * policies.saturating_sub(1).max(1) as f64) }
    }

    pub fn service(&self) -> impl Iterator<Item = &'m Measured> + Clone + use<'m> {
        self.all.iter().filter(|measured| measured.metric.is_service)
    }

    /// The largest negligible difference between two levels, which is the same either way round.
    pub fn margin(&self, metric: &Metric, a: Level, b: Level) -> f64 {
        let floor = self.goal.floors.get(metric.column).copied().unwrap_or_else(|| metric.floor(a.whole.max(b.whole)));
        // However small the user's margin, a rounding error is no difference.
        floor.max(self.goal.relative_margin().max(1e-9) * a.mean.abs().max(b.mean.abs()))
    }

    /// By how much one level is worse than another, if that is material. Below zero, it is better.
    pub fn material_harm(&self, metric: &Metric, own: Level, other: Level) -> f64 {
        let harm = if metric.is_gain { other.mean - own.mean } else { own.mean - other.mean };
        if harm.abs() > self.margin(metric, own, other) { harm } else { 0.0 }
    }

    /// None if they have no pair of runs with this metric.
    pub fn difference(&self, measured: &Measured, own: &Sample, other: &Sample) -> Option<Difference> {
        let means_of = |column: &[Option<f64>]| {
            let (own, other): (Vec<f64>, Vec<f64>) = own.paired_with(other, column).into_iter().map(|it| it.1).unzip();
            Some((Estimate::of(&own)?.mean, Estimate::of(&other)?.mean))
        };
        let means = means_of(&measured.values)?;
        let wholes = means_of(&measured.wholes)?;
        let levels = (Level { mean: means.0, whole: wholes.0 }, Level { mean: means.1, whole: wholes.1 });

        let pairs = own.paired_with(other, &measured.values);
        let differences: Vec<f64> = pairs.iter().map(|&(_, (own, other))| measured.difference(own, other)).collect();
        let estimate = Estimate::of(&differences)?;
        let is_exact = estimate.n == 1 && own.ignores_seeds && other.ignores_seeds;
        Some(Difference {
            metric: measured.metric,
            own: means.0,
            other: means.1,
            mean: estimate.mean,
            spread: if is_exact { 0.0 } else { estimate.margin().unwrap_or(f64::INFINITY) },
            margin: self.margin(&measured.metric, levels.0, levels.1),
            is_sure: is_exact || estimate.p_of_zero().is_some_and(|p| p < self.alpha),
        })
    }
}

impl Difference {
    /// Above zero if the policy does worse than the other.
    pub fn harm(&self) -> f64 {
        if self.metric.is_gain { -self.mean } else { self.mean }
    }

    /// Whether it matters, on average.
    pub fn is_material(&self) -> bool {
        self.mean.abs() > self.margin
    }

    /// Whether its whole interval is inside the margin.
    pub fn is_negligible(&self) -> bool {
        self.mean.abs() + self.spread <= self.margin
    }

    pub fn is_sure_harm(&self) -> bool {
        self.is_sure && self.harm() > self.margin
    }

    /// Whether its interval reaches to a harm that matters.
    pub fn could_be_harm(&self) -> bool {
        self.harm() + self.spread > self.margin
    }
}
