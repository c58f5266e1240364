//! The CPU that migrations take, and limits on how many run at once.

use restow_sim::HostId;
use restow_sim::units::MIB;

use crate::bench::{Bench, H0, H1, H2, Seen, assert_close};

/// Memory that takes ten seconds on a link of its own.
const TEN_S_MIB: f64 = 1.25e9 / MIB;

fn ends_and_waits(seen: &Seen) -> Vec<(f64, f64)> {
    let rounded = |seconds: f64| (seconds * 1e6).round() / 1e6;
    seen.migrations.iter().map(|it| (rounded(it.end_s.unwrap()), rounded(it.waited_s))).collect()
}

#[test]
fn a_migration_takes_cpu_from_both_hosts_in_proportion_to_its_rate() {
    for mbit_s in [1000.0, 500.0] {
        let mut bench = Bench::new(2, 4);
        bench.settings.migration.mbit_s = Some(mbit_s);
        bench.settings.migration.source_cores_per_gbit_s = Some(1.0);
        bench.settings.migration.destination_cores_per_gbit_s = Some(0.4);
        bench.vm("a", H0, 1.0, TEN_S_MIB, 0.0).vm("busy", H0, 4.0, 1.0, 4.0).migrate(0.0, "a", H1);
        let seen = bench.run(100.0);
        // Ten Gbit cost the same CPU at any rate. The source is full, so a VM loses that; the destination draws for it.
        assert_close(seen.vms["busy"].served, 400.0 - 10.0);
        assert_close(seen.joules[0], 200.0 * 100.0);
        assert_close(seen.joules[1], 100.0 * 100.0 + 25.0 * 4.0);
    }
}

#[test]
fn moves_beyond_a_hosts_limit_queue_and_others_pass_them() {
    let mut bench = Bench::new(5, 4);
    bench.settings.migration.max_per_host = Some(1);
    bench.vm("a", H0, 1.0, TEN_S_MIB, 0.0).migrate(0.0, "a", H1);
    bench.vm("b", H0, 1.0, TEN_S_MIB, 0.0).migrate(1.0, "b", H2);
    let seen = bench.vm("c", HostId::new(3), 1.0, TEN_S_MIB, 0.0).migrate(2.0, "c", HostId::new(4)).run(60.0);
    assert_eq!(ends_and_waits(&seen), [(10.0, 0.0), (12.0, 0.0), (20.0, 9.0)]);
    assert_close(seen.summary.migration_wait_s, 9.0);
}

#[test]
fn the_limit_on_all_holds_between_hosts_that_share_nothing_and_an_abort_frees_a_turn() {
    let mut bench = Bench::new(4, 4);
    bench.settings.migration.max_in_all = Some(1);
    bench.vm("a", H0, 1.0, TEN_S_MIB, 0.0).migrate(0.0, "a", H1).end(4.0, "a");
    let seen = bench.vm("b", H2, 1.0, TEN_S_MIB, 0.0).migrate(1.0, "b", HostId::new(3)).run(60.0);
    assert_eq!(ends_and_waits(&seen), [(4.0, 0.0), (14.0, 3.0)]);
}
