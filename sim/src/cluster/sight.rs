//! Keeps what a policy sees apart from what is, under [`Monitoring`](crate::Monitoring).
//!
//! A change of use then goes to the sharing of CPU and to the monitor, and touches nothing that a policy can read.
//! Loads, bookings, indexes and the lists of changed hosts follow the monitor's readings.

use super::Sharing;
use super::monitor::{Gauge, Service, Use};
use crate::{Basis, Cluster, Vm, VmId};

/// How many readings ahead a VM, and half as many ahead its host, is asked into the cache.
const READ_AHEAD: usize = 16;

/// What is seen of a VM and what has been measured of it since, for another simulation to go on from.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Sight {
    reading: Option<Use>,
    gauge: Gauge,
}

impl Cluster {
    /// The service so far, as far as it has been seen.
    #[doc(hidden)]
    pub fn service(&self) -> Service {
        if self.monitor.is_some() { self.seen_service } else { self.service }
    }

    /// When the monitor next has something to do.
    #[inline]
    pub(crate) fn next_reading_s(&self) -> f64 {
        self.monitor.as_ref().map_or(f64::INFINITY, |monitor| monitor.next_s())
    }

    /// Closes the window that ends now, and shows the readings that are due.
    pub(crate) fn read_monitor(&mut self) {
        let Some(monitor) = &mut self.monitor else { return };
        monitor.close_window(self.now_s, &self.vms, self.service);
        while let Some(readings) = self.monitor.as_mut().and_then(|monitor| monitor.take_due(self.now_s)) {
            for (position, &(vm, mean)) in readings.of_vms.iter().enumerate() {
                self.read_ahead(&readings.of_vms[position..]);
                self.show_reading(vm, mean);
            }
            self.seen_service = readings.service;
            if let Some(monitor) = &mut self.monitor {
                monitor.recycle(readings);
            }
        }
    }

    #[inline]
    fn read_ahead(&self, coming: &[(VmId, Use)]) {
        if let Some((vm, _)) = coming.get(READ_AHEAD) {
            self.live(*vm).prefetch();
        }
        if let Some(host) = coming.get(READ_AHEAD / 2).and_then(|&(vm, _)| self.live(vm).steady_on) {
            self.hosts[host.index()].prefetch();
        }
    }

    #[inline]
    fn show_reading(&mut self, id: VmId, mean: Use) {
        let vm = &mut self.vms[id.index()];
        if !vm.exists || vm.id != id {
            return;
        }
        let books_use = self.admission.memory == Basis::Use;
        if let Some(monitor) = self.monitor.as_mut().filter(|_| books_use) {
            monitor.gauge_mut(id).seen_mib = mean.memory_mib;
        }
        let Some(host) = vm.steady_on else { return self.alter(id, |vm| vm.show(mean)) };
        let host = &mut self.hosts[host.index()];
        let more_mhz = mean.demand_mhz - vm.demand_mhz();
        let more_mib = if books_use { mean.memory_mib - vm.memory_booked_mib } else { 0.0 };
        vm.show(mean);
        if more_mhz == 0.0 && more_mib == 0.0 {
            return;
        }
        host.seen_mhz += more_mhz;
        if self.admission.cpu == Basis::Use {
            host.booked.cpu_mhz += more_mhz;
        }
        if books_use {
            vm.memory_booked_mib = mean.memory_mib;
            host.booked.memory_mib += more_mib;
        }
        self.lists.mark_changed(host);
    }

    /// As [`Self::alter`], for a change of what a VM uses and of nothing else.
    pub(crate) fn alter_unseen<T>(&mut self, id: VmId, change: impl FnOnce(&mut Vm) -> T) -> T {
        if self.monitor.is_none() {
            return self.alter(id, change);
        }
        self.count_use(id, -1.0);
        let vm = &mut self.vms[id.index()];
        vm.settle(self.now_s);
        let result = change(vm);
        vm.update_task_demand(&self.hosts);
        vm.steady_on = None;
        if let Some(host) = vm.host {
            self.hosts[host.index()].sharing = Sharing::General;
        }
        self.count_use(id, 1.0);
        self.gauge(id);
        result
    }

    /// Tells the monitor what a VM uses from now on.
    #[inline]
    pub(crate) fn gauge(&mut self, id: VmId) {
        if let Some(monitor) = &mut self.monitor {
            monitor.record(id.index(), self.now_s, |_| self.vms[id.index()].present_use());
        }
    }

    /// The memory that a VM is seen to use, if that is known.
    pub(crate) fn seen_memory_mib(&self, vm: &Vm) -> Option<f64> {
        match &self.monitor {
            None => vm.memory_used_mib(),
            Some(monitor) => vm.is_measured().then(|| monitor.gauge(vm.id).seen_mib),
        }
    }

    pub(crate) fn sight_of(&self, vm: &Vm) -> Option<Sight> {
        let gauge = *self.monitor.as_ref()?.gauge(vm.id);
        let reading = Use { demand_mhz: vm.demand_mhz(), served_mhz: vm.served_mhz(), memory_mib: gauge.seen_mib };
        Some(Sight { reading: vm.is_measured().then_some(reading), gauge })
    }

    /// Makes a VM look as it does in another simulation.
    pub(crate) fn adopt_sight(&mut self, id: VmId, sight: Option<&Sight>) {
        let (Some(monitor), Some(sight)) = (&mut self.monitor, sight) else { return };
        monitor.resume(id, sight.gauge);
        // A reservation uses nothing yet.
        self.gauge(id);
        if let Some(reading) = sight.reading {
            self.alter(id, |vm| vm.show(reading));
        }
    }
}
