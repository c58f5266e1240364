//! Submitting, following and cancelling batches.

use std::io::Write;

use axum::Json;
use axum::body::{Body, Bytes};
use axum::extract::{Path, Query, State};
use axum::http::header::LOCATION;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use http_body_util::{BodyExt, Limited};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::bodies::{check_length, discard, too_large};
use super::{Shared, blocking};
use crate::experiment::built_in;
use crate::service::Service;
use crate::service::failure::{Answer, Failure, Problem};
use crate::service::queue::BatchStatus;

/// As for a file.
const EXPERIMENT_BYTES: u64 = 16 << 20;

const NAME_CHARACTERS: usize = 200;

async fn read_experiment(headers: &HeaderMap, mut body: Body) -> Answer<Bytes> {
    let read = async {
        check_length(headers, "the experiment", EXPERIMENT_BYTES)?;
        let whole = Limited::new(&mut body, EXPERIMENT_BYTES as usize).collect().await;
        Ok(whole.map_err(|_| too_large("the experiment", EXPERIMENT_BYTES))?.to_bytes())
    };
    read.await.inspect_err(|_| discard(headers, body))
}

fn count_runs(service: &Service, experiment: &[u8]) -> Answer<usize> {
    let mut file = tempfile::NamedTempFile::new_in(service.root.scratch())?;
    file.write_all(experiment)?;
    service.workers.check(file.path())?.map_err(|problem| Failure(StatusCode::UNPROCESSABLE_ENTITY, problem))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Naming {
    /// What to call the batch in lists.
    name: Option<String>,
}

/// Submits an experiment. Its paths are relative to the service's root folder.
#[utoipa::path(post, path = "/api/v1/batches", params(Naming), request_body(content = String, content_type = "application/toml"), responses(
    (status = CREATED, body = BatchStatus),
    (status = PAYLOAD_TOO_LARGE, body = Problem),
    (status = UNPROCESSABLE_ENTITY, description = "The experiment is faulty, or not allowed", body = Problem),
    (status = TOO_MANY_REQUESTS, description = "The queue is full", body = Problem),
))]
pub(super) async fn submit(
    State(service): Shared,
    Query(naming): Query<Naming>,
    headers: HeaderMap,
    body: Body,
) -> Answer<impl IntoResponse> {
    let experiment = read_experiment(&headers, body).await?;
    let name = naming.name.filter(|name| !name.trim().is_empty()).unwrap_or_else(|| "experiment".to_owned());
    if name.chars().count() > NAME_CHARACTERS {
        return Err(Failure::new(
            StatusCode::BAD_REQUEST,
            format_args!("the name is over the limit of {NAME_CHARACTERS} characters"),
        ));
    }
    let batch = blocking(move || {
        service.queue.check_room()?;
        service.queue.add(name, &experiment, count_runs(&service, &experiment)?)
    });
    let batch = batch.await?;
    Ok((StatusCode::CREATED, [(LOCATION, format!("/api/v1/batches/{}", batch.id))], Json(batch)))
}

/// What became of checking an experiment. It has either runs or a problem.
#[derive(Serialize, ToSchema)]
pub(super) struct Checked {
    runs: Option<usize>,
    problem: Option<Problem>,
}

/// Checks an experiment as submitting it would, and runs nothing.
#[utoipa::path(post, path = "/api/v1/check", request_body(content = String, content_type = "application/toml"), responses((status = OK, body = Checked)))]
pub(super) async fn check(State(service): Shared, headers: HeaderMap, body: Body) -> Answer<Json<Checked>> {
    let experiment = read_experiment(&headers, body).await?;
    match blocking(move || count_runs(&service, &experiment)).await {
        Ok(runs) => Ok(Json(Checked { runs: Some(runs), problem: None })),
        Err(Failure(StatusCode::UNPROCESSABLE_ENTITY, problem)) => {
            Ok(Json(Checked { runs: None, problem: Some(problem) }))
        }
        Err(other) => Err(other),
    }
}

/// Lists the batches, the newest first, with the results folders that the command line has made in the root folder.
#[utoipa::path(get, path = "/api/v1/batches", responses((status = OK, body = Vec<BatchStatus>)))]
pub(super) async fn list(State(service): Shared) -> Answer<Json<Vec<BatchStatus>>> {
    blocking(move || Ok(Json(service.queue.all()))).await
}

/// Says how far a batch is.
#[utoipa::path(get, path = "/api/v1/batches/{id}", params(("id" = String, Path)), responses((status = OK, body = BatchStatus), (status = NOT_FOUND, body = Problem)))]
pub(super) async fn status(State(service): Shared, Path(id): Path<String>) -> Answer<Json<BatchStatus>> {
    service.queue.status(&id).map(Json)
}

/// Cancels a batch. It keeps the runs that have finished.
#[utoipa::path(post, path = "/api/v1/batches/{id}/cancel", params(("id" = String, Path)), responses(
    (status = OK, body = BatchStatus),
    (status = NOT_FOUND, body = Problem),
    (status = CONFLICT, description = "It has ended already", body = Problem),
))]
pub(super) async fn cancel(State(service): Shared, Path(id): Path<String>) -> Answer<Json<BatchStatus>> {
    blocking(move || service.queue.cancel(&id).map(Json)).await
}

/// An experiment to start from.
#[derive(Serialize, ToSchema)]
pub(super) struct BuiltIn {
    name: &'static str,
    summary: &'static str,
    text: &'static str,
}

/// Lists the built-in experiments that need no files of their own.
#[utoipa::path(get, path = "/api/v1/experiments", responses((status = OK, body = Vec<BuiltIn>)))]
pub(super) async fn built_in_experiments() -> Json<Vec<BuiltIn>> {
    let alone = built_in::ALL.iter().filter(|experiment| experiment.companions.is_empty());
    Json(alone.map(|it| BuiltIn { name: it.name, summary: it.summary(), text: it.text }).collect())
}
