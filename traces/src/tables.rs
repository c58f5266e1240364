//! A trace as the tables of the plain format, in memory.

use std::fs::File;
use std::path::Path;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::SchemaRef;
use parquet::arrow::{ArrowWriter, ProjectionMask};
use parquet::file::metadata::KeyValue;

use crate::error::Result;
use crate::formats::plain::TABLES;
use crate::stored::{self, Writer};
use crate::table::{damaged, next_batch};
use crate::trace::Body;
use crate::{Location, Trace};

/// In the `vms` table of a plain trace, the format that it was made from.
const SOURCE_FORMAT_KEY: &str = "restow.source_format";

/// One table.
pub struct Rows {
    /// Its columns.
    pub schema: SchemaRef,
    /// None if it has no rows.
    pub batches: Vec<RecordBatch>,
}

impl Trace {
    /// Those that have rows, and `usage`, each with its name.
    #[doc(hidden)]
    pub fn tables(&self) -> Result<Vec<(&'static str, Rows)>> {
        let scratch = tempfile::tempdir().map_err(|error| cannot_write(&std::env::temp_dir(), error))?;
        stored::write_hosts(scratch.path(), &self.hosts, &self.host_events)?;
        let of_vms = match &self.body {
            Body::Stored(tables, _) => tables.folder(),
            Body::Memory(events) => {
                let mut writer = Writer::create(scratch.path(), &self.facts);
                writer.add(events);
                writer.finish(&self.facts, Vec::new())?;
                scratch.path()
            }
        };
        let mut tables = Vec::new();
        for name in TABLES {
            let folder = if name.starts_with("host") { scratch.path() } else { of_vms };
            let file = folder.join(format!("{name}.parquet"));
            if file.exists() {
                tables.push((name, read_rows(&file)?));
            }
        }
        Ok(tables)
    }
}

fn cannot_write(path: &Path, cause: impl std::fmt::Display) -> crate::InputError {
    Location::of(path).error(format_args!("cannot be written: {cause}"))
}

fn read_rows(file: &Path) -> Result<Rows> {
    let at = Location::of(file);
    let builder = stored::open(file)?;
    // That column would be wrong as soon as a VM is left out.
    let wanted = builder.schema().fields().iter().enumerate().filter(|(_, field)| field.name() != "vm_row");
    let mask = ProjectionMask::roots(builder.parquet_schema(), wanted.map(|(index, _)| index));
    let builder = builder.with_projection(mask).with_batch_size(1 << 16);
    let mut reader = builder.build().map_err(|error| damaged(&at, error))?;
    let schema = reader.schema();
    let batches = std::iter::from_fn(|| next_batch(&mut reader)).collect::<std::result::Result<_, _>>();
    Ok(Rows { schema, batches: batches.map_err(|error| damaged(&at, error))? })
}

/// Writes tables as a plain trace, into a folder that is new or empty.
pub fn write_plain(folder: &Path, tables: &[(&str, Rows)], source_format: Option<&str>) -> Result<()> {
    crate::open::check_is_free(folder)?;
    std::fs::create_dir_all(folder).map_err(|error| cannot_write(folder, error))?;
    for (name, rows) in tables {
        let path = folder.join(format!("{name}.parquet"));
        let write = || {
            let mut writer = ArrowWriter::try_new(File::create(&path)?, rows.schema.clone(), None)?;
            for batch in &rows.batches {
                writer.write(batch)?;
            }
            if let Some(format) = source_format.filter(|&format| format != "plain") {
                writer.append_key_value_metadata(KeyValue::new(SOURCE_FORMAT_KEY.to_owned(), format.to_owned()));
            }
            writer.close()
        };
        write().map_err(|error| cannot_write(&path, error))?;
    }
    Ok(())
}

/// What [`write_plain`] was told, if it wrote this folder.
pub(crate) fn source_format_of(folder: &Path) -> Option<String> {
    let vms = stored::open(&folder.join("vms.parquet")).ok()?;
    let entries = vms.metadata().file_metadata().key_value_metadata()?;
    entries.iter().find(|entry| entry.key == SOURCE_FORMAT_KEY)?.value.clone()
}
