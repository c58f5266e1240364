//! Samples of real traces, against sums that were taken from their files by other means.

use crate::reference;
use crate::support::{Sandbox, assert_within, project};

#[track_caller]
fn assert_figures(info: &serde_json::Value, figures: &[(&str, f64)]) {
    for &(pointer, expected) in figures {
        assert_within(info.pointer(pointer).and_then(|value| value.as_f64()).expect(pointer), expected, 1e-9);
    }
}

/// Runs a shipped experiment on a trace, and checks that every policy met all of its demand.
fn assert_replays(experiment: &str, trace: &str, info: &serde_json::Value) {
    let (file, trace) = (project(&format!("experiments/{experiment}.toml")), format!("workload.trace={trace}"));
    let runs = Sandbox::new()
        .run("out", &[&file, "--set", &trace, "--policy=round-robin", "--policy=ffd", "--policy=entropy"]);
    assert!(runs.len() >= 2);
    for run in runs {
        assert_within(run.number("cpu_demand_core_s"), info["cpu_demand_core_s"].as_f64().unwrap(), 1e-9);
    }
}

#[test]
fn google_2011() {
    let trace = reference("data/traces/google-2011/clusterdata-2011-2");
    let info = Sandbox::new().json(&["trace", "info", &trace, "--json"]);
    let figures = [
        ("/hosts", 12_583.0),
        ("/samples", 10_000.0),
        ("/end_s", 10_622.388_15),
        ("/as_read/machine_event_rows", 37_780.0),
        ("/as_read/machines_at_start", 12_477.0),
        ("/as_read/machine_cpu_at_start", 6603.25),
        ("/as_read/machine_memory_at_start", 5862.75133),
        ("/as_read/task_event_rows", 450_146.0 + 77_776.0),
        ("/as_read/runs_scheduled", 189_994.0 + 26_231.0),
        ("/as_read/runs_at_start", 132_982.0),
        ("/as_read/cpu_requested_at_start", 7_492.653_850_9),
        ("/as_read/measured_cpu_s", 53_566.988_048_6),
        ("/as_read/measured_memory_s", 61_708.473_01),
        ("/repairs/usage_above_request", 245.0),
    ];
    assert_figures(&info, &figures);
    assert_within(info["as_read"]["cpu_use_to_request"].as_f64().unwrap(), 178.621 / 630.207, 1e-3);
    assert_replays("google-2011", &trace, &info);
}

#[test]
fn planetlab() {
    let trace = reference("data/traces/planetlab/20110303.tar.gz");
    let info = Sandbox::new().json(&["trace", "info", &trace, "--json"]);
    assert_figures(
        &info,
        &[("/vms", 1052.0), ("/samples", 302_976.0), ("/cpu_demand_core_s", 11_192_937.0), ("/end_s", 86_400.0)],
    );
    assert_replays("planetlab", &trace, &info);
}
