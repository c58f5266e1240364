//! Parquet tables, read a batch at a time. Columns are cast to the kind that the reader wants.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, Float64Array, RecordBatch, StringArray};
use arrow_cast::cast;
use arrow_schema::{ArrowError, DataType, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};
use parquet::file::reader::ChunkReader;

use super::header::Header;
use super::number::{self, DecimalMark};
use super::{Cells, Column, Kind, time};
use crate::error::Result;
use crate::files::Member;
use crate::notes::Notes;
use crate::{InputError, Location};

const BATCH_ROWS: usize = 16_384;

enum Values {
    Absent,
    Texts(StringArray),
    Numbers(Float64Array),
}

impl Values {
    fn of(array: &ArrayRef, kind: Kind) -> std::result::Result<Self, ArrowError> {
        let numbers =
            |array: &ArrayRef| cast(array, &DataType::Float64).map(|cast| cast.as_primitive::<Float64Type>().clone());
        Ok(match array.data_type() {
            DataType::Null => Self::Absent,
            DataType::Timestamp(unit, _) | DataType::Duration(unit) if kind == Kind::Time => {
                let per_second = match unit {
                    TimeUnit::Second => 1.0,
                    TimeUnit::Millisecond => 1e3,
                    TimeUnit::Microsecond => 1e6,
                    TimeUnit::Nanosecond => 1e9,
                };
                Self::Numbers(numbers(&cast(array, &DataType::Int64)?)?.unary(|ticks| ticks / per_second))
            }
            // As text, an id of 7 that pandas has stored as a float would become `7.0`.
            numeric if numeric.is_floating() || numeric.is_numeric() && kind != Kind::Text => {
                Self::Numbers(numbers(array)?)
            }
            _ => Self::Texts(cast(array, &DataType::Utf8)?.as_string().clone()),
        })
    }
}

struct BatchRow<'a> {
    file: &'a Location,
    values: Vec<Values>,
    rows_before: u64,
    row: usize,
}

impl Cells for BatchRow<'_> {
    fn text(&self, column: usize) -> Option<Cow<'_, str>> {
        match &self.values[column] {
            Values::Texts(texts) if texts.is_valid(self.row) => {
                Some(texts.value(self.row).into()).filter(|text: &Cow<str>| !text.is_empty())
            }
            Values::Numbers(numbers) if numbers.is_valid(self.row) => Some(numbers.value(self.row).to_string().into()),
            _ => None,
        }
    }

    fn number(&self, column: usize, kind: Kind) -> std::result::Result<Option<f64>, Cow<'static, str>> {
        if let Values::Numbers(numbers) = &self.values[column] {
            return Ok(numbers.is_valid(self.row).then(|| numbers.value(self.row)));
        }
        let Some(text) = self.text(column) else { return Ok(None) };
        match number::parse(text.trim().as_bytes(), DecimalMark::ProbablyPoint) {
            Err(_) if kind == Kind::Time => time::parse(text.trim(), None).map(Some),
            result => result.map(Some),
        }
    }

    fn location(&self) -> Location {
        self.file.row(self.rows_before + self.row as u64 + 1)
    }
}

fn damaged(file: &Location, error: impl std::fmt::Display) -> InputError {
    file.error(format_args!("the Parquet file is cut short or damaged ({error})"))
}

/// The batches of the wanted columns, and the name that each of those has in the file.
fn open<R: ChunkReader + 'static>(
    content: R,
    file: &Location,
    columns: &[Column],
    notes: &mut Notes,
) -> Result<(ParquetRecordBatchReader, Vec<Option<String>>)> {
    let builder = ParquetRecordBatchReaderBuilder::try_new(content).map_err(|error| damaged(file, error))?;
    let fields = builder.schema().fields().clone();
    let header = Header::new(fields.iter().map(|field| field.name()));
    let positions = header.positions(columns, notes).map_err(|cause| file.error(cause))?;
    let mask = ProjectionMask::roots(builder.parquet_schema(), positions.iter().flatten().copied());
    let batches =
        builder.with_projection(mask).with_batch_size(BATCH_ROWS).build().map_err(|error| damaged(file, error))?;
    Ok((batches, positions.iter().map(|position| Some(fields[(*position)?].name().clone())).collect()))
}

fn values_of(batch: &RecordBatch, name: Option<&String>, column: &Column, file: &Location) -> Result<Values> {
    let Some(array) = name.and_then(|name| batch.column_by_name(name)) else { return Ok(Values::Absent) };
    Values::of(array, column.kind).map_err(|_| {
        file.error(format_args!("column `{}` holds {}, which cannot be used", column.name, array.data_type()))
    })
}

pub(super) fn read(
    member: &Member,
    columns: &[Column],
    notes: &mut Notes,
    visit: &mut dyn FnMut(&dyn Cells) -> Result<()>,
) -> Result<()> {
    let file = &member.location;
    let is_uncompressed = |opened: &mut File| {
        let mut magic = [0; 4];
        opened.read_exact(&mut magic).is_ok() && &magic == b"PAR1"
    };
    let (batches, names) = match member.path.as_ref().and_then(|path| File::open(path).ok()).take_if(is_uncompressed) {
        Some(opened) => open(opened, file, columns, notes)?,
        None => {
            let mut content = Vec::new();
            member.open()?.read_to_end(&mut content).map_err(|error| file.unreadable(error))?;
            open(bytes::Bytes::from(content), file, columns, notes)?
        }
    };
    let mut rows_before = 0;
    for batch in batches {
        let batch = batch.map_err(|error| damaged(&file.row(rows_before + 1), error))?;
        let values = columns.iter().zip(&names).map(|(column, name)| values_of(&batch, name.as_ref(), column, file));
        let mut cells = BatchRow { file, values: values.collect::<Result<_>>()?, rows_before, row: 0 };
        for row in 0..batch.num_rows() {
            cells.row = row;
            visit(&cells)?;
        }
        rows_before += batch.num_rows() as u64;
    }
    Ok(())
}
