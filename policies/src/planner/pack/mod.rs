//! Packs the items into as few bins as it can.
//!
//! A linear program on volumes says which bins to keep, and a greedy pass relieves those and empties the others. That
//! is quick, and nearly optimal while a bin holds many items. With work to spare, a linear program on whole bins gives
//! a better bound and a price for each item, and a search that those prices guide empties one more bin at a time.

mod by_repair;
mod ejection;
mod first_fit;
mod greedy;
mod patterns;
mod relabel;
mod volume;

use restow_sim::random::Stream;

use super::order::Move;
use super::repair::Repaired;
use super::search::Searcher;
use super::state::{Job, State};
use super::{Effort, Load, Plan, Problem, Solution};
use greedy::Greedy;

/// Up to so many items, even a review can afford to seek the cheapest moves.
const FEW_ITEMS: usize = 100;

/// Beyond so many, the bin or two that a review's search could save are not worth setting it up.
const MANY_ITEMS: f64 = 20_000.0;

/// How much work a packing may take.
#[derive(Clone, Copy)]
pub struct Budget {
    /// For repairs that the greedy pass cannot make.
    repair: Effort,
    /// For seeking fewer bins than that pass leaves. A unit is about one test of whether something fits.
    search: u64,
    /// For seeking cheaper moves to the same bins.
    polish: Option<Effort>,
    /// Whether a plan may have moves to pivots in order to need fewer bins.
    allows_pivots: bool,
}

impl Budget {
    /// A multiple of what suits one of a run's many reviews.
    pub fn of_review(factor: f64, items: usize) -> Self {
        let polish = if items <= FEW_ITEMS { factor } else { factor - 1.0 };
        Self {
            repair: Effort::times(factor),
            search: if items as f64 > factor * MANY_ITEMS { 0 } else { (factor * (2e4 + 10.0 * items as f64)) as u64 },
            polish: (polish > 0.0).then_some(Effort::times(polish)),
            allows_pivots: false,
        }
    }

    /// A multiple of what suits a single problem.
    pub fn of_plan(factor: f64, repair: Effort) -> Self {
        Self { repair, search: (factor * 9e7) as u64, polish: Some(Effort::times(factor)), allows_pivots: true }
    }
}

/// A plan, and how far it is from the fewest bins.
#[non_exhaustive]
pub struct Packing {
    /// Its lower bound says nothing.
    pub solution: Solution,
    /// No placement has items in fewer bins.
    pub least_bins: usize,
}

/// Resolves what `repair` does, and empties as many bins as it can besides.
pub fn pack(problem: &Problem, budget: Budget, random: &mut Stream) -> Packing {
    let mut searcher = Searcher { state: State::new(problem), random, work_left: 0 };
    let mut solution = pack_greedily(&mut searcher, budget);
    let mut least_bins = volume::least_bins(problem);
    if !solution.is_complete() {
        return Packing { solution, least_bins };
    }
    let mut improvements = Vec::new();
    if let Some(effort) = budget.polish.filter(|_| !problem.rules.list.is_empty()) {
        searcher.close_bins(effort);
        improvements.push(searcher.state.moves());
    }
    if budget.search > 0 && searcher.state.bins_used() > least_bins {
        searcher.work_left = budget.search / 3;
        let prices = patterns::price(&mut searcher);
        least_bins = least_bins.max(prices.least_bins);
        searcher.work_left += 2 * budget.search / 3;
        improvements.extend(ejection::empty_bins(&mut searcher, &prices.of_items, least_bins));
    }
    let runnable = |moves: &[(usize, usize)]| {
        let found = Solution::of(problem, moves, 0.0);
        let is_direct = found.plan.steps.len() == moves.len();
        (found.is_complete() && (is_direct || budget.allows_pivots)).then_some(found)
    };
    if let Some(better) = improvements.iter().rev().find_map(|moves| runnable(moves)) {
        solution = better;
    }
    if let Some(effort) = budget.polish {
        searcher.state = State::new(problem);
        for step in &solution.plan.steps {
            searcher.state.set(step.item, Some(step.to));
        }
        searcher.cheapen(effort);
        let is_cheaper = |found: &Solution| found.plan.moved(problem) < solution.plan.moved(problem);
        solution = runnable(&searcher.state.moves()).filter(is_cheaper).unwrap_or(solution);
    }
    Packing { solution, least_bins }
}

/// Leaves the placement that the plan leads to in the searcher.
fn pack_greedily(searcher: &mut Searcher<'_, '_>, budget: Budget) -> Solution {
    let problem = searcher.state.problem;
    // The greedy pass counts neither what a set of bins holds in passing, nor what a shrinking item holds.
    let can_order_itself =
        !problem.rules.limits_sets_in_passing() && problem.items.iter().all(|item| item.surplus == Load::default());
    if can_order_itself && searcher.state.open_jobs().iter().all(|job| matches!(job, Job::Relieve(_))) {
        let moves: Vec<Move> = Greedy::run(&mut searcher.state);
        let solution = Solution::after(problem, Plan::in_order(problem, &moves), 0.0);
        if solution.is_complete() || budget.polish.is_none() {
            return solution;
        }
    }
    let Repaired { searcher: repaired, bound, obstacle } = Repaired::of(problem, budget.repair, &mut *searcher.random);
    searcher.state = repaired.state;
    let repair = Solution { obstacle, ..Solution::of(problem, &searcher.state.moves(), bound) };
    let mark = searcher.state.mark();
    Greedy::run(&mut searcher.state);
    let packed = Solution { obstacle, ..Solution::of(problem, &searcher.state.moves(), bound) };
    if packed.unresolved.len() <= repair.unresolved.len() {
        return packed;
    }
    searcher.state.roll_back(mark);
    repair
}
