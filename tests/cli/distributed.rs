//! Snooze, DVMS, failures, and configurations of VMPlaceS.

use crate::fixtures::assert_refused;
use crate::support::{Row, Sandbox, assert_within, project};

/// Four hosts of two cores. `h0` is overloaded from `from_s`, and only `h3` has room.
pub fn one_overload(from_s: u32, tables: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t/hosts.csv", "host,cores,memory_mib\nh0,2,999\nh1,2,999\nh2,2,999\nh3,2,999\n");
    sandbox.write("t/vms.csv", "vm,vcpus,memory_mib,host\na,2,20,h0\nb,1,10,h0\nc,2,20,h1\nd,2,20,h2\n");
    sandbox.write("t/usage.csv", format!("time_s,vm,cpu_cores\n0,a,2\n0,c,2\n0,d,2\n{from_s}.5,b,1\n"));
    sandbox
        .write("e.toml", format!("duration = 200\n[workload]\ntrace = \"t\"\n[network]\nlatency = \"10ms\"\n{tables}"));
    sandbox.run("out", &["e.toml"]);
    sandbox
}

fn only_migration(sandbox: &Sandbox) -> Row {
    let [migration] = <[Row; 1]>::try_from(sandbox.table("out/migrations")).unwrap();
    assert_eq!([migration.text("vm"), migration.text("destination")], ["b", "h3"]);
    migration
}

#[test]
fn a_dvms_request_crosses_the_network_from_host_to_host_until_one_has_room() {
    let sandbox = one_overload(10, "[[policy]]\nkind = \"dvms\"\n");
    // From the check at 11 s, each of three hosts takes a request, a query and a confirmation of 20 ms.
    assert_within(only_migration(&sandbox).number("start_s"), 11.0 + 9.0 * 0.02, 1e-4);
    let decisions: Vec<_> = sandbox
        .table("out/decisions")
        .iter()
        .map(|row| format!("{} {}", row.text("hosts"), row.text("status")))
        .collect();
    assert_eq!(decisions, ["2 failed", "3 failed", "4 solved"]);
}

#[test]
fn blocked_dvms_partitions_merge() {
    let sandbox = one_overload(10, "[[policy]]\nkind = \"dvms\"\n");
    // Each overloaded host takes its neighbour, and needs the room of the other's.
    sandbox.write(
        "t/vms.csv",
        "vm,vcpus,memory_mib,host\na,2,20,h0\nb,1,10,h0\nc,2,20,h2\nd,1,10,h2\ne,2,20,h1\nf,2,20,h3\n",
    );
    sandbox.write("t/hosts.csv", "host,cores,memory_mib\nh0,2,999\nh1,2,999\nh2,2,999\nh3,2,999\nh4,1,999\n");
    sandbox.write("t/usage.csv", "time_s,vm,cpu_cores\n0,a,2\n0,b,0.2\n0,c,2\n0,d,1\n0,e,2\n0,f,1.8\n");
    sandbox.run("merged", &["e.toml", "--set", "policy.min_partition_size=5"]);
    let decisions = sandbox.table("merged/decisions");
    assert_eq!(
        [decisions[0].text("hosts"), decisions[0].text("status"), decisions[0].text("migrations")],
        ["5", "solved", "2"]
    );
}

#[test]
fn snooze_repairs_within_its_period_or_at_once() {
    for (keys, start_s) in [("", 30.0), ("reactive = true", 10.5)] {
        let sandbox =
            one_overload(10, &format!("[platform]\nservice_nodes = 2\n[[policy]]\nkind = \"snooze\"\n{keys}\n"));
        assert_within(only_migration(&sandbox).number("start_s"), start_s, 0.01);
    }
}

#[test]
fn snooze_elects_a_new_leader_and_its_controllers_rejoin() {
    // At first the two managers have two hosts each, and `h0` is not with `h3`. The leader crashes at 110 s,
    // a manager takes its place, and only then does the other have all four.
    let failures = "[failures]\nleader_crash_period = 110\ncrash_duration = 500\n";
    let sandbox =
        one_overload(10, &format!("[platform]\nservice_nodes = 3\n{failures}[[policy]]\nkind = \"snooze\"\n"));
    assert!((115.0..=150.1).contains(&only_migration(&sandbox).number("start_s")));
    assert_refused(&sandbox, &["check", "e.toml", "--set", "platform.service_nodes=1"], &["two or more service nodes"]);
}

#[test]
fn crashes_and_suspensions_come_at_their_rates_and_every_policy_survives_them() {
    let sandbox = Sandbox::new();
    let file = project("experiments/vmplaces.toml");
    let run = |out: &str, failures: &str| {
        let settings =
            ["seeds=1", "platform.hosts.count=64", "duration=1200", "workload.vmplaces.initial_load=60", failures];
        sandbox.run(
            out,
            &[vec![file.as_str()], settings.into_iter().flat_map(|setting| ["--set", setting]).collect()].concat(),
        )
    };
    // A host or VM is down when it was hit in the last `duration`, so for 1 - exp(-duration / period) of the time.
    let down = 1.0 - (-0.1_f64).exp();
    for run in run("crashes", "failures={ crash_period = 100, crash_duration = 10 }") {
        assert_within(run.number("mean_powered_hosts"), 67.0 * (1.0 - down), 0.015);
    }
    for run in run("suspensions", "failures={ suspend_period = 100, suspend_duration = 10 }") {
        assert_within(run.number("unserved_cpu"), down, 0.06);
    }
}

#[test]
fn a_vmplaces_configuration_becomes_an_experiment_that_runs() {
    let sandbox = Sandbox::new();
    let properties = "/**\n * Made up.\n */\n// hosts\nhostingnodes.number = 4 \nhostingnodes.cpunumber = 8\nhostingnodes.cpucapacity = 700\n\
        servicenodes.number = 2\nvm.number = 20 # five each\nvm.cpuconsumption = 100\nsimulator.duration = 90\nloadinjector.seed = 5\n\
        simulator.algorithm = hierarchical\nsimulator.implementation = a.b.LazyFirstFitDecreased\nmystery = 1\n";
    sandbox
        .write("c/simulator.properties", properties)
        .write("c/snooze.properties", "snooze.scheduling-periodicity = 20\n");
    assert_refused(
        sandbox.write("c/vm_classes.txt", "small:1:512\n"),
        &["init", "--from", "c/simulator.properties"],
        &["vm_classes.txt:1:"],
    );
    let remarks = sandbox
        .write("c/vm_classes.txt", "// name:...\nsmall:1:512:125:125:10\n")
        .succeed(&["init", "--from", "c/simulator.properties"])
        .stderr;
    assert!(remarks.contains("`mystery` was not used"));
    let run = &sandbox.run("out", &["simulator.toml"])[0];
    assert_eq!(
        ["policy", "seed", "vms", "duration_s", "mean_powered_hosts"].map(|column| run.text(column)),
        ["snooze", "5", "20", "90.0", "6.0"]
    );
    assert_eq!((sandbox.table("out/decisions").len(), sandbox.table("out/vms")[0].number("memory_mib")), (4, 512.0));
}
