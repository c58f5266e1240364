//! Transfers between hosts. Each waits out its route's latency, then shares the route's links.

mod topology;

use slab::Slab;

use crate::agenda::{Agenda, Ticket};
use crate::sharing::{System, Uses, check_max_min};
use crate::{HostId, HostSpec, NetworkModel, NetworkSettings, TcpSettings};
use topology::Star;

/// Refers to a transfer until it is delivered or cancelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TransferId(usize);

/// What to send where.
pub(crate) struct Shipment {
    pub from: HostId,
    pub to: HostId,
    pub bytes: f64,
    pub cap_bytes_s: f64,
}

struct Transfer<P> {
    purpose: P,
    shipment: Shipment,
    /// Its variable in the sharing system, once the latency is over.
    flow: Option<usize>,
    left_bytes: f64,
    bytes_s: f64,
    since_s: f64,
    ticket: Ticket,
}

impl<P> Transfer<P> {
    fn settle(&mut self, now_s: f64) {
        self.left_bytes = (self.left_bytes - self.bytes_s * (now_s - self.since_s)).max(0.0);
        self.since_s = now_s;
    }
}

/// `P` tells the owner what a delivered transfer was for.
pub(crate) struct Network<P> {
    topology: Star,
    model: TcpSettings,
    links: System,
    transfers: Slab<Transfer<P>>,
}

impl<P> Network<P> {
    pub fn new(hosts: &[HostSpec], settings: &NetworkSettings) -> Self {
        let mut links = System::default();
        let model = match settings.model {
            NetworkModel::Ideal => TcpSettings::IDEAL,
            NetworkModel::Tcp => settings.tcp,
        };
        Self { topology: Star::new(hosts, settings, &mut links), model, links, transfers: Slab::new() }
    }

    pub fn start<D: From<TransferId>>(
        &mut self,
        shipment: Shipment,
        purpose: P,
        now_s: f64,
        agenda: &mut Agenda<D>,
    ) -> TransferId {
        let route = self.topology.route(shipment.from, shipment.to);
        let wait_s = self.model.latency_factor * route.iter().map(|hop| hop.latency_s).sum::<f64>();
        let id = TransferId(self.transfers.vacant_key());
        let ticket = agenda.schedule(now_s + wait_s, id.into());
        let left_bytes = if route.is_empty() { 0.0 } else { shipment.bytes };
        self.transfers.insert(Transfer {
            purpose,
            shipment,
            flow: None,
            left_bytes,
            bytes_s: 0.0,
            since_s: now_s,
            ticket,
        });
        id
    }

    /// Handles a transfer that came due: its latency is over, or it is delivered. If delivered,
    /// returns its purpose.
    pub fn advance<D: From<TransferId>>(&mut self, id: TransferId, agenda: &mut Agenda<D>) -> Option<P> {
        let transfer = &self.transfers[id.0];
        if transfer.flow.is_some() || transfer.left_bytes == 0.0 {
            return Some(self.remove(id).purpose);
        }
        let (weight, bound, uses) = self.terms(&transfer.shipment);
        let transfer = &mut self.transfers[id.0];
        transfer.flow = Some(self.links.insert(id.0, weight, bound, uses));
        transfer.ticket = agenda.schedule(f64::INFINITY, id.into());
        None
    }

    /// The weight, bound and coefficients with which a shipment shares its links.
    fn terms(&self, shipment: &Shipment) -> (f64, f64, Uses) {
        let (mut latency_s, mut weighting_s, mut uses) = (0.0, 0.0, Uses::new());
        for hop in self.topology.route(shipment.from, shipment.to) {
            latency_s += hop.latency_s;
            weighting_s += hop.latency_s + self.model.weight_bytes / self.links.capacity(hop.forward);
            uses.push((hop.forward, 1.0));
            if self.model.ack_share > 0.0 {
                uses.push((hop.reverse, self.model.ack_share));
            }
        }
        let weight = if weighting_s > 0.0 { 1.0 / weighting_s } else { 1.0 };
        let window_bytes_s = self.model.window_bytes / (2.0 * latency_s);
        (weight, window_bytes_s.min(shipment.cap_bytes_s / self.model.bandwidth_factor), uses)
    }

    /// Stops a transfer, and returns the bytes that it had sent.
    pub fn cancel<D>(&mut self, id: TransferId, now_s: f64, agenda: &mut Agenda<D>) -> f64 {
        let mut transfer = self.remove(id);
        agenda.cancel(transfer.ticket);
        transfer.settle(now_s);
        transfer.shipment.bytes - transfer.left_bytes
    }

    fn remove(&mut self, id: TransferId) -> Transfer<P> {
        let transfer = self.transfers.remove(id.0);
        if let Some(flow) = transfer.flow {
            self.links.remove(flow);
        }
        transfer
    }

    pub fn is_shared(&self) -> bool {
        self.links.is_solved()
    }

    /// Gives new rates and delivery times to the transfers that a change has touched.
    pub fn reshare<D>(&mut self, now_s: f64, agenda: &mut Agenda<D>) {
        self.links.solve(|owner, rate| {
            let transfer = &mut self.transfers[owner];
            transfer.settle(now_s);
            transfer.bytes_s = rate * self.model.bandwidth_factor;
            let left_s = if transfer.left_bytes > 0.0 { transfer.left_bytes / transfer.bytes_s } else { 0.0 };
            agenda.reschedule(transfer.ticket, now_s + left_s);
        });
    }

    pub fn transfers(&self) -> usize {
        self.transfers.len()
    }

    pub fn audit(&self) -> Result<(), String> {
        let flows: Vec<_> = self.links.allocations().collect();
        check_max_min(&flows, |link| self.links.capacity(link)).map_err(|problem| format!("on the network, {problem}"))
    }
}
