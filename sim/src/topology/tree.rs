//! Hosts on edge switches, those on aggregate switches, and those on one root.

use super::{Direction, HostLinks, Link, LinkSharing, Route, Routing, TreeSettings};
use crate::HostId;

pub(crate) struct Tree {
    hosts: HostLinks,
    /// The uplinks of the edge switches, then those of the aggregate switches.
    uplinks_mbit_s: Vec<f64>,
    /// At each height, the hosts below one link, and the number of the first link.
    levels: [(usize, usize); 3],
    delays_s: [f64; 3],
}

impl Tree {
    pub fn new(hosts: HostLinks, settings: &TreeSettings) -> Self {
        let per_edge = settings.hosts_per_edge as usize;
        let per_aggregate = settings.edges_per_aggregate as usize;
        let uplinks = |below: &[f64], count: usize, fixed: Option<f64>, ratio: Option<f64>| -> Vec<f64> {
            below.chunks(count).map(|below| fixed.unwrap_or(below.iter().sum::<f64>() / ratio.unwrap_or(1.0))).collect()
        };
        let nics: Vec<f64> = hosts.hosts.iter().map(|host| host.1).collect();
        let edges = uplinks(&nics, per_edge, settings.edge_mbit_s, settings.edge_oversubscription);
        let aggregates = uplinks(&edges, per_aggregate, settings.aggregate_mbit_s, settings.aggregate_oversubscription);
        Self {
            levels: [(1, 0), (per_edge, hosts.len()), (per_edge * per_aggregate, hosts.len() + edges.len())],
            delays_s: [settings.edge_delay.0, settings.aggregate_delay.0, settings.root_delay.0],
            uplinks_mbit_s: [edges, aggregates].concat(),
            hosts,
        }
    }

    fn climb(&self, host: HostId, height: usize) -> Route {
        let mut route = Route::default();
        for (span, first) in self.levels[..height].iter() {
            route.push(first + host.index() / span, Direction::Up);
        }
        route
    }
}

impl Routing for Tree {
    fn link_count(&self) -> usize {
        self.hosts.len() + self.uplinks_mbit_s.len()
    }

    fn link(&self, link: usize) -> Link {
        match link.checked_sub(self.hosts.len()) {
            None => self.hosts.link(link),
            Some(uplink) => Link::new(self.uplinks_mbit_s[uplink], self.hosts.latency_s, LinkSharing::Duplex),
        }
    }

    fn link_name(&self, link: usize) -> String {
        match [1, 2].map(|level| link.checked_sub(self.levels[level].1)) {
            [_, Some(aggregate)] => format!("aggregate{aggregate}"),
            [Some(edge), _] => format!("edge{edge}"),
            _ => self.hosts.name(link),
        }
    }

    fn route(&self, from: HostId, to: HostId) -> Option<Route> {
        let height = self.levels.iter().filter(|(span, _)| from.index() / span != to.index() / span).count().max(1);
        let mut route = self.climb(from, height);
        route.append(&self.climb(to, height).reversed(), 0);
        route.delay_s = self.delays_s[height - 1];
        Some(route)
    }

    fn route_out(&self, from: HostId) -> Option<Route> {
        Some(Route { delay_s: self.delays_s[2], ..self.climb(from, 3) })
    }
}
