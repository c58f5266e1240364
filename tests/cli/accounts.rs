//! Warm-up, lower bounds, money and carbon, on cases worked out by hand.
//!
//! In the small trace the two hosts draw 275 W until 40 s, and 300 W from then to 100 s.

use crate::fixtures::{EXPERIMENT, assert_refused, small};
use crate::support::{BATCH, Row, Sandbox, assert_within};

const KWH: f64 = 3.6e6;

#[track_caller]
fn assert_figures(row: &Row, expected: &[(&str, f64)]) {
    for &(column, value) in expected.iter() {
        assert_within(row.number(column), value, 1e-9);
    }
}

#[test]
fn a_warm_up_is_left_out_of_the_metrics_and_changes_nothing_else() {
    let sandbox = small();
    let run = &sandbox.run("late", &["e.toml", "--set", "warm_up=30s"])[0];
    let expected = [
        ("energy_kwh", (275.0 * 10.0 + 300.0 * 60.0) / KWH),
        ("cpu_demand_core_s", 1.5 * 10.0 + 3.0 * 30.0 + 2.25 * 30.0),
        ("cpu_served_core_s", 1.5 * 10.0 + 2.0 * 60.0),
        ("slatah", 60.0 / 70.0),
        ("mean_active_hosts", 1.0),
        ("vm_hours", 2.0 * 70.0 / 3600.0),
        ("active_hosts_bound", (10.0 + 2.0 * 60.0) / 70.0),
    ];
    assert_figures(run, &expected);
    assert_eq!(run.text("digest"), sandbox.run("whole", &["e.toml"])[0].text("digest"));
    assert_refused(&sandbox, &["run", "e.toml", "--set", "warm_up=100s"], &["`warm_up` leaves nothing"]);
}

#[test]
fn only_migrations_that_start_after_the_warm_up_count() {
    let sandbox = Sandbox::new();
    sandbox.write("e.toml", BATCH);
    let run = &sandbox.run(
        "out",
        &[
            "e.toml",
            "--policy=ffd",
            "--set=duration=80m",
            "--set=seeds=1",
            "--set=network.model=tcp",
            "--set=warm_up=40m",
        ],
    )[0];
    let all = sandbox.table("out/migrations");
    let late = all.iter().filter(|migration| migration.number("start_s") >= 2400.0).count();
    assert!(0 < late && late < all.len());
    assert_eq!(run.number("migrations"), late as f64);
}

#[test]
fn the_bound_counts_whole_hosts_and_fills_the_thriftiest_first() {
    let sandbox = small();
    // One host until 40 s, then two. The workload is 1.5, 3 and 2.25 cores.
    let joules = (100.0 + 75.0) * 40.0 + (200.0 + 150.0) * 30.0 + (200.0 + 112.5) * 30.0;
    assert_figures(
        &sandbox.run("alike", &["e.toml"])[0],
        &[("active_hosts_bound", 1.6), ("energy_bound_kwh", joules / KWH)],
    );

    sandbox.write("trace/hosts.csv", "host,cores,memory_mib,idle_w,max_w\nh0,2,4096,100,200\nh1,2,4096,20,40\n");
    let joules = 35.0 * 40.0 + (40.0 + 150.0) * 30.0 + (40.0 + 112.5) * 30.0;
    let bound = sandbox.run("mixed", &["e.toml"])[0].number("energy_bound_kwh") * KWH;
    assert!(0.97 * joules <= bound && bound <= joules + 1e-6, "{bound} for {joules}");
}

#[test]
fn no_policy_that_serves_everything_beats_the_bound() {
    let sandbox = Sandbox::new();
    let experiment = r#"
        duration = "2h"
        seeds = 4
        platform.hosts = [{ count = 6, cores = 8, memory_mib = 32768 }, { count = 6, cores = 4, memory_mib = 8192, power = "hp-ml110-g4" }]
        workload.vmplaces.vms = 24
        policy = [{ kind = "static", power_off_after = 0 }, { kind = "beloglazov" }]
    "#;
    let runs = sandbox.write("e.toml", experiment).run("out", &["e.toml"]);
    for (run, other) in runs[..4].iter().zip(&runs[4..]) {
        assert_eq!(run.text("energy_bound_kwh"), other.text("energy_bound_kwh"));
    }
    for run in runs {
        assert!(run.number("unserved_cpu") < 0.05);
        assert!(run.number("energy_bound_kwh") <= run.number("energy_kwh"), "{run:?}");
        assert!(run.number("active_hosts_bound") <= run.number("mean_active_hosts"));
    }
}

#[test]
fn prices_and_carbon_follow_their_steps() {
    let sandbox = small();
    let cost = "[cost]\npue = 1.5\nprice_per_vm_hour = 9\nperiod = \"60s\"\ncarbon_g_per_kwh = \"grid.csv\"\n\
                price_per_kwh = [{ from = 0, value = 0.1 }, { from = \"50s\", value = -0.2 }]\n";
    sandbox
        .write("e.toml", format!("{EXPERIMENT}{cost}"))
        .write("grid.csv", "time_s,carbon_g_per_kwh\n20,100\n0,400\n");
    let energy_cost = 1.5 * (0.1 * (275.0 * 40.0 + 300.0 * 50.0) - 0.2 * 300.0 * 10.0) / KWH;
    let grams = 1.5 * (400.0 * (275.0 + 300.0) * 20.0 + 100.0 * (275.0 * 20.0 + 300.0 * 40.0)) / KWH;
    let expected = [
        ("facility_energy_kwh", 1.5 * (275.0 * 40.0 + 300.0 * 60.0) / KWH),
        ("energy_cost", energy_cost),
        ("carbon_kg", grams / 1000.0),
        ("revenue", 0.5),
        ("profit", 0.5 - energy_cost),
    ];
    assert_figures(&sandbox.run("out", &["e.toml"])[0], &expected);

    let late = &sandbox.run("late", &["e.toml", "--set", "warm_up=55s", "--set", "cost.price_per_kwh=2"])[0];
    assert_figures(late, &[("energy_cost", 2.0 * 1.5 * 300.0 * 45.0 / KWH)]);

    sandbox.write("grid.csv", "time_s,carbon_g_per_kwh\n0,400\n20,-1\n");
    assert_refused(&sandbox, &["check", "e.toml"], &["grid.csv:3", "negative"]);
    assert_refused(&sandbox, &["check", "e.toml", "--set", "cost.pue=0.9"], &["`cost.pue` must be"]);
}
