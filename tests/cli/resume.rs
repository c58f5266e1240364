//! No run in a folder is stale, damaged, or of another experiment.

use std::fs;

use crate::fixtures::{HOSTS, assert_refused, small};
use crate::support::Sandbox;

const AGAIN: [&str; 5] = ["run", "e.toml", "--out", "out", "--no-report"];

#[test]
fn a_run_with_any_damaged_byte_is_done_again() {
    let sandbox = small();
    let arguments = [&AGAIN[..], &["--set", "seeds=2"]].concat();
    sandbox.succeed(&arguments);
    let energy_kwh = sandbox.table("out/runs.parquet")[0].text("energy_kwh").to_owned();
    for folder in ["out/hosts", "out/timeline", "out/.batch/runs"] {
        let file = sandbox.path(folder).read_dir().unwrap().next().unwrap().unwrap().path();
        let mut bytes = fs::read(&file).unwrap();
        // In a receipt, this is a digit of the energy.
        let in_receipt = bytes.windows(10).position(|text| text == b"energy_kwh").filter(|_| folder.contains("batch"));
        bytes[in_receipt.map_or(40, |at| at + 17)] ^= 1;
        fs::write(&file, &bytes).unwrap();
        assert!(sandbox.succeed(&arguments).stderr.contains("already had 1 of the 2"), "{folder}");
        assert_ne!(fs::read(&file).unwrap(), bytes);
    }
    assert!(sandbox.table("out/runs.parquet").iter().all(|run| run.text("energy_kwh") == energy_kwh));
}

#[test]
fn an_edited_file_of_a_sweep_is_another_experiment_even_after_a_move() {
    let sandbox = Sandbox::new();
    let experiment = "duration = 60\nworkload.vmplaces.vms = 2\npolicy = [{ kind = 'static' }]\n\
                      sweep.'platform.hosts' = ['old.csv', 'new.csv']";
    sandbox.write("a/e.toml", experiment).write("a/old.csv", HOSTS).write("a/new.csv", HOSTS.replace("200", "150"));
    let run = |study: &'static str| ["run", study, "--out", "out", "--no-report"];
    sandbox.succeed(&run("a/e.toml"));
    sandbox.write("a/new.csv", HOSTS.replace("200", "140"));
    assert_refused(&sandbox, &run("a/e.toml"), &["new.csv", "has changed"]);
    fs::rename(sandbox.path("a"), sandbox.path("b")).unwrap();
    assert_refused(&sandbox, &run("b/e.toml"), &["new.csv", "has changed"]);

    sandbox.write("b/new.csv", HOSTS.replace("200", "150")).write("b/third.csv", HOSTS.replace("200", "140"));
    sandbox.write("b/e.toml", experiment.replace("'new.csv'", "'new.csv', 'third.csv'"));
    assert!(sandbox.succeed(&run("b/e.toml")).stderr.contains("already had 2 of the 3"));
}
