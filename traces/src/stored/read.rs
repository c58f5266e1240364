//! Streams an imported trace.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use arrow_array::types::{Float64Type, Int64Type};
use arrow_schema::FieldRef;
use parquet::arrow::ProjectionMask;
use restow_sim::{Size, VmSpec};

use super::columns::Columns;
use super::manifest::{Manifest, open};
use crate::assemble::{Key, Merger, Sample, VmChange, VmEvent, VmRow};
use crate::error::Result;
use crate::formats::plain::resources::PREFIX;
use crate::table::{damaged, next_batch};
use crate::{Filter, Location, Replay};

/// Decoded rows of this size stay in the cache until they are used.
const BATCH_BYTES: usize = 64 << 10;

/// The rows of a table, decoded a batch at a time. Decoding gives `None` if the batch is not as it was written.
fn batches<T, D: FnMut(&Columns<'_>, Key) -> Option<Vec<T>>>(
    path: &Path,
    skipped: &[&str],
    mut decode: D,
) -> Result<impl Iterator<Item = Result<Vec<T>>> + use<T, D>> {
    let file = Location::of(path);
    let builder = open(path)?;
    let mut rows_before = 0;
    let wanted = builder.schema().fields().iter().enumerate().filter(|(_, it)| !skipped.contains(&it.name().as_str()));
    let mask = ProjectionMask::roots(builder.parquet_schema(), wanted.map(|(index, _)| index));
    let builder = builder.with_projection(mask).with_batch_size(BATCH_BYTES / size_of::<T>());
    let mut reader = builder.build().map_err(|error| damaged(&file, error))?;
    Ok(std::iter::from_fn(move || {
        let batch = next_batch(&mut reader)?;
        let at = file.row(rows_before + 1);
        Some(batch.map_err(|error| damaged(&at, error)).and_then(|batch| {
            let rows = decode(&Columns(&batch), rows_before);
            rows_before += batch.num_rows() as Key;
            rows.ok_or_else(|| damaged(&at, "a column or a value is missing"))
        }))
    }))
}

fn one_by_one<T>(mut batches: impl Iterator<Item = Result<Vec<T>>>) -> impl Iterator<Item = Result<T>> {
    let mut rows = Vec::new().into_iter();
    std::iter::from_fn(move || {
        while rows.len() == 0 {
            match batches.next()? {
                Ok(batch) => rows = batch.into_iter(),
                Err(error) => return Some(Err(error)),
            }
        }
        rows.next().map(Ok)
    })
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
    let size = sizes(columns)?;
    let priority = columns.integers("priority")?;
    let predicted_s = columns.floats("predicted_lifetime_s");
    let resource =
        |field: &FieldRef| Some((Arc::<str>::from(field.name().strip_prefix(PREFIX)?), columns.floats(field.name())?));
    let resources: Vec<_> = columns.0.schema_ref().fields().iter().filter_map(resource).collect();
    let mut vm = |row: usize| {
        let mut spec = VmSpec::new(name(row)?, 1.0, 0.0);
        spec.size = size(row)?;
        spec.priority = priority(row);
        spec.cpu_priority = cpu_priority(row)?;
        spec.cpu_cap_cores = cap(row);
        spec.core_mhz = core_mhz(row);
        spec.dirty_mib_s = dirty(row);
        spec.migration_mbit_s = mbit_s(row);
        spec.predicted_lifetime_s = predicted_s.as_ref().and_then(|predicted_s| predicted_s(row));
        if !resources.is_empty() {
            spec.resources =
                resources.iter().map(|(name, amount)| (name.clone(), amount(row).unwrap_or(0.0))).collect();
        }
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

fn usage(columns: &Columns<'_>, skipped: &Skipped, has_memory: bool) -> Option<Vec<Sample>> {
    let time_s = columns.all::<Float64Type>("time_s")?;
    let cores = columns.all::<Float64Type>("cpu_cores")?;
    let keys = columns.all::<Int64Type>("vm_row")?;
    // Without a branch, since which rows stay is as good as random.
    let mut kept = vec![0; keys.len()];
    let mut count = 0;
    for (row, &key) in keys.iter().enumerate() {
        kept[count] = row;
        count += usize::from(!skipped.contains(key as Key));
    }
    let kept = &kept[..count];
    let mut samples: Vec<Sample> =
        kept.iter().map(|&row| Sample::new(time_s[row], keys[row] as Key, cores[row], None)).collect();
    if has_memory {
        let memory_mib = columns.floats("memory_mib")?;
        for (sample, &row) in samples.iter_mut().zip(kept) {
            sample.set_memory_mib(memory_mib(row));
        }
    }
    Some(samples)
}

fn vm_events(columns: &Columns<'_>, _: Key) -> Option<Vec<VmEvent>> {
    let time_s = columns.floats("time_s")?;
    let key = columns.integers("vm_row")?;
    let name = columns.texts("event")?;
    let size = sizes(columns)?;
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
    /// Whether the memory that VMs use is left unread.
    pub skips_memory: bool,
}

impl Tables {
    pub fn of(folder: &Path, manifest: &Manifest) -> Self {
        Self {
            folder: folder.to_owned(),
            has_vm_events: manifest.seals.contains_key("vm_events.parquet"),
            skips_memory: false,
        }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }
}

pub(crate) fn replay<'a>(tables: &Tables, mut keeps: Option<Filter<'a>>) -> Result<impl Replay + use<'a>> {
    let table = |name: &str| tables.folder.join(format!("{name}.parquet"));
    let skipped = Rc::new(RefCell::default());
    let of_vms = Rc::clone(&skipped);
    let mut texts = SharedTexts::default();
    let has_memory = !tables.skips_memory;
    let unread: &[&str] = if has_memory { &["vm"] } else { &["vm", "memory_mib"] };
    let vms = batches(&table("vms"), &[], move |columns, before| {
        vms(columns, before, &mut keeps, &mut texts, &mut of_vms.borrow_mut())
    })?;
    let usage = batches(&table("usage"), unread, move |columns, _| usage(columns, &skipped.borrow(), has_memory))?;
    let vm_events = tables.has_vm_events.then(|| batches(&table("vm_events"), &["vm"], vm_events)).transpose()?;
    Merger::new(one_by_one(vms), usage, one_by_one(vm_events.into_iter().flatten()))
}
