//! The routes under `/api`, their guard, and their description.

mod batches;
mod bodies;
mod results;
mod traces;

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, CONTENT_SECURITY_POLICY, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use serde_json::{Value, json};
use subtle::ConstantTimeEq;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::failure::{Answer, Failure};
use super::{Service, page};

type Shared = State<Arc<Service>>;

fn api() -> OpenApiRouter<Arc<Service>> {
    OpenApiRouter::new()
        .routes(routes!(batches::submit, batches::list))
        .routes(routes!(batches::status))
        .routes(routes!(batches::cancel))
        .routes(routes!(batches::check))
        .routes(routes!(batches::built_in_experiments))
        .routes(routes!(results::experiment))
        .routes(routes!(results::comparison))
        .routes(routes!(results::report))
        .routes(routes!(results::file))
        .routes(routes!(results::archive))
        .routes(routes!(results::playable))
        .routes(routes!(results::playback))
        .routes(routes!(traces::list_traces))
        .routes(routes!(traces::upload))
        .routes(routes!(description))
}

pub(super) fn router(service: Arc<Service>) -> Router {
    let api = Router::from(api()).with_state(service.clone());
    let all = api.merge(page::router()).fallback(async || Failure::not_found("route"));
    all.layer(middleware::from_fn_with_state(service, guard))
}

/// All routes, as OpenAPI describes them.
#[utoipa::path(get, path = "/api/v1/openapi.json", responses((status = OK, body = Object)))]
async fn description() -> Json<Value> {
    let mut description = json!(api().into_openapi());
    // The star that lets a parameter have slashes is the router's own.
    let paths = description["paths"].as_object().into_iter().flatten();
    description["paths"] = paths.map(|(path, item)| (path.replace("{*", "{"), item.clone())).collect();
    description["info"] = json!({ "title": "restow", "version": crate::VERSION });
    description["components"]["securitySchemes"] = json!({ "token": { "type": "http", "scheme": "bearer" } });
    description["security"] = json!([{ "token": [] }]);
    Json(description)
}

async fn guard(State(service): Shared, request: Request, next: Next) -> Response {
    if request.uri().path().split('/').nth(1) != Some("api") {
        return next.run(request).await;
    }
    let credentials = request.headers().get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let token = credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map_or("", |(_, token)| token);
    if !bool::from(token.as_bytes().ct_eq(service.token.as_bytes())) {
        let refusal = Failure::new(
            StatusCode::UNAUTHORIZED,
            "this needs the header `Authorization: Bearer TOKEN`, with the service's token",
        );
        let (head, body) = request.into_parts();
        bodies::discard(&head.headers, body);
        return ([(WWW_AUTHENTICATE, "Bearer")], refusal).into_response();
    }
    let mut response = next.run(request).await;
    // A file of the results is never a part of the page, whatever it holds.
    response.headers_mut().insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox"));
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

/// Does work that reads files or waits, apart from the threads that answer requests.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Answer<T> + Send + 'static) -> Answer<T> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|panic| Failure::new(StatusCode::INTERNAL_SERVER_ERROR, panic))?
}
