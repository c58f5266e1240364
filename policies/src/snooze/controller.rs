//! The local controller of a host.

use restow_sim::HostId;

use super::{Hierarchy, Message, Turn};

#[derive(Clone, Copy, Default)]
pub(super) struct Controller {
    /// Without one, it listens for the leader.
    pub manager: Option<HostId>,
    heard_s: f64,
}

impl Hierarchy {
    pub(super) fn controller_beat(&mut self, host: HostId, turn: &mut Turn<'_>) {
        let controller = self.controllers[host.index()];
        match controller.manager {
            Some(_) if self.has_timed_out(controller.heard_s, turn) => self.controllers[host.index()].manager = None,
            Some(manager) => {
                let demand_mhz = self.subcluster.host(host, turn.cluster).map_or(0.0, |host| host.load().cpu_mhz);
                self.send(Message::Report(demand_mhz), host, manager, turn);
            }
            None => {}
        }
    }

    /// A request that gets no answer is made again at the leader's next heartbeat.
    pub(super) fn controller_receives(&mut self, message: Message, from: HostId, host: HostId, turn: &mut Turn<'_>) {
        let controller = &mut self.controllers[host.index()];
        match (message, controller.manager) {
            (Message::LeaderBeat, None) => self.send(Message::AskForManager, host, from, turn),
            (Message::Assign(manager), None) => {
                *controller = Controller { manager: Some(manager), heard_s: turn.cluster.now_s() };
                self.controller_beat(host, turn);
            }
            (Message::ManagerBeat, Some(manager)) if manager == from => controller.heard_s = turn.cluster.now_s(),
            (Message::Resign, Some(manager)) if manager == from => controller.manager = None,
            _ => {}
        }
    }
}
