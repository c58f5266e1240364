//! An imported trace: the plain format as time-ordered Parquet.
//!
//! Any reader of the plain format can use it. Its `vms` table also carries a manifest, and its other
//! tables a `vm_row` column, with which restow replays it without sorting or looking up a name.

mod columns;
mod read;
mod write;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(crate) use read::{manifest_of, replay};
pub(crate) use write::{Writer, write_hosts};

use crate::Facts;

/// Raised when what is stored, or what a reader makes of its files, changes.
pub(crate) const VERSION: u32 = 1;

const VERSION_KEY: &str = "restow.schema_version";
const MANIFEST_KEY: &str = "restow.trace";

#[derive(Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub facts: Facts,
    /// The hosts that VMs are to start on.
    pub start_hosts: Vec<String>,
    /// The size of each other table of VMs. If one has been edited, the trace is read as any plain one.
    sizes: BTreeMap<String, u64>,
}
