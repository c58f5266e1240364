//! The two formats that have requests and no usage.

use crate::fixtures::gzip;
use crate::support::{Row, Sandbox, assert_within};

const HUAWEI: &str = "vmid,cpu,memory,time,type\n0,4,16,0,0\n1,1,2,10,0\n0,4,16,100,1\n2,2,4,150,0\n1,1,2,200,1\n";

const AZURE: &str = "
    CREATE TABLE vmType (id INTEGER, vmTypeId INTEGER, machineId INTEGER, core REAL, memory REAL, hdd REAL, ssd REAL, nic REAL);
    INSERT INTO vmType VALUES (0, 7, 1, 0.25, 0.125, NULL, 0.6, 0.01), (1, 7, 2, 0.5, 0.25, 0, 0.9, 0.01),
        (2, 8, 1, 0.125, 0.5, 0, 0.1, 0.01), (3, 9, 2, 0.75, 0.5, 0, 0, 0);
    CREATE TABLE vm (vmId INTEGER, tenantId INTEGER, vmTypeId INTEGER, priority INTEGER, starttime REAL, endtime REAL);
    INSERT INTO vm VALUES (10, 1, 7, 0, -200.5, 1.5), (11, 1, 7, 0, 0.25, NULL), (12, 2, 8, 1, 13, 80), (13, 2, 8, 1, 2, 3),
        (14, 3, 9, 0, 4, 5);";

fn azure(changes: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    rusqlite::Connection::open(sandbox.path("zone.sqlite"))
        .unwrap()
        .execute_batch(&format!("{AZURE}{changes}"))
        .unwrap();
    sandbox
}

fn imported(sandbox: &Sandbox, trace: &str, out: &str, flags: &[&str]) -> Vec<Row> {
    sandbox.succeed(&[&["trace", "import", trace, "--strict", "--out", out], flags].concat());
    sandbox.table(&format!("{out}/vms.parquet"))
}

#[track_caller]
fn assert_refused(sandbox: &Sandbox, trace: &str, parts: &[&str]) {
    let outcome = sandbox.restow(&["trace", "info", trace, "--strict"]);
    assert_eq!(outcome.status, Some(2), "{}", outcome.stderr);
    assert!(parts.iter().all(|part| outcome.stderr.contains(part)), "{}", outcome.stderr);
}

#[test]
fn huaweis_vms_demand_their_request_from_creation_to_deletion_in_any_order_of_rows() {
    let mut lines: Vec<&str> = HUAWEI.lines().collect();
    lines[1..].reverse();
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", HUAWEI).write("b.csv", lines.join("\r\n").replace(',', ";"));
    for file in ["a.csv", "b.csv"] {
        let facts = sandbox.json(&["trace", "info", file, "--json", "--strict"]);
        assert_eq!((&facts["format"], &facts["vms"]), (&"huawei-east-1".into(), &3.into()));
        assert_eq!(facts["cpu_demand_core_s"], 4.0 * 100.0 + 190.0 + 2.0 * 50.0);
    }
    assert_eq!(imported(&sandbox, "a.csv", "out", &[])[0].number("memory_mib"), 16_384.0);
}

#[test]
fn huaweis_faults_are_named_with_their_line() {
    let faults = [
        ("1,1,2,300,0", "created a second time"),
        ("2,2,4,100,1", "deleted before its creation"),
        ("3,1,1,300,2", "must be 0 to create"),
        ("3,0,1,300,0", "above 0"),
        ("9,1,1,300,1", "no row creates"),
    ];
    for (row, cause) in faults {
        assert_refused(Sandbox::new().write("t.csv", format!("{HUAWEI}{row}\n")), "t.csv", &["t.csv:7", cause]);
    }
}

#[test]
fn azures_days_shares_and_open_ends_become_vms_for_fourteen_days() {
    let sandbox = azure("");
    let vms = imported(&sandbox, "zone.sqlite", "all", &[]);
    let of = |vm: &Row| {
        ["vm", "start_s", "end_s", "vcpus", "resource_ssd", "job", "priority"].map(|it| vm.text(it)).join(" ")
    };
    let expected = [
        "10 0.0 129600.0 8.0 0.6 1 0",
        "11 21600.0  8.0 0.6 1 0",
        "13 172800.0 259200.0 4.0 0.1 2 1",
        "14 345600.0 432000.0 24.0 0.0 3 0",
        "12 1123200.0 6912000.0 4.0 0.1 2 1",
    ];
    assert_eq!(vms.iter().map(of).collect::<Vec<_>>(), expected);
    let of_the_other = imported(&sandbox, "zone.sqlite", "other", &["--machine-type", "2"]);
    assert_eq!(of_the_other.iter().map(|vm| vm.number("vcpus")).collect::<Vec<_>>(), [16.0, 16.0, 24.0]);

    sandbox.write("packed/zone.sqlite.gz", gzip(std::fs::read(sandbox.path("zone.sqlite")).unwrap()));
    let hosts = "{ count = 4, cores = 32, memory_mib = 131072, resources = { ssd = 1, nic = 1 } }";
    sandbox.write(
        "e.toml",
        format!("workload.trace = 'packed'\nplatform.hosts = {hosts}\npolicy = [{{ kind = 'static' }}]"),
    );
    let run = &sandbox.run("out", &["e.toml"])[0];
    assert_eq!((run.number("duration_s"), run.text("sees")), (14.0 * 86_400.0, "present"));
    assert_within(run.number("cpu_demand_core_s"), 86_400.0 * (8.0 * (1.5 + 13.75) + 4.0 * 2.0 + 24.0), 1e-12);
    // The first two do not fit one host's SSD.
    assert_eq!(run.number("peak_active_hosts"), 2.0);
}

#[test]
fn azures_faults_are_named_with_their_table_and_row() {
    let faults: [(&str, &[&str]); 7] = [
        ("UPDATE vm SET endtime = 1 WHERE vmId = 13", &["vm", "row 4", "before `starttime`"]),
        ("UPDATE vm SET starttime = 'noon' WHERE vmId = 11", &["row 2", "not a finite number"]),
        ("UPDATE vm SET vmTypeId = 5 WHERE vmId = 12", &["row 3", "`vmType` lacks"]),
        ("UPDATE vm SET vmId = 10 WHERE vmId = 14", &["row 5", "an earlier row"]),
        ("UPDATE vmType SET memory = 16 WHERE id = 2", &["vmType", "row 3", "no share of a machine"]),
        ("ALTER TABLE vm DROP COLUMN priority", &["no such column: priority"]),
        ("ALTER TABLE vm RENAME TO old; CREATE VIEW vm AS SELECT * FROM old", &["the table `vm` cannot be read"]),
    ];
    for (change, parts) in faults {
        assert_refused(&azure(change), "zone.sqlite", parts);
    }
    let sandbox = azure("");
    let whole = std::fs::read(sandbox.path("zone.sqlite")).unwrap();
    assert_refused(
        sandbox.write("cut.sqlite", &whole[..whole.len() / 2]),
        "cut.sqlite",
        &["cut.sqlite", "cannot be read"],
    );
    assert_refused(sandbox.write("text.sqlite", "no database"), "text.sqlite", &["not a SQLite file"]);
}
