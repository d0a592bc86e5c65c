//! Gives each request an id, and logs and counts it.

use std::time::Instant;

use axum::extract::{Request, State};
use axum::http::{HeaderName, HeaderValue};
use axum::middleware::Next;
use axum::response::Response;

use crate::http::App;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// The value of `X-Request-Id`.
#[derive(Clone)]
pub struct RequestId(pub HeaderValue);

/// Marks a reply that is too frequent and too dull for the default log level.
#[derive(Clone)]
pub struct Routine;

impl RequestId {
    /// A proxy's id is kept if it is plain, so that logs can be joined.
    fn of(request: &Request) -> Self {
        let is_plain = |id: &&HeaderValue| {
            (1..=64).contains(&id.len())
                && id
                    .as_bytes()
                    .iter()
                    .all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(b))
        };
        let fresh = || {
            HeaderValue::from_str(&format!("{:016x}", rand::random::<u64>()))
                .unwrap_or(HeaderValue::from_static("-"))
        };
        Self(
            request
                .headers()
                .get(REQUEST_ID)
                .filter(is_plain)
                .cloned()
                .unwrap_or_else(fresh),
        )
    }

    pub fn as_str(&self) -> &str {
        self.0.to_str().unwrap_or_default()
    }
}

pub async fn record(State(app): State<&'static App>, mut request: Request, next: Next) -> Response {
    let started = Instant::now();
    let (id, method, uri) = (
        RequestId::of(&request),
        request.method().clone(),
        request.uri().clone(),
    );
    request.extensions_mut().insert(id.clone());
    let mut response = next.run(request).await;

    let (status, elapsed) = (response.status().as_u16(), started.elapsed());
    app.telemetry.count_request(&method, status, elapsed);
    // The query is never logged: it can hold a preview token.
    macro_rules! log {
        ($level:ident) => {
            tracing::$level!(
                request_id = id.as_str(), %method, path = uri.path(), status,
                micros = elapsed.as_micros() as u64, "request"
            )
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
