//! The pool of connections.
//!
//! sqlx's own pool pings each connection that is given back, which would double the round trips of
//! a read.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use deadpool::managed::{self, Metrics, Object, PoolError, QueueMode, RecycleError, RecycleResult};
use sqlx::{Connection as _, Executor, PgConnection};

use super::Location;

/// How often PostgreSQL looks whether the client of a running statement is still there.
pub(super) const HANG_UP_CHECK: Duration = Duration::from_millis(250);
/// A statement that nobody waits for any more gets this long to end. Then its connection is closed,
/// which stops it.
const ABANDONED_PATIENCE: Duration = Duration::from_millis(500);
/// Replacing old connections frees what PostgreSQL has cached for them.
const LONGEST_LIFE: Duration = Duration::from_secs(30 * 60);
const LONGEST_IDLE: Duration = Duration::from_secs(10 * 60);

/// Connections to one PostgreSQL server. Clones share them.
#[derive(Clone)]
pub(super) struct Pool {
    connections: managed::Pool<Connector>,
    patience: Duration,
}

struct Connector {
    location: Location,
    query_timeout_ms: u64,
}

/// A connection on loan from the pool. Dropping it gives it back, after ending whatever it was
/// doing.
pub(super) struct Connection {
    /// `None` only while it is being dropped.
    pooled: Option<Object<Connector>>,
    pub state: State,
}

/// What must be ended before a connection is lent again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Idle,
    /// A statement outside a transaction has not ended yet, or has failed.
    Running,
    InTransaction,
}

impl managed::Manager for Connector {
    /// `None` once the connection has been closed.
    type Type = Option<PgConnection>;
    type Error = sqlx::Error;

    async fn create(&self) -> sqlx::Result<Self::Type> {
        loop {
            match self
                .location
                .connect_with_timeout(self.query_timeout_ms)
                .await
            {
                // PostgreSQL is full or still starting. The wait for a connection bounds these
                // attempts.
                Err(sqlx::Error::Database(error))
                    if matches!(error.code().as_deref(), Some("53300" | "57P03")) =>
                {
                    tokio::time::sleep(Duration::from_millis(50)).await;
                }
                result => return result.map(Some),
            }
        }
    }

    async fn recycle(
        &self,
        connection: &mut Self::Type,
        metrics: &Metrics,
    ) -> RecycleResult<sqlx::Error> {
        let is_usable = connection.is_some()
            && metrics.age() < LONGEST_LIFE
            && metrics.last_used() < LONGEST_IDLE;
        if is_usable {
            Ok(())
        } else {
            Err(RecycleError::message("closed or old"))
        }
    }
}

impl Pool {
    /// `patience` is the longest wait for a connection.
    pub fn new(
        location: Location,
        tuning: super::Tuning,
        patience: Duration,
    ) -> anyhow::Result<Self> {
        let connector = Connector {
            location,
            query_timeout_ms: tuning.query_timeout_ms,
        };
        // The connection that was used last has its statements prepared, and its process is warm.
        let builder = managed::Pool::builder(connector).queue_mode(QueueMode::Lifo);
        Ok(Self {
            connections: builder.max_size(tuning.connections as usize).build()?,
            patience,
        })
    }

    pub async fn get(&self, state: State) -> sqlx::Result<Connection> {
        match tokio::time::timeout(self.patience, self.connections.get()).await {
            Ok(Ok(pooled)) => Ok(Connection {
                pooled: Some(pooled),
                state,
            }),
            Ok(Err(PoolError::Backend(error))) => Err(error),
            Ok(Err(_)) => Err(sqlx::Error::PoolClosed),
            Err(_) => Err(sqlx::Error::PoolTimedOut),
        }
    }

    /// How many connections are open, and how many of those are idle.
    pub fn counts(&self) -> (usize, usize) {
        let status = self.connections.status();
        (status.size, status.available)
    }

    pub async fn close(&self) {
        let idle = self.connections.retain(|_, _| false).removed;
        self.connections.close();
        for connection in idle.into_iter().flatten() {
            let _ = connection.close().await;
        }
    }
}

impl Deref for Connection {
    type Target = PgConnection;

    fn deref(&self) -> &PgConnection {
        self.pooled
            .as_deref()
            .and_then(Option::as_ref)
            .expect("the pool lends only open connections")
    }
}

impl DerefMut for Connection {
    fn deref_mut(&mut self) -> &mut PgConnection {
        self.pooled
            .as_deref_mut()
            .and_then(Option::as_mut)
            .expect("the pool lends only open connections")
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.shrink_buffers();
        let state = self.state;
        let Some(mut pooled) = self.pooled.take().filter(|_| state != State::Idle) else {
            return;
        };
        // Taken out first, so that a task that never runs leaves it closed.
        let (Some(mut connection), Ok(runtime)) =
            (pooled.take(), tokio::runtime::Handle::try_current())
        else {
            return;
        };
        runtime.spawn(async move {
            let ending = async {
                match state {
                    State::InTransaction => connection.execute("ROLLBACK").await.map(drop),
                    _ => connection.ping().await,
                }
            };
            match tokio::time::timeout(ABANDONED_PATIENCE, ending).await {
                Ok(Ok(())) => {
                    connection.shrink_buffers();
                    *pooled = Some(connection);
                }
                Ok(Err(_)) => {}
                // Its place stays taken until PostgreSQL has noticed, so clients that hang up
                // cannot flood that.
                Err(_) => {
                    drop(connection);
                    tokio::time::sleep(HANG_UP_CHECK).await;
                }
            }
        });
    }
}
