//! Puts the parts' results together. Rows of VMs, hosts, migrations, overloads and agents' decisions stay in the parts' own files.

use std::collections::BTreeMap;

use restow_sim::topology::LinkSharing;
use restow_sim::{DecisionRecord, LinkRecord, Record, Recorder, Summary, TimelineRecord};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::results::{Folder, HostLoad, Money, RunTables, StagedFiles, Totals};

/// Rows to which several parts contribute.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Shared {
    timeline: Vec<TimelineRecord>,
    /// By network and name: the capacity, who shares it, and the bytes up and down.
    links: BTreeMap<(String, String), (f64, LinkSharing, [u64; 2])>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct PartResult {
    pub summary: Summary,
    pub money: Money,
    pub bounds: Option<(f64, f64)>,
    pub loads: Vec<HostLoad>,
    pub shared: Shared,
}

/// Writes a part's own tables, and keeps the rows that it shares with others.
pub(super) struct PartRecorder<'a> {
    own: RunTables<'a>,
    shared: Shared,
}

impl<'a> PartRecorder<'a> {
    pub fn new(own: RunTables<'a>) -> Self {
        Self { own, shared: Shared::default() }
    }

    pub fn close(self) -> Result<(StagedFiles, Shared)> {
        Ok((self.own.close(&[])?, self.shared))
    }
}

impl Recorder for PartRecorder<'_> {
    fn record(&mut self, record: Record<'_>) {
        match record {
            Record::Timeline(row) => self.shared.timeline.push(row),
            Record::Link(row) => {
                self.shared.links.insert(
                    (row.network.into(), row.link.into()),
                    (row.mbit_s, row.sharing, [row.bytes_up, row.bytes_down]),
                );
            }
            other => self.own.record(other),
        }
    }
}

/// The centre's recorder. Each row is kept apart from its status.
#[derive(Default)]
pub(super) struct Decisions(Vec<(DecisionRecord<'static>, Option<String>)>);

impl Recorder for Decisions {
    fn record(&mut self, record: Record<'_>) {
        if let Record::Decision(row) = record {
            self.0.push((row.with_status(None), row.status.map(String::from)));
        }
    }
}

/// Writes the tables that span the parts, staged, and returns the run's figures.
pub(super) fn merge(
    mut parts: Vec<PartResult>,
    (of_centre, decisions): (&Summary, &Decisions),
    folder: &Folder,
    run: &str,
) -> Result<(Totals, StagedFiles)> {
    let mut summary = Summary::of_parts(parts.iter().map(|part| &part.summary).chain([of_centre]));
    let mut whole = parts.remove(0);
    for part in parts {
        whole.money.add(&part.money);
        whole.bounds = whole.bounds.into_iter().chain(part.bounds).reduce(|a, b| (a.0 + b.0, a.1 + b.1));
        for (sum, load) in whole.loads.iter_mut().zip(&part.loads) {
            sum.add(load);
        }
        for (sum, row) in whole.shared.timeline.iter_mut().zip(&part.shared.timeline) {
            sum.add_scaled(row, 1.0);
        }
        for (name, (mbit_s, sharing, [up, down])) in part.shared.links {
            let (.., bytes) = whole.shared.links.entry(name).or_insert((mbit_s, sharing, [0; 2]));
            *bytes = [bytes[0] + up, bytes[1] + down];
        }
    }
    let mut tables = RunTables::of_whole(folder, run)?;
    for row in whole.shared.timeline {
        tables.record(Record::Timeline(row));
    }
    for (row, status) in decisions.0.iter() {
        tables.record(Record::Decision(row.with_status(status.as_deref())));
    }
    for ((network, link), &(mbit_s, sharing, bytes)) in &whole.shared.links {
        let row =
            LinkRecord::new((network, link), mbit_s, sharing, bytes.map(|bytes| bytes as f64), summary.duration_s);
        summary.busiest_link_load = summary.busiest_link_load.max(row.load.unwrap_or(0.0));
        tables.record(Record::Link(row));
    }
    let (active_hosts_bound, energy_bound_kwh) = whole.bounds.unzip();
    Ok((Totals { summary, active_hosts_bound, energy_bound_kwh, money: whole.money }, tables.close(&whole.loads)?))
}
