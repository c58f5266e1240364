//! Compares the policies at each setting.

use std::collections::BTreeMap;

use crate::answer::{Difference, Judgement, Yardstick, on_front};
use crate::error::{Error, Result};
use crate::metrics::{
    ENERGY, MEMORY_OVERLOAD, MIGRATIONS, Metric, OVERLOAD, REJECTED, Role, STOPPED, UNSERVED, WAITING,
};
use crate::recommendation::{Advice, Adviser, BestSetting, Recommendation};
use crate::rows::{Mean, Pair, Rank, Standing};
use crate::sample::{self, Measured, Sample, Setting};
use crate::stats::{Estimate, Friedman, critical_difference, holm};
use crate::text::settings_in_words;
use crate::words::{Warning, warnings};
use crate::{Goal, Results};

/// At each setting of a sweep: the policy to take, each policy's means, and its differences from a baseline.
pub struct Comparison<'a> {
    pub(crate) results: &'a Results,
    pub(crate) goal: Goal,
    pub(crate) baseline: usize,
    pub(crate) metrics: Vec<Metric>,
    pub(crate) findings: Vec<Findings<'a>>,
    pub(crate) best_settings: Vec<BestSetting<'a>>,
}

/// What the runs at one setting show.
pub(crate) struct Findings<'a> {
    pub setting: Setting,
    /// The swept values in words. Empty without a sweep.
    pub title: String,
    pub recommendation: Recommendation<'a>,
    /// Of each policy against the baseline.
    pub judgements: Vec<(&'a str, Judgement)>,
    pub warnings: Vec<Warning<'a>>,
    pub means: Vec<Mean<'a>>,
    pub pairs: Vec<Pair<'a>>,
    pub ranks: Vec<Rank<'a>>,
    pub pareto: Vec<Standing<'a>>,
    /// The policies under which many requests did not complete.
    pub backlogged: Vec<&'a str>,
}

impl<'a> Comparison<'a> {
    /// The baseline is the experiment's first policy unless one is named. `metrics` are columns of `runs.parquet`, and
    /// none means all. The goal is that of the experiment.
    pub fn of(results: &'a Results, baseline: Option<&str>, metrics: &[String]) -> Result<Self> {
        Self::for_goal(results, baseline, metrics, results.goal()?)
    }

    /// The same for another goal.
    pub fn for_goal(results: &'a Results, baseline: Option<&str>, metrics: &[String], goal: Goal) -> Result<Self> {
        goal.check().map_err(|fault| Error::of(format_args!("the goal's `{}` {}", fault.key, fault.problem)))?;
        let refuse = |cause: String| Error::in_file(&results.folder, cause);
        let all = sample::measure(results)?;
        let settings = sample::settings(results, &all)?;
        let baseline = find_baseline(results, &settings, baseline).map_err(refuse)?;
        let chosen = choose_metrics(&all, metrics).map_err(refuse)?;
        let shown: Vec<Metric> = chosen.iter().map(|it| Metric { role: role_of(it, metrics), ..it.metric }).collect();

        // Service counts whatever was asked for, or serving less could make a policy better.
        let is_judged = |it: &&Measured| {
            it.metric.is_service || shown.iter().any(|own| own.column == it.metric.column && own.role == Role::Verdict)
        };
        let judged: Vec<&Measured> = all.iter().filter(is_judged).collect();
        let decisive: Vec<&Measured> =
            all.iter().filter(|it| it.metric.is_service || it.metric.role == Role::Verdict).collect();
        let yardstick = Yardstick::new(&all, &goal, results.policies.len());
        let mut judge = Judge {
            adviser: Adviser { results, yardstick, judged: &decisive },
            baseline,
            chosen: &chosen,
            judged: &judged,
            critical_differences: BTreeMap::new(),
        };
        let findings: Vec<Findings<'a>> = settings.into_iter().map(|setting| judge.findings_at(setting)).collect();
        let best_settings = judge.adviser.best_settings(&findings.iter().map(|it| &it.setting).collect::<Vec<_>>());
        Ok(Self { results, goal, baseline, metrics: shown, findings, best_settings })
    }

    /// The policy to take at each setting.
    pub fn recommended(&self) -> impl Iterator<Item = Advice<'_>> {
        self.findings.iter().map(|Findings { title, recommendation, .. }| Advice {
            setting: title,
            policy: recommendation.policy,
            reason: &recommendation.reason,
            is_sure: recommendation.is_sure,
            runner_up: recommendation.runner_up,
        })
    }

    pub(crate) fn baseline_name(&self) -> &'a str {
        &self.results.policies[self.baseline]
    }

    pub(crate) fn metrics_for(&self, role: Role) -> impl Iterator<Item = &Metric> + Clone {
        self.metrics.iter().filter(move |metric| metric.role >= role)
    }
}

fn find_baseline(results: &Results, settings: &[Setting], name: Option<&str>) -> std::result::Result<usize, String> {
    let has_runs = |policy: &usize| settings.iter().any(|setting| !setting.samples[*policy].rows.is_empty());
    let usable: Vec<usize> = (0..results.policies.len()).filter(has_runs).collect();
    let Some(&first) = usable.first() else {
        return Err("no run has succeeded; the `error` column of runs.parquet has the causes".to_owned());
    };
    let Some(name) = name else { return Ok(first) };
    usable.iter().copied().find(|&policy| results.names[policy] == name).ok_or_else(|| {
        let names: Vec<&str> = usable.iter().map(|&policy| &*results.names[policy]).collect();
        format!("no run of a policy `{name}` has succeeded (the baseline can be: {})", names.join(", "))
    })
}

fn choose_metrics<'m>(all: &'m [Measured], names: &[String]) -> std::result::Result<Vec<&'m Measured>, String> {
    let comparable = || all.iter().filter(|it| it.metric.role > Role::Goal);
    if comparable().next().is_none() {
        return Err("runs.parquet has no figures to compare".to_owned());
    }
    if let Some(name) = names.iter().find(|name| comparable().all(|it| it.metric.column != *name)) {
        let columns: Vec<&str> = comparable().map(|it| it.metric.column).collect();
        return Err(format!("there is no metric `{name}` (there are: {})", columns.join(", ")));
    }
    Ok(comparable().filter(|it| names.is_empty() || names.iter().any(|name| name == it.metric.column)).collect())
}

fn role_of(measured: &Measured, asked_for: &[String]) -> Role {
    if !asked_for.is_empty() {
        Role::Verdict
    } else if measured.metric.is_rare && measured.values.iter().flatten().all(|&value| value == 0.0) {
        Role::Data
    } else {
        measured.metric.role
    }
}

impl<'a> Findings<'a> {
    pub fn means_of(&self, metric: &Metric) -> impl Iterator<Item = &Mean<'a>> + Clone {
        self.means.iter().filter(|mean| mean.metric == metric.column)
    }

    pub fn pairs_of(&self, metric: &Metric) -> impl Iterator<Item = &Pair<'a>> + Clone {
        self.pairs.iter().filter(|pair| pair.metric == metric.column)
    }

    pub fn difference(&self, policy: &str, metric: &Metric) -> Option<&Difference> {
        let (_, judgement) = self.judgements.iter().find(|(name, _)| *name == policy)?;
        judgement.differences.iter().find(|it| it.metric.column == metric.column)
    }

    pub fn ranks_of(&self, metric: &Metric) -> impl Iterator<Item = &Rank<'a>> + Clone {
        self.ranks.iter().filter(|rank| rank.metric == metric.column)
    }
}

struct Judge<'a, 'm> {
    adviser: Adviser<'a, 'm>,
    baseline: usize,
    /// The metrics that get rows, and those that the judgements are made by.
    chosen: &'m [&'m Measured],
    judged: &'m [&'m Measured],
    /// By the numbers of policies and of traces.
    critical_differences: BTreeMap<(usize, usize), f64>,
}

impl<'a> Judge<'a, '_> {
    fn findings_at(&mut self, setting: Setting) -> Findings<'a> {
        let Adviser { results, yardstick, .. } = self.adviser;
        let baseline = (results.policies[self.baseline].as_str(), &setting.samples[self.baseline]);
        let mut policies: Vec<(&str, &Sample)> =
            results.policies.iter().map(String::as_str).zip(&setting.samples).collect();
        policies.retain(|policy| !policy.1.rows.is_empty());
        let others = || policies.iter().copied().filter(|policy| policy.0 != baseline.0);

        let mut means = Vec::new();
        let mut pairs = Vec::new();
        let mut ranks = Vec::new();
        for measured in self.chosen {
            means.extend(policies.iter().filter_map(|&(name, sample)| Mean::of(measured, name, sample)));
            let family: Vec<Pair<'_>> = others().filter_map(|policy| Pair::of(measured, policy, baseline)).collect();
            let adjusted = holm(&family.iter().map(|pair| pair.p_t).collect::<Vec<_>>());
            pairs.extend(family.into_iter().zip(adjusted).map(|(pair, p_holm)| Pair { p_holm, ..pair }));
            ranks.extend(self.ranks(measured, &policies, &setting));
        }
        let judge = |(name, sample)| Some((name, Judgement::of(&yardstick, self.judged, sample, baseline.1)?));
        Findings {
            title: settings_in_words(results.setting_keys.iter().zip(&setting.values)),
            recommendation: self.adviser.at(&setting),
            judgements: others().filter_map(judge).collect(),
            warnings: warnings(results, yardstick.all, &policies),
            means,
            pairs,
            ranks,
            pareto: self.standings(&policies),
            backlogged: policies.iter().filter(|policy| self.is_backlogged(policy.1)).map(|policy| policy.0).collect(),
            setting,
        }
    }

    fn mean(&self, column: &str, sample: &Sample) -> Option<f64> {
        sample.mean(&Measured::find(self.adviser.yardstick.all, column)?.values)
    }

    fn is_backlogged(&self, sample: &Sample) -> bool {
        let [done, failed, open] = ["completed", "failed", "unfinished"]
            .map(|how| self.mean(&format!("requests_{how}"), sample).unwrap_or(0.0));
        9.0 * (failed + open) > done
    }

    /// By the means over the seeds and traces that all policies have.
    fn standings(&self, policies: &[(&'a str, &Sample)]) -> Vec<Standing<'a>> {
        let whole: Vec<&Sample> = policies.iter().map(|policy| policy.1).collect();
        let samples: Vec<Sample> = whole.iter().map(|sample| sample.shared_with(&whole)).collect();
        let front = on_front(&self.adviser.yardstick, self.adviser.judged, &samples.iter().collect::<Vec<_>>());
        let standing = |index: usize| {
            let mean = |metric: Metric| self.mean(metric.column, &samples[index]);
            Some(Standing {
                policy: policies[index].0,
                energy_kwh: mean(ENERGY)?,
                violation_host_s: mean(OVERLOAD)?,
                migrations: mean(MIGRATIONS)?,
                on_front: front[index],
                unserved_cpu: mean(UNSERVED),
                waited_vm_s: mean(WAITING),
                vms_rejected: mean(REJECTED),
                stopped_vm_s: mean(STOPPED),
                memory_overload_host_s: mean(MEMORY_OVERLOAD),
            })
        };
        (0..policies.len()).filter_map(standing).collect()
    }

    /// Over the traces that every policy has run on, by its mean on each.
    fn ranks(&mut self, measured: &Measured, policies: &[(&'a str, &Sample)], setting: &Setting) -> Vec<Rank<'a>> {
        let sign = if measured.metric.is_gain { -1.0 } else { 1.0 };
        let mean_on = |trace: usize, sample: &Sample| {
            let rows = sample.rows.range((trace, i64::MIN)..=(trace, i64::MAX));
            Estimate::of(&rows.filter_map(|(_, &row)| measured.values[row]).collect::<Vec<_>>()).map(|it| it.mean)
        };
        let block_of = |trace: usize| {
            let means: Vec<f64> = policies.iter().map(|policy| mean_on(trace, policy.1)).collect::<Option<_>>()?;
            // Those that differ only by rounding tie.
            let tied = |mean: f64| means.iter().copied().find(|&other| measured.difference(mean, other) == 0.0);
            means.iter().map(|&mean| Some(sign * tied(mean)?)).collect()
        };
        let blocks: Vec<Vec<f64>> = setting.traces().into_iter().filter_map(block_of).collect();
        let k = policies.len();
        let traces = blocks.len();
        if k < 2 || traces < 2 {
            return Vec::new();
        }
        let critical_difference =
            *self.critical_differences.entry((k, traces)).or_insert_with(|| critical_difference(k, traces));
        let Friedman { mean_ranks, chi_squared, p: p_friedman } = Friedman::of(&blocks);
        let metric = measured.metric.column;
        let rank = |(&(policy, _), mean_rank)| Rank {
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
