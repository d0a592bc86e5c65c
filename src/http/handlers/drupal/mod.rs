//! The routes that front ends for Drupal call beside JSON:API. Each has the shape of the Drupal
//! module that it stands in for.

mod draft_url;
mod oauth;
mod router;
mod subrequests;

use axum::http::HeaderMap;

pub use self::draft_url::draft_url;
pub use self::oauth::access_token;
pub use self::router::translate_path;
pub use self::subrequests::subrequests;
use crate::error::Result;
use crate::http::App;
use crate::http::exchange::Exchange;
use crate::http::layers::credentials::Authenticated;
use crate::http::negotiation::base_url;
use crate::http::response::json_reply;
use crate::jsonapi::endpoints;
use crate::jsonapi::links::Urls;
use crate::store::PathMatch;

/// A request to the API's root, to make reads with. Of `headers`, only the host counts.
fn exchange(
    app: &'static App,
    authenticated: Authenticated,
    headers: &HeaderMap,
) -> Result<Exchange> {
    let urls = Urls::new(&base_url(app, headers)?, None);
    Exchange::new(app, authenticated, urls, HeaderMap::new(), None)
}

/// Finds a site's path, and leaves the exchange in its locale: the one that the path starts with, or
/// else `prefix`.
async fn find_page(
    exchange: &mut Exchange,
    path: &str,
    prefix: Option<&'static str>,
) -> Result<Option<PathMatch>> {
    let schema = exchange.call.schema;
    let start = path.trim_start_matches('/');
    let (first, rest) = start.split_once('/').unwrap_or((start, ""));
    let named = schema
        .find_locale(first)
        .ok()
        .filter(|_| schema.locales.len() > 1);
    let named = named.map(|index| (rest, Some(schema.locales[index].tag.as_str())));
    // A resource's own path can start like a locale too.
    for (path, prefix) in named.into_iter().chain([(path, prefix)]) {
        exchange.call.urls = Urls::new(exchange.call.urls.base(), prefix);
        exchange.call.accept(endpoints::PLAIN)?;
        if let Some(found) = exchange.find_path(path, true).await? {
            return Ok(Some(found));
        }
    }
    Ok(None)
}
