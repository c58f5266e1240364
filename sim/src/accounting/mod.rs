//! Keeps the run's totals and digest, from the rows that pass through it on their way to the recorder.

mod timeline;
mod totals;

use std::collections::BTreeMap;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::units::{JOULES_PER_KWH, MIB, Seconds};
use crate::{
    Cluster, Consumption, HostRecord, MigrationOutcome, MigrationRecord, Record, Recorder, Refusal, RequestRecord,
    Summary, TaskRecord, TimelineRecord, Vm, VmRecord,
};
use timeline::Timeline;
pub(crate) use totals::Lifelong;

#[derive(Clone)]
pub(crate) struct Accounting {
    lifelong: Lifelong,
    /// When the warm-up ended, and what `lifelong` would have been had the run ended then.
    warm_up: (f64, Lifelong),
    counted: Counted,
    timeline: Timeline,
    consumed: Consumption,
    /// How many are so now.
    pub hosts_short_of_memory: f64,
    pub hosts_above_predicted_peak: f64,
    events: u64,
    digest: u64,
}

/// What is counted as it happens, and so simply starts again after the warm-up.
#[derive(Clone, Default)]
struct Counted {
    summary: Summary,
    denied_migrating_mhz_s: f64,
    slow_cores_mhz_s: f64,
    above_predicted_peak_host_s: f64,
    peak_active_hosts: f64,
    /// Their sum and their number.
    slowdowns: (f64, f64),
    refusals: BTreeMap<Refusal, u64>,
}

impl Accounting {
    pub fn new(timeline_interval: Option<Seconds>) -> Self {
        Self {
            lifelong: Lifelong::default(),
            warm_up: (0.0, Lifelong::default()),
            counted: Counted::default(),
            timeline: Timeline::new(timeline_interval),
            consumed: Consumption::default(),
            hosts_short_of_memory: 0.0,
            hosts_above_predicted_peak: 0.0,
            events: 0,
            digest: 0,
        }
    }

    pub fn consumed(&self) -> Consumption {
        self.consumed
    }

    /// Of the VMs and hosts that have been recorded.
    pub fn lifelong(&self) -> &Lifelong {
        &self.lifelong
    }

    /// The cluster's present totals. Their times are unused.
    #[inline]
    pub fn rates(&self) -> &TimelineRecord {
        &self.timeline.rates
    }

    #[inline]
    pub fn rates_mut(&mut self) -> &mut TimelineRecord {
        &mut self.timeline.rates
    }

    /// Takes the totals that no meter keeps.
    #[inline]
    pub fn read_rates(&mut self, cluster: &Cluster, migrations: usize) {
        let rates = &mut self.timeline.rates;
        rates.cpu_demand_mhz = cluster.demand_mhz;
        rates.vms = (cluster.vm_count() - cluster.reservations) as f64;
        rates.waiting_vms = cluster.queue_len() as f64;
        rates.migrations = migrations as f64;
    }

    /// Integrates the present rates up to a time.
    #[inline]
    pub fn pass_time(&mut self, cluster: &Cluster, to_s: f64, recorder: &mut dyn Recorder) {
        let elapsed_s = to_s - cluster.now_s;
        if cluster.broken_rules() > 0 {
            self.counted.summary.rules_broken_s += cluster.broken_rules() as f64 * elapsed_s;
        }
        self.counted.summary.stopped_vm_s += cluster.shortfall.stopped_vms * elapsed_s;
        self.counted.slow_cores_mhz_s += cluster.shortfall.slow_cores_mhz * elapsed_s;
        let rates = &self.timeline.rates;
        self.consumed.energy_kwh += rates.power_w * elapsed_s * (1.0 / JOULES_PER_KWH);
        self.counted.above_predicted_peak_host_s += self.hosts_above_predicted_peak * elapsed_s;
        if rates.active_hosts > self.counted.peak_active_hosts && elapsed_s > 0.0 {
            self.counted.peak_active_hosts = rates.active_hosts;
        }
        let served_to_vms_mhz = rates.cpu_served_mhz - cluster.overhead_mhz;
        self.consumed.unserved_mhz_s += (rates.cpu_demand_mhz - served_to_vms_mhz).max(0.0) * elapsed_s;
        self.consumed.violation_host_s += rates.overloaded_hosts * elapsed_s;
        self.consumed.memory_overload_host_s += self.hosts_short_of_memory * elapsed_s;
        self.consumed.waited_vm_s += rates.waiting_vms * elapsed_s;
        self.consumed.vm_hours += cluster.placed_count as f64 * elapsed_s * (1.0 / 3600.0);
        self.timeline.pass_time(cluster.now_s, to_s, recorder);
    }

    /// When the warm-up ended.
    pub fn start_s(&self) -> f64 {
        self.warm_up.0
    }

    /// Whether something that began then is in the totals.
    pub fn counts_from(&self, start_s: f64) -> bool {
        start_s >= self.start_s()
    }

    #[inline]
    pub fn count_events(&mut self, events: u64) {
        self.events += events;
    }

    pub fn count_refusal(&mut self, refusal: Refusal) {
        *self.counted.refusals.entry(refusal).or_default() += 1;
    }

    pub fn count_crash(&mut self) {
        self.counted.summary.host_crashes += 1;
    }

    /// A VM could not start where its trace says.
    pub fn count_redirection(&mut self) {
        self.counted.summary.vms_redirected += 1;
    }

    pub fn count_evacuation(&mut self, time_s: f64, vms_left: u64) {
        *self.counted.summary.evacuation_s.get_or_insert(0.0) += time_s;
        *self.counted.summary.vms_not_evacuated.get_or_insert(0) += vms_left;
    }

    pub fn count_traffic(&mut self, gib: f64) {
        self.counted.summary.traffic_gib += gib;
    }

    /// Energy that is drawn in no time.
    pub fn count_joules(&mut self, joules: f64) {
        self.timeline.add_joules(joules);
        self.consumed.energy_kwh += joules / JOULES_PER_KWH;
    }

    /// What a migration's row does not show: the CPU that its VM went without, and whether it had no end in sight.
    pub fn count_copying(&mut self, denied_mhz_s: f64, is_endless: bool) {
        self.counted.denied_migrating_mhz_s += denied_mhz_s;
        self.counted.summary.migrations_endless += u64::from(is_endless);
    }

    /// Adds a VM's life so far to the totals. With a sign of -1 it takes off what a VM has brought from another part.
    pub fn count_vm(&mut self, vm: &Vm, now_s: f64, sign: i8) {
        self.lifelong.add_vm(vm, now_s, sign);
    }

    pub fn add_vm(&mut self, cluster: &Cluster, vm: &Vm, end_s: Option<f64>, recorder: &mut dyn Recorder) {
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
            waited_s: vm.waited_s(cluster.now_s),
            cpu_demand_core_s: demand_mhz_s / vm.core_mhz,
            cpu_served_core_s: served_mhz_s / vm.core_mhz,
            migrations: history.migrations.into(),
            evictions: history.evictions.into(),
            slowdown: vm.slowdown(cluster.now_s),
        };
        if let Some(slowdown) = row.slowdown {
            let Counted { slowdowns: (sum, count), summary, .. } = &mut self.counted;
            *sum += slowdown;
            *count += 1.0;
            summary.slowdown_max = Some(slowdown.max(summary.slowdown_max.unwrap_or(1.0)));
        }
        self.count_vm(vm, cluster.now_s, 1);
        self.counted.summary.vms_rejected += u64::from(row.start_s.is_none() && row.waited_s > 0.0);
        let figures = [row.waited_s, row.cpu_demand_core_s, row.cpu_served_core_s];
        self.digest(&["vm", row.vm, row.host.unwrap_or("")], &figures);
        recorder.record(Record::Vm(row));
    }

    pub fn add_host(&mut self, row: HostRecord<'_>, recorder: &mut dyn Recorder) {
        self.lifelong.add_host(&row);
        self.digest(&["host", row.host], &[row.energy_kwh, row.powered_s, row.active_s, row.violation_s]);
        recorder.record(Record::Host(row));
    }

    pub fn add_migration(&mut self, row: MigrationRecord<'_>, recorder: &mut dyn Recorder) {
        if self.counts_from(row.start_s) {
            let summary = &mut self.counted.summary;
            summary.migrations += 1;
            summary.migrations_aborted += u64::from(row.outcome == MigrationOutcome::Aborted);
            summary.migrations_unfinished += u64::from(row.outcome == MigrationOutcome::Unfinished);
            summary.migrated_gib += row.bytes as f64 / (1024.0 * MIB);
            summary.downtime_s += row.downtime_s;
            summary.migration_wait_s += row.waited_s;
        }
        let names = ["migration", row.vm, row.source, row.destination, row.outcome.name()];
        self.digest(&names, &[row.start_s, row.end_s.unwrap_or(-1.0), row.downtime_s, row.bytes as f64]);
        recorder.record(Record::Migration(row));
    }

    pub fn add_task(&mut self, row: TaskRecord<'_>, recorder: &mut dyn Recorder) {
        let names = ["task", row.application, row.task, row.vm, row.outcome];
        self.digest(&names, &[row.arrival_s, row.end_s.unwrap_or(-1.0)]);
        recorder.record(Record::Task(row));
    }

    pub fn add_request(&mut self, row: RequestRecord<'_>, recorder: &mut dyn Recorder) {
        self.digest(&["request", row.application, row.outcome], &[row.arrival_s, row.end_s.unwrap_or(-1.0)]);
        recorder.record(Record::Request(row));
    }

    /// `record_all` adds the hosts and VMs that are there now, as though the run ended. `uncounted_gib` has been sent by
    /// transfers that are counted only when they end.
    pub fn end_warm_up(&mut self, now_s: f64, uncounted_gib: f64, record_all: impl FnOnce(&mut Self)) {
        let mut early = Self { lifelong: self.lifelong, ..Self::new(None) };
        record_all(&mut early);
        self.warm_up = (now_s, Lifelong { vm_hours: self.consumed.vm_hours, ..early.lifelong });
        self.counted = Counted::default();
        self.counted.summary.traffic_gib = 0.0 - uncounted_gib;
    }

    /// To be called once every host and VM has been added.
    pub fn close(mut self, end_s: f64, recorder: &mut dyn Recorder) -> Summary {
        self.timeline.end_row(end_s, recorder);
        let (start_s, early) = self.warm_up;
        let totals = Lifelong { vm_hours: self.consumed.vm_hours, ..self.lifelong }.since(&early);
        let share = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        let slatah = share(totals.violation_host_s, totals.active_host_s);
        let pdm = share(self.counted.denied_migrating_mhz_s, totals.vm_demand_mhz_s);
        Summary {
            duration_s: end_s,
            energy_kwh: totals.energy_kwh,
            violation_host_s: totals.violation_host_s,
            memory_overload_host_s: totals.memory_overload_host_s,
            cpu_demand_core_s: totals.cpu_demand_core_s,
            cpu_served_core_s: totals.cpu_served_core_s,
            demand_mhz_s: totals.vm_demand_mhz_s,
            slatah,
            pdm,
            slav: slatah * pdm,
            unserved_cpu: share((totals.vm_demand_mhz_s - totals.vm_served_mhz_s).max(0.0), totals.vm_demand_mhz_s),
            unserved_on_slow_cores: share(self.counted.slow_cores_mhz_s, totals.vm_demand_mhz_s),
            host_boots: totals.host_boots,
            host_shutdowns: totals.host_shutdowns,
            mean_active_hosts: share(totals.active_host_s, end_s - start_s),
            mean_powered_hosts: share(totals.powered_host_s, end_s - start_s),
            vms_evicted: totals.vms_evicted,
            waited_vm_s: totals.waited_vm_s,
            vm_hours: totals.vm_hours,
            peak_active_hosts: Some(self.counted.peak_active_hosts as u64),
            peak_exceeded: Some(share(self.counted.above_predicted_peak_host_s, totals.active_host_s)),
            slowdown_mean: self
                .counted
                .summary
                .slowdown_max
                .map(|_| self.counted.slowdowns.0 / self.counted.slowdowns.1),
            refusals: self.counted.refusals.into_iter().collect(),
            events: self.events,
            digest: self.digest,
            ..self.counted.summary
        }
    }

    /// The rows' hashes are summed, so the digest does not depend on the order that they come in.
    fn digest(&mut self, names: &[&str], figures: &[f64]) {
        let hash = names.iter().fold(0, |hash, name| xxh3_64_with_seed(name.as_bytes(), hash));
        let hash = figures.iter().fold(hash, |hash, figure| xxh3_64_with_seed(&figure.to_le_bytes(), hash));
        self.digest = self.digest.wrapping_add(hash);
    }
}
