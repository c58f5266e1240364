//! Google cluster-data 2011: headerless CSV tables in time order.

use super::machines::{self, MachineEvent};
use super::tasks::{TaskEvent, Tasks, Transition, Usage};
use super::{AFTER_TRACE, NO_CPU, ORIGIN_S, seconds};
use crate::assemble::Assembly;
use crate::bulk::{Layout, Rows, Type, Wanted};
use crate::error::Result;
use crate::files::Member;
use crate::formats::{Format, Glimpse, Input};
use crate::notes::Repair;

pub(in crate::formats) const FORMAT: Format =
    Format { name: "google-2011", recognises, reads: |file| table_of(file).is_some(), read };

const MACHINE_EVENTS: Layout = Layout::of(
    &[6],
    &[
        Wanted(0, "time", Type::Integer),
        Wanted(1, "machine", Type::Integer),
        Wanted(2, "event type", Type::Integer),
        Wanted(4, "CPU", Type::Float),
        Wanted(5, "memory", Type::Float),
    ],
);

const TASK_EVENTS: Layout = Layout::of(
    &[13],
    &[
        Wanted(0, "time", Type::Integer),
        Wanted(2, "job", Type::Integer),
        Wanted(3, "task index", Type::Integer),
        Wanted(4, "machine", Type::Integer),
        Wanted(5, "event type", Type::Integer),
        Wanted(8, "priority", Type::Integer),
        Wanted(9, "CPU request", Type::Float),
        Wanted(10, "memory request", Type::Float),
    ],
);

const TASK_USAGE: Layout = Layout::of(
    &[20, 19],
    &[
        Wanted(0, "start", Type::Integer),
        Wanted(1, "end", Type::Integer),
        Wanted(2, "job", Type::Integer),
        Wanted(3, "task index", Type::Integer),
        Wanted(5, "mean CPU", Type::Float),
        Wanted(6, "canonical memory", Type::Float),
    ],
);

const TABLES: [(&str, &Layout); 3] =
    [("machine_events", &MACHINE_EVENTS), ("task_events", &TASK_EVENTS), ("task_usage", &TASK_USAGE)];

const OUT_OF_ORDER: Repair =
    Repair("rows_out_of_order", "rows are earlier than the row before, and count from that row's time");
/// The table whose shape a file's first row has.
fn shape_of(file: &Glimpse) -> Option<&'static str> {
    let row = file.first_row();
    let is_whole = |position: usize| row[position].parse::<u64>().is_ok();
    let fits = |layout: &Layout| layout.widths.contains(&row.len()) && is_whole(0) && is_whole(2);
    TABLES.into_iter().find(|(_, layout)| fits(layout)).map(|(table, _)| table)
}

fn named_table(member: &Member) -> Option<&'static str> {
    let is_data = member.plain_name().ends_with(".csv");
    TABLES.into_iter().map(|(table, _)| table).find(|table| is_data && member.name.contains(table))
}

fn table_of(file: &Glimpse) -> Option<&'static str> {
    named_table(&file.member).or_else(|| shape_of(file))
}

fn recognises(file: &Glimpse) -> bool {
    let is_part = file.member.plain_name().starts_with("part-");
    let has_telling_shape = |table: &str| table != "machine_events" || file.first_row()[3].ends_with('=');
    shape_of(file).is_some_and(has_telling_shape) || is_part && named_table(&file.member).is_some()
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
                trace.notes.repair(&AFTER_TRACE, || self.rows.location());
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
    let files_of = |table: &str| input.files_of(table, table_of);
    trace.origin_s = Some(ORIGIN_S);
    let machine_events = machine_events(Rows::new(files_of("machine_events")?, &MACHINE_EVENTS), trace)?;
    let machines = machines::assemble(machine_events, input.options.largest_machine, trace);
    let mut tasks = Tasks::new(machines, input.options.largest_machine);
    let mut events = Cursor::new(files_of("task_events")?, &TASK_EVENTS, trace)?;
    let mut usage = Cursor::new(files_of("task_usage")?, &TASK_USAGE, trace)?;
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
        let (machine, capacity) = (rows.needed_integer(1)?, rows.amount(3)?.zip(rows.amount(4)?));
        match seconds(rows.needed_integer(0)? as f64) {
            Some(time_s) => {
                events.push(MachineEvent::new(time_s, machine, is_present, capacity, &mut trace.notes, || {
                    rows.location()
                }))
            }
            None => trace.notes.repair(&AFTER_TRACE, || rows.location()),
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
    let (start, end) = (rows.needed_integer(0)?, rows.needed_integer(1)?);
    if end < start {
        return Err(rows.fault(1, "is before the start"));
    }
    let (task, memory) = ((rows.needed_integer(2)?, rows.needed_integer(3)?), rows.amount(5)?);
    let end_s = seconds(end as f64).map_or(*time_s, |end_s| end_s.max(*time_s));
    Ok(rows.amount(4)?.map(|cpu| Usage { start_s: *time_s, end_s, task, cpu, memory }))
}
