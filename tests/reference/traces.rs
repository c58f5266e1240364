//! Samples of real traces, against sums that were taken from their files by other means.

use crate::reference;
use crate::support::{Sandbox, assert_within, project};

#[track_caller]
fn assert_figures(info: &serde_json::Value, figures: &[(&str, f64)]) {
    for &(pointer, expected) in figures {
        assert_within(info.pointer(pointer).and_then(|value| value.as_f64()).expect(pointer), expected, 1e-9);
    }
}

/// Runs a shipped experiment on a trace, and checks that every policy met all of its demand.
fn assert_replays(experiment: &str, trace: &str, info: &serde_json::Value) {
    let file = project(&format!("experiments/{experiment}.toml"));
    let trace = format!("workload.trace={trace}");
    let runs = Sandbox::new()
        .run("out", &[&file, "--set", &trace, "--policy=round-robin", "--policy=ffd", "--policy=entropy"]);
    assert!(runs.len() >= 2);
    for run in runs {
        assert_within(run.number("cpu_demand_core_s"), info["cpu_demand_core_s"].as_f64().unwrap(), 1e-9);
    }
}

#[test]
fn google_2011() {
    let trace = reference("data/traces/google-2011/clusterdata-2011-2");
    let info = Sandbox::new().json(&["trace", "info", &trace, "--json"]);
    let figures = [
        ("/hosts", 12_583.0),
        ("/samples", 10_000.0),
        ("/end_s", 10_622.388_15),
        ("/as_read/machine_event_rows", 37_780.0),
        ("/as_read/machines_at_start", 12_477.0),
        ("/as_read/machine_cpu_at_start", 6603.25),
        ("/as_read/machine_memory_at_start", 5862.75133),
        ("/as_read/task_event_rows", 450_146.0 + 77_776.0),
        ("/as_read/runs_scheduled", 189_994.0 + 26_231.0),
        ("/as_read/runs_at_start", 132_982.0),
        ("/as_read/cpu_requested_at_start", 7_492.653_850_9),
        ("/as_read/measured_cpu_s", 53_566.988_048_6),
        ("/as_read/measured_memory_s", 61_708.473_01),
        ("/repairs/usage_above_request", 245.0),
    ];
    assert_figures(&info, &figures);
    assert_within(info["as_read"]["cpu_use_to_request"].as_f64().unwrap(), 178.621 / 630.207, 1e-3);
    assert_replays("google-2011", &trace, &info);
}

#[test]
fn planetlab() {
    let trace = reference("data/traces/planetlab/20110303.tar.gz");
    let info = Sandbox::new().json(&["trace", "info", &trace, "--json"]);
    assert_figures(
        &info,
        &[("/vms", 1052.0), ("/samples", 302_976.0), ("/cpu_demand_core_s", 11_192_937.0), ("/end_s", 86_400.0)],
    );
    assert_replays("planetlab", &trace, &info);
}

fn info(sample: &str) -> serde_json::Value {
    Sandbox::new().json(&["trace", "info", &reference(&format!("data/traces/{sample}")), "--json"])
}

#[test]
fn grid_workloads_archive_and_opendc() {
    let samples = [
        ("bitbrains/fastStorage", 125_696.0, 33_522_724_988.6),
        ("bitbrains/rnd", 50_446.0, 2_371_642_565.2),
        ("materna", 24.0, 826_500.0),
        ("opendc/bitbrains-small", 276_979.0, 207_380_236_439.12),
        ("opendc/bitbrains-small-legacy", 276_979.0, 207_380_236_439.12),
    ];
    for (sample, rows, mhz_s) in samples {
        assert_figures(&info(sample), &[("/samples", rows), ("/cpu_demand_mhz_s", mhz_s)]);
    }
}

#[test]
fn samples_that_cannot_be_replayed_are_read_and_say_why() {
    let azure = [
        ("/cpu_demand_core_s", 14_953_219.122_71),
        ("/as_read/reserved_core_s", 89_677_500.0),
        ("/as_read/sum_of_mean_percentages", 754.572_204),
    ];
    let alibaba = [
        ("/hosts", 4034.0),
        // Two containers start again after a stop.
        ("/vms", 3861.0 + 2.0),
        ("/as_read/cores_requested", 19_594.0),
        ("/as_read/unjoined_percent_s", 20_110.0),
    ];
    let google = [
        ("/hosts", 10_001.0),
        ("/as_read/machine_event_rows", 46_219.0),
        ("/as_read/machines_at_start", 9526.0),
        ("/as_read/machine_cpu_at_start", 6_414.333_007_812_5),
        ("/as_read/machine_memory_at_start", 3_730.756_103_515_625),
        ("/as_read/usage_cpu_s", 2.517_700_195_312_5),
    ];
    let samples: [(_, &[_], _); 5] = [
        ("azure-v1", &azure, "do not join"),
        ("alibaba-2018", &alibaba, "do not join"),
        ("google-2019/clusterdata_2019", &google, "no tasks"),
        ("google-2019/clusterdata_2019/machine_events-000000000000.json.gz", &google[..5], "no tasks"),
        ("google-2019/bigquery-csv", &[("/as_read/collection_event_rows", 2000.0)], "no tasks"),
    ];
    for (sample, figures, problem) in samples {
        let info = info(sample);
        assert_figures(&info, figures);
        assert!(info["problem"].as_str().unwrap().contains(problem));
    }
    let kaggle = Sandbox::new().restow(&["trace", "info", &reference("data/traces/google-2019/kaggle")]);
    assert!(kaggle.status == Some(2) && kaggle.stderr.contains("Kaggle"));
}

#[test]
fn shipped_experiments_give_the_same_runs_after_an_import() {
    for (experiment, sample) in [("bitbrains", "bitbrains/fastStorage"), ("opendc", "opendc/bitbrains-small-legacy")] {
        let sandbox = Sandbox::new();
        let raw = reference(&format!("data/traces/{sample}"));
        sandbox.succeed(&["trace", "import", &raw, "--out", "kept"]);
        let digests = |out: &str, trace: &str| {
            let file = project(&format!("experiments/{experiment}.toml"));
            let trace = format!("workload.trace={trace}");
            let arguments = ["run", &file, "--set", &trace, "--set", "duration=1d", "--no-report", "--out", out];
            assert!(sandbox.command(&arguments).env("RESTOW_CACHE", "").output().unwrap().status.success());
            sandbox
                .table(&format!("{out}/runs.parquet"))
                .iter()
                .map(|run| run.text("digest").to_owned())
                .collect::<Vec<_>>()
        };
        let direct = digests("direct", &raw);
        assert_eq!((direct.len(), &direct), (4, &digests("imported", "kept")));
    }
}
