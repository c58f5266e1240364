//! The links between hosts, and how transfers share them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::SettingError;
use crate::topology::{BCubeSettings, FatTreeSettings, LinkSettings, LinkSharing, SiteSettings, TreeSettings};
use crate::units::Seconds;

/// How a transfer behaves on its route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum NetworkModel {
    /// It waits out the latency, then takes its max-min share.
    Ideal,
    /// SimGrid's LV08 model of TCP: slow start, a window, overhead and acknowledgements.
    Tcp,
}

/// How transfers share links and disks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Sharing {
    /// Weighted max-min.
    MaxMin,
    /// NetworkCloudSim's: each of `n` transfers gets an `n`th of a link, and what one cannot use is lost.
    Equal,
    /// Krauß's: again and again in proportion to the last rates.
    Proportional,
}

/// The `[network]` table. Unless another shape is given, the network is a star.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct NetworkSettings {
    /// How transfers behave.
    pub model: NetworkModel,
    /// How they share links and disks.
    pub sharing: Sharing,
    /// The most rounds of the proportional rule.
    pub iterations: u32,
    /// Who shares the capacity of a host's link.
    pub host_links: LinkSharing,
    /// Of each link.
    pub latency: Seconds,
    /// Capacity of a backbone that every transfer crosses. Left out, the centre never limits.
    pub backbone_mbit_s: Option<f64>,
    /// Of the backbone. Left out, the same as `latency`.
    pub backbone_latency: Option<Seconds>,
    /// A tree in place of the star.
    pub tree: Option<TreeSettings>,
    /// A fat tree in its place.
    pub fat_tree: Option<FatTreeSettings>,
    /// A BCube in its place.
    pub bcube: Option<BCubeSettings>,
    /// Any graph in its place.
    pub links: Vec<LinkSettings>,
    /// Several data centres.
    pub sites: Vec<SiteSettings>,
    /// The share of its rate that a transfer loses for each of its first 4,000 km, in thousands. Beyond, it is half that.
    pub loss_per_1000_km: f64,
    /// Whether each transfer's rate is scaled by a random factor, whose spread grows with distance from 5 %.
    pub scatter: bool,
    /// A network of their own for migrations.
    pub migration: Option<MigrationNetwork>,
    /// The constants of the `tcp` model.
    pub tcp: TcpSettings,
}

impl Default for NetworkSettings {
    fn default() -> Self {
        Self {
            model: NetworkModel::Ideal,
            latency: Seconds(50e-6),
            backbone_mbit_s: None,
            backbone_latency: None,
            sharing: Sharing::MaxMin,
            iterations: 100,
            host_links: LinkSharing::Duplex,
            tree: None,
            fat_tree: None,
            bcube: None,
            links: Vec::new(),
            sites: Vec::new(),
            loss_per_1000_km: 0.02,
            scatter: false,
            migration: None,
            tcp: TcpSettings::default(),
        }
    }
}

impl NetworkSettings {
    pub(crate) fn validate(&self) -> Result<(), SettingError> {
        SettingError::not_negative("latency", self.latency.0)?;
        SettingError::positive("backbone_mbit_s", self.backbone_mbit_s.unwrap_or(1.0))?;
        if let Some(latency) = self.backbone_latency {
            SettingError::not_negative("backbone_latency", latency.0)?;
            if self.backbone_mbit_s.is_none() {
                return Err(SettingError::new("backbone_latency", "needs `backbone_mbit_s` too"));
            }
        }
        SettingError::unless(
            (1..=100_000).contains(&self.iterations),
            "iterations",
            "from 1 to 100000",
            self.iterations.into(),
        )?;
        SettingError::fraction("loss_per_1000_km", self.loss_per_1000_km)?;
        self.validate_shape()?;
        self.tcp.validate().map_err(|error| error.within("tcp"))
    }
}

/// The constants of the `tcp` model. The defaults are SimGrid's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TcpSettings {
    /// A transfer waits this many times its route's latency before data flows.
    pub latency_factor: f64,
    /// The share of the solved rate that carries data.
    pub bandwidth_factor: f64,
    /// The most data in flight, which limits the rate to one window per round trip.
    pub window_bytes: f64,
    /// Each link adds the time that it takes to send this much to the delay that weights a flow.
    pub weight_bytes: f64,
    /// What acknowledgements take of the reverse direction, as a share of the rate.
    pub ack_share: f64,
}

impl Default for TcpSettings {
    fn default() -> Self {
        Self {
            latency_factor: 13.01,
            bandwidth_factor: 0.97,
            window_bytes: 4_194_304.0,
            weight_bytes: 20_537.0,
            ack_share: 0.05,
        }
    }
}

impl TcpSettings {
    /// The constants that reduce the model to `ideal`.
    pub(crate) const IDEAL: Self = Self {
        latency_factor: 1.0,
        bandwidth_factor: 1.0,
        window_bytes: f64::INFINITY,
        weight_bytes: 0.0,
        ack_share: 0.0,
    };

    fn validate(&self) -> Result<(), SettingError> {
        SettingError::not_negative("latency_factor", self.latency_factor)?;
        SettingError::positive("bandwidth_factor", self.bandwidth_factor)?;
        SettingError::fraction("bandwidth_factor", self.bandwidth_factor)?;
        SettingError::positive("window_bytes", self.window_bytes)?;
        SettingError::not_negative("weight_bytes", self.weight_bytes)?;
        SettingError::fraction("ack_share", self.ack_share)
    }
}

/// A second network, which carries the migrations and nothing else: a star, or a tree.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct MigrationNetwork {
    /// Of each host's link to it.
    pub nic_mbit_s: f64,
    /// Left out, that of the main network.
    pub latency: Option<Seconds>,
    /// As in the main network.
    pub backbone_mbit_s: Option<f64>,
    /// As in the main network.
    pub tree: Option<TreeSettings>,
}

impl MigrationNetwork {
    pub(crate) fn as_network(&self, main: &NetworkSettings) -> NetworkSettings {
        NetworkSettings {
            latency: self.latency.unwrap_or(main.latency),
            backbone_mbit_s: self.backbone_mbit_s,
            tree: self.tree.clone(),
            sites: main.sites.clone(),
            ..NetworkSettings::default()
        }
    }
}

impl NetworkSettings {
    /// The keys that are given and that each choose a shape.
    #[doc(hidden)]
    pub fn shapes(&self) -> Vec<&'static str> {
        let shapes = [
            ("backbone_mbit_s", self.backbone_mbit_s.is_some()),
            ("tree", self.tree.is_some()),
            ("fat_tree", self.fat_tree.is_some()),
            ("bcube", self.bcube.is_some()),
            ("links", !self.links.is_empty()),
        ];
        shapes.into_iter().filter(|shape| shape.1).map(|shape| shape.0).collect()
    }

    fn validate_shape(&self) -> Result<(), SettingError> {
        if let [first, second, ..] = self.shapes()[..] {
            return Err(SettingError::new(second, format!("and `{first}` are both given; a network has one shape")));
        }
        self.tree.iter().try_for_each(TreeSettings::validate).map_err(|error| error.within("tree"))?;
        if let Some(FatTreeSettings { ports, mbit_s }) = self.fat_tree {
            SettingError::unless(ports > 0 && ports % 2 == 0, "fat_tree.ports", "even and above 0", ports.into())?;
            SettingError::positive("fat_tree.mbit_s", mbit_s.unwrap_or(1.0))?;
        }
        if let Some(BCubeSettings { ports }) = self.bcube {
            SettingError::unless(ports > 1, "bcube.ports", "2 or more", ports.into())?;
        }
        for (index, link) in self.links.iter().enumerate() {
            SettingError::positive(&format!("links.{index}.mbit_s"), link.mbit_s)?;
            SettingError::not_negative(
                &format!("links.{index}.latency"),
                link.latency.map_or(0.0, |latency| latency.0),
            )?;
        }
        for (index, site) in self.sites.iter().enumerate() {
            let key = |name: &str| format!("sites.{index}.{name}");
            SettingError::positive(&key("hosts"), site.hosts.into())?;
            SettingError::positive(&key("mbit_s"), site.mbit_s.unwrap_or(1.0))?;
            site.location_km.iter().try_for_each(|&km| {
                SettingError::unless(km.abs() <= 1e6, &key("location_km"), "within a million km", km)
            })?;
        }
        if !self.sites.is_empty() && !self.links.is_empty() {
            return Err(SettingError::new(
                "sites",
                "cannot go with `links`; give the links between the data centres too",
            ));
        }
        let Some(own) = &self.migration else { return Ok(()) };
        SettingError::positive("nic_mbit_s", own.nic_mbit_s)
            .and_then(|()| own.as_network(self).validate())
            .map_err(|error| error.within("migration"))
    }
}
