//! How VMs move.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::SettingError;
use crate::units::Seconds;

/// What a migration sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum MigrationModel {
    /// All memory, then what was dirtied meanwhile, until the rest fits in a short pause.
    Precopy,
    /// All memory once, with no pause.
    Naive,
}

/// What becomes of a migration that is out of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum OnTimeout {
    /// The VM stays where it is.
    Abort,
    /// The VM pauses while the rest is sent, however long that takes.
    Force,
}

/// The `[migration]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MigrationSettings {
    /// What is sent.
    pub model: MigrationModel,
    /// Memory dirtied per fully used core, for VMs that state none.
    pub dirty_mib_s: f64,
    /// The rate cap of VMs that state none.
    pub mbit_s: Option<f64>,
    /// The share of a VM's memory that can be dirty at once.
    pub working_set: f64,
    /// The VM pauses once what is left can be sent within this time.
    pub max_downtime: Seconds,
    /// How long a migration may copy before `on_timeout` applies. Left out, for ever.
    pub timeout: Option<Seconds>,
    /// What happens after `timeout`.
    pub on_timeout: OnTimeout,
    /// Throttle VMs whose migration makes too little progress.
    pub auto_converge: Option<AutoConverge>,
}

impl Default for MigrationSettings {
    fn default() -> Self {
        Self {
            model: MigrationModel::Precopy,
            dirty_mib_s: 10.0,
            mbit_s: None,
            working_set: 0.9,
            max_downtime: Seconds(0.03),
            timeout: None,
            on_timeout: OnTimeout::Abort,
            auto_converge: None,
        }
    }
}

impl MigrationSettings {
    pub(crate) fn timeout_s(&self) -> f64 {
        self.timeout.map_or(f64::INFINITY, |timeout| timeout.0)
    }

    pub(crate) fn forces_an_end(&self) -> bool {
        self.timeout.is_some() && self.on_timeout == OnTimeout::Force
    }

    pub(crate) fn validate(&self) -> Result<(), SettingError> {
        SettingError::not_negative("dirty_mib_s", self.dirty_mib_s)?;
        SettingError::positive("mbit_s", self.mbit_s.unwrap_or(1.0))?;
        SettingError::fraction("working_set", self.working_set)?;
        SettingError::period("max_downtime", self.max_downtime.0)?;
        SettingError::positive("timeout", self.timeout.map_or(1.0, |timeout| timeout.0))?;
        let throttle = self.auto_converge.unwrap_or_default();
        throttle.validate().map_err(|error| error.within("auto_converge"))
    }
}

/// Throttling of a migrating VM, as shares of its vCPUs' time. The defaults are QEMU's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct AutoConverge {
    /// The throttle tightens after each round that dirtied more than this share of what it sent.
    pub trigger: f64,
    /// The first throttle.
    pub initial: f64,
    /// What each later tightening adds.
    pub increment: f64,
    /// The tightest throttle.
    pub max: f64,
}

impl Default for AutoConverge {
    fn default() -> Self {
        Self { trigger: 0.5, initial: 0.2, increment: 0.1, max: 0.99 }
    }
}

impl AutoConverge {
    fn validate(&self) -> Result<(), SettingError> {
        [("trigger", self.trigger), ("initial", self.initial), ("increment", self.increment), ("max", self.max)]
            .into_iter()
            .try_for_each(|(key, share)| SettingError::fraction(key, share))
    }
}
