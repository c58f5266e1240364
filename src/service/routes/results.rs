//! What can be had of a batch's results, also while it runs.

use std::fs::File;
use std::io::{BufWriter, Seek};
use std::path::PathBuf;

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use axum::response::{Html, IntoResponse, Response};
use restow_analysis::{Comparison, Report, Results};
use tokio_util::io::ReaderStream;

use super::{Shared, blocking};
use crate::library::open_results;
use crate::service::Service;
use crate::service::failure::{Answer, Failure, Problem};
use crate::service::root::is_plain_name;

/// More runs than this make no list to choose from.
const MOST_PLAYABLE: usize = 2000;

fn no_results_yet() -> Failure {
    Failure::new(StatusCode::CONFLICT, "no run of the batch has finished")
}

fn folder_of(service: &Service, id: &str) -> Answer<PathBuf> {
    service.queue.status(id)?;
    let folder = service.root.results_of(id).ok_or_else(no_results_yet)?;
    let refusal = || Failure::new(StatusCode::FORBIDDEN, "the results have a link that leads outside the root folder");
    service.root.confinement.holds(&folder).then_some(folder).ok_or_else(refusal)
}

fn results_of(service: &Service, id: &str) -> Answer<Results> {
    let folder = folder_of(service, id)?;
    open_results(&folder)
        .map_err(|error| if folder.join("runs.parquet").exists() { error.into() } else { no_results_yet() })
}

fn download(file: File, kind: &'static str) -> Answer<Response> {
    let headers = [(CONTENT_TYPE, kind.to_owned()), (CONTENT_LENGTH, file.metadata()?.len().to_string())];
    Ok((headers, Body::from_stream(ReaderStream::with_capacity(tokio::fs::File::from_std(file), 1 << 18)))
        .into_response())
}

/// Gives the experiment as it was submitted, or of a folder that the command line made as it was run.
#[utoipa::path(get, path = "/api/v1/batches/{id}/experiment", params(("id" = String, Path)), responses((status = OK, body = String, content_type = "application/toml")))]
pub(super) async fn experiment(State(service): Shared, Path(id): Path<String>) -> Answer<Response> {
    blocking(move || {
        let was_submitted = service.queue.status(&id)?.runs.is_some();
        let file = if was_submitted {
            service.queue.experiment_of(&id)
        } else {
            folder_of(&service, &id)?.join("experiment.toml")
        };
        download(File::open(file).map_err(|_| Failure::not_found("file"))?, "application/toml")
    })
    .await
}

/// Gives what `restow compare --json` does.
#[utoipa::path(get, path = "/api/v1/batches/{id}/comparison", params(("id" = String, Path)), responses(
    (status = OK, body = Object),
    (status = CONFLICT, description = "No run has finished", body = Problem),
))]
pub(super) async fn comparison(State(service): Shared, Path(id): Path<String>) -> Answer<impl IntoResponse> {
    let answer = blocking(move || Ok(Comparison::of(&results_of(&service, &id)?, None, &[])?.to_json()));
    Ok(([(CONTENT_TYPE, "application/json")], answer.await?))
}

/// Gives the report on the runs so far.
#[utoipa::path(get, path = "/api/v1/batches/{id}/report", params(("id" = String, Path)), responses((status = OK, body = String, content_type = "text/html")))]
pub(super) async fn report(State(service): Shared, Path(id): Path<String>) -> Answer<Html<String>> {
    blocking(move || {
        Ok(Html(Report::of(&Comparison::of(&results_of(&service, &id)?, None, &[])?, 0)?.html().to_owned()))
    })
    .await
}

/// Gives a file of the results folder, such as `runs.parquet`.
#[utoipa::path(get, path = "/api/v1/batches/{id}/files/{*path}", params(("id" = String, Path), ("path" = String, Path)), responses(
    (status = OK, content_type = "application/octet-stream"),
    (status = NOT_FOUND, body = Problem),
))]
pub(super) async fn file(State(service): Shared, Path((id, path)): Path<(String, String)>) -> Answer<Response> {
    blocking(move || {
        service.queue.status(&id)?;
        let named =
            service.root.results_of(&id).filter(|_| path.split('/').all(is_plain_name)).map(|it| it.join(&path));
        let real = named.and_then(|named| service.root.confinement.resolved(&named)).filter(|real| real.is_file());
        let kind = match path.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("svg") => "image/svg+xml",
            Some("toml") => "application/toml",
            _ => "application/octet-stream",
        };
        download(File::open(real.ok_or_else(|| Failure::not_found("file"))?)?, kind)
    })
    .await
}

/// Gives the whole results folder, as a tar archive.
#[utoipa::path(get, path = "/api/v1/batches/{id}/archive", params(("id" = String, Path)), responses((status = OK, content_type = "application/x-tar")))]
pub(super) async fn archive(State(service): Shared, Path(id): Path<String>) -> Answer<Response> {
    blocking(move || {
        let results = results_of(&service, &id)?;
        let mut archive = tar::Builder::new(BufWriter::new(tempfile::tempfile_in(service.root.scratch())?));
        archive.follow_symlinks(false);
        let is_changing = |cause| {
            Failure::new(StatusCode::CONFLICT, format_args!("the results changed while they were packed: {cause}"))
        };
        archive.append_dir_all(&id, results.folder()).map_err(is_changing)?;
        let mut file = archive.into_inner()?.into_inner().map_err(std::io::Error::from)?;
        file.rewind()?;
        download(file, "application/x-tar")
    })
    .await
}

/// Lists the runs that the page can play back. The form of this and of a playback is the page's own, and can change.
#[utoipa::path(get, path = "/api/v1/batches/{id}/playback", params(("id" = String, Path)), responses((status = OK, body = Vec<Object>)))]
pub(super) async fn playable(State(service): Shared, Path(id): Path<String>) -> Answer<Response> {
    blocking(move || Ok(Json(results_of(&service, &id)?.playable(MOST_PLAYABLE)?).into_response())).await
}

/// Gives one run's hosts, totals and migrations over time.
#[utoipa::path(get, path = "/api/v1/batches/{id}/playback/{run}", params(("id" = String, Path), ("run" = String, Path)), responses((status = OK, body = Object)))]
pub(super) async fn playback(State(service): Shared, Path((id, run)): Path<(String, String)>) -> Answer<Response> {
    blocking(move || Ok(Json(results_of(&service, &id)?.playback(&run)?).into_response())).await
}
