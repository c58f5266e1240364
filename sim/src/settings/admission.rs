//! When a VM fits a host.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::SettingError;
use crate::units::Seconds;

/// What a VM books of a resource.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Basis {
    /// What it asked for.
    Request,
    /// What it uses now.
    Use,
    /// Of CPU only: the most that it has lately been measured to use.
    Peak,
}

/// How a VM's peak is predicted. It is never above its request.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PeakPrediction {
    /// Between readings of each VM.
    pub period: Seconds,
    /// The highest reading of this long counts.
    pub history: Seconds,
    /// A VM books its request until it has been read for this long.
    pub learning: Seconds,
    /// The share that is added to that reading.
    pub margin: f64,
}

impl Default for PeakPrediction {
    fn default() -> Self {
        Self { period: Seconds(300.0), history: Seconds(86_400.0), learning: Seconds(3600.0), margin: 0.1 }
    }
}

impl PeakPrediction {
    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.0)?;
        SettingError::not_negative("history", self.history.0)?;
        SettingError::not_negative("learning", self.learning.0)?;
        SettingError::not_negative("margin", self.margin)
    }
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
    /// With `cpu = "peak"`, how that is predicted.
    pub peak: Option<PeakPrediction>,
}

impl Default for Admission {
    fn default() -> Self {
        Self { cpu: Basis::Use, memory: Basis::Request, cpu_overcommit: 1.0, memory_overcommit: 1.0, peak: None }
    }
}

impl Admission {
    pub(crate) fn validate(&self) -> Result<(), SettingError> {
        if self.memory == Basis::Peak {
            return Err(SettingError::new("memory", "cannot be `peak`, which is for CPU; take `request` or `use`"));
        }
        if self.peak.is_some() && self.cpu != Basis::Peak {
            return Err(SettingError::new("peak", "applies only with `cpu = \"peak\"`"));
        }
        self.peak.unwrap_or_default().validate().map_err(|error| error.within("peak"))?;
        [("cpu_overcommit", self.cpu_overcommit), ("memory_overcommit", self.memory_overcommit)]
            .into_iter()
            .try_for_each(|(key, ratio)| SettingError::unless(ratio > 0.0, key, "above 0", ratio))
    }
}
