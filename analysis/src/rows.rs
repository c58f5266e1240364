//! The rows of a comparison's tables. Their fields are the columns of its JSON, CSV and Parquet.

use serde::Serialize;

use crate::answer::Outcome;
use crate::sample::{Measured, Sample};
use crate::stats::{Estimate, SignedRank, bootstrap_interval};

#[derive(Default, Serialize)]
pub(crate) struct Mean<'a> {
    pub metric: &'static str,
    pub policy: &'a str,
    pub runs: usize,
    pub n: usize,
    pub mean: f64,
    pub sd: Option<f64>,
    pub min: f64,
    pub max: f64,
    pub ci_low: Option<f64>,
    pub ci_high: Option<f64>,
    pub bound: Option<f64>,
    pub above_bound: Option<f64>,
}

#[derive(Default, Serialize)]
pub(crate) struct Pair<'a> {
    pub metric: &'static str,
    pub policy: &'a str,
    pub baseline: &'a str,
    pub n: usize,
    pub mean_difference: f64,
    pub ci_low: Option<f64>,
    pub ci_high: Option<f64>,
    pub bootstrap_low: Option<f64>,
    pub bootstrap_high: Option<f64>,
    pub relative_difference: Option<f64>,
    pub p_t: Option<f64>,
    pub p_wilcoxon: Option<f64>,
    pub p_holm: Option<f64>,
    pub cohens_dz: Option<f64>,
    pub rank_biserial: Option<f64>,
}

#[derive(Default, Serialize)]
pub(crate) struct Rank<'a> {
    pub metric: &'static str,
    pub policy: &'a str,
    pub traces: usize,
    pub mean_rank: f64,
    pub critical_difference: f64,
    pub chi_squared: Option<f64>,
    pub p_friedman: Option<f64>,
}

#[derive(Default, Serialize)]
pub(crate) struct Standing<'a> {
    pub policy: &'a str,
    pub energy_kwh: f64,
    pub violation_host_s: f64,
    pub migrations: f64,
    pub on_front: bool,
    pub unserved_cpu: Option<f64>,
    pub waited_vm_s: Option<f64>,
    pub vms_rejected: Option<f64>,
    pub stopped_vm_s: Option<f64>,
    pub memory_overload_host_s: Option<f64>,
}

#[derive(Default, Serialize)]
pub(crate) struct JudgementRow<'a> {
    pub policy: &'a str,
    pub baseline: &'a str,
    pub outcome: Outcome,
}

#[derive(Default, Serialize)]
pub(crate) struct WarningRow<'a> {
    pub policy: &'a str,
    pub kind: &'static str,
    pub text: String,
}

fn ratio(part: f64, whole: f64) -> Option<f64> {
    Some(part / whole.abs()).filter(|ratio| ratio.is_finite())
}

fn interval(estimate: &Estimate) -> (Option<f64>, Option<f64>) {
    estimate.margin().map(|margin| (estimate.mean - margin, estimate.mean + margin)).unzip()
}

impl<'a> Mean<'a> {
    pub fn of(measured: &Measured, policy: &'a str, sample: &Sample) -> Option<Self> {
        let values_of =
            |column: &[Option<f64>]| sample.values(column).into_iter().map(|(_, value)| value).collect::<Vec<_>>();
        let values = values_of(&measured.values);
        let estimate = Estimate::of(&values)?;
        let bound =
            measured.bounds.as_ref().and_then(|bounds| Estimate::of(&values_of(bounds))).map(|bound| bound.mean);
        let (ci_low, ci_high) = interval(&estimate);
        Some(Self {
            metric: measured.metric.column,
            policy,
            runs: sample.rows.len(),
            n: estimate.n,
            mean: estimate.mean,
            sd: estimate.sd,
            min: values.iter().copied().fold(f64::INFINITY, f64::min),
            max: values.iter().copied().fold(f64::NEG_INFINITY, f64::max),
            ci_low,
            ci_high,
            bound,
            above_bound: bound.and_then(|bound| ratio(estimate.mean - bound, bound)),
        })
    }
}

impl<'a> Pair<'a> {
    /// All but `p_holm`, which depends on the other pairs.
    pub fn of(measured: &Measured, policy: (&'a str, &Sample), baseline: (&'a str, &Sample)) -> Option<Self> {
        let paired = policy.1.paired_with(baseline.1, &measured.values);
        let (differences, bases): (Vec<f64>, Vec<f64>) =
            paired.iter().map(|&(_, (own, base))| (measured.difference(own, base), base)).unzip();
        let estimate = Estimate::of(&differences)?;
        let signed = SignedRank::of(&differences).filter(|_| estimate.n > 1);
        let (ci_low, ci_high) = interval(&estimate);
        let (bootstrap_low, bootstrap_high) = bootstrap_interval(&differences).unzip();
        Some(Self {
            metric: measured.metric.column,
            policy: policy.0,
            baseline: baseline.0,
            n: estimate.n,
            mean_difference: estimate.mean,
            ci_low,
            ci_high,
            bootstrap_low,
            bootstrap_high,
            relative_difference: ratio(estimate.mean, Estimate::of(&bases)?.mean),
            p_t: estimate.p_of_zero(),
            p_wilcoxon: signed.as_ref().map(|test| test.p),
            p_holm: None,
            cohens_dz: estimate.sd.and_then(|sd| ratio(estimate.mean, sd)),
            rank_biserial: signed.map(|test| test.rank_biserial),
        })
    }

    pub fn is_clear(&self) -> bool {
        self.p_holm.is_some_and(|p| p < crate::stats::ALPHA)
    }
}
