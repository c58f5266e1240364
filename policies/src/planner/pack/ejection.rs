//! Empties one bin at a time by ejection search.
//!
//! The bin's items go to a pool. Each step puts one of the pool into a bin, in place of up to two items that weigh as
//! little as possible. An item gets heavier for as long as it waits, so those that are hard to place displace the others.

use rand::RngExt;

use super::relabel::relabelled;
use crate::planner::Load;
use crate::planner::search::Searcher;

/// The share of its price, and of the mean price, that an item gains when it has to wait.
const GAIN_OF_OWN: f64 = 0.02;
const GAIN_OF_MEAN: f64 = 0.02;

/// How many items of the pool are weighed in one step.
const CANDIDATES: usize = 3;

/// For how many steps an item stays where it was put.
const TENURE: std::ops::Range<u64> = 1..6;

#[derive(Clone, Copy)]
struct Seat {
    item: usize,
    need: Load,
    /// It does not change while the item is in a bin.
    weight: f64,
    fixed_until: u64,
}

#[derive(Clone, Copy)]
struct Exchange {
    gain: f64,
    item: usize,
    bin: usize,
    ejected: [Option<usize>; 2],
}

struct Search<'s, 'p, 'r> {
    searcher: &'s mut Searcher<'p, 'r>,
    prices: &'s [f64],
    mean_price: f64,
    weights: Vec<f64>,
    open: Vec<usize>,
    /// By bin: the items that may leave it, the lightest first.
    seats: Vec<Vec<Seat>>,
    pool: Vec<usize>,
    steps: u64,
}

/// Returns the moves of each placement that it reaches, each with a bin fewer than the one before.
pub(super) fn empty_bins(
    searcher: &mut Searcher<'_, '_>,
    prices: &[f64],
    least_bins: usize,
) -> Vec<Vec<(usize, usize)>> {
    let problem = searcher.state.problem;
    let open: Vec<usize> = (0..problem.bins.len()).filter(|&bin| !searcher.state.is_empty(bin)).collect();
    let mean_price = prices.iter().sum::<f64>() / prices.len() as f64;
    let seats = vec![Vec::new(); problem.bins.len()];
    let mut search =
        Search { searcher, prices, mean_price, weights: Vec::new(), open, seats, pool: Vec::new(), steps: 0 };
    let mut found = Vec::new();
    while search.open.len() > least_bins && search.searcher.work_left > 0 && search.empty_one() {
        found.push(relabelled(&search.searcher.state));
        search.searcher.spend(10 * problem.items.len() as u64);
    }
    found
}

impl Search<'_, '_, '_> {
    fn seat(&mut self, item: usize, bin: usize, fixed_until: u64) {
        let seat =
            Seat { item, need: self.searcher.state.problem.items[item].need, weight: self.weights[item], fixed_until };
        let position = self.seats[bin].partition_point(|other| other.weight <= seat.weight);
        self.seats[bin].insert(position, seat);
    }

    /// The smallest, and of those the one with the least in it, if the others have the volume.
    fn take_bin_to_empty(&mut self) -> Option<usize> {
        let state = &self.searcher.state;
        let problem = state.problem;
        let spare = self.open.iter().fold(Load::default(), |sum, &bin| sum + state.free[bin]);
        let ease = |bin: usize| {
            let price: f64 = state.occupants(bin).map(|item| self.prices[item]).sum();
            (problem.size_of(problem.bins[bin].capacity), price)
        };
        let can_close =
            |&(_, &bin): &(usize, &usize)| !problem.is_pinned(bin) && problem.bins[bin].capacity.fits_in(spare);
        let ranked = self.open.iter().enumerate().filter(can_close).map(|(position, &bin)| (ease(bin), position));
        let (_, position) = ranked.min_by(|a, b| a.0.0.total_cmp(&b.0.0).then(a.0.1.total_cmp(&b.0.1)))?;
        Some(self.open.swap_remove(position))
    }

    fn empty_one(&mut self) -> bool {
        let problem = self.searcher.state.problem;
        let Some(closed) = self.take_bin_to_empty() else { return false };
        self.pool = self.searcher.state.occupants(closed).collect();
        self.weights = self.prices.to_vec();
        self.seats.iter_mut().for_each(Vec::clear);
        for (index, item) in problem.items.iter().enumerate() {
            match self.searcher.state.at(index) {
                Some(bin) if bin == closed => self.searcher.state.set(index, None),
                Some(bin) if item.is_movable || item.home.is_none() => self.seat(index, bin, 0),
                _ => {}
            }
        }
        while !self.pool.is_empty() && self.searcher.work_left > 0 {
            self.step();
        }
        self.pool.is_empty()
    }

    fn step(&mut self) {
        self.steps += 1;
        self.searcher.spend(20 + self.pool.len() as u64);
        self.searcher.state.commit();
        let weights = &self.weights;
        self.pool.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
        let mut best: Option<Exchange> = None;
        for position in 0..self.pool.len().min(CANDIDATES) {
            self.seek_exchange(self.pool[position], &mut best);
        }
        if let Some(exchange) = best {
            self.make(exchange);
        }
        if best.is_none_or(|best| best.gain <= 0.0) {
            for &item in &self.pool {
                self.weights[item] += GAIN_OF_OWN * self.prices[item] + GAIN_OF_MEAN * self.mean_price;
            }
        }
    }

    fn seek_exchange(&mut self, item: usize, best: &mut Option<Exchange>) {
        let need = self.searcher.state.problem.items[item].need;
        let weight = self.weights[item];
        let first = self.searcher.random.random_range(0..self.open.len());
        let mut tests = 0;
        for position in (first..self.open.len()).chain(0..first) {
            let bin = self.open[position];
            // What is ejected must weigh less than this.
            let limit = weight - best.map_or(f64::NEG_INFINITY, |best| best.gain);
            if limit <= 0.0 {
                break;
            }
            let lack = need - self.searcher.state.free[bin];
            if let Some((ejected_weight, ejected)) = self.lightest_ejection(bin, lack, limit, &mut tests) {
                let exchange = Exchange { gain: weight - ejected_weight, item, bin, ejected };
                if self.is_allowed(exchange) {
                    *best = Some(exchange);
                }
            }
        }
        self.searcher.spend(tests);
    }

    /// The lightest items below a limit whose leaving makes up for a lack of room.
    fn lightest_ejection(
        &self,
        bin: usize,
        lack: Load,
        mut limit: f64,
        tests: &mut u64,
    ) -> Option<(f64, [Option<usize>; 2])> {
        *tests += 2;
        if lack.fits_in(Load::default()) {
            return Some((0.0, [None; 2]));
        }
        let seats = &self.seats[bin];
        let mut lightest = None;
        for (position, one) in seats.iter().enumerate().filter(|(_, seat)| seat.fixed_until < self.steps) {
            *tests += 1;
            if one.weight >= limit {
                break;
            }
            if lack.fits_in(one.need) {
                return Some((one.weight, [Some(one.item), None]));
            }
            let rest = lack - one.need;
            for other in &seats[position + 1..] {
                *tests += 1;
                if one.weight + other.weight >= limit {
                    break;
                }
                if rest.fits_in(other.need) && other.fixed_until < self.steps {
                    limit = one.weight + other.weight;
                    lightest = Some((limit, [Some(one.item), Some(other.item)]));
                    break;
                }
            }
        }
        lightest
    }

    fn is_allowed(&mut self, exchange: Exchange) -> bool {
        let Exchange { item, bin, .. } = exchange;
        let state = &mut self.searcher.state;
        let may_end_there = if state.problem.items[item].home == Some(bin) {
            state.permits(item, bin)
        } else {
            state.allows(item, bin)
        };
        if !may_end_there || state.problem.rules.list.is_empty() {
            return may_end_there;
        }
        let mark = state.mark();
        for ejected in exchange.ejected.into_iter().flatten() {
            state.set(ejected, None);
        }
        state.set(item, Some(bin));
        let keeps_rules = state.broken_around(item, bin).is_empty();
        state.roll_back(mark);
        self.searcher.spend(100);
        keeps_rules
    }

    fn make(&mut self, Exchange { item, bin, ejected, .. }: Exchange) {
        self.pool.retain(|&waiting| waiting != item);
        for ejected in ejected.into_iter().flatten() {
            self.searcher.state.set(ejected, None);
            self.seats[bin].retain(|seat| seat.item != ejected);
            self.pool.push(ejected);
        }
        self.searcher.state.set(item, Some(bin));
        let fixed_until = self.steps + self.searcher.random.random_range(TENURE);
        self.seat(item, bin, fixed_until);
    }
}
