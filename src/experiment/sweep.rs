//! The `[sweep]` table: every combination of the values of some keys.

use toml::{Table, Value};

use super::document::{Document, Origin, key_of};
use super::{Kinds, PolicyEntry, overrides};
use crate::error::Result;

const MAX_COMBINATIONS: usize = 100_000;
/// Each combination keeps a copy of the experiment, at about twenty times the size of its text.
const MAX_TEXT_BYTES: usize = 256 << 20;
const MAX_RUNS: usize = 1_000_000;

pub(super) struct Sweep {
    axes: Vec<(String, Vec<Value>)>,
}

pub(super) fn check_size(document: &Document, runs_per_seed: usize, seeds: usize) -> Result {
    match runs_per_seed.saturating_mul(seeds) {
        runs if runs > MAX_RUNS => {
            Err(document.error("seeds", format_args!("the experiment has {runs} runs, above the limit of {MAX_RUNS}")))
        }
        _ => Ok(()),
    }
}

impl Sweep {
    pub fn take_from(document: &mut Document) -> Result<Self> {
        overrides::flatten_sweep(document);
        let table = match document.table.remove("sweep") {
            Some(Value::Table(table)) => table,
            Some(_) => {
                return Err(document.error("sweep", "`sweep` must be a table of keys, each with a list of values"));
            }
            None => Table::new(),
        };
        let mut axes = Vec::new();
        let mut combinations = 1usize;
        let text_bytes = document.table.to_string().len();
        for (name, values) in table {
            let refuse = |cause: &str| Err(document.error_at(&["sweep".to_owned(), name.clone()], cause));
            let values = match values {
                _ if ["seeds", "preset", "partitions", "partitions.count", "sweep", "policy", "policy.name"]
                    .contains(&name.as_str())
                    || name.starts_with("precision")
                    || name.starts_with("goal") =>
                {
                    return refuse("this key cannot be swept");
                }
                Value::Array(values) if !values.is_empty() => values,
                _ => return refuse("a swept key needs a list of one or more values"),
            };
            combinations = combinations.saturating_mul(values.len());
            if combinations > MAX_COMBINATIONS {
                return refuse(&format!("the sweep has more combinations than the limit of {MAX_COMBINATIONS}"));
            }
            if combinations.saturating_mul(text_bytes) > MAX_TEXT_BYTES {
                return refuse("the combinations of so long an experiment are over the limit of 256 MiB of text");
            }
            let mut seen = std::collections::BTreeSet::new();
            if let Some(repeated) = values.iter().find(|value| !seen.insert(value.to_string())) {
                return refuse(&format!("the value {repeated} is listed twice"));
            }
            axes.push((name, values));
        }
        Ok(Self { axes })
    }

    pub fn keys(&self) -> Vec<String> {
        self.axes.iter().map(|(key, _)| key.clone()).collect()
    }

    /// Empty if the key is not swept.
    pub fn values_of(&self, key: &str) -> &[Value] {
        self.axes.iter().find(|(swept, _)| swept == key).map_or(&[], |(_, values)| values)
    }

    /// The values of each combination, with the last key changing fastest.
    pub fn combinations(&self) -> Vec<Vec<Value>> {
        self.axes.iter().fold(vec![Vec::new()], |heads, (_, values)| {
            heads
                .iter()
                .flat_map(|head| {
                    values.iter().map(move |value| [head.as_slice(), std::slice::from_ref(value)].concat())
                })
                .collect()
        })
    }

    pub fn apply(&self, base: &Document, values: &[Value], kinds: &Kinds) -> Result<Document> {
        let mut document = base.clone();
        for ((key, _), value) in self.axes.iter().zip(values) {
            let origin = Origin::Key(vec!["sweep".to_owned(), key.clone()]);
            overrides::apply(&mut document, &key_of(key), Some(value.clone()), &origin, kinds)?;
        }
        Ok(document)
    }

    /// The table again, less the keys that concern none of these policies.
    pub fn to_table(&self, policies: &[PolicyEntry]) -> Table {
        let applies = |key: &str| {
            key.strip_prefix("policy.").is_none_or(|rest| policies.iter().any(|policy| policy.is_addressed_by(rest)))
        };
        self.axes
            .iter()
            .filter(|(key, _)| applies(key))
            .map(|(key, values)| (key.clone(), values.clone().into()))
            .collect()
    }
}
