//! Frames cross into and out of Python by the Arrow C stream interface.

use std::collections::BTreeMap;
use std::ffi::CStr;
use std::path::PathBuf;

use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict};
use restow::polars::prelude::DataFrame;
use restow::{Error, TraceFrames, Update, record_batches};

use crate::errors::{InputError, RunError, detached, guarded};

const STREAM: &CStr = c"arrow_array_stream";

/// A table that polars, or any other reader of Arrow, can take.
#[pyclass(frozen, module = "restow._native")]
pub(crate) struct Frame(Vec<RecordBatch>);

impl Frame {
    /// None if it has no columns.
    pub fn of(frame: &DataFrame) -> restow::Result<Option<Self>> {
        let rows = (frame.width() > 0).then(|| record_batches(frame)).transpose();
        Ok(rows.map_err(|cause| Error::Run(cause.to_string()))?.map(|rows| Self(rows.batches)))
    }
}

#[pymethods]
impl Frame {
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        // The interface lets a producer keep to its own schema.
        drop(requested_schema);
        let schema = self.0.first().ok_or_else(|| RunError::new_err("the frame has no batch"))?.schema();
        let batches = RecordBatchIterator::new(self.0.clone().into_iter().map(Ok), schema);
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(batches)), STREAM)
    }
}

#[expect(unsafe_code, reason = "the interface hands over a pointer")]
fn data_frame_of(frame: &Bound<'_, PyAny>) -> PyResult<DataFrame> {
    let capsule = frame.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let stream = capsule.pointer_checked(Some(STREAM))?.cast::<FFI_ArrowArrayStream>();
    // SAFETY: a capsule of this name holds a stream, which its consumer may move out.
    let reader = unsafe { RecordBatchStreamReader::from_raw(stream.as_ptr()) };
    guarded(|| {
        let unreadable = |cause| Error::Input(format!("the frame cannot be read: {cause}"));
        let reader = reader.map_err(unreadable)?;
        let schema = reader.schema();
        let batches: Vec<RecordBatch> = reader.collect::<Result<_, _>>().map_err(unreadable)?;
        Ok(restow_analysis::data_frame(&schema, &batches)?)
    })
}

fn tables_of(trace: &mut TraceFrames) -> [(&'static str, &mut DataFrame); 5] {
    [
        ("vms", &mut trace.vms),
        ("usage", &mut trace.usage),
        ("vm_events", &mut trace.vm_events),
        ("hosts", &mut trace.hosts),
        ("host_events", &mut trace.host_events),
    ]
}

pub(crate) fn trace_of(tables: &Bound<'_, PyDict>, format: Option<String>) -> PyResult<TraceFrames> {
    let mut trace = TraceFrames::default();
    trace.format = format;
    for (name, frame) in tables_of(&mut trace) {
        if let Some(given) = tables.get_item(name)? {
            let refuse = |cause: PyErr| InputError::new_err(format!("`{name}`: {}", cause.value(tables.py())));
            *frame = data_frame_of(&given).map_err(refuse)?;
        }
    }
    Ok(trace)
}

type Tables = BTreeMap<&'static str, Option<Frame>>;

/// Returns the tables, the format, and what was repaired or assumed.
#[pyfunction]
pub(crate) fn read_trace(
    py: Python<'_>,
    path: PathBuf,
    format: Option<String>,
    strict: bool,
) -> PyResult<(Tables, Option<String>, Option<String>)> {
    detached(py, || {
        let mut options = TraceFrames::usual_options();
        options.format = format;
        options.strict = strict;
        let mut trace = TraceFrames::read_with(path, &options)?;
        let mut tables = Tables::new();
        for (name, frame) in tables_of(&mut trace) {
            tables.insert(name, Frame::of(&std::mem::take(frame))?);
        }
        Ok((tables, trace.format, Update::Read(&trace.notes).message()))
    })
}
