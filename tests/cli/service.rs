//! What `restow serve` does for its clients.

use serde_json::{Value, json};

use crate::server::Server;
use crate::support::{BATCH, Sandbox, outcomes};

pub const SMALL: &str = r#"
duration = "10m"
seeds = 2
platform.hosts = { count = 4, cores = 8, memory_mib = 32768 }
workload.vmplaces.vms_per_host = 10
policy = [{ kind = "static" }, { kind = "ffd" }]
"#;

/// No test waits for its end.
pub const LONG: &str = r#"
duration = "30d"
seeds = 5000
platform.hosts = { count = 20, cores = 8, memory_mib = 32768 }
workload.vmplaces.vms_per_host = 10
policy = [{ kind = "static" }]
"#;

pub const VMS: &str = "vm,start_s,end_s,vcpus,memory_mib\na,0,100,2,1024\nb,10,50,1,1024\n";
const USAGE: &str = "vm,time_s,cpu_cores\na,0,2\nb,10,1\n";

pub fn write_trace(sandbox: &Sandbox, folder: &str) {
    sandbox.write(&format!("{folder}/vms.csv"), VMS).write(&format!("{folder}/usage.csv"), USAGE);
}

pub fn replay_of(trace: &str) -> String {
    let hosts = "platform.hosts = { count = 2, cores = 4, memory_mib = 4096 }";
    format!("{hosts}\nworkload.trace = \"{trace}\"\npolicy = [{{ kind = \"first-fit\" }}]\n")
}

#[test]
fn a_batch_gives_what_the_command_line_gives() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, &[]);
    let id = server.submit(SMALL);
    server.finish(&id);
    sandbox.write("e.toml", SMALL).succeed(&["run", "e.toml", "--out", "own"]);
    let served = format!("root/results/{id}");

    assert_eq!(outcomes(&sandbox, &served), outcomes(&sandbox, "own"));
    assert_eq!(server.get(&format!("batches/{id}/comparison")).json(), sandbox.json(&["compare", &served, "--json"]));
    assert_eq!(server.get(&format!("batches/{id}/experiment")).body, SMALL.as_bytes());

    sandbox.write("fetched/runs.parquet", server.get(&format!("batches/{id}/files/runs.parquet")).body);
    assert_eq!(outcomes(&sandbox, "fetched"), outcomes(&sandbox, "own"));

    let archive = server.get(&format!("batches/{id}/archive")).body;
    tar::Archive::new(&archive[..]).unpack(sandbox.path("unpacked")).unwrap();
    sandbox.succeed(&["report", &format!("unpacked/{id}")]);
    assert_eq!(sandbox.table(&format!("unpacked/{id}/vms")), sandbox.table("own/vms"));
}

#[test]
fn a_faulty_experiment_gets_the_command_lines_message() {
    let sandbox = Sandbox::new();
    let faulty = SMALL.replace("cores = 8", "cores = 0");
    let said = sandbox.write("experiment.toml", &faulty).restow(&["run", "experiment.toml"]).stderr;
    let server = Server::start(&sandbox, &[]);

    let reply = server.offer(&faulty);
    assert_eq!((reply.status, &reply.json()["line"]), (422, &json!(4)));
    assert!(said.contains(reply.json()["error"].as_str().unwrap()), "{said} {}", reply.json());
    server.call("POST", "batches", b"seeds = \xff").assert_refused(422, "experiment.toml");
    assert_eq!(server.get("batches").json(), json!([]));
}

#[test]
fn an_uploaded_trace_is_listed_and_can_be_replayed() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, &[]);
    for (table, text) in [("vms", VMS), ("usage", USAGE)] {
        assert_eq!(server.call("PUT", &format!("traces/mine/{table}.csv"), text).status, 201);
    }
    server.call("PUT", "traces/mine/vms.csv", "other").assert_refused(409, "exists");
    assert_eq!(server.get("traces").json(), json!([{ "path": "traces/mine", "bytes": null }]));

    let id = server.submit(&replay_of("traces/mine"));
    server.finish(&id);
    let vms = sandbox.table(&format!("root/results/{id}/vms"));
    assert_eq!(vms.iter().map(|vm| vm.number("cpu_served_core_s")).sum::<f64>(), 2.0 * 100.0 + 40.0);
}

#[test]
fn a_kill_in_mid_batch_loses_nothing() {
    let sandbox = Sandbox::new();
    let slow = BATCH.replace("20m", "3h");
    let flags = ["--batches", "1", "--jobs", "1"];
    let server = Server::start(&sandbox, &flags);
    let [running, waiting] = [&slow, SMALL].map(|experiment| server.submit(experiment));
    let batch = server.wait_until(&running, |batch| batch["progress"].as_f64().unwrap() > 0.05);
    drop(server);
    assert_eq!(batch["state"], "running");

    let server = Server::start(&sandbox, &flags);
    for (id, experiment) in [(&running, &*slow), (&waiting, SMALL)] {
        sandbox.write("e.toml", experiment).succeed(&["run", "e.toml", "--no-report", "--out", id]);
        server.finish(id);
        assert_eq!(outcomes(&sandbox, &format!("root/results/{id}")), outcomes(&sandbox, id));
    }
}

#[test]
fn a_cancelled_batch_makes_room_and_stays_cancelled() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, &["--batches", "1", "--jobs", "1"]);
    let [long, next] = [LONG, SMALL].map(|experiment| server.submit(experiment));
    server.wait_until(&long, |batch| batch["state"] == "running");
    assert_eq!(server.call("POST", &format!("batches/{long}/cancel"), "").json()["state"], "cancelled");
    server.finish(&next);
    server.call("POST", &format!("batches/{next}/cancel"), "").assert_refused(409, "ended");

    drop(server);
    let server = Server::start(&sandbox, &[]);
    let states = [long, next].map(|id| server.get(&format!("batches/{id}")).json()["state"].clone());
    assert_eq!(states, ["cancelled", "done"]);
}

#[test]
fn a_failing_batch_harms_no_other() {
    let sandbox = Sandbox::new();
    write_trace(&sandbox, "root/traces/mine");
    let server = Server::start(&sandbox, &["--batches", "1", "--jobs", "1"]);
    let [long, doomed, sound] = [LONG, &replay_of("traces/mine"), SMALL].map(|experiment| server.submit(experiment));
    std::fs::remove_dir_all(sandbox.path("root/traces/mine")).unwrap();
    server.call("POST", &format!("batches/{long}/cancel"), "");

    let failed = server.wait_for_end(&doomed);
    assert!(failed["state"] == "failed" && failed["error"].as_str().unwrap().contains("traces/mine"), "{failed}");
    server.get(&format!("batches/{doomed}/comparison")).assert_refused(409, "no run");
    server.finish(&sound);
}

#[test]
fn twenty_clients_at_once_each_get_their_own_answer() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, &[]);
    let client = |number: usize| {
        let name = format!("client-{number}");
        let id = server.submit(&SMALL.replace("\"ffd\"", &format!("\"ffd\", name = \"{name}\"")));
        server.finish(&id);
        let comparison = server.get(&format!("batches/{id}/comparison")).json();
        assert!(comparison.to_string().contains(&format!("\"{name}\"")), "{comparison}");
    };
    std::thread::scope(|scope| {
        for number in 0..20 {
            scope.spawn(move || client(number));
        }
    });
    assert_eq!(server.get("batches").json().as_array().unwrap().len(), 20);
}

#[test]
fn a_folder_of_the_command_line_plays_back_what_it_recorded() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, &[]);
    sandbox.write("e.toml", SMALL);
    for (name, flags, has_every_host) in [("plain", &[][..], false), ("recorded", &["--playback"][..], true)] {
        sandbox.succeed(&[&["run", "e.toml", "--out", &format!("root/results/{name}")], flags].concat());
        let playable: Vec<Value> =
            serde_json::from_value(server.get(&format!("batches/{name}/playback")).json()).unwrap();
        assert_eq!(playable[0]["has_every_host"], has_every_host);
        let playback = server.get(&format!("batches/{name}/playback/{}", playable[0]["run"].as_str().unwrap())).json();
        assert_eq!(playback["hosts"].as_array().unwrap().len(), 4, "{playback}");
    }
    assert_eq!(outcomes(&sandbox, "root/results/plain"), outcomes(&sandbox, "root/results/recorded"));
}
