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

/// In the order of the numbers that [`with_row`] gives. Only a run with applications has the last two.
pub(super) const TABLES: [&str; 10] =
    ["host_load", "vms", "hosts", "migrations", "violations", "decisions", "timeline", "links", "tasks", "requests"];

/// The tables that each part of a partitioned run writes for itself, beside those of applications. A centralised policy
/// adds to the last.
const OF_PARTS: std::ops::RangeInclusive<usize> = 1..=5;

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

/// Hands `take` the number of a record's table, and its row.
fn with_row(record: &Record<'_>, take: &mut dyn FnMut(usize, &Row<'_>)) {
    match record {
        Record::Vm(row) => take(
            1,
            &cells!(row:
                vm, host, vcpus, memory_mib, arrival_s, start_s, end_s, waited_s, cpu_demand_core_s, cpu_served_core_s,
                migrations, evictions
            ),
        ),
        Record::Host(row) => take(
            2,
            &cells!(row:
                host, cores, core_mhz, memory_mib, energy_kwh, powered_s, active_s, violation_s, memory_overload_s,
                cpu_served_core_s, boots, shutdowns
            ),
        ),
        Record::Migration(row) => take(
            3,
            &cells!(row:
                vm, source, destination, start_s, end_s, downtime_s, rounds, bytes, outcome = row.outcome.name(), cause
            ),
        ),
        Record::Violation(row) => {
            take(4, &cells!(row: host, start_s, end_s, peak_load, caused_by_migration, detected_s))
        }
        Record::Decision(row) => take(
            5,
            &cells!(row:
                time_s, status, hosts, overloaded_hosts, actions, migrations, moved_mib, lower_bound_mib,
            gap = row.lower_bound_mib.map(|bound| if row.moved_mib > bound { 1.0 - bound / row.moved_mib } else { 0.0 }), delay_s, wall_s
            ),
        ),
        Record::Timeline(row) => take(
            6,
            &cells!(row:
                start_s, end_s, cpu_demand_mhz, cpu_served_mhz, cpu_capacity_mhz, power_w, powered_hosts, active_hosts,
                overloaded_hosts, vms, waiting_vms, migrations
            ),
        ),
        Record::Link(row) => take(7, &cells!(row: link, network, mbit_s, bytes_up, bytes_down, load)),
        Record::Task(row) => take(
            8,
            &cells!(row:
                application, request, task, vm, arrival_s, start_s, end_s, compute_core_s, sent_bytes, outcome, cause
            ),
        ),
        Record::Request(row) => take(9, &cells!(row: application, request, arrival_s, end_s, outcome, cause)),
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
    pub fn create(folder: &Folder, run: &'a str, has_applications: bool) -> Result<Self> {
        Self::of_tables(folder, run, None, |table| has_applications || table < TABLES.len() - 2)
    }

    pub fn of_part(folder: &Folder, run: &'a str, part: usize, has_applications: bool) -> Result<Self> {
        Self::of_tables(folder, run, Some(part), |table| {
            OF_PARTS.contains(&table) || has_applications && table >= TABLES.len() - 2
        })
    }

    /// Those that span the parts of a partitioned run.
    pub fn of_whole(folder: &Folder, run: &'a str) -> Result<Self> {
        Self::of_tables(folder, run, None, |table| table == 0 || (*OF_PARTS.end()..TABLES.len() - 2).contains(&table))
    }

    fn of_tables(
        folder: &Folder,
        run: &'a str,
        part: Option<usize>,
        is_wanted: impl Fn(usize) -> bool,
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
        ];
        let mut writers = Vec::new();
        let mut create = |table: usize, row: &Row<'_>| {
            let file = is_wanted(table).then(|| table_file(TABLES[table], run, part));
            writers.push(
                file.map(|file| TableWriter::create(folder, file.clone().into(), row).map(|writer| (file, writer)))
                    .transpose(),
            );
        };
        create(0, &HostLoad::default().cells());
        for model in models.iter() {
            with_row(model, &mut create);
        }
        Ok(Self { run, writers: writers.into_iter().collect::<Result<_>>()? })
    }

    fn push(&mut self, table: usize, row: &Row<'_>) {
        for (_, writer) in self.writers[table].iter_mut() {
            writer.push(self.run, row);
        }
    }

    pub fn close(mut self, loads: &[HostLoad]) -> Result<StagedFiles> {
        for load in loads.iter() {
            self.push(0, &load.cells());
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
