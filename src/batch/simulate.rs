//! One run, from its policy to its files.

use std::collections::BTreeMap;

use restow_sim::Simulation;

use super::host_load::HostLoads;
use super::{Demand, OnProgress, Options, Readings, Run, Scenario, cloudsim};
use crate::error::Result;
use crate::experiment::Simulator;
use crate::results::{Features, Folder, RunTables, Totals};

/// Returns the run's figures and the sizes of its files. `progress` is told the share that is done.
pub(crate) fn simulate(
    scenario: &Scenario<'_>,
    run: &Run<'_>,
    folder: &Folder,
    options: &Options,
    progress: OnProgress<'_>,
) -> Result<(Totals, BTreeMap<String, u64>)> {
    let features = Features { playback: options.records_playback(run, scenario), ..scenario.features() };
    let mut tables = RunTables::create(folder, &run.id, features)?;
    if scenario.point.spec.engine == Simulator::CloudSim {
        let summary = cloudsim::run(scenario, run.policy, run.seed, &mut tables)?;
        return Ok((Totals { summary, ..Totals::default() }, tables.close(&[])?.publish()?));
    }
    let mut settings = scenario.settings(run.policy);
    settings.audit = options.audit;
    settings.seed = run.seed;
    let mut policy = run.policy.build(&scenario.setup(run.policy, run.seed, &settings), false)?;
    let mut simulation = Simulation::new(&scenario.hosts, &settings, &mut *policy, &mut tables)?;
    simulation.expect_vms(scenario.most_vms() as usize);

    let mut demand = Demand::new(scenario, run.seed, None);
    let mut readings = Readings::new(scenario, None);
    readings.playback = features.playback.then(|| HostLoads::for_playback(scenario.hosts.len(), scenario.duration_s));
    scenario.play(run.seed, |events| {
        readings.feed(&mut simulation, events)?;
        demand.follow(events);
        progress(simulation.cluster().now_s() / scenario.duration_s)
    })?;
    // Applications can have much to do after the workload's last event.
    while let next_s = readings.next_s()
        && next_s <= scenario.duration_s
    {
        readings.take_until(&mut simulation, next_s)?;
        progress(next_s / scenario.duration_s)?;
    }
    let mut end_s = scenario.duration_s;
    while let Some(next_s) = scenario.overtime().and_then(|overtime| overtime.next_end_s(simulation.engine_mut())) {
        simulation.run_unwatched_until(next_s)?;
        progress(1.0)?;
        end_s = next_s;
    }
    readings.bill.read(simulation.consumed().energy_kwh);
    let summary = simulation.finish(end_s)?;
    let figures = readings.totals(summary, demand.bounds(end_s));
    tables.add_playback(readings.playback.as_ref().map_or(&[], |playback| &playback.rows));
    Ok((figures, tables.close(&readings.loads.rows)?.publish()?))
}
