//! Reads the headers that say which host and media type a client means, and writes those that
//! announce a type's end.

use axum::http::header::{ACCEPT, CONTENT_TYPE, HOST, LINK};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use chrono::NaiveTime;

use super::App;
use crate::error::{Code, Result};
use crate::jsonapi::call::Call;
use crate::jsonapi::media::Media;
use crate::model::schema::ContentType;

/// The longest domain name, with a port. Every link repeats it.
const LONGEST_HOST: usize = 260;

/// The start of every link. `X-Forwarded-*` is never trusted.
pub fn base_url(app: &App, headers: &HeaderMap) -> Result<String> {
    if let Some(url) = &app.settings.public_url {
        return Ok(url.clone());
    }
    let is_plain = |host: &&str| {
        host.len() <= LONGEST_HOST
            && host
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b".-_:[]".contains(&b))
            && host.parse::<Authority>().is_ok()
    };
    let host = headers
        .get(HOST)
        .and_then(|host| host.to_str().ok())
        .filter(is_plain);
    host.map(|host| format!("http://{host}")).ok_or_else(|| {
        Code::BadHeader
            .because("Host is missing or not a host name.")
            .header("Host")
    })
}

/// What `Content-Type` declares, if it is the JSON:API media type.
pub fn declared_media(headers: &HeaderMap) -> Result<Option<Media>> {
    headers.get(CONTENT_TYPE).map_or(Ok(None), |value| {
        Media::from_content_type(&String::from_utf8_lossy(value.as_bytes()))
    })
}

/// The extensions and profiles that the request uses or asks for.
pub fn media(headers: &HeaderMap) -> Result<Media> {
    let declared = declared_media(headers)?.unwrap_or_default();
    let accept: Vec<_> = headers
        .get_all(ACCEPT)
        .iter()
        .map(|value| String::from_utf8_lossy(value.as_bytes()))
        .collect();
    let accepted = Media::from_accept(&accept.join(", "))?;
    Ok(Media {
        atomic: false,
        revisions: declared.revisions || accepted.revisions,
        versioning: declared.versioning || accepted.versioning,
        cursors: declared.cursors || accepted.cursors,
    })
}

/// `Deprecation` (RFC 9745), `Sunset` (RFC 8594) and the link to the replacement, for a type that
/// is on its way out.
pub fn announcements(call: &Call, ty: &ContentType) -> Vec<(HeaderName, HeaderValue)> {
    let [deprecated, sunset] = [ty.deprecated, ty.sunset]
        .map(|date| date.map(|date| date.and_time(NaiveTime::MIN).and_utc()));
    let replacement = ty
        .replaced_by
        .as_ref()
        .and_then(|name| call.schema.named(name));
    let headers = [
        (
            HeaderName::from_static("deprecation"),
            deprecated.map(|at| format!("@{}", at.timestamp())),
        ),
        (
            HeaderName::from_static("sunset"),
            sunset.map(|at| at.format("%a, %d %b %Y %H:%M:%S GMT").to_string()),
        ),
        (
            LINK,
            replacement.map(|ty| format!("<{}>; rel=\"alternate\"", call.urls.collection(ty))),
        ),
    ];
    headers
        .into_iter()
        .filter_map(|(name, value)| Some((name, HeaderValue::try_from(value?).ok()?)))
        .collect()
}
