//! Problems that have a placement, but no order in which the items can get there.

use restow_sim::random::Stream;
use restow_sim::rules::Constraint;

use super::order::{Move, order};
use super::{Effort, Item, Load, Problem, repair};

/// Moves that would solve a problem, but wait for each other.
pub(crate) struct Deadlock {
    pub moves: Vec<Move>,
    /// Whether no other moves can solve it either.
    pub is_proven: bool,
}

impl Deadlock {
    /// The deadlock that keeps a problem from being solved, if that is what does.
    pub fn of(problem: &Problem, effort: Effort, random: &mut Stream) -> Option<Self> {
        let placement = repair(&without_transit(problem), effort, random);
        if !placement.is_complete() {
            return None;
        }
        let moves: Vec<(usize, usize)> = placement.plan.steps.iter().map(|step| (step.item, step.to)).collect();
        let moves = order(problem, &moves).deadlocked;
        if moves.is_empty() {
            return None;
        }
        let mut hemmed_in = without_transit(problem);
        for (item, can_move) in hemmed_in.items.iter_mut().zip(can_ever_move(problem)) {
            item.is_movable &= can_move;
        }
        Some(Self { moves, is_proven: repair(&hemmed_in, effort, random).obstacle.is_some() })
    }
}

/// The same problem, if items could all change places in one instant.
fn without_transit(problem: &Problem) -> Problem {
    let weightless = |item: &Item| Item { present: Load::default(), surplus: Load::default(), ..item.clone() };
    let at_the_end = |constraint: &Constraint| Constraint::new(constraint.rule.clone(), Some(false));
    Problem::new(problem.bins.clone(), problem.items.iter().map(weightless).collect())
        .with_rules(problem.rules.list.iter().map(at_the_end).collect())
}

/// By item: whether some other bin has room for it, once all that can ever leave that bin has.
fn can_ever_move(problem: &Problem) -> Vec<bool> {
    let mut room = problem.free_now.clone();
    let mut can_move = vec![false; problem.items.len()];
    loop {
        let mut has_grown = false;
        for (index, item) in problem.items.iter().enumerate() {
            let Some(home) = item.home.filter(|_| item.is_movable && !can_move[index]) else { continue };
            let admits = |bin: usize| {
                let is_barred = |rule: usize| problem.rules.list[rule].continuous;
                let must_wait = |&native: &usize| !can_move[native] && problem.rules.clash(index, native);
                problem.bins[bin].takes_arrivals
                    && item.present.fits_in(room[bin])
                    && !problem.rules.against(index, bin).any(is_barred)
                    && !problem.natives(bin).iter().any(must_wait)
            };
            if (0..room.len()).any(|bin| bin != home && admits(bin)) {
                can_move[index] = true;
                room[home] += item.present;
                has_grown = true;
            }
        }
        if !has_grown {
            return can_move;
        }
    }
}
