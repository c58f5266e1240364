//! OpenDC workloads: tasks and their fragments of constant demand, in the current or the legacy layout.

use restow_sim::VmSpec;
use rustc_hash::FxHashMap;

use super::{Format, Glimpse, Input};
use crate::assemble::{Assembly, Key, Sample, VmRow};
use crate::error::{Result, excerpt};
use crate::notes::{Notes, Repair};
use crate::table::{self, Column, Kind, Row, optional, required};

pub(super) const FORMAT: Format = Format {
    name: "opendc",
    recognises: |file| table_of(file).is_some(),
    reads: |file| table_of(file).is_some(),
    read,
};

const OVERLAP: Repair = Repair("overlaps", "fragments begin before the one before has ended, and wait for it");
const GAP: Repair = Repair("gaps", "fragments begin after a gap, in which their task demands nothing");

/// The names differ from version to version.
const TASKS: [Column; 17] = [
    required("id", Kind::Text),
    optional("submission_time", Kind::Milliseconds),
    optional("submissiontime", Kind::Milliseconds),
    optional("start_time", Kind::Milliseconds),
    optional("duration", Kind::Milliseconds),
    optional("stop_time", Kind::Milliseconds),
    optional("endtime", Kind::Milliseconds),
    optional("cpu_count", Kind::Number),
    optional("cpucount", Kind::Number),
    optional("maxcores", Kind::Number),
    optional("cpu_capacity", Kind::Number),
    optional("cpucapacity", Kind::Number),
    optional("mem_capacity", Kind::Number),
    optional("memcapacity", Kind::Number),
    optional("requiredmemory", Kind::Number),
    optional("gpu_count", Kind::Number),
    optional("gpucount", Kind::Number),
];

const FRAGMENTS: [Column; 6] = [
    required("id", Kind::Text),
    required("duration", Kind::Milliseconds),
    optional("cpu_usage", Kind::Number),
    optional("cpuusage", Kind::Number),
    optional("timestamp", Kind::Milliseconds),
    optional("time", Kind::Milliseconds),
];

fn table_of(file: &Glimpse) -> Option<&'static str> {
    let has_any =
        |columns: &[Column]| file.has_column("id") && columns.iter().any(|column| file.has_column(column.name));
    match file.member.plain_name().as_str() {
        _ if has_any(&FRAGMENTS[2..4]) => Some("fragments"),
        _ if has_any(&TASKS[1..4]) && has_any(&TASKS[12..15]) => Some("tasks"),
        "fragments.parquet" => Some("fragments"),
        "tasks.parquet" => Some("tasks"),
        _ => None,
    }
}

/// The value of the first of some columns that has one.
fn first_of(row: &Row<'_>, columns: std::ops::Range<usize>) -> Result<Option<f64>> {
    columns.map(|column| row.number(column)).find_map(Result::transpose).transpose()
}

/// Times are in milliseconds.
struct Task {
    key: Key,
    spec: VmSpec,
    start: f64,
    end: f64,
    /// Where its latest fragment ends.
    until: Option<f64>,
}

fn task(row: &Row<'_>, key: Key) -> Result<Task> {
    let needed = |columns: std::ops::Range<usize>| {
        first_of(row, columns.clone())?
            .ok_or_else(|| row.error(format_args!("`{}` has no value", TASKS[columns.start].name)))
    };
    let (start, vcpus) = (needed(1..4)?, needed(7..10)?);
    let end = first_of(row, 5..7)?.map_or_else(|| needed(4..5).map(|duration| start + duration), Ok)?;
    let mut spec = VmSpec::new(row.needed_text(0)?, vcpus, needed(12..15)? / 1024.0);
    // The oldest layout has no speeds, and then a core is 1000 MHz.
    spec.core_mhz = Some(first_of(row, 10..12)?.filter(|&mhz| mhz > 0.0).map_or(1000.0, |mhz| mhz / vcpus));
    spec.validate().map_err(|error| row.error(error))?;
    if end < start {
        Err(row.error("the task ends before it starts"))
    } else {
        Ok(Task { key, spec, start, end, until: None })
    }
}

fn read(input: &Input<'_>, trace: &mut Assembly) -> Result<()> {
    let ([tasks_file], [fragments_file]) =
        (&input.files_of("tasks", table_of)?[..], &input.files_of("fragments", table_of)?[..])
    else {
        return Err(input.root.error("an OpenDC workload is a folder with one tasks.parquet and one fragments.parquet, or one trace/meta.parquet and one trace/trace.parquet"));
    };
    let (mut tasks, mut notes) = (FxHashMap::<Box<str>, Task>::default(), Notes::default());
    table::read(tasks_file, &TASKS, &mut Notes::default(), |row| {
        notes.repairs(
            "tasks_without_speed",
            first_of(row, 10..12)?.is_none_or(|mhz| mhz == 0.0).into(),
            "tasks have no CPU capacity, and count in cores of 1000 MHz",
        );
        notes.repairs(
            "tasks_with_gpus",
            first_of(row, 15..17)?.is_some_and(|gpus| gpus > 0.0).into(),
            "tasks have GPUs, which are left out",
        );
        let (name, task) = (row.needed_text(0)?, task(row, tasks.len() as Key)?);
        tasks
            .insert(name.as_ref().into(), task)
            .map_or(Ok(()), |_| Err(row.error(format_args!("task {} is a duplicate", excerpt(&name)))))
    })?;
    table::read(fragments_file, &FRAGMENTS, &mut Notes::default(), |row| {
        trace.samples_read += 1;
        let (duration, mhz) =
            (row.needed_number(1)?, first_of(row, 2..4)?.ok_or_else(|| row.error("`cpu_usage` has no value"))?);
        let Some(task) = tasks.get_mut(&*row.needed_text(0)?) else {
            notes.repairs("usage_without_vm", 1, "fragments are of unknown tasks, and were dropped");
            return Ok(());
        };
        // A legacy timestamp marks the fragment's end. Without one, the rows' order is the timeline.
        let stated = first_of(row, 4..6)?.map_or(task.until.unwrap_or(task.start), |end| (end - duration).max(0.0));
        // Timestamps jitter by a second, and a fragment that is delayed keeps all its work.
        let from = stated.max(task.until.unwrap_or(0.0));
        if from > stated + duration {
            return Err(
                row.error("the fragment ends before the task's last one; a task's fragments go in order of time")
            );
        } else if from > stated {
            notes.repair(&OVERLAP, || row.location());
        }
        match task.until.replace(from + duration) {
            Some(until) if from > until => {
                notes.repair(&GAP, || row.location());
                trace.add_sample(Sample::new(until / 1e3, task.key, 0.0, None))?;
            }
            _ => task.start = task.start.min(from),
        }
        trace.add_sample(Sample::new(from / 1e3, task.key, mhz / task.spec.core_mhz.unwrap_or(1.0), None))
    })?;
    let mut tasks: Vec<Task> = tasks.into_values().collect();
    tasks.sort_by_key(|task| task.key);
    if tasks.iter().all(|task| task.until.is_none()) {
        trace.problem = Some("the tables do not join: no fragment is of a task in the table of tasks".to_owned());
    }
    for Task { key, spec, start, end, until } in tasks {
        notes.repairs(
            "tasks_without_fragments",
            until.is_none().into(),
            "tasks have no fragments, and were dropped as OpenDC drops them",
        );
        let Some(until) = until else { continue };
        notes.repairs(
            "fragments_short_of_duration",
            (until < end).into(),
            "tasks last longer than their fragments, and demand nothing for the rest",
        );
        notes.repairs(
            "fragments_beyond_duration",
            (until > end).into(),
            "tasks' fragments outlast their duration, and lengthen it",
        );
        trace.add_sample(Sample::new(until / 1e3, key, 0.0, None))?;
        trace.add_vm(VmRow { key, start_s: Some(start / 1e3), end_s: Some(end.max(until) / 1e3), spec })?;
    }
    trace.notes.absorb(notes);
    Ok(())
}
