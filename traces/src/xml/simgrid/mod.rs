//! SimGrid's platform files: hosts, and a network of nested zones.

mod config;
mod hosts;
mod zones;

use std::sync::Arc;

use restow_sim::topology::{Direction, FatTree, Link, Paths, Route, Routing};
use restow_sim::{HostId, HostSpec};
use rustc_hash::FxHashMap;

use super::XmlPlatform;
use super::element::{Element, mbit_s, seconds};
use crate::Note;
use crate::error::Result;
pub use config::NetworkConfig;
use zones::{Inside, Leg, Point, Zones};

const CLUSTER: &str = "id prefix suffix radical speed core bw lat sharing_policy bb_bw bb_lat bb_sharing_policy topology \
                       topo_parameters router_id loopback_bw loopback_lat";

#[derive(Default)]
struct Reader {
    zones: Zones,
    hosts: Vec<HostSpec>,
    points: FxHashMap<String, usize>,
    links: FxHashMap<String, usize>,
    memory_mib: Option<f64>,
    without_power: u64,
    unused_properties: u64,
    loopbacks: u64,
}

pub(super) fn read(root: Element<'_>, memory_mib: Option<f64>) -> Result<XmlPlatform> {
    let mut reader = Reader { memory_mib, ..Reader::default() };
    reader.zones.points.push(Point { parent: None, position: 0 });
    reader.read_inside(root, 0, false)?;
    let Reader { zones, mut hosts, without_power, unused_properties, loopbacks, .. } = reader;
    if hosts.is_empty() {
        return Err(root.error("the platform has no hosts"));
    }
    // Policies estimate migration times from a host's link, for which the first on the way to a neighbour stands in.
    for (index, host) in hosts.iter_mut().enumerate() {
        let route = zones.route(HostId::new(index), HostId::new(index.checked_sub(1).unwrap_or(1)));
        host.nic_mbit_s =
            route.and_then(|route| route.hops().next()).map_or(host.nic_mbit_s, |(link, _)| zones.link(link).mbit_s);
    }
    let memory =
        format!("hosts of the SimGrid file have no memory size, and take {} MiB for each core", hosts::MIB_PER_CORE);
    let notes = [
        Note::assumption("host_memory", if memory_mib.is_none() { hosts.len() as u64 } else { 0 }, memory),
        Note::assumption(
            "simgrid_properties",
            unused_properties,
            "<prop> tags mean nothing to restow, and were passed over",
        ),
        Note::assumption(
            "simgrid_loopbacks",
            loopbacks,
            "loopbacks were passed over, since traffic within a host is free",
        ),
        NetworkConfig::of(root)?.note(),
    ];
    let notes =
        notes.into_iter().filter(|note| note.count > 0).chain(Note::of_host_defaults([0, 0, without_power])).collect();
    Ok(XmlPlatform { hosts, routing: Arc::new(zones), notes })
}

fn link_of(element: Element<'_>, [bandwidth, latency, sharing]: [&str; 3], default_sharing: &str) -> Result<Link> {
    Ok(Link::new(
        element.read(bandwidth, None, "a bandwidth such as 125MBps", mbit_s)?,
        element.read(latency, Some("0"), "a time such as 50us", seconds)?,
        element.sharing(sharing, default_sharing)?,
    ))
}

impl Reader {
    fn add_point(&mut self, element: Element<'_>, name: &str, zone: usize, position: usize) -> Result<usize> {
        let point = self.zones.points.len();
        self.zones.points.push(Point { parent: Some(zone), position });
        let is_new = self.points.insert(name.to_owned(), point).is_none();
        if is_new { Ok(point) } else { Err(element.error(format_args!("the name `{name}` is used twice"))) }
    }

    fn add_hosts(&mut self, element: Element<'_>, names: &[String], zone: usize, first_position: usize) -> Result<()> {
        let (model, has_power, unused) = hosts::model(element, self.memory_mib)?;
        self.without_power += if has_power { 0 } else { names.len() as u64 };
        self.unused_properties += unused;
        for (name, position) in names.iter().zip(first_position..) {
            let point = self.add_point(element, name, zone, position)?;
            let mut host = model.clone();
            host.name = name.as_str().into();
            self.zones.host_points.push(point);
            self.hosts.push(host);
        }
        Ok(())
    }

    fn read_inside(&mut self, zone_element: Element<'_>, zone: usize, joins_legs: bool) -> Result<()> {
        let mut members = 0;
        let mut routes = Vec::new();
        for element in zone_element.children() {
            match element.tag() {
                "host" => {
                    element.allow("id speed core pstate coordinates")?;
                    self.add_hosts(element, &[element.need("id")?.to_owned()], zone, members)?;
                }
                "router" => _ = self.add_point(element, element.need("id")?, zone, members)?,
                "cluster" => self.read_cluster(element, zone, members)?,
                "zone" | "AS" => {
                    let joins_legs = element.read(
                        "routing",
                        None,
                        "Full, Floyd, Dijkstra, DijkstraCache or None",
                        |kind| match kind {
                            "Full" | "None" => Some(false),
                            _ => ["Floyd", "Dijkstra", "DijkstraCache"].contains(&kind).then_some(true),
                        },
                    )?;
                    let inner = self.add_point(element, element.need("id")?, zone, members)?;
                    self.read_inside(element, inner, joins_legs)?;
                }
                "link" => self.read_link(element)?,
                "route" | "zoneRoute" | "ASroute" => routes.push(element),
                "prop" => self.unused_properties += 1,
                "config" if zone == 0 => {}
                _ => return Err(element.unsupported()),
            }
            members += usize::from(["host", "router", "cluster", "zone", "AS"].contains(&element.tag()));
        }
        let mut legs = Vec::new();
        let mut direct = FxHashMap::default();
        let mut edges = Vec::new();
        for element in routes {
            for (positions, leg) in self.read_route(element, zone)? {
                if direct.insert(positions, legs.len()).is_some() {
                    return Err(
                        element.error("there is a route between these already, perhaps as the way back of another")
                    );
                }
                edges.push((positions[0], positions[1], leg.route.hops().len() as u64));
                legs.push(leg);
            }
        }
        self.zones
            .insides
            .insert(zone, Inside::Declared { legs, direct, paths: joins_legs.then(|| Paths::new(members, edges)) });
        Ok(())
    }

    fn read_link(&mut self, element: Element<'_>) -> Result<()> {
        element.allow("id bandwidth latency sharing_policy")?;
        if let Some(other) = element.children().find(|child| child.tag() != "prop") {
            return Err(other.unsupported());
        }
        self.unused_properties += element.children().count() as u64;
        let name = element.need("id")?;
        if self.links.insert(name.to_owned(), self.zones.links.len()).is_some() {
            return Err(element.error(format_args!("there are two links called `{name}`")));
        }
        self.zones
            .links
            .push((name.to_owned(), link_of(element, ["bandwidth", "latency", "sharing_policy"], "SHARED")?));
        Ok(())
    }

    /// The leg, and unless it says otherwise the way back, each with the positions of its ends.
    fn read_route(&mut self, element: Element<'_>, zone: usize) -> Result<Vec<([usize; 2], Leg)>> {
        let point = |key: &str, holds: &dyn Fn(usize) -> bool, wanted: &str| {
            element.read(key, None, wanted, |name| self.points.get(name).copied().filter(|&point| holds(point)))
        };
        let is_zone = |point: usize| self.zones.insides.contains_key(&point);
        let end = |key: &str| {
            let is_member =
                |it: usize| self.zones.points[it].parent == Some(zone) && is_zone(it) == (element.tag() != "route");
            let member = point(
                key,
                &is_member,
                "a host or router of this zone in <route>, and a zone within it in <zoneRoute>",
            )?;
            let is_within = |it: usize| !is_zone(it) && self.zones.ancestry(it).contains(&member);
            let gateway = if is_zone(member) {
                point(&format!("gw_{key}"), &is_within, "a host or router within that zone")?
            } else {
                member
            };
            Ok((self.zones.points[member].position, gateway))
        };
        let ((start, from), (finish, to)): (_, _) = (end("src")?, end("dst")?);
        let mut route = Route::default();
        for hop in element.children() {
            if hop.tag() != "link_ctn" {
                return Err(hop.unsupported());
            }
            let link = hop.read("id", None, "the name of a link", |name| self.links.get(name).copied())?;
            let is_duplex = self.zones.links[link].1.sharing == Default::default();
            let direction =
                hop.read("direction", Some("NONE"), "UP or DOWN for a SPLITDUPLEX link", |text| match text {
                    "DOWN" => Some(Direction::Down),
                    _ => (text == "UP" || text == "NONE" && !is_duplex).then_some(Direction::Up),
                })?;
            route.push(link, direction);
        }
        if start == finish {
            self.loopbacks += 1;
            return Ok(Vec::new());
        }
        let has_back = element.read("symmetrical", Some("YES"), "YES or NO", |text| {
            ["NO", "YES"].iter().position(|it| it.eq_ignore_ascii_case(text))
        })?;
        let back = ([finish, start], Leg { ends: [to, from], route: route.clone().reversed() });
        Ok([([start, finish], Leg { ends: [from, to], route }), back].into_iter().take(1 + has_back).collect())
    }

    fn read_cluster(&mut self, element: Element<'_>, zone: usize, position: usize) -> Result<()> {
        element.allow(CLUSTER)?;
        let id = element.need("id")?;
        let prefix = element.get("prefix").unwrap_or("");
        let suffix = element.get("suffix").unwrap_or("");
        let numbers =
            element.read("radical", None, "ranges such as 0-9,12, of up to ten million hosts", hosts::numbers)?;
        let names: Vec<String> = numbers.iter().map(|number| format!("{prefix}{number}{suffix}")).collect();
        let cluster = self.add_point(element, id, zone, position)?;
        self.add_hosts(element, &names, cluster, 0)?;
        let router = element.get("router_id").map_or(format!("{prefix}{id}_router{suffix}"), String::from);
        self.add_point(element, &router, cluster, names.len())?;
        self.loopbacks += u64::from(element.get("loopback_bw").is_some());

        let link = link_of(element, ["bw", "lat", "sharing_policy"], "SPLITDUPLEX")?;
        let first_link = self.zones.links.len();
        let has_backbone = element.get("bb_bw").is_some();
        let kinds: &[&str] = if has_backbone { &["FLAT"] } else { &["FLAT", "FAT_TREE"] };
        let inside = if element
            .read("topology", Some("FLAT"), &kinds.join(" or "), |text| kinds.iter().position(|it| *it == text))?
            == 1
        {
            let fits = |text: &str| {
                FatTree::new(&hosts::fat_tree_shape(text)?, link).filter(|tree| tree.hosts() == names.len())
            };
            let tree = element.read(
                "topo_parameters",
                None,
                "a shape such as 2;4,4;1,2;1,2 for as many hosts as `radical` has",
                fits,
            )?;
            self.zones
                .links
                .extend((0..tree.link_count()).map(|number| (format!("{id}/{}", tree.link_name(number)), link)));
            Inside::FatTree { tree, first_link }
        } else {
            self.zones.links.extend(names.iter().map(|name| (name.clone(), link)));
            if has_backbone {
                self.zones.links.push((
                    format!("{id}_backbone"),
                    link_of(element, ["bb_bw", "bb_lat", "bb_sharing_policy"], "SHARED")?,
                ));
            }
            Inside::Flat { hosts: names.len(), first_link, has_backbone }
        };
        self.zones.insides.insert(cluster, inside);
        Ok(())
    }
}
