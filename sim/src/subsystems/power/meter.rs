//! Integrates what each host serves and draws, and how long it spends in each condition.

use crate::accounting::Accounting;
use crate::cache::prefetch_at;
use crate::resources::exceeds;
use crate::units::JOULES_PER_KWH;
use crate::world::Context;
use crate::{Basis, Host, HostId, HostRecord, HostState, PowerStates, Record, ViolationRecord};

#[derive(Clone, Copy, Default, PartialEq)]
struct Condition {
    powered: bool,
    active: bool,
    short_of_cpu: bool,
    short_of_memory: bool,
    above_predicted_peak: bool,
}

#[derive(Clone, Default)]
#[repr(C, align(64))]
struct Meter {
    since_s: f64,
    served_mhz: f64,
    watts: f64,
    served_mhz_s: f64,
    joules: f64,
    /// What it adds to the timeline's capacity.
    offered_mhz: f64,
    peak_load: f64,
    condition: Condition,
    /// Whether it holds anything, as of the last time that it was solved in full.
    occupied: bool,

    condition_since_s: f64,
    powered_s: f64,
    active_s: f64,
    violation_s: f64,
    memory_overload_s: f64,
    violation_since_s: f64,
    last_arrival_s: Option<f64>,
    violation_caused_by_migration: bool,
    /// When a decision first found it overloaded.
    detected_s: Option<f64>,
    boots: u32,
    shutdowns: u32,
}

impl Meter {
    fn record<'a>(&self, host: &'a Host, now_s: f64) -> HostRecord<'a> {
        let elapsed_s = now_s - self.since_s;
        let when = |holds: bool| if holds { now_s - self.condition_since_s } else { 0.0 };
        HostRecord {
            host: host.name(),
            cores: host.cores,
            core_mhz: host.rated_mhz,
            memory_mib: host.memory_mib,
            energy_kwh: (self.joules + self.watts * elapsed_s) / JOULES_PER_KWH,
            powered_s: self.powered_s + when(self.condition.powered),
            active_s: self.active_s + when(self.condition.active),
            violation_s: self.violation_s + when(self.condition.short_of_cpu),
            memory_overload_s: self.memory_overload_s + when(self.condition.short_of_memory),
            cpu_served_core_s: (self.served_mhz_s + self.served_mhz * elapsed_s) / host.rated_mhz,
            boots: self.boots.into(),
            shutdowns: self.shutdowns.into(),
        }
    }

    fn settle(&mut self, now_s: f64) {
        let elapsed_s = now_s - std::mem::replace(&mut self.since_s, now_s);
        self.served_mhz_s += self.served_mhz * elapsed_s;
        self.joules += self.watts * elapsed_s;
    }

    fn settle_condition(&mut self, now_s: f64) {
        let elapsed_s = now_s - std::mem::replace(&mut self.condition_since_s, now_s);
        let when = |holds: bool| if holds { elapsed_s } else { 0.0 };
        self.powered_s += when(self.condition.powered);
        self.active_s += when(self.condition.active);
        self.violation_s += when(self.condition.short_of_cpu);
        self.memory_overload_s += when(self.condition.short_of_memory);
    }
}

fn watts(host: &Host, served_mhz: f64, states: &PowerStates) -> f64 {
    let spread = |joules: Option<f64>, time_s: f64| joules.map_or(host.watts_at(0.0), |joules| joules / time_s);
    match host.state {
        HostState::On => host.watts_at(served_mhz),
        HostState::Booting => spread(states.boot_j, states.boot_time.0),
        HostState::ShuttingDown => spread(states.shutdown_j, states.shutdown_time.0),
        HostState::Off | HostState::Failed => host.power.off_w(states),
        HostState::Absent => 0.0,
    }
}

#[derive(Clone)]
pub(crate) struct Meters {
    states: PowerStates,
    by_host: Vec<Meter>,
}

impl Meters {
    pub fn new(hosts: usize, states: PowerStates) -> Self {
        Self { states, by_host: vec![Meter::default(); hosts] }
    }

    /// Records that from now on a host serves this much.
    #[inline]
    pub fn set(&mut self, id: HostId, served_mhz: f64, cx: &mut Context<'_>) {
        let host = cx.cluster.host(id);
        let meter = &mut self.by_host[id.index()];
        let powered = host.state == HostState::On;
        let offered_mhz = if powered { host.capacity.cpu_mhz } else { 0.0 };
        let watts = watts(host, served_mhz, &self.states);
        meter.settle(cx.cluster.now_s);
        let rates = cx.accounting.rates_mut();
        rates.cpu_served_mhz += served_mhz - std::mem::replace(&mut meter.served_mhz, served_mhz);
        rates.cpu_capacity_mhz += offered_mhz - std::mem::replace(&mut meter.offered_mhz, offered_mhz);
        rates.power_w += watts - std::mem::replace(&mut meter.watts, watts);

        let condition = Condition {
            powered,
            active: powered && meter.occupied,
            short_of_cpu: powered && exceeds(host.demand_mhz, host.capacity.cpu_mhz),
            short_of_memory: powered && exceeds(host.memory_in_use_mib(), host.capacity.memory_mib),
            above_predicted_peak: cx.cluster.admission.cpu == Basis::Peak
                && powered
                && exceeds(host.demand_mhz, host.booked.cpu_mhz + 1e-6),
        };
        if condition.short_of_cpu {
            meter.peak_load = meter.peak_load.max(host.demand_mhz / host.capacity.cpu_mhz);
        }
        if condition != meter.condition {
            self.change_condition(id, condition, cx);
        }
    }

    pub fn served_mhz(&self, host: HostId) -> f64 {
        self.by_host[host.index()].served_mhz
    }

    /// A migration has ended there.
    pub fn note_arrival(&mut self, host: HostId, now_s: f64) {
        self.by_host[host.index()].last_arrival_s = Some(now_s);
    }

    /// A decision has found it overloaded.
    pub fn note_detection(&mut self, host: HostId, now_s: f64) {
        self.by_host[host.index()].detected_s.get_or_insert(now_s);
    }

    /// What a host has served and drawn so far.
    pub fn record<'a>(&self, host: &'a Host, now_s: f64) -> HostRecord<'a> {
        self.by_host[host.id.index()].record(host, now_s)
    }

    /// Ends the overloads that are still going on, and records every host.
    pub fn close(&mut self, cx: &mut Context<'_>) {
        for host in (0..self.by_host.len()).map(HostId::new) {
            self.change_condition(host, Condition::default(), cx);
            cx.accounting.add_host(self.record(cx.cluster.host(host), cx.cluster.now_s), cx.recorder);
        }
    }

    #[inline]
    pub fn prefetch(&self, host: HostId) {
        prefetch_at(&self.by_host, host.index());
    }

    pub(super) fn set_occupied(&mut self, host: HostId, occupied: bool) {
        self.by_host[host.index()].occupied = occupied;
    }

    pub(super) fn count_boot(&mut self, host: HostId) {
        self.by_host[host.index()].boots += 1;
    }

    pub(super) fn count_shutdown(&mut self, host: HostId) {
        self.by_host[host.index()].shutdowns += 1;
    }

    /// Charges the energy of a boot or shutdown that takes no time.
    pub(super) fn charge_at_once(&mut self, host: HostId, joules: f64, accounting: &mut Accounting) {
        self.by_host[host.index()].joules += joules;
        accounting.count_joules(joules);
    }

    fn change_condition(&mut self, id: HostId, new: Condition, cx: &mut Context<'_>) {
        let now_s = cx.now_s();
        let meter = &mut self.by_host[id.index()];
        meter.settle_condition(now_s);
        let old = std::mem::replace(&mut meter.condition, new);
        let step = |old: bool, new: bool| f64::from(i8::from(new) - i8::from(old));
        let rates = cx.accounting.rates_mut();
        rates.powered_hosts += step(old.powered, new.powered);
        rates.active_hosts += step(old.active, new.active);
        rates.overloaded_hosts += step(old.short_of_cpu, new.short_of_cpu);
        cx.accounting.hosts_short_of_memory += step(old.short_of_memory, new.short_of_memory);
        cx.accounting.hosts_above_predicted_peak += step(old.above_predicted_peak, new.above_predicted_peak);
        if new.short_of_cpu && !old.short_of_cpu {
            meter.violation_since_s = now_s;
            meter.detected_s.take_if(|&mut detected_s| detected_s < now_s);
            meter.violation_caused_by_migration = meter.last_arrival_s == Some(now_s);
        } else if old.short_of_cpu && !new.short_of_cpu {
            let row = ViolationRecord {
                host: cx.cluster.host(id).name(),
                start_s: meter.violation_since_s,
                end_s: now_s,
                peak_load: std::mem::take(&mut meter.peak_load),
                caused_by_migration: meter.violation_caused_by_migration,
                detected_s: meter.detected_s.take(),
            };
            if row.end_s > row.start_s {
                cx.recorder.record(Record::Violation(row));
            }
        }
    }
}
