//! SimGrid's platform files, and transfers on them beside SimGrid.

use std::process::Command;

use crate::reference;
use crate::support::{Sandbox, assert_within, project};

const TRANSFERS: usize = 40;

fn start(platform: &str) -> String {
    format!("duration = \"1d\"\nplatform.hosts = '{platform}'\npolicy = [{{ kind = \"static\" }}]\n")
}

fn hosts_of(sandbox: &Sandbox, platform: &str) -> Vec<String> {
    sandbox.write("e.toml", start(platform) + "work.vms = [{ name = \"vm\", vcpus = 1, memory_mib = 1 }]");
    std::fs::remove_dir_all(sandbox.path("hosts")).ok();
    sandbox.run("hosts", &["e.toml"]);
    sandbox.table("hosts/hosts").iter().map(|host| host.text("host").to_owned()).collect()
}

#[test]
fn every_sample_platform_loads() {
    let counts = [
        ("cluster_backbone", 100),
        ("cluster_fat_tree", 16),
        ("energy_platform", 3),
        ("small_platform", 7),
        ("three_multicore_hosts", 3),
        ("two_hosts", 2),
    ];
    for (name, count) in counts {
        assert_eq!(hosts_of(&Sandbox::new(), &reference(&format!("data/simgrid-platforms/{name}.xml"))).len(), count);
    }
}

#[test]
fn concurrent_transfers_end_when_they_do_in_simgrid() {
    let sandbox = Sandbox::new();
    let mut compiler = Command::new("g++");
    compiler
        .args(["-std=c++17", &project("tests/reference/transfers.cpp"), "-lsimgrid", "-o"])
        .arg(sandbox.path("transfers"));
    assert!(compiler.status().unwrap().success());
    let ideal = ["--cfg=network/model:CM02", "--cfg=network/crosstraffic:0", "--cfg=network/TCP-gamma:1e12"];
    let samples = ["cluster_backbone", "small_platform", "cluster_fat_tree"]
        .map(|name| reference(&format!("data/simgrid-platforms/{name}.xml")));

    for (number, platform) in samples.into_iter().chain([project("tests/platforms/zones.xml")]).enumerate() {
        let hosts = hosts_of(&sandbox, &platform);
        let mut state = number as u64;
        let mut draw = |below: usize| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
            (state >> 33) as usize % below
        };
        let mut list = String::new();
        let mut work = "work.vms = [{ name = \"vm\", per_host = 1, vcpus = 1, memory_mib = 1 }]\n".to_owned();
        for index in 0..TRANSFERS {
            let from = draw(hosts.len());
            let start_s = index as f64 / 50.0;
            let bytes = 1000 * (1 + draw(200_000));
            let to = (from + 1 + draw(hosts.len() - 1)) % hosts.len();
            list += &format!("{start_s} {} {} {bytes}\n", hosts[from], hosts[to]);
            work += &format!(
                "[[work.application]]\nname = \"{index}\"\non = \"vm{from}\"\nsteps = [{{ on = \"vm{to}\", request = {bytes}, steps = [] }}]\n\
                 [[work.arrivals]]\napplication = \"{index}\"\nstart = {start_s}\n"
            );
        }
        sandbox.write("list", list).write("e.toml", start(&platform) + &work);
        for (model, options) in [("tcp", &[][..]), ("ideal", &ideal)] {
            let mut simgrid = Command::new(sandbox.path("transfers"));
            let output = simgrid
                .args([&platform, "list", &TRANSFERS.to_string()])
                .args(options)
                .current_dir(sandbox.path(""))
                .output()
                .unwrap();
            let ends_s: Vec<f64> =
                String::from_utf8_lossy(&output.stdout).lines().map(|line| line.parse().unwrap()).collect();
            assert_eq!(ends_s.len(), TRANSFERS, "{}", String::from_utf8_lossy(&output.stderr));
            let out = format!("{model}{number}");
            sandbox.run(&out, &["e.toml", "--set", &format!("network.model={model}")]);
            println!("{platform}, {model}");
            for row in sandbox.table(&format!("{out}/requests")) {
                assert_within(row.number("end_s"), ends_s[row.number("application") as usize], 1e-5);
            }
        }
    }
}
