//! From files to a [`Trace`]: in memory, through the cache, or into a folder of the user's.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::assemble::{Assembled, Assembly};
use crate::error::Result;
use crate::files::{self, Member};
use crate::formats::{self, Found, Input, plain};
use crate::notes::Notes;
use crate::stored::{self, Manifest, Writer};
use crate::trace::Body;
use crate::{Facts, Location, NoteKind, ReadOptions, Trace, cache, tables};

impl Trace {
    /// Reads a folder, an archive or a file.
    ///
    /// A small plain trace is held in memory. Any other is converted once, kept in the cache under the
    /// hash of its content, and streamed from there.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        let is_plain = options.format.as_deref().is_none_or(|format| format == "plain");
        let trace = match is_plain.then(|| stored::manifest_of(path)).transpose()?.flatten() {
            Some(manifest) => Self::imported(path, manifest)?,
            None => {
                let source = Source::find(path, options)?;
                let mut trace = source.open()?;
                trace.facts.notes.splice(..0, source.found.notes.0);
                trace.facts.imported_from = tables::source_format_of(path);
                trace
            }
        };
        refuse_repairs(&trace.facts, path, options)?;
        Ok(trace)
    }

    /// Converts a trace to the plain format, as time-ordered Parquet in a folder that is new or empty.
    pub fn import(path: &Path, options: &ReadOptions, out: &Path) -> Result<Facts> {
        let at = Location::of(out);
        check_is_free(out)?;
        let parent = std::path::absolute(out)
            .map_err(|error| at.unreadable(error))?
            .parent()
            .map(PathBuf::from)
            .unwrap_or_default();
        let staging = staging_in(&parent).map_err(|error| at.error(format_args!("cannot be written: {error}")))?;
        let source = Source::find(path, options)?;
        let mut assembled = source.assemble(staging.path())?;
        assembled.facts.notes.splice(..0, source.found.notes.0);
        assembled.facts.imported_from = tables::source_format_of(path);
        let facts = store(assembled, staging.path())?;
        facts.problem.as_ref().map_or(Ok(()), |problem| Err(Location::of(path).error(problem)))?;
        refuse_repairs(&facts, path, options)?;
        std::fs::rename(staging.path(), out).map_err(|error| at.error(format_args!("cannot be written: {error}")))?;
        Ok(facts)
    }

    fn stored(folder: &Path, manifest: Manifest, named_at: &Path, staging: Option<tempfile::TempDir>) -> Result<Self> {
        let body = Body::Stored(stored::Tables::of(folder, &manifest), staging);
        let Manifest { facts, start_hosts, .. } = manifest;
        let tables: Vec<Member> = files::top_level(folder)?.into_iter().filter(plain::is_table).collect();
        let (hosts, host_events) = plain::read_platform(&Location::of(folder), &tables, &mut Notes::default())?;
        let start_hosts = start_hosts.into_iter().map(|host| (host.into(), Location::of(named_at))).collect();
        Ok(Self { facts, hosts: hosts.into(), host_events, start_hosts, body })
    }

    /// Its tables of hosts may have been edited, so they count towards its hash.
    fn imported(folder: &Path, manifest: Manifest) -> Result<Self> {
        let mut trace = Self::stored(folder, manifest, &folder.join("vms.parquet"), None)?;
        let of_hosts: Vec<Member> = files::top_level(folder)?
            .into_iter()
            .filter(|file| plain::is_table(file) && file.name.starts_with("host"))
            .collect();
        let facts = &mut trace.facts;
        facts.hash = files::hash_members(&of_hosts, &facts.hash)?;
        facts.imported_from.get_or_insert(std::mem::replace(&mut facts.format, "plain".to_owned()));
        facts.hosts = trace.hosts.len() as u64;
        Ok(trace)
    }
}

pub(crate) fn check_is_free(folder: &Path) -> Result<()> {
    if folder.exists() && !folder.read_dir().is_ok_and(|mut entries| entries.next().is_none()) {
        return Err(Location::of(folder).error("this exists and is not an empty folder; give another, or remove it"));
    }
    Ok(())
}

fn refuse_repairs(facts: &Facts, path: &Path, options: &ReadOptions) -> Result<()> {
    let repairs = facts.notes.iter().filter(|note| options.strict && note.kind == NoteKind::Repair);
    let describe = |note: &crate::Note| {
        format!(
            "\n  {} {}{}",
            note.count,
            note.text,
            note.first_at.as_ref().map(|at| format!(" (first at {at})")).unwrap_or_default()
        )
    };
    match repairs.map(describe).collect::<String>() {
        listed if listed.is_empty() => Ok(()),
        listed => {
            Err(Location::of(path).error(format_args!("strict reading refuses a trace that needs repairs:{listed}")))
        }
    }
}

/// A hidden folder that is removed unless it is renamed first.
fn staging_in(parent: &Path) -> std::io::Result<tempfile::TempDir> {
    std::fs::create_dir_all(parent)?;
    tempfile::Builder::new().prefix(cache::STAGING_PREFIX).tempdir_in(parent)
}

fn store(mut assembled: Assembled, folder: &Path) -> Result<Facts> {
    let mut writer = Writer::create(folder, &assembled.facts);
    assembled.drain(|events| writer.add(events))?;
    stored::write_hosts(folder, &assembled.hosts, &assembled.host_events)?;
    writer.finish(&assembled.facts, assembled.start_hosts.iter().map(|(host, _)| host.to_string()).collect())?;
    Ok(assembled.facts)
}

struct Source<'a> {
    path: &'a Path,
    options: &'a ReadOptions,
    found: Found,
    hash: String,
}

impl<'a> Source<'a> {
    fn find(path: &'a Path, options: &'a ReadOptions) -> Result<Self> {
        let found = formats::identify(path, options)?;
        let members: Vec<Member> = found.files.iter().map(|file| file.member.clone()).collect();
        Ok(Self { path, options, hash: files::hash_members(&members, "")?, found })
    }

    fn assemble(&self, scratch: &Path) -> Result<Assembled> {
        let Found { format, files, .. } = &self.found;
        let mut assembly = Assembly::new(format.name, scratch);
        (format.read)(&Input { root: Location::of(self.path), files, options: self.options }, &mut assembly)?;
        assembly.finish(self.hash.clone())
    }

    fn open(&self) -> Result<Trace> {
        let format = self.found.format.name;
        let name = cache::entry_name(format, &self.hash, self.options);
        let cache = self.options.cache.clone();
        let cached = cache.as_ref().map(|cache| cache.join(&name));
        if let Some(folder) = cached.as_ref().filter(|folder| folder.exists()) {
            match stored::manifest_of(folder) {
                Ok(Some(manifest)) => {
                    cache::note_use(folder, self.path);
                    return Trace::stored(folder, manifest, self.path, None);
                }
                // It is damaged, and would keep the new conversion out.
                _ => drop(std::fs::remove_dir_all(folder)),
            }
        }
        let mut assembled = self.assemble(&cache.clone().unwrap_or_else(std::env::temp_dir))?;
        if !assembled.is_large && (format == "plain" || cache.is_none() || assembled.facts.problem.is_some()) {
            let mut events = Vec::with_capacity(assembled.facts.samples as usize);
            assembled.drain(|batch| events.extend_from_slice(batch))?;
            let Assembled { facts, hosts, host_events, start_hosts, .. } = assembled;
            return Ok(Trace {
                facts,
                hosts: hosts.into(),
                host_events,
                start_hosts,
                body: Body::Memory(Arc::new(events)),
            });
        }
        // Without a cache that can be written, the conversion lasts as long as the trace is open.
        let staging =
            cache.and_then(|cache| staging_in(&cache).ok()).map_or_else(|| staging_in(&std::env::temp_dir()), Ok);
        let staging = staging.map_err(|error| {
            Location::of(self.path).error(format_args!("there is nowhere to keep its conversion: {error}"))
        })?;
        store(assembled, staging.path())?;
        let folder = cached
            .filter(|folder| std::fs::rename(staging.path(), folder).is_ok())
            .unwrap_or_else(|| staging.path().to_owned());
        cache::note_use(&folder, self.path);
        let manifest = stored::manifest_of(&folder)?
            .ok_or_else(|| Location::of(&folder).error("the conversion cannot be read back"))?;
        Trace::stored(&folder, manifest, self.path, Some(staging))
    }
}
