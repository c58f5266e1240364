//! Applications, disks and the operations on VMs, on cases worked out by hand.

use crate::fixtures::{assert_refused, small};
use crate::support::{Row, Sandbox, assert_within, project};

/// Two hosts with a one-core VM each, links that carry 125 MB in a second, and disks that do 100 MB.
const START: &str = r#"
duration = 100
platform.hosts = { count = 2, cores = 1, memory_mib = 4096 }
network.latency = 0
disk = [{ name = "local", capacity = "1GB", per_s = "100MB" }, { name = "far", host = "h1", capacity = "9GB", per_s = "1GB" }]
policy = [{ kind = "static" }]
[work]
vms = [{ name = "vm", per_host = 1, vcpus = 1, memory_mib = 1000 }]
"#;

/// Submits the application `a` once.
fn sandbox_with(work: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("e.toml", format!("{START}arrivals = [{{ application = \"a\" }}]\n{work}"));
    sandbox
}

fn rows(work: &str, table: &str, settings: &[&str]) -> Vec<Row> {
    let sandbox = sandbox_with(work);
    sandbox.run("out", &["e.toml"].into_iter().chain(settings.iter().flat_map(|it| ["--set", it])).collect::<Vec<_>>());
    sandbox.table(&format!("out/{table}"))
}

fn application(rest: &str) -> String {
    format!("[[work.application]]\nname = \"a\"\non = \"vm\"\n{rest}\n")
}

#[track_caller]
fn assert_takes(rest: &str, settings: &[&str], time_s: f64) {
    assert_within(rows(&application(rest), "requests", settings)[0].number("end_s"), time_s, 1e-9);
}

#[test]
fn each_template_takes_the_time_of_its_longest_path() {
    let template = |kind: &str, more: &str| format!("template = {{ kind = \"{kind}\", bytes = \"125MB\", {more} }}");
    assert_takes(&template("parameter-sweep", "tasks = 4, compute = 3"), &[], 6.0);
    assert_takes(&template("all-to-all", "tasks = 2, compute = 3, rounds = 5"), &[], 20.0);
    // Of the two messages, the one within a host is free.
    assert_takes(&template("scatter", "tasks = 3, compute = 0"), &[], 1.0);
    assert_takes(&template("workflow", "tasks = 2, compute = 3"), &[], 7.0);
    assert_takes(
        &template("multi-tier", r#"tiers = [{ on = "vm0", compute = 1 }, { on = "vm1", compute = 4 }]"#),
        &[],
        7.0,
    );
}

#[test]
fn only_overlap_lets_another_task_use_the_vcpu_of_one_that_waits() {
    let tasks = r#"tasks = [{ name = "x", on = "vm0", steps = [{ delay = 3 }, { compute = 2 }] }, { name = "y", on = "vm0", steps = [{ compute = 4 }] }]"#;
    for (scheduling, ends_s) in [("space-shared", [5.0, 9.0]), ("overlap", [6.0, 4.0]), ("time-shared", [6.0, 5.0])] {
        let mut found = rows(&application(tasks), "tasks", &[&format!("work.vms.scheduling={scheduling}")]);
        found.sort_by_key(|row| row.text("task").to_owned());
        assert_eq!([found[0].number("end_s"), found[1].number("end_s")], ends_s, "{scheduling}");
    }
}

#[test]
fn disks_share_their_speed_and_a_far_one_takes_the_network_too() {
    assert_takes(r#"steps = [{ write = "100MB", background = true }, { read = "300MB" }]"#, &[], 4.0);
    assert_takes(r#"steps = [{ read = "500MB", disk = "far", background = true }, { compute = 3 }]"#, &[], 4.0);
    assert_takes(r#"steps = [{ times = 3, steps = [{ write = "600MB" }, { delete = "600MB" }] }]"#, &[], 18.0);
    let full = &rows(&application(r#"steps = [{ times = 2, steps = [{ write = "600MB" }] }]"#), "requests", &[])[0];
    assert_eq!(["outcome", "cause", "end_s"].map(|column| full.text(column)), ["failed", "disk-full", "6.0"]);
}

#[test]
fn cpus_links_and_disks_follow_their_changes_of_speed() {
    let slowed = |of: &str| {
        format!(
            "capacity=[{{ of = \"{of}\", period = 4, steps = [{{ from = 0, value = 1 }}, {{ from = 2, value = 0.5 }}] }}]"
        )
    };
    assert_takes("steps = [{ compute = 4 }]", &[&slowed("cpu")], 5.0);
    assert_takes(r#"steps = [{ read = "400MB" }]"#, &[&slowed("disk")], 5.0);
    assert_takes(r#"steps = [{ on = "vm1", request = "500MB", steps = [] }]"#, &[&slowed("link")], 5.0);
}

#[test]
fn a_task_fails_at_the_instant_its_memory_runs_out_and_its_hooks_start_other_work() {
    let tasks = r#"
        [[work.application.tasks]]
        name = "grows"
        on = "vm0"
        steps = [{ compute = 10 }]
        memory = [{ after = 0, mib = 100 }, { after = 2, mib = 100 }, { after = 10, mib = 1700 }]
        on_init = ["b"]
        on_error = ["b"]
        on_finish = ["b", "b"]
        [[work.application.tasks]]
        name = "steady"
        on = "vm0"
        steps = [{ compute = 50 }]
        memory = [{ after = 0, mib = 300 }]
        [[work.application]]
        name = "b"
        on = "vm1"
        steps = [{ delay = 1 }]
    "#;
    // It has 700 MiB after 5 s of work, at half a core.
    let found = rows(&application(tasks), "requests", &[]);
    assert_eq!(found.iter().map(|row| row.text("cause")).collect::<Vec<_>>(), ["", "out-of-memory", ""]);
    for (row, end_s) in found.iter().zip([1.0, 10.0, 11.0]) {
        assert_within(row.number("end_s"), end_s, 1e-6);
    }
    assert_eq!(rows(&application(tasks), "requests", &["work.vms.memory_mib=2001"]).len(), 4);
}

#[test]
fn a_task_keeps_its_own_vcpu_on_a_visit_and_sees_its_vm_grow() {
    assert_takes(r#"steps = [{ on = "vm0", steps = [{ compute = 2 }] }]"#, &["work.vms.scheduling=space-shared"], 2.0);
    let sandbox =
        sandbox_with(&application(r#"steps = [{ delay = 2 }, { memory = "1500MiB", steps = [{ delay = 1 }] }]"#));
    sandbox.write("a.csv", "time_s,action,vm,value\n1,set,vm0,memory_mib=2000\n");
    let run = &sandbox.run("out", &["e.toml", "--set", "policy.kind=script", "--set", "policy.actions=a.csv"])[0];
    assert_eq!(run.number("response_mean_s"), 3.0);
}

#[test]
fn a_warm_up_takes_its_share_of_a_transfer_under_way() {
    let run = &rows(
        &application(r#"steps = [{ on = "vm1", request = "1250MB", steps = [] }]"#),
        "runs.parquet",
        &["warm_up=9"],
    )[0];
    assert_within(run.number("traffic_gib"), 125e6 / 1024f64.powi(3), 1e-9);
}

#[test]
fn a_hook_that_loops_in_no_time_is_named() {
    let outcome =
        sandbox_with(&application(r#"tasks = [{ name = "t", on_finish = ["a"] }]"#)).restow(&["run", "e.toml"]);
    assert!(
        outcome.status == Some(1) && outcome.stderr.contains("`a` is submitted again and again"),
        "{}",
        outcome.stderr
    );
}

#[cfg(unix)]
#[test]
fn a_task_that_is_a_process_is_held_until_the_clock_has_caught_up() {
    let sandbox = sandbox_with(
        &(application(r#"steps = [{ program = "p" }, { delay = 1 }]"#)
            + "[programs.p]\ncommand = [\"sh\", \"task.sh\"]"),
    );
    let script = r#"for answer in '{"protocol":1}' '{"compute":2}' '{"read":"300MB"}' null; do read -r line; echo "$line" >>heard; echo "$answer"; done"#;
    let run = &sandbox.write("task.sh", script).run("out", &["e.toml", "--set", "work.vms.scheduling=overlap"])[0];
    assert_eq!(run.number("response_mean_s"), 6.0);
    let heard = std::fs::read_to_string(sandbox.path("heard")).unwrap();
    let times_s = heard
        .lines()
        .skip(1)
        .map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()["time_s"].as_f64().unwrap());
    assert_eq!(times_s.collect::<Vec<_>>(), [0.0, 2.0, 5.0]);

    let outcome = sandbox
        .write("task.sh", script.replace("compute", "receive").replace(":2", ":\"x\""))
        .restow(&["run", "e.toml"]);
    assert!(
        outcome.status == Some(1) && outcome.stderr.contains("`p` of a task failed: its step `receive` names `x`"),
        "{}",
        outcome.stderr
    );
}

#[test]
fn a_task_list_goes_round_the_hosts() {
    let sandbox = Sandbox::new();
    sandbox.write("tasks.txt", "#Task Specification#\n$ Task duration (ms), Number of Tasks\n500, 4\n2000, 2\n").write(
        "e.toml",
        "duration = 9\nplatform.hosts = { count = 2, cores = 1, memory_mib = 1 }\nworkload.task_list = \"tasks.txt\"\npolicy = [{ kind = \"static\" }]",
    );
    let run = &sandbox.run("out", &["e.toml"])[0];
    assert_eq!([run.number("requests_completed"), run.number("response_p99_s")], [6.0, 3.0]);
    for line in ["2 s, 1", "2.000; 1", "#DIV/0!, 1"] {
        assert_refused(
            sandbox.write("tasks.txt", format!("500, 4\n{line}\n")),
            &["check", "e.toml"],
            &["tasks.txt:2:", "milliseconds"],
        );
    }
}

#[test]
fn a_deadlock_is_reported_with_who_waits_for_whom() {
    let tasks = r#"tasks = [
        { name = "x", steps = [{ hold = "lock", steps = [{ receive = "y" }] }] },
        { name = "y", steps = [{ hold = "lock", steps = [{ send = 1, to = "x" }] }] },
        { name = "busy", steps = [{ compute = 1000 }] },
    ]"#;
    let outcome = sandbox_with(&format!("pools.lock = 1\n{}", application(tasks))).restow(&["run", "e.toml"]);
    assert_eq!(outcome.status, Some(1));
    let lines =
        ["task `x` of `a` (request 0) waits for a message from `y`", "waits for the pool `lock`, held by task `x`"];
    assert!(
        lines.iter().all(|line| outcome.stderr.contains(line)) && !outcome.stderr.contains("busy"),
        "{}",
        outcome.stderr
    );
}

#[test]
fn faults_in_steps_are_shown_at_their_line() {
    let cases = [
        ("steps = [\n{ compute = 1, to = \"x\" }]", "e.toml:14:", "does not go with `compute`"),
        ("steps = [{ receive = \"b\" }]", "e.toml:13:", "`b`, which is no task"),
        ("steps = [{ read = \"5 Mb\" }]", "e.toml:13:", "not a size"),
        ("steps = [{ delay = { exponental = 1 } }]", "e.toml:13:", "did you mean `exponential`"),
        (
            "steps = [{ run = \"r\" }]\n[work.routines]\nr = [{ run = \"r\" }]",
            "e.toml:13:",
            "does a routine run itself",
        ),
    ];
    for (rest, line, cause) in cases.iter() {
        assert_refused(&sandbox_with(&application(rest)), &["check", "e.toml"], &[line, cause]);
    }
}

#[test]
fn a_script_makes_saves_restores_and_destroys_vms() {
    let sandbox = small();
    let actions = "time_s,action,vm,host,value\n10,save,db,,\n20,create,new,,vcpus=1 memory_mib=3072\n20,start,new,h0,\n\
                   25,restore,db,,\n30,set,new,,memory_mib=512\n30,restore,db,,\n50,destroy,db,,\n";
    let rest = "disk = [{ name = \"d\", capacity = \"2GiB\", per_s = \"512MiB\" }]\nworkload.trace = \"trace\"\n\
                policy = [{ kind = \"script\", actions = \"actions.csv\" }]\n";
    let run = &sandbox
        .write("actions.csv", actions)
        .write("e.toml", rest)
        .run("out", &["e.toml", "--set", "admission.cpu_overcommit=9"])[0];
    // The first restore finds the memory taken. The second takes 4 s, and from 40 s `db` gets a third of two cores.
    assert_eq!(run.number("requests_refused"), 1.0);
    let vms = sandbox.table("out/vms");
    let vm = |name: &str| vms.iter().find(|row| row.text("vm") == name).unwrap();
    assert_within(vm("db").number("cpu_served_core_s"), 10.0 + 6.0 + 10.0 * 2.0 / 3.0, 1e-9);
    assert_eq!([vm("db").text("end_s"), vm("new").text("host"), vm("new").text("memory_mib")], ["50.0", "h0", "512.0"]);
}

#[test]
fn a_graph_of_links_is_routed_by_the_fewest() {
    let links = r#"network.links=[{ between = ["h0", "s"], mbit_s = 900 }, { between = ["s", "h1"], mbit_s = 900 }, { between = ["h1", "h0"], mbit_s = 250 }]"#;
    let found = rows(&application(r#"steps = [{ on = "vm1", request = "125MB", steps = [] }]"#), "links", &[links]);
    assert_eq!(
        ["link", "bytes_up", "bytes_down", "load"].map(|column| found[0].text(column)),
        ["h1-h0", "0", "125000000", "0.04"]
    );
    assert_eq!(found.len(), 1);
}

#[test]
fn a_simgrid_file_gives_speeds_and_power_and_names_what_it_cannot() {
    let sandbox = Sandbox::new();
    let text = std::fs::read_to_string(project("tests/platforms/zones.xml")).unwrap();
    let experiment = "duration = 3600\nplatform.hosts = \"p.xml\"\nwork.vms = [{ name = \"v\", vcpus = 1, memory_mib = 1 }]\n\
                      policy = [{ kind = \"static\", power_off_after = 1800 }]";
    assert!(
        sandbox
            .write("p.xml", &text)
            .write("e.toml", experiment)
            .succeed(&["run", "e.toml", "--out", "out"])
            .stderr
            .contains("9 hosts of the SimGrid file have no memory")
    );
    let host = &sandbox.table("out/hosts")[7];
    assert_eq!(["host", "core_mhz", "energy_kwh"].map(|column| host.text(column)), ["m0", "500.0", "0.05"]);
    sandbox.write("p.xml", text.replace("<router id=\"hub\"/>", "<peer id=\"hub\"/>"));
    assert_refused(&sandbox, &["check", "e.toml"], &["p.xml:13:", "<peer> is not supported"]);
    sandbox.write("p.xml", "<zone>".repeat(100_000));
    assert_refused(&sandbox, &["check", "e.toml"], &["p.xml:1:", "nested deeper"]);
}

fn shipped(name: &str, settings: &[&str]) -> (Sandbox, Vec<Row>) {
    let sandbox = Sandbox::new();
    let runs = sandbox.run("out", &[&[&*project(&format!("experiments/{name}.toml"))], settings].concat());
    (sandbox, runs)
}

#[test]
fn krausss_validation_gives_his_rates() {
    let requests = shipped("krauss", &[]).0.table("out/requests");
    for (name, mb, mb_s) in [("T2", 500.0, 6.25), ("T3", 500.0, 6.25), ("write", 10_000.0, 10_000.0 / 250.0)] {
        assert_within(
            mb / requests.iter().find(|row| row.text("application") == name).unwrap().number("end_s"),
            mb_s,
            1e-5,
        );
    }
}

#[test]
fn migrations_and_mpi_slow_each_other() {
    let (sandbox, runs) = shipped("mpi-and-migrations", &["--set", "seeds=1"]);
    assert!(runs[1].number("response_mean_s") > 1.05 * runs[0].number("response_mean_s"));
    let mean_s = |run: &Row| {
        let moves = sandbox.table(&format!("out/migrations/{}.parquet", run.text("run")));
        moves.iter().map(|row| row.number("end_s") - row.number("start_s")).sum::<f64>() / moves.len() as f64
    };
    assert!(mean_s(&runs[1]) > 1.05 * mean_s(&runs[3]));
}

#[test]
fn network_aware_brings_talkers_together() {
    let (_, runs) = shipped("network-aware", &["--set", "seeds=1", "--set", "duration=7m"]);
    assert!(runs[1].number("response_mean_s") < 0.5 * runs[0].number("response_mean_s"));
    assert!(runs[1].number("migrations") == 0.0 && runs[1].number("traffic_gib") < runs[0].number("traffic_gib"));
}

#[test]
fn a_sweep_over_users_finds_the_most_that_meet_the_limit() {
    // Each of n users who never think waits n times 2 s for one core.
    let work = "response_limit = 7\narrivals = [{ application = \"a\" }]\napplication = [{ name = \"a\", on = \"vm0\", steps = [{ compute = 2 }] }]\n";
    let sandbox = Sandbox::new();
    sandbox
        .write("e.toml", format!("{START}{work}[sweep]\n\"work.arrivals.users\" = [5, 1, 3, 4]\n"))
        .run("out", &["e.toml"]);
    let found = &sandbox.json(&["compare", "out", "--json"])["capacity"][0];
    assert_eq!((&found["most_users"], &found["too_many_users"]), (&3.into(), &4.into()));
}
