//! Small inputs that several tests start from.

use std::io::Write;

use crate::support::Sandbox;

pub const HOSTS: &str = "host,cores,memory_mib,idle_w,max_w\nh0,2,4096,100,200\nh1,2,4096,100,200\n";
pub const VMS: &str = "vm,vcpus,memory_mib,host,end_s\nweb,2,1024,h0,100\ndb,1,2048,h0,\n";
pub const USAGE: &str = "time_s,vm,cpu_cores\n0,web,0.5\n0,db,1\n40,web,2\n70,db,0.25\n";
pub const EXPERIMENT: &str = "[workload]\ntrace = \"trace\"\n\n[[policy]]\nkind = \"static\"\n";

/// What the small trace demands: `web` 0.5 × 40 + 2 × 60, and `db` 1 × 70 + 0.25 × 30.
pub const DEMAND_CORE_S: f64 = 217.5;

/// Two VMs that overload one of two hosts from 40 s to the end at 100 s, and `e.toml` to run them.
pub fn small() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write("trace/hosts.csv", HOSTS)
        .write("trace/vms.csv", VMS)
        .write("trace/usage.csv", USAGE)
        .write("e.toml", EXPERIMENT);
    sandbox
}

pub fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn tar(files: &[(impl AsRef<str>, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, content) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.as_ref().len() as u64);
        builder.append_data(&mut header, name.as_ref(), content.as_ref()).unwrap();
    }
    builder.into_inner().unwrap()
}

/// Expects exit status 2, and a message with each of these parts.
#[track_caller]
pub fn assert_refused(sandbox: &Sandbox, arguments: &[&str], parts: &[&str]) {
    let outcome = sandbox.restow(arguments);
    assert_eq!(outcome.status, Some(2), "{arguments:?}: {}", outcome.stderr);
    for part in parts {
        assert!(outcome.stderr.contains(part), "`{part}` is not in: {}", outcome.stderr);
    }
}
