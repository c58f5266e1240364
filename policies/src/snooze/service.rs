//! A service node: the leader, or a group manager.

use std::collections::BTreeMap;

use restow_sim::HostId;

use super::{Hierarchy, Message, Turn};

/// How long a reactive manager waits between runs.
const REACTIVE_PAUSE_S: f64 = 1.0;

/// What a leader knows of a manager, or a manager of a controller.
#[derive(Clone, Copy)]
struct Peer {
    heard_s: f64,
    /// For a manager, the mean over its controllers.
    demand_mhz: f64,
    controllers: usize,
}

#[derive(Default)]
pub(super) struct Service {
    is_leader: bool,
    /// For a manager: the leader, and when it was last heard.
    leader: Option<HostId>,
    heard_s: f64,
    peers: BTreeMap<HostId, Peer>,
    /// The steps of its plan that have not ended.
    steps: usize,
    is_scheduled: bool,
    last_run_s: f64,
}

impl Hierarchy {
    fn service(&mut self, host: HostId) -> &mut Service {
        self.services.entry(host).or_default()
    }

    /// The first service node to register leads.
    pub(super) fn found(&mut self, turn: &mut Turn<'_>) {
        let hosts: Vec<HostId> = self.services.keys().copied().collect();
        for &host in hosts.iter() {
            self.restart_service(host, turn);
        }
        hosts
            .first()
            .filter(|_| self.subcluster.place().0 == 0)
            .inspect(|&&first| self.service(first).is_leader = true);
    }

    /// A service node that boots knows nothing, and starts as a manager.
    pub(super) fn restart_service(&mut self, host: HostId, turn: &mut Turn<'_>) {
        let Some(service) = self.services.get_mut(&host) else { return };
        *service = Service {
            heard_s: turn.cluster.now_s(),
            steps: service.steps,
            is_scheduled: service.is_scheduled,
            ..Service::default()
        };
        self.sleep(host, turn);
    }

    pub(super) fn service_beat(&mut self, host: HostId, turn: &mut Turn<'_>) {
        let oldest_s = turn.cluster.now_s() - self.settings.timeout.0;
        let service = self.service(host);
        service.peers.retain(|_, peer| peer.heard_s >= oldest_s);
        if service.is_leader {
            for to in self.listeners(host, turn) {
                self.send(Message::LeaderBeat, host, to, turn);
            }
            for to in self.subcluster.gateways() {
                self.send(Message::RelayedLeaderBeat, host, to, turn);
            }
            return;
        }
        let (controllers, heard_s): (Vec<HostId>, _) = (service.peers.keys().copied().collect(), service.heard_s);
        // Each part lets those before it try first, so that they do not all elect a leader at once.
        let misses_leader = heard_s < oldest_s - self.subcluster.place().0 as f64 * self.settings.timeout.0;
        self.report_to_leader(host, turn);
        for controller in controllers {
            self.send(Message::ManagerBeat, host, controller, turn);
        }
        if misses_leader && self.has_timed_out(self.last_election_s, turn) {
            self.last_election_s = turn.cluster.now_s();
            // The relay offers the role to each known manager in turn, and those that are down stay silent.
            let candidate = self.services.keys().copied().find(|&other| self.is_up(other, turn)).unwrap_or(host);
            self.send(Message::OfferLeadership, host, candidate, turn);
        }
    }

    fn report_to_leader(&mut self, host: HostId, turn: &mut Turn<'_>) {
        let service = self.service(host);
        let demand_mhz = service.peers.values().map(|peer| peer.demand_mhz).sum::<f64>();
        let count = service.peers.len();
        if let Some(leader) = service.leader {
            self.send(Message::Summary(demand_mhz / count.max(1) as f64, count), host, leader, turn);
        }
    }

    pub(super) fn service_receives(&mut self, message: Message, from: HostId, host: HostId, turn: &mut Turn<'_>) {
        let service = self.services.entry(host).or_default();
        let heard_s = turn.cluster.now_s();
        match (message, service.is_leader) {
            // Of two leaders, the one on the lower host stays.
            (Message::LeaderBeat, true) if from < host => self.restart_service(host, turn),
            (Message::LeaderBeat, false) => {
                service.heard_s = heard_s;
                if service.leader.replace(from) != Some(from) {
                    self.report_to_leader(host, turn);
                }
            }
            (Message::Report(demand_mhz), false) => {
                _ = service.peers.insert(from, Peer { heard_s, demand_mhz, controllers: 1 })
            }
            (Message::Summary(demand_mhz, controllers), true) => {
                _ = service.peers.insert(from, Peer { heard_s, demand_mhz, controllers })
            }
            (Message::AskForManager, true) => {
                let near =
                    service.peers.iter_mut().filter(|(manager, _)| self.subcluster.are_in_one_part(from, **manager));
                let lightest = near.min_by(|a, b| {
                    a.1.demand_mhz.total_cmp(&b.1.demand_mhz).then(a.1.controllers.cmp(&b.1.controllers))
                });
                if let Some((&manager, peer)) = lightest {
                    peer.controllers += 1;
                    self.send(Message::Assign(manager), host, from, turn);
                }
            }
            (Message::OfferLeadership, false) => {
                service.is_leader = true;
                for controller in std::mem::take(&mut service.peers).into_keys() {
                    self.send(Message::Resign, host, controller, turn);
                }
                self.service_beat(host, turn);
            }
            _ => {}
        }
    }

    fn wake_at(&mut self, host: HostId, time_s: f64, turn: &mut Turn<'_>) {
        let service = self.service(host);
        if service.steps == 0 && !std::mem::replace(&mut service.is_scheduled, true) {
            turn.decision.wake_at(time_s, host.index() as u64 + 2);
        }
    }

    fn sleep(&mut self, host: HostId, turn: &mut Turn<'_>) {
        if !self.settings.reactive {
            self.wake_at(host, turn.cluster.now_s() + self.settings.period.0, turn);
        }
    }

    pub(super) fn wake_managers_of_overloaded(&mut self, turn: &mut Turn<'_>) {
        for host in turn.cluster.overloaded_hosts() {
            if let Some(manager) = self.controllers[self.subcluster.in_whole(host.id()).index()].manager {
                let earliest_s = self.service(manager).last_run_s + REACTIVE_PAUSE_S;
                self.wake_at(manager, earliest_s, turn);
            }
        }
    }

    /// A manager solves its own group, on the hosts' true present load.
    pub(super) fn schedule(&mut self, host: HostId, turn: &mut Turn<'_>) {
        let is_up = self.is_up(host, turn);
        let service = self.services.entry(host).or_default();
        service.is_scheduled = false;
        if service.is_leader || service.peers.is_empty() || !is_up {
            return self.sleep(host, turn);
        }
        let group: Vec<HostId> = service.peers.keys().filter_map(|&peer| self.subcluster.local(peer)).collect();
        let mut steps =
            self.settings.solver.solve(turn.cluster, &group, true, &mut self.random, turn.decision).unwrap_or_default();
        steps.push(turn.decision.request(self.subcluster.reminder(host)));
        self.service(host).steps = steps.len();
        self.awaited.extend(steps.into_iter().map(|step| (step, (Message::Step, host, host))));
    }

    pub(super) fn end_step(&mut self, host: HostId, turn: &mut Turn<'_>) {
        let service = self.service(host);
        service.steps -= 1;
        service.last_run_s = turn.cluster.now_s();
        self.sleep(host, turn);
    }
}
