//! Alibaba cluster-trace-v2018: its machines and its long-running containers.

use std::collections::BTreeMap;
use std::sync::Arc;

use restow_sim::{Change, Event, HostId, HostSpec, Size, VmSpec};
use rustc_hash::FxHashMap;

use super::{Format, Glimpse, Input};
use crate::Note;
use crate::assemble::{Assembly, Key, Sample, VmChange, VmEvent, VmRow};
use crate::bulk::{Layout, Rows, Type, Wanted};
use crate::error::Result;
use crate::notes::Repair;

pub(super) const FORMAT: Format = Format {
    name: "alibaba-2018",
    recognises: |file| shape_of(file).is_some(),
    reads: |file| table_of(file).is_some(),
    read,
};

type PlaceByName = FxHashMap<Arc<str>, usize>;

const MACHINES: Layout = Layout::of(
    &[7],
    &[
        Wanted(0, "machine", Type::Text),
        Wanted(1, "time", Type::Float),
        Wanted(4, "cores", Type::Float),
        Wanted(5, "memory", Type::Float),
        Wanted(6, "status", Type::Text),
    ],
);

const CONTAINERS: Layout = Layout::of(
    &[8],
    &[
        Wanted(0, "container", Type::Text),
        Wanted(1, "machine", Type::Text),
        Wanted(2, "time", Type::Float),
        Wanted(3, "app", Type::Text),
        Wanted(4, "status", Type::Text),
        Wanted(5, "CPU request", Type::Float),
        Wanted(6, "CPU limit", Type::Float),
        Wanted(7, "memory", Type::Float),
    ],
);

const USAGE: Layout = Layout::of(
    &[11],
    &[
        Wanted(0, "container", Type::Text),
        Wanted(2, "time", Type::Float),
        Wanted(3, "CPU", Type::Float),
        Wanted(4, "memory", Type::Float),
    ],
);

const INVALID: Repair =
    Repair("invalid_values", "rows have an empty or invalid (-1, 101) figure where one is needed, and were dropped");
const NOT_IN_USE: Repair =
    Repair("machines_not_in_use", "machine rows have another status than USING, and count all the same");
const UNKNOWN_VM: Repair =
    Repair("usage_without_vm", "usage rows are of containers that container_meta lacks, and were dropped");
const AFTER_STOP: Repair = Repair("usage_outside_life", "usage rows follow their container's stop, and were dropped");

fn shape_of(file: &Glimpse) -> Option<&'static str> {
    match file.first_row()[..] {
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
        .or_else(|| shape_of(file))
}

/// A figure on the scale of 0 to 100, as a share.
fn share(rows: &Rows, column: usize) -> Result<Option<f64>> {
    match rows.float(column) {
        None | Some(-1.0 | 101.0) => Ok(None),
        Some(_) => Ok(rows.amount(column)?.map(|percent| percent / 100.0)),
    }
}

fn read_machines(mut rows: Rows, largest_mib: f64, trace: &mut Assembly) -> Result<()> {
    let (mut numbers, mut histories) =
        (FxHashMap::<Arc<str>, usize>::default(), Vec::<(Arc<str>, Vec<[f64; 3]>)>::new());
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
        let name: Arc<str> = rows.needed_text(0)?.into();
        let number = *numbers.entry(name.clone()).or_insert(histories.len());
        histories.extend((number == histories.len()).then(|| (name, Vec::new())));
        histories[number].1.push([rows.needed_amount(1)?, cores, memory * largest_mib]);
    }
    for (number, (name, mut history)) in histories.into_iter().enumerate() {
        history.sort_by(|a, b| a[0].total_cmp(&b[0]));
        history.dedup_by(|later, earlier| later[1..] == earlier[1..]);
        let (host, [first_s, cores, memory_mib]) = (HostId::new(number), history[0]);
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

struct Container {
    spec: VmSpec,
    /// Its rows: the time, the size, and whether it is stopped.
    rows: Vec<(f64, Size, bool)>,
    end_s: Option<f64>,
    /// The earliest usage row.
    first: Option<Sample>,
}

fn read_containers(mut rows: Rows, largest_mib: f64, trace: &mut Assembly) -> Result<(PlaceByName, Vec<Container>)> {
    let (mut numbers, mut containers) = (FxHashMap::default(), Vec::<Container>::new());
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
        let name: Arc<str> = rows.needed_text(0)?.into();
        let number = *numbers.entry(name.clone()).or_insert(containers.len());
        if number == containers.len() {
            let mut spec = VmSpec::new(name, 1.0, 0.0);
            (spec.recorded_host, spec.job) = (Some(rows.text(1).into()), Some(rows.text(3).into()));
            containers.push(Container { spec, rows: Vec::new(), end_s: None, first: None });
        }
        containers[number].rows.push((time_s, size, rows.text(4) == "stopped"));
    }
    for container in &mut containers {
        container.rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        container.end_s = container.rows.iter().rev().take_while(|row| row.2).last().map(|row| row.0);
        container.rows.dedup_by(|later, earlier| later.1 == earlier.1);
        container.spec.size = container.rows[0].1;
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
    let (mut joined, mut totals, mut strays, mut stray_percent_s) = (0, [0.0; 4], BTreeMap::new(), 0.0);
    while rows.advance()? {
        trace.samples_read += 1;
        let (time_s, cpu, memory) = (rows.needed_amount(1)?, share(&rows, 2)?, share(&rows, 3)?);
        let Some(&number) = numbers.get(rows.text(0)) else {
            trace.notes.repair(&UNKNOWN_VM, || rows.location());
            stray_percent_s += strays
                .insert(rows.text(0).to_owned(), (time_s, cpu))
                .map_or(0.0, |(last_s, last)| 100.0 * last.unwrap_or(0.0) * (time_s - last_s));
            continue;
        };
        joined += 1;
        let container = &mut containers[number];
        let Some(cpu) = cpu.filter(|_| container.end_s.is_none_or(|end_s| time_s <= end_s)) else {
            trace.notes.repair(if cpu.is_some() { &AFTER_STOP } else { &INVALID }, || rows.location());
            continue;
        };
        let size = container.rows.iter().rfind(|row| row.0 <= time_s).map_or(container.spec.size, |row| row.1);
        let sample = Sample::new(
            time_s,
            number as Key,
            cpu * size.cpu_request_cores,
            memory.map(|memory| memory * size.memory_mib),
        );
        container.first = container.first.filter(|first| first.time_s <= time_s).or(Some(sample));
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

fn read(input: &Input<'_>, trace: &mut Assembly) -> Result<()> {
    let (largest_mib, rows) = (input.options.largest_machine.memory_mib, |table: &str, layout| {
        Ok(Rows::new(input.files_of(table, table_of)?, layout))
    });
    read_machines(rows("machine_meta", &MACHINES)?, largest_mib, trace)?;
    let (numbers, mut containers) = read_containers(rows("container_meta", &CONTAINERS)?, largest_mib, trace)?;
    if read_usage(rows("container_usage", &USAGE)?, &numbers, &mut containers, trace)? == 0 && trace.samples_read > 0 {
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
    for (key, Container { spec, rows, end_s, first }) in (0..).zip(containers) {
        let start_s = first.map_or(rows[0].0, |first| first.time_s.min(rows[0].0));
        trace.notes.repairs(
            "containers_first_seen_late",
            (start_s > 0.0).into(),
            "containers have no row at time 0, and start at their first",
        );
        trace.notes.repairs("tasks_without_usage", first.is_none().into(), &*unmeasured);
        match first {
            None => rows.iter().try_for_each(|&(time_s, size, _)| {
                trace.add_estimate(Sample::new(time_s, key, size.cpu_request_cores, Some(size.memory_mib)))
            })?,
            Some(first) if first.time_s > start_s => {
                trace.notes.repairs(
                    "usage_starts_late",
                    1,
                    "containers are first measured after they start; that figure applies from their start",
                );
                trace.add_sample(Sample::new(start_s, key, first.cores, first.memory_mib()))?;
            }
            Some(_) => {}
        }
        rows[1..].iter().try_for_each(|&(time_s, size, _)| {
            trace.add_vm_event(VmEvent { time_s, key, change: VmChange::Resize(size) })
        })?;
        trace.add_vm(VmRow { key, start_s: Some(start_s), end_s, spec })?;
    }
    trace.notes.assume(
        "largest_machine",
        1,
        format!("scale is assumed for the memory figures: 100 stands for {largest_mib} MiB"),
    );
    trace.notes.assume("no_batch_jobs", 1, "kind of load is left out: the batch jobs that shared these machines");
    Ok(())
}
