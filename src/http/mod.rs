//! The HTTP server. Only this module knows axum.
//!
//! A request passes the `layers`, is matched in `routes`, and is answered by one of the `handlers`.

mod body;
mod exchange;
mod generation;
mod handlers;
mod layers;
mod listener;
mod negotiation;
mod ranges;
mod response;
mod routes;
mod stac;
mod telemetry;
mod write;

use std::sync::OnceLock;

use axum::http::Uri;
use bytes::Bytes;
use tokio::sync::Semaphore;

use self::generation::Current;
pub use self::generation::Generation;
use self::layers::credentials::AdminSecret;
use self::layers::rate_limit::{self, RateLimit};
pub use self::listener::serve;
use crate::config::{self, Config};
use crate::files::PicturePool;
use crate::memory::Budget;
use crate::model::limits::Limits;
use crate::model::locales::check_tag;
use crate::model::schema::Schema;
use crate::people::{Passwords, Provider};

const API_ROOT: &str = "/jsonapi";

/// What all requests share, whatever happens to the database. It lives as long as the process.
pub struct App {
    pub current: Current,
    /// The types as configured. Only a generation's copy has their keys.
    configured_types: &'static Schema,
    settings: &'static config::Server,
    limits: &'static Limits,
    webhook_names: Vec<String>,
    admin: Option<AdminSecret>,
    rate_limit: Option<RateLimit>,
    /// One permit for each request that may be working or waiting for the database.
    capacity: Semaphore,
    budget: Budget,
    pictures: PicturePool,
    passwords: Passwords,
    provider: Option<Provider>,
    /// Most of the OpenAPI document, made when it is first asked for.
    openapi: OnceLock<Bytes>,
    telemetry: telemetry::Telemetry,
}

/// What follows `/jsonapi`, if the path is of the API.
fn api_path(path: &str) -> Option<&str> {
    path.strip_prefix(API_ROOT)
        .filter(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// Whether the path is of a route that a locale can stand before.
fn takes_locale(path: &str) -> bool {
    api_path(path).is_some() || matches!(path, "/router/translate-path" | "/subrequests")
}

/// A path's first segment if that stands for a locale, known or not, and the rest of the path.
fn split_locale(path: &str) -> (Option<&str>, &str) {
    let end = path.bytes().skip(1).position(|byte| byte == b'/');
    match end.and_then(|end| Some((path.get(1..=end)?, &path[end + 1..]))) {
        Some((tag, rest)) if takes_locale(rest) && check_tag(&tag.to_lowercase()).is_ok() => {
            (Some(tag), rest)
        }
        _ => (None, path),
    }
}

impl App {
    /// It answers 503 until `current` is given a generation.
    pub fn start(
        config: &'static Config,
        admin_secret: Option<&str>,
    ) -> anyhow::Result<&'static App> {
        let limits = &config.limits;
        let app: &App = Box::leak(Box::new(App {
            current: Current::default(),
            configured_types: &config.schema,
            settings: &config.server,
            limits,
            webhook_names: config.webhooks.iter().map(|it| it.name.clone()).collect(),
            admin: admin_secret.map(AdminSecret::new),
            rate_limit: rate_limit::per_second(limits.requests_per_second),
            capacity: Semaphore::new(limits.concurrent_requests),
            budget: Budget::new(limits),
            pictures: PicturePool::default(),
            passwords: Passwords::default(),
            provider: config.oidc.as_ref().map(Provider::new).transpose()?,
            openapi: OnceLock::new(),
            telemetry: telemetry::Telemetry::install()?,
        }));
        tokio::spawn(app.keep_house());
        if let Some(provider) = &app.provider {
            tokio::spawn(provider.follow_keys());
        }
        Ok(app)
    }

    /// Whether the request is about content: to the API or STAC, for a file, or for a site's path.
    fn is_for_content(&self, uri: &Uri) -> bool {
        takes_locale(split_locale(uri.path()).1)
            || uri.path().starts_with("/files/")
            || self.configured_types.catalogue.is_some() && uri.path().starts_with(stac::ROOT)
    }

    async fn keep_house(&self) {
        loop {
            tokio::time::sleep(std::time::Duration::from_secs(2)).await;
            self.telemetry.handle.run_upkeep();
            self.rate_limit.iter().for_each(RateLimit::retain_recent);
        }
    }
}
