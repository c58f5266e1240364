//! Puts moves in an order in which each finds room, breaking cycles through a pivot.
//!
//! An item takes room at its target from the start of its move, and frees its source at the end.

use rustc_hash::{FxHashMap, FxHashSet};

use super::state::State;
use super::{Load, Problem};

#[derive(Clone, Copy, Debug)]
pub(super) struct Move {
    pub item: usize,
    pub from: Option<usize>,
    pub to: usize,
}

/// Moves in a feasible order, and how many could not be fitted in.
pub(super) struct Ordered {
    pub moves: Vec<Move>,
    pub stuck: usize,
    /// The cost of the extra moves to pivots.
    pub detours: f64,
}

/// `moves` gives each item's target.
pub(super) fn order(problem: &Problem, moves: &[(usize, usize)]) -> Ordered {
    let eager = Ordering::new(problem, moves).run(false);
    if eager.stuck == 0 && eager.detours == 0.0 {
        return eager;
    }
    let careful = Ordering::new(problem, moves).run(true);
    if (careful.stuck, careful.detours) < (eager.stuck, eager.detours) { careful } else { eager }
}

/// What pivots add to the cost of the moves that arrivals in these bins have to wait for. None if
/// those moves cannot be ordered.
pub(super) fn detour_cost(state: &State<'_>, bins: impl Iterator<Item = usize>) -> Option<f64> {
    let must_wait = |bin: &usize| state.free_throughout[*bin].is_short();
    let mut reached: Vec<usize> = bins.filter(must_wait).collect();
    reached.sort_unstable();
    reached.dedup();
    let (mut moves, mut next) = (Vec::new(), 0);
    while let Some(&bin) = reached.get(next) {
        next += 1;
        for (item, to) in state.departures(bin) {
            moves.push((item, to));
            if must_wait(&to) && !reached.contains(&to) {
                reached.push(to);
            }
        }
    }
    if !moves.iter().any(|(_, to)| must_wait(to)) {
        return Some(0.0);
    }
    let ordered = order(state.problem, &moves);
    (ordered.stuck == 0).then_some(ordered.detours)
}

struct Ordering<'p> {
    problem: &'p Problem,
    pending: Vec<Move>,
    /// The bins whose room differs from that at the start.
    room: FxHashMap<usize, Load>,
    done: Ordered,
}

impl<'p> Ordering<'p> {
    fn new(problem: &'p Problem, moves: &[(usize, usize)]) -> Self {
        let mut pending: Vec<_> =
            moves.iter().map(|&(item, to)| Move { item, from: problem.items[item].home, to }).collect();
        // A move costs the pools before it, so it is the number of late moves that counts.
        pending.sort_by(|a, b| problem.cost_of(a.item).total_cmp(&problem.cost_of(b.item)).then(a.item.cmp(&b.item)));
        Self {
            problem,
            pending,
            room: FxHashMap::default(),
            done: Ordered { moves: Vec::new(), stuck: 0, detours: 0.0 },
        }
    }

    /// With `cycles_first`, moves that nothing waits for are kept from taking room that a cycle needs.
    fn run(mut self, cycles_first: bool) -> Ordered {
        while !self.pending.is_empty() {
            let progressed = cycles_first && {
                let awaited = self.awaited_moves();
                self.run_pool(|candidate| awaited.contains(&candidate.item)) || self.detour(&awaited)
            };
            if !(progressed || self.run_pool(|_| true) || self.drop_hopeless() || self.detour(&self.awaited_moves())) {
                break;
            }
        }
        self.done.stuck += self.pending.len();
        self.done
    }

    fn room_in(&self, bin: usize) -> Load {
        self.room.get(&bin).copied().unwrap_or(self.problem.free_now[bin])
    }

    fn present(&self, item: usize) -> Load {
        self.problem.items[item].present
    }

    fn run_pool(&mut self, may_go: impl Fn(&Move) -> bool) -> bool {
        let first = self.done.moves.len();
        for candidate in std::mem::take(&mut self.pending) {
            if may_go(&candidate) && self.present(candidate.item).fits_in(self.room_in(candidate.to)) {
                self.begin(candidate);
            } else {
                self.pending.push(candidate);
            }
        }
        (first..self.done.moves.len()).for_each(|position| self.end(self.done.moves[position]));
        self.done.moves.len() > first
    }

    fn begin(&mut self, step: Move) {
        self.room.insert(step.to, self.room_in(step.to) - self.present(step.item));
        self.done.moves.push(step);
    }

    fn end(&mut self, step: Move) {
        if let Some(from) = step.from {
            self.room.insert(from, self.room_in(from) + self.present(step.item));
        }
    }

    /// The items of the pending moves that are on a cycle, or that one waits for.
    fn awaited_moves(&self) -> FxHashSet<usize> {
        let mut awaited = self.pending.clone();
        loop {
            let targets: FxHashSet<usize> = awaited.iter().map(|step| step.to).collect();
            let before = awaited.len();
            awaited.retain(|step| step.from.is_some_and(|from| targets.contains(&from)));
            if awaited.len() == before {
                return awaited.iter().map(|step| step.item).collect();
            }
        }
    }

    /// Gives up the blocked moves whose target nothing is going to leave.
    fn drop_hopeless(&mut self) -> bool {
        let sources: FxHashSet<usize> = self.pending.iter().filter_map(|step| step.from).collect();
        let before = self.pending.len();
        self.pending.retain(|step| sources.contains(&step.to));
        self.done.stuck += before - self.pending.len();
        self.pending.len() < before
    }

    /// Sends one item of a cycle to a pivot: the cheapest that makes room for another, if any does.
    fn detour(&mut self, awaited: &FxHashSet<usize>) -> bool {
        let unblocks = |leaving: &Move| {
            let mut arrivals =
                self.pending.iter().filter(|step| Some(step.to) == leaving.from && awaited.contains(&step.item));
            arrivals.any(|step| self.present(step.item).fits_in(self.room_in(step.to) + self.present(leaving.item)))
        };
        let is_candidate =
            |step: &Move| awaited.contains(&step.item) && step.from == self.problem.items[step.item].home;
        let mut candidates: Vec<usize> = (0..self.pending.len()).filter(|&i| is_candidate(&self.pending[i])).collect();
        candidates.sort_by_cached_key(|&position| !unblocks(&self.pending[position]));
        let Some((position, pivot)) = candidates.into_iter().find_map(|i| Some((i, self.pivot_for(self.pending[i])?)))
        else {
            return false;
        };
        let to_pivot = Move { to: pivot, ..self.pending[position] };
        self.begin(to_pivot);
        self.end(to_pivot);
        self.pending[position].from = Some(pivot);
        self.done.detours += self.problem.cost_of(to_pivot.item).max(f64::MIN_POSITIVE);
        true
    }

    /// A bin with room for an item in passing: if possible one that is awake and expects no arrival.
    fn pivot_for(&self, step: Move) -> Option<usize> {
        let targets: FxHashSet<usize> = self.pending.iter().map(|step| step.to).collect();
        let bins = &self.problem.bins;
        let can_serve = |&bin: &usize| {
            bins[bin].takes_arrivals
                && Some(bin) != step.from
                && bin != step.to
                && self.present(step.item).fits_in(self.room_in(bin))
        };
        (0..bins.len()).filter(can_serve).min_by_key(|bin| (targets.contains(bin), bins[*bin].is_asleep))
    }
}
