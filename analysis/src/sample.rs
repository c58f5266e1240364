//! Sorts the runs that succeeded into samples: by setting, then by policy, then by trace and seed.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use crate::Results;
use crate::error::{Error, Result};
use crate::metrics::{METRICS, Metric};
use crate::results::TRACE_KEY;

/// A metric with its value in each row of `runs.parquet`.
pub(crate) struct Measured {
    pub metric: Metric,
    pub values: Vec<Option<f64>>,
    pub bounds: Option<Vec<Option<f64>>>,
}

/// The number of a trace, and a seed. Runs that share them met the same workload.
pub(crate) type Block = (usize, i64);

/// One policy's runs at one setting.
#[derive(Default)]
pub(crate) struct Sample {
    pub rows: BTreeMap<Block, usize>,
    pub failed: usize,
    /// Whether there are several seeds, and on each trace all gave the same figures.
    pub ignores_seeds: bool,
}

/// One combination of the swept values, with all traces.
pub(crate) struct Setting {
    pub values: Vec<Value>,
    /// One for each policy of the results.
    pub samples: Vec<Sample>,
}

/// The metrics that any run has.
pub(crate) fn measure(results: &Results) -> Result<Vec<Measured>> {
    let runs = &results.runs;
    let read = |metric: &Metric| {
        let bounds = metric.bound.filter(|bound| runs.has(bound)).map(|bound| runs.numbers(bound)).transpose()?;
        Ok(Measured { metric: *metric, values: runs.numbers(metric.column)?, bounds })
    };
    let mut all: Vec<Measured> =
        METRICS.iter().filter(|metric| runs.has(metric.column)).map(read).collect::<Result<_>>()?;
    all.retain(|measured| measured.values.iter().any(Option::is_some));
    Ok(all)
}

pub(crate) fn settings(results: &Results, measured: &[Measured]) -> Result<Vec<Setting>> {
    let runs = &results.runs;
    let (names, statuses, seeds) = (runs.texts("policy")?, runs.texts("status")?, runs.integers("seed")?);
    let mut traces = vec![0; runs.len()];
    for (trace, rows) in
        runs.groups(&Vec::from_iter(runs.has(TRACE_KEY).then(|| TRACE_KEY.to_owned())))?.iter().enumerate()
    {
        rows.iter().for_each(|&row| traces[row] = trace);
    }
    let policies: BTreeMap<&str, usize> = results.policies.iter().map(String::as_str).zip(0..).collect();
    let setting_of = |rows: Vec<usize>| {
        let mut samples: Vec<Sample> = policies.iter().map(|_| Sample::default()).collect();
        for &row in &rows {
            let refuse = |cause: &str| Error::in_file(&runs.path, format_args!("row {}: {cause}", row + 1));
            let (sample, seed) =
                (&mut samples[policies[names[row]]], seeds[row].ok_or_else(|| refuse("it has no seed"))?);
            if statuses[row] != "ok" {
                sample.failed += 1;
            } else if sample.rows.insert((traces[row], seed), row).is_some() {
                return Err(refuse("an earlier row has the same policy, seed and swept values"));
            }
        }
        samples.iter_mut().for_each(|sample| sample.ignores_seeds = sample.repeats_itself(measured));
        Ok(Setting { values: results.setting_keys.iter().map(|key| runs.value(key, rows[0])).collect(), samples })
    };
    runs.groups(&results.setting_keys)?.into_iter().map(setting_of).collect()
}

impl Sample {
    fn repeats_itself(&self, measured: &[Measured]) -> bool {
        let neighbours = self.rows.iter().zip(self.rows.iter().skip(1));
        let mut of_one_trace = neighbours.filter(|(a, b)| a.0.0 == b.0.0).map(|(a, b)| (*a.1, *b.1)).peekable();
        of_one_trace.peek().is_some()
            && of_one_trace.all(|(a, b)| measured.iter().all(|it| it.values[a] == it.values[b]))
    }

    /// Its values of a column. Copies of one run count once.
    pub fn values(&self, column: &[Option<f64>]) -> Vec<(Block, f64)> {
        independent(self.rows.iter().filter_map(|(&block, &row)| Some((block, column[row]?))), self.ignores_seeds)
    }

    /// Its value and the other's in each block that both have.
    pub fn paired_with(&self, other: &Self, column: &[Option<f64>]) -> Vec<(Block, (f64, f64))> {
        let pairs = self
            .rows
            .iter()
            .filter_map(|(block, &row)| Some((*block, (column[row]?, column[*other.rows.get(block)?]?))));
        independent(pairs, self.ignores_seeds && other.ignores_seeds)
    }
}

fn independent<T>(values: impl Iterator<Item = (Block, T)>, ignores_seeds: bool) -> Vec<(Block, T)> {
    let mut values: Vec<_> = values.collect();
    values.dedup_by(|a, b| ignores_seeds && a.0.0 == b.0.0);
    values
}

impl Setting {
    /// A sample's runs in the blocks that every policy with runs has.
    pub fn in_common(&self, sample: &Sample) -> Sample {
        let mut rows = sample.rows.clone();
        rows.retain(|block, _| {
            self.samples.iter().all(|other| other.rows.is_empty() || other.rows.contains_key(block))
        });
        Sample { rows, ..*sample }
    }

    pub fn traces(&self) -> BTreeSet<usize> {
        self.samples.iter().flat_map(|sample| sample.rows.keys()).map(|block| block.0).collect()
    }
}
