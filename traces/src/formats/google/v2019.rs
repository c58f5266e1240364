//! Google cluster-data 2019, as JSON lines, Parquet, or CSV exported from BigQuery. Its rows are in no order.

use super::machines::{self, MachineEvent};
use super::tasks::{TaskEvent, Tasks, Transition, Usage};
use super::{AFTER_TRACE, NO_CPU, ORIGIN_S, seconds};
use crate::assemble::{Assembly, Sortable, Sorter};
use crate::error::Result;
use crate::files::Member;
use crate::formats::{Format, Glimpse, Input};
use crate::notes::{Notes, Repair};
use crate::table::{self, Column, Kind, Row, optional, required};

pub(in crate::formats) const FORMAT: Format = Format {
    name: "google-2019",
    recognises: |file| table_of(file).is_some(),
    reads: |file| table_of(file).is_some(),
    read,
};

const IN_ALLOC: Repair =
    Repair("rows_inside_allocs", "rows are of tasks inside an alloc, which reports their usage too, and were dropped");
const UNSORTED: Repair = Repair("rows_out_of_order", "rows are earlier than the row before, and were sorted");

/// BigQuery names a column that was selected as `capacity.cpus` just `cpus`.
const MACHINES: [Column; 7] = [
    required("time", Kind::Whole),
    optional("capacity_cpus", Kind::Number),
    optional("cpus", Kind::Number),
    optional("capacity_memory", Kind::Number),
    optional("memory", Kind::Number),
    required("machine_id", Kind::Whole),
    required("type", Kind::Whole),
];

const EVENTS: [Column; 11] = [
    required("time", Kind::Whole),
    optional("resource_request_cpus", Kind::Number),
    optional("cpus", Kind::Number),
    optional("resource_request_memory", Kind::Number),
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
    optional("average_usage_cpus", Kind::Number),
    optional("cpus", Kind::Number),
    optional("average_usage_memory", Kind::Number),
    optional("memory", Kind::Number),
    required("collection_id", Kind::Whole),
    required("instance_index", Kind::Whole),
    optional("alloc_collection_id", Kind::Whole),
    required("end_time", Kind::Whole),
];

fn table_of(file: &Glimpse) -> Option<&'static str> {
    let has = |names: &[&str]| names.iter().all(|name| file.has_column(name));
    let by_columns = [
        ("instance_usage", &["start_time", "collection_id", "instance_index"][..]),
        ("instance_events", &["time", "type", "collection_id", "instance_index"]),
        ("collection_events", &["time", "type", "collection_id"]),
        ("machine_events", &["time", "type", "machine_id"]),
    ];
    let by_name = |table: &str| file.member.file_name().starts_with(&format!("{table}-"));
    by_columns
        .iter()
        .find(|(_, names)| has(names))
        .or_else(|| by_columns.iter().find(|(table, _)| by_name(table)))
        .map(|found| found.0)
}

impl Sortable for TaskEvent {
    fn rank(&self) -> (f64, u64) {
        (self.time_s, self.transition as u64)
    }
}

impl Sortable for Usage {
    fn rank(&self) -> (f64, u64) {
        (self.start_s, 0)
    }
}

struct Table<'a> {
    files: Vec<&'a Member>,
    columns: &'a [Column],
}

impl Table<'_> {
    /// Hands `take` each row that counts, with its time and its CPU and memory. Returns the rows read.
    fn read(
        &self,
        notes: &mut Notes,
        mut take: impl FnMut(&Row<'_>, f64, [Option<f64>; 2]) -> Result<()>,
    ) -> Result<u64> {
        let (mut count, mut last, mut found) = (0, 0.0, Notes::default());
        for file in &self.files {
            table::read(file, self.columns, notes, |row| {
                let time = row.needed_number(0)?;
                count += 1;
                if time < std::mem::replace(&mut last, time) {
                    found.repair(&UNSORTED, || row.location());
                }
                match seconds(time) {
                    Some(time_s) => {
                        take(row, time_s, [row.number(1)?.or(row.number(2)?), row.number(3)?.or(row.number(4)?)])?
                    }
                    None => found.repair(&AFTER_TRACE, || row.location()),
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
        notes.repair(&IN_ALLOC, || row.location());
        return Ok(None);
    }
    Ok(Some((row.needed_number(5)? as i64, row.needed_number(6)? as i64)))
}

fn read(input: &Input<'_>, trace: &mut Assembly) -> Result<()> {
    let glimpses = input.glimpses()?;
    let parquet: std::collections::BTreeSet<&str> =
        input.members.iter().filter(|file| file.name.contains(".parquet")).map(stem).collect();
    let (twins, files): (Vec<_>, Vec<_>) =
        glimpses.iter().partition(|file| file.member.name.contains(".json") && parquet.contains(stem(&file.member)));
    trace.notes.assume(
        "json_twins",
        twins.len() as u64,
        "JSON files have a Parquet twin, which was read in their place",
    );
    let table = |name: &str, columns| Table {
        files: files.iter().filter(|file| table_of(file) == Some(name)).map(|file| &file.member).collect(),
        columns,
    };
    trace.origin_s = Some(ORIGIN_S);

    let (mut machine_events, mut notes) = (Vec::new(), Notes::default());
    table("machine_events", &MACHINES).read(&mut trace.notes, |row, time_s, [cpu, memory]| {
        let is_present = match row.needed_number(6)? {
            1.0 => Some(true),
            2.0 => Some(false),
            0.0 | 3.0 => None,
            other => return Err(row.error(format_args!("`type` is {other}, and the types of machine events go from 1 to 3"))),
        };
        machine_events.push(MachineEvent::new(time_s, row.needed_number(5)? as i64, is_present, cpu.zip(memory), &mut notes, || row.location()));
        Ok(())
    })?;
    let mut tasks = Tasks::new(
        machines::assemble(machine_events, input.options.largest_machine, trace),
        input.options.largest_machine,
    );

    let (mut events, mut usage) = (Sorter::new(&trace.scratch), Sorter::new(&trace.scratch));
    let event_rows = table("instance_events", &EVENTS).read(&mut trace.notes, |row, time_s, [cpu, memory]| {
        let transition = match row.needed_number(8)? {
            0.0 => Transition::Submit,
            3.0 => Transition::Schedule,
            4.0..=8.0 => Transition::End,
            1.0..=10.0 => Transition::Update,
            other => {
                return Err(
                    row.error(format_args!("`type` is {other}, and the types of instance events go from 0 to 10"))
                );
            }
        };
        let (machine, priority) =
            (row.signed(9)?.filter(|&machine| machine > 0.0).map(|id| id as i64), row.signed(10)?.map(|it| it as i64));
        task_of(row, &mut notes)?
            .map_or(Ok(()), |task| events.push(TaskEvent { time_s, task, transition, machine, priority, cpu, memory }))
    })?;
    let mut all_cpu_s = 0.0;
    trace.samples_read = table("instance_usage", &USAGE).read(&mut trace.notes, |row, start_s, [cpu, memory]| {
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
    let collection_rows = table("collection_events", &MACHINES[..5]).read(&mut Notes::default(), |_, _, _| Ok(()))?;
    trace.notes.absorb(notes);

    let (mut usage, at) = (usage.finish()?.peekable(), || input.root.clone());
    for event in events.finish()?.map(Some).chain([None]) {
        let event = event.transpose()?;
        while let Some(row) = usage
            .next_if(|row| row.as_ref().ok().zip(event.as_ref()).is_none_or(|(row, event)| row.start_s < event.time_s))
        {
            tasks.measure(row?, &at, trace)?;
        }
        event.map_or(Ok(()), |event| tasks.apply(event, &at, trace))?;
    }
    tasks.finish(&input.root, ["instance_events", "instance_usage"], trace)?;
    let rows = [
        ("instance_event_rows", event_rows as f64),
        ("collection_event_rows", collection_rows as f64),
        ("usage_cpu_s", all_cpu_s),
    ];
    trace.figures.extend(rows.map(|(name, figure)| (name.to_owned(), figure)));
    Ok(())
}
