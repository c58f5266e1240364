//! `restow plan` on the states of VMs and hosts, with BtrPlace's meanings.

use serde_json::{Value, json};

use crate::support::Sandbox;

/// Hosts 0 and up have 10 of each resource, and host 9 is off. Each VM has `[memory, cpu]`, and those from 20 on sleep.
fn instance(hosts: &[&[(u64, [f64; 2])]], rules: Value) -> Sandbox {
    let mut nodes = json!({});
    let mut views = ["memory", "cpu"].map(|name| json!({ "id": "shareableResource", "rcId": name, "defCapacity": 10 }));
    for (host, vms) in hosts.iter().enumerate() {
        let (sleeping, running): (Vec<u64>, Vec<u64>) = vms.iter().map(|vm| vm.0).partition(|&id| id >= 20);
        nodes[host.to_string()] = json!({ "runningVMs": running, "sleepingVMs": sleeping });
        for (id, uses) in *vms {
            for (view, amount) in views.iter_mut().zip(uses) {
                view["vms"][id.to_string()] = json!(amount);
            }
        }
    }
    let mapping = json!({ "onlineNodes": nodes, "offlineNodes": [9], "readyVMs": [19] });
    let sandbox = Sandbox::new();
    sandbox
        .write("i.json", json!({ "model": { "mapping": mapping, "views": views }, "constraints": rules }).to_string());
    sandbox
}

fn plan(hosts: &[&[(u64, [f64; 2])]], rules: Value) -> Value {
    instance(hosts, rules).json(&["plan", "i.json", "--json"])
}

/// Each as step, VM, source and target.
fn actions(answer: &Value) -> Vec<[u64; 4]> {
    assert_eq!(answer["status"], "solved", "{answer:#}");
    let actions = answer["actions"].as_array().unwrap().iter();
    actions.map(|action| ["step", "vm", "from", "to"].map(|key| action[key].as_u64().unwrap())).collect()
}

#[track_caller]
fn assert_infeasible(answer: &Value, parts: &[&str]) {
    assert_eq!(answer["status"], "infeasible", "{answer:#}");
    assert!(parts.iter().all(|part| answer["reasons"].to_string().contains(part)), "{answer:#}");
}

fn preserve(vm: u64, cpu: f64) -> Value {
    json!({ "id": "preserve", "vm": vm, "rc": "cpu", "amount": cpu })
}

fn no_spare() -> Value {
    json!({ "id": "offline", "node": 9 })
}

#[test]
fn capacities_have_no_rounding_error() {
    // Neither 2.3 nor a tenth is exact in floating point.
    let rules = json!([{ "id": "overbook", "node": 0, "rc": "cpu", "ratio": 2.3 }, no_spare()]);
    assert_eq!(plan(&[&[(1, [1.0, 23.0])]], rules.clone())["status"], "solved");
    assert_infeasible(&plan(&[&[(1, [1.0, 24.0])]], rules), &["host 0", "by 1 `cpu`"]);
    let tenths: Vec<_> = [0.1, 0.2, 9.4, 0.3].into_iter().zip(1..).map(|(cpu, id)| (id, [1.0, cpu])).collect();
    assert!(actions(&plan(&[&tenths], json!([]))).is_empty());
}

#[test]
fn of_plans_that_move_the_same_memory_the_shortest_wins() {
    for [small, large] in [[0.0, 0.0], [1.0, 2.0]] {
        let host = [(1, [small, 1.0]), (2, [small, 1.0]), (3, [large, 4.0]), (4, [5.0, 4.0])];
        let answer = plan(&[&host, &[]], json!([preserve(4, 6.0)]));
        assert_eq!(actions(&answer), [[1, 3, 0, 1]]);
        assert_eq!([&answer["moved_mib"], &answer["lower_bound_mib"]], [large, large]);
    }
}

#[test]
fn a_sleeping_vm_wakes_where_it_lies_unless_that_costs_more() {
    let wake = json!([{ "id": "running", "vm": 20 }]);
    let at_home = plan(&[&[(1, [1.0, 6.0])], &[(2, [1.0, 1.0]), (20, [4.0, 4.0])]], wake.clone());
    assert_eq!((actions(&at_home), &at_home["moved_mib"]), (vec![[1, 20, 1, 1]], &json!(0.0)));
    let after_another = plan(&[&[], &[(2, [1.0, 7.0]), (20, [4.0, 4.0])]], wake.clone());
    assert_eq!(actions(&after_another), [[1, 2, 1, 0], [2, 20, 1, 1]]);
    let elsewhere = plan(&[&[], &[(2, [5.0, 7.0]), (20, [4.0, 4.0])]], wake);
    assert_eq!((actions(&elsewhere), &elsewhere["moved_mib"]), (vec![[1, 20, 1, 0]], &json!(4.0)));
}

#[test]
fn a_vm_that_stays_asleep_keeps_its_host_on() {
    let hosts: [&[_]; 3] = [&[(1, [2.0, 2.0])], &[], &[(21, [1.0, 1.0])]];
    assert_infeasible(&plan(&hosts, json!([{ "id": "offline", "node": 2 }])), &["host 2", "VM 21"]);
    let answer = plan(&hosts, json!([{ "id": "maxOnline", "nodes": [0, 1, 2], "amount": 1 }]));
    assert_eq!((actions(&answer), &answer["shutdowns"]), (vec![[1, 1, 0, 2]], &json!([0, 1])));
}

#[test]
fn hosts_are_switched_only_as_rules_need() {
    let hosts: [&[_]; 4] = [&[(1, [2.0, 2.0])], &[], &[], &[]];
    let rules = json!([{ "id": "online", "node": 9 }, { "id": "maxOnline", "nodes": [0, 2, 3, 9], "amount": 3, "continuous": true }]);
    let answer = plan(&hosts, rules.clone());
    assert_eq!([&answer["boots"], &answer["shutdowns"], &answer["actions"]], [&json!([9]), &json!([2]), &json!([])]);
    assert!(instance(&hosts, rules).succeed(&["plan", "i.json"]).stdout.contains("off host 2.\nSwitch on host 9."));
    let too_many = json!([{ "id": "maxOnline", "nodes": [0, 1, 2], "amount": 2, "continuous": true }]);
    assert_infeasible(&plan(&hosts, too_many), &["maxOnline"]);
    let overlapping = json!([
        { "id": "maxOnline", "nodes": [1, 3], "amount": 1 },
        { "id": "maxOnline", "nodes": [2, 3], "amount": 1 },
    ]);
    assert_eq!(plan(&hosts, overlapping)["shutdowns"], json!([3]));
}

#[test]
fn a_vm_that_stays_shrinks_first_and_one_that_moves_when_it_has_left() {
    let to_host_1 = json!({ "id": "fence", "vm": 1, "nodes": [1] });
    let hosts: [&[_]; 3] = [&[(1, [1.0, 6.0])], &[(2, [1.0, 9.0])], &[]];
    assert_eq!(actions(&plan(&hosts, json!([to_host_1, preserve(2, 1.0), preserve(2, 3.0)]))), [[1, 1, 0, 1]]);
    let both_move = json!([to_host_1, preserve(2, 3.0), { "id": "fence", "vm": 2, "nodes": [2] }]);
    assert_eq!(actions(&plan(&hosts, both_move)), [[1, 2, 1, 2], [2, 1, 0, 1]]);
}

#[test]
fn states_that_hold_ask_nothing_and_others_stop_a_vm() {
    let hosts: [&[_]; 1] = [&[(1, [1.0, 6.0]), (2, [1.0, 3.0]), (3, [1.0, 1.0]), (20, [1.0, 1.0])]];
    let holding = json!([{ "id": "ready", "vm": 19 }, { "id": "sleeping", "vm": 20 }, { "id": "killed", "vm": 77 }]);
    assert_eq!(plan(&hosts, holding)["stops"], json!([]));
    let answer = plan(&hosts, json!([{ "id": "sleeping", "vm": 1 }, { "id": "killed", "vm": 3 }, preserve(2, 10.0)]));
    assert!(actions(&answer).is_empty());
    assert_eq!(answer["stops"], json!([{ "vm": 1, "state": "sleeping" }, { "vm": 3, "state": "killed" }]));
    assert_infeasible(&plan(&hosts, json!([{ "id": "sleeping", "vm": 19 }])), &["VM 19"]);
    assert_infeasible(
        &plan(&hosts, json!([{ "id": "ready", "vm": 2 }, { "id": "running", "vm": 2 }])),
        &["VM 2", "both"],
    );
}

#[test]
fn a_swap_needs_a_pivot_that_no_continuous_rule_bars() {
    let hosts: [&[_]; 3] = [&[(1, [6.0, 1.0])], &[(2, [7.0, 1.0])], &[]];
    let rules = |is_barred: bool| {
        json!([
            { "id": "fence", "vm": 1, "nodes": [1] },
            { "id": "fence", "vm": 2, "nodes": [0] },
            { "id": "ban", "vms": [1, 2], "nodes": [2], "continuous": is_barred },
            no_spare(),
        ])
    };
    assert_eq!(actions(&plan(&hosts, rules(false))), [[1, 1, 0, 2], [2, 2, 1, 0], [3, 1, 2, 1]]);
    assert_infeasible(&plan(&hosts, rules(true)), &["wait for each other", "VM 1 for host 1", "VM 2 for host 0"]);
}

#[test]
fn an_overbooked_host_may_stay_overloaded_while_its_vms_leave() {
    let rules = json!([{ "id": "overbook", "node": 0, "rc": "cpu", "ratio": 1.2 }]);
    assert_eq!(actions(&plan(&[&[(1, [1.0, 7.0]), (2, [2.0, 7.0])], &[]], rules)), [[1, 1, 0, 1]]);
}
