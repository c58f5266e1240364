//! Says which hosts, VMs and rules are in the way of a plan.

use std::collections::BTreeSet;

use restow_sim::rules::Rule;

use super::model::Model;
use super::{Instance, State};
use crate::planner::{Deadlock, Job, Obstacle, Solution};

const MAX_REASONS: usize = 20;
const MAX_RULES_NAMED: usize = 6;

impl Instance {
    /// What no moves can mend: continuous rules that do not hold even now, and states that cannot be had.
    pub(super) fn contradictions(&self) -> Vec<String> {
        let mut reasons = Vec::new();
        for rule in self.broken_at_start() {
            reasons.push(format!("{} is continuous, and is broken before any move", self.name_of_rule(rule)));
        }
        let ends_on = self.is_required(true);
        let ends_off = self.is_required(false);
        for (index, host) in self.hosts.iter().enumerate() {
            if ends_on[index] && ends_off[index] {
                reasons.push(format!("host {} must end both `online` and `offline`", host.id));
            }
        }
        for vm in &self.vms {
            let asked = |(state, rule): (State, usize)| format!("`{}` (constraint {})", state.name(), rule + 1);
            match (vm.state, &vm.wanted[..]) {
                (_, &[one, other, ..]) => {
                    reasons.push(format!("VM {} must end both {} and {}", vm.id, asked(one), asked(other)));
                }
                (State::Ready, &[wanted @ (State::Sleeping, _)]) | (State::Sleeping, &[wanted @ (State::Ready, _)]) => {
                    let now = vm.state.name();
                    reasons.push(format!("VM {} is {now}, and no action takes it to {}", vm.id, asked(wanted)));
                }
                _ => {}
            }
            if let Some(host) = vm.final_bed().filter(|&host| ends_off[host]) {
                let host = self.hosts[host].id;
                reasons.push(format!("host {host} must end `offline`, but holds the sleeping VM {}", vm.id));
            }
        }
        abridged(reasons)
    }

    pub(super) fn explain(&self, model: &Model, solution: &Solution) -> Vec<String> {
        let mut reasons = Vec::new();
        match solution.obstacle {
            Some(Obstacle::Job(job)) => {
                reasons.push(format!("{}, and no moves can change that", self.describe(model, job)));
            }
            Some(Obstacle::Shortage(resource)) => {
                reasons.push(format!("the VMs need more `{}` than all usable hosts have", self.resources[resource]));
            }
            Some(Obstacle::NoPlacement) => {
                reasons.push("no placement satisfies all capacities and rules together".to_owned());
            }
            None => {}
        }
        for &job in solution.unresolved.iter().filter(|&&job| solution.obstacle != Some(Obstacle::Job(job))) {
            reasons.push(format!("after the best plan found, {}", self.describe(model, job)));
        }
        abridged(reasons)
    }

    pub(super) fn describe_deadlock(&self, model: &Model, deadlock: &Deadlock) -> String {
        let mut waits: Vec<(u64, u64)> =
            deadlock.moves.iter().map(|step| (self.vms[model.vms[step.item]].id, self.hosts[step.to].id)).collect();
        waits.sort_unstable();
        let waits = waits.into_iter().map(|(vm, host)| format!("VM {vm} for host {host}")).collect();
        format!("these VMs wait for each other to leave, and no host can be a pivot: {}", abridged(waits).join(", "))
    }

    fn describe(&self, model: &Model, job: Job) -> String {
        let problem = &model.problem;
        let id_of = |item: usize| self.vms[model.vms[item]].id;
        let (what, items, home) = match job {
            Job::Relieve(bin) => (self.describe_overload(model, bin), problem.natives(bin).to_vec(), Some(bin)),
            Job::Place(item) => (format!("VM {} has no host", id_of(item)), vec![item], None),
            Job::Evict(item) => {
                let home = problem.items[item].home;
                let host = home.map_or(0, |bin| self.hosts[bin].id);
                (format!("VM {} is on host {host}, where it may not stay", id_of(item)), vec![item], home)
            }
            Job::Mend(rule) => (self.describe_breach(rule), problem.rules.list[rule].rule.vm_groups().concat(), None),
        };
        let mut rules: BTreeSet<usize> = items.iter().flat_map(|&item| problem.rules.of_item(item)).copied().collect();
        rules.extend(home.into_iter().flat_map(|bin| problem.rules.of_bin(bin)));
        rules.retain(|&rule| {
            let never_binds =
                matches!(self.rules[rule].rule, Rule::Preserve { .. } | Rule::Online { .. } | Rule::Running { .. });
            job != Job::Mend(rule) && !never_binds
        });
        let names: Vec<String> = rules.into_iter().take(MAX_RULES_NAMED).map(|rule| self.name_of_rule(rule)).collect();
        if names.is_empty() { what } else { format!("{what} (under {})", names.join(", ")) }
    }

    fn describe_overload(&self, model: &Model, bin: usize) -> String {
        let problem = &model.problem;
        let mut left = problem.bins[bin].capacity;
        for &item in problem.natives(bin) {
            left -= problem.items[item].need;
        }
        let short = self.resources.iter().zip(left.0).filter(|(_, left)| *left < 0.0);
        let short: Vec<String> =
            short.map(|(name, left)| format!("{} `{name}`", (-left * 1e6).round() / 1e6)).collect();
        let by = if short.is_empty() { String::new() } else { format!(" (at the start by {})", short.join(" and ")) };
        format!("host {} is over its capacity{by}", self.hosts[bin].id)
    }

    fn describe_breach(&self, rule: usize) -> String {
        let broken = format!("{} is broken", self.name_of_rule(rule));
        let Rule::MaxOnline { hosts, .. } = &self.rules[rule].rule else { return broken };
        let mut sleepers = Vec::new();
        for vm in &self.vms {
            if let Some(host) = vm.final_bed().filter(|host| hosts.binary_search(host).is_ok()) {
                sleepers.push(format!("VM {} keeps host {} on", vm.id, self.hosts[host].id));
            }
        }
        if sleepers.is_empty() { broken } else { format!("{broken} (by sleeping, {})", abridged(sleepers).join(", ")) }
    }
}

fn abridged(mut list: Vec<String>) -> Vec<String> {
    if list.len() > MAX_REASONS + 1 {
        let more = list.len() - MAX_REASONS;
        list.truncate(MAX_REASONS);
        list.push(format!("and {more} more"));
    }
    list
}
