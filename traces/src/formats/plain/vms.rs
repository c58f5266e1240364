//! The `vms`, `usage` and `vm_events` tables.

use std::cell::Cell;
use std::sync::Arc;

use compact_str::CompactString;
use restow_sim::{Size, VmSpec};
use rustc_hash::{FxHashMap, FxHashSet};

use super::resources::ResourceColumns;
use crate::Location;
use crate::assemble::{Assembly, FIRST_UNIX_TIME_S, Key, Sample, VmChange, VmEvent, VmRow};
use crate::error::{Result, excerpt};
use crate::files::Member;
use crate::notes::Repair;
use crate::table::{self, Column, Kind, Row, optional, required, serial_date_s};

const VMS: [Column; 16] = [
    required("vm", Kind::Text),
    required("vcpus", Kind::Number),
    required("memory_mib", Kind::Number),
    optional("cpu_request_cores", Kind::Number),
    optional("start_s", Kind::Time),
    optional("end_s", Kind::Time),
    optional("host", Kind::Text),
    optional("core_mhz", Kind::Number),
    optional("dirty_mib_s", Kind::Number),
    optional("migration_mbit_s", Kind::Number),
    optional("cpu_priority", Kind::Number),
    optional("cpu_cap_cores", Kind::Number),
    optional("job", Kind::Text),
    optional("priority", Kind::Number),
    optional("recorded_host", Kind::Text),
    optional("predicted_lifetime_s", Kind::Number),
];

const USAGE: [Column; 4] = [
    required("vm", Kind::Text),
    required("time_s", Kind::Time),
    required("cpu_cores", Kind::Number),
    optional("memory_mib", Kind::Number),
];

const EVENTS: [Column; 6] = [
    required("vm", Kind::Text),
    optional("vcpus", Kind::Number),
    optional("memory_mib", Kind::Number),
    optional("cpu_request_cores", Kind::Number),
    required("time_s", Kind::Time),
    required("event", Kind::Text),
];

const BEFORE_START: Repair =
    Repair("rows_before_start", "rows precede their VM's start; the latest applies from the start");
const AFTER_END: Repair = Repair("rows_after_end", "rows follow their VM's end, and were dropped");

const OVER_BEFORE: Repair = Repair("vms_before_zero", "VMs end before time 0, and were dropped");

/// As stated, which may be before time 0.
struct Life {
    key: Key,
    start_s: f64,
    end_s: f64,
}

impl Life {
    fn is_over_at_zero(&self) -> bool {
        self.start_s < 0.0 && self.end_s <= 0.0
    }
}

#[derive(Default)]
pub(super) struct Vms {
    /// Short names lie in the table itself, which saves a cache miss for each usage row.
    lives: FxHashMap<CompactString, Life>,
    /// Whether the first time seen was a date.
    has_dates: Cell<Option<bool>>,
    has_fractions: Cell<bool>,
}

impl Vms {
    #[inline]
    fn life(&self, row: &Row<'_>) -> Result<&Life> {
        let name = row.needed_text(0)?;
        self.lives
            .get(&*name)
            .ok_or_else(|| row.error(format_args!("VM {} is unknown: it is not in the `vms` table", excerpt(&name))))
    }

    /// Dates beside seconds from zero would make a trace of decades.
    #[inline]
    fn check_clock(&self, row: &Row<'_>, time_s: f64) -> Result<f64> {
        let is_date = time_s >= FIRST_UNIX_TIME_S;
        self.has_fractions.set(self.has_fractions.get() || (time_s as i64) as f64 != time_s);
        match self.has_dates.replace(Some(is_date)) {
            Some(had_dates) if had_dates != is_date => {
                Err(row.error("the trace mixes dates or Unix times with seconds from its start; use one kind"))
            }
            _ => Ok(time_s),
        }
    }

    pub fn check_clock_of_hosts(&self, root: &Location, trace: &Assembly) -> Result<()> {
        let is_other_kind = |time_s: f64| self.has_dates.get().is_some_and(|it| it != (time_s >= FIRST_UNIX_TIME_S));
        if trace.host_events.iter().any(|event| event.time_s > 0.0 && is_other_kind(event.time_s)) {
            return Err(
                root.error("only one of `host_events` and the other tables has dates or Unix times; use one kind")
            );
        }
        Ok(())
    }

    /// Read as seconds, a spreadsheet's dates are half a day of nothing, and then a moment or rows less than a second apart.
    pub fn note_serial_dates(&self, trace: &mut Assembly) {
        let Some((first, last)) = trace.span_s() else { return };
        let rows_per_vm = trace.samples_read as f64 / self.lives.len() as f64;
        let is_dense = last - first < 100.0 || self.has_fractions.get() && rows_per_vm >= last - first;
        let looks_so = is_dense && last > first && serial_date_s(first).and(serial_date_s(last)).is_some();
        let text = format!(
            "trace has times from {first} to {last}, which look like a spreadsheet's dates (days since 1900) and were read as \
             seconds; format those cells as dates, and save again"
        );
        trace.notes.repairs("serial_dates", looks_so.into(), text);
    }
}

/// From columns 1 to 3, which `vms` and `vm_events` have in common.
fn size(row: &Row<'_>) -> Result<Size> {
    let mut size = Size::new(row.needed_number(1)?, row.needed_number(2)?);
    size.cpu_request_cores = row.number(3)?.unwrap_or(size.vcpus);
    size.validate().map_err(|error| row.error(error))?;
    Ok(size)
}

fn spec(row: &Row<'_>, resources: &ResourceColumns, shared: &mut FxHashSet<Arc<str>>) -> Result<VmSpec> {
    let mut share = |column: usize| {
        let text = row.text(column)?;
        shared
            .get(&*text)
            .cloned()
            .or_else(|| Some(Arc::from(text)).inspect(|text| _ = shared.insert(Arc::clone(text))))
    };
    let mut spec = VmSpec::new(row.name(0)?, 1.0, 0.0);
    spec.size = size(row)?;
    spec.host = share(6);
    spec.job = share(12);
    spec.recorded_host = share(14);
    spec.core_mhz = row.number(7)?;
    spec.dirty_mib_s = row.number(8)?;
    spec.migration_mbit_s = row.number(9)?;
    spec.cpu_priority = row.number(10)?.unwrap_or(1.0);
    spec.cpu_cap_cores = row.number(11)?;
    spec.predicted_lifetime_s = row.number(15)?;
    spec.resources = resources.amounts(row, VMS.len())?;
    spec.priority = match row.signed(13)? {
        Some(priority) if priority.fract() != 0.0 => {
            return Err(row.error(format_args!("`priority` is {priority}, and must be a whole number")));
        }
        priority => priority.map(|priority| priority as i64),
    };
    spec.validate().map_err(|error| row.error(error))?;
    Ok(spec)
}

pub(super) fn read_vms(table: &Member, trace: &mut Assembly) -> Result<Vms> {
    let mut vms = Vms::default();
    let mut shared = FxHashSet::default();
    let mut hosts = FxHashSet::default();
    let mut notes = std::mem::take(&mut trace.notes);
    let resources = ResourceColumns::of(table)?;
    table::read(table, &resources.after(&VMS), &mut notes, |row| {
        let mut spec = spec(row, &resources, &mut shared)?;
        let time = |column: usize| row.signed(column)?.map(|time_s| vms.check_clock(row, time_s)).transpose();
        let key = vms.lives.len() as Key;
        let start_s = time(4)?;
        let end_s = time(5)?;
        let life = Life {
            key,
            start_s: start_s.unwrap_or(end_s.unwrap_or(0.0).min(0.0)),
            end_s: end_s.unwrap_or(f64::INFINITY),
        };
        if life.end_s < life.start_s {
            return Err(row.error(format_args!("`end_s` is {}, before `start_s` at {}", life.end_s, life.start_s)));
        }
        let is_over = life.is_over_at_zero();
        let is_early = life.start_s < 0.0;
        spec.predicted_lifetime_s = spec.predicted_lifetime_s.map(|it| from_zero(it + life.start_s.min(0.0)));
        if vms.lives.insert(spec.name.as_ref().into(), life).is_some() {
            return Err(
                row.error(format_args!("VM {} is a duplicate: an earlier row has that name", excerpt(&spec.name)))
            );
        }
        if is_over {
            trace.notes.repair(&OVER_BEFORE, || row.location());
            return Ok(());
        }
        trace.notes.assume("started_before_zero", is_early.into(), "VMs start before time 0, and run from there");
        if let Some(host) = spec.host.as_ref().filter(|&host| hosts.insert(host.clone())) {
            trace.start_hosts.push((host.clone(), row.location()));
        }
        trace.add_vm(VmRow { key, start_s: start_s.map(from_zero), end_s, spec })
    })?;
    trace.notes.0.splice(..0, notes.0);
    if vms.lives.is_empty() { Err(table.location.error("the table has no VMs")) } else { Ok(vms) }
}

pub(super) fn read_usage(table: &Member, vms: &Vms, trace: &mut Assembly) -> Result<()> {
    // By VM: its start, the latest row before that, and whether a row at the start overrides it.
    let mut early: std::collections::BTreeMap<Key, (f64, Sample)> = Default::default();
    let mut has_row_at_start = vec![false; vms.lives.len()];
    let mut notes = std::mem::take(&mut trace.notes);
    table::read(table, &USAGE, &mut notes, |row| {
        let life = vms.life(row)?;
        let time_s = vms.check_clock(row, row.needed_signed(1)?)?;
        let sample = Sample::new(time_s, life.key, row.needed_number(2)?, row.number(3)?);
        let start_s = from_zero(life.start_s);
        trace.samples_read += 1;
        has_row_at_start[life.key as usize] |= time_s == start_s;
        if life.is_over_at_zero() {
            return Ok(());
        }
        if time_s < start_s {
            if time_s < life.start_s {
                trace.notes.repair(&BEFORE_START, || row.location());
            }
            let latest = &mut early.entry(life.key).or_insert((start_s, sample)).1;
            *latest = if sample.time_s >= latest.time_s { sample } else { *latest };
        } else if sample.time_s > life.end_s {
            trace.notes.repair(&AFTER_END, || row.location());
        } else {
            trace.add_sample(sample)?;
        }
        Ok(())
    })?;
    trace.notes.0.splice(..0, notes.0);
    let mut early = early.into_values().filter(|(_, sample)| !has_row_at_start[sample.key as usize]);
    early.try_for_each(|(start_s, sample)| {
        trace.add_sample(Sample::new(start_s, sample.key, sample.cores, sample.memory_mib()))
    })
}

pub(super) fn read_events(table: &Member, vms: &Vms, trace: &mut Assembly) -> Result<()> {
    let mut notes = std::mem::take(&mut trace.notes);
    let mut early = Vec::new();
    table::read(table, &EVENTS, &mut notes, |row| {
        let life = vms.life(row)?;
        let time_s = vms.check_clock(row, row.needed_signed(4)?)?;
        if !(life.start_s..=life.end_s).contains(&time_s) {
            return Err(outside_life(row.location(), time_s));
        }
        let change = match row.needed_text(5)?.to_lowercase().as_str() {
            "resize" => VmChange::Resize(size(row)?),
            "suspend" => VmChange::Suspend,
            "resume" => VmChange::Resume,
            other => {
                return Err(row.error(format_args!("the event {} is none of resize, suspend, resume", excerpt(other))));
            }
        };
        let event = VmEvent { time_s, key: life.key, change };
        if time_s > 0.0 {
            return trace.add_vm_event(event);
        }
        early.extend((!life.is_over_at_zero()).then_some(event));
        Ok(())
    })?;
    trace.notes = notes;
    early.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
    early.into_iter().try_for_each(|event| trace.add_vm_event(VmEvent { time_s: 0.0, ..event }))
}

fn from_zero(time_s: f64) -> f64 {
    if time_s > 0.0 { time_s } else { 0.0 }
}

fn outside_life(at: Location, time_s: f64) -> crate::InputError {
    at.error(format_args!("at {time_s} s the VM has not started or has ended"))
}
