//! The links of one topology as resources of the sharing system, and what they have carried.

use std::sync::Arc;

use crate::sharing::{System, Uses};
use crate::topology::{Direction, LinkSharing, Route, Routing};
use crate::units::MBIT_S;
use crate::{LinkRecord, Record, Recorder};

/// Link `n` has the constraints `first + 2n` for up, or for both directions, and the next for down.
#[derive(Clone)]
pub(super) struct Fabric {
    pub routing: Arc<dyn Routing>,
    first: u32,
    /// Up and down, for each link.
    carried_bytes: Vec<[f64; 2]>,
}

impl Fabric {
    pub fn new(routing: Arc<dyn Routing>) -> Self {
        Self { routing, first: 0, carried_bytes: Vec::new() }
    }

    /// Must precede its first use. Many runs send nothing, and their links then take no memory.
    pub fn open(&mut self, system: &mut System) {
        if self.carried_bytes.is_empty() {
            self.first = system.constraint_count();
            self.carried_bytes = vec![[0.0; 2]; self.routing.link_count()];
            for link in 0..self.routing.link_count() {
                let bytes_s = self.routing.link(link).mbit_s * MBIT_S;
                system.add_constraint(bytes_s);
                system.add_constraint(bytes_s);
            }
        }
    }

    /// Adds what a flow takes of a route for each unit of its rate, and returns the bound that per-flow links set.
    pub fn add_uses(&self, route: &Route, part: f64, uses: &mut Uses, system: &System) -> f64 {
        let mut bound = f64::INFINITY;
        for (link, direction) in route.hops() {
            let up = self.first + 2 * link as u32;
            let constraint = match self.routing.link(link).sharing {
                LinkSharing::Duplex => up + u32::from(direction == Direction::Down),
                LinkSharing::Shared => up,
                LinkSharing::PerFlow => {
                    bound = bound.min(system.capacity(up) / part);
                    continue;
                }
            };
            match uses.iter_mut().find(|used| used.0 == constraint) {
                Some(used) => used.1 += part,
                None => uses.push((constraint, part)),
            }
        }
        bound
    }

    pub fn scale(&mut self, link: usize, share: f64, system: &mut System) {
        self.open(system);
        let up = self.first + 2 * link as u32;
        let bytes_s = share * self.routing.link(link).mbit_s * MBIT_S;
        for constraint in [up, up + 1] {
            system.set_capacity(constraint, bytes_s);
        }
    }

    pub fn count(&mut self, route: &Route, bytes: f64) {
        for (link, direction) in route.hops() {
            self.carried_bytes[link][usize::from(direction == Direction::Down)] += bytes;
        }
    }

    /// Records each link that has carried anything, and returns the highest load.
    pub fn close(&self, network: &'static str, duration_s: f64, recorder: &mut dyn Recorder) -> f64 {
        let mut highest = 0f64;
        for (number, &bytes) in self.carried_bytes.iter().enumerate().filter(|(_, bytes)| **bytes != [0.0; 2]) {
            let link = self.routing.link(number);
            let name = self.routing.link_name(number);
            let row = LinkRecord::new((network, &name), link.mbit_s, link.sharing, bytes, duration_s);
            highest = highest.max(row.load.unwrap_or(0.0));
            recorder.record(Record::Link(row));
        }
        highest
    }
}
