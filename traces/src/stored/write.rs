//! Writes a stream of events as an imported trace.

use std::collections::BTreeSet;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use arrow_array::builder::{ArrayBuilder, Float64Builder, Int64Builder, StringBuilder};
use arrow_array::{ArrayRef, RecordBatch};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, Encoding};
use parquet::errors::ParquetError;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use restow_sim::{Change, Event, HostSpec, NamedAmounts, Size, VmSpec};

use super::columns::{floats, integers, texts};
use super::manifest::{MANIFEST_KEY, Manifest, Seal, VERSION, VERSION_KEY};
use crate::error::Result;
use crate::formats::plain::resources::PREFIX;
use crate::{Facts, Location};

const ROWS_PER_BATCH: usize = 32_768;
const ROWS_PER_GROUP: usize = 1 << 19;

type Columns = Vec<(&'static str, ArrayRef)>;
type NamedColumns = Vec<(String, ArrayRef)>;
type Encoder = JoinHandle<std::result::Result<Option<ArrowWriter<File>>, ParquetError>>;

/// A Parquet file that is encoded on a thread of its own. Its first batch gives it its schema.
struct Table {
    path: PathBuf,
    batches: SyncSender<NamedColumns>,
    encoder: Encoder,
}

impl Table {
    fn create(folder: &Path, name: &str) -> Self {
        let path = folder.join(format!("{name}.parquet"));
        let (batches, received) = sync_channel::<NamedColumns>(4);
        let file = path.clone();
        let mut properties = WriterProperties::builder().set_compression(Compression::SNAPPY);
        properties = properties
            .set_max_row_group_row_count(Some(ROWS_PER_GROUP))
            .set_statistics_enabled(EnabledStatistics::None);
        properties = properties.set_column_statistics_enabled("time_s".into(), EnabledStatistics::Chunk);
        for column in ["vm", "vm_row", "cpu_cores", "memory_mib"] {
            properties = properties.set_column_dictionary_enabled(column.into(), false);
        }
        // Measured figures hardly compress, and every replay would pay to unpack them.
        properties = properties.set_column_compression("cpu_cores".into(), Compression::UNCOMPRESSED);
        let properties = properties.set_column_encoding("vm_row".into(), Encoding::DELTA_BINARY_PACKED).build();
        let encoder = std::thread::spawn(move || {
            let mut writer = None;
            for columns in received {
                let batch = RecordBatch::try_from_iter_with_nullable(
                    columns.into_iter().map(|(name, column)| (name, column, true)),
                )?;
                match &mut writer {
                    Some(writer) => writer,
                    none => none.insert(ArrowWriter::try_new(
                        File::create(&file)?,
                        batch.schema(),
                        Some(properties.clone()),
                    )?),
                }
                .write(&batch)?;
            }
            Ok(writer)
        });
        Self { path, batches, encoder }
    }

    fn write(&self, columns: Columns) {
        self.write_with(columns, Vec::new());
    }

    fn write_with(&self, columns: Columns, more: NamedColumns) {
        let fixed = columns.into_iter().map(|(name, column)| (name.to_owned(), column));
        // If the encoder has failed, `close` says why.
        self.batches.send(fixed.chain(more).collect()).ok();
    }

    /// Returns its name and seal, unless nothing was written or it is to hold the manifest.
    fn close(self, mut manifest: Option<Manifest>) -> Result<Option<(String, Seal)>> {
        let failed =
            |cause: &dyn std::fmt::Display| Location::of(&self.path).error(format_args!("cannot be written: {cause}"));
        drop(self.batches);
        let writer = self.encoder.join().map_err(|_| failed(&"the encoder failed"))?.map_err(|error| failed(&error))?;
        let Some(mut writer) = writer else { return Ok(None) };
        let name = self.path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        if let Some(manifest) = &mut manifest {
            writer.flush().map_err(|error| failed(&error))?;
            let seal = writer.sync().and_then(|()| Seal::of(&self.path, writer.bytes_written() as u64));
            manifest.seals.insert(name.clone(), seal.map_err(|error| failed(&error))?);
        }
        let entries = [
            (VERSION_KEY, Some(VERSION.to_string())),
            ("restow.version", Some(env!("CARGO_PKG_VERSION").to_owned())),
            (MANIFEST_KEY, manifest.as_ref().map(|manifest| serde_json::json!(manifest).to_string())),
        ];
        for (key, value) in entries.into_iter().filter(|entry| entry.1.is_some()) {
            writer.append_key_value_metadata(KeyValue::new(key.to_owned(), value));
        }
        writer.close().map_err(|error| failed(&error))?;
        let seal = manifest.is_none().then(|| Seal::of(&self.path, self.path.metadata()?.len()));
        Ok(seal.transpose().map_err(|error| failed(&error))?.map(|seal| (name, seal)))
    }
}

/// A VM's row in `vms`, and its name.
type Known = (i64, compact_str::CompactString);

#[derive(Default)]
struct UsageRows {
    times: Float64Builder,
    names: StringBuilder,
    cores: Float64Builder,
    memory: Float64Builder,
    rows: Int64Builder,
}

pub(crate) struct Writer {
    /// `vms`, `usage` and `vm_events`.
    tables: [Table; 3],
    resources: Vec<String>,
    has_predictions: bool,
    by_slot: Vec<Known>,
    vm_count: i64,
    vms: Vec<(f64, Arc<VmSpec>)>,
    usage: UsageRows,
    vm_events: Vec<(f64, Known, &'static str, Option<Size>)>,
}

impl Writer {
    pub fn create(folder: &Path, facts: &Facts) -> Self {
        let tables = ["vms", "usage", "vm_events"].map(|name| Table::create(folder, name));
        Self {
            tables,
            resources: facts.resources.keys().cloned().collect(),
            has_predictions: facts.vms_with_predicted_lifetime > 0,
            by_slot: Vec::new(),
            vm_count: 0,
            vms: Vec::new(),
            usage: UsageRows::default(),
            vm_events: Vec::new(),
        }
    }

    pub fn add(&mut self, events: &[Event]) {
        for &Event { time_s, ref change } in events {
            let mut add_event = |slot: u32, name: &'static str, size: Option<Size>| {
                self.vm_events.push((time_s, self.by_slot[slot as usize].clone(), name, size))
            };
            match *change {
                Change::Cpu { slot, cores } => self.add_usage(time_s, slot, cores, None),
                Change::Usage { slot, cores, memory_mib } => self.add_usage(time_s, slot, cores, Some(memory_mib)),
                Change::Resize { slot, ref size } => add_event(slot, "resize", Some(**size)),
                Change::Suspend { slot } => add_event(slot, "suspend", None),
                Change::Resume { slot } => add_event(slot, "resume", None),
                Change::Arrive { slot, ref spec } => {
                    self.by_slot.resize(self.by_slot.len().max(slot as usize + 1), Known::default());
                    self.by_slot[slot as usize] = (self.vm_count, spec.name.as_ref().into());
                    self.vm_count += 1;
                    self.vms.push((time_s, spec.clone()));
                }
                _ => {}
            }
        }
        self.flush(ROWS_PER_BATCH);
    }

    #[inline]
    fn add_usage(&mut self, time_s: f64, slot: u32, cores: f64, memory_mib: Option<f64>) {
        let (row, name) = &self.by_slot[slot as usize];
        self.usage.times.append_value(time_s);
        self.usage.names.append_value(name);
        self.usage.cores.append_value(cores);
        self.usage.memory.append_option(memory_mib);
        self.usage.rows.append_value(*row);
    }

    /// Writes each table that has at least so many rows waiting.
    fn flush(&mut self, least: usize) {
        if self.vms.len() >= least {
            let rows = &std::mem::take(&mut self.vms);
            let mut columns = vm_columns(rows);
            if self.has_predictions {
                columns.push(("predicted_lifetime_s", floats(rows, |(_, vm)| vm.predicted_lifetime_s)));
            }
            let resources = self.resources.iter().map(String::as_str);
            self.tables[0].write_with(columns, resource_columns(rows, resources, |(_, vm)| &vm.resources));
        }
        if self.usage.times.len() >= least {
            let UsageRows { times, names, cores, memory, rows } = &mut self.usage;
            let columns: [(_, &mut dyn ArrayBuilder); 5] =
                [("time_s", times), ("vm", names), ("cpu_cores", cores), ("memory_mib", memory), ("vm_row", rows)];
            self.tables[1].write(columns.map(|(name, column)| (name, column.finish())).into());
        }
        if self.vm_events.len() >= least.max(1) {
            let rows = &std::mem::take(&mut self.vm_events);
            let mut columns = vec![
                ("time_s", floats(rows, |row| Some(row.0))),
                ("vm", texts(rows, |row| Some(&row.1.1))),
                ("event", texts(rows, |row| Some(row.2))),
            ];
            columns.extend(size_columns(rows, |row| row.3));
            columns.push(("vm_row", integers(rows, |row| Some(row.1.0))));
            self.tables[2].write(columns);
        }
    }

    pub fn finish(mut self, facts: &Facts, start_hosts: Vec<String>) -> Result<()> {
        self.flush(0);
        let [vms, usage, vm_events] = self.tables;
        let seals = [usage.close(None)?, vm_events.close(None)?].into_iter().flatten().collect();
        vms.close(Some(Manifest { facts: facts.clone(), start_hosts, seals })).map(drop)
    }
}

fn size_columns<T>(rows: &[T], size: impl Fn(&T) -> Option<Size>) -> [(&'static str, ArrayRef); 3] {
    [
        ("vcpus", floats(rows, |row| Some(size(row)?.vcpus))),
        ("memory_mib", floats(rows, |row| Some(size(row)?.memory_mib))),
        ("cpu_request_cores", floats(rows, |row| Some(size(row)?.cpu_request_cores))),
    ]
}

fn resource_columns<'a, T>(
    rows: &[T],
    names: impl IntoIterator<Item = &'a str>,
    amounts: impl Fn(&T) -> &NamedAmounts,
) -> NamedColumns {
    let column = |name: &str| (format!("{PREFIX}{name}"), floats(rows, |row| Some(amounts(row).get(name))));
    names.into_iter().map(column).collect()
}

fn vm_columns(rows: &[(f64, Arc<VmSpec>)]) -> Columns {
    let mut columns = vec![("vm", texts(rows, |(_, vm)| Some(&vm.name)))];
    columns.extend(size_columns(rows, |(_, vm)| Some(vm.size)));
    columns.extend([
        ("start_s", floats(rows, |&(start_s, _)| Some(start_s))),
        ("end_s", floats(rows, |(_, vm)| vm.end_s)),
        ("host", texts(rows, |(_, vm)| vm.host.as_ref())),
        ("core_mhz", floats(rows, |(_, vm)| vm.core_mhz)),
        ("dirty_mib_s", floats(rows, |(_, vm)| vm.dirty_mib_s)),
        ("migration_mbit_s", floats(rows, |(_, vm)| vm.migration_mbit_s)),
        ("cpu_priority", floats(rows, |(_, vm)| Some(vm.cpu_priority))),
        ("cpu_cap_cores", floats(rows, |(_, vm)| vm.cpu_cap_cores)),
        ("job", texts(rows, |(_, vm)| vm.job.as_ref())),
        ("priority", integers(rows, |(_, vm)| vm.priority)),
        ("recorded_host", texts(rows, |(_, vm)| vm.recorded_host.as_ref())),
    ]);
    columns
}

pub(crate) fn write_hosts(folder: &Path, hosts: &[HostSpec], events: &[Event]) -> Result<()> {
    let [host_table, event_table] = ["hosts", "host_events"].map(|name| Table::create(folder, name));
    if !hosts.is_empty() {
        let names: BTreeSet<&str> = hosts.iter().flat_map(|host| host.resources.iter()).map(|it| it.0).collect();
        let columns = vec![
            ("host", texts(hosts, |host| Some(&host.name))),
            ("cores", floats(hosts, |host| Some(host.cores))),
            ("memory_mib", floats(hosts, |host| Some(host.memory_mib))),
            ("core_mhz", floats(hosts, |host| Some(host.core_mhz))),
            ("nic_mbit_s", floats(hosts, |host| Some(host.nic_mbit_s))),
            ("reserved_cores", floats(hosts, |host| Some(host.reserved_cores))),
            (
                "power",
                texts(hosts, |host| {
                    Some(host.power.points_w().iter().map(f64::to_string).collect::<Vec<_>>().join(" "))
                }),
            ),
            ("idle_w", floats(hosts, |host| Some(host.power.watts(0.0)))),
        ];
        host_table.write_with(columns, resource_columns(hosts, names, |host| &host.resources));
    }
    // The table has no column for it, so a host's first event has to say whether it is there at the start.
    let mut starts_absent = vec![false; hosts.len()];
    let mut rows = Vec::new();
    for event in events.iter().rev() {
        let (host, name, size) = match event.change {
            Change::HostJoin { host } => (host, "join", None),
            Change::HostLeave { host } => (host, "leave", None),
            Change::HostResize { host, cores, memory_mib } => (host, "resize", Some((cores, memory_mib))),
            _ => continue,
        };
        starts_absent[host.index()] = if size.is_some() { starts_absent[host.index()] } else { name == "join" };
        rows.push((event.time_s, &hosts[host.index()].name, name, size));
    }
    for (host, _) in hosts.iter().zip(starts_absent).filter(|(host, starts_absent)| host.present == *starts_absent) {
        rows.extend(
            host.present
                .then_some((0.0, &host.name, "join", None))
                .into_iter()
                .chain([(0.0, &host.name, "leave", None)]),
        );
    }
    rows.reverse();
    if !rows.is_empty() {
        event_table.write(vec![
            ("time_s", floats(&rows, |row| Some(row.0))),
            ("host", texts(&rows, |row| Some(row.1))),
            ("event", texts(&rows, |row| Some(row.2))),
            ("cores", floats(&rows, |row| Some(row.3?.0))),
            ("memory_mib", floats(&rows, |row| Some(row.3?.1))),
        ]);
    }
    host_table.close(None).and(event_table.close(None)).map(drop)
}
