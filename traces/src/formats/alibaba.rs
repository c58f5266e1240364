//! Alibaba cluster-trace-v2018: its machines and its long-running containers.

use std::collections::BTreeMap;
use std::sync::Arc;

use restow_sim::{Change, Event, HostId, HostSpec, Size, VmSpec};
use rustc_hash::FxHashMap;

use super::parts::note_if_absent;
use super::{Format, Glimpse, Input};
use crate::Note;
use crate::assemble::{Assembly, Key, Sample, VmChange, VmEvent, VmRow};
use crate::bulk::{Layout, Rows, Type, Wanted};
use crate::error::Result;
use crate::notes::Repair;

pub(super) const FORMAT: Format = Format {
    name: "alibaba-2018",
    recognises: |file| table_of(file).is_some(),
    reads: |file| table_of(file).is_some(),
    passes_over: &["machine_usage", "batch_task", "batch_instance"],
    read,
};

type PlaceByName = FxHashMap<Arc<str>, usize>;

const MACHINES: Layout = Layout::of(
    &[7],
    &[
        Wanted(0, "machine", Type::Text, &["machineid"]),
        Wanted(1, "time", Type::Float, &["timestamp"]),
        Wanted(4, "cores", Type::Float, &["cpunum"]),
        Wanted(5, "memory", Type::Float, &["memsize"]),
        Wanted(6, "status", Type::Text, &["status"]),
    ],
);

const CONTAINERS: Layout = Layout::of(
    &[8],
    &[
        Wanted(0, "container", Type::Text, &["containerid"]),
        Wanted(1, "machine", Type::Text, &["machineid"]),
        Wanted(2, "time", Type::Float, &["timestamp"]),
        Wanted(3, "app", Type::Text, &["appdu"]),
        Wanted(4, "status", Type::Text, &["status"]),
        Wanted(5, "CPU request", Type::Float, &["cpurequest"]),
        Wanted(6, "CPU limit", Type::Float, &["cpulimit"]),
        Wanted(7, "memory", Type::Float, &["memsize"]),
    ],
);

const USAGE: Layout = Layout::of(
    &[11],
    &[
        Wanted(0, "container", Type::Text, &["containerid"]),
        Wanted(2, "time", Type::Float, &["timestamp"]),
        Wanted(3, "CPU", Type::Float, &["cpuutilpercent"]),
        Wanted(4, "memory", Type::Float, &["memutilpercent"]),
    ],
);

const INVALID: Repair =
    Repair("invalid_values", "rows have an empty or invalid (-1, 101) figure where one is needed, and were dropped");
const NOT_IN_USE: Repair =
    Repair("machines_not_in_use", "machine rows have another status than USING, and count all the same");
const UNKNOWN_VM: Repair =
    Repair("usage_without_vm", "usage rows are of containers that container_meta lacks, and were dropped");
const AFTER_STOP: Repair =
    Repair("usage_outside_life", "usage rows are of a container that is stopped, and were dropped");

fn shape_of(row: &[&str]) -> Option<&'static str> {
    match *row {
        [machine, _, _, _, _, _, status]
            if machine.starts_with("m_")
                && status.chars().all(|c| c.is_ascii_uppercase() || c == '_')
                && !status.is_empty() =>
        {
            Some("machine_meta")
        }
        [container, machine, ref rest @ ..]
            if container.starts_with("c_") && machine.starts_with("m_") && rest.len() == 6 =>
        {
            Some("container_meta")
        }
        [container, machine, ref rest @ ..]
            if container.starts_with("c_") && machine.starts_with("m_") && rest.len() == 9 =>
        {
            Some("container_usage")
        }
        _ => None,
    }
}

fn table_of(file: &Glimpse) -> Option<&'static str> {
    let name = file.member.plain_name();
    ["machine_meta", "container_meta", "container_usage"]
        .into_iter()
        .find(|table| name == format!("{table}.csv"))
        .or_else(|| file.by_first_row(shape_of))
}

/// A figure on the scale of 0 to 100, as a share.
fn share(rows: &Rows, column: usize) -> Result<Option<f64>> {
    match rows.float(column) {
        None | Some(-1.0 | 101.0) => Ok(None),
        Some(_) => Ok(rows.amount(column)?.map(|percent| percent / 100.0)),
    }
}

fn read_machines(mut rows: Rows, largest_mib: f64, trace: &mut Assembly) -> Result<()> {
    let mut numbers = FxHashMap::<Arc<str>, usize>::default();
    let mut histories = Vec::<(Arc<str>, Vec<[f64; 3]>)>::new();
    while rows.advance()? {
        let Some((cores, memory)) =
            rows.amount(2)?.zip(share(&rows, 3)?).filter(|&(cores, memory)| cores > 0.0 && memory > 0.0)
        else {
            trace.notes.repair(&INVALID, || rows.location());
            continue;
        };
        if rows.text(4) != "USING" {
            trace.notes.repair(&NOT_IN_USE, || rows.location());
        }
        let name: Arc<str> = rows.name(0)?.into();
        let number = *numbers.entry(name.clone()).or_insert(histories.len());
        histories.extend((number == histories.len()).then(|| (name, Vec::new())));
        histories[number].1.push([rows.needed_amount(1)?, cores, memory * largest_mib]);
    }
    for (number, (name, mut history)) in histories.into_iter().enumerate() {
        history.sort_by(|a, b| a[0].total_cmp(&b[0]));
        history.dedup_by(|later, earlier| later[1..] == earlier[1..]);
        let host = HostId::new(number);
        let [first_s, cores, memory_mib] = history[0];
        let mut spec = HostSpec::new(name, cores, memory_mib);
        spec.present = first_s == 0.0;
        trace.notes.repairs(
            "machines_first_seen_late",
            (!spec.present).into(),
            "machines have no row at time 0, and join at their first",
        );
        trace.host_events.extend((!spec.present).then(|| Event::new(first_s, Change::HostJoin { host })));
        trace.host_events.extend(
            history[1..]
                .iter()
                .map(|&[time_s, cores, memory_mib]| Event::new(time_s, Change::HostResize { host, cores, memory_mib })),
        );
        trace.hosts.push(spec);
    }
    trace.notes.0.extend(Note::of_host_defaults([trace.hosts.len() as u64; 3]));
    Ok(())
}

/// A row of container_meta.
#[derive(Clone, Copy)]
struct State {
    time_s: f64,
    size: Size,
    is_stopped: bool,
}

/// From a start of a container to its next stop, which is one VM.
struct Life {
    key: Key,
    start_s: f64,
    end_s: Option<f64>,
    /// The earliest usage row.
    first: Option<Sample>,
}

struct Container {
    spec: VmSpec,
    /// In order of time, and in the end only those that change its size.
    states: Vec<State>,
    /// The first has no length if the container is stopped from its first row. Usage before that row lengthens it.
    lives: Vec<Life>,
}

impl Container {
    fn find_lives(&mut self, next_key: &mut Key) {
        for state in &self.states {
            let is_running = self.lives.last().is_some_and(|life| life.end_s.is_none());
            if !is_running && (!state.is_stopped || self.lives.is_empty()) {
                self.lives.push(Life { key: *next_key, start_s: state.time_s, end_s: None, first: None });
                *next_key += 1;
            }
            if let Some(life) = self.lives.last_mut().filter(|_| state.is_stopped) {
                life.end_s.get_or_insert(state.time_s);
            }
        }
    }

    fn size_at(&self, time_s: f64) -> Size {
        self.states.iter().rfind(|state| state.time_s <= time_s).unwrap_or(&self.states[0]).size
    }

    fn life_at(&mut self, time_s: f64) -> Option<&mut Life> {
        let latest = self.lives.iter().rposition(|life| life.start_s <= time_s).unwrap_or(0);
        Some(&mut self.lives[latest]).filter(|life| life.end_s.is_none_or(|end_s| time_s <= end_s))
    }
}

fn read_containers(mut rows: Rows, largest_mib: f64, trace: &mut Assembly) -> Result<(PlaceByName, Vec<Container>)> {
    let mut numbers = FxHashMap::default();
    let mut containers = Vec::<Container>::new();
    while rows.advance()? {
        let time_s = rows.needed_amount(2)?;
        trace.cover(time_s);
        // Requests and limits are in hundredths of a core.
        let Some((request, memory)) = rows.amount(5)?.zip(share(&rows, 7)?) else {
            trace.notes.repair(&INVALID, || rows.location());
            continue;
        };
        let mut size = Size::new((rows.amount(6)?.unwrap_or(0.0).max(request) / 100.0).max(1.0), memory * largest_mib);
        size.cpu_request_cores = request / 100.0;
        let name: Arc<str> = rows.name(0)?.into();
        let number = *numbers.entry(name.clone()).or_insert(containers.len());
        if number == containers.len() {
            let mut spec = VmSpec::new(name, 1.0, 0.0);
            spec.recorded_host = Some(rows.text(1).into());
            spec.job = Some(rows.text(3).into());
            containers.push(Container { spec, states: Vec::new(), lives: Vec::new() });
        }
        containers[number].states.push(State { time_s, size, is_stopped: rows.text(4) == "stopped" });
    }
    let mut next_key = 0;
    for container in &mut containers {
        container.states.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        container.find_lives(&mut next_key);
        container.states.dedup_by(|later, earlier| later.size == earlier.size);
        container.spec.size = container.states[0].size;
    }
    trace.figures.insert(
        "cores_requested".into(),
        containers.iter().map(|container| container.spec.size.cpu_request_cores).sum(),
    );
    Ok((numbers, containers))
}

/// Returns the rows that joined a container.
fn read_usage(
    mut rows: Rows,
    numbers: &FxHashMap<Arc<str>, usize>,
    containers: &mut [Container],
    trace: &mut Assembly,
) -> Result<u64> {
    let mut joined = 0;
    let mut totals = [0.0; 4];
    let mut strays = BTreeMap::new();
    let mut stray_percent_s = 0.0;
    while rows.advance()? {
        trace.samples_read += 1;
        let time_s = rows.needed_amount(1)?;
        let cpu = share(&rows, 2)?;
        let memory = share(&rows, 3)?;
        let Some(&number) = numbers.get(rows.text(0)) else {
            trace.notes.repair(&UNKNOWN_VM, || rows.location());
            stray_percent_s += strays
                .insert(rows.name(0)?.to_owned(), (time_s, cpu))
                .map_or(0.0, |(last_s, last)| 100.0 * last.unwrap_or(0.0) * (time_s - last_s));
            continue;
        };
        joined += 1;
        let container = &mut containers[number];
        let size = container.size_at(time_s);
        let Some((cpu, life)) = cpu.zip(container.life_at(time_s)) else {
            trace.notes.repair(if cpu.is_some() { &AFTER_STOP } else { &INVALID }, || rows.location());
            continue;
        };
        let sample =
            Sample::new(time_s, life.key, cpu * size.cpu_request_cores, memory.map(|memory| memory * size.memory_mib));
        life.first = life.first.filter(|first| first.time_s <= time_s).or(Some(sample));
        totals = [
            totals[0] + cpu,
            totals[1] + 1.0,
            totals[2] + memory.unwrap_or(0.0),
            totals[3] + f64::from(memory.is_some()),
        ];
        trace.add_sample(sample)?;
    }
    let mean = |sum: f64, count: f64| if count > 0.0 { sum / count } else { 1.0 };
    trace.estimate_factors = (mean(totals[0], totals[1]), mean(totals[2], totals[3]));
    trace.figures.insert("unjoined_percent_s".into(), stray_percent_s);
    Ok(joined)
}

/// Adds a VM for each life of a container. `unmeasured` describes what one without usage rows demands.
fn add_vms(container: &Container, unmeasured: &str, trace: &mut Assembly) -> Result<()> {
    let start_of = |life: &Life| life.first.map_or(life.start_s, |first| first.time_s.min(life.start_s));
    let mut lives: Vec<&Life> = container.lives.iter().filter(|life| life.end_s != Some(start_of(life))).collect();
    // One that never runs is still one of the trace's containers.
    lives.extend(container.lives.first().filter(|_| lives.is_empty()));
    let text = "containers have no row at time 0, and start at their first";
    trace.notes.repairs("containers_first_seen_late", (start_of(&container.lives[0]) > 0.0).into(), text);
    trace.notes.assume(
        "restarts",
        lives.len() as u64 - 1,
        "containers start again after a stop, as a VM called NAME@START",
    );

    for (number, life) in lives.into_iter().enumerate() {
        let key = life.key;
        let start_s = start_of(life);
        let mut spec = container.spec.clone();
        spec.size = container.size_at(start_s);
        if number > 0 {
            spec.name = format!("{}@{start_s}", spec.name).into();
        }
        let is_within =
            |state: &&State| state.time_s > life.start_s && life.end_s.is_none_or(|end_s| state.time_s < end_s);
        let resizes = || container.states.iter().filter(is_within).map(|state| (state.time_s, state.size));
        for (time_s, size) in resizes() {
            trace.add_vm_event(VmEvent { time_s, key, change: VmChange::Resize(size) })?;
        }
        match life.first {
            None => {
                trace.notes.repairs("tasks_without_usage", 1, unmeasured);
                for (time_s, size) in std::iter::once((start_s, spec.size)).chain(resizes()) {
                    trace.add_estimate(Sample::new(time_s, key, size.cpu_request_cores, Some(size.memory_mib)))?;
                }
            }
            Some(first) if first.time_s > start_s => {
                let text = "containers are first measured after they start; that figure applies from their start";
                trace.notes.repairs("usage_starts_late", 1, text);
                trace.add_sample(Sample::new(start_s, key, first.cores, first.memory_mib()))?;
            }
            Some(_) => {}
        }
        trace.add_vm(VmRow { key, start_s: Some(start_s), end_s: life.end_s, spec })?;
    }
    Ok(())
}

fn read(input: &Input<'_>, trace: &mut Assembly) -> Result<()> {
    let largest_mib = input.options.largest_machine.memory_mib;
    let [machines, meta, usage] = ["machine_meta", "container_meta", "container_usage"].map(|table| {
        let files = input.files_of(table, table_of);
        note_if_absent(table, &files, &mut trace.notes);
        files
    });
    read_machines(Rows::new(machines, &MACHINES), largest_mib, trace)?;
    let (numbers, mut containers) = read_containers(Rows::new(meta, &CONTAINERS), largest_mib, trace)?;
    if read_usage(Rows::new(usage, &USAGE), &numbers, &mut containers, trace)? == 0 && trace.samples_read > 0 {
        trace.problem = Some(format!(
            "the tables do not join: none of the {} rows of container_usage is of one of the {} containers in container_meta; use the whole container_meta",
            trace.samples_read,
            containers.len()
        ));
    }
    let (cpu, memory) = trace.estimate_factors;
    let unmeasured = format!(
        "containers have no usage rows, and demand their request times {cpu:.2} for CPU and {memory:.2} for memory"
    );
    for container in &containers {
        add_vms(container, &unmeasured, trace)?;
    }
    trace.notes.assume(
        "largest_machine",
        1,
        format!("scale is assumed for the memory figures: 100 stands for {largest_mib} MiB"),
    );
    trace.notes.assume("no_batch_jobs", 1, "kind of load is left out: the batch jobs that shared these machines");
    Ok(())
}
