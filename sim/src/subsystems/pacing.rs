//! Runs each VM's trace on a clock of its own, which goes at the share of its demand that it is served.
//!
//! An event that comes before the VM's clock has reached it is held back. The workload may use the VM's slot again
//! meanwhile, so each VM gets a lane, which stands for its slot in the rest of the engine.

use std::collections::VecDeque;

use crate::agenda::Ticket;
use crate::cluster::Pace;
use crate::messages::Due;
use crate::subsystems::roster::Roster;
use crate::world::Context;
use crate::{Change, Event, HostId, HostState, Vm, VmId, VmState};

/// Shares and times that differ by less than this part do so by rounding.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Default)]
struct Lane {
    held: VecDeque<Event>,
    timer: Option<Ticket>,
}

#[derive(Clone, Default)]
pub(crate) struct Pacing {
    lane_of_slot: Vec<Option<u32>>,
    lanes: Vec<Lane>,
    free: Vec<u32>,
    overdue: u64,
}

fn slot_of(change: &mut Change) -> Option<&mut u32> {
    match change {
        Change::Arrive { slot, .. }
        | Change::Cpu { slot, .. }
        | Change::Usage { slot, .. }
        | Change::Resize { slot, .. }
        | Change::Suspend { slot }
        | Change::Resume { slot }
        | Change::End { slot } => Some(slot),
        _ => None,
    }
}

fn rate_of(vm: &Vm, cx: &Context<'_>) -> f64 {
    let is_on = vm.host.is_some_and(|host| cx.cluster.host(host).state == HostState::On);
    match vm.state {
        VmState::Running if is_on && vm.served_mhz < vm.present_mhz() * (1.0 - ROUNDING) => {
            vm.served_mhz / vm.present_mhz()
        }
        VmState::Running if is_on => 1.0,
        // A suspension in the trace takes its time like any other part of it.
        VmState::Suspended if !vm.extras().is_withheld && !vm.is_saved() => 1.0,
        _ => 0.0,
    }
}

impl Pacing {
    /// How many VMs the workload has ended that still have work to do.
    pub fn overdue(&self) -> u64 {
        self.overdue
    }

    /// Takes a change as it comes. It is returned if it concerns no VM or is an arrival; any other is for [`Self::release`].
    pub fn take(&mut self, change: &Change, now_s: f64) -> Result<Taken, String> {
        let mut change = change.clone();
        let is_arrival = matches!(change, Change::Arrive { .. });
        let is_end = matches!(change, Change::End { .. });
        let Some(slot) = slot_of(&mut change) else { return Ok(Taken::Now(change)) };
        let index = *slot as usize;
        *slot = match (self.lane_of_slot.get(index).copied().flatten(), is_arrival) {
            (Some(lane), false) => lane,
            (None, true) if *slot <= crate::engine::MAX_SLOT => self.open_lane(index),
            (None, false) => return Err(format!("slot {slot} holds no VM")),
            _ => return Err(format!("a VM arrives in slot {slot}, which is taken or too high")),
        };
        let lane = *slot;
        if is_arrival {
            return Ok(Taken::Arrival(lane, change));
        }
        if is_end {
            self.lane_of_slot[index] = None;
            self.overdue += 1;
        }
        self.lanes[lane as usize].held.push_back(Event::new(now_s, change));
        Ok(Taken::Held(lane))
    }

    fn open_lane(&mut self, slot: usize) -> u32 {
        let lane = self.free.pop().unwrap_or(self.lanes.len() as u32);
        self.lanes.resize_with(self.lanes.len().max(lane as usize + 1), Lane::default);
        self.lane_of_slot.resize(self.lane_of_slot.len().max(slot + 1), None);
        self.lane_of_slot[slot] = Some(lane);
        lane
    }

    /// Starts the clock of a VM that has just arrived. It stands until the VM is served.
    pub fn begin(vm: VmId, cx: &mut Context<'_>) {
        cx.cluster.live_mut(vm).extras_mut().pace = Some(Pace { since_s: cx.cluster.now_s, lag_s: 0.0, rate: 0.0 });
    }

    /// Takes the agenda's word that a lane's timer has run out.
    pub fn end_timer(&mut self, lane: u32) {
        self.lanes[lane as usize].timer = None;
    }

    /// The next change of a lane, if its VM has got that far. A VM that a policy has destroyed holds nothing back.
    pub fn release(&mut self, lane: u32, roster: &Roster, cx: &mut Context<'_>) -> Option<Change> {
        let now_s = cx.now_s();
        let pace = roster.vm_in(lane, cx.cluster).ok().and_then(|vm| cx.cluster.live(vm).extras().pace);
        let is_reached =
            |event: &mut Event| pace.is_none_or(|it| event.time_s + it.lag_at(now_s) <= now_s * (1.0 + ROUNDING));
        let released = self.lanes[lane as usize].held.pop_front_if(is_reached).map(|event| event.change);
        if matches!(released, Some(Change::End { .. })) {
            self.overdue -= 1;
            self.free.push(lane);
        }
        self.set_timer(lane, pace, cx);
        released
    }

    /// To be told when a host's CPU has been shared out.
    pub fn follow_host(&mut self, host: HostId, roster: &Roster, cx: &mut Context<'_>) {
        for position in 0..cx.cluster.host(host).vms.len() {
            self.follow(cx.cluster.host(host).vms[position], roster, cx);
        }
    }

    /// To be told when a VM may be served otherwise than before.
    pub fn follow(&mut self, id: VmId, roster: &Roster, cx: &mut Context<'_>) {
        let now_s = cx.now_s();
        let vm = cx.cluster.live(id);
        let rate = rate_of(vm, cx);
        let Some(old) = vm.extras().pace.filter(|pace| pace.rate != rate) else { return };
        let pace = Pace { since_s: now_s, lag_s: old.lag_at(now_s), rate };
        cx.cluster.live_mut(id).extras_mut().pace = Some(pace);
        if let Some(lane) = roster.workload_slot(id) {
            self.set_timer(lane, Some(pace), cx);
        }
    }

    /// To be told when a policy has destroyed a VM.
    pub fn let_go(&mut self, lane: u32, cx: &mut Context<'_>) {
        self.set_timer(lane, None, cx);
    }

    fn set_timer(&mut self, number: u32, pace: Option<Pace>, cx: &mut Context<'_>) {
        let now_s = cx.now_s();
        let lane = &mut self.lanes[number as usize];
        if let Some(timer) = lane.timer.take() {
            cx.agenda.cancel(timer);
        }
        let Some(next) = lane.held.front() else { return };
        let wait_s = pace.map_or(0.0, |pace| {
            let behind_s = next.time_s + pace.lag_at(now_s) - now_s;
            if behind_s > now_s * ROUNDING { behind_s / pace.rate } else { 0.0 }
        });
        lane.timer = wait_s.is_finite().then(|| cx.agenda.schedule(now_s + wait_s, Due::Lane(number)));
    }
}

pub(crate) enum Taken {
    Now(Change),
    Arrival(u32, Change),
    Held(u32),
}
