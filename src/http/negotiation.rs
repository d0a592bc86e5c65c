//! Middleware: checks the route, the method, the media types and `resourceVersion`, and makes a `Call`.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::header::{ACCEPT, ALLOW, CONTENT_TYPE, HOST, LINK, LOCATION};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use chrono::NaiveTime;

use super::credentials::Visit;
use super::{API_ROOT, App};
use crate::error::{Code, Result};
use crate::jsonapi::call::Call;
use crate::jsonapi::links::Urls;
use crate::jsonapi::media::Media;
use crate::jsonapi::params::Params;
use crate::jsonapi::route::Route;
use crate::jsonapi::version;

pub async fn negotiate(
    State(app): State<&'static App>,
    Extension(visit): Extension<Visit>,
    mut request: Request,
    next: Next,
) -> Result<Response> {
    let path = request.uri().path().strip_prefix(API_ROOT).unwrap_or_default();
    let route = Route::parse(app.workshop.schema, path)?;
    let params = Params::parse(request.uri().query().unwrap_or_default())?;
    let urls = Urls { root: base_url(app, request.headers())? + API_ROOT, path: path.to_owned(), params };
    let is_read = request.method().is_safe();
    if let Route::Moved(path) = route {
        let status = if is_read { StatusCode::MOVED_PERMANENTLY } else { StatusCode::PERMANENT_REDIRECT };
        return Ok((status, [(LOCATION, Urls { path: format!("/{path}"), ..urls }.this())]).into_response());
    }
    if !route.methods().split(", ").any(|method| request.method() == method) {
        let error = Code::MethodNotAllowed.because(format!("This route takes {}.", route.methods()));
        return Ok(([(ALLOW, route.methods())], error).into_response());
    }

    let mut media = media(request.headers())?;
    let version = version::requested(&urls.params, route.takes_version())?;
    urls.params.allow_only(route.parameters(request.method().as_str()))?;
    media.versioning |= version.is_some();
    media.cursors |= urls.params.has("page[after]") || urls.params.has("page[before]");
    media.atomic = matches!(route, Route::Operations);
    let write_to = version::write_to(&urls.params, version.as_ref())?;
    let call = Call {
        schema: app.workshop.schema,
        limits: &app.workshop.limits,
        cursor_key: &app.cursor_key,
        now: visit.stamps.now,
        caller: visit.caller,
        route,
        urls,
        media,
        version,
        write_to,
    };
    request.extensions_mut().insert(Arc::new(call));
    Ok(next.run(request).await)
}

/// The start of every link. `X-Forwarded-*` is never trusted.
pub fn base_url(app: &App, headers: &HeaderMap) -> Result<String> {
    if let Some(url) = &app.settings.public_url {
        return Ok(url.clone());
    }
    let is_plain = |host: &&str| {
        host.bytes().all(|b| b.is_ascii_alphanumeric() || b".-_:[]".contains(&b)) && host.parse::<Authority>().is_ok()
    };
    let host = headers.get(HOST).and_then(|host| host.to_str().ok()).filter(is_plain);
    host.map(|host| format!("http://{host}"))
        .ok_or_else(|| Code::BadHeader.because("Host is missing or not a host name.").header("Host"))
}

/// What `Content-Type` declares, if it is the JSON:API media type.
pub fn declared_media(headers: &HeaderMap) -> Result<Option<Media>> {
    headers
        .get(CONTENT_TYPE)
        .map_or(Ok(None), |value| Media::from_content_type(&String::from_utf8_lossy(value.as_bytes())))
}

fn media(headers: &HeaderMap) -> Result<Media> {
    let declared = declared_media(headers)?.unwrap_or_default();
    let accept: Vec<_> =
        headers.get_all(ACCEPT).iter().map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
    let accepted = Media::from_accept(&accept.join(", "))?;
    Ok(Media {
        atomic: declared.atomic,
        revisions: declared.revisions || accepted.revisions,
        versioning: declared.versioning || accepted.versioning,
        cursors: declared.cursors || accepted.cursors,
    })
}

/// `Deprecation` (RFC 9745), `Sunset` (RFC 8594) and the link to the replacement, for a type that is on its way out.
pub fn announcements(call: &Call) -> Vec<(HeaderName, HeaderValue)> {
    let Some(ty) = call.route.content_type() else { return Vec::new() };
    let [deprecated, sunset] =
        [ty.deprecated, ty.sunset].map(|date| date.map(|date| date.and_time(NaiveTime::MIN).and_utc()));
    let replacement = ty.replaced_by.as_ref().and_then(|name| call.schema.named(name));
    let headers = [
        (HeaderName::from_static("deprecation"), deprecated.map(|at| format!("@{}", at.timestamp()))),
        (HeaderName::from_static("sunset"), sunset.map(|at| at.format("%a, %d %b %Y %H:%M:%S GMT").to_string())),
        (LINK, replacement.map(|ty| format!("<{}>; rel=\"alternate\"", call.urls.collection(ty)))),
    ];
    headers.into_iter().filter_map(|(name, value)| Some((name, HeaderValue::try_from(value?).ok()?))).collect()
}
