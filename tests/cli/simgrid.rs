//! Scenarios with the answers that SimGrid 3.32 gave for them.

use crate::support::{assert_agrees_with_simgrid, project};

#[test]
fn stored_scenarios_agree() {
    let scenarios: Vec<_> =
        std::fs::read_dir(project("tests/simgrid")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(scenarios.len(), 4);
    scenarios.iter().for_each(|scenario| assert_agrees_with_simgrid(scenario));
}
