//! Why something did not succeed.

use std::path::{Path, PathBuf};

use restow_traces::InputError;

/// Why something did not succeed. Its text is what the command line prints.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An experiment, trace or other file cannot be used. This says where, and why.
    #[error(transparent)]
    File(#[from] InputError),
    /// A setting or an argument cannot be used.
    #[error("{0}")]
    Input(String),
    /// Results cannot be read, or compared as asked.
    #[error(transparent)]
    Results(#[from] restow_analysis::Error),
    /// A file cannot be written.
    #[error("{}: cannot be written: {cause}", path.display())]
    Write {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: String,
    },
    /// A run or a batch went wrong.
    #[error("{0}")]
    Run(String),
    /// The batch was [cancelled](crate::Cancellation). Its finished runs are kept, and running it again does the rest.
    #[error("the batch was cancelled")]
    Cancelled,
}

impl Error {
    /// Whether the fault is in what the user gave, so that trying again cannot help.
    pub fn is_bad_input(&self) -> bool {
        matches!(self, Self::File(_) | Self::Input(_) | Self::Results(_))
    }

    pub(crate) fn cannot_write(path: &Path, cause: impl std::fmt::Display) -> Self {
        Self::Write { path: path.to_owned(), cause: cause.to_string() }
    }
}

impl From<restow_sim::SimError> for Error {
    fn from(error: restow_sim::SimError) -> Self {
        Self::Run(error.to_string())
    }
}

/// What the library's functions return.
pub type Result<T = ()> = std::result::Result<T, Error>;
