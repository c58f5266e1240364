//! One run, from its policy to its files.

use std::collections::BTreeMap;

use restow_sim::{Event, Simulation};

use super::bound::Demand;
use super::host_load::HostLoads;
use super::tariff::Bill;
use super::{Run, Scenario, cloudsim};
use crate::error::{Failure, Result};
use crate::experiment::Engine;
use crate::results::{Figures, Folder, RunTables};

/// Returns the run's figures and the sizes of its files. `progress` is told the share that is done.
pub(super) fn simulate(
    scenario: &Scenario<'_>,
    run: &Run<'_>,
    folder: &Folder,
    audit: bool,
    progress: &mut dyn FnMut(f64),
) -> Result<(Figures, BTreeMap<String, u64>)> {
    let mut tables = RunTables::create(folder, &run.id, !scenario.point.spec.work.application.is_empty())?;
    if scenario.point.spec.engine == Engine::CloudSim {
        let summary = cloudsim::run(scenario, run.policy, run.seed, &mut tables)?;
        return Ok((Figures { summary, ..Figures::default() }, tables.finish(&[])?));
    }
    let mut settings = scenario.settings(run.policy);
    (settings.audit, settings.seed) = (audit, run.seed);
    let policy = run.policy.config.build(&scenario.setup(run.policy, run.seed, &settings));
    let mut policy = policy.map_err(|cause| Failure::Run(format!("the policy could not be set up: {cause}")))?;
    let mut simulation = Simulation::new(&scenario.hosts, &settings, &mut *policy, &mut tables)?;

    let warm_up_s = scenario.point.spec.warm_up.map(|warm_up| warm_up.0).filter(|&warm_up_s| warm_up_s > 0.0);
    let mut demand = Demand::new(scenario, run.seed, warm_up_s.unwrap_or(0.0));
    let mut readings = Readings {
        warm_up_s,
        bill: Bill::new(&scenario.tariff, warm_up_s.unwrap_or(0.0), scenario.duration_s),
        loads: HostLoads::new(scenario.hosts.len(), scenario.duration_s),
    };
    scenario.play(run.seed, |events| {
        readings.feed(&mut simulation, events)?;
        demand.follow(events);
        progress(simulation.cluster().now_s() / scenario.duration_s);
        Ok(())
    })?;
    readings.take_until(&mut simulation, scenario.duration_s)?;
    let summary = simulation.finish(scenario.duration_s)?;
    let (active_hosts, energy_kwh) = demand.bounds(scenario.duration_s);
    let figures = Figures {
        money: readings.bill.total(&summary),
        summary,
        active_hosts_bound: Some(active_hosts),
        energy_bound_kwh: Some(energy_kwh),
    };
    Ok((figures, tables.finish(&readings.loads.rows)?))
}

/// What is read off a run at set times, before the events of those times.
struct Readings<'a> {
    warm_up_s: Option<f64>,
    bill: Bill<'a>,
    loads: HostLoads,
}

impl Readings<'_> {
    fn next_s(&self) -> f64 {
        self.warm_up_s.unwrap_or(f64::INFINITY).min(self.bill.next_s()).min(self.loads.next_s())
    }

    fn take_until(&mut self, simulation: &mut Simulation<'_>, end_s: f64) -> Result {
        while self.next_s() <= end_s {
            let now_s = self.next_s();
            simulation.run_until(now_s)?;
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

    fn feed(&mut self, simulation: &mut Simulation<'_>, mut events: &[Event]) -> Result {
        while let Some(first) = events.first() {
            self.take_until(simulation, first.time_s)?;
            let (next_s, due);
            next_s = self.next_s();
            (due, events) = events.split_at(events.partition_point(|event| event.time_s < next_s).max(1));
            simulation.feed(due)?;
        }
        Ok(())
    }
}
