//! Live migrations: their rounds on the network, their timeouts and their rows. The model says what each round sends.

mod progress;

use std::sync::Arc;

use slab::Slab;

use crate::agenda::Ticket;
use crate::cluster::{ELSEWHERE, Moving, Setback};
use crate::messages::{Due, Purpose};
use crate::migration_model::{Model, Next, Round, model_of};
use crate::network::{Shipment, TransferId};
use crate::units::{MBIT_S, MIB};
use crate::world::Context;
use crate::{
    Cluster, HostId, HostState, MigrationOutcome, MigrationRecord, MigrationSettings, OnTimeout, Outcome, Refusal,
    RequestId, Settings, Vm, VmId,
};
use progress::Progress;

/// Why a migration is given up.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Abort {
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

/// A migration that has been found possible.
#[derive(Clone, Copy)]
pub(crate) struct Move {
    vm: VmId,
    source: HostId,
    destination: HostId,
    /// The destination, unless another part of the run has it.
    pub own_destination: Option<HostId>,
}

#[derive(Clone)]
struct Migration {
    route: Move,
    request: RequestId,
    start_s: f64,
    paused_s: Option<f64>,
    /// None while the destination boots.
    round: Option<OpenRound>,
    rounds: u64,
    sent_bytes: f64,
    denied_before_mhz_s: f64,
    timeout: Option<Ticket>,
    progress: Progress,
}

#[derive(Clone)]
struct OpenRound {
    transfer: TransferId,
    bytes: f64,
    start_s: f64,
    served_before_mhz_s: f64,
    memory_before_mib: f64,
}

impl OpenRound {
    fn ended(&self, vm: &Vm, now_s: f64) -> Round {
        Round {
            bytes: self.bytes,
            length_s: now_s - self.start_s,
            used_core_s: (vm.integrals_mhz_s(now_s).1 - self.served_before_mhz_s).max(0.0) / vm.core_mhz,
            gained_mib: (vm.size.memory_mib - self.memory_before_mib).max(0.0),
            throttle: vm.extras().moving.map_or(0.0, |moving| moving.throttle),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Migrations {
    settings: MigrationSettings,
    gives_up_on_stalls: bool,
    model: Arc<dyn Model>,
    open: Slab<Migration>,
}

impl Migrations {
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: settings.migration.clone(),
            gives_up_on_stalls: settings.gives_up_on_stalls,
            model: model_of(&settings.migration),
            open: Slab::new(),
        }
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.open.len()
    }

    /// Where a VM is migrating to, which may be in another part.
    pub fn destination_of(&self, vm: &Vm) -> Option<HostId> {
        vm.extras().moving.map(|moving| self.open[moving.migration as usize].route.destination)
    }

    pub fn check(id: VmId, destination: HostId, cx: &Context<'_>) -> Result<Move, Refusal> {
        let vm = cx.cluster.existing(id)?;
        let source = vm.host.filter(|&host| cx.cluster.host(host).state == HostState::On).ok_or(Refusal::VmState)?;
        if vm.extras().moving.is_some() {
            return Err(Refusal::AlreadyMigrating);
        }
        if vm.extras().image.is_some() {
            return Err(Refusal::VmState);
        }
        // Another part has checked and booked a host of its own.
        let own_destination = cx.scope.foreign_name(destination).is_none().then_some(destination);
        if let Some(host) = own_destination {
            cx.cluster.check_move(vm, host)?;
        }
        let shipment = Shipment { is_migration: true, ..Shipment::new(source, destination, 0.0) };
        cx.network.route(&shipment).ok_or(Refusal::NoRoute)?;
        Ok(Move { vm: id, source, destination, own_destination })
    }

    /// Books the destination. Copying begins once that is on.
    pub fn start(&mut self, route: Move, request: RequestId, cx: &mut Context<'_>) {
        let key = self.open.insert(Migration {
            route,
            request,
            start_s: cx.now_s(),
            paused_s: None,
            round: None,
            rounds: 0,
            sent_bytes: 0.0,
            denied_before_mhz_s: 0.0,
            timeout: None,
            progress: Progress::new(),
        });
        cx.cluster.alter(route.vm, |vm| {
            vm.extras_mut().moving = Some(Moving { migration: key as u32, to: route.own_destination, throttle: 0.0 });
            vm.history.migrations += 1;
        });
        if route.own_destination.is_none_or(|host| cx.cluster.host(host).state == HostState::On) {
            self.begin_copying(key, cx);
        }
    }

    /// Begins those that have waited for a host to boot.
    pub fn begin_those_to(&mut self, host: HostId, cx: &mut Context<'_>) {
        for vm in cx.cluster.host(host).incoming.clone() {
            if let Some(moving) = cx.cluster.live(vm).extras().moving
                && moving.migration != ELSEWHERE
            {
                self.begin_copying(moving.migration as usize, cx);
            }
        }
    }

    /// Takes the delivery of a round. Returns the host that the VM has arrived on, if it has.
    pub fn end_round(&mut self, key: usize, cx: &mut Context<'_>) -> Option<HostId> {
        let migration = &mut self.open[key];
        let vm = cx.cluster.live(migration.route.vm);
        let round = migration.round.take().expect("a delivered transfer belongs to a round").ended(vm, cx.now_s());
        migration.sent_bytes += round.bytes;
        let next = match migration.paused_s {
            Some(_) => Next::Switch,
            None => self.model.after_round(vm.as_guest(&self.settings), &round),
        };
        match next {
            Next::Switch => return self.complete(key, cx),
            Next::Pause { bytes } => self.pause_and_send(key, bytes, cx),
            Next::Copy { bytes, throttle } => self.copy_again(key, &round, bytes, throttle, cx),
        }
        None
    }

    pub fn time_out(&mut self, key: usize, cx: &mut Context<'_>) {
        self.open[key].timeout = None;
        let id = self.open[key].route.vm;
        if self.settings.on_timeout == OnTimeout::Abort {
            return self.abort(id, Abort::TimedOut, cx);
        }
        if let Some((round, sent_bytes)) = self.cut_round_short(key, cx) {
            let vm = cx.cluster.live(id);
            let dirty_bytes = self.model.dirtied_bytes(vm.as_guest(&self.settings), &round.ended(vm, cx.now_s()));
            let left_bytes = (round.bytes - sent_bytes + dirty_bytes).min(vm.size.memory_mib * MIB);
            self.pause_and_send(key, left_bytes, cx);
        }
    }

    /// Leaves the VM on its source. Does nothing if it is not migrating.
    #[inline]
    pub fn abort(&mut self, id: VmId, why: Abort, cx: &mut Context<'_>) {
        match cx.cluster.live(id).extras().moving {
            None => {}
            Some(Moving { migration: ELSEWHERE, .. }) => cx.cluster.alter(id, |vm| vm.extras_mut().moving = None),
            Some(moving) => self.abort_open(moving.migration as usize, why, cx),
        }
    }

    /// Records those that are still under way.
    pub fn close(&mut self, cx: &mut Context<'_>) {
        let keys: Vec<usize> = self.open.iter().map(|(key, _)| key).collect();
        for key in keys {
            self.retire(key, MigrationOutcome::Unfinished, None, cx);
        }
    }

    fn begin_copying(&mut self, key: usize, cx: &mut Context<'_>) {
        let now_s = cx.now_s();
        let migration = &mut self.open[key];
        let vm = cx.cluster.live(migration.route.vm);
        migration.start_s = now_s;
        migration.denied_before_mhz_s = denied_mhz_s(vm, now_s);
        if let Some(timeout) = self.settings.timeout {
            migration.timeout = Some(cx.agenda.schedule(now_s + timeout.0, Due::MigrationTimeout(key)));
        }
        self.begin_round(key, vm.size.memory_mib * MIB, cx);
    }

    fn begin_round(&mut self, key: usize, bytes: f64, cx: &mut Context<'_>) {
        let now_s = cx.now_s();
        let migration = &mut self.open[key];
        let vm = cx.cluster.live(migration.route.vm);
        let (_, cap_mbit_s) = vm.migration_traits(&self.settings);
        let shipment = Shipment {
            cap_bytes_s: cap_mbit_s * MBIT_S,
            is_migration: true,
            ..Shipment::new(migration.route.source, migration.route.destination, bytes)
        };
        let transfer = cx.network.start(shipment, Purpose::Migration(key), now_s, cx.agenda);
        migration.rounds += 1;
        migration.round = Some(OpenRound {
            transfer: transfer.expect("a migration is refused if it has no route"),
            bytes,
            start_s: now_s,
            served_before_mhz_s: vm.integrals_mhz_s(now_s).1,
            memory_before_mib: vm.size.memory_mib,
        });
    }

    fn copy_again(&mut self, key: usize, last: &Round, bytes: f64, throttle: Option<f64>, cx: &mut Context<'_>) {
        let Migration { route, progress, .. } = &mut self.open[key];
        if throttle.is_some_and(|throttle| throttle != last.throttle) || self.settings.forces_an_end() {
            progress.start_afresh();
        }
        let memory_bytes = cx.cluster.live(route.vm).size.memory_mib * MIB;
        if progress.end_round(last.bytes, bytes, memory_bytes) && self.gives_up_on_stalls {
            return self.give_up(key, cx);
        }
        if let Some(throttle) = throttle {
            set_throttle(route.vm, throttle, cx.cluster);
        }
        self.begin_round(key, bytes, cx);
    }

    /// Those that shared a host with it may now get through, so they have a new chance.
    fn give_up(&mut self, key: usize, cx: &mut Context<'_>) {
        let route = self.open[key].route;
        for (_, other) in &mut self.open {
            if other.route.source == route.source || other.route.destination == route.destination {
                other.progress.start_afresh();
            }
        }
        self.abort_open(key, Abort::Stalled, cx);
    }

    fn pause_and_send(&mut self, key: usize, bytes: f64, cx: &mut Context<'_>) {
        self.cancel_timeout(key, cx);
        self.open[key].paused_s = Some(cx.now_s());
        set_throttle(self.open[key].route.vm, 1.0, cx.cluster);
        self.begin_round(key, bytes, cx);
    }

    /// Returns the round, and how much of it was sent.
    fn cut_round_short(&mut self, key: usize, cx: &mut Context<'_>) -> Option<(OpenRound, f64)> {
        let round = self.open[key].round.take()?;
        let sent_bytes = cx.network.cancel(round.transfer, cx.cluster.now_s, cx.agenda);
        self.open[key].sent_bytes += sent_bytes;
        Some((round, sent_bytes))
    }

    fn cancel_timeout(&mut self, key: usize, cx: &mut Context<'_>) {
        if let Some(ticket) = self.open[key].timeout.take() {
            cx.agenda.cancel(ticket);
        }
    }

    fn complete(&mut self, key: usize, cx: &mut Context<'_>) -> Option<HostId> {
        let Migration { route, request, .. } = self.retire(key, MigrationOutcome::Completed, None, cx);
        // A VM that is bound for another part runs on here until the parts next meet.
        cx.cluster.alter(route.vm, |vm| {
            vm.host = route.own_destination.or(vm.host);
            vm.extras_mut().moving = None;
            vm.extras_mut().setback = None;
        });
        cx.conclude(request, Outcome::Done);
        route.own_destination
    }

    fn abort_open(&mut self, key: usize, why: Abort, cx: &mut Context<'_>) {
        let Migration { route, request, start_s, .. } =
            self.retire(key, MigrationOutcome::Aborted, Some(why.cause()), cx);
        let end_s = cx.now_s();
        cx.cluster.alter(route.vm, |vm| {
            vm.extras_mut().moving = None;
            if matches!(why, Abort::TimedOut | Abort::Stalled) {
                let count = vm.setback().map_or(1, |earlier| earlier.count + 1);
                vm.extras_mut().setback = Some(Setback { count, start_s, end_s });
            }
        });
        // A VM that ends frees its source just as well, so the rest of a plan can go on.
        cx.conclude_with(request, Outcome::Aborted, why == Abort::VmEnded);
    }

    fn retire(
        &mut self,
        key: usize,
        outcome: MigrationOutcome,
        cause: Option<&str>,
        cx: &mut Context<'_>,
    ) -> Migration {
        self.cut_round_short(key, cx);
        self.cancel_timeout(key, cx);
        let now_s = cx.now_s();
        let migration = self.open.remove(key);
        let Move { vm, source, destination, .. } = migration.route;
        let vm = cx.cluster.live(vm);
        if migration.rounds > 0 && cx.accounting.counts_from(migration.start_s) {
            let denied_mhz_s = denied_mhz_s(vm, now_s) - migration.denied_before_mhz_s;
            cx.accounting.count_copying(denied_mhz_s.max(0.0), self.is_endless(&migration, cx.cluster));
        }
        let row = MigrationRecord {
            vm: vm.name(),
            source: cx.cluster.host(source).name(),
            destination: cx.scope.foreign_name(destination).unwrap_or_else(|| cx.cluster.host(destination).name()),
            start_s: migration.start_s,
            end_s: (outcome != MigrationOutcome::Unfinished).then_some(now_s),
            downtime_s: migration.paused_s.map_or(0.0, |paused_s| now_s - paused_s),
            rounds: migration.rounds,
            bytes: migration.sent_bytes.round() as u64,
            outcome,
            cause,
        };
        cx.accounting.add_migration(row, cx.recorder);
        migration
    }

    /// Whether a migration that is over had stalled, or was cut off while it had no prospect of completing.
    fn is_endless(&self, migration: &Migration, cluster: &Cluster) -> bool {
        let Move { vm, destination, .. } = migration.route;
        let is_copying = migration.paused_s.is_none() && self.model.can_stall();
        migration.progress.has_stalled
            || is_copying && cluster.migration_time_s(cluster.live(vm), destination).is_none()
    }
}

fn set_throttle(id: VmId, throttle: f64, cluster: &mut Cluster) {
    cluster.alter(id, |vm| vm.extras_mut().moving = vm.extras().moving.map(|old| Moving { throttle, ..old }));
}

fn denied_mhz_s(vm: &Vm, now_s: f64) -> f64 {
    let (demand_mhz_s, served_mhz_s) = vm.integrals_mhz_s(now_s);
    demand_mhz_s - served_mhz_s
}
