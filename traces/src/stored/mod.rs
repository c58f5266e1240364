//! An imported trace: the plain format as time-ordered Parquet.
//!
//! Any reader of the plain format can use it. Its `vms` table also carries a manifest, and its other
//! tables a `vm_row` column, with which restow replays it without sorting or looking up a name.

mod columns;
mod manifest;
mod read;
mod write;

pub(crate) use manifest::{Manifest, manifest_of, open};
pub(crate) use read::{Tables, replay};
pub(crate) use write::{Writer, write_hosts};
