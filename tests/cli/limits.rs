//! The stated limits, and input that could make a run go on for ever. All of it runs under a cap on memory and CPU time.
#![cfg(target_os = "linux")]

use crate::fixtures::{EXPERIMENT, USAGE, VMS, gzip, small, tar};
use crate::support::{Outcome, Sandbox};

fn capped(sandbox: &Sandbox, arguments: &str) -> Outcome {
    sandbox.shell(&format!("ulimit -v 3000000 && ulimit -t 60 && exec restow {arguments}"))
}

#[track_caller]
fn assert_refused(sandbox: &Sandbox, arguments: &str, cause: &str) {
    let Outcome { status, stderr, .. } = capped(sandbox, arguments);
    assert!(status == Some(2) && stderr.contains(cause) && stderr.len() < 3000, "{cause}: {status:?}: {stderr:.3000}");
}

#[test]
fn an_experiment_that_is_too_large_or_too_deep_is_refused() {
    let values = format!("{:?}", Vec::from_iter(1..=300));
    let two_keys = format!("[sweep]\n\"power.off_w\" = {values}\n\"power.boot_j\" = {values}\n");
    let cases = [
        (format!("{two_keys}\"power.shutdown_j\" = [1, 2]"), "limit of 100000"),
        (format!("name = \"{}\"\n{two_keys}", "n".repeat(100_000)), "limit of 256 MiB"),
        ("[platform]\nhosts = { count = 10000001, cores = 1, memory_mib = 1 }".to_owned(), "from 1 to 10000000"),
        (format!("x = {}", "[".repeat(100_000)), "e.toml:6:"),
        (format!("[sweep]\n\"{}a\" = [1]", "a.".repeat(100_000)), "limit of 64"),
        (format!("# {}", "c".repeat(16 << 20)), "limit of 16 MiB"),
    ];
    for (addition, cause) in cases {
        assert_refused(small().write("e.toml", format!("{EXPERIMENT}{addition}")), "check e.toml", cause);
    }
    assert_refused(&small(), "check e.toml --set seeds=1000000 --set 'sweep.power.off_w=[1, 2]'", "limit of 1000000");
    let routine = "work = { vms = [{ name = 'w', vcpus = 1, memory_mib = 1 }], routines.r = [{ run = 'r' }], \
                   application = [{ name = 'a', on = 'w', steps = [{ run = 'r' }] }] }";
    assert_refused(small().write("e.toml", format!("{routine}\n{EXPERIMENT}")), "check e.toml", "32");
    assert_refused(
        small().write("i.json", format!("{{\"model\":{{\"views\":[{{\"vms\":{}", "[".repeat(100_000))),
        "plan i.json",
        "i.json",
    );
}

#[test]
fn xml_with_entities_or_without_a_bottom_is_refused() {
    let entities: String = (1..30).map(|n| format!("<!ENTITY e{n} \"&e{0};&e{0};&e{0};\">", n - 1)).collect();
    let laughs = format!("<!DOCTYPE platform [<!ENTITY e0 \"ha\">{entities}]><platform version=\"&e29;\"/>");
    for (text, cause) in [(laughs, "entities are not supported"), ("<zone>".repeat(100_000), "limit of 64")] {
        assert_refused(Sandbox::new().write("p.xml", text), "partition p.xml --parts 1", cause);
    }
}

/// Some text, and then 16 GiB of another, in 17 MB of gzip.
fn bomb(start: &str, filler: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    std::io::Write::write_all(&mut encoder, filler.repeat((1 << 20) / filler.len()).as_bytes()).unwrap();
    [gzip(start), encoder.finish().unwrap().repeat(1 << 14)].concat()
}

#[test]
fn a_line_without_end_and_a_file_that_unpacks_without_end_are_refused() {
    let sandbox = small();
    assert_refused(sandbox.write("trace/usage.csv", bomb(USAGE, "9")), "trace info trace", "limit of 1 MiB");
    assert_refused(sandbox.write("trace/usage.csv", bomb(USAGE, "\n")), "trace info trace", "limit of");
    assert_refused(sandbox.write("i.json.gz", bomb("{", " ")), "plan i.json.gz", "limit of 300 times");
    let mut header = tar::Header::new_gnu();
    header.set_path("usage.csv").unwrap();
    header.set_size(1 << 32);
    header.set_cksum();
    let archive = [gzip(header.as_bytes()), bomb("", "0")].concat();
    assert_refused(sandbox.write("t.tgz", archive), "trace info t.tgz", "limit of 300 times");
    let google = sandbox.write("g/machine_events.csv", "0,7,0,a=,0.5,0.5\n").write("g/task_usage.csv", "");
    assert_refused(
        google.write("g/task_events.csv", bomb("0,,1,0,,0,u,0,0,0.25,0.1,0,0\n", "7")),
        "trace info g",
        "limit of 4 MiB",
    );
}

#[test]
fn the_names_in_an_archive_are_never_written_to() {
    let sandbox = Sandbox::new();
    let outside = sandbox.path("vms.csv");
    let mut archive = Vec::new();
    for (name, text) in
        [("../../vms.csv", VMS), ("../../usage.csv", USAGE), (outside.with_extension("txt").to_str().unwrap(), "x")]
    {
        let mut entry = tar(&[("x", text)]);
        let mut header = tar::Header::from_byte_slice(&entry[..512]).clone();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_cksum();
        entry[..512].copy_from_slice(header.as_bytes());
        archive.extend(&entry[..entry.len() - 1024]);
    }
    sandbox.write("a/b/t.tar", archive);
    let listed =
        sandbox.shell("cd a/b && restow trace import t.tar --out kept >/dev/null && cd ../.. && find . -type f | sort");
    assert_eq!(listed.stdout, "./a/b/kept/usage.parquet\n./a/b/kept/vms.parquet\n./a/b/t.tar\n", "{}", listed.stderr);
}

#[test]
fn zero_periods_and_capacities_are_refused() {
    let sandbox = small();
    let policies = ["ffd", "entropy", "beloglazov", "forecast", "network-aware", "dvms", "snooze"];
    let of_policies = policies.map(|kind| format!("policy=[{{ kind = \"{kind}\", period = 0 }}]"));
    let others = [
        "output.interval=0",
        "partitions.step=0",
        "failures.crash_period=0",
        "failures.suspend_period=0",
        "workload={ vmplaces.load_period = 0 }",
        "cost.period=0",
        "capacity=[{ of = \"cpu\", scatter = 0.1, period = 0 }]",
        "capacity=[{ of = \"cpu\", steps = [{ from = 0, value = 0 }] }]",
        "platform.hosts={ count = 2, cores = 2, memory_mib = 4096, nic_mbit_s = 0 }",
        "platform.hosts={ count = 2, cores = 2, memory_mib = 4096, core_mhz = 0 }",
        "network.backbone_mbit_s=0",
        "migration.mbit_s=0",
    ];
    for setting in of_policies.iter().map(String::as_str).chain(others) {
        assert_refused(&sandbox, &format!("run e.toml --set '{setting}'"), "must be");
    }
    assert_refused(&sandbox, "run e.toml --set network.backbone_mbit_s=5e-324", "too small");
}

#[test]
fn a_dead_link_and_a_pile_of_events_at_one_instant_come_to_an_end() {
    let sandbox = small();
    let moves = "5,migrate,db,h1\n5,power-off,,h1\n5,migrate,db,h0\n5,suspend,web,\n5,resume,web,\n".repeat(2000);
    sandbox
        .write("a.csv", format!("time_s,action,vm,host\n{moves}"))
        .write("trace/usage.csv", format!("{USAGE}{}", "5,db,1\n5,db,0\n".repeat(20_000)))
        .write("e.toml", EXPERIMENT.replace("\"static\"", "\"script\"\nactions = \"a.csv\"\npower_off_after = 0"));
    let dead = "--set 'capacity=[{ of = \"link\", steps = [{ from = 0, value = 0 }] }]' ";
    let outcome = capped(&sandbox, &format!("run e.toml --audit --no-report --out out {dead}"));
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    assert_eq!(sandbox.table("out/migrations")[0].text("outcome"), "unfinished");
}

#[test]
fn a_run_that_would_in_effect_never_end_is_refused() {
    let arrivals = "work={ vms = [{ name = \"w\", vcpus = 1, memory_mib = 1 }], arrivals = [{ application = \"a\", every = \"1us\" }], \
                    application = [{ name = \"a\", on = \"w\", steps = [] }] }";
    let cases = [
        ("duration=1e300", "100 years"),
        ("policy=[{ kind = \"ffd\", period = \"1ms\" }]", "3e10 periods"),
        ("workload.vmplaces.load_period=1ms", "changes of load"),
        ("failures.suspend_period=1ms", "suspensions"),
        (arrivals, "3e13 arrivals"),
    ];
    let sandbox = Sandbox::new();
    sandbox.succeed(&["init", "demo"]);
    for (setting, cause) in cases {
        assert_refused(&sandbox, &format!("check demo.toml --set duration=365d --set '{setting}'"), cause);
    }
}
