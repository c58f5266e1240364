//! Google cluster-data 2011: headerless CSV tables in time order.

use super::machines::{self, MachineEvent};
use super::tasks::{TaskEvent, Tasks, Transition, Usage};
use super::{AFTER_TRACE, NO_CPU, ORIGIN_S, seconds};
use crate::assemble::Assembly;
use crate::bulk::{Layout, Rows, Type, Wanted};
use crate::error::Result;
use crate::files::Member;
use crate::formats::parts::Parts;
use crate::formats::{Format, Glimpse, Input};
use crate::notes::Repair;

pub(in crate::formats) const FORMAT: Format = Format {
    name: "google-2011",
    recognises,
    reads: |file| table_of(file).is_some(),
    passes_over: &["job_events", "task_constraints", "machine_attributes"],
    read,
};

const MACHINE_EVENTS: Layout = Layout::of(
    &[6],
    &[
        Wanted(0, "time", Type::Integer, &["time", "timestamp"]),
        Wanted(1, "machine", Type::Integer, &["machineid"]),
        Wanted(2, "event type", Type::Integer, &["eventtype"]),
        Wanted(4, "CPU", Type::Float, &["cpus"]),
        Wanted(5, "memory", Type::Float, &["memory"]),
    ],
);

const TASK_EVENTS: Layout = Layout::of(
    &[13],
    &[
        Wanted(0, "time", Type::Integer, &["time", "timestamp"]),
        Wanted(2, "job", Type::Integer, &["jobid"]),
        Wanted(3, "task index", Type::Integer, &["taskindex"]),
        Wanted(4, "machine", Type::Integer, &["machineid"]),
        Wanted(5, "event type", Type::Integer, &["eventtype"]),
        Wanted(8, "priority", Type::Integer, &["priority"]),
        Wanted(9, "CPU request", Type::Float, &["cpurequest"]),
        Wanted(10, "memory request", Type::Float, &["memoryrequest"]),
    ],
);

const TASK_USAGE: Layout = Layout::of(
    &[20, 19],
    &[
        Wanted(0, "start", Type::Integer, &["starttime"]),
        Wanted(1, "end", Type::Integer, &["endtime"]),
        Wanted(2, "job", Type::Integer, &["jobid"]),
        Wanted(3, "task index", Type::Integer, &["taskindex"]),
        Wanted(5, "mean CPU", Type::Float, &["cpurate"]),
        Wanted(6, "canonical memory", Type::Float, &["canonicalmemoryusage", "canonicalmemory"]),
    ],
);

const TABLES: [(&str, &Layout); 3] =
    [("machine_events", &MACHINE_EVENTS), ("task_events", &TASK_EVENTS), ("task_usage", &TASK_USAGE)];

const OUT_OF_ORDER: Repair =
    Repair("rows_out_of_order", "rows are earlier than the row before, and count from that row's time");

/// The table whose shape a file's first row has.
fn shape_of(file: &Glimpse) -> Option<&'static str> {
    // With a header, a table of any other format can have such rows.
    let is_named = file.member.plain_name().starts_with("part-") || named_table(&file.member).is_some();
    if file.dialect.has_header && !is_named {
        return None;
    }
    file.by_first_row(|row| {
        let is_whole = |position: usize| row[position].trim_end_matches(".0").parse::<u64>().is_ok();
        // A row of task_constraints is as wide as one of machine_events, and has a number where that has the platform.
        let fits = |layout: &Layout| {
            layout.widths.contains(&row.len()) && is_whole(0) && is_whole(2) && (row.len() > 6 || !is_whole(3))
        };
        TABLES.into_iter().find(|(_, layout)| fits(layout)).map(|(table, _)| table)
    })
}

fn named_table(member: &Member) -> Option<&'static str> {
    let is_data = [".csv", ".tsv"].iter().any(|ending| member.plain_name().ends_with(ending));
    // The nearest name counts, as a folder above may be called after another table.
    let mut parts = member.name.rsplit('/').filter(|_| is_data);
    let mut names = TABLES.map(|(table, _)| table).to_vec();
    names.extend(FORMAT.passes_over);
    parts.find_map(|part| names.iter().copied().find(|table| part.contains(table)))
}

fn table_of(file: &Glimpse) -> Option<&'static str> {
    let table = named_table(&file.member).or_else(|| shape_of(file));
    table.filter(|table| !FORMAT.passes_over.contains(table) && super::v2019::table_of(file).is_none())
}

fn recognises(file: &Glimpse) -> bool {
    let is_part = file.member.plain_name().starts_with("part-");
    let has_platform = || file.by_first_row(|row| row.get(3)?.ends_with('=').then_some(())).is_some();
    let has_telling_shape = shape_of(file).is_some_and(|table| table != "machine_events" || has_platform());
    table_of(file).is_some() && (has_telling_shape || is_part && named_table(&file.member).is_some())
}

/// How many usage rows' tasks are brought into the cache together.
const READ_AHEAD: usize = 64;

/// A table in time order, with its next row read ahead.
struct Cursor {
    rows: Rows,
    /// Infinite at the end.
    time_s: f64,
    count: u64,
}

impl Cursor {
    fn new(members: Vec<Member>, layout: &'static Layout, trace: &mut Assembly) -> Result<Self> {
        let mut cursor = Self { rows: Rows::new(members, layout), time_s: 0.0, count: 0 };
        cursor.advance(trace)?;
        Ok(cursor)
    }

    #[inline]
    fn advance(&mut self, trace: &mut Assembly) -> Result<()> {
        while self.rows.advance()? {
            self.count += 1;
            let Some(time_s) = seconds(self.rows.needed_integer(0)? as f64) else {
                trace.notes.assumption(&AFTER_TRACE);
                continue;
            };
            if time_s < self.time_s {
                trace.notes.repair(&OUT_OF_ORDER, || self.rows.location());
            }
            self.time_s = self.time_s.max(time_s);
            return Ok(());
        }
        self.time_s = f64::INFINITY;
        Ok(())
    }
}

fn read(input: &Input<'_>, trace: &mut Assembly) -> Result<()> {
    let [machine_files, event_files, usage_files] =
        TABLES.map(|(table, _)| Parts::of(table, input.files_of(table, table_of), 0, &mut trace.notes).files);
    trace.origin_s = Some(ORIGIN_S);
    let machine_events = machine_events(Rows::new(machine_files, &MACHINE_EVENTS), trace)?;
    let machines = machines::assemble(machine_events, input.options.largest_machine, trace);
    let mut tasks = Tasks::new(machines, input.options.largest_machine);
    let mut events = Cursor::new(event_files, &TASK_EVENTS, trace)?;
    let mut usage = Cursor::new(usage_files, &TASK_USAGE, trace)?;
    while events.time_s.min(usage.time_s).is_finite() {
        if events.time_s <= usage.time_s {
            tasks.apply(task_event(&events)?, &|| events.rows.location(), trace)?;
            events.advance(trace)?;
        } else {
            if usage.count % READ_AHEAD as u64 == 0 {
                let ids = usage.rows.integers_ahead(2).iter().zip(usage.rows.integers_ahead(3)).take(READ_AHEAD);
                tasks.read_ahead(ids.filter_map(|(job, index)| job.zip(*index)));
            }
            match usage_row(&usage)? {
                Some(row) => tasks.measure(row, &|| usage.rows.location(), trace)?,
                None => trace.notes.repair(&NO_CPU, || usage.rows.location()),
            }
            usage.advance(trace)?;
        }
    }
    trace.samples_read = usage.count;
    trace.figures.insert("task_event_rows".into(), events.count as f64);
    tasks.finish(&input.root, ["task_events", "task_usage"], trace)
}

fn machine_events(mut rows: Rows, trace: &mut Assembly) -> Result<Vec<MachineEvent>> {
    let mut events = Vec::new();
    while rows.advance()? {
        let is_present = match rows.needed_integer(2)? {
            0 => Some(true),
            1 => Some(false),
            2 => None,
            other => return Err(rows.fault(2, format_args!("is {other}, and the types go from 0 to 2"))),
        };
        let machine = rows.needed_integer(1)?;
        let capacity = rows.amount(3)?.zip(rows.amount(4)?);
        match seconds(rows.needed_integer(0)? as f64) {
            Some(time_s) => {
                events.push(MachineEvent::new(time_s, machine, is_present, capacity, &mut trace.notes, || {
                    rows.location()
                }))
            }
            None => trace.notes.assumption(&AFTER_TRACE),
        }
    }
    Ok(events)
}

fn task_event(Cursor { rows, time_s, .. }: &Cursor) -> Result<TaskEvent> {
    let transition = match rows.needed_integer(4)? {
        0 => Transition::Submit,
        1 => Transition::Schedule,
        2..=6 => Transition::End,
        7 | 8 => Transition::Update,
        other => return Err(rows.fault(4, format_args!("is {other}, and the types go from 0 to 8"))),
    };
    Ok(TaskEvent {
        time_s: *time_s,
        task: (rows.needed_integer(1)?, rows.needed_integer(2)?),
        transition,
        machine: rows.integer(3)?,
        priority: rows.integer(5)?,
        cpu: rows.amount(6)?,
        memory: rows.amount(7)?,
    })
}

#[inline]
fn usage_row(Cursor { rows, time_s, .. }: &Cursor) -> Result<Option<Usage>> {
    let start = rows.needed_integer(0)?;
    let end = rows.needed_integer(1)?;
    if end < start {
        return Err(rows.fault(1, "is before the start"));
    }
    let task = (rows.needed_integer(2)?, rows.needed_integer(3)?);
    let memory = rows.amount(5)?;
    let end_s = seconds(end as f64).map_or(*time_s, |end_s| end_s.max(*time_s));
    Ok(rows.amount(4)?.map(|cpu| Usage { start_s: *time_s, end_s, task, cpu, memory }))
}
