//! Which links a transfer crosses.

use smallvec::SmallVec;

use crate::sharing::System;
use crate::units::MBIT_S;
use crate::{HostId, HostSpec, NetworkSettings};

/// One link of a route: the constraints of its two directions, which may be the same one.
#[derive(Clone, Copy)]
pub(super) struct Hop {
    pub forward: u32,
    pub reverse: u32,
    pub latency_s: f64,
}

pub(super) type Route = SmallVec<[Hop; 6]>;

/// Host `h` sends on constraint `2h` and receives on `2h + 1`.
pub(super) struct Star {
    latency_s: f64,
    backbone: Option<Hop>,
}

impl Star {
    pub fn new(hosts: &[HostSpec], settings: &NetworkSettings, links: &mut System) -> Self {
        for host in hosts {
            links.add_constraint(host.nic_mbit_s * MBIT_S);
            links.add_constraint(host.nic_mbit_s * MBIT_S);
        }
        let backbone = settings.backbone_mbit_s.map(|mbit_s| {
            let shared = links.add_constraint(mbit_s * MBIT_S);
            let latency_s = settings.backbone_latency.unwrap_or(settings.latency).0;
            Hop { forward: shared, reverse: shared, latency_s }
        });
        Self { latency_s: settings.latency.0, backbone }
    }

    /// Empty within one host.
    pub fn route(&self, from: HostId, to: HostId) -> Route {
        if from == to {
            return Route::new();
        }
        let (from, to, latency_s) = (2 * from.index() as u32, 2 * to.index() as u32, self.latency_s);
        let up = Hop { forward: from, reverse: from + 1, latency_s };
        let down = Hop { forward: to + 1, reverse: to, latency_s };
        [Some(up), self.backbone, Some(down)].into_iter().flatten().collect()
    }
}
