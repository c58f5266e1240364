//! The JSON Schema of experiment files, made from the types that read them.

use restow_sim::rules::{Resource, Rule};
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema};
use serde_json::{Value, json};

use super::policies::Common;
use super::{Kinds, Spec, migration, rules};

/// A table's schema, with the `kind` that chooses it and the keys that all kinds have.
fn of_kind(kind: &str, mut table: Value, common: &Value) -> Value {
    for (key, schema) in common.as_object().into_iter().flatten() {
        table["properties"][key] = schema.clone();
    }
    table["properties"]["kind"] = json!({ "const": kind });
    table["required"] = table["required"].as_array().into_iter().flatten().cloned().chain(["kind".into()]).collect();
    table["title"] = kind.into();
    table
}

fn list_of(kinds: impl Iterator<Item = Value>) -> Value {
    json!({ "type": "array", "items": { "oneOf": Value::from_iter(kinds) } })
}

/// TOML has no null, so an editor must neither offer one nor show it as a default.
fn drop_nulls(schema: &mut Value) {
    match schema {
        Value::Object(keys) => {
            keys.retain(|_, value| !value.is_null());
            keys.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => {
            items.retain(|item| *item != "null" && *item != json!({ "type": "null" }));
            items.iter_mut().for_each(drop_nulls);
        }
        _ => {}
    }
}

/// In draft 7, which is the latest that most editors know.
pub(crate) fn schema(kinds: &Kinds) -> Value {
    let generator = &mut SchemaSettings::draft07().into_generator();
    let common = Common::json_schema(generator).to_value();
    let policies = kinds.schemas(generator).into_iter().map(|(kind, own)| {
        of_kind(kind, own.map_or(json!({ "type": "object" }), Schema::to_value), &common["properties"])
    });
    let of_all_rules = rules::Common::json_schema(generator).to_value();
    let variants = Rule::<String, String, Resource>::json_schema(generator).to_value();
    let rules = variants["oneOf"].as_array().into_iter().flatten().filter_map(|variant| {
        let (kind, keys) = variant["properties"].as_object()?.iter().next()?;
        let mut rule = of_kind(kind, keys.clone(), &of_all_rules["properties"]);
        if kind == "resourceCapacity" {
            rule["properties"]["resource"] =
                json!({ "description": "cpu, memory, or a named resource.", "type": "string" });
        }
        rule["description"] = variant["description"].clone();
        Some(rule)
    });
    let mut whole = generator.root_schema_for::<Spec>().to_value();
    for option in migration::OPTIONS {
        if let Some(forms) = whole["definitions"]["MigrationSettings"]["properties"][option]["anyOf"].as_array_mut() {
            forms.push(json!({ "type": "boolean" }));
        }
    }
    let keys = &mut whole["properties"];
    keys["policy"] = list_of(policies);
    keys["rule"] = list_of(rules);
    keys["preset"] = json!({ "description": "Calibrated values for the keys that are left out.", "enum": ["ec2"] });
    keys["sweep"] = json!({ "description": "Dotted keys, each with a list of values to try.", "type": "object", "additionalProperties": { "type": ["array", "object"] } });
    whole["title"] = "A restow experiment".into();
    whole["required"] = json!(["policy"]);
    drop_nulls(&mut whole);
    whole
}
