//! A placement problem: bins are hosts, and items are VMs.

use super::Load;
use super::rules::Rules;

/// A host.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Bin {
    /// What it can hold.
    pub capacity: Load,
    /// Whether items may come to it.
    pub takes_arrivals: bool,
    /// Whether it would have to boot, which makes it the last choice among equals.
    pub is_asleep: bool,
    /// What keeps it on, other than items and rules.
    pub kept_on: KeptOn,
}

/// For how long a bin has to be on, even if it is empty.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum KeptOn {
    /// It can go off at once.
    No,
    /// Until the items that sleep in it have started.
    InPassing,
    /// A VM stays asleep on it.
    ForGood,
    /// A VM that is no item is on its way to it.
    Awaiting,
}

/// A VM.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Item {
    /// The bin that it is in, or none if it is to be started.
    pub home: Option<usize>,
    /// What it uses while the plan runs.
    pub present: Load,
    /// What it must have when the plan ends: at least `present`.
    pub need: Load,
    /// What moving it costs.
    pub cost: f64,
    /// Whether it may leave its home.
    pub is_movable: bool,
    /// What rules count it as having, where that is not what it uses.
    pub allocation: Option<Load>,
    /// What it uses beyond `present`. It gives that up at the start if it stays, and else when it has left.
    pub surplus: Load,
    /// Of an item without a home: the bin where its memory lies, from which it is moved to start in any other.
    pub sleeps_in: Option<usize>,
}

impl Item {
    /// A movable item that needs what it uses.
    pub fn new(home: Option<usize>, present: Load, cost: f64) -> Self {
        Self {
            home,
            present,
            need: present,
            cost,
            is_movable: true,
            allocation: None,
            surplus: Load::default(),
            sleeps_in: None,
        }
    }
}

/// Bins and items, to be arranged so that every item is in a bin and no bin is over capacity.
pub struct Problem {
    pub(crate) bins: Vec<Bin>,
    pub(crate) items: Vec<Item>,
    pub(crate) rules: Rules,
    /// Items by home: those of bin `b` are `by_home[first_of[b]..first_of[b + 1]]`.
    by_home: Vec<usize>,
    first_of: Vec<usize>,
    /// By bin: whether an item that cannot move is at home there.
    holds_fixed_item: Vec<bool>,
    /// Capacity less the present use of the items at home.
    pub(crate) free_now: Vec<Load>,
    /// Weights that make amounts of different resources comparable: a typical item weighs about 1,
    /// and scarce resources count for more.
    pub(crate) scarcity: Load,
    pub(crate) typical_cost: f64,
    /// Whether a bin that must end off stays on until the plan has run, and so can be a pivot.
    pub(crate) switches_off_last: bool,
}

impl Problem {
    /// # Panics
    /// If an item's home is no bin.
    pub fn new(bins: Vec<Bin>, items: Vec<Item>) -> Self {
        let mut by_home: Vec<usize> = (0..items.len()).filter(|&item| items[item].home.is_some()).collect();
        by_home.sort_by_key(|&item| items[item].home);
        let first_of =
            (0..=bins.len()).map(|bin| by_home.partition_point(|&item| items[item].home < Some(bin))).collect();
        let mut free_now: Vec<Load> = bins.iter().map(|bin| bin.capacity).collect();
        let mut total_need = Load::default();
        let mut total_cost = 0.0;
        let mut holds_fixed_item = vec![false; bins.len()];
        for item in &items {
            if let Some(home) = item.home {
                free_now[home] -= item.present;
                holds_fixed_item[home] |= !item.is_movable;
            }
            total_need += item.need;
            total_cost += item.cost;
        }
        let total_capacity = bins.iter().fold(Load::default(), |sum, bin| sum + bin.capacity);
        let count = items.len().max(1) as f64;
        let typical_cost = if total_cost > 0.0 { total_cost / count } else { 1.0 };
        let scarcity = scarcity(total_need, total_capacity, count);
        let rules = Rules::default();
        Self {
            bins,
            items,
            rules,
            by_home,
            first_of,
            holds_fixed_item,
            free_now,
            scarcity,
            typical_cost,
            switches_off_last: false,
        }
    }

    pub(crate) fn fix_in_place(&mut self, item: usize) {
        self.items[item].is_movable = false;
        if let Some(home) = self.items[item].home {
            self.holds_fixed_item[home] = true;
        }
    }

    /// The items whose home is this bin.
    pub(crate) fn natives(&self, bin: usize) -> &[usize] {
        &self.by_home[self.first_of[bin]..self.first_of[bin + 1]]
    }

    pub(crate) fn size_of(&self, load: Load) -> f64 {
        load.dot(self.scarcity)
    }

    /// What an item adds to a plan's cost when it ends up away from home.
    pub(crate) fn cost_of(&self, item: usize) -> f64 {
        if self.items[item].home.is_some() { self.items[item].cost } else { 0.0 }
    }

    /// What an item adds to a plan's cost when it is in a bin, or in none so far.
    pub(crate) fn cost_in(&self, item: usize, bin: Option<usize>) -> f64 {
        let item = &self.items[item];
        let is_moved = match (item.home, item.sleeps_in) {
            (Some(_), _) => bin != item.home,
            (None, Some(_)) => bin.is_some() && bin != item.sleeps_in,
            (None, None) => false,
        };
        if is_moved { item.cost } else { 0.0 }
    }

    /// Whether a bin has a VM that cannot leave it, or one on its way.
    pub(crate) fn is_pinned(&self, bin: usize) -> bool {
        self.bins[bin].kept_on == KeptOn::Awaiting || self.holds_fixed_item[bin]
    }

    /// Whether a bin ends on, even if it ends empty.
    pub(crate) fn must_end_on(&self, bin: usize) -> bool {
        matches!(self.bins[bin].kept_on, KeptOn::ForGood | KeptOn::Awaiting) || self.rules.must_be_on(bin)
    }
}

fn scarcity(need: Load, capacity: Load, items: f64) -> Load {
    let pressure =
        need.zip(capacity, |need, capacity| if need > 0.0 { 1.0 / (capacity - need).max(0.02 * need) } else { 0.0 });
    let typical = need.dot(pressure) / items;
    Load(pressure.0.map(|pressure| if typical > 0.0 { pressure / typical } else { 0.0 }))
}
