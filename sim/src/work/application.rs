//! What can be submitted.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Step, TaskSpec, Template};

/// How a VM is chosen from a group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mapping {
    /// The one after that which the group gave last.
    #[default]
    RoundRobin,
    /// Any, with equal chance.
    Random,
}

/// Tasks that start together and can talk to each other. It has one of `tasks`, `template` and `steps`.
///
/// If a task fails, so do the others of that submission.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Application {
    /// What arrivals and hooks call it.
    pub name: String,
    /// The group, or the VM, where its tasks run.
    pub on: Option<String>,
    /// How VMs are chosen from groups.
    pub mapping: Mapping,
    /// Its tasks, one by one.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tasks: Vec<TaskSpec>,
    /// Its tasks, by a common pattern.
    pub template: Option<Template>,
    /// A request's workflow: one task, which gets no row of its own in the results.
    pub steps: Option<Vec<Step>>,
}

impl Application {
    /// An application whose tasks go round a group.
    pub fn new(name: impl Into<String>, on: impl Into<String>, tasks: Vec<TaskSpec>) -> Self {
        Self { name: name.into(), on: Some(on.into()), tasks, ..Self::default() }
    }
}
