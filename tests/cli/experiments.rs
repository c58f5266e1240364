//! Experiment files, and changing them from the command line.

use crate::fixtures::{EXPERIMENT, assert_refused, small};
use crate::support::{Row, Sandbox};

fn column<'a>(rows: &'a [Row], name: &str) -> Vec<&'a str> {
    rows.iter().map(|row| row.text(name)).collect()
}

#[test]
fn the_demonstration_compares_policies_with_intervals() {
    let stdout = Sandbox::new().succeed(&["run", "--set", "seeds=2", "--set", "platform.hosts.count=8"]).stdout;
    for policy in ["static", "ffd-lazy", "entropy"] {
        assert!(stdout.lines().any(|line| line.starts_with(policy) && line.contains('±')), "{stdout}");
    }
}

#[test]
fn a_sweep_runs_every_combination_for_every_policy_and_seed() {
    let sandbox = small();
    let sweep = "[[policy]]\nkind = \"ffd\"\n[sweep]\n\"network.model\" = [\"ideal\", \"tcp\"]\nmigration.dirty_mib_s = [0, 2.5]\n";
    sandbox.write("e.toml", format!("seeds = [7, 3]\n{EXPERIMENT}{sweep}"));
    let runs = sandbox.run("out", &["e.toml", "--policy", "ffd"]);
    assert_eq!(column(&runs, "seed"), ["3", "7"].repeat(4));
    assert_eq!(column(&runs, "migration.dirty_mib_s"), ["0.0", "0.0", "2.5", "2.5"].repeat(2));
    assert_eq!(column(&runs, "network.model"), [["ideal"; 4], ["tcp"; 4]].concat());
    assert!(runs[0].number("migrated_gib") < runs[2].number("migrated_gib"));

    let listed = sandbox.succeed(&["check", "e.toml", "--set", "network.model=tcp"]).stdout;
    assert!(listed.contains("8 runs") && listed.contains(runs[7].text("run")), "{listed}");
}

#[test]
fn a_policy_key_is_set_by_name_or_for_all_that_have_it() {
    let sandbox = small();
    sandbox.write(
        "e.toml",
        format!("{EXPERIMENT}[[policy]]\nkind = \"ffd\"\n[[policy]]\nkind = \"entropy\"\nname = \"mine\"\n"),
    );
    let runs = sandbox.run("out", &["e.toml", "--set", "policy.period=45s", "--set", "policy.mine.period=41"]);
    let start_of =
        |run: &Row| sandbox.table(&format!("out/migrations/{}.parquet", run.text("run")))[0].number("start_s");
    assert_eq!([start_of(&runs[1]), start_of(&runs[2])], [45.0, 41.0]);
}

#[test]
fn paths_are_relative_to_the_file_and_in_set_to_the_working_directory() {
    let sandbox = small();
    sandbox.write("deep/e.toml", EXPERIMENT.replace("\"trace\"", "\"../trace\""));
    sandbox.succeed(&["check", "deep/e.toml"]);
    std::fs::rename(sandbox.path("trace"), sandbox.path("20110303")).unwrap();
    sandbox.succeed(&["check", "deep/e.toml", "--set", "workload.trace=20110303"]);
    assert_refused(&sandbox, &["check", "deep/e.toml"], &["deep/e.toml:2:", "no file or folder"]);
}

#[test]
fn groups_of_hosts_can_alternate() {
    let sandbox = small();
    let groups = "[{ count = 2, cores = 2, memory_mib = 4096 }, { count = 1, cores = 6, memory_mib = 4096, power = [10, 30, 40] }]";
    sandbox.run("out", &["e.toml", "--set", &format!("platform.hosts={groups}"), "--set", "platform.interleave=true"]);
    let hosts = sandbox.table("out/hosts");
    assert_eq!((column(&hosts, "host"), column(&hosts, "cores")), (vec!["h0", "h1", "h2"], vec!["2.0", "6.0", "2.0"]));
    crate::support::assert_within(hosts[1].number("energy_kwh"), 10.0 * 100.0 / 3.6e6, 1e-12);
}

#[test]
fn init_writes_a_built_in_experiment_once() {
    let sandbox = Sandbox::new();
    assert!(sandbox.succeed(&["init"]).stdout.contains("planetlab"));
    sandbox.succeed(&["init", "demo"]);
    sandbox.succeed(&["check", "demo.toml"]);
    assert_refused(&sandbox, &["init", "demo"], &["demo.toml", "exists"]);
    assert_refused(&sandbox, &["init", "planetlb"], &["did you mean `planetlab`"]);
}
