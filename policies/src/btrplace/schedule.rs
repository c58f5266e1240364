//! A whole plan: the moves, and the hosts that boot and shut down around them.
//!
//! VMs that are to stop do so first. A host boots when it is first needed, or else at the end, and shuts down as soon
//! as it is needed no more.

use std::cmp::Reverse;

use restow_sim::rules::{Constraint, Rule};

use super::{Instance, State};

/// A VM moves, wakes or starts.
#[derive(Clone, Copy)]
pub(super) struct Move {
    pub pool: usize,
    pub vm: usize,
    /// Where it runs or sleeps.
    pub from: Option<usize>,
    pub to: usize,
}

pub(super) struct Schedule {
    /// In order of pool.
    pub moves: Vec<Move>,
    /// By host that boots: the pool before which it does. The end counts as a pool after the last.
    pub boots: Vec<Option<usize>>,
    /// By host that shuts down: the pool before which it does.
    pub shutdowns: Vec<Option<usize>>,
}

impl Schedule {
    /// Switches only the hosts that the moves or a rule need switched.
    pub fn of(instance: &Instance, moves: Vec<Move>) -> Self {
        let hosts = instance.hosts.len();
        let mut schedule = Self { moves, boots: vec![None; hosts], shutdowns: vec![None; hosts] };
        for step in schedule.moves.iter().filter(|step| !instance.hosts[step.to].is_online) {
            schedule.boots[step.to].get_or_insert(step.pool);
        }
        let end = schedule.pools();
        let idle_from = schedule.idle_from(instance);
        let ends_off = instance.is_required(false);
        for (host, ends_on) in instance.is_required(true).into_iter().enumerate() {
            if ends_on && !instance.hosts[host].is_online {
                schedule.boots[host].get_or_insert(end);
            } else if ends_off[host] {
                schedule.shutdowns[host] = idle_from[host];
            }
        }
        schedule.keep_to_limits(instance, &idle_from);
        schedule
    }

    pub fn pools(&self) -> usize {
        self.moves.last().map_or(0, |step| step.pool + 1)
    }

    /// By VM: the last host that it runs or sleeps on.
    pub fn final_hosts(&self, instance: &Instance) -> Vec<Option<usize>> {
        let mut hosts: Vec<Option<usize>> = instance.vms.iter().map(|vm| vm.host).collect();
        for step in &self.moves {
            hosts[step.vm] = Some(step.to);
        }
        hosts
    }

    /// By host that is on now and could end off: the first pool that does not need it.
    fn idle_from(&self, instance: &Instance) -> Vec<Option<usize>> {
        let may_go_off = instance.hosts.iter().zip(instance.is_required(true));
        let mut idle_from: Vec<_> =
            may_go_off.map(|(host, ends_on)| (host.is_online && !ends_on).then_some(0)).collect();
        for step in &self.moves {
            if let Some(from) = step.from {
                idle_from[from] = idle_from[from].map(|_| step.pool + 1);
            }
        }
        for (vm, host) in instance.vms.iter().zip(self.final_hosts(instance)) {
            if let (State::Running | State::Sleeping, Some(host)) = (vm.final_state(), host) {
                idle_from[host] = None;
            }
        }
        idle_from
    }

    /// Shuts down as few idle hosts as it can for every `maxOnline` to hold.
    fn keep_to_limits(&mut self, instance: &Instance, idle_from: &[Option<usize>]) {
        let is_limit = |constraint: &&Constraint| matches!(constraint.rule, Rule::MaxOnline { .. });
        let limits: Vec<&Constraint> = instance.rules.iter().filter(is_limit).collect();
        let mut limits_of: Vec<Vec<&Constraint>> = vec![Vec::new(); instance.hosts.len()];
        for &limit in &limits {
            for &host in limit.rule.limited_hosts() {
                limits_of[host].push(limit);
            }
        }
        let mut chosen = Vec::new();
        for &limit in &limits {
            let mut idle = limit.rule.limited_hosts().to_vec();
            idle.retain(|&host| idle_from[host].is_some() && self.shutdowns[host].is_none());
            idle.sort_by_key(|&host| (idle_from[host].filter(|_| limit.continuous), Reverse(limits_of[host].len())));
            for host in idle.into_iter().take(self.excess(instance, limit)) {
                self.shutdowns[host] = idle_from[host];
                chosen.push(host);
            }
        }
        if limits.len() > 1 {
            // A host that went off for a later limit may have met an earlier one too.
            for host in chosen {
                self.shutdowns[host] = None;
                if limits_of[host].iter().any(|limit| self.excess(instance, limit) > 0) {
                    self.shutdowns[host] = idle_from[host];
                }
            }
        }
    }

    /// By how many hosts a `maxOnline` is exceeded, at the worst moment at which it binds.
    fn excess(&self, instance: &Instance, limit: &Constraint) -> usize {
        let Rule::MaxOnline { hosts, count } = &limit.rule else { return 0 };
        let has_happened = |event: Option<usize>, pool: usize| event.is_some_and(|before| before <= pool);
        let online_in = |pool: usize| {
            let is_on = |&&host: &&usize| {
                (instance.hosts[host].is_online || has_happened(self.boots[host], pool))
                    && !has_happened(self.shutdowns[host], pool)
            };
            hosts.iter().filter(is_on).count()
        };
        let first = if limit.continuous { 0 } else { self.pools() };
        (first..=self.pools()).map(online_in).max().unwrap_or(0).saturating_sub(*count)
    }
}
