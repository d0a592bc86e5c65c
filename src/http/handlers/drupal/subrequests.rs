//! `/subrequests`, for the one use that next-drupal makes of it: a path, then the resource there.

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use bytes::Bytes;
use serde::Deserialize;
use serde_json::{Value, json};

use super::router::translation;
use super::{exchange, find_page, json_reply};
use crate::error::{Code, Result};
use crate::http::exchange::Exchange;
use crate::http::layers::credentials::Authenticated;
use crate::http::layers::paths::Prefix;
use crate::http::response::reserved;
use crate::http::{App, body};
use crate::jsonapi::media::JSON_API;
use crate::jsonapi::params::Params;
use crate::jsonapi::{document, endpoints, version};
use crate::model::read::ReadTarget;
use crate::store::PathMatch;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Step {
    request_id: String,
    action: String,
    uri: String,
}

/// The path, and the query for its resource. next-drupal does not escape the path.
fn parse(body: &[u8]) -> Option<(String, String)> {
    let steps: [Step; 2] = serde_json::from_slice(body).ok()?;
    let [router, resource] = &steps;
    let path = router.uri.strip_prefix("/router/translate-path?path=")?;
    let path = path.strip_suffix("&_format=json").unwrap_or(path);
    let query = match resource
        .uri
        .strip_prefix("{{router.body@$.jsonapi.individual}}")?
    {
        "" => "",
        rest => rest.strip_prefix('?')?,
    };
    let is_known = [&router.request_id, &resource.request_id] == ["router", "resolvedResource"]
        && steps.iter().all(|step| step.action == "view")
        && !path.contains('\0');
    is_known.then(|| (path.to_owned(), query.to_owned()))
}

fn answer(status: u16, media_type: &str, body: String) -> Value {
    json!({ "headers": { "status": [status], "content-type": [media_type] }, "body": body })
}

async fn read(exchange: &mut Exchange, found: PathMatch, query: &str) -> Result<Vec<u8>> {
    let call = &mut exchange.call;
    let url = call.urls.resource(found.ty, &found.id);
    call.urls.path = url[call.urls.root.len()..].to_owned();
    call.urls.params = Params::parse(query)?;
    call.version = version::requested(&call.urls.params)?;
    let target = ReadTarget::Resource(found.ty, found.id);
    let (reply, _) = exchange.load(endpoints::SHOW, &target).await?;
    // It is copied into a value, and from there with escapes into the reply.
    exchange.call.memory.add(3 * reply.body.len())?;
    Ok(reply.body)
}

pub async fn subrequests(
    State(app): State<&'static App>,
    Extension(authenticated): Extension<Authenticated>,
    Extension(Prefix(prefix)): Extension<Prefix>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response> {
    let (path, query) = parse(&body::read_short(app.limits, body).await?).ok_or_else(|| {
        Code::BadDocument.because(
            "This route takes only the two steps that next-drupal's getResourceByPath sends: \
             \"router\", then \"resolvedResource\". Send other requests to the API itself.",
        )
    })?;
    let mut exchange = exchange(app, authenticated, &headers)?;
    let found = find_page(&mut exchange, &path, prefix).await?;
    let (status, translated) = translation(&exchange.call, &path, found.as_ref());
    let mut answers =
        json!({ "router": answer(status.as_u16(), "application/json", translated.to_string()) });
    if let Some(found) = found {
        let (status, body) = match read(&mut exchange, found, &query).await {
            Ok(body) => (200, body),
            Err(error) if error.code().status() >= 500 => return Err(error),
            Err(error) => (error.code().status(), document::errors(&error)),
        };
        let body = String::from_utf8(body).unwrap_or_default();
        answers["resolvedResource#uri{0}"] = answer(status, JSON_API, body);
    }
    let body = reserved(Bytes::from(answers.to_string()), &exchange.call.memory);
    Ok(json_reply(StatusCode::MULTI_STATUS, body))
}
