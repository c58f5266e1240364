//! Bitbrains and Materna, from the Grid Workloads Archive: a file for each VM, with a row every five minutes.

use restow_sim::{Size, VmSpec};

use super::{Format, Glimpse, Input};
use crate::assemble::{Assembly, Key, Sample, VmChange, VmEvent, VmRow};
use crate::bulk::{Layout, Rows, Type, Wanted};
use crate::error::{Result, excerpt};
use crate::files::Member;
use crate::notes::Repair;
use crate::table::date_time_s;

pub(super) const BITBRAINS: Format = Format {
    name: "bitbrains",
    recognises: |file| has_header(file, 11),
    reads,
    read: |input, trace| read(input, &BITBRAINS_ROWS, trace),
};
pub(super) const MATERNA: Format = Format {
    name: "materna",
    recognises: |file| has_header(file, 13),
    reads,
    read: |input, trace| read(input, &MATERNA_ROWS, trace),
};

const STEP_S: f64 = 300.0;

/// For a VM whose rows never show its speed.
const FALLBACK_MHZ: f64 = 2600.0;

const fn columns(time: Type) -> [Wanted; 7] {
    [
        Wanted(0, "timestamp", time),
        Wanted(1, "cores", Type::Float),
        Wanted(2, "CPU capacity", Type::Float),
        Wanted(3, "CPU usage", Type::Float),
        Wanted(4, "CPU percentage", Type::Float),
        Wanted(5, "memory capacity", Type::Float),
        Wanted(6, "memory usage", Type::Float),
    ]
}

const BITBRAINS_ROWS: Layout = Layout { widths: &[11], columns: &columns(Type::Float), is_semicolon_export: true };
const MATERNA_ROWS: Layout = Layout { widths: &[13], columns: &columns(Type::Text), is_semicolon_export: true };

const NO_CAPACITY: Repair =
    Repair("zero_capacity", "rows give no CPU or memory capacity, and take the VM's nearest known one");
const NO_SPEED: Repair = Repair("vms_without_speed", "VMs never show a core speed, and take 2600 MHz");
const NEW_SPEED: Repair = Repair(
    "speed_changes",
    "rows change a VM's core speed by over 1 %; it keeps its first, and its MHz are demanded in full",
);
const GAP: Repair = Repair("gaps", "steps between rows are over 450 s; the earlier row holds");
const BACKWARDS: Repair = Repair("rows_out_of_order", "rows are earlier than the row before, and were sorted");
const MEMORY_ABOVE: Repair =
    Repair("memory_above_capacity", "rows use more memory than the VM has; they are kept as they are");
const TOO_SHORT: Repair = Repair("files_without_time", "files cover no time, and were dropped");

fn has_header(file: &Glimpse, width: usize) -> bool {
    file.lines().next().is_some_and(|line| {
        line.split(';').count() == width && line.contains("Timestamp") && line.contains("CPU cores")
    })
}

fn reads(file: &Glimpse) -> bool {
    file.member.plain_name().ends_with(".csv") || has_header(file, 11) || has_header(file, 13)
}

#[derive(Clone, Copy)]
struct Reading {
    time_s: f64,
    cores: f64,
    capacity_mhz: f64,
    used_mhz: f64,
    percent: f64,
    capacity_mib: f64,
    used_mib: f64,
}

fn reading(rows: &Rows, layout: &Layout) -> Result<Reading> {
    let amount = |column: usize| rows.needed_amount(column);
    let time_s = match layout.columns[0].2 {
        Type::Text => date_time_s(rows.text(0))
            .map_err(|problem| rows.fault(0, format_args!("is {}, which is {problem}", excerpt(rows.text(0)))))?,
        // Bitbrains' header says milliseconds, but these are seconds.
        _ if amount(0)? > 1e11 => return Err(rows.fault(0, "is in milliseconds; the published files have seconds")),
        _ => amount(0)?,
    };
    Ok(Reading {
        time_s,
        cores: amount(1)?,
        capacity_mhz: amount(2)?,
        used_mhz: amount(3)?,
        percent: amount(4)?,
        capacity_mib: amount(5)? / 1024.0,
        used_mib: amount(6)? / 1024.0,
    })
}

fn read(input: &Input<'_>, layout: &'static Layout, trace: &mut Assembly) -> Result<()> {
    // Materna's rows each stand for the five minutes that follow. Bitbrains' last row only marks the end.
    let last_row_s = if layout.columns[0].2 == Type::Text { STEP_S } else { 0.0 };
    let (mut rows, mut readings) = (Rows::new(input.members.to_vec(), layout), Vec::<Reading>::new());
    let mut has_row = rows.advance()?;
    for (key, file) in input.members.iter().enumerate() {
        readings.clear();
        while has_row && rows.file_number() == key {
            let next = reading(&rows, layout)?;
            let step_s = readings.last().map_or(STEP_S, |last| next.time_s - last.time_s);
            let faults = [
                (&BACKWARDS, step_s < 0.0),
                (&GAP, step_s > 1.5 * STEP_S),
                (&NO_CAPACITY, next.capacity_mhz == 0.0 || next.capacity_mib == 0.0),
                (&MEMORY_ABOVE, next.used_mib > next.capacity_mib && next.capacity_mib > 0.0),
            ];
            faults
                .into_iter()
                .filter(|fault| fault.1)
                .for_each(|(repair, _)| trace.notes.repair(repair, || rows.location()));
            readings.push(next);
            has_row = rows.advance()?;
        }
        trace.samples_read += readings.len() as u64;
        readings.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        match readings.first().zip(readings.last()).filter(|(first, last)| last.time_s + last_row_s > first.time_s) {
            Some((_, last)) => add_vm(key as Key, file, &readings, last.time_s + last_row_s, trace)?,
            None => trace.notes.repair(&TOO_SHORT, || file.location.clone()),
        }
    }
    Ok(())
}

/// From the first row that has a capacity, or else from how the MHz relate to the percentages.
fn core_mhz(readings: &[Reading]) -> Option<f64> {
    let stated =
        readings.iter().find(|row| row.capacity_mhz > 0.0 && row.cores > 0.0).map(|row| row.capacity_mhz / row.cores);
    let busy = readings.iter().filter(|row| row.percent > 0.0 && row.cores > 0.0);
    let (mhz, cores) =
        busy.fold((0.0, 0.0), |(mhz, cores), row| (mhz + row.used_mhz, cores + row.cores * row.percent / 100.0));
    stated.or((mhz > 0.0).then(|| mhz / cores))
}

fn add_vm(key: Key, file: &Member, readings: &[Reading], end_s: f64, trace: &mut Assembly) -> Result<()> {
    let core_mhz = core_mhz(readings).unwrap_or_else(|| {
        trace.notes.repair(&NO_SPEED, || file.location.clone());
        FALLBACK_MHZ
    });
    let first_known = |amount: fn(&Reading) -> f64| readings.iter().map(amount).find(|&amount| amount > 0.0);
    let most_used_mib = || readings.iter().map(|row| row.used_mib).fold(0.0, f64::max);
    let mut size = Size::new(
        first_known(|row| row.cores).unwrap_or(1.0),
        first_known(|row| row.capacity_mib).unwrap_or_else(most_used_mib),
    );
    // The path is the only identity that a VM has.
    let mut spec = VmSpec::new(file.name.trim_end_matches(".gz").trim_end_matches(".csv"), 1.0, 0.0);
    (spec.size, spec.core_mhz) = (size, Some(core_mhz));
    trace.add_vm(VmRow { key, start_s: Some(readings[0].time_s), end_s: Some(end_s), spec })?;
    let mut last_mhz = core_mhz;
    for row in readings {
        let known_or = |amount: f64, last: f64| if amount > 0.0 { amount } else { last };
        let new_size = Size::new(known_or(row.cores, size.vcpus), known_or(row.capacity_mib, size.memory_mib));
        if std::mem::replace(&mut size, new_size) != new_size {
            trace.add_vm_event(VmEvent { time_s: row.time_s, key, change: VmChange::Resize(size) })?;
        }
        let mhz = known_or(row.capacity_mhz / size.vcpus, last_mhz);
        if (mhz / std::mem::replace(&mut last_mhz, mhz) - 1.0).abs() > 0.01 {
            trace.notes.repair(&NEW_SPEED, || file.location.clone());
        }
        trace.add_sample(Sample::new(row.time_s, key, row.used_mhz / core_mhz, Some(row.used_mib)))?;
    }
    Ok(())
}
