//! Precopy live migration.
//!
//! The first round sends all memory. Each later one sends what was dirtied during the round before,
//! until that can be sent within the allowed downtime. Then the VM pauses for a last round.

use super::progress::Progress;
use super::{Cargo, Due};
use crate::agenda::Ticket;
use crate::cluster::{ELSEWHERE, Moving, Setback};
use crate::network::{Shipment, TransferId};
use crate::units::{MBIT_S, MIB};
use crate::{
    HostId, HostState, MigrationModel, MigrationOutcome, MigrationRecord, OnTimeout, Outcome, Refusal, RequestId,
    Simulation, VmId,
};

/// Why a migration is given up.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Abort {
    VmEnded,
    HostLost,
    Resized,
    TimedOut,
    Stalled,
}

impl Abort {
    fn cause(self) -> &'static str {
        match self {
            Self::VmEnded => "vm-ended",
            Self::HostLost => "host-lost",
            Self::Resized => "resized",
            Self::TimedOut => "timeout",
            Self::Stalled => "stalled",
        }
    }
}

pub(super) struct Migration {
    vm: VmId,
    source: HostId,
    pub destination: HostId,
    request: RequestId,
    start_s: f64,
    paused_s: Option<f64>,
    /// None while the destination boots.
    round: Option<Round>,
    rounds: u64,
    sent_bytes: f64,
    denied_before_mhz_s: f64,
    timeout: Option<Ticket>,
    progress: Progress,
}

struct Round {
    transfer: TransferId,
    bytes: f64,
    start_s: f64,
    served_before_mhz_s: f64,
    memory_before_mib: f64,
}

impl Simulation<'_> {
    pub(super) fn migrate(&mut self, id: VmId, destination: HostId, request: RequestId) -> Result<(), Refusal> {
        let vm = self.existing(id)?;
        let source = vm.host.filter(|&host| self.cluster.host(host).state == HostState::On).ok_or(Refusal::VmState)?;
        if vm.extras().moving.is_some() {
            return Err(Refusal::AlreadyMigrating);
        }
        if vm.extras().image.is_some() {
            return Err(Refusal::VmState);
        }
        // Another part has checked and booked a host of its own.
        let here = self.border.foreign_name(destination).is_none().then_some(destination);
        here.map_or(Ok(()), |host| self.cluster.check_move(vm, host))?;
        self.network
            .route(&Shipment { is_migration: true, ..Shipment::new(source, destination, 0.0) })
            .ok_or(Refusal::NoRoute)?;
        here.into_iter().for_each(|host| self.wake(host));
        let key = self.migrations.insert(Migration {
            vm: id,
            source,
            destination,
            request,
            start_s: self.cluster.now_s,
            paused_s: None,
            round: None,
            rounds: 0,
            sent_bytes: 0.0,
            denied_before_mhz_s: 0.0,
            timeout: None,
            progress: Progress::new(),
        });
        self.cluster.alter(id, |vm| {
            vm.extras_mut().moving = Some(Moving { migration: key as u32, to: here, throttle: 0.0 });
            vm.history.migrations += 1;
        });
        if here.is_none_or(|host| self.cluster.host(host).state == HostState::On) {
            self.begin_copying(key);
        }
        Ok(())
    }

    pub(super) fn begin_migrations_to(&mut self, host: HostId) {
        for position in 0..self.cluster.host(host).incoming.len() {
            if let Some(moving) = self.cluster.live(self.cluster.host(host).incoming[position]).extras().moving
                && moving.migration != ELSEWHERE
            {
                self.begin_copying(moving.migration as usize);
            }
        }
    }

    fn begin_copying(&mut self, key: usize) {
        let (now_s, id) = (self.cluster.now_s, self.migrations[key].vm);
        let denied_mhz_s = self.denied_mhz_s(id);
        let migration = &mut self.migrations[key];
        (migration.start_s, migration.denied_before_mhz_s) = (now_s, denied_mhz_s);
        let timeout = self.settings.migration.timeout;
        migration.timeout = timeout.map(|after| self.agenda.schedule(now_s + after.0, Due::MigrationTimeout(key)));
        self.begin_round(key, self.cluster.live(id).size.memory_mib * MIB);
    }

    fn begin_round(&mut self, key: usize, bytes: f64) {
        let (now_s, migration) = (self.cluster.now_s, &mut self.migrations[key]);
        let vm = self.cluster.live(migration.vm);
        let (_, cap_mbit_s) = vm.migration_traits(&self.settings.migration);
        let shipment = Shipment {
            cap_bytes_s: cap_mbit_s * MBIT_S,
            is_migration: true,
            ..Shipment::new(migration.source, migration.destination, bytes)
        };
        let transfer = self.network.start(shipment, Cargo::Migration(key), now_s, &mut self.agenda);
        migration.rounds += 1;
        migration.round = Some(Round {
            transfer: transfer.expect("a migration is refused if it has no route"),
            bytes,
            start_s: now_s,
            served_before_mhz_s: vm.integrals_mhz_s(now_s).1,
            memory_before_mib: vm.size.memory_mib,
        });
    }

    pub(super) fn end_round(&mut self, key: usize) {
        let migration = &mut self.migrations[key];
        let round = migration.round.take().expect("a delivered transfer belongs to a round");
        migration.sent_bytes += round.bytes;
        if migration.paused_s.is_some() || self.settings.migration.model == MigrationModel::Naive {
            return self.complete(key);
        }
        let id = migration.vm;
        let dirty_bytes = self.dirtied_bytes(id, &round);
        let settings = &self.settings.migration;
        if settings.fits_in_pause(dirty_bytes, round.bytes, self.cluster.now_s - round.start_s) {
            return self.pause_and_send(key, dirty_bytes);
        }
        let vm = self.cluster.live(id);
        let throttle = vm.extras().moving.map_or(0.0, |moving| moving.throttle);
        let next_throttle = settings.throttle_after(throttle, dirty_bytes, round.bytes);
        let progress = &mut self.migrations[key].progress;
        if next_throttle != throttle || settings.forces_an_end() {
            progress.start_afresh();
        }
        if progress.end_round(round.bytes, dirty_bytes, vm.size.memory_mib * MIB) && self.settings.gives_up_on_stalls {
            return self.give_up(key);
        }
        if settings.auto_converge.is_some_and(|rule| dirty_bytes > rule.trigger * round.bytes) {
            self.throttle(id, next_throttle);
        }
        self.begin_round(key, dirty_bytes);
    }

    /// Those that shared a host with it may now get through, so they have a new chance.
    fn give_up(&mut self, key: usize) {
        let Migration { vm, source, destination, .. } = self.migrations[key];
        for (_, other) in &mut self.migrations {
            if other.source == source || other.destination == destination {
                other.progress.start_afresh();
            }
        }
        self.abort_migration_of(vm, Abort::Stalled);
    }

    /// What a VM has dirtied during a round, and any memory that it has gained meanwhile.
    fn dirtied_bytes(&self, id: VmId, round: &Round) -> f64 {
        let (vm, settings) = (self.cluster.live(id), &self.settings.migration);
        let core_s = (vm.integrals_mhz_s(self.cluster.now_s).1 - round.served_before_mhz_s).max(0.0) / vm.core_mhz;
        let dirtied_mib = vm.migration_traits(settings).0 * core_s;
        let gained_mib = (vm.size.memory_mib - round.memory_before_mib).max(0.0);
        (dirtied_mib.min(vm.extras().working_set.unwrap_or(settings.working_set) * vm.size.memory_mib) + gained_mib)
            .min(vm.size.memory_mib)
            * MIB
    }

    fn pause_and_send(&mut self, key: usize, bytes: f64) {
        self.cancel_timeout(key);
        self.migrations[key].paused_s = Some(self.cluster.now_s);
        self.throttle(self.migrations[key].vm, 1.0);
        self.begin_round(key, bytes);
    }

    fn throttle(&mut self, id: VmId, throttle: f64) {
        self.cluster.alter(id, |vm| vm.extras_mut().moving = vm.extras().moving.map(|old| Moving { throttle, ..old }));
    }

    pub(super) fn time_out(&mut self, key: usize) {
        self.migrations[key].timeout = None;
        let id = self.migrations[key].vm;
        if self.settings.migration.on_timeout == OnTimeout::Abort {
            return self.abort_migration_of(id, Abort::TimedOut);
        }
        if let Some((round, sent_bytes)) = self.cut_round_short(key) {
            let is_naive = self.settings.migration.model == MigrationModel::Naive;
            let dirty_bytes = if is_naive { 0.0 } else { self.dirtied_bytes(id, &round) };
            let memory_bytes = self.cluster.live(id).size.memory_mib * MIB;
            self.pause_and_send(key, (round.bytes - sent_bytes + dirty_bytes).min(memory_bytes));
        }
    }

    fn cut_round_short(&mut self, key: usize) -> Option<(Round, f64)> {
        let round = self.migrations[key].round.take()?;
        let sent_bytes = self.network.cancel(round.transfer, self.cluster.now_s, &mut self.agenda);
        self.migrations[key].sent_bytes += sent_bytes;
        Some((round, sent_bytes))
    }

    fn cancel_timeout(&mut self, key: usize) {
        if let Some(ticket) = self.migrations[key].timeout.take() {
            self.agenda.cancel(ticket);
        }
    }

    fn complete(&mut self, key: usize) {
        let migration = self.retire(key, MigrationOutcome::Completed, None);
        // A VM that is bound for another part runs on here until the parts next meet.
        let here = self.cluster.live(migration.vm).destination();
        self.cluster.alter(migration.vm, |vm| {
            vm.host = here.or(vm.host);
            vm.extras_mut().moving = None;
            vm.extras_mut().setback = None;
        });
        here.into_iter().for_each(|host| self.meters[host.index()].last_arrival_s = Some(self.cluster.now_s));
        self.conclude(migration.request, Outcome::Done);
    }

    /// Leaves the VM on its source. Does nothing if it is not migrating.
    pub(super) fn abort_migration_of(&mut self, id: VmId, why: Abort) {
        let Some(moving) = self.cluster.live(id).extras().moving else { return };
        if moving.migration == ELSEWHERE {
            return self.cluster.alter(id, |vm| vm.extras_mut().moving = None);
        }
        let migration = self.retire(moving.migration as usize, MigrationOutcome::Aborted, Some(why.cause()));
        let now_s = self.cluster.now_s;
        self.cluster.alter(id, |vm| {
            vm.extras_mut().moving = None;
            if matches!(why, Abort::TimedOut | Abort::Stalled) {
                let count = vm.setback().map_or(1, |earlier| earlier.count + 1);
                vm.extras_mut().setback = Some(Setback { count, start_s: migration.start_s, end_s: now_s });
            }
        });
        // A VM that ends frees its source just as well, so the rest of a plan can go on.
        self.conclude_with(migration.request, Outcome::Aborted, why == Abort::VmEnded);
    }

    pub(super) fn close_migrations(&mut self) {
        let keys: Vec<usize> = self.migrations.iter().map(|(key, _)| key).collect();
        for key in keys {
            self.retire(key, MigrationOutcome::Unfinished, None);
        }
    }

    fn retire(&mut self, key: usize, outcome: MigrationOutcome, cause: Option<&str>) -> Migration {
        self.cut_round_short(key);
        self.cancel_timeout(key);
        let (now_s, migration) = (self.cluster.now_s, self.migrations.remove(key));
        if migration.rounds > 0 && migration.start_s >= self.ledger.warm_up.end_s {
            let denied_mhz_s = self.denied_mhz_s(migration.vm) - migration.denied_before_mhz_s;
            self.ledger.denied_migrating_mhz_s += denied_mhz_s.max(0.0);
            self.ledger.summary.migrations_endless += u64::from(self.is_endless(&migration));
        }
        self.ledger.add_migration(MigrationRecord {
            vm: self.cluster.live(migration.vm).name(),
            source: self.cluster.host(migration.source).name(),
            destination: self
                .border
                .foreign_name(migration.destination)
                .unwrap_or_else(|| self.cluster.host(migration.destination).name()),
            start_s: migration.start_s,
            end_s: (outcome != MigrationOutcome::Unfinished).then_some(now_s),
            downtime_s: migration.paused_s.map_or(0.0, |paused_s| now_s - paused_s),
            rounds: migration.rounds,
            bytes: migration.sent_bytes.round() as u64,
            outcome,
            cause,
        });
        migration
    }

    /// Whether a migration that is over had stalled, or was cut off while it had no prospect of completing.
    fn is_endless(&self, migration: &Migration) -> bool {
        let is_copying = migration.paused_s.is_none() && self.settings.migration.model != MigrationModel::Naive;
        let vm = self.cluster.live(migration.vm);
        migration.progress.has_stalled
            || is_copying && self.cluster.migration_time_s(vm, migration.destination).is_none()
    }

    fn denied_mhz_s(&self, id: VmId) -> f64 {
        let (demand_mhz_s, served_mhz_s) = self.cluster.live(id).integrals_mhz_s(self.cluster.now_s);
        demand_mhz_s - served_mhz_s
    }
}
