//! CloudSim's metrics. The state that an instant leaves holds until the next, apart from energy.

use restow_sim::units::MIB;
use restow_sim::{
    DecisionRecord, HostRecord, MigrationOutcome, MigrationRecord, Record, Recorder, Summary, TimelineRecord,
    ViolationRecord, VmRecord,
};
use xxhash_rust::xxh3::xxh3_64;

use super::world::{Move, World};

#[derive(Clone, Default)]
struct HostAccount {
    /// As the last instant left them.
    utilisation: f64,
    was_inactive: bool,
    violating_since_s: Option<f64>,
    joules: f64,
    active_s: f64,
    violation_s: f64,
    used_mips_s: f64,
    shutdowns: u64,
    boots: u64,
}

#[derive(Clone, Default)]
struct VmAccount {
    demand_mips_s: f64,
    served_mips_s: f64,
    was_placed: bool,
    deleted_s: Option<f64>,
    migrations: u64,
}

pub(super) struct Accounts<'a> {
    recorder: &'a mut dyn Recorder,
    is_always_at_full_power: bool,
    now_s: f64,
    hosts: Vec<HostAccount>,
    vms: Vec<VmAccount>,
    denied_migrating_mips_s: f64,
    summary: Summary,
}

/// A record with some fields set. Records cannot be built whole outside their own crate.
macro_rules! record {
    ($type:ty { $($field:ident: $value:expr),* $(,)? }) => {{
        let mut row = <$type>::default();
        $(row.$field = $value;)*
        row
    }};
}

impl<'a> Accounts<'a> {
    pub fn new(world: &World<'_>, is_always_at_full_power: bool, recorder: &'a mut dyn Recorder) -> Self {
        let vms =
            world.vms.iter().map(|vm| VmAccount { was_placed: vm.home.is_some(), ..VmAccount::default() }).collect();
        let hosts = vec![HostAccount::default(); world.hosts.len()];
        Self {
            recorder,
            is_always_at_full_power,
            now_s: 0.0,
            hosts,
            vms,
            denied_migrating_mips_s: 0.0,
            summary: Summary::default(),
        }
    }

    /// Moves to a new instant.
    pub fn update(&mut self, world: &mut World<'_>, time_s: f64, is_tick: bool) {
        let elapsed_s = time_s - self.now_s;
        let mut row = self.integrate(world, elapsed_s);
        world.read_demands(time_s, is_tick);
        world.share_cpu();
        for (host, account) in world.hosts.iter().zip(&mut self.hosts) {
            let watts = match account.utilisation {
                _ if self.is_always_at_full_power => host.watts(1.0),
                0.0 => continue,
                before => (host.watts(before) + host.watts(host.utilisation())) / 2.0,
            };
            account.joules += watts * elapsed_s;
            row.power_w += watts;
        }
        row.start_s = self.now_s;
        row.end_s = time_s;
        self.now_s = time_s;
        self.recorder.record(Record::Timeline(row));
        for vm in world.delete_idle() {
            self.vms[vm].deleted_s = Some(time_s);
        }
        self.summary.events += 1;
    }

    fn integrate(&mut self, world: &World<'_>, elapsed_s: f64) -> TimelineRecord {
        let mut row = TimelineRecord::default();
        for (host, account) in world.hosts.iter().zip(&mut self.hosts).filter(|(host, _)| host.used > 0.0) {
            let is_short = f64::from(host.used < host.requested);
            account.active_s += elapsed_s;
            account.violation_s += is_short * elapsed_s;
            account.used_mips_s += host.used * elapsed_s;
            row.active_hosts += 1.0;
            row.overloaded_hosts += is_short;
            row.cpu_capacity_mhz += host.capacity;
        }
        for (vm, account) in world.vms.iter().zip(&mut self.vms).filter(|(vm, _)| vm.home.is_some()) {
            account.demand_mips_s += vm.demand * elapsed_s;
            account.served_mips_s += vm.grant * elapsed_s;
            self.denied_migrating_mips_s += f64::from(vm.is_migrating) * (vm.demand - vm.grant) * elapsed_s;
            row.cpu_demand_mhz += vm.demand;
            row.cpu_served_mhz += vm.grant;
            row.vms += 1.0;
            row.migrations += f64::from(vm.is_migrating);
        }
        row.powered_hosts = if self.is_always_at_full_power { world.hosts.len() as f64 } else { row.active_hosts };
        row
    }

    pub fn close_instant(&mut self, world: &mut World<'_>) {
        world.share_cpu();
        for (host, account) in world.hosts.iter().zip(&mut self.hosts) {
            let was_inactive = std::mem::replace(&mut account.was_inactive, host.used == 0.0);
            account.shutdowns += u64::from(account.was_inactive && !was_inactive);
            account.boots += u64::from(was_inactive && !account.was_inactive);
            account.utilisation = host.utilisation();
            if host.used > 0.0 && host.used < host.requested {
                account.violating_since_s.get_or_insert(self.now_s);
            } else if let Some(start_s) = account.violating_since_s.take() {
                self.recorder.record(Record::Violation(record!(ViolationRecord {
                    host: &host.spec.name,
                    start_s: start_s,
                    end_s: self.now_s
                })));
            }
        }
    }

    pub fn add_decision(&mut self, world: &World<'_>, moves: &[Move]) {
        let count = moves.len() as u64;
        let moved_mib = moves.iter().fold(0.0, |sum, step| sum + world.vms[step.vm].memory_mb);
        let row = record!(DecisionRecord {
            time_s: self.now_s,
            hosts: world.hosts.len() as u64,
            actions: count,
            migrations: count,
            moved_mib: moved_mib
        });
        self.recorder.record(Record::Decision(row));
    }

    pub fn add_migration(&mut self, world: &World<'_>, step: &Move, start_s: f64) {
        let vm = &world.vms[step.vm];
        self.summary.migrations += 1;
        self.summary.migrated_gib += vm.memory_mb / 1024.0;
        self.vms[step.vm].migrations += 1;
        self.recorder.record(Record::Migration(record!(MigrationRecord {
            vm: &world.workload.vms[step.vm].spec.name,
            source: vm.home.map_or("", |home| &world.hosts[home].spec.name),
            destination: &world.hosts[step.to].spec.name,
            start_s: start_s,
            end_s: Some(self.now_s),
            rounds: 1,
            bytes: (vm.memory_mb * MIB) as u64,
            outcome: MigrationOutcome::Completed,
        })));
    }

    /// CloudSim pools MIPS, so all CPU is counted in cores of the slowest host.
    pub fn close(mut self, world: &World<'_>) -> Summary {
        let summary = &mut self.summary;
        let mut figures = Vec::new();
        for ((vm, account), trace) in world.vms.iter().zip(&self.vms).zip(&world.workload.vms) {
            let row = record!(VmRecord {
                vm: &trace.spec.name,
                host: vm.home.map(|home| &*world.hosts[home].spec.name),
                vcpus: 1.0,
                memory_mib: vm.memory_mb,
                start_s: account.was_placed.then_some(0.0),
                end_s: account.deleted_s,
                cpu_demand_core_s: account.demand_mips_s / world.slowest_mips,
                cpu_served_core_s: account.served_mips_s / world.slowest_mips,
                migrations: account.migrations,
            });
            summary.cpu_demand_core_s += row.cpu_demand_core_s;
            summary.cpu_served_core_s += row.cpu_served_core_s;
            summary.vms_rejected += u64::from(!account.was_placed);
            figures.extend(row.cpu_served_core_s.to_le_bytes());
            self.recorder.record(Record::Vm(row));
        }
        for (host, account) in world.hosts.iter().zip(&self.hosts) {
            let row = record!(HostRecord {
                host: &host.spec.name,
                cores: host.spec.cores,
                core_mhz: host.core_mips,
                memory_mib: host.spec.memory_mib,
                energy_kwh: account.joules / 3.6e6,
                powered_s: if self.is_always_at_full_power { self.now_s } else { account.active_s },
                active_s: account.active_s,
                violation_s: account.violation_s,
                cpu_served_core_s: account.used_mips_s / host.core_mips,
                boots: account.boots,
                shutdowns: account.shutdowns,
            });
            summary.energy_kwh += row.energy_kwh;
            summary.violation_host_s += row.violation_s;
            summary.mean_active_hosts += row.active_s / self.now_s.max(1.0);
            summary.mean_powered_hosts += row.powered_s / self.now_s.max(1.0);
            summary.host_boots += row.boots;
            summary.host_shutdowns += row.shutdowns;
            figures.extend(row.energy_kwh.to_le_bytes());
            self.recorder.record(Record::Host(row));
            if let Some(start_s) = account.violating_since_s.filter(|&start_s| start_s < self.now_s) {
                self.recorder.record(Record::Violation(record!(ViolationRecord {
                    host: &host.spec.name,
                    start_s: start_s,
                    end_s: self.now_s
                })));
            }
        }
        let share = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        summary.slatah = share(summary.violation_host_s, self.hosts.iter().map(|host| host.active_s).sum());
        summary.pdm = share(self.denied_migrating_mips_s / world.slowest_mips, summary.cpu_demand_core_s);
        summary.slav = summary.slatah * summary.pdm;
        summary.unserved_cpu = share(summary.cpu_demand_core_s - summary.cpu_served_core_s, summary.cpu_demand_core_s);
        summary.vms = world.vms.len() as u64;
        summary.duration_s = self.now_s;
        summary.digest = xxh3_64(&figures);
        self.summary
    }
}
