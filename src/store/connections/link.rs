//! One connection, with Stemma's settings and a deadline on every answer.
//!
//! PostgreSQL's own time-outs cannot help when it has stopped, or the network has gone silent.

use std::fmt;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream, StreamExt};
use sqlx::postgres::{PgQueryResult, PgRow, PgStatement, PgTypeInfo};
use sqlx::{
    AssertSqlSafe, Connection as _, Either, Execute, Executor, PgConnection, Postgres, Row as _,
    SqlStr,
};

use super::host::{CONNECT_TIMEOUT, Host};
use super::identity::{self, Identity};

/// How often PostgreSQL looks whether the client of a running statement is still there.
pub(super) const HANG_UP_CHECK: Duration = Duration::from_millis(250);
/// How long PostgreSQL has to report a time-out of its own.
const GRACE: Duration = Duration::from_secs(2);
const PROBE_INTERVAL: Duration = Duration::from_secs(4);
const FAILED_PROBES: u32 = 5;
/// Planning costs more than running these statements, so each is planned once. Without sequential
/// scans, a plan made for a small table stays good when it has grown. Memoizing would copy rows
/// that no statement reads twice.
const PLANNING: &str = "SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off;
    SET jit = off; SET enable_memoize = off; SET random_page_cost = 1.1;
    SET max_parallel_workers_per_gather = 0";
/// A commit that is acknowledged must be on disk. A stronger setting of the server's stays.
const DURABLE: &str = "SELECT set_config('synchronous_commit',
    coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'), false)";
/// So that PostgreSQL frees the locks of a client whose machine has vanished.
const KEEPALIVE: &str = "SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10;
    SET tcp_keepalives_count = 3";

/// How long a statement may take.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Patience {
    Limited(Duration),
    /// For as long as a second connection sees PostgreSQL at work on it.
    WhileWorking,
}

pub struct Link {
    raw: PgConnection,
    watch: Watch,
    /// What answered when the connection was opened.
    pub identity: Identity,
    pub is_standby: bool,
}

/// Decides when an answer is overdue.
pub struct Watch {
    host: Arc<Host>,
    patience: Patience,
    /// A condition on `pg_stat_activity` that finds the connection's session.
    session: String,
    has_gone_silent: AtomicBool,
}

fn silence() -> sqlx::Error {
    io::Error::new(ErrorKind::TimedOut, "PostgreSQL does not answer").into()
}

/// Gives up on `work` after `limit`. Its connection must not be used again then.
pub async fn within<T>(
    limit: Duration,
    work: impl Future<Output = sqlx::Result<T>>,
) -> sqlx::Result<T> {
    let result = tokio::time::timeout(limit, work).await;
    result.unwrap_or_else(|_| Err(silence()))
}

impl Link {
    pub async fn open(host: &Arc<Host>, patience: Patience) -> sqlx::Result<Self> {
        let mut raw = host.dial().await?;
        host.check_sessions(&mut raw).await?;
        // A server that vanishes in mid-write must not hold its locks for long.
        let (statement_ms, idle_ms) = match patience {
            Patience::Limited(limit) => (limit.as_millis(), 60_000),
            Patience::WhileWorking => (0, 0),
        };
        // PostgreSQL on Windows cannot look for clients that have hung up, and refuses that
        // setting.
        let set_up = format!(
            "SET search_path = stemma; {PLANNING}; {DURABLE}; {KEEPALIVE};
             SET statement_timeout = {statement_ms};
             SET idle_in_transaction_session_timeout = {idle_ms};
             DO $$ BEGIN SET client_connection_check_interval = {};
             EXCEPTION WHEN invalid_parameter_value THEN NULL; END $$;
             SELECT pg_backend_pid() AS pid, pg_is_in_recovery() AS is_standby, {}",
            HANG_UP_CHECK.as_millis(),
            identity::COLUMNS
        );
        let mut rows = within(CONNECT_TIMEOUT, raw.fetch_all(AssertSqlSafe(set_up))).await?;
        let row = rows.pop().ok_or(sqlx::Error::RowNotFound)?;
        let identity = Identity::decode(&row)?;
        let session = format!(
            "pid = {} AND extract(epoch FROM pg_postmaster_start_time()) = {}",
            row.try_get::<i32, _>("pid")?,
            identity.started
        );
        Ok(Self {
            raw,
            watch: Watch {
                host: host.clone(),
                patience,
                session,
                has_gone_silent: false.into(),
            },
            identity,
            is_standby: row.try_get("is_standby")?,
        })
    }

    pub fn host(&self) -> &Arc<Host> {
        &self.watch.host
    }

    pub fn has_gone_silent(&self) -> bool {
        self.watch.has_gone_silent.load(Relaxed)
    }

    /// For the parts of the driver that take only its own connection.
    pub fn split(&mut self) -> (&mut PgConnection, &Watch) {
        (&mut self.raw, &self.watch)
    }

    pub async fn ping(&mut self, limit: Duration) -> sqlx::Result<()> {
        within(limit, self.raw.ping()).await
    }

    /// Completes when the server has stopped answering.
    pub async fn until_lost(&mut self) -> sqlx::Error {
        loop {
            tokio::time::sleep(PROBE_INTERVAL).await;
            if let Err(error) = self.execute("SELECT").await {
                return error;
            }
        }
    }

    pub fn shrink_buffers(&mut self) {
        self.raw.shrink_buffers();
    }

    pub async fn close(self) {
        let _ = within(GRACE, self.raw.close()).await;
    }

    /// Ends a silent connection's transaction from another one. PostgreSQL may not hear that this
    /// one closes, and would keep its locks.
    pub async fn terminate(self) {
        let end = format!(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
             WHERE {} AND xact_start IS NOT NULL",
            self.watch.session
        );
        if let Ok(other) = self.watch.host.dial().await {
            let _ = ask_and_close(other, end).await;
        }
    }
}

async fn ask_and_close(mut connection: PgConnection, sql: String) -> sqlx::Result<Option<PgRow>> {
    within(CONNECT_TIMEOUT, async {
        let row = connection.fetch_optional(AssertSqlSafe(sql)).await?;
        connection.close().await.map(|()| row)
    })
    .await
}

impl Watch {
    /// Waits for `answer`, unless the connection goes silent.
    pub async fn over<T>(&self, answer: impl Future<Output = T>) -> sqlx::Result<T> {
        if self.has_gone_silent.load(Relaxed) {
            return Err(silence());
        }
        let overdue = async {
            match self.patience {
                Patience::Limited(limit) => tokio::time::sleep(limit + GRACE).await,
                Patience::WhileWorking => Box::pin(self.until_work_stops()).await,
            }
        };
        tokio::select! {
            biased;
            answer = answer => Ok(answer),
            () = overdue => {
                self.has_gone_silent.store(true, Relaxed);
                Err(silence())
            }
        }
    }

    /// Returns once PostgreSQL has long been out of reach, or waiting for this side.
    async fn until_work_stops(&self) {
        let probe = format!(
            "SELECT wait_event_type IS DISTINCT FROM 'Client' AS is_working,
                array_to_string(pg_blocking_pids(pid), ', ') AS holders
             FROM pg_stat_activity WHERE {}",
            self.session
        );
        let (mut failures, mut has_logged) = (0, false);
        while failures < FAILED_PROBES {
            tokio::time::sleep(PROBE_INTERVAL).await;
            let answer = match self.host.dial().await {
                Ok(other) => ask_and_close(other, probe.clone()).await,
                Err(error @ sqlx::Error::Database(_)) => Err(error),
                Err(_) => Ok(None),
            };
            match answer {
                Ok(Some(row)) if row.try_get("is_working").unwrap_or(true) => {
                    failures = 0;
                    let holders: &str = row.try_get("holders").unwrap_or_default();
                    if !holders.is_empty() && !std::mem::replace(&mut has_logged, true) {
                        tracing::warn!(holders, "waiting for a lock that other sessions hold");
                    }
                }
                Ok(_) => failures += 1,
                // The server or its pooler is there, but has no room for the probe.
                Err(_) => {}
            }
        }
    }
}

impl fmt::Debug for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Link")
    }
}

impl<'c> Executor<'c> for &'c mut Link {
    type Database = Postgres;

    fn fetch_many<'e, 'q: 'e, E>(
        self,
        query: E,
    ) -> BoxStream<'e, sqlx::Result<Either<PgQueryResult, PgRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        let (raw, watch) = self.split();
        let next = move |mut rows: BoxStream<'e, sqlx::Result<_>>| async move {
            let row = watch.over(rows.next()).await?.transpose()?;
            Ok(row.map(|row| (row, rows)))
        };
        stream::try_unfold(raw.fetch_many(query), next).boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, sqlx::Result<Option<PgRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        let (raw, watch) = self.split();
        let row = raw.fetch_optional(query);
        Box::pin(async { watch.over(row).await? })
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [PgTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<PgStatement>>
    where
        'c: 'e,
    {
        let (raw, watch) = self.split();
        let statement = raw.prepare_with(sql, parameters);
        Box::pin(async { watch.over(statement).await? })
    }
}
