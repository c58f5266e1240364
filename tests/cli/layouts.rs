//! Publishers' layouts, on rows made up here: their demand by hand, and the same run after an import.

use crate::fixtures::{assert_refused, gzip, tar};
use crate::support::{Sandbox, assert_within};

const POLICY: &str = "[workload]\ntrace = \"raw\"\n[[policy]]\nkind = \"static\"\n";
const PLATFORM: &str = "[platform]\nhosts = { count = 2, cores = 48, core_mhz = 2500, memory_mib = 262144 }\n";

/// Checks the folder `raw`, and returns its repairs.
#[track_caller]
fn assert_reads(sandbox: &Sandbox, format: &str, demand_core_s: f64) -> serde_json::Value {
    let info = sandbox.json(&["trace", "info", "raw", "--json"]);
    assert_eq!((info["format"].as_str(), info["problem"].as_str()), (Some(format), None));
    assert_within(info["cpu_demand_core_s"].as_f64().unwrap(), demand_core_s, 1e-12);

    sandbox.write("e.toml", format!("{}{POLICY}", if info["hosts"] == 0 { PLATFORM } else { "" }));
    sandbox.succeed(&["trace", "import", "raw", "--out", "kept"]);
    let direct = sandbox.command(&["run", "e.toml", "--no-report", "--out", "direct"]).env("RESTOW_CACHE", "").output();
    assert!(direct.unwrap().status.success());
    let direct = sandbox.table("direct/runs.parquet");
    let imported = sandbox.run("imported", &["e.toml", "--set", "workload.trace=kept"]);
    assert_eq!(direct[0].text("digest"), imported[0].text("digest"));
    assert_within(imported[0].number("cpu_served_core_s"), demand_core_s, 1e-9);
    assert_eq!(sandbox.json(&["trace", "info", "kept", "--json"])["repairs"], info["repairs"]);
    info["repairs"].clone()
}

pub fn bitbrains(rows: &[[u32; 4]]) -> String {
    let row = |[time_s, cores, capacity, used]: [u32; 4]| {
        format!(
            "{};\t{cores};\t{capacity};\t{used};\t1.0;\t1048576.0;\t1024.0;\t0;\t0;\t0;\t0\r\n",
            1_400_000_000 + time_s
        )
    };
    let header =
        "Timestamp [ms];\tCPU cores;\tCPU capacity provisioned [MHZ];\tCPU usage [MHZ];\ta;\tb;\tc;\td;\te;\tf;\tg\r\n";
    rows.iter().copied().map(row).fold(header.to_owned(), |text, row| text + &row)
}

#[test]
fn bitbrains_rows_hold_over_gaps_and_keep_their_capacity() {
    let sandbox = Sandbox::new();
    sandbox.write("raw/2013-8/1.csv", bitbrains(&[[0, 2, 5000, 1250], [300, 0, 0, 2500], [900, 2, 5000, 0]]));
    let repairs = assert_reads(&sandbox, "bitbrains", 0.5 * 300.0 + 1.0 * 600.0);
    assert_eq!(repairs, serde_json::json!({ "gaps": 1, "zero_capacity": 1 }));
    assert_refused(&sandbox, &["trace", "info", "raw", "--strict"], &["strict", "1.csv:3", "1.csv:4"]);
    assert_refused(&sandbox, &["run", "e.toml", "--set", "workload.strict=true"], &["strict"]);
    sandbox.write("raw/2013-8/1.csv", bitbrains(&[[0, 2, 5000, 1250]]).replace("1400000000", "1400000000000"));
    assert_refused(&sandbox, &["trace", "info", "raw"], &["1.csv:2", "milliseconds"]);
}

#[test]
fn materna_has_dates_decimal_commas_and_no_capacity() {
    let row = |minute: u32, mhz: u32, percent: &str| {
        format!(
            "\"05.11.2015 00:0{minute}:00\";\"2\";\"0\";\"{mhz}\";\"{percent}\";\"2097152\";\"1024\"{}\n",
            ";\"0\"".repeat(6)
        )
    };
    let header = format!("\"Timestamp\";\"CPU cores\"{}\n", ";\"other\"".repeat(11));
    let sandbox = Sandbox::new();
    sandbox
        .write("raw/00-Trace-Info.txt", "Notes")
        .write("raw/02.csv", header + &row(0, 125, "2,5") + &row(5, 375, "7,5"));
    assert_reads(&sandbox, "materna", 2.0 * (0.025 + 0.075) * 300.0);
}

fn azure(largest: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let vms = format!("a=,s=,d=,0,900,90,50,80,Unknown,{largest}\nb=,s=,d=,300,600,90,25,80,Interactive,2,4\n");
    sandbox
        .write("raw/vmtable/vmtable.csv.gz", gzip(vms))
        .write("raw/vm_cpu_readings/vm_cpu_readings-file-2-of-125.csv.gz", gzip("600,a=,1,99,30\n"))
        .write("raw/vm_cpu_readings/vm_cpu_readings-file-1-of-125.csv.gz", gzip("0,a=,1,99,10\n300,a=,1,99,20\n"));
    sandbox
}

#[test]
fn azure_vms_without_readings_demand_their_mean() {
    let demand_core_s = |cores: f64| (cores * (0.1 + 0.2 + 0.3) + 2.0 * 0.25) * 300.0;
    assert_reads(&azure("8,56"), "azure-v1", demand_core_s(8.0));
    assert_eq!(assert_reads(&azure(">24,>64"), "azure-v2", demand_core_s(30.0))["vms_without_readings"], 1);
}

#[test]
fn alibaba_usage_is_a_share_of_the_request() {
    let containers = "c_1,m_1,0,app_1,started,400,800,2\nc_1,m_1,100,app_1,stopped,400,800,2\n";
    let usage = "c_1,m_1,40,50,50,,,,,,\nc_1,m_1,0,25,50,,,,,,\nc_1,m_1,60,-1,50,,,,,,\n";
    let sandbox = Sandbox::new();
    for (table, rows) in
        [("machine_meta", "m_1,0,1,1,96,100,USING\n"), ("container_meta", containers), ("container_usage", usage)]
    {
        sandbox.write(&format!("raw/{table}.tar.gz"), gzip(tar(&[(&format!("{table}.csv"), rows)])));
    }
    assert_eq!(assert_reads(&sandbox, "alibaba-2018", 4.0 * (0.25 * 40.0 + 0.5 * 60.0))["invalid_values"], 1);
}

const GOOGLE_CORE_S: f64 = 32.0 * (0.125 + 0.0625) * 300.0;

#[test]
fn google_2019_json_is_sorted_and_tasks_in_allocs_are_not_counted_twice() {
    let event = |time_s: u64, kind: u32| {
        format!(
            r#"{{"time":"{time_s}000000","type":"{kind}","collection_id":"7","instance_index":"0","machine_id":"5","resource_request":{{"cpus":0.25,"memory":0.1}}}}"#
        )
    };
    let usage = |time_s: u64, collection: u32, alloc: u32, cpus: f64| {
        format!(
            r#"{{"start_time":"{time_s}000000","end_time":"{}000000","collection_id":"{collection}","instance_index":"0","alloc_collection_id":"{alloc}","average_usage":{{"cpus":{cpus},"memory":0.05}}}}"#,
            time_s + 300
        )
    };
    let tables = [
        (
            "machine_events",
            vec![r#"{"time":"0","machine_id":"5","type":"1","capacity":{"cpus":1,"memory":0.5}}"#.to_owned()],
        ),
        ("instance_events", vec![event(1500, 6), event(900, 3), event(700, 0)]),
        ("instance_usage", vec![usage(1200, 7, 0, 0.0625), usage(900, 8, 7, 0.1), usage(900, 7, 0, 0.125)]),
    ];
    let sandbox = Sandbox::new();
    for (table, rows) in tables {
        sandbox.write(&format!("raw/{table}-000000000000.json.gz"), gzip(rows.join("\n")));
    }
    assert_eq!(assert_reads(&sandbox, "google-2019", GOOGLE_CORE_S), serde_json::json!({}));
}

#[test]
fn google_2019_from_bigquery() {
    let sandbox = Sandbox::new();
    sandbox
        .write("raw/a.csv", "time,machine_id,type,capacity.cpus,capacity.memory\n0,5,1,1,0.5\n")
        .write("raw/b.csv", "time,type,collection_id,instance_index,machine_id,cpus,memory\n900000000,3,7,0,5,0.25,0.1\n1500000000,6,7,0,5,,\n")
        .write("raw/c.csv", "start_time,end_time,collection_id,instance_index,cpus,memory\n900000000,1200000000,7,0,0.125,0.05\n1200000000,1500000000,7,0,0.0625,0.05\n");
    assert_reads(&sandbox, "google-2019", GOOGLE_CORE_S);
}

#[test]
fn opendc_fragments_keep_their_work_in_both_layouts() {
    let layouts = [
        ("submission_time,duration", "9000,700000", "id,duration,cpu_usage\n1,300000,2500\n1,200000,1250\n"),
        (
            "start_time,stop_time",
            "9000,709000",
            "id,timestamp,duration,cpu_usage\n1,309000,300000,2500\n1,508000,200000,1250\n",
        ),
    ];
    for (columns, times, fragments) in layouts {
        let sandbox = Sandbox::new();
        let tasks = format!("id,{columns},cpu_count,cpu_capacity,mem_capacity\n1,{times},2,5000,1048576\n");
        sandbox.write("raw/tasks.csv", tasks).write("raw/fragments.csv", fragments);
        assert_eq!(assert_reads(&sandbox, "opendc", 300.0 + 0.5 * 200.0)["fragments_short_of_duration"], 1);
    }
}
