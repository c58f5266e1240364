//! Knows which VM is whose: it numbers VMs as they come, and maps the workload's slots to the cluster's.

mod destroyed;
mod slots;

use std::sync::Arc;

use crate::accounting::Accounting;
use crate::world::Context;
use crate::{Cluster, HostId, Recorder, Vm, VmId, VmSpec};
use destroyed::Destroyed;
use slots::{DESTROYED, Slots};

#[derive(Clone, Default)]
pub(crate) struct Roster {
    arrivals: u64,
    slots: Option<Slots>,
    destroyed: Destroyed,
    /// VMs that have ended or left their host since the last report to a mirror, if there are such reports.
    unseated: Option<Vec<(VmId, Arc<str>)>>,
}

impl Roster {
    /// How many VMs have come.
    pub fn arrivals(&self) -> u64 {
        self.arrivals
    }

    /// The cluster's slot for one of the workload's. It is out of range if the cluster has no VM for it.
    #[inline]
    pub fn own_slot(&self, slot: u32) -> u32 {
        self.slots.as_ref().map_or(slot, |slots| slots.own(slot))
    }

    /// The workload's slot for a VM, unless someone else made it.
    pub fn workload_slot(&self, vm: VmId) -> Option<u32> {
        self.slots.as_ref().map_or(Some(vm.slot), |slots| slots.of_workload(vm.slot))
    }

    pub fn vm_in(&self, slot: u32, cluster: &Cluster) -> Result<VmId, EmptySlot> {
        cluster.vms.get(self.own_slot(slot) as usize).filter(|vm| vm.exists).map(Vm::id).ok_or(EmptySlot(slot))
    }

    /// Whether a policy has destroyed the VM in a slot of the workload.
    #[inline]
    pub fn is_destroyed(&self, slot: u32) -> bool {
        self.own_slot(slot) == DESTROYED
    }

    /// From now on the cluster's slots are not the workload's.
    pub fn map_slots(&mut self, cluster: &Cluster) {
        self.slots(cluster);
    }

    /// Adds a waiting VM, for this slot of the workload or for someone else.
    pub fn add(&mut self, spec: Arc<VmSpec>, of_workload: Option<u32>, cluster: &mut Cluster) -> VmId {
        let id = self.add_uncounted(spec, of_workload, cluster);
        self.arrivals += 1;
        id
    }

    /// The same for a VM that another part of the run has counted.
    pub fn add_uncounted(&mut self, spec: Arc<VmSpec>, of_workload: Option<u32>, cluster: &mut Cluster) -> VmId {
        let slot = match of_workload {
            Some(slot) if self.slots.is_none() => slot,
            _ => self.slots(cluster).take(of_workload),
        };
        let id = VmId { arrival: self.arrivals as u32, slot };
        cluster.add_vm(Vm::new(id, spec, cluster.default_core_mhz, cluster.now_s));
        id
    }

    /// Frees the slot of a VM that the workload has not ended.
    pub fn release(&mut self, vm: VmId, cluster: &Cluster) {
        self.slots(cluster).destroy(vm.slot);
    }

    /// Goes on with the accounts of a VM of the workload that has just been removed from the cluster.
    pub fn keep_destroyed(&mut self, slot: u32, vm: VmId, last_host: Option<HostId>, cluster: &mut Cluster) {
        self.destroyed.add(slot, cluster.live(vm).detached(), last_host, cluster);
    }

    pub fn set_destroyed_demand(&mut self, slot: u32, cores: f64, cluster: &mut Cluster) {
        self.destroyed.set_demand(slot, cores, cluster);
    }

    /// Frees a slot that the workload is done with.
    #[inline]
    pub fn end(&mut self, slot: u32, cx: &mut Context<'_>) {
        if self.is_destroyed(slot) {
            self.destroyed.end(slot, cx);
        }
        if let Some(slots) = &mut self.slots {
            slots.end(slot);
        }
    }

    /// Records the VMs that have not been recorded yet, as they are now.
    pub fn record_all(&self, cluster: &Cluster, accounting: &mut Accounting, recorder: &mut dyn Recorder) {
        for vm in cluster.vms() {
            accounting.add_vm(cluster, vm, None, recorder);
        }
        for (vm, end_s) in self.destroyed.iter() {
            accounting.add_vm(cluster, vm, Some(end_s), recorder);
        }
    }

    #[inline]
    pub fn note_unseated(&mut self, vm: &Vm) {
        if let Some(unseated) = &mut self.unseated {
            unseated.push((vm.id, vm.spec.name.clone()));
        }
    }

    /// They are noted from the first call on.
    pub fn take_unseated(&mut self) -> Vec<(VmId, Arc<str>)> {
        self.unseated.replace(Vec::new()).unwrap_or_default()
    }

    fn slots(&mut self, cluster: &Cluster) -> &mut Slots {
        self.slots.get_or_insert_with(|| Slots::new(cluster.vms.iter().map(|vm| vm.exists)))
    }
}

pub(crate) struct EmptySlot(u32);

impl From<EmptySlot> for String {
    fn from(EmptySlot(slot): EmptySlot) -> Self {
        format!("slot {slot} holds no VM")
    }
}
