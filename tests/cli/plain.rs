//! The plain format.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, RecordBatch, StringArray, UInt16Array};

use crate::fixtures::{DEMAND_CORE_S, HOSTS, USAGE, VMS, assert_refused, gzip, small, tar};
use crate::support::Sandbox;

fn digest(sandbox: &Sandbox) -> String {
    sandbox.run("out", &["e.toml"])[0].text("digest").to_owned()
}

#[test]
fn info_gives_the_size_and_the_demand() {
    let info = small().json(&["trace", "info", "trace", "--json"]);
    let figures =
        ["vms", "hosts", "samples", "start_s", "end_s", "cpu_demand_core_s"].map(|key| info[key].as_f64().unwrap());
    assert_eq!(figures, [2.0, 2.0, 4.0, 0.0, 100.0, DEMAND_CORE_S]);
    assert_eq!((info["format"].as_str(), info["repairs"].to_string()), (Some("plain"), "{}".to_owned()));
}

#[test]
fn tables_as_people_save_them_give_the_same_run() {
    let utf16: Vec<u8> =
        format!("\u{feff}{}", USAGE.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let saved: [Vec<u8>; 7] = [
        format!("\u{feff}{}", USAGE.replace('\n', "\r\n")).into(),
        USAGE.replace('\n', "\r").into(),
        utf16,
        USAGE.replace(',', ";").replace('.', ",").into(),
        "My export\n\n Time (s) , VM ,note,CPU Cores,\n0,\"web\",\"a, b\",0.5,\n,,,,\n0, db ,,1,\n0:00:40,web,,2,\n70,db,,2.5E-1".into(),
        "time_s,vm,cpu_cores\n70,db,0.25\n40,web,2\n0,web,0.5\n0,db,1\n".into(),
        gzip(USAGE),
    ];
    let clean = digest(&small());
    for (number, content) in saved.iter().enumerate() {
        assert_eq!(digest(small().write("trace/usage.csv", content)), clean, "form {number}");
    }
}

#[test]
fn dates_count_from_the_first() {
    let sandbox = small();
    sandbox.write("trace/vms.csv", VMS.replace(",100", ",2024-03-01T12:01:40Z"));
    let usage = "time_s,vm,cpu_cores\n01.03.2024 12:00,web,0.5\n01.03.2024 12:00,db,1\n01.03.2024 12:00:40,web,2\n01.03.2024 12:01:10,db,0.25\n";
    assert_eq!(digest(sandbox.write("trace/usage.csv", usage)), digest(&small()));
    assert_refused(
        sandbox.write("trace/usage.csv", usage.replace("01.03.", "01/03/")),
        &["check", "e.toml"],
        &["usage.csv:2:", "ambiguous"],
    );
}

#[test]
fn names_in_a_windows_code_page_join_those_in_utf_8() {
    let sandbox = small();
    let windows_1252: Vec<u8> = USAGE.replace("web", "wéb").chars().map(|c| c as u8).collect();
    sandbox.write("trace/vms.csv", VMS.replace("web", "wéb")).write("trace/usage.csv", windows_1252);
    assert_eq!(sandbox.run("out", &["e.toml"])[0].number("cpu_demand_core_s"), DEMAND_CORE_S);
}

#[test]
fn parquet_of_any_numeric_type_gives_the_same_run() {
    let sandbox = small();
    let columns: [(&str, ArrayRef); 3] = [
        ("cpu_cores", Arc::new(Float32Array::from(vec![0.5, 1.0, 2.0, 0.25]))),
        ("vm", Arc::new(StringArray::from(vec!["web", "db", "web", "db"]))),
        ("time_s", Arc::new(UInt16Array::from(vec![0, 0, 40, 70]))),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut writer = parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    sandbox.write("trace/usage.parquet", writer.into_inner().unwrap());
    assert_refused(&sandbox, &["check", "e.toml"], &["both usage.csv and usage.parquet"]);
    std::fs::remove_file(sandbox.path("trace/usage.csv")).unwrap();
    assert_eq!(digest(&sandbox), digest(&small()));
}

#[test]
fn an_archive_is_read_without_unpacking() {
    let sandbox = small();
    sandbox.write("t.tgz", gzip(tar(&[("t/usage.csv", USAGE), ("t/vms.csv", VMS), ("t/hosts.csv", HOSTS)])));
    assert_eq!(sandbox.run("packed", &["e.toml", "--set", "workload.trace=t.tgz"])[0].text("digest"), digest(&sandbox));
}

#[test]
fn odd_rows_are_counted_and_shown() {
    let sandbox = small();
    sandbox.write("trace/vms.csv", "vm,vcpus,memory_mib,start_s,end_s\na,1,1,10,20\n");
    sandbox.write("trace/usage.csv", "time_s,vm,cpu_cores\n5,a,0.5\n2,a,0.9\n14,a,0.1\n14,a,3\n25,a,1\n");
    let info = sandbox.json(&["trace", "info", "trace", "--json"]);
    let repairs = serde_json::json!({ "rows_before_start": 2, "rows_after_end": 1, "repeated_timestamps": 1, "usage_above_capacity": 1 });
    assert_eq!((&info["repairs"], info["cpu_demand_core_s"].as_f64()), (&repairs, Some(0.5 * 4.0 + 3.0 * 6.0)));
    assert!(sandbox.succeed(&["run", "e.toml"]).stderr.contains("2 rows precede their VM's start"));
}

#[test]
fn events_of_vms_and_hosts_are_replayed() {
    let sandbox = small();
    sandbox.write(
        "trace/vm_events.csv",
        "time_s,vm,event,vcpus,memory_mib\n10,db,suspend,,\n20,db,resume,,\n30,web,resize,1,512\n",
    );
    sandbox.write("trace/host_events.csv", "time_s,host,event\n50,h1,join\n");
    let run = &sandbox.run("out", &["e.toml"])[0];
    assert_eq!((run.number("cpu_served_core_s"), run.number("mean_powered_hosts")), (DEMAND_CORE_S - 10.0 - 60.0, 1.5));
}
