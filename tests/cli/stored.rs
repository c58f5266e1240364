//! A results folder and an imported trace of each schema version, as that version wrote them. They are never made again.

use std::path::Path;

use crate::fixtures::{DEMAND_CORE_S, USAGE, assert_refused, small};
use crate::support::{Sandbox, assert_within, project};

fn copy(from: &Path, to: &str, sandbox: &Sandbox) {
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        let path = entry.path();
        let to = format!("{to}/{}", entry.file_name().display());
        if path.is_dir() { copy(&path, &to, sandbox) } else { _ = sandbox.write(&to, std::fs::read(path).unwrap()) }
    }
}

fn version_1() -> Sandbox {
    let sandbox = Sandbox::new();
    copy(project("tests/stored/v1").as_ref(), ".", &sandbox);
    sandbox
}

#[test]
fn a_trace_of_version_1_replays_whole() {
    let sandbox = version_1();
    let facts = sandbox.json(&["trace", "info", "trace", "--json"]);
    assert_eq!([&facts["vms"], &facts["hosts"], &facts["samples"]], [2, 2, 4]);
    let run = &sandbox.run("out", &["e.toml", "--policy", "static", "--set", "seeds=1"])[0];
    assert_within(run.number("cpu_demand_core_s"), DEMAND_CORE_S, 1e-12);
    // The first host is overloaded from 40 s until `db` is suspended at 90 s, and the second leaves at 95 s.
    assert_eq!(run.number("violation_host_s"), 50.0);
    assert_eq!(sandbox.table("out/hosts")[1].number("powered_s"), 95.0);
}

#[test]
fn results_of_version_1_are_compared_and_drawn() {
    let sandbox = version_1();
    let check = || {
        let pairs = sandbox.json(&["compare", "results", "--json", "--metric", "migrations"]);
        assert_eq!(
            (&pairs["pairs"][0]["policy"], pairs["pairs"][0]["mean_difference"].as_f64()),
            (&"ffd".into(), Some(1.0))
        );
        assert_eq!(pairs["judgements"][0]["outcome"], "trade-off");
        assert_eq!(pairs["recommended"][0]["policy"], "ffd");
        assert_eq!(
            (&pairs["warnings"][0]["policy"], &pairs["warnings"][0]["kind"]),
            (&"static".into(), &"unserved".into())
        );
        sandbox.succeed(&["report", "results"]);
        assert!(sandbox.path("results/charts/migrations.svg").exists());
    };
    check();
    // The receipts of that version still give the table of runs.
    let runs = sandbox.table("results/runs.parquet");
    std::fs::remove_file(sandbox.path("results/runs.parquet")).unwrap();
    check();
    for (old, new) in runs.iter().zip(sandbox.table("results/runs.parquet")) {
        assert!(old.0.iter().all(|(column, cell)| new.text(column) == cell));
    }
}

#[test]
fn results_of_version_1_are_continued_and_say_which_runs_are_older() {
    let sandbox = version_1();
    let before = sandbox.table("results/runs.parquet");
    let outcome = sandbox.succeed(&["run", "e.toml", "--out", "results", "--set", "seeds=2"]);
    assert!(outcome.stderr.contains("restow 0.1.0 made 2 of the 4 runs"), "{}", outcome.stderr);
    let after = sandbox.table("results/runs.parquet");
    assert_eq!(after.len(), 4);
    for (old, kept) in before.iter().zip(after.iter().filter(|run| run.text("restow_version") == "0.1.0")) {
        assert_eq!([old.text("run"), old.text("wall_s")], [kept.text("run"), kept.text("wall_s")]);
    }
}

#[test]
fn a_newer_schema_is_refused_and_left_as_it_is() {
    let sandbox = version_1();
    let raise = |file: &str, old: &[u8]| {
        let mut bytes = std::fs::read(sandbox.path(file)).unwrap();
        let at = bytes.windows(old.len()).position(|window| window == old).unwrap();
        bytes[at + old.len() - 1] = b'9';
        sandbox.write(file, bytes);
    };
    // In Parquet's metadata, a key is followed by the tag and the length of its value.
    for file in ["trace/vms.parquet", "results/runs.parquet"].iter() {
        raise(file, b"restow.schema_version\x18\x011");
    }
    for arguments in
        [&["trace", "info", "trace"][..], &["run", "e.toml"], &["compare", "results"], &["report", "results"]]
    {
        assert_refused(&sandbox, arguments, &["schema version 9", "newer"]);
    }
    raise("results/.batch/manifest.json", b"\"schema_version\":1");
    std::fs::remove_file(sandbox.path("results/runs.parquet")).unwrap();
    assert_refused(&sandbox, &["compare", "results"], &["schema version 9"]);
    assert!(!sandbox.path("results/runs.parquet").exists());
}

fn flip_a_value(sandbox: &Sandbox, file: &str) {
    let mut bytes = std::fs::read(sandbox.path(file)).unwrap();
    // Past the headers of the file and of its first page.
    bytes[30] ^= 1;
    sandbox.write(file, bytes);
}

#[test]
fn a_flipped_bit_in_a_stored_trace_is_refused() {
    for table in ["trace/vms.parquet", "trace/usage.parquet", "trace/vm_events.parquet"] {
        let sandbox = version_1();
        flip_a_value(&sandbox, table);
        assert_refused(&sandbox, &["run", "e.toml"], &[table, "checksum"]);
    }
}

#[test]
fn a_damaged_conversion_in_the_cache_is_replaced() {
    let sandbox = Sandbox::new();
    sandbox.write("day/vm", "50\n".repeat(288)).succeed(&["trace", "info", "day"]);
    let entry = sandbox.path(".cache/traces").read_dir().unwrap().next().unwrap().unwrap();
    let usage = format!(".cache/traces/{}/usage.parquet", entry.file_name().display());
    let whole = std::fs::read(sandbox.path(&usage)).unwrap();
    flip_a_value(&sandbox, &usage);
    sandbox.succeed(&["trace", "info", "day"]);
    assert_eq!(std::fs::read(sandbox.path(&usage)).unwrap(), whole);
}

#[test]
fn a_table_that_goes_missing_while_a_trace_is_open_is_not_taken_for_empty() {
    for table in ["vms.parquet", "usage.parquet", "vm_events.parquet"] {
        let sandbox = version_1();
        let trace = restow_traces::Trace::open(&sandbox.path("trace"), &Default::default()).unwrap();
        std::fs::remove_file(sandbox.path("trace").join(table)).unwrap();
        let error = trace.vm_names().unwrap_err().to_string();
        assert!(error.ends_with(&format!("{table}: there is no such file or folder")), "{error}");
    }
}

#[test]
fn a_damaged_offset_in_an_edited_trace_is_refused_without_a_panic() {
    let sandbox = version_1();
    let mut bytes = std::fs::read(sandbox.path("trace/vm_events.parquet")).unwrap();
    bytes[655] = 255;
    std::fs::remove_file(sandbox.path("trace/usage.parquet")).unwrap();
    sandbox.write("trace/usage.csv", USAGE);
    let outcome = sandbox.write("trace/vm_events.parquet", bytes).restow(&["trace", "info", "trace"]);
    assert!(
        outcome.status == Some(2) && outcome.stderr.starts_with("error: trace/vm_events.parquet"),
        "{}",
        outcome.stderr
    );
}

#[test]
fn used_memory_is_read_from_disk_if_any_run_of_the_batch_books_it() {
    let sandbox = small();
    sandbox.write("trace/usage.csv", "time_s,vm,cpu_cores,memory_mib\n0,web,1,1024\n0,db,1,2048\n60,db,1,4000\n");
    sandbox.succeed(&["trace", "import", "trace", "--out", "kept"]);
    let sweep = "sweep.admission.memory=['request', 'use']";
    let runs = sandbox.run("out", &["e.toml", "--set", "workload.trace=kept", "--set", sweep]);
    // From 60 s to the end at 100 s the two use more than their host's 4,096 MiB.
    assert_eq!([0, 1].map(|run| runs[run].number("memory_overload_host_s")), [0.0, 40.0]);
}
