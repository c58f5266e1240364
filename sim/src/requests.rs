//! Takes a policy's requests from decision to outcome, each after those that it depends on.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use crate::agenda::Agenda;
use crate::messages::{Due, Inbox, Signal};
use crate::policy::Request;
use crate::{Action, Cluster, Notice, Outcome, RequestId};

#[derive(Clone)]
struct Open {
    action: Action,
    /// Unfinished requests that it follows, and one more while it is being decided.
    waits_for: usize,
    follows_failure: bool,
    /// Each with whether it needs this one to succeed.
    followers: Vec<(RequestId, bool)>,
}

/// A request whose turn has come.
pub(crate) struct Ready {
    pub id: RequestId,
    pub action: Action,
    pub follows_failure: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Requests {
    open: FxHashMap<RequestId, Open>,
    ready: VecDeque<RequestId>,
    /// In a partitioned run: those that another simulation has to carry out, and how those have ended that came from one.
    handed_over: Vec<(u64, Action)>,
    relayed_outcomes: Vec<(u64, Outcome, bool)>,
}

impl Requests {
    pub fn submit(&mut self, request: Request, delay_s: f64, cluster: &mut Cluster, agenda: &mut Agenda<Due>) {
        let Request { id, action, after, behind } = request;
        let mut waits_for = 1;
        let needed = after.into_iter().map(|earlier| (earlier, true));
        for (earlier, is_needed) in needed.chain(behind.into_iter().map(|earlier| (earlier, false))) {
            if let Some(earlier) = self.open.get_mut(&earlier) {
                earlier.followers.push((id, is_needed));
                waits_for += 1;
            }
        }
        if let Action::Migrate { vm, to } = action {
            cluster.plan_move(vm, to, id);
        }
        self.open.insert(id, Open { action, waits_for, follows_failure: false, followers: Vec::new() });
        if delay_s > 0.0 {
            agenda.schedule(cluster.now_s + delay_s, Due::Decided(id));
        } else {
            self.release(id);
        }
    }

    /// Ends one of the waits of a request.
    pub fn release(&mut self, id: RequestId) {
        let request = self.get(id);
        request.waits_for -= 1;
        if request.waits_for == 0 {
            self.ready.push_back(id);
        }
    }

    #[inline]
    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn next_ready(&mut self) -> Option<Ready> {
        let id = self.ready.pop_front()?;
        let request = self.get(id);
        Some(Ready { id, action: request.action.clone(), follows_failure: request.follows_failure })
    }

    /// Tells whoever made a request how it has ended.
    pub fn conclude(
        &mut self,
        id: RequestId,
        outcome: Outcome,
        followers_may_go: bool,
        cluster: &mut Cluster,
        inbox: &mut Inbox,
    ) {
        if id.is_of_application() {
            return inbox.signals.push_back(Signal::Finished(id, outcome));
        }
        let request = self.open.remove(&id).expect("a request is concluded once");
        if let Action::Migrate { vm, to } = request.action {
            cluster.unplan_move(vm, to, id);
        }
        for (follower, is_needed) in request.followers {
            self.get(follower).follows_failure |= is_needed && !followers_may_go;
            self.release(follower);
        }
        match id.relayed_number() {
            Some(number) => self.relayed_outcomes.push((number, outcome, followers_may_go)),
            None => inbox.notify(Notice::Finished(id, outcome)),
        }
    }

    pub fn hand_over(&mut self, id: RequestId, action: Action) {
        self.handed_over.push((id.0, action));
    }

    pub fn take_handed_over(&mut self) -> Vec<(u64, Action)> {
        std::mem::take(&mut self.handed_over)
    }

    /// Each with whether those that wait for it may go on.
    pub fn take_relayed_outcomes(&mut self) -> Vec<(u64, Outcome, bool)> {
        std::mem::take(&mut self.relayed_outcomes)
    }

    fn get(&mut self, id: RequestId) -> &mut Open {
        self.open.get_mut(&id).expect("a request stays open until it is concluded")
    }
}
