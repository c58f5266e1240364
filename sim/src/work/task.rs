//! One task of an application.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Step;
use crate::units::Seconds;

/// One task of an application.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TaskSpec {
    /// Unique within the application.
    pub name: String,
    /// Left out, where the application's tasks run.
    pub on: Option<String>,
    /// Earlier tasks of the application that must finish before it starts.
    pub after: Vec<String>,
    /// What it does, in order.
    pub steps: Vec<Step>,
    /// The memory that it uses as it computes: linear between these, and level beyond them. It fails if its VM has no more.
    pub memory: Vec<MemoryPoint>,
    /// Applications to submit when it starts.
    pub on_init: Vec<String>,
    /// Applications to submit when it finishes.
    pub on_finish: Vec<String>,
    /// Applications to submit when it fails, unless that is because another task did.
    pub on_error: Vec<String>,
}

impl TaskSpec {
    /// A task with only steps.
    pub fn new(name: impl Into<String>, steps: Vec<Step>) -> Self {
        Self { name: name.into(), steps, ..Self::default() }
    }
}

/// A task's memory at one point of its progress.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct MemoryPoint {
    /// The work that it has done, as in [`Step::compute`].
    pub after: Seconds,
    /// What it then uses.
    pub mib: f64,
}

impl MemoryPoint {
    /// This much memory after this much work.
    pub fn new(after: Seconds, mib: f64) -> Self {
        Self { after, mib }
    }
}
