//! Links, and the routes over them.
//!
//! The built-in topologies are chosen in [`NetworkSettings`](crate::NetworkSettings). For another, implement
//! [`Routing`] and put it in [`Settings::routing`](crate::Settings::routing).

mod bcube;

mod fat_tree;
mod graph;
mod paths;
mod shapes;
mod sites;
mod star;
mod tree;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

pub(crate) use bcube::BCube;
pub(crate) use graph::Graph;
pub use shapes::{BCubeSettings, FatTreeSettings, LinkSettings, SiteSettings, TreeSettings};
pub(crate) use sites::{Site, Sites};
pub(crate) use star::Star;
pub(crate) use tree::Tree;
#[doc(hidden)]
pub use {fat_tree::FatTree, paths::Paths};

use crate::HostId;

/// Who shares a link's capacity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LinkSharing {
    /// Each direction has it. SimGrid's `SPLITDUPLEX`.
    #[default]
    Duplex,
    /// Both directions have it together. SimGrid's `SHARED`.
    Shared,
    /// Each transfer has it. SimGrid's `FATPIPE`.
    PerFlow,
}

/// A link.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// Its capacity.
    pub mbit_s: f64,
    /// The time that data takes to cross it.
    pub latency_s: f64,
    /// Who shares the capacity.
    pub sharing: LinkSharing,
}

impl Link {
    /// A link.
    pub fn new(mbit_s: f64, latency_s: f64, sharing: LinkSharing) -> Self {
        Self { mbit_s, latency_s, sharing }
    }
}

/// Which way a link is crossed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From its first end to its second; in a tree, away from the hosts.
    Up,
    /// The other way.
    Down,
}

/// The links from one host to another, in order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Route {
    hops: SmallVec<[(u32, Direction); 6]>,
    /// Time in switches and cables, beside the latencies of the links.
    pub delay_s: f64,
    /// How far apart its ends are.
    pub distance_km: f64,
}

impl Route {
    /// Adds a link, by its number, at the end.
    pub fn push(&mut self, link: usize, direction: Direction) {
        self.hops.push((link as u32, direction));
    }

    /// Its links.
    pub fn hops(&self) -> impl ExactSizeIterator<Item = (usize, Direction)> + DoubleEndedIterator {
        self.hops.iter().map(|&(link, direction)| (link as usize, direction))
    }

    /// Adds a route of a part whose links are numbered from `first_link` in the whole.
    pub fn append(&mut self, other: &Self, first_link: usize) {
        for (link, direction) in other.hops() {
            self.push(first_link + link, direction);
        }
        self.delay_s += other.delay_s;
    }

    /// The same links, the other way.
    #[must_use]
    pub fn reversed(mut self) -> Self {
        self.hops.reverse();
        for (_, direction) in &mut self.hops {
            *direction = if *direction == Direction::Up { Direction::Down } else { Direction::Up };
        }
        self
    }
}

/// A network's links, numbered from 0, and how to get over them.
pub trait Routing: Send + Sync {
    /// How many links there are.
    fn link_count(&self) -> usize;

    /// One of them.
    fn link(&self, link: usize) -> Link;

    /// What the results call it.
    fn link_name(&self, link: usize) -> String {
        format!("link{link}")
    }

    /// The route between two different hosts, if there is one. It must be the same on every call.
    fn route(&self, from: HostId, to: HostId) -> Option<Route>;

    /// The route from a host to where this network joins others, if it can.
    fn route_out(&self, _from: HostId) -> Option<Route> {
        None
    }
}

/// The link of each host, which most topologies number first and name after the host.
pub(crate) struct HostLinks {
    pub hosts: Vec<(std::sync::Arc<str>, f64)>,
    pub latency_s: f64,
    pub sharing: LinkSharing,
}

impl HostLinks {
    fn len(&self) -> usize {
        self.hosts.len()
    }

    fn link(&self, host: usize) -> Link {
        Link::new(self.hosts[host].1, self.latency_s, self.sharing)
    }

    fn name(&self, host: usize) -> String {
        self.hosts[host].0.to_string()
    }
}
