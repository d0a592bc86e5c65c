//! Brings the many spellings of a path to the one that the routes know.

use axum::extract::{Request, State};
use axum::http::header::LOCATION;
use axum::http::{StatusCode, Uri};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::error::{Code, Result};
use crate::http::negotiation::base_url;
use crate::http::{API_ROOT, App, api_path, split_locale, takes_locale};
use crate::jsonapi::links::{Urls, escape};
use crate::jsonapi::params::Params;
use crate::jsonapi::url_path::{self, ROOT_WORDS};
use crate::model::schema::Schema;

/// Drops empty segments, and the `prefix` of `public_url` if the proxy has left it on.
pub fn clean(mut request: Request, prefix: &str) -> Request {
    let path = request.uri().path();
    let is_own = |rest: &&str| {
        takes_locale(split_locale(rest).1)
            || matches!(*rest, "/next/draft-url" | "/oauth/token")
            || matches!(
                rest.trim_start_matches('/').split('/').next(),
                Some(
                    "" | "jsonapi"
                        | "auth"
                        | "files"
                        | "stac"
                        | "console"
                        | "health"
                        | "metrics"
                        | "openapi.json"
                )
            )
    };
    let rest = path
        .strip_prefix(prefix)
        .filter(|rest| !prefix.is_empty() && rest.starts_with('/'))
        .filter(is_own);
    if rest.is_some() || path.contains("//") || (path != "/" && path.ends_with('/')) {
        let segments: Vec<&str> = rest
            .unwrap_or(path)
            .split('/')
            .filter(|segment| !segment.is_empty())
            .collect();
        let query = request
            .uri()
            .query()
            .map(|query| format!("?{query}"))
            .unwrap_or_default();
        if let Ok(uri) = format!("/{}{query}", segments.join("/")).parse() {
            *request.uri_mut() = uri;
        }
    }
    request
}

/// The locale that stood before a route beside the API.
#[derive(Clone)]
pub struct Prefix(pub Option<&'static str>);

/// Takes the locale off the start of the path.
fn take_prefix(schema: &'static Schema, request: &mut Request) -> Result<Option<&'static str>> {
    let (Some(tag), rest) = split_locale(request.uri().path()) else {
        return Ok(None);
    };
    let index = schema
        .find_locale(tag)
        .map_err(|why| Code::NotFound.because(format!("{why} The API is under /jsonapi.")))?;
    if let Ok(uri) = format!("{rest}?{}", request.uri().query().unwrap_or_default()).parse() {
        *request.uri_mut() = uri;
    }
    Ok(Some(&schema.locales[index].tag))
}

/// For a request to the API: leaves its `Urls` on it, redirects a type's former name, and spells a
/// name with `--` as the routes do.
pub async fn resolve(
    State(app): State<&'static App>,
    mut request: Request,
    next: Next,
) -> Result<Response> {
    let schema = app.configured_types;
    let prefix = take_prefix(schema, &mut request)?;
    let Some(sent) = api_path(request.uri().path()) else {
        request.extensions_mut().insert(Prefix(prefix));
        return Ok(next.run(request).await);
    };
    let segments = url_path::segments(schema, sent)?;
    let type_name = segments
        .first()
        .filter(|first| !ROOT_WORDS.contains(&first.as_ref()));
    let ty = type_name
        .map(|name| schema.find(name))
        .transpose()
        .map_err(|why| Code::NotFound.because(why))?;
    let params = Params::parse(request.uri().query().unwrap_or_default())?;
    let urls = Urls {
        path: sent.to_owned(),
        params,
        ..Urls::new(&base_url(app, request.headers())?, prefix)
    };
    let append = |path: String, segment: &std::borrow::Cow<str>| path + "/" + &escape(segment);

    if let Some(ty) = ty.filter(|ty| ty.name() != segments[0]) {
        let path = segments[1..].iter().fold(format!("/{}", ty.path()), append);
        let status = if request.method().is_safe() {
            StatusCode::MOVED_PERMANENTLY
        } else {
            StatusCode::PERMANENT_REDIRECT
        };
        return Ok((status, [(LOCATION, Urls { path, ..urls }.this())]).into_response());
    }
    if !sent
        .split('/')
        .skip(1)
        .eq(segments.iter().map(AsRef::<str>::as_ref))
    {
        let routed = segments
            .iter()
            .fold(API_ROOT.to_owned(), append)
            .parse::<Uri>();
        *request.uri_mut() = routed.map_err(|_| Code::BadPath.because("The path is too long."))?;
    }
    request.extensions_mut().insert(urls);
    Ok(next.run(request).await)
}
