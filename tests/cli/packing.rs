//! `restow plan --objective hosts`

use serde_json::{Map, Value, json};

use crate::support::Sandbox;

/// Each VM, with its memory and CPU, starts on a host of its own that has 100 of both.
fn pack(vms: &[[u32; 2]], rules: &[Value]) -> Value {
    let by_number = |value: &dyn Fn(usize) -> Value| -> Map<String, Value> {
        (0..vms.len()).map(|number| (number.to_string(), value(number))).collect()
    };
    let view = |name: &str, axis: usize| {
        let sizes = by_number(&|vm| json!(vms[vm][axis]));
        json!({ "id": "shareableResource", "rcId": name, "defCapacity": 100, "vms": sizes })
    };
    let mapping = json!({ "onlineNodes": by_number(&|vm| json!({ "runningVMs": [vm] })) });
    let model = json!({ "mapping": mapping, "views": [view("memory", 0), view("cpu", 1)] });
    let sandbox = Sandbox::new();
    sandbox.write("i.json", json!({ "model": model, "constraints": rules }).to_string());
    let answer = sandbox.json(&["plan", "i.json", "--objective", "hosts", "--json"]);
    assert_eq!(answer["status"], "solved");
    answer
}

fn hosts_and_bound(answer: &Value) -> [u64; 2] {
    ["hosts_used", "lower_bound_hosts"].map(|key| answer[key].as_u64().unwrap())
}

#[test]
fn the_bound_knows_what_fits_together_and_not_only_the_volume() {
    // Two fit a host, and by volume 3.4 hosts would do.
    assert_eq!(hosts_and_bound(&pack(&[[34, 1]; 10], &[])), [5, 5]);
}

#[test]
fn it_finds_a_perfect_packing_that_first_fit_decreasing_misses() {
    // Johnson's worst case, where that takes eleven hosts.
    let sizes = [(51, 6), (27, 6), (26, 6), (23, 12)];
    let vms: Vec<[u32; 2]> = sizes.into_iter().flat_map(|(size, count)| vec![[1, size]; count]).collect();
    assert_eq!(hosts_and_bound(&pack(&vms, &[])), [9, 9]);
}

#[test]
fn rules_hold_in_a_packing() {
    let answer = pack(&[[10, 10]; 6], &[json!({ "id": "spread", "vms": [0, 1, 2] })]);
    let [hosts, bound] = hosts_and_bound(&answer);
    assert!(hosts == 3 && (1..=3).contains(&bound), "{answer}");
}
