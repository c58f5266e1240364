//! The text of an experiment file, and messages that point into it.

use std::path::{Path, PathBuf};

use restow_traces::{Location, did_you_mean, read_text};
use toml::de::{DeTable, DeValue};

use super::Confinement;
use super::built_in::{self, BuiltIn};
use crate::error::{Error, Result};

const MAX_BYTES: u64 = 16 << 20;

#[derive(Clone)]
pub(crate) struct Source {
    path: PathBuf,
    pub(super) text: String,
    /// Whether it had to be read as Windows-1252.
    pub(super) is_code_page: bool,
    pub(super) confinement: Option<Confinement>,
}

impl Source {
    /// A file, or else the built-in experiment of that name.
    pub fn find(path: &Path) -> Result<Self> {
        let name = path.to_str().filter(|name| !path.is_file() && !name.contains(['.', '/', '\\']));
        let Some(name) = name else { return Self::read(path) };
        match built_in::ALL.iter().find(|experiment| experiment.name == name) {
            Some(experiment) if experiment.companions.iter().any(|(file, _)| !Path::new(file).exists()) => {
                Err(Error::Input(format!("`{name}` has files of its own; `restow init {name}` writes them here")))
            }
            Some(experiment) => Ok(Self::built_in(experiment)),
            None if path.exists() => Self::read(path),
            None => {
                let hint = did_you_mean(name, built_in::ALL.iter().map(|experiment| experiment.name));
                let cause =
                    format!("there is no such file, nor a built-in experiment (`restow init` lists them){hint}");
                Err(Location::of(path).error(cause).into())
            }
        }
    }

    pub fn read(path: &Path) -> Result<Self> {
        let at = Location::of(path);
        let metadata = path.metadata().map_err(|error| at.unreadable(error))?;
        if metadata.is_dir() {
            return Err(at
                .error("this is a folder, not an experiment file; `restow init` lists files to start from")
                .into());
        }
        if metadata.len() > MAX_BYTES {
            return Err(at.error("the file is over the limit of 16 MiB for an experiment").into());
        }
        let (text, is_code_page) = read_text(path)?;
        Ok(Self { path: path.to_owned(), text, is_code_page, confinement: None })
    }

    pub fn built_in(experiment: &BuiltIn) -> Self {
        Self::of_text(format!("{}.toml", experiment.name), experiment.text)
    }

    /// As though the text were in a file.
    pub fn of_text(path: impl Into<PathBuf>, text: impl Into<String>) -> Self {
        Self { path: path.into(), text: text.into(), is_code_page: false, confinement: None }
    }

    /// As though it had this name in the working directory, and came from someone who is held to a folder.
    pub fn submitted_as(self, name: &str, confinement: Confinement) -> Self {
        Self { path: name.into(), confinement: Some(confinement), ..self }
    }

    pub(super) fn name(&self) -> &str {
        self.path.file_stem().and_then(|stem| stem.to_str()).unwrap_or("experiment")
    }

    /// What paths in the file are relative to.
    pub(super) fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    /// An error that shows the line with this byte, if there is one.
    pub(super) fn error_at(&self, offset: Option<usize>, cause: &str) -> Error {
        let at = Location::of(&self.path);
        let Some(before) = offset.and_then(|offset| self.text.get(..offset)) else { return at.error(cause).into() };
        let index = before.matches('\n').count();
        let line: String =
            self.text.lines().nth(index).unwrap_or_default().chars().take(200).filter(|c| !c.is_control()).collect();
        at.line(index as u64 + 1).error(format_args!("{cause}\n{:>5} | {line}", index + 1)).into()
    }

    /// Where the file gives a key, or else the nearest table around it.
    pub(super) fn offset_of(&self, key: &[String]) -> Option<usize> {
        let root = DeValue::Table(DeTable::parse(&self.text).ok()?.into_inner());
        let mut value = &root;
        let mut offset = None;
        for part in key {
            let found = match value {
                DeValue::Table(table) => {
                    table.iter().find(|(name, _)| name.get_ref() == part).map(|(name, inner)| (name.span(), inner))
                }
                DeValue::Array(items) => {
                    part.parse().ok().and_then(|index: usize| items.get(index)).map(|item| (item.span(), item))
                }
                _ => None,
            };
            let Some((span, inner)) = found else { break };
            value = inner.get_ref();
            offset = Some(span.start);
        }
        offset
    }
}
