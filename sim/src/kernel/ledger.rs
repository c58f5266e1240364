//! Passes finished rows to the recorder, and keeps the run's totals and digest.

use std::collections::BTreeMap;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::timeline::Timeline;

use crate::units::{JOULES_PER_KWH, MIB, Seconds};
use crate::{
    Cluster, Consumption, DecisionRecord, HostRecord, MigrationOutcome, MigrationRecord, Record, Recorder, Refusal,
    RequestRecord, Summary, TaskRecord, ViolationRecord, Vm, VmRecord, VmState,
};

#[derive(Default)]
pub(super) struct WarmUp {
    pub end_s: f64,
    /// The integrals at that time, in the order of [`Ledger::integrals`].
    pub integrals: [f64; INTEGRALS],
    pub counts: [u64; COUNTS],
}

const INTEGRALS: usize = 11;
const COUNTS: usize = 3;

pub(super) struct Ledger<'a> {
    pub summary: Summary,
    pub timeline: Timeline,
    pub consumed: Consumption,
    pub warm_up: WarmUp,
    pub vm_demand_mhz_s: f64,
    pub vm_served_mhz_s: f64,
    pub host_served_mhz_s: f64,
    pub denied_migrating_mhz_s: f64,
    pub slow_cores_mhz_s: f64,
    pub recorder: &'a mut dyn Recorder,
    pub active_host_s: f64,
    pub powered_host_s: f64,
    pub refusals: BTreeMap<Refusal, u64>,
}

pub(super) fn waited_s(cluster: &Cluster, vm: &Vm) -> f64 {
    vm.history.waited_s + if vm.state == VmState::Waiting { cluster.now_s - vm.history.waiting_since_s } else { 0.0 }
}

impl<'a> Ledger<'a> {
    pub fn new(recorder: &'a mut dyn Recorder, timeline_interval: Option<Seconds>) -> Self {
        Self {
            summary: Summary::default(),
            timeline: Timeline::new(timeline_interval),
            consumed: Consumption::default(),
            warm_up: WarmUp::default(),
            vm_demand_mhz_s: 0.0,
            vm_served_mhz_s: 0.0,
            host_served_mhz_s: 0.0,
            denied_migrating_mhz_s: 0.0,
            slow_cores_mhz_s: 0.0,
            recorder,
            active_host_s: 0.0,
            powered_host_s: 0.0,
            refusals: BTreeMap::new(),
        }
    }

    #[inline]
    pub fn pass_time(&mut self, from_s: f64, to_s: f64, placed_vms: usize) {
        self.consumed.energy_kwh += self.timeline.rates.power_w * (to_s - from_s) * (1.0 / JOULES_PER_KWH);
        self.consumed.vm_hours += placed_vms as f64 * (to_s - from_s) * (1.0 / 3600.0);
        self.timeline.pass_time(from_s, to_s, self.recorder);
    }

    #[inline]
    pub fn count_shortfall(&mut self, cluster: &Cluster, elapsed_s: f64) {
        self.summary.stopped_vm_s += cluster.shortfall.stopped_vms * elapsed_s;
        self.slow_cores_mhz_s += cluster.shortfall.slow_cores_mhz * elapsed_s;
    }

    pub fn count_refusal(&mut self, refusal: Refusal) {
        *self.refusals.entry(refusal).or_default() += 1;
    }

    /// Adds a VM's life so far to the totals. With a sign of -1 it takes off what a VM has brought from another part.
    pub fn count_vm(&mut self, cluster: &Cluster, vm: &Vm, sign: i8) {
        let ((demand_mhz_s, served_mhz_s), factor) = (vm.integrals_mhz_s(cluster.now_s), f64::from(sign));
        self.vm_demand_mhz_s += factor * demand_mhz_s;
        self.vm_served_mhz_s += factor * served_mhz_s;
        self.summary.cpu_demand_core_s += factor * demand_mhz_s / vm.core_mhz;
        self.summary.cpu_served_core_s += factor * served_mhz_s / vm.core_mhz;
        self.summary.waited_vm_s += factor * waited_s(cluster, vm);
        self.summary.vms_evicted =
            self.summary.vms_evicted.wrapping_add_signed(i64::from(sign) * i64::from(vm.history.evictions));
    }

    pub fn add_vm(&mut self, cluster: &Cluster, vm: &Vm, end_s: Option<f64>) {
        let (demand_mhz_s, served_mhz_s) = vm.integrals_mhz_s(cluster.now_s);
        let history = &vm.history;
        let row = VmRecord {
            vm: vm.name(),
            host: vm.host.map(|host| cluster.host(host).name()),
            vcpus: vm.size.vcpus,
            memory_mib: vm.size.memory_mib,
            arrival_s: history.arrival_s,
            start_s: Some(history.start_s).filter(|start_s| start_s.is_finite()),
            end_s,
            waited_s: waited_s(cluster, vm),
            cpu_demand_core_s: demand_mhz_s / vm.core_mhz,
            cpu_served_core_s: served_mhz_s / vm.core_mhz,
            migrations: history.migrations.into(),
            evictions: history.evictions.into(),
        };
        self.count_vm(cluster, vm, 1);
        self.summary.vms_rejected += u64::from(row.start_s.is_none() && row.waited_s > 0.0);
        self.digest(
            &["vm", row.vm, row.host.unwrap_or("")],
            &[row.waited_s, row.cpu_demand_core_s, row.cpu_served_core_s],
        );
        self.recorder.record(Record::Vm(row));
    }

    pub fn add_host(&mut self, row: HostRecord<'_>) {
        self.host_served_mhz_s += row.cpu_served_core_s * row.core_mhz;
        self.active_host_s += row.active_s;
        self.powered_host_s += row.powered_s;
        self.summary.energy_kwh += row.energy_kwh;
        self.summary.violation_host_s += row.violation_s;
        self.summary.memory_overload_host_s += row.memory_overload_s;
        self.summary.host_boots += row.boots;
        self.summary.host_shutdowns += row.shutdowns;
        self.digest(&["host", row.host], &[row.energy_kwh, row.powered_s, row.active_s, row.violation_s]);
        self.recorder.record(Record::Host(row));
    }

    pub fn add_migration(&mut self, row: MigrationRecord<'_>) {
        if row.start_s >= self.warm_up.end_s {
            self.summary.migrations += 1;
            self.summary.migrations_aborted += u64::from(row.outcome == MigrationOutcome::Aborted);
            self.summary.migrations_unfinished += u64::from(row.outcome == MigrationOutcome::Unfinished);
            self.summary.migrated_gib += row.bytes as f64 / (1024.0 * MIB);
            self.summary.downtime_s += row.downtime_s;
        }
        let names = ["migration", row.vm, row.source, row.destination, row.outcome.name()];
        self.digest(&names, &[row.start_s, row.end_s.unwrap_or(-1.0), row.downtime_s, row.bytes as f64]);
        self.recorder.record(Record::Migration(row));
    }

    pub fn add_violation(&mut self, row: ViolationRecord<'_>) {
        if row.end_s > row.start_s {
            self.recorder.record(Record::Violation(row));
        }
    }

    pub fn add_task(&mut self, row: TaskRecord<'_>) {
        self.digest(
            &["task", row.application, row.task, row.vm, row.outcome],
            &[row.arrival_s, row.end_s.unwrap_or(-1.0)],
        );
        self.recorder.record(Record::Task(row));
    }

    pub fn add_request(&mut self, row: RequestRecord<'_>) {
        self.digest(&["request", row.application, row.outcome], &[row.arrival_s, row.end_s.unwrap_or(-1.0)]);
        self.recorder.record(Record::Request(row));
    }

    pub fn add_decision(&mut self, row: DecisionRecord<'_>) {
        self.recorder.record(Record::Decision(row));
    }

    /// The rows' hashes are summed, so the digest does not depend on the order that they come in.
    fn digest(&mut self, names: &[&str], figures: &[f64]) {
        let hash = names.iter().fold(0, |hash, name| xxh3_64_with_seed(name.as_bytes(), hash));
        let hash = figures.iter().fold(hash, |hash, figure| xxh3_64_with_seed(&figure.to_le_bytes(), hash));
        self.summary.digest = self.summary.digest.wrapping_add(hash);
    }

    /// The sums that VMs and hosts add to for their whole lives, when they end.
    pub fn integrals(&mut self) -> ([&mut f64; INTEGRALS], [&mut u64; COUNTS]) {
        let summary = &mut self.summary;
        let integrals = [
            &mut summary.energy_kwh,
            &mut summary.violation_host_s,
            &mut summary.memory_overload_host_s,
            &mut summary.cpu_demand_core_s,
            &mut summary.cpu_served_core_s,
            &mut summary.waited_vm_s,
            &mut self.vm_demand_mhz_s,
            &mut self.vm_served_mhz_s,
            &mut self.active_host_s,
            &mut self.powered_host_s,
            &mut self.consumed.vm_hours,
        ];
        (integrals, [&mut summary.host_boots, &mut summary.host_shutdowns, &mut summary.vms_evicted])
    }

    fn take_off_warm_up(&mut self) {
        let warm_up = std::mem::take(&mut self.warm_up);
        let (integrals, counts) = self.integrals();
        integrals.into_iter().zip(warm_up.integrals).for_each(|(total, early)| *total = (*total - early).max(0.0));
        counts.into_iter().zip(warm_up.counts).for_each(|(total, early)| *total -= early);
    }

    pub fn close(mut self, end_s: f64) -> Summary {
        self.timeline.end_row(end_s, self.recorder);
        let measured_s = end_s - self.warm_up.end_s;
        self.take_off_warm_up();
        let share = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        let slatah = share(self.summary.violation_host_s, self.active_host_s);
        let pdm = share(self.denied_migrating_mhz_s, self.vm_demand_mhz_s);
        Summary {
            duration_s: end_s,
            slatah,
            pdm,
            slav: slatah * pdm,
            unserved_cpu: share((self.vm_demand_mhz_s - self.vm_served_mhz_s).max(0.0), self.vm_demand_mhz_s),
            unserved_on_slow_cores: share(self.slow_cores_mhz_s, self.vm_demand_mhz_s),
            mean_active_hosts: share(self.active_host_s, measured_s),
            mean_powered_hosts: share(self.powered_host_s, measured_s),
            demand_mhz_s: self.vm_demand_mhz_s,
            vm_hours: self.consumed.vm_hours,
            refusals: self.refusals.into_iter().collect(),
            ..self.summary
        }
    }
}
