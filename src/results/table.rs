//! Streams rows into a Parquet file, a row group at a time.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_array::builder::{ArrayBuilder, BooleanBuilder, Float64Builder, Int64Builder, StringBuilder};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use serde_json::Value;

use super::Folder;
use super::staged::StagedFile;
use crate::error::{Error, Result};

const ROWS_PER_GROUP: usize = 32_768;

/// A value of a column. Even a missing one has a type.
#[derive(Clone, Copy)]
pub(super) enum Cell<'a> {
    Text(Option<&'a str>),
    Float(Option<f64>),
    Integer(Option<i64>),
    Flag(Option<bool>),
}

macro_rules! cells_from {
    ($($type:ty => $variant:ident $(as $cast:ty)?),*) => {$(
        impl<'a> From<Option<$type>> for Cell<'a> {
            fn from(value: Option<$type>) -> Self {
                Self::$variant(value$(.map(|value| value as $cast))?)
            }
        }

        impl<'a> From<$type> for Cell<'a> {
            fn from(value: $type) -> Self {
                Some(value).into()
            }
        }
    )*};
}

// Counts are signed, since R and Spark have no unsigned integers.
cells_from!(&'a str => Text, f64 => Float, u64 => Integer as i64, bool => Flag);

impl Cell<'_> {
    pub fn to_json(self) -> Value {
        match self {
            Self::Text(value) => value.into(),
            Self::Float(value) => value.into(),
            Self::Integer(value) => value.into(),
            Self::Flag(value) => value.into(),
        }
    }

    /// A cell of the same type with another value.
    pub fn with_json(self, value: Option<&Value>) -> Cell<'_> {
        match self {
            Self::Text(_) => Cell::Text(value.and_then(Value::as_str)),
            Self::Float(_) => Cell::Float(value.and_then(Value::as_f64)),
            Self::Integer(_) => Cell::Integer(value.and_then(Value::as_i64)),
            Self::Flag(_) => Cell::Flag(value.and_then(Value::as_bool)),
        }
    }
}

/// The values of a row, with the names of their columns.
pub(super) type Row<'a> = [(&'a str, Cell<'a>)];

enum Column {
    Text(StringBuilder),
    Float(Float64Builder),
    Integer(Int64Builder),
    Flag(BooleanBuilder),
}

impl Column {
    fn like(cell: Cell<'_>) -> (DataType, Self) {
        match cell {
            Cell::Text(_) => (DataType::Utf8, Self::Text(StringBuilder::with_capacity(0, 0))),
            Cell::Float(_) => (DataType::Float64, Self::Float(Float64Builder::with_capacity(0))),
            Cell::Integer(_) => (DataType::Int64, Self::Integer(Int64Builder::with_capacity(0))),
            Cell::Flag(_) => (DataType::Boolean, Self::Flag(BooleanBuilder::with_capacity(0))),
        }
    }

    fn push(&mut self, cell: Cell<'_>) {
        match (self, cell) {
            (Self::Text(column), Cell::Text(value)) => column.append_option(value),
            (Self::Float(column), Cell::Float(value)) => column.append_option(value),
            (Self::Integer(column), Cell::Integer(value)) => column.append_option(value),
            (Self::Flag(column), Cell::Flag(value)) => column.append_option(value),
            _ => unreachable!("all rows of a table come from one function"),
        }
    }

    fn builder(&mut self) -> &mut dyn ArrayBuilder {
        match self {
            Self::Text(column) => column,
            Self::Float(column) => column,
            Self::Integer(column) => column,
            Self::Flag(column) => column,
        }
    }
}

/// A table whose first column is `run`.
pub(super) struct TableWriter {
    staged: StagedFile,
    writer: ArrowWriter<File>,
    schema: SchemaRef,
    columns: Vec<Column>,
    pending_rows: usize,
    /// The simulator cannot be told of an error, so the first one waits here.
    error: Option<ParquetError>,
}

impl TableWriter {
    /// `model` is any row, for its names and types.
    pub fn create(folder: &Folder, file: PathBuf, model: &Row<'_>) -> Result<Self> {
        let mut fields = Vec::new();
        let mut columns = Vec::new();
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_dictionary_enabled(false)
            .set_key_value_metadata(Some(folder.metadata.clone()));
        for &(name, cell) in [("run", "".into())].iter().chain(model) {
            let (data_type, column) = Column::like(cell);
            if data_type == DataType::Utf8 && name != "vm" {
                properties = properties.set_column_dictionary_enabled(name.into(), true);
            }
            fields.push(Field::new(name, data_type, true));
            columns.push(column);
        }
        // Readers that restore the Arrow schema look for the metadata there.
        let metadata = folder.metadata.iter().map(|entry| (entry.key.clone(), entry.value.clone().unwrap_or_default()));
        let schema = Arc::new(Schema::new_with_metadata(fields, metadata.collect::<std::collections::HashMap<_, _>>()));
        let path = folder.path.join(file);
        let (staged, file) = StagedFile::create(folder.staging_of(&path), path)?;
        let writer = ArrowWriter::try_new(file, schema.clone(), Some(properties.build()))
            .map_err(|error| Error::cannot_write(&staged.path, error))?;
        Ok(Self { staged, writer, schema, columns, pending_rows: 0, error: None })
    }

    pub fn push(&mut self, run: &str, row: &Row<'_>) {
        self.columns[0].push(run.into());
        for (column, &(_, cell)) in self.columns[1..].iter_mut().zip(row) {
            column.push(cell);
        }
        self.pending_rows += 1;
        if self.pending_rows == ROWS_PER_GROUP {
            self.write_group();
        }
    }

    fn write_group(&mut self) {
        self.pending_rows = 0;
        let arrays = self.columns.iter_mut().map(|column| column.builder().finish()).collect();
        if self.error.is_none() {
            let batch = RecordBatch::try_new(self.schema.clone(), arrays).map_err(ParquetError::from);
            self.error = batch.and_then(|batch| self.writer.write(&batch)).and_then(|()| self.writer.flush()).err();
        }
    }

    /// Completes the file, still under its hidden name.
    pub fn close(mut self) -> Result<StagedFile> {
        self.write_group();
        match self.error.map_or_else(|| self.writer.close().map(drop), Err) {
            Ok(()) => Ok(self.staged),
            Err(error) => Err(Error::cannot_write(&self.staged.path, error)),
        }
    }
}
