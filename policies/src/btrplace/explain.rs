//! Says which hosts and rules are in the way of a plan.

use std::collections::BTreeSet;

use super::Instance;
use crate::planner::{Job, Obstacle, Problem, Solution};

const MAX_REASONS: usize = 20;

impl Instance {
    pub(super) fn name_of_rule(&self, rule: usize) -> String {
        format!("constraint {} (`{}`)", rule + 1, self.rules[rule].rule.name())
    }

    pub(super) fn explain(&self, problem: &Problem, solution: &Solution) -> Vec<String> {
        let (mut reasons, proven) = match solution.obstacle {
            Some(Obstacle::Job(job)) => {
                (vec![format!("{}, and no moves can change that", self.describe(problem, job))], Some(job))
            }
            Some(Obstacle::Shortage(resource)) => {
                (vec![format!("the VMs need more `{}` than all usable hosts have", self.resources[resource])], None)
            }
            Some(Obstacle::NoPlacement) => {
                (vec!["no placement satisfies all capacities and rules together".to_owned()], None)
            }
            None => (Vec::new(), None),
        };
        let others = || solution.unresolved.iter().filter(|&&job| Some(job) != proven);
        reasons.extend(
            others()
                .take(MAX_REASONS)
                .map(|&job| format!("after the best plan found, {}", self.describe(problem, job))),
        );
        reasons.extend(others().count().checked_sub(MAX_REASONS + 1).map(|more| format!("and {} more", more + 1)));
        reasons
    }

    fn describe(&self, problem: &Problem, job: Job) -> String {
        let (what, items, home) = match job {
            Job::Relieve(bin) => {
                let left = problem
                    .natives(bin)
                    .iter()
                    .fold(problem.bins[bin].capacity, |left, &item| left - problem.items[item].need);
                let short: Vec<String> = self
                    .resources
                    .iter()
                    .zip(left.0)
                    .filter(|(_, left)| *left < 0.0)
                    .map(|(name, left)| format!("{} `{name}`", -left))
                    .collect();
                let by = if short.is_empty() {
                    String::new()
                } else {
                    format!(" (at the start by {})", short.join(" and "))
                };
                (
                    format!("host {} is over its capacity{by}", self.host_ids[bin]),
                    problem.natives(bin).to_vec(),
                    Some(bin),
                )
            }
            Job::Place(item) => (format!("VM {} has no host", self.vm_ids[item]), vec![item], None),
            Job::Evict(item) => {
                let home = problem.items[item].home;
                (
                    format!(
                        "VM {} is on host {}, where it may not stay",
                        self.vm_ids[item],
                        home.map_or(0, |bin| self.host_ids[bin])
                    ),
                    vec![item],
                    home,
                )
            }
            Job::Mend(rule) => {
                (format!("{} is broken", self.name_of_rule(rule)), self.rules[rule].rule.vm_groups().concat(), None)
            }
        };
        let rules = items
            .iter()
            .flat_map(|&item| problem.rules.of_item(item))
            .chain(home.map_or(&[][..], |bin| problem.rules.of_bin(bin)));
        let binds = |&rule: &usize| {
            job != Job::Mend(rule) && !["preserve", "online", "running"].contains(&self.rules[rule].rule.name())
        };
        let names: Vec<String> = rules
            .copied()
            .filter(binds)
            .collect::<BTreeSet<_>>()
            .into_iter()
            .take(6)
            .map(|rule| self.name_of_rule(rule))
            .collect();
        if names.is_empty() { what } else { format!("{what} (under {})", names.join(", ")) }
    }
}
