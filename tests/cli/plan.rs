//! `restow plan`

use serde_json::{Value, json};

use crate::fixtures::{assert_refused, gzip};
use crate::support::Sandbox;

/// Hosts 10 to 12 have 4 CPU each, and host 13 is off. VM 1 needs all of a host.
fn instance(rules: &[Value]) -> Sandbox {
    let raise = json!({ "id": "preserve", "vm": 1, "rc": "cpu", "amount": 4 });
    let instance = json!({
        "model": {
            "mapping": {
                "onlineNodes": { "10": { "runningVMs": [1, 2] }, "11": { "runningVMs": [3] }, "12": { "runningVMs": [4] } },
                "offlineNodes": [13],
                "readyVMs": [5],
            },
            "views": [
                { "id": "shareableResource", "rcId": "memory", "defCapacity": 9999, "defConsumption": 100, "vms": { "1": 900, "2": 300 } },
                { "id": "shareableResource", "rcId": "cpu", "defCapacity": 4, "defConsumption": 2, "vms": { "4": 3, "5": 1 } },
            ],
        },
        "constraints": ([&[raise], rules].concat()),
        "objective": { "id": "minimizeMTTR" },
    });
    let sandbox = Sandbox::new();
    sandbox.write("i.json.gz", gzip(instance.to_string()));
    sandbox
}

fn plan(rules: &[Value]) -> Value {
    instance(rules).json(&["plan", "i.json.gz", "--json"])
}

#[test]
fn a_plan_lists_moves_and_starts_by_the_instances_ids() {
    let answer = plan(&[json!({ "id": "running", "vm": 5 })]);
    let actions = json!([{ "step": 1, "vm": 2, "from": 10, "to": 11 }, { "step": 1, "vm": 5, "from": null, "to": 12 }]);
    assert_eq!((&answer["status"], &answer["actions"]), (&json!("solved"), &actions));
    assert_eq!(["moved_mib", "lower_bound_mib", "plan_cost"].map(|key| answer[key].as_f64()), [Some(300.0); 3]);
    assert!(instance(&[]).succeed(&["plan", "i.json.gz"]).stderr.contains("minimizeMTTR"));
}

#[test]
fn a_host_that_is_off_is_used_only_if_it_must_be() {
    let answer = plan(&[json!({ "id": "spread", "vms": [2, 3] })]);
    assert_eq!((&answer["boots"], &answer["actions"][0]["to"]), (&json!([13]), &json!(13)));
}

#[test]
fn without_a_plan_the_host_and_the_rules_in_the_way_are_named() {
    let answer = plan(&[json!({ "id": "root", "vm": 1 }), json!({ "id": "fence", "vm": 2, "nodes": [10] })]);
    assert_eq!((&answer["status"], &answer["actions"]), (&json!("infeasible"), &json!([])));
    let reason = answer["reasons"][0].as_str().unwrap();
    assert!(["host 10", "2 `cpu`", "`root`", "`fence`"].iter().all(|part| reason.contains(part)), "{reason}");
}

#[test]
fn other_rules_and_faulty_files_are_refused() {
    let arguments = ["plan", "i.json.gz"];
    assert_refused(
        &instance(&[json!({ "id": "noDelay", "vm": 1 })]),
        &arguments,
        &["constraint 2 (`noDelay`)", "not supported"],
    );
    assert_refused(
        &instance(&[json!({ "id": "ban", "vm": 1, "nodes": [7] })]),
        &arguments,
        &["host 7 is not in the mapping"],
    );
    assert_refused(instance(&[]).write("i.json.gz", "{\n\"model\": 3}"), &arguments, &["i.json.gz:2:"]);
}
