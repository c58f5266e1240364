//! A plan: moves, each with the earlier ones that it has to wait for.

use rustc_hash::FxHashMap;

use super::order::{Move, order};
use super::{Load, Problem};

/// One move of a plan.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// What moves.
    pub item: usize,
    /// The bin that it leaves, or none if it starts.
    pub from: Option<usize>,
    /// The bin that it goes to.
    pub to: usize,
    /// The earlier steps that must have ended before it begins.
    pub after: Vec<usize>,
    /// Counted from 0. A pool's steps can all run together once the earlier pools have ended.
    pub pool: usize,
}

/// Moves that never take a bin over its capacity, however long each of them takes.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// Each comes after those that it waits for.
    pub steps: Vec<Step>,
}

/// What the steps so far do to one bin, or to the limit on a set of them.
struct Passage {
    /// Its room once all its arrivals have begun and the awaited departures have ended.
    room: Load,
    awaited: Vec<usize>,
    /// Each with what it frees.
    other_departures: Vec<(usize, Load)>,
}

impl Plan {
    /// Orders moves, each given as an item and its target. Any that cannot be ordered are left out.
    pub(crate) fn of(problem: &Problem, moves: &[(usize, usize)]) -> Self {
        Self::in_order(problem, &order(problem, moves).moves)
    }

    /// Each of the moves must find room once those before it have ended.
    pub(super) fn in_order(problem: &Problem, moves: &[Move]) -> Self {
        let mut steps: Vec<Step> = Vec::new();
        let mut passages: FxHashMap<usize, Passage> = FxHashMap::default();
        let mut last_step_of: FxHashMap<usize, usize> = FxHashMap::default();
        let untouched = |bin: usize| Passage {
            room: problem.room_at_start(bin),
            awaited: Vec::new(),
            other_departures: Vec::new(),
        };
        let from_home = moves.iter().filter(|step| step.from == problem.items[step.item].home);
        for (room, surplus) in from_home.flat_map(|step| problem.surplus_rooms(step.item)) {
            passages.entry(room).or_insert_with(|| untouched(room)).room -= surplus;
        }
        for &Move { item, from, to } in moves {
            let mut after: Vec<usize> = last_step_of.insert(item, steps.len()).into_iter().collect();
            for (room, amount) in problem.rooms(item, to) {
                let target = passages.entry(room).or_insert_with(|| untouched(room));
                target.room -= amount;
                let must_go_first = |step: usize| room == to && problem.rules.clash(steps[step].item, item);
                target
                    .other_departures
                    .sort_by_key(|&(step, _)| (must_go_first(step), std::cmp::Reverse((steps[step].pool, step))));
                while let Some((departure, freed)) =
                    target.other_departures.pop_if(|next| target.room.is_short() || must_go_first(next.0))
                {
                    target.room += freed;
                    target.awaited.push(departure);
                }
                after.extend(&target.awaited);
            }
            for (room, amount) in from.into_iter().flat_map(|from| problem.rooms_left(item, from)) {
                passages.entry(room).or_insert_with(|| untouched(room)).other_departures.push((steps.len(), amount));
            }
            let pool = after.iter().map(|&earlier| steps[earlier].pool + 1).max().unwrap_or(0);
            steps.push(Step { item, from, to, after, pool });
        }
        Self { steps }
    }

    fn cost_of(problem: &Problem, step: &Step) -> f64 {
        if Self::is_move(problem, step) { problem.items[step.item].cost } else { 0.0 }
    }

    fn is_move(problem: &Problem, step: &Step) -> bool {
        step.from.or(problem.items[step.item].sleeps_in).is_some_and(|from| from != step.to)
    }

    /// The cost of the items moved, twice for one that goes through a pivot.
    pub fn moved(&self, problem: &Problem) -> f64 {
        self.steps.iter().fold(0.0, |sum, step| sum + Self::cost_of(problem, step))
    }

    /// Entropy's measure of a plan. A pool costs its dearest move, a move costs its item plus all the
    /// pools before it, and the plan costs the sum of its moves.
    pub fn cost(&self, problem: &Problem) -> f64 {
        let mut pools = vec![0.0; self.steps.iter().map(|step| step.pool + 1).max().unwrap_or(0)];
        for step in &self.steps {
            pools[step.pool] = Self::cost_of(problem, step).max(pools[step.pool]);
        }
        let moves = self.steps.iter().filter(|step| Self::is_move(problem, step));
        moves.fold(0.0, |sum, step| sum + Self::cost_of(problem, step) + pools[..step.pool].iter().sum::<f64>())
    }
}
