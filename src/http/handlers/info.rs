//! The routes beside the API: health, metrics and the OpenAPI description.

use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::http::{HeaderMap, Uri};
use axum::response::IntoResponse;
use bytes::Bytes;

use crate::error::{Code, Error, Result};
use crate::http::layers::credentials::Authenticated;
use crate::http::layers::reply_cache::ReplyCache;
use crate::http::layers::request_log::Routine;
use crate::http::negotiation::base_url;
use crate::http::{App, api_path};
use crate::jobs;
use crate::jsonapi::openapi;
use crate::model::access::{Caller, Role};

const LONGEST_MEASURING: Duration = Duration::from_secs(2);

pub async fn not_found(uri: Uri) -> Error {
    let hint = if api_path(uri.path()).is_some() {
        ""
    } else {
        " The API is under /jsonapi."
    };
    Code::NotFound.because(format!("No route has this path.{hint}"))
}

pub async fn health(State(app): State<&'static App>) -> Result<impl IntoResponse> {
    app.current.confirm().await?;
    Ok((
        Extension(Routine),
        [
            (CONTENT_TYPE, "application/json"),
            (CACHE_CONTROL, "no-store"),
        ],
        r#"{"status":"ok"}"#,
    ))
}

pub async fn metrics(
    State(app): State<&'static App>,
    Extension(authenticated): Extension<Authenticated>,
) -> Result<impl IntoResponse> {
    authenticated.caller.require(Role::Reader)?;
    let generation = &authenticated.generation;
    let (open, idle) = generation.services.database.connections();
    // A busy database must not cost the other figures. These then keep their last values.
    let backlog = jobs::measure_backlog(&generation.services.database, &app.webhook_names);
    let _ = tokio::time::timeout(LONGEST_MEASURING, backlog).await;
    metrics::gauge!("stemma_database_connections", "state" => "idle").set(idle as f64);
    metrics::gauge!("stemma_database_connections", "state" => "busy")
        .set(open.saturating_sub(idle) as f64);
    metrics::gauge!("stemma_reply_cache_bytes")
        .set(generation.replies.as_ref().map_or(0, ReplyCache::bytes) as f64);
    metrics::gauge!("stemma_reserved_memory_bytes").set(app.budget.reserved_bytes() as f64);
    metrics::gauge!("stemma_requests_in_flight")
        .set((app.limits.concurrent_requests - app.capacity.available_permits()) as f64);
    Ok((
        Extension(Routine),
        [(CONTENT_TYPE, "text/plain; version=0.0.4")],
        app.telemetry.handle.render(),
    ))
}

pub async fn openapi(
    State(app): State<&'static App>,
    headers: HeaderMap,
) -> Result<impl IntoResponse> {
    let start = Bytes::from(openapi::start(&base_url(app, &headers)?));
    let make = || {
        app.openapi
            .get_or_init(|| openapi::rest(app.configured_types.seen_by(&Caller::default())).into())
    };
    let rest = app
        .openapi
        .get()
        .unwrap_or_else(|| tokio::task::block_in_place(make))
        .clone();
    let body = Body::from_stream(futures_util::stream::iter(
        [start, rest].map(Ok::<_, Error>),
    ));
    Ok(([(CONTENT_TYPE, "application/json")], body))
}
