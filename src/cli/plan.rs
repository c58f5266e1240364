//! `restow plan`

use std::path::PathBuf;

use restow_analysis::text::{counted, grouped, table};
use restow_policies::btrplace::{Answer, Instance, State, Status, Switch};
use restow_policies::planner::{Effort, Solver};
use restow_sim::SettingError;
use restow_traces::{Location, read_text};
use serde_json::json;

use super::output::{say, warn};
use crate::error::{Error, Result};

/// One problem deserves more than one of a run's many reviews.
const EFFORT: f64 = 60.0;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A BtrPlace instance in JSON, plain or gzipped
    instance: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// What to minimise
    #[arg(long, value_enum, default_value_t = Objective::Memory)]
    objective: Objective,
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

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Objective {
    /// The memory that is moved
    Memory,
    /// The hosts that run VMs afterwards
    Hosts,
}

pub(super) fn plan(arguments: &Arguments) -> Result {
    SettingError::positive("--effort", arguments.effort).map_err(|error| Error::Input(error.to_string()))?;
    if arguments.exact && arguments.objective == Objective::Hosts {
        return Err(Error::Input("--exact applies to `--objective memory` only".to_owned()));
    }
    let solver = if arguments.exact { Solver::exact(arguments.max_nodes) } else { Ok(Solver::Search) };
    let solver = solver.map_err(|problem| Error::Input(format!("--exact {problem}")))?;
    let file = Location::of(&arguments.instance);
    let instance = Instance::parse(&read_text(&arguments.instance)?.0);
    let instance = instance.map_err(|error| error.line.map_or(file.clone(), |line| file.line(line)).error(error))?;
    for remark in instance.remarks().iter() {
        warn(format_args!("note: {remark}"));
    }
    let effort = Effort::times(EFFORT * arguments.effort);
    let answer = match arguments.objective {
        Objective::Memory => instance.solve(solver, effort),
        Objective::Hosts => instance.pack(arguments.effort, effort),
    };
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
        "hosts_used": answer.hosts_used,
        "lower_bound_hosts": answer.lower_bound_hosts,
        "plan_cost": answer.cost.map(|cost| cost.1),
        "actions": answer.actions,
        "stops": answer.stops,
        "boots": hosts_of(&answer.boots),
        "shutdowns": hosts_of(&answer.shutdowns),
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
    let mut lines = Vec::new();
    match answer.actions.last() {
        Some(last) => {
            let quality = match answer.lower_bound_mib {
                Some(bound) if bound > moved_mib - 0.5 => ", which is the least possible".to_owned(),
                Some(bound) => format!(", and no plan moves less than {} MiB", grouped(bound, 0)),
                None => String::new(),
            };
            lines.push(format!("{}\n", table_of_actions(answer)));
            lines.push(format!(
                "{} in {} {} {} MiB{quality}. The plan costs {}.",
                counted(answer.actions.len(), "action"),
                counted(last.step, "step"),
                if answer.actions.len() == 1 { "moves" } else { "move" },
                grouped(moved_mib, 0),
                grouped(plan_cost, 0),
            ));
        }
        None if answer.stops.len() + answer.boots.len() + answer.shutdowns.len() > 0 => {
            lines.push("No VM has to move.".to_owned());
        }
        None => lines.push("Nothing has to move.".to_owned()),
    }
    lines.extend(other_actions(answer));
    if let (Some(used), Some(least)) = (answer.hosts_used, answer.lower_bound_hosts) {
        let quality = if least >= used {
            "which is the fewest possible".to_owned()
        } else {
            format!("and no plan does with fewer than {least}")
        };
        lines.push(format!("The VMs then run on {}, {quality}.", counted(used, "host")));
    }
    lines.join("\n")
}

fn table_of_actions(answer: &Answer) -> String {
    let mut rows = Vec::new();
    for action in &answer.actions {
        let from = match action.from {
            None => "start".to_owned(),
            Some(from) if from == action.to => "wake".to_owned(),
            Some(from) => from.to_string(),
        };
        rows.push(vec![action.step.to_string(), action.vm.to_string(), from, action.to.to_string()]);
    }
    table(["step", "vm", "from", "to"].map(String::from).into(), rows, 0)
}

/// What happens to VMs that stop and to hosts, in order.
fn other_actions(answer: &Answer) -> Vec<String> {
    let mut lines = Vec::new();
    for (state, verb) in [(State::Ready, "shut down"), (State::Sleeping, "suspend"), (State::Killed, "kill")] {
        let vms: Vec<u64> = answer.stops.iter().filter(|stop| stop.state == state).map(|stop| stop.vm).collect();
        lines.extend(listed("VM", &vms).map(|vms| format!("First, {verb} {vms}.")));
    }
    let steps = answer.actions.last().map_or(0, |last| last.step);
    for step in 0..=steps {
        let when = match step {
            0 if steps == 0 => "Switch".to_owned(),
            0 => "Before step 1, switch".to_owned(),
            _ => format!("After step {step}, switch"),
        };
        for (switches, how) in [(&answer.shutdowns, "off"), (&answer.boots, "on")] {
            let hosts = hosts_of(switches.iter().filter(|switch| switch.after_steps == step));
            lines.extend(listed("host", &hosts).map(|hosts| format!("{when} {how} {hosts}.")));
        }
    }
    lines
}

fn hosts_of<'a>(switches: impl IntoIterator<Item = &'a Switch>) -> Vec<u64> {
    switches.into_iter().map(|switch| switch.host).collect()
}

fn listed(noun: &str, ids: &[u64]) -> Option<String> {
    let plural = if ids.len() == 1 { "" } else { "s" };
    let ids: Vec<String> = ids.iter().map(u64::to_string).collect();
    (!ids.is_empty()).then(|| format!("{noun}{plural} {}", ids.join(", ")))
}
