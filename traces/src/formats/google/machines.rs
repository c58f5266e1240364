//! Machines, from their events.

use std::sync::Arc;

use restow_sim::{Change, Event, HostId, HostSpec};
use rustc_hash::FxHashMap;

use super::ORIGIN_S;
use crate::assemble::Assembly;
use crate::notes::{Notes, Repair};
use crate::{LargestMachine, Location, Note};

const NO_CAPACITY: Repair =
    Repair("machines_without_capacity", "machine rows have no capacity, and take that machine's nearest known one");

pub(super) struct MachineEvent {
    time_s: f64,
    machine: i64,
    /// None for an update.
    is_present: Option<bool>,
    /// CPU and memory, as shares of the largest machine.
    capacity: Option<(f64, f64)>,
}

impl MachineEvent {
    pub fn new(
        time_s: f64,
        machine: i64,
        is_present: Option<bool>,
        capacity: Option<(f64, f64)>,
        notes: &mut Notes,
        at: impl FnOnce() -> Location,
    ) -> Self {
        let capacity = capacity.filter(|&(cpu, memory)| cpu > 0.0 && memory > 0.0);
        if capacity.is_none() && is_present != Some(false) {
            notes.repair(&NO_CAPACITY, at);
        }
        Self { time_s, machine, is_present, capacity }
    }
}

/// For rows in no order: a machine that is there and is both removed and added in one instant stays, and any other stays away.
pub(super) fn put_in_order(events: &mut [MachineEvent]) {
    events.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
    let mut present: FxHashMap<i64, bool> = FxHashMap::default();
    for instant in events.chunk_by_mut(|a, b| a.time_s == b.time_s) {
        // Machines are numbered as they first appear.
        let mut places: FxHashMap<i64, usize> = FxHashMap::default();
        for (place, event) in instant.iter().enumerate() {
            places.entry(event.machine).or_insert(place);
        }
        instant.sort_by_key(|event| {
            let was_present = present.get(&event.machine).copied().unwrap_or(false);
            let turn = match event.is_present {
                Some(false) => {
                    if was_present {
                        0
                    } else {
                        3
                    }
                }
                Some(true) => 1,
                None => 2,
            };
            (places[&event.machine], turn)
        });
        present.extend(instant.iter().filter_map(|event| Some((event.machine, event.is_present?))));
    }
}

/// Returns the name of each machine, by id.
pub(super) fn assemble(
    mut events: Vec<MachineEvent>,
    largest: LargestMachine,
    trace: &mut Assembly,
) -> FxHashMap<i64, Arc<str>> {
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
