//! Changes to an experiment by dotted key, from `--set` and from the sweep.

use toml::{Table, Value};

use super::Kinds;
use super::document::{Document, Key, Origin, choices, key_of};
use super::policies::name_of;
use crate::error::{Error, Result};

/// A change to an experiment from outside its file.
#[derive(Clone)]
pub(crate) struct Override {
    pub setting: Setting,
    /// What messages call it: the flag that it stands for, with its value.
    pub typed: String,
}

#[derive(Clone)]
pub(crate) enum Setting {
    /// `KEY=VALUE`. The value is TOML, or else text. An empty one removes the key.
    Typed(String),
    /// A dotted key and its value. None removes it.
    Value(String, Option<Value>),
    /// One more `[[policy]]`.
    Policy(Table),
    /// Takes out every `[[policy]]`, and what the sweep has of them.
    NoPolicies,
}

impl Override {
    pub fn flag(typed: impl Into<String>, setting: impl Into<String>) -> Self {
        Self { setting: Setting::Typed(setting.into()), typed: typed.into() }
    }
}

fn parse_setting(setting: &str, kinds: &Kinds) -> Option<(Key, Option<Value>)> {
    let (dotted, text) = setting.split_once('=').filter(|(key, _)| !key.trim().is_empty())?;
    let key = key_of(dotted);
    let text = text.trim();
    let value = (!text.is_empty()).then(|| match text.parse() {
        // A folder may well be called 20110303.
        Ok(Value::Integer(_) | Value::Float(_) | Value::Boolean(_)) if kinds.is_path(&key) && key[0] != "cost" => {
            text.into()
        }
        Ok(Value::Datetime(_)) | Err(_) => text.into(),
        Ok(value) => value,
    });
    Some((key, value))
}

pub(super) fn apply_override(document: &mut Document, Override { setting, typed }: &Override, kinds: &Kinds) -> Result {
    let origin = Origin::Argument(typed.clone());
    let malformed = || Error::Input(format!("{typed}: expected KEY=VALUE, as in --set network.model=tcp"));
    let (key, value) = match setting {
        Setting::Typed(setting) => parse_setting(setting, kinds).ok_or_else(malformed)?,
        Setting::Value(dotted, value) => (key_of(dotted), value.clone()),
        Setting::Policy(policy) => {
            if let Value::Array(policies) = document.table.entry("policy").or_insert_with(|| Value::Array(Vec::new())) {
                document.origins.push((key_of(&format!("policy.{}", policies.len())), origin));
                policies.push(policy.clone().into());
            }
            return Ok(());
        }
        Setting::NoPolicies => {
            document.table.remove("policy");
            flatten_sweep(document);
            if let Some(Value::Table(sweep)) = document.table.get_mut("sweep") {
                sweep.retain(|key, _| !key.starts_with("policy."));
            }
            return Ok(());
        }
    };
    flatten_sweep(document);
    let swept = |name: String| vec!["sweep".to_owned(), name];
    if key.len() > 1 && key[0] == "sweep" {
        return document.put(swept(key[1..].join(".")), value, origin);
    }
    if document.table.get("sweep").is_some_and(|sweep| sweep.get(key.join(".")).is_some()) {
        return document.put(swept(key.join(".")), value.map(|value| vec![value].into()), origin);
    }
    if key == ["workload", "trace"]
        && let Some(Value::Table(workload)) = document.table.get_mut("workload")
    {
        workload.retain(|name, _| !super::spec::GENERATORS.contains(&name));
    }
    apply(document, &key, value, &origin, kinds)
}

/// Sets a key. `policy.NAME.KEY` means one policy's, and `policy.KEY` that of every policy that has it.
pub(super) fn apply(
    document: &mut Document,
    key: &Key,
    value: Option<Value>,
    origin: &Origin,
    kinds: &Kinds,
) -> Result {
    let (Some(Value::Array(policies)), ["policy", first, ..]) =
        (document.table.get("policy"), &key.iter().map(String::as_str).collect::<Vec<_>>()[..])
    else {
        return document.put(key.clone(), value, origin.clone());
    };
    let dotted = key[1..].join(".");
    let indices = 0..policies.len();
    let named = indices
        .clone()
        .find_map(|index| Some((index, dotted.strip_prefix(&format!("{}.", name_of(&policies[index])?))?)));
    let numbered =
        first.parse().ok().filter(|index| indices.contains(index)).zip(dotted.split_once('.').map(|(_, rest)| rest));
    let keys: Vec<Vec<String>> = policies.iter().map(|policy| kinds.keys_of(policy)).collect();
    let targets: Vec<(usize, &str)> = match named.or(numbered) {
        Some(target) => vec![target],
        None => indices.filter(|&index| keys[index].contains(&key[1])).map(|index| (index, dotted.as_str())).collect(),
    };
    if targets.is_empty() {
        let mut valid: Vec<&str> =
            policies.iter().filter_map(name_of).chain(keys.iter().flatten().map(String::as_str)).collect();
        valid.sort_unstable();
        valid.dedup();
        let cause = format!("no policy is called `{first}` or has such a key{}", choices(first, &valid));
        document.origins.push((key.clone(), origin.clone()));
        return Err(document.error_at(key, &cause));
    }
    targets.into_iter().try_for_each(|(index, rest)| {
        document.put(key_of(&format!("policy.{index}.{rest}")), value.clone(), origin.clone())
    })
}

/// Makes `network.model = [...]` the same as `"network.model" = [...]`.
pub(super) fn flatten_sweep(document: &mut Document) {
    fn gather(prefix: &str, table: Table, flat: &mut Table) {
        for (name, value) in table {
            match value {
                Value::Table(inner) => gather(&format!("{prefix}{name}."), inner, flat),
                value => drop(flat.insert(format!("{prefix}{name}"), value)),
            }
        }
    }
    if let Some(Value::Table(sweep)) = document.table.get_mut("sweep") {
        gather("", std::mem::take(sweep), sweep);
    }
}
