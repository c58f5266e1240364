//! Google cluster-data 2019, as JSON lines, Parquet, or CSV exported from BigQuery. Its rows are in no order.

use std::collections::{BTreeMap, BTreeSet};

use super::instant;
use super::machines::{self, MachineEvent};
use super::tasks::{TaskEvent, Tasks, Transition, Usage};
use super::{AFTER_TRACE, NO_CPU, ORIGIN_S, seconds};
use crate::Location;
use crate::assemble::{Assembly, Sortable, Sorter};
use crate::error::Result;
use crate::files::Member;
use crate::formats::parts::Parts;
use crate::formats::{Format, Glimpse, Input};
use crate::notes::{Assumption, Notes};
use crate::table::{self, Column, Kind, Row, nested, optional, required};

pub(in crate::formats) const FORMAT: Format = Format {
    name: "google-2019",
    recognises: |file| table_of(file).is_some(),
    reads: |file| table_of(file).is_some(),
    passes_over: &["machine_attributes"],
    read,
};

const IN_ALLOC: Assumption = Assumption(
    "rows_inside_allocs",
    "rows are of tasks inside an alloc, which reports their usage too, and are left out",
);

/// In place of a machine's id.
const DEDICATED: f64 = -1.0;

/// BigQuery names a column that was selected as `capacity.cpus` just `cpus`.
const MACHINES: [Column; 7] = [
    required("time", Kind::Whole),
    nested("capacity_cpus", "capacity", "cpus"),
    optional("cpus", Kind::Number),
    nested("capacity_memory", "capacity", "memory"),
    optional("memory", Kind::Number),
    required("machine_id", Kind::Whole),
    required("type", Kind::Whole),
];

const EVENTS: [Column; 11] = [
    required("time", Kind::Whole),
    nested("resource_request_cpus", "resource_request", "cpus"),
    optional("cpus", Kind::Number),
    nested("resource_request_memory", "resource_request", "memory"),
    optional("memory", Kind::Number),
    required("collection_id", Kind::Whole),
    required("instance_index", Kind::Whole),
    optional("alloc_collection_id", Kind::Whole),
    required("type", Kind::Whole),
    optional("machine_id", Kind::Whole),
    optional("priority", Kind::Whole),
];

const USAGE: [Column; 9] = [
    required("start_time", Kind::Whole),
    nested("average_usage_cpus", "average_usage", "cpus"),
    optional("cpus", Kind::Number),
    nested("average_usage_memory", "average_usage", "memory"),
    optional("memory", Kind::Number),
    required("collection_id", Kind::Whole),
    required("instance_index", Kind::Whole),
    optional("alloc_collection_id", Kind::Whole),
    required("end_time", Kind::Whole),
];

pub(super) fn table_of(file: &Glimpse) -> Option<&'static str> {
    let has = |names: &[&str]| names.iter().all(|name| file.has_column(name));
    // The parts of 2011 may have been given a header with the same first names.
    let may_be_2011 = file.member.file_name().starts_with("part-") && !has(&["capacity"]) && !has(&["capacity_cpus"]);
    let by_columns = [
        ("instance_usage", has(&["start_time", "collection_id", "instance_index"])),
        ("instance_events", has(&["time", "type", "collection_id", "instance_index"])),
        ("collection_events", has(&["time", "type", "collection_id"])),
        ("machine_events", has(&["time", "type", "machine_id"]) && !may_be_2011),
    ];
    let is_shard_of = |table: &str| {
        let rest = file.member.file_name().strip_prefix(table).and_then(|rest| rest.strip_prefix('-'));
        rest.is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit())) && file.foreign_packing.is_none()
    };
    let by_name = by_columns.iter().find(|(table, _)| is_shard_of(table));
    by_name.or_else(|| by_columns.iter().find(|(_, matches)| *matches)).map(|found| found.0)
}

impl Sortable for TaskEvent {
    fn rank(&self) -> (f64, u64) {
        (self.time_s, 0)
    }
}

impl Sortable for Usage {
    fn rank(&self) -> (f64, u64) {
        (self.start_s, 0)
    }
}

struct Table<'a> {
    files: Vec<Member>,
    columns: &'a [Column<'a>],
}

impl Table<'_> {
    /// Hands `take` each row that counts, with its time and its CPU and memory. Returns the rows read.
    fn read(
        &self,
        notes: &mut Notes,
        mut take: impl FnMut(&Row<'_>, f64, [Option<f64>; 2]) -> Result<()>,
    ) -> Result<u64> {
        let mut count = 0;
        let mut found = Notes::default();
        for file in &self.files {
            table::read(file, self.columns, notes, |row| {
                count += 1;
                match seconds(row.needed_number(0)?) {
                    Some(time_s) => {
                        take(row, time_s, [row.number(1)?.or(row.number(2)?), row.number(3)?.or(row.number(4)?)])?
                    }
                    None => found.assumption(&AFTER_TRACE),
                }
                Ok(())
            })?;
        }
        notes.absorb(found);
        Ok(count)
    }
}

fn stem(file: &Member) -> &str {
    file.name.split(".json").next().and_then(|name| name.split(".parquet").next()).unwrap_or_default()
}

fn task_of(row: &Row<'_>, notes: &mut Notes) -> Result<Option<(i64, i64)>> {
    if row.signed(7)?.is_some_and(|alloc| alloc > 0.0) {
        notes.assumption(&IN_ALLOC);
        return Ok(None);
    }
    Ok(Some((row.needed_number(5)? as i64, row.needed_number(6)? as i64)))
}

/// The files to read: one of each pair of twins.
fn without_twins<'f>(files: &'f [Glimpse], notes: &mut Notes) -> Vec<&'f Glimpse> {
    let parquet: BTreeSet<&str> =
        files.iter().map(|file| &file.member).filter(|file| file.name.contains(".parquet")).map(stem).collect();
    let (twins, files): (Vec<_>, Vec<_>) =
        files.iter().partition(|file| file.member.name.contains(".json") && parquet.contains(stem(&file.member)));
    notes.assume("json_twins", twins.len() as u64, "JSON files have a Parquet twin, which was read in their place");
    files
}

/// Ids are those of one cell, and a table with a header shows whether it has any CPU figures.
fn check_files(files: &[&Glimpse], root: &Location) -> Result<()> {
    let mut by_name = BTreeMap::new();
    for file in files {
        let member = &file.member;
        if let Some(other) =
            by_name.insert(member.file_name(), member.folder()).filter(|_| !member.file_name().starts_with("part-"))
        {
            let here = member.folder();
            return Err(root.error(format_args!(
                "there are several cells here, in `{other}/` and `{here}/`; name the folder of one"
            )));
        }
        let has_cpu = ["average_usage", "average_usage_cpus", "cpus"].iter().any(|name| file.has_column(name));
        if table_of(file) == Some("instance_usage") && file.dialect.has_header && !has_cpu {
            return Err(member.location.error("there is no column `average_usage`, or `average_usage.cpus`"));
        }
    }
    Ok(())
}

fn read_machines(table: &Table<'_>, trace: &mut Assembly) -> Result<Vec<MachineEvent>> {
    let mut events = Vec::new();
    let mut notes = Notes::default();
    table.read(&mut trace.notes, |row, time_s, [cpu, memory]| {
        let is_present = match row.needed_number(6)? {
            1.0 => Some(true),
            2.0 => Some(false),
            0.0 | 3.0 => None,
            other => return Err(row.error(format_args!("`type` is {other}, and the types of machine events go from 1 to 3"))),
        };
        let machine = row.needed_number(5)? as i64;
        events.push(MachineEvent::new(time_s, machine, is_present, cpu.zip(memory), &mut notes, || row.location()));
        Ok(())
    })?;
    trace.notes.absorb(notes);
    machines::put_in_order(&mut events);
    Ok(events)
}

fn read_events(table: &Table<'_>, trace: &mut Assembly) -> Result<Sorter<TaskEvent>> {
    let mut events = Sorter::new(&trace.scratch);
    let mut notes = Notes::default();
    let rows = table.read(&mut trace.notes, |row, time_s, [cpu, memory]| {
        let machine = row.signed(9)?;
        let transition = match row.needed_number(8)? {
            0.0 => Transition::Submit,
            1.0 | 2.0 | 9.0 => Transition::Wait,
            3.0 if machine == Some(DEDICATED) => Transition::ScheduleElsewhere,
            3.0 => Transition::Schedule,
            4.0..=8.0 => Transition::End,
            10.0 => Transition::Update,
            other => {
                return Err(
                    row.error(format_args!("`type` is {other}, and the types of instance events go from 0 to 10"))
                );
            }
        };
        let machine = machine.filter(|&machine| machine > 0.0).map(|id| id as i64);
        let priority = row.signed(10)?.map(|priority| priority as i64);
        task_of(row, &mut notes)?
            .map_or(Ok(()), |task| events.push(TaskEvent { time_s, task, transition, machine, priority, cpu, memory }))
    })?;
    trace.notes.absorb(notes);
    trace.figures.insert("instance_event_rows".into(), rows as f64);
    Ok(events)
}

fn read_usage(table: &Table<'_>, trace: &mut Assembly) -> Result<Sorter<Usage>> {
    let mut usage = Sorter::new(&trace.scratch);
    let mut notes = Notes::default();
    let mut all_cpu_s = 0.0;
    trace.samples_read = table.read(&mut trace.notes, |row, start_s, [cpu, memory]| {
        let end_s = seconds(row.needed_number(8)?).unwrap_or(start_s);
        if end_s < start_s {
            return Err(row.error("`end_time` is before `start_time`"));
        }
        all_cpu_s += cpu.unwrap_or(0.0) * (end_s - start_s);
        match (task_of(row, &mut notes)?, cpu) {
            (Some(task), Some(cpu)) => usage.push(Usage { start_s, end_s, task, cpu, memory })?,
            (Some(_), None) => notes.repair(&NO_CPU, || row.location()),
            (None, _) => {}
        }
        Ok(())
    })?;
    trace.notes.absorb(notes);
    trace.figures.insert("usage_cpu_s".into(), all_cpu_s);
    Ok(usage)
}

/// Takes the tasks through their events an instant at a time, each after the usage that began before it.
fn follow(
    tasks: &mut Tasks,
    events: Sorter<TaskEvent>,
    usage: Sorter<Usage>,
    root: &Location,
    trace: &mut Assembly,
) -> Result<()> {
    let mut events = events.finish()?.peekable();
    let mut usage = usage.finish()?.peekable();
    let at = || root.clone();
    let mut instant: Vec<TaskEvent> = Vec::new();
    loop {
        instant.clear();
        instant.extend(events.next().transpose()?);
        let time_s = instant.first().map_or(f64::INFINITY, |event| event.time_s);
        while let Some(event) = events.next_if(|event| event.as_ref().is_ok_and(|event| event.time_s == time_s)) {
            instant.push(event?);
        }
        while let Some(row) = usage.next_if(|row| !row.as_ref().is_ok_and(|row| row.start_s >= time_s)) {
            tasks.measure(row?, &at, trace)?;
        }
        if instant.is_empty() {
            return Ok(());
        }
        instant.sort_by_key(|event| event.task);
        for of_task in instant.chunk_by_mut(|a, b| a.task == b.task) {
            instant::put_in_order(of_task, tasks.phase_of(of_task[0].task));
            of_task.iter().try_for_each(|&event| tasks.apply(event, &at, trace))?;
        }
    }
}

fn read(input: &Input<'_>, trace: &mut Assembly) -> Result<()> {
    let files = without_twins(input.files, &mut trace.notes);
    check_files(&files, &input.root)?;
    let files_of =
        |name: &str| files.iter().filter(|file| table_of(file) == Some(name)).map(|file| file.member.clone()).collect();
    let mut table =
        |name: &str, columns| Table { files: Parts::of(name, files_of(name), 0, &mut trace.notes).files, columns };
    let machines = table("machine_events", &MACHINES[..]);
    let events = table("instance_events", &EVENTS);
    let usage = table("instance_usage", &USAGE);
    trace.origin_s = Some(ORIGIN_S);

    let largest = input.options.largest_machine;
    let mut tasks = Tasks::new(machines::assemble(read_machines(&machines, trace)?, largest, trace), largest);
    // A replay does not need them, so they are only counted where there is little else to show.
    if events.files.is_empty() {
        let collections = Table { files: files_of("collection_events"), columns: &MACHINES[..5] };
        let rows = collections.read(&mut Notes::default(), |_, _, _| Ok(()))?;
        trace.figures.insert("collection_event_rows".into(), rows as f64);
    }
    let events = read_events(&events, trace)?;
    let usage = read_usage(&usage, trace)?;
    follow(&mut tasks, events, usage, &input.root, trace)?;
    tasks.finish(&input.root, ["instance_events", "instance_usage"], trace)
}
