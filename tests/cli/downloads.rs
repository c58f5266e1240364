//! Each publisher's whole download, with the tables and files that restow does not need, on rows made up here.

use serde_json::{Value, json};

use crate::fixtures::{assert_refused, gzip, tar};
use crate::layouts::bitbrains;
use crate::support::{Sandbox, assert_within};

pub type Files = Vec<(String, Vec<u8>)>;

/// A name that ends in `.gz` is packed.
pub fn files(list: &[(&str, &str)]) -> Files {
    let pack = |name: &str, text: &str| match name.strip_suffix(".tar.gz") {
        Some(table) => gzip(tar(&[(format!("{table}.csv"), text)])),
        None if name.ends_with(".gz") => gzip(text),
        None => text.into(),
    };
    list.iter().map(|&(name, text)| (name.to_owned(), pack(name, text))).collect()
}

/// They are in the folder `raw`.
pub fn unpacked(files: &Files) -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, content) in files {
        sandbox.write(&format!("raw/{name}"), content);
    }
    sandbox
}

pub fn info(files: &Files) -> Value {
    unpacked(files).json(&["trace", "info", "raw", "--json"])
}

#[track_caller]
pub fn assert_demands(info: &Value, vms: u64, demand_core_s: f64) {
    assert_eq!((info["vms"].as_u64(), &info["repairs"]), (Some(vms), &json!({})), "{info:#}");
    assert_within(info["cpu_demand_core_s"].as_f64().unwrap(), demand_core_s, 1e-12);
}

/// As a folder, as an archive, and as an archive of that.
#[track_caller]
fn assert_reads_whole(files: &Files, format: &str, vms: u64, demand_core_s: f64) {
    let sandbox = unpacked(files);
    let within_folder: Files = files.iter().map(|(name, content)| (format!("all/{name}"), content.clone())).collect();
    let archive = gzip(tar(&within_folder));
    sandbox.write("raw.tar.gz", &archive).write("bundle.tar", tar(&[("raw.tar.gz", &archive)]));
    for path in ["raw", "raw.tar.gz", "bundle.tar"] {
        let info = sandbox.json(&["trace", "info", path, "--json", "--strict"]);
        assert_eq!(info["format"], format, "{path}");
        assert_demands(&info, vms, demand_core_s);
    }
}

const CHECKSUMS: &str = "5d41402abc4b2a76b9719d911017c592aa41402abc4b2a76b9719d911017c592 *schema.csv\n";

pub const GOOGLE_MACHINES: &str = "0,41,0,p=,0.5,0.5\n0,42,0,p=,1,1\n";
pub const GOOGLE_EVENTS: &str = "600000000,,8,0,41,1,u=,1,2,0.25,0.1,0,0\n1200000000,,8,0,41,4,u=,1,2,0.25,0.1,0,0\n";
pub const GOOGLE_USAGE: &str = "\
600000000,900000000,8,0,41,0.0625,0.05,0,0,0,0,0,0,0,0,,,0,1,0
900000000,1200000000,8,0,41,0.1875,0.05,0,0,0,0,0,0,0,0,,,0,1,0
";
pub const GOOGLE_CORE_S: f64 = 32.0 * (0.0625 + 0.1875) * 300.0;

fn google_2011() -> Files {
    files(&[
        ("README", "The format is described in a separate document.\n"),
        ("MD5SUM", CHECKSUMS),
        ("SHA1SUM", CHECKSUMS),
        ("SHA256SUM", CHECKSUMS),
        (
            "schema.csv",
            "file pattern,field number,content,format,mandatory\njob_events/part.csv.gz,1,time,INTEGER,YES\n",
        ),
        ("job_events/part-00000-of-00500.csv.gz", "0,,8,0,u=,1,name=,logical=\n"),
        ("machine_attributes/part-00000-of-00001.csv.gz", "0,41,key=,3,0\n"),
        ("machine_events/part-00000-of-00001.csv.gz", GOOGLE_MACHINES),
        ("task_constraints/part-00000-of-00500.csv.gz", "0,8,0,2,key=,3\n"),
        ("task_events/part-00000-of-00500.csv.gz", GOOGLE_EVENTS),
        ("task_usage/part-00000-of-00500.csv.gz", GOOGLE_USAGE),
    ])
}

#[test]
fn google_2011_with_all_six_tables() {
    assert_reads_whole(&google_2011(), "google-2011", 1, GOOGLE_CORE_S);
}

pub fn instance_event(time_s: u64, kind: u32, index: u32, machine: i64) -> String {
    let row = json!({
        "time": format!("{time_s}000000"), "type": kind.to_string(), "collection_id": "3",
        "instance_index": index.to_string(), "machine_id": machine.to_string(),
        "resource_request": { "cpus": 0.25, "memory": 0.1 },
    });
    format!("{row}\n")
}

/// Instance 0 is measured from 600 to 1200 s.
pub fn google_2019(instance_events: &str) -> Files {
    let usage = |time_s: u64, cpus: f64| {
        json!({
            "start_time": format!("{time_s}000000"), "end_time": format!("{}000000", time_s + 300),
            "collection_id": "3", "instance_index": "0", "machine_id": "5", "alloc_collection_id": "0",
            "average_usage": { "cpus": cpus, "memory": 0.05 },
        })
    };
    files(&[
        (
            "collection_events-000000000000.json.gz",
            r#"{"time":"0","type":"0","collection_id":"3","scheduling_class":"1","collection_type":"0","priority":"9"}"#,
        ),
        ("instance_events-000000000000.json.gz", instance_events),
        ("instance_usage-000000000000.json.gz", &format!("{}\n{}\n", usage(900, 0.1875), usage(600, 0.0625))),
        (
            "machine_attributes-000000000000.json.gz",
            r#"{"time":"0","machine_id":"5","name":"key=","value":"1","deleted":false}"#,
        ),
        (
            "machine_events-000000000000.json.gz",
            r#"{"time":"0","machine_id":"5","type":"1","capacity":{"cpus":1,"memory":0.5}}"#,
        ),
    ])
}

#[test]
fn google_2019_with_all_five_tables() {
    let events = instance_event(1200, 6, 0, 5) + &instance_event(600, 3, 0, 5);
    assert_reads_whole(&google_2019(&events), "google-2019", 1, GOOGLE_CORE_S);
}

#[test]
fn azure_with_its_other_tables_and_summaries() {
    for (format, parts, size, cores) in [("azure-v1", 125, "4,7", 4.0), ("azure-v2", 195, ">24,>64", 30.0)] {
        let download = files(&[
            ("schema.csv", "file pattern,field number,content,format\nvmtable/vmtable.csv.gz,1,vm id,STRING\n"),
            ("analysis.ipynb", "{\n \"cells\": []\n}\n"),
            ("summaries/cores.txt", "1\t60.5\n2\t39.5\n"),
            ("summaries/lifetime.txt", "0.25\t30\n1\t70\n"),
            ("trace_data/deployments/deployments.csv.gz", "d=,1\n"),
            ("trace_data/subscriptions/subscriptions.csv.gz", "s=,0,1\n"),
            ("trace_data/vmtable/vmtable.csv.gz", &format!("a=,s=,d=,0,600,90,30,80,Unknown,{size}\n")),
            (
                &format!("trace_data/vm_cpu_readings/vm_cpu_readings-file-1-of-{parts}.csv.gz"),
                "0,a=,1,99,20\n300,a=,1,99,40\n",
            ),
        ]);
        assert_reads_whole(&download, format, 1, cores * (0.2 + 0.4) * 300.0);
    }
}

pub const ALIBABA_MACHINES: &str = "m_1,0,1,1,96,100,USING\n";

#[test]
fn alibaba_with_all_six_archives() {
    let download = files(&[
        ("batch_instance.tar.gz", "ins_1,M1,j_1,1,Terminated,10,20,m_1,1,1,13,16,0.69,0.7\n"),
        ("batch_task.tar.gz", "M1,1,j_1,1,Terminated,10,20,100,0.3\n"),
        ("container_meta.tar.gz", "c_1,m_1,0,app_1,started,800,800,2\nc_1,m_1,100,app_1,stopped,800,800,2\n"),
        ("container_usage.tar.gz", "c_1,m_1,0,25,50,,,,,,\nc_1,m_1,40,50,50,,,,,,\n"),
        ("machine_meta.tar.gz", ALIBABA_MACHINES),
        ("machine_usage.tar.gz", "m_1,10,25,87,,,30,25,3\n"),
        ("schema.txt", "machine_meta: machine_id, time_stamp\n"),
        ("fetchData.sh", "#!/bin/bash\n"),
    ]);
    assert_reads_whole(&download, "alibaba-2018", 1, 8.0 * (0.25 * 40.0 + 0.5 * 60.0));
}

#[test]
fn bitbrains_planetlab_and_opendc_with_their_other_files() {
    let vm = bitbrains(&[[0, 2, 5000, 1250], [300, 2, 5000, 0]]);
    let months = files(&[("rnd/2013-7/1.csv", &vm), ("rnd/2013-8/1.csv", &vm), ("README.txt", "Please cite.\n")]);
    assert_reads_whole(&months, "bitbrains", 2, 2.0 * 0.5 * 300.0);

    let day = files(&[
        ("20110420/one_org_slice", "10\n30\n"),
        ("20110420/two.edu_slice", "5\n0\n"),
        ("README.md", "# Traces\n"),
    ]);
    assert_reads_whole(&day, "planetlab", 2, 0.45 * 300.0);

    let workload = files(&[
        ("tasks.csv", "id,submission_time,duration,cpu_count,cpu_capacity,mem_capacity\n1,0,300000,2,5000,1000000\n"),
        ("fragments.csv", "id,duration,cpu_usage\n1,300000,1250\n"),
        ("interference-model.json", "[{\"vms\": [\"1\"], \"minServerLoad\": 0.0, \"performanceScore\": 0.9}]\n"),
    ]);
    assert_reads_whole(&workload, "opendc", 1, 0.5 * 300.0);
}

#[test]
fn a_missing_part_is_named_and_refused_by_strict() {
    let mut download = google_2011();
    download.extend(files(&[("task_usage/part-00003-of-00500.csv.gz", "")]));
    let sandbox = unpacked(&download);
    assert_eq!(sandbox.json(&["trace", "info", "raw", "--json"])["repairs"]["missing_parts_of_task_usage"], 2);
    assert_refused(&sandbox, &["trace", "info", "raw", "--strict"], &["task_usage", "part-00001", "part-00002"]);
}

#[test]
fn a_file_that_looks_like_part_of_the_trace_is_not_left_out_in_silence() {
    let day =
        files(&[("one_org_slice", "10\n30\n"), ("two_org_slice", "10\n30\n"), ("odd_org_slice", "1,2,3\n4,5,6\n")]);
    assert_refused(&unpacked(&day), &["trace", "info", "raw", "--strict"], &["odd_org_slice"]);
}

#[test]
fn archives_nest_only_so_deep() {
    let mut archive = tar(&[("one_org_slice", "10\n30\n")]);
    for _ in 0..6 {
        archive = tar(&[("inner.tar", archive)]);
    }
    assert_refused(Sandbox::new().write("deep.tar", archive), &["trace", "info", "deep.tar"], &["limit of 4"]);
}
