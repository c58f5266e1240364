//! Parquet tables, read a batch at a time. Columns are cast to the kind that the reader wants.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, Float64Array, RecordBatch, StringArray};
use arrow_cast::cast;
use arrow_schema::{ArrowError, DataType, FieldRef, Schema, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};
use parquet::file::metadata::ParquetMetaData;
use parquet::file::reader::{ChunkReader, Length};

use super::header::Header;
use super::number::{self, DecimalMark};
use super::{Cells, Column, Kind, object, time};
use crate::error::Result;
use crate::files::{Member, expansion};
use crate::notes::Notes;
use crate::{InputError, Location};

const BATCH_ROWS: usize = 16_384;
const MAX_PACKED_BYTES: u64 = 2 << 30;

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
            DataType::Timestamp(unit, _) | DataType::Duration(unit)
                if matches!(kind, Kind::Time | Kind::Milliseconds) =>
            {
                let per_second = match unit {
                    TimeUnit::Second => 1.0,
                    TimeUnit::Millisecond => 1e3,
                    TimeUnit::Microsecond => 1e6,
                    TimeUnit::Nanosecond => 1e9,
                };
                let per_unit = if kind == Kind::Time { per_second } else { per_second / 1e3 };
                Self::Numbers(numbers(&cast(array, &DataType::Int64)?)?.unary(|ticks| ticks / per_unit))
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
    keys: &'a [Option<&'static str>],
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
        if let Some(key) = self.keys[column] {
            return object::number(text.trim(), key);
        }
        match number::parse(text.trim().as_bytes(), DecimalMark::ProbablyPoint) {
            Err(problem) if problem == "not a number" => time::in_unit_of(kind, text.trim(), None).map(Some),
            result => result.map(Some),
        }
    }

    fn location(&self) -> Location {
        self.file.row(self.rows_before + self.row as u64 + 1)
    }
}

pub(crate) fn damaged(file: &Location, error: impl std::fmt::Display) -> InputError {
    file.error(format_args!("the Parquet file is cut short or damaged ({error})"))
}

/// A column, or a field of one that is a struct.
#[derive(Clone)]
struct Leaf {
    root: usize,
    name: String,
    field: Option<String>,
}

impl Leaf {
    fn all_of(schema: &Schema) -> Vec<Self> {
        let of_root = |(root, field): (usize, &FieldRef)| match field.data_type() {
            DataType::Struct(fields) => fields
                .iter()
                .map(|inner| Self { root, name: field.name().clone(), field: Some(inner.name().clone()) })
                .collect(),
            _ => vec![Self { root, name: field.name().clone(), field: None }],
        };
        schema.fields().iter().enumerate().flat_map(of_root).collect()
    }

    fn full_name(&self) -> String {
        self.field.as_ref().map_or(self.name.clone(), |field| format!("{}_{field}", self.name))
    }

    fn array<'a>(&self, batch: &'a RecordBatch) -> Option<&'a ArrayRef> {
        let root = batch.column_by_name(&self.name)?;
        self.field.as_ref().map_or(Some(root), |field| root.as_struct_opt()?.column_by_name(field))
    }
}

/// A file of its own is read in place. One that is packed has to be held in memory.
enum Content {
    File(File),
    Bytes(bytes::Bytes),
}

impl Content {
    fn of(member: &Member) -> Result<Self> {
        let is_uncompressed = |opened: &mut File| {
            let mut magic = [0; 4];
            opened.read_exact(&mut magic).is_ok() && &magic == b"PAR1"
        };
        if let Some(file) = member.path.as_ref().and_then(|path| File::open(path).ok()).take_if(is_uncompressed) {
            return Ok(Self::File(file));
        }
        let mut content = Vec::new();
        member
            .open()?
            .take(MAX_PACKED_BYTES + 1)
            .read_to_end(&mut content)
            .map_err(|error| member.location.unreadable(error))?;
        if content.len() as u64 > MAX_PACKED_BYTES {
            return Err(member.location.error("packed Parquet is over the limit of 2 GiB; unpack it first"));
        }
        Ok(Self::Bytes(content.into()))
    }

    fn len(&self) -> u64 {
        match self {
            Self::File(file) => Length::len(file),
            Self::Bytes(bytes) => bytes.len() as u64,
        }
    }

    fn metadata(&self) -> parquet::errors::Result<ArrowReaderMetadata> {
        match self {
            Self::File(file) => ArrowReaderMetadata::load(file, Default::default()),
            Self::Bytes(bytes) => ArrowReaderMetadata::load(bytes, Default::default()),
        }
    }

    fn batches(
        self,
        metadata: ArrowReaderMetadata,
        mask: ProjectionMask,
    ) -> parquet::errors::Result<ParquetRecordBatchReader> {
        fn of(
            content: impl ChunkReader + 'static,
            metadata: ArrowReaderMetadata,
            mask: ProjectionMask,
        ) -> parquet::errors::Result<ParquetRecordBatchReader> {
            ParquetRecordBatchReaderBuilder::new_with_metadata(content, metadata)
                .with_projection(mask)
                .with_batch_size(BATCH_ROWS)
                .build()
        }
        match self {
            Self::File(file) => of(file, metadata, mask),
            Self::Bytes(bytes) => of(bytes, metadata, mask),
        }
    }
}

/// The Parquet reader would panic on these.
pub(crate) fn check_offsets(metadata: &ParquetMetaData, file: &Location) -> Result<()> {
    let mut chunks = metadata.row_groups().iter().flat_map(|group| group.columns());
    let is_sound =
        chunks.all(|it| it.dictionary_page_offset().unwrap_or(it.data_page_offset()).min(it.compressed_size()) >= 0);
    if is_sound { Ok(()) } else { Err(damaged(file, "a column has a negative offset or size")) }
}

/// Other damage that makes it panic is still a fault of the input.
pub(crate) fn next_batch(
    batches: &mut ParquetRecordBatchReader,
) -> Option<std::result::Result<RecordBatch, ArrowError>> {
    let next = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| batches.next()));
    next.unwrap_or_else(|_| Some(Err(ArrowError::ParquetError("its pages cannot be decoded".to_owned()))))
}

/// Empty if the file is damaged, which whoever reads it will report.
pub(crate) fn column_names(member: &Member) -> Result<Vec<String>> {
    let leaves = Content::of(member)?.metadata().map(|metadata| Leaf::all_of(metadata.schema())).unwrap_or_default();
    Ok(leaves.iter().map(Leaf::full_name).collect())
}

fn values_of(batch: &RecordBatch, leaf: Option<&Leaf>, column: &Column, file: &Location) -> Result<Values> {
    let Some(array) = leaf.and_then(|leaf| leaf.array(batch)) else { return Ok(Values::Absent) };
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
    let content = Content::of(member)?;
    let metadata = content.metadata().map_err(|error| damaged(file, error))?;
    check_offsets(metadata.metadata(), file)?;
    // A repeated value takes no room even when it is not compressed, so each row counts as a byte at least.
    let groups = metadata.metadata().row_groups().iter();
    let unpacked =
        groups.map(|group| group.total_byte_size().max(group.num_rows()).unsigned_abs()).fold(0, u64::saturating_add);
    expansion::check(content.len(), unpacked).map_err(|error| file.unreadable(error))?;
    let leaves = Leaf::all_of(metadata.schema());
    let header = Header::new(leaves.iter().map(Leaf::full_name));
    let positions = header.positions(columns, notes).map_err(|cause| file.error(cause))?;
    let keys = header.keys(columns);
    let names: Vec<Option<Leaf>> = positions.into_iter().map(|position| Some(leaves[position?].clone())).collect();
    let mask = ProjectionMask::roots(metadata.parquet_schema(), names.iter().flatten().map(|leaf| leaf.root));
    let mut batches = content.batches(metadata, mask).map_err(|error| damaged(file, error))?;
    let mut rows_before = 0;
    while let Some(batch) = next_batch(&mut batches) {
        let batch = batch.map_err(|error| damaged(&file.row(rows_before + 1), error))?;
        let values = columns.iter().zip(&names).map(|(column, name)| values_of(&batch, name.as_ref(), column, file));
        let mut cells = BatchRow { file, values: values.collect::<Result<_>>()?, keys: &keys, rows_before, row: 0 };
        for row in 0..batch.num_rows() {
            cells.row = row;
            visit(&cells)?;
        }
        rows_before += batch.num_rows() as u64;
    }
    Ok(())
}
