//! Any links between hosts and switches. A route has the fewest links, and of such routes the least latency.

use rustc_hash::FxHashMap;

use super::{Direction, HostLinks, Link, LinkSettings, Paths, Route, Routing};
use crate::{HostId, SettingError};

/// Longer than any path's latency in nanoseconds.
const HOP_LENGTH: u64 = 1 << 40;

pub(crate) struct Graph {
    links: Vec<(String, Link)>,
    /// Link `n` is the edges `2n` and `2n + 1`. The hosts are the first nodes.
    paths: Paths,
}

impl Graph {
    pub fn new(hosts: &HostLinks, settings: &[LinkSettings]) -> Result<Self, SettingError> {
        let mut nodes: FxHashMap<&str, usize> = hosts.hosts.iter().map(|host| &*host.0).zip(0..).collect();
        let mut links = Vec::new();
        let mut edges = Vec::new();
        for link in settings {
            let [first, second] = link.between.each_ref().map(|name| {
                let next = nodes.len();
                *nodes.entry(name).or_insert(next)
            });
            let latency_s = link.latency.map_or(hosts.latency_s, |latency| latency.0);
            let length = HOP_LENGTH + (latency_s * 1e9).min(1e11) as u64;
            edges.extend([(first, second, length), (second, first, length)]);
            links.push((
                link.name.clone().unwrap_or_else(|| link.between.join("-")),
                Link::new(link.mbit_s, latency_s, link.sharing),
            ));
        }
        let paths = Paths::new(nodes.len(), edges);
        match (1..hosts.len()).find(|&host| paths.between(0, host).is_none()) {
            Some(host) => {
                Err(SettingError::new("links", format!("do not join `{}` to `{}`", hosts.name(host), hosts.name(0))))
            }
            None => Ok(Self { links, paths }),
        }
    }
}

impl Routing for Graph {
    fn link_count(&self) -> usize {
        self.links.len()
    }

    fn link(&self, link: usize) -> Link {
        self.links[link].1
    }

    fn link_name(&self, link: usize) -> String {
        self.links[link].0.clone()
    }

    fn route(&self, from: HostId, to: HostId) -> Option<Route> {
        let mut route = Route::default();
        for edge in self.paths.between(from.index(), to.index())? {
            route.push(edge / 2, if edge % 2 == 0 { Direction::Up } else { Direction::Down });
        }
        Some(route)
    }
}
