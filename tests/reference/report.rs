//! Results in other programs: the report in Chromium, and the tables in pandas, polars and DuckDB.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{BATCH, Sandbox, project};

pub fn python(sandbox: &Sandbox, arguments: &[&str]) -> String {
    let output = Command::new("python3").args(arguments).current_dir(sandbox.path("")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn browse(sandbox: &Sandbox, page: &str) -> Value {
    serde_json::from_str(&python(sandbox, &[&project("tests/reference/browse.py"), page])).unwrap()
}

#[test]
fn the_report_opens_with_no_error_and_no_request() {
    let sandbox = Sandbox::new();
    sandbox.write("bad.html", "<img src=missing.png><script>undefined_name()</script>");
    let bad = browse(&sandbox, "bad.html");
    assert!(bad["requests"][0].is_string() && bad["complaints"][1].is_object(), "{bad}");

    sandbox.write("e.toml", BATCH.replace("\"ffd\"", "\"ffd\", name = \"</svg><script>alert(1)</script>\""));
    sandbox.succeed(&["run", "e.toml", "--set", "seeds=6", "--out", "out"]);
    assert_eq!(browse(&sandbox, "out/report.html"), json!({ "requests": [], "complaints": [], "charts": 12 }));
}

#[test]
fn the_report_of_a_large_cluster_stays_small() {
    let sandbox = Sandbox::new();
    let policies: String =
        (0..12).map(|number| format!("[[policy]]\nkind = \"round-robin\"\nname = \"p{number}\"\n")).collect();
    let start = "duration = \"5m\"\nplatform.hosts = { count = 12500, cores = 2, memory_mib = 8192 }\nworkload.vmplaces.vms_per_host = 2\n";
    sandbox.write("e.toml", format!("{start}{policies}")).succeed(&["run", "e.toml", "--out", "out"]);
    assert!(sandbox.path("out/report.html").metadata().unwrap().len() < 5_000_000);
}

#[test]
fn the_manuals_examples_agree_in_pandas_polars_and_duckdb() {
    let sandbox = Sandbox::new();
    sandbox.succeed(&["run", "--set", "seeds=2", "--set", "platform.hosts.count=8", "--set", "duration=20m"]);
    let runs = sandbox.table("results/demo/runs.parquet");
    let moves: f64 =
        runs.iter().filter(|run| run.text("policy") == "ffd-optimistic").map(|run| run.number("migrations")).sum();
    let manual = std::fs::read_to_string(project("docs/results.md")).unwrap();
    let examples: Vec<&str> =
        manual.split("```python\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert_eq!(examples.len(), 3);
    for example in examples {
        let printed = python(&sandbox, &["-c", example]);
        let line = printed.lines().find(|line| line.contains("ffd-optimistic")).unwrap();
        assert!(line.split_whitespace().any(|word| word == moves.to_string()), "{printed}");
    }
}
