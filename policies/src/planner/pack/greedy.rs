//! Relieves overloaded bins and empties those that are not needed, one move after another.
//!
//! Each move finds room when it is made, and no item moves twice, so the moves can be run in the same order.

use super::first_fit::FirstFit;
use super::volume::{bins_to_keep, total_need};
use crate::planner::Load;
use crate::planner::order::Move;
use crate::planner::state::State;

/// Of how many bins the few are chosen in which room is made for an item that fits nowhere.
const BINS_SAMPLED: usize = 64;
const BINS_TRIED: usize = 3;

/// After this many failures in a row, no more room is made, and no bin is emptied beyond those that volume suggests.
const MAX_FAILURES: usize = 6;

pub(super) struct Greedy<'s, 'p> {
    state: &'s mut State<'p>,
    /// The bins in the order in which they are filled: those in use from the dearest to empty, then the empty ones.
    row: Vec<usize>,
    positions: Vec<usize>,
    is_kept: Vec<bool>,
    kept: FirstFit,
    reserve: FirstFit,
    /// The room that a move leaves if it can, since a bin that is full to the brim is soon overloaded again.
    headroom: Load,
    moves: Vec<Move>,
    next_sampled: usize,
    bins_in_use: usize,
    failures_to_make_room: usize,
}

#[derive(Clone, Copy)]
struct Mark {
    of_state: usize,
    moves: usize,
}

impl<'s, 'p> Greedy<'s, 'p> {
    /// Returns the moves that it has made.
    pub fn run(state: &'s mut State<'p>) -> Vec<Move> {
        let mut greedy = Self::new(state);
        for bin in 0..greedy.row.len() {
            if greedy.is_kept[bin] {
                greedy.relieve(bin);
            }
        }
        greedy.empty_bins();
        greedy.moves
    }

    fn new(state: &'s mut State<'p>) -> Self {
        let problem = state.problem;
        let bins = problem.bins.len();
        let costs: Vec<f64> =
            (0..bins).map(|bin| state.occupants(bin).map(|item| problem.cost_of(item)).sum()).collect();
        let is_kept = bins_to_keep(state, &costs);
        let (mut row, mut empty): (Vec<usize>, Vec<usize>) =
            (0..bins).partition(|&bin| !state.is_empty(bin) || problem.is_pinned(bin));
        row.sort_by(|&a, &b| is_kept[b].cmp(&is_kept[a]).then(costs[b].total_cmp(&costs[a])));
        let size = |bin: usize| problem.size_of(problem.bins[bin].capacity);
        let is_asleep = |bin: usize| problem.bins[bin].is_asleep;
        empty.sort_by(|&a, &b| size(b).total_cmp(&size(a)).then(is_asleep(a).cmp(&is_asleep(b))));
        let bins_in_use = row.len();
        row.append(&mut empty);
        let mut positions = vec![0; bins];
        for (position, &bin) in row.iter().enumerate() {
            positions[bin] = position;
        }
        let need = total_need(problem);
        let typical_need = need.times(1.0 / problem.items.len().max(1) as f64);
        let kept = || (0..bins).filter(|&bin| is_kept[bin]);
        let spare = kept().fold(Load::default(), |sum, bin| sum + problem.bins[bin].capacity) - need;
        let mut greedy = Self {
            headroom: spare.max(Load::default()).times(0.5 / kept().count().max(1) as f64),
            state,
            row,
            positions,
            is_kept,
            kept: FirstFit::new(bins, typical_need),
            reserve: FirstFit::new(bins, typical_need),
            moves: Vec::new(),
            next_sampled: 0,
            bins_in_use,
            failures_to_make_room: 0,
        };
        for bin in 0..bins {
            greedy.list(bin);
        }
        greedy
    }

    fn list(&mut self, bin: usize) {
        let room = Some(self.state.free[bin]).filter(|_| self.state.problem.bins[bin].takes_arrivals);
        self.kept.set(self.positions[bin], room.filter(|_| self.is_kept[bin]));
        self.reserve.set(self.positions[bin], room.filter(|_| !self.is_kept[bin]));
    }

    fn set_kept(&mut self, bin: usize, is_kept: bool) {
        self.is_kept[bin] = is_kept;
        self.list(bin);
    }

    fn mark(&self) -> Mark {
        Mark { of_state: self.state.mark(), moves: self.moves.len() }
    }

    fn roll_back(&mut self, mark: Mark) {
        self.state.roll_back(mark.of_state);
        for step in self.moves.split_off(mark.moves) {
            for bin in step.from.into_iter().chain([step.to]) {
                self.list(bin);
            }
        }
    }

    fn shift(&mut self, item: usize, to: usize) {
        let from = self.state.at(item);
        self.state.set(item, Some(to));
        self.moves.push(Move { item, from, to });
        for bin in from.into_iter().chain([to]) {
            self.list(bin);
        }
    }

    /// Moves an item to the first kept bin that can take it, other than one.
    fn send_away(&mut self, item: usize, except: Option<usize>) -> bool {
        let need = self.state.problem.items[item].need;
        let mut can_take =
            |position: usize| Some(self.row[position]) != except && self.state.can_take(item, self.row[position]);
        let Some(first) = self.kept.find(need, &mut can_take) else { return false };
        let roomy = self.kept.find(need + self.headroom, can_take).filter(|&position| position < self.bins_in_use);
        self.shift(item, self.row[roomy.unwrap_or(first)]);
        true
    }

    /// The items that may leave a bin and would lessen its excess, the cheapest for that first.
    fn helpers(&self, bin: usize, excess: Load) -> Vec<usize> {
        let problem = self.state.problem;
        let help = |item: usize| problem.size_of(problem.items[item].need.min(excess));
        let helpful = self.state.evictable(bin).map(|item| (help(item), item)).filter(|&(help, _)| help > 0.0);
        let mut ranked: Vec<(f64, usize)> =
            helpful.map(|(help, item)| ((problem.cost_of(item) + 1.0) / help, item)).collect();
        ranked.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        ranked.into_iter().map(|(_, item)| item).collect()
    }

    /// Sends items away until a bin has so much room. Returns whether it has.
    fn clear(&mut self, bin: usize, room: Load) -> bool {
        while !room.fits_in(self.state.free[bin]) {
            let helpers = self.helpers(bin, (self.state.free[bin] - room).shortfall());
            if !helpers.into_iter().any(|item| self.send_away(item, Some(bin))) {
                return false;
            }
        }
        true
    }

    /// Moves an item to a kept bin from which smaller ones can go elsewhere.
    fn make_room_for(&mut self, item: usize) -> bool {
        if self.failures_to_make_room >= MAX_FAILURES {
            return false;
        }
        let problem = self.state.problem;
        let need = problem.items[item].need;
        let mut bins: Vec<(f64, usize)> = Vec::new();
        for _ in 0..BINS_SAMPLED.min(self.bins_in_use) {
            self.next_sampled = (self.next_sampled + 1) % self.bins_in_use;
            let bin = self.row[self.next_sampled];
            if self.is_kept[bin] && self.state.allows(item, bin) {
                bins.push((problem.size_of((self.state.free[bin] - need).shortfall()), bin));
            }
        }
        bins.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (_, bin) in bins.into_iter().take(BINS_TRIED) {
            let mark = self.mark();
            if self.clear(bin, need) && self.state.can_take(item, bin) {
                self.shift(item, bin);
                self.failures_to_make_room = 0;
                return true;
            }
            self.roll_back(mark);
        }
        self.failures_to_make_room += 1;
        false
    }

    /// Keeps one more bin, and moves an item there.
    fn send_to_reserve(&mut self, item: usize) -> bool {
        let need = self.state.problem.items[item].need;
        let Some(position) = self.reserve.find(need, |position| self.state.can_take(item, self.row[position])) else {
            return false;
        };
        self.is_kept[self.row[position]] = true;
        self.shift(item, self.row[position]);
        true
    }

    /// Brings a bin within its capacity, or changes nothing.
    fn relieve(&mut self, bin: usize) {
        if !self.state.free[bin].is_short() || !self.can_be_relieved(bin) {
            return;
        }
        let mark = self.mark();
        while !self.clear(bin, Load::default()) {
            let helpers = self.helpers(bin, self.state.free[bin].shortfall());
            let is_helped = helpers.first().is_some_and(|&item| self.make_room_for(item))
                || helpers.into_iter().any(|item| self.send_to_reserve(item));
            if !is_helped {
                return self.roll_back(mark);
            }
        }
    }

    fn can_be_relieved(&self, bin: usize) -> bool {
        let items = &self.state.problem.items;
        !self.state.evictable(bin).fold(self.state.free[bin], |free, item| free + items[item].need).is_short()
    }

    /// Goes from the end of the row: first the bins that are not kept, then others while the rest have the volume.
    fn empty_bins(&mut self) {
        let problem = self.state.problem;
        let mut failures = 0;
        for position in (0..self.bins_in_use).rev() {
            let bin = self.row[position];
            if self.is_kept[bin] {
                continue;
            }
            if !self.empty(bin) {
                self.set_kept(bin, true);
                self.relieve(bin);
            }
        }
        let in_use = || self.row.iter().copied().filter(|&bin| !self.state.is_empty(bin) || problem.is_pinned(bin));
        let mut spare = in_use().fold(Load::default(), |sum, bin| sum + self.state.free[bin]);
        let unopened: Vec<usize> =
            self.row[self.bins_in_use..].iter().copied().filter(|&bin| self.state.is_empty(bin)).collect();
        for bin in unopened {
            self.set_kept(bin, false);
        }
        for position in (0..self.bins_in_use).rev() {
            let bin = self.row[position];
            let capacity = problem.bins[bin].capacity;
            if !self.is_kept[bin] || !capacity.fits_in(spare) || !self.can_empty(bin) {
                continue;
            }
            self.set_kept(bin, false);
            if self.empty(bin) {
                spare -= capacity;
                failures = 0;
                continue;
            }
            self.set_kept(bin, true);
            failures += 1;
            if failures == MAX_FAILURES {
                return;
            }
        }
    }

    fn can_empty(&self, bin: usize) -> bool {
        self.state.guests[bin].is_empty() && !self.state.problem.is_pinned(bin)
    }

    /// Empties a bin that is not kept, or changes nothing.
    fn empty(&mut self, bin: usize) -> bool {
        if !self.can_empty(bin) {
            return false;
        }
        let problem = self.state.problem;
        let capacity = problem.bins[bin].capacity;
        let size = |item: usize| -(capacity - problem.items[item].need).smallest_share_of(capacity);
        let mut items: Vec<(f64, usize)> = self.state.evictable(bin).map(|item| (size(item), item)).collect();
        items.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mark = self.mark();
        let is_emptied = items.into_iter().all(|(_, item)| self.send_away(item, None) || self.make_room_for(item));
        if !is_emptied {
            self.roll_back(mark);
        }
        is_emptied
    }
}

impl State<'_> {
    /// Whether an item can move to a bin as things are, with every rule kept.
    fn can_take(&mut self, item: usize, bin: usize) -> bool {
        if !self.problem.items[item].need.fits_in(self.free[bin]) || !self.allows(item, bin) {
            return false;
        }
        if self.problem.rules.list.is_empty() {
            return true;
        }
        let mark = self.mark();
        self.set(item, Some(bin));
        let keeps_rules = self.broken_around(item, bin).is_empty();
        self.roll_back(mark);
        keeps_rules
    }
}
