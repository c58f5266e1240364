//! Migrations that share links, run out of time, or have their VM or hosts change under them.

use std::sync::Arc;

use restow_sim::units::{MIB, Seconds};
use restow_sim::{
    Action, AutoConverge, Change, HostId, MigrationOutcome, NetworkModel, OnTimeout, Outcome, Refusal, Size, VmSpec,
};

use crate::bench::{Bench, H0, H1, H2, assert_close, assert_near};

/// Memory that takes ten seconds on a link of its own.
const TEN_S_MIB: f64 = 1.25e9 / MIB;

fn one_migration() -> Bench {
    let mut bench = Bench::new(3, 4);
    bench.vm("a", H0, 1.0, TEN_S_MIB, 1.0).migrate(0.0, "a", H1);
    bench
}

/// Dirties memory twice as fast as it can be sent.
fn endless_migration() -> Bench {
    let mut bench = one_migration();
    bench.settings.migration.dirty_mib_s = TEN_S_MIB / 5.0;
    bench
}

#[test]
fn migrations_share_a_link_and_not_its_other_direction() {
    let mut bench = one_migration();
    bench.vm("b", H0, 1.0, TEN_S_MIB / 2.0, 0.0).migrate(0.0, "b", H2);
    let seen = bench.vm("back", H1, 1.0, TEN_S_MIB * 1.2, 0.0).migrate(0.0, "back", H0).run(60.0);
    for ((time_s, outcome), expected_s) in seen.requests.into_iter().zip([15.0, 10.0, 12.0]) {
        assert_eq!(outcome, Outcome::Done);
        assert_close(time_s, expected_s);
    }
}

#[test]
fn a_backbone_is_shared_by_every_transfer_and_adds_its_latency() {
    let mut bench = Bench::new(4, 4);
    bench.settings.network.backbone_mbit_s = Some(500.0);
    bench.settings.network.latency = Seconds(0.1);
    bench.settings.network.backbone_latency = Some(Seconds(0.3));
    let send = |from, to| move |_| Action::Send { from, to, bytes: 125e6 };
    let seen =
        bench.act(0.0, "", send(H0, H1)).act(0.0, "", send(HostId::new(3), H2)).act(0.0, "", send(H1, H1)).run(60.0);
    assert_eq!(seen.requests, [(4.5, Outcome::Done), (4.5, Outcome::Done), (0.0, Outcome::Done)]);
}

#[test]
fn tcp_is_limited_to_a_window_each_round_trip() {
    let mut bench = Bench::new(2, 4);
    bench.settings.network.model = NetworkModel::Tcp;
    bench.settings.network.latency = Seconds(0.025);
    let seen = bench.act(0.0, "", |_| Action::Send { from: H0, to: H1, bytes: 1e9 }).run(60.0);
    assert_close(seen.requests[0].0, 13.01 * 0.05 + 1e9 / (0.97 * 4_194_304.0 / 0.1));
}

#[test]
fn memory_is_held_on_both_hosts_until_the_move_ends() {
    let mut bench = Bench::new(2, 4);
    bench.vm("a", H0, 1.0, 4.0 * TEN_S_MIB, 0.0).migrate(0.0, "a", H1);
    let seen = bench.arrive(1.0, VmSpec::new("late", 1.0, 4000.0), 0.0).run(60.0);
    assert_close(seen.vms["late"].start_s.unwrap(), 40.0);
    assert_eq!((seen.host_of("a"), seen.host_of("late")), ("h1", "h0"));
}

#[test]
fn impossible_moves_are_refused_counted_and_reported() {
    let mut bench = one_migration();
    bench.vm("huge", H2, 1.0, 8000.0, 0.0).migrate(1.0, "a", H2).migrate(1.0, "huge", H1).migrate(1.0, "huge", H2);
    let seen = bench.migrate(1.0, "huge", HostId::new(9)).migrate(1.0, "nobody", H1).run(60.0);
    let reasons =
        [Refusal::AlreadyMigrating, Refusal::NoMemory, Refusal::SameHost, Refusal::HostUnavailable, Refusal::VmGone];
    assert_eq!(seen.requests[1..], reasons.map(|reason| (1.0, Outcome::Refused(reason))));
    assert_eq!((seen.summary.refusals.len(), seen.summary.migrations), (5, 1));
}

#[test]
fn a_time_out_can_abort() {
    let mut bench = endless_migration();
    bench.settings.migration.timeout = Some(Seconds(25.0));
    let seen = bench.run(60.0);
    assert_eq!(
        (seen.migrations[0].cause.as_deref(), seen.migrations[0].end_s, seen.host_of("a")),
        (Some("timeout"), Some(25.0), "h0")
    );
    assert_near(seen.migrations[0].bytes, 25.0 * 125e6, 1.0);
}

#[test]
fn a_time_out_can_force_the_pause() {
    let mut bench = endless_migration();
    bench.settings.migration.timeout = Some(Seconds(10.5));
    bench.settings.migration.on_timeout = OnTimeout::Force;
    let seen = bench.run(60.0);
    // Of the second round's 9 s, 8.5 s are unsent, and its half second has dirtied another second's worth.
    assert_close(seen.migrations[0].downtime_s, 9.5);
    assert_close(seen.vms["a"].served, 60.0 - 9.5);
    assert_close(seen.summary.pdm, 9.5 / 60.0);
    assert_eq!(seen.host_of("a"), "h1");
}

#[test]
fn auto_converge_throttles_the_vm_until_the_rounds_shrink() {
    let mut bench = endless_migration();
    let mut rule = AutoConverge::default();
    rule.initial = 0.75;
    rule.increment = 0.0;
    bench.settings.migration.auto_converge = Some(rule);
    let seen = bench.run(60.0);
    // After the first round, a quarter of a core halves each: 9 s, 4.5 s, ... until 9 s / 512 < 30 ms.
    let throttled_s = 18.0 * (1.0 - 1.0 / 512.0);
    let paused_s = 9.0 / 512.0;
    assert_close(seen.migrations[0].duration_s(), 10.0 + throttled_s + paused_s);
    assert_close(seen.vms["a"].served, 60.0 - 0.75 * throttled_s - paused_s);
    assert_eq!(seen.migrations[0].rounds, 11);
}

#[test]
fn a_vm_suspended_in_mid_migration_stops_dirtying_and_arrives_suspended() {
    let seen = endless_migration().act(2.0, "a", |vm| Action::Suspend { vm }).run(60.0);
    assert_close(seen.migrations[0].duration_s(), 10.0 + 4.0);
    assert_eq!((seen.host_of("a"), seen.vms["a"].served), ("h1", 2.0));
}

#[test]
fn a_vm_that_ends_in_mid_migration_frees_the_link() {
    let seen = one_migration().vm("b", H0, 1.0, TEN_S_MIB, 0.0).migrate(0.0, "b", H2).end(4.0, "a").run(60.0);
    assert_eq!((seen.migrations[0].outcome, seen.migrations[0].bytes), (MigrationOutcome::Aborted, 2.5e8));
    assert_close(seen.migrations[1].duration_s(), 4.0 + 8.0);
}

#[test]
fn memory_gained_in_mid_migration_is_sent_too_or_ends_it() {
    let grow = |bench: &mut Bench| {
        bench.event(5.0, Change::Resize { slot: 0, size: Arc::new(Size::new(1.0, 2.0 * TEN_S_MIB)) }).run(60.0)
    };
    assert_close(grow(&mut one_migration()).migrations[0].duration_s(), 20.0);
    let seen = grow(one_migration().vm("filler", H1, 1.0, 6500.0, 0.0));
    assert_eq!((seen.migrations[0].cause.as_deref(), seen.host_of("a")), (Some("resized"), "h0"));
}

#[test]
fn losing_either_host_aborts_the_migration() {
    for (lost, ends_on, evictions) in [(H1, "h0", 0), (H0, "h1", 1)] {
        let seen = one_migration().event(3.0, Change::HostLeave { host: lost }).run(60.0);
        assert_eq!(seen.requests, [(3.0, Outcome::Aborted)]);
        assert_eq!((seen.host_of("a"), seen.summary.vms_evicted), (ends_on, evictions));
    }
}
