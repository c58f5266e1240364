//! Timed rules, and sweeps of the migration model.

use crate::support::{Row, Sandbox, assert_within};

const MIGRATING: &str = "policy = [{ kind = 'ffd' }, { kind = 'entropy' }, { kind = 'beloglazov' }, { kind = 'forecast' }, \
                         { kind = 'dvms' }, { kind = 'snooze' }, { kind = 'network-aware' }]";

/// Two hosts whose links carry 100 MiB/s, and the first is offline from 3,000 to 4,000 s.
fn cluster(vms: &str, usage: &str, rest: &str) -> Sandbox {
    let experiment = format!(
        "duration = 6000\nworkload.trace = 'trace'\n{rest}\n\
         platform.hosts = {{ count = 2, cores = 4, memory_mib = 8000, nic_mbit_s = 838.8608 }}\n\
         platform.hosts_per_service_node = 1\n\
         rule = [{{ kind = 'offline', hosts = ['h0'], from = 3000, until = 4000 }}]"
    );
    let sandbox = Sandbox::new();
    sandbox
        .write("trace/vms.csv", format!("vm,vcpus,memory_mib,host,dirty_mib_s,start_s\n{vms}"))
        .write("trace/usage.csv", format!("time_s,vm,cpu_cores\n{usage}"))
        .write("e.toml", experiment);
    sandbox
}

fn rows(sandbox: &Sandbox, table: &str, run: &Row) -> Vec<Row> {
    sandbox.table(&format!("out/{table}/{}.parquet", run.text("run")))
}

#[test]
fn a_host_is_emptied_just_in_time_takes_nothing_in_its_window_and_is_used_again() {
    // No two of these fit on one host, so until its maintenance nothing is gained by moving `old`.
    let vms = "old,1,5000,h0,0,0\nlate,1,5000,,0,3500\n";
    let sandbox = cluster(vms, "0,old,1\n3500,late,1\n", MIGRATING);
    for run in sandbox.run("out", &["e.toml"]) {
        let policy = run.text("policy");
        let evacuation = &rows(&sandbox, "evacuations", &run)[0];
        // The move takes 50 s.
        assert!((2500.0..3000.0).contains(&evacuation.number("empty_s")), "{policy}: {evacuation:?}");
        assert_eq!((run.number("vms_not_evacuated"), run.number("rules_broken_s")), (0.0, 0.0), "{policy}");
        let late = rows(&sandbox, "vms", &run).into_iter().find(|row| row.text("vm") == "late").unwrap();
        assert_eq!(late.text("host"), "h0", "{policy}");
        assert!((4000.0..4400.0).contains(&late.number("start_s")), "{policy}: {late:?}");
    }
}

#[test]
fn a_vm_that_cannot_leave_is_reported_and_post_copy_gets_it_out() {
    let sandbox =
        cluster("hot,1,2000,h0,900,0\n", "0,hot,1\n", "policy = [{ kind = 'entropy' }]\nmigration.model = 'qemu'");
    let run = &sandbox.run("out", &["e.toml"])[0];
    assert_eq!((run.number("vms_not_evacuated"), run.number("rules_broken_s")), (1.0, 1000.0));
    assert_eq!(rows(&sandbox, "evacuations", run)[0].text("empty_s"), "");
    assert_eq!(sandbox.json(&["compare", "out", "--json"])["warnings"][0]["kind"], "not-evacuated");

    let run = &sandbox.run("again", &["e.toml", "--set", "migration.post_copy=true"])[0];
    assert_eq!((run.number("vms_not_evacuated"), run.number("migrations")), (0.0, 1.0));
}

#[test]
fn each_model_of_a_sweep_has_its_own_defaults_also_when_the_stored_experiment_is_run() {
    let rest = "policy = [{ kind = 'ffd' }]\nmigration.hot_share = 1\nsweep.'migration.model' = ['precopy', 'qemu']";
    let sandbox = cluster("a,1,2000,h0,1,0\n", "0,a,1\n", rest);
    let runs = sandbox.run("out", &["e.toml"]);
    // After a first round of 20 s, 20 MiB are dirty. They fit in 300 ms, but not in 30.
    let moves: Vec<Row> = runs.iter().map(|run| rows(&sandbox, "migrations", run).remove(0)).collect();
    assert_eq!([moves[0].text("rounds"), moves[1].text("rounds")], ["3", "2"]);
    assert_within(moves[1].number("downtime_s"), 0.2, 0.02);

    let digests = |runs: &[Row]| Vec::from_iter(runs.iter().map(|run| run.text("digest").to_owned()));
    assert_eq!(digests(&sandbox.run("again", &["out/experiment.toml"])), digests(&runs));
}
