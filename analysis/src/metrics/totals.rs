//! What the figures of a run are taken from.

#![expect(missing_docs, reason = "the figures that are declared on these say what they mean")]

use restow_sim::Summary;
use serde::{Deserialize, Serialize};

/// The outcome of a run that succeeded.
#[derive(Default)]
pub struct Totals {
    pub summary: Summary,
    pub active_hosts_bound: Option<f64>,
    pub energy_bound_kwh: Option<f64>,
    pub money: Money,
}

/// Each is missing unless the experiment gives what it needs.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Money {
    pub facility_energy_kwh: Option<f64>,
    pub energy_cost: Option<f64>,
    pub carbon_kg: Option<f64>,
    pub revenue: Option<f64>,
}

impl Money {
    pub fn add(&mut self, other: &Self) {
        let sum = |own: Option<f64>, other: Option<f64>| Some(own? + other?);
        *self = Self {
            facility_energy_kwh: sum(self.facility_energy_kwh, other.facility_energy_kwh),
            energy_cost: sum(self.energy_cost, other.energy_cost),
            carbon_kg: sum(self.carbon_kg, other.carbon_kg),
            revenue: sum(self.revenue, other.revenue),
        };
    }
}
