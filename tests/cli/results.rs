//! The results folder.

use parquet::file::reader::{FileReader, SerializedFileReader};

use crate::fixtures::{DEMAND_CORE_S, assert_refused, small};
use crate::support::{Sandbox, assert_within};

#[test]
fn a_small_run_gives_the_figures_worked_out_by_hand() {
    let sandbox = small();
    let run = &sandbox.run("out", &["e.toml"])[0];
    // The host serves 1.5 cores for 40 s and then both; the other host idles.
    let served_core_s = 1.5 * 40.0 + 2.0 * 60.0;
    let expected = [
        ("cpu_demand_core_s", DEMAND_CORE_S),
        ("cpu_served_core_s", served_core_s),
        ("energy_kwh", (2.0 * 100.0 * 100.0 + 50.0 * served_core_s) / 3.6e6),
        ("violation_host_s", 60.0),
        ("slatah", 0.6),
        ("mean_active_hosts", 1.0),
        ("seed", 1.0),
    ];
    for (column, value) in expected {
        assert_within(run.number(column), value, 1e-12);
    }
    assert_eq!((run.text("policy"), run.text("status")), ("static", "ok"));

    let violations = sandbox.table("out/violations");
    assert_eq!(
        ["run", "host", "start_s", "end_s"].map(|column| violations[0].text(column)),
        [run.text("run"), "h0", "40.0", "100.0"]
    );
    assert_eq!(
        ["vms", "hosts", "violations", "migrations", "decisions", "timeline"]
            .map(|table| sandbox.table(&format!("out/{table}")).len()),
        [2, 2, 1, 0, 0, 100]
    );
}

#[test]
fn files_say_what_made_them() {
    let sandbox = small();
    sandbox.run("out", &["e.toml"]);
    let reader = SerializedFileReader::new(std::fs::File::open(sandbox.path("out/runs.parquet")).unwrap()).unwrap();
    let entries = reader.metadata().file_metadata().key_value_metadata().unwrap();
    let value = |key: &str| entries.iter().find(|entry| entry.key == key).unwrap().value.clone().unwrap();
    assert_eq!([value("restow.schema_version"), value("restow.version")], ["1", env!("CARGO_PKG_VERSION")]);
    assert!(value("restow.inputs").starts_with("{\"trace\":"));
}

#[test]
fn the_resolved_experiment_gives_the_same_runs_from_anywhere() {
    let sandbox = small();
    sandbox.write(
        "more.toml",
        format!(
            "{}\n[[policy]]\nkind = \"entropy\"\n[sweep]\n\"policy.period\" = [\"5s\", \"9s\"]\n",
            crate::fixtures::EXPERIMENT
        ),
    );
    let first = sandbox.run("out", &["more.toml", "--set", "network.model=tcp"]);
    let again = Sandbox::new().run("out", &[sandbox.path("out/experiment.toml").to_str().unwrap()]);
    for column in ["run", "digest", "policy.period"] {
        assert!(first.iter().map(|row| row.text(column)).eq(again.iter().map(|row| row.text(column))), "{column}");
    }
}

#[test]
fn one_job_and_two_give_the_same_digests() {
    let sandbox = Sandbox::new();
    let digests = |jobs: &str| {
        let runs = sandbox.run(
            jobs,
            &["--jobs", jobs, "--set", "seeds=3", "--set", "platform.hosts.count=12", "--set", "duration=20m"],
        );
        runs.iter().map(|run| run.text("digest").to_owned()).collect::<Vec<_>>()
    };
    let digests_of_one = digests("1");
    assert_eq!(digests_of_one, digests("2"));
    assert_eq!(digests_of_one.iter().collect::<std::collections::BTreeSet<_>>().len(), 12);
}

#[test]
fn a_folder_with_other_files_is_left_alone() {
    let sandbox = small();
    sandbox.write("out/notes.txt", "mine");
    assert_refused(&sandbox, &["run", "e.toml", "--out", "out"], &["out: ", "not empty"]);
    assert_eq!(sandbox.path("out").read_dir().unwrap().count(), 1);
}

#[test]
fn without_out_a_changed_experiment_gets_a_folder_of_its_own() {
    let sandbox = small();
    sandbox.succeed(&["run", "e.toml"]);
    let outcome = sandbox.succeed(&["run", "e.toml", "--set", "duration=50s"]);
    assert!(outcome.stdout.contains("results/e-2"));
    assert_eq!(sandbox.table("results/e/runs.parquet")[0].number("duration_s"), 100.0);
}
