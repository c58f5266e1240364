//! `restow compare` and `restow report`.

use serde_json::Value;

use crate::fixtures::{EXPERIMENT, assert_refused, small};
use crate::support::{BATCH, Sandbox, assert_within, csv_rows};

fn pairs(sandbox: &Sandbox, more: &[&str]) -> Vec<Value> {
    sandbox.json(&[&["compare", "out", "--json"], more].concat())["pairs"].as_array().unwrap().clone()
}

#[test]
fn runs_are_paired_by_seed_at_each_setting() {
    let sandbox = Sandbox::new();
    let runs = sandbox.write("e.toml", BATCH).run("out", &["e.toml", "--set", "seeds=6"]);
    let found = pairs(&sandbox, &["--metric", "violation_host_s"]);
    assert_eq!(found.len(), 2);
    for (pair, runs) in found.iter().zip(runs.chunks(12)) {
        let differences = Vec::from_iter(
            (0..6).map(|it| runs[it + 6].number("violation_host_s") - runs[it].number("violation_host_s")),
        );
        let mean = differences.iter().sum::<f64>() / 6.0;
        let sd = (differences.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / 5.0).sqrt();
        assert_eq!(pair["network.model"], runs[0].text("network.model"));
        assert_eq!((&pair["policy"], &pair["baseline"], &pair["n"]), (&"ffd".into(), &"static".into(), &6.into()));
        assert_within(pair["mean_difference"].as_f64().unwrap(), mean, 1e-12);
        // The 97.5 % point of t with five degrees of freedom, from tables.
        assert_within(pair["ci_high"].as_f64().unwrap() - mean, 2.570_582 * sd / 6f64.sqrt(), 1e-6);
    }
    let turned = &pairs(&sandbox, &["--metric", "violation_host_s", "--baseline", "ffd"])[0];
    assert_eq!(turned["mean_difference"].as_f64(), found[0]["mean_difference"].as_f64().map(|it| -it));
    assert_refused(&sandbox, &["compare", "out", "--baseline", "fdd"], &["`fdd`", "static, ffd"]);
    assert_refused(&sandbox, &["compare", "."], &["not a results folder"]);
}

#[test]
fn the_verdict_says_when_there_is_no_sample() {
    let sandbox = small();
    sandbox.write("e.toml", format!("seeds = 8\n{EXPERIMENT}[[policy]]\nkind = \"entropy\"\n"));
    let text = sandbox.succeed(&["run", "e.toml", "--out", "out"]).stdout;
    assert!(text.contains("The seeds changed nothing") && !text.contains("is better"), "{text}");
    assert!(
        pairs(&sandbox, &[]).iter().all(|pair| pair["n"] == 1 && pair["p_t"].is_null() && pair["ci_low"].is_null())
    );

    sandbox.write("batch.toml", BATCH);
    assert!(sandbox.succeed(&["run", "batch.toml", "--set", "seeds=3"]).stdout.contains("too few runs"));
}

#[test]
fn traces_are_pooled_and_ranked() {
    let sandbox = small();
    for cores in 1..=6 {
        sandbox
            .write(&format!("t{cores}/vms.csv"), crate::fixtures::VMS)
            .write(&format!("t{cores}/hosts.csv"), crate::fixtures::HOSTS);
        sandbox.write(&format!("t{cores}/usage.csv"), format!("time_s,vm,cpu_cores\n0,web,0.{cores}\n0,db,1\n"));
    }
    let rest = "[[policy]]\nkind = \"static\"\nname = \"off\"\npower_off_after = 0\n\
                [sweep]\n\"workload.trace\" = [\"t1\", \"t2\", \"t3\", \"t4\", \"t5\", \"t6\"]\n";
    sandbox.write("e.toml", format!("seeds = 2\n{EXPERIMENT}{rest}")).succeed(&["run", "e.toml", "--out", "out"]);
    let found = sandbox.json(&["compare", "out", "--json", "--metric", "energy_kwh"]);
    assert_eq!((&found["pairs"][0]["n"], &found["pairs"][0]["p_wilcoxon"]), (&6.into(), &(2.0 / 64.0).into()));
    assert_eq!((&found["ranks"][1]["mean_rank"], &found["ranks"][1]["chi_squared"]), (&1.0.into(), &6.0.into()));
    assert_eq!((&found["pareto"][0]["on_front"], &found["pareto"][1]["on_front"]), (&false.into(), &true.into()));
    assert!(found["verdict"].as_str().unwrap().contains("off ranks first, clearly ahead of static"));
    assert!(["ranks", "sweep-1"].iter().all(|chart| sandbox.path(&format!("out/charts/{chart}.svg")).exists()));
}

#[test]
fn names_stay_text_in_every_format() {
    let sandbox = small();
    let name = r"=1+<b>&\x{y}_|%";
    sandbox.write("e.toml", format!("{EXPERIMENT}[[policy]]\nkind = \"entropy\"\nname = '{name}'\n"));
    sandbox.succeed(&["run", "e.toml", "--out", "out"]);
    for file in ["report.html", "charts/means.svg"] {
        let text = std::fs::read_to_string(sandbox.path("out").join(file)).unwrap();
        assert!(text.contains("=1+&lt;b&gt;&amp;") && !text.contains("<b>"), "{file}");
    }
    let shown = |format: &str| sandbox.succeed(&["compare", "out", "--format", format]).stdout;
    assert!(shown("latex").contains(r"=1+\textless{}b\textgreater{}\&\textbackslash{}x\{y\}\_\textbar{}\% & "));
    assert!(shown("markdown").contains(r"| =1+&lt;b\>\&\\x{y}\_\|% |"));
    sandbox.succeed(&["compare", "out", "--out", "pairs.csv"]);
    assert_eq!(csv_rows(&sandbox.path("pairs.csv"))[0].text("policy"), format!("'{name}"));
    sandbox.succeed(&["compare", "out", "--out", "means.parquet", "--table", "means"]);
    assert_eq!(sandbox.table("means.parquet")[1].text("policy"), name);
    assert_refused(&sandbox, &["compare", "out", "--out", "out/runs.parquet"], &["part of the results"]);
}
