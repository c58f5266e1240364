//! Asks for the memory that coming work will touch, so that a large run does not wait for each cache miss in turn.
//!
//! Each stage follows a pointer that the stage before it has asked for.

use super::Subsystems;
use crate::cache::{prefetch, prefetch_at, prefetch_whole};
use crate::cluster::Sharing;
use crate::subsystems::power::Meters;
use crate::{Change, Cluster, Event, Host, HostId, Vm};

/// The events, and the hosts to be shared out, between one stage and the next.
const EVENT_STRIDE: usize = 12;
const HOST_STRIDE: usize = 3;

#[inline]
pub(super) fn for_events(coming: &[Event], cluster: &Cluster, on: &Subsystems) {
    let [near, middle, far] = [1, 2, 3].map(|stage| coming.get(stage * EVENT_STRIDE));
    let vm_in = |slot: u32| cluster.vms.get(on.roster.own_slot(slot) as usize);
    match far.map(|event| &event.change) {
        Some(&(Change::Cpu { slot, .. } | Change::Usage { slot, .. })) => {
            let slot = on.roster.own_slot(slot) as usize;
            prefetch_at(&cluster.vms, slot);
            if let Some(monitor) = &cluster.monitor {
                monitor.prefetch(slot);
            }
        }
        Some(&Change::End { slot }) => _ = vm_in(slot).map(prefetch_whole),
        Some(Change::Arrive { slot, spec }) => {
            _ = vm_in(*slot).map(prefetch_whole);
            prefetch_whole(&**spec);
        }
        _ => {}
    }
    match middle.map(|event| &event.change) {
        Some(&Change::End { slot }) => _ = vm_in(slot).map(|vm| for_ending(vm, cluster, &on.power.meters)),
        // The slot's last VM is let go of only now.
        Some(&Change::Arrive { slot, .. }) => _ = vm_in(slot).map(|vm| prefetch_whole(&*vm.spec)),
        _ => {}
    }
    match near {
        Some(&Event { time_s, change: Change::Cpu { slot, .. } | Change::Usage { slot, .. } }) => {
            let Some(host) = vm_in(slot).and_then(|vm| vm.steady_on) else { return };
            cluster.host(host).prefetch();
            // A host is metered once an instant, however many of its VMs change.
            if time_s != cluster.now_s {
                on.power.meters.prefetch(host);
            }
        }
        Some(&Event { change: Change::End { slot }, .. }) => _ = vm_in(slot).map(|vm| for_row(vm, cluster)),
        _ => {}
    }
}

fn for_ending(vm: &Vm, cluster: &Cluster, meters: &Meters) {
    prefetch_whole(&*vm.spec);
    if let Some(host) = vm.host {
        for_host(host, cluster, meters);
    }
}

#[inline]
fn for_host(id: HostId, cluster: &Cluster, meters: &Meters) {
    if let Some(host) = cluster.hosts.get(id.index()) {
        prefetch_whole(host);
    }
    meters.prefetch(id);
}

fn for_row(vm: &Vm, cluster: &Cluster) {
    let host = vm.host.and_then(|host| cluster.hosts.get(host.index()));
    for name in [Some(vm.name()), vm.job(), vm.recorded_host(), host.map(Host::name)].into_iter().flatten() {
        prefetch(name);
    }
    if let Some(host) = host {
        prefetch_whole(&*host.vms);
    }
}

/// The list of hosts to be shared out is taken from its end.
#[inline]
pub(super) fn for_sharing(cluster: &Cluster, meters: &Meters) {
    let stage = |stage: usize| cluster.lists.unshared.iter().nth_back(stage * HOST_STRIDE).copied();
    let is_contended = |host: &&Host| host.wanted_mhz > host.physical_mhz || host.sharing == Sharing::ContendedSteady;
    let contended = |at: usize| stage(at).map(|id| cluster.host(id)).filter(is_contended);
    if let Some(host) = stage(3) {
        for_host(host, cluster, meters);
    }
    if let Some(host) = contended(2) {
        prefetch_whole(&*host.vms);
    }
    if let Some(host) = contended(1) {
        for vm in &host.vms {
            prefetch_at(&cluster.vms, vm.index());
        }
    }
}
