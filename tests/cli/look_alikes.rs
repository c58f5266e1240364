//! `trace generate` and `trace fit`.

use crate::fixtures::assert_refused;
use crate::support::{Sandbox, assert_within};

const MODEL: &str = "\
duration_s = 36000
arrivals_per_hour = 400
machines = [{ count = 20, cores = 16, memory_mib = 65536 }]

[[classes]]
share = 1
initial = 0
priority = 3
length_s = { median = 1200, sigma = 0.5 }
cpu_cores = { median = 0.5, sigma = 0.3 }
cpu_variation = 0.1
cpu_use_to_request = 0.5
memory_mib = { median = 1024, sigma = 0.2 }
memory_use_to_request = 0.8
";

#[test]
fn fitting_a_generated_trace_finds_its_model() {
    let sandbox = Sandbox::new();
    sandbox.write("model.toml", MODEL).succeed(&["trace", "generate", "model.toml", "--out", "made"]);
    let fitted: toml::Table = sandbox.succeed(&["trace", "fit", "made", "--classes", "1"]).stdout.parse().unwrap();
    let class = &fitted["classes"][0];
    let number = |value: &toml::Value| value.as_float().unwrap();
    // With 4,000 tasks the standard errors are about 1.5 %.
    assert_within(number(&fitted["arrivals_per_hour"]), 400.0, 0.06);
    assert_within(number(&class["length_s"]["median"]), 1200.0, 0.06);
    assert_within(number(&class["length_s"]["sigma"]), 0.5, 0.06);
    assert_within(number(&class["cpu_cores"]["median"]), 0.5, 0.06);
    assert_within(number(&class["memory_mib"]["median"]), 1024.0, 0.06);
    assert!(number(&class["goodness"]["ks_p"]) > 0.001);
}

#[test]
fn a_seed_gives_one_trace_in_either_layout() {
    let sandbox = Sandbox::new();
    let made = |out: &str, format: &str, seed: &str| {
        sandbox.succeed(&["trace", "generate", "--out", out, "--format", format, "--seed", seed, "--duration", "2h"]);
        let info = sandbox.json(&["trace", "info", out, "--json"]);
        ["vms", "hosts", "samples", "cpu_demand_core_s"].map(|key| info[key].as_f64().unwrap())
    };
    let plain = made("a", "plain", "5");
    let google = made("b", "google-2011", "5");
    assert_eq!((plain, &plain[..3]), (made("c", "plain", "5"), &google[..3]));
    assert_within(google[3], plain[3], 1e-4);
    assert_ne!(plain, made("d", "plain", "6"));
}

#[test]
fn a_bad_model_names_its_fault() {
    let sandbox = Sandbox::new();
    sandbox.write("model.toml", MODEL.replace("sigma = 0.3", "sigma = -0.3"));
    assert_refused(&sandbox, &["trace", "generate", "model.toml", "--out", "made"], &["model.toml", "cpu_cores.sigma"]);
}
