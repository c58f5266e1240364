//! Live migrations, from their request to their row. The model says what each round sends.
//!
//! One waits for its destination to boot and then for its turn, copies, and ends in a pause or in post-copy.

mod copying;
mod overhead;
mod progress;
mod turns;

use std::sync::Arc;

use slab::Slab;

use crate::cluster::{ELSEWHERE, Moving, Setback};
use crate::messages::Due;
use crate::migration_model::{Guest, Model, Next, Round, Transport, model_of};
use crate::network::Shipment;
use crate::units::{MBIT_S, MIB};
use crate::world::Context;
use crate::{
    Cluster, HostId, HostState, MigrationOutcome, MigrationRecord, MigrationSettings, OnTimeout, Outcome, Refusal,
    RequestId, Settings, Vm, VmId,
};
use copying::{Copying, Stage, denied_mhz_s};
use overhead::Overhead;
use turns::Turns;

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

impl Move {
    fn hosts(&self) -> [HostId; 2] {
        [self.source, self.destination]
    }
}

#[derive(Clone)]
struct Migration {
    route: Move,
    request: RequestId,
    /// Of its first round, or until then of the wait that it is in.
    start_s: f64,
    /// Its place while it queues.
    turn: Option<turns::Number>,
    waited_s: f64,
    copying: Option<Copying>,
}

impl Migration {
    fn copying(&mut self) -> &mut Copying {
        self.copying.as_mut().expect("only a migration that copies has transfers and timers")
    }

    fn leave_queue(&mut self, now_s: f64) -> Option<turns::Number> {
        let turn = self.turn.take()?;
        self.waited_s = now_s - std::mem::replace(&mut self.start_s, now_s);
        Some(turn)
    }
}

#[derive(Clone)]
pub(crate) struct Migrations {
    settings: MigrationSettings,
    gives_up_on_stalls: bool,
    model: Arc<dyn Model>,
    open: Slab<Migration>,
    turns: Option<Turns>,
    overhead: Option<Overhead>,
}

impl Migrations {
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: settings.migration.clone(),
            gives_up_on_stalls: settings.gives_up_on_stalls,
            model: model_of(&settings.migration),
            open: Slab::new(),
            turns: Turns::new(&settings.migration),
            overhead: Overhead::new(&settings.migration),
        }
    }

    /// Those that are under way, and not in the queue.
    #[inline]
    pub fn count(&self) -> usize {
        self.open.len() - self.turns.as_ref().map_or(0, Turns::waiting)
    }

    /// Where a VM is still to go, which may be in another part.
    pub fn destination_of(&self, vm: &Vm) -> Option<HostId> {
        let moving = vm.extras().moving.filter(|moving| !moving.is_post_copy)?;
        Some(self.open[moving.migration as usize].route.destination)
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

    /// Books the destination. Copying begins once that is on, and the limits allow it.
    pub fn start(&mut self, route: Move, request: RequestId, cx: &mut Context<'_>) {
        let migration = Migration { route, request, start_s: cx.now_s(), turn: None, waited_s: 0.0, copying: None };
        let key = self.open.insert(migration);
        cx.cluster.alter(route.vm, |vm| {
            vm.extras_mut().moving = Some(Moving::to(route.own_destination, key as u32));
            vm.history.migrations += 1;
        });
        if route.own_destination.is_none_or(|host| cx.cluster.host(host).state == HostState::On) {
            self.ask_for_turn(key, cx);
        }
    }

    /// Begins those that have waited for a host to boot.
    pub fn begin_those_to(&mut self, host: HostId, cx: &mut Context<'_>) {
        for vm in cx.cluster.host(host).incoming.clone() {
            if let Some(moving) = cx.cluster.live(vm).extras().moving
                && moving.migration != ELSEWHERE
            {
                self.ask_for_turn(moving.migration as usize, cx);
            }
        }
    }

    /// Begins those that have waited for others to end.
    pub fn give_turns(&mut self, cx: &mut Context<'_>) {
        for key in self.turns.as_mut().map(Turns::take_next).unwrap_or_default() {
            self.open[key].leave_queue(cx.now_s());
            self.begin_copying(key, cx);
        }
    }

    /// Takes the network's word of a new rate.
    #[inline]
    pub fn set_rate(&mut self, key: usize, bytes_s: f64, cluster: &mut Cluster) {
        if let Some(overhead) = &mut self.overhead {
            let route = self.open[key].route;
            overhead.set_rate(key, [Some(route.source), route.own_destination], bytes_s, cluster);
        }
    }

    /// Takes the delivery of a round. Returns the host that the VM has arrived on, if it just has.
    pub fn end_round(&mut self, key: usize, cx: &mut Context<'_>) -> Option<HostId> {
        if self.model.transport() == Transport::TransferPerRound {
            self.set_rate(key, 0.0, cx.cluster);
        }
        let guest = self.guest(key, cx.cluster);
        let copying = self.open[key].copying();
        let round = copying.end_round(cx);
        let next =
            if copying.stage == Stage::Precopy { copying.course.after_round(guest, &round) } else { Next::Switch };
        match next {
            Next::Switch => return self.complete(key, cx),
            Next::PostCopy { bytes } => return self.switch_and_send(key, bytes, cx),
            Next::Pause { bytes } => self.pause_and_send(key, bytes, cx),
            Next::Copy { bytes, left_bytes, throttle } if self.goes_on(key, &round, left_bytes, throttle, cx) => {
                let cap_bytes_s = self.cap_bytes_s(key, cx.cluster);
                self.open[key].copying().begin_round(bytes, cap_bytes_s, cx);
            }
            Next::Copy { .. } => self.give_up(key, cx),
        }
        None
    }

    pub fn time_out(&mut self, key: usize, cx: &mut Context<'_>) {
        self.open[key].copying().timers[0] = None;
        if self.settings.on_timeout == OnTimeout::Abort {
            return self.abort_open(key, Abort::TimedOut, cx);
        }
        let left_bytes = self.cut_short(key, cx);
        self.pause_and_send(key, left_bytes, cx);
    }

    /// Takes the agenda's word that the time has come. Returns the host that the VM has arrived on.
    pub fn switch_to_post_copy(&mut self, key: usize, cx: &mut Context<'_>) -> Option<HostId> {
        self.open[key].copying().timers[1] = None;
        let left_bytes = self.cut_short(key, cx);
        self.switch_and_send(key, left_bytes, cx)
    }

    /// Leaves the VM where it is. Does nothing if it is not migrating.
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

    pub fn audit(&self) -> Result<(), String> {
        let copying = self.open.iter().filter(|(_, it)| it.copying.is_some()).map(|(_, it)| it.route.hosts());
        self.turns.as_ref().map_or(Ok(()), |turns| turns.audit(copying))
    }

    fn guest(&self, key: usize, cluster: &Cluster) -> Guest {
        let id = self.open[key].route.vm;
        cluster.live(id).as_guest(&self.settings, cluster.peaks.as_ref().and_then(|peaks| peaks.mib(id)))
    }

    fn cap_bytes_s(&self, key: usize, cluster: &Cluster) -> f64 {
        cluster.live(self.open[key].route.vm).migration_traits(&self.settings).1 * MBIT_S
    }

    fn ask_for_turn(&mut self, key: usize, cx: &mut Context<'_>) {
        let migration = &mut self.open[key];
        migration.start_s = cx.now_s();
        migration.turn = self.turns.as_mut().and_then(|turns| turns.ask(key, migration.route.hosts()));
        if migration.turn.is_none() {
            self.begin_copying(key, cx);
        }
    }

    fn begin_copying(&mut self, key: usize, cx: &mut Context<'_>) {
        let now_s = cx.now_s();
        let guest = self.guest(key, cx.cluster);
        let route = self.open[key].route;
        let vm = cx.cluster.live(route.vm);
        let mut copying = Copying::new(key, vm, route.hosts(), self.model.begin(guest), self.model.transport(), now_s);
        // A switch comes before a timeout of the same instant.
        if let Some(after) = self.settings.post_copy.and_then(|post_copy| post_copy.after) {
            copying.timers[1] = Some(cx.agenda.schedule(now_s + after.0, Due::PostCopy(key)));
        }
        if let Some(timeout) = self.settings.timeout {
            copying.timers[0] = Some(cx.agenda.schedule(now_s + timeout.0, Due::MigrationTimeout(key)));
        }
        copying.begin_round(self.model.first_round_bytes(guest), self.cap_bytes_s(key, cx.cluster), cx);
        self.open[key].copying = Some(copying);
    }

    /// Notes the progress of a round, and throttles the VM for the next. False if the migration is to be given up.
    fn goes_on(
        &mut self,
        key: usize,
        last: &Round,
        left_bytes: f64,
        throttle: Option<f64>,
        cx: &mut Context<'_>,
    ) -> bool {
        let vm = self.open[key].route.vm;
        let copying = self.open[key].copying();
        let is_tighter = throttle.is_some_and(|throttle| throttle != last.throttle);
        if is_tighter || self.settings.forces_an_end() || copying.course.awaits_remedy() {
            copying.progress.start_afresh();
        }
        let memory_bytes = cx.cluster.live(vm).size.memory_mib * MIB;
        if copying.progress.end_round(last.sent_bytes, left_bytes, memory_bytes) && self.gives_up_on_stalls {
            return false;
        }
        if let Some(throttle) = throttle {
            copying.most_throttle = copying.most_throttle.max(throttle);
            set_throttle(vm, throttle, cx.cluster);
        }
        true
    }

    /// Those that shared a host with it may now get through, so they have a new chance.
    fn give_up(&mut self, key: usize, cx: &mut Context<'_>) {
        let route = self.open[key].route;
        for (_, other) in &mut self.open {
            if let Some(copying) = &mut other.copying
                && (other.route.source == route.source || other.route.destination == route.destination)
            {
                copying.progress.start_afresh();
            }
        }
        self.abort_open(key, Abort::Stalled, cx);
    }

    /// Ends the round that is under way, and returns all that is left to send.
    fn cut_short(&mut self, key: usize, cx: &mut Context<'_>) -> f64 {
        if self.model.transport() == Transport::TransferPerRound {
            self.set_rate(key, 0.0, cx.cluster);
        }
        let guest = self.guest(key, cx.cluster);
        let copying = self.open[key].copying();
        let round = copying.cut_round_short(cx).expect("one round follows another at once");
        copying.course.left_bytes(guest, &round)
    }

    fn pause_and_send(&mut self, key: usize, bytes: f64, cx: &mut Context<'_>) {
        let cap_bytes_s = match self.model.transport() {
            Transport::TransferPerRound => self.cap_bytes_s(key, cx.cluster),
            Transport::Connection => f64::INFINITY,
        };
        let migration = &mut self.open[key];
        migration.copying().cancel_timers(cx);
        migration.copying().stage = Stage::Paused(cx.now_s());
        set_throttle(migration.route.vm, 1.0, cx.cluster);
        migration.copying().begin_round(bytes, cap_bytes_s, cx);
    }

    fn switch_and_send(&mut self, key: usize, bytes: f64, cx: &mut Context<'_>) -> Option<HostId> {
        let cap_mbit_s = self.settings.post_copy.and_then(|post_copy| post_copy.mbit_s).unwrap_or(f64::INFINITY);
        let route = self.open[key].route;
        let copying = self.open[key].copying();
        copying.cancel_timers(cx);
        copying.stage = Stage::PostCopy(cx.now_s());
        // A VM that is bound for another part runs on here until the parts next meet.
        match route.own_destination {
            None => set_throttle(route.vm, 0.0, cx.cluster),
            Some(destination) => cx.cluster.alter(route.vm, |vm| {
                vm.host = Some(destination);
                vm.extras_mut().moving =
                    Some(Moving { is_post_copy: true, ..Moving::to(Some(route.source), key as u32) });
            }),
        }
        copying.begin_round(bytes, cap_mbit_s * MBIT_S, cx);
        route.own_destination
    }

    fn complete(&mut self, key: usize, cx: &mut Context<'_>) -> Option<HostId> {
        let Migration { route, request, .. } = self.retire(key, MigrationOutcome::Completed, None, cx);
        let arrives_on = route.own_destination.filter(|_| !cx.cluster.live(route.vm).is_in_post_copy());
        cx.cluster.alter(route.vm, |vm| {
            vm.host = route.own_destination.or(vm.host);
            vm.extras_mut().moving = None;
            vm.extras_mut().setback = None;
        });
        cx.conclude(request, Outcome::Done);
        arrives_on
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

    /// Frees all that a migration holds but its room on a host, and records it.
    fn retire(
        &mut self,
        key: usize,
        outcome: MigrationOutcome,
        cause: Option<&str>,
        cx: &mut Context<'_>,
    ) -> Migration {
        self.set_rate(key, 0.0, cx.cluster);
        let mut migration = self.open.remove(key);
        if let Some(copying) = &mut migration.copying {
            copying.stop(cx);
        }
        if let Some(turns) = &mut self.turns {
            if let Some(turn) = migration.leave_queue(cx.now_s()) {
                turns.withdraw(turn);
            } else if migration.copying.is_some() && turns.release(migration.route.hosts()) {
                // Not at once, since the host of the next may be failing too.
                cx.agenda.schedule(cx.cluster.now_s, Due::MigrationTurns);
            }
        }
        self.record(&migration, outcome, cause, cx);
        migration
    }

    fn record(&self, migration: &Migration, outcome: MigrationOutcome, cause: Option<&str>, cx: &mut Context<'_>) {
        let now_s = cx.now_s();
        let Move { vm, source, destination, .. } = migration.route;
        let vm = cx.cluster.live(vm);
        let mut row = MigrationRecord {
            vm: vm.name(),
            source: cx.cluster.host(source).name(),
            destination: cx.scope.foreign_name(destination).unwrap_or_else(|| cx.cluster.host(destination).name()),
            start_s: migration.start_s,
            end_s: (outcome != MigrationOutcome::Unfinished).then_some(now_s),
            outcome,
            cause,
            waited_s: migration.waited_s,
            ..MigrationRecord::default()
        };
        if let Some(copying) = &migration.copying {
            row.rounds = copying.rounds;
            row.bytes = copying.sent_bytes.round() as u64;
            row.throttle = copying.most_throttle;
            match copying.stage {
                Stage::Precopy => {}
                Stage::Paused(since_s) => row.downtime_s = now_s - since_s,
                Stage::PostCopy(since_s) => row.post_copy_s = Some(since_s),
            }
            if cx.accounting.counts_from(migration.start_s) {
                // It had stalled, or was cut off while it had no prospect of completing.
                let is_copying = copying.stage == Stage::Precopy && self.model.can_stall();
                let is_hopeless = is_copying && cx.cluster.migration_time_s(vm, destination).is_none();
                let denied_mhz_s = denied_mhz_s(vm, now_s) - copying.denied_before_mhz_s;
                cx.accounting.count_copying(denied_mhz_s.max(0.0), copying.progress.has_stalled || is_hopeless);
            }
        }
        cx.accounting.add_migration(row, cx.recorder);
    }
}

fn set_throttle(id: VmId, throttle: f64, cluster: &mut Cluster) {
    cluster.alter(id, |vm| vm.extras_mut().moving = vm.extras().moving.map(|old| Moving { throttle, ..old }));
}
