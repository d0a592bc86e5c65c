//! `/router/translate-path`, as in the module Decoupled Router.

use axum::Extension;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::Response;
use serde_json::{Value, json};

use super::{exchange, find_page, json_reply};
use crate::error::Result;
use crate::http::App;
use crate::http::handlers::paths::nothing_at;
use crate::http::layers::credentials::Authenticated;
use crate::http::layers::paths::Prefix;
use crate::jsonapi::call::Call;
use crate::jsonapi::params::{self, PREVIEW_TOKEN, Params};
use crate::model::site_path;
use crate::store::{PathMatch, PathSearch};

pub async fn translate_path(
    State(app): State<&'static App>,
    Extension(authenticated): Extension<Authenticated>,
    Extension(Prefix(prefix)): Extension<Prefix>,
    headers: HeaderMap,
    uri: Uri,
) -> Result<Response> {
    let params = Params::parse(uri.query().unwrap_or_default())?;
    let known = ["path", "_format", PREVIEW_TOKEN];
    if let Some(param) = params.iter().find(|it| !known.contains(&it.name.as_str())) {
        return Err(param.bad("This route takes only a path."));
    }
    let missing = || {
        params::bad(
            "path",
            "Give the path to look for, as in ?path=/blog/tides.",
        )
    };
    let path = &params.one("path")?.ok_or_else(missing)?.value;
    let mut exchange = exchange(app, authenticated, &headers)?;
    let found = find_page(&mut exchange, path, prefix).await?;
    let (status, document) = translation(&exchange.call, path, found.as_ref());
    Ok(json_reply(status, document.to_string()))
}

pub(super) fn translation(
    call: &Call,
    asked: &str,
    found: Option<&PathMatch>,
) -> (StatusCode, Value) {
    let Some(PathMatch {
        ty,
        id,
        path,
        title,
        locale,
        by,
    }) = found
    else {
        return (
            StatusCode::NOT_FOUND,
            json!({ "message": nothing_at(call.schema, asked) }),
        );
    };
    let (urls, schema) = (&call.urls, call.schema);
    let path = site_path::escaped(&schema.with_prefix(urls.prefix, path));
    let language = locale
        .as_deref()
        .or(urls.prefix)
        .or(schema.language.as_deref());
    let api = &urls.root[urls.base().len()..];
    let (entity_type, bundle) = ty.name().split_once("--").unwrap_or((ty.name(), ty.name()));
    let url = format!("{}{path}", urls.base());
    let mut document = json!({
        "resolved": url,
        "isHomePath": path == schema.with_prefix(urls.prefix, "/"),
        "label": title.as_ref().unwrap_or(id),
        "entity": {
            "canonical": url, "path": path, "type": entity_type, "bundle": bundle, "id": id,
            "uuid": id, "langcode": language.unwrap_or("en"),
        },
        "jsonapi": {
            "individual": urls.resource(ty, id), "resourceName": ty.name(),
            "pathPrefix": api[1..], "basePath": api, "entryPoint": urls.root,
        },
    });
    if *by == PathSearch::Former {
        document["redirect"] =
            json!([{ "from": site_path::escaped(asked), "to": path, "status": "301" }]);
    }
    (StatusCode::OK, document)
}
