//! Each webhook's durable cursor. A lease, not a lock, so that no connection is held during a
//! delivery.

use std::time::Duration;

use sqlx::AssertSqlSafe;

use super::Database;
use crate::error::Result;

/// The right to deliver one hook's events for a while.
#[derive(Debug)]
pub struct Lease {
    pub name: String,
    /// The last event delivered.
    pub position: i64,
    pub failures: i32,
    /// The last event of a batch that has been sent, but not yet received.
    pub batch_end: Option<i64>,
    number: i64,
}

impl Database {
    /// A new hook starts at the end of the log.
    pub async fn register_webhook(&self, name: &str) -> Result<()> {
        let insert = format!(
            "INSERT INTO webhook_cursors (name, position) SELECT $1, position FROM clock WHERE {}
             ON CONFLICT DO NOTHING",
            self.guard()
        );
        sqlx::query(AssertSqlSafe(insert))
            .bind(name)
            .execute(&mut *self.borrow().await?)
            .await?;
        Ok(())
    }

    /// Takes the hook if it has events waiting and is neither held nor backing off.
    pub async fn lease_webhook(&self, name: &str, duration: Duration) -> Result<Option<Lease>> {
        let update = format!(
            "UPDATE webhook_cursors w SET lease = lease + 1,
                idle_till = now() + make_interval(secs => $2) FROM clock
             WHERE name = $1 AND idle_till <= now() AND w.position < clock.position AND {}
             RETURNING w.position, failures, batch_end, lease",
            self.guard()
        );
        let row = sqlx::query_as(AssertSqlSafe(update))
            .bind(name)
            .bind(duration.as_secs_f64())
            .fetch_optional(&mut *self.borrow().await?)
            .await?;
        Ok(row.map(|(position, failures, batch_end, number)| Lease {
            name: name.to_owned(),
            position,
            failures,
            batch_end,
            number,
        }))
    }

    /// Stores the lease's progress, and keeps other servers off for `pause`. Returns false if the
    /// lease was lost.
    pub async fn renew_webhook(&self, lease: &Lease, pause: Duration) -> Result<bool> {
        let update = format!(
            "UPDATE webhook_cursors SET position = $3, failures = $4, batch_end = $5,
                idle_till = now() + make_interval(secs => $6)
             WHERE name = $1 AND lease = $2 AND {}",
            self.guard()
        );
        let updated = sqlx::query(AssertSqlSafe(update))
            .bind(&lease.name)
            .bind(lease.number)
            .bind(lease.position)
            .bind(lease.failures)
            .bind(lease.batch_end)
            .bind(pause.as_secs_f64())
            .execute(&mut *self.borrow().await?)
            .await?;
        Ok(updated.rows_affected() > 0)
    }

    /// Each hook's name, how many events it has yet to pass, and its failures in a row.
    pub async fn webhook_backlogs(&self, names: &[String]) -> Result<Vec<(String, i64, i32)>> {
        let select = "SELECT name, clock.position - w.position, failures
            FROM webhook_cursors w, clock WHERE name = ANY($1)";
        Ok(sqlx::query_as(select)
            .bind(names)
            .fetch_all(&mut *self.borrow().await?)
            .await?)
    }
}
