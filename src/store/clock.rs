//! The shared freshness check, which lets any number of servers cache without being stale.
//!
//! A request waits for a read of the clock row that started after the request arrived. All waiting
//! requests share one read, so a busy server pays for few of them.

use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Row as _};
use tokio::sync::{mpsc, oneshot};

use super::Database;
use super::connections::{Link, Patience, within};
use super::invalidations::{InvalidationIndex, InvalidationIndexes};
use super::settling::settled_until;
use crate::error::{Code, Result};
use crate::model::access::Caller;
use crate::model::time::Instant;

/// A connection that takes longer to read the clock is taken for dead, and another is tried.
const LONGEST_READ: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_secs(5);
const COLUMNS: &str =
    "any_stamp, public_stamp, purge_stamp, access_stamp, position, statement_timestamp() AS now";
const SETTLING_POLL: Duration = Duration::from_millis(5);

/// One reading of the clock row. A stamp is a number that rises whenever something of its kind
/// commits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stamps {
    pub(super) any: i64,
    /// Drafts do not move it.
    pub(super) public: i64,
    /// An erasure: everything cached must go.
    pub purge: i64,
    /// A secret has stopped working, or its rights have changed.
    pub access: i64,
    /// The end of the log.
    pub(super) position: i64,
    /// The database's time.
    pub now: Instant,
    /// Every publication dated before this had committed when the stamps were read.
    settled: Instant,
}

impl Stamps {
    pub(super) async fn read(link: &mut Link) -> sqlx::Result<Self> {
        let select = AssertSqlSafe(format!("SELECT {COLUMNS} FROM clock"));
        Self::decode(&sqlx::query(select).fetch_one(link).await?)
    }

    fn decode(row: &PgRow) -> sqlx::Result<Self> {
        Ok(Self {
            any: row.try_get("any_stamp")?,
            public: row.try_get("public_stamp")?,
            purge: row.try_get("purge_stamp")?,
            access: row.try_get("access_stamp")?,
            position: row.try_get("position")?,
            now: row.try_get("now")?,
            settled: Instant::MIN_UTC,
        })
    }

    fn is_behind(&self, other: &Self) -> bool {
        self.any < other.any
            || self.purge < other.purge
            || self.access < other.access
            || self.position < other.position
    }

    /// The one that moves whenever this caller's replies can change.
    pub fn of(&self, caller: &Caller) -> i64 {
        if caller.may_see_drafts() {
            self.any
        } else {
            self.public
        }
    }
}

struct Waiter {
    answer: oneshot::Sender<Option<Stamps>>,
    /// Whether to find out anew how much of the past is settled, which costs a statement.
    asks_settled: bool,
}

/// The way to the task that reads the clock row, and what that has learned of recent changes.
pub struct Clock {
    waiters: mpsc::UnboundedSender<Waiter>,
    indexes: Arc<InvalidationIndexes>,
}

impl Clock {
    pub fn start(database: Database) -> Self {
        let ((waiters, receiver), indexes) = (
            mpsc::unbounded_channel(),
            Arc::<InvalidationIndexes>::default(),
        );
        tokio::spawn(ClockReader::new(database, indexes.clone()).serve(receiver));
        Self { waiters, indexes }
    }

    /// It is complete up to any stamp that `now` has returned.
    pub fn invalidations(&self, caller: &Caller) -> &InvalidationIndex {
        if caller.may_see_drafts() {
            &self.indexes.any
        } else {
            &self.indexes.public
        }
    }

    pub async fn now(&self) -> Result<Stamps> {
        self.ask(false).await
    }

    /// Stamps, no older than `stamps`, from when every publication up to the past instant `at` had
    /// committed.
    pub async fn settle(
        &self,
        mut stamps: Stamps,
        at: Instant,
        patience: Duration,
    ) -> Result<Stamps> {
        let started = std::time::Instant::now();
        while stamps.settled <= at {
            stamps = self.ask(true).await?;
            if stamps.settled > at {
                break;
            }
            if started.elapsed() > patience {
                let detail = "A publication from before this instant has not finished \
                    (limits.query_timeout_ms).";
                return Err(Code::QueryTimeout.because(detail));
            }
            tokio::time::sleep(SETTLING_POLL).await;
        }
        Ok(stamps)
    }

    async fn ask(&self, asks_settled: bool) -> Result<Stamps> {
        let (answer, answered) = oneshot::channel();
        let _ = self.waiters.send(Waiter {
            answer,
            asks_settled,
        });
        answered
            .await
            .ok()
            .flatten()
            .ok_or_else(|| Code::Unavailable.because("The database does not answer."))
    }
}

/// Reads the clock on a connection of its own, and notices when the database has been replaced.
struct ClockReader {
    database: Database,
    indexes: Arc<InvalidationIndexes>,
    select: Arc<str>,
    /// It is put back only after a whole answer, so a failed or cancelled read drops it.
    link: Option<Link>,
    last: Option<Stamps>,
}

impl ClockReader {
    fn new(database: Database, indexes: Arc<InvalidationIndexes>) -> Self {
        // Events past the clock come from a restore into tables that were already there.
        let select = format!(
            "SELECT {COLUMNS} FROM clock WHERE {}
             AND NOT EXISTS (SELECT FROM events e WHERE e.position > clock.position OFFSET 0)",
            database.guard()
        );
        Self {
            database,
            indexes,
            select: select.into(),
            link: None,
            last: None,
        }
    }

    async fn serve(mut self, mut receiver: mpsc::UnboundedReceiver<Waiter>) {
        let mut waiters = Vec::new();
        let mut was_up = true;
        while receiver.recv_many(&mut waiters, usize::MAX).await > 0 {
            let asks_settled = waiters.iter().any(|waiter| waiter.asks_settled);
            let result = within(LONGEST_WAIT, self.read(asks_settled)).await;
            match &result {
                Err(_) if self.database.is_replaced() => {}
                Err(error) if was_up => tracing::error!(%error, "the database does not answer"),
                Ok(_) if !was_up => tracing::info!("the database answers again"),
                _ => {}
            }
            was_up = result.is_ok();
            if !was_up && self.database.primary.has_peers {
                self.database.primary.note_replaced();
            }
            let stamps = result.ok().filter(|_| !self.database.is_replaced());
            // Those who came during a failed read would only wait as long again.
            if !was_up {
                waiters.extend(std::iter::from_fn(|| receiver.try_recv().ok()));
            }
            for waiter in waiters.drain(..) {
                let _ = waiter.answer.send(stamps);
            }
        }
    }

    async fn read(&mut self, asks_settled: bool) -> sqlx::Result<Stamps> {
        if let Some(link) = self.link.take() {
            let last = self.last;
            match within(LONGEST_READ, self.read_on(link, last, asks_settled)).await {
                Ok(stamps) => return Ok(stamps),
                Err(_) => self.database.pool.distrust(),
            }
        }
        let patience = Patience::Limited(LONGEST_WAIT);
        let link = Box::pin(self.database.primary.connect(patience)).await?;
        // With no connection, anything may have happened.
        self.read_on(link, None, asks_settled).await
    }

    /// `before` is the reading that the indexes can be brought forward from.
    async fn read_on(
        &mut self,
        mut link: Link,
        before: Option<Stamps>,
        asks_settled: bool,
    ) -> sqlx::Result<Stamps> {
        let mut settled = before.map_or(Instant::MIN_UTC, |before| before.settled);
        if asks_settled {
            settled = settled_until(&mut link).await?;
        }
        let select = sqlx::query(AssertSqlSafe(self.select.clone()));
        let now = select.fetch_optional(&mut link).await?;
        let now = now.as_ref().map(Stamps::decode).transpose()?;
        let now = now
            .filter(|now| self.last.is_none_or(|last| !now.is_behind(&last)))
            .ok_or_else(|| self.database.primary.note_replaced())?;
        let now = Stamps { settled, ..now };
        if before.is_none_or(|before| before.any != now.any) {
            self.indexes.catch_up(&mut link, before, now).await?;
        }
        (self.link, self.last) = (Some(link), Some(now));
        Ok(now)
    }
}
