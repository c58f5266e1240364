//! Puts together what is said of each setting, and of the comparison as a whole.

use crate::Comparison;
use crate::basis::{Basis, ENOUGH_PAIRS};
use crate::comparison::Findings;
use crate::metrics::{Metric, Role};
use crate::sample::Sample;
use crate::stats::ALPHA;
use crate::text::{counted, grouped, listed, p_value, printable};
use crate::words::{basis, findings, grouped_warnings};

pub(crate) struct Verdict {
    /// What the findings rest on. Empty if there is one policy.
    pub basis: String,
    /// Each has a lead, and what follows it.
    pub findings: Vec<(String, String)>,
    pub cautions: Vec<String>,
}

fn names<'a>(policies: impl Iterator<Item = &'a str>) -> String {
    listed(&policies.map(printable).collect::<Vec<_>>())
}

impl Comparison<'_> {
    pub(crate) fn verdict(&self, found: &Findings<'_>) -> Verdict {
        let mut findings = findings(&found.judgements);
        findings.extend(self.metrics_for(Role::Verdict).filter_map(|metric| self.ranking(metric, found)));
        findings.extend(front(found));
        let warnings = grouped_warnings(&found.warnings).into_iter().map(|text| format!("Warning: {text}"));
        Verdict { basis: self.basis(found), findings, cautions: warnings.chain(self.cautions(found)).collect() }
    }

    fn basis(&self, found: &Findings<'_>) -> String {
        let baseline = self.baseline_name();
        let samples = &found.setting.samples;
        if samples.len() == 1 {
            return String::new();
        }
        if found.judgements.is_empty() {
            let baseline = printable(baseline);
            return format!(
                "No run shares its seed and trace with a run of {baseline}, so there is nothing to compare."
            );
        }
        let others = samples.iter().enumerate().filter(|(policy, _)| *policy != self.baseline);
        let mut paired: Vec<Sample> =
            others.map(|(_, sample)| sample.shared_with(&[&samples[self.baseline]])).collect();
        for sample in &mut paired {
            sample.ignores_seeds &= samples[self.baseline].ignores_seeds;
        }
        basis(&Basis::of(&paired.iter().collect::<Vec<_>>(), self.results.replays_a_trace()), baseline)
    }

    fn cautions(&self, found: &Findings<'_>) -> Vec<String> {
        let mut cautions = Vec::new();
        let most = found.pairs.iter().map(|pair| pair.n).max().unwrap_or(0);
        let pairs_of = |policy: &str| found.pairs.iter().filter(|pair| pair.policy == policy).map(|pair| pair.n).max();
        let mut fixed = Vec::new();
        for (policy, sample) in self.results.policies.iter().zip(&found.setting.samples) {
            let name = printable(policy);
            if sample.failed > 0 {
                let failed = counted(sample.failed, "run");
                cautions.push(format!("{failed} of {name} failed and cannot count, which may flatter it."));
            }
            match pairs_of(policy).filter(|&n| n < most) {
                Some(_) if sample.ignores_seeds && found.setting.samples[self.baseline].ignores_seeds => {
                    fixed.push(name)
                }
                Some(n @ ..ENOUGH_PAIRS) => {
                    cautions.push(format!("{name} has only {}: too few for a firm verdict.", counted(n, "paired run")))
                }
                _ => {}
            }
        }
        if !fixed.is_empty() {
            cautions.push(format!(
                "The seeds changed nothing for the baseline or for {}, so they count once.",
                listed(&fixed)
            ));
        }
        if !found.backlogged.is_empty() {
            let names = names(found.backlogged.iter().copied());
            cautions.push(format!(
                "Under {names} over a tenth of the requests did not complete, and have no response time."
            ));
        }
        cautions
    }

    /// What bears on all settings together.
    pub(crate) fn general_cautions(&self) -> Vec<String> {
        let results = self.results;
        let mut cautions = Vec::from_iter(self.capacities().iter().take(50).map(|it| it.in_words()));
        if results.runs.len() < results.planned_runs() {
            let [done, planned] = [results.runs.len(), results.planned_runs()].map(|count| grouped(count as f64, 0));
            cautions.push(format!("The batch is not finished: it has {done} of its {planned} runs."));
        }
        if let Some(first) = results.first_policy().filter(|&first| self.baseline == 0 && first != results.names[0]) {
            cautions.push(format!("The experiment's first policy, {}, has no runs here.", printable(first)));
        }
        if results.experiment.contains_key("precision") {
            cautions.push(
                "The number of seeds depended on the intervals, so those and the p-values are a little too small."
                    .to_owned(),
            );
        }
        let tested = self.findings.iter().filter(|found| found.pairs.iter().any(|pair| pair.n > 1)).count();
        if tested > 1 {
            let settings = counted(tested, "setting");
            cautions.push(format!(
                "Each of the {settings} is tested on its own, so up to one in twenty has a false alarm."
            ));
        }
        cautions
    }

    /// None if the policies do not differ materially, or could by chance, since ranks know nothing of size.
    fn ranking(&self, metric: &Metric, found: &Findings<'_>) -> Option<(String, String)> {
        let best = found.ranks_of(metric).min_by(|a, b| a.mean_rank.total_cmp(&b.mean_rank))?;
        let p = best.p_friedman.filter(|&p| p < ALPHA)?;
        let margin =
            found.judgements.iter().filter_map(|(policy, _)| found.difference(policy, metric)).map(|it| it.margin);
        let margin = margin.reduce(f64::min)?;
        let from_baseline = |policy: &str| found.difference(policy, metric).map_or(0.0, |it| it.harm());
        let is_behind = |policy: &str| from_baseline(policy) - from_baseline(best.policy) > margin;
        let behind = found.ranks_of(metric).filter(|it| it.mean_rank - best.mean_rank > best.critical_difference);
        let behind = names(behind.map(|it| it.policy).filter(|policy| is_behind(policy)));
        let lead = format!("In {} across {},", metric.noun, counted(best.traces, "trace"));
        let first = printable(best.policy);
        let p = p_value(p);
        (!behind.is_empty())
            .then(|| (lead, format!("{first} ranks first, clearly ahead of {behind} (Friedman's p is {p}).")))
    }
}

/// A front goes unsaid if every policy is on it, or if the judgement of two has said it already.
fn front(found: &Findings<'_>) -> Option<(String, String)> {
    let front = names(found.pareto.iter().filter(|it| it.on_front).map(|it| it.policy));
    let rules_out = found.pareto.len() > 2 && found.pareto.iter().any(|it| !it.on_front);
    rules_out
        .then(|| ("The Pareto front".to_owned(), format!("of energy, service, overload and migrations is {front}.")))
}
