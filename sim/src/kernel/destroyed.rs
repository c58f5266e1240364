//! The workload's VMs that a policy has destroyed. Each goes on asking for what its trace says, and gets none of it.

use std::collections::BTreeMap;

use super::ledger::Ledger;
use crate::{Cluster, HostId, Vm};

/// By slot of the workload, each with the time when it was destroyed.
#[derive(Default)]
pub(super) struct Destroyed(BTreeMap<u32, (Vm, f64)>);

impl Destroyed {
    /// Takes over the accounts of a VM that has just been removed from the cluster.
    pub fn add(&mut self, slot: u32, mut vm: Vm, last_host: Option<HostId>, cluster: &mut Cluster) {
        vm.host = last_host;
        cluster.demand_mhz += vm.trace_mhz;
        cluster.shortfall.stopped_vms += 1.0;
        self.0.insert(slot, (vm, cluster.now_s));
    }

    pub fn set_demand(&mut self, slot: u32, cores: f64, cluster: &mut Cluster) {
        let Some((vm, _)) = self.0.get_mut(&slot) else { return };
        vm.settle(cluster.now_s);
        cluster.demand_mhz += cores * vm.core_mhz - vm.trace_mhz;
        vm.trace_mhz = cores * vm.core_mhz;
    }

    /// Records the VM in a slot, now that the workload has ended it too.
    pub fn end(&mut self, slot: u32, cluster: &mut Cluster, ledger: &mut Ledger<'_>) {
        let Some((vm, end_s)) = self.0.remove(&slot) else { return };
        cluster.demand_mhz -= vm.trace_mhz;
        cluster.shortfall.stopped_vms -= 1.0;
        ledger.add_vm(cluster, &vm, Some(end_s));
    }

    pub fn record_all(&self, cluster: &Cluster, ledger: &mut Ledger<'_>) {
        for (vm, end_s) in self.0.values() {
            ledger.add_vm(cluster, vm, Some(*end_s));
        }
    }
}
