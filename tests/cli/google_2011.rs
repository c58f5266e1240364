//! The Google 2011 format, on a cell made up here.

use crate::fixtures::{assert_refused, gzip};
use crate::support::{Sandbox, assert_within, project};

const MACHINES: &str =
    "0,5000000000,0,p=,0.5,0.5\n0,6,0,p=,,\n700000000,6,2,p=,0.25,0.25\n1000000000,6,1,p=,,\n9000000000,7,0,p=,1,1\n";

/// Task 0 is measured, and asks for less at its start than when submitted. Task 1 is not measured, and
/// runs twice. Task 2 is killed while it waits.
const EVENTS: &str = "\
0,,9,0,,0,u=,1,2,0.5,0.1,0,0
0,,9,0,6,1,u=,1,2,0.125,0.1,0,0
610000000,,9,1,6,0,u=,1,2,0.0625,0.05,0,0
610000000,,9,2,,0,u=,1,2,0.0625,0.05,0,0
700000000,,9,1,6,1,u=,1,2,,,,
800000000,,9,1,6,2,u=,1,2,0.0625,0.05,0,0
800000000,,9,2,,5,u=,1,2,0.0625,0.05,0,0
900000000,,9,1,8,1,u=,1,2,0.0625,0.05,0,0
1000000000,,9,0,6,4,u=,1,2,0.125,0.1,0,0
1100000000,,3,3,6,4,u=,1,2,0.125,0.1,0,0
";

const USAGE: &str = "\
600000000,900000000,9,0,6,0.03125,0.05,0,0,0,0,2.861e-06,0,0,0,,,0,1,0
900000000,1000000000,9,0,6,1.5625e-1,0.05,0,0,0,0,0,0,0,0,,,0,1,0
";

fn cell(events: &str, usage: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    for (table, rows) in [("machine_events", MACHINES), ("task_events", events), ("task_usage", usage)] {
        sandbox.write(&format!("cell/{table}/part-00000-of-00500.csv.gz"), gzip(rows));
    }
    sandbox
}

#[test]
fn unmeasured_tasks_demand_their_request_times_the_ratio_of_the_measured() {
    let sandbox = cell(EVENTS, USAGE);
    let measured = 0.03125 * 300.0 + 0.15625 * 100.0;
    let unmeasured = 0.0625 * (100.0 + 200.0);
    let demand_core_s = 32.0 * (measured + unmeasured * measured / (0.125 * 400.0));
    let info = sandbox.json(&["trace", "info", "cell", "--json"]);
    assert_eq!(
        ["vms", "hosts", "samples", "start_s", "end_s"].map(|key| info[key].as_f64().unwrap()),
        [3.0, 3.0, 2.0, 600.0, 1100.0]
    );
    assert_within(info["cpu_demand_core_s"].as_f64().unwrap(), demand_core_s, 1e-12);
    let repairs = serde_json::json!({
        "machines_without_capacity": 1, "requests_changed_at_schedule": 1, "unknown_machines": 1, "usage_above_request": 1,
        "events_without_history": 1, "tasks_without_usage": 2,
    });
    assert_eq!(info["repairs"], repairs);

    for run in sandbox.run("out", &[&project("experiments/google-2011.toml"), "--set", "workload.trace=cell"]) {
        assert_within(run.number("cpu_served_core_s"), demand_core_s, 1e-12);
        // One machine is there throughout, one leaves after 400 of the 500 s, and one comes too late.
        // `forecast` switches the empty one off.
        assert_eq!(run.number("mean_powered_hosts"), if run.text("policy") == "forecast" { 1.0 } else { 1.8 });
    }
}

#[test]
fn damaged_rows_name_their_line() {
    let faults = [
        (EVENTS.replace("900000000,,9,1", "900000000,,9,one"), "gz:8: column 4 (task index) is `one`"),
        (EVENTS.replace("9,2,,5,", "9,2,,55,"), "gz:7: column 6 (event type) is 55"),
        (EVENTS.replace("0.5,0.1", "-0.5,0.1"), "gz:1: column 10 (CPU request) is -0.5"),
        (format!("\n{EVENTS}1200000000,,9"), "gz:12: the row has 3 columns"),
    ];
    for (events, message) in faults {
        assert_refused(&cell(&events, USAGE), &["trace", "info", "cell"], &["task_events/part-00000", message]);
    }
    assert_refused(
        &cell(EVENTS, &USAGE.replace(",9,0,", ",4,0,")),
        &["trace", "import", "cell", "--out", "kept"],
        &["do not join"],
    );
}
