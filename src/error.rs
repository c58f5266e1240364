//! Why a command did not succeed.

use std::path::Path;

use restow_traces::InputError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    /// What the user gave cannot be used.
    #[error("{0}")]
    Input(String),
    /// A run, or the writing of results, went wrong.
    #[error("{0}")]
    Run(String),
}

impl Failure {
    pub fn exit_status(&self) -> u8 {
        match self {
            Self::Run(_) => 1,
            Self::Input(_) => 2,
        }
    }

    pub fn cannot_write(path: &Path, cause: impl std::fmt::Display) -> Self {
        Self::Run(format!("{}: cannot be written: {cause}", path.display()))
    }
}

impl From<InputError> for Failure {
    fn from(error: InputError) -> Self {
        Self::Input(error.to_string())
    }
}

impl From<restow_analysis::Error> for Failure {
    fn from(error: restow_analysis::Error) -> Self {
        Self::Input(error.to_string())
    }
}

impl From<restow_sim::SimError> for Failure {
    fn from(error: restow_sim::SimError) -> Self {
        Self::Run(error.to_string())
    }
}

pub(crate) type Result<T = ()> = std::result::Result<T, Failure>;
