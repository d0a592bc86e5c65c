//! The HTTP server. Only this module knows axum.
//!
//! A request passes the `layers`, is matched in `routes`, and is answered by one of the `handlers`.

mod body;
mod exchange;
mod handlers;
mod layers;
mod listener;
mod negotiation;
mod response;
mod routes;
mod telemetry;
mod write;

use std::sync::OnceLock;

use axum::http::Uri;
use bytes::Bytes;
use tokio::sync::Semaphore;

use self::layers::credentials::KnownCallers;
use self::layers::rate_limit::{self, RateLimit};
use self::layers::reply_cache::ReplyCache;
pub use self::listener::serve;
use crate::config;
use crate::editing::Services;
use crate::editing::queue::SaveQueue;
use crate::jsonapi::cursors::CursorKey;
use crate::memory::Budget;
use crate::reading::Reads;

const API_ROOT: &str = "/jsonapi";

/// Everything that requests share. It lives as long as the process.
pub struct App {
    services: Services,
    settings: config::Server,
    reads: Reads,
    saves: SaveQueue,
    replies: Option<ReplyCache>,
    cursor_key: CursorKey,
    known_callers: KnownCallers,
    rate_limit: Option<RateLimit>,
    /// One permit for each request that may be working or waiting for the database.
    capacity: Semaphore,
    budget: Budget,
    /// Most of the OpenAPI document, made when it is first asked for.
    openapi: OnceLock<Bytes>,
    telemetry: telemetry::Telemetry,
}

/// What follows `/jsonapi`, if the request is to the API.
fn api_path(uri: &Uri) -> Option<&str> {
    uri.path()
        .strip_prefix(API_ROOT)
        .filter(|rest| rest.is_empty() || rest.starts_with('/'))
}

impl App {
    pub async fn start(
        services: Services,
        settings: config::Server,
        admin_secret: Option<&str>,
    ) -> anyhow::Result<&'static App> {
        let node_bytes = settings.cache_bytes / 4;
        let app = Box::leak(Box::new(App {
            reads: Reads::start(services.database.clone(), node_bytes),
            saves: SaveQueue::start(services.clone()),
            replies: ReplyCache::new(settings.cache_bytes - node_bytes),
            cursor_key: CursorKey::new(
                services.database.cursor_secret().await?,
                settings.plain_cursors,
            ),
            known_callers: KnownCallers::new(admin_secret),
            rate_limit: rate_limit::per_second(services.limits.requests_per_second),
            budget: Budget::new(&services.limits),
            openapi: OnceLock::new(),
            capacity: Semaphore::new(services.limits.concurrent_requests),
            telemetry: telemetry::Telemetry::install()?,
            services,
            settings,
        }));
        tokio::spawn(app.keep_house());
        Ok(app)
    }

    async fn keep_house(&self) {
        loop {
            tokio::time::sleep(std::time::Duration::from_secs(2)).await;
            self.telemetry.handle.run_upkeep();
            self.rate_limit.iter().for_each(RateLimit::retain_recent);
        }
    }
}
