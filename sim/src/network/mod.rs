//! Transfers between hosts and disks. Each waits out its route's latency, then shares the route's links.

mod distance;
mod fabric;
mod throughput;

use std::sync::Arc;

use slab::Slab;

use crate::agenda::{Agenda, Ticket};
use crate::random::{Stream, scattered, stream};
use crate::sharing::{Equal, Proportional, SharingRule, System, Uses};
use crate::topology::{LinkSharing, Route, Routing};
use crate::units::MBIT_S;
use crate::{HostId, Recorder, Settings, Sharing};
use fabric::Fabric;
pub(crate) use throughput::Throughput;

/// On a network of up to so many links, up to so many transfers are shared with the very rounding errors that restow
/// 0.1.0 had. Those decide which of two migrations that end together comes first, so published figures depend on them.
/// Monitored runs have none to repeat.
const ROUNDS_AS_RELEASED_UP_TO: (usize, usize) = (1024, 2048);

/// Refers to a transfer until it is delivered or cancelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TransferId(usize);

/// A disk, as far as transfers are concerned.
#[derive(Clone, Copy)]
pub(crate) struct Drive {
    constraint: u32,
    bytes_s: f64,
    scatter: f64,
}

/// What to send where.
#[derive(Clone)]
pub(crate) struct Shipment {
    pub from: HostId,
    pub to: HostId,
    pub bytes: f64,
    pub cap_bytes_s: f64,
    pub is_migration: bool,
    /// Whether it keeps its share of the links once delivered, until it is [extended](Network::extend) or cancelled.
    pub stays_open: bool,
    /// The disk at one of its ends.
    pub drive: Option<Drive>,
}

impl Shipment {
    pub fn new(from: HostId, to: HostId, bytes: f64) -> Self {
        Self { from, to, bytes, cap_bytes_s: f64::INFINITY, is_migration: false, stays_open: false, drive: None }
    }
}

// What a change of rate touches comes first, to share a cache line.
#[derive(Clone)]
#[repr(C)]
struct Transfer<P> {
    left_bytes: f64,
    bytes_s: f64,
    since_s: f64,
    /// The share of its solved rate that moves data.
    efficiency: f64,
    ticket: Ticket,
    /// Its variable in the sharing system, once the latency is over.
    flow: Option<usize>,
    purpose: P,
    shipment: Shipment,
    route: Route,
}

impl<P> Transfer<P> {
    fn settle(&mut self, now_s: f64) {
        self.left_bytes = (self.left_bytes - self.bytes_s * (now_s - self.since_s)).max(0.0);
        self.since_s = now_s;
    }
}

/// `P` tells the owner what a delivered transfer was for.
#[derive(Clone)]
pub(crate) struct Network<P> {
    /// The main one, then any for migrations.
    fabrics: Vec<Fabric>,
    throughput: Throughput,
    has_scatter: bool,
    random: Stream,
    links: System,
    transfers: Slab<Transfer<P>>,
}

impl<P: Copy> Network<P> {
    pub fn new(routing: Arc<dyn Routing>, second: Option<Arc<dyn Routing>>, all: &Settings) -> Self {
        let settings = &all.network;
        let built_in: Option<Arc<dyn SharingRule>> = match settings.sharing {
            Sharing::MaxMin => None,
            Sharing::Equal => Some(Arc::new(Equal)),
            Sharing::Proportional => Some(Arc::new(Proportional { iterations: settings.iterations })),
        };
        let (most_links, most_transfers) = ROUNDS_AS_RELEASED_UP_TO;
        let rounds_as_released = all.monitoring.is_none() && routing.link_count() <= most_links;
        let large_from = if rounds_as_released { most_transfers } else { 0 };
        let links = System::new(all.sharing_rule.as_ref().map(|rule| rule.0.clone()).or(built_in), large_from);
        Self {
            fabrics: [routing].into_iter().chain(second).map(Fabric::new).collect(),
            throughput: Throughput::new(settings),
            has_scatter: settings.scatter,
            random: stream(all.seed, "network/scatter"),
            links,
            transfers: Slab::new(),
        }
    }

    pub fn add_drive(&mut self, bytes_s: f64, scatter: f64) -> Drive {
        Drive { constraint: self.links.add_constraint(bytes_s), bytes_s, scatter }
    }

    fn fabric_of(&self, shipment: &Shipment) -> usize {
        if shipment.is_migration { self.fabrics.len() - 1 } else { 0 }
    }

    /// Empty within one host.
    pub fn route(&self, shipment: &Shipment) -> Option<Route> {
        let Shipment { from, to, .. } = *shipment;
        if from == to { Some(Route::default()) } else { self.fabrics[self.fabric_of(shipment)].routing.route(from, to) }
    }

    /// None if there is no route.
    pub fn start<D: From<TransferId>>(
        &mut self,
        shipment: Shipment,
        purpose: P,
        now_s: f64,
        agenda: &mut Agenda<D>,
    ) -> Option<TransferId> {
        let route = self.route(&shipment)?;
        let fabric = self.fabric_of(&shipment);
        self.fabrics[fabric].open(&mut self.links);
        let wait_s = self.throughput.wait_s(&*self.fabrics[fabric].routing, &route);
        let is_remote = route.hops().len() > 0;
        let mut efficiency = if is_remote { self.throughput.efficiency(&route) } else { 1.0 };
        let of_network = (self.has_scatter && is_remote).then(|| distance::scatter_at(route.distance_km));
        for scatter in of_network.into_iter().chain(shipment.drive.map(|drive| drive.scatter)) {
            efficiency *= scattered(scatter, &mut self.random);
        }
        let id = TransferId(self.transfers.vacant_key());
        let ticket = agenda.schedule(now_s + wait_s, id.into());
        let left_bytes = if is_remote || shipment.drive.is_some() { shipment.bytes } else { 0.0 };
        self.transfers.insert(Transfer {
            purpose,
            shipment,
            route,
            efficiency,
            flow: None,
            left_bytes,
            bytes_s: 0.0,
            since_s: now_s,
            ticket,
        });
        Some(id)
    }

    /// Handles a transfer that came due: its latency is over, or it is delivered. If delivered,
    /// returns its purpose.
    pub fn advance<D: From<TransferId>>(&mut self, id: TransferId, agenda: &mut Agenda<D>) -> Option<P> {
        let transfer = &mut self.transfers[id.0];
        if transfer.flow.is_some() || transfer.left_bytes == 0.0 {
            transfer.left_bytes = 0.0;
            if transfer.shipment.stays_open {
                transfer.ticket = agenda.schedule(f64::INFINITY, id.into());
                return Some(transfer.purpose);
            }
            return Some(self.remove(id).purpose);
        }
        transfer.ticket = agenda.schedule(f64::INFINITY, id.into());
        self.enter(id.0);
        None
    }

    /// Has a transfer send this much in place of what it has left, with no new wait.
    pub fn extend<D>(&mut self, id: TransferId, bytes: f64, cap_bytes_s: f64, now_s: f64, agenda: &mut Agenda<D>) {
        let fabric = self.fabric_of(&self.transfers[id.0].shipment);
        let transfer = &mut self.transfers[id.0];
        transfer.settle(now_s);
        self.fabrics[fabric].count(&transfer.route, transfer.shipment.bytes - transfer.left_bytes);
        transfer.shipment.bytes = bytes;
        transfer.left_bytes = bytes;
        let keeps_its_rate = transfer.flow.is_some() && transfer.shipment.cap_bytes_s == cap_bytes_s;
        if bytes == 0.0 || keeps_its_rate {
            return agenda
                .reschedule(transfer.ticket, now_s + if bytes > 0.0 { bytes / transfer.bytes_s } else { 0.0 });
        }
        transfer.shipment.cap_bytes_s = cap_bytes_s;
        transfer.bytes_s = 0.0;
        agenda.reschedule(transfer.ticket, f64::INFINITY);
        if let Some(flow) = transfer.flow {
            self.links.remove(flow, id.0);
        }
        self.enter(id.0);
    }

    pub fn bytes_s(&self, id: TransferId) -> f64 {
        self.transfers[id.0].bytes_s
    }

    /// Lets a transfer share its links.
    fn enter(&mut self, key: usize) {
        let Transfer { shipment, route, efficiency, .. } = &self.transfers[key];
        let fabric = &self.fabrics[self.fabric_of(shipment)];
        let mut uses = Uses::new();
        let latency_s = throughput::latency_s(&*fabric.routing, route);
        let mut bound = fabric.add_uses(route, 1.0, &mut uses, &self.links);
        if self.throughput.tcp.ack_share > 0.0
            && let Some(back) = self.route(&Shipment { from: shipment.to, to: shipment.from, ..*shipment })
        {
            bound = bound.min(fabric.add_uses(&back, self.throughput.tcp.ack_share, &mut uses, &self.links));
        }
        uses.extend(shipment.drive.map(|drive| (drive.constraint, 1.0)));
        let of_links = route
            .hops()
            .map(|(link, _)| self.throughput.tcp.weight_bytes / (fabric.routing.link(link).mbit_s * MBIT_S));
        let weighting_s = latency_s + of_links.sum::<f64>();
        // A disk serves those near and far alike.
        let weight = match shipment.drive {
            None if weighting_s > 0.0 => 1.0 / weighting_s,
            None => 1.0,
            Some(_) => self.disk_weight(),
        };
        let bound =
            bound.min(self.throughput.tcp.window_bytes / (2.0 * latency_s)).min(shipment.cap_bytes_s / efficiency);
        self.transfers[key].flow = Some(self.links.insert(key, weight, bound, uses));
    }

    /// That of a transfer over the first link and back, so that on links it counts about as much as any other.
    fn disk_weight(&self) -> f64 {
        let routing = &self.fabrics[0].routing;
        let link = (routing.link_count() > 0).then(|| routing.link(0));
        let weighting_s =
            link.map_or(0.0, |link| 2.0 * (link.latency_s + self.throughput.tcp.weight_bytes / (link.mbit_s * MBIT_S)));
        if weighting_s > 0.0 { 1.0 / weighting_s } else { 1.0 }
    }

    pub fn sent_bytes(&self, id: TransferId, now_s: f64) -> f64 {
        let transfer = &self.transfers[id.0];
        transfer.shipment.bytes - (transfer.left_bytes - transfer.bytes_s * (now_s - transfer.since_s)).max(0.0)
    }

    /// Stops a transfer, and returns the bytes that it had sent.
    pub fn cancel<D>(&mut self, id: TransferId, now_s: f64, agenda: &mut Agenda<D>) -> f64 {
        self.transfers[id.0].settle(now_s);
        let transfer = self.remove(id);
        agenda.cancel(transfer.ticket);
        transfer.shipment.bytes - transfer.left_bytes
    }

    fn remove(&mut self, id: TransferId) -> Transfer<P> {
        let transfer = self.transfers.remove(id.0);
        if let Some(flow) = transfer.flow {
            self.links.remove(flow, id.0);
        }
        let fabric = self.fabric_of(&transfer.shipment);
        self.fabrics[fabric].count(&transfer.route, transfer.shipment.bytes - transfer.left_bytes);
        transfer
    }

    pub fn scale_drive(&mut self, drive: Drive, share: f64) {
        self.links.set_capacity(drive.constraint, share * drive.bytes_s);
    }

    /// Gives a link of the main network this share of its capacity.
    pub fn scale_link<D>(&mut self, link: usize, share: f64, now_s: f64, agenda: &mut Agenda<D>) {
        self.fabrics[0].scale(link, share, &mut self.links);
        if self.fabrics[0].routing.link(link).sharing == LinkSharing::PerFlow {
            // Such a link is part of the bound of those that cross it, there or back.
            let flowing: Vec<_> =
                self.transfers.iter().filter_map(|(key, transfer)| Some((key, transfer.flow?))).collect();
            for (key, flow) in flowing {
                let transfer = &mut self.transfers[key];
                transfer.settle(now_s);
                transfer.bytes_s = 0.0;
                agenda.reschedule(transfer.ticket, if transfer.left_bytes > 0.0 { f64::INFINITY } else { now_s });
                self.links.remove(flow, key);
                self.enter(key);
            }
        }
    }

    pub fn is_shared(&self) -> bool {
        self.links.is_solved()
    }

    /// Gives new rates and delivery times to the transfers that a change has touched, and tells of each rate.
    #[inline]
    pub fn reshare<D>(&mut self, now_s: f64, agenda: &mut Agenda<D>, mut tell: impl FnMut(P, f64)) {
        self.links.solve(|owner, rate| {
            let transfer = &mut self.transfers[owner];
            transfer.settle(now_s);
            transfer.bytes_s = rate * transfer.efficiency;
            let left_s = if transfer.left_bytes > 0.0 { transfer.left_bytes / transfer.bytes_s } else { 0.0 };
            agenda.reschedule(transfer.ticket, now_s + left_s);
            tell(transfer.purpose, transfer.bytes_s);
        });
    }

    pub fn transfers(&self) -> usize {
        self.transfers.len()
    }

    pub fn audit(&self) -> Result<(), String> {
        self.links.audit().map_err(|problem| format!("on the network, {problem}"))
    }

    /// Records the links, and returns the load of the busiest.
    pub fn close<D>(&mut self, now_s: f64, agenda: &mut Agenda<D>, recorder: &mut dyn Recorder) -> f64 {
        let open: Vec<usize> = self.transfers.iter().map(|(key, _)| key).collect();
        for key in open {
            self.cancel(TransferId(key), now_s, agenda);
        }
        self.fabrics
            .iter()
            .zip(["main", "migration"])
            .map(|(fabric, name)| fabric.close(name, now_s, recorder))
            .fold(0.0, f64::max)
    }
}
