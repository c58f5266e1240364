//! The PlanetLab format, on a day made up here.

use crate::fixtures::{assert_refused, gzip, tar};
use crate::support::{Sandbox, project};

const DAY: [(&str, &str); 4] = [
    ("day/d_4", "0\n0\n100\n"),
    ("day/a_1", "10\n20\n30\n"),
    ("day/c_3", "50\r\n50\r\n50\r\n"),
    ("day/b_2", "0\n0\n0\n"),
];

#[test]
fn a_folder_and_an_archive_give_the_same_vms_in_order_of_name() {
    let sandbox = Sandbox::new();
    for (name, content) in DAY.iter() {
        sandbox.write(name, content);
    }
    sandbox.write("day/README.md", "not data").write("day.tar.gz", gzip(tar(&DAY)));
    for path in ["day", "day.tar.gz"] {
        let info = sandbox.json(&["trace", "info", path, "--json"]);
        let figures =
            ["vms", "samples", "end_s", "cpu_demand_core_s", "cpu_demand_mhz_s"].map(|key| info[key].as_f64().unwrap());
        assert_eq!(figures, [4.0, 12.0, 900.0, 930.0, 180.0 * 2500.0 + 450.0 * 1000.0 + 300.0 * 500.0]);
    }
    let runs = sandbox.run("out", &[&project("experiments/planetlab.toml"), "--set", "workload.trace=day"]);
    assert!(runs.iter().all(|run| run.number("vms") == 4.0 && run.number("cpu_demand_core_s") == 930.0));
}

#[test]
fn a_damaged_file_or_a_second_day_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("days/1/a", "1\n2\n").write("days/1/b", "x\n2\n");
    assert_refused(&sandbox, &["trace", "info", "days"], &["1/b:1:", "not a percentage"]);
    assert_refused(sandbox.write("days/2/a", "1\n2\n"), &["trace", "info", "days"], &["several days"]);
}
