//! `dvms`: an agent on each host, after Quesnel, Lebre and Südholt (2013).
//!
//! An overloaded host starts a partition and sends a request round the ring. Each free host that it
//! reaches joins, becomes the leader, and tries to solve the partition. Partitions that can grow no
//! further merge.

use std::collections::BTreeMap;

use restow_sim::random::Stream;
use restow_sim::units::Seconds;
use restow_sim::{
    Action, Cluster, Decision, HostId, HostState, Notice, Outcome, Policy, PolicyResult, RequestId, SettingError, Vm,
};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::entropy::solver_stream;
use crate::inner::{Inner, MESSAGE_BYTES};
use crate::placement::{Placement, Placer};
use crate::{PolicyKind, Setup};

#[derive(Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Dvms {
    solver: Inner,
    placement: Placement,
    period: Seconds,
    min_partition_size: usize,
    timeout: Seconds,
}

impl Default for Dvms {
    fn default() -> Self {
        Self {
            solver: Inner::Entropy,
            placement: Placement::default(),
            period: Seconds(1.0),
            min_partition_size: 2,
            timeout: Seconds(4.5),
        }
    }
}

impl PolicyKind for Dvms {
    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.0)?;
        if self.timeout.0 > 2.0 * self.period.0 {
            Ok(())
        } else {
            Err(SettingError::new("timeout", "must be more than twice `period`"))
        }
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        Ok(Box::new(Agents {
            settings: self.clone(),
            placer: Placer::new(self.placement, setup),
            random: solver_stream(),
            ring: (0..setup.hosts.len()).filter(|&host| setup.hosts[host].takes_vms).map(HostId::new).collect(),
            ticks: 0.0,
            partitions_made: 0,
            partitions: BTreeMap::new(),
            memberships: BTreeMap::new(),
            awaited: FxHashMap::default(),
        }))
    }
}

type PartitionId = u64;

/// What travels with a partition's request.
struct Partition {
    initiator: HostId,
    leader: HostId,
    members: Vec<HostId>,
    /// Its request has been round the ring without a solution.
    is_blocked: bool,
    is_solved: bool,
    /// While the leader is solving or migrating: the requests that it waits for.
    busy_with: usize,
    kept_alive_s: f64,
}

/// What one agent knows.
struct Membership {
    partition: PartitionId,
    last_news_s: f64,
}

#[derive(Clone, Copy)]
enum Message {
    Grow,
    /// From a free host to the initiator: is the partition still there?
    Query(HostId),
    Confirm,
    News,
    Dissolve,
    /// Not a message, but a step of the leader's plan.
    Step,
}

struct Agents {
    settings: Dvms,
    placer: Placer,
    random: Stream,
    ring: Vec<HostId>,
    ticks: f64,
    partitions_made: u64,
    partitions: BTreeMap<PartitionId, Partition>,
    memberships: BTreeMap<HostId, Membership>,
    /// Each with its partition and its recipient.
    awaited: FxHashMap<RequestId, (Message, PartitionId, HostId)>,
}

impl Policy for Agents {
    fn start(&mut self, _: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.ticks += 1.0;
        decision.wake_at(self.ticks * self.settings.period.0, 0);
        Ok(())
    }

    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        self.placer.place(vm, cluster)
    }

    fn notice(&mut self, notice: Notice, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        match notice {
            Notice::Timer(_) => {
                self.keep_alive(cluster, decision);
                self.start_partitions(cluster, decision);
                self.start(cluster, decision)?;
            }
            Notice::Finished(request, outcome) => match self.awaited.remove(&request) {
                Some((Message::Step, id, _)) => self.end_step(id, decision),
                Some((message, id, to)) if outcome == Outcome::Done && is_up(cluster, to) => {
                    self.receive(message, id, to, cluster, decision)
                }
                _ => {}
            },
            Notice::HostChanged(host) if !is_up(cluster, host) => _ = self.memberships.remove(&host),
            _ => {}
        }
        Ok(())
    }
}

fn is_up(cluster: &Cluster, host: HostId) -> bool {
    cluster.host(host).state() == HostState::On
}

impl Agents {
    fn send(&mut self, message: Message, id: PartitionId, from: HostId, to: HostId, decision: &mut Decision) {
        self.awaited.insert(decision.request(Action::Send { from, to, bytes: MESSAGE_BYTES }), (message, id, to));
    }

    fn tell_members(&mut self, message: Message, id: PartitionId, decision: &mut Decision) {
        let Some(partition) = self.partitions.get(&id) else { return };
        let leader = partition.leader;
        partition.members.clone().into_iter().for_each(|member| self.send(message, id, leader, member, decision));
    }

    /// Leaders at work reassure their members, and members that have heard nothing give up.
    fn keep_alive(&mut self, cluster: &Cluster, decision: &mut Decision) {
        let (now_s, timeout_s) = (cluster.now_s(), self.settings.timeout.0);
        let mut due = Vec::new();
        for (&id, partition) in self.partitions.iter_mut().filter(|(_, partition)| partition.busy_with > 0) {
            if now_s - partition.kept_alive_s >= timeout_s / 3.0 {
                partition.kept_alive_s = now_s;
                due.push(id);
            }
        }
        due.into_iter().for_each(|id| self.tell_members(Message::News, id, decision));
        self.memberships.retain(|_, membership| now_s - membership.last_news_s <= timeout_s);
        self.partitions.retain(|&id, partition| {
            self.memberships.get(&partition.initiator).is_some_and(|it| it.partition == id) || partition.busy_with > 0
        });
    }

    fn start_partitions(&mut self, cluster: &Cluster, decision: &mut Decision) {
        for host in cluster.overloaded_hosts().map(|host| host.id()) {
            if !self.memberships.contains_key(&host) && cluster.vms_on(host).all(Vm::is_movable) {
                let (id, now_s) = (self.partitions_made, cluster.now_s());
                self.partitions_made += 1;
                self.partitions.insert(
                    id,
                    Partition {
                        initiator: host,
                        leader: host,
                        members: vec![host],
                        is_blocked: false,
                        is_solved: false,
                        busy_with: 0,
                        kept_alive_s: now_s,
                    },
                );
                self.memberships.insert(host, Membership { partition: id, last_news_s: now_s });
                self.pass_on(id, host, cluster, decision);
            }
        }
    }

    /// Sends the request to the next host that is up and outside the partition, or else to the initiator.
    fn pass_on(&mut self, id: PartitionId, from: HostId, cluster: &Cluster, decision: &mut Decision) {
        let Some(partition) = self.partitions.get(&id) else { return };
        let (before, after) = self.ring.split_at(self.ring.partition_point(|&host| host <= from));
        let is_member = |host: HostId| self.memberships.get(&host).is_some_and(|membership| membership.partition == id);
        let next = after
            .iter()
            .chain(before)
            .copied()
            .find(|&host| host == partition.initiator || is_up(cluster, host) && !is_member(host));
        self.send(Message::Grow, id, from, next.unwrap_or(partition.initiator), decision);
    }

    fn receive(&mut self, message: Message, id: PartitionId, host: HostId, cluster: &Cluster, decision: &mut Decision) {
        let own = self.memberships.get(&host).map(|membership| membership.partition);
        match (message, self.partitions.get(&id)) {
            (Message::Dissolve, _) if own == Some(id) => _ = self.memberships.remove(&host),
            (Message::News, _) if own == Some(id) => {
                _ = self.memberships.insert(host, Membership { partition: id, last_news_s: cluster.now_s() })
            }
            (Message::Grow, Some(partition)) if host == partition.initiator => {
                self.come_round(id, host, cluster, decision)
            }
            (Message::Grow, Some(partition)) if own.is_none() => {
                self.send(Message::Query(host), id, host, partition.initiator, decision)
            }
            (Message::Query(asker), Some(_)) if own == Some(id) => {
                self.send(Message::Confirm, id, host, asker, decision)
            }
            (Message::Confirm, Some(_)) if own.is_none() => self.join(id, vec![host], host, cluster, decision),
            (Message::Grow | Message::Confirm, Some(partition)) => {
                let is_stuck_too = |other: &PartitionId| {
                    *other != id && self.partitions.get(other).is_some_and(|it| it.is_blocked && it.busy_with == 0)
                };
                match own
                    .filter(|other| partition.is_blocked && is_stuck_too(other))
                    .and_then(|other| self.partitions.remove(&other))
                {
                    Some(other) => self.join(id, other.members, host, cluster, decision),
                    None => self.pass_on(id, host, cluster, decision),
                }
            }
            _ => {}
        }
    }

    /// The request is back at the initiator: the first time to look for others that are blocked, then to give up.
    fn come_round(&mut self, id: PartitionId, initiator: HostId, cluster: &Cluster, decision: &mut Decision) {
        match self.partitions.get_mut(&id).map(|partition| std::mem::replace(&mut partition.is_blocked, true)) {
            Some(false) => self.pass_on(id, initiator, cluster, decision),
            _ => self.dissolve(id, decision),
        }
    }

    fn join(
        &mut self,
        id: PartitionId,
        hosts: Vec<HostId>,
        leader: HostId,
        cluster: &Cluster,
        decision: &mut Decision,
    ) {
        let Some(partition) = self.partitions.get_mut(&id) else { return };
        for host in hosts {
            if self.memberships.get(&host).is_none_or(|membership| membership.partition != id) {
                partition.members.push(host);
            }
            self.memberships.insert(host, Membership { partition: id, last_news_s: cluster.now_s() });
        }
        (partition.leader, partition.kept_alive_s) = (leader, cluster.now_s());
        let is_large_enough = partition.members.len() >= self.settings.min_partition_size.min(self.ring.len());
        let steps = is_large_enough
            .then(|| self.settings.solver.solve(cluster, &partition.members, false, &mut self.random, decision))
            .flatten();
        // This message to itself arrives when the solver's time is up, and the leader is busy until then.
        let solving = decision.request(Action::Send { from: leader, to: leader, bytes: 0.0 });
        let is_solved = steps.is_some();
        let steps: Vec<RequestId> = steps.into_iter().flatten().chain([solving]).collect();
        partition.busy_with += steps.len();
        partition.is_solved = is_solved;
        self.awaited.extend(steps.into_iter().map(|step| (step, (Message::Step, id, leader))));
        self.tell_members(Message::News, id, decision);
        if !is_solved {
            self.pass_on(id, leader, cluster, decision);
        }
    }

    fn end_step(&mut self, id: PartitionId, decision: &mut Decision) {
        let Some(partition) = self.partitions.get_mut(&id) else { return };
        partition.busy_with -= 1;
        if partition.busy_with == 0 && partition.is_solved {
            self.dissolve(id, decision);
        }
    }

    fn dissolve(&mut self, id: PartitionId, decision: &mut Decision) {
        self.tell_members(Message::Dissolve, id, decision);
        self.partitions.remove(&id);
    }
}
