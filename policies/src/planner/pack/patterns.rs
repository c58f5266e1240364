//! The configuration LP, by column generation: a pattern is what one bin holds, and patterns must cover the items.
//!
//! Its dual is what is solved, and gives each item a price. Any prices give a true bound: a bin holds no more than its
//! dearest pattern is worth, and all bins together must hold the worth of all items. So the bound does not rest on the
//! solver's accuracy, nor on the generation having ended.

use std::collections::{BTreeMap, BTreeSet};

use good_lp::{Expression, ProblemVariables, Solution, SolverModel, microlp, variable};
use smallvec::SmallVec;

use super::volume::{Stock, TOLERANCE, total_need, usable_stocks};
use crate::planner::Load;
use crate::planner::search::Searcher;

/// Beyond these the program is too large, or its bound no better than that of the volumes.
const MAX_SHAPES: usize = 600;
const MAX_STOCKS: usize = 8;
const MAX_ITEMS_IN_BIN: usize = 6;

/// What a solve costs for each pattern and shape.
const WORK_PER_ENTRY: u64 = 12;

/// The share of the best prices so far in those that patterns are sought for, which steadies the generation.
const SMOOTHING: f64 = 0.5;

pub(super) struct Prices {
    pub of_items: Vec<f64>,
    /// No placement has items in fewer bins.
    pub least_bins: usize,
}

/// Items that need the same.
struct Shape {
    need: Load,
    count: usize,
    /// Its share of a typical bin, with each resource weighted by how much of it is needed.
    size: f64,
}

/// A stock of bins, and shapes in order, each as often as it is in the bin.
type Pattern = (usize, SmallVec<[u16; 8]>);

struct Program {
    shapes: Vec<Shape>,
    stocks: Vec<Stock>,
    size_weights: Load,
    patterns: BTreeSet<Pattern>,
}

/// The prices of items in a placement that is complete. Without work for more, those are their sizes.
pub(super) fn price(searcher: &mut Searcher<'_, '_>) -> Prices {
    let problem = searcher.state.problem;
    let bins_used = searcher.state.bins_used();
    let in_use = (0..problem.bins.len()).filter(|&bin| !searcher.state.is_empty(bin));
    let capacity = in_use.clone().fold(Load::default(), |sum, bin| sum + problem.bins[bin].capacity);
    let fill =
        total_need(problem).zip(capacity, |need, capacity| if need > 0.0 { (need / capacity).powi(4) } else { 0.0 });
    let scale = bins_used as f64 / fill.0.iter().sum::<f64>();
    let size_weights = fill.zip(capacity, |fill, capacity| if fill > 0.0 { scale * fill / capacity } else { 0.0 });
    let sizes: Vec<f64> = problem.items.iter().map(|item| item.need.dot(size_weights)).collect();
    let by_size = Prices { of_items: sizes.clone(), least_bins: 0 };
    if problem.items.len() > MAX_ITEMS_IN_BIN * bins_used {
        return by_size;
    }

    let mut numbers = BTreeMap::new();
    let mut shapes: Vec<Shape> = Vec::new();
    let mut shape_of = Vec::with_capacity(problem.items.len());
    for (item, &size) in problem.items.iter().zip(&sizes) {
        let number = *numbers.entry(item.need.bits()).or_insert(shapes.len());
        if number == shapes.len() {
            shapes.push(Shape { need: item.need, count: 0, size });
        }
        shapes[number].count += 1;
        shape_of.push(number);
    }
    let stocks = usable_stocks(problem);
    if shapes.len() > MAX_SHAPES || stocks.len() > MAX_STOCKS {
        return by_size;
    }
    let pattern_in = |bin: usize| {
        let mut members: SmallVec<_> = searcher.state.occupants(bin).map(|item| shape_of[item] as u16).collect();
        members.sort_unstable();
        Some((stocks.iter().position(|stock| stock.bins.binary_search(&bin).is_ok())?, members))
    };
    let patterns = in_use.filter_map(pattern_in).collect();
    let mut program = Program { shapes, stocks, size_weights, patterns };
    let (prices, bound) = program.generate(&mut searcher.work_left, bins_used);
    // An item that is worth nothing to the program still needs its room.
    let of_items = shape_of.iter().zip(sizes).map(|(&shape, size)| 0.5 * (prices[shape] + size)).collect();
    Prices { of_items, least_bins: whole_bins(bound) }
}

fn whole_bins(bound: f64) -> usize {
    (bound - TOLERANCE).ceil() as usize
}

impl Program {
    /// The prices that gave the best bound, and that bound.
    fn generate(&mut self, work_left: &mut u64, bins_used: usize) -> (Vec<f64>, f64) {
        let mut best: (Vec<f64>, f64) = (self.shapes.iter().map(|shape| shape.size).collect(), 0.0);
        let mut prices = best.0.clone();
        let mut thresholds = vec![0.0; self.stocks.len()];
        let mut solved: Option<Vec<f64>> = None;
        let work_of_round = *work_left / 12;
        loop {
            let known = self.patterns.len();
            let bound = self.seek_patterns(&prices, &thresholds, work_of_round, work_left);
            if bound > best.1 {
                best = (prices.clone(), bound);
            }
            if self.patterns.len() == known {
                // Smoothed prices can miss a pattern that the program's own would find.
                let Some(own) = solved.take() else { return best };
                prices = own;
                continue;
            }
            let work = WORK_PER_ENTRY * (self.patterns.len() * self.shapes.len()) as u64;
            if work > *work_left || whole_bins(best.1) >= bins_used {
                return best;
            }
            *work_left -= work;
            let Some((own, limits, value)) = self.solve() else { return best };
            if whole_bins(value) <= whole_bins(best.1) {
                return best;
            }
            prices = best.0.iter().zip(&own).map(|(best, own)| SMOOTHING * best + (1.0 - SMOOTHING) * own).collect();
            thresholds = limits;
            solved = Some(own);
        }
    }

    /// The prices, the most that a bin of each stock may be worth at them, and the fewest bins of the known patterns.
    fn solve(&self) -> Option<(Vec<f64>, Vec<f64>, f64)> {
        let mut columns = ProblemVariables::new();
        let prices = columns.add_vector(variable().min(0), self.shapes.len());
        let rents = columns.add_vector(variable().min(0), self.stocks.len());
        let worth: Expression = self.shapes.iter().zip(&prices).map(|(shape, &price)| shape.count as f64 * price).sum();
        let rent: Expression =
            self.stocks.iter().zip(&rents).map(|(stock, &rent)| stock.bins.len() as f64 * rent).sum();
        let objective = worth - rent;
        let rows = self.patterns.iter().map(|(stock, members)| {
            (members.iter().map(|&shape| prices[usize::from(shape)]).sum::<Expression>() - rents[*stock]).leq(1)
        });
        let solution = columns.maximise(&objective).using(microlp).with_all(rows).solve().ok()?;
        // An item that needs nothing fits any pattern, and so is worth nothing.
        let value_of =
            |(shape, &price): (&Shape, _)| if shape.size > 0.0 { solution.value(price).max(0.0) } else { 0.0 };
        let prices = self.shapes.iter().zip(&prices).map(value_of).collect();
        let limits = rents.iter().map(|&rent| 1.0 + solution.value(rent)).collect();
        Some((prices, limits, solution.eval(&objective)))
    }

    /// Adds for each shape the dearest pattern that starts with it, if that is above its stock's threshold. Returns the
    /// bound that the prices give.
    fn seek_patterns(&mut self, prices: &[f64], thresholds: &[f64], work: u64, work_left: &mut u64) -> f64 {
        let density = |shape: u16| prices[usize::from(shape)] / self.shapes[usize::from(shape)].size;
        let mut order: Vec<u16> =
            (0..self.shapes.len() as u16).filter(|&shape| prices[usize::from(shape)] > 0.0).collect();
        order.sort_by(|&a, &b| density(b).total_cmp(&density(a)));
        let mut dearest = Vec::with_capacity(self.stocks.len());
        let mut allowance = work.min(*work_left);
        for (number, (stock, &threshold)) in self.stocks.iter().zip(thresholds).enumerate() {
            let mut most = threshold;
            for first in 0..order.len() {
                let granted = 4 * allowance / (order.len() - first + 3) as u64 / (self.stocks.len() - number) as u64;
                let mut knapsack = Knapsack {
                    shapes: &self.shapes,
                    size_weights: self.size_weights,
                    prices,
                    chosen: SmallVec::new(),
                    best: None,
                    best_worth: threshold + TOLERANCE,
                    unexplored_worth: 0.0,
                    work_left: granted,
                };
                knapsack.take(&order[first..], stock.capacity, 0.0);
                allowance -= granted - knapsack.work_left;
                *work_left -= granted - knapsack.work_left;
                most = most.max(knapsack.best_worth).max(knapsack.unexplored_worth);
                if let Some(mut members) = knapsack.best {
                    members.sort_unstable();
                    self.patterns.insert((number, members));
                }
            }
            dearest.push((most, stock.bins.len() as f64));
        }
        dearest.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut worth: f64 = self.shapes.iter().zip(prices).map(|(shape, price)| shape.count as f64 * price).sum();
        let mut bins = 0.0;
        for (most, count) in dearest {
            let needed = (worth / most).clamp(0.0, count);
            bins += needed;
            worth -= needed * most;
        }
        bins
    }
}

/// Branch and bound for the dearest set of items that fits a bin.
struct Knapsack<'a> {
    shapes: &'a [Shape],
    size_weights: Load,
    prices: &'a [f64],
    chosen: SmallVec<[u16; 8]>,
    best: Option<SmallVec<[u16; 8]>>,
    best_worth: f64,
    /// No set that there was no work left for is worth more.
    unexplored_worth: f64,
    work_left: u64,
}

impl Knapsack<'_> {
    /// Takes the first of the candidates, which are in order of price for their size, and goes on with any of them.
    fn take(&mut self, candidates: &[u16], room: Load, worth: f64) {
        let first = candidates[0];
        let shape = &self.shapes[usize::from(first)];
        if !shape.need.fits_in(room) {
            return;
        }
        let room = room - shape.need;
        let worth = worth + self.prices[usize::from(first)];
        self.chosen.push(first);
        if worth > self.best_worth {
            self.best_worth = worth;
            self.best = Some(self.chosen.clone());
        }
        let is_used_up = self.chosen.iter().filter(|&&chosen| chosen == first).count() == shape.count;
        let rest = &candidates[usize::from(is_used_up)..];
        let fitting: SmallVec<[u16; 64]> =
            rest.iter().copied().filter(|&next| self.shapes[usize::from(next)].need.fits_in(room)).collect();
        self.work_left = self.work_left.saturating_sub(10 + rest.len() as u64);
        for (position, &next) in fitting.iter().enumerate() {
            let density = self.prices[usize::from(next)] / self.shapes[usize::from(next)].size;
            let at_most = worth + density * room.dot(self.size_weights);
            if at_most <= self.best_worth {
                break;
            }
            if self.work_left == 0 {
                self.unexplored_worth = self.unexplored_worth.max(at_most);
                break;
            }
            self.take(&fitting[position..], room, worth);
        }
        self.chosen.pop();
    }
}
