//! Migrations that cannot end, full memory and slow cores, and how the policies get out of them.

use crate::support::{Row, Sandbox, assert_within};

/// Hosts of four cores and 8,000 MiB, whose links carry 100 MiB/s.
fn cluster(vms: &str, usage: &str, rest: &str) -> Sandbox {
    let hosts = "platform.hosts = { count = 3, cores = 4, memory_mib = 8000, nic_mbit_s = 838.8608 }";
    let sandbox = Sandbox::new();
    sandbox
        .write("trace/vms.csv", format!("vm,vcpus,memory_mib,host,dirty_mib_s\n{vms}"))
        .write("trace/usage.csv", format!("time_s,vm,cpu_cores\n{usage}"))
        .write("e.toml", format!("duration = 3000\nworkload.trace = 'trace'\n{hosts}\n{rest}"));
    sandbox
}

fn warning_kinds(sandbox: &Sandbox, folder: &str) -> Vec<String> {
    let answer = sandbox.json(&["compare", folder, "--json"]);
    answer["warnings"].as_array().unwrap().iter().map(|it| it["kind"].as_str().unwrap().to_owned()).collect()
}

fn moves(sandbox: &Sandbox, run: &Row) -> Vec<Row> {
    sandbox.table(&format!("out/migrations/{}.parquet", run.text("run")))
}

#[test]
fn a_migration_that_cannot_end_gets_a_warning_and_one_that_is_cut_off_gets_none() {
    let script = "policy = [{ kind = 'script', actions = 'do.csv' }]";
    let sandbox = cluster("hot,1,2000,h0,101\nwarm,1,2000,h1,60\n", "0,hot,1\n0,warm,1\n", script);
    let cases: [(&str, &[&str], bool); 7] = [
        ("10,hot", &[], true),
        // Within its first round.
        ("2995,hot", &[], true),
        ("2970,warm", &[], false),
        ("10,warm", &["--set", "migration.mbit_s=400"], true),
        ("10,hot", &["--set", "migration.timeout=50"], true),
        ("2900,hot", &["--set", "migration.auto_converge={}"], false),
        ("10,hot", &["--set", "migration.timeout=500", "--set", "migration.on_timeout=force"], false),
    ];
    for (number, (row, settings, is_endless)) in cases.into_iter().enumerate() {
        let out = format!("out{number}");
        sandbox.write("do.csv", format!("time_s,vm,action,host\n{row},migrate,h2\n"));
        sandbox.run(&out, &[&["e.toml"], settings].concat());
        assert_eq!(warning_kinds(&sandbox, &out).contains(&"endless-migration".to_owned()), is_endless, "{number}");
    }
}

#[test]
fn policies_relieve_a_host_by_another_vm_than_the_one_that_cannot_move() {
    let policies = "policy = [{ kind = 'ffd' }, { kind = 'entropy' }, { kind = 'beloglazov' }, { kind = 'forecast' }, \
                    { kind = 'dvms' }]";
    let sandbox = cluster("hot,2,500,h0,90\ncalm,3,3000,h0,1\n", "0,hot,2\n0,calm,3\n", policies);
    for run in sandbox.run("out", &["e.toml", "--set", "migration.timeout=90"]) {
        let moves: Vec<_> =
            moves(&sandbox, &run).iter().map(|it| [it.text("vm"), it.text("outcome")].join(" ")).collect();
        assert_eq!(moves, ["calm completed"], "{}", run.text("policy"));
    }
    // Throttled, the small one can go after all.
    let run = &sandbox.run("out2", &["e.toml", "--policy", "entropy", "--set", "migration.auto_converge={}"])[0];
    assert_eq!(sandbox.table("out2/migrations")[0].text("vm"), "hot");
    assert_eq!(run.number("migrations_endless"), 0.0);
}

#[test]
fn a_hot_vm_goes_to_the_host_whose_link_is_fast_enough() {
    let sandbox = cluster("hot,3,500,h0,90\nheavy,3,9000,h0,1\n", "0,hot,3\n0,heavy,3\n", "");
    sandbox
        .write("trace/hosts.csv", "host,cores,memory_mib,nic_mbit_s\nh0,4,9999,10000\nh1,4,999,1000\nh2,8,999,10000\n");
    sandbox
        .write("e.toml", "duration = 100\nworkload.trace = 'trace'\npolicy = [{ kind = 'ffd' }, { kind = 'entropy' }]");
    for run in sandbox.run("out", &["e.toml"]) {
        let moves = moves(&sandbox, &run);
        assert_eq!((moves.len(), moves[0].text("destination"), moves[0].text("outcome")), (1, "h2", "completed"));
    }
}

#[test]
fn a_migration_that_stalls_is_given_up_and_entropy_goes_on() {
    // `fickle` is calm until just after the first review.
    let vms = "fickle,1,1000,h0,150\nanchor,1,4000,h1,1\nother,1,2000,h2,1\n";
    let usage = "0,fickle,0.1\n0,anchor,1\n0,other,1\n31,fickle,1\n";
    let sandbox = cluster(vms, usage, "policy = [{ kind = 'entropy', mode = 'consolidate' }]");
    let run = &sandbox.run("out", &["e.toml"])[0];
    let of_fickle: Vec<Row> = moves(&sandbox, run).into_iter().filter(|it| it.text("vm") == "fickle").collect();
    assert_eq!((of_fickle.len(), of_fickle[0].text("cause")), (1, "stalled"));
    assert!(sandbox.table("out/vms").iter().all(|vm| vm.text("host") == "h0"));
}

#[test]
fn moves_that_would_stall_each_other_take_turns() {
    // Each can leave alone, at 100 MiB/s, and neither at half of that.
    let vms = "a,1,1000,h0,60\nb,1,1000,h0,60\nanchor,1,5000,h1,1\n";
    let sandbox = cluster(vms, "0,a,1\n0,b,1\n0,anchor,1\n", "policy = [{ kind = 'entropy', mode = 'consolidate' }]");
    let run = &sandbox.run("out", &["e.toml"])[0];
    let moves = moves(&sandbox, run);
    assert_eq!(moves.iter().map(|it| it.text("outcome")).collect::<Vec<_>>(), ["completed"; 2]);
    assert_eq!(moves[1].text("start_s"), moves[0].text("end_s"));
}

#[test]
fn a_move_that_times_out_is_tried_ever_more_rarely() {
    // The links have a tenth of their speed, which no policy is told.
    let rest = "migration.timeout = 30\ncapacity = [{ of = 'link', steps = [{ from = 0, value = 0.1 }] }]\n\
                policy = [{ kind = 'ffd', period = 10 }]";
    let sandbox = cluster("a,3,1000,h0,1\nb,3,7000,h0,1\n", "0,a,3\n0,b,3\n", rest);
    let run = &sandbox.run("out", &["e.toml"])[0];
    let starts: Vec<f64> = moves(&sandbox, run).iter().map(|it| it.number("start_s")).collect();
    // After 30 s of trying it rests for 4, 16 and 64 times as long.
    assert_eq!(starts, [10.0, 160.0, 670.0, 2620.0]);
}

#[test]
fn forecast_relieves_full_memory() {
    let sandbox = cluster(
        "a,1,6000,h0,0\nb,1,6000,h0,0\nc,1,6000,h0,0\n",
        "",
        "admission.memory = 'use'\npolicy = [{ kind = 'forecast' }]",
    );
    let usage = "0,a,1,1000\n0,b,1,1000\n0,c,1,1000\n450,a,1,5000\n450,b,1,5000\n450,c,1,5000\n";
    sandbox.write("trace/usage.csv", format!("time_s,vm,cpu_cores,memory_mib\n{usage}"));
    let run = &sandbox.run("out", &["e.toml"])[0];
    // Until the review at 600 s, and two moves of 60 s, one after the other.
    assert_within(run.number("memory_overload_host_s"), 150.0 + 120.0, 1e-4);
    assert_eq!(run.number("migrations"), 2.0);
}

#[test]
fn slow_cores_get_a_warning_and_forecast_moves_off_them() {
    let sandbox = Sandbox::new();
    sandbox
        .write("trace/hosts.csv", "host,cores,memory_mib,core_mhz\nold,16,9000,1500\nnew,8,3000,2500\n")
        .write(
            "trace/vms.csv",
            "vm,vcpus,memory_mib,core_mhz,host\nbusy,2,500,2500,old\nmild,1,8000,2500,old\nweb,1,2000,2500,new\n",
        )
        .write("trace/usage.csv", "time_s,vm,cpu_cores\n0,busy,1\n0,mild,0.6\n0,web,1\n100,busy,2\n")
        .write(
            "e.toml",
            "duration = 1000\nworkload.trace = 'trace'\npolicy = [{ kind = 'static' }, { kind = 'forecast' }]",
        );
    let runs = sandbox.run("out", &["e.toml"]);
    // From 100 s `busy` lacks 2 × 1,000 MHz. `mild` asks for just what a slow core gives.
    let share = 2000.0 * 900.0 / (2500.0 * (100.0 + 1800.0 + 600.0 + 1000.0));
    assert_within(runs[0].number("unserved_on_slow_cores"), share, 1e-12);
    assert_within(runs[0].number("unserved_cpu"), share, 1e-12);
    assert!(warning_kinds(&sandbox, "out").contains(&"slow-cores".to_owned()));
    let moves = moves(&sandbox, &runs[1]);
    assert_eq!((moves.len(), moves[0].text("vm"), moves[0].number("start_s")), (1, "busy", 300.0));

    sandbox.run("early", &["e.toml", "--set", "duration=100"]);
    assert_eq!(warning_kinds(&sandbox, "early"), [""; 0]);
}
