//! Sums up a stream of events, and counts the oddities that any format can have.

use restow_sim::{Change, Event};

use crate::Facts;
use crate::notes::Notes;

#[derive(Clone, Copy, Default)]
struct Live {
    since_s: f64,
    cores: f64,
    vcpus: f64,
    core_mhz: f64,
    has_usage: bool,
}

#[derive(Default)]
pub(super) struct Tally {
    by_slot: Vec<Live>,
    totals: Facts,
    mhz_s: f64,
    vms_without_speed: u64,
    vms_with_usage: u64,
    repeated: u64,
    above_vcpus: u64,
}

impl Tally {
    #[inline]
    pub fn add(&mut self, event: &Event) {
        match event.change {
            Change::Cpu { slot, cores } | Change::Usage { slot, cores, .. } => {
                let vm = self.by_slot[slot as usize];
                self.repeated += u64::from(vm.has_usage && vm.since_s == event.time_s);
                self.above_vcpus += u64::from(cores > vm.vcpus * (1.0 + 1e-9));
                self.vms_with_usage += u64::from(!vm.has_usage);
                self.set_demand(slot as usize, cores, event.time_s);
            }
            Change::Arrive { slot, ref spec } => {
                self.by_slot.resize(self.by_slot.len().max(slot as usize + 1), Live::default());
                self.by_slot[slot as usize] =
                    Live { vcpus: spec.size.vcpus, core_mhz: spec.core_mhz.unwrap_or(0.0), ..Live::default() };
                self.totals.vms += 1;
                self.totals.vms_with_recorded_host += u64::from(spec.recorded_host.is_some() || spec.host.is_some());
                self.totals.vms_without_dirty_rate += u64::from(spec.dirty_mib_s.is_none());
                self.vms_without_speed += u64::from(spec.core_mhz.is_none());
            }
            Change::Resize { slot, ref size } => self.by_slot[slot as usize].vcpus = size.vcpus,
            Change::End { slot } => self.set_demand(slot as usize, 0.0, event.time_s),
            _ => {}
        }
    }

    fn set_demand(&mut self, slot: usize, cores: f64, time_s: f64) {
        let vm = &mut self.by_slot[slot];
        let core_s = vm.cores * (time_s - vm.since_s);
        self.totals.cpu_demand_core_s += core_s;
        self.mhz_s += core_s * vm.core_mhz;
        vm.cores = cores;
        vm.since_s = time_s;
        vm.has_usage = true;
    }

    pub fn close(mut self, end_s: f64, facts: &mut Facts) {
        let notes = &mut Notes(std::mem::take(&mut facts.notes));
        for slot in 0..self.by_slot.len() {
            self.set_demand(slot, 0.0, end_s);
        }
        notes.repairs("repeated_timestamps", self.repeated, "usage rows repeat a VM and a time; the last one holds");
        notes.repairs(
            "usage_above_capacity",
            self.above_vcpus,
            "usage rows demand more than the VM's vCPUs; they are kept as they are",
        );
        notes.assume(
            "vms_without_usage",
            self.totals.vms - self.vms_with_usage,
            "VMs have no usage, and demand no CPU",
        );
        notes.assume(
            "vm_speed",
            self.vms_without_speed,
            "VMs have no core speed, and count in cores of the slowest host",
        );
        let Facts { vms, vms_without_dirty_rate, vms_with_recorded_host, cpu_demand_core_s, .. } = self.totals;
        let cpu_demand_mhz_s = (self.vms_without_speed == 0).then_some(self.mhz_s);
        let notes = std::mem::take(&mut notes.0);
        *facts = Facts {
            vms,
            vms_without_dirty_rate,
            vms_with_recorded_host,
            cpu_demand_core_s,
            cpu_demand_mhz_s,
            notes,
            ..std::mem::take(facts)
        };
    }
}
