//! Through a real Slurm.

use std::process::Command;

use crate::support::{BATCH, Sandbox, outcomes, project};

/// Runs a shell script against a private Slurm, with `$RESTOW` as the program.
pub fn with_slurm(sandbox: &Sandbox, script: &str) {
    let mut command = Command::new(project("tests/reference/slurm.sh"));
    command.args(["slurm", "timeout", "300", "sh", "-ec", script]).current_dir(sandbox.path(""));
    let output = command.env("RESTOW", env!("CARGO_BIN_EXE_restow")).env("RESTOW_CACHE", "").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn a_batch_through_slurm_ends_like_a_local_one_even_if_it_is_cancelled_once() {
    let sandbox = Sandbox::new();
    let out = "it's 100%j $HOME";
    sandbox.write("a batch.toml", BATCH).succeed(&["run", "a batch.toml", "--no-report", "--out", "local"]);
    let script = r#"
        out='it'\''s 100%j $HOME'
        submit() { "$RESTOW" submit 'a batch.toml' --out "$out" --shards 5 --sbatch=--time=10; }
        drain() { while [ -n "$(squeue --noheader)" ]; do sleep 0.2; done; }
        submit
        until [ -d "$out/vms" ]; do sleep 0.01; done
        scancel --me
        drain
        submit
        drain
    "#;
    with_slurm(&sandbox, script);
    assert_eq!(outcomes(&sandbox, out), outcomes(&sandbox, "local"));
    assert!(sandbox.path(out).join("report.html").exists());
    let files = sandbox.path(out).join("slurm").read_dir().unwrap().map(|file| file.unwrap().path());
    assert!(files.filter(|file| file.extension().unwrap() == "log").count() >= 6);
}

#[test]
fn the_tasks_of_srun_share_one_run() {
    let sandbox = Sandbox::new();
    sandbox.write("e.toml", BATCH).succeed(&[
        "run",
        "e.toml",
        "--set",
        "seeds=2",
        "--partitions",
        "2",
        "--no-report",
        "--out",
        "threads",
    ]);
    with_slurm(&sandbox, r#"srun --ntasks 2 "$RESTOW" run e.toml --set seeds=2 --partitions 2 --out tasks >printed"#);
    assert_eq!(outcomes(&sandbox, "tasks"), outcomes(&sandbox, "threads"));
    assert_eq!(std::fs::read_to_string(sandbox.path("printed")).unwrap().matches("Results of").count(), 1);
}
