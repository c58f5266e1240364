//! The results folder: `runs.parquet`, the resolved experiment, and a folder for each other table.

mod folder;
mod runs;
mod table;
mod tables;

pub(crate) use folder::Folder;
pub(crate) use runs::{RunRow, write_runs};
pub(crate) use tables::RunTables;
