//! Serves files, and pictures in their styles.
//!
//! The console's token lives on the same origin, so nothing that is served here may run.

use std::ops::Range;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::header::{self, IF_NONE_MATCH};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;

use crate::error::{Code, Error, Result};
use crate::files;
use crate::http::layers::credentials::Authenticated;
use crate::http::layers::reply_cache::Reusable;
use crate::http::response::Prepared;
use crate::http::{App, Generation, ranges};
use crate::jsonapi::file_urls::disposition;
use crate::memory::Reservation;
use crate::model::file::{Fit, Focus, parse_sha256};
use crate::model::sources::Source;
use crate::model::view::View;
use crate::reading::Origin;
use crate::store::files::{Blob, StoredFile};
use crate::store::{FileMark, FileRequest};

/// A smaller file is read whole, and can be kept in the cache of replies.
const LARGEST_HELD: u64 = 1 << 20;
const POLICY: &str = "sandbox; default-src 'none'; img-src 'self'; media-src 'self'; \
    style-src 'unsafe-inline'";

/// A request for a file.
pub struct Download {
    app: &'static App,
    authenticated: Authenticated,
    headers: HeaderMap,
    /// The type, the id and the hash; then the name, or the style and its variant.
    segments: Vec<String>,
    memory: Reservation,
}

/// What to send.
struct Content<'a> {
    blob: Blob,
    media_type: &'a str,
    filename: Option<&'a str>,
    tag: String,
}

/// It is the same whether the file is hidden or never was.
fn not_found() -> Error {
    Code::NotFound.because("There is no such file, or it is not published.")
}

impl FromRequestParts<&'static App> for Download {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &&'static App) -> Result<Self> {
        let parameters = RawPathParams::from_request_parts(parts, &()).await;
        let parameters = parameters.map_err(|_| not_found())?;
        let segments = Vec::from_iter(parameters.iter().map(|(_, value)| value.to_owned()));
        let authenticated = parts.extensions.remove();
        Ok(Self {
            app,
            authenticated: (authenticated.filter(|_| !segments.concat().contains('\0')))
                .ok_or_else(not_found)?,
            headers: std::mem::take(&mut parts.headers),
            segments,
            memory: app.budget.reservation(),
        })
    }
}

pub async fn original(download: Download) -> Result<Response> {
    let filename = &download.segments[3];
    let (file, origin) = download.find(FileMark::Filename(filename)).await?;
    let content = Content {
        blob: file.blob,
        media_type: &file.facts.media_type,
        filename: Some(filename),
        tag: hex::encode(file.facts.sha256),
    };
    download.send(content, origin).await
}

pub async fn style(download: Download) -> Result<Response> {
    let services = &download.authenticated.generation.services;
    let mut styles = services.schema.image_styles.iter();
    let style = styles
        .find(|it| it.name == download.segments[3])
        .ok_or_else(not_found)?;
    let (focus, extension) = download.segments[4].split_once('.').ok_or_else(not_found)?;
    let focus = Focus::parse(focus).ok_or_else(not_found)?;
    let mark = match style.fit {
        Fit::Cover => FileMark::Focus(focus),
        Fit::Contain if focus == Focus::CENTRE => FileMark::None,
        Fit::Contain => return Err(not_found()),
    };
    let (file, origin) = download.find(mark).await?;
    if file.facts.dimensions.is_none()
        || style.format_for(&file.facts.media_type).name() != extension
    {
        return Err(not_found());
    }
    let (pool, memory) = (&download.app.pictures, &download.memory);
    let blob = files::styled(services, pool, memory, &file, (style, focus)).await?;
    let content = Content {
        tag: blob.id.simple().to_string(),
        blob,
        media_type: &format!("image/{extension}"),
        filename: None,
    };
    download.send(content, origin).await
}

impl Download {
    async fn find(&self, mark: FileMark<'_>) -> Result<(StoredFile, Origin)> {
        let Authenticated {
            caller,
            generation,
            stamps,
        } = &self.authenticated;
        let (database, schema) = (&generation.services.database, self.authenticated.schema());
        let request = FileRequest {
            ty: schema.named(&self.segments[0]).ok_or_else(not_found)?,
            id: &self.segments[1],
            sha256: parse_sha256(&self.segments[2]).ok_or_else(not_found)?,
            mark,
        };
        let view = View::live(caller.clone(), schema);
        let found = async {
            database
                .without_transaction()
                .await?
                .readable_file(&view, &request)
                .await
        };
        let found = match found.await {
            // The pool may hold dead connections, which a transaction's start weeds out.
            Err(error) if error.code() == Code::Unavailable => {
                database
                    .read()
                    .await?
                    .readable_file(&view, &request)
                    .await?
            }
            found => found?,
        };
        let (resource, file) = found.ok_or_else(not_found)?;
        let pins = schema.relationships(|it| it.pin && it.to.contains(&request.ty.names.current));
        let pinning = pins.iter().map(|(owner, _)| Source::any_of(owner.key));
        let origin = Origin {
            stamp: stamps.of(caller),
            purge_stamp: stamps.purge,
            sources: pinning.chain([Source::resource(resource)]).collect(),
            until: None,
        };
        Ok((file, origin))
    }

    /// The reply's headers around `body`.
    fn prepare(&self, content: &Content, etag: &HeaderValue, body: Bytes) -> Prepared {
        let media_type = content.media_type;
        let is_inline = ["image/", "audio/", "video/"]
            .iter()
            .any(|it| media_type.starts_with(it))
            && !media_type.contains("svg");
        let kind = if is_inline { "inline" } else { "attachment" };
        let headers = [
            (header::CONTENT_TYPE, media_type.to_owned()),
            (
                header::CONTENT_DISPOSITION,
                content
                    .filename
                    .map_or(kind.to_owned(), |name| disposition(kind, name)),
            ),
            (header::CONTENT_SECURITY_POLICY, POLICY.to_owned()),
            (header::ACCEPT_RANGES, "bytes".to_owned()),
            (
                header::CACHE_CONTROL,
                format!(
                    "public, max-age={}, must-revalidate",
                    self.app.settings.max_age
                ),
            ),
        ];
        let headers =
            (headers.into_iter()).filter_map(|(name, it)| Some((name, it.try_into().ok()?)));
        Prepared::of_file(headers.collect(), etag.clone(), body)
    }

    async fn send(&self, content: Content<'_>, origin: Origin) -> Result<Response> {
        let (generation, size) = (&self.authenticated.generation, content.blob.size);
        let etag =
            HeaderValue::try_from(format!("\"{}\"", content.tag)).map_err(|_| not_found())?;
        let (known, memory) = (|| self.headers.get_all(IF_NONE_MATCH), &self.memory);
        if size <= LARGEST_HELD && !self.headers.contains_key(header::RANGE) {
            memory.wait_for(2 * size as usize).await?;
            let bytes = generation
                .services
                .database
                .read_whole_blob(&content.blob)
                .await?;
            let prepared = self.prepare(&content, &etag, bytes.into());
            let mut response = prepared.respond(known(), memory);
            response
                .extensions_mut()
                .insert(Reusable::new((prepared, origin)));
            return Ok(response);
        }
        let mut response = self
            .prepare(&content, &etag, Bytes::new())
            .respond(known(), memory);
        if response.status() == StatusCode::NOT_MODIFIED {
            return Ok(response);
        }
        let range = ranges::wanted(&self.headers, &etag, size);
        if let Some(range) = &range {
            if range.is_empty() {
                let error =
                    Code::RangeNotSatisfiable.because(format!("The file has {size} bytes."));
                let whole = [(header::CONTENT_RANGE, format!("bytes */{size}"))];
                return Ok((whole, error.header("Range")).into_response());
            }
            let part = [(
                header::CONTENT_RANGE,
                format!("bytes {}-{}/{size}", range.start, range.end - 1),
            )];
            response = (StatusCode::PARTIAL_CONTENT, part, response).into_response();
        }
        let range = range.unwrap_or(0..size);
        let length = range.end - range.start;
        // One piece is being read while others are sent.
        memory
            .wait_for((5 * content.blob.piece_bytes()).min(2 * length as usize))
            .await?;
        response
            .headers_mut()
            .insert(header::CONTENT_LENGTH, length.into());
        *response.body_mut() = stream(generation.clone(), content.blob, range, memory.clone());
        Ok(response)
    }
}

/// Reads each piece only when the client has taken the one before.
fn stream(generation: Arc<Generation>, blob: Blob, range: Range<u64>, memory: Reservation) -> Body {
    let next = |(generation, blob, rest, memory): (
        Arc<Generation>,
        Blob,
        Range<u64>,
        Reservation,
    )| async move {
        if rest.is_empty() {
            return Ok::<_, Error>(None);
        }
        let piece = generation
            .services
            .database
            .read_blob(&blob, rest.clone())
            .await?;
        let rest = rest.start + piece.len() as u64..rest.end;
        Ok(Some((piece, (generation, blob, rest, memory))))
    };
    Body::from_stream(futures_util::stream::try_unfold(
        (generation, blob, range, memory),
        next,
    ))
}
