//! Holds the policy, hands its requests to the parts, and sees migrations from one part to another through.
//!
//! The parts meet whenever the policy is due, so it decides from the state of that instant. While a request is open or a
//! submission spans parts, they also meet after every step.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use restow_sim::border::Report;
use restow_sim::{Action, HostId, Outcome, Refusal, Simulation, Summary, VmId};

use super::messages::{News, Order, Orders};
use crate::batch::Cut;
use crate::error::Result;

struct Crossing {
    vm: Arc<str>,
    to: HostId,
    source: usize,
    destination: usize,
    is_copying: bool,
}

pub(super) struct Centre<'a> {
    cut: &'a Cut,
    mirror: Simulation<'a>,
    step_s: f64,
    end_s: f64,
    /// When something happens to a host that the policy is told of, the next last.
    alarms_s: Vec<f64>,
    owners: HashMap<Arc<str>, usize>,
    /// The requests that parts are carrying out, each with the VM of a migration.
    open: BTreeMap<u64, Option<Arc<str>>>,
    crossings: BTreeMap<u64, Crossing>,
    orders: Vec<Vec<Order>>,
}

impl<'a> Centre<'a> {
    pub fn new(cut: &'a Cut, mut mirror: Simulation<'a>, (step_s, end_s): (f64, f64), mut alarms_s: Vec<f64>) -> Self {
        mirror.become_mirror();
        alarms_s.reverse();
        let (owners, open, crossings) = Default::default();
        Self {
            cut,
            mirror,
            step_s,
            end_s,
            alarms_s,
            owners,
            open,
            crossings,
            orders: vec![Vec::new(); cut.parts.len()],
        }
    }

    /// Takes what each part has to say at a meeting, and returns what each is to do.
    pub fn meet(&mut self, states: Vec<(Report, Vec<News>)>) -> Result<Vec<Orders>> {
        let now_s = self.mirror.cluster().now_s();
        for (report, _) in &states {
            self.mirror.reflect_endings(report);
            report.ended.iter().for_each(|name| _ = self.owners.remove(name));
        }
        for (part, (report, _)) in states.iter().enumerate() {
            self.mirror.reflect(report);
            self.owners.extend(report.vms.iter().map(|vm| (vm.name().clone(), part)));
        }
        let posts_due_s = states.iter().map(|(report, _)| report.posts_due_s).fold(f64::INFINITY, f64::min);
        for (report, news) in states {
            for post in report.posts {
                self.orders[self.cut.part_of(post.host).unwrap_or(0)].push(Order::Deliver(post));
            }
            report.outcomes.into_iter().for_each(|(number, outcome)| self.take_outcome(number, outcome));
            news.into_iter().for_each(|news| self.take_news(news));
        }
        // The policy waits until no VM is between two parts.
        while self.is_quiet() {
            self.mirror.settle()?;
            let requests = self.mirror.take_requests();
            if requests.is_empty() {
                break;
            }
            requests.into_iter().for_each(|(number, action)| self.dispatch(number, action));
        }
        self.alarms_s.truncate(self.alarms_s.partition_point(|&alarm_s| alarm_s > now_s));
        let busy_from_s = if self.open.is_empty() { posts_due_s } else { now_s };
        let after_step_s = (((busy_from_s / self.step_s + 1e-9).floor() + 1.0) * self.step_s).max(now_s.next_up());
        let due_s = self.mirror.next_due_s().min(self.alarms_s.last().copied().unwrap_or(f64::INFINITY));
        let next_s = if self.is_quiet() { due_s.min(after_step_s) } else { now_s };
        if next_s >= self.end_s {
            self.crossings
                .iter()
                .for_each(|(&number, crossing)| self.orders[crossing.destination].push(Order::Unreserve(number)));
        }
        self.mirror.skip_to(next_s.min(self.end_s));
        let orders = self.orders.iter_mut().map(std::mem::take);
        Ok(orders
            .map(|orders| if next_s < self.end_s { Orders::Meet(orders, next_s) } else { Orders::Finish(orders) })
            .collect())
    }

    pub fn close(self) -> Summary {
        self.mirror.close_mirror()
    }

    fn is_quiet(&self) -> bool {
        self.orders.iter().all(Vec::is_empty)
    }

    fn conclude(&mut self, number: u64, outcome: Outcome) {
        let vm_has_ended = self.open.remove(&number).flatten().is_some_and(|vm| !self.owners.contains_key(&vm));
        if let Some(crossing) = self.crossings.remove(&number) {
            self.orders[crossing.destination].push(Order::Unreserve(number));
        }
        self.mirror.conclude_request(number, outcome, vm_has_ended);
    }

    fn refuse(&mut self, number: u64, refusal: Refusal) {
        self.mirror.count_refusal(refusal);
        self.conclude(number, Outcome::Refused(refusal));
    }

    fn dispatch(&mut self, number: u64, action: Action) {
        let (cluster, mut vms, mut hosts) = (self.mirror.cluster(), Vec::new(), Vec::new());
        action.clone().visit(
            |vm| vms.push(cluster.vm(*vm).map(|vm| Arc::from(vm.name()))),
            |host| hosts.push(self.cut.part_of(*host)),
        );
        let Some(names) = vms.into_iter().collect::<Option<Vec<Arc<str>>>>() else {
            return self.refuse(number, Refusal::VmGone);
        };
        let Some(of_hosts) = hosts.into_iter().collect::<Option<Vec<usize>>>() else {
            return self.refuse(number, Refusal::HostUnavailable);
        };
        let parts: Vec<usize> = names.iter().map(|name| self.owners[name]).chain(of_hosts).collect();
        self.open.insert(number, matches!(action, Action::Migrate { .. }).then(|| names[0].clone()));
        match (&action, &parts[..]) {
            (&Action::Migrate { to, .. }, &[source, destination]) if source != destination => {
                if self.crossings.values().any(|other| other.vm == names[0]) {
                    return self.refuse(number, Refusal::AlreadyMigrating);
                }
                self.orders[source].push(Order::Describe(number, names[0].clone()));
                self.crossings
                    .insert(number, Crossing { vm: names[0].clone(), to, source, destination, is_copying: false });
            }
            (Action::Start { .. } | Action::Transfer { .. }, [one, other]) if one != other => {
                self.refuse(number, Refusal::OtherPart)
            }
            _ => self.orders[parts.first().copied().unwrap_or(0)].push(Order::Act(number, action, names)),
        }
    }

    fn take_outcome(&mut self, number: u64, outcome: Outcome) {
        match self.crossings.get(&number) {
            Some(crossing) if outcome == Outcome::Done => {
                self.orders[crossing.source].push(Order::Release(number, crossing.vm.clone()))
            }
            _ => self.conclude(number, outcome),
        }
    }

    fn take_news(&mut self, news: News) {
        let (News::Described(number, _)
        | News::Refused(number, _)
        | News::Ready(number)
        | News::Dropped(number)
        | News::Left(number, _)) = news;
        let Some(crossing) = self.crossings.get_mut(&number) else { return };
        match news {
            News::Described(_, vm) => self.orders[crossing.destination].push(Order::Reserve(number, vm, crossing.to)),
            News::Refused(_, refusal) => self.refuse(number, refusal),
            News::Ready(_) => {
                crossing.is_copying = true;
                let action = Action::Migrate { vm: VmId::NONE, to: crossing.to };
                self.orders[crossing.source].push(Order::Act(number, action, vec![crossing.vm.clone()]));
            }
            News::Dropped(_) if crossing.is_copying => {
                self.orders[crossing.source].push(Order::Abort(crossing.vm.clone()))
            }
            News::Dropped(_) | News::Left(_, None) => self.conclude(number, Outcome::Aborted),
            News::Left(_, Some(emigrant)) => {
                self.orders[crossing.destination].push(Order::Adopt(number, emigrant));
                self.conclude(number, Outcome::Done);
            }
        }
    }
}
