//! Opens a database, and begins sessions in it.

use std::sync::Arc;
use std::time::Duration;

use sqlx::{AssertSqlSafe, Executor};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::clock::Stamps;
use super::connections::{
    Connection, Identity, Link, Location, Patience, Pool, Primary, Replica, Source, State, within,
};
use super::migrate::{self, Purpose};
use crate::error::Result;

/// Work that others queue behind is left to itself after this long, and they go on without it.
pub const STALLED: Duration = Duration::from_secs(1);
const LONGEST_WAIT_FOR_A_CONNECTION: Duration = Duration::from_secs(5);
const LONGEST_WAIT_FOR_THE_REPLICA: Duration = Duration::from_secs(1);
/// A connection that takes longer to begin a transaction is taken for dead.
const LONGEST_BEGIN: Duration = Duration::from_secs(2);
const BEGIN_READ: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
const BEGIN_WRITE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";
const BEGIN_IMPATIENT_WRITE: &str =
    "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = 20";

/// How many connections to use, and how long a statement may take.
#[derive(Debug, Clone, Copy)]
pub struct Tuning {
    pub connections: u32,
    /// Zero lets statements run for as long as they take, as commands need.
    pub query_timeout_ms: u64,
}

/// The connections to one database, for as long as it keeps its identity. Clones share them.
///
/// Once the database has been restarted, restored or replaced, every use of this fails, and it must
/// be opened anew.
#[derive(Clone)]
pub struct Database {
    pub(super) primary: Arc<Primary>,
    pub(super) pool: Pool,
    replica: Option<(Arc<Replica>, Pool)>,
    patience: Patience,
    /// Writes get only some of the connections, so that reads go on while writes are held up.
    writers: Arc<Semaphore>,
    /// Fewer still may wait for a lock, so that other writes go on too.
    patient_writers: Arc<Semaphore>,
    case_collation: &'static str,
    /// Whether opening it made Stemma's tables.
    pub is_new: bool,
}

/// A connection, usually with a transaction. Dropping it rolls that back, and stops a statement
/// that still runs.
pub struct Session {
    pub(super) connection: Connection,
    /// A collation that knows the case of all Unicode letters, if the server has one.
    pub(super) case_collation: &'static str,
    /// Its places among the writers.
    places: [Option<OwnedSemaphorePermit>; 2],
}

async fn case_collation(link: &mut Link) -> sqlx::Result<&'static str> {
    const WANTED: [&str; 3] = ["pg_c_utf8", "C.utf8", "und-x-icu"];
    let select = "SELECT collname::text FROM pg_collation WHERE collname = ANY($1)";
    let known: Vec<String> = (sqlx::query_scalar(select).bind(WANTED))
        .fetch_all(link)
        .await?;
    let mut usable = WANTED
        .into_iter()
        .filter(|name| known.iter().any(|it| it == name));
    Ok(usable.next().unwrap_or("default"))
}

impl Database {
    pub async fn open(
        location: &Location,
        replica: Option<&Location>,
        tuning: Tuning,
        purpose: Purpose,
    ) -> anyhow::Result<Self> {
        let mut link = location.connect(purpose.needs_primary()).await?;
        migrate::check_server(&mut link, purpose).await?;
        let is_new = migrate::prepare(&mut link, purpose).await?;
        // If the tables are new, or a restore has just replaced them, these are yet to be checked.
        let identity = Identity::read(&mut link).await?;
        if identity != link.identity {
            migrate::prepare(&mut link, purpose).await?;
            link.identity = identity.clone();
        }

        let size = tuning.connections as usize;
        let patience = match tuning.query_timeout_ms {
            0 => Patience::WhileWorking,
            limit => Patience::Limited(Duration::from_millis(limit)),
        };
        let replica = match replica {
            Some(location) => {
                let replica = Arc::new(Replica::of(&mut link, location.clone()).await);
                let source = Source::Replica(replica.clone());
                let pool = Pool::new(source, size, patience, LONGEST_WAIT_FOR_THE_REPLICA)?;
                Some((replica, pool))
            }
            None => None,
        };
        let primary = Arc::new(Primary {
            host: link.host().clone(),
            identity,
            has_peers: location.hosts.len() > 1,
            is_replaced: Default::default(),
        });
        let source = Source::Primary(primary.clone());
        let database = Self {
            primary,
            pool: Pool::new(source, size, patience, LONGEST_WAIT_FOR_A_CONNECTION)?,
            replica,
            patience,
            writers: Arc::new(Semaphore::new((size - size.div_ceil(4)).max(1))),
            patient_writers: Arc::new(Semaphore::new(size / 2)),
            case_collation: case_collation(&mut link).await?,
            is_new,
        };
        link.close().await;
        Ok(database)
    }

    /// Fails if the replica answers, but must not be used. One that is down may come up later.
    pub async fn check_replica(&self) -> anyhow::Result<()> {
        let Some((replica, _)) = &self.replica else {
            return Ok(());
        };
        match replica.connect(self.patience).await {
            Ok(link) => link.close().await,
            Err(sqlx::Error::InvalidArgument(cause)) => anyhow::bail!(cause),
            Err(error) => tracing::warn!(%error, "the replica does not answer"),
        }
        Ok(())
    }

    pub fn is_replaced(&self) -> bool {
        *self.primary.is_replaced.borrow()
    }

    pub async fn until_replaced(&self) {
        let mut watcher = self.primary.is_replaced.subscribe();
        let _ = watcher.wait_for(|is_replaced| *is_replaced).await;
    }

    /// How many connections to the primary are open, and how many of those are idle.
    pub fn connections(&self) -> (usize, usize) {
        self.pool.counts()
    }

    pub async fn close(&self) {
        self.pool.close().await;
    }

    pub fn has_replica(&self) -> bool {
        self.replica.is_some()
    }

    /// A session on the primary with no transaction, which saves two round trips. Each statement is
    /// its own snapshot.
    pub async fn without_transaction(&self) -> Result<Session> {
        Ok(self.session(self.pool.get(State::Idle).await?))
    }

    /// For a single statement of background work, which must hold `guard` if it changes anything.
    /// The connection is tested when it is given back.
    pub(super) async fn borrow(&self) -> sqlx::Result<Connection> {
        self.pool.get(State::Running).await
    }

    pub(super) fn guard(&self) -> String {
        self.primary.identity.guard()
    }

    /// A read-only snapshot of the primary.
    pub async fn read(&self) -> Result<Session> {
        Ok(self.begin(&self.pool, BEGIN_READ).await?)
    }

    /// A transaction that waits for locks, unless too many others may be doing so. Then it is
    /// impatient.
    pub async fn write(&self) -> Result<Session> {
        let place = self.patient_writers.clone().try_acquire_owned().ok();
        let mut session = match place {
            Some(_) => self.begin_write(BEGIN_WRITE).await?,
            None => self.write_impatiently().await?,
        };
        session.places[1] = place;
        Ok(session)
    }

    /// A transaction that soon gives up on a lock, with an error that is marked as `blocked`.
    pub async fn write_impatiently(&self) -> Result<Session> {
        self.begin_write(BEGIN_IMPATIENT_WRITE).await
    }

    async fn begin_write(&self, statement: &str) -> Result<Session> {
        let place = self.writers.clone().acquire_owned();
        let place = tokio::time::timeout(LONGEST_WAIT_FOR_A_CONNECTION, place).await;
        let place = place.map_err(|_| sqlx::Error::PoolTimedOut)?.ok();
        let mut session = self.begin(&self.pool, statement).await?;
        session.places[0] = place;
        Ok(session)
    }

    /// A snapshot and its stamps: from the replica if `is_current` accepts the replica's, else from
    /// the primary.
    pub async fn read_current(
        &self,
        is_current: impl Fn(&Stamps) -> bool,
    ) -> Result<(Session, Stamps)> {
        if let Some((replica, pool)) = &self.replica {
            if !replica.is_resting() {
                match within(LONGEST_WAIT_FOR_THE_REPLICA, self.stamped(pool)).await {
                    Ok((session, stamps)) if is_current(&stamps) => {
                        metrics::counter!("stemma_replica_reads_total", "from" => "replica")
                            .increment(1);
                        return Ok((session, stamps));
                    }
                    Ok(_) => {}
                    Err(error) => {
                        tracing::warn!(%error, "the replica cannot be read");
                        pool.distrust();
                        replica.rest();
                    }
                }
            }
            metrics::counter!("stemma_replica_reads_total", "from" => "primary").increment(1);
        }
        Ok(self.stamped(&self.pool).await?)
    }

    /// The same database without its replica.
    pub fn primary_only(&self) -> Option<Database> {
        self.replica.is_some().then(|| Database {
            replica: None,
            ..self.clone()
        })
    }

    async fn stamped(&self, pool: &Pool) -> sqlx::Result<(Session, Stamps)> {
        let mut session = self.begin(pool, BEGIN_READ).await?;
        let stamps = Stamps::read(&mut session.connection).await?;
        Ok((session, stamps))
    }

    /// Touching the clock keeps a restore from replacing the tables until the transaction ends.
    async fn begin(&self, pool: &Pool, statement: &str) -> sqlx::Result<Session> {
        let statement = || match self.primary.identity.has_tables() {
            true => AssertSqlSafe(format!(
                "{statement}; SELECT FROM clock WHERE {}",
                self.guard()
            )),
            false => AssertSqlSafe(statement.to_owned()),
        };
        let mut connection = pool.get(State::InTransaction).await?;
        let begun = match self.patience {
            Patience::Limited(_) => within(LONGEST_BEGIN, connection.execute(statement())).await,
            Patience::WhileWorking => connection.execute(statement()).await,
        };
        // A pooled connection that has died shows it on first use.
        if begun.is_err() {
            pool.distrust();
            drop(connection);
            connection = pool.get(State::InTransaction).await?;
            connection.execute(statement()).await?;
        }
        Ok(self.session(connection))
    }

    fn session(&self, connection: Connection) -> Session {
        Session {
            connection,
            case_collation: self.case_collation,
            places: [None, None],
        }
    }
}

impl Session {
    pub async fn commit(mut self) -> Result<()> {
        self.run("COMMIT").await?;
        self.connection.state = State::Idle;
        Ok(())
    }

    pub(super) async fn run(&mut self, statements: &'static str) -> Result<()> {
        self.connection.execute(sqlx::raw_sql(statements)).await?;
        Ok(())
    }
}
