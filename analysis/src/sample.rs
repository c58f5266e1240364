//! Sorts the runs that succeeded into samples: by setting, then by policy, then by trace and seed.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use crate::error::{Error, Result};
use crate::metrics::{METRICS, Metric, Role, Whole};
use crate::results::TRACE_KEY;
use crate::stats::Estimate;
use crate::{Results, chance, earlier};

/// A metric with its value in each row of `runs.parquet`.
pub(crate) struct Measured {
    pub metric: Metric,
    pub values: Vec<Option<f64>>,
    pub bounds: Option<Vec<Option<f64>>>,
    /// What each value is a part of.
    pub wholes: Vec<Option<f64>>,
}

impl Measured {
    pub fn find<'m>(all: &'m [Self], column: &str) -> Option<&'m Self> {
        all.iter().find(|measured| measured.metric.column == column)
    }

    /// One value less another. Sums that were taken in another order differ in their last digits, which is no difference.
    pub fn difference(&self, own: f64, other: f64) -> f64 {
        let size = if self.metric.unit == "%" { 1.0 } else { own.abs().max(other.abs()) };
        if (own - other).abs() <= 1e-12 * size { 0.0 } else { own - other }
    }
}

/// The number of a trace, and a seed. Runs that share them met the same workload.
pub(crate) type Block = (usize, i64);

/// One policy's runs at one setting.
#[derive(Clone, Default)]
pub(crate) struct Sample {
    pub rows: BTreeMap<Block, usize>,
    pub failed: usize,
    /// Whether it knew what no operator could.
    pub is_oracle: bool,
    /// Whether all seeds give the same figures on each trace, as seen from several or from the experiment.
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
    let mut all: Vec<Measured> = Vec::new();
    let of_resources = results.runs.names().filter(|name| METRICS.iter().all(|it| it.column != *name));
    for metric in METRICS.iter().chain(of_resources.filter_map(Metric::named)) {
        let values = earlier::completed(results, metric.column, results.column(metric.column)?)?;
        if values.iter().any(Option::is_some) {
            let bounds = metric.bound.map(|bound| results.column(bound)).transpose()?;
            all.push(Measured { metric: *metric, values, bounds, wholes: Vec::new() });
        }
    }
    for index in 0..all.len() {
        all[index].wholes = (0..results.runs.len()).map(|row| whole_of(&all[index], &all, row)).collect();
    }
    Ok(all)
}

fn whole_of(measured: &Measured, all: &[Measured], row: usize) -> Option<f64> {
    let figure = |column: &str| Measured::find(all, column).and_then(|it| it.values[row]).unwrap_or(0.0);
    let value = measured.values[row]?;
    Some(match measured.metric.whole {
        Whole::One => 1.0,
        Whole::HostTime => figure("mean_active_hosts") * figure("duration_s"),
        Whole::VmTime => 3600.0 * figure("vm_hours") + figure("waited_vm_s") + figure("stopped_vm_s"),
        Whole::Vms => figure("vms"),
        Whole::Requests => figure("requests_completed") + figure("requests_failed") + figure("requests_unfinished"),
        Whole::Itself => value.abs(),
    })
}

pub(crate) fn settings(results: &Results, measured: &[Measured]) -> Result<Vec<Setting>> {
    let runs = &results.runs;
    let names = runs.texts("policy")?;
    let statuses = runs.texts("status")?;
    let seeds = runs.integers("seed")?;
    let mut traces = vec![0; runs.len()];
    for (trace, rows) in
        runs.groups(&Vec::from_iter(runs.has(TRACE_KEY).then(|| TRACE_KEY.to_owned())))?.iter().enumerate()
    {
        for &row in rows.iter() {
            traces[row] = trace;
        }
    }
    let policies: BTreeMap<&str, usize> = results.names.iter().map(String::as_str).zip(0..).collect();
    let is_fixed: Vec<bool> =
        results.names.iter().map(|policy| !chance::depends_on_seed(&results.experiment, policy)).collect();
    let setting_of = |rows: Vec<usize>| {
        let mut samples: Vec<Sample> = policies.iter().map(|_| Sample::default()).collect();
        for &row in &rows {
            let refuse = |cause: &str| Error::in_file(&runs.path, format_args!("row {}: {cause}", row + 1));
            let sample = &mut samples[policies[names[row]]];
            sample.is_oracle |= runs.value("oracle", row) == true;
            let seed = seeds[row].ok_or_else(|| refuse("it has no seed"))?;
            if statuses[row] != "ok" {
                sample.failed += 1;
            } else if sample.rows.insert((traces[row], seed), row).is_some() {
                return Err(refuse("an earlier row has the same policy, seed and swept values"));
            }
        }
        for (sample, &is_fixed) in samples.iter_mut().zip(&is_fixed) {
            sample.ignores_seeds = sample.repeats_itself(measured).unwrap_or(is_fixed);
        }
        Ok(Setting { values: results.setting_keys.iter().map(|key| runs.value(key, rows[0])).collect(), samples })
    };
    runs.groups(&results.setting_keys)?.into_iter().map(setting_of).collect()
}

impl Sample {
    /// None if no trace has several seeds.
    fn repeats_itself(&self, measured: &[Measured]) -> Option<bool> {
        let neighbours = self.rows.iter().zip(self.rows.iter().skip(1));
        let mut of_one_trace = neighbours.filter(|(a, b)| a.0.0 == b.0.0).map(|(a, b)| (*a.1, *b.1)).peekable();
        of_one_trace.peek()?;
        let figures = || measured.iter().filter(|it| it.metric.role > Role::Goal);
        Some(of_one_trace.all(|(a, b)| figures().all(|it| it.values[a] == it.values[b])))
    }

    pub fn estimate(&self, column: &[Option<f64>]) -> Option<Estimate> {
        Estimate::of(&self.values(column).into_iter().map(|(_, value)| value).collect::<Vec<_>>())
    }

    pub fn mean(&self, column: &[Option<f64>]) -> Option<f64> {
        self.estimate(column).map(|estimate| estimate.mean)
    }

    /// Its runs in the blocks that all of these have.
    pub fn shared_with(&self, others: &[&Self]) -> Self {
        let mut rows = self.rows.clone();
        rows.retain(|block, _| others.iter().all(|other| other.rows.contains_key(block)));
        Self { rows, ..*self }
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
    pub fn traces(&self) -> BTreeSet<usize> {
        self.samples.iter().flat_map(|sample| sample.rows.keys()).map(|block| block.0).collect()
    }
}
