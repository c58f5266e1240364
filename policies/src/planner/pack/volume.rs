//! The fewest bins, if items could be poured: a linear program with a column for each size of bin.

use std::collections::BTreeMap;

use good_lp::{Expression, ProblemVariables, Solution, SolverModel, microlp, variable};
use restow_sim::rules::Rule;

use crate::planner::state::State;
use crate::planner::{Load, MAX_RESOURCES, Problem};

/// What the solver's results may be off by.
pub(super) const TOLERANCE: f64 = 1e-6;

/// An empty bin takes the place of those in use only if it holds this much more.
const PRICE_OF_OPENING: f64 = 1.1;

/// Bins of one capacity and price.
pub(super) struct Stock {
    pub capacity: Load,
    pub bins: Vec<usize>,
    price: f64,
}

fn stocks(problem: &Problem, priced_bins: impl Iterator<Item = (usize, f64)>) -> Vec<Stock> {
    let mut stocks: BTreeMap<_, Stock> = BTreeMap::new();
    for (bin, price) in priced_bins {
        let capacity = problem.bins[bin].capacity.max(Load::default());
        let stock = stocks.entry((capacity.bits(), price.to_bits()));
        stock.or_insert_with(|| Stock { capacity, bins: Vec::new(), price }).bins.push(bin);
    }
    stocks.into_values().collect()
}

fn can_hold_items(problem: &Problem, bin: usize) -> bool {
    !problem.rules.must_be_off(bin) && (problem.bins[bin].takes_arrivals || !problem.natives(bin).is_empty())
}

/// All bins that can have items at the end.
pub(super) fn usable_stocks(problem: &Problem) -> Vec<Stock> {
    stocks(problem, (0..problem.bins.len()).filter(|&bin| can_hold_items(problem, bin)).map(|bin| (bin, 1.0)))
}

pub(super) fn total_need(problem: &Problem) -> Load {
    problem.items.iter().fold(Load::default(), |sum, item| sum + item.need)
}

/// How many of each stock hold so much at the least price. None if all together do not.
fn cheapest_cover(stocks: &[Stock], need: Load) -> Option<Vec<f64>> {
    let mut columns = ProblemVariables::new();
    let counts: Vec<_> = stocks.iter().map(|stock| columns.add(variable().clamp(0, stock.bins.len() as f64))).collect();
    let weighted = |weight: &dyn Fn(&Stock) -> f64| -> Expression {
        stocks.iter().zip(&counts).map(|(stock, &count)| weight(stock) * count).sum()
    };
    let mut rows = Vec::new();
    for resource in (0..MAX_RESOURCES).filter(|&resource| need.0[resource] > 0.0) {
        // In units of the largest bin, which keeps the solver's tolerance a small share of one.
        let unit = stocks.iter().map(|stock| stock.capacity.0[resource]).fold(0.0, f64::max);
        if unit == 0.0 {
            return None;
        }
        rows.push(weighted(&|stock| stock.capacity.0[resource] / unit).geq(need.0[resource] / unit));
    }
    let solution = columns.minimise(weighted(&|stock| stock.price)).using(microlp).with_all(rows).solve().ok()?;
    Some(counts.into_iter().map(|count| solution.value(count)).collect())
}

/// No placement has items in fewer bins.
pub(super) fn least_bins(problem: &Problem) -> usize {
    let poured: f64 = cheapest_cover(&usable_stocks(problem), total_need(problem)).into_iter().flatten().sum();
    let pinned = (0..problem.bins.len()).filter(|&bin| problem.is_pinned(bin) && !problem.natives(bin).is_empty());
    let apart = problem.rules.list.iter().map(|constraint| match &constraint.rule {
        Rule::Spread { vms } => vms.len(),
        Rule::Split { vm_groups } | Rule::SplitAmong { vm_groups, .. } => {
            vm_groups.iter().filter(|group| !group.is_empty()).count()
        }
        _ => 0,
    });
    let poured = (poured * (1.0 - 1e-9) - TOLERANCE).ceil() as usize;
    apart.chain([poured, pinned.count(), problem.items.len().min(1)]).max().unwrap_or(0)
}

/// By bin: whether it is among the fewest that could hold everything. Of equal ones, those that are dearest to empty are.
pub(super) fn bins_to_keep(state: &State<'_>, costs: &[f64]) -> Vec<bool> {
    let problem = state.problem;
    let mut is_kept = vec![false; problem.bins.len()];
    let mut need = total_need(problem);
    let mut free_to_close = Vec::new();
    for bin in (0..problem.bins.len()).filter(|&bin| can_hold_items(problem, bin)) {
        let capacity = problem.bins[bin].capacity;
        if problem.is_pinned(bin) || !problem.bins[bin].takes_arrivals {
            is_kept[bin] = true;
            need -= if problem.bins[bin].takes_arrivals { capacity } else { capacity.min(capacity - state.free[bin]) };
        } else {
            free_to_close.push((bin, if state.is_empty(bin) { PRICE_OF_OPENING } else { 1.0 }));
        }
    }
    let mut stocks = stocks(problem, free_to_close.into_iter());
    let counts = cheapest_cover(&stocks, need).unwrap_or_else(|| vec![f64::INFINITY; stocks.len()]);
    for (stock, count) in stocks.iter_mut().zip(counts) {
        let is_asleep = |bin: usize| problem.bins[bin].is_asleep;
        stock.bins.sort_by(|&a, &b| costs[b].total_cmp(&costs[a]).then(is_asleep(a).cmp(&is_asleep(b))));
        for &bin in stock.bins.iter().take((count - TOLERANCE).ceil() as usize) {
            is_kept[bin] = true;
        }
    }
    is_kept
}
