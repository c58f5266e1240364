//! A result table as a polars data frame.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{ArrayRef, RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, DataType as ArrowType, Field, Schema};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use polars::prelude::{AnyValue, Column, DataFrame, DataType, GroupsIndicator, PolarsResult};
use serde_json::Value;

use crate::error::{Error, Result};

pub(crate) struct Frame {
    pub path: PathBuf,
    pub metadata: BTreeMap<String, String>,
    pub data: DataFrame,
}

/// Takes any width of number and any encoding of text, since other tools may have saved the table again.
fn column_of(field: &Field, index: usize, batches: &[RecordBatch]) -> std::result::Result<Column, ArrowError> {
    let cast = |to: ArrowType| -> std::result::Result<Vec<ArrayRef>, _> {
        batches.iter().map(|batch| arrow_cast::cast(batch.column(index), &to)).collect()
    };
    let name = field.name().into();
    Ok(match field.data_type() {
        kind if kind.is_integer() => {
            let arrays = cast(ArrowType::Int64)?;
            Column::new(name, arrays.iter().flat_map(|it| it.as_primitive::<Int64Type>()).collect::<Vec<_>>())
        }
        kind if kind.is_numeric() || kind.is_null() => {
            let arrays = cast(ArrowType::Float64)?;
            Column::new(name, arrays.iter().flat_map(|it| it.as_primitive::<Float64Type>()).collect::<Vec<_>>())
        }
        ArrowType::Boolean => {
            Column::new(name, cast(ArrowType::Boolean)?.iter().flat_map(|it| it.as_boolean()).collect::<Vec<_>>())
        }
        _ => Column::new(name, cast(ArrowType::Utf8)?.iter().flat_map(|it| it.as_string::<i32>()).collect::<Vec<_>>()),
    })
}

/// Arrow's batches as one frame.
pub fn data_frame(schema: &Schema, batches: &[RecordBatch]) -> Result<DataFrame> {
    let columns = schema.fields().iter().enumerate().map(|(index, field)| column_of(field, index, batches));
    DataFrame::new_infer_height(columns.collect::<std::result::Result<_, _>>().map_err(Error::of)?).map_err(Error::of)
}

/// One frame under another. A column that an earlier version did not write is null in its rows.
pub(crate) fn stacked(mut upper: DataFrame, mut lower: DataFrame) -> PolarsResult<DataFrame> {
    fn widen(frame: &mut DataFrame, other: &DataFrame) -> PolarsResult<()> {
        for column in other.columns() {
            if frame.column(column.name()).is_err() {
                frame.with_column(Column::full_null(column.name().clone(), frame.height(), column.dtype()))?;
            }
        }
        Ok(())
    }
    if upper.width() == 0 {
        return Ok(lower);
    }
    widen(&mut upper, &lower)?;
    widen(&mut lower, &upper)?;
    upper.vstack_mut_owned(lower.select(upper.get_column_names_owned())?)?;
    Ok(upper)
}

impl Frame {
    /// Reads those of `columns` that the file has, or with none named all.
    pub fn read(path: &Path, columns: &[&str]) -> Result<Self> {
        let read = || -> std::result::Result<Self, Box<dyn std::error::Error>> {
            let builder = ParquetRecordBatchReaderBuilder::try_new(File::open(path)?)?;
            let entries = builder.metadata().file_metadata().key_value_metadata().into_iter().flatten();
            let metadata = entries.filter_map(|entry| Some((entry.key.clone(), entry.value.clone()?))).collect();
            let fields = builder.schema().fields().iter().enumerate();
            let wanted = fields.filter(|(_, field)| columns.is_empty() || columns.contains(&field.name().as_str()));
            let mask = ProjectionMask::roots(builder.parquet_schema(), wanted.map(|(index, _)| index));
            let reader = builder.with_projection(mask).with_batch_size(65_536).build()?;
            let schema = reader.schema();
            let batches: Vec<RecordBatch> = reader.collect::<std::result::Result<_, _>>()?;
            Ok(Self { path: path.to_owned(), metadata, data: data_frame(&schema, &batches)? })
        };
        // The Parquet reader panics on some damaged files.
        let outcome = std::panic::catch_unwind(read).unwrap_or_else(|_| Err("it is damaged".into()));
        outcome.map_err(|cause| Error::in_file(path, format_args!("cannot be read: {cause}")))
    }

    pub fn followed_by(self, other: &Self) -> Result<Self> {
        Ok(Self { data: self.data.vstack(&other.data).map_err(|cause| Error::in_file(&other.path, cause))?, ..self })
    }

    pub fn len(&self) -> usize {
        self.data.height()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.data.columns().iter().map(|column| column.name().as_str())
    }

    pub fn has(&self, name: &str) -> bool {
        self.data.column(name).is_ok()
    }

    fn with_column<'a, T>(
        &'a self,
        name: &str,
        kind: &str,
        take: impl FnOnce(&'a Column) -> PolarsResult<T>,
    ) -> Result<T> {
        let column = self
            .data
            .column(name)
            .map_err(|_| Error::in_file(&self.path, format_args!("there is no column `{name}`")))?;
        take(column).map_err(|_| Error::in_file(&self.path, format_args!("the column `{name}` does not hold {kind}")))
    }

    /// What is not finite counts as missing, which is how pandas saves a null.
    pub fn numbers(&self, name: &str) -> Result<Vec<Option<f64>>> {
        self.with_column(name, "numbers", |column| match column.dtype() {
            DataType::Int64 => Ok(column.i64()?.iter().map(|value| value.map(|value| value as f64)).collect()),
            _ => Ok(column.f64()?.iter().map(|value| value.filter(|value| value.is_finite())).collect()),
        })
    }

    pub fn integers(&self, name: &str) -> Result<Vec<Option<i64>>> {
        self.with_column(name, "whole numbers", |column| Ok(column.i64()?.iter().collect()))
    }

    pub fn texts(&self, name: &str) -> Result<Vec<&str>> {
        self.with_column(name, "text", |column| Ok(column.str()?.iter().map(Option::unwrap_or_default).collect()))
    }

    /// One cell of any type. JSON has no infinity, so that becomes text.
    pub fn value(&self, name: &str, row: usize) -> Value {
        match self.data.column(name).and_then(|column| column.get(row)) {
            Ok(AnyValue::Int64(whole)) => whole.into(),
            Ok(AnyValue::Float64(number)) if number.is_finite() => number.into(),
            Ok(AnyValue::Float64(number)) => number.to_string().into(),
            Ok(AnyValue::Boolean(flag)) => flag.into(),
            Ok(AnyValue::String(text)) => text.into(),
            _ => Value::Null,
        }
    }

    /// The rows that agree in these columns, in the order of first appearance.
    pub fn groups(&self, keys: &[String]) -> Result<Vec<Vec<usize>>> {
        if keys.is_empty() {
            return Ok(vec![(0..self.len()).collect()]);
        }
        let grouped = self.data.group_by_stable(keys).map_err(|cause| Error::in_file(&self.path, cause))?;
        let rows_of = |group: GroupsIndicator<'_>| match group {
            GroupsIndicator::Idx((_, rows)) => rows.iter().map(|&row| row as usize).collect(),
            GroupsIndicator::Slice([first, count]) => (first as usize..(first + count) as usize).collect(),
        };
        Ok(grouped.get_groups().iter().map(rows_of).collect())
    }
}
