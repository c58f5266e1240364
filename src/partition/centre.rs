//! Passes on what the parts have for each other, holds a centralised policy, and says when the parts next meet.
//!
//! They meet whenever that policy is due, so it decides from the state of that instant. They also meet at the end of
//! every step in which anything may cross a cut.

use std::collections::HashMap;
use std::sync::Arc;

use restow_sim::partition::{Mirror, Report};
use restow_sim::{Action, Summary, VmId};

use super::broker::{Broker, Client};
use super::messages::{Directions, Instruction, News};
use crate::batch::Cut;
use crate::error::Result;

pub(super) struct Centre<'a> {
    cut: &'a Cut,
    /// Of a centralised policy: the state that it decides from, and the part of each VM.
    mirror: Option<Mirror<'a>>,
    owners: HashMap<Arc<str>, usize>,
    broker: Broker<'a>,
    now_s: f64,
    step_s: f64,
    end_s: f64,
    /// When something happens to a host that the policy is told of, the next last.
    alarms_s: Vec<f64>,
}

impl<'a> Centre<'a> {
    pub fn new(cut: &'a Cut, mirror: Option<Mirror<'a>>, (step_s, end_s): (f64, f64), mut alarms_s: Vec<f64>) -> Self {
        alarms_s.reverse();
        Self { cut, mirror, owners: HashMap::new(), broker: Broker::new(cut), now_s: 0.0, step_s, end_s, alarms_s }
    }

    /// Takes what each part has to say at a meeting, and returns what each is to do.
    pub fn meet(&mut self, states: Vec<(Report, Vec<News>)>) -> Result<Vec<Directions>> {
        self.reflect(&states);
        let mut busy_from_s = states.iter().map(|(report, _)| report.due_s).fold(f64::INFINITY, f64::min);
        for (part, (report, news)) in states.into_iter().enumerate() {
            self.take_report(part, report);
            for news in news {
                self.broker.take_news(news);
            }
        }
        self.let_policy_decide()?;

        let now_s = self.now_s;
        self.alarms_s.truncate(self.alarms_s.partition_point(|&alarm_s| alarm_s > now_s));
        if !self.broker.is_idle() || self.broker.instructions.iter().any(|instructions| !instructions.is_empty()) {
            busy_from_s = now_s;
        }
        let after_step_s = (((busy_from_s / self.step_s + 1e-9).floor() + 1.0) * self.step_s).max(now_s.next_up());
        let due_s = self.mirror.iter().map(Mirror::next_due_s).chain(self.alarms_s.last().copied());
        let next_s = if self.is_quiet() { due_s.fold(after_step_s, f64::min) } else { now_s };
        self.now_s = next_s.min(self.end_s);
        if let Some(mirror) = &mut self.mirror {
            mirror.skip_to(self.now_s);
        }
        if next_s >= self.end_s {
            self.broker.close();
        }
        let instructions = self.broker.instructions.iter_mut().map(std::mem::take);
        Ok(instructions
            .map(|it| if next_s < self.end_s { Directions::Meet(it, next_s) } else { Directions::Finish(it) })
            .collect())
    }

    pub fn close(self) -> Summary {
        self.mirror.map(Mirror::close).unwrap_or_default()
    }

    /// Whether no instruction needs an answer within this instant.
    fn is_quiet(&self) -> bool {
        self.broker.instructions.iter().flatten().all(|instruction| matches!(instruction, Instruction::Letter(_)))
    }

    fn reflect(&mut self, states: &[(Report, Vec<News>)]) {
        let Some(mirror) = &mut self.mirror else { return };
        for (report, _) in states {
            mirror.reflect_endings(report);
            for name in report.ended.iter() {
                self.owners.remove(name);
            }
        }
        for (part, (report, _)) in states.iter().enumerate() {
            mirror.reflect(report);
            self.owners.extend(report.vms.iter().map(|vm| (vm.name().clone(), part)));
        }
    }

    fn take_report(&mut self, part: usize, report: Report) {
        let part_of = |host| self.cut.part_of(host).unwrap_or(0);
        for post in report.posts {
            self.broker.instructions[part_of(post.host)].push(Instruction::Deliver(post));
        }
        for letter in report.letters {
            self.broker.instructions[part_of(letter.to)].push(Instruction::Letter(letter));
        }
        for (number, outcome, may_go) in report.outcomes {
            self.broker.take_outcome(number, outcome, may_go);
        }
        for (number, action) in report.requests {
            if let Action::MigrateAbroad { vm, from, to, .. } = action {
                let migration = Action::Migrate { vm: VmId::NONE, to };
                self.broker.take_request(Client::Part(part, number), migration, Some(vec![(vm, part_of(from))]));
            }
        }
    }

    fn let_policy_decide(&mut self) -> Result {
        loop {
            for (client, conclusion) in std::mem::take(&mut self.broker.conclusions) {
                match client {
                    Client::Part(part, number) => {
                        self.broker.instructions[part].push(Instruction::Conclude(number, conclusion))
                    }
                    Client::Mirror(number) => {
                        if let Some(mirror) = &mut self.mirror {
                            mirror.conclude(number, conclusion);
                        }
                    }
                }
            }
            // The policy waits until no VM is between two parts.
            let is_quiet = self.is_quiet();
            let Some(mirror) = self.mirror.as_mut().filter(|_| is_quiet) else { return Ok(()) };
            let requests = mirror.decide()?;
            if requests.is_empty() {
                return Ok(());
            }
            for (number, action) in requests {
                let mut vms = Vec::new();
                let with_part = |name: &str| self.owners.get_key_value(name).map(|(name, part)| (name.clone(), *part));
                action
                    .clone()
                    .visit(|vm| vms.push(mirror.cluster().vm(*vm).and_then(|vm| with_part(vm.name()))), |_| {});
                self.broker.take_request(Client::Mirror(number), action, vms.into_iter().collect());
            }
        }
    }
}
