//! `/next/draft-url`: a site asks whether a link that opens its draft mode is genuine.
//!
//! The site may go on to read with its own credentials. So the link passes only if its preview token
//! could itself read that path at that version.

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{exchange, find_page, json_reply};
use crate::error::{Code, Result};
use crate::http::handlers::paths::nothing_at;
use crate::http::layers::credentials::{Secret, authenticated};
use crate::http::{App, body};
use crate::jsonapi::{endpoints, version};
use crate::model::read::ReadTarget;
use crate::model::site_path;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Link {
    path: String,
    resource_version: String,
    preview_token: Option<String>,
    /// Drupal's name for it, which next-drupal keeps out of its cookie.
    secret: Option<String>,
}

pub async fn draft_url(
    State(app): State<&'static App>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response> {
    let (status, document) =
        match check(app, &headers, &body::read_short(app.limits, body).await?).await {
            Ok(document) => (StatusCode::OK, document),
            Err(error) if error.code().status() > 501 => return Err(error),
            Err(error) => (
                StatusCode::UNPROCESSABLE_ENTITY,
                json!({ "message": error.to_string() }),
            ),
        };
    Ok(json_reply(status, document.to_string()))
}

async fn check(app: &'static App, headers: &HeaderMap, body: &[u8]) -> Result<Value> {
    let incomplete = || {
        Code::InvalidValue
            .because("A preview link has a path, a resourceVersion and a previewToken.")
    };
    let link: Link = serde_json::from_slice(body).map_err(|_| incomplete())?;
    let secret = link.preview_token.or(link.secret).ok_or_else(incomplete)?;
    let authenticated = authenticated(app, Some(Secret::new(&secret, true))).await?;
    // The site redirects to it, so it must not lead to another host.
    let is_unsafe = |c: char| c == '\\' || c.is_control();
    if link.path != site_path::tidy(&link.path)
        || link.path.contains(is_unsafe)
        || link.resource_version.contains('\0')
    {
        return Err(incomplete());
    }
    let mut exchange = exchange(app, authenticated, headers)?;
    // The site finds the resource without a version, as `translate-path` does.
    let found = find_page(&mut exchange, &link.path, None).await?;
    let found = found
        .ok_or_else(|| Code::NotFound.because(nothing_at(exchange.call.schema, &link.path)))?;
    exchange.call.version = Some(version::parse(&link.resource_version)?);
    exchange
        .load(endpoints::SHOW, &ReadTarget::Resource(found.ty, found.id))
        .await?;
    let left = (exchange.call.caller.expires_at).map(|at| (at - chrono::Utc::now()).num_seconds());
    Ok(json!({ "path": link.path, "maxAge": left }))
}
