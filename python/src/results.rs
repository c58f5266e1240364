//! A results folder, and what is drawn from it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use pyo3::prelude::*;
use restow::{Comparison, Error, open_results, write_report};
use restow_analysis::Report;

use crate::errors::detached;
use crate::frames::Frame;

#[pyclass(frozen, module = "restow._native")]
pub(crate) struct Results(restow::Results);

/// What changes the experiment's own goal, and how to compare.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct Question {
    baseline: Option<String>,
    metrics: Vec<String>,
    minimize: Option<String>,
    limits: BTreeMap<String, f64>,
    margin: Option<f64>,
}

impl Results {
    fn comparison(&self, question: &Question) -> restow::Result<Comparison<'_>> {
        let mut goal = self.0.goal()?;
        goal.minimize = question.minimize.clone().or(goal.minimize);
        goal.margin = question.margin.or(goal.margin);
        goal.limits.extend(question.limits.clone());
        let comparison = Comparison::for_goal(&self.0, question.baseline.as_deref(), &question.metrics, goal)?;
        match question.minimize.iter().chain(question.limits.keys()).find(|column| !self.0.has_values_of(column)) {
            Some(column) => Err(Error::Input(format!("no run of these results has a value of `{column}`"))),
            None => Ok(comparison),
        }
    }
}

#[pymethods]
impl Results {
    #[new]
    fn open(py: Python<'_>, folder: PathBuf) -> PyResult<Self> {
        detached(py, || open_results(folder).map(Self))
    }

    fn table(&self, py: Python<'_>, name: &str) -> PyResult<Option<Frame>> {
        detached(py, || if name == "runs" { Frame::of(self.0.runs()) } else { Frame::of(&self.0.read_table(name)?) })
    }

    /// As JSON, as text and as HTML.
    fn compare(&self, py: Python<'_>, question: Question) -> PyResult<(String, String, String)> {
        detached(py, || self.comparison(&question).map(|it| (it.to_json(), it.to_summary(), it.to_html())))
    }

    /// The SVG of each, by name.
    fn charts(&self, py: Python<'_>, question: Question, setting: usize) -> PyResult<Vec<(String, String)>> {
        detached(py, || {
            let report = Report::of(&self.comparison(&question)?, setting)?;
            Ok(report.charts().map(|(name, svg)| (name.to_owned(), svg.to_owned())).collect())
        })
    }

    fn write_report(&self, py: Python<'_>, question: Question, setting: usize) -> PyResult<PathBuf> {
        detached(py, || write_report(&self.comparison(&question)?, setting, self.0.folder()))
    }
}
