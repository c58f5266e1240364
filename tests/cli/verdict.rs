//! Judgements, recommendations and warnings.

use serde_json::Value;

use crate::fixtures::assert_refused;
use crate::support::{Sandbox, assert_within, csv_rows};

const HOSTS: &str = "duration = 1000\nworkload.trace = 'trace'\n\
                     platform.hosts = { count = 4, cores = 2, memory_mib = 6000, idle_w = 50, max_w = 90 }\n";
const SPREAD_AND_PACKED: &str = "policy = [{ kind = 'round-robin', name = 'spread', power_off_after = 0 }, \
                                 { kind = 'first-fit', name = 'packed', power_off_after = 0 }]\n";

fn study(vms: &str, usage: &str, experiment: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("trace/vms.csv", vms).write("trace/usage.csv", usage).write("e.toml", format!("{HOSTS}{experiment}"));
    sandbox.run("out", &["e.toml"]);
    sandbox
}

/// Four VMs that each ask for a tenth of a core, and from 200 s for one.
fn rising(experiment: &str) -> Sandbox {
    let usage = "time_s,vm,cpu_cores\n0,a,0.1\n0,b,0.1\n0,c,0.1\n0,d,0.1\n200,a,1\n200,b,1\n200,c,1\n200,d,1\n";
    study("vm,vcpus,memory_mib\na,1,500\nb,1,500\nc,1,500\nd,1,500\n", usage, experiment)
}

struct Answer(Value);

impl Answer {
    fn of(sandbox: &Sandbox, flags: &[&str]) -> Self {
        Self(sandbox.json(&[&["compare", "out", "--json"], flags].concat()))
    }

    fn outcome(&self) -> &str {
        self.0["judgements"][0]["outcome"].as_str().unwrap()
    }

    fn recommended(&self) -> Option<&str> {
        self.0["recommended"][0]["policy"].as_str()
    }

    fn warnings(&self, policy: &str) -> Vec<&str> {
        let warnings = self.0["warnings"].as_array().unwrap().iter().filter(|warning| warning["policy"] == policy);
        warnings.map(|warning| warning["kind"].as_str().unwrap()).collect()
    }

    #[track_caller]
    fn says(&self, parts: &[&str]) {
        let text = self.0["verdict"].as_str().unwrap();
        for part in parts {
            assert!(text.contains(part), "`{part}` is not in: {text}");
        }
    }
}

#[test]
fn a_policy_that_starves_its_vms_is_not_better() {
    let sandbox = rising(SPREAD_AND_PACKED);
    let answer = Answer::of(&sandbox, &[]);
    assert_eq!((answer.outcome(), answer.recommended()), ("trade-off", Some("spread")));
    assert_eq!((answer.warnings("spread"), answer.warnings("packed")), (vec![], vec!["unserved", "below-bound"]));
    // Two cores for 800 s, of 4 × (20 + 800) core-seconds.
    answer.says(&["48.8 %"]);
    assert!(answer.0["pareto"].as_array().unwrap().iter().all(|standing| standing["on_front"] == true));
    assert_eq!(Answer::of(&sandbox, &["--baseline", "packed"]).outcome(), "trade-off");
    assert_eq!(Answer::of(&sandbox, &["--metric", "energy_kwh"]).outcome(), "trade-off");
    Answer::of(&sandbox, &["--minimize", "energy_kwh"]).says(&["Recommended: packed", "no limit on `unserved_cpu`"]);
}

/// The results of `static`, and of a script that does this to the VM `a` at 400 s. `a` is idle unless `is_busy`.
fn withheld(action: &str, is_busy: bool) -> Sandbox {
    let sandbox = Sandbox::new();
    let usage = if is_busy { "0,a,1\n0,b,1\n700,a,2\n" } else { "0,a,0\n0,b,1\n" };
    let policies = "policy = [{ kind = 'static', power_off_after = 0 }, { kind = 'script', actions = 'do.csv', power_off_after = 0 }]";
    sandbox
        .write("trace/vms.csv", "vm,vcpus,memory_mib,host,end_s\na,2,500,h0,900\nb,1,500,h1,\n")
        .write("trace/usage.csv", format!("time_s,vm,cpu_cores\n{usage}"))
        .write("do.csv", format!("time_s,vm,action,value\n400,a,{action}\n"))
        .write("e.toml", format!("{HOSTS}{policies}"));
    sandbox.run("out", &["e.toml"]);
    sandbox
}

#[test]
fn a_vm_goes_on_asking_whatever_withholds_its_cpu() {
    for (action, stopped_s) in [("cap,0", 0.0), ("suspend,", 500.0), ("shutdown,", 500.0), ("destroy,", 500.0)] {
        let sandbox = withheld(action, true);
        let run = &sandbox.table("out/runs.parquet")[1];
        // `a` asks for 700 + 2 × 200 and gets 400, and `b` gets its 1,000.
        assert_within(run.number("unserved_cpu"), 700.0 / 2100.0, 1e-12);
        assert_eq!(run.number("stopped_vm_s"), stopped_s, "{action}");
        let vms = sandbox.table(&format!("out/vms/{}.parquet", run.text("run")));
        assert_eq!(vms.iter().map(|vm| vm.number("cpu_demand_core_s")).sum::<f64>(), 2100.0);
        let answer = Answer::of(&sandbox, &[]);
        assert_eq!((answer.outcome(), answer.recommended()), ("trade-off", Some("static")), "{action}");
        assert!(answer.warnings("script").contains(&"unserved"));
    }
}

#[test]
fn a_destroyed_vm_counts_from_the_end_of_the_warm_up() {
    let run = &withheld("destroy,", true).run("late", &["e.toml", "--set", "warm_up=600"])[1];
    assert_eq!([run.number("cpu_demand_core_s"), run.number("stopped_vm_s")], [100.0 + 400.0 + 400.0, 300.0]);
}

#[test]
fn a_vm_that_is_stopped_counts_even_if_it_asks_for_no_cpu() {
    for action in ["shutdown,", "destroy,"] {
        let answer = Answer::of(&withheld(action, false), &[]);
        assert_eq!((answer.outcome(), answer.recommended()), ("trade-off", Some("static")));
        assert!(answer.warnings("script").contains(&"stopped"));
    }
}

#[test]
fn a_vm_that_waits_counts_even_if_it_asks_for_no_cpu() {
    // Spread out, the small ones leave no host for the large one.
    let vms = "vm,vcpus,memory_mib\na,1,1000\nb,1,1000\nc,1,1000\nd,1,1000\nlarge,1,6000\n";
    let policies = "policy = [{ kind = 'first-fit' }, { kind = 'round-robin' }]";
    let answer = Answer::of(&study(vms, "time_s,vm,cpu_cores\n0,a,0.5\n", policies), &[]);
    assert_eq!((answer.outcome(), answer.recommended()), ("worse", Some("first-fit")));
    assert_eq!(answer.warnings("round-robin"), ["waiting"]);
    answer.says(&["1 more rejected VM", "1,000 VM·s, and 1 never ran"]);
}

#[test]
fn memory_that_overflows_counts_and_explains_a_run_below_the_bound() {
    let usage = "time_s,vm,cpu_cores,memory_mib\n0,a,0.5,100\n0,b,0.5,100\n700,a,0.5,4000\n700,b,0.5,4000\n";
    let experiment = format!("admission.memory = 'use'\n{SPREAD_AND_PACKED}");
    let answer = Answer::of(&study("vm,vcpus,memory_mib\na,1,4000\nb,1,4000\n", usage, &experiment), &[]);
    assert_eq!((answer.outcome(), answer.recommended()), ("trade-off", Some("spread")));
    assert_eq!(answer.warnings("packed"), ["memory-overload", "below-bound"]);
    answer.says(&["300 host·s", "comes from memory overload"]);
}

#[test]
fn the_last_digit_of_a_sum_is_no_difference() {
    let usage = "time_s,vm,cpu_cores\n0,a,0.1\n0,b,0.2\n0,c,0.7\n";
    let policies = "seeds = 12\npolicy = [{ kind = 'best-fit' }, { kind = 'random' }]";
    let answer = Answer::of(&study("vm,vcpus,memory_mib\na,1,9\nb,1,9\nc,1,9\n", usage, policies), &[]);
    assert_eq!((answer.outcome(), answer.recommended()), ("same", Some("best-fit")));
    assert!(answer.0["pairs"][0]["metric"] == "energy_kwh" && answer.0["pairs"][0]["p_t"].is_null());
    assert_eq!(answer.0["warnings"], Value::Array(Vec::new()));
}

#[test]
fn a_harm_that_is_not_sure_is_given_with_its_size() {
    let sandbox = rising(&format!("seeds = [1, 2, 3, 4]\nworkload.select.sample = 0.6\n{SPREAD_AND_PACKED}"));
    let runs = sandbox.table("out/runs.parquet");
    // Only three VMs or more overload the one host, for 800 s.
    let crowded = runs[4..].iter().filter(|run| run.number("cpu_demand_core_s") > 2000.0).count();
    assert!((1..4).contains(&crowded));
    let answer = Answer::of(&sandbox, &[]);
    assert_eq!(answer.outcome(), "unsure");
    answer.says(&[&format!("{} host·s more overload (at worst", 200 * crowded), "add seeds"]);
}

#[test]
fn a_plain_replay_gets_whole_counts_and_advice_that_can_help() {
    let vms = "vm,vcpus,memory_mib,host\na,1,100,h0\nb,1,100,h1\nc,1,100,h2\n";
    let policies = "policy = [{ kind = 'static' }, { kind = 'entropy', mode = 'consolidate' }]";
    let answer = Answer::of(&study(vms, "time_s,vm,cpu_cores\n0,a,0.2\n0,b,0.2\n0,c,0.2\n", policies), &[]);
    answer.says(&["Recommended: entropy.", " 2 more migrations.", "add traces"]);
    let text = answer.0["verdict"].as_str().unwrap();
    assert!(!text.contains("add seeds") && !text.contains("unserved"), "{text}");
}

#[test]
fn the_goal_comes_from_the_experiment_and_the_flags() {
    let sandbox = rising(&format!("goal.limits.unserved_cpu = 0.5\n{SPREAD_AND_PACKED}"));
    let recommended = |flags: &[&str]| Answer::of(&sandbox, flags).recommended().map(String::from);
    assert_eq!(recommended(&[]).unwrap(), "packed");
    assert_eq!(recommended(&["--limit", "unserved_cpu=40%"]).unwrap(), "spread");
    assert_eq!(recommended(&["--minimize", "violation_host_s"]).unwrap(), "spread");
    assert_eq!(recommended(&["--limit", "unserved_cpu=inf"]).unwrap(), "packed");

    let none = Answer::of(&sandbox, &["--limit", "energy_kwh=0.001"]);
    assert_eq!((none.recommended(), &none.0["recommended"][0]["nearest"]), (None, &"packed".into()));
    none.says(&["none meets the limits", "packed comes nearest"]);

    // Another goal is no other experiment.
    let again = sandbox.succeed(&["run", "e.toml", "--out", "out", "--set", "goal.limits.unserved_cpu=0.01"]);
    assert!(again.stderr.contains("already had 2 of the 2") && again.stdout.starts_with("Recommended: spread."));
    let page = std::fs::read_to_string(sandbox.path("out/report.html")).unwrap();
    assert!(page.find("Recommended: spread.").unwrap() < page.find("<table").unwrap());
    let chart = std::fs::read_to_string(sandbox.path("out/charts/service.svg")).unwrap();
    assert!(["limit, 1 %", "lower bound", "spread (recommended)"].iter().all(|text| chart.contains(text)));
    sandbox.succeed(&["compare", "out", "--table", "recommended", "--out", "r.csv"]);
    assert_eq!(csv_rows(&sandbox.path("r.csv"))[0].text("runner_up"), "packed");
}

#[test]
fn a_goal_can_name_every_figure_and_nothing_else() {
    let sandbox = rising(SPREAD_AND_PACKED);
    for (column, cell) in &sandbox.table("out/runs.parquet")[0].0 {
        if cell.parse::<f64>().is_ok() && !["seed", "run", "digest"].contains(&column.as_str()) {
            assert!(Answer::of(&sandbox, &["--minimize", column]).recommended().is_some());
        }
    }
    assert_refused(&sandbox, &["compare", "out", "--minimize", "energy"], &["--minimize", "`energy`", "`energy_kwh`"]);
    assert_refused(&sandbox, &["report", "out", "--limit", "unserved=0"], &["--limit", "`unserved`"]);
    assert_refused(&sandbox, &["compare", "out", "--limit", "unserved_cpu=5"], &["share", "0.05"]);
    assert_refused(&sandbox, &["compare", "out", "--limit", "migrations=nan"], &["`migrations`"]);
    assert_refused(&sandbox, &["compare", "out", "--minimize", "carbon_kg"], &["no run", "`carbon_kg`"]);
    sandbox.write("e.toml", format!("{HOSTS}{SPREAD_AND_PACKED}[goal]\nlimits = {{ waiting = 1 }}\n"));
    assert_refused(&sandbox, &["check", "e.toml"], &["e.toml", "6", "goal.limits.waiting"]);
}

#[test]
fn a_sweep_over_a_policys_own_key_names_the_best_setting() {
    let vms = "vm,vcpus,memory_mib,host\na,1,100,h0\nb,1,100,h1\n";
    let experiment = "policy = [{ kind = 'static' }, { kind = 'entropy', mode = 'consolidate' }]\n\
                      sweep = { 'policy.entropy.period' = [500, 50, 200], 'power.off_w' = [0, 5] }";
    let answer = Answer::of(&study(vms, "time_s,vm,cpu_cores\n0,a,0.2\n0,b,0.2\n", experiment), &[]);
    assert_eq!(answer.0["recommended"].as_array().unwrap().len(), 6);
    assert_eq!(answer.0["recommended"][5]["policy.entropy.period"], 200);
    // The sooner it reviews, the sooner hosts go off.
    let best = &answer.0["best_settings"][1];
    assert_eq!((&best["power.off_w"], &best["values"]["policy.entropy.period"]), (&5.into(), &50.into()));
    answer.says(&["at power.off_w = 0: entropy with policy.entropy.period = 50."]);
}

#[test]
fn many_refused_requests_get_a_warning_with_their_cause() {
    let sandbox = rising("policy = [{ kind = 'round-robin' }]");
    let rows: String = (1..=12).map(|time_s| format!("{time_s},power-off,h0\n")).collect();
    sandbox.write("do.csv", format!("time_s,action,host\n{rows}"));
    sandbox
        .write("e.toml", format!("{HOSTS}policy = [{{ kind = 'script', actions = 'do.csv' }}]"))
        .run("out", &["e.toml"]);
    let answer = Answer::of(&sandbox, &[]);
    assert!(answer.warnings("script").contains(&"refused"));
    answer.says(&["refused under script (12,", "the host is not empty"]);
}
