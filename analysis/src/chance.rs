//! Whether anything in an experiment is drawn at random, which one seed alone cannot show.

use toml::{Table, Value};

/// The kinds of policy that draw nothing, unless one of their keys says so.
const STEADY_KINDS: [&str; 16] = [
    "static",
    "lifetime",
    "balance",
    "round-robin",
    "first-fit",
    "best-fit",
    "worst-fit",
    "recorded",
    "ffd",
    "entropy",
    "beloglazov",
    "snooze",
    "dvms",
    "forecast",
    "network-aware",
    "script",
];

/// Whether another seed could change a run of this policy. In doubt, it could.
pub(crate) fn depends_on_seed(experiment: &Table, policy: &str) -> bool {
    let mut policies = experiment.get("policy").and_then(Value::as_array).into_iter().flatten();
    let is_named = |table: &&Value| table.get("name").or(table.get("kind")).and_then(Value::as_str) == Some(policy);
    let Some(own) = policies.find(is_named) else { return true };
    let is_steady_kind = own.get("kind").and_then(Value::as_str).is_some_and(|kind| STEADY_KINDS.contains(&kind));
    let mut shared = experiment.iter().filter(|(key, _)| *key != "policy");
    !is_steady_kind || is_random("policy", own) || shared.any(|(key, value)| is_random(key, value))
}

/// The keys of a sweep are dotted, and hold lists of the values that they would hold elsewhere.
fn is_random(key: &str, value: &Value) -> bool {
    let names_chance = |part: &str| {
        ["vmplaces", "sample", "task_list", "program", "exponential", "uniform", "lognormal"].contains(&part)
            || ["crash_period", "service_crash_period", "suspend_period"].contains(&part)
    };
    if key.split('.').any(names_chance) {
        return true;
    }
    match (key.rsplit('.').next().unwrap_or_default(), value) {
        (_, Value::Array(items)) => items.iter().any(|item| is_random(key, item)),
        ("mix", Value::Table(weights)) => weights.len() > 1,
        (_, Value::Table(table)) => table.iter().any(|(key, value)| is_random(key, value)),
        ("placement" | "mapping" | "selector" | "decision_time", Value::String(text)) => {
            ["random", "rs", "measured"].contains(&text.as_str())
        }
        ("scatter", Value::Boolean(is_on)) => *is_on,
        // A disk's `per_s` is a text with its unit.
        ("scatter" | "per_s", Value::Float(number)) => *number > 0.0,
        ("scatter" | "per_s", Value::Integer(number)) => *number > 0,
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::depends_on_seed;

    #[test]
    fn each_source_of_chance_is_seen_and_a_plain_replay_has_none() {
        let depends = |text: &str, policy: &str| {
            let experiment = format!("{text}\npolicy = [{{ name = 'p', {policy} }}, {{ kind = 'random' }}]");
            depends_on_seed(&experiment.parse().unwrap(), "p")
        };
        let plain = "workload.trace = 'sample'\nnetwork.scatter = false\ndisk = [{ per_s = '1MB', scatter = 0.0 }]";
        assert!(!depends(plain, "kind = 'entropy', placement = 'first-fit'"));
        for policy in
            ["kind = 'external'", "kind = 'ffd', placement = 'random'", "kind = 'beloglazov', selector = 'rs'"]
        {
            assert!(depends(plain, policy), "{policy}");
        }
        for text in [
            "workload.select.sample = 0.5",
            "failures.suspend_period = '1h'",
            "work.arrivals = [{ per_s = 2.0 }]",
            "work.application = [{ steps = [{ compute = { exponential = '1s' } }] }]",
            "sweep.'network.scatter' = [false, true]",
        ] {
            assert!(depends(text, "kind = 'static'"), "{text}");
        }
    }
}
