//! What a comparison shows, in plain words.

use crate::Comparison;
use crate::comparison::Findings;
use crate::metrics::{Metric, Role};
use crate::rows::Pair;
use crate::stats::ALPHA;
use crate::text::{counted, grouped, listed, p_value, printable, rounded};

/// With fewer pairs, a test that assumes nothing about their distribution cannot reach 5 %.
const ENOUGH_PAIRS: usize = 6;

const SAME: &str = "is no different:";
const UNCLEAR: &str = "shows no clear difference:";

pub(crate) struct Verdict {
    /// What the findings rest on.
    pub basis: String,
    /// Each has a lead, and what follows it.
    pub findings: Vec<(String, String)>,
    pub cautions: Vec<String>,
}

impl Verdict {
    pub fn lines(&self) -> impl Iterator<Item = String> {
        let findings = self.findings.iter().map(|(lead, rest)| format!("- {lead} {rest}").trim_end().to_owned());
        std::iter::once(self.basis.clone()).chain(findings).chain(self.cautions.iter().cloned())
    }
}

/// As in "12 % less energy".
fn change(metric: &Metric, pair: &Pair<'_>) -> String {
    let amount = match pair.relative_difference {
        Some(share) if share.abs() < 5e-5 => "under 0.01 %".to_owned(),
        Some(share) if share >= 10.0 => format!("{} times", rounded(share, 2)),
        Some(share) => format!("{} %", rounded(100.0 * share.abs(), 2)),
        None if matches!(metric.unit, "" | "money") => rounded(pair.mean_difference.abs(), 3),
        None => format!("{} {}", rounded(pair.mean_difference.abs() * metric.scale(), 3), metric.unit),
    };
    let direction = match (pair.mean_difference > 0.0, metric.unit.is_empty()) {
        (true, _) => "more",
        (false, true) => "fewer",
        (false, false) => "less",
    };
    format!("{amount} {direction} {}", metric.noun)
}

fn judge(policy: &str, pairs: &[(&Metric, &Pair<'_>)]) -> (String, String) {
    let (mut better, mut worse, mut unclear, mut same) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let is_tested = pairs.iter().any(|(_, pair)| pair.n > 1);
    for &(metric, pair) in pairs {
        if pair.mean_difference == 0.0 && pair.p_t.is_none() {
            same.push(metric.noun.to_owned());
        } else if pair.is_clear() || !is_tested {
            let p = pair.p_holm.map(|p| format!(" (p {}{})", if p < 0.001 { "" } else { "= " }, p_value(p)));
            let side = if (pair.mean_difference > 0.0) == metric.is_gain { &mut better } else { &mut worse };
            side.push(change(metric, pair) + &p.unwrap_or_default());
        } else {
            unclear.push(metric.noun.to_owned());
        }
    }
    let lead = match (better.is_empty(), worse.is_empty()) {
        (true, true) if unclear.is_empty() => SAME,
        (true, true) => UNCLEAR,
        _ if !is_tested => "had",
        (false, true) => "is better:",
        (true, false) => "is worse:",
        (false, false) => "is a trade-off:",
    };
    let changes: Vec<String> =
        [better, worse].iter().filter(|side| !side.is_empty()).map(|side| listed(side)).collect();
    let parts = [
        changes.join(", but "),
        if unclear.is_empty() { String::new() } else { format!("the change in {} could be chance", listed(&unclear)) },
        if same.is_empty() { String::new() } else { format!("the same {}", listed(&same)) },
    ];
    let parts: Vec<String> = parts.into_iter().filter(|part| !part.is_empty()).collect();
    (format!("{} {lead}", printable(policy)), parts.join("; ") + ".")
}

fn names<'a>(policies: impl Iterator<Item = &'a str>) -> String {
    listed(&policies.map(printable).collect::<Vec<_>>())
}

impl Comparison<'_> {
    pub(crate) fn verdict(&self, found: &Findings<'_>) -> Verdict {
        let mut findings = Vec::new();
        for policy in &self.results.policies {
            let pair_of = |metric| Some((metric, found.pairs_of(metric).find(|pair| pair.policy == policy)?));
            let pairs: Vec<_> = self.metrics_for(Role::Verdict).filter_map(pair_of).collect();
            findings.extend((!pairs.is_empty()).then(|| judge(policy, &pairs)));
        }
        // What differs comes first.
        findings.sort_by_key(|(lead, _): &(String, String)| lead.ends_with(SAME) || lead.ends_with(UNCLEAR));
        findings.extend(self.metrics_for(Role::Verdict).filter_map(|metric| ranking(metric, found)));
        if found.pareto.len() > 1 {
            let front = names(found.pareto.iter().filter(|it| it.on_front).map(|it| it.policy));
            findings
                .push(("The Pareto front".to_owned(), format!("of mean energy, overload and migrations is {front}.")));
        }
        Verdict { basis: self.basis(found), findings, cautions: self.cautions(found) }
    }

    fn basis(&self, found: &Findings<'_>) -> String {
        let (baseline, samples) = (printable(self.baseline_name()), &found.setting.samples);
        let Some(n) = found.pairs.iter().map(|pair| pair.n).max() else {
            return if samples.len() == 1 {
                format!("{baseline} is the only policy, so there is nothing to compare.")
            } else {
                format!("No run shares its seed and trace with a run of {baseline}, so there is nothing to compare.")
            };
        };
        let is_fixed = samples.iter().all(|sample| sample.ignores_seeds || sample.rows.is_empty());
        let traces = found.setting.traces().len();
        let over = match (is_fixed, traces) {
            (true, _) => counted(n, "trace"),
            (false, 1) => counted(n, "seed"),
            (false, _) => format!("{} on {}", counted(n, "paired run"), counted(traces, "trace")),
        };
        let no_sample = if is_fixed { "The seeds changed nothing, so they are no sample. " } else { "" };
        let advice = if is_fixed { "add traces, or draw VMs with `workload.select.sample`" } else { "add seeds" };
        match n {
            1 => format!(
                "{no_sample}There are too few runs to test a difference; {advice}. In this one case, against {baseline}:"
            ),
            ..ENOUGH_PAIRS => format!(
                "{no_sample}There are too few runs for a firm verdict, which takes {ENOUGH_PAIRS} pairs; {advice}. \
                 Provisionally, against {baseline} over {over}:"
            ),
            _ => format!("{no_sample}Against {baseline}, over {over}:"),
        }
    }

    fn cautions(&self, found: &Findings<'_>) -> Vec<String> {
        let samples = || self.results.policies.iter().map(String::as_str).zip(&found.setting.samples);
        let mut cautions = Vec::new();
        let most = found.pairs.iter().map(|pair| pair.n).max().unwrap_or(0);
        let pairs_of = |policy: &str| found.pairs.iter().filter(|pair| pair.policy == policy).map(|pair| pair.n).max();
        for (policy, sample) in samples() {
            let name = printable(policy);
            if sample.failed > 0 {
                cautions.push(format!(
                    "{} of {name} failed and cannot count, which may flatter it.",
                    counted(sample.failed, "run")
                ));
            }
            match pairs_of(policy).filter(|&n| n < most) {
                Some(_) if sample.ignores_seeds && found.setting.samples[self.baseline].ignores_seeds => {
                    cautions.push(format!(
                        "The seeds changed nothing for {name} or the baseline, so they are no sample for it."
                    ));
                }
                Some(n @ ..ENOUGH_PAIRS) => {
                    cautions.push(format!("{name} has only {}: too few for a firm verdict.", counted(n, "paired run")))
                }
                _ => {}
            }
        }
        if !found.backlogged.is_empty() {
            let names = names(found.backlogged.iter().copied());
            cautions.push(format!(
                "Under {names} over a tenth of the requests did not complete, and have no response time."
            ));
        }
        if !found.rejecting.is_empty() {
            let names = names(found.rejecting.iter().copied());
            cautions.push(format!(
                "Under {names} some VMs never ran, which saves energy and overload; see `vms_rejected`."
            ));
        }
        cautions
    }

    /// What bears on all settings together.
    pub(crate) fn general_cautions(&self) -> Vec<String> {
        let (results, mut cautions) =
            (self.results, Vec::from_iter(self.capacities().iter().take(50).map(|it| it.in_words())));
        if results.runs.len() < results.planned_runs() {
            let [done, planned] = [results.runs.len(), results.planned_runs()].map(|count| grouped(count as f64, 0));
            cautions.push(format!("The batch is not finished: it has {done} of its {planned} runs."));
        }
        if let Some(first) = results.first_policy().filter(|&first| self.baseline == 0 && first != self.baseline_name())
        {
            cautions.push(format!("The experiment's first policy, {}, has no runs here.", printable(first)));
        }
        if results.experiment.contains_key("precision") {
            cautions.push(
                "The number of seeds depended on the intervals, so those and the p-values are a little too small."
                    .to_owned(),
            );
        }
        if self.findings.len() > 1 && results.policies.len() > 1 {
            let settings = counted(self.findings.len(), "setting");
            cautions.push(format!(
                "Each of the {settings} is tested on its own, so about one test in twenty is a false alarm."
            ));
        }
        cautions
    }
}

fn ranking(metric: &Metric, found: &Findings<'_>) -> Option<(String, String)> {
    let best = found.ranks_of(metric).min_by(|a, b| a.mean_rank.total_cmp(&b.mean_rank))?;
    let behind = names(
        found.ranks_of(metric).filter(|it| it.mean_rank - best.mean_rank > it.critical_difference).map(|it| it.policy),
    );
    let first = printable(best.policy);
    let finding = match best.p_friedman {
        None => "all policies tie.".to_owned(),
        Some(p) if p >= ALPHA => format!("the ranks could be chance (Friedman's p is {}).", p_value(p)),
        Some(_) if behind.is_empty() => format!("{first} ranks first, but by less than the critical difference."),
        Some(_) => format!("{first} ranks first, clearly ahead of {behind}."),
    };
    Some((format!("In {} across {},", metric.noun, counted(best.traces, "trace")), finding))
}
