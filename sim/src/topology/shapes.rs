//! The shapes that a network can have.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::LinkSharing;
use crate::SettingError;
use crate::units::Seconds;

/// Hosts on edge switches, those on aggregate switches, and those on one root. A switch's uplink is given as a capacity,
/// or as how many times smaller it is than the links below it together. Left out, it is as large as they are.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TreeSettings {
    /// The hosts of a rack.
    pub hosts_per_edge: u32,
    /// The racks below an aggregate switch.
    pub edges_per_aggregate: u32,
    /// An edge switch's uplink.
    pub edge_mbit_s: Option<f64>,
    /// The same as a ratio.
    pub edge_oversubscription: Option<f64>,
    /// An aggregate switch's uplink.
    pub aggregate_mbit_s: Option<f64>,
    /// The same as a ratio.
    pub aggregate_oversubscription: Option<f64>,
    /// All switching on a route within a rack.
    pub edge_delay: Seconds,
    /// All switching on a route that turns at an aggregate switch.
    pub aggregate_delay: Seconds,
    /// All switching on a route through the root.
    pub root_delay: Seconds,
}

/// A three-level fat tree, with room for a quarter of the cube of `ports` in hosts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FatTreeSettings {
    /// Of each switch.
    pub ports: u32,
    /// Of the links between switches. Left out, that of the fastest host.
    pub mbit_s: Option<f64>,
}

/// A BCube with as many levels as the hosts need.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct BCubeSettings {
    /// Of each switch.
    pub ports: u32,
}

/// A link of a network that is given link by link.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LinkSettings {
    /// Its ends. A name that is no host's is a switch.
    pub between: [String; 2],
    /// Its capacity.
    pub mbit_s: f64,
    /// Left out, the network's.
    pub latency: Option<Seconds>,
    /// Who shares the capacity.
    #[serde(default)]
    pub sharing: LinkSharing,
    /// Left out, its ends with `-` between them.
    pub name: Option<String>,
}

/// A data centre, with a network of its own in the shape that the other settings give.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SiteSettings {
    /// Also that of its link to the others.
    pub name: String,
    /// It has the next so many of the platform.
    pub hosts: u32,
    /// On a plane.
    #[serde(default)]
    pub location_km: [f64; 2],
    /// Of its link to the others. Left out, that never limits.
    pub mbit_s: Option<f64>,
}

impl TreeSettings {
    pub(crate) fn validate(&self) -> Result<(), SettingError> {
        SettingError::positive("hosts_per_edge", self.hosts_per_edge.into())?;
        SettingError::positive("edges_per_aggregate", self.edges_per_aggregate.into())?;
        let uplinks = [
            ("edge", self.edge_mbit_s, self.edge_oversubscription),
            ("aggregate", self.aggregate_mbit_s, self.aggregate_oversubscription),
        ];
        for (switch, mbit_s, ratio) in uplinks {
            let mbit_key = format!("{switch}_mbit_s");
            let ratio_key = format!("{switch}_oversubscription");
            SettingError::positive(&mbit_key, mbit_s.unwrap_or(1.0))?;
            SettingError::positive(&ratio_key, ratio.unwrap_or(1.0))?;
            if mbit_s.is_some() && ratio.is_some() {
                return Err(SettingError::new(mbit_key, format!("and `{ratio_key}` are both given; keep one")));
            }
        }
        let delays = [
            ("edge_delay", self.edge_delay),
            ("aggregate_delay", self.aggregate_delay),
            ("root_delay", self.root_delay),
        ];
        delays.into_iter().try_for_each(|(key, delay)| SettingError::not_negative(key, delay.0))
    }
}
