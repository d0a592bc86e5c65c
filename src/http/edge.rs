//! What happens to every request: its id, the rate limit, path clean-up, the log line and metrics.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::time::Instant;

use axum::Router;
use axum::extract::Request;
use axum::http::{HeaderName, HeaderValue, Uri};
use axum::response::{IntoResponse, Response};
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use tower::Service;

use super::App;
use crate::error::Code;
use crate::model::limits::exceeded;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

pub type RateLimit = DefaultKeyedRateLimiter<IpAddr>;

#[derive(Clone)]
pub struct RequestId(pub HeaderValue);

/// Marks a reply that is too frequent and too dull for the default log level.
#[derive(Clone)]
pub struct Routine;

pub fn rate_limit(per_second: u32) -> Option<RateLimit> {
    NonZeroU32::new(per_second).map(|rate| RateLimiter::keyed(Quota::per_second(rate)))
}

impl RequestId {
    /// A proxy's id is kept if it is plain, so that logs can be joined.
    fn of(request: &Request) -> Self {
        let is_plain = |id: &&HeaderValue| {
            (1..=64).contains(&id.len())
                && id.as_bytes().iter().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(b))
        };
        let fresh = || {
            HeaderValue::from_str(&format!("{:016x}", rand::random::<u64>())).unwrap_or(HeaderValue::from_static("-"))
        };
        Self(request.headers().get(REQUEST_ID).filter(is_plain).cloned().unwrap_or_else(fresh))
    }

    pub fn as_str(&self) -> &str {
        self.0.to_str().unwrap_or_default()
    }
}

pub async fn handle(app: &'static App, mut router: Router, peer: IpAddr, mut request: Request) -> Response {
    let started = Instant::now();
    if let Some(uri) = cleaned(request.uri(), &app.settings.path_prefix) {
        *request.uri_mut() = uri;
    }
    let (id, method, uri) = (RequestId::of(&request), request.method().clone(), request.uri().clone());
    request.extensions_mut().insert(id.clone());
    let is_limited =
        |limit: &RateLimit| uri.path() != "/health" && limit.check_key(&client(app, &request, peer)).is_err();
    let mut response = if app.rate_limit.as_ref().is_some_and(is_limited) {
        let limit = app.workshop.limits.requests_per_second as usize;
        exceeded(Code::RateLimited, "The number of requests a second", "requests_per_second", limit).into_response()
    } else {
        router.call(request).await.unwrap_or_else(|never| match never {})
    };

    let (status, elapsed) = (response.status().as_u16(), started.elapsed());
    app.telemetry.count_request(&method, status, elapsed);
    // The query is never logged: it can hold a preview token.
    macro_rules! log {
        ($level:ident) => {
            tracing::$level!(request_id = id.as_str(), %method, path = uri.path(), status, micros = elapsed.as_micros() as u64, "request")
        };
    }
    if response.extensions().get::<Routine>().is_some() {
        log!(debug)
    } else {
        log!(info)
    }
    response.headers_mut().insert(REQUEST_ID, id.0);
    response
}

/// Only the last address in a proxy's header is the proxy's own word.
fn client(app: &App, request: &Request, peer: IpAddr) -> IpAddr {
    let header =
        app.settings.client_ip_header.as_ref().and_then(|name| request.headers().get_all(name).iter().next_back());
    header.and_then(|value| value.to_str().ok()?.rsplit(',').next()?.trim().parse().ok()).unwrap_or(peer)
}

/// Drops empty segments, and the prefix of `public_url` if the proxy has left it on. `None` if nothing changes.
fn cleaned(uri: &Uri, prefix: &str) -> Option<Uri> {
    let path = uri.path();
    let is_own = |rest: &&str| {
        matches!(
            rest.trim_start_matches('/').split('/').next(),
            Some("" | "jsonapi" | "console" | "health" | "metrics" | "openapi.json")
        )
    };
    let rest = path.strip_prefix(prefix).filter(|rest| !prefix.is_empty() && rest.starts_with('/')).filter(is_own);
    if rest.is_none() && !path.contains("//") && (path == "/" || !path.ends_with('/')) {
        return None;
    }
    let segments: Vec<&str> = rest.unwrap_or(path).split('/').filter(|segment| !segment.is_empty()).collect();
    format!("/{}{}", segments.join("/"), uri.query().map(|query| format!("?{query}")).unwrap_or_default()).parse().ok()
}
