//! Plays a plan pool by pool, and holds each state against the capacities and the rules' checker.

use restow_sim::rules::{Layout, Rule};

use super::Instance;
use crate::planner::{Load, Plan, Step};

struct Stage<'a> {
    instance: &'a Instance,
    /// By VM: its host, and the one that it is moving to.
    seats: Vec<[Option<usize>; 2]>,
    occupants: Vec<usize>,
    used: Vec<Load>,
    must_be_on: Vec<bool>,
    is_final: bool,
}

impl<'a> Stage<'a> {
    fn at_start(instance: &'a Instance) -> Self {
        let seats = instance.items.iter().map(|item| [item.home, None]).collect();
        let mut stage = Self {
            instance,
            seats,
            occupants: Vec::new(),
            used: Vec::new(),
            must_be_on: instance.is_required(true),
            is_final: false,
        };
        stage.count();
        stage
    }

    fn count(&mut self) {
        (self.occupants, self.used) = (vec![0; self.must_be_on.len()], vec![Load::default(); self.must_be_on.len()]);
        for (item, seats) in self.instance.items.iter().zip(&self.seats) {
            for &host in seats.iter().flatten() {
                self.occupants[host] += 1;
                self.used[host] += if self.is_final { item.need } else { item.present };
            }
        }
    }

    fn broken_rules(&self) -> impl Iterator<Item = usize> {
        let rules = self.instance.rules.iter().enumerate();
        rules.filter(|(_, it)| (it.continuous || self.is_final) && it.rule.breaches(self) > 0.0).map(|(index, _)| index)
    }

    fn check(&self, hosts: impl Iterator<Item = usize>, capacities: &[Load]) -> Result<(), String> {
        if let Some(host) = hosts.into_iter().find(|&host| !self.used[host].fits_in(capacities[host])) {
            return Err(format!("host {} is over its capacity", self.instance.host_ids[host]));
        }
        self.broken_rules().next().map_or(Ok(()), |rule| Err(format!("{} is broken", self.instance.name_of_rule(rule))))
    }
}

impl Layout for Stage<'_> {
    fn hosts_of(&self, vm: usize) -> [Option<usize>; 2] {
        self.seats[vm]
    }

    fn is_held_up(&self, vm: usize) -> bool {
        self.seats[vm] == [None; 2]
    }

    /// What the final stage counts for it has been held against its host's capacity.
    fn is_assured(&self, vm: usize, resource: usize, amount: f64) -> bool {
        self.instance.items[vm].need.0[resource] >= amount
    }

    fn occupants(&self, host: usize) -> usize {
        self.occupants[host]
    }

    fn allocated(&self, host: usize, resource: usize) -> f64 {
        self.used[host].0[resource]
    }

    fn capacity(&self, host: usize, resource: usize) -> f64 {
        self.instance.capacities[host].0[resource]
    }

    /// A plan has no power actions, so a host is taken to be on for just as long as it is needed.
    fn is_online(&self, host: usize) -> bool {
        self.occupants[host] > 0 || self.is_final && self.must_be_on[host]
    }
}

impl Instance {
    /// What no plan can mend: continuous rules that do not hold even now, and contradictions.
    pub(super) fn broken_at_start(&self) -> Vec<String> {
        let start = Stage::at_start(self);
        // An overloaded host is what a repair is for.
        let broken = start.broken_rules().filter(|&rule| !matches!(self.rules[rule].rule, Rule::Overbook { .. }));
        let broken =
            broken.map(|rule| format!("{} is continuous, and is broken before any move", self.name_of_rule(rule)));
        let both = self.is_required(false).into_iter().enumerate().filter(|&(host, off)| off && start.must_be_on[host]);
        broken
            .chain(both.map(|(host, _)| format!("host {} must end both `online` and `offline`", self.host_ids[host])))
            .collect()
    }

    pub(super) fn verify(&self, plan: &Plan) -> Result<(), String> {
        let (mut stage, capacities) = (Stage::at_start(self), self.usable_capacities());
        let mut steps: Vec<&Step> = plan.steps.iter().collect();
        steps.sort_by_key(|step| step.pool);
        for pool in steps.chunk_by(|a, b| a.pool == b.pool) {
            for step in pool {
                let forbidding = self
                    .rules
                    .iter()
                    .position(|constraint| constraint.rule.forbids(Some(step.item), step.from, step.to));
                if stage.seats[step.item] != [step.from, None] || forbidding.is_some() {
                    return Err(format!("VM {} cannot make its move", self.vm_ids[step.item]));
                }
                stage.seats[step.item][1] = Some(step.to);
            }
            stage.count();
            stage
                .check(pool.iter().map(|step| step.to), &capacities)
                .map_err(|fault| format!("in step {}, {fault}", pool[0].pool + 1))?;
            pool.iter().for_each(|step| stage.seats[step.item] = [Some(step.to), None]);
        }
        stage.is_final = true;
        stage.count();
        stage.check(0..capacities.len(), &capacities).map_err(|fault| format!("at the end, {fault}"))
    }
}
