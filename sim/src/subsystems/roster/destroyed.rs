//! The workload's VMs that a policy has destroyed. Each goes on asking for what its trace says, and gets none of it.

use std::collections::BTreeMap;

use crate::world::Context;
use crate::{Cluster, HostId, Vm};

/// By slot of the workload, each with the time when it was destroyed.
#[derive(Clone, Default)]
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
    pub fn end(&mut self, slot: u32, cx: &mut Context<'_>) {
        let Some((vm, end_s)) = self.0.remove(&slot) else { return };
        cx.cluster.demand_mhz -= vm.trace_mhz;
        cx.cluster.shortfall.stopped_vms -= 1.0;
        cx.accounting.add_vm(cx.cluster, &vm, Some(end_s), cx.recorder);
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Vm, f64)> {
        self.0.values().map(|(vm, end_s)| (vm, *end_s))
    }
}
