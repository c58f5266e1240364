//! Finds a cheap set of moves that brings every host within its capacity, and an order for them.
//!
//! A greedy pass comes first. Unless that provably cannot be beaten, a dive on the linear relaxation
//! tries for a better start, and local search improves on the better of the two. Budgets count work
//! rather than time, so the answer does not depend on the machine.

mod construct;
mod cover;
mod deadlock;
#[cfg(feature = "highs")]
mod exact;
mod improve;
mod load;
mod mend;
mod order;
mod pack;
mod plan;
mod problem;
mod relaxation;
mod repair;
mod rules;
mod scan;
mod search;
mod state;
#[cfg(test)]
mod tests;

use restow_sim::random::Stream;

pub(crate) use deadlock::Deadlock;
pub use load::{Load, MAX_RESOURCES};
pub use pack::{Budget, Packing, pack};
pub use plan::{Plan, Step};
pub use problem::{Bin, Item, KeptOn, Problem};
pub use repair::repair;
pub use state::Job;

use state::State;

/// Which method seeks the cheapest repair.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Solver {
    /// Linear programs and local search.
    Search,
    /// That, then exact branch and bound by HiGHS within so many nodes.
    #[cfg(feature = "highs")]
    Highs(u32),
}

impl Solver {
    /// The exact solver, if this build has it.
    pub fn exact(max_nodes: u32) -> Result<Self, &'static str> {
        #[cfg(feature = "highs")]
        return Ok(Self::Highs(max_nodes));
        #[cfg(not(feature = "highs"))]
        Err(max_nodes).map_err(|_| "needs restow to be built with `--features highs`")
    }

    /// Resolves as many jobs as it can, and among such plans seeks the one that moves least.
    pub fn repair(self, problem: &Problem, effort: Effort, random: &mut Stream) -> Solution {
        match self {
            Self::Search => repair(problem, effort, random),
            #[cfg(feature = "highs")]
            Self::Highs(max_nodes) => exact::repair_exactly(problem, effort, max_nodes, random),
        }
    }
}

/// Why it is certain that not every job can be done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// This one cannot, whatever becomes of the others.
    Job(Job),
    /// The items need more of this resource than there is.
    Shortage(usize),
    /// Every placement has been ruled out.
    NoPlacement,
}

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
    /// The proof that something must stay unresolved, if there is one.
    pub obstacle: Option<Obstacle>,
}

impl Solution {
    /// Orders moves, each given as an item and its target, and sees what they resolve.
    pub(crate) fn of(problem: &Problem, moves: &[(usize, usize)], lower_bound: f64) -> Self {
        Self::after(problem, Plan::of(problem, moves), lower_bound)
    }

    fn after(problem: &Problem, plan: Plan, lower_bound: f64) -> Self {
        let mut end = State::new(problem);
        for step in plan.steps.iter() {
            end.set(step.item, Some(step.to));
        }
        Self { plan, unresolved: end.open_jobs(), lower_bound, obstacle: None }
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
