//! `snooze`: a hierarchy after Feller, Rilling and Morin (CCGrid 2012), as VMPlaceS models it.
//!
//! A local controller on each host reports to a group manager on a service node, which repairs its own
//! group. One service node is the leader, and assigns controllers to managers. Silence for longer than
//! the time-out counts as a crash, and the hierarchy mends itself.
//!
//! In a partitioned run there is one hierarchy, and each group lies within one part.

mod controller;
mod service;

use std::collections::BTreeMap;

use restow_sim::random::Stream;
use restow_sim::units::Seconds;
use restow_sim::{
    Cluster, Decision, HostId, HostSpec, HostState, Notice, Outcome, Policy, PolicyResult, RequestId, SettingError, Vm,
};
use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::entropy::solver_stream;
use crate::inner::Inner;
use crate::placement::{Placement, Placer};
use crate::subcluster::{self, Subcluster};
use crate::{Parts, PolicyKind, Setup, maintenance};
use controller::Controller;
use service::Service;

/// Timer tags. Any higher one is the number of a manager, plus two, whose turn to schedule has come.
const HEARTBEAT: u64 = 0;
const POLL: u64 = 1;

/// How often a reactive manager looks at its hosts.
const POLL_S: f64 = 0.07;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Snooze {
    solver: Inner,
    placement: Placement,
    /// How long a manager sleeps after a plan has ended.
    period: Seconds,
    /// Act on any overload at once instead.
    reactive: bool,
    heartbeat: Seconds,
    /// Silence for this long counts as a crash.
    timeout: Seconds,
}

impl Default for Snooze {
    fn default() -> Self {
        Self {
            solver: Inner::Entropy,
            placement: Placement::default(),
            period: Seconds(30.0),
            reactive: false,
            heartbeat: Seconds(2.0),
            timeout: Seconds(5.0),
        }
    }
}

impl PolicyKind for Snooze {
    const GIVES_UP_ON_STALLS: bool = true;

    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.0)?;
        SettingError::period("heartbeat", self.heartbeat.0)?;
        if self.timeout > self.heartbeat {
            Ok(())
        } else {
            Err(SettingError::new("timeout", "must be longer than `heartbeat`"))
        }
    }

    fn check(&self, setup: &Setup<'_>) -> PolicyResult {
        let has_enough = setup.hosts.iter().filter(|host| !host.takes_vms).count() >= 2;
        if has_enough {
            Ok(())
        } else {
            Err("`snooze` needs two or more service nodes; set `hosts_per_service_node` in [platform]".into())
        }
    }

    fn has_agents_in(&self, parts: &Parts, hosts: &[HostSpec]) -> Option<Result<(), String>> {
        let services = |part: usize| parts.hosts[part].iter().filter(|host| !hosts[host.index()].takes_vms).count();
        // A leader manages no group, so each part needs a manager to spare, and the first one beside its leader.
        Some(if (0..parts.hosts.len()).all(|part| services(part) > 1 + usize::from(part == 0)) {
            parts.suit_timeout(self.timeout.0)
        } else {
            Err("there are too few service nodes: two for each part, and one more".to_owned())
        })
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        let services = (0..setup.hosts.len()).filter(|&host| !setup.hosts[host].takes_vms).map(HostId::new);
        let policy = Hierarchy {
            placer: Placer::new(self.placement, setup),
            random: solver_stream(),
            controllers: vec![Controller::default(); setup.hosts.len()],
            services: services.filter(|&host| setup.subcluster.has(host)).map(|it| (it, Service::default())).collect(),
            subcluster: setup.subcluster.clone(),
            last_election_s: f64::NEG_INFINITY,
            beats: 0.0,
            polls: 0.0,
            awaited: FxHashMap::default(),
            settings: self.clone(),
        };
        Ok(maintenance::attending(policy, setup))
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Message {
    /// From the leader to the managers, and to controllers that have none.
    LeaderBeat,
    /// The same, sent once to each other part for all who listen there.
    RelayedLeaderBeat,
    /// From a manager to its controllers.
    ManagerBeat,
    /// From a controller to its manager: its CPU demand. The first one registers it.
    Report(f64),
    /// From a manager to the leader: its controllers' mean demand, and their number.
    Summary(f64, usize),
    AskForManager,
    Assign(HostId),
    OfferLeadership,
    Resign,
    /// Not a message, but a step of a manager's plan.
    Step,
}

/// What a handler needs of the simulator.
struct Turn<'a> {
    cluster: &'a Cluster,
    decision: &'a mut Decision,
}

struct Hierarchy {
    settings: Snooze,
    subcluster: Subcluster,
    placer: Placer,
    random: Stream,
    /// By host. Those of service nodes are unused.
    controllers: Vec<Controller>,
    services: BTreeMap<HostId, Service>,
    /// Of the relay, which stands in for multicast and never fails.
    last_election_s: f64,
    beats: f64,
    polls: f64,
    /// Each with its sender and its recipient.
    awaited: FxHashMap<RequestId, (Message, HostId, HostId)>,
}

impl Hierarchy {
    fn send(&mut self, message: Message, from: HostId, to: HostId, turn: &mut Turn<'_>) {
        self.awaited.insert(turn.decision.request(self.subcluster.message(from, to)), (message, from, to));
    }

    fn is_up(&self, host: HostId, turn: &Turn<'_>) -> bool {
        self.subcluster.is_up(host, turn.cluster)
    }

    /// The hosts here that listen for the leader: service nodes, and controllers without a manager.
    fn listeners(&self, leader: HostId, turn: &Turn<'_>) -> Vec<HostId> {
        let up = turn.cluster.hosts().iter().filter(|host| host.state() == HostState::On);
        let listens = |host: &HostId| self.controllers[host.index()].manager.is_none() && *host != leader;
        up.map(|host| self.subcluster.in_whole(host.id())).filter(listens).collect()
    }

    /// Takes a message that has crossed the network.
    fn deliver(&mut self, message: Message, from: HostId, to: HostId, turn: &mut Turn<'_>) -> PolicyResult {
        match message {
            _ if !self.subcluster.has(to) => return subcluster::hand_over(to, &(message, from, to), turn.decision),
            Message::RelayedLeaderBeat => {
                for listener in self.listeners(from, turn) {
                    self.deliver(Message::LeaderBeat, from, listener, turn)?;
                }
            }
            _ if !self.is_up(to, turn) => {}
            _ if self.services.contains_key(&to) => self.service_receives(message, from, to, turn),
            _ => self.controller_receives(message, from, to, turn),
        }
        Ok(())
    }

    fn has_timed_out(&self, heard_s: f64, turn: &Turn<'_>) -> bool {
        turn.cluster.now_s() - heard_s > self.settings.timeout.0
    }

    fn beat(&mut self, turn: &mut Turn<'_>) {
        for host in turn.cluster.hosts().iter().filter(|host| host.state() == HostState::On) {
            if host.is_service_node() {
                self.service_beat(self.subcluster.in_whole(host.id()), turn)
            } else {
                self.controller_beat(self.subcluster.in_whole(host.id()), turn)
            }
        }
        self.beats += 1.0;
        turn.decision.wake_at(self.beats * self.settings.heartbeat.0, HEARTBEAT);
    }

    fn poll(&mut self, turn: &mut Turn<'_>) {
        self.wake_managers_of_overloaded(turn);
        self.polls += 1.0;
        turn.decision.wake_at(self.polls * POLL_S, POLL);
    }
}

impl Policy for Hierarchy {
    fn start(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        let turn = &mut Turn { cluster, decision };
        self.found(turn);
        self.beat(turn);
        if self.settings.reactive {
            self.poll(turn);
        }
        Ok(())
    }

    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        self.placer.place(vm, cluster)
    }

    fn notice(&mut self, notice: Notice, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        let turn = &mut Turn { cluster, decision };
        match notice {
            Notice::Timer(HEARTBEAT) => self.beat(turn),
            Notice::Timer(POLL) => self.poll(turn),
            Notice::Timer(tag) => self.schedule(HostId::new(tag as usize - 2), turn),
            Notice::Finished(request, outcome) => match self.awaited.remove(&request) {
                Some((Message::Step, manager, _)) => self.end_step(manager, turn),
                Some((message, from, to)) if outcome == Outcome::Done => self.deliver(message, from, to, turn)?,
                _ => {}
            },
            Notice::HostChanged(local) => {
                let host = self.subcluster.in_whole(local);
                self.controllers[host.index()] = Controller::default();
                self.restart_service(host, turn);
            }
            _ => {}
        }
        Ok(())
    }

    fn letter(&mut self, content: &[u8], cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        let (message, from, to) = subcluster::open(content)?;
        self.deliver(message, from, to, &mut Turn { cluster, decision })
    }
}
