//! The results folder: `runs.parquet`, the resolved experiment, and a folder for each other table.
//!
//! A run is finished once it has a receipt, which is written after its tables. `runs.parquet` is made from the
//! receipts, so any process can rebuild it at any time.

mod claim;
mod folder;
mod layout;
mod loaded;
mod manifest;
mod receipt;
mod resolved;
mod runs;
mod staged;
mod table;
mod tables;

pub(crate) use claim::SLURM_FOLDER;
pub(crate) use layout::Folder;
pub(crate) use loaded::Program;
pub(crate) use manifest::{Combination, Manifest};
pub(crate) use receipt::Receipt;
pub(crate) use restow_analysis::{Money, Totals};
pub(crate) use staged::replace_file;
pub(crate) use tables::{Features, HostLoad, RunTables, StagedFiles};
