//! Chooses hosts for new VMs, between one review and the next.

use restow_sim::{Cluster, Host, HostId, Resources, Vm, VmId};
use rustc_hash::FxHashMap;

use super::belief::{Beliefs, Outlook};
use super::prices::Prices;
use super::vacancies::{Vacancies, spare};
use crate::changes::ChangedHosts;

pub(super) struct Arrivals {
    pub changed: ChangedHosts,
    vacancies: Vacancies,
    /// By host, once the moves that are planned have ended.
    outlooks: Vec<Outlook>,
    /// By host: the VMs that were to move there at the last review.
    expected: FxHashMap<HostId, Vec<VmId>>,
    /// What the VMs need together.
    mix: Resources,
}

impl Arrivals {
    pub fn new(hosts: usize) -> Self {
        Self {
            changed: ChangedHosts::all_of(hosts),
            vacancies: Vacancies::new(hosts),
            outlooks: vec![Outlook::default(); hosts],
            expected: FxHashMap::default(),
            mix: Resources::default(),
        }
    }

    /// A review has changed the beliefs, and plans these moves.
    pub fn start_period<'c>(&mut self, mix: Resources, moves: impl Iterator<Item = (&'c Vm, HostId)>) {
        self.mix = mix;
        self.changed = ChangedHosts::all_of(self.outlooks.len());
        self.expected.clear();
        for (vm, to) in moves {
            self.expected.entry(to).or_default().push(vm.id());
        }
    }

    fn list(&mut self, host: &Host, cluster: &Cluster, beliefs: &Beliefs) {
        let mut outlook = Outlook::default();
        let mut free = host.room();
        let mut stays_in_use = false;
        for vm in cluster.vms_on(host.id()).filter(|vm| vm.is_movable()) {
            outlook = outlook.plus(beliefs.outlook(vm), 1.0);
            stays_in_use = true;
        }
        let expected = self.expected.get(&host.id()).into_iter().flatten().filter_map(|&vm| cluster.vm(vm));
        for vm in expected.filter(|vm| !vm.is_movable()) {
            outlook = outlook.plus(beliefs.outlook(vm), 1.0);
            stays_in_use = true;
            if vm.destination().is_none() {
                free.memory_mib -= vm.need().memory_mib;
            }
        }
        self.outlooks[host.id().index()] = outlook;
        let spare = spare(host, outlook, free.memory_mib);
        if stays_in_use {
            self.vacancies.list_in_use(host.id(), Resources::new(spare.cpu_mhz.min(free.cpu_mhz), spare.memory_mib));
        } else if host.is_empty() {
            self.vacancies.list_empty(host);
        } else {
            self.vacancies.remove(host.id());
        }
    }

    pub fn choose(&mut self, vm: &Vm, cluster: &Cluster, beliefs: &Beliefs, prices: Prices) -> Option<HostId> {
        self.changed.collect(cluster);
        while let Some(id) = self.changed.pop() {
            match cluster.hosts().get(id.index()).filter(|host| host.takes_vms()) {
                Some(host) => self.list(host, cluster, beliefs),
                None => self.vacancies.remove(id),
            }
        }
        let outlook = beliefs.outlook(vm);
        let need = Resources::new(outlook.mean_mhz + 1.0, vm.need().memory_mib);
        self.mix += need;
        self.vacancies.rank_for(self.mix);

        // An empty host charges the VM only its share of the idle power, since others will follow it there.
        let added_watts = |id: HostId, is_empty: bool| {
            let host = cluster.host(id);
            let before = self.outlooks[id.index()];
            let share = (need.cpu_mhz / host.capacity().cpu_mhz).max(need.memory_mib / host.capacity().memory_mib);
            prices.watts(host, before.plus(outlook, 1.0)) - prices.watts(host, before)
                + prices.slowness_watts(vm, outlook, host)
                + if is_empty { share * host.watts_at(0.0) } else { 0.0 }
        };
        let fits = |host: HostId| cluster.fits(vm, host);
        let in_use = self.vacancies.roomiest(need.memory_mib, fits).map(|host| (added_watts(host, false), host));
        let empty = self.vacancies.empty_host(need.memory_mib, fits).map(|host| (added_watts(host, true), host));
        let best = in_use.chain(empty).min_by(|a, b| a.0.total_cmp(&b.0));
        best.map(|(_, host)| host).or_else(|| cluster.first_fit(vm))
    }
}
