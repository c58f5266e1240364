//! OpenDC workloads: tasks and their fragments of constant demand, in the current or the legacy layout.

use std::borrow::Cow;

use restow_sim::VmSpec;
use rustc_hash::FxHashMap;

use super::{Format, Glimpse, Input};
use crate::assemble::{Assembly, Key, Sample, VmRow};
use crate::error::{Result, excerpt};
use crate::files::Member;
use crate::notes::{Notes, Repair};
use crate::table::{self, Column, Kind, Row, optional, required};

pub(super) const FORMAT: Format = Format {
    name: "opendc",
    recognises: |file| table_of(file).is_some(),
    reads: |file| table_of(file).is_some(),
    passes_over: &["interference", "carbon", "topolog", "failure"],
    read,
};

const OVERLAP: Repair = Repair("overlaps", "fragments begin before the one before has ended, and wait for it");
const GAP: Repair = Repair("gaps", "fragments begin after a gap, in which their task demands nothing");

/// The names differ from version to version.
const TASKS: [Column; 18] = [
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
    optional("parents", Kind::List),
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

/// Without the `.0` that pandas may have given it.
fn id_of<'r>(row: &'r Row<'_>) -> Result<Cow<'r, str>> {
    let id = row.name(0)?;
    Ok(match id.strip_suffix(".0").filter(|digits| digits.parse::<i64>().is_ok()) {
        Some(digits) => digits.to_owned().into(),
        None => id,
    })
}

/// Times are in milliseconds.
struct Task {
    key: Key,
    spec: VmSpec,
    start: f64,
    end: f64,
    /// Where its latest fragment ends.
    until: Option<f64>,
    parents: Vec<String>,
    /// How long it waits for those.
    delay: f64,
}

fn task(row: &Row<'_>, key: Key) -> Result<Task> {
    let needed = |columns: std::ops::Range<usize>| {
        first_of(row, columns.clone())?
            .ok_or_else(|| row.error(format_args!("`{}` has no value", TASKS[columns.start].name)))
    };
    let start = needed(1..4)?;
    let vcpus = needed(7..10)?;
    let end = first_of(row, 5..7)?.map_or_else(|| needed(4..5).map(|duration| start + duration), Ok)?;
    // OpenDC divides by 1000, and sets the result against its hosts' MiB.
    let mut spec = VmSpec::new(id_of(row)?, vcpus, needed(12..15)? / 1000.0);
    // The oldest layout has no speeds, and then a core is 1000 MHz.
    spec.core_mhz = Some(first_of(row, 10..12)?.filter(|&mhz| mhz > 0.0).map_or(1000.0, |mhz| mhz / vcpus));
    spec.resources = first_of(row, 15..17)?.map(|gpus| ("gpu", gpus)).into_iter().collect();
    spec.validate().map_err(|error| row.error(error))?;
    if end < start {
        Err(row.error("the task ends before it starts"))
    } else {
        Ok(Task { key, spec, start, end, until: None, parents: row.items(17), delay: 0.0 })
    }
}

type Tasks = FxHashMap<Box<str>, Task>;

fn read_tasks(file: &Member, notes: &mut Notes) -> Result<Tasks> {
    let mut tasks = Tasks::default();
    table::read(file, &TASKS, &mut Notes::default(), |row| {
        let has_speed = first_of(row, 10..12)?.is_some_and(|mhz| mhz > 0.0);
        notes.assume(
            "tasks_without_speed",
            (!has_speed).into(),
            "tasks have no CPU capacity, and count in cores of 1000 MHz",
        );
        let name = id_of(row)?;
        let task = task(row, tasks.len() as Key)?;
        tasks
            .insert(name.as_ref().into(), task)
            .map_or(Ok(()), |_| Err(row.error(format_args!("task {} is a duplicate", excerpt(&name)))))
    })?;
    Ok(tasks)
}

/// Lays each task's fragments end to end, and hands their samples to `take`. Returns how many there were.
fn read_fragments(
    file: &Member,
    tasks: &mut Tasks,
    notes: &mut Notes,
    mut take: impl FnMut(Sample) -> Result<()>,
) -> Result<u64> {
    let mut count = 0;
    table::read(file, &FRAGMENTS, &mut Notes::default(), |row| {
        count += 1;
        let duration = row.needed_number(1)?;
        let mhz = first_of(row, 2..4)?.ok_or_else(|| row.error("`cpu_usage` has no value"))?;
        let Some(task) = tasks.get_mut(&*id_of(row)?) else {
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
                take(Sample::new((until + task.delay) / 1e3, task.key, 0.0, None))?;
            }
            _ => task.start = task.start.min(from),
        }
        take(Sample::new((from + task.delay) / 1e3, task.key, mhz / task.spec.core_mhz.unwrap_or(1.0), None))
    })?;
    Ok(count)
}

/// Delays each task until its parents have ended, given where the fragments of each end.
fn wait_for_parents(tasks: &mut Tasks, file: &Member, notes: &mut Notes) -> Result<()> {
    let numbers: FxHashMap<Box<str>, usize> = tasks.iter().map(|(id, task)| (id.clone(), task.key as usize)).collect();
    let mut tasks: Vec<&mut Task> = tasks.values_mut().collect();
    tasks.sort_by_key(|task| task.key);
    let mut children = vec![Vec::new(); tasks.len()];
    let mut awaited = vec![0; tasks.len()];
    for (child, task) in tasks.iter().enumerate() {
        for parent in &task.parents {
            let parent = numbers.get(parent.as_str()).copied().filter(|&parent| tasks[parent].until.is_some());
            notes.repairs(
                "unknown_parents",
                parent.is_none().into(),
                "parents are no tasks that run, and are not waited for",
            );
            if let Some(parent) = parent {
                children[parent].push(child);
                awaited[child] += 1;
            }
        }
    }
    let mut free: Vec<usize> = (0..tasks.len()).filter(|&task| awaited[task] == 0).collect();
    while let Some(parent) = free.pop() {
        let end = tasks[parent].end.max(tasks[parent].until.unwrap_or(0.0)) + tasks[parent].delay;
        for &child in &children[parent] {
            tasks[child].delay = tasks[child].delay.max(end - tasks[child].start);
            awaited[child] -= 1;
            free.extend((awaited[child] == 0).then_some(child));
        }
    }
    if let Some(stuck) = awaited.iter().position(|&count| count > 0) {
        let name = excerpt(&tasks[stuck].spec.name);
        return Err(file.location.error(format_args!("task {name} can never start: its `parents` lead into a circle")));
    }
    let delayed = tasks.iter().filter(|task| task.delay > 0.0).count();
    notes.assume(
        "tasks_after_parents",
        delayed as u64,
        "tasks start when their parents would end if no task had to wait for a host",
    );
    for task in tasks {
        task.until = None;
    }
    Ok(())
}

fn read(input: &Input<'_>, trace: &mut Assembly) -> Result<()> {
    let ([tasks_file], [fragments_file]) =
        (&input.files_of("tasks", table_of)[..], &input.files_of("fragments", table_of)[..])
    else {
        return Err(input.root.error("an OpenDC workload is a folder with one tasks.parquet and one fragments.parquet, or one trace/meta.parquet and one trace/trace.parquet"));
    };
    let mut notes = Notes::default();
    let mut tasks = read_tasks(tasks_file, &mut notes)?;
    if tasks.values().any(|task| !task.parents.is_empty()) {
        read_fragments(fragments_file, &mut tasks, &mut Notes::default(), |_| Ok(()))?;
        wait_for_parents(&mut tasks, tasks_file, &mut notes)?;
    }
    trace.samples_read = read_fragments(fragments_file, &mut tasks, &mut notes, |sample| trace.add_sample(sample))?;
    let mut tasks: Vec<Task> = tasks.into_values().collect();
    tasks.sort_by_key(|task| task.key);
    // OpenDC's clock starts at the first submission, whenever that is.
    trace.origin_s = tasks.iter().filter(|task| task.until.is_some()).map(|task| task.start / 1e3).reduce(f64::min);
    if trace.origin_s.is_none() {
        trace.problem = Some("the tables do not join: no fragment is of a task in the table of tasks".to_owned());
    }
    for Task { key, spec, start, end, until, delay, .. } in tasks {
        let text = "tasks have no fragments, and were dropped as OpenDC drops them";
        notes.repairs("tasks_without_fragments", until.is_none().into(), text);
        let Some(until) = until else { continue };
        let text = "tasks last longer than their fragments, and demand nothing for the rest";
        notes.repairs("fragments_short_of_duration", (until < end).into(), text);
        notes.repairs(
            "fragments_beyond_duration",
            (until > end).into(),
            "tasks' fragments outlast their duration, and lengthen it",
        );
        let seconds = |milliseconds: f64| (milliseconds + delay) / 1e3;
        trace.add_sample(Sample::new(seconds(until), key, 0.0, None))?;
        trace.add_vm(VmRow { key, start_s: Some(seconds(start)), end_s: Some(seconds(end.max(until))), spec })?;
    }
    trace.notes.absorb(notes);
    Ok(())
}
