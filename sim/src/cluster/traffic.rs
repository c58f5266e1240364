//! What a policy can know of the network and of who talks over it.

use std::collections::BTreeMap;

use crate::topology::{Route, Routing};
use crate::{Cluster, HostId, Vm, VmId};

#[derive(Clone, Default)]
pub(super) struct Traffic {
    /// The earlier VM comes first.
    bytes: BTreeMap<(VmId, VmId), f64>,
    /// How many pairs there were when those of ended VMs were last dropped.
    pairs_kept: usize,
}

impl Cluster {
    /// The main network.
    pub fn network(&self) -> &dyn Routing {
        &*self.routing
    }

    /// The route between two hosts over the main network. Within a host it is empty.
    pub fn route(&self, from: HostId, to: HostId) -> Option<Route> {
        if from == to { Some(Route::default()) } else { self.routing.route(from, to) }
    }

    /// Each pair of VMs that has talked, with the bytes that they have begun to send each other since the start.
    pub fn traffic(&self) -> impl Iterator<Item = (&Vm, &Vm, f64)> {
        self.traffic.bytes.iter().filter_map(|(&(a, b), &bytes)| Some((self.vm(a)?, self.vm(b)?, bytes)))
    }

    pub(crate) fn count_traffic(&mut self, from: VmId, to: VmId, bytes: f64) {
        if from != to {
            *self.traffic.bytes.entry((from.min(to), from.max(to))).or_default() += bytes;
        }
        if self.traffic.bytes.len() > 2 * self.traffic.pairs_kept + 1024 {
            let mut bytes = std::mem::take(&mut self.traffic.bytes);
            bytes.retain(|&(a, b), _| self.vm(a).is_some() && self.vm(b).is_some());
            self.traffic = Traffic { pairs_kept: bytes.len(), bytes };
        }
    }
}
