//! Turns replies and errors into HTTP: headers, ETags and compression.

use std::io::Write;

use axum::body::Body;
use axum::http::header::{self, GetAll};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;

use crate::editing::Precondition;
use crate::error::{Error, Place};
use crate::jsonapi::call::Call;
use crate::jsonapi::document::{self, Reply};
use crate::jsonapi::media::JSON_API;
use crate::memory::Reservation;
use crate::model::schema::ContentType;

const SMALLEST_COMPRESSED: usize = 1024;
/// Larger bodies are compressed off the threads that serve requests.
const LARGEST_COMPRESSED_INLINE: usize = 256 << 10;
const LARGEST_COPIED: usize = 16 << 10;

/// How a reply is compressed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    Identity,
    Gzip,
    Zstd,
}

/// A reply that is ready to send, any number of times.
#[derive(Debug)]
pub struct Prepared {
    status: StatusCode,
    headers: Vec<(HeaderName, HeaderValue)>,
    etag: HeaderValue,
    body: Bytes,
}

struct Reserved {
    body: Bytes,
    _memory: Reservation,
}

impl AsRef<[u8]> for Reserved {
    fn as_ref(&self) -> &[u8] {
        &self.body
    }
}

/// The body keeps as much of `memory` as it takes, until it has been sent.
pub fn reserved(body: Bytes, memory: &Reservation) -> Bytes {
    match memory.shrink_to(body.len()) {
        true => Bytes::from_owner(Reserved {
            body,
            _memory: memory.clone(),
        }),
        false => body,
    }
}

impl Encoding {
    /// The one with the highest weight; zstd on a tie.
    pub fn accepted(headers: &HeaderMap) -> Self {
        let items = headers
            .get_all(header::ACCEPT_ENCODING)
            .iter()
            .filter_map(|value| value.to_str().ok())
            .flat_map(|value| value.split(','));
        let weighted = items.filter_map(|item| {
            let (name, weight) = item.split_once(';').unwrap_or((item, "q=1"));
            let encoding = [("gzip", Encoding::Gzip), ("zstd", Encoding::Zstd)]
                .into_iter()
                .find(|(known, _)| name.trim().eq_ignore_ascii_case(known))?
                .1;
            let weight: f32 = weight.trim().strip_prefix("q=")?.parse().ok()?;
            (weight > 0.0).then_some(((weight * 1000.0) as u32, encoding))
        });
        weighted
            .max_by_key(|(weight, encoding)| (*weight, *encoding as u8))
            .map_or(Encoding::Identity, |(_, encoding)| encoding)
    }

    fn compress(self, body: &[u8]) -> Option<(&'static str, Vec<u8>)> {
        match self {
            Encoding::Identity => None,
            Encoding::Zstd => Some(("zstd", zstd::bulk::compress(body, 1).ok()?)),
            Encoding::Gzip => {
                let mut encoder =
                    flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::new(3));
                encoder.write_all(body).ok()?;
                Some(("gzip", encoder.finish().ok()?))
            }
        }
    }
}

/// The entity tags in a header, without quotes or weakness marks.
fn entity_tags<'a>(values: GetAll<'a, HeaderValue>) -> impl Iterator<Item = &'a str> {
    let items = values
        .into_iter()
        .flat_map(|value| value.to_str().unwrap_or("?").split(','));
    items.map(|tag| tag.trim().trim_start_matches("W/").trim_matches('"'))
}

/// An ETag starts with the state that it was read in, so that of any read of a resource or branch
/// serves.
pub fn precondition(headers: &HeaderMap) -> Precondition {
    let states = |name: HeaderName| -> Vec<String> {
        let states = entity_tags(headers.get_all(name)).filter_map(|tag| tag.split('-').next());
        states.map(str::to_owned).collect()
    };
    let names_some = |states: &Vec<String>| !states.is_empty() && !states.contains(&"*".into());
    Precondition {
        one_of: Some(states(header::IF_MATCH)).filter(names_some),
        none_of: states(header::IF_NONE_MATCH),
    }
}

impl Prepared {
    /// `ty` is the type that the path names. `max_age` is `None` for the reply to a write.
    pub fn new(
        call: &Call,
        ty: Option<&ContentType>,
        reply: Reply,
        encoding: Encoding,
        max_age: Option<u32>,
    ) -> Self {
        let Reply {
            status,
            mut body,
            state,
            link,
            location,
            language,
        } = reply;
        let mut headers = ty
            .map(|ty| super::negotiation::announcements(call, ty))
            .unwrap_or_default();
        let mut add = |name: HeaderName, value: String| {
            headers.extend(HeaderValue::try_from(value).map(|value| (name, value)))
        };
        let mut etag = format!(
            "{}{:016x}",
            state
                .as_ref()
                .map(|state| format!("{state}-"))
                .unwrap_or_default(),
            xxhash_rust::xxh3::xxh3_64(&body)
        );
        let compressed = match body.len() {
            ..SMALLEST_COMPRESSED => None,
            SMALLEST_COMPRESSED..LARGEST_COMPRESSED_INLINE => encoding.compress(&body),
            _ if encoding == Encoding::Identity => None,
            _ => tokio::task::block_in_place(|| encoding.compress(&body)),
        };
        if let Some((name, bytes)) = compressed {
            add(header::CONTENT_ENCODING, name.to_owned());
            etag += &format!("-{name}");
            body = bytes;
        }
        if status != 204 {
            add(header::CONTENT_TYPE, call.media.content_type());
        }
        if let Some(tags) = language {
            add(header::CONTENT_LANGUAGE, tags);
        }
        if let Some(link) = link {
            add(header::LINK, link);
        }
        if let Some(location) = location.filter(|_| status == 201) {
            add(header::LOCATION, location);
        }
        if let Some(max_age) = max_age {
            add(
                header::CACHE_CONTROL,
                format!("public, max-age={max_age}, must-revalidate"),
            );
        }
        let etag = if status == 204 && state.is_none() {
            String::new()
        } else {
            format!("\"{etag}\"")
        };
        Self {
            status: StatusCode::from_u16(status).unwrap_or_default(),
            headers,
            etag: HeaderValue::try_from(etag).unwrap_or(HeaderValue::from_static("")),
            // A body that the cache may keep should hold no more memory than it is counted with.
            body: if body.len() < LARGEST_COPIED {
                Bytes::copy_from_slice(&body)
            } else {
                body.into_boxed_slice().into()
            },
        }
    }

    /// A file's bytes, as they are.
    pub fn of_file(
        headers: Vec<(HeaderName, HeaderValue)>,
        etag: HeaderValue,
        body: Bytes,
    ) -> Self {
        Self {
            status: StatusCode::OK,
            headers,
            etag,
            body,
        }
    }

    /// Its size in memory, near enough.
    pub fn bytes(&self) -> usize {
        384 + self.body.len()
            + self
                .headers
                .iter()
                .map(|(_, value)| 96 + value.len())
                .sum::<usize>()
    }

    pub fn respond(&self, if_none_match: GetAll<HeaderValue>, memory: &Reservation) -> Response {
        let is_own = |tag: &str| {
            tag == "*"
                || self
                    .etag
                    .to_str()
                    .is_ok_and(|own| own.trim_matches('"') == tag)
        };
        let mut response = self.response(memory);
        if entity_tags(if_none_match).any(is_own) {
            *response.status_mut() = StatusCode::NOT_MODIFIED;
            *response.body_mut() = Body::empty();
            response.headers_mut().remove(header::CONTENT_ENCODING);
        }
        response
    }

    pub fn response(&self, memory: &Reservation) -> Response {
        let mut response = Response::new(Body::from(reserved(self.body.clone(), memory)));
        *response.status_mut() = self.status;
        let headers = response.headers_mut();
        headers.reserve(self.headers.len() + 8);
        for (name, value) in &self.headers {
            headers.append(name, value.clone());
        }
        if !self.etag.is_empty() {
            headers.insert(header::ETAG, self.etag.clone());
        }
        headers.insert(header::VARY, VARY);
        headers.insert(
            header::X_CONTENT_TYPE_OPTIONS,
            HeaderValue::from_static("nosniff"),
        );
        response
    }
}

/// For the routes that are not JSON:API.
pub fn json_reply(status: StatusCode, body: impl Into<Body>) -> Response {
    let headers = [
        (header::CONTENT_TYPE, "application/json"),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    (status, headers, body.into()).into_response()
}

const VARY: HeaderValue =
    HeaderValue::from_static("Accept, Accept-Encoding, Authorization, Content-Type");

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status =
            StatusCode::from_u16(self.code().status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        // The bare media type: next-drupal reads an error only if the header is exactly this.
        let headers = [
            (header::CONTENT_TYPE, JSON_API),
            (header::CACHE_CONTROL, "no-store"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ];
        let mut response = (
            status,
            headers,
            [(header::VARY, VARY)],
            document::errors(&self),
        )
            .into_response();
        let mut metas = self.problems.iter().filter_map(|it| it.meta.as_ref());
        let extra = match status.as_u16() {
            429 if metas.any(|it| it["limit"] == "sign_in_attempts") => {
                Some((header::RETRY_AFTER, "900"))
            }
            401 => Some((header::WWW_AUTHENTICATE, "Bearer realm=\"stemma\"")),
            429 | 503 => Some((header::RETRY_AFTER, "1")),
            _ => None,
        };
        let extra = extra.or_else(|| {
            let place = Place::Header("Content-Encoding");
            let is_encoded = self
                .problems
                .iter()
                .any(|it| it.place.as_ref() == Some(&place));
            is_encoded.then_some((header::ACCEPT_ENCODING, "identity"))
        });
        response
            .headers_mut()
            .extend(extra.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response
    }
}
