//! One switch that never limits, optionally with a backbone that every transfer crosses.

use super::{Direction, HostLinks, Link, Route, Routing};
use crate::HostId;

pub(crate) struct Star {
    pub hosts: HostLinks,
    pub backbone: Option<Link>,
}

impl Routing for Star {
    fn link_count(&self) -> usize {
        self.hosts.len() + usize::from(self.backbone.is_some())
    }

    fn link(&self, link: usize) -> Link {
        self.backbone.filter(|_| link == self.hosts.len()).unwrap_or_else(|| self.hosts.link(link))
    }

    fn link_name(&self, link: usize) -> String {
        if link < self.hosts.len() { self.hosts.name(link) } else { "backbone".to_owned() }
    }

    fn route(&self, from: HostId, to: HostId) -> Option<Route> {
        let mut route = self.route_out(from)?;
        route.push(to.index(), Direction::Down);
        Some(route)
    }

    fn route_out(&self, from: HostId) -> Option<Route> {
        let mut route = Route::default();
        route.push(from.index(), Direction::Up);
        self.backbone.inspect(|_| route.push(self.hosts.len(), Direction::Up));
        Some(route)
    }
}
