//! Middleware: reuses a whole reply while nothing that it was made from has changed.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{ACCEPT, CONTENT_TYPE, HOST, IF_NONE_MATCH};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use quick_cache::sync::Cache;
use sha2::{Digest, Sha256};
use tracing::Instrument;

use super::App;
use super::credentials::Visit;
use super::edge::{RequestId, Routine};
use super::response::{Encoding, Prepared};
use crate::error::Code;
use crate::model::sources::Source;
use crate::model::time::Instant;
use crate::reading::FragmentCache;
use crate::reading::cache::{ContentCache, Weighed};

const SMALL_REPLY: usize = 16 << 10;

type Key = [u8; 32];

/// What a reply depends on, besides its request: these sources, in a snapshot with this stamp.
pub struct Origin {
    pub stamp: i64,
    pub purge_stamp: i64,
    pub sources: Vec<Source>,
    /// A future instant that the request named. It was read as now, which holds only until it has come.
    pub until: Option<Instant>,
}

/// A handler leaves it on a response that can be sent again.
pub type Reusable = Arc<(Prepared, Origin)>;

impl Weighed for Reusable {
    fn bytes(&self) -> usize {
        self.0.bytes() + self.1.sources.capacity() * size_of::<Source>()
    }
}

pub struct Caches {
    replies: Option<ContentCache<Key, Reusable>>,
    pub fragments: Option<FragmentCache>,
    /// Large replies that have been asked for once. Most never are again, so they are kept from the second time.
    seen_once: Cache<Key, ()>,
    largest_reply: usize,
}

impl Caches {
    pub fn new(bytes: usize) -> Self {
        let reply_bytes = bytes / 4 * 3;
        Self {
            replies: (bytes > 0).then(|| ContentCache::new(reply_bytes)),
            fragments: (bytes > 0).then(|| FragmentCache::new(bytes - reply_bytes)),
            seen_once: Cache::new(4096),
            largest_reply: reply_bytes / 32,
        }
    }

    pub fn purge_before(&self, stamp: i64) {
        self.replies.iter().for_each(|cache| cache.purge_before(stamp));
        self.fragments.iter().for_each(|cache| cache.purge_before(stamp));
    }

    fn admits(&self, key: Key, bytes: usize) -> bool {
        if bytes <= SMALL_REPLY || self.seen_once.get(&key).is_some() {
            return bytes <= self.largest_reply;
        }
        self.seen_once.insert(key, ());
        false
    }

    pub fn reply_bytes(&self) -> u64 {
        self.replies.as_ref().map_or(0, ContentCache::bytes)
    }
}

/// Covers everything in a request that a reply depends on, so none crosses callers, views or hosts.
fn key(request: &Request, visit: &Visit) -> Key {
    let mut hash = Sha256::new();
    hash.update(visit.caller.key.to_le_bytes());
    hash.update([Encoding::accepted(request.headers()) as u8]);
    hash.update(request.uri().path_and_query().map_or("", |target| target.as_str()));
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
    let visit = request.extensions().get::<Visit>().filter(|_| request.method() == "GET" || request.method() == "HEAD");
    let slot = app.caches.replies.as_ref().zip(visit).map(|(cache, visit)| (cache, key(&request, visit)));
    if let (Some((cache, key)), Some(Visit { caller, stamps })) = (&slot, visit) {
        let is_fresh = |Origin { stamp, sources, until, .. }: &Origin| {
            until.is_none_or(|until| stamps.now <= until)
                && app.clock.journal(caller).still_holds(sources, *stamp, stamps.of(caller))
        };
        if let Some(entry) = cache.get(key).filter(|entry| is_fresh(&entry.1)) {
            app.telemetry.cache_hits.increment(1);
            let mut response = entry.0.respond(request.headers().get_all(IF_NONE_MATCH));
            response.extensions_mut().insert(Routine);
            return response;
        }
        app.telemetry.cache_misses.increment(1);
    }

    let Ok(_permit) = app.capacity.try_acquire() else {
        return Code::Unavailable.because("The server is overloaded (limits.concurrent_requests).").into_response();
    };
    let span = tracing::info_span!("request", request_id = request.extensions().get().map(RequestId::as_str));
    let mut response = next.run(request).instrument(span).await;
    if let (Some((cache, key)), Some(entry)) = (slot, response.extensions_mut().remove::<Reusable>())
        && app.caches.admits(key, entry.bytes())
    {
        let purge_stamp = entry.1.purge_stamp;
        cache.insert(key, entry, purge_stamp);
    }
    response
}
