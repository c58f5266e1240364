//! The trace formats, and how each is recognised.

mod alibaba;
mod azure;
mod google;
mod gwa;
mod look_alikes;
mod opendc;
pub(crate) mod plain;
mod planetlab;

use std::path::{Path, PathBuf};

use restow_sim::SettingError;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::assemble::Assembly;
use crate::error::Result;
use crate::files::{self, Member, decode_text};
use crate::{Location, did_you_mean, table};

const FORMATS: [&Format; 10] = [
    &plain::FORMAT,
    &google::v2011::FORMAT,
    &google::v2019::FORMAT,
    &azure::V1,
    &azure::V2,
    &alibaba::FORMAT,
    &gwa::BITBRAINS,
    &gwa::MATERNA,
    &opendc::FORMAT,
    &planetlab::FORMAT,
];

/// The values that `format` can take.
pub fn format_names() -> impl Iterator<Item = &'static str> {
    FORMATS.iter().map(|format| format.name)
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
    /// Refuse a trace that needs repairs.
    pub strict: bool,
    /// Where conversions are kept from one use to the next.
    pub cache: Option<PathBuf>,
}

pub(crate) struct Input<'a> {
    pub root: Location,
    pub members: &'a [Member],
    pub options: &'a ReadOptions,
}

impl Input<'_> {
    pub fn glimpses(&self) -> Result<Vec<Glimpse>> {
        self.members.iter().cloned().map(Glimpse::of).collect()
    }

    pub fn files_of(&self, table: &str, table_of: fn(&Glimpse) -> Option<&'static str>) -> Result<Vec<Member>> {
        Ok(self.glimpses()?.into_iter().filter(|file| table_of(file) == Some(table)).map(|file| file.member).collect())
    }
}

/// A file with the start of its text.
pub(crate) struct Glimpse {
    pub member: Member,
    text: String,
    /// The names in its header, its schema or its first JSON object, if that is what it starts with.
    columns: Vec<String>,
}

impl Glimpse {
    fn of(member: Member) -> Result<Self> {
        let (text, _) = decode_text(member.head(4096)?).map_err(|error| member.location.unreadable(error))?;
        let first_line = text.lines().next().unwrap_or_default();
        let columns = match text.as_bytes() {
            [b'P', b'A', b'R', b'1', ..] => table::column_names(&member)?,
            [b'{', ..] => {
                first_line.split("\":").filter_map(|before| Some(before.rsplit_once('"')?.1.to_owned())).collect()
            }
            _ => first_line.split(',').map(String::from).collect(),
        };
        Ok(Self { columns: columns.iter().map(|name| table::normalised(name)).collect(), member, text })
    }

    pub fn has_column(&self, name: &str) -> bool {
        self.columns.iter().any(|column| column == name)
    }

    pub fn lines(&self) -> impl Iterator<Item = &str> {
        self.text.lines().map(str::trim).filter(|line| !line.is_empty())
    }

    pub fn first_row(&self) -> Vec<&str> {
        self.lines().next().map(|line| line.split(',').collect()).unwrap_or_default()
    }
}

pub(crate) struct Format {
    pub name: &'static str,
    /// Whether a file shows that a trace has this format.
    recognises: fn(&Glimpse) -> bool,
    /// Whether a file of such a trace is to be read. A damaged one must be, so that it is reported.
    reads: fn(&Glimpse) -> bool,
    pub read: fn(&Input<'_>, &mut Assembly) -> Result<()>,
}

/// The format of a trace, and the files to read.
pub(crate) fn identify(path: &Path, options: &ReadOptions) -> Result<(&'static Format, Vec<Member>)> {
    let root = Location::of(path);
    let known = || format_names().collect::<Vec<_>>().join(", ");
    let given = options.format.as_deref().map(|name| {
        let unknown = || {
            root.error(format_args!(
                "`{name}` is not one of the formats {}{}",
                known(),
                did_you_mean(name, format_names())
            ))
        };
        FORMATS.into_iter().find(|format| format.name == name).ok_or_else(unknown)
    });
    let given = given.transpose()?;

    // A plain folder may hold anything else, results included, so the search stops at its top.
    if path.is_dir() && given.is_none_or(|format| format.name == plain::FORMAT.name) {
        let tables: Vec<Member> = files::top_level(path)?.into_iter().filter(plain::is_table).collect();
        if tables.iter().any(plain::is_main_table) {
            return Ok((&plain::FORMAT, tables));
        }
    }
    let glimpses: Vec<Glimpse> = files::list(path)?.into_iter().map(Glimpse::of).collect::<Result<_>>()?;
    let (look_alikes, glimpses): (Vec<&Glimpse>, Vec<&Glimpse>) =
        glimpses.iter().partition(|file| look_alikes::objection(file).is_some());
    let seen: Vec<&Format> =
        FORMATS.into_iter().filter(|format| glimpses.iter().any(|file| (format.recognises)(file))).collect();
    if let Some(file) =
        look_alikes.iter().find(|file| seen.is_empty() || seen.iter().any(|format| (format.reads)(file)))
    {
        return Err(file.member.location.error(look_alikes::objection(file).unwrap_or_default()));
    }
    let format = match (given, seen.as_slice()) {
        (Some(format), _) | (None, &[format]) => format,
        (None, []) if glimpses.is_empty() => return Err(root.error("there are no files here")),
        (None, []) => {
            return Err(root.error(format_args!(
                "this is in none of the formats {}; a plain trace has the tables vms.csv and usage.csv",
                known()
            )));
        }
        (None, [first, second, ..]) => {
            return Err(root.error(format_args!(
                "there are both {} and {} files here; name one trace's folder, or give its format",
                first.name, second.name
            )));
        }
    };
    let members: Vec<Member> =
        glimpses.into_iter().filter(|file| (format.reads)(file)).map(|file| file.member.clone()).collect();
    if members.is_empty() {
        return Err(root.error(format_args!("there are no {} files here", format.name)));
    }
    Ok((format, members))
}
