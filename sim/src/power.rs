//! What a host draws, at work and between power states.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::SettingError;
use crate::units::Seconds;

/// SPECpower_ssj2008 results, as used by Beloglazov and Buyya (2012).
const SERVERS: [(&str, [f64; 11]); 2] = [
    ("hp-ml110-g4", [86.0, 89.4, 92.6, 96.0, 99.5, 102.0, 106.0, 108.0, 112.0, 114.0, 117.0]),
    ("hp-ml110-g5", [93.7, 97.0, 101.0, 105.0, 110.0, 116.0, 121.0, 125.0, 129.0, 133.0, 135.0]),
];

/// Watts against CPU utilisation, linear between evenly spaced points.
#[derive(Clone, Debug, PartialEq)]
pub struct PowerCurve {
    idle_w: f64,
    points_w: Arc<[f64]>,
    off_w: Option<f64>,
}

impl PowerCurve {
    /// A straight line from idle to all cores busy.
    pub fn linear(idle_w: f64, max_w: f64) -> Result<Self, SettingError> {
        Self::table(&[idle_w, max_w])
    }

    /// Watts at evenly spaced loads from 0 to 100 %. A SPECpower result has eleven.
    pub fn table(points_w: &[f64]) -> Result<Self, SettingError> {
        if points_w.len() < 2 {
            return Err(SettingError::new("power", "needs watts for at least 0 % and 100 % load"));
        }
        points_w.iter().try_for_each(|&watts| SettingError::not_negative("power", watts))?;
        if points_w[0] > points_w[points_w.len() - 1] {
            return Err(SettingError::new("power", "must not be higher at idle than at full load"));
        }
        Ok(Self { idle_w: points_w[0], points_w: points_w.into(), off_w: None })
    }

    /// The table of a known server: `hp-ml110-g4` or `hp-ml110-g5`.
    pub fn named(server: &str) -> Result<Self, SettingError> {
        match SERVERS.iter().find(|(name, _)| name.eq_ignore_ascii_case(server)) {
            Some((_, points_w)) => Self::table(points_w),
            None => {
                let known = SERVERS.map(|(name, _)| name).join(", ");
                Err(SettingError::new("power", format!("names no known server: `{server}` is not one of {known}")))
            }
        }
    }

    /// What the keys `power`, `idle_w` and `max_w` describe together, if any is given.
    ///
    /// Beside `power`, `idle_w` is a separate figure for a host that does nothing at all.
    #[doc(hidden)]
    pub fn from_keys(
        power: Option<Self>,
        idle_w: Option<f64>,
        max_w: Option<f64>,
    ) -> Result<Option<Self>, SettingError> {
        SettingError::not_negative("idle_w", idle_w.unwrap_or(0.0))?;
        match (power, idle_w, max_w) {
            (power, None, None) => Ok(power),
            (Some(power), Some(idle_w), None) => Ok(Some(Self { idle_w, ..power })),
            (None, Some(idle_w), Some(max_w)) if max_w >= idle_w => Self::linear(idle_w, max_w).map(Some),
            (None, Some(_), _) => Err(SettingError::new("idle_w", "needs a `max_w` that is no lower")),
            (_, _, Some(_)) => Err(SettingError::new("max_w", "goes with `idle_w`, in place of `power`")),
        }
    }

    /// The same, for a host that draws this when it is off, whatever [`PowerStates`] says.
    pub fn with_off_w(self, off_w: f64) -> Result<Self, SettingError> {
        SettingError::not_negative("off_w", off_w).map(|()| Self { off_w: Some(off_w), ..self })
    }

    /// What such a host draws when it is off.
    pub fn off_w(&self, states: &PowerStates) -> f64 {
        self.off_w.unwrap_or(states.off_w)
    }

    /// The watts at evenly spaced loads.
    pub fn points_w(&self) -> &[f64] {
        &self.points_w
    }

    /// The watts at a utilisation from 0 to 1.
    #[inline]
    pub fn watts(&self, utilisation: f64) -> f64 {
        if utilisation <= 0.0 {
            return self.idle_w;
        }
        let steps = self.points_w.len() - 1;
        let position = utilisation.min(1.0) * steps as f64;
        let below = (position as usize).min(steps - 1);
        let low = self.points_w[below];
        let high = self.points_w[below + 1];
        low + (high - low) * (position - below as f64)
    }
}

impl Default for PowerCurve {
    /// The HP ProLiant ML110 G5.
    fn default() -> Self {
        static SHARED: std::sync::LazyLock<Arc<[f64]>> = std::sync::LazyLock::new(|| SERVERS[1].1.into());
        Self { idle_w: SHARED[0], points_w: SHARED.clone(), off_w: None }
    }
}

/// What it costs to switch a host on and off.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PowerStates {
    /// Watts of a host that is switched off.
    pub off_w: f64,
    /// Time from switching on until VMs can run.
    pub boot_time: Seconds,
    /// Joules of one boot. Left out, the host draws its idle power meanwhile.
    pub boot_j: Option<f64>,
    /// Time from switching off until the host is off.
    pub shutdown_time: Seconds,
    /// Joules of one shutdown. Left out, the host draws its idle power meanwhile.
    pub shutdown_j: Option<f64>,
}

impl PowerStates {
    pub(crate) fn validate(&self) -> Result<(), SettingError> {
        SettingError::not_negative("off_w", self.off_w)?;
        SettingError::not_negative("boot_time", self.boot_time.0)?;
        SettingError::not_negative("boot_j", self.boot_j.unwrap_or(0.0))?;
        SettingError::not_negative("shutdown_time", self.shutdown_time.0)?;
        SettingError::not_negative("shutdown_j", self.shutdown_j.unwrap_or(0.0))
    }
}

#[cfg(test)]
mod tests {
    use super::PowerCurve;

    #[test]
    fn a_table_is_linear_between_its_points() {
        let curve = PowerCurve::default();
        assert_eq!(curve.watts(0.0), 93.7);
        assert!((curve.watts(0.45) - (110.0 + 116.0) / 2.0).abs() < 1e-12);
        assert_eq!(curve.watts(1.0), 135.0);
    }

    #[test]
    fn a_separate_idle_figure_applies_only_with_no_load() {
        let curve = PowerCurve::from_keys(PowerCurve::linear(110.0, 200.0).ok(), Some(100.0), None).unwrap().unwrap();
        assert_eq!(curve.watts(0.0), 100.0);
        assert_eq!(curve.watts(0.5), 155.0);
    }

    #[test]
    fn impossible_tables_are_refused() {
        for points in [&[100.0][..], &[100.0, f64::NAN], &[-1.0, 5.0], &[200.0, 100.0]] {
            assert!(PowerCurve::table(points).is_err(), "{points:?}");
        }
    }
}
