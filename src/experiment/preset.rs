//! The `preset` key: calibrated values for the keys that a file leaves out.

use toml::{Table, Value};

use super::Document;
use super::document::choices;
use crate::error::Result;

/// Krauß's measurements of EC2's t2.small instances. Its memory is Amazon's figure, and its disk size is assumed.
const EC2: &str = r#"
platform.hosts = { cores = 1, core_mhz = 2000, memory_mib = 2048, nic_mbit_s = 350 }
network = { sharing = "proportional", scatter = true }
disk = [{ name = "local", capacity = "100GB", per_s = "40MB", scatter = 0.025 }]
capacity = [{ of = "cpu", scatter = 0.085, period = "60s" }]
"#;

fn fill_in(own: &mut Value, preset: &Value) {
    match (own, preset) {
        (Value::Table(own), Value::Table(preset)) => {
            for (key, value) in preset.iter() {
                fill_in(own.entry(key).or_insert_with(|| value.clone()), value);
            }
        }
        (Value::Array(groups), Value::Table(_)) => groups.iter_mut().for_each(|group| fill_in(group, preset)),
        _ => {}
    }
}

pub(super) fn apply(document: &mut Document) -> Result {
    let Some(name) = document.table.remove("preset") else { return Ok(()) };
    if name.as_str() != Some("ec2") {
        let name = super::plain_text(&name);
        return Err(document.error("preset", format_args!("there is no preset `{name}`{}", choices(&name, &["ec2"]))));
    }
    for (key, value) in EC2.parse::<Table>().expect("the preset is TOML") {
        fill_in(document.table.entry(key).or_insert_with(|| value.clone()), &value);
    }
    Ok(())
}
