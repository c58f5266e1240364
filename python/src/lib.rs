//! `restow._native`. The Python modules beside it are the package's public face.
#![cfg(feature = "extension")]

mod batch;
mod columns;
mod engine;
mod errors;
mod experiment;
mod frames;
mod observations;
mod policy;
mod results;
mod view;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;
    use std::path::PathBuf;
    use std::process::ExitCode;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::batch::{Control, run_batch};
    #[pymodule_export]
    use crate::engine::{Engine, Testbed};
    #[pymodule_export]
    use crate::experiment::Experiment;
    #[pymodule_export]
    use crate::frames::{Frame, read_trace};
    #[pymodule_export]
    use crate::results::Results;
    #[pymodule_export]
    use crate::view::{View, Vm};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// The `restow` command. Returns its exit status.
    #[pyfunction]
    fn run_command(py: Python<'_>, script: PathBuf, arguments: Vec<OsString>) -> PyResult<u8> {
        let status = crate::errors::detached(py, || Ok(restow::CommandLine::new().run_as(script, arguments)))?;
        Ok((0..=u8::MAX).find(|&number| ExitCode::from(number) == status).unwrap_or(1))
    }
}
