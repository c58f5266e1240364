//! Placement problems in BtrPlace's JSON format.

mod explain;
mod instance;
mod json;
mod verify;

use restow_sim::random::stream;

pub use instance::{Instance, InstanceError};

use crate::planner::{Effort, Solution, Solver};

/// What is known about an instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// There is a plan, and it has been verified.
    Solved,
    /// It is proven that there is none.
    Infeasible,
    /// None was found.
    Unknown,
}

/// A move or a start, by the instance's own ids.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct PlannedAction {
    /// Its pool, counted from 1. A pool's actions run together, after the earlier pools.
    pub step: usize,
    /// What moves or starts.
    pub vm: u64,
    /// None for a start.
    pub from: Option<u64>,
    /// Where it goes.
    pub to: u64,
}

/// The answer to an instance.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// Whether there is a plan.
    pub status: Status,
    /// In order of step. Empty unless solved.
    pub actions: Vec<PlannedAction>,
    /// Hosts that are off and that the plan needs.
    pub boots: Vec<u64>,
    /// The memory that the plan moves, and Entropy's cost of it.
    pub cost: Option<(f64, f64)>,
    /// No plan moves less. None if there is no plan at all.
    pub lower_bound_mib: Option<f64>,
    /// Where there is no plan, the hosts and rules that are in the way.
    pub reasons: Vec<String>,
}

impl Instance {
    /// Seeks the plan that moves the least memory. Hosts that are off are used only if there is no other way.
    pub fn solve(&self, solver: Solver, effort: Effort) -> Answer {
        let unsolved = |status, lower_bound_mib, reasons| Answer {
            status,
            actions: Vec::new(),
            boots: Vec::new(),
            cost: None,
            lower_bound_mib,
            reasons,
        };
        let broken = self.broken_at_start();
        if !broken.is_empty() {
            return unsolved(Status::Infeasible, None, broken);
        }
        let attempt = |may_boot: bool| {
            let problem = self.problem(may_boot);
            let solution: Solution = solver.repair(&problem, effort, &mut stream(0, "planner"));
            (problem, solution)
        };
        let (mut problem, mut solution) = attempt(false);
        if !solution.is_complete() && self.has_spare_hosts() {
            (problem, solution) = attempt(true);
        }
        let bound = Some(solution.lower_bound);
        if !solution.is_complete() {
            let reasons = self.explain(&problem, &solution);
            return if solution.obstacle.is_some() {
                unsolved(Status::Infeasible, None, reasons)
            } else {
                unsolved(Status::Unknown, bound, reasons)
            };
        }
        if let Err(fault) = self.verify(&solution.plan) {
            return unsolved(
                Status::Unknown,
                bound,
                vec![format!("the plan that was found does not pass the checker: {fault}")],
            );
        }
        let action = |step: &crate::planner::Step| PlannedAction {
            step: step.pool + 1,
            vm: self.vm_ids[step.item],
            from: step.from.map(|bin| self.host_ids[bin]),
            to: self.host_ids[step.to],
        };
        let mut actions: Vec<_> = solution.plan.steps.iter().map(action).collect();
        actions.sort_by_key(|action| (action.step, action.vm));
        let mut boots: Vec<_> = solution
            .plan
            .steps
            .iter()
            .filter(|step| !self.is_online[step.to])
            .map(|step| self.host_ids[step.to])
            .collect();
        boots.sort_unstable();
        boots.dedup();
        let (moved, cost) = (solution.plan.moved(&problem), solution.plan.cost(&problem));
        Answer {
            status: Status::Solved,
            actions,
            boots,
            cost: Some((moved, cost)),
            lower_bound_mib: Some(solution.lower_bound.min(moved)),
            reasons: Vec::new(),
        }
    }
}
