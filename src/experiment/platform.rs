//! The `[platform]` table.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use restow_sim::{HostSpec, PowerCurve, SettingError};
use schemars::JsonSchema;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::{Deserialize, Deserializer, Serialize, de};

pub(crate) const MAX_HOSTS: u64 = 10_000_000;

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Platform {
    /// A table or a platform in XML, a group of hosts, or a list of groups.
    pub hosts: Option<Hosts>,
    /// Number the hosts by taking one from each group in turn.
    pub interleave: bool,
    /// Of each host of a SimGrid file.
    pub memory_mib: Option<f64>,
    /// How many hosts run a policy's agents and no VMs.
    service_nodes: Option<u16>,
    /// One service node for so many hosts, and one more.
    hosts_per_service_node: Option<u32>,
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub(crate) enum Hosts {
    File(PathBuf),
    Group(Group),
    Groups(Vec<Group>),
}

pub(crate) fn is_xml(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("xml"))
}

/// Hosts that are alike.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
// A preset can give the sizes.
#[schemars(extend("required" = ["count"]))]
pub(crate) struct Group {
    count: u64,
    /// Each host's name is this and its number in the platform.
    #[serde(default = "default_prefix")]
    prefix: String,
    cores: f64,
    memory_mib: f64,
    /// Left out, 1000.
    core_mhz: Option<f64>,
    /// In each direction. Left out, 1000.
    nic_mbit_s: Option<f64>,
    /// VMs can use these, but a host that needs them is overloaded.
    #[serde(default)]
    reserved_cores: f64,
    /// "hp-ml110-g5", "hp-ml110-g4", or watts at evenly spaced loads.
    power: Option<Power>,
    /// The watts at no load.
    idle_w: Option<f64>,
    /// With `idle_w`, a linear model in place of `power`.
    max_w: Option<f64>,
    /// What each has beyond CPU and memory, as in `{ gpu = 8 }`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    resources: BTreeMap<String, f64>,
}

fn default_prefix() -> String {
    "h".to_owned()
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected the name of a server, or a list of watts at evenly spaced loads")]
enum Power {
    Server(String),
    Watts(Vec<f64>),
}

impl Group {
    fn template(&self) -> Result<HostSpec, SettingError> {
        SettingError::positive("count", self.count as f64)?;
        let curve = self.power.as_ref().map(|power| match power {
            Power::Server(name) => PowerCurve::named(name),
            Power::Watts(points) => PowerCurve::table(points),
        });
        let mut host = HostSpec::new("", self.cores, self.memory_mib);
        host.core_mhz = self.core_mhz.unwrap_or(host.core_mhz);
        host.nic_mbit_s = self.nic_mbit_s.unwrap_or(host.nic_mbit_s);
        host.reserved_cores = self.reserved_cores;
        host.resources = self.resources.iter().map(|(name, amount)| (name.as_str(), *amount)).collect();
        host.power = PowerCurve::from_keys(curve.transpose()?, self.idle_w, self.max_w)?.unwrap_or_default();
        host.validate().map(|()| host)
    }
}

impl Platform {
    fn groups(&self) -> &[Group] {
        match &self.hosts {
            Some(Hosts::Group(group)) => std::slice::from_ref(group),
            Some(Hosts::Groups(groups)) => groups,
            _ => &[],
        }
    }

    /// How many hosts its groups have.
    pub fn count(&self) -> u64 {
        self.groups().iter().fold(0, |total: u64, group| total.saturating_add(group.count))
    }

    /// The hosts of its groups.
    pub fn expand(&self) -> Result<Vec<HostSpec>, SettingError> {
        let groups = self.groups();
        let total = self.count();
        let key = |index: usize| {
            if matches!(self.hosts, Some(Hosts::Group(_))) { "hosts".to_owned() } else { format!("hosts.{index}") }
        };
        let templates =
            groups.iter().enumerate().map(|(index, group)| group.template().map_err(|error| error.within(&key(index))));
        let templates: Vec<HostSpec> = templates.collect::<Result<_, _>>()?;
        if !(1..=MAX_HOSTS).contains(&total) {
            return Err(SettingError::new(
                if groups.len() == 1 { format!("{}.count", key(0)) } else { "hosts".to_owned() },
                format!("makes {total} hosts, and there must be from 1 to {MAX_HOSTS}"),
            ));
        }
        let members =
            groups.iter().enumerate().flat_map(|(index, group)| (0..group.count).map(move |turn| (turn, index)));
        let mut order: Vec<(u64, usize)> = members.collect();
        if self.interleave {
            order.sort_unstable();
        }
        let named = order.into_iter().enumerate().map(|(number, (_, index))| {
            let mut host = templates[index].clone();
            host.name = format!("{}{number}", groups[index].prefix).into();
            host
        });
        Ok(named.collect())
    }

    /// The service nodes that go with some hosts: like the last of those, and after them.
    pub fn service_nodes(&self, hosts: &[HostSpec]) -> Result<Vec<HostSpec>, SettingError> {
        let count = match (self.service_nodes, self.hosts_per_service_node) {
            (Some(_), Some(_)) => {
                return Err(SettingError::new(
                    "service_nodes",
                    "and `hosts_per_service_node` are both given; keep one",
                ));
            }
            (_, Some(0)) => return Err(SettingError::new("hosts_per_service_node", "must be above 0")),
            // One more, for the leader.
            (_, Some(share)) => hosts.len().div_ceil(share as usize) + 1,
            (count, None) => count.unwrap_or(0).into(),
        };
        let node = |number: usize| {
            let mut node = hosts[hosts.len() - 1].clone();
            node.name = format!("service{number}").into();
            node.takes_vms = false;
            node.present = true;
            node
        };
        Ok((0..count).map(node).collect())
    }

    /// How many hosts of its groups take the default speed, link and power.
    pub fn defaults_taken(&self) -> [u64; 3] {
        let count = |takes: fn(&Group) -> bool| {
            self.groups().iter().filter(|group| takes(group)).map(|group| group.count).sum()
        };
        [
            count(|g| g.core_mhz.is_none()),
            count(|g| g.nic_mbit_s.is_none()),
            count(|g| g.power.is_none() && g.max_w.is_none()),
        ]
    }
}

impl<'de> Deserialize<'de> for Hosts {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(HostsVisitor)
    }
}

/// Unlike an untagged enum, this keeps the key and cause of an error within a group.
struct HostsVisitor;

impl<'de> de::Visitor<'de> for HostsVisitor {
    type Value = Hosts;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a file name, a group of hosts, or a list of groups")
    }

    fn visit_str<E: de::Error>(self, path: &str) -> Result<Hosts, E> {
        Ok(Hosts::File(path.into()))
    }

    fn visit_map<A: de::MapAccess<'de>>(self, group: A) -> Result<Hosts, A::Error> {
        Group::deserialize(MapAccessDeserializer::new(group)).map(Hosts::Group)
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, groups: A) -> Result<Hosts, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(groups)).map(Hosts::Groups)
    }
}
