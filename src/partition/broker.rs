//! Has the parts carry out requests, and sees migrations from one part to another through.

use std::collections::BTreeMap;
use std::sync::Arc;

use restow_sim::partition::Conclusion;
use restow_sim::{Action, HostId, Outcome, Refusal, VmId};

use super::messages::{Instruction, News};
use crate::batch::Cut;

struct Crossing {
    vm: Arc<str>,
    to: HostId,
    source: usize,
    destination: usize,
    is_copying: bool,
}

/// Who made a request, and its number there.
#[derive(Clone, Copy)]
pub(super) enum Client {
    Mirror(u64),
    Part(usize, u64),
}

pub(super) struct Broker<'a> {
    cut: &'a Cut,
    requests_taken: u64,
    open: BTreeMap<u64, Client>,
    crossings: BTreeMap<u64, Crossing>,
    /// For each part.
    pub instructions: Vec<Vec<Instruction>>,
    pub conclusions: Vec<(Client, Conclusion)>,
}

impl<'a> Broker<'a> {
    pub fn new(cut: &'a Cut) -> Self {
        let (requests_taken, open, crossings, conclusions) = Default::default();
        Self { cut, requests_taken, open, crossings, instructions: vec![Vec::new(); cut.parts.len()], conclusions }
    }

    pub fn is_idle(&self) -> bool {
        self.open.is_empty()
    }

    /// Frees the room that is booked for migrations which will not end.
    pub fn close(&mut self) {
        for (&number, crossing) in &self.crossings {
            self.instructions[crossing.destination].push(Instruction::Unreserve(number));
        }
    }

    /// `vms` has the name and the part of each VM that the action refers to, in order, unless one has ended.
    pub fn take_request(&mut self, client: Client, action: Action, vms: Option<Vec<(Arc<str>, usize)>>) {
        let number = self.requests_taken;
        let mut hosts = Vec::new();
        self.requests_taken += 1;
        self.open.insert(number, client);
        action.clone().visit(|_| {}, |host| hosts.push(self.cut.part_of(*host)));
        let Some((names, mut parts)): Option<(Vec<_>, Vec<_>)> = vms.map(|vms| vms.into_iter().unzip()) else {
            return self.refuse(number, Refusal::VmGone);
        };
        if hosts.contains(&None) {
            return self.refuse(number, Refusal::HostUnavailable);
        }
        parts.extend(hosts.into_iter().flatten());
        match (&action, &parts[..]) {
            (&Action::Migrate { to, .. }, &[source, destination]) if source != destination => {
                if self.crossings.values().any(|other| other.vm == names[0]) {
                    return self.refuse(number, Refusal::AlreadyMigrating);
                }
                self.instructions[source].push(Instruction::Describe(number, names[0].clone()));
                self.crossings
                    .insert(number, Crossing { vm: names[0].clone(), to, source, destination, is_copying: false });
            }
            (Action::Start { .. } | Action::Transfer { .. }, [one, other]) if one != other => {
                self.refuse(number, Refusal::OtherPart)
            }
            _ => self.instructions[parts.first().copied().unwrap_or(0)].push(Instruction::Act(number, action, names)),
        }
    }

    pub fn take_outcome(&mut self, number: u64, outcome: Outcome, followers_may_go: bool) {
        match self.crossings.get(&number) {
            Some(crossing) if outcome == Outcome::Done => {
                self.instructions[crossing.source].push(Instruction::Release(number, crossing.vm.clone()))
            }
            _ => self.conclude(number, outcome, followers_may_go),
        }
    }

    pub fn take_news(&mut self, news: News) {
        let (News::Described(number, _)
        | News::Refused(number, _)
        | News::Ready(number)
        | News::Dropped(number)
        | News::Left(number, _)) = news;
        let Some(crossing) = self.crossings.get_mut(&number) else { return };
        match news {
            News::Described(_, vm) => {
                self.instructions[crossing.destination].push(Instruction::Reserve(number, vm, crossing.to))
            }
            News::Refused(_, refusal) => self.refuse(number, refusal),
            News::Ready(_) => {
                crossing.is_copying = true;
                let action = Action::Migrate { vm: VmId::NONE, to: crossing.to };
                self.instructions[crossing.source].push(Instruction::Act(number, action, vec![crossing.vm.clone()]));
            }
            News::Dropped(_) if crossing.is_copying => {
                self.instructions[crossing.source].push(Instruction::Abort(crossing.vm.clone()))
            }
            News::Dropped(_) => self.conclude(number, Outcome::Aborted, false),
            News::Left(_, None) => self.conclude(number, Outcome::Aborted, true),
            News::Left(_, Some(emigrant)) => {
                self.instructions[crossing.destination].push(Instruction::Adopt(number, emigrant));
                self.conclude(number, Outcome::Done, true);
            }
        }
    }

    fn end(&mut self, number: u64, conclusion: Conclusion) {
        if let Some(crossing) = self.crossings.remove(&number) {
            self.instructions[crossing.destination].push(Instruction::Unreserve(number));
        }
        self.conclusions.extend(self.open.remove(&number).map(|client| (client, conclusion)));
    }

    fn conclude(&mut self, number: u64, outcome: Outcome, followers_may_go: bool) {
        self.end(number, Conclusion { outcome, followers_may_go, is_uncounted: false });
    }

    fn refuse(&mut self, number: u64, refusal: Refusal) {
        let outcome = Outcome::Refused(refusal);
        let followers_may_go = refusal == Refusal::VmGone;
        self.end(number, Conclusion { outcome, followers_may_go, is_uncounted: true });
    }
}
