//! What a route gives a transfer, before any sharing.

use super::distance;
use crate::topology::{Route, Routing};
use crate::units::MBIT_S;
use crate::{NetworkModel, NetworkSettings, TcpSettings};

#[derive(Clone, Copy)]
pub(crate) struct Throughput {
    pub tcp: TcpSettings,
    loss_per_1000_km: f64,
}

pub(super) fn latency_s(routing: &dyn Routing, route: &Route) -> f64 {
    route.hops().map(|(link, _)| routing.link(link).latency_s).sum::<f64>() + route.delay_s
}

impl Throughput {
    pub fn new(settings: &NetworkSettings) -> Self {
        let tcp = if settings.model == NetworkModel::Tcp { settings.tcp } else { TcpSettings::IDEAL };
        Self { tcp, loss_per_1000_km: settings.loss_per_1000_km }
    }

    /// The time before any data flows.
    pub fn wait_s(&self, routing: &dyn Routing, route: &Route) -> f64 {
        self.tcp.latency_factor * latency_s(routing, route)
    }

    /// The share of its rate that moves data.
    pub fn efficiency(&self, route: &Route) -> f64 {
        self.tcp.bandwidth_factor * distance::share_left_at(route.distance_km, self.loss_per_1000_km)
    }

    /// The rate of a transfer that has the route to itself.
    pub fn alone_bytes_s(&self, routing: &dyn Routing, route: &Route) -> f64 {
        let of_window = self.tcp.window_bytes / (2.0 * latency_s(routing, route));
        let bytes_s = route.hops().map(|(link, _)| routing.link(link).mbit_s * MBIT_S).fold(of_window, f64::min);
        self.efficiency(route) * bytes_s
    }
}
