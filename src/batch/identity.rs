//! A run's identity: a hash of its resolved settings, the content of its inputs, and the version of restow that
//! began its folder.

use std::collections::HashMap;

use toml::Value;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Scenario;
use super::inputs::Inputs;
use crate::error::{Error, Result};
use crate::experiment::{MonitoringKeys, PolicyEntry};
use crate::results::Combination;

fn hash(text: &str, seed: u64) -> String {
    format!("{:016x}", xxh3_64_with_seed(text.as_bytes(), seed))
}

/// Files count by content, so moving them changes nothing.
fn hash_value(mut value: Value, inputs: &Inputs) -> String {
    replace_paths(&mut value, inputs);
    hash(&value.to_string(), 0)
}

/// `seen` counts the combinations so far, since two swept files can have the same content.
pub(super) fn of_combination(
    scenario: &Scenario<'_>,
    inputs: &mut Inputs,
    seen: &mut HashMap<String, u64>,
) -> Result<Combination> {
    let point = scenario.point;
    let policies = point.policies.iter().map(|policy| Ok((policy.name.clone(), of_policy(policy, inputs)?)));
    let policies = policies.collect::<Result<_>>()?;
    let mut settings = point.spec.to_table();
    settings.retain(|key, _| !["seeds", "precision", "goal", "monitoring"].contains(&key));
    if scenario.monitoring.is_some() {
        settings.insert("monitoring".into(), MonitoringKeys::of(scenario.monitoring).to_value());
    }
    for (name, _, files) in point.spec.programs.list() {
        let hashes = files.iter().map(|file| inputs.hash_file(file)).collect::<Result<Vec<_>>>()?;
        settings["programs"][name]["directory"] = hashes.into();
    }
    let values = hash_value(point.values.clone().into(), inputs);
    let repeats = seen.entry(values.clone()).and_modify(|count| *count += 1).or_default();
    Ok(Combination {
        id: hash(&values, *repeats),
        values: point.values.iter().map(Value::to_string).collect(),
        settings: hash_value(settings.into(), inputs),
        policies,
    })
}

fn of_policy(policy: &PolicyEntry, inputs: &mut Inputs) -> Result<String> {
    let mut settings = policy.resolved.clone();
    let mut files = policy.config.files();
    if policy.is_users_code {
        // restow's version says nothing about a policy that someone has compiled into it.
        files.push(std::env::current_exe().map_err(|error| Error::Run(format!("cannot find this program: {error}")))?);
    }
    settings.retain(|key, _| !policy.path_keys.contains(&key));
    let hashes = files.iter().map(|file| inputs.hash_file(file).map(Value::from));
    settings.insert("files".into(), hashes.collect::<Result<Vec<_>>>()?.into());
    Ok(hash_value(settings.into(), inputs))
}

fn replace_paths(value: &mut Value, inputs: &Inputs) {
    match value {
        Value::Table(table) => table
            .iter_mut()
            .filter(|(key, _)| !["name", "kind"].contains(&key.as_str()))
            .for_each(|(_, inner)| replace_paths(inner, inputs)),
        Value::Array(items) => items.iter_mut().for_each(|item| replace_paths(item, inputs)),
        Value::String(text) => *text = inputs.hashes.get(text).unwrap_or(text).clone(),
        _ => {}
    }
}

/// A swept key that the policy ignores still makes a run of its own.
pub(super) fn of_run(version: &str, combination: &Combination, policy: &str, seed: u64) -> String {
    hash(&[version, &combination.id, &combination.settings, &combination.policies[policy]].join(" "), seed)
}
