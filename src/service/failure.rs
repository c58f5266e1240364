//! Why a request was not met.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::job::EXPERIMENT_FILE;
use crate::Error;

/// What is wrong.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct Problem {
    /// For an experiment, the command line's message.
    pub error: String,
    /// The line of the experiment that it concerns, counted from 1.
    pub line: Option<u64>,
}

impl Problem {
    pub fn of(error: impl ToString) -> Self {
        Self { error: error.to_string(), line: None }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let line = match &error {
            Error::File(fault) if fault.location.file() == EXPERIMENT_FILE => fault.location.line_number(),
            _ => None,
        };
        Self { error: error.to_string(), line }
    }
}

pub(super) struct Failure(pub StatusCode, pub Problem);

pub(super) type Answer<T> = Result<T, Failure>;

impl Failure {
    pub fn new(status: StatusCode, error: impl ToString) -> Self {
        Self(status, Problem::of(error))
    }

    pub fn not_found(what: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, format_args!("there is no such {what}"))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self(
            if error.is_bad_input() { StatusCode::UNPROCESSABLE_ENTITY } else { StatusCode::INTERNAL_SERVER_ERROR },
            error.into(),
        )
    }
}

impl From<restow_analysis::Error> for Failure {
    fn from(error: restow_analysis::Error) -> Self {
        Error::from(error).into()
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, format_args!("the service's files cannot be used: {error}"))
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, Json(self.1)).into_response()
    }
}
