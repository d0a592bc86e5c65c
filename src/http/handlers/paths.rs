//! A resource by the path at which a site shows it.

use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, LOCATION};
use axum::response::{IntoResponse, Response};

use crate::error::{Code, Result, quoted};
use crate::http::exchange::{Exchange, Last};
use crate::jsonapi::endpoints;
use crate::jsonapi::links::Urls;
use crate::model::read::ReadTarget;
use crate::model::schema::Schema;
use crate::model::site_path;
use crate::model::sources::Source;
use crate::store::PathSearch;

/// The same sentence serves for a path that is hidden.
pub fn nothing_at(schema: &Schema, path: &str) -> String {
    let hint = match schema.types_with_paths().next() {
        Some(_) => "",
        None => " No type has a path in the configuration.",
    };
    format!(
        "Nothing is at the path {}.{hint}",
        quoted(&site_path::tidy(path))
    )
}

pub async fn show_home(exchange: Exchange) -> Result<Response> {
    show(Last(String::new()), exchange).await
}

pub async fn show(Last(path): Last, mut exchange: Exchange) -> Result<Response> {
    exchange.call.accept(endpoints::SHOW)?;
    let schema = exchange.call.schema;
    let found = exchange.find_path(&path, false).await?;
    let found = found.ok_or_else(|| Code::NotFound.because(nothing_at(schema, &path)))?;
    if found.by == PathSearch::Former {
        let path = format!("/system/paths{}", site_path::escaped(&found.path));
        let location = Urls {
            path,
            ..exchange.call.urls
        }
        .this();
        // Browsers would keep it for ever, but the path may be used again.
        let headers = [(LOCATION, location.as_str()), (CACHE_CONTROL, "no-store")];
        return Ok((StatusCode::MOVED_PERMANENTLY, headers).into_response());
    }
    let target = ReadTarget::Resource(found.ty, found.id);
    let (reply, mut origin) = exchange.load(endpoints::SHOW, &target).await?;
    // Any resource with a path may have taken this one since the request arrived.
    if let Some(origin) = &mut origin {
        origin.stamp = origin.stamp.min(exchange.stamps.of(&exchange.call.caller));
        (origin.sources).extend(schema.types_with_paths().map(|ty| Source::any_of(ty.key)));
    }
    Ok(exchange.send(reply, &target, origin))
}
