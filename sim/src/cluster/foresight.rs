//! How a migration would go, worked out before it is started.
//!
//! The rounds of the precopy are played through for a VM that keeps its present demand and has its route to itself.

use std::cell::OnceCell;
use std::sync::Arc;

use crate::network::Throughput;
use crate::topology::{Direction, LinkSharing, Route, Routing};
use crate::units::{MBIT_S, MIB};
use crate::{Cluster, HostId, MigrationModel, MigrationSettings, OnTimeout, Settings, Vm};

/// A precopy that needs more rounds than this is as good as endless.
const MOST_ROUNDS: usize = 10_000;

pub(crate) struct Foresight {
    settings: MigrationSettings,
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
        Self { settings: settings.migration.clone(), routing, throughput, first_links: OnceCell::new() }
    }

    fn pipe(&self, route: &Route) -> Pipe {
        let routing = &*self.routing;
        Pipe { wait_s: self.throughput.wait_s(routing, route), bytes_s: self.throughput.alone_bytes_s(routing, route) }
    }

    /// `cores` is the CPU that the VM uses, and `vcpu_cores` the most that its vCPUs could, both in its own cores.
    fn time_s(&self, vm: &Vm, Pipe { wait_s, bytes_s }: Pipe, cores: f64, vcpu_cores: f64) -> Option<f64> {
        let settings = &self.settings;
        let (dirty_mib_s, cap_mbit_s) = vm.migration_traits(settings);
        let mib_s = bytes_s.min(cap_mbit_s * MBIT_S) / MIB;
        let working_set_mib = vm.extras().working_set.unwrap_or(settings.working_set) * vm.size.memory_mib;
        let timeout_s = settings.timeout.map_or(f64::INFINITY, |timeout| timeout.0);

        let mut left_mib = vm.size.memory_mib;
        let mut elapsed_s = 0.0;
        let mut throttle = 0.0;
        for _ in 0..MOST_ROUNDS {
            let round_s = wait_s + left_mib / mib_s;
            elapsed_s += round_s;
            if elapsed_s > timeout_s {
                break;
            }
            if settings.model == MigrationModel::Naive {
                return Some(elapsed_s);
            }
            let dirty_mib = working_set_mib.min(dirty_mib_s * cores.min((1.0 - throttle) * vcpu_cores) * round_s);
            if settings.fits_in_pause(dirty_mib, left_mib, round_s) {
                return Some(elapsed_s + wait_s + dirty_mib / mib_s);
            }
            let next_throttle = settings.throttle_after(throttle, dirty_mib, left_mib);
            if dirty_mib >= left_mib && next_throttle == throttle {
                break;
            }
            left_mib = dirty_mib;
            throttle = next_throttle;
        }
        settings.forces_an_end().then_some(timeout_s + wait_s + left_mib / mib_s)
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
        let to_be_in_time = timeout_s.map_or(0.0, |timeout_s| vm.size.memory_mib / timeout_s);
        if settings.model == MigrationModel::Naive || settings.auto_converge.is_some() || settings.forces_an_end() {
            return to_be_in_time;
        }
        to_be_in_time + vm.migration_traits(settings).0 * self.cores_used(vm).0
    }

    fn migration_route(&self, from: HostId, to: HostId) -> Option<Route> {
        if from == to { None } else { self.foresight.routing.route(from, to) }
    }

    fn time_over(&self, vm: &Vm, pipe: Pipe) -> Option<f64> {
        let (cores, vcpu_cores) = self.cores_used(vm);
        self.foresight.time_s(vm, pipe, cores, vcpu_cores)
    }

    /// The CPU that a VM uses and the most that its vCPUs could, in its own cores.
    fn cores_used(&self, vm: &Vm) -> (f64, f64) {
        let vcpus_mhz = vm.size.vcpus * vm.host.map_or(0.0, |host| self.host(host).core_mhz);
        (vm.load().cpu_mhz.min(vcpus_mhz) / vm.core_mhz, vcpus_mhz / vm.core_mhz)
    }
}
