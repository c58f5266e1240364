//! Puts moves in an order in which each finds room, breaking cycles through a pivot.
//!
//! An item takes room at its target from the start of its move, and frees its source at the end.

use restow_sim::rules::{Constraint, Rule};
use rustc_hash::{FxHashMap, FxHashSet};

use super::state::State;
use super::{Load, Problem};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Move {
    pub item: usize,
    pub from: Option<usize>,
    pub to: usize,
}

/// Moves in a feasible order, and how many could not be fitted in.
pub(super) struct Ordered {
    pub moves: Vec<Move>,
    pub stuck: usize,
    /// Those of the stuck moves that wait for each other.
    pub deadlocked: Vec<Move>,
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
    let problem = state.problem;
    let clashes = |bin: usize| {
        state.guests[bin]
            .iter()
            .any(|&guest| problem.natives(bin).iter().any(|&native| problem.rules.clash(guest, native)))
    };
    let must_wait =
        |&bin: &usize| state.free_throughout[bin].is_short() || !problem.rules.list.is_empty() && clashes(bin);
    let cost_of = |moves: &[(usize, usize)]| {
        Some(order(problem, moves)).filter(|ordered| ordered.stuck == 0).map(|ordered| ordered.detours)
    };
    if problem.rules.limits_sets_in_passing() {
        return cost_of(&state.moves());
    }
    let mut reached: Vec<usize> = bins.filter(must_wait).collect();
    reached.sort_unstable();
    reached.dedup();
    let mut moves = Vec::new();
    let mut next = 0;
    while let Some(&bin) = reached.get(next) {
        next += 1;
        for (item, to) in state.departures(bin) {
            moves.push((item, to));
            if must_wait(&to) && !reached.contains(&to) {
                reached.push(to);
            }
        }
    }
    if moves.iter().any(|(_, to)| must_wait(to)) { cost_of(&moves) } else { Some(0.0) }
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
        let mut room = FxHashMap::default();
        for (place, surplus) in moves.iter().flat_map(|&(item, _)| problem.surplus_rooms(item)) {
            *room.entry(place).or_insert_with(|| problem.room_at_start(place)) -= surplus;
        }
        let done = Ordered { moves: Vec::new(), stuck: 0, deadlocked: Vec::new(), detours: 0.0 };
        Self { problem, pending, room, done }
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
        let awaited = self.awaited_moves();
        self.pending.retain(|step| awaited.contains(&step.item));
        self.done.deadlocked = self.pending;
        self.done
    }

    fn room_in(&self, bin: usize) -> Load {
        self.room.get(&bin).copied().unwrap_or_else(|| self.problem.room_at_start(bin))
    }

    fn present(&self, item: usize) -> Load {
        self.problem.items[item].present
    }

    fn run_pool(&mut self, may_go: impl Fn(&Move) -> bool) -> bool {
        let first = self.done.moves.len();
        let leaving = if self.problem.rules.list.is_empty() { Vec::new() } else { self.pending.clone() };
        let rules = &self.problem.rules;
        for candidate in std::mem::take(&mut self.pending) {
            let is_clear = || {
                !leaving.iter().any(|other| other.from == Some(candidate.to) && rules.clash(other.item, candidate.item))
            };
            if may_go(&candidate) && self.has_room(candidate.item, candidate.to) && is_clear() {
                self.begin(candidate);
            } else {
                self.pending.push(candidate);
            }
        }
        for position in first..self.done.moves.len() {
            self.end(self.done.moves[position]);
        }
        self.done.moves.len() > first
    }

    fn has_room(&self, item: usize, bin: usize) -> bool {
        self.problem.rooms(item, bin).all(|(room, amount)| amount.fits_in(self.room_in(room)))
    }

    fn begin(&mut self, step: Move) {
        for (room, amount) in self.problem.rooms(step.item, step.to) {
            self.room.insert(room, self.room_in(room) - amount);
        }
        self.done.moves.push(step);
    }

    fn end(&mut self, step: Move) {
        for (room, amount) in step.from.into_iter().flat_map(|from| self.problem.rooms_left(step.item, from)) {
            self.room.insert(room, self.room_in(room) + amount);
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
            let freed = self.present(leaving.item) + self.problem.items[leaving.item].surplus;
            arrivals.any(|step| self.present(step.item).fits_in(self.room_in(step.to) + freed))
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

    /// A bin with room for an item in passing: if possible one that is awake and expects no arrival. A rule
    /// that is not continuous binds only the end, and so bars none.
    fn pivot_for(&self, step: Move) -> Option<usize> {
        let targets: FxHashSet<usize> = self.pending.iter().map(|step| step.to).collect();
        let bins = &self.problem.bins;
        let rules = &self.problem.rules;
        let obeys_rules = |bin: usize| {
            let arrivals =
                self.pending.iter().chain(&self.done.moves).filter(|other| other.to == bin).map(|other| &other.item);
            let can_stay_on = self.problem.switches_off_last && !bins[bin].is_asleep;
            let bars = |rule: usize| match rules.list[rule].rule {
                Rule::Offline { .. } => !can_stay_on,
                _ => rules.list[rule].continuous,
            };
            let is_counted = |&rule: &usize| {
                let Constraint { rule, continuous, .. } = &rules.list[rule];
                matches!(rule, Rule::MaxOnline { .. }) && (*continuous || !can_stay_on)
            };
            let clashes = self.problem.natives(bin).iter().chain(arrivals).any(|&other| rules.clash(step.item, other));
            let is_held_back = self.problem.natives(bin).is_empty() && rules.of_bin(bin).iter().any(is_counted);
            !(rules.against(step.item, bin).any(bars) || clashes || is_held_back)
        };
        let can_serve = |&bin: &usize| {
            let is_elsewhere = bins[bin].takes_arrivals && Some(bin) != step.from && bin != step.to;
            is_elsewhere && self.has_room(step.item, bin) && (rules.list.is_empty() || obeys_rules(bin))
        };
        (0..bins.len()).filter(can_serve).min_by_key(|bin| (targets.contains(bin), bins[*bin].is_asleep))
    }
}
