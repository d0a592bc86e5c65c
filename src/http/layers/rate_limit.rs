//! Limits how many requests each client makes in a second.

use std::net::IpAddr;
use std::num::NonZeroU32;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};

use crate::error::{Code, Result};
use crate::http::App;
use crate::model::limits::exceeded;

pub type RateLimit = DefaultKeyedRateLimiter<IpAddr>;

/// The other end of the request's connection.
#[derive(Clone, Copy)]
pub struct Peer(pub IpAddr);

/// `None` for a rate of zero, which turns the limit off.
pub fn per_second(rate: u32) -> Option<RateLimit> {
    NonZeroU32::new(rate).map(|rate| RateLimiter::keyed(Quota::per_second(rate)))
}

pub async fn enforce(
    State(app): State<&'static App>,
    request: Request,
    next: Next,
) -> Result<Response> {
    if let (Some(limit), Some(client)) = (&app.rate_limit, client(app, &request))
        && request.uri().path() != "/health"
        && limit.check_key(&client).is_err()
    {
        let rate = app.limits.requests_per_second as usize;
        return Err(exceeded(
            Code::RateLimited,
            "The number of requests a second",
            "requests_per_second",
            rate,
        ));
    }
    Ok(next.run(request).await)
}

/// Only the last address in a proxy's header is the proxy's own word.
pub fn client(app: &App, request: &Request) -> Option<IpAddr> {
    let header = app
        .settings
        .client_ip_header
        .as_ref()
        .and_then(|name| request.headers().get_all(name).iter().next_back());
    let forwarded =
        header.and_then(|value| value.to_str().ok()?.rsplit(',').next()?.trim().parse().ok());
    forwarded.or(request.extensions().get().map(|Peer(address)| *address))
}
