//! Admission and the queue.

use std::sync::Arc;

use restow_sim::{Basis, Change, Size, VmSpec};

use crate::bench::{Bench, H0};

fn started(bench: &mut Bench) -> u64 {
    for number in 0..10 {
        bench.arrive(0.0, VmSpec::new(format!("v{number}"), 2.0, 1024.0), 0.5);
    }
    10 - bench.run(10.0).summary.vms_rejected
}

#[test]
fn admission_books_requests_or_use_up_to_the_overcommit_ratio() {
    for (cpu, cpu_overcommit, memory_overcommit, expected) in [
        (Basis::Request, 1.0, 1.0, 1),
        (Basis::Request, 3.0, 1.0, 3),
        (Basis::Use, 1.0, 1.0, 4),
        (Basis::Use, f64::INFINITY, 1.0, 8),
        (Basis::Use, 9.0, 1.125, 9),
    ] {
        let mut bench = Bench::new(1, 2);
        let admission = &mut bench.settings.admission;
        admission.cpu = cpu;
        admission.cpu_overcommit = cpu_overcommit;
        admission.memory_overcommit = memory_overcommit;
        assert_eq!(started(&mut bench), expected, "{cpu:?} {cpu_overcommit} {memory_overcommit}");
    }
}

#[test]
fn memory_admitted_by_use_can_outgrow_its_host() {
    let mut bench = Bench::new(1, 2);
    bench.settings.admission.memory = Basis::Use;
    for (slot, name) in [(0, "a"), (1, "b")] {
        bench
            .arrive(0.0, VmSpec::new(name, 1.0, 8000.0), 0.0)
            .event(0.0, Change::Usage { slot, cores: 0.0, memory_mib: 4000.0 });
    }
    let seen = bench.event(6.0, Change::Usage { slot: 0, cores: 0.0, memory_mib: 5000.0 }).run(10.0);
    assert_eq!((seen.summary.vms_rejected, seen.summary.memory_overload_host_s), (0, 4.0));
}

#[test]
fn freed_room_goes_to_the_oldest_vm_that_fits_it() {
    let mut bench = Bench::new(1, 8);
    bench.vm("stays", H0, 1.0, 4000.0, 0.0).vm("goes", H0, 1.0, 4000.0, 0.0).end(10.0, "goes");
    for (time_s, name, memory_mib) in
        [(1.0, "too-large", 5000.0), (2.0, "older", 3000.0), (3.0, "newer", 3000.0), (10.0, "newest", 3000.0)]
    {
        bench.arrive(time_s, VmSpec::new(name, 1.0, memory_mib), 1.0);
    }
    let seen = bench.end(20.0, "older").run(30.0);
    assert_eq!(
        ["too-large", "older", "newer", "newest"].map(|name| seen.vms[name].start_s),
        [None, Some(10.0), Some(20.0), None]
    );
    assert_eq!((seen.summary.vms_rejected, seen.vms["newer"].demand, seen.vms["newer"].served), (2, 27.0, 10.0));
}

#[test]
fn a_fall_in_demand_on_either_side_lets_a_waiting_vm_in() {
    for lowered in ["running", "waiting"] {
        let mut bench = Bench::new(1, 1);
        bench.vm("running", H0, 1.0, 1.0, 0.7).arrive(0.0, VmSpec::new("waiting", 1.0, 1.0), 0.7);
        assert_eq!(bench.demand(4.0, lowered, 0.3).run(10.0).vms["waiting"].start_s, Some(4.0));
    }
}

#[test]
fn a_vm_whose_named_host_is_full_is_placed_elsewhere_and_counted() {
    let seen = Bench::new(2, 1).vm("a", H0, 1.0, 5000.0, 0.0).vm("b", H0, 1.0, 5000.0, 0.0).run(10.0);
    assert_eq!((seen.host_of("b"), seen.summary.vms_redirected), ("h1", 1));
}

#[test]
fn a_vm_that_outgrows_its_host_is_placed_again() {
    let mut bench = Bench::new(2, 4);
    bench.vm("a", H0, 1.0, 4000.0, 2.0).vm("b", H0, 1.0, 4000.0, 0.0);
    let seen = bench.event(5.0, Change::Resize { slot: 0, size: Arc::new(Size::new(2.0, 6000.0)) }).run(10.0);
    assert_eq!((seen.host_of("a"), seen.summary.vms_evicted, seen.vms["a"].served), ("h1", 1, 15.0));
}
