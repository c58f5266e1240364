//! The hosts that a VM could go to: those in use by the room that they have, and the empty ones by model.

use std::collections::BTreeSet;

use restow_sim::{Host, HostId, Resources};
use smallvec::SmallVec;

use super::belief::Outlook;
use crate::models::{Model, Models};

/// How many of the roomiest hosts are weighed for a VM.
const CHOICES: usize = 3;

/// A list is given up after so many hosts that do not suit.
const MAX_REFUSALS: usize = 32;

/// The deviations of CPU and of memory that do not count as room.
const CPU_DEVIATIONS: f64 = 1.5;
const MEMORY_DEVIATIONS: f64 = 3.0;

/// What a host is expected to have to spare.
pub(super) fn spare(host: &Host, outlook: Outlook, free_mib: f64) -> Resources {
    Resources::new(
        host.capacity().cpu_mhz - outlook.mean_mhz - CPU_DEVIATIONS * outlook.deviation_mhz(),
        free_mib - MEMORY_DEVIATIONS * outlook.memory_variance.max(0.0).sqrt(),
    )
}

/// The share of a mix of VMs that such a host holds.
pub(super) fn share_held(capacity: Resources, mix: Resources) -> f64 {
    (capacity.cpu_mhz / mix.cpu_mhz.max(1e-9)).min(capacity.memory_mib / mix.memory_mib.max(1e-9))
}

#[derive(Clone, Copy, PartialEq)]
enum Listing {
    Absent,
    InUse { spare_mib: f64, key: i64 },
    Empty { model: usize, is_asleep: bool },
}

pub(super) struct Vacancies {
    listings: Vec<Listing>,
    /// By the power of two of their spare memory, and in each the roomiest first.
    in_use: Vec<BTreeSet<(i64, HostId)>>,
    models: Models,
    /// By model, and those that are awake first.
    empty: Vec<BTreeSet<(bool, HostId)>>,
    /// The models, from that which draws the least for its share of `mix`.
    by_efficiency: Vec<usize>,
    mix: Resources,
}

fn memory_class(mib: f64) -> usize {
    (mib as u64).checked_ilog2().unwrap_or(0) as usize
}

impl Vacancies {
    pub fn new(hosts: usize) -> Self {
        Self {
            listings: vec![Listing::Absent; hosts],
            in_use: Vec::new(),
            models: Models::default(),
            empty: Vec::new(),
            by_efficiency: Vec::new(),
            mix: Resources::new(1.0, 0.0),
        }
    }

    pub fn list_in_use(&mut self, host: HostId, spare: Resources) {
        let listing = Listing::InUse { spare_mib: spare.memory_mib, key: (-16.0 * spare.cpu_mhz) as i64 };
        self.set(host, if spare.memory_mib >= 0.0 { listing } else { Listing::Absent });
    }

    pub fn list_empty(&mut self, host: &Host) {
        let model = self.models.number_of(host);
        if self.empty.len() <= model {
            self.empty.resize_with(model + 1, BTreeSet::new);
        }
        self.set(host.id(), Listing::Empty { model, is_asleep: !host.state().is_awake() });
    }

    pub fn remove(&mut self, host: HostId) {
        self.set(host, Listing::Absent);
    }

    fn set(&mut self, host: HostId, listing: Listing) {
        match std::mem::replace(&mut self.listings[host.index()], listing) {
            old if old == listing => return,
            Listing::InUse { spare_mib, key } => _ = self.in_use[memory_class(spare_mib)].remove(&(key, host)),
            Listing::Empty { model, is_asleep } => _ = self.empty[model].remove(&(is_asleep, host)),
            Listing::Absent => {}
        }
        match listing {
            Listing::InUse { spare_mib, key } => {
                let class = memory_class(spare_mib);
                if self.in_use.len() <= class {
                    self.in_use.resize_with(class + 1, BTreeSet::new);
                }
                self.in_use[class].insert((key, host));
            }
            Listing::Empty { model, is_asleep } => _ = self.empty[model].insert((is_asleep, host)),
            Listing::Absent => {}
        }
    }

    /// Ranks the models for VMs that together need this much. It is done again once that has changed by a tenth.
    pub fn rank_for(&mut self, mix: Resources) {
        let old = self.mix.memory_mib * mix.cpu_mhz;
        let new = mix.memory_mib * self.mix.cpu_mhz;
        if self.by_efficiency.len() == self.empty.len() && (new - old).abs() <= 0.1 * old {
            return;
        }
        self.mix = mix;
        let watts = |model: &Model| {
            let share = share_held(model.capacity, mix);
            model.watts_at(share * mix.cpu_mhz) / share
        };
        self.by_efficiency = (0..self.empty.len()).collect();
        self.by_efficiency.sort_by(|&a, &b| watts(&self.models.all[a]).total_cmp(&watts(&self.models.all[b])));
    }

    /// The few with the most spare CPU, of those in use that have the memory and suit.
    pub fn roomiest(&self, need_mib: f64, suits: impl Fn(HostId) -> bool) -> impl Iterator<Item = HostId> {
        let mut best: SmallVec<[(i64, HostId); CHOICES + 1]> = SmallVec::new();
        for class in self.in_use.iter().skip(memory_class(need_mib)).rev() {
            for &entry in class.iter().take(MAX_REFUSALS) {
                if best.get(CHOICES - 1).is_some_and(|&last| last < entry) {
                    break;
                }
                let has_memory =
                    matches!(self.listings[entry.1.index()], Listing::InUse { spare_mib, .. } if spare_mib >= need_mib);
                if has_memory && suits(entry.1) {
                    best.insert(best.partition_point(|&other| other < entry), entry);
                    best.truncate(CHOICES);
                }
            }
        }
        best.into_iter().map(|(_, host)| host)
    }

    /// The most efficient empty host that has the memory and suits.
    pub fn empty_host(&self, need_mib: f64, suits: impl Fn(HostId) -> bool) -> Option<HostId> {
        let models = self.by_efficiency.iter().filter(|&&model| self.models.all[model].capacity.memory_mib >= need_mib);
        models.flat_map(|&model| self.empty[model].iter().take(MAX_REFUSALS)).map(|it| it.1).find(|&host| suits(host))
    }
}
