//! The rounds of one migration on the network.

use crate::agenda::Ticket;
use crate::messages::Purpose;
use crate::migration_model::{Course, Round, Transport};
use crate::network::{Shipment, TransferId};
use crate::world::Context;
use crate::{HostId, Vm, VmId};

use super::progress::Progress;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    Precopy,
    /// Each with when it began.
    Paused(f64),
    PostCopy(f64),
}

#[derive(Clone)]
struct OpenRound {
    bytes: f64,
    start_s: f64,
    served_before_mhz_s: f64,
    memory_before_mib: f64,
}

/// A migration from its first round on.
#[derive(Clone)]
pub(super) struct Copying {
    pub course: Box<dyn Course>,
    pub progress: Progress,
    pub stage: Stage,
    pub rounds: u64,
    pub sent_bytes: f64,
    pub most_throttle: f64,
    pub denied_before_mhz_s: f64,
    /// Of the timeout, and of the switch to post-copy.
    pub timers: [Option<Ticket>; 2],
    key: usize,
    vm: VmId,
    hosts: [HostId; 2],
    transport: Transport,
    transfer: Option<TransferId>,
    round: Option<OpenRound>,
}

pub(super) fn denied_mhz_s(vm: &Vm, now_s: f64) -> f64 {
    let (demand_mhz_s, served_mhz_s) = vm.integrals_mhz_s(now_s);
    demand_mhz_s - served_mhz_s
}

impl Copying {
    pub fn new(
        key: usize,
        vm: &Vm,
        hosts: [HostId; 2],
        course: Box<dyn Course>,
        transport: Transport,
        now_s: f64,
    ) -> Self {
        Self {
            course,
            progress: Progress::new(),
            stage: Stage::Precopy,
            rounds: 0,
            sent_bytes: 0.0,
            most_throttle: 0.0,
            denied_before_mhz_s: denied_mhz_s(vm, now_s),
            timers: [None; 2],
            key,
            vm: vm.id,
            hosts,
            transport,
            transfer: None,
            round: None,
        }
    }

    pub fn begin_round(&mut self, bytes: f64, cap_bytes_s: f64, cx: &mut Context<'_>) {
        let now_s = cx.now_s();
        if let Some(transfer) = self.transfer {
            cx.network.extend(transfer, bytes, cap_bytes_s, now_s, cx.agenda);
        } else {
            let shipment = Shipment {
                cap_bytes_s,
                is_migration: true,
                stays_open: self.transport == Transport::Connection,
                ..Shipment::new(self.hosts[0], self.hosts[1], bytes)
            };
            let transfer = cx.network.start(shipment, Purpose::Migration(self.key), now_s, cx.agenda);
            self.transfer = Some(transfer.expect("a migration is refused if it has no route"));
        }
        let vm = cx.cluster.live(self.vm);
        self.rounds += 1;
        self.round = Some(OpenRound {
            bytes,
            start_s: now_s,
            served_before_mhz_s: vm.integrals_mhz_s(now_s).1,
            memory_before_mib: vm.size.memory_mib,
        });
    }

    /// Takes the network's word that the round is through.
    pub fn end_round(&mut self, cx: &Context<'_>) -> Round {
        let round = self.round.take().expect("a delivered transfer belongs to a round");
        // A transfer that does not stay open is gone.
        self.transfer.take_if(|_| self.transport == Transport::TransferPerRound);
        self.account_for(round.bytes, &round, cx)
    }

    /// None between rounds.
    pub fn cut_round_short(&mut self, cx: &mut Context<'_>) -> Option<Round> {
        let round = self.round.take()?;
        let sent_bytes = match self.transport {
            Transport::Connection => cx.network.sent_bytes(self.transfer?, cx.now_s()),
            Transport::TransferPerRound => cx.network.cancel(self.transfer.take()?, cx.cluster.now_s, cx.agenda),
        };
        Some(self.account_for(sent_bytes, &round, cx))
    }

    pub fn cancel_timers(&mut self, cx: &mut Context<'_>) {
        for ticket in std::mem::take(&mut self.timers).into_iter().flatten() {
            cx.agenda.cancel(ticket);
        }
    }

    /// Leaves nothing on the network or the agenda.
    pub fn stop(&mut self, cx: &mut Context<'_>) {
        self.cut_round_short(cx);
        if let Some(transfer) = self.transfer.take() {
            cx.network.cancel(transfer, cx.cluster.now_s, cx.agenda);
        }
        self.cancel_timers(cx);
    }

    fn account_for(&mut self, sent_bytes: f64, round: &OpenRound, cx: &Context<'_>) -> Round {
        let vm = cx.cluster.live(self.vm);
        self.sent_bytes += sent_bytes;
        Round {
            planned_bytes: round.bytes,
            sent_bytes,
            length_s: cx.now_s() - round.start_s,
            bytes_s: self.transfer.map_or(0.0, |transfer| cx.network.bytes_s(transfer)),
            used_core_s: (vm.integrals_mhz_s(cx.now_s()).1 - round.served_before_mhz_s).max(0.0) / vm.core_mhz,
            gained_mib: (vm.size.memory_mib - round.memory_before_mib).max(0.0),
            throttle: vm.extras().moving.map_or(0.0, |moving| moving.throttle),
        }
    }
}
