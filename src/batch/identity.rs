//! A run's identity: a hash of its resolved settings, the content of its inputs, and restow's version.

use toml::{Table, Value};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Scenario;
use super::inputs::Inputs;
use crate::error::Result;
use crate::experiment::PolicyEntry;

/// Everything that decides a run apart from its seed. Files count by content, so moving them changes nothing.
pub(super) fn of_settings(scenario: &Scenario<'_>, policy: &PolicyEntry, inputs: &mut Inputs) -> Result<String> {
    let (mut settings, mut policy_settings) = (scenario.point.spec.to_table(), policy.resolved.clone());
    settings.remove("seeds");
    policy_settings.retain(|key, _| !policy.path_keys.contains(&key));
    let files = policy.config.files().into_iter().map(|file| inputs.hash_file(&file).map(Value::from));
    policy_settings.insert("files".into(), files.collect::<Result<Vec<_>>>()?.into());
    settings.insert("policy".into(), policy_settings.into());
    // A swept key that this policy ignores still makes a run of its own.
    settings.insert("sweep".into(), scenario.point.values.clone().into());
    let mut settings = Value::Table(Table::from_iter([(crate::VERSION.to_owned(), settings.into())]));
    replace_paths(&mut settings, inputs);
    Ok(settings.to_string())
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

pub(super) fn of_run(settings: &str, seed: u64) -> String {
    format!("{:016x}", xxh3_64_with_seed(settings.as_bytes(), seed))
}
