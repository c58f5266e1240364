//! The sums to which a VM or a host adds its whole life, once that is over.

use crate::{HostRecord, Vm};

#[derive(Clone, Copy, Default)]
pub(crate) struct Lifelong {
    pub vm_demand_mhz_s: f64,
    pub vm_served_mhz_s: f64,
    pub host_served_mhz_s: f64,
    pub cpu_demand_core_s: f64,
    pub cpu_served_core_s: f64,
    pub waited_vm_s: f64,
    pub vm_hours: f64,
    pub vms_evicted: u64,
    pub energy_kwh: f64,
    pub active_host_s: f64,
    pub powered_host_s: f64,
    pub violation_host_s: f64,
    pub memory_overload_host_s: f64,
    pub host_boots: u64,
    pub host_shutdowns: u64,
}

impl Lifelong {
    pub(super) fn add_vm(&mut self, vm: &Vm, now_s: f64, sign: i8) {
        let (demand_mhz_s, served_mhz_s) = vm.integrals_mhz_s(now_s);
        let factor = f64::from(sign);
        self.vm_demand_mhz_s += factor * demand_mhz_s;
        self.vm_served_mhz_s += factor * served_mhz_s;
        self.cpu_demand_core_s += factor * demand_mhz_s / vm.core_mhz;
        self.cpu_served_core_s += factor * served_mhz_s / vm.core_mhz;
        self.waited_vm_s += factor * vm.waited_s(now_s);
        self.vms_evicted = self.vms_evicted.wrapping_add_signed(i64::from(sign) * i64::from(vm.history.evictions));
    }

    pub(super) fn add_host(&mut self, row: &HostRecord<'_>) {
        self.host_served_mhz_s += row.cpu_served_core_s * row.core_mhz;
        self.energy_kwh += row.energy_kwh;
        self.active_host_s += row.active_s;
        self.powered_host_s += row.powered_s;
        self.violation_host_s += row.violation_s;
        self.memory_overload_host_s += row.memory_overload_s;
        self.host_boots += row.boots;
        self.host_shutdowns += row.shutdowns;
    }

    /// What has been added since the sums were `early`.
    pub(super) fn since(&self, early: &Self) -> Self {
        let more = |sum: fn(&Self) -> f64| (sum(self) - sum(early)).max(0.0);
        Self {
            vm_demand_mhz_s: more(|sums| sums.vm_demand_mhz_s),
            vm_served_mhz_s: more(|sums| sums.vm_served_mhz_s),
            host_served_mhz_s: more(|sums| sums.host_served_mhz_s),
            cpu_demand_core_s: more(|sums| sums.cpu_demand_core_s),
            cpu_served_core_s: more(|sums| sums.cpu_served_core_s),
            waited_vm_s: more(|sums| sums.waited_vm_s),
            vm_hours: more(|sums| sums.vm_hours),
            vms_evicted: self.vms_evicted.wrapping_sub(early.vms_evicted),
            energy_kwh: more(|sums| sums.energy_kwh),
            active_host_s: more(|sums| sums.active_host_s),
            powered_host_s: more(|sums| sums.powered_host_s),
            violation_host_s: more(|sums| sums.violation_host_s),
            memory_overload_host_s: more(|sums| sums.memory_overload_host_s),
            host_boots: self.host_boots - early.host_boots,
            host_shutdowns: self.host_shutdowns - early.host_shutdowns,
        }
    }
}
