//! The folder where conversions are kept from one use to the next.

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use crate::{LargestMachine, ReadOptions, format_names};

/// Ends the name of every entry that this build can use.
const READERS: &str = concat!(env!("CARGO_PKG_VERSION"), "-", env!("READERS"));

/// In an entry: the path that it was last used for. Its own time is that of the last use.
const SOURCE_FILE: &str = "source";

pub(crate) const STAGING_PREFIX: &str = ".restow-";

/// A staging folder that is this old belongs to no process any more.
const DRAFT_LIFE: Duration = Duration::from_hours(7 * 24);

pub(crate) fn entry_name(format: &str, hash: &str, options: &ReadOptions) -> String {
    let LargestMachine { cores, memory_mib } = options.largest_machine;
    let machine_type = options.machine_type.map(|number| format!("-m{number}")).unwrap_or_default();
    format!("{format}-{hash}-{cores}-{memory_mib}{machine_type}-{READERS}")
}

/// Only for people to read, so a cache that cannot be written to does without.
pub(crate) fn note_use(entry: &Path, source: &Path) {
    let source = std::path::absolute(source).unwrap_or_else(|_| source.to_owned());
    std::fs::write(entry.join(SOURCE_FILE), source.to_string_lossy().as_bytes()).ok();
}

/// One conversion.
pub struct CacheEntry {
    /// Its folder.
    pub path: PathBuf,
    /// None for a conversion that was cut off.
    pub format: Option<&'static str>,
    /// Where the trace lay, if that is known.
    pub source: Option<String>,
    /// The size of its files.
    pub bytes: u64,
    /// How long ago it was last used.
    pub idle: Duration,
    /// False if other readers made it, so that it will not be used again.
    pub is_current: bool,
}

/// The format of an entry's name, which goes on with a hash.
fn format_of(name: &str) -> Option<&'static str> {
    let is_hash = |rest: &str| {
        rest.split('-').nth(1).is_some_and(|it| it.len() == 32 && it.bytes().all(|byte| byte.is_ascii_hexdigit()))
    };
    format_names().find(|format| name.strip_prefix(format).is_some_and(is_hash))
}

impl CacheEntry {
    /// The most recently used first. What is no conversion is not listed, and so never removed.
    pub fn all_in(cache: &Path) -> io::Result<Vec<Self>> {
        let found = match cache.read_dir() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            found => found?,
        };
        let mut entries = Vec::new();
        for entry in found {
            let entry = entry?;
            if entry.file_type()?.is_dir() {
                entries.extend(Self::of(entry.path()));
            }
        }
        entries.sort_by_key(|entry| entry.idle);
        Ok(entries)
    }

    fn of(path: PathBuf) -> Option<Self> {
        let name = path.file_name()?.to_str()?;
        let files: Vec<_> = path.read_dir().ok()?.filter_map(|file| file.ok()?.metadata().ok()).collect();
        let times = files.iter().cloned().chain(path.metadata()).filter_map(|file| file.modified().ok());
        let idle = SystemTime::now().duration_since(times.max()?).unwrap_or_default();
        let format = format_of(name);
        if format.is_none() && !(name.starts_with(STAGING_PREFIX) && idle > DRAFT_LIFE) {
            return None;
        }
        Some(Self {
            format,
            source: std::fs::read_to_string(path.join(SOURCE_FILE)).ok(),
            bytes: files.iter().map(|file| file.len()).sum(),
            idle,
            is_current: name.ends_with(READERS),
            path,
        })
    }
}
