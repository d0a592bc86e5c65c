//! `/router/translate-path`, as in the module Decoupled Router.

use axum::Extension;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::Response;
use serde_json::{Value, json};

use super::{exchange, json_reply};
use crate::error::Result;
use crate::http::App;
use crate::http::handlers::paths::nothing_at;
use crate::http::layers::credentials::Authenticated;
use crate::jsonapi::call::Call;
use crate::jsonapi::params::{self, PREVIEW_TOKEN, Params};
use crate::model::site_path;
use crate::store::{PathMatch, PathSearch};

pub async fn translate_path(
    State(app): State<&'static App>,
    Extension(authenticated): Extension<Authenticated>,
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
    let exchange = exchange(app, authenticated, &headers)?;
    let found = exchange.find_path(path, true).await?;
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
        by,
    }) = found
    else {
        return (
            StatusCode::NOT_FOUND,
            json!({ "message": nothing_at(call.schema, asked) }),
        );
    };
    let (urls, path) = (&call.urls, site_path::escaped(path));
    let (entity_type, bundle) = ty.name().split_once("--").unwrap_or((ty.name(), ty.name()));
    let url = format!("{}{path}", urls.base());
    let mut document = json!({
        "resolved": url,
        "isHomePath": path == "/",
        "label": title.as_ref().unwrap_or(id),
        "entity": {
            "canonical": url, "path": path, "type": entity_type, "bundle": bundle, "id": id,
            "uuid": id, "langcode": call.schema.language.as_deref().unwrap_or("en"),
        },
        "jsonapi": {
            "individual": urls.resource(ty, id), "resourceName": ty.name(),
            "pathPrefix": "jsonapi", "basePath": "/jsonapi", "entryPoint": urls.root,
        },
    });
    if *by == PathSearch::Former {
        document["redirect"] =
            json!([{ "from": site_path::escaped(asked), "to": path, "status": "301" }]);
    }
    (StatusCode::OK, document)
}
