//! Arrow columns from rows, and values from Arrow columns.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, Float64Array, Int64Array, RecordBatch, StringArray};

pub(super) fn floats<T>(rows: &[T], value: impl Fn(&T) -> Option<f64>) -> ArrayRef {
    Arc::new(rows.iter().map(value).collect::<Float64Array>())
}

pub(super) fn integers<T>(rows: &[T], value: impl Fn(&T) -> Option<i64>) -> ArrayRef {
    Arc::new(rows.iter().map(value).collect::<Int64Array>())
}

pub(super) fn texts<'a, T, S: AsRef<str>>(rows: &'a [T], value: impl Fn(&'a T) -> Option<S>) -> ArrayRef {
    Arc::new(rows.iter().map(value).collect::<StringArray>())
}

/// The outer `None` of each method means that there is no such column.
pub(super) struct Columns<'a>(pub &'a RecordBatch);

impl<'a> Columns<'a> {
    /// Also `None` if a value is missing.
    pub fn all<T: ArrowPrimitiveType>(&self, name: &str) -> Option<&'a [T::Native]> {
        Some(self.0.column_by_name(name)?.as_primitive_opt::<T>().filter(|column| column.null_count() == 0)?.values())
    }

    pub fn floats(&self, name: &str) -> Option<impl Fn(usize) -> Option<f64> + use<'a>> {
        let column = self.0.column_by_name(name)?.as_primitive_opt::<Float64Type>()?;
        Some(move |row| column.is_valid(row).then(|| column.value(row)))
    }

    pub fn integers(&self, name: &str) -> Option<impl Fn(usize) -> Option<i64> + 'a> {
        let column = self.0.column_by_name(name)?.as_primitive_opt::<Int64Type>()?;
        Some(move |row| column.is_valid(row).then(|| column.value(row)))
    }

    pub fn texts(&self, name: &str) -> Option<impl Fn(usize) -> Option<&'a str> + 'a> {
        let column = self.0.column_by_name(name)?.as_string_opt::<i32>()?;
        Some(move |row| column.is_valid(row).then(|| column.value(row)))
    }
}
