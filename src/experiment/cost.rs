//! The `[cost]` table.

use std::fmt;
use std::path::PathBuf;

use restow_sim::SettingError;
use restow_sim::units::Seconds;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};

/// The keys that can name a file.
pub(super) const RATES: [&str; 2] = ["price_per_kwh", "carbon_g_per_kwh"];

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Cost {
    pub price_per_kwh: Option<Rate>,
    pub carbon_g_per_kwh: Option<Rate>,
    /// Steps and files repeat after this.
    pub period: Option<Seconds>,
    /// Multiplies the hosts' energy before it is priced.
    pub pue: Option<f64>,
    /// Earned for each hour that a VM is on a host.
    pub price_per_vm_hour: Option<f64>,
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub(crate) enum Rate {
    Constant(f64),
    Steps(Vec<Step>),
    File(PathBuf),
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Step {
    pub from: Seconds,
    pub value: f64,
}

impl Cost {
    pub(super) fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.map_or(1.0, |period| period.0))?;
        SettingError::not_negative("price_per_vm_hour", self.price_per_vm_hour.unwrap_or(0.0))?;
        if self.pue.is_some_and(|pue| !(1.0..f64::INFINITY).contains(&pue)) {
            return Err(SettingError::new("pue", "must be a finite number, 1 or more"));
        }
        // Markets do have negative prices.
        let price = |key: &str, value: f64| {
            value.is_finite().then_some(()).ok_or_else(|| SettingError::new(key, "must be a finite number"))
        };
        self.price_per_kwh.iter().try_for_each(|rate| rate.validate(RATES[0], price))?;
        self.carbon_g_per_kwh.iter().try_for_each(|rate| rate.validate(RATES[1], SettingError::not_negative))
    }
}

type Check = fn(&str, f64) -> Result<(), SettingError>;

pub(super) fn check_steps(key: &str, steps: &[Step], check: Check) -> Result<(), SettingError> {
    if steps.first().is_none_or(|first| first.from.0 > 0.0) {
        return Err(SettingError::new(key, "needs a first step with `from = 0`"));
    }
    if !steps.is_sorted_by(|a, b| a.from < b.from) {
        return Err(SettingError::new(key, "needs each step to be later than the one before"));
    }
    steps.iter().try_for_each(|step| check(key, step.value))
}

impl Rate {
    fn validate(&self, key: &str, check: Check) -> Result<(), SettingError> {
        match self {
            Self::Constant(value) => check(key, *value),
            Self::Steps(steps) => check_steps(key, steps, check),
            Self::File(_) => Ok(()),
        }
    }
}

impl<'de> Deserialize<'de> for Rate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(RateVisitor)
    }
}

struct RateVisitor;

impl<'de> de::Visitor<'de> for RateVisitor {
    type Value = Rate;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a number, a file, or a list of { from, value }")
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Rate, E> {
        Ok(Rate::Constant(value))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Rate, E> {
        Ok(Rate::Constant(value as f64))
    }

    fn visit_str<E: de::Error>(self, path: &str) -> Result<Rate, E> {
        Ok(Rate::File(path.into()))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Rate, A::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(list)).map(Rate::Steps)
    }
}
