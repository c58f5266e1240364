//! Uploading traces, and listing them. An archive is kept as it is, and read in place.

use std::io::ErrorKind;

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use http_body_util::BodyExt;
use serde::Serialize;
use tokio::io::AsyncWriteExt;
use utoipa::ToSchema;

use super::bodies::{check_length, discard, too_large};
use super::{Shared, blocking};
use crate::service::Service;
use crate::service::failure::{Answer, Failure, Problem};
use crate::service::root::{TRACES, is_plain_name};

/// As deep as a trace's files are looked for.
const MOST_PARTS: usize = 8;

/// A file or a folder of traces.
#[derive(Serialize, ToSchema)]
pub(super) struct StoredTrace {
    /// What an experiment calls it.
    path: String,
    /// None for a folder.
    bytes: Option<u64>,
}

/// Lists the traces.
#[utoipa::path(get, path = "/api/v1/traces", responses((status = OK, body = Vec<StoredTrace>)))]
pub(super) async fn list_traces(State(service): Shared) -> Answer<Json<Vec<StoredTrace>>> {
    blocking(move || {
        let mut traces = Vec::new();
        for entry in service.root.path.join(TRACES).read_dir()? {
            let entry = entry?;
            let bytes = Some(entry.metadata()?).filter(|it| it.is_file()).map(|it| it.len());
            traces.push(StoredTrace { path: format!("{TRACES}/{}", entry.file_name().display()), bytes });
        }
        traces.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(Json(traces))
    })
    .await
}

/// Uploads a file or an archive. With a name such as `mine/vms.csv`, files make up a folder. None is ever replaced.
#[utoipa::path(put, path = "/api/v1/traces/{*name}", params(("name" = String, Path)), request_body(content_type = "application/octet-stream"), responses(
    (status = CREATED, body = StoredTrace),
    (status = BAD_REQUEST, body = Problem),
    (status = CONFLICT, description = "The name is taken", body = Problem),
    (status = PAYLOAD_TOO_LARGE, body = Problem),
))]
pub(super) async fn upload(
    State(service): Shared,
    Path(name): Path<String>,
    headers: HeaderMap,
    mut body: Body,
) -> Answer<(StatusCode, Json<StoredTrace>)> {
    let stored = store(&service, &name, &headers, &mut body).await.inspect_err(|_| discard(&headers, body))?;
    Ok((StatusCode::CREATED, Json(stored)))
}

async fn store(service: &Service, name: &str, headers: &HeaderMap, body: &mut Body) -> Answer<StoredTrace> {
    let path = format!("{TRACES}/{name}");
    let target = service.root.path.join(&path);
    let is_taken = || {
        Failure::new(
            StatusCode::CONFLICT,
            format_args!("`{path}` exists, and batches may depend on it; take another name"),
        )
    };
    if !name.split('/').all(is_plain_name)
        || name.split('/').count() > MOST_PARTS
        || !service.root.confinement.holds(&target)
    {
        let cause =
            "a name has letters, digits and `._-+ ()=`, with `/` between folders, and no part of it starts with a dot";
        return Err(Failure::new(StatusCode::BAD_REQUEST, cause));
    }
    if target.ancestors().find(|it| it.exists()).is_some_and(|existing| existing == target || existing.is_file()) {
        return Err(is_taken());
    }
    let limit_bytes = service.limits.upload_bytes;
    check_length(headers, "the upload", limit_bytes)?;

    let draft = tempfile::NamedTempFile::new_in(service.root.scratch())?;
    let mut file = tokio::fs::File::from_std(draft.reopen()?);
    let mut bytes = 0;
    while let Some(frame) = body.frame().await {
        let frame = frame
            .map_err(|cause| Failure::new(StatusCode::BAD_REQUEST, format_args!("the upload broke off: {cause}")))?;
        let data = frame.into_data().unwrap_or_default();
        bytes += data.len() as u64;
        if bytes > limit_bytes {
            return Err(too_large("the upload", limit_bytes));
        }
        file.write_all(&data).await?;
    }
    file.flush().await?;
    file.sync_all().await?;
    tokio::fs::create_dir_all(target.parent().unwrap_or(&target)).await?;
    match draft.persist_noclobber(&target) {
        Ok(_) => Ok(StoredTrace { path, bytes: Some(bytes) }),
        Err(refusal) if refusal.error.kind() == ErrorKind::AlreadyExists => Err(is_taken()),
        Err(refusal) => Err(refusal.error.into()),
    }
}
