//! The `machine_events` table.

use std::sync::Arc;

use restow_sim::{Change, Event, HostId, HostSpec};
use rustc_hash::FxHashMap;

use super::{ORIGIN_S, seconds};
use crate::assemble::Assembly;
use crate::bulk::{Layout, Rows, Type, Wanted};
use crate::error::Result;
use crate::files::Member;
use crate::notes::Repair;
use crate::{LargestMachine, Note};

pub(super) const LAYOUT: Layout = Layout {
    widths: &[6],
    columns: &[
        Wanted(0, "time", Type::Integer),
        Wanted(1, "machine", Type::Integer),
        Wanted(2, "event type", Type::Integer),
        Wanted(4, "CPU", Type::Float),
        Wanted(5, "memory", Type::Float),
    ],
};

const NO_CAPACITY: Repair =
    Repair("machines_without_capacity", "machine rows have no capacity, and take that machine's nearest known one");

struct MachineEvent {
    time_s: f64,
    machine: i64,
    /// None for an update.
    is_present: Option<bool>,
    /// CPU and memory, as shares of the largest machine.
    capacity: Option<(f64, f64)>,
}

/// Returns the name of each machine, by id.
pub(super) fn read(
    files: Vec<Member>,
    largest: LargestMachine,
    trace: &mut Assembly,
) -> Result<FxHashMap<i64, Arc<str>>> {
    let (mut rows, mut events) = (Rows::new(files, &LAYOUT), Vec::new());
    while rows.advance()? {
        let is_present = match rows.needed_integer(2)? {
            0 => Some(true),
            1 => Some(false),
            2 => None,
            other => return Err(rows.fault(2, format_args!("is {other}, and the types go from 0 to 2"))),
        };
        let capacity = rows.amount(3)?.zip(rows.amount(4)?).filter(|&(cpu, memory)| cpu > 0.0 && memory > 0.0);
        if capacity.is_none() && is_present != Some(false) {
            trace.notes.repair(&NO_CAPACITY, || rows.location());
        }
        events.push(MachineEvent {
            time_s: seconds(rows.needed_integer(0)?),
            machine: rows.needed_integer(1)?,
            is_present,
            capacity,
        });
    }
    Ok(assemble(events, largest, trace))
}

fn assemble(mut events: Vec<MachineEvent>, largest: LargestMachine, trace: &mut Assembly) -> FxHashMap<i64, Arc<str>> {
    events.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
    let scaled = |(cpu, memory): (f64, f64)| (cpu * largest.cores, memory * largest.memory_mib);
    let first_known: FxHashMap<i64, (f64, f64)> =
        events.iter().rev().filter_map(|event| Some((event.machine, event.capacity?))).collect();
    let typical = median_capacity(&first_known);

    let mut machines: FxHashMap<i64, (HostId, (f64, f64))> = FxHashMap::default();
    for event in &events {
        let (host, capacity) = machines.entry(event.machine).or_insert_with(|| {
            let capacity = first_known.get(&event.machine).copied().unwrap_or(typical);
            let (cores, memory_mib) = scaled(capacity);
            let mut spec = HostSpec::new(event.machine.to_string(), cores, memory_mib);
            spec.present = event.is_present != Some(true);
            trace.hosts.push(spec);
            (HostId::new(trace.hosts.len() - 1), capacity)
        });
        let host = *host;
        if let Some(new) = event.capacity.filter(|new| new != capacity && event.is_present != Some(false)) {
            *capacity = new;
            let (cores, memory_mib) = scaled(new);
            trace.host_events.push(Event::new(event.time_s, Change::HostResize { host, cores, memory_mib }));
        }
        match event.is_present {
            Some(is_present) if event.time_s == ORIGIN_S => trace.hosts[host.index()].present = is_present,
            Some(true) => trace.host_events.push(Event::new(event.time_s, Change::HostJoin { host })),
            Some(false) => trace.host_events.push(Event::new(event.time_s, Change::HostLeave { host })),
            None => {}
        }
    }

    let count = machines.len() as u64;
    trace.notes.repairs(
        "machines_never_sized",
        count - first_known.len() as u64,
        "machines never have a capacity, and take the median one",
    );
    trace.notes.0.extend(Note::of_host_defaults([count; 3]));
    let at_start = || trace.hosts.iter().filter(|host| host.present);
    trace.figures.extend([
        ("machine_event_rows".into(), events.len() as f64),
        ("machines_at_start".into(), at_start().count() as f64),
        ("machine_cpu_at_start".into(), at_start().map(|host| host.cores).sum::<f64>() / largest.cores),
        ("machine_memory_at_start".into(), at_start().map(|host| host.memory_mib).sum::<f64>() / largest.memory_mib),
    ]);
    machines.into_iter().map(|(id, (host, _))| (id, trace.hosts[host.index()].name.clone())).collect()
}

fn median_capacity(known: &FxHashMap<i64, (f64, f64)>) -> (f64, f64) {
    let mut capacities: Vec<_> = known.values().copied().collect();
    capacities.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    capacities.get(capacities.len() / 2).copied().unwrap_or((1.0, 1.0))
}
