//! `restow plan`

use std::path::PathBuf;

use restow_analysis::text::{counted, grouped, table};
use restow_policies::btrplace::{Answer, Instance, Status};
use restow_policies::planner::{Effort, Solver};
use restow_sim::SettingError;
use restow_traces::{Location, read_text};
use serde_json::json;

use super::output::{say, warn};
use crate::error::{Failure, Result};

/// One problem deserves more than one of a run's many reviews.
const EFFORT: f64 = 60.0;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A BtrPlace instance in JSON, plain or gzipped
    instance: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Multiply the solver's budget of work
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0)]
    effort: f64,
    /// Go on with HiGHS until the optimum is proven (needs the `highs` feature)
    #[arg(long)]
    exact: bool,
    /// The most nodes that HiGHS may search
    #[arg(long, value_name = "N", default_value_t = 10_000, requires = "exact")]
    max_nodes: u32,
}

pub(super) fn plan(arguments: &Arguments) -> Result {
    SettingError::positive("--effort", arguments.effort).map_err(|error| Failure::Input(error.to_string()))?;
    let solver = if arguments.exact { Solver::exact(arguments.max_nodes) } else { Ok(Solver::Search) };
    let solver = solver.map_err(|problem| Failure::Input(format!("--exact {problem}")))?;
    let file = Location::of(&arguments.instance);
    let instance = Instance::parse(&read_text(&arguments.instance)?.0);
    let instance = instance.map_err(|error| error.line.map_or(file.clone(), |line| file.line(line)).error(error))?;
    instance.remarks().iter().for_each(|remark| warn(format_args!("note: {remark}")));
    let answer = instance.solve(solver, Effort::times(EFFORT * arguments.effort));
    say(if arguments.json { format!("{:#}", as_json(&answer, instance.remarks())) } else { for_people(&answer) })
}

fn as_json(answer: &Answer, remarks: &[String]) -> serde_json::Value {
    let status = match answer.status {
        Status::Solved => "solved",
        Status::Infeasible => "infeasible",
        _ => "unknown",
    };
    json!({
        "status": status,
        "moved_mib": answer.cost.map(|cost| cost.0),
        "lower_bound_mib": answer.lower_bound_mib,
        "plan_cost": answer.cost.map(|cost| cost.1),
        "actions": answer.actions,
        "boots": answer.boots,
        "reasons": answer.reasons,
        "notes": remarks,
    })
}

fn for_people(answer: &Answer) -> String {
    let Some((moved_mib, plan_cost)) = answer.cost else {
        let verdict = if answer.status == Status::Infeasible {
            "There is no plan, and that is proven:"
        } else {
            "No plan was found, and none is proven impossible:"
        };
        return format!("{verdict}\n  {}", answer.reasons.join("\n  "));
    };
    let Some(last) = answer.actions.last() else { return "Nothing has to move.".to_owned() };
    let rows = answer.actions.iter().map(|it| {
        vec![
            it.step.to_string(),
            it.vm.to_string(),
            it.from.map_or("start".to_owned(), |from| from.to_string()),
            it.to.to_string(),
        ]
    });
    let quality = match answer.lower_bound_mib.unwrap_or(0.0) {
        bound if bound >= moved_mib => "which is the least possible".to_owned(),
        bound => format!("and no plan moves less than {} MiB", grouped(bound, 0)),
    };
    let boots: Vec<String> = answer.boots.iter().map(u64::to_string).collect();
    format!(
        "{}\n\n{} in {} move {} MiB, {quality}. The plan costs {}.{}",
        table(["step", "vm", "from", "to"].map(String::from).into(), rows, 0),
        counted(answer.actions.len(), "action"),
        counted(last.step, "step"),
        grouped(moved_mib, 0),
        grouped(plan_cost, 0),
        if boots.is_empty() {
            String::new()
        } else {
            format!("\nThese hosts are off, and must boot first: {}.", boots.join(", "))
        },
    )
}
