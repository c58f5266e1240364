//! How long a policy takes to decide.

use std::borrow::Cow;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, IntoDeserializer};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::SettingError;
use crate::units::Seconds;

/// The simulated time between a policy's look at the cluster and its actions.
///
/// Files give it as a length of time, as a table of `fixed`, `per_host` and `per_vm`, or as
/// `"measured"`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DecisionTime(Rule);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Rule {
    BySize(BySize),
    Measured,
}

impl Default for Rule {
    fn default() -> Self {
        Self::BySize(BySize::default())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct BySize {
    fixed: Seconds,
    per_host: Seconds,
    per_vm: Seconds,
}

impl DecisionTime {
    /// As long as the policy really takes on this machine. Such a run cannot be repeated exactly.
    pub const MEASURED: Self = Self(Rule::Measured);

    /// A fixed part, plus a part for each host and each VM that the policy considered.
    pub fn by_size(fixed: Seconds, per_host: Seconds, per_vm: Seconds) -> Self {
        Self(Rule::BySize(BySize { fixed, per_host, per_vm }))
    }

    pub(crate) fn delay_s(&self, hosts: usize, vms: usize, wall_s: f64) -> f64 {
        match self.0 {
            Rule::BySize(size) => size.fixed.0 + size.per_host.0 * hosts as f64 + size.per_vm.0 * vms as f64,
            Rule::Measured => wall_s,
        }
    }

    pub(crate) fn validate(&self) -> Result<(), SettingError> {
        let Rule::BySize(size) = self.0 else { return Ok(()) };
        [size.fixed, size.per_host, size.per_vm]
            .into_iter()
            .try_for_each(|part| SettingError::not_negative("decision_time", part.0))
    }
}

impl JsonSchema for DecisionTime {
    fn schema_name() -> Cow<'static, str> {
        "DecisionTime".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let forms = [
            json_schema!({ "const": "measured" }),
            generator.subschema_for::<Seconds>(),
            generator.subschema_for::<BySize>(),
        ];
        json_schema!({ "anyOf": forms })
    }
}

impl Serialize for DecisionTime {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Rule::Measured => serializer.serialize_str("measured"),
            Rule::BySize(size) if size.per_host.0 + size.per_vm.0 == 0.0 => size.fixed.serialize(serializer),
            Rule::BySize(size) => size.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for DecisionTime {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(RuleVisitor).map(Self)
    }
}

struct RuleVisitor;

fn fixed<'de, E: de::Error>(value: impl IntoDeserializer<'de, E>) -> Result<Rule, E> {
    let fixed = Seconds::deserialize(value.into_deserializer())?;
    Ok(Rule::BySize(BySize { fixed, ..BySize::default() }))
}

impl<'de> de::Visitor<'de> for RuleVisitor {
    type Value = Rule;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a length of time, \"measured\", or a table of fixed, per_host and per_vm")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Rule, E> {
        if text == "measured" { Ok(Rule::Measured) } else { fixed(text) }
    }

    fn visit_f64<E: de::Error>(self, seconds: f64) -> Result<Rule, E> {
        fixed(seconds)
    }

    fn visit_i64<E: de::Error>(self, seconds: i64) -> Result<Rule, E> {
        fixed(seconds)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<Rule, A::Error> {
        BySize::deserialize(de::value::MapAccessDeserializer::new(map)).map(Rule::BySize)
    }
}
