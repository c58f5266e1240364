//! BCube: a host has a link at each level, to a switch that joins the hosts whose numbers differ only in that digit.
//! Hosts pass on each other's traffic.

use super::{Direction, HostLinks, Link, Route, Routing};
use crate::HostId;

pub(crate) struct BCube {
    hosts: HostLinks,
    ports: usize,
    levels: u32,
}

impl BCube {
    pub fn new(hosts: HostLinks, ports: usize) -> Self {
        Self { levels: (hosts.len() - 1).checked_ilog(ports).unwrap_or(0) + 1, hosts, ports }
    }
}

impl Routing for BCube {
    fn link_count(&self) -> usize {
        self.hosts.len() * self.levels as usize
    }

    fn link(&self, link: usize) -> Link {
        self.hosts.link(link % self.hosts.len())
    }

    fn link_name(&self, link: usize) -> String {
        format!("{}/{}", self.hosts.name(link % self.hosts.len()), link / self.hosts.len())
    }

    /// Corrects one digit at a time, the highest first that leads to a host. In a partly filled cube some do not, but
    /// lowering a digit always does, and once none is too high so does raising one.
    fn route(&self, from: HostId, to: HostId) -> Option<Route> {
        let mut route = Route::default();
        let mut at = from.index();
        let count = self.hosts.len();
        while at != to.index() {
            let corrected = |level: u32| {
                let unit = self.ports.pow(level);
                (level as usize * count, at - at / unit % self.ports * unit + to.index() / unit % self.ports * unit)
            };
            let (first_link, next) =
                (0..self.levels).rev().map(corrected).find(|&(_, next)| next != at && next < count)?;
            route.push(first_link + at, Direction::Up);
            route.push(first_link + next, Direction::Down);
            at = next;
        }
        Some(route)
    }

    fn route_out(&self, from: HostId) -> Option<Route> {
        let mut route = Route::default();
        route.push(self.link_count() - self.hosts.len() + from.index(), Direction::Up);
        Some(route)
    }
}
