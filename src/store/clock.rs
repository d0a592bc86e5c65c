//! The shared freshness check, which lets any number of servers cache without being stale.
//!
//! A request waits for a read of the clock row that started after the request arrived. All waiting
//! requests share one read, so a busy server pays for few of them.

use std::sync::Arc;
use std::time::Duration;

use sqlx::PgConnection;
use tokio::sync::{mpsc, oneshot};

use super::Database;
use super::invalidations::{InvalidationIndex, InvalidationIndexes};
use super::settling::settled_until;
use crate::error::{Code, Result};
use crate::model::access::Caller;
use crate::model::time::Instant;

const PATIENCE: Duration = Duration::from_secs(3);
const SETTLING_POLL: Duration = Duration::from_millis(5);

/// One reading of the clock row. A stamp is a number that rises whenever something of its kind
/// commits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stamps {
    pub(super) any: i64,
    /// Drafts do not move it.
    pub(super) public: i64,
    /// A revoked token or an erasure: everything cached must go.
    pub purge: i64,
    /// The end of the log.
    pub(super) position: i64,
    /// The database's time.
    pub now: Instant,
    /// Every publication dated before this had committed when the stamps were read.
    settled: Instant,
}

impl Stamps {
    pub(super) async fn read(connection: &mut PgConnection) -> sqlx::Result<Self> {
        let select = "SELECT any_stamp, public_stamp, purge_stamp, position,
            statement_timestamp() FROM clock";
        let (any, public, purge, position, now) =
            sqlx::query_as(select).fetch_one(connection).await?;
        Ok(Self {
            any,
            public,
            purge,
            position,
            now,
            settled: Instant::MIN_UTC,
        })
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
        tokio::spawn(serve_waiters(database, indexes.clone(), receiver));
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

async fn serve_waiters(
    database: Database,
    indexes: Arc<InvalidationIndexes>,
    mut receiver: mpsc::UnboundedReceiver<Waiter>,
) {
    let mut connection = None;
    let mut waiters = Vec::new();
    let mut was_up = true;
    while receiver.recv_many(&mut waiters, usize::MAX).await > 0 {
        let asks_settled = waiters.iter().any(|waiter| waiter.asks_settled);
        let result = tokio::time::timeout(
            PATIENCE,
            read(&database, &indexes, &mut connection, asks_settled),
        )
        .await;
        let result = result.unwrap_or_else(|elapsed| Err(sqlx::Error::Io(elapsed.into())));
        match &result {
            Err(error) if was_up => tracing::error!(%error, "the database does not answer"),
            Ok(_) if !was_up => tracing::info!("the database answers again"),
            _ => {}
        }
        was_up = result.is_ok();
        let stamps = result.ok();
        for waiter in waiters.drain(..) {
            let _ = waiter.answer.send(stamps);
        }
    }
}

/// The connection is put back only after a whole answer, so a failed or cancelled read drops it.
/// The last reading goes with it: a new connection may reach a restored database, whose log is
/// another.
async fn read(
    database: &Database,
    indexes: &InvalidationIndexes,
    kept: &mut Option<(PgConnection, Stamps)>,
    asks_settled: bool,
) -> sqlx::Result<Stamps> {
    loop {
        let (mut connection, before) = match kept.take() {
            Some((connection, before)) => (connection, Some(before)),
            None => (database.location().connect().await?, None),
        };
        let reading = async {
            let mut settled = before.map_or(Instant::MIN_UTC, |before| before.settled);
            if asks_settled {
                settled = settled_until(&mut connection).await?;
            }
            let now = Stamps {
                settled,
                ..Stamps::read(&mut connection).await?
            };
            if before.is_none_or(|before| before.any != now.any) {
                indexes.catch_up(&mut connection, before, now).await?;
            }
            Ok(now)
        };
        match reading.await {
            Ok(now) => return Ok(kept.insert((connection, now)).1),
            Err(error) if before.is_none() => return Err(error),
            Err(_) => {}
        }
    }
}
