//! What is said about an instance, by its own ids.

use std::collections::BTreeSet;

use super::schedule::Schedule;
use super::{Instance, State};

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

/// A VM moves, wakes or starts.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct PlannedAction {
    /// Its pool, counted from 1. A pool's actions run together, after the earlier pools.
    pub step: usize,
    /// What moves or starts.
    pub vm: u64,
    /// Where it runs or sleeps. None for a start.
    pub from: Option<u64>,
    /// Where it goes.
    pub to: u64,
}

/// A VM is shut down, suspended or killed, before the first step.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Stop {
    /// What stops.
    pub vm: u64,
    /// What it is afterwards.
    pub state: State,
}

/// A host boots or shuts down.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Switch {
    /// Which one.
    pub host: u64,
    /// It does so after this many steps.
    pub after_steps: usize,
}

/// The answer to an instance.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// Whether there is a plan.
    pub status: Status,
    /// In order of step. Empty unless solved.
    pub actions: Vec<PlannedAction>,
    /// VMs that a rule stops.
    pub stops: Vec<Stop>,
    /// Hosts that are off, and that the moves or a rule need on.
    pub boots: Vec<Switch>,
    /// Hosts that are on, and have to go off.
    pub shutdowns: Vec<Switch>,
    /// The memory that the plan moves, and Entropy's cost of it.
    pub cost: Option<(f64, f64)>,
    /// No plan moves less. None if there is no plan at all.
    pub lower_bound_mib: Option<f64>,
    /// How many hosts run VMs after the plan.
    pub hosts_used: Option<usize>,
    /// No plan leaves fewer. None unless that was the objective.
    pub lower_bound_hosts: Option<usize>,
    /// Where there is no plan, the hosts, VMs and rules that are in the way.
    pub reasons: Vec<String>,
}

impl Answer {
    pub(super) fn without_plan(status: Status, reasons: Vec<String>) -> Self {
        Self {
            status,
            actions: Vec::new(),
            stops: Vec::new(),
            boots: Vec::new(),
            shutdowns: Vec::new(),
            cost: None,
            lower_bound_mib: None,
            hosts_used: None,
            lower_bound_hosts: None,
            reasons,
        }
    }

    pub(super) fn solved(instance: &Instance, schedule: &Schedule) -> Self {
        let mut answer = Self::without_plan(Status::Solved, Vec::new());
        for step in &schedule.moves {
            answer.actions.push(PlannedAction {
                step: step.pool + 1,
                vm: instance.vms[step.vm].id,
                from: step.from.map(|host| instance.hosts[host].id),
                to: instance.hosts[step.to].id,
            });
        }
        answer.actions.sort_by_key(|action| (action.step, action.vm));
        for vm in instance.vms.iter().filter(|vm| ![vm.state, State::Running].contains(&vm.final_state())) {
            answer.stops.push(Stop { vm: vm.id, state: vm.final_state() });
        }
        answer.stops.sort_by_key(|stop| stop.vm);
        let running =
            instance.vms.iter().zip(schedule.final_hosts(instance)).filter(|it| it.0.final_state() == State::Running);
        answer.hosts_used = Some(running.map(|(_, host)| host).collect::<BTreeSet<_>>().len());
        answer.boots = switches(instance, &schedule.boots);
        answer.shutdowns = switches(instance, &schedule.shutdowns);
        answer
    }
}

fn switches(instance: &Instance, by_host: &[Option<usize>]) -> Vec<Switch> {
    let hosts = instance.hosts.iter().zip(by_host);
    let mut switches: Vec<Switch> =
        hosts.filter_map(|(host, &pool)| Some(Switch { host: host.id, after_steps: pool? })).collect();
    switches.sort_by_key(|switch| switch.host);
    switches
}
