//! What an imported trace says of itself, and whether that still holds.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::files::hash_stream;
use crate::table::{check_offsets, damaged};
use crate::{Facts, Location};

/// Raised when what is stored changes.
pub(super) const VERSION: u32 = 1;

pub(super) const VERSION_KEY: &str = "restow.schema_version";
pub(super) const MANIFEST_KEY: &str = "restow.trace";

const HOLDER: &str = "vms.parquet";

#[derive(Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub facts: Facts,
    /// The hosts that VMs are to start on.
    pub start_hosts: Vec<String>,
    /// For each table of VMs, by its file name.
    pub(super) seals: BTreeMap<String, Seal>,
}

/// A file as it was written: all of it, or of the one that holds the manifest the part before its footer.
#[derive(Serialize, Deserialize)]
pub(super) struct Seal {
    bytes: u64,
    hash: String,
}

impl Seal {
    pub fn of(path: &Path, bytes: u64) -> std::io::Result<Self> {
        Ok(Self { bytes, hash: hash_stream(File::open(path)?.take(bytes))? })
    }

    fn check(&self, path: &Path) -> Result<()> {
        let at = Location::of(path);
        if Self::of(path, self.bytes).map_err(|error| at.unreadable(error))?.hash == self.hash {
            return Ok(());
        }
        Err(at.error("the file is damaged: it does not match its checksum; copy or import the trace again"))
    }
}

pub(crate) fn open(path: &Path) -> Result<ParquetRecordBatchReaderBuilder<File>> {
    let file = File::open(path).map_err(|error| Location::of(path).unreadable(error))?;
    let builder =
        ParquetRecordBatchReaderBuilder::try_new(file).map_err(|error| damaged(&Location::of(path), error))?;
    check_offsets(builder.metadata(), &Location::of(path)).map(|()| builder)
}

/// The manifest of a folder that is an imported trace, with its tables of VMs as they were written.
///
/// A table of another size has been edited, and the trace is then read as any plain one. One of the same size with
/// other content is damaged.
pub(crate) fn manifest_of(folder: &Path) -> Result<Option<Manifest>> {
    let path = folder.join(HOLDER);
    let Ok(vms) = open(&path) else { return Ok(None) };
    let file = vms.metadata().file_metadata();
    let value = |key: &str| file.key_value_metadata()?.iter().find(|entry| entry.key == key)?.value.as_deref();
    let Some(manifest) = value(MANIFEST_KEY) else { return Ok(None) };
    if let Some(version) =
        value(VERSION_KEY).filter(|version| !version.parse().is_ok_and(|version: u32| version <= VERSION))
    {
        return Err(Location::of(&path).error(format_args!(
            "the trace has schema version {version}, and this restow reads up to {VERSION}; use a newer restow"
        )));
    }
    let size_of = |name: &str| match name {
        HOLDER => {
            let chunks = vms.metadata().row_groups().iter().flat_map(|group| group.columns());
            Some(chunks.map(|chunk| chunk.byte_range()).fold(b"PAR1".len() as u64, |_, (start, length)| start + length))
        }
        _ => folder.join(name).metadata().ok().map(|metadata| metadata.len()),
    };
    let is_unedited = |manifest: &Manifest| {
        let tables = [HOLDER, "usage.parquet", "vm_events.parquet", "vm_events.csv", "usage.csv", "vms.csv"];
        file.created_by().is_some_and(|writer| writer.starts_with("parquet-rs"))
            && manifest.facts.vms == file.num_rows() as u64
            && manifest.seals.keys().all(|name| tables.contains(&name.as_str()))
            && tables.into_iter().all(|name| size_of(name) == manifest.seals.get(name).map(|seal| seal.bytes))
    };
    let Some(manifest) = serde_json::from_str(manifest).ok().filter(is_unedited) else { return Ok(None) };
    manifest.seals.iter().try_for_each(|(name, seal)| seal.check(&folder.join(name)))?;
    Ok(Some(manifest))
}
