//! The `[monitoring]` table.

use restow_sim::SettingError;
use restow_sim::units::Seconds;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What policies see of the VMs' use.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct MonitoringKeys {
    /// Left out, `measured` for a publisher's trace or if another key is given, and else `present`.
    pub sees: Option<Sees>,
    /// The time that a reading is the mean of. Left out, the trace's sampling interval.
    pub window: Option<Seconds>,
    /// From the end of a window until its readings are seen.
    pub delay: Option<Seconds>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Sees {
    /// The mean over the last finished window.
    Measured,
    /// The use of this very instant.
    Present,
}

impl MonitoringKeys {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// What the keys themselves say.
    pub fn asked_for(&self) -> Option<Sees> {
        self.sees.or((!self.is_empty()).then_some(Sees::Measured))
    }

    /// With every default written out.
    pub fn of(monitoring: Option<restow_sim::Monitoring>) -> Self {
        Self {
            sees: Some(if monitoring.is_some() { Sees::Measured } else { Sees::Present }),
            window: monitoring.map(|it| it.window),
            delay: monitoring.map(|it| it.delay),
        }
    }

    pub fn to_value(self) -> toml::Value {
        toml::Value::try_from(self).expect("its keys can be written as TOML")
    }

    pub(super) fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("window", self.window.map_or(1.0, |window| window.0))?;
        SettingError::not_negative("delay", self.delay.map_or(0.0, |delay| delay.0))
    }
}
