//! All that the server remembers of its database, kept together so that it can all be forgotten.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::layers::credentials::KnownCallers;
use super::layers::reply_cache::ReplyCache;
use crate::config;
use crate::editing::Services;
use crate::editing::queue::SaveQueue;
use crate::error::{Code, Result};
use crate::jsonapi::cursors::CursorKey;
use crate::reading::Reads;
use crate::store::Stamps;

/// How long a request waits for the next generation.
const PATIENCE: Duration = Duration::from_secs(5);

/// The connections, type keys and caches for a database, until that is restarted, restored or
/// replaced. A request uses one generation from start to end.
pub struct Generation {
    pub services: Services,
    pub reads: Reads,
    pub(super) saves: SaveQueue,
    pub(super) replies: Option<ReplyCache>,
    pub(super) cursor_key: Arc<CursorKey>,
    pub(super) known_callers: KnownCallers,
}

impl Generation {
    pub async fn start(services: Services, settings: &config::Server) -> Result<Arc<Self>> {
        let node_bytes = settings.cache_bytes / 4;
        let cursor_secret = services.database.cursor_secret().await?;
        Ok(Arc::new(Self {
            reads: Reads::start(services.database.clone(), node_bytes),
            saves: SaveQueue::start(services.clone()),
            replies: ReplyCache::new(settings.cache_bytes - node_bytes),
            cursor_key: Arc::new(CursorKey::new(cursor_secret, settings.plain_cursors)),
            known_callers: KnownCallers::default(),
            services,
        }))
    }

    pub(super) fn is_over(&self) -> bool {
        self.services.database.is_replaced()
    }
}

/// The generation that new requests use, or why there is none.
pub struct Current(watch::Sender<Result<Arc<Generation>>>);

impl Default for Current {
    fn default() -> Self {
        let none = Code::Unavailable.because("The server is starting.");
        Self(watch::Sender::new(Err(none)))
    }
}

impl Current {
    pub fn set(&self, generation: Result<Arc<Generation>>) {
        drop(self.0.send_replace(generation));
    }

    /// A generation whose database has been seen to be the same since this was called, and its
    /// stamps.
    pub(super) async fn confirm(&self) -> Result<(Arc<Generation>, Stamps)> {
        let generation = self.0.borrow().clone()?;
        match generation.reads.clock.now().await {
            Err(_) if generation.is_over() => Box::pin(self.confirm_next()).await,
            stamps => Ok((generation, stamps?)),
        }
    }

    async fn confirm_next(&self) -> Result<(Arc<Generation>, Stamps)> {
        let mut watcher = self.0.subscribe();
        let next = watcher.wait_for(|next| !next.as_ref().is_ok_and(|next| next.is_over()));
        let generation = match tokio::time::timeout(PATIENCE, next).await {
            Ok(Ok(next)) => next.clone()?,
            _ => return Err(Code::Unavailable.because("The database does not answer.")),
        };
        let stamps = generation.reads.clock.now().await?;
        Ok((generation, stamps))
    }
}
