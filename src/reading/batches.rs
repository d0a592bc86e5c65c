//! Lets concurrent reads of different resources share one statement.
//!
//! Starting a statement costs PostgreSQL several times what one more row does. No read waits for a
//! batch to fill: a batch is whatever arrived while the last one of its kind was running.

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures_util::FutureExt;
use tokio::sync::oneshot;
use tracing::{Instrument, Span};

use crate::error::{Code, Result};
use crate::model::access::CacheKey;
use crate::model::ids::TypeKey;
use crate::model::locales::LocaleChoice;
use crate::model::node::Parts;
use crate::model::query::{Page, Selection};
use crate::model::read::HistoryScope;
use crate::model::schema::ContentType;
use crate::model::view::{SelectorChoice, View};
use crate::store::{Database, Lookup, LookupResult, ResourceName, STALLED, Wanted};

/// With more than this many waiting, another statement starts on another connection.
const BATCH_SIZE: usize = 32;
const LONGEST_BATCHED_HISTORY: usize = 50;

/// All that the reads of one batch have in common.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Kind {
    caller: CacheKey,
    type_key: TypeKey,
    selector: SelectorChoice,
    locale: LocaleChoice,
    parts: Parts,
    /// For a history: which one, and the size of its first page.
    history: Option<(HistoryScope, usize)>,
}

struct Job {
    name: ResourceName,
    answer: oneshot::Sender<Result<Option<LookupResult>>>,
    /// So that what the statement logs can be traced to a request.
    span: Span,
}

#[derive(Default)]
struct Queue {
    waiting: Vec<Job>,
    workers: usize,
}

/// The reads that wait for a statement, by kind.
pub(super) struct Batches {
    database: Database,
    /// A kind has an entry for as long as it has a worker.
    queues: Mutex<HashMap<Kind, Queue>>,
}

impl Kind {
    /// `None` for a lookup that may be slow. It runs alone, and stops when its client hangs up.
    fn of(view: &View, lookup: &Lookup) -> Option<Self> {
        let history = match lookup.wanted {
            Wanted::Itself => None,
            Wanted::History(scope) => Some((
                scope,
                lookup
                    .selection
                    .plain_size()
                    .filter(|size| *size <= LONGEST_BATCHED_HISTORY)?,
            )),
            Wanted::All(_) | Wanted::Related(_) => return None,
        };
        let parts = lookup
            .parts
            .filter(|parts| parts.inverse_members <= Parts::LISTED_INVERSE_MEMBERS)?
            .clone();
        Some(Self {
            caller: view.caller.cache_key(),
            type_key: lookup.ty.key,
            selector: lookup.selector.clone(),
            locale: view.locale,
            parts,
            history,
        })
    }
}

impl Batches {
    pub fn new(database: Database) -> Self {
        Self {
            database,
            queues: Mutex::default(),
        }
    }

    fn queues(&self) -> MutexGuard<'_, HashMap<Kind, Queue>> {
        self.queues.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The statement starts after this call, so it sees all that had committed by then.
    pub async fn look_up(
        self: &Arc<Self>,
        view: &View,
        lookup: &Lookup<'_>,
    ) -> Result<Option<LookupResult>> {
        let (Some(kind), [name]) = (Kind::of(view, lookup), lookup.names) else {
            let alone = async {
                self.database
                    .without_transaction()
                    .await?
                    .look_up(view, lookup)
                    .await
            };
            return Ok(Box::pin(alone).await?.pop().flatten());
        };
        let (answer, answered) = oneshot::channel();
        {
            let mut queues = self.queues();
            let queue = queues.entry(kind.clone()).or_default();
            queue.waiting.push(Job {
                name: name.clone(),
                answer,
                span: Span::current(),
            });
            if queue.waiting.len() > queue.workers * BATCH_SIZE {
                queue.workers += 1;
                let worker = Worker {
                    batches: self.clone(),
                    kind,
                    ty: lookup.ty,
                    view: view.clone(),
                };
                tokio::spawn(Arc::new(worker).run());
            }
        }
        answered
            .await
            .map_err(|_| Code::Internal.because("The read was cut short."))?
    }
}

/// Runs one kind's batches until none is waiting.
struct Worker {
    batches: Arc<Batches>,
    kind: Kind,
    ty: &'static ContentType,
    view: View,
}

impl Worker {
    async fn run(self: Arc<Self>) {
        // Requests wake up in groups, so this lets the rest of the first one's group join it.
        tokio::task::yield_now().await;
        while let Some(jobs) = self.next_batch() {
            let mut batch = Box::pin(self.clone().answer(jobs));
            if tokio::time::timeout(STALLED, &mut batch).await.is_err() {
                tokio::spawn(batch);
            }
        }
    }

    async fn answer(self: Arc<Self>, jobs: Vec<Job>) {
        let span = jobs.first().map_or_else(Span::none, |job| job.span.clone());
        let (names, answers): (Vec<_>, Vec<_>) =
            jobs.into_iter().map(|job| (job.name, job.answer)).unzip();
        // A panic fails its batch, and leaves the worker to run the next.
        let results = AssertUnwindSafe(self.look_up(&names)).catch_unwind();
        let Ok(results) = results.instrument(span).await else {
            return;
        };
        let mut results = results.map(Vec::into_iter);
        for answer in answers {
            let result = results.as_mut().map(|all| all.next().flatten());
            let _ = answer.send(result.map_err(|error| error.clone()));
        }
    }

    /// `None` ends the worker.
    fn next_batch(&self) -> Option<Vec<Job>> {
        let mut queues = self.batches.queues();
        let Queue { waiting, workers } = queues.get_mut(&self.kind)?;
        waiting.retain(|job| !job.answer.is_closed());
        if !waiting.is_empty() {
            return Some(waiting.drain(..waiting.len().min(BATCH_SIZE)).collect());
        }
        *workers -= 1;
        if *workers == 0 {
            queues.remove(&self.kind);
        }
        None
    }

    async fn look_up(&self, names: &[ResourceName]) -> Result<Vec<Option<LookupResult>>> {
        let Kind {
            selector,
            parts,
            history,
            ..
        } = &self.kind;
        let wanted = history.map_or(Wanted::Itself, |(scope, _)| Wanted::History(scope));
        let selection = Selection {
            page: Page::first(history.map_or(1, |(_, size)| size)),
            ..Selection::default()
        };
        let lookup = Lookup {
            ty: self.ty,
            selector,
            names,
            wanted,
            selection: &selection,
            parts: Some(parts),
        };
        self.batches
            .database
            .without_transaction()
            .await?
            .look_up(&self.view, &lookup)
            .await
    }
}
