//! The event loop.
//!
//! Within one instant the order is: the monitor's readings; the workload's events; whatever finishes then; requests whose
//! turn has come; placement of waiting VMs; applications; the policy's other invocations; and last the sharing out
//! of CPU and links, whose rates hold until the next instant.

mod audit;
pub mod border;
mod carriage;
mod cpu;
mod destroyed;
mod hosts;
mod invoke;
mod ledger;
mod meter;
mod migration;
mod placement;
mod progress;
mod read_ahead;
mod requests;
mod slots;
mod storage;
mod tasks;
mod timeline;
mod vms;
mod warm_up;
mod work;
mod workload;

use std::collections::VecDeque;
use std::sync::Arc;

use slab::Slab;

use crate::agenda::Agenda;
use crate::network::{Network, TransferId};
use crate::topology::Routing;

use crate::{
    Cluster, Consumption, Decision, Event, HostId, HostSpec, Notice, Outcome, Policy, Recorder, RequestId,
    SettingError, Settings, SimError, Summary,
};
use audit::Auditor;
use ledger::Ledger;
use meter::Meter;
use migration::Migration;
use requests::Requests;

/// Something on the agenda.
enum Due {
    Transfer(TransferId),
    Task(usize),
    MigrationTimeout(usize),
    HostTransition(HostId),
    IdleTimeout(HostId),
    Decided(RequestId),
    Work(work::Signal),
    MemoryCheck(usize),
    Call(Call),
}

impl From<TransferId> for Due {
    fn from(transfer: TransferId) -> Self {
        Self::Transfer(transfer)
    }
}

/// Something that waits until the instant's VMs have been placed.
enum Call {
    Start,
    Review,
    Notice(Notice),
    Letter(Box<[u8]>),
    PowerOffIfIdle(HostId),
}

/// What a transfer is for.
enum Cargo {
    Migration(usize),
    Load(RequestId),
}

/// One run: feed it the workload in time order, then finish it.
pub struct Simulation<'a> {
    cluster: Cluster,
    settings: Settings,
    policy: &'a mut dyn Policy,
    decision: Decision,
    agenda: Agenda<Due>,
    calls: VecDeque<Call>,
    requests: Requests,
    network: Network<Cargo>,
    migrations: Slab<Migration>,
    carriage: carriage::Carriage,
    disks: Vec<storage::Disk>,
    /// For each disk of the settings, where it or its copies are among `disks`.
    first_disks: Vec<usize>,
    work: work::Engine,
    slots: Option<slots::Slots>,
    destroyed: destroyed::Destroyed,
    border: border::Border,
    meters: Vec<Meter>,
    switches: Vec<hosts::Switch>,
    ledger: Ledger<'a>,
    auditor: Option<Auditor>,
    scratch: cpu::Scratch,
}

impl<'a> Simulation<'a> {
    /// A run at time 0, with no VMs yet but those of its applications.
    pub fn new(
        hosts: &[HostSpec],
        settings: &Settings,
        policy: &'a mut dyn Policy,
        recorder: &'a mut dyn Recorder,
    ) -> Result<Self, SimError> {
        let mut simulation =
            Self::on_networks([hosts; 2], settings, settings.migration_routing_for(hosts)?, policy, recorder)?;
        simulation.start_work();
        simulation.cluster.show_changes();
        Ok(simulation)
    }

    fn on_networks(
        [hosts, all_hosts]: [&[HostSpec]; 2],
        settings: &Settings,
        for_migration: Option<Arc<dyn Routing>>,
        policy: &'a mut dyn Policy,
        recorder: &'a mut dyn Recorder,
    ) -> Result<Self, SimError> {
        settings.validate()?;
        let mut agenda = Agenda::new();
        if let Some(period_s) = policy.period_s() {
            SettingError::period("period", period_s)?;
            agenda.schedule(period_s, Due::Call(Call::Review));
        }
        let cluster = Cluster::new(hosts, settings, for_migration.clone())?;
        let program = settings.program(all_hosts)?;
        let mut simulation = Self {
            network: Network::new(cluster.routing.clone(), for_migration, settings),
            cluster,
            carriage: Default::default(),
            disks: Vec::new(),
            first_disks: Vec::new(),
            work: work::Engine::new(program),
            slots: None,
            destroyed: Default::default(),
            border: Default::default(),
            settings: settings.clone(),
            policy,
            decision: Decision::default(),
            agenda,
            calls: VecDeque::from([Call::Start]),
            requests: Requests::default(),
            migrations: Slab::new(),
            meters: hosts.iter().map(|_| Meter::default()).collect(),
            switches: hosts.iter().map(|_| hosts::Switch::default()).collect(),
            ledger: Ledger::new(recorder, settings.timeline_interval),
            auditor: settings.audit.then(Auditor::default),
            scratch: cpu::Scratch::default(),
        };
        simulation.add_disks()?;
        Ok(simulation)
    }

    /// Sets memory aside for so many VMs at once, which spares a large run the copying as it grows.
    pub fn expect_vms(&mut self, count: usize) {
        // It is only a hint, and what is never used is never touched.
        self.cluster.vms.try_reserve_exact(count.saturating_sub(self.cluster.vms.len())).ok();
    }

    /// The cluster as it is now.
    pub fn cluster(&self) -> &Cluster {
        &self.cluster
    }

    /// What the run has used so far.
    pub fn consumed(&self) -> Consumption {
        self.ledger.consumed
    }

    /// Runs up to each event in turn and applies it.
    pub fn feed(&mut self, events: &[Event]) -> Result<(), SimError> {
        let outcome = self.feed_unwatched(events);
        self.cluster.show_changes();
        outcome
    }

    /// As [`Self::feed`], for a caller that reads none of the cluster's lists and indexes, which then cost nothing.
    #[doc(hidden)]
    pub fn feed_unwatched(&mut self, events: &[Event]) -> Result<(), SimError> {
        let reads_ahead = self.cluster.outgrows_the_cache();
        for (position, event) in events.iter().enumerate() {
            if reads_ahead {
                self.read_events_ahead(&events[position..]);
            }
            if event.time_s != self.cluster.now_s {
                self.run_unwatched_until(event.time_s)?;
            }
            self.apply(&event.change).map_err(|problem| self.invalid_workload(problem))?;
        }
        self.ledger.summary.events += events.len() as u64;
        Ok(())
    }

    /// Does everything that is due before `time_s`, and sets the clock to it.
    pub fn run_until(&mut self, time_s: f64) -> Result<(), SimError> {
        let outcome = self.run_unwatched_until(time_s);
        self.cluster.show_changes();
        outcome
    }

    /// As [`Self::run_until`], for the callers of [`Self::feed_unwatched`].
    #[doc(hidden)]
    pub fn run_unwatched_until(&mut self, time_s: f64) -> Result<(), SimError> {
        if !(time_s >= self.cluster.now_s && time_s.is_finite()) {
            return Err(self.invalid_workload(format!("time cannot move to {time_s} s")));
        }
        while self.cluster.now_s < time_s {
            self.close_instant()?;
            let reading_s = self.cluster.next_reading_s();
            self.move_clock(self.agenda.next_time_s().min(time_s).min(reading_s))?;
            if self.cluster.now_s == reading_s {
                self.cluster.read_monitor();
            }
        }
        Ok(())
    }

    /// Runs until `end_s`, records what is still open, and returns the totals.
    pub fn finish(mut self, end_s: f64) -> Result<Summary, SimError> {
        self.run_unwatched_until(end_s)?;
        self.close_work()?;
        self.close_migrations();
        self.close_loads();
        self.ledger.summary.busiest_link_load = self.network.close(end_s, &mut self.agenda, self.ledger.recorder);
        self.close_hosts();
        for vm in self.cluster.vms() {
            self.ledger.add_vm(&self.cluster, vm, None);
        }
        self.destroyed.record_all(&self.cluster, &mut self.ledger);
        self.audit_totals()?;
        Ok(self.ledger.close(end_s))
    }

    fn invalid_workload(&self, problem: String) -> SimError {
        SimError::Workload { time_s: self.cluster.now_s, problem }
    }

    fn close_instant(&mut self) -> Result<(), SimError> {
        let now_s = self.cluster.now_s;
        let mut calls_made = 0;
        loop {
            if let Some(due) = self.agenda.pop_due(now_s) {
                self.handle(due);
            } else if let Some(request) = self.requests.next_ready() {
                self.begin(request);
            } else if !self.cluster.rules.touched.is_empty() {
                self.cluster.review_rules();
            } else if self.has_vms_to_place() && self.border.asked.is_none() {
                self.place_waiting_vms()?;
            } else if let Some(vm) = self.cluster.lists.relocated.pop_front() {
                self.follow(vm);
                self.notice_change_of(vm);
            } else if self.work.is_busy() {
                self.do_work()?;
            } else if let Some(call) = self.calls.pop_front() {
                calls_made += 1;
                self.make_call(call, calls_made)?;
            } else {
                self.reshare()?;
                if self.work.has_unchecked_memory() {
                    self.schedule_memory_checks();
                }
                if self.agenda.next_time_s() > now_s {
                    return Ok(());
                }
            }
        }
    }

    fn handle(&mut self, due: Due) {
        self.ledger.summary.events += 1;
        match due {
            Due::Transfer(transfer) => match self.network.advance(transfer, &mut self.agenda) {
                Some(Cargo::Migration(migration)) => self.end_round(migration),
                Some(Cargo::Load(request)) => self.deliver(request),
                None => {}
            },
            Due::Task(task) => self.end_task(task, Outcome::Done),
            Due::MigrationTimeout(migration) => self.time_out(migration),
            Due::HostTransition(host) => self.end_transition(host),
            Due::IdleTimeout(host) => self.end_idle_timer(host),
            Due::Decided(request) => self.requests.release(request),
            Due::Work(signal) => self.work.signal(signal),
            Due::MemoryCheck(station) => self.memory_check_is_due(station),
            Due::Call(call) => self.calls.push_back(call),
        }
    }

    fn reshare(&mut self) -> Result<(), SimError> {
        let network_changed = !self.network.is_shared();
        if network_changed {
            self.network.reshare(self.cluster.now_s, &mut self.agenda);
        }
        if self.auditor.is_some() {
            return self.reshare_hosts_audited(network_changed);
        }
        while let Some(host) = self.cluster.lists.unshared.pop() {
            if self.cluster.outgrows_the_cache() {
                self.read_hosts_ahead();
            }
            self.reshare_host(host);
        }
        Ok(())
    }

    fn move_clock(&mut self, to_s: f64) -> Result<(), SimError> {
        let rates = &mut self.ledger.timeline.rates;
        rates.cpu_demand_mhz = self.cluster.demand_mhz;
        rates.vms = (self.cluster.vm_count() - self.border.reservations) as f64;
        rates.waiting_vms = self.cluster.queue_len() as f64;
        rates.migrations = self.migrations.len() as f64;
        self.cluster.service.demand_mhz_s += rates.cpu_demand_mhz * (to_s - self.cluster.now_s);
        self.cluster.service.served_mhz_s += rates.cpu_served_mhz * (to_s - self.cluster.now_s);
        if self.auditor.is_some() {
            self.audit_interval(to_s - self.cluster.now_s)?;
        }
        if self.cluster.broken_rules() > 0 {
            self.ledger.summary.rules_broken_s += self.cluster.broken_rules() as f64 * (to_s - self.cluster.now_s);
        }
        self.ledger.count_shortfall(&self.cluster, to_s - self.cluster.now_s);
        self.ledger.pass_time(self.cluster.now_s, to_s, self.cluster.placed_count);
        self.cluster.now_s = to_s;
        Ok(())
    }
}
