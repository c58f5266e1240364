//! When a VM fits a host.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::SettingError;

/// What a VM books of a resource.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Basis {
    /// What it asked for.
    Request,
    /// What it uses now.
    Use,
}

/// A VM is admitted to a host if the bookings there stay within capacity times the ratio.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Admission {
    /// What a VM books of CPU.
    pub cpu: Basis,
    /// What a VM books of memory.
    pub memory: Basis,
    /// How many times its CPU a host may have booked. May be infinite.
    pub cpu_overcommit: f64,
    /// How many times its memory a host may have booked. May be infinite.
    pub memory_overcommit: f64,
}

impl Default for Admission {
    fn default() -> Self {
        Self { cpu: Basis::Use, memory: Basis::Request, cpu_overcommit: 1.0, memory_overcommit: 1.0 }
    }
}

impl Admission {
    pub(crate) fn validate(&self) -> Result<(), SettingError> {
        [("cpu_overcommit", self.cpu_overcommit), ("memory_overcommit", self.memory_overcommit)]
            .into_iter()
            .try_for_each(|(key, ratio)| SettingError::unless(ratio > 0.0, key, "above 0", ratio))
    }
}
