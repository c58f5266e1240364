//! A generalised fat tree. The destination's number chooses the way up, which spreads transfers over the paths.

use super::{Direction, HostLinks, Link, LinkSharing, Route, Routing};
use crate::HostId;

const MAX_LINKS: usize = 100_000_000;

/// The links between one level of nodes and the next.
struct Level {
    parents: usize,
    cables: usize,
    /// The hosts below one of the lower nodes, and how many of those nodes are above the same hosts.
    span: usize,
    copies: usize,
    first_link: usize,
}

/// A fat tree, with the paths that SimGrid takes.
pub struct FatTree {
    levels: Vec<Level>,
    hosts: usize,
    link_count: usize,
    link: Link,
    /// Where each host has one link of its own speed.
    host_links: Option<HostLinks>,
}

impl FatTree {
    /// For each level from the hosts up: the children of a switch, the parents of a child, and the cables between
    /// them. None if a number is 0 or there are too many links.
    pub fn new(shape: &[[usize; 3]], link: Link) -> Option<Self> {
        let hosts = shape.iter().try_fold(1usize, |hosts, level| hosts.checked_mul(level[0]))?;
        let mut levels = Vec::new();
        let mut span = 1;
        let mut copies = 1usize;
        let mut first_link = 0usize;
        for &[children, parents, cables] in shape {
            let links = [copies, parents, cables].into_iter().try_fold(hosts / span, usize::checked_mul)?;
            levels.push(Level { parents, cables, span, copies, first_link });
            first_link = first_link.checked_add(links).filter(|&all| links > 0 && all <= MAX_LINKS)?;
            span *= children;
            copies *= parents;
        }
        (!levels.is_empty()).then_some(Self { levels, hosts, link_count: first_link, link, host_links: None })
    }

    /// The three-level tree of switches with this many ports.
    pub(crate) fn of_switches(ports: usize, mbit_s: f64, hosts: HostLinks) -> Option<Self> {
        let half = ports / 2;
        let link = Link::new(mbit_s, hosts.latency_s, LinkSharing::Duplex);
        Some(Self { host_links: Some(hosts), ..Self::new(&[[half, 1, 1], [half, half, 1], [ports, half, 1]], link)? })
    }

    /// How many hosts it has room for.
    pub fn hosts(&self) -> usize {
        self.hosts
    }

    /// The way up from `from`, and the way up from `to` that ends at the same switch.
    fn climb(&self, from: usize, to: usize, height: usize) -> [Route; 2] {
        let mut routes = [Route::default(), Route::default()];
        let mut copy = 0;
        for level in &self.levels[..height] {
            let port = to / level.copies % (level.parents * level.cables);
            let parent = port % level.parents;
            for (route, (host, cable)) in
                routes.iter_mut().zip([(from, port / level.parents), (to, from % level.cables)])
            {
                let node = host / level.span * level.copies + copy;
                route.push(level.first_link + (node * level.parents + parent) * level.cables + cable, Direction::Up);
            }
            copy += parent * level.copies;
        }
        routes
    }
}

impl Routing for FatTree {
    fn link_count(&self) -> usize {
        self.link_count
    }

    fn link(&self, link: usize) -> Link {
        self.host_links.as_ref().filter(|hosts| link < hosts.len()).map_or(self.link, |hosts| hosts.link(link))
    }

    fn link_name(&self, link: usize) -> String {
        let level = self.levels.partition_point(|level| level.first_link <= link) - 1;
        let numbered = || format!("level{level}-{}", link - self.levels[level].first_link);
        self.host_links.as_ref().filter(|hosts| link < hosts.len()).map_or_else(numbered, |hosts| hosts.name(link))
    }

    fn route(&self, from: HostId, to: HostId) -> Option<Route> {
        let from = from.index();
        let to = to.index();
        let [mut route, back] =
            self.climb(from, to, self.levels.iter().filter(|it| from / it.span != to / it.span).count());
        route.append(&back.reversed(), 0);
        Some(route)
    }

    fn route_out(&self, from: HostId) -> Option<Route> {
        let [route, _] = self.climb(from.index(), from.index(), self.levels.len());
        Some(route)
    }
}
