//! Bitbrains and Materna, from the Grid Workloads Archive: a file for each VM, with a row every five minutes.

use std::ops::Range;

use restow_sim::{Size, VmSpec};

use super::{Format, Glimpse, Input, plain};
use crate::assemble::{Assembly, Key, Sample, VmChange, VmEvent, VmRow};
use crate::bulk::{Layout, Rows, Type, Wanted};
use crate::error::{Result, excerpt};
use crate::files::Member;
use crate::notes::{Assumption, Repair};
use crate::table::{date_time_s, serial_date_s};

pub(super) const BITBRAINS: Format = Format {
    name: "bitbrains",
    recognises: |file| has_header(file) && !is_materna(file),
    reads,
    passes_over: &[],
    read: |input, trace| read(input, &BITBRAINS_ROWS, trace),
};
pub(super) const MATERNA: Format = Format {
    name: "materna",
    recognises: |file| has_header(file) && is_materna(file),
    reads,
    passes_over: &["trace-info"],
    read: |input, trace| read(input, &MATERNA_ROWS, trace),
};

const STEP_S: f64 = 300.0;

/// For a VM whose rows never show its speed.
const FALLBACK_MHZ: f64 = 2600.0;

const fn columns(time: Type) -> [Wanted; 7] {
    [
        Wanted(0, "timestamp", time, &["timestamp", "timestampms"]),
        Wanted(1, "cores", Type::Float, &["cpucores"]),
        Wanted(2, "CPU capacity", Type::Float, &["cpucapacityprovisionedmhz"]),
        Wanted(3, "CPU usage", Type::Float, &["cpuusagemhz"]),
        Wanted(4, "CPU percentage", Type::Float, &["cpuusage"]),
        Wanted(5, "memory capacity", Type::Float, &["memorycapacityprovisionedkb"]),
        Wanted(6, "memory usage", Type::Float, &["memoryusagekb"]),
    ]
}

const BITBRAINS_ROWS: Layout = Layout::of(&[11], &columns(Type::Float));
const MATERNA_ROWS: Layout = Layout::of(&[13], &columns(Type::Text));

const DERIVED_SPEED: Assumption = Assumption(
    "speed_from_usage",
    "VMs have no CPU capacity, and take the core speed that their MHz and percentages imply",
);
const OFF: Assumption = Assumption("rows_while_off", "rows are all zero; their VM is off, and on no host");
const RESTART: Assumption = Assumption("restarts", "VMs come on again after being off, as a VM called NAME@START");
const NEVER_ON: Assumption = Assumption("vms_never_on", "VMs are off throughout, and are left out");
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

fn has_header(file: &Glimpse) -> bool {
    file.has_column("cpu_cores") && (file.has_column("timestamp") || file.has_column("timestamp_ms"))
}

fn is_materna(file: &Glimpse) -> bool {
    !file.has_column("timestamp_ms") && (file.has_column("disk_size_gb") || file.dialect.names.len() >= 13)
}

fn reads(file: &Glimpse) -> bool {
    has_header(file) || file.member.plain_name().ends_with(".csv") && !plain::is_table(&file.member)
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

impl Reading {
    fn is_off(&self) -> bool {
        [self.cores, self.capacity_mhz, self.used_mhz, self.capacity_mib, self.used_mib] == [0.0; 5]
    }
}

/// A date, which a spreadsheet may have saved as its number.
fn date_s(rows: &Rows) -> Result<f64> {
    let text = rows.text(0);
    let serial = text.replace(',', ".").parse().ok().and_then(serial_date_s);
    let seconds = serial.map_or_else(|| date_time_s(text), Ok);
    seconds.map_err(|problem| rows.fault(0, format_args!("is {}, which is {problem}", excerpt(text))))
}

fn reading(rows: &Rows, layout: &Layout) -> Result<Reading> {
    let amount = |column: usize| rows.needed_amount(column);
    let time_s = match layout.columns[0].2 {
        Type::Text => date_s(rows)?,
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
    let is_materna = layout.columns[0].2 == Type::Text;
    // Materna's rows each stand for the five minutes that follow. Bitbrains' last row only marks the end.
    let last_row_s = if is_materna { STEP_S } else { 0.0 };
    let mut rows = Rows::new(input.members(), layout);
    let mut readings = Vec::<Reading>::new();
    let mut has_row = rows.advance()?;
    let mut next_key = 0;
    for (number, Glimpse { member: file, .. }) in input.files.iter().enumerate() {
        readings.clear();
        while has_row && rows.file_number() == number {
            let next = reading(&rows, layout)?;
            let step_s = readings.last().map_or(STEP_S, |last| next.time_s - last.time_s);
            // Materna never gives the CPU capacity.
            let lacks_capacity = next.capacity_mib == 0.0 || next.capacity_mhz == 0.0 && !is_materna;
            let faults = [
                (&BACKWARDS, step_s < 0.0),
                (&GAP, step_s > 1.5 * STEP_S),
                (&NO_CAPACITY, lacks_capacity && !next.is_off()),
                (&MEMORY_ABOVE, next.used_mib > next.capacity_mib && next.capacity_mib > 0.0),
            ];
            for (repair, _) in faults.into_iter().filter(|fault| fault.1) {
                trace.notes.repair(repair, || rows.location());
            }
            readings.push(next);
            has_row = rows.advance()?;
        }
        trace.samples_read += readings.len() as u64;
        readings.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        match readings.first().zip(readings.last()).filter(|(first, last)| last.time_s + last_row_s > first.time_s) {
            Some((_, last)) => add_vms(file, &readings, last.time_s + last_row_s, &mut next_key, trace)?,
            None => trace.notes.repair(&TOO_SHORT, || file.location.clone()),
        }
    }
    Ok(())
}

/// The stretches of rows in which a VM is on, each with its end. Being off, or on, for no time at all is nothing.
fn lives(readings: &[Reading], end_s: f64) -> Vec<(Range<usize>, f64)> {
    let mut lives: Vec<(Range<usize>, f64)> = Vec::new();
    for (index, row) in readings.iter().enumerate().filter(|(_, row)| !row.is_off()) {
        let until_s = readings.get(index + 1).map_or(end_s, |next| next.time_s);
        match lives.last_mut().filter(|(_, last_s)| *last_s == row.time_s) {
            Some(life) => *life = (life.0.start..index + 1, until_s),
            None => lives.push((index..index + 1, until_s)),
        }
    }
    lives.retain(|(rows, until_s)| *until_s > readings[rows.start].time_s);
    lives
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

/// Adds a VM for each time that a file's is on.
fn add_vms(file: &Member, readings: &[Reading], end_s: f64, next_key: &mut Key, trace: &mut Assembly) -> Result<()> {
    trace.cover(readings[0].time_s);
    trace.cover(end_s);
    trace.notes.assume(OFF.0, readings.iter().filter(|row| row.is_off()).count() as u64, OFF.1);
    let lives = lives(readings, end_s);
    if lives.is_empty() {
        trace.notes.assumption(&NEVER_ON);
        return Ok(());
    }
    let core_mhz = core_mhz(readings);
    match core_mhz {
        None => trace.notes.repair(&NO_SPEED, || file.location.clone()),
        Some(_) if readings.iter().all(|row| row.capacity_mhz == 0.0) => trace.notes.assumption(&DERIVED_SPEED),
        Some(_) => {}
    }
    // The path is the only identity that a VM has.
    let name = file.name.trim_end_matches(".gz").trim_end_matches(".csv");
    for (number, (rows, end_s)) in lives.into_iter().enumerate() {
        let start_s = readings[rows.start].time_s;
        let mut spec = VmSpec::new(if number == 0 { name.to_owned() } else { format!("{name}@{start_s}") }, 1.0, 0.0);
        spec.size = size_from(readings, rows.start);
        spec.core_mhz = Some(core_mhz.unwrap_or(FALLBACK_MHZ));
        add_rows(*next_key, &spec, file, &readings[rows], trace)?;
        trace.add_vm(VmRow { key: *next_key, start_s: Some(start_s), end_s: Some(end_s), spec })?;
        trace.notes.assume(RESTART.0, (number > 0).into(), RESTART.1);
        *next_key += 1;
    }
    Ok(())
}

/// The next size that is known from a row on, or else the last before it.
fn size_from(readings: &[Reading], start: usize) -> Size {
    let (before, after) = readings.split_at(start);
    let known = |amount: fn(&Reading) -> f64| after.iter().chain(before.iter().rev()).map(amount).find(|&it| it > 0.0);
    let most_used_mib = || readings.iter().map(|row| row.used_mib).fold(0.0, f64::max);
    Size::new(known(|row| row.cores).unwrap_or(1.0), known(|row| row.capacity_mib).unwrap_or_else(most_used_mib))
}

fn add_rows(key: Key, spec: &VmSpec, file: &Member, readings: &[Reading], trace: &mut Assembly) -> Result<()> {
    let core_mhz = spec.core_mhz.unwrap_or(FALLBACK_MHZ);
    let mut size = spec.size;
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
