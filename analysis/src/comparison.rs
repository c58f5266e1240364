//! Compares the policies at each setting.

use std::collections::BTreeMap;

use crate::Results;
use crate::error::{Error, Result};
use crate::metrics::{METRICS, Metric, Role};
use crate::rows::{Mean, Pair, Rank, Standing};
use crate::sample::{self, Measured, Sample, Setting};
use crate::stats::{Estimate, Friedman, critical_difference, holm};
use crate::text::plain;

/// Each policy's means, and its differences from a baseline, at each setting of a sweep.
pub struct Comparison<'a> {
    pub(crate) results: &'a Results,
    pub(crate) baseline: usize,
    pub(crate) metrics: Vec<Metric>,
    pub(crate) findings: Vec<Findings<'a>>,
}

/// What the runs at one setting show.
pub(crate) struct Findings<'a> {
    pub setting: Setting,
    /// The swept values in words. Empty without a sweep.
    pub title: String,
    pub means: Vec<Mean<'a>>,
    pub pairs: Vec<Pair<'a>>,
    pub ranks: Vec<Rank<'a>>,
    pub pareto: Vec<Standing<'a>>,
    /// The policies that left VMs without a host.
    pub rejecting: Vec<&'a str>,
    /// Those under which many requests did not complete.
    pub backlogged: Vec<&'a str>,
}

impl<'a> Comparison<'a> {
    /// The baseline is the experiment's first policy unless one is named. `metrics` are columns of `runs.parquet`, and
    /// none means all.
    pub fn of(results: &'a Results, baseline: Option<&str>, metrics: &[String]) -> Result<Self> {
        let refuse = |cause: String| Error::in_file(&results.folder, cause);
        let all = sample::measure(results)?;
        let settings = sample::settings(results, &all)?;
        let has_runs = |policy: &usize| settings.iter().any(|setting| !setting.samples[*policy].rows.is_empty());
        let mut usable = (0..results.policies.len()).filter(has_runs).peekable();
        if usable.peek().is_none() || all.is_empty() {
            return Err(refuse("no run has succeeded; the `error` column of runs.parquet has the causes".to_owned()));
        }
        let Some(baseline) =
            usable.clone().find(|&policy| baseline.is_none_or(|name| name == results.policies[policy]))
        else {
            let names: Vec<&str> = usable.map(|policy| &*results.policies[policy]).collect();
            let (name, names) = (baseline.unwrap_or_default(), names.join(", "));
            return Err(refuse(format!("no run of a policy `{name}` has succeeded (the baseline can be: {names})")));
        };
        let find = |name: &String| {
            all.iter().find(|measured| measured.metric.column == name).ok_or_else(|| {
                let names: Vec<&str> = all.iter().map(|measured| measured.metric.column).collect();
                refuse(format!("there is no metric `{name}` (there are: {})", names.join(", ")))
            })
        };
        metrics.iter().try_for_each(|name| find(name).map(drop))?;
        let chosen: Vec<&Measured> =
            all.iter().filter(|it| metrics.is_empty() || metrics.iter().any(|name| name == it.metric.column)).collect();
        let mut judge = Judge { results, baseline, all: &all, chosen: &chosen, critical_differences: BTreeMap::new() };
        let findings = settings.into_iter().map(|setting| judge.findings_at(setting)).collect();
        let role_of = |metric: Metric| if metrics.is_empty() { metric.role } else { Role::Verdict };
        let metrics = chosen.iter().map(|it| Metric { role: role_of(it.metric), ..it.metric }).collect();
        Ok(Self { results, baseline, metrics, findings })
    }

    pub(crate) fn baseline_name(&self) -> &'a str {
        &self.results.policies[self.baseline]
    }

    pub(crate) fn metrics_for(&self, role: Role) -> impl Iterator<Item = &Metric> + Clone {
        self.metrics.iter().filter(move |metric| metric.role >= role)
    }
}

impl<'a> Findings<'a> {
    pub fn means_of(&self, metric: &Metric) -> impl Iterator<Item = &Mean<'a>> + Clone {
        self.means.iter().filter(|mean| mean.metric == metric.column)
    }

    pub fn pairs_of(&self, metric: &Metric) -> impl Iterator<Item = &Pair<'a>> + Clone {
        self.pairs.iter().filter(|pair| pair.metric == metric.column)
    }

    pub fn ranks_of(&self, metric: &Metric) -> impl Iterator<Item = &Rank<'a>> + Clone {
        self.ranks.iter().filter(|rank| rank.metric == metric.column)
    }
}

struct Judge<'a, 'm> {
    results: &'a Results,
    baseline: usize,
    all: &'m [Measured],
    chosen: &'m [&'m Measured],
    /// By the numbers of policies and of traces.
    critical_differences: BTreeMap<(usize, usize), f64>,
}

fn mean_of(values: impl Iterator<Item = f64>) -> Option<f64> {
    Estimate::of(&values.collect::<Vec<_>>()).map(|estimate| estimate.mean)
}

impl<'a> Judge<'a, '_> {
    fn findings_at(&mut self, setting: Setting) -> Findings<'a> {
        let names = self.results.policies.iter().map(String::as_str);
        let policies: Vec<(&str, &Sample)> = names.zip(&setting.samples).collect();
        let baseline = policies[self.baseline];
        let (mut means, mut pairs, mut ranks) = (Vec::new(), Vec::new(), Vec::new());
        for measured in self.chosen {
            means.extend(policies.iter().filter_map(|&(name, sample)| Mean::of(measured, name, sample)));
            let others = policies.iter().filter(|policy| policy.0 != baseline.0);
            let family: Vec<Pair<'_>> = others.filter_map(|&policy| Pair::of(measured, policy, baseline)).collect();
            let adjusted = holm(&family.iter().map(|pair| pair.p_t).collect::<Vec<_>>());
            pairs.extend(family.into_iter().zip(adjusted).map(|(pair, p_holm)| Pair { p_holm, ..pair }));
            ranks.extend(self.ranks(measured, &policies, &setting));
        }
        let mut pareto: Vec<Standing<'_>> =
            policies.iter().filter_map(|&(name, sample)| self.standing((name, &setting.in_common(sample)))).collect();
        for index in 0..pareto.len() {
            pareto[index].on_front = !pareto.iter().any(|other| other.dominates(&pareto[index]));
        }
        let rejects = |policy: &&(&str, &Sample)| self.mean("vms_rejected", policy.1).is_some_and(|mean| mean > 0.0);
        let rejecting = policies.iter().filter(rejects).map(|policy| policy.0).collect();
        let lags = |policy: &&(&str, &Sample)| {
            let [done, failed, open] = ["completed", "failed", "unfinished"]
                .map(|how| self.mean(&format!("requests_{how}"), policy.1).unwrap_or(0.0));
            9.0 * (failed + open) > done
        };
        let backlogged = policies.iter().filter(lags).map(|policy| policy.0).collect();
        let values = self.results.setting_keys.iter().zip(&setting.values);
        let title = values.map(|(key, value)| format!("{key} = {}", plain(value))).collect::<Vec<_>>().join(", ");
        Findings { setting, title, means, pairs, ranks, pareto, rejecting, backlogged }
    }

    fn mean(&self, column: &str, sample: &Sample) -> Option<f64> {
        let measured = self.all.iter().find(|measured| measured.metric.column == column)?;
        mean_of(sample.values(&measured.values).into_iter().map(|(_, value)| value))
    }

    fn standing(&self, (policy, sample): (&'a str, &Sample)) -> Option<Standing<'a>> {
        let mean = |metric: usize| self.mean(METRICS[metric].column, sample);
        Some(Standing {
            policy,
            energy_kwh: mean(0)?,
            violation_host_s: mean(1)?,
            migrations: mean(2)?,
            on_front: false,
        })
    }

    /// Over the traces that every policy has run on, by its mean on each.
    fn ranks(&mut self, measured: &Measured, policies: &[(&'a str, &Sample)], setting: &Setting) -> Vec<Rank<'a>> {
        let policies: Vec<_> = policies.iter().filter(|policy| !policy.1.rows.is_empty()).collect();
        let sign = if measured.metric.is_gain { -1.0 } else { 1.0 };
        let mean_on = |trace: usize, sample: &Sample| {
            mean_of(
                sample.rows.range((trace, i64::MIN)..=(trace, i64::MAX)).filter_map(|(_, &row)| measured.values[row]),
            )
        };
        let block_of = |trace: usize| policies.iter().map(|policy| Some(sign * mean_on(trace, policy.1)?)).collect();
        let blocks: Vec<Vec<f64>> = setting.traces().into_iter().filter_map(block_of).collect();
        let (k, traces) = (policies.len(), blocks.len());
        if k < 2 || traces < 2 {
            return Vec::new();
        }
        let critical_difference =
            *self.critical_differences.entry((k, traces)).or_insert_with(|| critical_difference(k, traces));
        let Friedman { mean_ranks, chi_squared, p: p_friedman } = Friedman::of(&blocks);
        let metric = measured.metric.column;
        let rank = |(&&(policy, _), mean_rank)| Rank {
            metric,
            policy,
            traces,
            mean_rank,
            critical_difference,
            chi_squared,
            p_friedman,
        };
        policies.iter().zip(mean_ranks).map(rank).collect()
    }
}
