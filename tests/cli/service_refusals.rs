//! What `restow serve` refuses.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use serde_json::json;

use crate::server::{Server, TOKEN};
use crate::service::{LONG, SMALL, VMS, replay_of, write_trace};
use crate::support::Sandbox;

const OUTSIDE: &str = "leads outside";

/// Beside the root lie a trace, hosts and prices, which would be valid inside it.
fn sandbox_with_neighbours() -> Sandbox {
    let sandbox = Sandbox::new();
    for folder in ["outside", "root/traces/inside"] {
        write_trace(&sandbox, folder);
    }
    sandbox.write("hosts.csv", "host,cores,memory_mib\nh,4,4096\n").write("prices.csv", "time_s,value\n0,1\n");
    sandbox
}

#[test]
fn every_described_route_needs_the_token() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, &[]);
    assert!(server.address.starts_with("127.0.0.1:"));
    let description = server.get("openapi.json").json();
    let routes = description["paths"].as_object().unwrap();
    assert!(routes.contains_key("/api/v1/batches/{id}/files/{path}"));

    for (path, methods) in routes {
        for method in methods.as_object().unwrap().keys() {
            for token in [None, Some(""), Some(&TOKEN[1..]), Some(&format!("{TOKEN}x"))] {
                let reply = server.call_with(token, &method.to_uppercase(), &path.replace(['{', '}'], ""), b"");
                reply.assert_refused(401, "Bearer");
            }
        }
    }
    assert_eq!(["/", "/api.js", "/api"].map(|path| server.call_with(None, "GET", path, b"").status), [200, 200, 401]);
}

#[test]
fn an_experiment_starts_no_program() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, &[]);
    let command = r#"command = ["touch", "started"]"#;
    for experiment in [
        SMALL.replace(r#"kind = "ffd""#, &format!(r#"kind = "external", {command}"#)),
        format!("{SMALL}[programs]\nmine.{command}\n"),
        format!("{SMALL}sweep.programs = [{{}}, {{ mine = {{ {command}, directory = \".\" }} }}]\n"),
    ] {
        server.offer(&experiment).assert_refused(422, "may start no program");
    }
    assert!(!sandbox.path("root/started").exists());
}

#[test]
fn an_experiment_names_nothing_outside_the_root() {
    let sandbox = sandbox_with_neighbours();
    let server = Server::start(&sandbox, &[]);
    let inside = replay_of("traces/inside");
    let absolute = sandbox.path("outside").display().to_string().replace('\\', "/");
    for experiment in [
        replay_of(&absolute),
        replay_of("../outside"),
        replay_of("traces/../../outside"),
        replay_of("../absent"),
        format!("{inside}sweep.\"workload.trace\" = [\"traces/inside\", \"../outside\"]"),
        format!("{inside}cost.price_per_kwh = \"../prices.csv\""),
        format!("{inside}cost.carbon_g_per_kwh = \"../prices.csv\""),
        inside.replace("{ count = 2, cores = 4, memory_mib = 4096 }", "\"../hosts.csv\""),
        inside.replace("{ count = 2, cores = 4, memory_mib = 4096 }", "\"../platform.xml\""),
        inside.replace("\"first-fit\"", "\"script\", actions = \"../hosts.csv\""),
        inside.replace("workload.trace = \"traces/inside\"", "workload.task_list = \"../hosts.csv\""),
    ] {
        server.offer(&experiment).assert_refused(422, OUTSIDE);
    }
    server.finish(&server.submit(&inside));
}

#[cfg(unix)]
#[test]
fn a_link_leads_nowhere_outside_the_root() {
    use std::os::unix::fs::symlink;

    let sandbox = sandbox_with_neighbours();
    let server = Server::start(&sandbox, &[]);
    std::fs::create_dir(sandbox.path("root/traces/holder")).unwrap();
    symlink(sandbox.path("outside"), sandbox.path("root/traces/folder")).unwrap();
    symlink(sandbox.path("outside/vms.csv"), sandbox.path("root/traces/holder/vms.csv")).unwrap();
    for trace in ["traces/folder", "traces/folder/vms.csv", "traces/holder"] {
        server.offer(&replay_of(trace)).assert_refused(422, OUTSIDE);
    }
    server.call("PUT", "traces/folder/new.csv", VMS).assert_refused(400, "name");
    assert!(!sandbox.path("outside/new.csv").exists());

    let id = server.submit(SMALL);
    server.finish(&id);
    symlink(sandbox.path("hosts.csv"), sandbox.path(&format!("root/results/{id}/link.csv"))).unwrap();
    server.get(&format!("batches/{id}/files/link.csv")).assert_refused(404, "file");
    server.get(&format!("batches/{id}/archive")).assert_refused(403, OUTSIDE);
}

#[test]
fn an_archives_entry_reaches_nothing_outside_the_root() {
    let sandbox = sandbox_with_neighbours();
    let server = Server::start(&sandbox, &[]);
    let mut linking = tar::Builder::new(Vec::new());
    let mut link = tar::Header::new_gnu();
    link.set_entry_type(tar::EntryType::Symlink);
    link.set_size(0);
    linking.append_link(&mut link, "vms.csv", sandbox.path("outside/vms.csv")).unwrap();
    server.call("PUT", "traces/linking.tar", linking.into_inner().unwrap());
    server.offer(&replay_of("traces/linking.tar")).assert_refused(422, "linking.tar");

    let mut climbing = tar::Builder::new(Vec::new());
    let mut entry = tar::Header::new_gnu();
    let name = b"../../written/vms.csv";
    entry.as_old_mut().name[..name.len()].copy_from_slice(name);
    entry.set_size(VMS.len() as u64);
    entry.set_cksum();
    climbing.append(&entry, VMS.as_bytes()).unwrap();
    server.call("PUT", "traces/climbing.tar", climbing.into_inner().unwrap());
    if let Some(id) = server.offer(&replay_of("traces/climbing.tar")).json()["id"].as_str() {
        server.wait_for_end(id);
    }
    assert!(["written", "root/written"].iter().all(|place| !sandbox.path(place).exists()));
}

#[test]
fn a_platform_cannot_name_a_file_outside_the_root() {
    let sandbox = sandbox_with_neighbours();
    let host = r#"<host id="h" core="4" speed="1Gf" speed_file="../../prices.csv"/>"#;
    let platform = format!(r#"<platform version="4.1"><zone id="z" routing="Full">{host}</zone></platform>"#);
    let server = Server::start(sandbox.write("root/traces/p.xml", platform), &[]);
    let hosts = "{ count = 2, cores = 4, memory_mib = 4096 }";
    server.offer(&replay_of("traces/inside").replace(hosts, "\"traces/p.xml\"")).assert_refused(422, "speed_file");
}

#[test]
fn a_route_reaches_nothing_outside_its_folder() {
    let sandbox = sandbox_with_neighbours();
    let server = Server::start(&sandbox, &[]);
    let id = server.submit(SMALL);
    server.finish(&id);
    for path in ["../../../hosts.csv", "..%2F..%2F..%2Fhosts.csv", "%2E%2E/%2E%2E/.service/lock"] {
        server.get(&format!("batches/{id}/files/{path}")).assert_refused(404, "file");
    }
    for name in ["../new.csv", "..%2F..%2Fnew.csv", "%2Fnew.csv", "a%5Cb"] {
        server.call("PUT", &format!("traces/{name}"), VMS).assert_refused(400, "name");
    }
    server.get("batches/..%2Foutside").assert_refused(404, "batch");
}

/// Sends only the head of a request, so an answer shows that the body was not waited for.
fn answer_to_announcing(server: &Server, request: &str, bytes: u64) -> String {
    let mut stream = TcpStream::connect(&server.address).unwrap();
    let headers =
        format!("Host: test\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {bytes}\r\nConnection: close");
    write!(stream, "{request} HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
    let mut answer = Vec::new();
    BufReader::new(stream).read_until(b'}', &mut answer).unwrap();
    String::from_utf8(answer).unwrap()
}

#[test]
fn a_body_over_its_limit_is_refused_before_it_is_sent() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, &["--max-upload-mib", "1"]);
    for (request, limit_mib) in [("POST /api/v1/batches", 16), ("PUT /api/v1/traces/large.csv", 1)] {
        let answer = answer_to_announcing(&server, request, (limit_mib << 20) + 1);
        assert!(answer.starts_with("HTTP/1.1 413") && answer.contains(&format!("{limit_mib} MiB")), "{answer}");
    }
    assert_eq!(server.get("traces").json(), json!([]));
    assert_eq!(server.call("PUT", "traces/large.csv", vec![b'x'; 1 << 20]).status, 201);
}

#[test]
fn a_client_that_sends_everything_first_still_learns_why_it_was_refused() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, &["--max-upload-mib", "1"]);
    let large = vec![b'#'; 20 << 20];
    server.call("POST", "batches", &large).assert_refused(413, "16 MiB");
    server.call("PUT", "traces/large.csv", &large).assert_refused(413, "1 MiB");
    server.call_with(None, "PUT", "/api/v1/traces/large.csv", &large).assert_refused(401, "Bearer");
}

#[test]
fn the_queue_the_runs_and_the_memory_have_limits() {
    let sandbox = Sandbox::new();
    let flags = ["--batches=1", "--jobs=1", "--max-queue=1", "--max-runs=5000", "--memory-mib=1000"];
    let server = Server::start(&sandbox, &flags);
    server.offer(&LONG.replace("5000", "5001")).assert_refused(422, "5,001 runs, above the service's limit of 5,000");
    server.offer(&SMALL.replace("count = 4", "count = 2000000")).assert_refused(422, "memory");

    server.wait_until(&server.submit(LONG), |batch| batch["state"] == "running");
    server.submit(SMALL);
    server.offer(SMALL).assert_refused(429, "limit of 1 ");
}

#[test]
fn two_services_cannot_share_a_root() {
    let sandbox = Sandbox::new();
    let _first = Server::start(&sandbox, &[]);
    let second = sandbox.restow(&["serve", "--root", "root", "--port", "0"]);
    assert!(second.status == Some(2) && second.stderr.contains("another service"), "{}", second.stderr);
}
