//! An experiment as untyped values, which remembers where each came from.

use std::sync::Arc;

use restow_sim::SettingError;
use restow_traces::nearest;
use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;
use toml::{Table, Value};

use super::Source;
use crate::error::{Error, Result};

/// Tables are made and dropped by recursion.
const MAX_KEY_PARTS: usize = 64;

/// A key as its parts. A position in a list is a part too.
pub(super) type Key = Vec<String>;

pub(super) fn key_of(dotted: &str) -> Key {
    dotted.split('.').map(|part| part.trim().trim_matches('"').to_owned()).collect()
}

/// Where a value comes from that the file does not give in its own place.
#[derive(Clone)]
pub(super) enum Origin {
    /// A flag with its value, as it was typed.
    Argument(String),
    /// Another key.
    Key(Key),
}

#[derive(Clone)]
pub(crate) struct Document {
    source: Arc<Source>,
    pub(super) table: Table,
    /// Later ones win.
    pub(super) origins: Vec<(Key, Origin)>,
}

/// A value that does not have the type wanted.
pub(super) struct Mismatch {
    pub key: Key,
    pub message: String,
}

impl Mismatch {
    pub fn is_unknown_key(&self) -> bool {
        self.message.starts_with("unknown field")
    }

    /// The names that serde's message puts in backticks: the one found, then those expected.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.message.split('`').skip(1).step_by(2)
    }
}

pub(super) fn deserialize<T: DeserializeOwned>(table: Table) -> std::result::Result<T, Mismatch> {
    serde_path_to_error::deserialize(Value::Table(table)).map_err(|error| {
        let parts = error.path().iter().filter_map(|segment| match segment {
            Segment::Seq { index } => Some(index.to_string()),
            Segment::Map { key } => Some(key.clone()),
            _ => None,
        });
        Mismatch { key: parts.collect(), message: error.inner().message().to_owned() }
    })
}

impl Document {
    /// A TOML file that is not an experiment, with its faults shown in the same way.
    pub fn read_whole<T: DeserializeOwned>(
        source: Source,
        validate: fn(&T) -> std::result::Result<(), SettingError>,
    ) -> Result<T> {
        let document = Self::parse(source)?;
        let value = deserialize(document.table.clone()).map_err(|mismatch| document.mismatch(&[], &mismatch, &[]))?;
        validate(&value).map(|()| value).map_err(|error| document.invalid("", error))
    }

    fn table_of(source: &Source) -> Result<Table> {
        source.text.parse().map_err(|error: toml::de::Error| {
            let offset = error.span().map(|span| span.start);
            let found = offset.and_then(|offset| source.text.get(offset..)?.trim_start_matches(' ').chars().next());
            let cause = match found {
                Some('“' | '”' | '‘' | '’') => "these are typographic quotes; use straight ones",
                Some('\u{a0}') => "there is a no-break space here; use an ordinary one",
                _ => error.message(),
            };
            source.error_at(offset, cause)
        })
    }

    pub(super) fn parse(source: Source) -> Result<Self> {
        Ok(Self { table: Self::table_of(&source)?, source: Arc::new(source), origins: Vec::new() })
    }

    /// An error that shows where a dotted key got its value.
    pub fn error(&self, key: &str, cause: impl std::fmt::Display) -> Error {
        self.error_at(&key_of(key), &cause.to_string())
    }

    /// An error about a setting whose key is relative to the table `within`, or to the top if that is empty.
    pub fn invalid(&self, within: &str, error: SettingError) -> Error {
        let key = if within.is_empty() { error.key.clone() } else { format!("{within}.{}", error.key) };
        self.error(&key, error)
    }

    pub(super) fn error_at(&self, key: &[String], cause: &str) -> Error {
        // An unknown table is reported by its own key, which is shorter than the one that was set.
        let is_related = |set: &Key| {
            key.starts_with(set)
                || set.starts_with(key) && self.source.offset_of(key) == self.source.offset_of(&key[..key.len() - 1])
        };
        match self.origins.iter().rev().find(|(set, _)| !key.is_empty() && is_related(set)) {
            Some((_, Origin::Argument(argument))) => Error::Input(format!("{argument}: {cause}")),
            Some((_, Origin::Key(other))) => self.error_at(other, cause),
            None => self.source.error_at(self.source.offset_of(key), cause),
        }
    }

    /// Words serde's complaint about a value within the table `within`, whose valid keys include `also_valid`.
    pub(super) fn mismatch(&self, within: &[String], mismatch: &Mismatch, also_valid: &[&str]) -> Error {
        let key = [within, &mismatch.key].concat();
        let name = key.iter().rfind(|part| part.parse::<usize>().is_err()).map_or("", String::as_str);
        let found = mismatch.names().next().unwrap_or_default();
        let also_valid = if mismatch.is_unknown_key() && mismatch.key.len() == 1 { also_valid } else { &[] };
        let valid: Vec<&str> = mismatch.names().skip(1).chain(also_valid.iter().copied()).collect();
        let cause = if mismatch.is_unknown_key() {
            format!("unknown key `{found}`{}", choices(found, &valid))
        } else if mismatch.message.starts_with("unknown variant") {
            format!("`{name}` cannot be `{found}`{}", choices(found, &valid))
        } else if mismatch.message.starts_with("missing field") {
            format!(
                "{} needs the key `{found}`",
                if name.is_empty() { "the file".to_owned() } else { format!("`{name}`") }
            )
        } else {
            format!("`{name}`: {}", in_plain_words(&mismatch.message))
        };
        self.error_at(&key, &cause)
    }

    /// Sets a key, making the tables on the way, or with no value removes it. Without a position, it is set in all of a list.
    pub(super) fn put(&mut self, key: Key, value: Option<Value>, origin: Origin) -> Result {
        if key.len() > MAX_KEY_PARTS {
            let cause = format!("the key has more parts than the limit of {MAX_KEY_PARTS}");
            let key = &key[..MAX_KEY_PARTS];
            self.origins.push((key.to_vec(), origin));
            return Err(self.error_at(key, &cause));
        }
        let mut root = Value::Table(std::mem::take(&mut self.table));
        let outcome = put_in(&mut root, &key, value);
        if let Value::Table(table) = root {
            self.table = table;
        }
        self.origins.push((key.clone(), origin));
        outcome.map_err(|cause| self.error_at(&key, &cause))
    }
}

fn put_in(place: &mut Value, key: &[String], value: Option<Value>) -> std::result::Result<(), String> {
    let Some((part, rest)) = key.split_first() else {
        return value.map(|value| *place = value).ok_or_else(|| "an entry of a list cannot be removed".to_owned());
    };
    match place {
        Value::Table(table) if rest.is_empty() && value.is_none() => {
            table.remove(part).map(drop).ok_or_else(|| format!("there is no `{part}` to remove"))
        }
        Value::Table(table) => put_in(table.entry(part).or_insert_with(|| Table::new().into()), rest, value),
        Value::Array(items) => match part.parse::<usize>() {
            Ok(index) if index < items.len() => put_in(&mut items[index], rest, value),
            Err(_) if !items.is_empty() => items.iter_mut().try_for_each(|item| put_in(item, key, value.clone())),
            _ => Err(format!("`{part}` stands where a position in a list of {} must, counted from 0", items.len())),
        },
        _ => Err(format!("`{part}` is set within a value that is not a table")),
    }
}

/// The end of a message about a name that is not one of `valid`.
pub(super) fn choices(found: &str, valid: &[&str]) -> String {
    let all = valid.join(", ");
    match nearest(found, valid.iter().copied()) {
        Some(nearest) => format!("; did you mean `{nearest}`? (valid here: {all})"),
        None => format!(" (valid here: {all})"),
    }
}

fn in_plain_words(message: &str) -> String {
    let message = message.trim_start_matches("invalid type: ").trim_start_matches("invalid value: ");
    let Some((found, wanted)) = message.rsplit_once(", expected ") else { return message.to_owned() };
    let wanted = match wanted {
        "f64" => "a number",
        "u32" | "u64" | "usize" => "a whole number of 0 or more",
        "u16" => "a whole number from 0 to 65535",
        "a sequence" => "a list",
        "a string" | "path string" => "text in quotes",
        "a boolean" => "true or false",
        other if other.starts_with("struct") || other == "a map" => "a table",
        other => other,
    };
    format!("expected {wanted}, found {}", found.replace("sequence", "a list").replace("map", "a table"))
}
