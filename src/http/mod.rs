//! The HTTP server. Only this module knows axum.
//!
//! A request to the API passes `edge`, `credentials`, `cache` and `negotiation`, then `handler`.

mod body;
mod cache;
mod console;
mod credentials;
mod edge;
mod handler;
mod listener;
mod negotiation;
mod response;
mod services;
mod system;
mod telemetry;
mod writes;

use axum::Router;
use axum::http::{HeaderName, HeaderValue, Method};
use axum::middleware::from_fn_with_state;
use axum::response::IntoResponse;
use axum::routing::{any, get};
use tokio::sync::Semaphore;
use tower::ServiceBuilder;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};

pub use self::listener::serve;
use crate::config;
use crate::editing::Workshop;
use crate::editing::queue::SaveQueue;
use crate::error::Code;
use crate::jsonapi::cursors::CursorKey;
use crate::store::Clock;

const API_ROOT: &str = "/jsonapi";

/// Everything that requests share. It lives as long as the process.
pub struct App {
    workshop: Workshop,
    settings: config::Server,
    clock: Clock,
    cursor_key: CursorKey,
    saves: SaveQueue,
    caches: cache::Caches,
    keyring: credentials::Keyring,
    rate_limit: Option<edge::RateLimit>,
    /// One permit for each request that may be working or waiting for the database.
    capacity: Semaphore,
    telemetry: telemetry::Telemetry,
}

impl App {
    pub async fn start(
        workshop: Workshop,
        settings: config::Server,
        admin_secret: Option<&str>,
    ) -> anyhow::Result<&'static App> {
        let app = Box::leak(Box::new(App {
            clock: Clock::start(workshop.database.clone()),
            cursor_key: CursorKey::new(workshop.database.cursor_secret().await?, settings.plain_cursors),
            saves: SaveQueue::start(workshop.clone()),
            caches: cache::Caches::new(settings.cache_bytes),
            keyring: credentials::Keyring::new(admin_secret),
            rate_limit: edge::rate_limit(workshop.limits.requests_per_second),
            capacity: Semaphore::new(workshop.limits.concurrent_requests),
            telemetry: telemetry::Telemetry::install()?,
            workshop,
            settings,
        }));
        tokio::spawn(app.keep_house());
        Ok(app)
    }

    async fn keep_house(&self) {
        loop {
            tokio::time::sleep(std::time::Duration::from_secs(2)).await;
            self.telemetry.handle.run_upkeep();
            self.rate_limit.iter().for_each(edge::RateLimit::retain_recent);
        }
    }
}

fn router(app: &'static App) -> Router {
    let api = any(handler::answer).layer(
        ServiceBuilder::new()
            .layer(from_fn_with_state(app, credentials::authenticate))
            .layer(from_fn_with_state(app, cache::reuse))
            .layer(from_fn_with_state(app, negotiation::negotiate)),
    );
    Router::new()
        .route(API_ROOT, api.clone())
        .route("/jsonapi/{*path}", api)
        .route("/health", get(services::health))
        .route("/metrics", get(services::metrics).layer(from_fn_with_state(app, credentials::authenticate)))
        .route("/openapi.json", get(services::openapi))
        .route("/", get(console::welcome))
        .route("/console", get(console::page))
        .route("/console/{*path}", get(console::asset))
        .fallback(async || Code::NotFound.because("No route has this path. The API is under /jsonapi."))
        .method_not_allowed_fallback(async || Code::MethodNotAllowed.because("This route only answers GET."))
        .layer(CatchPanicLayer::custom(|_| Code::Internal.because("The server's log has the cause.").into_response()))
        .with_state(app)
}

fn cors(settings: &config::Server) -> CorsLayer {
    let origins = match &settings.cors_origins {
        Some(origins) => AllowOrigin::list(origins.iter().filter_map(|origin| HeaderValue::from_str(origin).ok())),
        None => AllowOrigin::any(),
    };
    let exposed = ["etag", "link", "location", "retry-after", "deprecation", "sunset", "x-request-id"];
    CorsLayer::new()
        .allow_origin(origins)
        .allow_methods([Method::GET, Method::HEAD, Method::POST, Method::PATCH, Method::DELETE])
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers(exposed.map(HeaderName::from_static))
        .vary(settings.cors_origins.iter().map(|_| axum::http::header::ORIGIN).collect::<Vec<_>>())
        .max_age(std::time::Duration::from_secs(3600))
}
