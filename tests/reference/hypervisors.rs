//! The `qemu` model against migrations that were measured in QEMU and KVM.

use crate::support::{Sandbox, project};

#[test]
fn the_qemu_model_gives_the_measured_times() {
    let line = format!("python3 {} --restow {}", project("benchmarks/hypervisors.py"), env!("CARGO_BIN_EXE_restow"));
    let outcome = Sandbox::new().shell(&line);
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    let errors: serde_json::Value = serde_json::from_str(&outcome.stdout).unwrap();
    let limits = [
        ("pre-copy, random", "median", 0.05),
        ("pre-copy, random", "p90", 0.15),
        ("pre-copy, random", "wrong_about_converging", 2.0),
        ("auto-converge", "median", 0.2),
        ("postcopy", "median", 0.2),
        ("xbzrle", "median", 0.2),
        ("KVM, at the measured starts", "mean", 0.1),
        ("KVM, at the measured starts", "wrong_about_converging", 0.0),
        ("KVM, in the planned order", "mean", 0.1),
    ];
    for (group, statistic, limit) in limits {
        assert!(errors[group][statistic].as_f64().unwrap() <= limit, "{group}: {}", errors[group]);
    }
}
