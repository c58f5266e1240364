//! Sharing of CPU, and what follows from it: overload and energy.

use restow_sim::units::Seconds;
use restow_sim::{Action, Change, Outcome, Place, Refusal, VmSpec};

use crate::bench::{Bench, H0, assert_close};

#[test]
fn a_contended_host_is_shared_by_vcpus_and_a_small_demand_is_met_in_full() {
    let mut bench = Bench::new(1, 4);
    let seen =
        bench.vm("small", H0, 2.0, 1.0, 0.4).vm("one", H0, 1.0, 1.0, 1.0).vm("four", H0, 4.0, 1.0, 4.0).run(10.0);
    assert_close(seen.vms["small"].served, 4.0);
    assert_close(seen.vms["one"].served, 36.0 / 5.0);
    assert_close(seen.vms["four"].served, 36.0 * 4.0 / 5.0);
}

#[test]
fn priority_and_cap_change_the_shares() {
    let mut bench = Bench::new(1, 1);
    bench.vm("a", H0, 1.0, 1.0, 1.0).vm("b", H0, 1.0, 1.0, 1.0);
    bench.act(10.0, "a", |vm| Action::SetPriority { vm, priority: 3.0 });
    let seen = bench.act(20.0, "a", |vm| Action::SetCap { vm, cores: Some(0.1) }).run(30.0);
    assert_close(seen.vms["a"].served, 5.0 + 7.5 + 1.0);
    assert_close(seen.vms["b"].served, 5.0 + 2.5 + 9.0);
}

#[test]
fn a_vcpu_is_no_faster_than_the_core_under_it() {
    let mut spec = VmSpec::new("fast", 1.0, 1.0);
    spec.core_mhz = Some(1600.0);
    let seen = Bench::new(1, 4).arrive(0.0, spec, 1.0).run(16.0);
    assert_eq!((seen.vms["fast"].demand, seen.vms["fast"].served), (16.0, 10.0));
    assert_eq!(seen.summary.violation_host_s, 0.0);
}

#[test]
fn a_vm_without_a_speed_counts_in_cores_of_the_slowest_host() {
    let mut bench = Bench::new(2, 1);
    bench.hosts[0].core_mhz = 3000.0;
    bench.hosts[1].core_mhz = 1500.0;
    let seen = bench.vm("a", H0, 1.0, 1.0, 1.0).run(10.0);
    assert_close(seen.joules[0], 1500.0);
}

#[test]
fn pinned_vms_share_their_cores_and_no_others() {
    let mut bench = Bench::new(1, 4);
    for (name, cores) in [("a", vec![0]), ("b", vec![0]), ("wide", vec![0, 1]), ("free", vec![])] {
        bench.vm(name, H0, 2.0, 1.0, 2.0).act(0.0, name, move |vm| Action::Pin { vm, cores: cores.clone() });
    }
    let seen = bench.act(1.0, "free", |vm| Action::Pin { vm, cores: vec![1, 2] }).run(10.0);
    for (name, cores) in [("a", 0.5), ("b", 0.5), ("wide", 1.0), ("free", 2.0)] {
        assert_close(seen.vms[name].served, 10.0 * cores);
    }
    assert_eq!(seen.requests[4].1, Outcome::Refused(Refusal::BadValue));
}

#[test]
fn one_task_in_a_large_vm_keeps_one_core_busy() {
    let mut bench = Bench::new(1, 8);
    let seen = bench
        .vm("big", H0, 8.0, 1.0, 0.0)
        .act(0.0, "big", |vm| Action::Compute { on: Place::Vm(vm), mhz_s: 4000.0 })
        .run(10.0);
    assert_eq!(seen.requests, [(4.0, Outcome::Done)]);
    assert_close(seen.joules[0], 100.0 * 10.0 + 100.0 / 8.0 * 4.0);
}

#[test]
fn a_violation_lasts_while_demand_is_strictly_above_what_the_host_offers() {
    let mut bench = Bench::new(1, 2);
    bench.hosts[0].reserved_cores = 1.0;
    bench.vm("a", H0, 1.0, 1.0, 0.1).vm("b", H0, 1.0, 1.0, 0.2).vm("c", H0, 1.0, 1.0, 0.7);
    let seen = bench.demand(10.0, "a", 0.3).demand(12.0, "a", 0.6).demand(15.0, "a", 0.1).run(20.0);
    let [(start_s, end_s, peak_load)] = seen.violations[..] else { panic!("{:?}", seen.violations) };
    assert_eq!((start_s, end_s, seen.summary.slatah), (10.0, 15.0, 0.25));
    assert_close(peak_load, 1.5);
    // The reserved core is still there to be used.
    assert_close(seen.summary.cpu_served_core_s, seen.summary.cpu_demand_core_s);
}

#[test]
fn a_suspended_vm_keeps_demanding_and_gets_nothing() {
    let mut bench = Bench::new(1, 1);
    bench.vm("a", H0, 1.0, 1.0, 1.0).vm("b", H0, 1.0, 1.0, 1.0);
    let seen = bench
        .event(10.0, Change::Suspend { slot: 0 })
        .demand(15.0, "a", 0.2)
        .event(20.0, Change::Resume { slot: 0 })
        .run(30.0);
    assert_close(seen.vms["a"].demand, 15.0 + 3.0);
    assert_close(seen.vms["a"].served, 5.0 + 2.0);
    assert_close(seen.summary.violation_host_s, 20.0);
}

#[test]
fn the_timeline_adds_up_to_the_totals_and_changes_none_of_them() {
    let run = |interval_s: f64| {
        let mut bench = Bench::new(2, 2);
        bench.settings.timeline_interval = Some(Seconds(interval_s));
        bench.vm("a", H0, 2.0, 1.0, 1.0).demand(3.3, "a", 2.0).demand(17.0, "a", 0.5).run(20.0)
    };
    let fine = run(0.7);
    let coarse = run(6.0);
    assert_eq!(fine.summary, coarse.summary);
    let joules = 2.0 * 100.0 * 20.0 + 50.0 * (3.3 + 2.0 * 13.7 + 0.5 * 3.0);
    assert_close(fine.summary.energy_kwh * 3.6e6, joules);
    assert_close(coarse.timeline.iter().map(|row| row.power_w * (row.end_s - row.start_s)).sum(), joules);
    assert_close(coarse.timeline[0].cpu_demand_mhz, (3300.0 + 2.0 * 2700.0) / 6.0);
}
