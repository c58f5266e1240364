//! When a VM of each publisher exists, on rows made up here.

use crate::downloads::{
    ALIBABA_MACHINES, GOOGLE_CORE_S, assert_demands, files, google_2019, info, instance_event, unpacked,
};
use crate::layouts::bitbrains;
use crate::support::assert_within;

#[test]
fn a_stopped_container_demands_nothing() {
    let states = [(0, "started"), (100, "stopped"), (400, "started"), (450, "stopped")];
    let containers = states.map(|(time_s, state)| format!("c_1,m_1,{time_s},app_1,{state},800,800,2\n")).concat();
    let trace = files(&[
        ("machine_meta.csv", ALIBABA_MACHINES),
        ("container_meta.csv", &containers),
        ("container_usage.csv", "c_1,m_1,0,25,50,,,,,,\nc_1,m_1,400,50,50,,,,,,\n"),
    ]);
    assert_demands(&info(&trace), 2, 8.0 * (0.25 * 100.0 + 0.5 * 50.0));
}

#[test]
fn an_azure_vm_lives_for_at_least_one_step() {
    let trace = files(&[
        ("vmtable.csv", "a=,s=,d=,600,600,90,75,80,Unknown,8,14\n"),
        ("vm_cpu_readings-file-1-of-125.csv", "600,a=,1,99,75\n"),
    ]);
    assert_demands(&info(&trace), 1, 8.0 * 0.75 * 300.0);
}

#[test]
fn a_hole_in_azures_readings_takes_the_mean() {
    let trace = files(&[
        ("vmtable.csv", "a=,s=,d=,0,1200,90,40,80,Unknown,1,2\n"),
        ("vm_cpu_readings-file-1-of-125.csv", "0,a=,1,99,90\n"),
        ("vm_cpu_readings-file-3-of-125.csv", "900,a=,1,99,10\n"),
    ]);
    assert_within(info(&trace)["cpu_demand_core_s"].as_f64().unwrap(), (0.9 + 0.4 + 0.4 + 0.1) * 300.0, 1e-12);
}

#[test]
fn events_of_one_instant_follow_the_instances_state_in_any_order() {
    let mut rows = [(600, 3), (900, 4), (900, 0), (900, 3), (1200, 6)].map(|(at, kind)| instance_event(at, kind, 0, 5));
    for _ in 0..2 {
        assert_demands(&info(&google_2019(&rows.concat())), 2, GOOGLE_CORE_S);
        rows.reverse();
    }
}

#[test]
fn a_run_on_a_dedicated_machine_is_left_out() {
    let rows = [(600, 3, 1, -1), (600, 3, 0, 5), (1200, 6, 0, 5), (1200, 6, 1, -1)];
    let rows = rows.map(|(time_s, kind, index, machine)| instance_event(time_s, kind, index, machine));
    let info = info(&google_2019(&rows.concat()));
    assert_demands(&info, 1, GOOGLE_CORE_S);
    assert_eq!(info["assumptions"]["runs_on_dedicated_machines"], 1);
}

#[test]
fn a_bitbrains_vm_books_nothing_while_it_is_off() {
    let off = |time_s: u32| format!("{}{}\r\n", 1_400_000_000 + time_s, ";\t0".repeat(10));
    let early = bitbrains(&[[0, 1, 2500, 2500]]) + &off(300) + &off(600);
    let late = bitbrains(&[[300, 1, 2500, 1250], [600, 1, 2500, 0]]).replacen("\r\n", &format!("\r\n{}", off(0)), 1);
    let sandbox = unpacked(&files(&[("1.csv", &early), ("2.csv", &late)]));
    let platform = "platform.hosts = { count = 1, cores = 4, core_mhz = 2500, memory_mib = 1500 }";
    sandbox.write("e.toml", format!("{platform}\nworkload.trace = 'raw'\npolicy = [{{ kind = 'first-fit' }}]"));
    let run = &sandbox.run("out", &["e.toml"])[0];
    assert_eq!([run.number("cpu_served_core_s"), run.number("waited_vm_s")], [450.0, 0.0]);
}

#[test]
fn opendc_tasks_wait_for_their_parents_from_the_first_submission() {
    let tasks = "id,submission_time,duration,cpu_count,cpu_capacity,mem_capacity,parents\n\
                 1,7200000,200000,1,2000,3000000,\n2,7200000,100000,1,2000,3000000,[1]\n";
    let sandbox = unpacked(&files(&[
        ("tasks.csv", tasks),
        ("fragments.csv", "id,duration,cpu_usage\n1,200000,2000\n2,100000,1000\n"),
    ]));
    let platform = "platform.hosts = { count = 1, cores = 4, core_mhz = 2000, memory_mib = 9000 }";
    sandbox.write("e.toml", format!("{platform}\nworkload.trace = 'raw'\npolicy = [{{ kind = 'first-fit' }}]"));
    let run = &sandbox.run("out", &["e.toml"])[0];
    assert_eq!([run.number("duration_s"), run.number("cpu_served_core_s")], [300.0, 250.0]);
    assert_eq!(sandbox.table("out/vms")[0].number("memory_mib"), 3000.0);
}

#[test]
fn a_vm_that_starts_before_zero_runs_from_the_start() {
    let trace = files(&[
        ("vms.csv", "vm,vcpus,memory_mib,start_s,end_s\nold,4,512,-500,100\n"),
        ("usage.csv", "time_s,vm,cpu_cores\n-500,old,4\n-20,old,3\n50,old,1\n"),
    ]);
    assert_demands(&info(&trace), 1, 3.0 * 50.0 + 50.0);
}
