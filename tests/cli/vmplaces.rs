//! The VMPlaceS load generator.

use crate::fixtures::assert_refused;
use crate::support::{Sandbox, assert_within};

fn generator(keys: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let platform = "[platform]\nhosts = { count = 100, cores = 8, reserved_cores = 1, memory_mib = 32768 }";
    sandbox.write("e.toml", format!("duration = \"1h\"\n{platform}\n[workload.vmplaces]\n{keys}\n[[policy]]\nkind = \"static\"\n[[policy]]\nkind = \"ffd\"\n"));
    sandbox
}

#[test]
fn load_changes_at_the_stated_rate_towards_the_stated_mean() {
    let runs = generator("initial_load = 0\nload_mean = 50").run("out", &["e.toml"]);
    // Each VM stays at 0 for an exponential time with a mean of 300 s. The clamp is symmetric about 50 %.
    assert_within(runs[0].number("cpu_demand_core_s"), 1000.0 * 0.5 * (3600.0 - 300.0), 0.03);
    assert_within(runs[0].number("events") - 2.0 * 1000.0, 1000.0 * 3600.0 / 300.0, 0.04);
    assert_within(runs[1].number("cpu_demand_core_s"), runs[0].number("cpu_demand_core_s"), 1e-12);
}

#[test]
fn a_load_is_clamped_and_rounded_to_a_step() {
    for (keys, cores) in
        [("load_mean = 64\nload_steps = 4\nload_std = 0", 0.75), ("load_mean = 0\nload_std = 1e9", 0.5)]
    {
        let sandbox = generator(&format!("vms = 100\nload_period = \"30s\"\n{keys}"));
        assert_within(
            sandbox.run("out", &["e.toml", "--policy", "static"])[0].number("cpu_demand_core_s"),
            100.0 * 3600.0 * cores,
            0.06,
        );
    }
}

#[test]
fn hosts_are_filled_in_turn_and_running_out_of_them_is_refused() {
    let sandbox = generator("vms = 250");
    sandbox.run("out", &["e.toml", "--policy", "static"]);
    let vms = sandbox.table("out/vms");
    assert_eq!([2, 3, 249].map(|vm| vms[vm].text("host")), ["h0", "h1", "h83"]);
    assert_refused(&generator("vms_per_host = 12"), &["check", "e.toml"], &["e.toml:5:", "hold only 1100"]);
}
