//! What policies see under `[monitoring]`.

use std::fmt::Write;

use rand::RngExt;

use crate::fixtures::assert_refused;
use crate::support::{Row, Sandbox, assert_within};

const EVERY_POLICY: &str = r#"
duration = "40m"
[platform]
hosts = { count = 12, cores = 4, memory_mib = 8192, nic_mbit_s = 10000 }
service_nodes = 3
[workload]
trace = "trace"
[admission]
memory = "use"
[[policy]]
kind = "first-fit"
[[policy]]
kind = "round-robin"
[[policy]]
kind = "best-fit"
[[policy]]
kind = "worst-fit"
[[policy]]
kind = "random"
[[policy]]
kind = "ffd"
[[policy]]
kind = "entropy"
[[policy]]
kind = "entropy"
name = "consolidate"
mode = "consolidate"
[[policy]]
kind = "beloglazov"
period = "1m"
[[policy]]
kind = "beloglazov"
name = "lr"
period = "1m"
detector = "lr"
[[policy]]
kind = "forecast"
max_unserved = 0.01
[[policy]]
kind = "snooze"
reactive = true
[[policy]]
kind = "dvms"
[[policy]]
kind = "network-aware"
"#;

/// VMs that keep arriving, with a sample each minute. From `fork_s` on, the samples depend on `future`.
fn forking_trace(fork_s: u32, future: u64) -> Sandbox {
    let mut vms = "vm,vcpus,memory_mib,start_s\n".to_owned();
    let mut usage = "time_s,vm,cpu_cores,memory_mib\n".to_owned();
    let start_s = |vm: u32| 60 * vm.saturating_sub(6);
    for vm in 0..36 {
        writeln!(vms, "v{vm},2,2048,{}", start_s(vm)).unwrap();
    }
    for time_s in (0..2400).step_by(60) {
        let seed = u64::from(time_s) + if time_s >= fork_s { future } else { 0 };
        let mut random = restow::sim::random::stream(seed, "usage");
        for vm in (0..36).filter(|&vm| start_s(vm) <= time_s) {
            let cores = random.random_range(0.0..1.8);
            writeln!(usage, "{time_s},v{vm},{cores},{}", random.random_range(200..2000)).unwrap();
        }
    }
    let sandbox = Sandbox::new();
    sandbox.write("trace/vms.csv", vms).write("trace/usage.csv", usage).write("e.toml", EVERY_POLICY);
    sandbox
}

/// All that was decided up to and at a time. The runs end a moment later, so VMs are where they were put by then.
fn decisions_until(sandbox: &Sandbox, time_s: u32, monitoring: &str) -> Vec<String> {
    let runs = sandbox.run("out", &["e.toml", "--set", monitoring, "--set", &format!("duration={time_s}.001")]);
    let mut decided = Vec::new();
    for (table, columns) in [
        ("migrations", &["vm", "source", "destination", "start_s"][..]),
        ("decisions", &["time_s", "status"]),
        ("vms", &["vm", "host", "start_s"]),
        ("runs.parquet", &["host_boots", "host_shutdowns", "requests_refused"]),
    ] {
        let describe = |row: &Row| {
            let run = runs.iter().find(|run| run.text("run") == row.text("run")).unwrap();
            format!("{} {:?}", run.text("policy"), columns.iter().map(|column| row.text(column)).collect::<Vec<_>>())
        };
        decided.extend(sandbox.table(&format!("out/{table}")).iter().map(describe));
    }
    decided.sort();
    decided
}

#[test]
fn no_policy_decides_by_a_sample_before_it_has_been_measured() {
    for fork_s in [0, 900, 1500] {
        let both =
            |monitoring| [1, 2].map(|future| decisions_until(&forking_trace(fork_s, future), fork_s, monitoring));
        let [one, other] = both("monitoring.sees=measured");
        assert_eq!(one, other, "at {fork_s} s");
        let [one, other] = both("monitoring.sees=present");
        assert_ne!(one, other, "at {fork_s} s");
    }
}

/// Two VMs take one core each of a host's four, and three each from 130 s on.
fn surge() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("trace/hosts.csv", "host,cores,memory_mib\na,4,8192\nb,4,8192\n");
    sandbox.write("trace/vms.csv", "vm,vcpus,memory_mib,host,cpu_request_cores\nv,4,1,a,1\nw,4,1,a,1\n");
    sandbox.write("trace/usage.csv", "time_s,vm,cpu_cores\n0,v,1\n0,w,1\n130,v,3\n130,w,3\n");
    sandbox
        .write("e.toml", "duration = 600\nworkload.trace = \"trace\"\npolicy = [{ kind = \"entropy\", period = 1 }]\n");
    sandbox
}

#[test]
fn an_overload_shows_once_a_finished_window_has_a_mean_above_the_capacity() {
    for (keys, seen_s, sees) in [
        ("{}", 130.0, "present"),
        // From 100 to 200 s the mean is 0.3 × 2 + 0.7 × 6 cores.
        ("{ window = 100 }", 200.0, "measured"),
        ("{ window = 100, delay = 15 }", 215.0, "measured"),
        // From 75 to 150 s it is only 3.07 cores.
        ("{ window = 75 }", 225.0, "measured"),
    ] {
        let sandbox = surge();
        let runs = sandbox.run("out", &["e.toml", "--set", &format!("monitoring={keys}")]);
        assert_eq!((sandbox.table("out/migrations")[0].number("start_s"), runs[0].text("sees")), (seen_s, sees));
        // What went unserved is counted as it was, whatever was seen.
        assert_within(runs[0].number("violation_host_s") + 1.0, seen_s - 130.0 + 1.0, 0.02);
    }
}

#[test]
fn a_publishers_trace_is_measured_unless_the_experiment_says_otherwise() {
    let sandbox = surge();
    sandbox.write("day/a", "10\n".repeat(288)).write("day/b", "20\n".repeat(288));
    sandbox.write(
        "e.toml",
        "platform.hosts = { count = 2, cores = 4, core_mhz = 2660, memory_mib = 8192 }\n\
         workload = { trace = \"day\", format = \"planetlab\" }\npolicy = [{ kind = \"static\" }]\n",
    );
    assert_eq!(sandbox.run("default", &["e.toml"])[0].text("sees"), "measured");
    assert_eq!(sandbox.run("asked", &["e.toml", "--set", "monitoring.sees=present"])[0].text("sees"), "present");
}

#[test]
fn faulty_monitoring_is_refused() {
    for (setting, cause) in [("monitoring.window=0", "window"), ("monitoring.sees=future", "measured")] {
        assert_refused(&surge(), &["check", "e.toml", "--set", setting], &[cause]);
    }
}
