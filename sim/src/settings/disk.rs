//! Storage.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::SettingError;
use crate::units::Bytes;

/// One disk that all hosts reach over the network, or a disk in each host.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct DiskSpec {
    /// What steps call it.
    pub name: String,
    /// The host that has it. Left out, each host has one of its own.
    pub host: Option<String>,
    /// What can be written to it.
    pub capacity: Bytes,
    /// What all reads and writes move in a second, together.
    pub per_s: Bytes,
    /// The standard deviation of the speed of one read or write, as a share of it.
    #[serde(default)]
    pub scatter: f64,
}

impl DiskSpec {
    /// A disk in each host.
    pub fn new(name: impl Into<String>, capacity: Bytes, per_s: Bytes) -> Self {
        Self { name: name.into(), host: None, capacity, per_s, scatter: 0.0 }
    }

    pub(super) fn validate(&self) -> Result<(), SettingError> {
        SettingError::not_negative("capacity", self.capacity.0)?;
        SettingError::positive("per_s", self.per_s.0)?;
        SettingError::fraction("scatter", self.scatter)
    }
}
