//! The routes beside the API: health, metrics and the OpenAPI description.

use axum::Extension;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::IntoResponse;

use super::App;
use super::credentials::Visit;
use super::edge::Routine;
use super::negotiation::base_url;
use crate::error::Result;
use crate::jsonapi::openapi;
use crate::model::access::Role;

pub async fn health(State(app): State<&'static App>) -> Result<impl IntoResponse> {
    app.clock.now().await?;
    Ok((Extension(Routine), [(CONTENT_TYPE, "application/json"), (CACHE_CONTROL, "no-store")], r#"{"status":"ok"}"#))
}

pub async fn metrics(State(app): State<&'static App>, Extension(visit): Extension<Visit>) -> Result<impl IntoResponse> {
    visit.caller.require(Role::Reader)?;
    let (open, idle) = app.workshop.database.connections();
    metrics::gauge!("stemma_database_connections", "state" => "idle").set(idle as f64);
    metrics::gauge!("stemma_database_connections", "state" => "busy").set(open.saturating_sub(idle) as f64);
    metrics::gauge!("stemma_reply_cache_bytes").set(app.caches.reply_bytes() as f64);
    metrics::gauge!("stemma_requests_in_flight")
        .set((app.workshop.limits.concurrent_requests - app.capacity.available_permits()) as f64);
    Ok((Extension(Routine), [(CONTENT_TYPE, "text/plain; version=0.0.4")], app.telemetry.handle.render()))
}

pub async fn openapi(State(app): State<&'static App>, headers: HeaderMap) -> Result<impl IntoResponse> {
    let document = openapi::document(app.workshop.schema, &base_url(app, &headers)?);
    Ok(([(CONTENT_TYPE, "application/json")], document.to_string()))
}
