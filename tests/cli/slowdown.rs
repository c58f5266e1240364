//! VMs that end when their work is done.

use crate::support::{Row, Sandbox, assert_within};

/// One host of two cores, which admits any CPU.
fn run(vms: &str, usage: &str, rest: &str) -> (Row, Vec<Row>) {
    let experiment = format!(
        "{rest}\nworkload = {{ trace = 'trace', progress = 'work' }}\nadmission.cpu_overcommit = inf\n\
         platform.hosts = {{ count = 1, cores = 2, memory_mib = 4000, power = [100, 200] }}\ncost.price_per_kwh = 2"
    );
    let sandbox = Sandbox::new();
    sandbox
        .write("trace/vms.csv", format!("vm,vcpus,memory_mib,start_s,end_s\n{vms}"))
        .write("trace/usage.csv", format!("time_s,vm,cpu_cores\n{usage}"))
        .write("do.csv", "time_s,action,vm\n10,suspend,a\n40,resume,a\n120,destroy,b\n")
        .write("e.toml", experiment);
    let run = sandbox.run("out", &["e.toml"]).remove(0);
    let mut vms = sandbox.table("out/vms");
    vms.sort_by_key(|vm| vm.text("vm").to_owned());
    (run, vms)
}

const STATIC: &str = "policy = [{ kind = 'static' }]";

#[track_caller]
fn assert_ends(vms: &[Row], ends_and_slowdowns: &[(f64, f64)]) {
    assert_eq!(vms.len(), ends_and_slowdowns.len());
    for (vm, &(end_s, slowdown)) in vms.iter().zip(ends_and_slowdowns) {
        assert_within(vm.number("end_s"), end_s, 1e-9);
        assert_within(vm.number("slowdown"), slowdown, 1e-9);
    }
}

#[test]
fn three_vms_on_two_cores_take_half_as_long_again_and_the_run_waits_for_them() {
    let (run, vms) = run("a,1,1,0,100\nb,1,1,0,100\nc,1,1,0,100\n", "0,a,1\n0,b,1\n0,c,1\n", STATIC);
    assert_ends(&vms, &[(150.0, 1.5); 3]);
    assert_within(run.number("cpu_served_core_s"), 300.0, 1e-9);
    assert_within(run.number("slowdown_mean"), 1.5, 1e-9);
    assert_within(run.number("duration_s"), 150.0, 0.001);
    assert_within(run.number("energy_cost"), 2.0 * 200.0 * 150.0 / 3.6e6, 0.001);
}

#[test]
fn a_vms_later_samples_wait_for_it_while_another_takes_its_slot() {
    // `a` and `b` go at half speed until b's 50 s are done at 100. The rest of a's trace is then 50 s late.
    let usage = "0,a,2\n60,a,0\n80,a,0.5\n0,b,2\n120,c,1\n";
    let (_, vms) = run("a,2,1,0,100\nb,2,1,0,50\nc,1,1,120,130\n", usage, STATIC);
    assert_ends(&vms, &[(150.0, 1.5), (100.0, 2.0), (130.0, 1.0)]);
    assert_within(vms[0].number("cpu_served_core_s"), 2.0 * 60.0 + 0.5 * 20.0, 1e-9);
}

#[test]
fn a_vm_that_waits_for_a_host_does_all_its_work_afterwards() {
    let (_, vms) = run("a,1,3000,0,100\nb,1,3000,20,60\n", "0,a,1\n20,b,1\n", STATIC);
    assert_ends(&vms, &[(100.0, 1.0), (140.0, 3.0)]);
}

#[test]
fn a_fixed_duration_cuts_off_and_counts_those_that_are_not_done() {
    let (run, vms) = run("a,2,1,0,100\nb,2,1,0,100\n", "0,a,2\n0,b,2\n", &format!("duration = 120\n{STATIC}"));
    assert_eq!((run.number("vms_overdue"), vms[0].text("end_s")), (2.0, ""));
    assert_within(run.number("slowdown_max"), 2.0, 1e-9);
}

#[test]
fn a_suspension_by_the_policy_holds_a_vm_up_and_one_that_is_destroyed_holds_up_no_run() {
    let script = "policy = [{ kind = 'script', actions = 'do.csv' }]";
    let (run, vms) = run("a,1,1,0,100\nb,0.1,1,0,100\n", "0,a,1\n0,b,1\n", script);
    assert_ends(&vms[..1], &[(130.0, 1.3)]);
    assert_within(run.number("duration_s"), 130.0, 0.001);
}
