//! Reads each trace and platform once, however many runs use it.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use restow_sim::topology::Routing;
use restow_sim::{HostSpec, SettingError};
use restow_traces::{Location, Note, ReadOptions, Trace, XmlPlatform, hash_file, read_hosts};

use crate::error::Result;
use crate::experiment::{Hosts, Point, is_xml};

#[derive(Clone)]
pub(super) struct Platform {
    pub hosts: Arc<[HostSpec]>,
    /// If the file has a network too.
    pub routing: Option<Arc<dyn Routing>>,
    /// What was assumed.
    pub notes: Vec<Note>,
}

#[derive(Default)]
pub(super) struct Inputs {
    traces: Vec<(PathBuf, ReadOptions, Arc<Trace>)>,
    /// By the text of the `[platform]` table.
    platforms: BTreeMap<String, Platform>,
    pub has_many_runs: bool,
    pub needs_used_memory: bool,
    pub sees_present_by_default: bool,
    pub hashes: BTreeMap<String, String>,
}

impl Inputs {
    pub fn trace(&mut self, path: &Path, options: ReadOptions) -> Result<Arc<Trace>> {
        if let Some((.., trace)) = self.traces.iter().find(|known| known.0 == path && known.1 == options) {
            return Ok(trace.clone());
        }
        let mut trace = Trace::open(path, &options)?;
        trace.facts().problem.as_ref().map_or(Ok(()), |problem| Err(Location::of(path).error(problem)))?;
        if !self.needs_used_memory {
            trace.skip_memory_use();
        }
        if self.has_many_runs {
            trace.prepare_for_many_runs()?;
        }
        let trace = Arc::new(trace);
        self.hashes.insert(path.to_string_lossy().into_owned(), trace.facts().hash.clone());
        self.traces.push((path.to_owned(), options, trace.clone()));
        Ok(trace)
    }

    /// The hosts that an experiment gives, if it gives any.
    pub fn platform(&mut self, point: &Point) -> Result<Option<Platform>> {
        let platform = &point.spec.platform;
        let is_xml = matches!(&platform.hosts, Some(Hosts::File(path)) if is_xml(path));
        if let Some(memory_mib) = platform.memory_mib {
            let is_needed = is_xml
                .then_some(())
                .ok_or_else(|| SettingError::new("memory_mib", "applies only to a platform in XML"));
            is_needed
                .and(SettingError::positive("memory_mib", memory_mib))
                .map_err(|error| point.document.invalid("platform", error))?;
        }
        let Some(hosts) = &platform.hosts else { return Ok(None) };
        let description = toml::to_string(platform).unwrap_or_default();
        if !self.platforms.contains_key(&description) {
            let mut routing = None;
            let (hosts, notes) = if let Hosts::File(path) = hosts {
                must_exist(path, point, "platform.hosts")?;
                self.hash_file(path)?;
                if is_xml {
                    let read = XmlPlatform::read(path, platform.memory_mib)?;
                    routing = Some(read.routing);
                    (read.hosts, read.notes)
                } else {
                    read_hosts(path)?
                }
            } else {
                super::memory::check_list_of_hosts(point)?;
                let hosts = platform.expand().map_err(|error| point.document.invalid("platform", error))?;
                (hosts, Note::of_host_defaults(platform.defaults_taken()).collect())
            };
            self.platforms.insert(description.clone(), Platform { hosts: hosts.into(), routing, notes });
        }
        Ok(self.platforms.get(&description).cloned())
    }

    pub fn hash_file(&mut self, path: &Path) -> Result<String> {
        Ok(match self.hashes.entry(path.to_string_lossy().into_owned()) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(entry) => entry.insert(hash_file(path)?).clone(),
        })
    }
}

/// Reports a missing file at the key that names it.
pub(super) fn must_exist(path: &Path, point: &Point, key: &str) -> Result {
    if path.exists() {
        Ok(())
    } else {
        Err(point.document.error(key, format_args!("there is no file or folder `{}`", path.display())))
    }
}
