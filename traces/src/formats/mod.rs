//! The trace formats, and how each is recognised.

mod alibaba;
mod azure;
mod azure_packing;
mod glimpse;
mod google;
mod gwa;
mod huawei;
mod identify;
mod left_out;
mod look_alikes;
mod opendc;
mod parts;
pub(crate) mod plain;
mod planetlab;

use std::path::PathBuf;

use restow_sim::SettingError;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Location;
use crate::assemble::Assembly;
use crate::error::Result;
use crate::files::Member;
pub(crate) use glimpse::Glimpse;
pub(crate) use identify::{Found, identify};

const FORMATS: [&Format; 12] = [
    &plain::FORMAT,
    &google::v2011::FORMAT,
    &google::v2019::FORMAT,
    &azure::V1,
    &azure::V2,
    &azure_packing::FORMAT,
    &alibaba::FORMAT,
    &huawei::FORMAT,
    &gwa::BITBRAINS,
    &gwa::MATERNA,
    &opendc::FORMAT,
    &planetlab::FORMAT,
];

/// The values that `format` can take.
pub fn format_names() -> impl Iterator<Item = &'static str> {
    FORMATS.iter().map(|format| format.name)
}

/// Whether a format has requests and no usage.
#[doc(hidden)]
pub fn has_only_requests(format: &str) -> bool {
    [azure_packing::FORMAT.name, huawei::FORMAT.name].contains(&format)
}

/// What a normalised trace's 1.0 stands for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LargestMachine {
    /// Its cores.
    pub cores: f64,
    /// Its memory.
    pub memory_mib: f64,
}

impl Default for LargestMachine {
    fn default() -> Self {
        Self { cores: 32.0, memory_mib: 131_072.0 }
    }
}

impl LargestMachine {
    /// Checks that such a machine can exist.
    pub fn validate(&self) -> std::result::Result<(), SettingError> {
        SettingError::positive("cores", self.cores)?;
        SettingError::positive("memory_mib", self.memory_mib)
    }
}

/// How to read a trace.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Left out, it is found from the content.
    pub format: Option<String>,
    /// The scale of a normalised trace.
    pub largest_machine: LargestMachine,
    /// Of `azure-packing`, the `machineId` whose VMs to keep.
    pub machine_type: Option<i64>,
    /// Refuse a trace that needs repairs.
    pub strict: bool,
    /// Where conversions are kept from one use to the next.
    pub cache: Option<PathBuf>,
}

pub(crate) struct Input<'a> {
    pub root: Location,
    pub files: &'a [Glimpse],
    pub options: &'a ReadOptions,
}

impl Input<'_> {
    pub fn members(&self) -> Vec<Member> {
        self.files.iter().map(|file| file.member.clone()).collect()
    }

    pub fn files_of(&self, table: &str, table_of: fn(&Glimpse) -> Option<&'static str>) -> Vec<Member> {
        self.files.iter().filter(|file| table_of(file) == Some(table)).map(|file| file.member.clone()).collect()
    }
}

pub(crate) struct Format {
    pub name: &'static str,
    /// Whether a file shows that a trace has this format.
    recognises: fn(&Glimpse) -> bool,
    /// Whether a file of such a trace is to be read. A damaged one must be, so that it is reported.
    reads: fn(&Glimpse) -> bool,
    /// Words in the names of the publisher's other tables and files.
    passes_over: &'static [&'static str],
    pub read: fn(&Input<'_>, &mut Assembly) -> Result<()>,
}
