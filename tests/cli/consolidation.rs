//! The policies that save energy, rules in experiment files, and the CloudSim engine.

use crate::fixtures::{assert_refused, small};
use crate::support::{Sandbox, assert_within};

/// Six one-core VMs of this demand, each alone on a host of four cores, for an hour.
fn scattered(cores: f64, tables: &str) -> Sandbox {
    let each = |row: &dyn Fn(usize) -> String| (0..6).map(row).collect::<String>();
    let sandbox = small();
    sandbox.write(
        "trace/hosts.csv",
        format!("host,cores,memory_mib,idle_w,max_w\n{}", each(&|n| format!("h{n},4,8192,100,200\n"))),
    );
    sandbox.write("trace/vms.csv", format!("vm,vcpus,memory_mib,host\n{}", each(&|n| format!("v{n},1,256,h{n}\n"))));
    sandbox.write("trace/usage.csv", format!("time_s,vm,cpu_cores\n{}", each(&|n| format!("0,v{n},{cores}\n"))));
    sandbox.write("e.toml", format!("duration = \"1h\"\n[workload]\ntrace = \"trace\"\n{tables}"));
    sandbox
}

fn hosts_in_use(sandbox: &Sandbox) -> usize {
    sandbox
        .table("out/vms")
        .iter()
        .map(|vm| vm.text("host").to_owned())
        .collect::<std::collections::BTreeSet<_>>()
        .len()
}

const PACK: &str = "[[policy]]\nkind = \"entropy\"\nmode = \"consolidate\"\n";

#[test]
fn each_consolidator_packs_a_steady_load_and_switches_the_rest_off() {
    let threshold = "[[policy]]\nkind = \"beloglazov\"\nparameter = 0.5\n";
    for (policy, cores, hosts) in
        [(PACK, 1.0, 2), (PACK, 0.6, 1), (threshold, 0.6, 2), ("[[policy]]\nkind = \"forecast\"\n", 0.4, 1)]
    {
        let sandbox = scattered(cores, policy);
        let run = &sandbox.run("out", &["e.toml"])[0];
        assert_eq!(
            (hosts_in_use(&sandbox), run.number("host_shutdowns"), run.number("violation_host_s")),
            (hosts, 6.0 - hosts as f64, 0.0),
            "{policy}"
        );
    }
}

#[test]
fn beloglazov_fills_a_host_that_is_on_before_waking_a_more_frugal_one() {
    let sandbox = scattered(0.5, "[[policy]]\nkind = \"beloglazov\"\n");
    sandbox.write(
        "trace/hosts.csv",
        "host,cores,memory_mib,idle_w,max_w\nflat,4,8192,60,61\nsteep,4,8192,10,200\nflat2,4,8192,60,61\n",
    );
    sandbox
        .write("trace/vms.csv", "vm,vcpus,memory_mib\nv0,1,1\nv1,1,1\nv2,1,1\nv3,1,1\nv4,1,1\nv5,1,1\n")
        .run("out", &["e.toml"]);
    // The first VM adds 33.75 W there, and each further one 23.75 W: less than the 60 W of waking another.
    assert!(sandbox.table("out/vms").iter().all(|vm| vm.text("host") == "steep"));
}

#[test]
fn entropy_plans_within_the_rules_and_mends_those_that_are_broken() {
    let rules = "[[rule]]\nkind = \"spread\"\nvms = [\"v0\", \"v1\", \"v2\"]\n[[rule]]\nkind = \"ban\"\nvms = [\"v*\"]\nhosts = [\"h0\"]\n";
    let sandbox = scattered(0.1, &format!("{PACK}{rules}"));
    let run = &sandbox.run("out", &["e.toml"])[0];
    assert_eq!((hosts_in_use(&sandbox), run.number("requests_refused"), run.number("rules_broken_s")), (3, 0.0, 30.0));
}

#[test]
fn faulty_rules_show_their_line() {
    let cases = [
        ("kind = \"sprad\"\nvms = []", "e.toml:8: `kind` cannot be `sprad`; did you mean `spread`"),
        ("kind = \"spread\"\nvm = []", "e.toml:9: unknown key `vm`; did you mean `vms`"),
        ("kind = \"root\"\nvms = [\"w*\"]", "e.toml:7: rule `root`: no VM is called `w*`"),
        ("kind = \"split\"\nvm_groups = [[\"v1\"], [\"v*\"]]", "overlap"),
    ];
    for (rule, message) in cases {
        assert_refused(&scattered(0.1, &format!("{PACK}[[rule]]\n{rule}\n")), &["check", "e.toml"], &[message]);
    }
}

#[test]
fn the_cloudsim_engine_has_a_free_first_interval_and_deletes_idle_vms() {
    let sandbox = scattered(0.0, "[[policy]]\nkind = \"static\"\npower_off_after = 0\n");
    sandbox.write("trace/usage.csv", "time_s,vm,cpu_cores\n0,v0,1\n0,v1,0.5\n300,v1,0\n900,v1,1\n");
    let engine = ["e.toml", "--set", "engine=cloudsim-3.0.3"];
    let run = &sandbox.run("out", &engine)[0];
    // Only `v0` survives the first tick. It keeps one of four cores busy from 300.1 s to the last tick at 3300.1 s.
    assert_within(run.number("energy_kwh"), 125.0 * 3000.0 / 3.6e6, 1e-12);
    assert_refused(&sandbox, &[&["check"], &engine[..], &["--set", "network.model=tcp"]].concat(), &["does not apply"]);
}

#[test]
fn forecast_spends_the_service_that_its_target_allows_and_no_more() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "e.toml",
        r#"
duration = "24h"
platform.hosts = { count = 40, cores = 4, memory_mib = 65536, nic_mbit_s = 10000 }
workload.vmplaces = { vms_per_host = 8, load_mean = 20, load_std = 25, load_period = "10m", classes = [{ memory_mib = 256 }] }
monitoring.window = "5m"
policy = [{ kind = "forecast" }]
sweep."policy.max_unserved" = [0.02, 0.002]
"#,
    );
    let runs = sandbox.run("out", &["e.toml"]);
    for (run, target) in runs.iter().zip([0.02, 0.002]) {
        assert!((0.5 * target..1.25 * target).contains(&run.number("unserved_cpu")), "{run:?}");
    }
    assert!(runs[0].number("energy_kwh") < runs[1].number("energy_kwh"));
}

#[test]
fn a_built_in_experiment_runs_by_name_unless_a_file_has_that_name() {
    let sandbox = scattered(0.5, PACK);
    let arguments = ["consolidation", "--set", "duration=20m", "--set", "seeds=1"];
    assert_eq!(sandbox.run("built-in", &arguments)[0].text("policy"), "always-on");
    std::fs::rename(sandbox.path("e.toml"), sandbox.path("consolidation")).unwrap();
    assert_eq!(sandbox.run("own", &arguments)[0].text("policy"), "entropy");
}

#[test]
fn a_generated_load_follows_the_day() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "e.toml",
        r#"
platform.hosts = { count = 50, cores = 8, memory_mib = 65536 }
workload.vmplaces = { vms_per_host = 4, load_mean = 50, daily_swing = 30, load_std = 0, load_steps = 1000, load_period = "1m" }
policy = [{ kind = "static" }]
sweep.duration = ["6h", "12h"]
"#,
    );
    let runs = sandbox.run("out", &["e.toml"]);
    let vms = sandbox.table("out/vms");
    // The mean of the cosine is 2 / π over the first quarter of the day, and 0 over the first half.
    for (run, cores) in runs.iter().zip([0.5 - 0.3 * 2.0 / std::f64::consts::PI, 0.5]) {
        let of_run = vms.iter().filter(|vm| vm.text("run") == run.text("run"));
        let core_s: f64 = of_run.map(|vm| vm.number("cpu_served_core_s")).sum();
        assert_within(core_s / 200.0 / run.number("duration_s"), cores, 0.01);
    }
}
