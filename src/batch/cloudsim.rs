//! Runs with `engine = "cloudsim-3.0.3"`.

use restow_policies::cloudsim::{Mode, Workload, simulate};
use restow_sim::{Recorder, Summary};

use super::Scenario;
use crate::error::Result;
use crate::experiment::{PolicyEntry, Spec};

fn mode_of(policy: &PolicyEntry) -> std::result::Result<Mode, String> {
    let mode = match policy.common.kind.as_str() {
        "static" if policy.common.power_off_after.is_some() => Mode::Dvfs,
        "static" => Mode::NonPowerAware,
        "beloglazov" => Mode::Adaptive(policy.config.to_table().try_into().map_err(|error| error.to_string())?),
        other => return Err(format!("the CloudSim engine runs the kinds `beloglazov` and `static`, not `{other}`")),
    };
    if policy.common.decision_time != Default::default() {
        return Err("the CloudSim engine has no decision time".to_owned());
    }
    mode.fault().map_or(Ok(mode), |fault| Err(fault.to_owned()))
}

fn workload_of(scenario: &Scenario<'_>, seed: u64) -> Result<Workload> {
    let mut workload = Workload::default();
    scenario.play(seed, |events| {
        workload.extend(events).map_err(|cause| {
            scenario
                .point
                .document
                .error("engine", format_args!("the CloudSim engine cannot replay this workload: {cause}"))
        })
    })?;
    Ok(workload)
}

/// Refuses whatever the engine would otherwise pass over in silence.
pub(super) fn check(scenario: &Scenario<'_>, seed: u64) -> Result {
    let point = scenario.point;
    let defaults = Spec::default().to_table();
    let given = point.spec.to_table();
    let tables = [
        "admission",
        "network",
        "migration",
        "power",
        "failures",
        "rule",
        "output",
        "warm_up",
        "cost",
        "disk",
        "capacity",
        "work",
        "partitions",
    ];
    if let Some(table) = tables.into_iter().find(|&table| given.get(table) != defaults.get(table)) {
        return Err(point
            .document
            .error(table, format_args!("`{table}` does not apply to the CloudSim engine, which has a fixed model")));
    }
    if point.spec.workload.progress == Some(restow_sim::Progress::Work) {
        return Err(point.document.error("workload.progress", "the CloudSim engine follows the clock"));
    }
    if scenario.has_applications() {
        return Err(point.document.error("workload.task_list", "the CloudSim engine runs no tasks"));
    }
    point
        .policies
        .iter()
        .try_for_each(|policy| mode_of(policy).map(drop).map_err(|cause| point.document.error(&policy.key, cause)))?;
    workload_of(scenario, seed).map(drop)
}

pub(super) fn run(
    scenario: &Scenario<'_>,
    policy: &PolicyEntry,
    seed: u64,
    recorder: &mut dyn Recorder,
) -> Result<Summary> {
    let mode = mode_of(policy).map_err(|cause| scenario.point.document.error(&policy.key, cause))?;
    let mut random = scenario.setup(policy, seed, &scenario.settings(policy)).stream("selection");
    Ok(simulate(&scenario.hosts, &workload_of(scenario, seed)?, &mode, scenario.duration_s, &mut random, recorder))
}
