//! The closing table of means, and warnings about what they hide.

use std::collections::BTreeMap;

use restow_analysis::Estimate;
use restow_sim::Summary;

use super::output::{decimals_for, grouped, table};
use crate::batch::{Batch, RunResult};

type Metric = (&'static str, fn(&Summary) -> f64);

const METRICS: [Metric; 6] = [
    ("energy kWh", |run| run.energy_kwh),
    ("overload host·s", |run| run.violation_host_s),
    ("unserved CPU %", |run| 100.0 * run.unserved_cpu),
    ("migrations", |run| run.migrations as f64),
    ("migrated GiB", |run| run.migrated_gib),
    ("active hosts", |run| run.mean_active_hosts),
];

fn summaries<'a>(
    batch: &Batch<'_>,
    results: &'a [RunResult],
    wanted: impl Fn(usize, &str) -> bool,
) -> Vec<&'a Summary> {
    let of_wanted = batch.runs.iter().zip(results).filter(|(run, _)| wanted(run.scenario, &run.policy.name));
    of_wanted.filter_map(|(_, result)| result.outcome.as_ref().ok()).collect()
}

/// A table for each point of the sweep, with a row for each policy.
pub(super) fn tables(batch: &Batch<'_>, results: &[RunResult]) -> String {
    let seeds = batch.experiment.seeds.len();
    let mut groups = batch.runs.chunks(seeds).zip(results.chunks(seeds));
    let mut text = String::new();
    for (index, scenario) in batch.scenarios.iter().enumerate() {
        let (mut names, mut estimates) = (Vec::new(), Vec::new());
        for (runs, results) in groups.by_ref().take(scenario.point.policies.len()) {
            let done: Vec<&Summary> = results.iter().filter_map(|result| result.outcome.as_ref().ok()).collect();
            names.push(vec![runs[0].policy.name.clone(), done.len().to_string()]);
            estimates
                .push(METRICS.map(|(_, metric)| Estimate::of(&done.iter().map(|run| metric(run)).collect::<Vec<_>>())));
        }
        for metric in 0..METRICS.len() {
            let column: Vec<Option<Estimate>> = estimates.iter().map(|row| row[metric]).collect();
            names.iter_mut().zip(column_of(&column)).for_each(|(row, cell)| row.push(cell));
        }
        if !batch.experiment.swept_keys.is_empty() {
            text += &format!("{}\n", batch.describe_scenario(index).join(", "));
        }
        let header = ["policy", "runs"].into_iter().chain(METRICS.map(|(title, _)| title));
        text += &format!("{}\n\n", table(header.map(String::from).collect(), names, 1));
    }
    text + if seeds > 1 {
        "Each cell is a mean ± its 95 % interval over the seeds."
    } else {
        "There is one seed, so there are no intervals."
    }
}

/// The cells of one metric, with the same decimals throughout.
fn column_of(estimates: &[Option<Estimate>]) -> Vec<String> {
    let known = || estimates.iter().flatten();
    let is_whole = known().all(|estimate| estimate.mean.fract() == 0.0 && estimate.margin().unwrap_or(0.0) == 0.0);
    let largest = known().map(|estimate| estimate.mean).fold(0.0, f64::max);
    let decimals = if is_whole || largest < 1e-9 { 0 } else { decimals_for(largest, 4).min(5) };
    let margin = |estimate: &Estimate| estimate.margin().map(|margin| grouped(margin, decimals));
    let width = known().filter_map(margin).map(|margin| margin.len()).max().unwrap_or(0);
    let cell = |estimate: &Estimate| {
        grouped(estimate.mean, decimals)
            + &margin(estimate).map(|margin| format!(" ± {margin:>width$}")).unwrap_or_default()
    };
    estimates.iter().map(|estimate| estimate.as_ref().map_or("-".to_owned(), cell)).collect()
}

/// What happened in a policy's runs that its means do not show.
pub(super) fn warnings(batch: &Batch<'_>, results: &[RunResult]) -> Vec<String> {
    let mut warnings = Vec::new();
    for policy in &batch.experiment.points[0].policies {
        let runs = summaries(batch, results, |_, name| name == policy.name);
        let mut counts: BTreeMap<String, u64> = BTreeMap::new();
        for run in &runs {
            let mut add = |what: String, count: u64| *counts.entry(what).or_default() += count;
            add("VMs found no host and never ran".into(), run.vms_rejected);
            add(
                "VMs did not fit the host that the trace names, and were placed by the policy".into(),
                run.vms_redirected,
            );
            add("seconds passed with a rule broken".into(), run.rules_broken_s.ceil() as u64);
            run.refusals.iter().for_each(|&(why, count)| add(format!("requests were refused because {why}"), count));
        }
        let scope = if runs.len() > 1 { format!(" (in {} runs)", runs.len()) } else { String::new() };
        let found = counts.into_iter().filter(|&(_, count)| count > 0);
        warnings
            .extend(found.map(|(what, count)| format!("{}: {} {what}{scope}", policy.name, grouped(count as f64, 0))));
    }
    warnings
}
