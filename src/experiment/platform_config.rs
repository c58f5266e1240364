//! The network settings of a SimGrid platform, which stand in for those that an experiment leaves out.

use std::collections::BTreeMap;
use std::path::Path;

use restow_traces::{NetworkConfig, Note, XmlPlatform};
use toml::{Table, Value};

use super::Document;
use super::document::{Key, Origin, key_of};
use super::platform::is_xml;
use crate::error::Result;

/// Reads each platform once, however many combinations use it.
#[derive(Default)]
pub(super) struct PlatformConfigs {
    by_path: BTreeMap<String, NetworkConfig>,
    filled_in: Vec<Key>,
    is_overruled: bool,
}

fn get<'t>(table: &'t Table, key: &[String]) -> Option<&'t Value> {
    key[1..].iter().try_fold(table.get(&key[0])?, |value, part| value.get(part))
}

impl PlatformConfigs {
    pub fn apply(&mut self, document: &mut Document) -> Result {
        let hosts = key_of("platform.hosts");
        let path = get(&document.table, &hosts).and_then(Value::as_str);
        // A missing file is reported later, at its key.
        let Some(path) = path.filter(|path| is_xml(Path::new(path)) && Path::new(path).is_file()) else {
            return Ok(());
        };
        if !self.by_path.contains_key(path) {
            self.by_path.insert(path.to_owned(), XmlPlatform::read_config(Path::new(path))?);
        }
        let config = &self.by_path[path];
        let model = key_of("network.model");
        self.is_overruled |= config.is_tcp && get(&document.table, &model).is_some_and(|it| it.as_str() != Some("tcp"));
        let constants = config.tcp.iter().map(|&(name, value)| (key_of(&format!("network.tcp.{name}")), value.into()));
        for (key, value) in config.is_tcp.then(|| (model, Value::from("tcp"))).into_iter().chain(constants) {
            if get(&document.table, &key).is_none() {
                document.put(key.clone(), Some(value), Origin::Key(hosts.clone()))?;
                if !self.filled_in.contains(&key) {
                    self.filled_in.push(key);
                }
            }
        }
        Ok(())
    }

    /// Where a sweep has several platforms, the first one's settings must not be written out as those of all.
    pub fn leave_out_of(&self, resolved: &mut Table) {
        let is_swept = resolved.get("sweep").is_some();
        for (name, tables) in self.filled_in.iter().filter(|_| is_swept).filter_map(|key| key.split_last()) {
            let table = tables.iter().try_fold(&mut *resolved, |table, part| table.get_mut(part)?.as_table_mut());
            if let Some(table) = table {
                table.remove(name);
            }
        }
    }

    pub fn note(&self) -> Option<Note> {
        let text =
            "platform sets up SimGrid's model of TCP, which is ignored: the experiment has another `network.model`";
        self.is_overruled.then(|| Note::assumption("simgrid_model", 1, text))
    }
}
