//! How each policy fares against the baseline, and what that rests on.

use super::amounts::{change, interval, unsure_change};
use crate::answer::{Difference, Judgement, Outcome};
use crate::basis::{Basis, ENOUGH_PAIRS};
use crate::text::{listed, printable};

/// The gains and then the harms among these that are material. Empty if there are none.
fn changes<'d>(differences: impl Iterator<Item = &'d Difference> + Clone) -> String {
    let side = |is_harm: bool| {
        let material = differences.clone().filter(|it| it.is_material() && (it.harm() > 0.0) == is_harm);
        listed(&material.map(change).collect::<Vec<_>>())
    };
    let sides: Vec<String> = [side(false), side(true)].into_iter().filter(|side| !side.is_empty()).collect();
    sides.join(", but ")
}

/// The material differences, first those that are sure. Empty if there are none.
pub(super) fn account(differences: &[Difference]) -> String {
    // Of a single run nothing is sure, which is said once for all.
    let is_plain = |it: &&Difference| it.is_sure || it.spread.is_infinite();
    let plain = changes(differences.iter().filter(is_plain));
    let unsure: Vec<String> =
        differences.iter().filter(|it| it.is_material() && !is_plain(it)).map(unsure_change).collect();
    match (plain.is_empty(), unsure.is_empty()) {
        (_, true) => plain,
        (true, false) => format!("perhaps {}", listed(&unsure)),
        (false, false) => format!("{plain}, and perhaps {}", listed(&unsure)),
    }
}

/// For each policy a lead and what follows it, the best outcomes first. Those that are the same share one.
pub(crate) fn findings(judgements: &[(&str, Judgement)]) -> Vec<(String, String)> {
    let mut sorted: Vec<_> = judgements.iter().collect();
    sorted.sort_by_key(|(_, judgement)| judgement.outcome);
    let (same, different): (Vec<_>, Vec<_>) = sorted.into_iter().partition(|it| it.1.outcome == Outcome::Same);
    let mut findings: Vec<_> = different.into_iter().map(|(policy, judgement)| finding(policy, judgement)).collect();
    if !same.is_empty() {
        let names: Vec<String> = same.iter().map(|(policy, _)| printable(policy)).collect();
        let verb = if names.len() == 1 { "is" } else { "are" };
        findings.push((format!("{} {verb} the same", listed(&names)), "in all that matters.".to_owned()));
    }
    findings
}

fn finding(policy: &str, judgement: &Judgement) -> (String, String) {
    let policy = printable(policy);
    let mut account = account(&judgement.differences);
    if judgement.differences.iter().all(|it| it.spread.is_infinite()) {
        let account = if account.is_empty() { "no difference that matters" } else { &account };
        return (format!("{policy} had"), format!("{account}."));
    }
    let lead = match judgement.outcome {
        Outcome::Better => "is better:",
        Outcome::TradeOff => "is a trade-off:",
        Outcome::Worse => "is worse:",
        Outcome::Unsure | Outcome::Same => "is not surely better or worse:",
    };
    if account.is_empty() {
        let open = judgement.differences.iter().filter(|it| !it.is_negligible());
        let open: Vec<String> = open.filter_map(|it| Some(format!("{} ({})", it.metric.noun, interval(it)?))).collect();
        account = format!("it is alike on average, but could still differ in {}", listed(&open));
    }
    (format!("{policy} {lead}"), account + ".")
}

/// The words that introduce the findings.
pub(crate) fn basis(basis: &Basis, baseline: &str) -> String {
    let baseline = printable(baseline);
    let over = basis.in_words();
    let no_sample = match (basis.is_fixed, basis.seeds) {
        (false, _) => "",
        (true, 1) => "Nothing here is drawn at random. ",
        (true, _) => "The seeds changed nothing. ",
    };
    let Some(advice) = basis.advice() else { return format!("{no_sample}Against {baseline}:") };
    match basis.pairs {
        1 if basis.is_fixed => {
            format!("{no_sample}To see whether this holds beyond one trace, {advice}. On this one, against {baseline}:")
        }
        1 => format!("There are too few runs to test a difference; {advice}. In this one case, against {baseline}:"),
        ..ENOUGH_PAIRS => format!(
            "{no_sample}There are too few runs for a firm verdict, which takes {ENOUGH_PAIRS} pairs; {advice}. \
             Provisionally, against {baseline} over {over}:"
        ),
        _ => format!("{no_sample}Against {baseline}, over {over}:"),
    }
}
