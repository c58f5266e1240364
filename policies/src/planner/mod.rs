//! Finds a cheap set of moves that brings every host within its capacity, and an order for them.
//!
//! A greedy pass comes first. Unless that provably cannot be beaten, a dive on the linear relaxation
//! tries for a better start, and local search improves on the better of the two. Budgets count work
//! rather than time, so the answer does not depend on the machine.

mod construct;
mod cover;
mod improve;
mod load;
mod order;
mod plan;
mod problem;
mod relaxation;
mod search;
mod state;
#[cfg(test)]
mod tests;

use restow_sim::random::Stream;

pub use load::{Load, MAX_RESOURCES};
pub use plan::{Plan, Step};
pub use problem::{Bin, Item, Problem};
pub use state::Job;

use search::{Limits, Searched, Workshop};
use state::State;

/// The most jobs and bins in one linear program.
const PART_JOBS: usize = 40;
const PART_BINS: usize = 128;

/// How hard to search.
#[derive(Clone, Copy, Debug)]
pub struct Effort(f64);

impl Effort {
    /// A multiple of the effort that suits a review during a run.
    pub fn times(factor: f64) -> Self {
        Self(factor)
    }

    /// A unit of work is about one look at a bin.
    fn work(self, jobs: usize) -> u64 {
        (self.0 * (300_000.0 + 10_000.0 * jobs as f64)) as u64
    }

    fn patience(self, jobs: usize) -> u64 {
        (self.0 * (40.0 + 2.0 * jobs as f64)) as u64
    }
}

/// A plan, and what is known about it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The moves.
    pub plan: Plan,
    /// What is still wrong once the plan has run.
    pub unresolved: Vec<Job>,
    /// No plan that leaves nothing unresolved moves less.
    pub lower_bound: f64,
}

impl Solution {
    /// Orders moves, each given as an item and its target, and sees what they resolve.
    pub(crate) fn of(problem: &Problem, moves: &[(usize, usize)], lower_bound: f64) -> Self {
        let plan = Plan::of(problem, moves);
        let mut end = State::new(problem);
        plan.steps.iter().for_each(|step| end.set(step.item, Some(step.to)));
        Self { plan, unresolved: end.open_jobs(), lower_bound }
    }

    /// Whether the plan leaves nothing unresolved.
    pub fn is_complete(&self) -> bool {
        self.unresolved.is_empty()
    }

    /// The word for it in the `decisions` table.
    pub(crate) fn status(&self) -> &'static str {
        match (self.is_complete(), self.plan.steps.is_empty()) {
            (true, true) => "idle",
            (true, false) => "solved",
            (false, false) => "partial",
            (false, true) => "failed",
        }
    }
}

/// Resolves as many jobs as it can, and among such plans seeks the one that moves least.
pub fn repair(problem: &Problem, effort: Effort, random: &mut Stream) -> Solution {
    let mut shop = Workshop { state: State::new(problem), random, work_left: 0 };
    let mut floors = vec![0.0; problem.bins.len()];
    let mut jobs = shop.state.open_jobs();
    jobs.retain(|&job| {
        let floor = shop.floor_of(job);
        if let (Job::Relieve(bin), true) = (job, floor.is_finite()) {
            floors[bin] = floor;
        }
        floor.is_finite()
    });
    let mut bound: f64 = floors.iter().sum();

    shop.work_left = effort.work(jobs.len());
    shop.construct(&jobs);
    if shop.score(&jobs) > (0, bound + 1e-6 * problem.typical_cost) {
        shop.work_left = effort.work(jobs.len());
        bound = bound.max(shop.try_relaxation(&jobs, &floors).unwrap_or(0.0));
    }
    shop.state.commit();
    shop.work_left = effort.work(jobs.len());
    shop.improve(jobs.clone(), &floors, bound, effort.patience(jobs.len()));
    if problem.bins.len() <= PART_BINS && shop.score(&jobs) > (0, bound + 1e-6 * problem.typical_cost) {
        bound = bound.max(shop.try_everything(&jobs, effort.work(0) / 200).unwrap_or(0.0));
    }
    shop.spread_out();
    Solution::of(problem, &shop.state.moves(), bound)
}

impl Workshop<'_, '_> {
    /// Jobs left open, then cost: less is better.
    fn score(&self, jobs: &[Job]) -> (usize, f64) {
        (jobs.iter().filter(|&&job| self.state.is_open(job)).count(), self.state.cost)
    }

    /// Solves a part of the problem again by a dive, and keeps the result if it is better. A small
    /// problem is one part, and then this returns a lower bound.
    fn try_relaxation(&mut self, jobs: &[Job], floors: &[f64]) -> Option<f64> {
        let (problem, before, mark) = (self.state.problem, self.score(jobs), self.state.mark());
        let is_whole = problem.bins.len() <= PART_BINS && jobs.len() <= PART_JOBS;
        let part = if is_whole { jobs.to_vec() } else { self.worst_jobs(jobs, floors) };
        let undone: Vec<usize> = if is_whole {
            self.state.moves().into_iter().map(|(item, _)| item).collect()
        } else {
            let relieved = part.iter().filter_map(|job| job.bin());
            relieved.flat_map(|bin| self.state.departures(bin).map(|(item, _)| item)).collect()
        };
        undone.into_iter().for_each(|item| self.state.set(item, problem.items[item].home));

        let cost = self.dive(&part, &self.bins_for(&part));
        let is_sound = part
            .iter()
            .filter_map(|job| job.bin())
            .all(|bin| !self.state.free[bin].is_short() || self.state.guests[bin].is_empty());
        if !is_sound || self.score(jobs) >= before {
            self.state.roll_back(mark);
        }
        // The margin covers the solver's tolerance.
        cost.filter(|_| is_whole).map(|cost| cost - 1e-6 * problem.typical_cost)
    }

    /// Searches the whole problem for a better solution. If that ends within so many nodes, returns the
    /// optimum, which is infinite where there is no solution.
    fn try_everything(&mut self, jobs: &[Job], nodes: u64) -> Option<f64> {
        let (problem, (open, cost), mark) = (self.state.problem, self.score(jobs), self.state.mark());
        let known = if open == 0 { cost } else { f64::INFINITY };
        self.state.moves().into_iter().for_each(|(item, _)| self.state.set(item, problem.items[item].home));
        let ceiling = known - 1e-6 * problem.typical_cost;
        let Searched { solved, exhausted } =
            self.search(jobs, Limits { ceiling, width: 4 * PART_BINS, nodes, noise: 0.0 });
        if !solved {
            self.state.roll_back(mark);
        }
        exhausted.then_some(if solved { self.state.cost } else { known })
    }

    /// The jobs that are open or cost more than their floor, as many as make a quick part.
    fn worst_jobs(&self, jobs: &[Job], floors: &[f64]) -> Vec<Job> {
        let is_bad =
            |&job: &Job| self.state.is_open(job) || matches!(job, Job::Relieve(bin) if self.overpays(bin, floors));
        jobs.iter().copied().filter(is_bad).take(PART_JOBS / 4).collect()
    }

    /// The bins of some jobs, and the roomiest of the others.
    fn bins_for(&self, jobs: &[Job]) -> Vec<usize> {
        let problem = self.state.problem;
        let mut bins: Vec<usize> = (0..problem.bins.len()).collect();
        if bins.len() > PART_BINS {
            let room =
                |bin: usize| if problem.bins[bin].is_asleep { 0.0 } else { problem.size_of(self.state.free[bin]) };
            bins.select_nth_unstable_by(PART_BINS / 4, |&a, &b| room(b).total_cmp(&room(a)).then(a.cmp(&b)));
            bins.truncate(PART_BINS / 4);
            bins.extend(jobs.iter().filter_map(|job| job.bin()));
            bins.sort_unstable();
            bins.dedup();
        }
        bins
    }
}
