//! A drafted placement, and what each move in it would gain.

use restow_sim::{Cluster, HostId, Resources, Vm};

use super::Forecast;
use super::belief::{Beliefs, Outlook};
use super::prices::Prices;
use super::vacancies::{Vacancies, spare};
use crate::draft::Draft;

/// How many of a host's most promising VMs are offered to their own best targets.
const VMS_TRIED: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Offer<'c> {
    pub gain_j: f64,
    pub vm: &'c Vm,
    pub from: HostId,
    pub to: HostId,
}

pub(super) fn best<'c>(offers: impl Iterator<Item = Offer<'c>>) -> Option<Offer<'c>> {
    offers.reduce(|best, next| if next.gain_j > best.gain_j { next } else { best })
}

/// What a VM adds to a host by coming or going.
#[derive(Clone, Copy)]
struct Change {
    expected_w: f64,
    present_excess_mhz: f64,
}

/// What stays the same throughout a review.
#[derive(Clone, Copy)]
pub(super) struct Terms<'c> {
    pub settings: &'c Forecast,
    pub beliefs: &'c Beliefs,
    pub prices: Prices,
}

pub(super) struct Market<'c> {
    pub terms: Terms<'c>,
    pub draft: Draft<'c>,
    pub vacancies: &'c mut Vacancies,
    /// By host.
    pub outlooks: Vec<Outlook>,
    expected_w: Vec<f64>,
    /// By host: whether it is to be emptied, and so is no target.
    is_closing: Vec<bool>,
    /// What the VMs need together.
    pub mix: Resources,
}

impl<'c> Market<'c> {
    pub fn new(terms: Terms<'c>, cluster: &'c Cluster, vacancies: &'c mut Vacancies) -> Self {
        let hosts = cluster.hosts().len();
        let mut market = Self {
            terms,
            draft: Draft::of(cluster),
            vacancies,
            outlooks: vec![Outlook::default(); hosts],
            expected_w: vec![0.0; hosts],
            is_closing: vec![false; hosts],
            mix: Resources::default(),
        };
        for host in (0..hosts).map(HostId::new) {
            let drafted = market.draft.host(host);
            let outlook =
                drafted.vms.iter().fold(Outlook::default(), |sum, vm| sum.plus(terms.beliefs.outlook(vm), 1.0));
            market.outlooks[host.index()] = outlook;
            market.mix += Resources::new(outlook.mean_mhz, drafted.memory_mib);
            market.list(host);
        }
        market.vacancies.rank_for(market.mix);
        market
    }

    fn list(&mut self, id: HostId) {
        let host = self.draft.cluster.host(id);
        let drafted = self.draft.host(id);
        self.expected_w[id.index()] = self.terms.prices.watts(host, self.outlooks[id.index()]);
        if !host.takes_vms() || self.is_closing[id.index()] || drafted.vms.is_empty() && drafted.outgoing > 0 {
            self.vacancies.remove(id);
        } else if drafted.vms.is_empty() {
            self.vacancies.list_empty(host);
        } else {
            self.vacancies.list_in_use(id, self.spare(id));
        }
    }

    pub fn spare(&self, host: HostId) -> Resources {
        spare(self.draft.cluster.host(host), self.outlooks[host.index()], self.draft.host(host).free_mib)
    }

    pub fn set_closing(&mut self, host: HostId, is_closing: bool) {
        if std::mem::replace(&mut self.is_closing[host.index()], is_closing) != is_closing {
            self.list(host);
        }
    }

    pub fn idle_j(&self, host: HostId) -> f64 {
        self.draft.cluster.host(host).watts_at(0.0) * self.terms.settings.horizon.0
    }

    /// The most that relieving a host of its shortage could gain.
    pub fn risk_j(&self, id: HostId) -> f64 {
        let host = self.draft.cluster.host(id);
        let Terms { settings, prices, .. } = self.terms;
        let excess_mhz = (self.draft.host(id).cpu_mhz - host.capacity().cpu_mhz).max(0.0);
        prices.shortage_watts(host, self.outlooks[id.index()]) * settings.horizon.0
            + prices.shortage_w_per_mhz * excess_mhz * settings.period.0
    }

    /// When a move would end, and how much of that is its own copying. It has its links to itself, and waits for
    /// those before it.
    fn move_time_s(&self, vm: &Vm, from: HostId, to: HostId) -> (f64, f64) {
        let own_s = self.draft.cluster.rough_migration_time_s(vm, from, to);
        (own_s * f64::from(1 + self.draft.host(from).outgoing.max(self.draft.host(to).incoming)), own_s)
    }

    /// `sign` is 1 if the VM comes, and -1 if it goes.
    fn change(&self, vm: &Vm, own: Outlook, id: HostId, sign: f64) -> Change {
        let host = self.draft.cluster.host(id);
        let prices = self.terms.prices;
        let over_mhz = self.draft.host(id).cpu_mhz - host.capacity().cpu_mhz;
        let need_mhz = if vm.is_measured() { vm.need().cpu_mhz } else { own.mean_mhz };
        Change {
            expected_w: prices.watts(host, self.outlooks[id.index()].plus(own, sign)) - self.expected_w[id.index()]
                + sign * prices.slowness_watts(vm, own, host),
            present_excess_mhz: (over_mhz + sign * need_mhz).max(0.0) - over_mhz.max(0.0),
        }
    }

    /// What a move gains, whether or not it is possible, and leaving aside what switching hosts on and off does.
    fn weigh(&self, vm: &'c Vm, from: HostId, to: HostId) -> Offer<'c> {
        let Terms { settings, prices, beliefs, .. } = self.terms;
        let own = beliefs.outlook(vm);
        let freed = self.change(vm, own, from, -1.0);
        let added = self.change(vm, own, to, 1.0);
        let (end_s, own_s) = self.move_time_s(vm, from, to);
        // An excess that is there now is taken to last until the next review; a new one must never be worth it.
        let certain_mhz_s = freed.present_excess_mhz * (settings.period.0 - end_s).max(0.0)
            + added.present_excess_mhz * settings.horizon.0;
        let cost_j = (freed.expected_w + added.expected_w) * (settings.horizon.0 - end_s).max(0.0)
            + prices.shortage_w_per_mhz * certain_mhz_s;
        Offer { gain_j: -cost_j - settings.migration_w * own_s, vm, from, to }
    }

    /// The best offer of the hosts in use that suit.
    pub fn offer(&self, vm: &'c Vm, from: HostId, suits: impl Fn(HostId) -> bool) -> Option<Offer<'c>> {
        let can_take = |to: HostId| to != from && suits(to) && self.draft.can_take(vm, to);
        let mut best: Option<Offer<'c>> = None;
        for to in self.vacancies.roomiest(vm.need().memory_mib, can_take) {
            let offer = self.weigh(vm, from, to);
            if best.is_none_or(|best| offer.gain_j > best.gain_j) && self.draft.can_reach(vm, to) {
                best = Some(offer);
            }
        }
        best
    }

    /// The same, or that of the most efficient empty host less its idle energy.
    pub fn offer_anywhere(&self, vm: &'c Vm, from: HostId, suits: impl Fn(HostId) -> bool) -> Option<Offer<'c>> {
        let can_take = |to: HostId| suits(to) && self.draft.can_take(vm, to) && self.draft.can_reach(vm, to);
        let opening = self.vacancies.empty_host(vm.need().memory_mib, can_take).map(|to| self.weigh(vm, from, to));
        let opening = opening.map(|offer| Offer { gain_j: offer.gain_j - self.idle_j(offer.to), ..offer });
        best(self.offer(vm, from, &suits).into_iter().chain(opening))
    }

    /// The moves off a host that would gain something if one target could take any of its VMs, the best first.
    fn promising(&self, from: HostId, to: HostId) -> impl Iterator<Item = Offer<'c>> {
        let offers = self.draft.host(from).vms.iter().map(|vm| self.weigh(vm, from, to));
        let mut offers: Vec<Offer<'c>> = offers.filter(|offer| offer.gain_j > 0.0).collect();
        offers.sort_by(|a, b| b.gain_j.total_cmp(&a.gain_j));
        offers.into_iter().filter(move |offer| self.draft.can_leave(offer.vm, from))
    }

    /// The move off a host to one in use that gains the most, if any gains.
    pub fn best_off(&self, from: HostId) -> Option<Offer<'c>> {
        let least_mib = self.draft.host(from).vms.iter().map(|vm| vm.need().memory_mib).fold(f64::INFINITY, f64::min);
        let roomiest = self.vacancies.roomiest(least_mib, |to| to != from).next()?;
        let offers = self.promising(from, roomiest).filter_map(|offer| self.offer(offer.vm, from, |_| true));
        best(offers.take(VMS_TRIED)).filter(|offer| offer.gain_j > 0.0)
    }

    /// The same, to one host.
    pub fn best_between(&self, from: HostId, to: HostId) -> Option<Offer<'c>> {
        let spare_mib = self.spare(to).memory_mib;
        self.promising(from, to).find(|&Offer { vm, .. }| {
            vm.need().memory_mib <= spare_mib && self.draft.can_take(vm, to) && self.draft.can_reach(vm, to)
        })
    }

    pub fn accept(&mut self, Offer { vm, from, to, .. }: Offer<'c>) {
        self.draft.lift(vm, from);
        self.draft.put(vm, from, to);
        self.shift(vm, from, to);
        self.list(from);
        self.list(to);
    }

    fn shift(&mut self, vm: &Vm, from: HostId, to: HostId) {
        let own = self.terms.beliefs.outlook(vm);
        self.outlooks[from.index()] = self.outlooks[from.index()].plus(own, -1.0);
        self.outlooks[to.index()] = self.outlooks[to.index()].plus(own, 1.0);
    }

    pub fn undo_to(&mut self, count: usize) {
        let undone = self.draft.moves()[count..].to_vec();
        self.draft.undo_to(count);
        let mut touched = Vec::with_capacity(2 * undone.len());
        for (vm, from, to) in undone {
            self.shift(vm, to, from);
            touched.extend([from, to]);
        }
        touched.sort_unstable();
        touched.dedup();
        for host in touched {
            self.list(host);
        }
    }
}
