//! One review: relieve full memory, slow cores and hosts at risk, open hosts if that pays, then empty hosts if that pays.

use restow_sim::{HostId, Resources, Vm};

use super::offers::{Market, Offer, best};
use super::vacancies::share_held;

/// After this many hosts in a row were not worth emptying, the others are not tried.
const MAX_FAILURES: usize = 4;

/// How many of the hosts most at risk one empty host is filled from.
const SOURCES: usize = 8;

/// A risk below this share of a host's idle energy is not worth a look.
const NEGLIGIBLE_RISK: f64 = 0.02;

/// How full a host counts as, from the shares of its CPU and its memory that are taken.
type Fill = fn(f64, f64) -> f64;

impl<'c> Market<'c> {
    pub fn review(&mut self) {
        self.relieve_memory();
        self.relieve_slow_cores();
        self.relieve();
        self.open_hosts();
        self.empty_hosts(|cpu, memory| cpu.max(memory));
        // A host whose memory is full of idle VMs is cheap to empty too, if others have memory to spare.
        self.empty_hosts(|cpu, _| cpu);
    }

    /// The hosts that are at risk, the worst first.
    fn by_risk(&self) -> Vec<HostId> {
        let risks = self.draft.occupied().into_iter().map(|host| (self.risk_j(host), host));
        let mut risks: Vec<_> = risks.filter(|&(risk_j, host)| risk_j > NEGLIGIBLE_RISK * self.idle_j(host)).collect();
        risks.sort_by(|a, b| b.0.total_cmp(&a.0));
        risks.into_iter().map(|(_, host)| host).collect()
    }

    /// Memory that does not fit has no price: VMs leave until the rest fit, whatever that costs.
    fn relieve_memory(&mut self) {
        for from in self.draft.occupied() {
            while let Some(offer) = self.memory_offer(from) {
                self.accept(offer);
            }
        }
    }

    /// The cheapest move that ends a host's excess of memory, or else that of the largest VM that can go.
    fn memory_offer(&self, from: HostId) -> Option<Offer<'c>> {
        let excess_mib = self.draft.excess_mib(from)?;
        let offer_for = |vm: &'c Vm| self.offer_anywhere(vm, from, |_| true);
        let mut vms = self.draft.host(from).vms.clone();
        vms.retain(|vm| vm.need().memory_mib > 0.0 && self.draft.can_leave(vm, from));
        vms.sort_by(|a, b| b.need().memory_mib.total_cmp(&a.need().memory_mib));
        let (enough, smaller) = vms.split_at(vms.partition_point(|vm| vm.need().memory_mib >= excess_mib));
        best(enough.iter().copied().filter_map(offer_for)).or_else(|| smaller.iter().copied().find_map(offer_for))
    }

    /// Moves VMs that want faster cores than their hosts have, however much room those hosts have left.
    fn relieve_slow_cores(&mut self) {
        let cluster = self.draft.cluster;
        let fastest_mhz = cluster.hosts().iter().map(|host| host.core_mhz()).fold(0.0, f64::max);
        for from in self.draft.occupied().into_iter().filter(|&host| cluster.host(host).core_mhz() < fastest_mhz) {
            let core_mhz = cluster.host(from).core_mhz();
            let mut held_back = self.draft.host(from).vms.clone();
            held_back.retain(|vm| {
                core_mhz < vm.core_mhz()
                    && vm.is_measured()
                    && vm.need().cpu_mhz > vm.size().vcpus * core_mhz
                    && self.draft.can_leave(vm, from)
            });
            for vm in held_back {
                let offer = self.offer_anywhere(vm, from, |to| cluster.host(to).core_mhz() > core_mhz);
                if let Some(offer) = offer.filter(|offer| offer.gain_j > 0.0) {
                    self.accept(offer);
                }
            }
        }
    }

    fn relieve(&mut self) {
        for from in self.by_risk() {
            while self.risk_j(from) > NEGLIGIBLE_RISK * self.idle_j(from)
                && let Some(offer) = self.best_off(from)
            {
                self.accept(offer);
            }
        }
    }

    /// Fills the most efficient empty host from those most at risk, for as long as that repays its idle power.
    fn open_hosts(&mut self) {
        let mut waiting = self.by_risk().into_iter();
        let mut sources: Vec<HostId> = Vec::new();
        loop {
            sources.extend(waiting.by_ref().take(SOURCES));
            sources.sort_by(|&a, &b| self.risk_j(b).total_cmp(&self.risk_j(a)));
            sources.truncate(SOURCES);
            let cluster = self.draft.cluster;
            let vms = || sources.iter().flat_map(|&host| &self.draft.host(host).vms);
            let could_help = |host: HostId| vms().any(|vm| cluster.has_resources_for(vm, host, std::iter::empty()));
            let Some(empty) = self.vacancies.empty_host(0.0, could_help) else { return };
            let risk_j: f64 = sources.iter().map(|&host| self.risk_j(host)).sum();
            if risk_j <= self.idle_j(empty) || !self.try_opening(empty, &sources) {
                return;
            }
        }
    }

    fn try_opening(&mut self, empty: HostId, sources: &[HostId]) -> bool {
        let before = self.draft.moves().len();
        let mut gain_j = -self.idle_j(empty);
        // Offers only get worse as the host fills, so just the best is weighed again.
        let mut offers: Vec<Offer<'c>> = sources.iter().filter_map(|&from| self.best_between(from, empty)).collect();
        while let Some(Offer { from, .. }) = best(offers.iter().copied()) {
            offers.retain(|offer| offer.from != from);
            if let Some(offer) = self.best_between(from, empty) {
                gain_j += offer.gain_j;
                self.accept(offer);
                offers.push(offer);
            }
        }
        let pays = gain_j > 0.0 && self.draft.moves().len() > before;
        if !pays {
            self.undo_to(before);
        }
        pays
    }

    /// The hosts in use, from that which is least worth its idle power: by what it could hold and by what it does.
    fn by_worth(&self, fill_of: Fill) -> Vec<HostId> {
        let worth = |host: HostId| {
            let capacity = self.draft.cluster.host(host).capacity();
            let load = self.load(host);
            let fill = fill_of(load.cpu_mhz / capacity.cpu_mhz, load.memory_mib / capacity.memory_mib);
            share_held(capacity, self.mix) * (1.0 + fill) / self.idle_j(host).max(1.0)
        };
        let mut hosts: Vec<_> = self.draft.occupied().into_iter().map(|host| (worth(host), host)).collect();
        hosts.sort_by(|a, b| a.0.total_cmp(&b.0));
        hosts.into_iter().map(|(_, host)| host).collect()
    }

    fn load(&self, host: HostId) -> Resources {
        Resources::new(self.outlooks[host.index()].mean_mhz, self.draft.host(host).memory_mib)
    }

    fn empty_hosts(&mut self, fill_of: Fill) {
        let mut sources = self.by_worth(fill_of);
        let room = |market: &Self, host: HostId| {
            let spare = market.spare(host);
            Resources::new(spare.cpu_mhz.max(0.0), spare.memory_mib.max(0.0))
        };
        let mut left: Resources = sources.iter().map(|&host| room(self, host)).sum();
        sources.retain(|&host| self.draft.host(host).incoming == 0);
        // As many as the others have room for are no targets, or the same VMs would be moved again and again.
        let mut closing = 0;
        for &host in &sources {
            left = left - room(self, host) - self.load(host);
            if left.cpu_mhz < 0.0 || left.memory_mib < 0.0 {
                break;
            }
            self.set_closing(host, true);
            closing += 1;
        }
        let mut failures = 0;
        for (position, from) in sources.into_iter().enumerate() {
            if self.draft.host(from).incoming > 0 {
                continue;
            }
            self.set_closing(from, true);
            if self.try_emptying(from) {
                failures = 0;
                continue;
            }
            self.set_closing(from, false);
            failures += 1;
            if failures >= MAX_FAILURES && position >= closing {
                break;
            }
        }
    }

    fn try_emptying(&mut self, from: HostId) -> bool {
        let before = self.draft.moves().len();
        let capacity = self.draft.cluster.host(from).capacity();
        let size = |vm: &Vm| {
            (self.terms.beliefs.outlook(vm).mean_mhz / capacity.cpu_mhz).max(vm.need().memory_mib / capacity.memory_mib)
        };
        let mut vms: Vec<(f64, &Vm)> = self.draft.host(from).vms.iter().map(|&vm| (size(vm), vm)).collect();
        vms.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut gain_j = self.idle_j(from);
        for (_, vm) in vms {
            let Some(offer) = self.offer(vm, from, |_| true).filter(|offer| gain_j + offer.gain_j > 0.0) else {
                self.undo_to(before);
                return false;
            };
            gain_j += offer.gain_j;
            self.accept(offer);
        }
        true
    }
}
