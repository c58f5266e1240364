//! The examples do what they say.

use std::path::Path;
use std::process::Command;

fn output_of(example: &str, arguments: &[&Path]) -> String {
    // `cargo test` builds examples beside the folder of the tests.
    let program = std::env::current_exe().unwrap().with_file_name(format!("../examples/{example}"));
    let output = Command::new(program).args(arguments).env("RESTOW_CACHE", "").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn small_vms_are_best_packed_onto_one_host() {
    let trace = tempfile::tempdir().unwrap();
    let out = tempfile::tempdir().unwrap();
    let vms = "vm,vcpus,memory_mib,end_s\na,1,1024,3600\nb,2,1024,3600\nc,2,1024,3600\nlarge,8,1024,3600\n";
    std::fs::write(trace.path().join("vms.csv"), vms).unwrap();
    std::fs::write(trace.path().join("usage.csv"), "vm,time_s,cpu_cores\na,0,1\nb,0,1\nc,0,1\nlarge,0,8\n").unwrap();
    let printed = output_of("filter-a-trace", &[trace.path(), out.path()]);
    assert!(printed.starts_with("3 of the 4 VMs have up to two vCPUs.\nRecommended: best-fit."), "{printed}");
}

#[test]
fn looking_ahead_keeps_the_busy_vms_apart() {
    // Together they would ask for six cores of a host's four.
    assert_eq!(output_of("look-ahead", &[]), "first fit: 33 % unserved\nlooking ahead: 0 % unserved\n");
}
