//! Middleware: reuses a whole reply while nothing that it was made from has changed.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use axum::extract::{Request, State};
use axum::http::header::{ACCEPT, CONTENT_TYPE, HOST, IF_NONE_MATCH};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use sha2::{Digest, Sha256};
use tracing::Instrument;

use super::App;
use super::credentials::Visit;
use super::edge::{RequestId, Routine};
use super::response::{Encoding, Prepared};
use crate::error::Code;
use crate::model::sources::Source;
use crate::reading::FragmentCache;

const SMALL_REPLY: usize = 16 << 10;

type Key = [u8; 32];

/// What a reply depends on, besides its request: these sources, in a snapshot with this stamp.
pub struct Origin {
    pub stamp: i64,
    pub sources: Vec<Source>,
}

/// A handler leaves it on a response that can be sent again.
pub type Reusable = Arc<(Prepared, Origin)>;

fn size((reply, origin): &(Prepared, Origin)) -> usize {
    reply.bytes() + origin.sources.capacity() * size_of::<Source>()
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<Key, Reusable> for ByBytes {
    fn weight(&self, _: &Key, entry: &Reusable) -> u64 {
        size(entry) as u64
    }
}

pub struct Caches {
    replies: Option<Cache<Key, Reusable, ByBytes>>,
    pub fragments: Option<FragmentCache>,
    /// Large replies that have been asked for once. Most never are again, so they are kept from the second time.
    seen_once: Cache<Key, ()>,
    largest_reply: usize,
    purged_at: AtomicI64,
}

impl Caches {
    pub fn new(bytes: usize) -> Self {
        let reply_bytes = bytes / 4 * 3;
        Self {
            replies: (bytes > 0).then(|| Cache::with_weighter(reply_bytes / 4096 + 1, reply_bytes as u64, ByBytes)),
            fragments: (bytes > 0).then(|| FragmentCache::new(bytes - reply_bytes)),
            seen_once: Cache::new(4096),
            largest_reply: reply_bytes / 32,
            purged_at: AtomicI64::new(0),
        }
    }

    /// Outdated entries are never served. After an erasure they must leave memory too.
    pub fn purge_before(&self, stamp: i64) {
        if self.purged_at.load(Ordering::Relaxed) < stamp && self.purged_at.fetch_max(stamp, Ordering::Relaxed) < stamp
        {
            self.replies.iter().for_each(Cache::clear);
            self.fragments.iter().for_each(FragmentCache::clear);
        }
    }

    fn admits(&self, key: Key, bytes: usize) -> bool {
        if bytes <= SMALL_REPLY || self.seen_once.get(&key).is_some() {
            return bytes <= self.largest_reply;
        }
        self.seen_once.insert(key, ());
        false
    }

    pub fn reply_bytes(&self) -> u64 {
        self.replies.as_ref().map_or(0, Cache::weight)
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
        let is_fresh = |Origin { stamp, sources }: &Origin| {
            app.clock.journal(caller).still_holds(sources, *stamp, stamps.of(caller))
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
        && app.caches.admits(key, size(&entry))
    {
        cache.insert(key, entry);
    }
    response
}
