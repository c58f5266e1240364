//! Request workflows against queueing theory. Each formula must lie within the 99.9 % interval over ten seeds.

use crate::support::Sandbox;

/// That interval over the 95 % one, from tables of t with nine degrees of freedom.
const WIDER: f64 = 4.781 / 2.262;

#[track_caller]
fn assert_agrees(vms: &str, rest: &str, expected: &[(&str, f64)]) {
    let sandbox = Sandbox::new();
    let experiment = format!(
        "duration = 9000\nwarm_up = 500\nseeds = 10\nplatform.hosts = {{ count = 1, cores = 16, memory_mib = 4096 }}\n\
         disk = [{{ name = \"d\", capacity = 0, per_s = \"1MB\" }}]\npolicy = [{{ kind = \"static\" }}]\n\
         [work]\nvms = [{{ name = \"vm\", memory_mib = 300, {vms} }}]\n{rest}"
    );
    sandbox.write("e.toml", experiment).succeed(&["run", "e.toml", "--no-report", "--out", "out"]);
    for &(metric, value) in expected {
        let found = &sandbox.json(&["compare", "out", "--json", "--metric", metric])["means"][0];
        let mean = found["mean"].as_f64().unwrap();
        let high = found["ci_high"].as_f64().unwrap();
        assert!(
            (mean - value).abs() <= WIDER * (high - mean) && high - mean < 0.08 * value,
            "{metric}: {value} for {found}"
        );
    }
}

fn open(per_s: f64, step: &str) -> String {
    format!(
        "arrivals = [{{ application = \"a\", per_s = {per_s} }}]\napplication = [{{ name = \"a\", on = \"vm\", steps = [{step}] }}]\n"
    )
}

const SERVICE: &str = "{ compute = { exponential = 1 } }";

#[test]
fn m_m_1_has_exponential_response_times() {
    let expected = [("response_mean_s", 2.5), ("response_p95_s", 2.5 * 20f64.ln()), ("throughput_per_s", 0.6)];
    assert_agrees("vcpus = 1, scheduling = \"space-shared\"", &open(0.6, SERVICE), &expected);
}

#[test]
fn m_m_3_follows_erlangs_formula_whether_the_servers_are_vcpus_tokens_or_memory() {
    // At a load of 2 on 3 servers, 4 in 9 wait, each for 1 s on average.
    let expected = [("response_mean_s", 1.0 + 4.0 / 9.0)];
    assert_agrees("vcpus = 3, scheduling = \"overlap\"", &open(2.0, SERVICE), &expected);
    assert_agrees(
        "vcpus = 16",
        &(open(2.0, &format!("{{ hold = \"p\", steps = [{SERVICE}] }}")) + "pools.p = 3"),
        &expected,
    );
    assert_agrees("vcpus = 16", &open(2.0, &format!("{{ memory = \"100MiB\", steps = [{SERVICE}] }}")), &expected);
}

#[test]
fn processor_sharing_depends_only_on_the_mean_service_and_a_queue_does_not() {
    assert_agrees("vcpus = 1", &open(0.6, "{ compute = 1 }"), &[("response_mean_s", 2.5)]);
    // Pollaczek and Khinchine.
    assert_agrees("vcpus = 1, scheduling = \"overlap\"", &open(0.6, "{ compute = 1 }"), &[("response_mean_s", 1.75)]);
}

#[test]
fn a_closed_network_follows_mean_value_analysis() {
    let demands_s = [0.5, 0.8, 0.3];
    let think_s = 4.0;
    let users = 6;
    let mut queues = [0.0; 3];
    let mut response_s = 0.0;
    for present in 1..=users {
        let stays_s: [f64; 3] = std::array::from_fn(|station| demands_s[station] * (1.0 + queues[station]));
        response_s = stays_s.iter().sum();
        queues = stays_s.map(|stay_s| stay_s * f64::from(present) / (think_s + response_s));
    }
    let rest = r#"
        pools.region = 1
        arrivals = [{ application = "a", users = 6, think = { exponential = 4 } }]
        routines.visit = [{ compute = { uniform = [0, 0.5] } }, { read = { exponential = "400kB" } }]
        application = [{ name = "a", on = "vm", steps = [{ run = "visit", times = 2 }, { hold = "region", steps = [{ delay = { exponential = 0.3 } }] }] }]
    "#;
    assert_agrees(
        "vcpus = 1",
        rest,
        &[("response_mean_s", response_s), ("throughput_per_s", f64::from(users) / (think_s + response_s))],
    );
}
