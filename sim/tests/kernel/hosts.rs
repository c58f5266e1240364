//! Hosts that join, leave, change size, boot and shut down.

use restow_sim::units::Seconds;
use restow_sim::{Action, Change, Outcome, Refusal, VmSpec};

use crate::bench::{Bench, H0, H1, assert_close};

fn with_slow_switches() -> Bench {
    let mut bench = Bench::new(2, 1);
    let power = &mut bench.settings.power;
    power.off_w = 5.0;
    power.boot_time = Seconds(20.0);
    power.boot_j = Some(6000.0);
    power.shutdown_time = Seconds(10.0);
    bench
}

#[test]
fn a_power_cycle_takes_its_time_and_energy() {
    let mut bench = with_slow_switches();
    let seen = bench
        .act(10.0, "", |_| Action::PowerOff { host: H1 })
        .act(50.0, "", |_| Action::PowerOn { host: H1 })
        .run(100.0);
    assert_eq!(seen.requests, [(20.0, Outcome::Done), (70.0, Outcome::Done)]);
    assert_close(seen.joules[1], 100.0 * 10.0 + 100.0 * 10.0 + 5.0 * 30.0 + 6000.0 + 100.0 * 30.0);
    assert_eq!((seen.summary.host_shutdowns, seen.summary.host_boots, seen.summary.mean_powered_hosts), (1, 1, 1.4));
}

#[test]
fn a_boot_of_no_length_still_costs_its_energy() {
    let mut bench = Bench::new(1, 1);
    bench.settings.power.boot_j = Some(700.0);
    let seen =
        bench.act(0.0, "", |_| Action::PowerOff { host: H0 }).act(9.0, "", |_| Action::PowerOn { host: H0 }).run(10.0);
    assert_close(seen.joules[0], 700.0 + 100.0);
}

#[test]
fn a_vm_placed_on_a_host_that_is_shutting_down_waits_for_the_whole_cycle() {
    let mut bench = with_slow_switches();
    bench.settings.power_off_after = Some(Seconds(3.0));
    let seen = bench.vm("a", H0, 1.0, 1.0, 1.0).arrive(5.0, VmSpec::new("b", 1.0, 1.0), 1.0).run(100.0);
    assert_eq!((seen.host_of("b"), seen.vms["b"].served), ("h1", 100.0 - (3.0 + 10.0 + 20.0)));
}

#[test]
fn a_migration_to_a_host_that_is_off_begins_after_its_boot() {
    let mut bench = with_slow_switches();
    bench.settings.power_off_after = Some(Seconds(0.0));
    let seen = bench.vm("a", H0, 1.0, 0.0, 1.0).migrate(30.0, "a", H1).run(100.0);
    assert_eq!(
        (seen.migrations[0].start_s, seen.summary.host_shutdowns, seen.summary.mean_active_hosts),
        (50.0, 2, 1.0)
    );
}

#[test]
fn a_host_with_a_vm_is_not_switched_off() {
    let seen = Bench::new(1, 1).vm("a", H0, 1.0, 1.0, 0.0).act(1.0, "", |_| Action::PowerOff { host: H0 }).run(10.0);
    assert_eq!(seen.requests, [(1.0, Outcome::Refused(Refusal::HostNotEmpty))]);
}

#[test]
fn the_vms_of_a_host_that_leaves_wait_for_one_that_joins() {
    let mut bench = Bench::new(2, 1);
    bench.hosts[1].present = false;
    bench.vm("a", H0, 1.0, 1.0, 1.0).event(10.0, Change::HostLeave { host: H0 });
    let seen = bench.event(25.0, Change::HostJoin { host: H1 }).run(30.0);
    assert_eq!((seen.host_of("a"), seen.vms["a"].waited_s, seen.vms["a"].served), ("h1", 15.0, 15.0));
    assert_close(seen.joules[0], 200.0 * 10.0);
    assert_close(seen.joules[1], 200.0 * 5.0);
}

#[test]
fn a_host_that_shrinks_loses_its_newest_vms() {
    let mut bench = Bench::new(2, 4);
    bench.vm("old", H0, 2.0, 3000.0, 2.0).vm("new", H0, 1.0, 3000.0, 1.0);
    let seen = bench.event(10.0, Change::HostResize { host: H0, cores: 1.0, memory_mib: 4096.0 }).run(20.0);
    assert_eq!((seen.host_of("old"), seen.host_of("new"), seen.vms["old"].served), ("h0", "h1", 30.0));
}
