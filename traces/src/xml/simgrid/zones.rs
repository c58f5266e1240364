//! Routes through nested zones. A zone knows only the routes between what is directly in it.

use restow_sim::HostId;
use restow_sim::topology::{Direction, FatTree, Link, Paths, Route, Routing};
use rustc_hash::FxHashMap;

/// Gateways of faulty files can send a route round in circles.
const MAX_STEPS: u32 = 10_000;

/// A host, a router or a zone.
pub(super) struct Point {
    pub parent: Option<usize>,
    /// Its number within its zone.
    pub position: usize,
}

/// A declared route, between two points or between gateways within two zones.
pub(super) struct Leg {
    pub ends: [usize; 2],
    pub route: Route,
}

pub(super) enum Inside {
    /// By the positions of the ends. With `paths`, routes are put together from several legs.
    Declared {
        legs: Vec<Leg>,
        direct: FxHashMap<[usize; 2], usize>,
        paths: Option<Paths>,
    },
    /// The router's position comes after those of the hosts.
    Flat {
        hosts: usize,
        first_link: usize,
        has_backbone: bool,
    },
    FatTree {
        tree: FatTree,
        first_link: usize,
    },
}

#[derive(Default)]
pub(super) struct Zones {
    pub points: Vec<Point>,
    pub insides: FxHashMap<usize, Inside>,
    pub host_points: Vec<usize>,
    pub links: Vec<(String, Link)>,
}

impl Zones {
    /// A point and the zones around it, the outermost first.
    pub fn ancestry(&self, point: usize) -> Vec<usize> {
        let mut all: Vec<usize> = std::iter::successors(Some(point), |&point| self.points[point].parent).collect();
        all.reverse();
        all
    }

    fn extend(&self, route: &mut Route, from: usize, to: usize, steps: &mut u32) -> Option<()> {
        if from == to {
            return Some(());
        }
        *steps = steps.checked_sub(1)?;
        let above_from = self.ancestry(from);
        let above_to = self.ancestry(to);
        let shared = above_from.iter().zip(&above_to).take_while(|(a, b)| a == b).count();
        let [start, end] = [above_from.get(shared)?, above_to.get(shared)?].map(|&point| self.points[point].position);
        match self.insides.get(above_from.get(shared.checked_sub(1)?)?)? {
            Inside::Declared { legs, direct, paths } => {
                let mut at = from;
                for leg in paths
                    .as_ref()
                    .map_or_else(|| Some(vec![*direct.get(&[start, end])?]), |paths| paths.between(start, end))?
                {
                    self.extend(route, at, legs[leg].ends[0], steps)?;
                    route.append(&legs[leg].route, 0);
                    at = legs[leg].ends[1];
                }
                self.extend(route, at, to, steps)?;
            }
            &Inside::Flat { hosts, first_link, has_backbone } => {
                let hops = [
                    (start < hosts, start, Direction::Up),
                    (has_backbone, hosts, Direction::Up),
                    (end < hosts, end, Direction::Down),
                ];
                for (_, link, direction) in hops.into_iter().filter(|hop| hop.0) {
                    route.push(first_link + link, direction);
                }
            }
            // As in SimGrid, a fat tree's router is next to every host.
            Inside::FatTree { tree, .. } if start.max(end) == tree.hosts() => {}
            Inside::FatTree { tree, first_link } => {
                route.append(&tree.route(HostId::new(start), HostId::new(end))?, *first_link)
            }
        }
        Some(())
    }
}

impl Routing for Zones {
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
        let mut steps = MAX_STEPS;
        self.extend(&mut route, *self.host_points.get(from.index())?, *self.host_points.get(to.index())?, &mut steps)?;
        Some(route)
    }
}
