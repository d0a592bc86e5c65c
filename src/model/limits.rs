//! The configurable limits. The field names are the keys of `[limits]`.

use serde::Deserialize;

use crate::error::{Code, Error};

/// Bounds on size, time and memory. `docs/operations.md` explains each.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub body_bytes: usize,
    pub content_bytes: usize,
    pub file_bytes: usize,
    pub image_pixels: usize,
    pub history_line_bytes: usize,
    reply_bytes: Option<usize>,
    memory_bytes: Option<usize>,
    pub json_depth: usize,
    pub page_size: usize,
    pub include_depth: usize,
    pub included_resources: usize,
    pub filter_conditions: usize,
    pub filter_depth: usize,
    pub operations: usize,
    /// Zero turns the rate limit off.
    pub requests_per_second: u32,
    pub concurrent_requests: usize,
    pub query_timeout_ms: u64,
    pub client_timeout_ms: u64,
    /// For one account, in a quarter of an hour.
    pub sign_in_attempts: u32,
    pub session_seconds: u32,
    pub invitation_seconds: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body_bytes: 16 << 20,
            content_bytes: 16 << 20,
            file_bytes: 1 << 30,
            image_pixels: 50_000_000,
            history_line_bytes: 64 << 20,
            reply_bytes: None,
            memory_bytes: None,
            json_depth: 64,
            page_size: 500,
            include_depth: 6,
            included_resources: 10_000,
            filter_conditions: 100,
            filter_depth: 10,
            operations: 1_000,
            requests_per_second: 0,
            concurrent_requests: 1_024,
            query_timeout_ms: 10_000,
            client_timeout_ms: 30_000,
            sign_in_attempts: 10,
            session_seconds: 7 * 24 * 3600,
            invitation_seconds: 7 * 24 * 3600,
        }
    }
}

impl Limits {
    /// Unless it is set, it grows with the largest content that is allowed, as `memory_bytes` does.
    pub fn reply_bytes(&self) -> usize {
        self.reply_bytes
            .unwrap_or(8 * self.content_bytes.max(self.body_bytes).max(16 << 20))
    }

    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes.unwrap_or(
            4 * self
                .reply_bytes()
                .max(8 * self.content_bytes.max(self.body_bytes)),
        )
    }

    /// Fails if a reply of this size is too large.
    pub fn check_reply(&self, bytes: usize) -> Result<(), Error> {
        if bytes <= self.reply_bytes() {
            return Ok(());
        }
        let what = "Ask for fewer resources or fields. The reply's size in bytes";
        Err(exceeded(
            Code::LimitExceeded,
            what,
            "reply_bytes",
            self.reply_bytes(),
        ))
    }
}

/// The error for passing the limit `key`; `what` is the thing counted.
pub fn exceeded(code: Code, what: &str, key: &str, limit: usize) -> Error {
    code.because(format!(
        "{what} is past the limit of {limit} (limits.{key})."
    ))
    .meta(serde_json::json!({ "limit": key, "maximum": limit }))
}
