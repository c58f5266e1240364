//! The cache of converted traces, and `restow cache`.

use crate::layouts::bitbrains;
use crate::support::Sandbox;

/// The demand of a trace of one VM, and how many conversions there are afterwards.
fn read(sandbox: &Sandbox, folder: &str, mhz: u32) -> (f64, usize) {
    sandbox.write(&format!("{folder}/1.csv"), bitbrains(&[[0, 1, 2500, mhz], [300, 1, 2500, 0]]));
    let info = sandbox.json(&["trace", "info", folder, "--json"]);
    (info["cpu_demand_core_s"].as_f64().unwrap(), sandbox.json(&["cache", "--json"]).as_array().unwrap().len())
}

#[test]
fn a_conversion_is_kept_by_content() {
    let sandbox = Sandbox::new();
    let found = [("a", 2500), ("b", 2500), ("a", 1250)].map(|(folder, mhz)| read(&sandbox, folder, mhz));
    assert_eq!(found, [(300.0, 1), (300.0, 1), (150.0, 2)]);
}

#[test]
fn what_other_readers_made_is_not_used_and_can_be_cleared() {
    let sandbox = Sandbox::new();
    read(&sandbox, "a", 2500);
    let entry = sandbox.json(&["cache", "--json"])[0]["path"].as_str().unwrap().to_owned();
    std::fs::rename(&entry, format!("{}-0", entry.rsplit_once('-').unwrap().0)).unwrap();
    assert_eq!(read(&sandbox, "a", 2500), (300.0, 2));
    assert!(sandbox.succeed(&["cache"]).stdout.contains("outdated"));

    sandbox.write(".cache/traces/notes/mine.txt", "not a conversion");
    sandbox.succeed(&["cache", "clear", "--outdated"]);
    assert_eq!(sandbox.json(&["cache", "list", "--json"])[0]["is_current"], true);
    sandbox.succeed(&["cache", "clear"]);
    assert_eq!(sandbox.json(&["cache", "--json"]), serde_json::json!([]));
    assert!(sandbox.path(".cache/traces/notes/mine.txt").exists());
}
