//! Connections and transactions.

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Connection as _, Executor, PgConnection};

use super::clock::Stamps;
use super::pool::{Connection, HANG_UP_CHECK, Pool, State};
use crate::error::{Code, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const BEGIN_READ: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
const BEGIN_WRITE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";
/// Planning costs more than running these statements, so each is planned once. Without sequential
/// scans, a plan made for a small table stays good when it has grown. Memoizing would copy rows
/// that no statement reads twice.
const PLANNING: &str = "SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off;
    SET jit = off; SET enable_memoize = off; SET random_page_cost = 1.1;
    SET max_parallel_workers_per_gather = 0";

/// Where a PostgreSQL server is. It holds a password, so it has no `Debug`.
#[derive(Clone)]
pub struct Location(pub(super) PgConnectOptions);

/// How many connections to use, and how long a statement may take.
#[derive(Debug, Clone, Copy)]
pub struct Tuning {
    pub connections: u32,
    /// Zero lets statements run for as long as they take, as commands need.
    pub query_timeout_ms: u64,
}

/// The pools of connections to the primary and to the replica, if there is one. Clones share them.
#[derive(Clone)]
pub struct Database {
    primary: Pool,
    replica: Option<Pool>,
    location: Arc<Location>,
    case_collation: &'static str,
}

/// A connection, usually with a transaction. Dropping it rolls that back, and stops a statement
/// that still runs.
pub struct Session {
    pub(super) connection: Connection,
    /// A collation that knows the case of all Unicode letters, if the server has one.
    pub(super) case_collation: &'static str,
}

impl Location {
    pub fn parse(url: &str) -> anyhow::Result<Self> {
        anyhow::ensure!(
            url.starts_with("postgres://") || url.starts_with("postgresql://"),
            "it must look like postgres://USER:PASSWORD@HOST/DATABASE"
        );
        Ok(Self(
            url.parse::<PgConnectOptions>()?.application_name("stemma"),
        ))
    }

    /// A connection outside the pools, with no statement time-out.
    pub(super) async fn connect(&self) -> sqlx::Result<PgConnection> {
        self.connect_with_timeout(0).await
    }

    pub(super) async fn connect_with_timeout(
        &self,
        query_timeout_ms: u64,
    ) -> sqlx::Result<PgConnection> {
        let connecting = tokio::time::timeout(CONNECT_TIMEOUT, PgConnection::connect_with(&self.0));
        let mut connection = connecting.await.map_err(std::io::Error::from)??;
        // A server that vanishes in mid-write must not hold its locks for long.
        let idle_ms = if query_timeout_ms == 0 { 0 } else { 60_000 };
        // PostgreSQL on Windows cannot look for clients that have hung up, and refuses that
        // setting.
        let settings = format!(
            "SET search_path = stemma; {PLANNING};
             SET statement_timeout = {query_timeout_ms}; SET idle_in_transaction_session_timeout
             = {idle_ms};
             DO $$ BEGIN SET client_connection_check_interval = {};
             EXCEPTION WHEN invalid_parameter_value THEN NULL; END $$",
            HANG_UP_CHECK.as_millis()
        );
        connection
            .execute(sqlx::raw_sql(AssertSqlSafe(settings)))
            .await?;
        Ok(connection)
    }
}

impl Database {
    /// Connects and, unless `migrate` is false, brings the tables up to date.
    pub async fn open(
        primary: Location,
        replica: Option<Location>,
        tuning: Tuning,
        migrate: bool,
    ) -> anyhow::Result<Self> {
        let host = primary
            .0
            .get_socket()
            .map_or(primary.0.get_host().into(), |folder| {
                folder.to_string_lossy()
            });
        let place = format!("{host}, port {}", primary.0.get_port());
        let mut connection = primary
            .connect()
            .await
            .map_err(|error| anyhow!("cannot connect to PostgreSQL at {place}: {error}"))?;
        super::migrate::check_server(&mut connection).await?;
        if migrate {
            super::migrate::run(&mut connection).await?;
        }
        let collations: Vec<String> = sqlx::query_scalar(
            "SELECT collname::text FROM pg_collation WHERE collname IN ('pg_c_utf8', 'C.utf8',
             'und-x-icu')",
        )
        .fetch_all(&mut connection)
        .await?;
        connection.close().await?;
        let case_collation = ["pg_c_utf8", "C.utf8", "und-x-icu"]
            .into_iter()
            .find(|name| collations.iter().any(|known| known == name))
            .unwrap_or("default");
        Ok(Self {
            primary: Pool::new(primary.clone(), tuning, CONNECT_TIMEOUT)?,
            replica: replica
                .map(|replica| Pool::new(replica, tuning, Duration::from_millis(250)))
                .transpose()?,
            location: Arc::new(primary),
            case_collation,
        })
    }

    pub(super) fn location(&self) -> &Location {
        &self.location
    }

    /// How many connections to the primary are open, and how many of those are idle.
    pub fn connections(&self) -> (usize, usize) {
        self.primary.counts()
    }

    pub async fn close(&self) {
        self.primary.close().await;
    }

    pub fn has_replica(&self) -> bool {
        self.replica.is_some()
    }

    /// A session on the primary with no transaction, which saves two round trips. Each statement is
    /// its own snapshot.
    pub async fn without_transaction(&self) -> Result<Session> {
        Ok(Session {
            connection: self.primary.get(State::Idle).await?,
            case_collation: self.case_collation,
        })
    }

    /// For a single statement of background work. The connection is tested when it is given back.
    pub(super) async fn borrow(&self) -> sqlx::Result<Connection> {
        self.primary.get(State::Running).await
    }

    /// A read-only snapshot of the primary.
    pub async fn read(&self) -> Result<Session> {
        self.begin(&self.primary, BEGIN_READ).await
    }

    pub async fn write(&self) -> Result<Session> {
        self.begin(&self.primary, BEGIN_WRITE).await
    }

    /// A snapshot and its stamps: from the replica if `is_current` accepts the replica's, else from
    /// the primary.
    pub async fn read_current(
        &self,
        is_current: impl Fn(&Stamps) -> bool,
    ) -> Result<(Session, Stamps)> {
        if let Some(replica) = &self.replica {
            let attempt = tokio::time::timeout(Duration::from_secs(1), self.stamped(replica)).await;
            if let Ok(Ok((session, stamps))) = attempt
                && is_current(&stamps)
            {
                metrics::counter!("stemma_replica_reads_total", "from" => "replica").increment(1);
                return Ok((session, stamps));
            }
            metrics::counter!("stemma_replica_reads_total", "from" => "primary").increment(1);
        }
        self.stamped(&self.primary).await
    }

    /// The same database without its replica.
    pub fn primary_only(&self) -> Option<Database> {
        self.replica.is_some().then(|| Database {
            replica: None,
            ..self.clone()
        })
    }

    async fn stamped(&self, pool: &Pool) -> Result<(Session, Stamps)> {
        let mut session = self.begin(pool, BEGIN_READ).await?;
        let stamps = Stamps::read(&mut session.connection).await?;
        Ok((session, stamps))
    }

    async fn begin(&self, pool: &Pool, statement: &'static str) -> Result<Session> {
        // After a restart of PostgreSQL every pooled connection is dead, and each shows it on first
        // use.
        let mut attempts = pool.counts().0 + 1;
        loop {
            let mut connection = pool.get(State::InTransaction).await?;
            let Ok(begun) =
                tokio::time::timeout(2 * CONNECT_TIMEOUT, connection.execute(statement)).await
            else {
                return Err(Code::Unavailable.because("The database does not answer."));
            };
            match begun {
                Ok(_) => {
                    return Ok(Session {
                        connection,
                        case_collation: self.case_collation,
                    });
                }
                Err(sqlx::Error::Io(_) | sqlx::Error::Database(_)) if attempts > 1 => attempts -= 1,
                Err(error) => return Err(error.into()),
            }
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
