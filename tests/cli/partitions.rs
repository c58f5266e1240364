//! One run in several parts: on threads, and as processes over loopback.

use std::collections::BTreeMap;
use std::process::Stdio;
use std::time::Duration;

use crate::distributed::one_overload;
use crate::fixtures::{assert_refused, small};
use crate::support::{Row, Sandbox, assert_within, outcomes};

/// Four racks of four hosts.
const RACKS: &str = r#"
duration = "20m"
warm_up = "2m"
platform.hosts = { count = 16, cores = 4, memory_mib = 16384 }
network.tree = { hosts_per_edge = 4, edges_per_aggregate = 2 }
workload.vmplaces.vms_per_host = 6
cost.price_per_kwh = 0.3
"#;

fn racks(rest: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("e.toml", format!("{RACKS}{rest}"));
    sandbox
}

fn by(column: &str, rows: Vec<Row>) -> BTreeMap<String, Row> {
    rows.into_iter().map(|row| (row.text(column).to_owned(), row)).collect()
}

#[track_caller]
fn assert_same(found: &Row, expected: &Row, apart_from: &[&str]) {
    // No part knows when the others have their most hosts.
    let is_compared = |column: &str| !["run", "peak_active_hosts"].contains(&column) && !apart_from.contains(&column);
    for (column, text) in expected.0.iter().filter(|(column, _)| is_compared(column)) {
        match text.parse::<f64>() {
            Ok(number) => assert!(
                (found.number(column) - number).abs() <= 1e-9 * number.abs().max(1.0),
                "{column}: {found:?} for {number}"
            ),
            Err(_) => assert_eq!(found.text(column), text, "{column}"),
        }
    }
}

#[test]
fn with_nothing_crossing_a_cut_every_row_is_as_in_one_part() {
    let sandbox = racks(
        "failures = { crash_period = \"30m\", suspend_period = \"1h\" }\npolicy = [{ kind = \"script\", actions = \"a.csv\" }]",
    );
    sandbox.write(
        "a.csv",
        "time_s,action,vm,host\n130.25,migrate,vm0,h1\n131,migrate,vm1,h1\n400,migrate,vm95,h14\n500,shutdown,vm50,\n",
    );
    let whole = &sandbox.run("whole", &["e.toml"])[0];
    assert!(whole.number("migrations") > 0.0 && whole.number("host_crashes") > 0.0);
    for parts in ["1", "2", "4"] {
        assert_same(&sandbox.run(parts, &["e.toml", "--partitions", parts])[0], whole, &["digest", "events", "wall_s"]);
        for (table, key) in [
            ("vms", "vm"),
            ("hosts", "host"),
            ("migrations", "vm"),
            ("links", "link"),
            ("timeline", "start_s"),
            ("host_load", "end_s"),
        ] {
            let [found, expected] = [parts, "whole"].map(|folder| by(key, sandbox.table(&format!("{folder}/{table}"))));
            assert!(found.keys().eq(expected.keys()), "{table}");
            for (found, expected) in found.values().zip(expected.values()) {
                assert_same(found, expected, &[]);
            }
        }
    }
}

#[test]
fn a_migration_over_a_cut_takes_its_time_and_hands_over_at_the_next_step() {
    let sandbox = small();
    sandbox.write("a.csv", "time_s,action,vm,host\n35,migrate,db,h1\n").write(
        "e.toml",
        "workload.trace = \"trace\"\nnetwork.latency = 0.5\nmigration.model = \"naive\"\npartitions = { count = 2, step = 10 }\n\
         policy = [{ kind = \"script\", actions = \"a.csv\" }]",
    );
    let run = &sandbox.run("out", &["e.toml"])[0];
    // Each of the two links adds its latency once. The source is overloaded from 40 s to the step after that.
    assert_within(sandbox.table("out/migrations")[0].number("end_s"), 35.0 + 1.0 + 2048.0 * 1_048_576.0 / 125e6, 1e-12);
    assert_eq!(run.number("violation_host_s"), 20.0);
    let db = &by("vm", sandbox.table("out/vms"))["db"];
    assert_eq!((db.text("host"), db.number("cpu_demand_core_s"), db.number("migrations")), ("h1", 77.5, 1.0));
    assert_within(db.number("cpu_served_core_s"), 77.5 - 20.0 / 3.0, 1e-12);
}

#[test]
fn policies_that_migrate_across_cuts_repeat_exactly_and_lose_no_vm() {
    let sandbox = racks(
        "platform.service_nodes = 3\nfailures.crash_period = \"40m\"\npower.boot_time = 20\npartitions.step = 1\n\
         policy = [{ kind = \"entropy\" }, { kind = \"dvms\" }, { kind = \"snooze\" }, { kind = \"beloglazov\" }]",
    );
    let whole = sandbox.run("whole", &["e.toml"]);
    let split = sandbox.run("a", &["e.toml", "--partitions", "3"]);
    sandbox.run("b", &["e.toml", "--partitions", "3"]);
    assert_eq!(outcomes(&sandbox, "a"), outcomes(&sandbox, "b"));
    assert_eq!(sandbox.table("a/vms").len(), 4 * 96);
    for (split, whole) in split.iter().zip(&whole) {
        assert!(split.number("migrations") > 0.0, "{split:?}");
        assert_within(split.number("cpu_demand_core_s"), whole.number("cpu_demand_core_s"), 1e-9);
        assert_within(split.number("energy_kwh"), whole.number("energy_kwh"), 0.03);
    }
}

#[test]
fn a_dvms_request_takes_its_partition_from_part_to_part() {
    // Only the last host has room, and each part has one host or two.
    let sandbox = one_overload(10, "[[policy]]\nkind = \"dvms\"\n");
    for (parts, cuts) in [("2", 2.0), ("4", 3.0)] {
        let printed = sandbox.succeed(&["run", "e.toml", "--audit", "--partitions", parts, "--out", parts]).stderr;
        assert!(!printed.contains("first worker"), "{printed}");
        let [migration] = <[Row; 1]>::try_from(sandbox.table(&format!("{parts}/migrations"))).unwrap();
        assert_eq!([migration.text("vm"), migration.text("destination")], ["b", "h3"]);
        // Each host beyond the first cut costs at most a step for its request, its query and its confirmation.
        assert!((11.18..=11.18 + (3.0 * cuts + 1.0) * 0.1).contains(&migration.number("start_s")), "{migration:?}");
        let mut decisions = sandbox.table(&format!("{parts}/decisions"));
        decisions.sort_by(|a, b| a.number("time_s").total_cmp(&b.number("time_s")));
        let decisions: Vec<_> = decisions.iter().map(|row| [row.text("hosts"), row.text("status")]).collect();
        assert_eq!(decisions, [["2", "failed"], ["3", "failed"], ["4", "solved"]]);
    }
    let coarse = sandbox.succeed(&["check", "e.toml", "--set", "partitions={ count = 2, step = 1 }"]).stderr;
    assert!(coarse.contains("first worker, since `partitions.step` is more than a tenth"), "{coarse}");
}

#[test]
fn no_host_is_twice_in_a_dvms_partition_that_comes_back_from_another_part() {
    // The six hosts are nearly full, so partitions go round the ring and take each other over.
    let vms: String = (0..48).map(|vm| format!("v{vm},2,64,h{}\n", vm / 8)).collect();
    let usage: String =
        (0..2880u64).map(|n| format!("{},v{},{}\n", n / 7, n % 48, (n * n * 7919 % 211) as f64 / 100.0)).collect();
    let sandbox = Sandbox::new();
    sandbox
        .write("t/vms.csv", format!("vm,vcpus,memory_mib,host\n{vms}"))
        .write("t/usage.csv", format!("time_s,vm,cpu_cores\n{usage}"))
        .write("e.toml", "platform.hosts = { count = 6, cores = 8, memory_mib = 32768 }\nworkload.trace = \"t\"\npolicy = [{ kind = \"dvms\", decision_time = 0.05 }]");
    sandbox.run("out", &["e.toml", "--partitions", "2"]);
    assert_eq!(sandbox.table("out/decisions").iter().map(|row| row.number("hosts")).fold(0.0, f64::max), 6.0);
}

#[test]
fn agents_in_parts_outlive_crashes_and_snooze_keeps_each_group_in_one_part() {
    let sandbox = racks(
        "platform.service_nodes = 5\nfailures = { crash_period = \"1h\", leader_crash_period = 500 }\n\
         policy = [{ kind = \"dvms\" }, { kind = \"snooze\" }, { kind = \"dvms\", name = \"ffd\", solver = \"ffd-lazy\" }]",
    );
    let arguments = ["e.toml", "--set", "workload.vmplaces.load_std=40", "--partitions", "2"];
    let whole = sandbox.run("whole", &arguments[..3]);
    let split = sandbox.run("a", &arguments);
    sandbox.run("b", &arguments);
    assert_eq!(outcomes(&sandbox, "a"), outcomes(&sandbox, "b"));
    let migrations = sandbox.table("a/migrations");
    for (split, whole) in split.iter().zip(&whole) {
        assert_within(split.number("cpu_demand_core_s"), whole.number("cpu_demand_core_s"), 1e-9);
        let own: Vec<_> = migrations.iter().filter(|row| row.text("run") == split.text("run")).collect();
        let part = |host: &str| host[1..].parse::<u32>().unwrap() / 8;
        let crosses = own.iter().any(|row| part(row.text("source")) != part(row.text("destination")));
        assert_eq!(crosses, split.text("policy") != "snooze");
        // After the first leader has gone, both parts are still looked after.
        let late: Vec<_> = own.iter().filter(|row| row.number("start_s") > 560.0).collect();
        assert!((0..2).all(|index| late.iter().any(|row| part(row.text("source")) == index)), "{split:?}");
    }
}

#[test]
fn a_part_that_skips_the_others_rows_of_an_imported_trace_gets_the_same_vms() {
    let sandbox = Sandbox::new();
    sandbox.succeed(&["trace", "generate", "--hosts=400", "--duration=2h", "--out", "raw"]);
    sandbox.succeed(&["trace", "import", "raw", "--out", "kept"]);
    sandbox.write("e.toml", "workload.trace = \"kept\"\npolicy = [{ kind = \"round-robin\" }]");
    let skipping = &sandbox.run("a", &["e.toml", "--partitions", "3"])[0];
    // A selection, even of everything, needs every row.
    let reading = &sandbox.run("b", &["e.toml", "--partitions", "3", "--set", "workload.select.sample=1"])[0];
    assert_same(skipping, reading, &["digest", "wall_s"]);
    assert!(skipping.number("vms") > 4096.0 && skipping.number("energy_bound_kwh") <= skipping.number("energy_kwh"));
}

fn with_application(template: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let start = "duration = 100\nplatform.hosts = { count = 4, cores = 1, memory_mib = 4096 }\nnetwork.latency = 0\npartitions.step = 1\n\
                 policy = [{ kind = \"static\" }]\n[work]\nvms = [{ name = \"vm\", per_host = 1, vcpus = 1, memory_mib = 1 }]\n\
                 arrivals = [{ application = \"a\", every = 20, start = 0.25 }]\n[[work.application]]\nname = \"a\"\non = \"vm\"\n";
    sandbox.write("e.toml", format!("{start}{template}"));
    sandbox
}

#[test]
fn applications_within_parts_are_exact_and_between_them_wait_for_the_step() {
    let pairs =
        with_application("template = { kind = \"all-to-all\", tasks = 2, compute = { exponential = 5 }, bytes = 1e8 }");
    assert_same(
        &pairs.run("two", &["e.toml", "--partitions", "2"])[0],
        &pairs.run("one", &["e.toml"])[0],
        &["events", "wall_s"],
    );

    // The message arrives at 3.25 s and is noticed at 4 s; the end of the second task at 6 s, and of the third at 8 s.
    let tasks = r#"tasks = [
        { name = "x", on = "vm0", steps = [{ compute = 2 }, { send = "125MB", to = "y" }] },
        { name = "y", on = "vm2", steps = [{ receive = "x" }, { compute = 1.5 }] },
        { name = "z", on = "vm1", after = ["y"], steps = [{ compute = 2 }] },
    ]"#;
    let chain = with_application(tasks);
    let run = &chain.run("out", &["e.toml", "--partitions", "2"])[0];
    assert_eq!([run.number("requests_completed"), run.number("response_mean_s")], [5.0, 8.0 - 0.25]);
    assert_eq!(chain.table("out/tasks").len(), 15);

    let failing = with_application(&tasks.replace("{ compute = 1.5 }", "{ memory = \"1GB\", steps = [] }"));
    assert_eq!(failing.run("out", &["e.toml", "--partitions", "2"])[0].number("requests_failed"), 5.0);
    assert_refused(&chain, &["run", "e.toml", "--partitions", "2", "--set", "work.pools.p=1"], &["has pools"]);
}

const ENTROPY: &str = "seeds = 2\npolicy = [{ kind = \"entropy\" }]";

#[cfg(unix)]
#[test]
fn processes_give_what_threads_do() {
    let sandbox = racks(ENTROPY);
    sandbox.run("threads", &["e.toml", "--partitions", "3"]);
    sandbox.write(
        "list.txt",
        "#Partition Specification#\n$ Physical_IP_Address, Physical_Port, Clock_Port\n127.0.0.1, 0, 10001\nlocalhost\n",
    );
    let printed =
        sandbox.succeed(&["run", "e.toml", "--worker-list", "list.txt", "--partitions", "3", "--out", "it's"]).stdout;
    assert_eq!(printed.matches("Results of 2 runs").count(), 1);
    assert_eq!(outcomes(&sandbox, "it's"), outcomes(&sandbox, "threads"));
    assert!(sandbox.path("it's/charts/migrations.svg").exists());
}

#[cfg(unix)]
#[test]
fn a_worker_that_dies_or_never_comes_is_named_and_leaves_no_result() {
    let sandbox = racks(ENTROPY);
    sandbox
        .write("launch.sh", "echo $$ >\"$1.pid\"; exec sh -c \"$2\"")
        .write("stall.sh", "[ \"$1\" = localhost ] && exec sleep 60; exec sh -c \"$2\"");
    let start =
        ["run", "e.toml", "--set", "duration=300d", "--workers", "127.0.0.1,localhost", "--out", "out", "--launcher"];
    let child = sandbox.command(&[&start[..], &["sh launch.sh"]].concat()).stderr(Stdio::piped()).spawn().unwrap();
    while sandbox.path("out/.batch/drafts").read_dir().map_or(0, Iterator::count) < 8 {
        std::thread::sleep(Duration::from_millis(5));
    }
    assert!(
        std::process::Command::new("sh")
            .args(["-c", "kill -KILL $(cat localhost.pid)"])
            .current_dir(sandbox.path(""))
            .status()
            .unwrap()
            .success()
    );
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("worker 1 on localhost was lost"), "{output:?}");

    let outcome = sandbox.restow(&[&start[..], &["sh stall.sh", "--connect-timeout", "1s"]].concat());
    assert!(
        outcome.status == Some(1) && outcome.stderr.contains("worker 1 on localhost did not connect within 1 s"),
        "{}",
        outcome.stderr
    );
    assert!(!sandbox.path("out/runs.parquet").exists() && !sandbox.path("out/vms").exists());
}

#[test]
fn a_policy_that_fails_fails_its_run_and_not_the_next() {
    let sandbox = racks("policy = [{ kind = \"external\", command = [\"false\"] }, { kind = \"static\" }]");
    assert_eq!(sandbox.restow(&["run", "e.toml", "--partitions", "2", "--out", "out"]).status, Some(1));
    assert_eq!(outcomes(&sandbox, "out").iter().map(|row| &row[3]).collect::<Vec<_>>(), ["failed", "ok"]);
}

#[test]
fn cuts_fall_between_racks_unless_a_rack_is_larger_than_a_part() {
    let sandbox = racks(ENTROPY);
    let shown = |parts: &str| sandbox.succeed(&["partition", "e.toml", "--parts", parts]).stdout;
    assert!(shown("2").contains("h0 to h7 ") && shown("2").contains("1 cut link: aggregate0"));
    assert!(shown("3").contains("h0 to h3 ") && shown("3").contains("1.50 times"));
    assert!(shown("8").contains("h2 to h3 ") && shown("8").contains("1.00 times"));
    assert_refused(&sandbox, &["partition", "e.toml", "--parts", "17"], &["only 16 hosts"]);
}

#[test]
fn seeds_network_file_is_read_in_utf_16_and_a_misnamed_switch_is_refused() {
    let network = |switch: &str| {
        let nodes: String =
            (0..4).map(|host| format!("<Node ID=\"n{host}\" IP_Address=\"0.0.0.{host}\" />\n")).collect();
        // Neighbours in the list are on different switches.
        let links: String =
            (0..4).map(|host| format!("<Link ID=\"L{host}\" NodeA=\"s{}\" NodeB=\"n{host}\" />\n", host % 2)).collect();
        let text = format!(
            "\u{feff}<?xml version=\"1.0\" encoding=\"utf-16\"?>\n<Network Clock_Port=\"0\">\n<Nodes>\n{nodes}<SwitchNode ID=\"s0\" />\n\
             <SwitchNode ID=\"s1\" />\n</Nodes>\n<Links>\n<Link ID=\"trunk\" NodeA=\"s0\" NodeB=\"{switch}\" />\n{links}</Links>\n</Network>"
        );
        text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>()
    };
    let sandbox = Sandbox::new();
    let arguments = ["partition", "n.xml", "--parts", "2"];
    let shown = sandbox.write("n.xml", network("s1")).succeed(&arguments).stdout;
    assert!(shown.contains("n0, n2") && shown.contains("1 cut link: trunk"), "{shown}");
    assert_refused(sandbox.write("n.xml", network("s1.")), &arguments, &["n.xml:12:", "did you mean `s1`"]);
}
