//! An experiment from a file or from Python's values.

use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString};
use restow::ExperimentBuilder;
use toml::{Table, Value};

use crate::errors::{InputError, guarded};
use crate::frames::trace_of;
use crate::policy::PythonKind;

/// It has not been checked yet. Each method returns a changed copy.
#[pyclass(frozen, module = "restow._native")]
pub(crate) struct Experiment(pub ExperimentBuilder);

fn value_of(value: &Bound<'_, PyAny>, key: &str) -> PyResult<Value> {
    if value.is_instance_of::<PyBool>() {
        Ok(Value::Boolean(value.extract()?))
    } else if value.is_instance_of::<PyInt>() {
        value.extract().map(Value::Integer).map_err(|_| InputError::new_err(format!("`{key}`: {value} is too large")))
    } else if value.is_instance_of::<PyFloat>() {
        Ok(Value::Float(value.extract()?))
    } else if value.is_instance_of::<PyString>() {
        Ok(Value::String(value.extract()?))
    } else if let Ok(list) = value.cast::<PyList>() {
        list.iter().map(|item| value_of(&item, key)).collect::<PyResult<_>>().map(Value::Array)
    } else if let Ok(dict) = value.cast::<PyDict>() {
        table_of(dict).map(Value::Table)
    } else {
        Err(InputError::new_err(format!("`{key}`: an experiment cannot hold a {}", value.get_type().name()?)))
    }
}

fn table_of(dict: &Bound<'_, PyDict>) -> PyResult<Table> {
    let mut table = Table::new();
    for (key, value) in dict.iter().filter(|(_, value)| !value.is_none()) {
        let key = key.to_string();
        let value = value_of(&value, &key)?;
        table.insert(key, value);
    }
    Ok(table)
}

#[pymethods]
impl Experiment {
    #[staticmethod]
    fn from_file(path: PathBuf) -> PyResult<Self> {
        Ok(Self(guarded(|| ExperimentBuilder::from_file(path))?.with_kind::<PythonKind>("python")))
    }

    #[staticmethod]
    fn from_dict(keys: &Bound<'_, PyDict>) -> PyResult<Self> {
        let text = table_of(keys)?.to_string();
        Ok(Self(ExperimentBuilder::from_toml("experiment", &text).with_kind::<PythonKind>("python")))
    }

    /// None removes the key.
    fn set(&self, key: &str, value: &Bound<'_, PyAny>) -> PyResult<Self> {
        let builder = self.0.clone();
        Ok(Self(if value.is_none() { builder.remove(key) } else { builder.set(key, value_of(value, key)?) }))
    }

    fn add_policy(&self, keys: &Bound<'_, PyDict>) -> PyResult<Self> {
        Ok(Self(self.0.clone().add_policy_table(table_of(keys)?)))
    }

    fn without_policies(&self) -> Self {
        Self(self.0.clone().without_policies())
    }

    fn with_workload(&self, tables: &Bound<'_, PyDict>, format: Option<String>) -> PyResult<Self> {
        Ok(Self(self.0.clone().workload(trace_of(tables, format)?)))
    }
}
