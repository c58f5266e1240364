//! Data centres, each a network of its own with one link to the others.

use std::sync::Arc;

use super::{Direction, Link, Route, Routing};
use crate::HostId;

/// Light in fibre covers 200,000 km in a second.
const DELAY_S_PER_KM: f64 = 5e-6;

pub(crate) struct Site {
    pub name: String,
    pub location_km: [f64; 2],
    pub first_host: usize,
    /// The number of its uplink in the whole. Its own links follow.
    pub first_link: usize,
    pub uplink: Link,
    pub inside: Arc<dyn Routing>,
}

pub(crate) struct Sites(pub Vec<Site>);

impl Sites {
    fn of_host(&self, host: HostId) -> (&Site, HostId) {
        let site = &self.0[self.0.partition_point(|site| site.first_host <= host.index()) - 1];
        (site, HostId::new(host.index() - site.first_host))
    }

    /// A link's site, and its number there unless it is the uplink.
    fn of_link(&self, link: usize) -> (&Site, Option<usize>) {
        let site = &self.0[self.0.partition_point(|site| site.first_link <= link) - 1];
        (site, link.checked_sub(site.first_link + 1))
    }
}

impl Routing for Sites {
    fn link_count(&self) -> usize {
        self.0.iter().map(|site| 1 + site.inside.link_count()).sum()
    }

    fn link(&self, link: usize) -> Link {
        let (site, inner) = self.of_link(link);
        inner.map_or(site.uplink, |inner| site.inside.link(inner))
    }

    fn link_name(&self, link: usize) -> String {
        let (site, inner) = self.of_link(link);
        inner.map_or(site.name.clone(), |inner| format!("{}/{}", site.name, site.inside.link_name(inner)))
    }

    fn route(&self, from: HostId, to: HostId) -> Option<Route> {
        let (here, inner_from) = self.of_host(from);
        let (there, inner_to) = self.of_host(to);
        if here.first_host == there.first_host {
            let mut route = Route::default();
            route.append(&here.inside.route(inner_from, inner_to)?, here.first_link + 1);
            return Some(route);
        }
        let mut route = self.route_out(from)?;
        route.append(&self.route_out(to)?.reversed(), 0);
        let [east, north] = [0, 1].map(|axis| here.location_km[axis] - there.location_km[axis]);
        route.distance_km = (east * east + north * north).sqrt();
        route.delay_s += route.distance_km * DELAY_S_PER_KM;
        Some(route)
    }

    fn route_out(&self, from: HostId) -> Option<Route> {
        let (site, inner) = self.of_host(from);
        let mut route = Route::default();
        route.append(&site.inside.route_out(inner)?, site.first_link + 1);
        route.push(site.first_link, Direction::Up);
        Some(route)
    }
}
