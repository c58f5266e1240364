//! How long before their window hosts have to close, so that they can be emptied in time.

use rustc_hash::FxHashMap;

use crate::{Cluster, DecisionTime, Host, HostId, Settings, Vm};

/// The forecast is of moves that each have their route to themselves, at the VMs' present demand.
const SAFETY_FACTOR: f64 = 2.0;

/// For VMs that arrive meanwhile, and for moves that have to be tried again.
const MARGIN_S: f64 = 60.0;

#[derive(Clone)]
pub(super) struct LeadTime {
    boot_s: f64,
    decision_time: DecisionTime,
    most_at_once: f64,
}

impl LeadTime {
    pub fn new(settings: &Settings) -> Self {
        Self {
            boot_s: settings.power.boot_time.0,
            decision_time: settings.decision_time,
            most_at_once: settings.migration.max_in_all.map_or(f64::INFINITY, f64::from),
        }
    }

    /// `hosts` is sorted.
    pub fn for_hosts(&self, hosts: &[HostId], cluster: &Cluster) -> f64 {
        let deciding_s = self.decision_time.delay_s(cluster.hosts.len(), cluster.vm_count(), 0.0);
        SAFETY_FACTOR * self.emptying_s(hosts, cluster) + self.boot_s + deciding_s + MARGIN_S
    }

    /// The longest of what one host has to send in turn, what a link has to carry, and each receiver's share of all.
    fn emptying_s(&self, hosts: &[HostId], cluster: &Cluster) -> f64 {
        let is_outside = |host: &&Host| host.takes_vms() && hosts.binary_search(&host.id).is_err();
        let others = || cluster.hosts.iter().filter(is_outside);
        let Some(target) = others().max_by_key(|host| host.id.index().abs_diff(hosts[0].index())) else { return 0.0 };
        let mut longest_s = 0f64;
        let mut total_s = 0.0;
        let mut total_mib = 0.0;
        let mut vms = 0.0;
        let mut link_s: FxHashMap<(usize, bool), f64> = FxHashMap::default();
        for &host in hosts {
            let mut links = cluster.migration_links(host, target.id);
            // The last is the receiver's own.
            links.pop();
            let mut host_s = 0.0;
            for vm in cluster.host(host).vms.iter().chain(&cluster.host(host).incoming).map(|&vm| cluster.live(vm)) {
                let Some((time_s, mib_s)) = move_of(vm, target.id, cluster) else { continue };
                for link in &links {
                    *link_s.entry(link.id).or_default() += time_s * (mib_s / link.mib_s).min(1.0);
                }
                host_s += time_s;
                total_mib += vm.memory_booked_mib;
                vms += 1.0;
            }
            longest_s = longest_s.max(host_s);
            total_s += host_s;
        }
        let has_room = |host: &&Host| host.state.is_awake() && host.room().memory_mib * vms >= total_mib;
        let receivers = (others().filter(has_room).count() as f64).max((total_mib / target.memory_mib).ceil());
        link_s.into_values().fold(longest_s.max(total_s / receivers.clamp(1.0, self.most_at_once)), f64::max)
    }
}

/// Its time and rate. One that would not end now may by then, and counts as one round.
fn move_of(vm: &Vm, to: HostId, cluster: &Cluster) -> Option<(f64, f64)> {
    let mib_s = cluster.migration_mib_s(vm, to)?;
    Some((cluster.migration_time_s(vm, to).unwrap_or_else(|| cluster.first_round_mib(vm) / mib_s), mib_s))
}
