//! How a migration would go, worked out before it is started.
//!
//! The model in force is asked about a VM that keeps its present demand and has its route to itself.

use std::cell::OnceCell;
use std::sync::Arc;

use crate::migration_model::{Conditions, Guest, Model, model_of};
use crate::network::Throughput;
use crate::topology::{Direction, LinkSharing, Route, Routing};
use crate::units::{MBIT_S, MIB};
use crate::{Cluster, HostId, MigrationSettings, OnTimeout, Settings, Vm};

#[derive(Clone)]
pub(crate) struct Foresight {
    settings: MigrationSettings,
    model: Arc<dyn Model>,
    routing: Arc<dyn Routing>,
    throughput: Throughput,
    /// By host: the first link on its way to others. Built on first use.
    first_links: OnceCell<Vec<Option<Pipe>>>,
}

/// What a route gives a transfer that has it to itself.
#[derive(Clone, Copy)]
struct Pipe {
    wait_s: f64,
    bytes_s: f64,
}

/// A link that migrations compete for.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct SharedLink {
    /// Its number, and whether this is the downward half of a duplex link.
    pub id: (usize, bool),
    pub mib_s: f64,
}

impl Foresight {
    /// `routing` is the network that migrations use.
    pub fn new(settings: &Settings, routing: Arc<dyn Routing>) -> Self {
        let throughput = Throughput::new(&settings.network);
        let model = model_of(&settings.migration);
        Self { settings: settings.migration.clone(), model, routing, throughput, first_links: OnceCell::new() }
    }

    fn pipe(&self, route: &Route) -> Pipe {
        let routing = &*self.routing;
        Pipe { wait_s: self.throughput.wait_s(routing, route), bytes_s: self.throughput.alone_bytes_s(routing, route) }
    }
}

impl Cluster {
    /// How long a migration of a VM to a host would take, if the VM kept its demand and nothing else used the route.
    ///
    /// None if it would not complete: it dirties memory faster than that can be sent, it would be aborted at the
    /// timeout, or there is no route.
    pub fn migration_time_s(&self, vm: &Vm, to: HostId) -> Option<f64> {
        self.time_over(vm, self.foresight.pipe(&self.migration_route(vm.host?, to)?))
    }

    /// Much the same, for weighing many moves: it looks at the two hosts' own links only. Very long if it would not end.
    #[doc(hidden)]
    #[inline]
    pub fn rough_migration_time_s(&self, vm: &Vm, from: HostId, to: HostId) -> f64 {
        let Foresight { settings, model, .. } = &self.foresight;
        let link_mbit_s = self.host(from).nic_mbit_s().min(self.host(to).nic_mbit_s());
        let conditions = Conditions {
            wait_s: 0.0,
            mib_s: link_mbit_s.min(vm.migration_traits(settings).1) * MBIT_S / MIB,
            link_mib_s: link_mbit_s * MBIT_S / MIB,
            cores: vm.need().cpu_mhz / vm.core_mhz,
            vcpu_cores: vm.size.vcpus * self.host(from).core_mhz / vm.core_mhz,
        };
        model.rough_time_s(self.seen_guest(vm), conditions)
    }

    /// The least that a migration of a VM sends.
    #[doc(hidden)]
    pub fn first_round_mib(&self, vm: &Vm) -> f64 {
        self.foresight.model.first_round_bytes(self.seen_guest(vm)) / MIB
    }

    /// The rate of a migration that has its route to itself.
    pub(crate) fn migration_mib_s(&self, vm: &Vm, to: HostId) -> Option<f64> {
        let pipe = self.foresight.pipe(&self.migration_route(vm.host?, to)?);
        Some(pipe.bytes_s.min(vm.migration_traits(&self.foresight.settings).1 * MBIT_S) / MIB)
    }

    fn seen_guest(&self, vm: &Vm) -> Guest {
        vm.as_guest(&self.foresight.settings, self.peaks.as_ref().and_then(|peaks| peaks.seen_mib(vm.id, self.now_s)))
    }

    /// False if the link of its own host is already too slow for a VM to migrate anywhere.
    #[doc(hidden)]
    pub fn could_migrate(&self, vm: &Vm) -> bool {
        let Some(from) = vm.host else { return true };
        let links =
            self.foresight.first_links.get_or_init(|| self.hosts.iter().map(|it| self.first_link(it.id)).collect());
        links[from.index()].is_none_or(|link| self.time_over(vm, link).is_some())
    }

    fn first_link(&self, from: HostId) -> Option<Pipe> {
        let neighbour = HostId::new((from.index() + 1) % self.hosts.len());
        let (link, direction) = self.migration_route(from, neighbour)?.hops().next()?;
        let mut first_hop = Route::default();
        first_hop.push(link, direction);
        Some(self.foresight.pipe(&first_hop))
    }

    /// The links on which a migration between two hosts would compete with others.
    #[doc(hidden)]
    pub fn migration_links(&self, from: HostId, to: HostId) -> Vec<SharedLink> {
        let Foresight { routing, throughput, .. } = &self.foresight;
        let route = self.migration_route(from, to).unwrap_or_default();
        let mut links = Vec::new();
        for (number, direction) in route.hops() {
            let link = routing.link(number);
            if link.sharing != LinkSharing::PerFlow {
                let is_down = link.sharing == LinkSharing::Duplex && direction == Direction::Down;
                let mib_s = throughput.efficiency(&route) * link.mbit_s * MBIT_S / MIB;
                links.push(SharedLink { id: (number, is_down), mib_s });
            }
        }
        links
    }

    /// The rate that a migration of a VM must exceed in order to end. Zero if something else would end it.
    #[doc(hidden)]
    pub fn least_migration_mib_s(&self, vm: &Vm) -> f64 {
        let settings = &self.foresight.settings;
        let timeout_s = settings.timeout.filter(|_| settings.on_timeout == OnTimeout::Abort).map(|timeout| timeout.0);
        let to_be_in_time = timeout_s.map_or(0.0, |timeout_s| self.first_round_mib(vm) / timeout_s);
        to_be_in_time + self.foresight.model.least_mib_s(self.seen_guest(vm), self.cores_used(vm).0)
    }

    fn migration_route(&self, from: HostId, to: HostId) -> Option<Route> {
        if from == to { None } else { self.foresight.routing.route(from, to) }
    }

    fn time_over(&self, vm: &Vm, pipe: Pipe) -> Option<f64> {
        let (cores, vcpu_cores) = self.cores_used(vm);
        let Foresight { settings, model, .. } = &self.foresight;
        let mib_s = pipe.bytes_s.min(vm.migration_traits(settings).1 * MBIT_S) / MIB;
        model.time_s(
            self.seen_guest(vm),
            Conditions { wait_s: pipe.wait_s, mib_s, link_mib_s: pipe.bytes_s / MIB, cores, vcpu_cores },
        )
    }

    /// The CPU that a VM uses and the most that its vCPUs could, in its own cores.
    fn cores_used(&self, vm: &Vm) -> (f64, f64) {
        let vcpus_mhz = vm.size.vcpus * vm.host.map_or(0.0, |host| self.host(host).core_mhz);
        (vm.load().cpu_mhz.min(vcpus_mhz) / vm.core_mhz, vcpus_mhz / vm.core_mhz)
    }
}
