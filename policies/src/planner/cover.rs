//! Covers: minimal sets of items whose eviction brings a bin within its capacity.

use smallvec::SmallVec;

use std::hint::select_unpredictable;

use super::load::MAX_RESOURCES;
use super::state::State;
use super::{Load, Problem};

/// Beyond this many steps, the best covers found so far have to do.
const MAX_STEPS: u64 = 3000;

pub(super) struct Cover {
    pub items: SmallVec<[usize; 4]>,
    pub cost: f64,
    /// Of two covers that cost the same, the smaller is easier to place.
    pub size: f64,
}

pub(super) struct Covers {
    /// Cheapest first.
    pub best: Vec<Cover>,
    /// No cover costs less. Infinite if there is none.
    pub floor: f64,
    /// No cover within the ceiling that is missing from `best` costs less. Infinite if none is missing.
    pub floor_of_rest: f64,
    pub work: u64,
}

const NOTHING: Load = Load([0.0; MAX_RESOURCES]);

/// A quick lower bound on the cost of evicting `excess` from a bin. Infinite if that is impossible.
pub(super) fn cover_floor(state: &State<'_>, bin: usize, excess: Load) -> f64 {
    let mut single = f64::INFINITY;
    let mut cheapest = f64::INFINITY;
    let mut second = f64::INFINITY;
    let mut total = Load::default();
    let mut best_yield = Load::default();
    for item in state.evictable(bin).map(|item| &state.problem.items[item]) {
        // Which case it is cannot be predicted, so both are worked out, each with neutral values for the other.
        let suffices = excess.fits_in(item.need);
        let [alone, together] = select_unpredictable(suffices, [item.cost, f64::INFINITY], [f64::INFINITY, item.cost]);
        let need = *select_unpredictable(suffices, &NOTHING, &item.need);
        let least = |a: f64, b: f64| if a < b { a } else { b };
        let most = |a: f64, b: f64| if a > b { a } else { b };
        (single, cheapest, second) =
            (least(single, alone), least(cheapest, together), least(second, most(cheapest, together)));
        total += need;
        best_yield = best_yield.max(yield_of(need, item.cost));
    }
    if excess.fits_in(total) { single.min(fractional_cost(excess, best_yield).max(cheapest + second)) } else { single }
}

/// What an item frees for each unit of cost.
fn yield_of(need: Load, cost: f64) -> Load {
    let per_cost = 1.0 / cost.max(1e-200);
    Load(need.0.map(|amount| amount * per_cost))
}

/// A little under the true figure, so that rounding never prunes a cover that ties.
fn fractional_cost(excess: Load, best_yield: Load) -> f64 {
    excess.zip(best_yield, |excess, rate| if excess > 0.0 { excess / rate } else { 0.0 }).largest() * (1.0 - 1e-12)
}

/// Up to `wanted` of the cheapest covers of an overloaded bin that cost at most `ceiling`.
pub(super) fn covers(state: &State<'_>, bin: usize, ceiling: f64, wanted: usize) -> Covers {
    let problem = state.problem;
    let excess = state.free[bin].shortfall();
    let usefulness = |item: usize| problem.size_of(problem.items[item].need.min(excess));
    let useful = state.evictable(bin).filter(|&item| usefulness(item) > 0.0);
    let mut ranked: Vec<_> = useful.map(|item| (problem.items[item].cost / usefulness(item), item)).collect();
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut candidates: Vec<Candidate> = Vec::with_capacity(ranked.len());
    for &(_, index) in ranked.iter().rev() {
        let item = &problem.items[index];
        let (total, best_yield) = candidates.last().map(|next| (next.total, next.best_yield)).unwrap_or_default();
        let best_yield = best_yield.max(yield_of(item.need, item.cost));
        candidates.push(Candidate { item: index, total: total + item.need, best_yield });
    }
    candidates.reverse();

    let mut search = Enumeration { problem, ceiling, wanted, chosen: SmallVec::new(), best: Vec::new(), steps: 0 };
    search.extend(&candidates, excess, 0.0);
    let Enumeration { best, steps, .. } = search;
    let work = steps + ranked.len() as u64;
    if steps > MAX_STEPS {
        let floor = cover_floor(state, bin, excess);
        return Covers { best, floor, floor_of_rest: floor, work };
    }
    let floor_of_rest = best.get(wanted - 1).map_or(f64::INFINITY, |last| last.cost);
    Covers { floor: best.first().map_or(f64::INFINITY, |first| first.cost), best, floor_of_rest, work }
}

/// An item, with what it and the candidates after it can do at most.
struct Candidate {
    item: usize,
    total: Load,
    best_yield: Load,
}

struct Enumeration<'p> {
    problem: &'p Problem,
    ceiling: f64,
    wanted: usize,
    chosen: SmallVec<[usize; 4]>,
    best: Vec<Cover>,
    steps: u64,
}

impl Enumeration<'_> {
    fn extend(&mut self, candidates: &[Candidate], excess: Load, cost: f64) {
        for (position, candidate) in candidates.iter().enumerate() {
            self.steps += 1;
            let is_hopeless =
                !excess.fits_in(candidate.total) || cost + fractional_cost(excess, candidate.best_yield) > self.ceiling;
            if is_hopeless || (self.steps > MAX_STEPS && (!self.best.is_empty() || self.steps > 10 * MAX_STEPS)) {
                return;
            }
            let item = &self.problem.items[candidate.item];
            if cost + item.cost > self.ceiling {
                continue;
            }
            self.chosen.push(candidate.item);
            if excess.fits_in(item.need) {
                self.keep(item.need - excess);
            } else {
                self.extend(&candidates[position + 1..], excess - item.need, cost + item.cost);
            }
            self.chosen.pop();
        }
    }

    /// Keeps the chosen set, less any item that it can spare.
    fn keep(&mut self, mut surplus: Load) {
        let problem = self.problem;
        let mut items = self.chosen.clone();
        items.retain(|item| {
            let need = problem.items[*item].need;
            let is_spare = need.fits_in(surplus);
            if is_spare {
                surplus -= need;
            }
            !is_spare
        });
        if self.best.iter().any(|known| known.items == items) {
            return;
        }
        let cost = items.iter().map(|&item| problem.items[item].cost).sum();
        let size = items.iter().map(|&item| problem.size_of(problem.items[item].need)).sum();
        let position = self.best.partition_point(|known| (known.cost, known.size) <= (cost, size));
        self.best.insert(position, Cover { items, cost, size });
        self.best.truncate(self.wanted);
        if let Some(last) = self.best.get(self.wanted - 1) {
            self.ceiling = last.cost;
        }
    }
}
