//! Reads a request's body, within the limits on size and time.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::header::{CONTENT_ENCODING, EXPECT};
use axum::http::{HeaderMap, HeaderValue, Request};
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Frame, Incoming, SizeHint};
use serde_json::Value;

use super::negotiation::declared_media;
use crate::error::{Code, Error, Result};
use crate::jsonapi::call::Call;
use crate::jsonapi::media::{ATOMIC, JSON_API};
use crate::model::json;
use crate::model::json_text::Measures;
use crate::model::limits::{Limits, exceeded};

/// How many times its body's size a write needs in memory, from parsing to its reply.
const COPIES_IN_A_WRITE: usize = 10;
/// Larger bodies are parsed off the threads that serve requests.
const LARGEST_PARSED_INLINE: usize = 256 << 10;
const LONGEST_SHORT_BODY: usize = 16 << 10;

async fn read_bytes(call: &Call, headers: &HeaderMap, body: Body, limit: usize) -> Result<Vec<u8>> {
    let declared = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    refuse_compressed(headers, &body)?;
    if declared > limit {
        return Err(too_large(call, limit));
    }
    // Enough for the whole write, so that it seldom has to start again.
    call.memory.wait_for(declared * COPIES_IN_A_WRITE).await?;
    in_time(call.limits, collect(call, body, limit)).await?
}

/// Any JSON of up to `limit` bytes, whatever the request calls it.
pub async fn read_json(
    call: &Call,
    headers: &HeaderMap,
    body: Body,
    limit: usize,
) -> Result<Value> {
    let bytes = read_bytes(call, headers, body, limit.min(call.limits.body_bytes)).await?;
    tokio::task::block_in_place(|| {
        call.memory
            .add(2 * Measures::of(&String::from_utf8_lossy(&bytes)).tree_bytes)?;
        json::parse(&bytes, call.limits.json_depth)
    })
}

/// The document, or `None` for an empty body, and its size.
pub async fn read(call: &Call, headers: &HeaderMap, body: Body) -> Result<(Option<Value>, usize)> {
    let limits = call.limits;
    let bytes = read_bytes(call, headers, body, limits.body_bytes).await?;
    if bytes.trim_ascii().is_empty() {
        return Ok((None, 0));
    }
    let expected = match declared_media(headers)? {
        Some(media) if media.atomic || !call.media.atomic => {
            let parse =
                || json::parse_request(&bytes, limits.json_depth, &|more| call.memory.add(more));
            let document = if bytes.len() > LARGEST_PARSED_INLINE {
                tokio::task::block_in_place(parse)
            } else {
                parse()
            };
            return Ok((Some(document?), bytes.len()));
        }
        _ if call.media.atomic => format!("{JSON_API}; ext=\"{ATOMIC}\""),
        _ => JSON_API.to_owned(),
    };
    Err(Code::UnsupportedMediaType
        .because(format!("Send the body with Content-Type: {expected}"))
        .header("Content-Type"))
}

async fn in_time<T>(limits: &Limits, reading: impl Future<Output = T>) -> Result<T> {
    let (most, what) = (limits.client_timeout_ms, "The body's time in milliseconds");
    let read = tokio::time::timeout(Duration::from_millis(most), reading).await;
    read.map_err(|_| {
        exceeded(
            Code::RequestTimeout,
            what,
            "client_timeout_ms",
            most as usize,
        )
    })
}

/// For routes that anyone may post to, and whose bodies hold only a few parameters.
pub async fn read_short(limits: &Limits, body: Body) -> Result<Bytes> {
    let read = in_time(limits, axum::body::to_bytes(body, LONGEST_SHORT_BODY)).await?;
    read.map_err(|_| {
        Code::TooLarge.because(format!(
            "This route takes a whole body of up to {LONGEST_SHORT_BODY} bytes."
        ))
    })
}

pub fn refuse_compressed(headers: &HeaderMap, body: &Body) -> Result<()> {
    let is_encoded = |value: &HeaderValue| {
        !value.is_empty() && !value.as_bytes().eq_ignore_ascii_case(b"identity")
    };
    if !body.is_end_stream() && headers.get_all(CONTENT_ENCODING).iter().any(is_encoded) {
        return Err(Code::UnsupportedMediaType
            .because("Send the body without compression.")
            .header("Content-Encoding"));
    }
    Ok(())
}

fn too_large(call: &Call, limit: usize) -> Error {
    if limit < call.limits.body_bytes {
        return Code::TooLarge.because(format!("This route takes a body of up to {limit} bytes."));
    }
    exceeded(
        Code::TooLarge,
        "The body's size in bytes",
        "body_bytes",
        limit,
    )
}

async fn collect(call: &Call, mut body: Body, limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(body.size_hint().lower() as usize);
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|_| Code::BadJson.because("The body ended early."))?;
        let chunk = frame.data_ref().map_or(&[][..], |chunk| chunk);
        if bytes.len() + chunk.len() > limit {
            return Err(too_large(call, limit));
        }
        // Once as it came, and once as the patch that is made of it.
        call.memory.add(2 * chunk.len())?;
        bytes.extend_from_slice(chunk);
    }
    Ok(bytes)
}

/// A body whose unread rest is discarded for a moment. Closing on a client that is still sending
/// would reset the connection before it had read why it was refused.
struct Lingering(Option<Incoming>);

const LINGER: Duration = Duration::from_secs(3);

pub fn lingering(request: Request<Incoming>) -> Request<Body> {
    // A client that waits for permission to send must not be given it by a read.
    let is_sending = !request.body().is_end_stream() && !request.headers().contains_key(EXPECT);
    request.map(|body| {
        if is_sending {
            Body::new(Lingering(Some(body)))
        } else {
            Body::new(body)
        }
    })
}

impl HttpBody for Lingering {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let frame = ready!(
            self.0
                .as_mut()
                .map_or(Poll::Ready(None), |body| Pin::new(body).poll_frame(context))
        );
        self.0.take_if(|_| frame.is_none());
        Poll::Ready(frame)
    }

    fn size_hint(&self) -> SizeHint {
        self.0.as_ref().map(Incoming::size_hint).unwrap_or_default()
    }
}

impl Drop for Lingering {
    fn drop(&mut self) {
        if let Some(mut body) = self.0.take() {
            tokio::spawn(tokio::time::timeout(LINGER, async move {
                while let Some(Ok(_)) = body.frame().await {}
            }));
        }
    }
}
