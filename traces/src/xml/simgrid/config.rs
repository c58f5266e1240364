//! `<config>`: the settings that a platform file gives to SimGrid.

use crate::Note;
use crate::error::{Result, excerpt};
use crate::xml::element::Element;

/// SimGrid has no window if `TCP-gamma` is 0.
const ENDLESS_WINDOW_BYTES: f64 = 1e18;

/// The share of a flow's rate that SimGrid sends the other way.
const CROSS_TRAFFIC: f64 = 0.05;

/// What the `<config>` tags of a platform say.
#[derive(Clone, Default)]
pub struct NetworkConfig {
    /// Keys of `[network.tcp]` with their values.
    pub tcp: Vec<(&'static str, f64)>,
    /// Whether it names or tunes SimGrid's model of TCP.
    pub is_tcp: bool,
    ignored: Vec<String>,
}

impl NetworkConfig {
    pub(in crate::xml) fn of(root: Element<'_>) -> Result<Self> {
        let mut config = Self::default();
        let mut seen = Vec::new();
        let mut is_plain = false;
        for property in root.children().filter(|child| child.tag() == "config").flat_map(Element::children) {
            if property.tag() != "prop" {
                return Err(property.unsupported());
            }
            let id = property.need("id")?;
            let value = property.need("value")?.trim();
            // Older versions spell the keys with underscores.
            let key = id.replace('_', "-");
            match (&*key, value, tcp_setting(&key, value)) {
                // In SimGrid the first value of a key holds.
                _ if seen.contains(&key) => config.ignored.push(format!("{} once more", excerpt(id))),
                ("network/model", "LV08" | "CM02", _) => {
                    config.is_tcp = true;
                    is_plain = value == "CM02";
                }
                (_, _, Some(setting)) => {
                    config.is_tcp = true;
                    config.tcp.push(setting);
                }
                _ => config.ignored.push(excerpt(&format!("{id}={value}")).to_string()),
            }
            seen.push(key);
        }
        for (key, value) in [("latency_factor", 1.0), ("bandwidth_factor", 1.0), ("weight_bytes", 0.0)] {
            if is_plain && config.tcp.iter().all(|&(given, _)| given != key) {
                config.tcp.push((key, value));
            }
        }
        Ok(config)
    }

    pub(super) fn note(&self) -> Note {
        let text =
            format!("of the settings in <config> cannot be modelled, and went ignored: {}", self.ignored.join(", "));
        Note::assumption("simgrid_config", self.ignored.len() as u64, text)
    }
}

/// None for what restow cannot model, such as a factor that depends on the size of a message.
fn tcp_setting(key: &str, value: &str) -> Option<(&'static str, f64)> {
    let number = value.parse::<f64>().ok().filter(|number| (0.0..f64::INFINITY).contains(number));
    match (key, value) {
        ("network/bandwidth-factor", _) => Some(("bandwidth_factor", number.filter(|&it| it > 0.0 && it <= 1.0)?)),
        ("network/latency-factor", _) => Some(("latency_factor", number?)),
        ("network/weight-S", _) => Some(("weight_bytes", number?)),
        ("network/TCP-gamma", _) => Some(("window_bytes", if number? > 0.0 { number? } else { ENDLESS_WINDOW_BYTES })),
        ("network/crosstraffic", "1" | "yes" | "on" | "true") => Some(("ack_share", CROSS_TRAFFIC)),
        ("network/crosstraffic", "0" | "no" | "off" | "false") => Some(("ack_share", 0.0)),
        _ => None,
    }
}
