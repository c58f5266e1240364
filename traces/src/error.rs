//! What is wrong with an input, and where.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

/// A file, or a place in one.
#[derive(Clone, Debug, PartialEq)]
pub struct Location {
    file: Arc<str>,
    spot: Spot,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Spot {
    Whole,
    Line(u64),
    Row(u64),
}

impl Location {
    /// A whole file or folder.
    pub fn of(path: &Path) -> Self {
        Self { file: path.display().to_string().into(), spot: Spot::Whole }
    }

    /// A line of the same file, counted from 1.
    #[must_use]
    pub fn line(&self, line: u64) -> Self {
        Self { file: self.file.clone(), spot: Spot::Line(line) }
    }

    /// The file's path.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The line, counted from 1, if it is one.
    pub fn line_number(&self) -> Option<u64> {
        if let Spot::Line(line) = self.spot { Some(line) } else { None }
    }

    /// A file in this archive.
    pub(crate) fn within(&self, name: &str) -> Self {
        Self::of(&Path::new(&*self.file).join(name))
    }

    /// A row, counted from 1, of a file that has no lines.
    pub(crate) fn row(&self, row: u64) -> Self {
        Self { file: self.file.clone(), spot: Spot::Row(row) }
    }

    /// An error at this place.
    pub fn error(&self, cause: impl fmt::Display) -> InputError {
        InputError { location: self.clone(), cause: cause.to_string() }
    }

    /// An error in reading here, worded for those who have not met a decompressor's messages.
    pub fn unreadable(&self, error: std::io::Error) -> InputError {
        match error.kind() {
            std::io::ErrorKind::NotFound => self.error("there is no such file or folder"),
            std::io::ErrorKind::UnexpectedEof => {
                self.error("the file is cut short; it may not have been downloaded in full")
            }
            _ => self.error(format_args!("cannot be read: {error}")),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.spot {
            Spot::Whole => write!(formatter, "{}", self.file),
            Spot::Line(line) => write!(formatter, "{}:{line}", self.file),
            Spot::Row(row) => write!(formatter, "{}, row {row}", self.file),
        }
    }
}

/// Input that cannot be used.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{location}: {cause}")]
#[non_exhaustive]
pub struct InputError {
    /// Where.
    pub location: Location,
    /// What is wrong.
    pub cause: String,
}

pub(crate) type Result<T> = std::result::Result<T, InputError>;

/// A cell as a message shows it: on one line, and not at any length.
pub(crate) fn excerpt(text: &str) -> String {
    let shown: String = text.chars().take(60).flat_map(char::escape_debug).collect();
    format!("`{shown}{}`", if text.chars().nth(60).is_some() { "…" } else { "" })
}
