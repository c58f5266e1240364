//! `[workload.select]` and `recorded`.

use crate::fixtures::{DEMAND_CORE_S, assert_refused, small};
use crate::support::{Row, Sandbox, assert_within};

fn run_with(sandbox: &Sandbox, settings: &[&str]) -> Vec<Row> {
    let settings = settings.iter().flat_map(|setting| ["--set", setting]);
    sandbox.run("out", &["e.toml"].into_iter().chain(settings).collect::<Vec<_>>())
}

#[test]
fn windows_filters_scaling_and_the_end_rule_change_demand_as_stated() {
    let window = ["workload.select.start=50s", "workload.select.end=80s"];
    // In the window `web` demands 2 cores, and `db` 1 until 70 s and then 0.25.
    let in_window = 2.0 * 30.0 + 20.0 + 0.25 * 10.0;
    let cases: [(&[&str], f64); 8] = [
        (&window, in_window),
        (&[window[0], window[1], "duration=60s", "workload.select.at_end=stop"], in_window),
        (&[window[0], window[1], "duration=60s", "workload.select.at_end=hold"], in_window + 2.25 * 30.0),
        (&[window[0], window[1], "duration=90s", "workload.select.at_end=repeat"], 3.0 * in_window),
        (&["workload.select.load_scale=0.5"], DEMAND_CORE_S / 2.0),
        (&["workload.select.load_scale=2"], 1.0 * 40.0 + 2.0 * 60.0 + 1.0 * 70.0 + 0.5 * 30.0),
        (&["workload.select.min_priority=5"], 0.5 * 40.0 + 2.0 * 60.0),
        (&["workload.select.min_lifetime=100s"], DEMAND_CORE_S),
    ];
    for (settings, demand_core_s) in cases {
        let sandbox = small();
        sandbox.write("trace/vms.csv", "vm,vcpus,memory_mib,end_s,priority\nweb,2,1024,100,9\ndb,1,2048,,2\n");
        let found = run_with(&sandbox, settings)[0].number("cpu_demand_core_s");
        assert!((found - demand_core_s).abs() < 1e-9, "{settings:?}: {found}");
    }
    assert_refused(&small(), &["run", "e.toml", "--set", "workload.select.min_lifetime=101s"], &["leaves no VM"]);
    assert_refused(&small(), &["run", "e.toml", "--set", "workload.select.end=2h"], &["select.end", "100s"]);
}

#[test]
fn a_sample_of_jobs_keeps_each_whole_and_differs_by_seed() {
    let sandbox = small();
    let rows = |row: fn(u32) -> String| (0..1200).map(row).collect::<String>();
    sandbox
        .write(
            "trace/vms.csv",
            format!("vm,vcpus,memory_mib,end_s,job\n{}", rows(|vm| format!("v{vm},1,1,10,j{}\n", vm / 3))),
        )
        .write("trace/usage.csv", format!("time_s,vm,cpu_cores\n{}", rows(|vm| format!("0,v{vm},0.1\n"))));
    let runs = run_with(&sandbox, &["workload.select.sample=0.5", "workload.select.sample_by=job", "seeds=2"]);
    assert_ne!(runs[0].text("digest"), runs[1].text("digest"));
    for run in runs {
        let vms = run.number("vms");
        assert_eq!(vms % 3.0, 0.0);
        // Four standard deviations of a binomial over 400 jobs.
        assert_within(vms / 3.0, 200.0, 0.2);
    }
}

#[test]
fn recorded_starts_vms_where_the_trace_ran_them() {
    let sandbox = small();
    sandbox.write("trace/vms.csv", "vm,vcpus,memory_mib,end_s\nweb,2,1024,100\ndb,1,2048,\n");
    assert_refused(&sandbox, &["run", "e.toml", "--set", "policy.0.kind=recorded"], &["says where its VMs ran"]);
    sandbox.write("trace/vms.csv", "vm,vcpus,memory_mib,end_s,recorded_host\nweb,2,1024,100,h1\ndb,1,2048,,h1\n");
    // Together they want 3 of 2 cores from 40 s, and 2.25 from 70 s.
    let served_core_s = run_with(&sandbox, &["policy.0.kind=recorded"])[0].number("cpu_served_core_s");
    assert_within(served_core_s, DEMAND_CORE_S - 30.0 - 0.25 * 30.0, 1e-12);
    assert!(sandbox.table("out/vms").iter().all(|vm| vm.text("host") == "h1"));
}
