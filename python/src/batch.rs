//! Runs a batch on one thread, while another follows it and may stop it.

use std::collections::HashMap;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use restow::{Batch, Cancellation, Progress, Update};

use crate::errors::detached;
use crate::experiment::Experiment;
use crate::policy::Enrolment;

#[derive(Default)]
struct News {
    size: String,
    progress: Progress,
    messages: Vec<String>,
}

#[pyclass(frozen, module = "restow._native")]
#[derive(Default)]
pub(crate) struct Control {
    cancellation: Cancellation,
    news: Mutex<News>,
}

impl Control {
    fn news(&self) -> MutexGuard<'_, News> {
        self.news.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn note(&self, update: Update<'_>) {
        match update {
            Update::Starting { size, .. } => size.clone_into(&mut self.news().size),
            Update::Progress(progress) => self.news().progress = progress,
            _ => self.news().messages.extend(update.message()),
        }
    }
}

#[pymethods]
impl Control {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn cancel(&self) {
        self.cancellation.cancel();
    }

    /// The size of the batch in words, the runs that are done, and the runs to do.
    fn progress(&self) -> (String, f64, usize) {
        let news = self.news();
        (news.size.clone(), news.progress.done, news.progress.runs)
    }

    fn take_messages(&self) -> Vec<String> {
        std::mem::take(&mut self.news().messages)
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct Options {
    out: Option<PathBuf>,
    jobs: Option<NonZeroUsize>,
    memory_mib: Option<NonZeroU64>,
    audit: bool,
}

/// Returns the results folder, whether any run succeeded, and what to say of those that failed.
#[pyfunction]
pub(crate) fn run_batch(
    py: Python<'_>,
    experiment: &Experiment,
    options: Options,
    factories: HashMap<String, Py<PyAny>>,
    control: &Control,
) -> PyResult<(PathBuf, bool, Option<String>)> {
    let _enrolment = Enrolment::of(factories, &control.cancellation);
    detached(py, || {
        let experiment = experiment.0.clone().build()?;
        let mut batch = Batch::of(&experiment).audit(options.audit).cancel_with(&control.cancellation);
        if let Some(out) = options.out {
            batch = batch.out(out);
        }
        if let Some(jobs) = options.jobs {
            batch = batch.jobs(jobs.get());
        }
        if let Some(mib) = options.memory_mib {
            batch = batch.memory_mib(mib.get());
        }
        let finished = batch.on_update(|update| control.note(update)).run()?;
        let failures = finished.check().err().map(|failures| failures.to_string());
        Ok((finished.folder, finished.failures.len() < finished.runs, failures))
    })
}
