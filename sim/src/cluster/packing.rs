//! How well the requests of VMs fill the hosts that have any.
//!
//! Every VM needs CPU and memory. So the share of a host that is free of both can still be used, and whatever more is free
//! of any resource is stranded.

use serde::{Deserialize, Serialize};

use crate::{Basis, Cluster, HostId, Resources, Size, Summary, Vm};

/// With overcommit beyond this, a limit is none, and nothing can be said to be left of it.
const MOST_OVERCOMMIT: f64 = 1000.0;

/// What one host adds to the sums. Those of the named resources are kept beside it.
#[derive(Clone, Copy, Default, Debug, PartialEq, Serialize, Deserialize)]
struct Fill {
    requested: [f64; 2],
    capacity_mhz: f64,
    limits: [f64; 2],
    stranded: [f64; 2],
}

impl Fill {
    fn add(&mut self, other: &Self, factor: f64) {
        self.capacity_mhz += factor * other.capacity_mhz;
        for resource in 0..2 {
            self.requested[resource] += factor * other.requested[resource];
            self.limits[resource] += factor * other.limits[resource];
            self.stranded[resource] += factor * other.stranded[resource];
        }
    }
}

/// Sums over hosts, or their integrals.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct PackingSums {
    fill: Fill,
    /// Capacity and stranded amount, by named resource.
    named: Vec<[f64; 2]>,
    /// Whether it was not the requests that decided what fits.
    is_overcommitted: bool,
}

impl PackingSums {
    pub fn add(&mut self, other: &Self, factor: f64) {
        self.fill.add(&other.fill, factor);
        self.named.resize(other.named.len(), [0.0; 2]);
        for (own, other) in self.named.iter_mut().zip(&other.named) {
            *own = [own[0] + factor * other[0], own[1] + factor * other[1]];
        }
        self.is_overcommitted |= other.is_overcommitted;
    }

    pub fn fill_in(self, summary: &mut Summary, names: &[String]) {
        let share = |part: f64, whole: f64| (whole > 1e-6).then(|| (part / whole).max(0.0));
        let stranded = |part: f64, whole: f64| share(part, whole).filter(|_| !self.is_overcommitted);
        let Fill { requested, capacity_mhz, limits, .. } = self.fill;
        summary.packing_density = share(requested[0], capacity_mhz);
        summary.stranded_cpu = stranded(self.fill.stranded[0], limits[0]);
        summary.stranded_memory = stranded(self.fill.stranded[1], limits[1]);
        let shares = self.named.iter().map(|&[capacity, amount]| stranded(amount, capacity));
        summary.stranded_resources = names.iter().cloned().zip(shares).collect();
        summary.packing = self;
    }
}

#[derive(Clone)]
pub(super) struct Packing {
    by_host: Vec<Fill>,
    /// By host, and then by resource.
    named_by_host: Vec<[f64; 2]>,
    sums: PackingSums,
    integrals: PackingSums,
    since_s: f64,
}

impl Packing {
    pub fn new(hosts: usize, named: usize) -> Self {
        let sums = PackingSums { named: vec![[0.0; 2]; named], ..PackingSums::default() };
        let named_by_host = vec![[0.0; 2]; hosts * named];
        Self { by_host: vec![Fill::default(); hosts], named_by_host, integrals: sums.clone(), sums, since_s: 0.0 }
    }

    fn settle(&mut self, now_s: f64) {
        if now_s > self.since_s {
            self.integrals.add(&self.sums, now_s - std::mem::replace(&mut self.since_s, now_s));
        }
    }
}

impl Vm {
    pub(super) fn request_at(&self, size: Size) -> Resources {
        Resources::new(size.cpu_request_cores * self.core_mhz, size.memory_mib)
    }
}

impl Cluster {
    /// To be told when a host's size has changed, or by how much its VMs' requests have.
    pub(super) fn repack(&mut self, id: HostId, change: Resources) {
        let host = &self.hosts[id.index()];
        self.packing.settle(self.now_s);
        let old = std::mem::take(&mut self.packing.by_host[id.index()]);
        self.packing.sums.fill.add(&old, -1.0);
        let mut usable = 0.0;
        if !host.vms.is_empty() {
            let requested = [old.requested[0] + change.cpu_mhz, old.requested[1] + change.memory_mib];
            let limits = [host.limit.cpu_mhz, host.limit.memory_mib];
            let free = [0, 1].map(|at| if limits[at] > 0.0 { 1.0 - requested[at] / limits[at] } else { 0.0 });
            let is_beyond = |at: usize, basis: Basis| basis != Basis::Request && free[at] < -1e-9;
            self.packing.sums.is_overcommitted |= is_beyond(0, self.admission.cpu)
                || is_beyond(1, self.admission.memory)
                || limits[0] > MOST_OVERCOMMIT * host.physical_mhz
                || limits[1] > MOST_OVERCOMMIT * host.memory_mib;
            usable = free[0].min(free[1]).max(0.0);
            let stranded = [0, 1].map(|at| (free[at] - usable).max(0.0) * limits[at]);
            let fill = Fill { requested, capacity_mhz: host.capacity.cpu_mhz, limits, stranded };
            self.packing.sums.fill.add(&fill, 1.0);
            self.packing.by_host[id.index()] = fill;
        }
        let count = self.resource_names().len();
        for resource in 0..count {
            let capacity = if host.vms.is_empty() { 0.0 } else { self.resource_capacities(id)[resource] };
            let new = [capacity, (capacity * (1.0 - usable) - self.resource_loads(id)[resource]).max(0.0)];
            let old = std::mem::replace(&mut self.packing.named_by_host[id.index() * count + resource], new);
            let sum = &mut self.packing.sums.named[resource];
            *sum = [sum[0] + new[0] - old[0], sum[1] + new[1] - old[1]];
        }
    }

    /// The integrals since they were last taken.
    pub(crate) fn take_packing(&mut self) -> PackingSums {
        self.packing.settle(self.now_s);
        std::mem::take(&mut self.packing.integrals)
    }
}
