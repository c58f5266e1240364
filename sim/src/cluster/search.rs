//! Finding hosts that admit a VM. Each index is built on first use and kept current from then on.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use super::Supposing;
use super::fit_tree::{FitTree, Profile};
use super::room_order::RoomOrder;
use crate::cache::prefetch_at;
use crate::{Cluster, Host, HostId, Refusal, Resources, Vm};

/// Hosts that are awake are tried before those that would have to boot, so each index is a pair.
const POOLS: [usize; 2] = [0, 1];

/// What the indexes know of a host.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Listing {
    pool: usize,
    room: Resources,
}

impl Listing {
    fn of(host: &Host) -> Option<Self> {
        host.takes_vms().then(|| Self { pool: usize::from(!host.state.is_awake()), room: host.room() })
    }

    /// Whether a host may admit a VM that it did not before.
    fn is_gain(old: Option<Self>, new: Option<Self>) -> bool {
        new.is_some_and(|new| old.is_none_or(|old| new.pool < old.pool || new.room.has_more_than(old.room)))
    }
}

#[derive(Clone)]
pub(super) struct Indexes {
    listings: OnceCell<Vec<Option<Listing>>>,
    /// The earlier listings of hosts that were updated for a reader from outside.
    before_shown: BTreeMap<HostId, Option<Listing>>,
    typical_mib_per_mhz: f64,
    by_number: OnceCell<[FitTree; 2]>,
    by_room: OnceCell<[RoomOrder; 2]>,
}

impl Indexes {
    pub fn new(hosts: &[Host]) -> Self {
        let total: Resources = hosts.iter().map(|host| Resources::new(host.physical_mhz, host.memory_mib)).sum();
        Self {
            listings: OnceCell::new(),
            before_shown: BTreeMap::new(),
            typical_mib_per_mhz: total.memory_mib / total.cpu_mhz,
            by_number: OnceCell::new(),
            by_room: OnceCell::new(),
        }
    }

    pub fn profile(&self, amount: Resources) -> Profile {
        Profile::new(amount, self.typical_mib_per_mhz)
    }

    #[inline]
    pub fn prefetch(&self, host: HostId) {
        self.listings.get().inspect(|listings| prefetch_at(listings, host.index()));
        self.by_number.get().inspect(|trees| trees[0].prefetch(host.index()));
    }

    /// Returns whether the host may now admit a VM that it did not before.
    pub fn update(&mut self, host: &Host) -> bool {
        let Some(listings) = self.listings.get_mut() else { return false };
        let new = Listing::of(host);
        let old = std::mem::replace(&mut listings[host.id.index()], new);
        if old == new {
            return false;
        }
        if let Some(trees) = self.by_number.get_mut() {
            for pool in POOLS.into_iter().filter(|&pool| [old, new].iter().flatten().any(|at| at.pool == pool)) {
                let room = new.filter(|listing| listing.pool == pool).map(|listing| listing.room);
                let profile = room.map_or(Profile::NONE, |room| Profile::new(room, self.typical_mib_per_mhz));
                trees[pool].set(host.id.index(), profile);
            }
        }
        if let Some(orders) = self.by_room.get_mut() {
            old.inspect(|old| orders[old.pool].remove(host.id, old.room));
            new.inspect(|new| orders[new.pool].insert(host.id, new.room));
        }
        Listing::is_gain(old, new)
    }

    /// As `update`, leaving the answer to [`Self::take_shown_gains`].
    pub fn show(&mut self, host: &Host) {
        if let Some(listings) = self.listings.get() {
            self.before_shown.entry(host.id).or_insert(listings[host.id.index()]);
            self.update(host);
        }
    }

    pub fn has_shown_changes(&self) -> bool {
        !self.before_shown.is_empty()
    }

    pub fn take_shown_gains(&mut self) -> impl Iterator<Item = HostId> {
        let listings = self.listings.get().map_or(&[][..], Vec::as_slice);
        let shown = std::mem::take(&mut self.before_shown).into_iter();
        shown.filter(|&(host, old)| Listing::is_gain(old, listings[host.index()])).map(|(host, _)| host)
    }

    pub fn listings(&self, hosts: &[Host]) -> &[Option<Listing>] {
        self.listings.get_or_init(|| hosts.iter().map(Listing::of).collect())
    }

    fn listed(&self, hosts: &[Host]) -> impl Iterator<Item = (HostId, Listing)> {
        self.listings(hosts).iter().enumerate().filter_map(|(index, listing)| Some((HostId::new(index), (*listing)?)))
    }

    fn by_number(&self, hosts: &[Host]) -> &[FitTree; 2] {
        self.by_number.get_or_init(|| {
            let mut trees = POOLS.map(|_| FitTree::new(hosts.len()));
            for (host, at) in self.listed(hosts) {
                trees[at.pool].set(host.index(), self.profile(at.room));
            }
            trees
        })
    }

    fn by_room(&self, hosts: &[Host]) -> &[RoomOrder; 2] {
        self.by_room.get_or_init(|| {
            let mut orders = POOLS.map(|_| RoomOrder::default());
            for (host, at) in self.listed(hosts) {
                orders[at.pool].insert(host, at.room);
            }
            orders
        })
    }
}

impl Cluster {
    /// Whether admission and the rules would let a VM onto a host that it is not on.
    pub fn fits(&self, vm: &Vm, host: HostId) -> bool {
        self.check_admission(vm, host).is_ok()
    }

    /// For each host, whether a VM [fits](Self::fits).
    #[doc(hidden)]
    pub fn fits_each_host(&self, vm: &Vm) -> Vec<bool> {
        let need = vm.booking(&self.admission);
        let has_room = |at: Listing| need.cpu_mhz <= at.room.cpu_mhz && need.memory_mib <= at.room.memory_mib;
        let mut fits: Vec<bool> =
            self.indexes.listings(&self.hosts).iter().map(|at| at.is_some_and(has_room)).collect();
        if vm.host.is_some() || !self.rules.constraints.is_empty() || !vm.resources().is_empty() {
            for (host, fits) in fits.iter_mut().enumerate() {
                *fits = *fits && self.fits(vm, HostId::new(host));
            }
        }
        fits
    }

    pub(crate) fn check_admission(&self, vm: &Vm, host: HostId) -> Result<(), Refusal> {
        self.check_possible(vm, host)?;
        if vm.booking(&self.admission).cpu_mhz > self.host(host).room().cpu_mhz {
            return Err(Refusal::NoCpu);
        }
        self.check_move(vm, host)
    }

    /// Whether a migration of a VM to a host would be accepted now, if the VM can be moved.
    pub fn may_move(&self, vm: &Vm, host: HostId) -> bool {
        self.check_move(vm, host).is_ok()
    }

    pub(crate) fn check_move(&self, vm: &Vm, host: HostId) -> Result<(), Refusal> {
        self.check_possible(vm, host)?;
        if self.rules_allow(Supposing::Moving(vm, host)) { Ok(()) } else { Err(Refusal::Rule) }
    }

    /// CPU can be shared, so too little of it does not make a host impossible.
    pub(crate) fn check_possible(&self, vm: &Vm, host: HostId) -> Result<(), Refusal> {
        let target = self.available_host(host)?;
        if !target.takes_vms {
            Err(Refusal::HostUnavailable)
        } else if vm.host == Some(host) {
            Err(Refusal::SameHost)
        } else if target.is_closed() {
            Err(Refusal::Rule)
        } else if vm.memory_booked_mib > target.room().memory_mib {
            Err(Refusal::NoMemory)
        } else if !self.has_resources_for(vm, host, std::iter::empty()) {
            Err(Refusal::NoResource)
        } else {
            Ok(())
        }
    }

    pub(crate) fn available_host(&self, host: HostId) -> Result<&Host, Refusal> {
        self.hosts.get(host.index()).filter(|host| host.state.is_available()).ok_or(Refusal::HostUnavailable)
    }

    /// The hosts that a VM [fits](Self::fits), by number from `start` and wrapping round: first those
    /// that are awake, then those that would have to boot.
    pub fn fitting_hosts<'a>(&'a self, vm: &'a Vm, start: HostId) -> impl Iterator<Item = HostId> + 'a {
        let need = self.indexes.profile(vm.booking(&self.admission));
        let stretches = [(start.index(), self.hosts.len()), (0, start.index())];
        let pools = self.indexes.by_number(&self.hosts).iter();
        pools
            .flat_map(move |tree| stretches.map(|stretch| (tree, stretch)))
            .flat_map(move |(tree, (mut from, until))| {
                std::iter::from_fn(move || {
                    let found = (from < until).then(|| tree.find(from, &need))?.filter(|&found| found < until)?;
                    from = found + 1;
                    Some(HostId::new(found))
                })
            })
            .filter(move |&host| self.fits(vm, host))
    }

    /// The lowest-numbered host that a VM fits, preferring those that are awake.
    pub fn first_fit(&self, vm: &Vm) -> Option<HostId> {
        self.fitting_hosts(vm, HostId::new(0)).next()
    }

    /// The host with the least unbooked CPU that a VM fits, preferring those that are awake.
    pub fn best_fit(&self, vm: &Vm) -> Option<HostId> {
        let need = vm.booking(&self.admission);
        self.indexes.by_room(&self.hosts).iter().find_map(|pool| pool.tightest(need, |host| self.fits(vm, host)))
    }

    /// The host with the most unbooked CPU that a VM fits, preferring those that are awake.
    pub fn worst_fit(&self, vm: &Vm) -> Option<HostId> {
        let need = vm.booking(&self.admission);
        self.indexes.by_room(&self.hosts).iter().find_map(|pool| pool.roomiest(need, |host| self.fits(vm, host)))
    }
}
