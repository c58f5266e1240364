//! What changes in the cluster when a rule comes into force or is lifted, and when a host closes for maintenance.

use crate::rules::{Constraint, Rule};
use crate::{Cluster, HostId};

impl Cluster {
    /// When a host's next maintenance begins, if it has one to come.
    pub fn next_maintenance_s(&self, host: HostId) -> Option<f64> {
        let rules = self.rules.rules_on(host).iter().map(|&rule| &self.rules.constraints[rule]);
        let is_to_come = |it: &&Constraint| matches!(it.rule, Rule::Offline { .. }) && it.from_s > self.now_s;
        rules.filter(is_to_come).map(|constraint| constraint.from_s).reduce(f64::min)
    }

    /// Returns the hosts that may now have more memory booked than they hold.
    pub(crate) fn set_rule_in_force(&mut self, rule: usize, is_in_force: bool) -> Vec<HostId> {
        let preserved = self.rules.set_in_force(rule, is_in_force);
        self.rules.touched.push(rule);
        let mut tighter = self.apply_overbooking(rule);
        for id in preserved {
            if let Some(vm) = self.vm(id) {
                tighter.extend([vm.host, vm.other_host()].into_iter().flatten());
                let floor_mhz = self.rules.floor_of(vm).cpu_mhz;
                self.alter(id, |vm| vm.extras_mut().cpu_floor_mhz = floor_mhz);
            }
        }
        for host in self.rules.constraints[rule].rule.limited_hosts().to_vec() {
            self.touch(HostId::new(host));
        }
        // A `lonely` or the like can have kept any VM waiting.
        let waiting: Vec<_> = self.queue.iter().filter(|_| !is_in_force).collect();
        self.lists.unoffered.extend(waiting);
        tighter
    }

    pub(crate) fn set_closed(&mut self, host: HostId, is_closed: bool) {
        self.hosts[host.index()].set_closed(is_closed);
        self.touch(host);
    }

    /// Gives each host of an `overbook` rule the ratio of the last such rule that is in force, and returns those hosts.
    pub(super) fn apply_overbooking(&mut self, rule: usize) -> Vec<HostId> {
        let Rule::Overbook { ref hosts, resource, .. } = self.rules.constraints[rule].rule else { return Vec::new() };
        let ratio_of = |&rule: &usize| match self.rules.constraints[rule].rule {
            Rule::Overbook { resource: own, ratio, .. } if own == resource && self.rules.is_in_force(rule) => {
                Some(ratio)
            }
            _ => None,
        };
        let hosts: Vec<HostId> = hosts.iter().copied().map(HostId::new).collect();
        for &id in &hosts {
            let host = &mut self.hosts[id.index()];
            host.overbooking[resource] = self.rules.rules_on(id).iter().rev().find_map(ratio_of);
            host.resize(host.cores, host.memory_mib, &self.admission);
        }
        hosts
    }
}
