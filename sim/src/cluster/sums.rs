//! The running sums of demands and bookings, on each host and over all.

use crate::{Basis, Cluster, Host, HostId, Resources, Vm, VmId};

/// What a host's VMs and tasks add up to.
pub(crate) struct Sums {
    pub demand_mhz: f64,
    pub seen_mhz: f64,
    pub booked: Resources,
    pub used_mib: f64,
}

impl Cluster {
    /// The memory that a VM takes on its hosts, if it uses this much.
    pub(super) fn memory_mib_of(&self, vm: &Vm, used_mib: Option<f64>) -> f64 {
        if matches!(vm.extras().image, Some(super::Image::Stored { .. })) {
            return 0.0;
        }
        let used_mib = used_mib.filter(|_| self.admission.memory == Basis::Use);
        used_mib.unwrap_or(vm.size.memory_mib).max(self.rules.floor_of(vm).memory_mib)
    }

    /// Adds a VM to the sums that it belongs in, or with a sign of -1 takes it out.
    pub(super) fn book(&mut self, id: VmId, sign: f64) {
        self.count_use(id, sign);
        let vm = &self.vms[id.index()];
        let booking = vm.booking(&self.admission) * sign;
        for (host, seen_mhz) in [(vm.host, vm.load().cpu_mhz * sign), (vm.other_host(), 0.0)] {
            if let Some(host) = host.map(|host| &mut self.hosts[host.index()]) {
                host.booked += booking;
                host.seen_mhz += seen_mhz;
                self.lists.mark_changed(host);
            }
        }
    }

    /// The same for the sums of what is really used.
    pub(super) fn count_use(&mut self, id: VmId, sign: f64) {
        let vm = &self.vms[id.index()];
        self.shortfall.count(vm, vm.host.map(|host| &self.hosts[host.index()]), sign);
        self.demand_mhz += vm.present_mhz() * sign;
        let used_mib = self.monitor.as_ref().map_or(0.0, |_| self.memory_mib_of(vm, vm.memory_used_mib()) * sign);
        for (host, demand_mhz) in [(vm.host, vm.claim_mhz() * sign), (vm.other_host(), 0.0)] {
            if let Some(host) = host.map(|host| &mut self.hosts[host.index()]) {
                host.demand_mhz += demand_mhz;
                host.used_mib += used_mib;
                self.lists.mark_unshared(host);
            }
        }
    }

    /// Changes the speed of a host's cores.
    pub(crate) fn set_core_mhz(&mut self, id: HostId, core_mhz: f64) {
        let host = &mut self.hosts[id.index()];
        for vm in &host.vms {
            self.shortfall.count_slow_cores(&self.vms[vm.index()], host, -1.0);
        }
        host.add_own_demand(host.tasks.len() as f64 * (core_mhz - host.core_mhz));
        host.core_mhz = core_mhz;
        for vm in &host.vms {
            self.shortfall.count_slow_cores(&self.vms[vm.index()], host, 1.0);
        }
        host.resize(host.cores, host.memory_mib, &self.admission);
    }

    /// Sets the CPU that a host's migrations take.
    pub(crate) fn set_overhead(&mut self, id: HostId, cores: f64) {
        let host = &mut self.hosts[id.index()];
        let overhead_mhz = (cores * host.core_mhz).min(host.physical_mhz);
        let more_mhz = overhead_mhz - std::mem::replace(&mut host.overhead_mhz, overhead_mhz);
        host.add_own_demand(more_mhz);
        self.overhead_mhz += more_mhz;
        self.touch(id);
    }

    /// A host's demand and bookings, summed afresh.
    pub(crate) fn sums_of(&self, host: &Host) -> Sums {
        let own_mhz = host.tasks.len() as f64 * host.core_mhz + host.overhead_mhz;
        let mut sums = Sums { demand_mhz: own_mhz, seen_mhz: own_mhz, booked: Resources::default(), used_mib: 0.0 };
        let hides_memory = self.monitor.is_some() && self.admission.memory == Basis::Use;
        for (position, &vm) in host.incoming.iter().chain(&host.vms).enumerate() {
            let vm = self.live(vm);
            if position >= host.incoming.len() {
                sums.demand_mhz += vm.claim_mhz();
                sums.seen_mhz += vm.load().cpu_mhz;
            }
            sums.booked += vm.booking(&self.admission);
            sums.used_mib +=
                if hides_memory { self.memory_mib_of(vm, vm.memory_used_mib()) } else { vm.memory_booked_mib };
        }
        sums
    }

    /// Keeps rounding errors from piling up.
    #[inline]
    pub(crate) fn sum_afresh(&mut self, id: HostId) {
        let sums = self.sums_of(self.host(id));
        let host = &mut self.hosts[id.index()];
        host.demand_mhz = sums.demand_mhz;
        host.seen_mhz = sums.seen_mhz;
        host.booked = sums.booked;
        host.used_mib = sums.used_mib;
    }

    /// Lets time pass at the present demand, with this much served.
    #[inline]
    pub(crate) fn move_clock(&mut self, to_s: f64, served_mhz: f64) {
        self.service.demand_mhz_s += self.demand_mhz * (to_s - self.now_s);
        self.service.served_mhz_s += (served_mhz - self.overhead_mhz) * (to_s - self.now_s);
        self.now_s = to_s;
    }
}
