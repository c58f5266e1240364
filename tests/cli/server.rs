//! A `restow serve` of a test's own, on loopback, and a client for it.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use ureq::http::Request;

use crate::support::Sandbox;

pub const TOKEN: &str = "a-token-for-tests";

/// Only so that a test that would hang fails.
const PATIENCE: Duration = Duration::from_secs(240);

pub struct Reply {
    pub status: u16,
    pub body: Vec<u8>,
}

impl Reply {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&self.body)))
    }

    #[track_caller]
    pub fn assert_refused(&self, status: u16, cause: &str) {
        let said = String::from_utf8_lossy(&self.body);
        assert!(self.status == status && said.contains(cause), "{} {said}, not {status} {cause}", self.status);
    }
}

/// Dropping it kills the service.
pub struct Server {
    process: Child,
    /// As `127.0.0.1:8642`.
    pub address: String,
}

impl Server {
    /// Its root is the sandbox's folder `root`.
    pub fn start(sandbox: &Sandbox, flags: &[&str]) -> Self {
        let mut command = sandbox.command(&[&["serve", "--root", "root", "--port", "0"], flags].concat());
        let mut process = command.env("RESTOW_TOKEN", TOKEN).stdout(Stdio::piped()).spawn().unwrap();
        let mut greeting = String::new();
        BufReader::new(process.stdout.as_mut().unwrap()).read_line(&mut greeting).unwrap();
        let address = greeting.split_once("http://").unwrap().1.trim_end().trim_end_matches('/').to_owned();
        Self { process, address }
    }

    pub fn call_with(&self, token: Option<&str>, method: &str, path: &str, body: &[u8]) -> Reply {
        let mut request = Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        if let Some(token) = token {
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        let agent = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().new_agent();
        let response =
            if method == "GET" { agent.run(request.body(()).unwrap()) } else { agent.run(request.body(body).unwrap()) };
        let (head, content) = response.unwrap().into_parts();
        let mut body = Vec::new();
        content.into_reader().read_to_end(&mut body).unwrap();
        Reply { status: head.status.as_u16(), body }
    }

    pub fn call(&self, method: &str, route: &str, body: impl AsRef<[u8]>) -> Reply {
        self.call_with(Some(TOKEN), method, &format!("/api/v1/{route}"), body.as_ref())
    }

    pub fn get(&self, route: &str) -> Reply {
        self.call("GET", route, "")
    }

    pub fn offer(&self, experiment: &str) -> Reply {
        self.call("POST", "batches", experiment)
    }

    /// Returns the batch's id.
    #[track_caller]
    pub fn submit(&self, experiment: &str) -> String {
        let reply = self.offer(experiment);
        assert_eq!(reply.status, 201, "{}", reply.json());
        reply.json()["id"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn wait_until(&self, id: &str, holds: impl Fn(&Value) -> bool) -> Value {
        let start = Instant::now();
        loop {
            let batch = self.get(&format!("batches/{id}")).json();
            if holds(&batch) {
                return batch;
            }
            assert!(is_open(&batch) && start.elapsed() < PATIENCE, "{batch}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    #[track_caller]
    pub fn wait_for_end(&self, id: &str) -> Value {
        self.wait_until(id, |batch| !is_open(batch))
    }

    #[track_caller]
    pub fn finish(&self, id: &str) {
        self.wait_until(id, |batch| batch["state"] == "done");
    }
}

fn is_open(batch: &Value) -> bool {
    batch["state"] == "queued" || batch["state"] == "running"
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}
