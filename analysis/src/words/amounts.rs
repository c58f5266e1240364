//! Figures and their differences within a sentence.

use crate::answer::Difference;
use crate::metrics::Metric;
use crate::text::{decimals_for, grouped, rounded};

/// Without its unit. A count is whole, unless it is a small mean that would round to something else.
fn number(metric: &Metric, value: f64, digits: i32) -> String {
    let value = value * metric.scale();
    let decimals = match metric.unit {
        "" | "%" => decimals_for(value, digits - i32::from(value.abs() < 10.0)),
        _ => decimals_for(value, digits),
    };
    let is_whole_count = metric.is_count() && metric.bound.is_none() && value.abs() >= 10.0;
    let text = grouped(value, if is_whole_count { 0 } else { decimals });
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').to_owned() } else { text }
}

fn with_unit(metric: &Metric, number: String) -> String {
    if matches!(metric.unit, "" | "money") { number } else { format!("{number} {}", metric.unit) }
}

/// As in "12.1 kWh".
pub(crate) fn amount(metric: &Metric, value: f64) -> String {
    with_unit(metric, number(metric, value, 3))
}

/// Two amounts, with as many digits as it takes to tell them apart.
pub(super) fn amounts(metric: &Metric, values: [f64; 2]) -> [String; 2] {
    let mut tries = (3..9).map(|digits| values.map(|value| number(metric, value, digits)));
    let numbers = tries.find(|[a, b]| a != b).unwrap_or_else(|| values.map(|value| rounded(value * metric.scale(), 5)));
    numbers.map(|number| with_unit(metric, number))
}

fn noun_after(metric: &Metric, amount: &str) -> &'static str {
    if amount == "1" { metric.noun.strip_suffix('s').unwrap_or(metric.noun) } else { metric.noun }
}

/// As in "12.1 kWh of energy", "0.5 % unserved CPU" and "3 migrations".
pub(super) fn level(metric: &Metric, amount: &str) -> String {
    match metric.unit {
        _ if amount.split(' ').next() == Some("0") => format!("no {}", metric.noun),
        "" | "%" => format!("{amount} {}", noun_after(metric, amount)),
        "×" => format!("a {} of {amount}", metric.noun),
        "s" if metric.noun.contains("response") => format!("a {} of {amount}", metric.noun),
        _ => format!("{amount} of {}", metric.noun),
    }
}

/// As in "12 % less energy", "3 more migrations" and "more unserved CPU (3.3 % against 0.48 %)".
pub(super) fn change(difference: &Difference) -> String {
    let Difference { metric, own, other, mean, .. } = difference;
    let direction = match (*mean > 0.0, metric.is_count()) {
        (true, _) => "more",
        (false, true) => "fewer",
        (false, false) => "less",
    };
    if metric.unit == "%" {
        let [own, other] = amounts(metric, [*own, *other]);
        return format!("{direction} {} ({own} against {other})", metric.noun);
    }
    let share = (mean / other).abs();
    // "100 % less" and "4,000 % more" hide the size of what they are about.
    let is_telling = share < 0.995 || *mean > 0.0 && share < 3.0;
    let size = if is_telling && !metric.is_count() {
        format!("{} %", rounded(100.0 * share, 2))
    } else {
        amount(metric, mean.abs())
    };
    format!("{size} {direction} {}", noun_after(metric, &size))
}

/// As in "from 400 host·s less to 1,911 host·s more". None if there is no interval.
pub(super) fn interval(difference: &Difference) -> Option<String> {
    let end = |value: f64| {
        let less = if difference.metric.is_count() { "fewer" } else { "less" };
        let size = amount(&difference.metric, value.abs()).replace('%', "points");
        format!("{size} {}", if value < 0.0 { less } else { "more" })
    };
    let Difference { mean, spread, .. } = *difference;
    spread.is_finite().then(|| format!("from {} to {}", end(mean - spread), end(mean + spread)))
}

/// As [`change`], and for a harm with the worst that its interval allows, as in "750 host·s more overload (at worst 1,911 host·s)".
pub(super) fn unsure_change(difference: &Difference) -> String {
    let Difference { metric, mean, other, spread, .. } = *difference;
    let change = change(difference);
    if difference.harm() < 0.0 {
        return change;
    }
    let worst = mean + spread.copysign(mean);
    match change.strip_suffix(')') {
        Some(open) => format!("{open}, and at worst {})", amount(&metric, (other + worst).clamp(0.0, 1.0))),
        None if change.contains('%') => format!("{change} (at worst {} %)", rounded(100.0 * (worst / other).abs(), 2)),
        None => format!("{change} (at worst {})", amount(&metric, worst.abs())),
    }
}
