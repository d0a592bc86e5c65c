//! The pool of connections.
//!
//! sqlx's own pool pings each connection that is given back, which would double the round trips of
//! a read.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use deadpool::managed::{self, Metrics, Object, PoolError, QueueMode, RecycleError, RecycleResult};
use sqlx::Executor;

use super::link::{HANG_UP_CHECK, within};
use super::{Link, Patience, Primary, Replica};

/// A statement that nobody waits for any more gets this long to end. Then its connection is closed,
/// which stops it.
const ABANDONED_PATIENCE: Duration = Duration::from_millis(500);
/// Replacing old connections frees what PostgreSQL has cached for them.
const LONGEST_LIFE: Duration = Duration::from_secs(30 * 60);
const LONGEST_IDLE: Duration = Duration::from_secs(10 * 60);
/// A firewall may have forgotten a connection that was idle for longer, so it is tested first.
const LONGEST_UNTESTED: Duration = Duration::from_secs(30);

/// Connections to one database. Clones share them.
#[derive(Clone)]
pub struct Pool {
    connections: managed::Pool<Connector>,
    longest_wait: Duration,
}

/// Where a pool's connections go.
pub enum Source {
    Primary(Arc<Primary>),
    Replica(Arc<Replica>),
}

struct Connector {
    source: Source,
    patience: Patience,
    /// Connections that were opened before this are not lent again.
    trusted_from: Mutex<Instant>,
}

/// A connection on loan from the pool. Dropping it gives it back, after ending whatever it was
/// doing.
pub struct Connection {
    /// `None` only while it is being dropped.
    pooled: Option<Object<Connector>>,
    pub state: State,
}

/// What must be ended before a connection is lent again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    Idle,
    /// A statement outside a transaction has not ended yet, or has failed.
    Running,
    InTransaction,
}

impl Connector {
    fn trusted_from(&self) -> impl DerefMut<Target = Instant> {
        (self.trusted_from.lock()).unwrap_or_else(PoisonError::into_inner)
    }
}

impl managed::Manager for Connector {
    /// `None` once the connection has been closed.
    type Type = Option<Link>;
    type Error = sqlx::Error;

    async fn create(&self) -> sqlx::Result<Self::Type> {
        loop {
            // Boxed, or every loan of an open connection would copy the 20 KB that connecting needs.
            let link = match &self.source {
                Source::Primary(primary) => Box::pin(primary.connect(self.patience)).await,
                Source::Replica(replica) => Box::pin(replica.connect(self.patience)).await,
            };
            match link {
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
        link: &mut Self::Type,
        metrics: &Metrics,
    ) -> RecycleResult<sqlx::Error> {
        let is_usable = metrics.age() < LONGEST_LIFE
            && metrics.last_used() < LONGEST_IDLE
            && metrics.created >= *self.trusted_from();
        let Some(link) = link.as_mut().filter(|_| is_usable) else {
            return Err(RecycleError::message("closed or old"));
        };
        if metrics.last_used() > LONGEST_UNTESTED {
            let answer = link.ping(ABANDONED_PATIENCE).await;
            answer.inspect_err(|_| *self.trusted_from() = Instant::now())?;
        }
        Ok(())
    }
}

impl Pool {
    /// `longest_wait` bounds the wait for a connection, and `patience` each statement.
    pub fn new(
        source: Source,
        size: usize,
        patience: Patience,
        longest_wait: Duration,
    ) -> anyhow::Result<Self> {
        let connector = Connector {
            source,
            patience,
            trusted_from: Mutex::new(Instant::now()),
        };
        // The connection that was used last has its statements prepared, and its process is warm.
        let builder = managed::Pool::builder(connector).queue_mode(QueueMode::Lifo);
        Ok(Self {
            connections: builder.max_size(size).build()?,
            longest_wait,
        })
    }

    pub async fn get(&self, state: State) -> sqlx::Result<Connection> {
        match tokio::time::timeout(self.longest_wait, self.connections.get()).await {
            Ok(Ok(pooled)) => Ok(Connection {
                pooled: Some(pooled),
                state,
            }),
            Ok(Err(PoolError::Backend(error))) => Err(error),
            Ok(Err(_)) => Err(sqlx::Error::PoolClosed),
            Err(_) => Err(sqlx::Error::PoolTimedOut),
        }
    }

    /// Replaces all open connections, each when it is next wanted. What has cut or silenced one has
    /// usually done so to all, and trying each would cost a deadline.
    pub fn distrust(&self) {
        *self.connections.manager().trusted_from() = Instant::now();
    }

    /// How many connections are open, and how many of those are idle.
    pub fn counts(&self) -> (usize, usize) {
        let status = self.connections.status();
        (status.size, status.available)
    }

    pub async fn close(&self) {
        let idle = self.connections.retain(|_, _| false).removed;
        self.connections.close();
        futures_util::future::join_all(idle.into_iter().flatten().map(Link::close)).await;
    }
}

impl Deref for Connection {
    type Target = Link;

    fn deref(&self) -> &Link {
        self.pooled
            .as_deref()
            .and_then(Option::as_ref)
            .expect("the pool lends only open connections")
    }
}

impl DerefMut for Connection {
    fn deref_mut(&mut self) -> &mut Link {
        self.pooled
            .as_deref_mut()
            .and_then(Option::as_mut)
            .expect("the pool lends only open connections")
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.shrink_buffers();
        let (state, is_silent) = (self.state, self.has_gone_silent());
        let needs_care = is_silent || state != State::Idle;
        let Some(mut pooled) = self.pooled.take().filter(|_| needs_care) else {
            return;
        };
        // Taken out first, so that a task that never runs leaves it closed.
        let (Some(mut link), Ok(runtime)) = (pooled.take(), tokio::runtime::Handle::try_current())
        else {
            return;
        };
        if is_silent {
            if let Some(pool) = Object::pool(&pooled) {
                *pool.manager().trusted_from() = Instant::now();
            }
            runtime.spawn(link.terminate());
            return;
        }
        runtime.spawn(async move {
            let ending = match state {
                State::InTransaction => {
                    let rollback = within(ABANDONED_PATIENCE, link.execute("ROLLBACK"));
                    rollback.await.map(drop)
                }
                _ => link.ping(ABANDONED_PATIENCE).await,
            };
            match ending {
                Ok(()) => {
                    link.shrink_buffers();
                    *pooled = Some(link);
                }
                // Its place stays taken until PostgreSQL has noticed, so clients that hang up
                // cannot flood that.
                Err(sqlx::Error::Io(error)) if error.kind() == std::io::ErrorKind::TimedOut => {
                    drop(link);
                    tokio::time::sleep(HANG_UP_CHECK).await;
                }
                Err(_) => {}
            }
        });
    }
}
