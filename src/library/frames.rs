//! A trace as polars frames, and back.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use polars::prelude::{BooleanChunked, Column, DataFrame, DataType, PolarsResult, TimeUnit};
use restow_analysis::data_frame;
use restow_traces::{ReadOptions, Rows, Trace, write_plain};

use crate::error::{Error, Result};
use crate::experiment::trace_cache;

/// Arrow's text columns hold 2 GiB each.
const ROWS_PER_BATCH: usize = 1 << 20;

/// A trace of any format as the tables of the plain one, all in memory. A table that it lacks has no rows.
///
/// To run one, give it to [`ExperimentBuilder::workload`](crate::ExperimentBuilder::workload). A trace that is named in
/// an experiment is streamed instead, and can be larger than memory.
///
/// ```
/// use restow::TraceFrames;
/// use restow::polars::prelude::*;
///
/// let vms = df!("vm" => ["db", "web"], "vcpus" => [8, 2], "memory_mib" => [16384, 2048])?;
/// let usage = df!("vm" => ["db", "web", "web"], "time_s" => [0, 0, 60], "cpu_cores" => [3.0, 0.5, 1.5])?;
/// let mut trace = TraceFrames::new(vms, usage);
/// trace.keep_vms(&trace.vms.column("vcpus")?.i32()?.lt(4))?;
/// assert_eq!(trace.usage.height(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TraceFrames {
    /// A row for each VM.
    pub vms: DataFrame,
    /// A row for each change of a VM's use.
    pub usage: DataFrame,
    /// Resizes and suspensions.
    pub vm_events: DataFrame,
    /// The trace's own machines.
    pub hosts: DataFrame,
    /// When those join, leave and change size.
    pub host_events: DataFrame,
    /// The format that it was read from, which sets the defaults of `[monitoring]`.
    pub format: Option<String>,
    /// What was repaired or assumed in reading it.
    pub notes: Vec<restow_traces::Note>,
}

impl TraceFrames {
    /// A trace of your own.
    pub fn new(vms: DataFrame, usage: DataFrame) -> Self {
        Self { vms, usage, ..Self::default() }
    }

    /// Reads a folder, an archive or a file, through the cache that the command line uses.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::read_with(path, &Self::usual_options())
    }

    /// Those that [`Self::read`] has.
    pub fn usual_options() -> ReadOptions {
        let mut options = ReadOptions::default();
        options.cache = trace_cache();
        options
    }

    /// The same with other options.
    pub fn read_with(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        let trace = Trace::open(path.as_ref(), options)?;
        let facts = trace.facts();
        if let Some(problem) = &facts.problem {
            return Err(restow_traces::Location::of(path.as_ref()).error(problem).into());
        }
        let format = facts.imported_from.as_ref().unwrap_or(&facts.format);
        let mut frames = Self { format: Some(format.clone()), notes: facts.notes.clone(), ..Self::default() };
        for (name, rows) in trace.tables()? {
            let frame = match name {
                "vms" => &mut frames.vms,
                "usage" => &mut frames.usage,
                "vm_events" => &mut frames.vm_events,
                "hosts" => &mut frames.hosts,
                _ => &mut frames.host_events,
            };
            *frame = data_frame(&rows.schema, &rows.batches)?;
        }
        Ok(frames)
    }

    /// Keeps the VMs for which a mask over `vms` is true, with their rows in the other tables.
    pub fn keep_vms(&mut self, mask: &BooleanChunked) -> Result {
        self.try_keep_vms(mask).map_err(|cause| Error::Input(format!("the VMs cannot be filtered: {cause}")))
    }

    fn try_keep_vms(&mut self, mask: &BooleanChunked) -> PolarsResult<()> {
        let vms = self.vms.filter(mask)?;
        let names = vms.column("vm")?.cast(&DataType::String)?;
        let kept: std::collections::HashSet<Option<&str>> = names.str()?.iter().collect();
        let rows_of_kept = |table: &DataFrame| {
            if table.height() == 0 {
                return Ok(table.clone());
            }
            let names = table.column("vm")?.cast(&DataType::String)?;
            table.filter(&names.str()?.iter().map(|name| kept.contains(&name)).collect())
        };
        let usage = rows_of_kept(&self.usage)?;
        self.vm_events = rows_of_kept(&self.vm_events)?;
        self.usage = usage;
        self.vms = vms;
        Ok(())
    }

    /// Writes it as a plain trace, into a folder that is new or empty.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result {
        let optional = [("vm_events", &self.vm_events), ("hosts", &self.hosts), ("host_events", &self.host_events)];
        let present = optional.into_iter().filter(|(_, frame)| frame.height() > 0);
        let mut tables = Vec::new();
        for (name, frame) in [("vms", &self.vms), ("usage", &self.usage)].into_iter().chain(present) {
            tables.push((
                name,
                record_batches(frame).map_err(|cause| Error::Input(format!("the frame `{name}`: {cause}")))?,
            ));
        }
        Ok(write_plain(folder.as_ref(), &tables, self.format.as_deref())?)
    }
}

/// A frame as Arrow has it, in at least one batch.
pub fn record_batches(frame: &DataFrame) -> std::result::Result<Rows, Box<dyn std::error::Error>> {
    let mut batches = Vec::new();
    for start in (0..frame.height().max(1)).step_by(ROWS_PER_BATCH) {
        let mut columns = Vec::new();
        for column in frame.slice(start as i64, ROWS_PER_BATCH).columns() {
            let array = array_of(column).map_err(|_| format!("`{}` holds {}", column.name(), column.dtype()))?;
            columns.push((column.name().to_string(), array, true));
        }
        batches.push(RecordBatch::try_from_iter_with_nullable(columns).map_err(|_| "it has no columns")?);
    }
    Ok(Rows { schema: batches[0].schema(), batches })
}

/// Times and durations become seconds.
fn array_of(column: &Column) -> PolarsResult<ArrayRef> {
    Ok(match column.dtype() {
        DataType::Datetime(unit, _) | DataType::Duration(unit) => {
            let per_second = match unit {
                TimeUnit::Milliseconds => 1e3,
                TimeUnit::Microseconds => 1e6,
                TimeUnit::Nanoseconds => 1e9,
            };
            let ticks = column.to_physical_repr();
            Arc::new(ticks.i64()?.iter().map(|ticks| Some(ticks? as f64 / per_second)).collect::<Float64Array>())
        }
        DataType::Boolean => Arc::new(column.bool()?.iter().collect::<BooleanArray>()),
        kind if kind.is_integer() => {
            Arc::new(column.strict_cast(&DataType::Int64)?.i64()?.iter().collect::<Int64Array>())
        }
        kind if kind.is_float() => Arc::new(column.cast(&DataType::Float64)?.f64()?.iter().collect::<Float64Array>()),
        _ => Arc::new(column.strict_cast(&DataType::String)?.str()?.iter().collect::<StringArray>()),
    })
}
