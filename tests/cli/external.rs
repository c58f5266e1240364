//! Policies in other programs, here shell scripts.
#![cfg(unix)]

use crate::fixtures::{EXPERIMENT, small};
use crate::support::Sandbox;

const HELLO: &str = "read line; echo '{\"protocol\": 1}'\n";

fn with_script(script: &str) -> Sandbox {
    let sandbox = small();
    let policy = "[[policy]]\nkind = \"external\"\ncommand = [\"sh\", \"policy.sh\"]\ntimeout = \"2s\"\n";
    sandbox
        .write("deep/e.toml", format!("{}{policy}", EXPERIMENT.replace("\"trace\"", "\"../trace\"")))
        .write("deep/policy.sh", script);
    sandbox
}

#[test]
fn a_program_is_sent_what_changed_and_its_actions_are_carried_out() {
    let migrate = r#"{"actions": [{"action": "migrate", "vm": "db", "host": "h0", "id": 7}], "status": "tried"}"#;
    let sandbox =
        with_script(&format!("{HELLO}while read -r line; do echo \"$line\" >> heard; echo '{migrate}'; done"));
    assert!(sandbox.succeed(&["check", "deep/e.toml"]).stderr.contains("starts a program: sh policy.sh"));
    assert_eq!(sandbox.run("out", &["deep/e.toml", "--policy", "external"])[0].number("requests_refused"), 3.0);
    assert_eq!(sandbox.table("out/decisions")[0].text("status"), "tried");

    let heard = std::fs::read_to_string(sandbox.path("deep/heard")).unwrap();
    let heard: Vec<serde_json::Value> = heard.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let names = |review: usize, key: &str| {
        heard[review][key]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["name"].as_str().unwrap())
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(
        [0, 1, 2].map(|review| [names(review, "hosts"), names(review, "vms")]),
        [["h0 h1", "web db"], ["h0", "web"], ["h0", "db"]]
    );
    assert_eq!((&heard[1]["finished"][0]["id"], &heard[1]["finished"][0]["outcome"]), (&7.into(), &"refused".into()));
}

#[test]
fn a_program_that_fails_takes_only_its_own_run_with_it() {
    let faults = [
        (
            format!("{HELLO}read line; echo 'out of ideas' >&2; exit 3"),
            "exit status: 3) without an answer; its last words: out of ideas",
        ),
        (format!("{HELLO}exec sleep 60"), "no answer within the timeout of 2 s"),
        (format!("{HELLO}exec yes nonsense"), "not valid"),
        (
            format!("{HELLO}read line; echo '{{\"actions\": [{{\"action\": \"suspend\", \"vm\": \"x\"}}]}}'"),
            "VM `x`, which does not exist",
        ),
        ("read line; echo '{\"protocol\": 2}'".to_owned(), "speaks protocol 2"),
    ];
    for (script, cause) in faults {
        let sandbox = with_script(&script);
        assert_eq!(sandbox.restow(&["run", "deep/e.toml", "--out", "out"]).status, Some(1));
        let runs = sandbox.table("out/runs.parquet");
        assert_eq!([runs[0].text("status"), runs[1].text("status"), runs[1].text("energy_kwh")], ["ok", "failed", ""]);
        assert!(runs[1].text("error").contains(cause), "{:?}", runs[1].text("error"));
        assert_eq!(sandbox.path("out/vms").read_dir().unwrap().count(), 1);
    }
}
