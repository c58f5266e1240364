//! What each host has and has booked of the named resources. A resource's number is its place among their sorted names.

use std::collections::BTreeSet;

use crate::resources::exceeds;
use crate::{Cluster, HostId, HostSpec, NamedAmounts, Vm, VmSpec};

#[derive(Clone)]
pub(crate) struct NamedResources {
    /// Those that some host has.
    names: Vec<String>,
    ignored: Vec<String>,
    /// By host, and then by resource.
    capacities: Vec<f64>,
    booked: Vec<f64>,
}

impl NamedResources {
    pub fn new(hosts: &[HostSpec], ignored: &[String]) -> Self {
        let all = hosts.iter().filter(|host| host.takes_vms).flat_map(|host| host.resources.iter());
        let names: BTreeSet<&str> =
            all.map(|(name, _)| name).filter(|&name| ignored.iter().all(|it| it != name)).collect();
        let capacities: Vec<f64> =
            hosts.iter().flat_map(|host| names.iter().map(|name| host.resources.get(name))).collect();
        Self {
            names: names.into_iter().map(String::from).collect(),
            ignored: ignored.to_vec(),
            booked: vec![0.0; capacities.len()],
            capacities,
        }
    }

    pub fn count(&self) -> usize {
        self.names.len()
    }

    pub fn number_of(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|own| own == name)
    }

    /// A resource that it requests and no host has.
    pub fn lacks<'a>(&self, vm: &'a VmSpec) -> Option<&'a str> {
        let mut names = vm.resources.iter().map(|(name, _)| name);
        names.find(|&name| self.number_of(name).is_none() && self.ignored.iter().all(|it| it != name))
    }

    fn row(&self, host: HostId) -> std::ops::Range<usize> {
        host.index() * self.names.len()..(host.index() + 1) * self.names.len()
    }
}

impl Vm {
    /// What it requests beyond CPU and memory.
    #[inline]
    pub fn resources(&self) -> &NamedAmounts {
        &self.spec.resources
    }
}

impl Cluster {
    /// The named resources that hosts have, in the order of [`Self::resource_capacities`].
    pub fn resource_names(&self) -> &[String] {
        &self.named.names
    }

    /// What a host has of each named resource.
    pub fn resource_capacities(&self, host: HostId) -> &[f64] {
        &self.named.capacities[self.named.row(host)]
    }

    /// What is booked of each, by its VMs and those that are migrating to it.
    pub fn resource_loads(&self, host: HostId) -> &[f64] {
        &self.named.booked[self.named.row(host)]
    }

    /// Whether a host has the named resources for a VM, if some others come too. Those that it holds already count once.
    #[doc(hidden)]
    #[inline]
    pub fn has_resources_for<'a>(&self, vm: &Vm, host: HostId, coming: impl Iterator<Item = &'a Vm> + Clone) -> bool {
        let is_new = |other: &&Vm| other.id != vm.id && other.host != Some(host) && other.other_host() != Some(host);
        let fits = |(name, amount): (&str, f64)| {
            let Some(resource) = self.named.number_of(name) else { return true };
            let more: f64 = coming.clone().filter(is_new).map(|other| other.resources().get(name)).sum();
            !exceeds(self.resource_loads(host)[resource] + more + amount, self.resource_capacities(host)[resource])
        };
        self.named.names.is_empty() || vm.resources().iter().all(fits)
    }

    pub(crate) fn sum_of_resource(&self, host: HostId, name: &str) -> f64 {
        let host = self.host(host);
        host.vms.iter().chain(&host.incoming).fold(0.0, |sum, &vm| sum + self.live(vm).resources().get(name))
    }

    /// Sums a host's bookings afresh, after a VM that requests something has come or gone.
    pub(super) fn book_resources(&mut self, host: HostId) {
        for (resource, place) in self.named.row(host).enumerate() {
            let booked = self.sum_of_resource(host, &self.named.names[resource]);
            // The indexes know only CPU and memory, and would miss this gain.
            if booked < std::mem::replace(&mut self.named.booked[place], booked) && self.queue.len() > 0 {
                self.lists.freed.push(host);
            }
        }
    }
}
