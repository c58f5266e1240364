//! The library's errors, and any panic, as the package's exceptions.

use std::panic::{AssertUnwindSafe, catch_unwind};

use pyo3::prelude::*;
use restow::Error;

pyo3::import_exception!(restow.errors, InputError);
pyo3::import_exception!(restow.errors, RunError);

fn exception(error: Error) -> PyErr {
    if error.is_bad_input() { InputError::new_err(error.to_string()) } else { RunError::new_err(error.to_string()) }
}

pub(crate) fn guarded<T>(work: impl FnOnce() -> restow::Result<T>) -> PyResult<T> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::Run(format!("restow has a fault of its own: {}", message.unwrap_or("no message"))))
    });
    outcome.map_err(exception)
}

/// Lets other Python threads run meanwhile.
pub(crate) fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> restow::Result<T> + Send) -> PyResult<T> {
    py.detach(|| guarded(work))
}
