//! Follows tasks through their events and usage, in time order, and makes a VM of each run.
//!
//! Amounts are shares of the largest machine until they are handed to the trace.

use std::sync::Arc;

use restow_sim::{Size, VmSpec};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::task_map::{TaskId, TaskMap};
use crate::assemble::{Assembly, Key, Sample, VmChange, VmEvent, VmRow};
use crate::error::Result;
use crate::notes::{Assumption, Repair};
use crate::{LargestMachine, Location};

/// A task that has ended is remembered this long, in case it is submitted again without a request.
const MEMORY_S: f64 = 3600.0;

const NO_REQUEST: Repair =
    Repair("tasks_without_request", "tasks are scheduled with no request on any row, and request nothing");
const NEW_REQUEST: Repair = Repair(
    "requests_changed_at_schedule",
    "tasks are scheduled with another request than they were submitted with; the later one holds",
);
const NO_END: Repair =
    Repair("runs_without_end", "tasks are submitted or scheduled while running; the earlier run ends there");
const NO_START: Repair =
    Repair("events_without_history", "events end or update a task that has no earlier row, and were dropped");
const NO_LENGTH: Assumption = Assumption("runs_of_no_length", "runs end as they start, and are left out");
const DEDICATED: Assumption = Assumption(
    "runs_on_dedicated_machines",
    "runs are on dedicated machines, which the trace does not have, and are left out",
);
const NO_MACHINE: Repair = Repair("unknown_machines", "machines run tasks and are not in machine_events");
const NO_RUN: Repair = Repair("usage_without_task", "usage rows belong to no running task, and were dropped");
const LATE: Repair =
    Repair("usage_starts_late", "tasks are first measured after they start; that figure applies from their start");
const HELD: Repair = Repair("usage_held", "usage rows end before their task's next row or end, and hold until then");
const OVERLAP: Repair =
    Repair("usage_overlaps", "usage rows begin before the last one ended, and replace it from there");
const ABOVE_REQUEST: Repair =
    Repair("usage_above_request", "usage rows exceed the task's CPU request, and are demanded in full");
const ABOVE_MACHINE: Repair =
    Repair("usage_above_machine", "usage rows exceed the largest machine, and are cut down to it");

/// Where the row at hand stands.
type At<'a> = &'a dyn Fn() -> Location;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Transition {
    Submit,
    /// An update while it is pending.
    Wait,
    Schedule,
    /// On a machine that is no part of the trace, where nothing is measured.
    ScheduleElsewhere,
    Update,
    End,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    /// Unknown, or ended.
    Gone,
    Pending,
    Running,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct TaskEvent {
    pub time_s: f64,
    pub task: TaskId,
    pub transition: Transition,
    pub machine: Option<i64>,
    pub priority: Option<i64>,
    pub cpu: Option<f64>,
    pub memory: Option<f64>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Usage {
    pub start_s: f64,
    pub end_s: f64,
    pub task: TaskId,
    pub cpu: f64,
    pub memory: Option<f64>,
}

#[derive(Default)]
struct Task {
    cpu: Option<f64>,
    memory: Option<f64>,
    priority: Option<i64>,
    ended_s: Option<f64>,
    run: Option<Run>,
    runs_elsewhere: bool,
    /// A row that came while it was not running. Usage is timed to the second and events to the
    /// microsecond, so a run's first row can precede its start.
    early: Option<Box<Usage>>,
}

struct Run {
    key: Key,
    start_s: f64,
    vcpus: f64,
    measured_until_s: Option<f64>,
    machine: Option<i64>,
    /// Each size that it has had, and since when.
    sizes: Vec<(f64, Size)>,
}

/// Integrals over the measured windows.
#[derive(Default)]
struct Measured {
    cpu_s: f64,
    cpu_requested_s: f64,
    memory_s: f64,
    memory_requested_s: f64,
}

pub(super) struct Tasks {
    tasks: TaskMap<Task>,
    runs: Runs,
    forgotten_before_s: f64,
}

/// What all runs have in common.
struct Runs {
    largest: LargestMachine,
    machines: FxHashMap<i64, Arc<str>>,
    unknown_machines: FxHashSet<i64>,
    started: u64,
    unmeasured: u64,
    joined: Measured,
    /// Of all usage rows, whether they join a task or not.
    read: Measured,
    requested_at_start: (u64, f64),
    last_s: f64,
}

impl Tasks {
    pub fn new(machines: FxHashMap<i64, Arc<str>>, largest: LargestMachine) -> Self {
        let runs = Runs {
            largest,
            machines,
            unknown_machines: FxHashSet::default(),
            started: 0,
            unmeasured: 0,
            joined: Measured::default(),
            read: Measured::default(),
            requested_at_start: (0, 0.0),
            last_s: 0.0,
        };
        Self { tasks: TaskMap::default(), runs, forgotten_before_s: 0.0 }
    }

    pub fn apply(&mut self, event: TaskEvent, at: At<'_>, trace: &mut Assembly) -> Result<()> {
        self.runs.last_s = self.runs.last_s.max(event.time_s);
        if event.time_s > self.forgotten_before_s + 2.0 * MEMORY_S {
            self.forgotten_before_s = event.time_s - MEMORY_S;
            self.tasks.retain(|_, task| task.ended_s.is_none_or(|ended_s| ended_s >= self.forgotten_before_s));
        }
        if matches!(event.transition, Transition::End | Transition::Wait | Transition::Update)
            && !self.tasks.contains_key(&event.task)
        {
            trace.notes.repair(&NO_START, at);
            return Ok(());
        }
        let task = self.tasks.entry(event.task).or_default();
        let old_request = (task.cpu, task.memory);
        task.cpu = event.cpu.or(task.cpu);
        task.memory = event.memory.or(task.memory);
        let has_new_request = old_request != (task.cpu, task.memory);
        if matches!(event.transition, Transition::Wait | Transition::Update) {
            task.priority = event.priority.or(task.priority);
            return if has_new_request { self.runs.resize(task, event.time_s, trace) } else { Ok(()) };
        }
        if task.run.is_some() && event.transition != Transition::End {
            trace.notes.repair(&NO_END, at);
        }
        self.runs.end(event.task, task, Some(event.time_s), at, trace)?;
        task.priority = event.priority.or(task.priority);
        task.ended_s = (event.transition == Transition::End).then_some(event.time_s);
        task.runs_elsewhere = event.transition == Transition::ScheduleElsewhere;
        if task.runs_elsewhere {
            trace.notes.assumption(&DEDICATED);
        }
        if event.transition == Transition::Schedule {
            if has_new_request && old_request.0.is_some() {
                trace.notes.repair(&NEW_REQUEST, at);
            }
            self.runs.start(task, &event, at, trace)?;
        }
        Ok(())
    }

    pub fn phase_of(&self, task: TaskId) -> Phase {
        match self.tasks.get(&task) {
            Some(task) if task.run.is_some() || task.runs_elsewhere => Phase::Running,
            Some(task) if task.ended_s.is_none() => Phase::Pending,
            _ => Phase::Gone,
        }
    }

    /// Looks up tasks that are about to be measured. With nothing waiting on each, their cache misses overlap.
    pub fn read_ahead(&self, ids: impl Iterator<Item = TaskId>) {
        let found = ids.filter_map(|id| self.tasks.get(&id));
        let read = |task: &Task| task.run.as_ref().map_or(0, |run| run.key) + u64::from(task.cpu.is_some());
        std::hint::black_box(found.map(read).sum::<u64>());
    }

    #[inline]
    pub fn measure(&mut self, usage: Usage, at: At<'_>, trace: &mut Assembly) -> Result<()> {
        let length_s = usage.end_s - usage.start_s;
        self.runs.read.cpu_s += usage.cpu * length_s;
        self.runs.read.memory_s += usage.memory.unwrap_or(0.0) * length_s;
        self.runs.last_s = self.runs.last_s.max(usage.end_s);
        match self.tasks.get_mut(&usage.task) {
            Some(task) if task.run.is_some() => return self.runs.measure(task, usage, at, trace),
            Some(task) => task.early = Some(Box::new(usage)),
            None => {}
        }
        trace.notes.repair(&NO_RUN, at);
        Ok(())
    }

    /// `tables` are the names of those with the events and the usage.
    pub fn finish(self, root: &Location, tables: [&str; 2], trace: &mut Assembly) -> Result<()> {
        let Self { tasks, mut runs, .. } = self;
        let mut running: Vec<_> = tasks.into_iter().filter(|(_, task)| task.run.is_some()).collect();
        running.sort_by_key(|(_, task)| task.run.as_ref().map(|run| run.key));
        for (id, mut task) in running {
            runs.end(id, &mut task, None, &|| root.clone(), trace)?;
        }
        runs.report(tables, trace);
        Ok(())
    }
}

impl Runs {
    fn size_of(&self, task: &Task, vcpus: f64) -> Size {
        let request_cores = task.cpu.unwrap_or(0.0) * self.largest.cores;
        let mut size = Size::new(request_cores.ceil().max(vcpus), task.memory.unwrap_or(0.0) * self.largest.memory_mib);
        size.cpu_request_cores = request_cores;
        size
    }

    fn start(&mut self, task: &mut Task, event: &TaskEvent, at: At<'_>, trace: &mut Assembly) -> Result<()> {
        if task.cpu.is_none() || task.memory.is_none() {
            trace.notes.repair(&NO_REQUEST, at);
        }
        let is_unknown = |machine: &i64| !self.machines.is_empty() && !self.machines.contains_key(machine);
        if event.machine.filter(is_unknown).is_some_and(|machine| self.unknown_machines.insert(machine)) {
            trace.notes.repair(&NO_MACHINE, at);
        }
        if Some(event.time_s) == trace.origin_s {
            self.requested_at_start =
                (self.requested_at_start.0 + 1, self.requested_at_start.1 + task.cpu.unwrap_or(0.0));
        }
        let start_s = event.time_s;
        let size = self.size_of(task, 1.0);
        let sizes = vec![(start_s, size)];
        task.run = Some(Run {
            key: self.started,
            start_s,
            vcpus: size.vcpus,
            measured_until_s: None,
            machine: event.machine,
            sizes,
        });
        self.started += 1;
        match task.early.take().filter(|usage| usage.end_s > start_s) {
            Some(usage) => {
                trace.notes.withdraw(&NO_RUN);
                self.measure(task, Usage { start_s, ..*usage }, at, trace)
            }
            None => Ok(()),
        }
    }

    fn resize(&self, task: &mut Task, time_s: f64, trace: &mut Assembly) -> Result<()> {
        let size = self.size_of(task, task.run.as_ref().map_or(1.0, |run| run.vcpus));
        let Some(run) = &mut task.run else { return Ok(()) };
        run.vcpus = size.vcpus;
        if time_s == run.start_s {
            run.sizes[0].1 = size;
            return Ok(());
        }
        if run.measured_until_s.is_none() {
            run.sizes.push((time_s, size));
        }
        trace.add_vm_event(VmEvent { time_s, key: run.key, change: VmChange::Resize(size) })
    }

    #[inline]
    fn measure(&mut self, task: &mut Task, usage: Usage, at: At<'_>, trace: &mut Assembly) -> Result<()> {
        let Some(run) = &mut task.run else { return Ok(()) };
        let time_s = if run.measured_until_s.is_some() { usage.start_s } else { run.start_s };
        match run.measured_until_s.replace(usage.end_s) {
            None if usage.start_s > run.start_s => trace.notes.repair(&LATE, at),
            Some(until_s) if usage.start_s > until_s => trace.notes.repair(&HELD, at),
            Some(until_s) if usage.start_s < until_s => trace.notes.repair(&OVERLAP, at),
            _ => {}
        }
        if usage.cpu > 1.0 || usage.memory.is_some_and(|memory| memory > 1.0) {
            trace.notes.repair(&ABOVE_MACHINE, at);
        }
        let cpu = usage.cpu.min(1.0);
        let memory = usage.memory.map(|memory| memory.min(1.0));
        let length_s = usage.end_s - usage.start_s;
        if cpu > task.cpu.unwrap_or(0.0) {
            trace.notes.repair(&ABOVE_REQUEST, at);
        }
        self.joined.cpu_s += cpu * length_s;
        self.joined.cpu_requested_s += task.cpu.unwrap_or(0.0) * length_s;
        self.joined.memory_s += memory.unwrap_or(0.0) * length_s;
        self.joined.memory_requested_s += memory.and(task.memory).unwrap_or(0.0) * length_s;

        let sample = Sample::new(
            time_s,
            run.key,
            cpu * self.largest.cores,
            memory.map(|memory| memory * self.largest.memory_mib),
        );
        // A task can burst past its request, so its VM gains the vCPUs for that.
        if sample.cores > run.vcpus {
            run.vcpus = sample.cores.ceil();
            self.resize(task, time_s, trace)?;
        }
        trace.add_sample(sample)
    }

    /// `end_s` is none for a run that outlasts the trace.
    fn end(
        &mut self,
        (job, index): TaskId,
        task: &mut Task,
        end_s: Option<f64>,
        at: At<'_>,
        trace: &mut Assembly,
    ) -> Result<()> {
        let Some(run) = task.run.take() else { return Ok(()) };
        if end_s == Some(run.start_s) {
            trace.notes.assumption(&NO_LENGTH);
            return Ok(());
        }
        match run.measured_until_s {
            Some(until_s) if until_s + 1.0 < end_s.unwrap_or(self.last_s) => trace.notes.repair(&HELD, at),
            Some(_) => {}
            None => {
                self.unmeasured += 1;
                for &(time_s, size) in &run.sizes {
                    trace.add_estimate(Sample::new(time_s, run.key, size.cpu_request_cores, Some(size.memory_mib)))?;
                }
            }
        }
        // A task can run many times, and its start tells the runs apart.
        let name = if Some(run.start_s) == trace.origin_s {
            format!("{job}-{index}")
        } else {
            format!("{job}-{index}@{}", run.start_s)
        };
        let mut spec = VmSpec::new(name, 1.0, 0.0);
        spec.size = run.sizes[0].1;
        spec.job = Some(job.to_string().into());
        spec.priority = task.priority;
        spec.recorded_host = run.machine.and_then(|machine| self.machines.get(&machine).cloned());
        trace.add_vm(VmRow { key: run.key, start_s: Some(run.start_s), end_s, spec })
    }

    fn report(self, [events, usage]: [&str; 2], trace: &mut Assembly) {
        if self.started == 0 {
            trace.problem = Some(format!("there are no tasks: the table {events} is missing, or schedules none"));
        } else if self.joined.cpu_s == 0.0 && self.read.cpu_s > 0.0 {
            trace.problem = Some(format!(
                "the tables do not join: no row of {usage} belongs to a task that {events} has scheduled; take parts of the same time from both, starting with the first"
            ));
        }
        let ratio = |used: f64, requested: f64| if requested > 0.0 { used / requested } else { 1.0 };
        let cpu = ratio(self.joined.cpu_s, self.joined.cpu_requested_s);
        let memory = ratio(self.joined.memory_s, self.joined.memory_requested_s);
        trace.estimate_factors = (cpu, memory);
        trace.cover(self.last_s);
        let text = format!(
            "tasks have no usage rows, and demand their request times {cpu:.2} for CPU and {memory:.2} for memory"
        );
        trace.notes.repairs("tasks_without_usage", self.unmeasured, text);
        let LargestMachine { cores, memory_mib } = self.largest;
        trace.notes.assume(
            "largest_machine",
            1,
            format!(
                "scale is assumed for the normalised figures: a largest machine of {cores} cores and {memory_mib} MiB"
            ),
        );
        trace.figures.extend([
            ("runs_scheduled".into(), self.started as f64),
            ("runs_at_start".into(), self.requested_at_start.0 as f64),
            ("cpu_requested_at_start".into(), self.requested_at_start.1),
            ("measured_cpu_s".into(), self.read.cpu_s),
            ("measured_cpu_core_s".into(), self.read.cpu_s * cores),
            ("measured_memory_s".into(), self.read.memory_s),
            ("cpu_use_to_request".into(), cpu),
            ("memory_use_to_request".into(), memory),
        ]);
    }
}
