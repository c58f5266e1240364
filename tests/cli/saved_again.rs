//! Publishers' files after a trip through pandas or a spreadsheet.

use crate::downloads::{
    GOOGLE_CORE_S, GOOGLE_EVENTS, GOOGLE_MACHINES, GOOGLE_USAGE, assert_demands, files, info, unpacked,
};
use crate::fixtures::{assert_refused, small};
use crate::layouts::bitbrains;
use crate::support::assert_within;

/// Numbers the columns and the rows, and writes the first column as floats.
fn through_pandas(table: &str) -> String {
    let columns = table.lines().next().unwrap().split(',').count();
    let mut text: String = (0..columns).map(|column| format!(",{column}")).collect();
    for (index, line) in table.lines().enumerate() {
        text += &format!("\n{index},{}", line.replacen(',', ".0,", 1));
    }
    text
}

fn with_names(table: &str) -> String {
    let names: Vec<String> =
        table.lines().next().unwrap().split(',').zip('a'..).map(|(_, it)| format!("of {it}")).collect();
    format!("{}\n{table}", names.join(","))
}

#[test]
fn tables_without_a_header_read_the_same() {
    let ways: [fn(&str) -> String; 5] = [
        through_pandas,
        with_names,
        |table| table.replace(',', ";").replace('\n', "\r\n"),
        |table| table.replace(',', "\t"),
        |table| table.replace('\n', "\r"),
    ];
    for saved in ways {
        let trace = files(&[
            ("machine_events/part-00000-of-00001.csv", &saved(GOOGLE_MACHINES)),
            ("task_events/part-00000-of-00500.csv", &saved(GOOGLE_EVENTS)),
            ("task_usage/part-00000-of-00500.csv", &saved(GOOGLE_USAGE)),
        ]);
        let info = info(&trace);
        assert_demands(&info, 1, GOOGLE_CORE_S);
        assert_eq!(info["hosts"], 2);
    }
}

#[test]
fn a_row_of_totals_is_no_vm() {
    let trace = files(&[("vmtable.csv", "a=,s=,d=,0,600,90,75,80,Unknown,8,14\nTotal,,,0,600,90,75,80,,8,14\n")]);
    assert_refused(&unpacked(&trace), &["trace", "info", "raw"], &["vmtable.csv:2", "totals"]);
}

#[test]
fn each_bitbrains_file_has_its_own_separator_and_line_end() {
    let vm = bitbrains(&[[0, 2, 5000, 1250], [300, 2, 5000, 0]]);
    let trace = files(&[("1.csv", &vm), ("2.csv", &vm.replace(";\t", ",")), ("3.csv", &vm.replace("\r\n", "\r"))]);
    assert_demands(&info(&trace), 3, 3.0 * 0.5 * 300.0);
}

#[test]
fn pythons_text_for_a_dict_is_read() {
    let trace = files(&[
        ("machine_events.csv", ",time,machine_id,type,capacity\n0,0,5.0,1,\"{'cpus': 1.0, 'memory': 0.5}\"\n"),
        (
            "instance_events.csv",
            ",time,type,collection_id,instance_index,machine_id,resource_request\n\
             0,600000000,3,3,0,5.0,\"{'cpus': 0.25, 'memory': 0.1}\"\n1,900000000,6,3,0,5.0,None\n",
        ),
        (
            "instance_usage.csv",
            ",start_time,end_time,collection_id,instance_index,average_usage\n\
             0,600000000,900000000,3,0,\"{'cpus': 0.125, 'memory': 0.05}\"\n",
        ),
    ]);
    assert_demands(&info(&trace), 1, 32.0 * 0.125 * 300.0);
}

#[test]
fn planetlab_percentages_may_have_decimals() {
    assert_demands(&info(&files(&[("a.org_x", "2.5\n7.5\n"), ("b.org_x", "20\n0\n")])), 2, 0.3 * 300.0);
}

#[test]
fn dates_that_were_saved_as_numbers_are_noticed() {
    let trace = files(&[
        ("vms.csv", "vm,vcpus,memory_mib,start_s,end_s\na,1,512,46000.5,46002.25\n"),
        ("usage.csv", "time_s,vm,cpu_cores\n46000.5,a,1\n46001.125,a,0.5\n"),
    ]);
    assert_refused(&unpacked(&trace), &["trace", "info", "raw", "--strict"], &["spreadsheet"]);
}

#[test]
fn carbon_intensity_is_read_as_it_is_published() {
    let electricity_maps = "Datetime (UTC),Zone Id,Carbon Intensity gCO₂eq/kWh (direct),Carbon Intensity gCO₂eq/kWh (LCA)\n\
                            2022-03-01 00:00:00,SE,10,40\n2022-03-01 01:00:00,SE,20,80\n";
    let opendc = "timestamp,carbon_intensity\n2022-03-01 00:00:00,40\n2022-03-01 01:00:00,80\n";
    for table in [electricity_maps, opendc] {
        let sandbox = small();
        sandbox.write("trace/vms.csv", "vm,vcpus,memory_mib,end_s\nv,1,512,2022-03-01 00:30:00\n");
        sandbox.write("trace/usage.csv", "time_s,vm,cpu_cores\n2022-03-01 00:10:00,v,1\n");
        let run = &sandbox.write("c.csv", table).run("out", &["e.toml", "--set", "cost.carbon_g_per_kwh=c.csv"])[0];
        assert_within(run.number("carbon_kg"), 0.040 * run.number("energy_kwh"), 1e-12);
    }
}
