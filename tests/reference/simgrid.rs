//! Fresh scenarios, played in real SimGrid.

use std::process::Command;

use crate::reference;
use crate::support::{Sandbox, assert_agrees_with_simgrid};

#[test]
fn mixed_scenarios_agree_under_both_network_models() {
    let sandbox = Sandbox::new();
    for seed in 1..=50 {
        for network in ["ideal", "tcp"] {
            let folder = sandbox.path(&format!("{network}-{seed}"));
            let mut write = Command::new("python3");
            write.arg(reference("simgrid/scenario.py")).arg("mixed").arg(&folder);
            write.args(["--network", network, "--seed", &seed.to_string(), "--hosts", &(4 + seed % 9).to_string()]);
            assert!(write.status().unwrap().success());
            assert!(Command::new("bash").arg(reference("simgrid/play")).arg(&folder).status().unwrap().success());
            assert_agrees_with_simgrid(&folder);
        }
    }
}
