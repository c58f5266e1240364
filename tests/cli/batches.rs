//! Batches that are killed, extended, shared and split.

use std::fs;
use std::process::{Child, Stdio};
use std::time::{Duration, SystemTime};

use crate::fixtures::{EXPERIMENT, USAGE, assert_refused, small};
use crate::support::{BATCH, Sandbox, outcomes};

const RUN: [&str; 5] = ["run", "batch.toml", "--no-report", "--out", "out"];

fn batch() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("batch.toml", BATCH);
    sandbox
}

fn with<'a>(more: &[&'a str]) -> Vec<&'a str> {
    [&RUN, more].concat()
}

fn start(sandbox: &Sandbox, arguments: &[&str]) -> Child {
    sandbox.command(arguments).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()
}

fn finished(sandbox: &Sandbox) -> usize {
    sandbox.path("out/.batch/runs").read_dir().map_or(0, Iterator::count)
}

fn wait_for(sandbox: &Sandbox, child: &mut Child, runs: usize) {
    while finished(sandbox) < runs && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// When each run's file of VMs was written.
fn written(sandbox: &Sandbox) -> Vec<(std::path::PathBuf, SystemTime)> {
    let files = sandbox.path("out/vms").read_dir().unwrap().map(|entry| entry.unwrap());
    files.map(|file| (file.path(), file.metadata().unwrap().modified().unwrap())).collect()
}

#[test]
fn a_batch_that_is_killed_ten_times_ends_like_one_that_is_not() {
    let sandbox = batch();
    sandbox.succeed(&["run", "batch.toml", "--no-report", "--out", "whole"]);
    for kill in 1..=10 {
        let mut child = start(&sandbox, &RUN);
        wait_for(&sandbox, &mut child, 14 * kill);
        std::thread::sleep(Duration::from_micros(kill as u64 * 7919 % 5000));
        child.kill().unwrap();
        child.wait().unwrap();
    }
    let before = finished(&sandbox);
    assert!(before >= 140);
    let partial = sandbox.succeed(&["compare", "out"]).stdout;
    assert!(before == 200 || partial.contains(&format!("it has {before} of its 200 runs")), "{partial}");

    assert!(sandbox.succeed(&RUN).stderr.contains(&format!("already had {before} of the 200 runs")));
    assert_eq!(outcomes(&sandbox, "out"), outcomes(&sandbox, "whole"));
    assert_eq!(outcomes(&sandbox, "out").len(), 200);
    assert_eq!(sandbox.table("out/migrations"), sandbox.table("whole/migrations"));
}

#[cfg(unix)]
#[test]
fn ctrl_c_keeps_what_is_finished_and_says_so() {
    let sandbox = batch();
    let mut child = start(&sandbox, &with(&["--set", "seeds=5000"]));
    wait_for(&sandbox, &mut child, 3);
    assert!(
        std::process::Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(130));
    assert!(String::from_utf8_lossy(&output.stderr).contains("the same command does the rest"));
    assert!(sandbox.table("out/runs.parquet").len() >= 3);
}

#[test]
fn two_processes_and_three_shards_each_make_the_whole_batch() {
    let sandbox = batch();
    let short = ["--set", "seeds=8"];
    for child in [start(&sandbox, &with(&short)), start(&sandbox, &with(&short))] {
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    for (shard, runs) in [("2/3", 11), ("1/3", 22), ("0/3", 32), ("3/3", 32)] {
        sandbox.succeed(&["run", "batch.toml", "--set", "seeds=8", "--shard", shard]);
        assert_eq!(outcomes(&sandbox, "results/batch").len(), runs);
    }
    assert_eq!(outcomes(&sandbox, "out"), outcomes(&sandbox, "results/batch"));
    for shard in ["4/3", "1/0", "2"].iter() {
        assert_refused(&sandbox, &with(&["--shard", shard]), &["I/N"]);
    }
}

#[test]
fn added_seeds_policies_and_swept_values_join_the_runs_that_are_there() {
    let sandbox = batch();
    sandbox.succeed(&with(&["--set", "seeds=2", "--policy", "ffd", "--set", "network.model=tcp"]));
    let first = written(&sandbox);
    sandbox.succeed(&with(&["--set", "seeds=3"]));
    assert!(first.iter().all(|file| written(&sandbox).contains(file)));
    sandbox.succeed(&["run", "batch.toml", "--set", "seeds=3", "--no-report", "--out", "whole"]);
    assert_eq!(outcomes(&sandbox, "out"), outcomes(&sandbox, "whole"));

    // Asking for less takes nothing away.
    sandbox.succeed(&with(&["--set", "seeds=1", "--policy", "ffd"]));
    assert_eq!(outcomes(&sandbox, "out"), outcomes(&sandbox, "whole"));
    let stored = |folder: &str| fs::read_to_string(sandbox.path(folder).join("experiment.toml")).unwrap();
    assert_eq!(stored("out"), stored("whole"));
}

#[test]
fn a_changed_experiment_is_refused_with_what_changed() {
    let sandbox = small();
    sandbox.run("out", &["e.toml"]);
    let refused = |more: &[&str], cause: &str| {
        assert_refused(
            &sandbox,
            &[&["run", "e.toml", "--out", "out"], more].concat(),
            &["different experiment", cause],
        );
    };
    refused(&["--set", "network.model=tcp"], "`network.model` was \"ideal\" and is now \"tcp\"");
    refused(&["--set", "policy.power_off_after=5s"], "`policy.static.power_off_after` was not set");
    refused(&["--set", "sweep.duration=[50, 60]"], "sweep");
    sandbox.write("trace/usage.csv", USAGE.replace("0.25", "0.26"));
    refused(&[], "the content of `trace` has changed");
    assert_eq!(outcomes(&sandbox, "out").len(), 1);
}

#[test]
fn a_run_whose_files_were_damaged_is_done_again() {
    let sandbox = small();
    sandbox.run("out", &["e.toml", "--set", "seeds=2"]);
    let whole = sandbox.table("out/vms");
    let files = written(&sandbox);
    fs::write(&files[0].0, "").unwrap();
    fs::remove_file(sandbox.path("out/runs.parquet")).unwrap();
    assert_eq!(sandbox.run("out", &["e.toml", "--set", "seeds=2"]).len(), 2);
    assert_eq!(sandbox.table("out/vms"), whole);
    assert!(written(&sandbox).contains(&files[1]));
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_loses_no_finished_run() {
    let sandbox = small();
    sandbox.run("out", &["e.toml", "--set", "seeds=2"]);
    let listing = sandbox.succeed(&["check", "e.toml", "--set", "seeds=3"]).stdout;
    let third = &listing.lines().nth(3).unwrap()[..16];
    std::os::unix::fs::symlink("/dev/full", sandbox.path(&format!("out/.batch/drafts/vms-{third}.parquet.part")))
        .unwrap();
    let outcome = sandbox.restow(&["run", "e.toml", "--set", "seeds=3", "--out", "out"]);
    assert_eq!(outcome.status, Some(1));
    let rows = sandbox.table("out/runs.parquet");
    assert_eq!(rows.iter().map(|row| row.text("status")).collect::<Vec<_>>(), ["ok", "ok", "failed"]);
    assert!(rows[2].text("error").contains("No space left"));
    assert!(sandbox.run("out", &["e.toml", "--set", "seeds=3"]).iter().all(|row| row.text("status") == "ok"));
}

#[test]
fn two_swept_traces_with_one_content_are_runs_of_their_own() {
    let sandbox = small();
    for table in ["hosts", "vms", "usage"] {
        sandbox.write(&format!("copy/{table}.csv"), fs::read(sandbox.path(&format!("trace/{table}.csv"))).unwrap());
    }
    sandbox.write("two.toml", format!("{EXPERIMENT}[sweep]\n\"workload.trace\" = [\"trace\", \"copy\"]\n"));
    let rows = sandbox.run("out", &["two.toml"]);
    assert_eq!(rows.iter().map(|row| row.text("workload.trace")).collect::<Vec<_>>(), ["trace", "copy"]);
}

#[test]
fn seeds_are_added_until_the_interval_is_narrow_or_the_cap_is_met() {
    let sandbox = batch();
    let run = |out: &str, margin: &str| {
        let precision = format!("precision={{ metric = \"energy_kwh\", relative_margin = {margin}, max_seeds = 60 }}");
        let arguments =
            ["run", "batch.toml", "--set", "seeds=2", "--set", "network.model=tcp", "--set", &precision, "--out", out];
        (sandbox.succeed(&arguments), outcomes(&sandbox, out).len() / 2)
    };
    let (outcome, seeds) = run("narrow", "0.003");
    assert!((6..60).contains(&seeds), "{seeds}");
    assert!(outcome.stdout.contains("p-values are a little too small"));
    for mean in sandbox.json(&["compare", "narrow", "--json", "--metric", "energy_kwh"])["means"].as_array().unwrap() {
        assert!(mean["ci_high"].as_f64().unwrap() <= 1.003 * mean["mean"].as_f64().unwrap());
    }
    let (outcome, seeds) = run("capped", "1e-6");
    assert_eq!(seeds, 60);
    assert!(outcome.stderr.contains("at the cap of 60 seeds"));
}

#[cfg(unix)]
#[test]
fn the_script_for_slurm_passes_odd_names_through_as_they_are() {
    let sandbox = small();
    let name = "a'b $(touch x) `touch x`";
    let out = "o u\"t; touch x";
    sandbox.write("e.toml", format!("seeds = 3\n{EXPERIMENT}name = \"{name}\"\n"));
    let script =
        sandbox.succeed(&["submit", "e.toml", "--dry-run", "--out", out, "--policy", name, "--shards", "2"]).stdout;
    assert!(script.contains("#SBATCH --array=1-2\n") && !sandbox.path(out).exists());

    let stand_in =
        "sbatch() { job=$(cat); for task in 1 2; do SLURM_ARRAY_TASK_ID=$task sh -c \"$job\" >&2; done; echo 7; }\n";
    let mut shell = std::process::Command::new("sh");
    let output = shell
        .args(["-c", &format!("{stand_in}{script}")])
        .current_dir(sandbox.path(""))
        .env("RESTOW_CACHE", "")
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(outcomes(&sandbox, out).iter().map(|row| &row[1]).collect::<Vec<_>>(), [name; 3]);
    assert!(sandbox.path(out).join("report.html").exists() && !sandbox.path("x").exists());
}
