//! The routes that front ends for Drupal call beside JSON:API. Each has the shape of the Drupal
//! module that it stands in for.

mod draft_url;
mod oauth;
mod router;
mod subrequests;

use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};

pub use self::draft_url::draft_url;
pub use self::oauth::access_token;
pub use self::router::translate_path;
pub use self::subrequests::subrequests;
use crate::error::Result;
use crate::http::exchange::Exchange;
use crate::http::layers::credentials::Authenticated;
use crate::http::negotiation::base_url;
use crate::http::{API_ROOT, App};
use crate::jsonapi::links::Urls;
use crate::jsonapi::params::Params;

/// A request to the API's root, to make reads with. Of `headers`, only the host counts.
fn exchange(
    app: &'static App,
    authenticated: Authenticated,
    headers: &HeaderMap,
) -> Result<Exchange> {
    let urls = Urls {
        root: base_url(app, headers)? + API_ROOT,
        path: String::new(),
        params: Params::default(),
    };
    Exchange::new(app, authenticated, urls, HeaderMap::new(), None)
}

fn json_reply(status: StatusCode, body: impl Into<axum::body::Body>) -> Response {
    let headers = [
        (CONTENT_TYPE, "application/json"),
        (CACHE_CONTROL, "no-store"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    (status, headers, body.into()).into_response()
}
