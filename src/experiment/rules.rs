//! The `[[rule]]` tables.

use std::collections::HashMap;
use std::sync::Arc;

use restow_sim::rules::{Constraint, Resource, Rule};
use restow_sim::units::Seconds;
use restow_sim::{HostId, HostSpec, NamedAmounts, NamedConstraint};
use restow_traces::did_you_mean;
use schemars::JsonSchema;
use serde::Deserialize;
use toml::{Table, Value};

use super::document::{Document, deserialize, key_of};
use crate::error::Result;

/// A rule as the file has it, with patterns for names.
pub(crate) type Written = Constraint<String, String, Resource>;

/// The keys that rules of every kind have.
#[derive(Deserialize, JsonSchema)]
pub(super) struct Common {
    /// Whether it must also hold while VMs move.
    continuous: Option<bool>,
    /// When it comes into force. Left out, at the start.
    from: Option<Seconds>,
    /// When it is lifted. Left out, never.
    until: Option<Seconds>,
}

const COMMON_KEYS: [&str; 4] = ["kind", "continuous", "from", "until"];

pub(super) fn parse(document: &Document, index: usize, table: &Table) -> Result<Written> {
    let key = format!("rule.{index}");
    let Some(kind) = table.get("kind").and_then(Value::as_str).map(String::from) else {
        return Err(document.error(&key, "a rule needs a `kind` in quotes"));
    };
    let common: Common =
        deserialize(table.clone()).map_err(|mismatch| document.mismatch(&key_of(&key), &mismatch, &[]))?;
    let mut table = table.clone();
    table.retain(|key, _| !COMMON_KEYS.contains(&key));
    let is_named = |name: &&str| kind == "resourceCapacity" && NamedAmounts::check_name(name).is_ok();
    let named_resource = table.get("resource").and_then(Value::as_str).filter(is_named).map(Arc::from);
    if named_resource.is_some() {
        table.insert("resource".into(), "memory".into());
    }
    // The kind becomes the tag, and unlike an internal one that keeps the place of an error.
    let rule: Rule<_, _, _> = deserialize(Table::from_iter([(kind, table.into())])).map_err(|mut mismatch| {
        if mismatch.key.is_empty() && mismatch.message.starts_with("unknown variant") {
            mismatch.key.push("kind".to_owned());
        }
        document.mismatch(&key_of(&key), &mismatch, &COMMON_KEYS)
    })?;
    let from_s = common.from.map_or(0.0, |from| from.0);
    let until_s = common.until.map_or(f64::INFINITY, |until| until.0);
    let mut written = Constraint::new(rule, common.continuous).during(from_s, until_s);
    written.named_resource = named_resource;
    written.check_times().map_err(|error| document.invalid(&key, error))?;
    Ok(written)
}

/// `*` stands for any text.
fn matches(pattern: &str, name: &str) -> bool {
    let mut parts = pattern.split('*');
    let first = parts.next().unwrap_or_default();
    let last = parts.next_back().unwrap_or_default();
    let middle = name.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    middle.and_then(|middle| parts.try_fold(middle, |rest, part| Some(rest.split_once(part)?.1))).is_some()
}

fn select<T: Clone>(pattern: &str, known: &HashMap<&str, T>, what: &str) -> std::result::Result<Vec<T>, String> {
    let found: Vec<T> = match known.get(pattern) {
        None if pattern.contains('*') => {
            known.iter().filter(|(name, _)| matches(pattern, name)).map(|(_, it)| it.clone()).collect()
        }
        exact => exact.cloned().into_iter().collect(),
    };
    let mut names: Vec<&str> = known.keys().copied().filter(|_| found.is_empty()).collect();
    names.sort_unstable();
    if found.is_empty() {
        Err(format!("no {what} is called `{pattern}`{}", did_you_mean(pattern, names)))
    } else {
        Ok(found)
    }
}

/// The rules on the hosts and VMs that their patterns match.
pub(crate) fn resolve(
    written: &[Written],
    document: &Document,
    hosts: &[HostSpec],
    vms: &[Arc<str>],
) -> Result<Vec<NamedConstraint>> {
    for (index, name) in written.iter().enumerate().filter_map(|(index, it)| Some((index, it.named_resource.as_ref()?)))
    {
        if hosts.iter().all(|host| host.resources.get(name) == 0.0) {
            let known = hosts.iter().flat_map(|host| host.resources.iter().map(|it| it.0)).chain(["cpu", "memory"]);
            let cause = format!("no host has a resource `{name}`{}", did_you_mean(name, known));
            return Err(document.error(&format!("rule.{index}.resource"), cause));
        }
    }
    let hosts: HashMap<&str, HostId> =
        hosts.iter().enumerate().map(|(index, host)| (&*host.name, HostId::new(index))).collect();
    let vms: HashMap<&str, Arc<str>> = vms.iter().map(|name| (&**name, name.clone())).collect();
    let resolve_one = |(index, written): (usize, &Written)| {
        let rule = written.rule.translate(
            |name| select(name, &vms, "VM"),
            |name| select(name, &hosts, "host"),
            |&resource| Ok(resource),
        );
        let rule = rule.and_then(|rule| rule.fault().map_or(Ok(rule), |fault| Err(fault.to_owned())));
        let rule = rule.map_err(|cause| {
            document.error(&format!("rule.{index}"), format_args!("rule `{}`: {cause}", written.rule.name()))
        })?;
        Ok(written.with_rule(rule))
    };
    written.iter().enumerate().map(resolve_one).collect()
}
