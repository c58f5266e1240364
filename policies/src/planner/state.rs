//! A placement under construction, whose changes can be undone.

use smallvec::SmallVec;

use super::{Load, Problem};

/// Something that keeps a placement from being a solution.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Job {
    /// This bin is over capacity.
    Relieve(usize),
    /// This item is in no bin.
    Place(usize),
    /// This item is at home, where it may not stay.
    Evict(usize),
    /// This rule is broken.
    Mend(usize),
}

impl Job {
    pub(super) fn bin(self) -> Option<usize> {
        if let Self::Relieve(bin) = self { Some(bin) } else { None }
    }
}

pub(super) struct State<'p> {
    pub problem: &'p Problem,
    at: Vec<Option<usize>>,
    /// Capacity less the needs of the items in each bin.
    pub free: Vec<Load>,
    /// Capacity less the present use of all items that are in each bin at any time.
    pub free_throughout: Vec<Load>,
    /// The items in each bin that come from elsewhere.
    pub guests: Vec<SmallVec<[usize; 2]>>,
    /// Of the items that are away from home.
    pub cost: f64,
    /// The bins that are to end empty.
    pub closed: Vec<bool>,
    journal: Vec<(usize, Option<usize>)>,
}

impl<'p> State<'p> {
    /// Every item at home.
    pub fn new(problem: &'p Problem) -> Self {
        let mut free: Vec<Load> = problem.bins.iter().map(|bin| bin.capacity).collect();
        for item in &problem.items {
            item.home.inspect(|&home| free[home] -= item.need);
        }
        Self {
            problem,
            at: problem.items.iter().map(|item| item.home).collect(),
            free,
            free_throughout: problem.free_now.clone(),
            guests: vec![SmallVec::new(); problem.bins.len()],
            cost: 0.0,
            closed: vec![false; problem.bins.len()],
            journal: Vec::new(),
        }
    }

    pub fn at(&self, item: usize) -> Option<usize> {
        self.at[item]
    }

    /// Puts an item in a bin, or in none.
    pub fn set(&mut self, item: usize, bin: Option<usize>) {
        self.journal.push((item, self.at[item]));
        self.shift(item, bin);
    }

    fn shift(&mut self, index: usize, to: Option<usize>) {
        let item = &self.problem.items[index];
        let from = std::mem::replace(&mut self.at[index], to);
        if let Some(bin) = from {
            self.free[bin] += item.need;
            if from != item.home {
                self.free_throughout[bin] += item.present;
                self.guests[bin].retain(|guest| *guest != index);
            }
        }
        if let Some(bin) = to {
            self.free[bin] -= item.need;
            if to != item.home {
                self.free_throughout[bin] -= item.present;
                self.guests[bin].push(index);
            }
        }
        match item.home {
            Some(home) if from == item.home && to != item.home => self.free_throughout[home] -= item.surplus,
            Some(home) if from != item.home && to == item.home => self.free_throughout[home] += item.surplus,
            _ => {}
        }
        self.cost += self.problem.cost_in(index, to) - self.problem.cost_in(index, from);
    }

    /// A point to roll back to.
    pub fn mark(&self) -> usize {
        self.journal.len()
    }

    pub fn roll_back(&mut self, mark: usize) {
        while self.journal.len() > mark
            && let Some((item, bin)) = self.journal.pop()
        {
            self.shift(item, bin);
        }
    }

    /// The items that were set since a mark, some perhaps twice.
    pub fn changed_since(&self, mark: usize) -> impl Iterator<Item = usize> {
        self.journal[mark..].iter().map(|&(item, _)| item)
    }

    /// Gives up the means to roll back.
    pub fn commit(&mut self) {
        self.journal.clear();
    }

    pub fn is_empty(&self, bin: usize) -> bool {
        self.occupants(bin).next().is_none()
    }

    /// How many bins have items.
    pub fn bins_used(&self) -> usize {
        (0..self.free.len()).filter(|&bin| !self.is_empty(bin)).count()
    }

    /// The items that are at home in a bin and may leave it.
    pub fn evictable(&self, bin: usize) -> impl Iterator<Item = usize> {
        let is_evictable = move |&item: &usize| self.at[item] == Some(bin) && self.problem.items[item].is_movable;
        self.problem.natives(bin).iter().copied().filter(is_evictable)
    }

    pub fn can_evict(&self, index: usize) -> bool {
        let item = &self.problem.items[index];
        item.is_movable && item.home.is_some() && self.at[index] == item.home
    }

    /// The items that have left a bin for another, each with that other.
    pub fn departures(&self, bin: usize) -> impl Iterator<Item = (usize, usize)> {
        let gone_to = move |&item: &usize| Some((item, self.at[item].filter(|&to| to != bin)?));
        self.problem.natives(bin).iter().filter_map(gone_to)
    }

    /// Every item that is in a bin other than its home, with that bin.
    pub fn moves(&self) -> Vec<(usize, usize)> {
        self.guests.iter().enumerate().flat_map(|(bin, guests)| guests.iter().map(move |&item| (item, bin))).collect()
    }

    /// Whether an item may end in a bin, wherever the others are.
    pub fn permits(&self, item: usize, bin: usize) -> bool {
        !self.closed[bin]
            && (self.problem.rules.list.is_empty() || self.problem.rules.against(item, bin).next().is_none())
    }

    /// Whether an item may come to a bin, if there is room or room is made.
    pub fn allows(&self, index: usize, bin: usize) -> bool {
        let item = &self.problem.items[index];
        let target = &self.problem.bins[bin];
        target.takes_arrivals
            && item.home != Some(bin)
            && item.need.fits_in(target.capacity)
            && self.permits(index, bin)
    }

    pub fn is_open(&self, job: Job) -> bool {
        match job {
            Job::Relieve(bin) => self.free[bin].is_short(),
            Job::Place(item) => self.at[item].is_none(),
            Job::Evict(item) => self.at[item].is_some_and(|bin| !self.permits(item, bin)),
            Job::Mend(rule) => self.culprits(rule).is_some(),
        }
    }

    pub fn open_jobs(&self) -> Vec<Job> {
        let jobs = (0..self.free.len())
            .map(Job::Relieve)
            .chain((0..self.at.len()).flat_map(|item| [Job::Place(item), Job::Evict(item)]));
        let jobs = jobs.chain((0..self.problem.rules.list.len()).map(Job::Mend));
        jobs.filter(|&job| self.is_open(job)).collect()
    }
}
