//! Passes on what the parts have for each other, holds a centralised policy, and says when the parts next meet.
//!
//! They meet whenever that policy is due, so it decides from the state of that instant. They also meet at the end of
//! every step in which anything may cross a cut.

use std::collections::HashMap;
use std::sync::Arc;

use restow_sim::border::Report;
use restow_sim::{Action, Simulation, Summary, VmId};

use super::broker::{Broker, Client};
use super::messages::{News, Order, Orders};
use crate::batch::Cut;
use crate::error::Result;

pub(super) struct Centre<'a> {
    cut: &'a Cut,
    /// Of a centralised policy: the state that it decides from, and the part of each VM.
    mirror: Option<Simulation<'a>>,
    owners: HashMap<Arc<str>, usize>,
    broker: Broker<'a>,
    now_s: f64,
    step_s: f64,
    end_s: f64,
    /// When something happens to a host that the policy is told of, the next last.
    alarms_s: Vec<f64>,
}

impl<'a> Centre<'a> {
    pub fn new(
        cut: &'a Cut,
        mut mirror: Option<Simulation<'a>>,
        (step_s, end_s): (f64, f64),
        mut alarms_s: Vec<f64>,
    ) -> Self {
        mirror.iter_mut().for_each(Simulation::become_mirror);
        alarms_s.reverse();
        Self { cut, mirror, owners: HashMap::new(), broker: Broker::new(cut), now_s: 0.0, step_s, end_s, alarms_s }
    }

    /// Takes what each part has to say at a meeting, and returns what each is to do.
    pub fn meet(&mut self, states: Vec<(Report, Vec<News>)>) -> Result<Vec<Orders>> {
        self.reflect(&states);
        let mut busy_from_s = states.iter().map(|(report, _)| report.due_s).fold(f64::INFINITY, f64::min);
        for (part, (report, news)) in states.into_iter().enumerate() {
            self.take_report(part, report);
            news.into_iter().for_each(|news| self.broker.take_news(news));
        }
        self.let_policy_decide()?;

        let now_s = self.now_s;
        self.alarms_s.truncate(self.alarms_s.partition_point(|&alarm_s| alarm_s > now_s));
        if !self.broker.is_idle() || self.broker.orders.iter().any(|orders| !orders.is_empty()) {
            busy_from_s = now_s;
        }
        let after_step_s = (((busy_from_s / self.step_s + 1e-9).floor() + 1.0) * self.step_s).max(now_s.next_up());
        let due_s = self.mirror.iter().map(Simulation::next_due_s).chain(self.alarms_s.last().copied());
        let next_s = if self.is_quiet() { due_s.fold(after_step_s, f64::min) } else { now_s };
        self.now_s = next_s.min(self.end_s);
        self.mirror.iter_mut().for_each(|mirror| mirror.skip_to(self.now_s));
        if next_s >= self.end_s {
            self.broker.close();
        }
        let orders = self.broker.orders.iter_mut().map(std::mem::take);
        Ok(orders.map(|it| if next_s < self.end_s { Orders::Meet(it, next_s) } else { Orders::Finish(it) }).collect())
    }

    pub fn close(self) -> Summary {
        self.mirror.map(Simulation::close_mirror).unwrap_or_default()
    }

    /// Whether no order needs an answer within this instant.
    fn is_quiet(&self) -> bool {
        self.broker.orders.iter().flatten().all(|order| matches!(order, Order::Letter(_)))
    }

    fn reflect(&mut self, states: &[(Report, Vec<News>)]) {
        let Some(mirror) = &mut self.mirror else { return };
        for (report, _) in states {
            mirror.reflect_endings(report);
            report.ended.iter().for_each(|name| _ = self.owners.remove(name));
        }
        for (part, (report, _)) in states.iter().enumerate() {
            mirror.reflect(report);
            self.owners.extend(report.vms.iter().map(|vm| (vm.name().clone(), part)));
        }
    }

    fn take_report(&mut self, part: usize, report: Report) {
        let part_of = |host| self.cut.part_of(host).unwrap_or(0);
        report.posts.into_iter().for_each(|post| self.broker.orders[part_of(post.host)].push(Order::Deliver(post)));
        report
            .letters
            .into_iter()
            .for_each(|letter| self.broker.orders[part_of(letter.to)].push(Order::Letter(letter)));
        report
            .outcomes
            .into_iter()
            .for_each(|(number, outcome, may_go)| self.broker.take_outcome(number, outcome, may_go));
        for (number, action) in report.requests {
            if let Action::MigrateAbroad { vm, from, to, .. } = action {
                let migration = Action::Migrate { vm: VmId::NONE, to };
                self.broker.take_request(Client::Part(part, number), migration, Some(vec![(vm, part_of(from))]));
            }
        }
    }

    fn let_policy_decide(&mut self) -> Result {
        loop {
            for (client, verdict) in std::mem::take(&mut self.broker.conclusions) {
                match client {
                    Client::Part(part, number) => self.broker.orders[part].push(Order::Conclude(number, verdict)),
                    Client::Mirror(number) => self.mirror.iter_mut().for_each(|mirror| verdict.tell(mirror, number)),
                }
            }
            // The policy waits until no VM is between two parts.
            let is_quiet = self.is_quiet();
            let Some(mirror) = self.mirror.as_mut().filter(|_| is_quiet) else { return Ok(()) };
            mirror.settle()?;
            let requests = mirror.take_requests();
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
