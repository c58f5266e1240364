//! Placement problems in BtrPlace's JSON format.

mod answer;
mod explain;
mod instance;
mod json;
mod model;
mod parse;
mod schedule;
mod verify;

use restow_sim::random::{Stream, stream};

pub use answer::{Answer, PlannedAction, Status, Stop, Switch};
pub use instance::{Instance, State};
pub use parse::InstanceError;

use crate::planner::{Budget, Deadlock, Effort, Packing, Solution, Solver, pack};
use model::Model;
use schedule::Schedule;

impl Instance {
    /// Seeks the plan that moves the least memory, in the fewest moves. Hosts that are off are used only if there is no
    /// other way.
    pub fn solve(&self, solver: Solver, effort: Effort) -> Answer {
        let contradictions = self.contradictions();
        if !contradictions.is_empty() {
            return Answer::without_plan(Status::Infeasible, contradictions);
        }
        let mut model = Model::of(self, false);
        let mut solution = solver.repair(&model.problem, effort, &mut random());
        if !solution.is_complete() && self.has_spare_hosts() {
            model = Model::of(self, true);
            solution = solver.repair(&model.problem, effort, &mut random());
        }
        if solution.is_complete() { self.checked(model, &solution) } else { self.unsolved(&model, &solution, effort) }
    }

    /// Seeks the plan after which the fewest hosts run VMs. `factor` multiplies the work on that, and `effort` is for
    /// any repair.
    pub fn pack(&self, factor: f64, effort: Effort) -> Answer {
        let contradictions = self.contradictions();
        if !contradictions.is_empty() {
            return Answer::without_plan(Status::Infeasible, contradictions);
        }
        let model = Model::of(self, true);
        let Packing { solution, least_bins } = pack(&model.problem, Budget::of_plan(factor, effort), &mut random());
        let mut answer = if solution.is_complete() {
            self.checked(model, &solution)
        } else {
            self.unsolved(&model, &solution, effort)
        };
        answer.lower_bound_mib = None;
        answer.lower_bound_hosts = (answer.status != Status::Infeasible).then_some(least_bins);
        answer
    }

    fn checked(&self, model: Model, solution: &Solution) -> Answer {
        let schedule = Schedule::of(self, model.moves(&solution.plan));
        let bound = model.lower_bound_mib(solution.lower_bound);
        if let Err(fault) = self.verify(&schedule) {
            let reason = format!("the plan that was found does not pass the checker: {fault}");
            return Answer { lower_bound_mib: Some(bound), ..Answer::without_plan(Status::Unknown, vec![reason]) };
        }
        let (moved, cost) = model.into_costs(&solution.plan);
        Answer { cost: Some((moved, cost)), lower_bound_mib: Some(bound.min(moved)), ..Answer::solved(self, &schedule) }
    }

    fn unsolved(&self, model: &Model, solution: &Solution, effort: Effort) -> Answer {
        let mut reasons = self.explain(model, solution);
        let mut is_proven = solution.obstacle.is_some();
        if !is_proven && let Some(deadlock) = Deadlock::of(&model.problem, effort, &mut random()) {
            reasons.insert(0, self.describe_deadlock(model, &deadlock));
            is_proven = deadlock.is_proven;
        }
        if is_proven {
            return Answer::without_plan(Status::Infeasible, reasons);
        }
        let lower_bound_mib = Some(model.lower_bound_mib(solution.lower_bound));
        Answer { lower_bound_mib, ..Answer::without_plan(Status::Unknown, reasons) }
    }
}

fn random() -> Stream {
    stream(0, "planner")
}
