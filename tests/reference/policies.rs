//! CloudSim's own results, real placement problems, and a policy in Python.

use std::path::Path;

use crate::reference;
use crate::support::{Sandbox, assert_within, csv_rows, project};

fn on_planetlab(experiment: &str, policies: &[&str]) -> Vec<crate::support::Row> {
    let file = project(&format!("experiments/{experiment}.toml"));
    let trace = reference("data/traces/planetlab/20110303.tar.gz");
    let policies = policies.iter().flat_map(|policy| ["--policy", policy]);
    Sandbox::new()
        .run("out", &[vec![file.as_str(), "--set", &format!("workload.trace={trace}")], policies.collect()].concat())
}

#[test]
fn the_cloudsim_engine_gives_cloudsims_digits() {
    let names = ["non-power-aware", "dvfs", "thr-mmt", "iqr-mmt", "mad-mmt", "lr-mmt", "lrr-mmt", "thr-mu", "thr-mc"];
    let ours = on_planetlab("planetlab-cloudsim", &names);
    let theirs = csv_rows(Path::new(&reference("models/cloudsim-planetlab.csv")));
    assert_eq!(ours.len(), names.len());
    for (ours, theirs) in ours.iter().zip(&theirs) {
        assert_eq!(ours.text("policy").replace('-', ""), theirs.text("policy").to_lowercase());
        let same = ["energy_kwh", "migrations", "host_shutdowns"].map(|column| (column, column, 1.0));
        if ours.text("policy") == "thr-mc" {
            for (column, ..) in same[..2].iter() {
                assert_within(ours.number(column), theirs.number(column), 0.02);
            }
            continue;
        }
        let percentages = [
            ("slav", "sla_pct"),
            ("pdm", "pdm_pct"),
            ("slatah", "slatah_pct"),
            ("unserved_cpu", "overall_sla_violation_pct"),
        ];
        for (column, printed, scale) in
            same.into_iter().chain(percentages.map(|(column, printed)| (column, printed, 100.0)))
        {
            let decimals = theirs.text(printed).split_once('.').map_or(0, |(_, fraction)| fraction.len());
            assert_eq!(
                format!("{:.decimals$}", scale * ours.number(column)),
                theirs.text(printed),
                "{column} of {}",
                ours.text("policy")
            );
        }
    }
}

#[test]
fn forecast_keeps_to_its_target_on_less_energy_than_the_most_frugal_rival() {
    for day in ["traces/planetlab/20110303", "more-traces/planetlab-20110306", "more-traces/planetlab-20110309"] {
        let trace = format!("--set=workload.trace={}", reference(&format!("data/{day}.tar.gz")));
        let run = |arguments: &[&str]| {
            Sandbox::new().run("out", &[&[project("experiments/planetlab.toml").as_str(), &trace], arguments].concat())
        };
        let ours = run(&["--policy=forecast", "--set=sweep.policy.forecast.max_unserved=[0.01, 0.002]"]);
        assert!(ours[0].number("unserved_cpu") <= 1.25 * 0.01, "{day}");
        assert!(ours[1].number("unserved_cpu") <= 1.25 * 0.002, "{day}");
        for rival in run(&["--policy=thr-mmt", "--policy=iqr-mmt", "--policy=mad-mmt", "--policy=lr-mmt"]) {
            assert!(ours[0].number("energy_kwh") <= 0.9 * rival.number("energy_kwh"), "{day}");
        }
    }
}

#[test]
fn real_btrplace_instances_are_solved_at_their_bound() {
    for name in ["li-r3-c33", "li-r6-c100", "nr-r3-c33"] {
        let answer = Sandbox::new().json(&["plan", &reference(&format!("data/btrplace/{name}.json.gz")), "--json"]);
        assert_eq!((answer["status"].as_str(), &answer["moved_mib"]), (Some("solved"), &answer["lower_bound_mib"]));
    }
}

#[test]
fn the_python_example_relieves_overload() {
    let sandbox = Sandbox::new();
    sandbox.succeed(&["init", "python"]);
    let runs = sandbox.run("out", &["python.toml", "--set", "seeds=1"]);
    assert_eq!((runs[2].text("policy"), runs[2].number("requests_refused")), ("shed", 0.0));
    assert!(runs[2].number("violation_host_s") < 0.6 * runs[0].number("violation_host_s"));
}

#[test]
fn a_python_policy_can_place_vms_and_sees_them_end() {
    let sandbox = Sandbox::new();
    sandbox
        .write("t/hosts.csv", "host,cores,memory_mib\nh0,2,99\nh1,2,99\n")
        .write("t/usage.csv", "time_s,vm,cpu_cores\n0,a,2\n0,b,1\n");
    sandbox.write("t/vms.csv", "vm,vcpus,memory_mib,end_s\na,2,1,40\nb,1,1,70\n");
    let place =
        "lambda cluster, vm: [host for host in cluster.hosts.values() if host.fits(vm)][cluster.params['pick']]";
    sandbox.write(
        "p.py",
        format!("from restow_policy import run\nrun(lambda cluster: str(len(cluster.hosts['h1'].vms)), {place})\n"),
    );
    sandbox.write("e.toml", "[workload]\ntrace = 't'\n[[policy]]\nkind = 'external'\ncommand = ['python3', 'p.py']\nparams = { pick = -1 }\n");
    sandbox.run("out", &["e.toml"]);
    assert_eq!(sandbox.table("out/decisions").iter().map(|row| row.text("status")).collect::<Vec<_>>(), ["1", "0"]);
}

/// The reference material's notes have the figures of an independent simulation.
#[test]
fn on_huaweis_requests_first_fit_needs_the_hosts_that_it_should_and_lifetimes_save_some() {
    let trace = format!("workload.trace={}", reference("data/more-traces/huawei-east-1-first-half.csv.gz"));
    let sandbox = Sandbox::new();
    sandbox.succeed(&["run", "huawei-east-1", "--set", &trace, "--strict", "--no-report", "--out", "out"]);
    let runs = sandbox.table("out/runs.parquet");
    let [first_fit, best_fit, history, oracle] = [0, 1, 2, 3].map(|policy| runs[policy].number("mean_active_hosts"));
    assert_within(runs[0].number("cpu_demand_core_s"), 2_338_717_482.0, 1e-9);
    for (found, expected) in [(first_fit, 32.11), (best_fit, 34.52), (runs[0].number("active_hosts_bound"), 24.94)] {
        assert_within(found, expected, 0.01);
    }
    assert!(history <= first_fit && oracle <= 0.92 * first_fit, "{history} and {oracle} against {first_fit}");
}
