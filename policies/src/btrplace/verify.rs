//! Plays a plan pool by pool, and holds each state against the capacities and the rules' checker.

use restow_sim::rules::{Layout, Rule};

use super::schedule::{Move, Schedule};
use super::{Instance, State};
use crate::planner::Load;

/// A VM on a host, with what it has there.
type Seat = Option<(usize, Load)>;

struct Stage<'a> {
    instance: &'a Instance,
    /// By VM: where it runs, and where it is moving to.
    seats: Vec<[Seat; 2]>,
    /// By VM: where it sleeps.
    beds: Vec<Option<usize>>,
    is_online: Vec<bool>,
    occupants: Vec<usize>,
    used: Vec<Load>,
}

impl<'a> Stage<'a> {
    fn at_start(instance: &'a Instance) -> Self {
        let mut stage = Self {
            instance,
            seats: instance.vms.iter().map(|vm| [vm.home().map(|host| (host, vm.uses)), None]).collect(),
            beds: instance.vms.iter().map(|vm| vm.host.filter(|_| vm.state == State::Sleeping)).collect(),
            is_online: instance.hosts.iter().map(|host| host.is_online).collect(),
            occupants: vec![0; instance.hosts.len()],
            used: vec![Load::default(); instance.hosts.len()],
        };
        stage.count();
        stage
    }

    fn count(&mut self) {
        self.occupants.fill(0);
        self.used.fill(Load::default());
        for &(host, load) in self.seats.iter().flatten().flatten() {
            self.occupants[host] += 1;
            self.used[host] += load;
        }
    }

    /// Stops the VMs that are to stop, and shrinks those that stay.
    fn prepare(&mut self, moves: &[Move]) {
        let mut is_moved = vec![false; self.seats.len()];
        for step in moves {
            is_moved[step.vm] = true;
        }
        for (index, vm) in self.instance.vms.iter().enumerate() {
            if vm.final_state() != State::Running {
                self.seats[index] = [None; 2];
                self.beds[index] = vm.final_bed();
            } else if let (Some((_, load)), false) = (&mut self.seats[index][0], is_moved[index]) {
                *load = vm.uses.min(vm.needs);
            }
        }
    }

    fn switch_hosts(&mut self, schedule: &Schedule, pool: usize) -> Result<(), String> {
        for (host, is_online) in self.is_online.iter_mut().enumerate() {
            *is_online |= schedule.boots[host] == Some(pool);
            *is_online &= schedule.shutdowns[host] != Some(pool);
        }
        self.check_power()
    }

    fn check_power(&self) -> Result<(), String> {
        for (index, vm) in self.instance.vms.iter().enumerate() {
            let mut hosts = self.hosts_of(index).into_iter().chain([self.beds[index]]).flatten();
            if let Some(host) = hosts.find(|&host| !self.is_online[host]) {
                return Err(format!("VM {} is on host {}, which is off", vm.id, self.instance.hosts[host].id));
            }
        }
        Ok(())
    }

    fn begin(&mut self, step: &Move) -> Result<(), String> {
        let vm = &self.instance.vms[step.vm];
        let [runs_on, heads_for] = self.hosts_of(step.vm);
        let is_forbidden = self.instance.rules.iter().any(|it| it.rule.forbids(Some(step.vm), runs_on, step.to));
        if runs_on.or(self.beds[step.vm]) != step.from || heads_for.is_some() || is_forbidden {
            return Err(format!("VM {} cannot make its move", vm.id));
        }
        self.seats[step.vm][1] = Some((step.to, vm.uses.min(vm.needs)));
        Ok(())
    }

    fn play(&mut self, pool: &[Move], schedule: &Schedule, capacities: &[Load]) -> Result<(), String> {
        self.switch_hosts(schedule, pool[0].pool)?;
        for step in pool {
            self.begin(step)?;
        }
        self.count();
        self.check_power()?;
        self.check_capacities(pool.iter().map(|step| step.to), capacities)?;
        self.check_rules(self.broken_in_passing())?;
        for step in pool {
            self.seats[step.vm] = [self.seats[step.vm][1], None];
            self.beds[step.vm] = None;
        }
        Ok(())
    }

    fn finish(&mut self, schedule: &Schedule, capacities: &[Load]) -> Result<(), String> {
        self.switch_hosts(schedule, schedule.pools())?;
        for (seats, vm) in self.seats.iter_mut().zip(&self.instance.vms) {
            seats[0] = seats[0].map(|(host, _)| (host, vm.needs));
        }
        self.count();
        self.check_capacities(0..capacities.len(), capacities)?;
        let rules = &self.instance.rules;
        self.check_rules((0..rules.len()).filter(|&rule| rules[rule].rule.breaches(self) > 0.0))
    }

    /// Overbooking is checked as a capacity, where VMs arrive: an overloaded host is what a repair is for.
    fn broken_in_passing(&self) -> impl Iterator<Item = usize> {
        (0..self.instance.rules.len()).filter(|&rule| {
            let constraint = &self.instance.rules[rule];
            constraint.continuous
                && !matches!(constraint.rule, Rule::Overbook { .. })
                && constraint.rule.breaches(self) > 0.0
        })
    }

    fn check_capacities(&self, mut hosts: impl Iterator<Item = usize>, capacities: &[Load]) -> Result<(), String> {
        match hosts.find(|&host| !self.used[host].fits_in(capacities[host])) {
            Some(host) => Err(format!("host {} is over its capacity", self.instance.hosts[host].id)),
            None => Ok(()),
        }
    }

    fn check_rules(&self, mut broken: impl Iterator<Item = usize>) -> Result<(), String> {
        broken.next().map_or(Ok(()), |rule| Err(format!("{} is broken", self.instance.name_of_rule(rule))))
    }
}

impl Layout for Stage<'_> {
    fn hosts_of(&self, vm: usize) -> [Option<usize>; 2] {
        self.seats[vm].map(|seat| seat.map(|(host, _)| host))
    }

    fn is_held_up(&self, vm: usize) -> bool {
        self.hosts_of(vm) == [None; 2]
    }

    /// What a VM has is held against its host's capacity.
    fn is_assured(&self, vm: usize, resource: usize, amount: f64) -> bool {
        self.seats[vm].iter().flatten().all(|(_, load)| load.0[resource] >= amount)
    }

    fn occupants(&self, host: usize) -> usize {
        self.occupants[host]
    }

    fn allocated(&self, host: usize, resource: usize) -> f64 {
        self.used[host].0[resource]
    }

    fn capacity(&self, host: usize, resource: usize) -> f64 {
        self.instance.hosts[host].capacity.0[resource]
    }

    fn is_online(&self, host: usize) -> bool {
        self.is_online[host]
    }
}

impl Instance {
    /// The continuous rules that do not hold even now.
    pub(super) fn broken_at_start(&self) -> Vec<usize> {
        Stage::at_start(self).broken_in_passing().collect()
    }

    pub(super) fn verify(&self, schedule: &Schedule) -> Result<(), String> {
        let capacities = self.usable_capacities();
        let mut stage = Stage::at_start(self);
        stage.prepare(&schedule.moves);
        for pool in schedule.moves.chunk_by(|a, b| a.pool == b.pool) {
            stage
                .play(pool, schedule, &capacities)
                .map_err(|fault| format!("in step {}, {fault}", pool[0].pool + 1))?;
        }
        stage.finish(schedule, &capacities).map_err(|fault| format!("at the end, {fault}"))
    }
}
