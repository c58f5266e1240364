//! Adds seeds until the intervals are as narrow as asked.

use std::collections::BTreeMap;

use restow_analysis::Estimate;

use super::Prepared;
use crate::experiment::{IntervalOf, Precision};
use crate::results::Receipt;

/// With fewer, a narrow interval is too likely to be luck.
const MIN_SEEDS: usize = 5;

pub(crate) enum Next {
    Add(Vec<u64>),
    /// With a line that says so.
    Reached(String),
    /// With a line that says why.
    Missed(String),
}

/// The widest interval, as a multiple of what is asked for. None if the metric was not measured.
fn widest(batch: &Prepared<'_>, precision: &Precision, receipts: &[Receipt]) -> Option<f64> {
    let mut samples: BTreeMap<(&str, &str), Vec<f64>> = BTreeMap::new();
    for receipt in receipts {
        let value = receipt.figures.get(&precision.metric)?.as_f64()?;
        samples.entry((&receipt.combination, &receipt.policy)).or_default().push(value);
    }
    let baseline = &batch.experiment.points[0].policies[0].name;
    let ratios = samples.iter().map(|(&(combination, _), own)| {
        let (sample, scale) = match precision.of {
            IntervalOf::Mean => (own.clone(), own),
            IntervalOf::Difference => {
                let base = &samples[&(combination, baseline.as_str())];
                (own.iter().zip(base).map(|(own, base)| own - base).collect(), base)
            }
        };
        let relative =
            precision.relative_margin.zip(Estimate::of(scale)).map(|(share, scale)| share * scale.mean.abs());
        match Estimate::of(&sample).and_then(|estimate| estimate.margin()) {
            Some(0.0) => 0.0,
            margin => margin.zip(precision.margin.or(relative)).map_or(f64::INFINITY, |(margin, asked)| margin / asked),
        }
    });
    Some(ratios.fold(0.0, f64::max))
}

/// Decides from the results alone, so that the seeds do not depend on threads or interruptions.
pub(crate) fn next_seeds(batch: &Prepared<'_>, precision: &Precision, seeds: &[u64], receipts: &[Receipt]) -> Next {
    let metric = &precision.metric;
    let count = seeds.len();
    let cap = precision.max_seeds;
    match widest(batch, precision, receipts) {
        None => Next::Missed(format!("no more seeds were added, because a run has no `{metric}`")),
        Some(ratio) if ratio <= 1.0 && count >= MIN_SEEDS.min(cap) => {
            Next::Reached(format!("with {count} seeds, every interval of `{metric}` is as narrow as asked"))
        }
        Some(ratio) if count >= cap => Next::Missed(format!(
            "at the cap of {cap} seeds, an interval of `{metric}` is still {ratio:.2} times as wide as asked"
        )),
        Some(_) => {
            let wanted = (count + count.div_ceil(4)).max(MIN_SEEDS).min(cap);
            Next::Add((1..).filter(|seed| !seeds.contains(seed)).take(wanted - count).collect())
        }
    }
}
