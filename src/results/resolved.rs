//! The folder's `experiment.toml`, as seeds, policies and swept values are added to it.

use std::path::Path;

use restow_traces::hash_file;
use toml::{Table, Value};

use super::Manifest;
use super::manifest::Clash;
use crate::experiment::MonitoringKeys;

fn list<'a>(table: &'a Table, key: &str) -> &'a [Value] {
    table.get(key).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

fn name_of(policy: &Value) -> &str {
    policy.get("name").and_then(Value::as_str).unwrap_or_default()
}

fn seeds(experiment: &Table) -> std::collections::BTreeSet<i64> {
    match experiment.get("seeds") {
        Some(&Value::Integer(count)) => (1..=count).collect(),
        _ => list(experiment, "seeds").iter().filter_map(Value::as_integer).collect(),
    }
}

/// `new`, with whatever runs `old` has beside its own.
pub(super) fn union(old: &Table, mut new: Table, whole: &Manifest, has_other_combinations: bool) -> Table {
    let old_seeds = seeds(old);
    let new_seeds = seeds(&new);
    if !new_seeds.is_superset(&old_seeds) {
        let all = || Value::from(old_seeds.union(&new_seeds).copied().collect::<Vec<_>>());
        new.insert("seeds".into(), if old_seeds.is_superset(&new_seeds) { old["seeds"].clone() } else { all() });
    }
    let find = |name: &String| list(&new, "policy").iter().chain(list(old, "policy")).find(|it| name_of(it) == name);
    let policies: Vec<Value> = whole.policies.iter().filter_map(find).cloned().collect();
    new.insert("policy".into(), policies.into());

    for (key, values) in old.get("sweep").and_then(Value::as_table).into_iter().flatten() {
        let Value::Table(sweep) = new.entry("sweep").or_insert_with(|| Table::new().into()) else { break };
        if let (Value::Array(all), true) = (sweep.entry(key).or_insert_with(|| values.clone()), has_other_combinations)
        {
            let others: Vec<Value> =
                values.as_array().into_iter().flatten().filter(|it| !all.contains(it)).cloned().collect();
            all.extend(others);
        }
    }
    new
}

/// Says what has changed between a folder's experiment and a new one.
pub(super) fn explain(clash: &Clash, old: (&Manifest, &Table), new: (&Manifest, &Table)) -> String {
    let changed_input = || {
        let changed = new.0.inputs.iter().find(|&(path, hash)| old.0.inputs.get(path).is_some_and(|old| old != hash));
        changed.map(|(path, _)| changed_content(path))
    };
    let cause = match clash {
        Clash::Version(version) => Some(format!("it was written by restow {version}")),
        Clash::Sweep => changed_input().or_else(|| Some("its sweep is a different one".to_owned())),
        Clash::Settings => changed_input().or_else(|| difference_in_settings(old.1, new.1)),
        Clash::Policy(name) => difference_in_policy(name, old.1, new.1).or_else(changed_input),
        Clash::Input(path) => Some(changed_content(path)),
    };
    cause.unwrap_or_else(|| "a file or program that it depends on has changed".to_owned())
}

pub(super) fn changed_content(path: &str) -> String {
    format!("the content of `{path}` has changed")
}

/// Gives runs the identities that the first release gave them, which start from its version. It also counted in the
/// modules that a Python program seemed to import, so a program keeps its identity if no input has changed.
pub(super) fn adopt_first_release(old: (&Manifest, &Table), new: (&mut Manifest, &Table)) {
    new.0.version.clone_from(&old.0.version);
    let is_unchanged = |(path, hash): (&String, &String)| match new.0.inputs.get(path) {
        Some(now) => now == hash,
        None => !path.ends_with(".py") || hash_file(Path::new(path)).is_ok_and(|now| now == *hash),
    };
    let is_new = |path: &String| !old.0.inputs.contains_key(path);
    if new.0.programs.is_empty() || !old.0.inputs.iter().all(is_unchanged) || new.0.inputs.keys().any(is_new) {
        return;
    }
    for combination in &mut new.0.combinations {
        let Some(known) = old.0.combinations.iter().find(|known| known.id == combination.id) else { continue };
        if difference_in_settings(old.1, new.1).is_none() {
            combination.settings.clone_from(&known.settings);
        }
        for (name, identity) in &mut combination.policies {
            let has_program = new.0.programs.iter().any(|program| program.name == format!("policy.{name}"));
            if has_program && difference_in_policy(name, old.1, new.1).is_none() {
                *identity = known.policies.get(name).unwrap_or(identity).clone();
            }
        }
    }
}

fn difference_in_settings(old: &Table, new: &Table) -> Option<String> {
    let [old, new] = [old, new].map(|table| {
        let mut table = table.clone();
        table.retain(|key, _| !["seeds", "policy", "sweep", "precision", "goal"].contains(&key));
        // The first release wrote no such table.
        table.entry("monitoring").or_insert_with(|| MonitoringKeys::of(None).to_value());
        Value::Table(table)
    });
    difference("", Some(&old), Some(&new))
}

fn difference_in_policy(name: &str, old: &Table, new: &Table) -> Option<String> {
    let [old, new] = [old, new].map(|table| list(table, "policy").iter().find(|it| name_of(it) == name));
    difference(&format!("policy.{name}"), old, new)
}

fn difference(key: &str, old: Option<&Value>, new: Option<&Value>) -> Option<String> {
    if let (Some(Value::Table(old)), Some(Value::Table(new))) = (old, new) {
        let within = |name: &String| format!("{key}.{name}").trim_start_matches('.').to_owned();
        return old.keys().chain(new.keys()).find_map(|name| difference(&within(name), old.get(name), new.get(name)));
    }
    let shown = |value: Option<&Value>| value.map_or("not set".to_owned(), Value::to_string);
    (old != new).then(|| format!("`{key}` was {} and is now {}", shown(old), shown(new)))
}
