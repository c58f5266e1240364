//! Java properties files, as VMPlaceS ships them.

use std::collections::BTreeMap;
use std::path::Path;

use restow_traces::{Location, read_text};

use crate::error::{Error, Result};

struct Entry {
    value: String,
    at: Location,
    is_unread: bool,
}

pub(super) struct Properties {
    file: Location,
    entries: BTreeMap<String, Entry>,
}

impl Properties {
    /// The schedulers keep their keys in files of their own in the same folder.
    pub fn read_with_neighbours(path: &Path) -> Result<Self> {
        let mut properties = Self { file: Location::of(path), entries: BTreeMap::new() };
        let neighbours = ["centralizedResolver", "centralizedresolver", "snooze", "dvms"]
            .map(|name| path.with_file_name(format!("{name}.properties")));
        neighbours
            .iter()
            .filter(|neighbour| neighbour.is_file())
            .try_for_each(|neighbour| properties.read(neighbour, false))?;
        properties.read(path, true)?;
        if properties.unread().next().is_none() {
            Err(properties.file.error("the file has no `key = value` lines").into())
        } else {
            Ok(properties)
        }
    }

    fn read(&mut self, path: &Path, is_main: bool) -> Result {
        let file = Location::of(path);
        let (text, _) = read_text(path)?;
        for (number, line) in (1..).zip(text.lines()) {
            let line = line.split('#').next().unwrap_or_default().trim();
            if line.is_empty() || line.starts_with(['/', '*', '!']) {
                continue;
            }
            let (key, value) =
                line.split_once(['=', ':']).ok_or_else(|| file.line(number).error("expected `key = value`"))?;
            self.entries.insert(
                key.trim().to_lowercase(),
                Entry { value: value.trim().to_owned(), at: file.line(number), is_unread: is_main },
            );
        }
        Ok(())
    }

    fn take(&mut self, key: &str) -> Option<String> {
        let entry = self.entries.get_mut(key)?;
        entry.is_unread = false;
        Some(entry.value.clone())
    }

    pub fn fault(&self, key: &str, cause: &str) -> Error {
        self.entries.get(key).map_or(&self.file, |entry| &entry.at).error(format_args!("`{key}`: {cause}")).into()
    }

    pub fn text(&mut self, key: &str, default: &str) -> String {
        self.take(key).unwrap_or_else(|| default.to_owned())
    }

    pub fn number(&mut self, key: &str, default: f64) -> Result<f64> {
        let Some(text) = self.take(key) else { return Ok(default) };
        text.parse()
            .ok()
            .filter(|number: &f64| number.abs() < 1e15)
            .ok_or_else(|| self.fault(key, &format!("`{text}` is not a number")))
    }

    pub fn flag_or(&mut self, key: &str, default: bool) -> Result<bool> {
        let Some(text) = self.take(key) else { return Ok(default) };
        text.to_lowercase().parse().map_err(|_| self.fault(key, &format!("`{text}` is neither true nor false")))
    }

    pub fn flag(&mut self, key: &str) -> Result<bool> {
        self.flag_or(key, false)
    }

    /// The keys of the main file that nothing has asked for.
    pub fn unread(&self) -> impl Iterator<Item = &str> {
        self.entries.iter().filter(|(_, entry)| entry.is_unread).map(|(key, _)| key.as_str())
    }
}
