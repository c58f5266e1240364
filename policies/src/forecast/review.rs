//! One review: relieve full memory, slow cores and hosts at risk, open hosts if that pays, then empty hosts if that pays.

use restow_sim::units::{MBIT_S, MIB};
use restow_sim::{Cluster, Host, HostId, Vm};

use super::belief::Outlook;
use super::{Running, TARGETS};
use crate::draft::Draft;

/// After this many hosts in a row were not worth emptying, the fuller ones are not tried.
const MAX_FAILURES: usize = 8;

pub(super) struct Review<'c> {
    policy: &'c Running,
    pub draft: Draft<'c>,
    outlooks: Vec<Outlook>,
}

#[derive(Clone, Copy)]
struct Offer<'c> {
    gain_j: f64,
    vm: &'c Vm,
    from: HostId,
    to: HostId,
}

fn best<'c>(offers: impl Iterator<Item = Offer<'c>>) -> Option<Offer<'c>> {
    offers.reduce(|best, next| if next.gain_j > best.gain_j { next } else { best })
}

impl<'c> Review<'c> {
    pub fn new(policy: &'c Running, cluster: &'c Cluster) -> Self {
        let draft = Draft::of(cluster);
        let of_host = |host: HostId| {
            draft.host(host).vms.iter().fold(Outlook::default(), |sum, vm| sum.plus(policy.beliefs.outlook(vm), 1.0))
        };
        Self { policy, outlooks: cluster.hosts().iter().map(|host| of_host(host.id())).collect(), draft }
    }

    /// By how many deviations a host's mean is below its capacity.
    fn margin(&self, host: HostId) -> f64 {
        let (outlook, capacity_mhz) = (self.outlooks[host.index()], self.draft.cluster.host(host).capacity().cpu_mhz);
        (capacity_mhz - outlook.mean_mhz.max(self.draft.host(host).cpu_mhz)) / outlook.variance.max(1.0).sqrt()
    }

    /// The occupied hosts, from the most at risk to the roomiest.
    fn by_margin(&self) -> Vec<HostId> {
        let hosts = self
            .draft
            .cluster
            .hosts()
            .iter()
            .filter(|host| host.takes_vms() && !self.draft.host(host.id()).vms.is_empty());
        let mut ranked: Vec<(f64, HostId)> = hosts.map(|host| (self.margin(host.id()), host.id())).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        ranked.into_iter().map(|(_, host)| host).collect()
    }

    pub fn roomiest(&self) -> Vec<HostId> {
        self.by_margin().into_iter().rev().take(TARGETS).collect()
    }

    /// When a move would end, and how much of that is its own precopy. It has its links to itself but
    /// for the migrations under way, and waits for those drafted before it. Infinite if it would not converge.
    fn precopy_s(&self, vm: &Vm, from: HostId, to: HostId) -> (f64, f64) {
        let cluster = self.draft.cluster;
        let (dirty_mib_s, cap_mbit_s) = vm.migration_traits(&self.policy.migration);
        let leaving = cluster.vms_on(from).filter(|other| other.destination().is_some()).count();
        let share = |host: HostId, others: usize| cluster.host(host).nic_mbit_s() / (1 + others) as f64;
        let mib_s =
            cap_mbit_s.min(share(from, leaving)).min(share(to, cluster.host(to).incoming().len())) * MBIT_S / MIB;
        // The rounds are a geometric series.
        let own_s = vm.size().memory_mib / (mib_s - dirty_mib_s * vm.need().cpu_mhz / vm.core_mhz()).max(1e-9);
        (own_s * f64::from(1 + self.draft.host(from).outgoing.max(self.draft.host(to).incoming)), own_s)
    }

    /// What it adds to a host's expected watts if a VM comes (`sign` 1) or goes (-1), and to its present excess.
    fn change(&self, vm: &Vm, id: HostId, sign: f64) -> (f64, f64) {
        let (host, before, own) =
            (self.draft.cluster.host(id), self.outlooks[id.index()], self.policy.beliefs.outlook(vm));
        let watts = self.policy.watts(host, before.plus(own, sign)) - self.policy.watts(host, before)
            + sign * self.policy.slowness_watts(vm, own, host);
        let over_mhz = self.draft.host(id).cpu_mhz - host.capacity().cpu_mhz;
        (watts, (over_mhz + sign * vm.need().cpu_mhz).max(0.0) - over_mhz.max(0.0))
    }

    /// The best of some targets for a VM, leaving aside what switching hosts on and off does.
    fn offer(&self, vm: &'c Vm, from: HostId, targets: &[HostId]) -> Option<Offer<'c>> {
        let (settings, freed) = (&self.policy.settings, self.change(vm, from, -1.0));
        let mut best: Option<Offer<'c>> = None;
        for &to in targets.iter().filter(|&&to| to != from && self.draft.can_take(vm, to)) {
            let (added, (end_s, own_s)) = (self.change(vm, to, 1.0), self.precopy_s(vm, from, to));
            // An excess that is there now is certain until the next review; a new one must never be worth it.
            let certain_mhz_s = freed.1 * (settings.period.0 - end_s).max(0.0) + added.1 * settings.horizon.0;
            let cost_j = (freed.0 + added.0) * (settings.horizon.0 - end_s).max(0.0)
                + self.policy.watts_per_mhz_short() * certain_mhz_s;
            let gain_j = -cost_j - settings.migration_w * own_s;
            if best.is_none_or(|best| gain_j > best.gain_j) && self.draft.can_reach(vm, to) {
                best = Some(Offer { gain_j, vm, from, to });
            }
        }
        best
    }

    /// The best offer among hosts that are in use, and the most efficient empty one that `suits`, less its idle energy.
    fn offer_anywhere(
        &self,
        vm: &'c Vm,
        from: HostId,
        targets: &[HostId],
        suits: impl Fn(HostId) -> bool,
    ) -> Option<Offer<'c>> {
        let is_fresh = |&host: &HostId| self.draft.host(host).vms.is_empty() && self.draft.can_take(vm, host);
        let mut fresh = self.policy.by_efficiency.iter().copied().filter(is_fresh).filter(|&host| suits(host));
        let opening = fresh.find_map(|host| self.offer(vm, from, &[host]));
        let opening = opening.map(|offer| Offer { gain_j: offer.gain_j - self.idle_j(offer.to), ..offer });
        best(self.offer(vm, from, targets).into_iter().chain(opening))
    }

    fn best_off(&self, from: HostId, targets: &[HostId]) -> Option<Offer<'c>> {
        let movable = self.draft.host(from).vms.iter().filter(|vm| self.draft.can_leave(vm, from));
        best(movable.filter_map(|vm| self.offer(vm, from, targets)))
    }

    fn accept(&mut self, Offer { vm, from, to, .. }: Offer<'c>) {
        self.draft.lift(vm, from);
        self.draft.put(vm, from, to);
        self.shift(vm, from, to);
    }

    fn shift(&mut self, vm: &Vm, from: HostId, to: HostId) {
        let own = self.policy.beliefs.outlook(vm);
        self.outlooks[from.index()] = self.outlooks[from.index()].plus(own, -1.0);
        self.outlooks[to.index()] = self.outlooks[to.index()].plus(own, 1.0);
    }

    fn undo_to(&mut self, count: usize) {
        for position in count..self.draft.moves().len() {
            let (vm, from, to) = self.draft.moves()[position];
            self.shift(vm, to, from);
        }
        self.draft.undo_to(count);
    }

    fn idle_j(&self, host: HostId) -> f64 {
        self.draft.cluster.host(host).watts_at(0.0) * self.policy.settings.horizon.0
    }

    /// Keeps the list of targets current on a cluster too large to weigh all of it.
    fn retarget(&self, targets: &mut Vec<HostId>, moves_at_last: &mut usize) {
        if targets.len() >= TARGETS - 1 && self.draft.moves().len() >= *moves_at_last + TARGETS {
            (*targets, *moves_at_last) = (self.roomiest(), self.draft.moves().len());
        }
    }

    /// Memory that does not fit has no price: VMs leave until the rest fit, whatever that costs.
    pub fn relieve_memory(&mut self) {
        let mut overfull = self.draft.occupied();
        overfull.retain(|&host| self.draft.excess_mib(host).is_some());
        if overfull.is_empty() {
            return;
        }
        let roomiest_first: Vec<HostId> = self.by_margin().into_iter().rev().collect();
        for from in overfull {
            while let Some(offer) = self.memory_offer(from, &roomiest_first) {
                self.accept(offer);
            }
        }
    }

    /// The cheapest move that ends a host's excess of memory, or else that of the largest VM that can go.
    fn memory_offer(&self, from: HostId, hosts: &[HostId]) -> Option<Offer<'c>> {
        let excess_mib = self.draft.excess_mib(from)?;
        let offer_for = |vm: &'c Vm| {
            let targets = hosts.iter().copied().filter(|&to| self.draft.can_take(vm, to)).take(TARGETS);
            self.offer_anywhere(vm, from, &targets.collect::<Vec<_>>(), |_| true)
        };
        let mut vms = self.draft.host(from).vms.clone();
        vms.retain(|vm| vm.need().memory_mib > 0.0 && self.draft.can_leave(vm, from));
        vms.sort_by(|a, b| b.need().memory_mib.total_cmp(&a.need().memory_mib));
        let (enough, smaller) = vms.split_at(vms.partition_point(|vm| vm.need().memory_mib >= excess_mib));
        best(enough.iter().copied().filter_map(offer_for)).or_else(|| smaller.iter().copied().find_map(offer_for))
    }

    /// Moves VMs that want faster cores than their hosts have, however much room those hosts have left.
    pub fn relieve_slow_cores(&mut self) {
        let cluster = self.draft.cluster;
        let is_held_back = |vm: &Vm, host: &Host| {
            host.core_mhz() < vm.core_mhz() && vm.need().cpu_mhz > vm.size().vcpus * host.core_mhz()
        };
        let mut held_back = Vec::new();
        for from in self.draft.occupied() {
            let vms = self.draft.host(from).vms.iter().filter(|vm| is_held_back(vm, cluster.host(from)));
            held_back.extend(vms.filter(|vm| self.draft.can_leave(vm, from)).map(|&vm| (vm, from)));
        }
        if held_back.is_empty() {
            return;
        }
        let roomiest_first: Vec<HostId> = self.by_margin().into_iter().rev().collect();
        for (vm, from) in held_back {
            let is_faster = |host: HostId| cluster.host(host).core_mhz() > cluster.host(from).core_mhz();
            let targets = roomiest_first.iter().copied().filter(|&to| is_faster(to) && self.draft.can_take(vm, to));
            let offer = self.offer_anywhere(vm, from, &targets.take(TARGETS).collect::<Vec<_>>(), is_faster);
            if let Some(offer) = offer.filter(|offer| offer.gain_j > 0.0) {
                self.accept(offer);
            }
        }
    }

    pub fn relieve(&mut self) {
        let (mut targets, mut moves_at_last) = (self.roomiest(), 0);
        for from in self.by_margin() {
            self.retarget(&mut targets, &mut moves_at_last);
            while let Some(offer) = (self.margin(from) < 3.0)
                .then(|| self.best_off(from, &targets))
                .flatten()
                .filter(|offer| offer.gain_j > 0.0)
            {
                self.accept(offer);
            }
        }
    }

    /// Fills the most efficient empty host from those most at risk, for as long as that repays its idle power.
    pub fn open_hosts(&mut self) {
        for &fresh in &self.policy.by_efficiency {
            let drafted = self.draft.host(fresh);
            if !drafted.vms.is_empty() || drafted.outgoing > 0 || !self.draft.cluster.host(fresh).takes_vms() {
                continue;
            }
            let (sources, before, mut gain_j): (Vec<HostId>, _, _) =
                (self.by_margin().into_iter().take(8).collect(), self.draft.moves().len(), 0.0);
            while let Some(offer) = best(sources.iter().filter_map(|&from| self.best_off(from, &[fresh])))
                .filter(|offer| offer.gain_j > 0.0)
            {
                gain_j += offer.gain_j;
                self.accept(offer);
            }
            if gain_j <= self.idle_j(fresh) {
                return self.undo_to(before);
            }
        }
    }

    /// Tries first the hosts that draw the most for the work that they do.
    pub fn empty_hosts(&mut self) {
        let work_per_joule = |host: HostId| self.outlooks[host.index()].mean_mhz / self.idle_j(host).max(1.0);
        let mut sources = self.draft.occupied();
        sources.sort_by(|&a, &b| work_per_joule(a).total_cmp(&work_per_joule(b)));
        let (mut targets, mut failures) = (self.roomiest(), 0);
        for from in sources {
            if failures == MAX_FAILURES {
                break;
            }
            if self.draft.host(from).incoming == 0 {
                failures = if self.try_emptying(from, &targets) { 0 } else { failures + 1 };
                targets = self.targets_besides_next();
            }
        }
    }

    /// The roomiest are the next to be emptied, so on a large cluster the targets are spread over all.
    fn targets_besides_next(&self) -> Vec<HostId> {
        let mut roomy = self.by_margin();
        roomy.retain(|&host| self.margin(host) > 1.0);
        let stride = roomy.len().div_ceil(2 * TARGETS).max(1);
        roomy.into_iter().step_by(stride).collect()
    }

    fn try_emptying(&mut self, from: HostId, targets: &[HostId]) -> bool {
        let (mut vms, before, mut gain_j) =
            (self.draft.host(from).vms.clone(), self.draft.moves().len(), self.idle_j(from));
        vms.sort_by(|a, b| self.policy.beliefs.outlook(b).mean_mhz.total_cmp(&self.policy.beliefs.outlook(a).mean_mhz));
        let pays = vms.into_iter().all(|vm| {
            let Some(offer) = self.offer(vm, from, targets) else { return false };
            gain_j += offer.gain_j;
            self.accept(offer);
            gain_j > 0.0
        });
        if !pays {
            self.undo_to(before);
        }
        pays
    }
}
