//! What users of other simulators have run into, and what restow does instead.

use crate::fixtures::{DEMAND_CORE_S, EXPERIMENT, assert_refused, gzip, small, tar};
use crate::support::{Row, Sandbox, assert_within, outcomes};

const JOULES_PER_KWH: f64 = 3.6e6;

/// A day of PlanetLab's kind on four hosts. Each VM is a name and its percentages.
fn day(vms: &[(&str, &str)], policy: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, percents) in vms.iter() {
        sandbox.write(&format!("day/{name}"), percents.replace(' ', "\n"));
    }
    let platform = "platform.hosts = { count = 4, cores = 2, core_mhz = 2660, memory_mib = 4096 }";
    sandbox.write("e.toml", format!("{platform}\nworkload.trace = \"day\"\n[[policy]]\n{policy}\n"));
    sandbox
}

const FOUR: [(&str, &str); 4] = [("a", "90 0 0 80"), ("b", "70 95 20 5"), ("c", "10 60 99 40"), ("d", "50 50 0 0")];

/// Tables of hosts, VMs and usage, each without its header, for 100 s.
fn plain(hosts: &str, vms: &str, usage: &str, rest: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write("t/hosts.csv", format!("host,cores,memory_mib,idle_w,max_w\n{hosts}"))
        .write("t/vms.csv", format!("vm,vcpus,memory_mib,host,start_s\n{vms}"))
        .write("t/usage.csv", format!("time_s,vm,cpu_cores\n{usage}"))
        .write("e.toml", format!("duration = 100\nworkload.trace = \"t\"\nnetwork.latency = 0\n{rest}"));
    sandbox
}

fn scripted(sandbox: Sandbox, actions: &str) -> Sandbox {
    sandbox.write("a.csv", format!("time_s,action,vm,host\n{actions}"));
    sandbox
}

const SCRIPT: &str = "migration.model = \"naive\"\npolicy = [{ kind = \"script\", actions = \"a.csv\" }]";
const THREE_HOSTS: &str = "h0,8,4000,100,200\nh1,8,4000,100,200\nh2,8,4000,100,200\n";

/// What 1,000 MiB take at 1 Gbit/s.
const COPY_S: f64 = 1000.0 * 1_048_576.0 / 125e6;

fn column(rows: &[Row], name: &str) -> Vec<String> {
    rows.iter().map(|row| row.text(name).to_owned()).collect()
}

#[test]
fn the_order_in_which_files_were_made_changes_nothing() {
    let mut backwards = FOUR;
    backwards.reverse();
    let [one, other] = [FOUR, backwards].map(|vms| {
        let sandbox = day(&vms, "kind = \"beloglazov\"\nselector = \"rs\"");
        sandbox.run("out", &["e.toml", "--set", "seeds=3"]);
        outcomes(&sandbox, "out")
    });
    assert_eq!(one, other);
}

#[test]
fn a_vm_that_is_idle_stays_alive_unless_cloudsim_is_asked_for() {
    let sandbox = day(&FOUR, "kind = \"static\"");
    sandbox.run("out", &["e.toml"]);
    assert!(sandbox.table("out/timeline").iter().all(|row| (row.number("vms") - 4.0).abs() < 1e-9));
    assert_within(sandbox.table("out/vms")[0].number("cpu_served_core_s"), 300.0 * (0.9 + 0.8), 1e-12);
    sandbox.run("old", &["e.toml", "--set", "engine=cloudsim-3.0.3"]);
    assert_ne!(sandbox.table("old/vms")[0].text("end_s"), "");
}

#[test]
fn waking_a_host_counts_towards_the_power_of_placing_a_vm_there() {
    // On the busy host the VM adds 50 W. On the other it adds 1 W, and the 100 W of being on.
    let policy = "policy = [{ kind = \"beloglazov\", power_off_after = 0 }]";
    let sandbox =
        plain("busy,4,4000,100,300\nspare,4,4000,100,104\n", "a,1,1,busy,0\nb,1,1,,50\n", "0,a,1\n50,b,1\n", policy);
    let run = &sandbox.run("out", &["e.toml"])[0];
    assert_eq!(column(&sandbox.table("out/vms"), "host"), ["busy", "busy"]);
    assert_within(run.number("energy_kwh") * JOULES_PER_KWH, 50.0 * 150.0 + 50.0 * 200.0, 1e-12);
}

#[test]
fn a_day_runs_to_its_end_and_every_figure_is_a_number() {
    let sandbox = day(&FOUR, "kind = \"beloglazov\"");
    // Not even a workload that demands nothing leaves a share undefined.
    for (out, scale) in [("busy", "workload.select.load_scale=1"), ("idle", "workload.select.load_scale=0")] {
        let run = &sandbox.run(out, &["e.toml", "--set", scale])[0];
        assert_eq!(run.number("duration_s"), 1200.0);
        assert!(["slatah", "pdm", "slav", "unserved_cpu"].iter().all(|name| (0.0..=1.0).contains(&run.number(name))));
        assert!(run.0.values().all(|cell| cell != "NaN" && cell != "inf"), "{run:?}");
    }
    let overflow = sandbox.restow(&["run", "e.toml", "--set", "platform.hosts.power=[1e308, 1e308]"]);
    assert!(overflow.status == Some(1) && overflow.stderr.contains("`energy_kwh` came out as"), "{}", overflow.stderr);
}

#[test]
fn memory_is_booked_from_the_start_of_a_move_and_one_that_does_not_fit_is_counted() {
    let vms = "a,1,1000,h0,0\nb,1,1000,h1,0\nbig,1,2500,h2,0\n";
    let sandbox =
        scripted(plain(THREE_HOSTS, vms, "0,a,1\n", SCRIPT), "1,migrate,a,h2\n2,migrate,b,h2\n50,migrate,b,h0\n");
    assert_eq!(sandbox.run("out", &["e.toml"])[0].number("requests_refused"), 1.0);
    assert_eq!(column(&sandbox.table("out/migrations"), "destination"), ["h2", "h0"]);
}

#[test]
fn a_vm_that_moves_is_booked_on_its_destination_once() {
    // The rest of that host's memory is asked for during the move, and the second VM arrives after it.
    let vms = "a,1,1000,h0,0\nduring,1,1500,h1,5\nafter,1,1500,h1,50\n";
    let sandbox = scripted(plain(THREE_HOSTS, vms, "0,a,1\n", SCRIPT), "1,migrate,a,h1\n");
    assert_eq!(sandbox.run("out", &["e.toml"])[0].number("vms_redirected"), 0.0);
    assert_eq!(column(&sandbox.table("out/vms"), "host"), ["h1"; 3]);
}

#[test]
fn energy_does_not_depend_on_how_often_anything_is_looked_at() {
    let sandbox = plain("h0,4,4000,100,200\n", "a,4,1,h0,0\n", "0,a,1\n33.3,a,3\n", "policy = [{ kind = \"ffd\" }]");
    let sweeps = ["sweep.output.interval=[0.7, 13, 1000]", "sweep.policy.period=[1, 47]"];
    let runs = sandbox.run("out", &["e.toml", "--set", sweeps[0], "--set", sweeps[1]]);
    assert_eq!(runs.len(), 6);
    for run in runs.iter() {
        assert_within(run.number("energy_kwh") * JOULES_PER_KWH, 33.3 * 125.0 + 66.7 * 175.0, 1e-12);
    }
}

#[test]
fn with_nowhere_to_go_vms_stay_and_the_run_ends() {
    let kinds =
        ["ffd", "entropy", "beloglazov", "forecast", "dvms"].map(|kind| format!("{{ kind = \"{kind}\", period = 2 }}"));
    let vms = "a,2,3000,h0,0\nb,2,1000,h0,0\nc,2,3500,h1,0\n";
    let sandbox = plain(
        "h0,2,4000,1,2\nh1,2,4000,1,2\n",
        vms,
        "0,a,2\n0,b,2\n0,c,0.1\n",
        &format!("policy = [{}]", kinds.join(", ")),
    );
    let runs = sandbox.run("out", &["e.toml"]);
    assert!(
        runs.iter().all(|run| [run.number("migrations"), run.number("violation_host_s")] == [0.0, 100.0]),
        "{runs:?}"
    );
    let decisions = sandbox.table(&format!("out/decisions/{}.parquet", runs[1].text("run")));
    assert_eq!(column(&decisions, "status"), ["failed"; 49]);
}

#[test]
fn forty_thousand_hosts_are_filled_in_order() {
    // A scan for each VM would be 800 million steps. How long the index takes is a benchmark.
    let sandbox = Sandbox::new();
    let work =
        "work.vms = [{ name = \"v\", count = 40000, vcpus = 1, memory_mib = 9 }]\npolicy = [{ kind = \"first-fit\" }]";
    sandbox.write(
        "e.toml",
        format!("duration = 1\nplatform.hosts = {{ count = 40000, cores = 1, memory_mib = 10 }}\n{work}"),
    );
    sandbox.succeed(&["run", "e.toml", "--no-report", "--out", "out"]);
    let vms = sandbox.table("out/vms");
    assert!(vms.len() == 40_000 && vms.iter().all(|row| row.text("vm")[1..] == row.text("host")[1..]));
}

#[test]
fn a_long_trace_is_streamed_and_its_slots_follow_the_vms_that_are_alive() {
    let sandbox = Sandbox::new();
    let rows = |row: fn(u32) -> String| (0..20_000).map(row).collect::<String>();
    sandbox
        .write(
            "t/vms.csv",
            "vm,vcpus,memory_mib,start_s,end_s\n".to_owned() + &rows(|n| format!("v{n},1,1,{n},{}\n", n + 3)),
        )
        .write("t/usage.csv", "time_s,vm,cpu_cores\n".to_owned() + &rows(|n| format!("{n},v{n},1\n")))
        .succeed(&["trace", "import", "t", "--out", "kept"]);
    let trace = restow_traces::Trace::open(&sandbox.path("kept"), &Default::default()).unwrap();
    let mut replay = trace.replay().unwrap();
    let mut arrivals = 0;
    while let batch @ [_, ..] = replay.next_batch().unwrap() {
        assert!(batch.len() < 5000);
        for event in batch {
            if let restow::sim::Change::Arrive { slot, .. } = event.change {
                assert!(slot < 3);
                arrivals += 1;
            }
        }
    }
    assert_eq!(arrivals, 20_000);
}

#[test]
fn a_run_that_outlasts_its_trace_stops_holds_or_repeats_as_it_is_told() {
    let sandbox = day(&[("a", "10 50"), ("b", "0 0")], "kind = \"static\"");
    let sweep = "sweep.workload.select.at_end=['stop', 'hold', 'repeat']";
    let runs = sandbox.run("out", &["e.toml", "--set", "duration=1200", "--set", sweep]);
    for (run, core_s) in runs.iter().zip([180.0, 480.0, 360.0]) {
        assert_within(run.number("cpu_demand_core_s"), core_s, 1e-12);
    }
    assert_refused(&sandbox, &["check", "e.toml", "--set", "workload.select.end=1h"], &["lasts only 600s"]);
}

#[test]
fn a_trace_in_an_archive_is_read_and_a_fault_there_names_its_file_and_line() {
    let sandbox = day(&[], "kind = \"static\"");
    let arguments = ["e.toml", "--set", "workload.trace=d.tgz"];
    sandbox.write("d.tgz", gzip(tar(&[("d/a", "10\n20\n"), ("d/b", "30\n40\n")])));
    assert_within(sandbox.run("out", &arguments)[0].number("cpu_demand_core_s"), 300.0, 1e-12);
    sandbox.write("d.tgz", gzip(tar(&[("d/a", "10\n20\n"), ("d/b", "30\nforty\n")])));
    assert_refused(&sandbox, &[&["check"], &arguments[..]].concat(), &["d.tgz/d/b:2:", "`forty` is not a percentage"]);
}

#[test]
fn switching_a_host_takes_time_and_energy_and_is_counted() {
    let power = "power = { boot_time = 20, boot_j = 5000, shutdown_time = 10, shutdown_j = 700, off_w = 2 }\n";
    let sandbox = plain(
        "h0,1,4000,100,100\n",
        "a,1,1,,50\n",
        "50,a,1\n",
        &format!("{power}policy = [{{ kind = \"static\", power_off_after = 5 }}]"),
    );
    let run = &sandbox.run("out", &["e.toml"])[0];
    assert_eq!(["host_shutdowns", "host_boots", "cpu_served_core_s"].map(|name| run.number(name)), [1.0, 1.0, 30.0]);
    assert_within(run.number("energy_kwh") * JOULES_PER_KWH, 500.0 + 700.0 + 35.0 * 2.0 + 5000.0 + 3000.0, 1e-12);
}

#[test]
fn one_busy_core_of_eight_is_billed_as_one_and_to_the_host_that_runs_it() {
    let sandbox =
        scripted(plain("h0,8,4000,0,80\nh1,8,4000,0,80\n", "a,8,1000,h0,0\n", "0,a,1\n", SCRIPT), "30,migrate,a,h1\n");
    sandbox.run("out", &["e.toml"]);
    for (host, busy_s) in sandbox.table("out/hosts").iter().zip([30.0 + COPY_S, 70.0 - COPY_S]) {
        assert_within(host.number("energy_kwh") * JOULES_PER_KWH, 10.0 * busy_s, 1e-12);
    }
}

#[test]
fn a_live_migration_takes_longer_than_one_copy_and_any_policy_can_order_it() {
    let policies = "migration.dirty_mib_s = 20\npolicy = [{ kind = \"ffd\" }, { kind = \"entropy\" }]";
    let sandbox = plain("h0,1,4000,1,2\nh1,1,4000,1,2\n", "a,1,1000,h0,0\nb,1,1000,h0,0\n", "0,a,1\n0,b,1\n", policies);
    sandbox.run("out", &["e.toml"]);
    let migrations = sandbox.table("out/migrations");
    assert_eq!(migrations.len(), 2);
    for row in migrations {
        // With half a core the VM dirties 10 MiB/s, so the rounds are a geometric series.
        assert_within(row.number("end_s") - row.number("start_s"), COPY_S / (1.0 - 10.0 * COPY_S / 1000.0), 1e-3);
        assert!(row.number("downtime_s") > 0.0 && row.number("downtime_s") <= 0.03);
    }
}

#[test]
fn googles_layout_and_plain_tables_replay_with_no_code_to_write() {
    assert_within(small().run("out", &["e.toml"])[0].number("cpu_demand_core_s"), DEMAND_CORE_S, 1e-12);
    let sandbox = Sandbox::new();
    sandbox
        .write("trace/machine_events/part-00000-of-00001.csv.gz", gzip("0,7,0,a=,0.5,0.5\n"))
        .write(
            "trace/task_events/part-00000-of-00001.csv.gz",
            gzip("0,,1,0,,0,u,0,0,0.25,0.1,0,0\n0,,1,0,7,1,u,0,0,0.25,0.1,0,0\n"),
        )
        .write(
            "trace/task_usage/part-00000-of-00001.csv.gz",
            gzip("600000000,900000000,1,0,7,0.125,0.01,0,0,0,0,0,0,0,0,0,0,0,0,0\n"),
        );
    // An eighth of 32 cores, for five minutes.
    assert_within(
        sandbox.write("e.toml", EXPERIMENT).run("out", &["e.toml"])[0].number("cpu_served_core_s"),
        1200.0,
        1e-12,
    );
}
