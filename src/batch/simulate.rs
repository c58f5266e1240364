//! One run, from its policy to its files.

use std::collections::BTreeMap;

use restow_sim::Simulation;

use super::{Demand, Readings, Run, Scenario, cloudsim};
use crate::error::Result;
use crate::experiment::Engine;
use crate::results::{Figures, Folder, RunTables};

/// Returns the run's figures and the sizes of its files. `progress` is told the share that is done.
pub(crate) fn simulate(
    scenario: &Scenario<'_>,
    run: &Run<'_>,
    folder: &Folder,
    audit: bool,
    progress: &mut dyn FnMut(f64),
) -> Result<(Figures, BTreeMap<String, u64>)> {
    let mut tables = RunTables::create(folder, &run.id, scenario.has_applications())?;
    if scenario.point.spec.engine == Engine::CloudSim {
        let summary = cloudsim::run(scenario, run.policy, run.seed, &mut tables)?;
        return Ok((Figures { summary, ..Figures::default() }, tables.close(&[])?.publish()?));
    }
    let mut settings = scenario.settings(run.policy);
    (settings.audit, settings.seed) = (audit, run.seed);
    let mut policy = run.policy.build(&scenario.setup(run.policy, run.seed, &settings), false)?;
    let mut simulation = Simulation::new(&scenario.hosts, &settings, &mut *policy, &mut tables)?;
    simulation.expect_vms(scenario.most_vms() as usize);

    let (mut demand, mut readings) = (Demand::new(scenario, run.seed, None), Readings::new(scenario, None));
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
    Ok((figures, tables.close(&readings.loads.rows)?.publish()?))
}
