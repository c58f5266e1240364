//! The `hosts` and `host_events` tables.

use std::path::Path;
use std::sync::Arc;

use restow_sim::{Change, Event, HostId, HostSpec, PowerCurve};
use rustc_hash::FxHashMap;

use super::resources::ResourceColumns;
use crate::Note;
use crate::error::{Result, excerpt};
use crate::files::Member;
use crate::notes::Notes;
use crate::table::{self, Column, Kind, Row, optional, required};

const HOSTS: [Column; 9] = [
    required("host", Kind::Text),
    required("cores", Kind::Number),
    required("memory_mib", Kind::Number),
    optional("core_mhz", Kind::Number),
    optional("nic_mbit_s", Kind::Number),
    optional("reserved_cores", Kind::Number),
    optional("power", Kind::Text),
    optional("idle_w", Kind::Number),
    optional("max_w", Kind::Number),
];

const EVENTS: [Column; 5] = [
    required("time_s", Kind::Time),
    required("host", Kind::Text),
    required("event", Kind::Text),
    optional("cores", Kind::Number),
    optional("memory_mib", Kind::Number),
];

/// Reads a `hosts` table, in CSV or Parquet. Also returns what had to be assumed.
pub fn read_hosts(path: &Path) -> Result<(Vec<HostSpec>, Vec<Note>)> {
    let mut notes = Notes::default();
    Ok((read_table(&Member::named(path), &mut notes)?, notes.0))
}

pub(super) fn read_table(table: &Member, notes: &mut Notes) -> Result<Vec<HostSpec>> {
    let mut hosts = Vec::new();
    let mut seen = FxHashMap::default();
    let mut defaults = [0; 3];
    let mut last_power: Option<(Option<String>, _, Option<PowerCurve>)> = None;
    let resources = ResourceColumns::of(table)?;
    table::read(table, &resources.after(&HOSTS), notes, |row| {
        let mut host = HostSpec::new(row.name(0)?, row.needed_number(1)?, row.needed_number(2)?);
        // Neighbours tend to be alike, and then share one table.
        let text = row.text(6);
        let watts = [row.number(7)?, row.number(8)?];
        if last_power.as_ref().is_none_or(|last| (last.0.as_deref(), last.1) != (text.as_deref(), watts)) {
            last_power = Some((text.map(String::from), watts, power(row)?));
        }
        let core_mhz = row.number(3)?;
        let nic_mbit_s = row.number(4)?;
        let power = last_power.as_ref().and_then(|last| last.2.clone());
        for (count, is_default) in defaults.iter_mut().zip([core_mhz.is_none(), nic_mbit_s.is_none(), power.is_none()])
        {
            *count += u64::from(is_default);
        }
        host.core_mhz = core_mhz.unwrap_or(host.core_mhz);
        host.nic_mbit_s = nic_mbit_s.unwrap_or(host.nic_mbit_s);
        host.reserved_cores = row.number(5)?.unwrap_or(0.0);
        host.resources = resources.amounts(row, HOSTS.len())?;
        host.power = power.unwrap_or(host.power);
        host.validate().map_err(|error| row.error(error))?;
        if let Some(first) = seen.insert(host.name.clone(), row.location()) {
            return Err(row.error(format_args!("host {} is a duplicate of the one at {first}", excerpt(&host.name))));
        }
        hosts.push(host);
        Ok(())
    })?;
    if hosts.is_empty() {
        return Err(table.location.error("the table has no hosts"));
    }
    notes.0.extend(Note::of_host_defaults(defaults));
    Ok(hosts)
}

fn power(row: &Row<'_>) -> Result<Option<PowerCurve>> {
    let curve = row.text(6).map(|text| {
        let points: Option<Vec<f64>> =
            text.split_whitespace().map(|watts| watts.replace(',', ".").parse().ok()).collect();
        points.map_or_else(|| PowerCurve::named(&text), |points| PowerCurve::table(&points))
    });
    let idle_w = row.number(7)?;
    let max_w = row.number(8)?;
    curve.transpose().and_then(|curve| PowerCurve::from_keys(curve, idle_w, max_w)).map_err(|error| row.error(error))
}

pub(super) fn read_events(table: &Member, hosts: &mut [HostSpec], notes: &mut Notes) -> Result<Vec<Event>> {
    let by_name: FxHashMap<Arc<str>, HostId> =
        hosts.iter().enumerate().map(|(index, host)| (host.name.clone(), HostId::new(index))).collect();
    let mut events = Vec::new();
    table::read(table, &EVENTS, notes, |row| {
        let name = row.needed_text(1)?;
        let &host = by_name
            .get(&*name)
            .ok_or_else(|| row.error(format_args!("host {} is not in the `hosts` table", excerpt(&name))))?;
        let change = match row.needed_text(2)?.to_lowercase().as_str() {
            "join" => Change::HostJoin { host },
            "leave" => Change::HostLeave { host },
            "resize" => {
                let cores = row.needed_number(3)?;
                let memory_mib = row.needed_number(4)?;
                HostSpec::new("", cores, memory_mib).validate().map_err(|error| row.error(error))?;
                Change::HostResize { host, cores, memory_mib }
            }
            other => return Err(row.error(format_args!("the event {} is none of join, leave, resize", excerpt(other)))),
        };
        events.push(Event::new(row.needed_signed(0)?, change));
        Ok(())
    })?;
    events.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
    // Backwards, so that each host's first event has the last word.
    for event in events.iter().rev() {
        if let Change::HostJoin { host } | Change::HostLeave { host } = event.change {
            hosts[host.index()].present = matches!(event.change, Change::HostLeave { .. });
        }
    }
    for event in &mut events {
        event.time_s = event.time_s.max(0.0);
    }
    Ok(events)
}
