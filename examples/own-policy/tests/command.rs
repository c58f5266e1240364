//! The example runs its own experiment.

use std::process::Command;

#[test]
fn the_new_policy_runs_beside_a_built_in_one_and_migrates() {
    let out = format!("{}/shed-{}", env!("CARGO_TARGET_TMPDIR"), std::process::id());
    // `cargo test` builds examples beside the folder of the tests.
    let program = std::env::current_exe().unwrap().with_file_name("../examples/own-policy");
    let output = Command::new(program).args(["run", "shed.toml", "--out", &out]).output().unwrap();
    std::fs::remove_dir_all(out).unwrap();
    let stdout = String::from_utf8(output.stdout).unwrap();
    // After the name and the number of runs come a mean, "±" and a margin for each metric.
    let migrations = |policy: &str| {
        stdout
            .lines()
            .find(|line| line.starts_with(policy))
            .unwrap()
            .split_whitespace()
            .nth(8)
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    assert!(migrations("static") == 0.0 && migrations("shed") > 0.0, "{stdout}");
}
