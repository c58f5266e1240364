//! Makes an experiment from a file, from text or from nothing, with changes.

use std::path::Path;

use restow_policies::PolicyKind;
use serde::Serialize;

use super::TraceFrames;
use crate::error::{Error, Result};
use crate::experiment::{Experiment, Kinds, Override, Setting, Source, plain_text};

/// Makes an [`Experiment`]. The keys are those of an experiment file, and all are checked by [`build`](Self::build).
///
/// ```
/// let experiment = restow::ExperimentBuilder::new("study")
///     .set("duration", "1h")
///     .set("platform.hosts.count", 20)
///     .set("platform.hosts.cores", 8)
///     .set("platform.hosts.memory_mib", 32768)
///     .set("workload.vmplaces.vms_per_host", 6)
///     .add_policy("first-fit")
///     .add_policy("entropy")
///     .set("sweep.policy.entropy.period", ["30s", "5m"])
///     .build()?;
/// assert_eq!(experiment.run_count(), 4);
/// # Ok::<(), restow::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct ExperimentBuilder {
    source: Source,
    kinds: Kinds,
    changes: Vec<Override>,
    only: Vec<String>,
    frames: Option<TraceFrames>,
    /// Of the first value that TOML has no form for.
    fault: Option<String>,
}

impl ExperimentBuilder {
    /// Starts from nothing. The name is that of the results folder, unless a batch is given one.
    pub fn new(name: &str) -> Self {
        Self::from_toml(name, "")
    }

    /// Starts from the text of an experiment file. Its paths are relative to the working directory.
    pub fn from_toml(name: &str, text: &str) -> Self {
        Self::of(Source::of_text(format!("{name}.toml"), text), Kinds::built_in())
    }

    /// Starts from a file, or else from the built-in experiment of that name.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::of(Source::find(path.as_ref())?, Kinds::built_in()))
    }

    pub(crate) fn of(source: Source, kinds: Kinds) -> Self {
        Self { source, kinds, changes: Vec::new(), only: Vec::new(), frames: None, fault: None }
    }

    /// Changes a key, as `--set` does. `policy.NAME.KEY` is one policy's, and `policy.KEY` that of all that have it.
    pub fn set(mut self, key: &str, value: impl Serialize) -> Self {
        match toml::Value::try_from(value) {
            Ok(value) => self.change(Override {
                typed: format!("{key} = {value}"),
                setting: Setting::Value(key.to_owned(), Some(value)),
            }),
            Err(cause) => {
                self.fault.get_or_insert(format!("{key}: an experiment cannot hold this value: {cause}"));
                self
            }
        }
    }

    /// Takes a key out, so that it has its default.
    pub fn remove(self, key: &str) -> Self {
        self.change(Override { setting: Setting::Value(key.to_owned(), None), typed: format!("removing {key}") })
    }

    /// Adds a `[[policy]]` of a kind, with its defaults.
    pub fn add_policy(self, kind: &str) -> Self {
        self.add_policy_table(toml::Table::from_iter([("kind".to_owned(), kind.into())]))
    }

    /// Adds a `[[policy]]` with these keys.
    #[doc(hidden)]
    pub fn add_policy_table(self, table: toml::Table) -> Self {
        let name = table.get("name").or(table.get("kind")).map(plain_text).unwrap_or_default();
        self.change(Override { setting: Setting::Policy(table), typed: format!("policy {name}") })
    }

    /// Takes out the policies so far, and the swept keys that concern them.
    pub fn without_policies(self) -> Self {
        self.change(Override { setting: Setting::NoPolicies, typed: "removing the policies".to_owned() })
    }

    /// Keeps only the policies with these names.
    pub fn keep_policies(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.only = names.into_iter().map(Into::into).collect();
        self
    }

    /// Lets the experiment name `K` as a policy's `kind`. It replaces a built-in policy of that kind.
    pub fn with_kind<K: PolicyKind>(mut self, kind: &'static str) -> Self {
        self.kinds.add_own::<K>(kind);
        self
    }

    /// Replays these frames, in place of any other workload. The results record their hash, and no copy of them: for
    /// that, [save](TraceFrames::save) them and set `workload.trace`.
    pub fn workload(mut self, frames: TraceFrames) -> Self {
        self.frames = Some(frames);
        self
    }

    /// Checks the experiment.
    pub fn build(mut self) -> Result<Experiment> {
        if let Some(fault) = self.fault {
            return Err(Error::Input(fault));
        }
        let mut scratch = None;
        if let Some(frames) = self.frames.take() {
            let folder = tempfile::Builder::new().prefix("restow-frames-").tempdir();
            let folder = scratch.insert(folder.map_err(|cause| Error::cannot_write(&std::env::temp_dir(), cause))?);
            frames.save(folder.path())?;
            self = self.set("workload.trace", folder.path().to_string_lossy()).set("workload.format", "plain");
        }
        Ok(Experiment { scratch, ..Experiment::load(self.source, &self.changes, &self.only, &self.kinds)? })
    }

    pub(crate) fn change(mut self, change: Override) -> Self {
        self.changes.push(change);
        self
    }
}

impl Experiment {
    /// Reads a file, or else the built-in experiment of that name.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        ExperimentBuilder::from_file(path)?.build()
    }

    /// Its runs, before `[precision]` adds any.
    pub fn run_count(&self) -> usize {
        self.runs_per_seed() * self.seeds.len()
    }

    /// As a file, with every default written out and every path absolute.
    pub fn to_toml(&self) -> String {
        self.resolved.to_string()
    }
}
