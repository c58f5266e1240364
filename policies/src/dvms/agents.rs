//! The agents of one subcluster, and what they say to each other.
//!
//! In a partitioned run, a partition's record goes over a cut with its request, and each part keeps the copy that it
//! last saw.

use std::collections::BTreeMap;

use restow_sim::random::Stream;
use restow_sim::{Cluster, Decision, HostId, Notice, Outcome, Policy, PolicyResult, RequestId, Vm};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Dvms;
use crate::Setup;
use crate::entropy::solver_stream;
use crate::inner::Sheet;
use crate::placement::Placer;
use crate::subcluster::{self, Subcluster};

type PartitionId = u64;

/// What travels with a partition's request.
#[derive(Clone, Serialize, Deserialize)]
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
    /// Of members in other parts, as they were when the request left there.
    sheets: Vec<Sheet>,
    /// Its request is in another part, so this copy may be out of date.
    is_away: bool,
}

/// What one agent knows.
struct Membership {
    partition: PartitionId,
    last_news_s: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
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

/// A message with its partition, its recipient and, if it is the request, the partition's record.
type Letter = (Message, PartitionId, HostId, Option<Partition>);

pub(super) struct Agents {
    settings: Dvms,
    subcluster: Subcluster,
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
                Some((message, id, to)) if outcome == Outcome::Done => {
                    self.deliver(message, id, to, cluster, decision)?
                }
                _ => {}
            },
            Notice::HostChanged(local) if !self.subcluster.is_up(self.subcluster.in_whole(local), cluster) => {
                self.memberships.remove(&self.subcluster.in_whole(local));
            }
            _ => {}
        }
        Ok(())
    }

    fn letter(&mut self, content: &[u8], cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        let (message, id, mut to, record): Letter = subcluster::open(content)?;
        if let Some(record) = record {
            let busy_with = self.partitions.get(&id).map_or(0, |known| known.busy_with);
            self.partitions
                .insert(id, Partition { busy_with, is_away: false, kept_alive_s: cluster.now_s(), ..record });
            // The sender could not know who is up here.
            to = self.next_on_ring(id, to.index(), cluster);
        }
        self.deliver(message, id, to, cluster, decision)
    }
}

impl Agents {
    pub fn new(settings: &Dvms, setup: &Setup<'_>) -> Self {
        Self {
            settings: settings.clone(),
            subcluster: setup.subcluster.clone(),
            placer: Placer::new(settings.placement, setup),
            random: solver_stream(),
            ring: (0..setup.hosts.len()).filter(|&host| setup.hosts[host].takes_vms).map(HostId::new).collect(),
            ticks: 0.0,
            partitions_made: 0,
            partitions: BTreeMap::new(),
            memberships: BTreeMap::new(),
            awaited: FxHashMap::default(),
        }
    }

    /// Takes a message that has crossed the network.
    fn deliver(
        &mut self,
        message: Message,
        id: PartitionId,
        to: HostId,
        cluster: &Cluster,
        decision: &mut Decision,
    ) -> PolicyResult {
        if self.subcluster.has(to) {
            if self.subcluster.is_up(to, cluster) {
                self.receive(message, id, to, cluster, decision);
            }
            return Ok(());
        }
        let mut record = None;
        if matches!(message, Message::Grow) {
            let sheets = self.sheets(id, cluster);
            let Some(partition) = self.partitions.get_mut(&id) else { return Ok(()) };
            partition.sheets = sheets;
            partition.is_away = true;
            record = Some(partition.clone());
        }
        subcluster::hand_over(to, &(message, id, to, record), decision)
    }

    /// Of all members of a partition: those here as they are now.
    fn sheets(&self, id: PartitionId, cluster: &Cluster) -> Vec<Sheet> {
        let Some(partition) = self.partitions.get(&id) else { return Vec::new() };
        let sheet = |&member: &HostId| match self.subcluster.host(member, cluster) {
            Some(host) => self.settings.solver.sheet(cluster, host, member),
            None => partition.sheets.iter().find(|sheet| sheet.host == member).cloned(),
        };
        partition.members.iter().filter_map(sheet).collect()
    }

    fn solve(&mut self, id: PartitionId, cluster: &Cluster, decision: &mut Decision) -> Option<Vec<RequestId>> {
        let members = &self.partitions.get(&id)?.members;
        let here: Vec<HostId> = members.iter().filter_map(|&member| self.subcluster.local(member)).collect();
        if members.len() < self.settings.min_partition_size.min(self.ring.len()) {
            return None;
        } else if here.len() == members.len() {
            return self.settings.solver.solve(cluster, &here, false, &mut self.random, decision);
        }
        let sheets = self.sheets(id, cluster);
        decision.considered(here);
        for it in sheets.iter().filter(|it| !self.subcluster.has(it.host)) {
            decision.considered_abroad(it.vm_count());
        }
        self.settings.solver.solve_sheets(&sheets, &mut self.random, decision)
    }

    fn send(&mut self, message: Message, id: PartitionId, from: HostId, to: HostId, decision: &mut Decision) {
        self.awaited.insert(decision.request(self.subcluster.message(from, to)), (message, id, to));
    }

    fn tell_members(&mut self, message: Message, id: PartitionId, decision: &mut Decision) {
        let Some(partition) = self.partitions.get(&id) else { return };
        let leader = partition.leader;
        for member in partition.members.clone() {
            self.send(message, id, leader, member, decision);
        }
    }

    /// Leaders at work reassure their members, and members that have heard nothing give up.
    fn keep_alive(&mut self, cluster: &Cluster, decision: &mut Decision) {
        let now_s = cluster.now_s();
        let timeout_s = self.settings.timeout.0;
        let mut due = Vec::new();
        for (&id, partition) in self.partitions.iter_mut().filter(|(_, partition)| partition.busy_with > 0) {
            if now_s - partition.kept_alive_s >= timeout_s / 3.0 {
                partition.kept_alive_s = now_s;
                due.push(id);
            }
        }
        for id in due {
            self.tell_members(Message::News, id, decision);
        }
        self.memberships.retain(|_, membership| now_s - membership.last_news_s <= timeout_s);
        self.partitions.retain(|&id, partition| {
            let is_wanted = if self.subcluster.has(partition.initiator) {
                self.memberships.get(&partition.initiator).is_some_and(|it| it.partition == id)
            } else {
                now_s - partition.kept_alive_s <= timeout_s
            };
            is_wanted || partition.busy_with > 0
        });
    }

    fn start_partitions(&mut self, cluster: &Cluster, decision: &mut Decision) {
        let (part, parts) = self.subcluster.place();
        for local in cluster.overloaded_hosts().map(|host| host.id()) {
            let host = self.subcluster.in_whole(local);
            if !self.memberships.contains_key(&host) && cluster.vms_on(local).all(Vm::is_movable) {
                let id = self.partitions_made * parts as u64 + part as u64;
                let now_s = cluster.now_s();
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
                        sheets: Vec::new(),
                        is_away: false,
                    },
                );
                self.memberships.insert(host, Membership { partition: id, last_news_s: now_s });
                self.pass_on(id, host, cluster, decision);
            }
        }
    }

    /// The first host from this number on that is up and outside the partition, or else the initiator.
    fn next_on_ring(&self, id: PartitionId, first: usize, cluster: &Cluster) -> HostId {
        let Partition { initiator, members, .. } = &self.partitions[&id];
        let (before, after) = self.ring.split_at(self.ring.partition_point(|host| host.index() < first));
        let is_member = |host: &HostId| match self.memberships.get(host) {
            Some(membership) => membership.partition == id,
            None => !self.subcluster.has(*host) && members.contains(host),
        };
        let is_next = |host: &&HostId| *host == initiator || self.subcluster.is_up(**host, cluster) && !is_member(host);
        *after.iter().chain(before).find(is_next).unwrap_or(initiator)
    }

    fn pass_on(&mut self, id: PartitionId, from: HostId, cluster: &Cluster, decision: &mut Decision) {
        if self.partitions.contains_key(&id) {
            self.send(Message::Grow, id, from, self.next_on_ring(id, from.index() + 1, cluster), decision);
        }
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
                    let is_stuck = |it: &Partition| it.is_blocked && it.busy_with == 0;
                    *other != id && self.partitions.get(other).is_some_and(|it| is_stuck(it) && self.is_all_here(it))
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

    /// Only then can it be taken over without a word to another part.
    fn is_all_here(&self, partition: &Partition) -> bool {
        !partition.is_away && partition.members.iter().all(|&member| self.subcluster.has(member))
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
            if !partition.members.contains(&host) {
                partition.members.push(host);
            }
            self.memberships.insert(host, Membership { partition: id, last_news_s: cluster.now_s() });
        }
        partition.leader = leader;
        partition.kept_alive_s = cluster.now_s();
        let steps = self.solve(id, cluster, decision);
        let Some(partition) = self.partitions.get_mut(&id) else { return };
        // The leader is busy until the solver's time is up.
        let solving = decision.request(self.subcluster.reminder(leader));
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
        partition.busy_with = partition.busy_with.saturating_sub(1);
        if partition.busy_with == 0 && partition.is_solved {
            self.dissolve(id, decision);
        }
    }

    fn dissolve(&mut self, id: PartitionId, decision: &mut Decision) {
        self.tell_members(Message::Dissolve, id, decision);
        self.partitions.remove(&id);
    }
}
