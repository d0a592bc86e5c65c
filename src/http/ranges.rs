//! Reads `Range` and `If-Range`.

use std::ops::Range;

use axum::http::header::{IF_RANGE, RANGE};
use axum::http::{HeaderMap, HeaderValue};

/// The one range of bytes that is asked for. It is empty if the file has none of them.
///
/// `None` asks for the whole file. So do several ranges, and one that cannot be read.
pub fn wanted(headers: &HeaderMap, etag: &HeaderValue, size: u64) -> Option<Range<u64>> {
    if headers.get(IF_RANGE).is_some_and(|known| known != etag) {
        return None;
    }
    let text = headers.get(RANGE)?.to_str().ok()?.to_ascii_lowercase();
    let (first, last) = text.strip_prefix("bytes=")?.trim().split_once('-')?;
    let number = |digits: &str| {
        let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_number.then(|| digits.parse().unwrap_or(u64::MAX))
    };
    match (first, last) {
        ("", count) => Some(size.saturating_sub(number(count)?)..size),
        (first, "") => Some(number(first)?..size),
        _ => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| first..last.saturating_add(1).min(size))
        }
    }
}
