//! The `qemu` model against its formulas.

use restow_sim::units::Seconds;
use restow_sim::{
    Action, AutoConverge, Change, MigrationModel, MigrationOutcome, MigrationSettings, PostCopy, WritePattern, Xbzrle,
};

use crate::bench::{Bench, H0, H1, H2, assert_close, assert_near};

const PAGES_PER_MIB: f64 = 256.0;
const CAP_BYTES_S: f64 = 50e6;
const LINK_BYTES_S: f64 = 1.25e9;

/// A VM of 256 MiB that uses half and writes to a quarter, moved at 400 Mbit/s over 10 Gbit/s.
fn one_move(dirty_mib_s: f64) -> Bench {
    let mut bench = Bench::new(3, 4);
    for host in &mut bench.hosts {
        host.nic_mbit_s = 10_000.0;
    }
    let mut migration = MigrationSettings::of(MigrationModel::Qemu);
    migration.dirty_mib_s = dirty_mib_s;
    migration.working_set = 0.25;
    migration.mbit_s = Some(400.0);
    bench.settings.migration = migration;
    bench.vm("a", H0, 1.0, 256.0, 1.0).event(0.0, Change::Usage { slot: 0, cores: 1.0, memory_mib: 128.0 });
    bench.migrate(1.0, "a", H1);
    bench
}

fn first_round_bytes(used_mib: f64) -> f64 {
    PAGES_PER_MIB * (used_mib * 4104.0 + (256.0 - used_mib) * 9.0)
}

#[test]
fn the_worked_example_of_the_model_comes_out() {
    let seen = one_move(40.0).run(60.0);
    let migration = &seen.migrations[0];
    assert_near(migration.duration_s(), 4.706547, 1e-6);
    assert_near(migration.bytes, 248_589_446.0, 1.0);
    assert_eq!(migration.rounds, 8);
}

#[test]
fn zero_pages_cost_their_headers_and_memory_counts_as_used_once_it_has_been() {
    assert_close(one_move(0.0).run(60.0).migrations[0].duration_s(), first_round_bytes(128.0) / CAP_BYTES_S);

    let mut bench = one_move(0.0);
    bench.event(0.2, Change::Usage { slot: 0, cores: 1.0, memory_mib: 200.0 });
    bench.event(0.5, Change::Usage { slot: 0, cores: 1.0, memory_mib: 10.0 });
    assert_close(bench.run(60.0).migrations[0].bytes, first_round_bytes(200.0));
}

#[test]
fn the_last_round_sends_each_written_page_once_without_the_cap() {
    let first_s = first_round_bytes(128.0) / CAP_BYTES_S;
    let written_mib = 4.0 * first_s;
    let at_random = 64.0 * (1.0 - f64::exp(-written_mib / 64.0));
    for (pattern, dirty_mib) in [(WritePattern::Random, at_random), (WritePattern::Sweep, written_mib)] {
        let mut bench = one_move(4.0);
        bench.settings.migration.write_pattern = Some(pattern);
        let seen = bench.run(60.0);
        assert_eq!(seen.migrations[0].rounds, 2);
        assert_close(seen.migrations[0].downtime_s, dirty_mib * PAGES_PER_MIB * 4104.0 / LINK_BYTES_S);
    }
}

#[test]
fn writes_that_outrun_the_link_converge_if_they_stay_in_a_small_hot_part() {
    assert_eq!(one_move(300.0).run(60.0).migrations[0].outcome, MigrationOutcome::Unfinished);

    let mut bench = one_move(300.0);
    bench.settings.migration.hot_share = Some(0.125);
    bench.settings.migration.hot_writes = Some(1.0);
    assert_close(bench.run(60.0).migrations[0].downtime_s, 8.0 * PAGES_PER_MIB * 4104.0 / LINK_BYTES_S);
}

#[test]
fn other_traffic_slows_a_round_from_the_moment_that_it_starts() {
    let mut bench = one_move(0.0);
    bench.settings.migration.mbit_s = None;
    // For 20 ms, each has half the link.
    let seen = bench.act(1.05, "a", |_| Action::Send { from: H0, to: H2, bytes: 0.01 * LINK_BYTES_S }).run(60.0);
    assert_close(seen.migrations[0].duration_s(), first_round_bytes(128.0) / LINK_BYTES_S + 0.01);
}

#[test]
fn auto_converge_throttles_in_steps_until_the_migration_ends() {
    let mut bench = one_move(150.0);
    bench.settings.migration.auto_converge = Some(AutoConverge::default());
    let seen = bench.run(200.0);
    let migration = &seen.migrations[0];
    assert_eq!(migration.outcome, MigrationOutcome::Completed);
    // The writes must fall to about what the link carries, which is 48 MiB/s.
    assert!((0.6..=0.9).contains(&migration.throttle), "{migration:?}");
    assert_close(10.0 * migration.throttle, (10.0 * migration.throttle).round());
    assert!(seen.vms["a"].served < seen.vms["a"].demand - 2.0);
}

#[test]
fn post_copy_sends_the_working_set_once_more_and_needs_both_hosts_until_then() {
    let with_post_copy = || {
        let mut bench = one_move(10_000.0);
        let mut post_copy = PostCopy::default();
        post_copy.mbit_s = Some(400.0);
        bench.settings.migration.post_copy = Some(post_copy);
        bench
    };
    let first_s = first_round_bytes(128.0) / CAP_BYTES_S;
    let seen = with_post_copy().run(60.0);
    assert_close(seen.migrations[0].post_copy_s.unwrap(), 1.0 + first_s);
    assert_close(seen.migrations[0].duration_s(), first_s + 64.0 * PAGES_PER_MIB * 4104.0 / CAP_BYTES_S);
    assert_eq!((seen.host_of("a"), seen.summary.vms_evicted), ("h1", 0));

    let seen = with_post_copy().event(1.5 + first_s, Change::HostLeave { host: H0 }).run(60.0);
    assert_eq!((seen.migrations[0].outcome, seen.summary.vms_evicted), (MigrationOutcome::Aborted, 1));
}

#[test]
fn xbzrle_helps_only_with_a_cache_that_holds_the_working_set() {
    for (cache_mib, outcome) in [(64.0, MigrationOutcome::Completed), (63.0, MigrationOutcome::Unfinished)] {
        let mut bench = one_move(300.0);
        let mut xbzrle = Xbzrle::default();
        xbzrle.cache_mib = cache_mib;
        xbzrle.write_bytes = 8.0;
        bench.settings.migration.xbzrle = Some(xbzrle);
        assert_eq!(bench.run(60.0).migrations[0].outcome, outcome);
    }
}

#[test]
fn a_policy_is_told_the_time_that_the_move_then_takes() {
    for (dirty_mib_s, max_downtime_s) in [(0.0, 0.3), (40.0, 0.3), (45.0, 0.05), (300.0, 0.3)] {
        let mut bench = one_move(dirty_mib_s);
        bench.settings.migration.max_downtime = Seconds(max_downtime_s);
        let told = std::rc::Rc::new(std::cell::Cell::new(Some(f64::NAN)));
        let kept = told.clone();
        bench.at(0.5, move |cluster, _| kept.set(cluster.migration_time_s(cluster.find_vm("a").unwrap(), H1)));
        let seen = bench.run(600.0);
        match told.get() {
            Some(time_s) => assert_near(seen.migrations[0].duration_s(), time_s, 1e-6),
            None => assert_eq!(seen.migrations[0].end_s, None),
        }
    }
}
