//! What is read off a run at set times, before the events of those times.

use restow_sim::{Event, HostId, Simulation};

use super::Scenario;
use super::host_load::HostLoads;
use super::tariff::Bill;
use crate::error::Result;

pub(crate) struct Readings<'a> {
    warm_up_s: Option<f64>,
    pub bill: Bill<'a>,
    pub loads: HostLoads<'a>,
}

impl<'a> Readings<'a> {
    /// Of all hosts, or of these.
    pub fn new(scenario: &'a Scenario<'_>, part: Option<&'a [HostId]>) -> Self {
        let warm_up_s = scenario.warm_up_s();
        Self {
            warm_up_s: Some(warm_up_s).filter(|&warm_up_s| warm_up_s > 0.0),
            bill: Bill::new(&scenario.tariff, warm_up_s, scenario.duration_s),
            loads: HostLoads::new(scenario.hosts.len(), part, scenario.duration_s),
        }
    }

    pub fn next_s(&self) -> f64 {
        self.warm_up_s.unwrap_or(f64::INFINITY).min(self.bill.next_s()).min(self.loads.next_s())
    }

    pub fn take_until(&mut self, simulation: &mut Simulation<'_>, end_s: f64) -> Result {
        while self.next_s() <= end_s {
            let now_s = self.next_s();
            simulation.run_unwatched_until(now_s)?;
            if self.warm_up_s.take_if(|warm_up_s| *warm_up_s == now_s).is_some() {
                simulation.end_warm_up();
            }
            if self.bill.next_s() == now_s {
                self.bill.read(simulation.consumed().energy_kwh);
            }
            if self.loads.next_s() == now_s {
                self.loads.read(simulation);
            }
        }
        Ok(())
    }

    pub fn feed(&mut self, simulation: &mut Simulation<'_>, mut events: &[Event]) -> Result {
        while let Some(first) = events.first() {
            self.take_until(simulation, first.time_s)?;
            let (next_s, due);
            next_s = self.next_s();
            (due, events) = events.split_at(events.partition_point(|event| event.time_s < next_s).max(1));
            simulation.feed_unwatched(due)?;
        }
        Ok(())
    }
}
