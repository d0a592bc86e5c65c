//! Answers reads: finds what a view picks and loads it. It knows no wire format.
//!
//! Most reads are one statement, which is its own snapshot. One that takes more, such as one with
//! `include`, runs without a transaction too, and then asks the clock whether anything that it
//! loaded later has changed meanwhile. Only if so is it repeated in a snapshot.

mod batches;
pub mod cache;
mod includes;
mod loading;
mod paths;
mod reader;
mod sifting;

use std::sync::Arc;
use std::time::Duration;

use self::batches::Batches;
use self::cache::NodeCache;
pub use self::paths::PathRequest;
pub use self::reader::{Reader, Request};
use crate::error::{Code, Result};
use crate::model::query::Selection;
use crate::model::read::{Loaded, ReadTarget};
use crate::model::sources::Source;
use crate::model::time::Instant;
use crate::model::view::Version;
use crate::store::{Clock, Database, Stamps};

/// What all reads of content share.
pub struct Reads {
    database: Database,
    pub clock: Clock,
    nodes: Option<NodeCache>,
    batches: Arc<Batches>,
}

/// What a read's result depends on, besides its request. It holds for as long as none of the
/// sources changes.
pub struct Origin {
    /// The result is no older than this stamp.
    pub stamp: i64,
    pub purge_stamp: i64,
    pub sources: Vec<Source>,
    /// A future instant that the request named. It was read as now, which holds only until it has
    /// come.
    pub until: Option<Instant>,
}

impl Reads {
    /// A `cache_bytes` of zero turns the cache of nodes off.
    pub fn start(database: Database, cache_bytes: usize) -> Self {
        Self {
            clock: Clock::start(database.clone()),
            nodes: (cache_bytes > 0).then(|| NodeCache::new(cache_bytes)),
            batches: Arc::new(Batches::new(database.clone())),
            database,
        }
    }

    pub fn purge_before(&self, stamp: i64) {
        self.nodes
            .iter()
            .for_each(|cache| cache.purge_before(stamp));
    }

    /// The result is no older than `stamps`. The caller must have passed `ReadTarget::authorize`.
    pub async fn read(
        &self,
        request: Request<'_>,
        target: &ReadTarget,
        selection: &Selection,
        mut stamps: Stamps,
    ) -> Result<(Loaded, Origin)> {
        let base = if let ReadTarget::Diff(.., base) = target {
            base.as_ref()
        } else {
            None
        };
        let instants = [request.version, base].map(|it| {
            if let Some(Version::AsOf(at)) = it {
                Some(*at)
            } else {
                None
            }
        });
        let instants = || instants.into_iter().flatten();
        if let Some(at) = instants().filter(|at| *at < request.now).max() {
            stamps = self
                .clock
                .settle(
                    stamps,
                    at,
                    Duration::from_millis(request.limits.query_timeout_ms),
                )
                .await?;
        }
        let until = instants().filter(|at| *at >= request.now).min();
        let read = Read {
            reads: self,
            request,
            target,
            selection,
            stamps,
        };
        let (loaded, stamps, mut sources) = read.run().await?;
        sources.sort_unstable();
        sources.dedup();
        sources.shrink_to_fit();
        Ok((
            loaded,
            Origin {
                stamp: stamps.of(request.caller),
                purge_stamp: stamps.purge,
                sources,
                until,
            },
        ))
    }
}

/// One read, and the ways of trying it.
struct Read<'a> {
    reads: &'a Reads,
    request: Request<'a>,
    target: &'a ReadTarget,
    selection: &'a Selection,
    stamps: Stamps,
}

/// What was loaded, the stamps that it is no older than, and what it was made from.
type Outcome = (Loaded, Stamps, Vec<Source>);

impl Read<'_> {
    async fn run(&self) -> Result<Outcome> {
        let database = &self.reads.database;
        // A replica's stamps must be checked in the snapshot that is then read.
        if !database.has_replica() {
            let scope = self.request.memory.scope();
            if let Some(outcome) = self.without_transaction().await? {
                scope.keep();
                return Ok(outcome);
            }
        }
        // Boxed, so that the usual way does not pay for moving its state about.
        match Box::pin(self.in_snapshot(database)).await {
            // A replica can fail in mid-read, or cancel a query that holds up its replay.
            Err(error) if error.code() == Code::Unavailable && !error.retryable => {
                Box::pin(self.in_snapshot(&database.primary_only().ok_or(error)?)).await
            }
            result => result,
        }
    }

    /// `None` if its statements may not have seen the same state.
    async fn without_transaction(&self) -> Result<Option<Outcome>> {
        let mut reader = Reader::pooled(self.request, self.reads, self.stamps);
        let loaded = match reader.read(self.target, self.selection).await {
            // The pool may hold dead connections, which a transaction's start weeds out.
            Err(error) if error.code() == Code::Unavailable && !error.retryable => return Ok(None),
            Err(error) if error.code().status() == 404 && !reader.later_sources.is_empty() => {
                return Ok(None);
            }
            result => result?,
        };
        if !reader.later_sources.is_empty() {
            let (clock, caller) = (&self.reads.clock, self.request.caller);
            let now = clock.now().await?;
            if !clock.invalidations(caller).still_holds(
                &reader.later_sources,
                self.stamps.of(caller),
                now.of(caller),
            ) {
                return Ok(None);
            }
        }
        Ok(Some((loaded, self.stamps, reader.finish())))
    }

    async fn in_snapshot(&self, database: &Database) -> Result<Outcome> {
        let caller = self.request.caller;
        // A later stamp proves nothing: the replica may follow a primary that has been replaced.
        let (mut session, stamps) = database
            .read_current(|it| it.of(caller) == self.stamps.of(caller))
            .await?;
        let mut reader =
            Reader::in_session(self.request, &mut session).with_cache(self.reads, stamps);
        let loaded = reader.read(self.target, self.selection).await?;
        Ok((loaded, stamps, reader.finish()))
    }
}
