//! Limits on what a client sends, and refusals that reach it.

use std::time::Duration;

use axum::body::Body;
use axum::http::header::{CONTENT_LENGTH, EXPECT};
use axum::http::{HeaderMap, StatusCode};
use http_body_util::BodyExt;

use crate::service::failure::{Answer, Failure};

const LINGER: Duration = Duration::from_secs(30);

pub(super) fn too_large(what: &str, limit_bytes: u64) -> Failure {
    Failure::new(StatusCode::PAYLOAD_TOO_LARGE, format_args!("{what} is over the limit of {} MiB", limit_bytes >> 20))
}

/// Refuses a body by the length that it states, before any of it is read.
pub(super) fn check_length(headers: &HeaderMap, what: &str, limit_bytes: u64) -> Answer<()> {
    let stated: Option<u64> = headers.get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
    if stated.is_some_and(|bytes| bytes > limit_bytes) { Err(too_large(what, limit_bytes)) } else { Ok(()) }
}

/// Takes the rest of a refused body for a while. Many clients read no answer until they have sent it all, and would
/// see only a broken connection.
pub(super) fn discard(headers: &HeaderMap, mut body: Body) {
    // Such a client waits for the answer, and reading would ask it to send.
    if !headers.contains_key(EXPECT) {
        tokio::spawn(tokio::time::timeout(LINGER, async move { while let Some(Ok(_)) = body.frame().await {} }));
    }
}
