//! The service's page, in Chromium.

use serde_json::{Value, json};

use crate::report::python;
use crate::support::{Sandbox, project};

/// Under `static` five hosts stay on, and take 5 × 100 W × 1 h. The other policy needs one.
const EXPERIMENT: &str = r#"duration = "1h"
seeds = 3
platform.hosts = { prefix = "<b>", count = 5, cores = 4, memory_mib = 8192, idle_w = 100, max_w = 100 }
work.vms = [{ name = "vm-", per_host = 1, vcpus = 1, memory_mib = 512 }]
policy = [{ kind = "static" }, { kind = "forecast", name = "<script>alert(1)</script>" }]
"#;

#[test]
fn the_page_runs_an_experiment_and_plays_it_back_by_keyboard() {
    let sandbox = Sandbox::new();
    sandbox.write("e.toml", EXPERIMENT);
    let printed = python(&sandbox, &[&project("tests/reference/use_page.py"), env!("CARGO_BIN_EXE_restow"), "e.toml"]);
    let shown: Value = serde_json::from_str(&printed).unwrap();
    let has = |place: &str, text: &str| shown.pointer(place).unwrap().as_str().unwrap().contains(text);

    assert_eq!([&shown["complaints"], &shown["elsewhere"]], [&json!([]); 2]);
    assert!(has("/fault", "Line 2") && has("/fault", "seds"), "{shown}");
    assert_eq!(shown["title"], "<img src=missing.png>");
    assert!(has("/answer", "Recommended: <script>alert(1)</script>"), "{shown}");
    assert!(has("/start/0", "So far 0 kWh") && has("/end/0", "So far 0.5 kWh"), "{shown}");
    assert!(has("/end/0", "5 hosts on") && has("/end/1", "1 host on") && has("/end/1", "4 migrations."), "{shown}");
    assert!(has("/host", "<b>1 is at"), "{shown}");
}
