//! An amount that may be random.

use std::fmt;
use std::marker::PhantomData;

use rand::RngExt;
use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, IntoDeserializer};
use serde::{Deserialize, Deserializer, Serialize};

use crate::SettingError;
use crate::random::{Stream, normal};

/// An amount. Files give it plainly, or as in `{ exponential = "2s" }`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(deny_unknown_fields, rename = "Draw{U}")]
#[non_exhaustive]
pub enum Draw<U> {
    /// With this mean.
    Exponential(U),
    /// Between these.
    Uniform([U; 2]),
    /// Skewed to the right.
    Lognormal {
        /// Half are below it.
        median: U,
        /// The standard deviation of the logarithm.
        sigma: f64,
    },
    /// Always this.
    #[serde(untagged)]
    Fixed(U),
}

/// The variants that are written as a table. An untagged enum would lose the cause of an error within one.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
enum Distribution<U> {
    Exponential(U),
    Uniform([U; 2]),
    Lognormal { median: U, sigma: f64 },
}

impl<U> From<U> for Draw<U> {
    fn from(amount: U) -> Self {
        Self::Fixed(amount)
    }
}

impl<U> Draw<U> {
    /// The same in plain numbers, if they make sense.
    pub(crate) fn checked(self, key: &str) -> Result<Draw<f64>, SettingError>
    where
        U: Into<f64>,
    {
        let number = |amount: f64| SettingError::not_negative(key, amount).map(|()| amount);
        Ok(match self {
            Self::Fixed(amount) => Draw::Fixed(number(amount.into())?),
            Self::Exponential(mean) => Draw::Exponential(number(mean.into())?),
            Self::Uniform([low, high]) => match [number(low.into())?, number(high.into())?] {
                [low, high] if low > high => return Err(SettingError::new(key, "needs the lower end first")),
                ends => Draw::Uniform(ends),
            },
            Self::Lognormal { sigma, .. } if !(0.0..=10.0).contains(&sigma) => {
                return Err(SettingError::new(key, "needs a `sigma` from 0 to 10"));
            }
            Self::Lognormal { median, sigma } => Draw::Lognormal { median: number(median.into())?, sigma },
        })
    }
}

impl Draw<f64> {
    pub(crate) fn sample(self, random: &mut Stream) -> f64 {
        match self {
            Self::Fixed(amount) => amount,
            Self::Exponential(mean) => -mean * libm::log1p(-random.random::<f64>()),
            Self::Uniform([low, high]) => low + (high - low) * random.random::<f64>(),
            Self::Lognormal { median, sigma } => median * libm::exp(sigma * normal(random)),
        }
    }
}

impl<'de, U: Deserialize<'de>> Deserialize<'de> for Draw<U> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(DrawVisitor(PhantomData))
    }
}

struct DrawVisitor<U>(PhantomData<U>);

impl<'de, U: Deserialize<'de>> de::Visitor<'de> for DrawVisitor<U> {
    type Value = Draw<U>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an amount, or a table with one of `exponential`, `uniform` and `lognormal`")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Draw<U>, E> {
        U::deserialize(text.into_deserializer()).map(Draw::Fixed)
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Draw<U>, E> {
        U::deserialize(number.into_deserializer()).map(Draw::Fixed)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Draw<U>, E> {
        self.visit_f64(number as f64)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Draw<U>, E> {
        self.visit_f64(number as f64)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut table: A) -> Result<Draw<U>, A::Error> {
        let draw = match Distribution::deserialize(MapAccessDeserializer::new(&mut table))? {
            Distribution::Exponential(mean) => Draw::Exponential(mean),
            Distribution::Uniform(ends) => Draw::Uniform(ends),
            Distribution::Lognormal { median, sigma } => Draw::Lognormal { median, sigma },
        };
        let other = table.next_key::<String>()?;
        other.map_or(Ok(draw), |key| {
            Err(de::Error::custom(format_args!("a distribution has one key, and here is also `{key}`")))
        })
    }
}
