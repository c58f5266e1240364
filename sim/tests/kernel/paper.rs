//! The validation of Hirofuchi, Lebre and Pouilloux, "SimGrid VM: Virtual Machine Support for a
//! Simulation Framework of Distributed Systems".

use restow_sim::units::{MIB, Seconds};
use restow_sim::{Action, Cluster, MigrationModel, MigrationOutcome, NetworkModel, Place};

use crate::bench::{Bench, H0, H1, SeenMigration, assert_close, assert_near, id};

const GBE_MIB_S: f64 = 125e6 / MIB;

/// The tasks of Fig. 6: two in VM1, one in VM2, one on the host.
fn four_tasks() -> Bench {
    let mut bench = Bench::new(1, 1);
    bench.vm("vm1", H0, 1.0, 1024.0, 0.0).vm("vm2", H0, 1.0, 1024.0, 0.0).at(0.0, |cluster, decision| {
        let [vm1, vm2] = ["vm1", "vm2"].map(|name| Place::Vm(id(cluster, name)));
        for on in [vm1, vm1, vm2, Place::Host(H0)] {
            decision.request(Action::Compute { on, mhz_s: f64::INFINITY });
        }
    });
    bench
}

fn expect_shares(bench: &mut Bench, time_s: f64, expected: &'static [f64]) {
    bench.at(time_s, move |cluster: &Cluster, _| {
        assert_eq!(cluster.tasks().count(), expected.len());
        for (task, &share) in cluster.tasks().zip(expected) {
            assert_close(task.served_mhz() / 1000.0, share);
        }
    });
}

#[test]
fn figure_6_shares_through_suspend_resume_and_shutdown() {
    const ALL_RUNNING: [f64; 4] = [1.0 / 6.0, 1.0 / 6.0, 1.0 / 3.0, 1.0 / 3.0];
    let mut bench = four_tasks();
    bench.act(30.0, "vm1", |vm| Action::Suspend { vm });
    bench.act(60.0, "vm1", |vm| Action::Resume { vm });
    bench.act(90.0, "vm2", |vm| Action::ShutDown { vm });
    expect_shares(&mut bench, 15.0, &ALL_RUNNING);
    expect_shares(&mut bench, 45.0, &[0.0, 0.0, 0.5, 0.5]);
    expect_shares(&mut bench, 75.0, &ALL_RUNNING);
    expect_shares(&mut bench, 105.0, &[0.25, 0.25, 0.5]);
    let seen = bench.run(120.0);
    assert_close(seen.vms["vm1"].served, 10.0 + 0.0 + 10.0 + 15.0);
    assert_close(seen.vms["vm2"].served, 10.0 + 15.0 + 10.0);
}

#[test]
fn a_vm_of_priority_two_gets_half_of_that_core() {
    let mut bench = four_tasks();
    bench.act(0.0, "vm1", |vm| Action::SetPriority { vm, priority: 2.0 });
    expect_shares(&mut bench, 1.0, &[0.25; 4]);
    assert_close(bench.run(10.0).vms["vm1"].served, 5.0);
}

/// The paper's VM: 2 GiB that dirties 60 MiB/s at full load, on four-core hosts with GbE.
fn migration_of_paper_vm(load: f64, prepare: impl FnOnce(&mut Bench)) -> SeenMigration {
    let mut bench = Bench::new(2, 4);
    for host in bench.hosts.iter_mut() {
        host.memory_mib = 16_384.0;
    }
    bench.settings.migration.dirty_mib_s = 60.0;
    bench.vm("vm", H0, 1.0, 2048.0, load).act(0.0, "vm", |vm| Action::Pin { vm, cores: vec![0] });
    prepare(&mut bench);
    bench.migrate(1.0, "vm", H1).run(3000.0).migrations.remove(0)
}

/// Rounds shrink by `dirty / bandwidth` each, until one can be sent within 30 ms.
fn geometric_series_s(dirty_mib_s: f64, bandwidth_mib_s: f64) -> f64 {
    let first_s = 2048.0 / bandwidth_mib_s;
    let ratio = dirty_mib_s / bandwidth_mib_s;
    let later_rounds = if ratio > 0.0 { ((0.03 / first_s).ln() / ratio.ln()).ceil() } else { 0.0 };
    first_s * (1.0 - ratio.powf(later_rounds + 1.0)) / (1.0 - ratio)
}

#[test]
fn figure_8_time_rises_with_cpu_load_and_the_naive_model_misses_half_of_it() {
    for load in [0.0, 0.2, 0.4, 0.6, 0.8, 1.0] {
        assert_close(migration_of_paper_vm(load, |_| {}).duration_s(), geometric_series_s(60.0 * load, GBE_MIB_S));
    }
    let naive = migration_of_paper_vm(1.0, |bench| bench.settings.migration.model = MigrationModel::Naive);
    assert_close(naive.duration_s(), 2048.0 / GBE_MIB_S);
    assert_near(naive.duration_s() / geometric_series_s(60.0, GBE_MIB_S), 0.5, 0.01);
}

#[test]
fn figure_9_neighbours_shorten_a_migration_on_the_source_only() {
    const NEIGHBOURS: [&str; 4] = ["a", "b", "c", "d"];
    for count in 1..=4 {
        let with_neighbours_on = |host| {
            migration_of_paper_vm(1.0, |bench| {
                for name in &NEIGHBOURS[..count] {
                    bench.vm(name, host, 1.0, 2048.0, 1.0).act(0.0, name, |vm| Action::Pin { vm, cores: vec![0] });
                }
            })
        };
        assert_close(with_neighbours_on(H0).duration_s(), geometric_series_s(60.0 / (count + 1) as f64, GBE_MIB_S));
        assert_close(with_neighbours_on(H1).duration_s(), geometric_series_s(60.0, GBE_MIB_S));
    }
}

#[test]
fn figure_9_low_bandwidth_lengthens_a_migration_until_it_never_ends() {
    let never_ends = [(25, 60), (25, 80), (25, 100), (50, 100)];
    for bandwidth_percent in [25, 50, 75, 100] {
        for load_percent in [0, 20, 40, 60, 80, 100] {
            let share = f64::from(bandwidth_percent) / 100.0;
            let load = f64::from(load_percent) / 100.0;
            let migration = migration_of_paper_vm(load, |bench| bench.settings.migration.mbit_s = Some(1000.0 * share));
            if never_ends.contains(&(bandwidth_percent, load_percent)) {
                assert_eq!(migration.outcome, MigrationOutcome::Unfinished);
                assert_near(migration.bytes, 2999.0 * 125e6 * share, 1.0);
            } else {
                assert_close(migration.duration_s(), geometric_series_s(60.0 * load, GBE_MIB_S * share));
            }
        }
    }
}

#[test]
fn with_latency_both_network_models_give_the_times_of_simgrid() {
    for (model, duration_s, downtime_s) in
        [(NetworkModel::Ideal, 34.573014, 0.018125), (NetworkModel::Tcp, 36.812482, 0.027760)]
    {
        let migration = migration_of_paper_vm(1.0, |bench| {
            (bench.settings.network.model, bench.settings.network.latency) = (model, Seconds(50e-6))
        });
        assert_near(migration.duration_s(), duration_s, 1e-6);
        assert_near(migration.downtime_s, downtime_s, 1e-6);
    }
}
