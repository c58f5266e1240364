//! An instance as the planner sees it: its items are the VMs that run at the end.

use std::convert::Infallible;

use restow_sim::rules::Constraint;

use super::instance::Vm;
use super::schedule::Move;
use super::{Instance, State};
use crate::planner::{Bin, Item, KeptOn, Plan, Problem};

pub(super) struct Model {
    pub problem: Problem,
    /// By item: its VM.
    pub vms: Vec<usize>,
    /// By item.
    memory_mib: Vec<f64>,
    /// What the memory of every item is a multiple of, if they are whole.
    grain_mib: Option<f64>,
    /// What a move costs beyond its memory: so little that it only decides between plans that move the same.
    fee: f64,
}

impl Model {
    pub fn of(instance: &Instance, may_boot: bool) -> Self {
        let vms: Vec<usize> =
            (0..instance.vms.len()).filter(|&vm| instance.vms[vm].final_state() == State::Running).collect();
        let memory_mib: Vec<f64> = vms.iter().map(|&vm| instance.vms[vm].memory_mib).collect();
        let grain_mib = common_divisor(&memory_mib);
        // A power of two, so that sums of costs stay exact.
        let fee = (grain_mib.unwrap_or(1e-3) / (2 * vms.len() + 2) as f64).log2().floor().exp2();
        let items = vms.iter().map(|&vm| item(&instance.vms[vm], fee)).collect();

        let on_items = |Constraint { rule, continuous, .. }: &Constraint| {
            let item = |vm: &usize| Ok::<_, Infallible>(vms.binary_search(vm).ok());
            let Ok(rule) = rule.translate(item, |&host| Ok([host]), |&resource| Ok(resource));
            Constraint::new(rule, Some(*continuous))
        };
        let rules = instance.rules.iter().map(on_items).collect();
        let mut problem = Problem::new(bins(instance, may_boot), items).with_rules(rules);
        problem.switches_off_last = true;
        Self { problem, vms, memory_mib, grain_mib, fee }
    }

    /// The least memory that a plan moves, if none costs less than this.
    pub fn lower_bound_mib(&self, least_cost: f64) -> f64 {
        let without_fees = least_cost - self.fee * self.vms.len() as f64;
        if without_fees <= 0.0 {
            return 0.0;
        }
        self.grain_mib.map_or(without_fees, |grain| (without_fees / grain).ceil() * grain)
    }

    pub fn moves(&self, plan: &Plan) -> Vec<Move> {
        let mut moves = Vec::with_capacity(plan.steps.len());
        for step in &plan.steps {
            let from = step.from.or(self.problem.items[step.item].sleeps_in);
            moves.push(Move { pool: step.pool, vm: self.vms[step.item], from, to: step.to });
        }
        moves.sort_by_key(|step| step.pool);
        moves
    }

    /// The memory that a plan moves, and Entropy's cost of it.
    pub fn into_costs(mut self, plan: &Plan) -> (f64, f64) {
        for (item, &memory_mib) in self.problem.items.iter_mut().zip(&self.memory_mib) {
            item.cost = memory_mib;
        }
        (plan.moved(&self.problem), plan.cost(&self.problem))
    }
}

fn item(vm: &Vm, fee: f64) -> Item {
    let present = vm.uses.min(vm.needs);
    Item {
        need: vm.needs,
        surplus: vm.uses - present,
        sleeps_in: vm.host.filter(|_| vm.state == State::Sleeping),
        ..Item::new(vm.home(), present, vm.memory_mib + fee)
    }
}

fn bins(instance: &Instance, may_boot: bool) -> Vec<Bin> {
    let mut kept_on = vec![KeptOn::No; instance.hosts.len()];
    for vm in &instance.vms {
        let Some(host) = vm.host else { continue };
        match (vm.state, vm.final_state()) {
            (_, State::Sleeping) => kept_on[host] = KeptOn::ForGood,
            (State::Sleeping, State::Running) if kept_on[host] == KeptOn::No => kept_on[host] = KeptOn::InPassing,
            _ => {}
        }
    }
    let ends_on = instance.is_required(true);
    let mut bins = Vec::with_capacity(kept_on.len());
    for (index, capacity) in instance.usable_capacities().into_iter().enumerate() {
        let is_online = instance.hosts[index].is_online;
        let takes_arrivals = is_online || ends_on[index] || may_boot;
        bins.push(Bin { capacity, takes_arrivals, is_asleep: !is_online, kept_on: kept_on[index] });
    }
    bins
}

/// The greatest, of amounts that are all whole.
fn common_divisor(amounts: &[f64]) -> Option<f64> {
    let mut divisor = 0.0;
    for &amount in amounts {
        if amount.fract() != 0.0 {
            return None;
        }
        let mut rest = amount;
        while rest > 0.0 {
            (divisor, rest) = (rest, divisor % rest);
        }
    }
    Some(divisor.max(1.0))
}
