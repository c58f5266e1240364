//! Streams an imported trace.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use arrow_array::types::{Float64Type, Int64Type};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use restow_sim::{Size, VmSpec};

use super::columns::Columns;
use super::manifest::{Manifest, open};
use crate::assemble::{Key, Merger, Sample, VmChange, VmEvent, VmRow};
use crate::error::Result;
use crate::table::{damaged, next_batch};
use crate::{Filter, Location, Replay};

/// Decoded rows of this size stay in the cache until they are used.
const BATCH_BYTES: usize = 64 << 10;

/// The rows of a table, decoded a batch at a time. Decoding gives `None` if the batch is not as it was written.
struct Rows<T, D> {
    batches: Option<ParquetRecordBatchReader>,
    file: Location,
    decode: D,
    rows: std::vec::IntoIter<T>,
    rows_before: Key,
}

impl<T, D: FnMut(&Columns<'_>, Key) -> Option<Vec<T>>> Rows<T, D> {
    fn of(path: &Path, is_written: bool, skipped: &str, decode: D) -> Result<Self> {
        let (file, builder) = (Location::of(path), is_written.then(|| open(path)).transpose()?);
        let batches = builder.map(|builder| {
            let wanted = builder.schema().fields().iter().enumerate().filter(|(_, field)| field.name() != skipped);
            let mask = ProjectionMask::roots(builder.parquet_schema(), wanted.map(|(index, _)| index));
            builder
                .with_projection(mask)
                .with_batch_size(BATCH_BYTES / size_of::<T>())
                .build()
                .map_err(|error| damaged(&file, error))
        });
        Ok(Self { batches: batches.transpose()?, file, decode, rows: Vec::new().into_iter(), rows_before: 0 })
    }

    #[cold]
    fn next_from_next_batch(&mut self) -> Option<Result<T>> {
        while self.rows.len() == 0 {
            let (batch, at) = (next_batch(self.batches.as_mut()?)?, self.file.row(self.rows_before + 1));
            let rows = batch.map_err(|error| damaged(&at, error)).and_then(|batch| {
                let rows = (self.decode)(&Columns(&batch), self.rows_before);
                self.rows_before += batch.num_rows() as Key;
                rows.ok_or_else(|| damaged(&at, "a column or a value is missing"))
            });
            match rows {
                Ok(rows) => self.rows = rows.into_iter(),
                Err(error) => return Some(Err(error)),
            }
        }
        self.rows.next().map(Ok)
    }
}

impl<T, D: FnMut(&Columns<'_>, Key) -> Option<Vec<T>>> Iterator for Rows<T, D> {
    type Item = Result<T>;

    #[inline]
    fn next(&mut self) -> Option<Result<T>> {
        self.rows.next().map(Ok).or_else(|| self.next_from_next_batch())
    }
}

/// A bit for each row of `vms` that a filter has passed over so far.
#[derive(Default)]
struct Skipped(Vec<u64>);

impl Skipped {
    fn insert(&mut self, key: Key) {
        self.0.resize(self.0.len().max(key as usize / 64 + 1), 0);
        self.0[key as usize / 64] |= 1 << (key % 64);
    }

    #[inline]
    fn contains(&self, key: Key) -> bool {
        self.0.get(key as usize / 64).is_some_and(|bits| bits >> (key % 64) & 1 == 1)
    }
}

/// The last start host, job and recorded host. Neighbours often have the same, and then share its text.
type SharedTexts = [Arc<str>; 3];

fn shared(last: &mut Arc<str>, text: &str) -> Arc<str> {
    if **last != *text {
        *last = text.into();
    }
    last.clone()
}

fn sizes<'a>(columns: &Columns<'a>) -> Option<impl Fn(usize) -> Option<Size> + 'a> {
    let [vcpus, memory_mib, request] =
        [columns.floats("vcpus")?, columns.floats("memory_mib")?, columns.floats("cpu_request_cores")?];
    Some(move |row| {
        let mut size = Size::new(vcpus(row)?, memory_mib(row)?);
        size.cpu_request_cores = request(row)?;
        Some(size)
    })
}

fn vms(
    columns: &Columns<'_>,
    rows_before: Key,
    keeps: &mut Option<Filter<'_>>,
    texts: &mut SharedTexts,
    skipped: &mut Skipped,
) -> Option<Vec<VmRow>> {
    let floats = ["start_s", "end_s", "core_mhz", "dirty_mib_s", "migration_mbit_s", "cpu_priority", "cpu_cap_cores"]
        .map(|name| columns.floats(name));
    let [Some(start_s), Some(end_s), Some(core_mhz), Some(dirty), Some(mbit_s), Some(cpu_priority), Some(cap)] = floats
    else {
        return None;
    };
    let [name, host, job, recorded] =
        [columns.texts("vm")?, columns.texts("host")?, columns.texts("job")?, columns.texts("recorded_host")?];
    let (size, priority) = (sizes(columns)?, columns.integers("priority")?);
    let mut vm = |row: usize| {
        let mut spec = VmSpec::new(name(row)?, 1.0, 0.0);
        (spec.size, spec.priority, spec.cpu_priority, spec.cpu_cap_cores) =
            (size(row)?, priority(row), cpu_priority(row)?, cap(row));
        (spec.core_mhz, spec.dirty_mib_s, spec.migration_mbit_s) = (core_mhz(row), dirty(row), mbit_s(row));
        let given = [host(row), job(row), recorded(row)];
        [spec.host, spec.job, spec.recorded_host] = std::array::from_fn(|at| Some(shared(&mut texts[at], given[at]?)));
        Some(VmRow { key: rows_before + row as Key, start_s: start_s(row), end_s: end_s(row), spec })
    };
    let mut rows = Vec::with_capacity(columns.0.num_rows());
    for row in 0..columns.0.num_rows() {
        if keeps.as_mut().is_none_or(|keeps| keeps(host(row), recorded(row))) {
            rows.push(vm(row)?);
        } else {
            skipped.insert(rows_before + row as Key);
        }
    }
    Some(rows)
}

fn usage(columns: &Columns<'_>, skipped: &Skipped) -> Option<Vec<Sample>> {
    let (time_s, cores) = (columns.all::<Float64Type>("time_s")?, columns.all::<Float64Type>("cpu_cores")?);
    let (keys, memory_mib) = (columns.all::<Int64Type>("vm_row")?, columns.floats("memory_mib")?);
    let sample = |row: usize| Sample::new(time_s[row], keys[row] as Key, cores[row], memory_mib(row));
    if skipped.0.is_empty() {
        return Some((0..keys.len()).map(sample).collect());
    }
    // Without a branch, since which rows stay is as good as random.
    let (mut kept, mut count) = (vec![0; keys.len()], 0);
    for (row, &key) in keys.iter().enumerate() {
        kept[count] = row;
        count += usize::from(!skipped.contains(key as Key));
    }
    Some(kept[..count].iter().copied().map(sample).collect())
}

fn vm_events(columns: &Columns<'_>, _: Key) -> Option<Vec<VmEvent>> {
    let (time_s, key, name, size) =
        (columns.floats("time_s")?, columns.integers("vm_row")?, columns.texts("event")?, sizes(columns)?);
    let event = |row: usize| {
        let change = match name(row)? {
            "suspend" => VmChange::Suspend,
            "resume" => VmChange::Resume,
            _ => VmChange::Resize(size(row)?),
        };
        Some(VmEvent { time_s: time_s(row)?, key: key(row)? as Key, change })
    };
    (0..columns.0.num_rows()).map(event).collect()
}

/// The folder of an imported trace that has been checked.
pub(crate) struct Tables {
    folder: PathBuf,
    has_vm_events: bool,
}

impl Tables {
    pub fn of(folder: &Path, manifest: &Manifest) -> Self {
        Self { folder: folder.to_owned(), has_vm_events: manifest.seals.contains_key("vm_events.parquet") }
    }
}

pub(crate) fn replay<'a>(tables: &Tables, mut keeps: Option<Filter<'a>>) -> Result<impl Replay + use<'a>> {
    let (table, skipped) = (|name: &str| tables.folder.join(format!("{name}.parquet")), Rc::new(RefCell::default()));
    let (of_vms, mut texts) = (Rc::clone(&skipped), SharedTexts::default());
    Merger::new(
        Rows::of(&table("vms"), true, "", move |columns, before| {
            vms(columns, before, &mut keeps, &mut texts, &mut of_vms.borrow_mut())
        })?,
        Rows::of(&table("usage"), true, "vm", move |columns, _| usage(columns, &skipped.borrow()))?,
        Rows::of(&table("vm_events"), tables.has_vm_events, "vm", vm_events)?,
    )
}
