//! The columns of the tables that each run writes.

use std::collections::BTreeMap;

use restow_sim::{
    DecisionRecord, HostRecord, MigrationRecord, Record, Recorder, TimelineRecord, ViolationRecord, VmRecord,
};

use super::Folder;
use super::staged::StagedFile;
use super::table::{Cell, Row, TableWriter};
use crate::error::Result;

/// The named fields of a record as cells, each in the column of the same name.
macro_rules! cells {
    ($record:ident: $($field:ident $(= $value:expr)?),* $(,)?) => {
        [$((stringify!($field), $crate::results::table::Cell::from(cells!(@value $record.$field $(, $value)?)))),*]
    };
    (@value $record:ident.$field:ident) => { $record.$field };
    (@value $record:ident.$field:ident, $value:expr) => { $value };
}
pub(super) use cells;

/// The tables that a run can have, each a folder of the results.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Table {
    HostLoad,
    Playback,
    Vms,
    Hosts,
    Migrations,
    Violations,
    Decisions,
    Timeline,
    Links,
    Tasks,
    Requests,
    Evacuations,
}

/// What only some runs have, and so have tables for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Features {
    pub applications: bool,
    pub maintenance: bool,
    pub playback: bool,
}

impl Table {
    pub const ALL: [Self; 12] = [
        Self::HostLoad,
        Self::Playback,
        Self::Vms,
        Self::Hosts,
        Self::Migrations,
        Self::Violations,
        Self::Decisions,
        Self::Timeline,
        Self::Links,
        Self::Tasks,
        Self::Requests,
        Self::Evacuations,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::HostLoad => "host_load",
            Self::Playback => "playback",
            Self::Vms => "vms",
            Self::Hosts => "hosts",
            Self::Migrations => "migrations",
            Self::Violations => "violations",
            Self::Decisions => "decisions",
            Self::Timeline => "timeline",
            Self::Links => "links",
            Self::Tasks => "tasks",
            Self::Requests => "requests",
            Self::Evacuations => "evacuations",
        }
    }

    fn exists_with(self, features: Features) -> bool {
        match self {
            Self::Tasks | Self::Requests => features.applications,
            Self::Evacuations => features.maintenance,
            Self::Playback => features.playback,
            _ => true,
        }
    }

    /// Whether its rows concern all the parts of a partitioned run.
    fn spans_parts(self) -> bool {
        matches!(self, Self::HostLoad | Self::Timeline | Self::Links)
    }
}

/// The file of a run, or of one of its parts, within the results folder.
pub(super) fn table_file(table: &str, run: &str, part: Option<usize>) -> String {
    format!("{table}/{run}{}.parquet", part.map(|part| format!("-{part}")).unwrap_or_default())
}

/// Means over some neighbouring hosts and one interval.
#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct HostLoad {
    pub start_s: f64,
    pub end_s: f64,
    pub first_host: u64,
    pub hosts: u64,
    pub cpu_load: f64,
    pub powered: f64,
    pub overloaded: f64,
}

impl HostLoad {
    /// Adds what other hosts of the same group contribute.
    pub fn add(&mut self, other: &Self) {
        self.cpu_load += other.cpu_load;
        self.powered += other.powered;
        self.overloaded += other.overloaded;
    }

    fn cells(&self) -> [(&'static str, Cell<'static>); 7] {
        cells!(self: start_s, end_s, first_host, hosts, cpu_load, powered, overloaded)
    }
}

/// Hands `take` a record's table, and its row.
fn with_row(record: &Record<'_>, take: &mut dyn FnMut(Table, &Row<'_>)) {
    match record {
        Record::Vm(row) => take(
            Table::Vms,
            &cells!(row:
                vm, host, vcpus, memory_mib, arrival_s, start_s, end_s, waited_s, cpu_demand_core_s, cpu_served_core_s,
                migrations, evictions, slowdown
            ),
        ),
        Record::Host(row) => take(
            Table::Hosts,
            &cells!(row:
                host, cores, core_mhz, memory_mib, energy_kwh, powered_s, active_s, violation_s, memory_overload_s,
                cpu_served_core_s, boots, shutdowns
            ),
        ),
        Record::Migration(row) => take(
            Table::Migrations,
            &cells!(row:
                vm, source, destination, start_s, end_s, downtime_s, rounds, bytes, outcome = row.outcome.name(), cause,
                waited_s, throttle, post_copy_s
            ),
        ),
        Record::Violation(row) => {
            take(Table::Violations, &cells!(row: host, start_s, end_s, peak_load, caused_by_migration, detected_s))
        }
        Record::Decision(row) => take(
            Table::Decisions,
            &cells!(row:
                time_s, status, hosts, overloaded_hosts, actions, migrations, moved_mib, lower_bound_mib,
            gap = row.lower_bound_mib.map(|bound| if row.moved_mib > bound { 1.0 - bound / row.moved_mib } else { 0.0 }), delay_s, wall_s
            ),
        ),
        Record::Timeline(row) => take(
            Table::Timeline,
            &cells!(row:
                start_s, end_s, cpu_demand_mhz, cpu_served_mhz, cpu_capacity_mhz, power_w, powered_hosts, active_hosts,
                overloaded_hosts, vms, waiting_vms, migrations
            ),
        ),
        Record::Link(row) => take(Table::Links, &cells!(row: link, network, mbit_s, bytes_up, bytes_down, load)),
        Record::Task(row) => take(
            Table::Tasks,
            &cells!(row:
                application, request, task, vm, arrival_s, start_s, end_s, compute_core_s, sent_bytes, outcome, cause
            ),
        ),
        Record::Request(row) => {
            take(Table::Requests, &cells!(row: application, request, arrival_s, end_s, outcome, cause))
        }
        Record::Evacuation(row) => {
            take(Table::Evacuations, &cells!(row: host, from_s, until_s, closed_s, empty_s, vms_left))
        }
        _ => {}
    }
}

/// The files of one run. None appears in the folder unless the run succeeds.
pub(crate) struct RunTables<'a> {
    run: &'a str,
    /// For each table that it has, the file and its writer.
    writers: Vec<Option<(String, TableWriter)>>,
}

/// Complete files that are not in place yet.
pub(crate) struct StagedFiles(Vec<(String, StagedFile)>);

impl StagedFiles {
    /// Returns the size of each.
    pub fn publish(self) -> Result<BTreeMap<String, u64>> {
        self.0.into_iter().map(|(file, staged)| Ok((file, staged.publish()?))).collect()
    }
}

impl<'a> RunTables<'a> {
    pub fn create(folder: &Folder, run: &'a str, features: Features) -> Result<Self> {
        Self::of_tables(folder, run, None, |table| table.exists_with(features))
    }

    pub fn of_part(folder: &Folder, run: &'a str, part: usize, features: Features) -> Result<Self> {
        Self::of_tables(folder, run, Some(part), |table| table.exists_with(features) && !table.spans_parts())
    }

    /// Those that span the parts of a partitioned run, and the decisions of a centralised policy.
    pub fn of_whole(folder: &Folder, run: &'a str) -> Result<Self> {
        Self::of_tables(folder, run, None, |table| table.spans_parts() || table == Table::Decisions)
    }

    fn of_tables(
        folder: &Folder,
        run: &'a str,
        part: Option<usize>,
        is_wanted: impl Fn(Table) -> bool,
    ) -> Result<Self> {
        let models = [
            Record::Vm(VmRecord::default()),
            Record::Host(HostRecord::default()),
            Record::Migration(MigrationRecord::default()),
            Record::Violation(ViolationRecord::default()),
            Record::Decision(DecisionRecord::default()),
            Record::Timeline(TimelineRecord::default()),
            Record::Link(Default::default()),
            Record::Task(Default::default()),
            Record::Request(Default::default()),
            Record::Evacuation(Default::default()),
        ];
        let mut writers = Vec::new();
        let mut create = |table: Table, row: &Row<'_>| {
            let file = is_wanted(table).then(|| table_file(table.name(), run, part));
            writers.push(
                file.map(|file| TableWriter::create(folder, file.clone().into(), row).map(|writer| (file, writer)))
                    .transpose(),
            );
        };
        create(Table::HostLoad, &HostLoad::default().cells());
        create(Table::Playback, &HostLoad::default().cells());
        for model in models.iter() {
            with_row(model, &mut create);
        }
        Ok(Self { run, writers: writers.into_iter().collect::<Result<_>>()? })
    }

    fn push(&mut self, table: Table, row: &Row<'_>) {
        if let Some((_, writer)) = &mut self.writers[table as usize] {
            writer.push(self.run, row);
        }
    }

    pub fn add_playback(&mut self, loads: &[HostLoad]) {
        for load in loads {
            self.push(Table::Playback, &load.cells());
        }
    }

    pub fn close(mut self, loads: &[HostLoad]) -> Result<StagedFiles> {
        for load in loads.iter() {
            self.push(Table::HostLoad, &load.cells());
        }
        self.writers
            .into_iter()
            .flatten()
            .map(|(file, writer)| Ok((file, writer.close()?)))
            .collect::<Result<_>>()
            .map(StagedFiles)
    }
}

impl Recorder for RunTables<'_> {
    fn record(&mut self, record: Record<'_>) {
        with_row(&record, &mut |table, row| self.push(table, row));
    }
}
