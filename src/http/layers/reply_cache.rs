//! Reuses a whole reply while nothing that it was made from has changed.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{ACCEPT, CONTENT_TYPE, HOST, IF_NONE_MATCH, RANGE};
use axum::middleware::Next;
use axum::response::Response;
use quick_cache::sync::Cache;
use sha2::{Digest, Sha256};

use super::credentials::Authenticated;
use super::request_log::Routine;
use crate::http::App;
use crate::http::response::{Encoding, Prepared};
use crate::model::sources::Source;
use crate::reading::Origin;
use crate::reading::cache::{ContentCache, Weighed};

const SMALL_REPLY: usize = 16 << 10;

type Key = [u8; 32];

/// A handler leaves it on a response that can be sent again.
pub type Reusable = Arc<(Prepared, Origin)>;

impl Weighed for Reusable {
    fn bytes(&self) -> usize {
        self.0.bytes() + self.1.sources.capacity() * size_of::<Source>()
    }
}

/// Whole replies, ready to send, by a digest of their requests.
pub struct ReplyCache {
    replies: ContentCache<Key, Reusable>,
    /// Large replies that have been asked for once. Most never are again, so they are kept from the
    /// second time.
    seen_once: Cache<Key, ()>,
    largest_reply: usize,
}

impl ReplyCache {
    /// `None` for a size of zero.
    pub fn new(bytes: usize) -> Option<Self> {
        let cache = || Self {
            replies: ContentCache::new(bytes),
            seen_once: Cache::new(4096),
            largest_reply: bytes / 16,
        };
        (bytes > 0).then(cache)
    }

    pub fn purge_before(&self, stamp: i64) {
        self.replies.purge_before(stamp);
    }

    fn offer(&self, key: Key, entry: Reusable) {
        if entry.bytes() > SMALL_REPLY && self.seen_once.get(&key).is_none() {
            self.seen_once.insert(key, ());
        } else if entry.bytes() <= self.largest_reply {
            let purge_stamp = entry.1.purge_stamp;
            self.replies.insert(key, entry, purge_stamp);
        }
    }

    pub fn bytes(&self) -> u64 {
        self.replies.bytes()
    }
}

/// Covers everything in a request that a reply depends on, so none crosses callers, views or hosts.
fn key(request: &Request, authenticated: &Authenticated) -> Key {
    let mut hash = Sha256::new();
    let (caller, rights) = authenticated.caller.cache_key();
    hash.update(caller.to_le_bytes());
    hash.update(rights.to_le_bytes());
    hash.update([Encoding::accepted(request.headers()) as u8]);
    hash.update(
        request
            .uri()
            .path_and_query()
            .map_or("", |target| target.as_str()),
    );
    for name in [HOST, ACCEPT, CONTENT_TYPE] {
        hash.update(b"\n");
        for value in request.headers().get_all(name) {
            hash.update(value.as_bytes());
            hash.update(b"\r");
        }
    }
    hash.finalize().into()
}

pub async fn reuse(State(app): State<&'static App>, request: Request, next: Next) -> Response {
    let is_read = (request.method() == "GET" || request.method() == "HEAD")
        && app.is_for_content(request.uri())
        && !request.headers().contains_key(RANGE);
    let authenticated = request.extensions().get::<Authenticated>();
    let Some(authenticated) = authenticated.filter(|_| is_read) else {
        return next.run(request).await;
    };
    let generation = authenticated.generation.clone();
    let Some(cache) = &generation.replies else {
        return next.run(request).await;
    };
    let key = key(&request, authenticated);
    let Authenticated { caller, stamps, .. } = authenticated;
    let is_fresh = |origin: &Origin| {
        let changes = generation.reads.clock.invalidations(caller);
        origin.until.is_none_or(|until| stamps.now <= until)
            && changes.still_holds(&origin.sources, origin.stamp, stamps.of(caller))
    };
    // A slow client keeps its reply in memory even after the cache has dropped it.
    if let Some(entry) = cache.replies.get(&key).filter(|entry| is_fresh(&entry.1))
        && let Ok(memory) = app.budget.reserve_now(entry.bytes())
    {
        app.telemetry.cache_hits.increment(1);
        let mut response = entry
            .0
            .respond(request.headers().get_all(IF_NONE_MATCH), &memory);
        response.extensions_mut().insert(Routine);
        return response;
    }
    app.telemetry.cache_misses.increment(1);
    let mut response = next.run(request).await;
    if let Some(entry) = response.extensions_mut().remove::<Reusable>() {
        cache.offer(key, entry);
    }
    response
}
