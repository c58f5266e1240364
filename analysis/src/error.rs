//! Why results cannot be compared.

use std::fmt::Display;
use std::path::Path;

/// Why results cannot be read, compared or drawn.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(crate) String);

impl Error {
    pub(crate) fn in_file(path: &Path, cause: impl Display) -> Self {
        Self(format!("{}: {cause}", path.display()))
    }

    pub(crate) fn of(cause: impl Display) -> Self {
        Self(cause.to_string())
    }
}

pub(crate) type Result<T = ()> = std::result::Result<T, Error>;
