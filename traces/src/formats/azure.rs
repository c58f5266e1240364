//! The Azure Public Dataset, V1 and V2: a table of VMs, and their CPU every five minutes.

use restow_sim::VmSpec;
use rustc_hash::FxHashMap;

use super::parts::{Parts, note_if_absent};
use super::{Format, Glimpse, Input};
use crate::assemble::{Assembly, Key, Sample, VmRow};
use crate::bulk::{Layout, Rows, Type, Wanted};
use crate::error::{Result, excerpt};
use crate::notes::{Assumption, Repair};

pub(super) const V1: Format = Format {
    name: "azure-v1",
    recognises: |file| table_of(file).is_some(),
    reads: |file| table_of(file).is_some(),
    passes_over: &["subscription", "deployment", "category.txt", "cores.txt", "cpu.txt", "lifetime.txt", "memory.txt"],
    read,
};

/// Found by the reader, from the buckets that stand in for sizes.
pub(super) const V2: Format = Format { name: "azure-v2", recognises: |_| false, ..V1 };

const STEP_S: f64 = 300.0;

/// A VM that is deleted this late has only met the edge of the trace.
const EDGE_S: f64 = 2_591_400.0;

const VMS: Layout = Layout::of(
    &[11],
    &[
        Wanted(0, "VM", Type::Text, &["vmid"]),
        Wanted(2, "deployment", Type::Text, &["deploymentid"]),
        Wanted(3, "created", Type::Float, &["vmcreated", "timestampvmcreated"]),
        Wanted(4, "deleted", Type::Float, &["vmdeleted", "timestampvmdeleted"]),
        Wanted(6, "mean CPU", Type::Float, &["avgcpu"]),
        Wanted(
            9,
            "cores",
            Type::Text,
            &["vmcorecount", "vmcorecountbucket", "vmvirtualcorecount", "vmvirtualcorecountbucket"],
        ),
        Wanted(10, "memory", Type::Text, &["vmmemory", "vmmemorybucket", "vmmemorygb", "vmmemorygbbucket"]),
    ],
);

const READINGS: Layout = Layout::of(
    &[5],
    &[
        Wanted(0, "time", Type::Float, &["timestamp"]),
        Wanted(1, "VM", Type::Text, &["vmid"]),
        Wanted(4, "mean CPU", Type::Float, &["avgcpu"]),
    ],
);

const SHORT_LIFE: Assumption =
    Assumption("vms_within_one_step", "VMs are deleted in the step in which they are created, and live for its 300 s");
const OPEN_BUCKET: Assumption = Assumption("open_buckets", "sizes are `>24` or `>64`, and count as 30 cores or 70 GB");
const UNKNOWN_VM: Repair = Repair("usage_without_vm", "readings are of VMs that vmtable lacks, and were dropped");
const OUTSIDE_LIFE: Repair = Repair("usage_outside_life", "readings lie outside their VM's life, and were dropped");

fn shape_of(row: &[&str]) -> Option<&'static str> {
    let is_number = |position: usize| row[position].replace(',', ".").parse::<f64>().is_ok();
    match row.len() {
        11 if !is_number(0) && !is_number(1) && !is_number(2) && (3..8).all(is_number) && !is_number(8) => {
            Some("vmtable")
        }
        5 if is_number(0) && !is_number(1) && (2..5).all(is_number) => Some("vm_cpu_readings"),
        _ => None,
    }
}

fn table_of(file: &Glimpse) -> Option<&'static str> {
    let name = file.member.plain_name();
    let by_name =
        ["vmtable", "vm_cpu_readings"].into_iter().find(|table| name.contains(table) && name.ends_with(".csv"));
    // With a header of its own, any table can have such rows.
    let may_be_azure =
        !file.dialect.has_header || file.dialect.names.iter().any(|name| name.replace('_', "") == "vmid");
    by_name.or_else(|| file.by_first_row(shape_of).filter(|_| may_be_azure))
}

struct Vm {
    key: Key,
    start_s: f64,
    end_s: f64,
    cores: f64,
    mean_percent: f64,
    first_reading_s: f64,
    last_reading_s: f64,
    /// How many holes the files have before that of its latest reading.
    holes_before: usize,
}

impl Vm {
    fn mean_from(&self, time_s: f64) -> Sample {
        Sample::new(time_s, self.key, self.cores * self.mean_percent / 100.0, None)
    }
}

fn bucket(rows: &Rows, column: usize, trace: &mut Assembly) -> Result<f64> {
    let open = [(">24", 30.0), (">64", 70.0)].into_iter().find(|bucket| bucket.0 == rows.text(column));
    if open.is_some() {
        trace.notes.assumption(&OPEN_BUCKET);
        trace.format = V2.name;
    }
    let size = open
        .map(|bucket| bucket.1)
        .or(rows.text(column).replace(',', ".").parse().ok())
        .filter(|size| *size > 0.0 && *size < 1e9);
    size.ok_or_else(|| rows.fault(column, format_args!("is {}, which is not a size", excerpt(rows.text(column)))))
}

fn read_vms(mut rows: Rows, trace: &mut Assembly) -> Result<FxHashMap<Box<str>, Vm>> {
    let mut vms = FxHashMap::default();
    let mut reserved_core_s = 0.0;
    while rows.advance()? {
        let start_s = rows.needed_amount(2)?;
        let mut end_s = rows.needed_amount(3)?;
        let cores = bucket(&rows, 5, trace)?;
        if end_s < start_s {
            return Err(rows.fault(3, "is before the creation"));
        }
        if end_s == start_s {
            trace.notes.assumption(&SHORT_LIFE);
            end_s += STEP_S;
        }
        let mut spec = VmSpec::new(rows.name(0)?, cores, bucket(&rows, 6, trace)? * 1024.0);
        spec.job = Some(rows.text(1).into());
        let key = vms.len() as Key;
        let mean_percent = rows.needed_amount(4)?;
        if vms
            .insert(
                rows.text(0).into(),
                Vm {
                    key,
                    start_s,
                    end_s,
                    cores,
                    mean_percent,
                    first_reading_s: f64::INFINITY,
                    last_reading_s: 0.0,
                    holes_before: 0,
                },
            )
            .is_some()
        {
            return Err(rows.fault(0, "is a duplicate: an earlier row has that id"));
        }
        reserved_core_s += cores * (end_s - start_s);
        trace.cover(end_s);
        // One that was created in the last steps has shown that it ends there.
        let is_open = end_s >= EDGE_S && end_s > start_s + STEP_S;
        trace.add_vm(VmRow { key, start_s: Some(start_s), end_s: (!is_open).then_some(end_s), spec })?;
    }
    trace.figures.insert("reserved_core_s".into(), reserved_core_s);
    Ok(vms)
}

fn read(input: &Input<'_>, trace: &mut Assembly) -> Result<()> {
    let readings = input.files_of("vm_cpu_readings", table_of);
    let Parts { files: readings, holes_before } = Parts::of("vm_cpu_readings", readings, 1, &mut trace.notes);
    if readings.iter().any(|file| file.name.contains("-of-195")) {
        trace.format = V2.name;
    }
    let table = input.files_of("vmtable", table_of);
    note_if_absent("vmtable", &table, &mut trace.notes);
    let mut vms = read_vms(Rows::new(table, &VMS), trace)?;
    let mut rows = Rows::new(readings, &READINGS);
    let mut percent_sum = 0.0;
    let mut joined = 0;
    while rows.advance()? {
        let time_s = rows.needed_amount(0)?;
        let percent = rows.needed_amount(2)?;
        trace.samples_read += 1;
        percent_sum += percent;
        match vms.get_mut(rows.text(1)).inspect(|_| joined += 1) {
            Some(vm) if (vm.start_s..vm.end_s).contains(&time_s) => {
                let holes = holes_before[rows.file_number()];
                let follows_a_hole = std::mem::replace(&mut vm.holes_before, holes) < holes;
                if follows_a_hole && vm.first_reading_s.is_finite() && vm.last_reading_s + STEP_S < time_s {
                    trace.add_sample(vm.mean_from(vm.last_reading_s + STEP_S))?;
                }
                vm.first_reading_s = vm.first_reading_s.min(time_s);
                vm.last_reading_s = vm.last_reading_s.max(time_s);
                trace.add_sample(Sample::new(time_s, vm.key, vm.cores * percent / 100.0, None))?;
            }
            Some(vm) if time_s == vm.end_s => {}
            Some(_) => trace.notes.repair(&OUTSIDE_LIFE, || rows.location()),
            None => trace.notes.repair(&UNKNOWN_VM, || rows.location()),
        }
    }
    let mut vms: Vec<Vm> = vms.into_values().collect();
    vms.sort_by_key(|vm| vm.key);
    for vm in &vms {
        let unread_from = [
            (vm.first_reading_s > vm.start_s).then_some(vm.start_s),
            (vm.first_reading_s.is_finite()).then_some(vm.last_reading_s + STEP_S),
        ];
        let unread_from = unread_from.into_iter().flatten().filter(|&time_s| time_s < vm.end_s);
        trace.notes.repairs(
            "vms_without_readings",
            unread_from.clone().next().is_some().into(),
            "VMs lack readings at their start or end, or altogether, and demand their mean from vmtable there",
        );
        unread_from.into_iter().try_for_each(|time_s| trace.add_sample(vm.mean_from(time_s)))?;
    }
    trace.figures.insert("sum_of_mean_percentages".into(), percent_sum);
    if trace.samples_read > 0 && joined == 0 {
        trace.problem = Some(format!(
            "the tables do not join: none of the {} CPU readings is of one of the {} VMs in vmtable; use the whole vmtable of the same release",
            trace.samples_read,
            vms.len()
        ));
    }
    Ok(())
}
