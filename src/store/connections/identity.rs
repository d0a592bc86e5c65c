//! Tells one database, in one stretch of its life, from every other.
//!
//! After a restore or a failover the same address leads to other rows, in which a type's or a
//! token's key may mean something else. So a `Database` talks to one identity only.

use std::sync::Arc;

use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Executor, Row as _};
use tokio::sync::watch;

use super::{Host, Link, Patience, refusal};

/// The columns that `Identity::decode` reads.
pub(super) const COLUMNS: &str = "extract(epoch FROM pg_postmaster_start_time())::text AS started,
    (SELECT oid::bigint FROM pg_database WHERE datname = current_database()) AS database,
    to_regclass('stemma.clock')::oid::bigint AS clock_table";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Identity {
    /// When PostgreSQL started. A standby that takes over, or a copy of the files, has another.
    pub started: String,
    pub database: i64,
    /// The object id of the table `clock`, which a restore makes anew. `None` before the first
    /// migration.
    clock_table: Option<i64>,
}

impl Identity {
    pub(super) fn decode(row: &PgRow) -> sqlx::Result<Self> {
        Ok(Self {
            started: row.try_get("started")?,
            database: row.try_get("database")?,
            clock_table: row.try_get("clock_table")?,
        })
    }

    pub async fn read(link: &mut Link) -> sqlx::Result<Self> {
        let select = AssertSqlSafe(format!("SELECT {COLUMNS}"));
        Self::decode(&link.fetch_one(select).await?)
    }

    pub fn has_tables(&self) -> bool {
        self.clock_table.is_some()
    }

    /// A condition that makes its statement fail if the tables have been replaced, as a restore
    /// does under open connections. PostgreSQL decides it when it plans, so it costs nothing to run.
    pub fn guard(&self) -> String {
        format!(
            "CASE WHEN 'clock'::regclass::oid = '{}' THEN true
             ELSE '\"the tables from before the restore\"'::text::regclass IS NULL END",
            self.clock_table.unwrap_or(0)
        )
    }
}

/// The host that a `Database` writes to, and what must answer there.
pub struct Primary {
    pub host: Arc<Host>,
    pub identity: Identity,
    /// Whether the URL names other hosts, one of which may take over.
    pub has_peers: bool,
    /// Becomes true, for good, once something else is seen to answer.
    pub is_replaced: watch::Sender<bool>,
}

impl Primary {
    pub async fn connect(&self, patience: Patience) -> sqlx::Result<Link> {
        let link = Link::open(&self.host, patience).await?;
        if link.identity == self.identity {
            Ok(link)
        } else if link.is_standby {
            Err(refusal("the database's address leads to a standby"))
        } else {
            Err(self.note_replaced())
        }
    }

    pub fn note_replaced(&self) -> sqlx::Error {
        self.is_replaced.send_replace(true);
        refusal("the database has been restarted, restored or replaced")
    }
}
