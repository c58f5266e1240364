//! The `[[policy]]` tables, and the kinds that they can name.

use std::path::PathBuf;
use std::sync::Arc;

use restow_policies::{Parts, PolicyKind, Registry, Setup};
use restow_sim::units::Seconds;
use restow_sim::{DecisionTime, HostSpec, Policy, PolicyResult, SettingError};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use super::document::{Document, Mismatch, choices, deserialize, key_of};
use super::script::ScriptKind;
use crate::error::{Error, Result};

const COMMON_KEYS: [&str; 4] = ["kind", "name", "decision_time", "power_off_after"];

const PLACING_KINDS: [&str; 8] =
    ["static", "lifetime", "round-robin", "first-fit", "best-fit", "worst-fit", "random", "recorded"];

/// The keys that every policy has.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Common {
    pub kind: String,
    /// Unique within the experiment. Left out, the kind.
    name: Option<String>,
    /// The delay before a decision's actions.
    #[serde(default)]
    pub decision_time: DecisionTime,
    /// A host that has been empty this long is switched off.
    pub power_off_after: Option<Seconds>,
}

/// A [`PolicyKind`] of any type.
pub(crate) trait AnyKind: Send + Sync {
    fn validate(&self) -> std::result::Result<(), SettingError>;
    fn check(&self, setup: &Setup<'_>) -> PolicyResult;
    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>>;
    fn files(&self) -> Vec<PathBuf>;
    fn program(&self) -> Option<String>;
    fn is_oracle(&self) -> bool;
    fn gives_up_on_stalls(&self) -> bool;
    fn has_agents_in(&self, parts: &Parts, hosts: &[HostSpec]) -> Option<std::result::Result<(), String>>;
    fn to_table(&self) -> Table;
}

impl<K: PolicyKind> AnyKind for K {
    fn validate(&self) -> std::result::Result<(), SettingError> {
        PolicyKind::validate(self)
    }

    fn check(&self, setup: &Setup<'_>) -> PolicyResult {
        PolicyKind::check(self, setup)
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        PolicyKind::build(self, setup)
    }

    fn files(&self) -> Vec<PathBuf> {
        PolicyKind::files(self)
    }

    fn program(&self) -> Option<String> {
        PolicyKind::program(self)
    }

    fn is_oracle(&self) -> bool {
        PolicyKind::is_oracle(self)
    }

    fn gives_up_on_stalls(&self) -> bool {
        K::GIVES_UP_ON_STALLS
    }

    fn has_agents_in(&self, parts: &Parts, hosts: &[HostSpec]) -> Option<std::result::Result<(), String>> {
        PolicyKind::has_agents_in(self, parts, hosts)
    }

    fn to_table(&self) -> Table {
        Table::try_from(self).unwrap_or_default()
    }
}

/// One policy of an experiment.
pub(crate) struct PolicyEntry {
    pub name: String,
    /// Its dotted key in the file.
    pub key: String,
    pub common: Common,
    pub config: Arc<dyn AnyKind>,
    /// Its table with every default written out.
    pub resolved: Table,
    pub path_keys: &'static [&'static str],
    pub is_users_code: bool,
    keys: Vec<String>,
    /// What places VMs in each part of a partitioned run, unless it does nothing else itself.
    stand_in: Option<Arc<dyn AnyKind>>,
}

impl PolicyEntry {
    pub fn only_places(&self) -> bool {
        self.stand_in.is_none()
    }

    /// The policy of one run, or with `only_to_place` what places VMs for it.
    pub fn build(&self, setup: &Setup<'_>, only_to_place: bool) -> Result<Box<dyn Policy>> {
        let built = self.stand_in.as_ref().filter(|_| only_to_place).unwrap_or(&self.config).build(setup);
        built.map_err(|cause| Error::Run(format!("the policy could not be set up: {cause}")))
    }

    /// Whether setting `policy.` followed by this changes it.
    pub(super) fn is_addressed_by(&self, dotted: &str) -> bool {
        dotted.starts_with(&format!("{}.", self.name)) || self.keys.contains(&key_of(dotted)[0])
    }
}

#[derive(Clone)]
struct Kind {
    name: &'static str,
    /// None for a user's own.
    schema: Option<fn(&mut SchemaGenerator) -> Schema>,
    path_keys: &'static [&'static str],
    parse: fn(Table) -> std::result::Result<Arc<dyn AnyKind>, Mismatch>,
}

/// The kinds of policy that this program knows.
#[derive(Clone)]
pub(crate) struct Kinds(Vec<Kind>);

impl Registry for Kinds {
    fn add<K: PolicyKind + JsonSchema>(&mut self, name: &'static str) {
        self.0.push(Kind { schema: Some(K::json_schema), ..Kind::of::<K>(name) });
    }
}

impl Kind {
    fn of<K: PolicyKind>(name: &'static str) -> Self {
        Self { name, schema: None, path_keys: K::PATH_KEYS, parse: |table| Ok(Arc::new(deserialize::<K>(table)?)) }
    }

    fn is_users_code(&self) -> bool {
        self.schema.is_none()
    }
}

pub(super) fn name_of(policy: &Value) -> Option<&str> {
    policy.get("name").or_else(|| policy.get("kind"))?.as_str()
}

impl Kinds {
    pub fn built_in() -> Self {
        let mut kinds = Self(Vec::new());
        restow_policies::register_built_in(&mut kinds);
        kinds.add::<ScriptKind>("script");

        kinds
    }

    pub fn add_own<K: PolicyKind>(&mut self, name: &'static str) {
        self.0.retain(|kind| kind.name != name);
        self.0.push(Kind::of::<K>(name));
    }

    /// The name of each, and the schema of its own keys if that is known.
    pub(super) fn schemas(&self, generator: &mut SchemaGenerator) -> Vec<(&'static str, Option<Schema>)> {
        self.0.iter().map(|kind| (kind.name, kind.schema.map(|schema| schema(generator)))).collect()
    }

    fn find(&self, name: &str) -> Option<&Kind> {
        self.0.iter().find(|kind| kind.name == name)
    }

    /// The keys that a policy's table may have. Serde lists them when it meets one that is unknown.
    pub(super) fn keys_of(&self, policy: &Value) -> Vec<String> {
        let kind = policy.get("kind").and_then(Value::as_str).and_then(|name| self.find(name));
        let refusal = kind.and_then(|kind| (kind.parse)(Table::from_iter([("?".to_owned(), true.into())])).err());
        let own = refusal.iter().filter(|refusal| refusal.is_unknown_key()).flat_map(|refusal| refusal.names().skip(1));
        own.chain(COMMON_KEYS).map(String::from).collect()
    }

    /// Whether a key names a file or folder.
    pub(super) fn is_path(&self, key: &[String]) -> bool {
        match key {
            [table, .., last] if table == "policy" && !key.iter().any(|part| part == "params") => {
                self.0.iter().any(|kind| kind.path_keys.contains(&last.as_str()))
            }
            [table, rate] if table == "cost" => super::cost::RATES.contains(&rate.as_str()),
            [table, _, last] if table == "programs" => last == "directory",
            _ => key == ["workload", "trace"] || key == ["workload", "task_list"] || key == ["platform", "hosts"],
        }
    }

    /// Gives `directory` its default, so that it is then resolved like any other path.
    pub(super) fn fill_in_directories(&self, experiment: &mut Table) {
        for (_, program) in experiment.get_mut("programs").and_then(Value::as_table_mut).into_iter().flatten() {
            program.as_table_mut().map(|program| program.entry("directory").or_insert(".".into()));
        }
        let policies = experiment.get_mut("policy").and_then(Value::as_array_mut);
        for policy in policies.into_iter().flatten().filter_map(Value::as_table_mut) {
            let kind = policy.get("kind").and_then(Value::as_str).and_then(|name| self.find(name));
            if kind.is_some_and(|kind| kind.path_keys.contains(&"directory")) {
                policy.entry("directory").or_insert(".".into());
            }
        }
    }

    /// Visits each path that an experiment names, in its sweep too.
    pub(super) fn visit_paths(&self, experiment: &mut Table, visit: &mut dyn FnMut(&mut String)) {
        for (name, value) in experiment.iter_mut() {
            self.visit_paths_in(key_of(name), value, visit);
        }
    }

    fn visit_paths_in(&self, key: Vec<String>, value: &mut Value, visit: &mut dyn FnMut(&mut String)) {
        match value {
            Value::Table(table) => table
                .iter_mut()
                .for_each(|(name, inner)| self.visit_paths_in([key.clone(), key_of(name)].concat(), inner, visit)),
            Value::Array(items) => items.iter_mut().for_each(|item| self.visit_paths_in(key.clone(), item, visit)),
            Value::String(path) if self.is_path(&key[usize::from(key[0] == "sweep")..]) => visit(path),
            _ => {}
        }
    }

    /// An experiment's policies: all, or those named in `only`.
    pub(super) fn configure(&self, document: &Document, only: &[String]) -> Result<Vec<PolicyEntry>> {
        let tables = document.table.get("policy").and_then(Value::as_array).filter(|tables| !tables.is_empty());
        let none = || {
            document.error(
                "policy",
                "the experiment needs one or more [[policy]] tables, in double brackets, each with a `kind`",
            )
        };
        let mut policies: Vec<PolicyEntry> = Vec::new();
        for (index, table) in tables.ok_or_else(none)?.iter().enumerate() {
            let policy = self.configure_one(document, format!("policy.{index}"), table.as_table().ok_or_else(none)?)?;
            if policies.iter().any(|earlier| earlier.name == policy.name) {
                let cause = format!("two policies are called `{}`; give each its own `name`", policy.name);
                return Err(document.error(&format!("{}.name", policy.key), cause));
            }
            policies.push(policy);
        }
        let names: Vec<&str> = policies.iter().map(|policy| policy.name.as_str()).collect();
        if let Some(unknown) = only.iter().find(|name| !names.contains(&name.as_str())) {
            return Err(Error::Input(format!(
                "--policy {unknown}: the experiment has no such policy{}",
                choices(unknown, &names)
            )));
        }
        policies.retain(|policy| only.is_empty() || only.contains(&policy.name));
        Ok(policies)
    }

    fn configure_one(&self, document: &Document, key: String, table: &Table) -> Result<PolicyEntry> {
        let (common, own): (Table, Table) =
            table.clone().into_iter().partition(|(name, _)| COMMON_KEYS.contains(&name.as_str()));
        let mismatch = |mismatch: Mismatch| document.mismatch(&key_of(&key), &mismatch, &COMMON_KEYS);
        let mut common: Common = deserialize(common).map_err(mismatch)?;
        let kind = self.find(&common.kind).ok_or_else(|| {
            let kinds: Vec<&str> = self.0.iter().map(|kind| kind.name).collect();
            document.error(
                &format!("{key}.kind"),
                format_args!("there is no policy of kind `{}`{}", common.kind, choices(&common.kind, &kinds)),
            )
        })?;
        let config = (kind.parse)(own).map_err(mismatch)?;
        config.validate().map_err(|error| document.invalid(&key, error))?;
        let name = common.name.get_or_insert_with(|| common.kind.clone()).clone();
        if name.trim().is_empty() || name.contains(char::is_control) {
            return Err(document.error(&format!("{key}.name"), "a policy's `name` must be one line of text"));
        }
        let mut resolved = Table::try_from(&common).unwrap_or_default();
        resolved.extend(config.to_table());
        let keys = self.keys_of(&table.clone().into());
        let stand_in = self
            .find("static")
            .filter(|_| kind.is_users_code() || !PLACING_KINDS.contains(&kind.name))
            .and_then(|placing| {
                let placement = resolved.clone().into_iter().filter(|(key, _)| key == "placement").collect();
                (placing.parse)(placement).or_else(|_| (placing.parse)(Table::new())).ok()
            });
        Ok(PolicyEntry {
            stand_in,
            name,
            key,
            common,
            config,
            resolved,
            path_keys: kind.path_keys,
            is_users_code: kind.is_users_code(),
            keys,
        })
    }
}
