//! Takes a policy's requests from decision to outcome, each after those that it depends on.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::border::RELAYED;
use super::work::{Signal, is_of_work};
use super::{Call, Due};
use crate::policy::Order;
use crate::{Action, Notice, Outcome, Place, Refusal, RequestId, Simulation};

struct Request {
    action: Action,
    /// Unfinished requests that it follows, and one more while it is being decided.
    waits_for: usize,
    follows_failure: bool,
    /// Each with whether it needs this one to succeed.
    followers: Vec<(RequestId, bool)>,
}

#[derive(Default)]
pub(super) struct Requests {
    open: FxHashMap<RequestId, Request>,
    ready: VecDeque<RequestId>,
}

impl Requests {
    pub fn next_ready(&mut self) -> Option<RequestId> {
        self.ready.pop_front()
    }

    /// Ends one of the waits of a request.
    pub fn release(&mut self, id: RequestId) {
        let request = self.get(id);
        request.waits_for -= 1;
        if request.waits_for == 0 {
            self.ready.push_back(id);
        }
    }

    fn get(&mut self, id: RequestId) -> &mut Request {
        self.open.get_mut(&id).expect("a request stays open until it is concluded")
    }
}

impl Simulation<'_> {
    pub(super) fn submit(&mut self, Order { id, action, after, behind }: Order, delay_s: f64) {
        let mut waits_for = 1;
        let needed = after.into_iter().map(|earlier| (earlier, true));
        for (earlier, is_needed) in needed.chain(behind.into_iter().map(|earlier| (earlier, false))) {
            if let Some(earlier) = self.requests.open.get_mut(&earlier) {
                earlier.followers.push((id, is_needed));
                waits_for += 1;
            }
        }
        if let Action::Migrate { vm, to } = action
            && self.cluster.vm(vm).is_some()
            && to.index() < self.cluster.hosts.len()
        {
            self.cluster.live_mut(vm).extras_mut().open_moves += 1;
            self.cluster.planned_moves.insert((vm, id), to);
        }
        self.requests.open.insert(id, Request { action, waits_for, follows_failure: false, followers: Vec::new() });
        if delay_s > 0.0 {
            self.agenda.schedule(self.cluster.now_s + delay_s, Due::Decided(id));
        } else {
            self.requests.release(id);
        }
    }

    pub(super) fn begin(&mut self, id: RequestId) {
        let request = self.requests.get(id);
        let (action, follows_failure) = (request.action.clone(), request.follows_failure);
        let reconfigures = action.reconfigures();
        if let Some(asked) = self.border.asked.as_mut().filter(|_| !follows_failure) {
            return asked.push((id, action));
        }
        let result = if follows_failure { Err(Refusal::EarlierStepFailed) } else { self.carry_out(action, id) };
        if let Err(refusal) = result {
            if reconfigures {
                self.ledger.count_refusal(refusal);
            }
            self.conclude_with(id, Outcome::Refused(refusal), refusal == Refusal::VmGone);
        }
    }

    fn carry_out(&mut self, action: Action, id: RequestId) -> Result<(), Refusal> {
        match action {
            // These take time, and conclude their request themselves.
            Action::Migrate { vm, to } => return self.migrate(vm, to, id),
            Action::PowerOn { host } => return self.power_on(host, id),
            Action::PowerOff { host } => return self.power_off(host, id),
            Action::Compute { on, mhz_s } => return self.start_task(on, mhz_s, id),
            Action::Send { from, to, bytes } => {
                return self.send_between(Place::Host(from), Place::Host(to), bytes, id);
            }
            Action::Transfer { from, to, bytes } => return self.send_between(from, to, bytes, id),
            Action::Save { vm, disk } => return self.save(vm, disk, id),
            Action::Restore { vm } => return self.restore(vm, id),
            Action::MigrateAbroad { .. } => return self.ask_abroad(action, id),

            Action::Create { spec } => self.create(spec)?,
            Action::Destroy { vm } => self.destroy(vm)?,
            Action::SetParameters { vm, parameters } => self.set_parameters(vm, parameters)?,
            Action::Start { vm, on } => self.start_vm(vm, on)?,
            Action::Suspend { vm } => self.switch_suspended(vm, true)?,
            Action::Resume { vm } => self.switch_suspended(vm, false)?,
            Action::ShutDown { vm } => self.shut_down(vm)?,
            Action::SetCap { vm, cores } => self.set_cap(vm, cores)?,
            Action::SetPriority { vm, priority } => self.set_priority(vm, priority)?,
            Action::Pin { vm, cores } => self.pin(vm, cores)?,
        }
        self.conclude(id, Outcome::Done);
        Ok(())
    }

    pub(super) fn conclude(&mut self, id: RequestId, outcome: Outcome) {
        self.conclude_with(id, outcome, outcome == Outcome::Done);
    }

    pub(super) fn conclude_with(&mut self, id: RequestId, outcome: Outcome, followers_may_go: bool) {
        if is_of_work(id) {
            return self.work.signal(Signal::Finished(id, outcome));
        }
        let request = self.requests.open.remove(&id).expect("a request is concluded once");
        if let Action::Migrate { vm, to } = request.action
            && self.cluster.planned_moves.remove(&(vm, id)).is_some()
            && self.cluster.vm(vm).is_some()
        {
            self.cluster.live_mut(vm).extras_mut().open_moves -= 1;
            self.cluster.live_mut(vm).tidy();
            self.cluster.touch_rules(Some(vm), [Some(to), self.cluster.live(vm).host]);
        }
        for (follower, is_needed) in request.followers {
            self.requests.get(follower).follows_failure |= is_needed && !followers_may_go;
            self.requests.release(follower);
        }
        if id.0 & RELAYED == 0 {
            self.calls.push_back(Call::Notice(Notice::Finished(id, outcome)));
        } else {
            self.border.outcomes.push((id.0 & !RELAYED, outcome, followers_may_go));
        }
    }
}
