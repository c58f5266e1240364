//! Asks for the memory that coming work will touch, so that a large run does not wait for each cache miss in turn.
//!
//! Each stage follows a pointer that the stage before it has asked for.

use crate::cache::{prefetch, prefetch_at, prefetch_whole};
use crate::cluster::Sharing;
use crate::{Change, Event, HostId, Simulation, Vm};

/// The events, and the hosts to be shared out, between one stage and the next.
const EVENT_STRIDE: usize = 12;
const HOST_STRIDE: usize = 3;

impl Simulation<'_> {
    #[inline]
    fn vm_ahead(&self, slot: u32) -> Option<&Vm> {
        self.cluster.vms.get(self.own_slot(slot) as usize)
    }

    #[inline]
    pub(super) fn read_events_ahead(&self, coming: &[Event]) {
        let [near, middle, far] = [1, 2, 3].map(|stage| coming.get(stage * EVENT_STRIDE));
        match far.map(|event| &event.change) {
            Some(&(Change::Cpu { slot, .. } | Change::Usage { slot, .. })) => {
                let slot = self.own_slot(slot) as usize;
                prefetch_at(&self.cluster.vms, slot);
                if let Some(monitor) = &self.cluster.monitor {
                    monitor.prefetch(slot);
                }
            }
            Some(&Change::End { slot }) => _ = self.vm_ahead(slot).map(prefetch_whole),
            Some(Change::Arrive { slot, spec }) => {
                self.vm_ahead(*slot).inspect(|&vm| prefetch_whole(vm));
                prefetch_whole(&**spec);
            }
            _ => {}
        }
        match middle.map(|event| &event.change) {
            Some(&Change::End { slot }) => _ = self.vm_ahead(slot).map(|vm| self.read_ending_ahead(vm)),
            // The slot's last VM is let go of only now.
            Some(&Change::Arrive { slot, .. }) => _ = self.vm_ahead(slot).map(|vm| prefetch_whole(&*vm.spec)),
            _ => {}
        }
        match near {
            Some(&Event { time_s, change: Change::Cpu { slot, .. } | Change::Usage { slot, .. } }) => {
                let Some(host) = self.vm_ahead(slot).and_then(|vm| vm.steady_on) else { return };
                self.cluster.host(host).prefetch();
                // A host is metered once an instant, however many of its VMs change.
                if time_s != self.cluster.now_s {
                    prefetch_at(&self.meters, host.index());
                }
            }
            Some(&Event { change: Change::End { slot }, .. }) => {
                _ = self.vm_ahead(slot).map(|vm| self.read_row_ahead(vm))
            }
            _ => {}
        }
    }

    fn read_ending_ahead(&self, vm: &Vm) {
        prefetch_whole(&*vm.spec);
        vm.host.inspect(|&host| self.read_host_ahead(host));
    }

    #[inline]
    fn read_host_ahead(&self, host: HostId) {
        self.cluster.hosts.get(host.index()).inspect(|&host| prefetch_whole(host));
        prefetch_at(&self.meters, host.index());
    }

    fn read_row_ahead(&self, vm: &Vm) {
        let host = vm.host.and_then(|host| self.cluster.hosts.get(host.index()));
        let names = [Some(vm.name()), vm.job(), vm.recorded_host(), host.map(|host| host.name())];
        names.into_iter().flatten().for_each(|name| prefetch(name));
        host.inspect(|host| prefetch_whole(&*host.vms));
    }

    /// The list of hosts to be shared out is taken from its end.
    #[inline]
    pub(super) fn read_hosts_ahead(&self) {
        let stage = |stage: usize| self.cluster.lists.unshared.iter().nth_back(stage * HOST_STRIDE).copied();
        let contended = |at: usize| {
            stage(at)
                .map(|id| self.cluster.host(id))
                .filter(|host| host.wanted_mhz > host.physical_mhz || host.sharing == Sharing::ContendedSteady)
        };
        stage(3).inspect(|&host| self.read_host_ahead(host));
        contended(2).inspect(|host| prefetch_whole(&*host.vms));
        contended(1).iter().flat_map(|host| &host.vms).for_each(|vm| prefetch_at(&self.cluster.vms, vm.index()));
    }
}
