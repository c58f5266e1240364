//! SimGrid's platform files, and scenarios with the answers that SimGrid 3.32 gave for them.

use crate::support::{Sandbox, assert_agrees_with_simgrid, assert_within, project};

#[test]
fn stored_scenarios_agree() {
    let scenarios: Vec<_> =
        std::fs::read_dir(project("tests/simgrid")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(scenarios.len(), 4);
    for scenario in scenarios.iter() {
        assert_agrees_with_simgrid(scenario);
    }
}

/// Two hosts on a link of 50 MB/s and 2 ms, and a VM of 1 GiB on the first that keeps one core busy for an hour.
fn platform(config: &str, cores: u32, property: &str) -> Sandbox {
    let xml = format!(
        r#"<platform version="4.1">{config}<zone id="z" routing="Full">
        <host id="a" speed="1Gf" core="{cores}">{property}</host><host id="b" speed="1Gf"/>
        <link id="l" bandwidth="50MBps" latency="2ms"/><route src="a" dst="b"><link_ctn id="l"/></route>
        </zone></platform>"#
    );
    let sandbox = Sandbox::new();
    sandbox
        .write("p.xml", xml)
        .write("t/vms.csv", "vm,vcpus,memory_mib,host,dirty_mib_s,end_s\nv,1,1024,a,0,3600\n")
        .write("t/usage.csv", "time_s,vm,cpu_cores\n0,v,1\n")
        .write("e.toml", "platform.hosts = 'p.xml'\nworkload.trace = 't'\npolicy = [{ kind = 'static' }]");
    sandbox
}

#[test]
fn each_spelling_of_power_has_its_own_meaning() {
    let cases = [
        ("wattage_per_state", 8, "60:100:260", 100.0 + 160.0 / 8.0),
        ("watt_per_state", 8, "60:100:240", 100.0),
        ("watt_per_state", 1, "60:100:240", 240.0),
        ("watt_per_state", 1, "60:240", 240.0),
    ];
    for (name, cores, value, watts) in cases {
        let sandbox = platform("", cores, &format!(r#"<prop id="{name}" value="{value}"/>"#));
        sandbox.run("out", &["e.toml"]);
        assert_within(sandbox.table("out/hosts")[0].number("energy_kwh"), watts / 1000.0, 1e-12);
    }
}

#[test]
fn config_sets_what_the_experiment_leaves_out() {
    let properties = [
        ("network/model", "CM02"),
        ("network/bandwidth-factor", "0.8"),
        ("network/crosstraffic", "no"),
        ("cpu/optim", "TI"),
    ];
    let properties = properties.map(|(id, value)| format!(r#"<prop id="{id}" value="{value}"/>"#)).concat();
    let sandbox = platform(&format!("<config>{properties}</config>"), 1, "");
    sandbox.write("a.csv", "time_s,action,vm,host\n0,migrate,v,b\n");
    for (out, setting, factor) in [("own", "seeds=1", 0.8), ("overruled", "network.tcp.bandwidth_factor=0.4", 0.4)] {
        sandbox.run(out, &["e.toml", "--set", "policy=[{ kind = 'script', actions = 'a.csv' }]", "--set", setting]);
        let end_s = sandbox.table(&format!("{out}/migrations"))[0].number("end_s");
        // Each of two rounds waits for the latency once.
        assert_within(end_s, f64::from(1 << 30) / (factor * 50e6) + 2.0 * 0.002, 1e-9);
    }
    assert!(sandbox.succeed(&["check", "e.toml"]).stderr.contains("cpu/optim"));
}
