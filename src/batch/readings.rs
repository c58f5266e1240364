//! What is read off a run at set times, before the events of those times.

use restow_sim::{Engine, Event, HostId, Simulation, Summary};

use super::Scenario;
use super::host_load::HostLoads;
use super::tariff::Bill;
use crate::error::Result;
use crate::results::Totals;

#[derive(Clone)]
pub(crate) struct Readings<'a> {
    warm_up_s: Option<f64>,
    pub bill: Bill,
    pub loads: HostLoads<'a>,
    pub playback: Option<HostLoads<'a>>,
}

impl<'a> Readings<'a> {
    /// Of all hosts, or of these.
    pub fn new(scenario: &Scenario<'_>, part: Option<&'a [HostId]>) -> Self {
        let warm_up_s = scenario.warm_up_s();
        Self {
            warm_up_s: Some(warm_up_s).filter(|&warm_up_s| warm_up_s > 0.0),
            bill: Bill::new(&scenario.tariff, warm_up_s, scenario.duration_s),
            loads: HostLoads::new(scenario.hosts.len(), part, scenario.duration_s),
            playback: None,
        }
    }

    pub fn next_s(&self) -> f64 {
        let playback_s = self.playback.as_ref().map_or(f64::INFINITY, HostLoads::next_s);
        self.warm_up_s.unwrap_or(f64::INFINITY).min(self.bill.next_s()).min(self.loads.next_s()).min(playback_s)
    }

    /// The engine's clock must be at [`Self::next_s`].
    pub fn take(&mut self, engine: &mut Engine) {
        let now_s = self.next_s();
        if self.warm_up_s.take_if(|warm_up_s| *warm_up_s == now_s).is_some() {
            engine.end_warm_up();
        }
        if self.bill.next_s() == now_s {
            self.bill.read(engine.consumed().energy_kwh);
        }
        for loads in self.playback.iter_mut().chain([&mut self.loads]).filter(|loads| loads.next_s() == now_s) {
            loads.read(engine);
        }
    }

    pub fn take_until(&mut self, simulation: &mut Simulation<'_>, end_s: f64) -> Result {
        while self.next_s() <= end_s {
            simulation.run_unwatched_until(self.next_s())?;
            self.take(simulation.engine_mut());
        }
        Ok(())
    }

    /// `bounds` are those on active hosts and on energy.
    pub fn totals(&self, summary: Summary, bounds: (f64, f64)) -> Totals {
        let money = self.bill.total(&summary);
        Totals { money, summary, active_hosts_bound: Some(bounds.0), energy_bound_kwh: Some(bounds.1) }
    }

    pub fn feed(&mut self, simulation: &mut Simulation<'_>, mut events: &[Event]) -> Result {
        while let Some(first) = events.first() {
            self.take_until(simulation, first.time_s)?;
            let next_s = self.next_s();
            let due;
            (due, events) = events.split_at(events.partition_point(|event| event.time_s < next_s).max(1));
            simulation.feed_unwatched(due)?;
        }
        Ok(())
    }
}
