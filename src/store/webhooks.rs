//! Each webhook's durable cursor. A lease, not a lock, so that no connection is held during a
//! delivery.

use std::time::Duration;

use super::Database;
use crate::error::Result;

/// The right to deliver one hook's events for a while.
#[derive(Debug)]
pub struct Lease {
    pub name: String,
    /// The last event delivered.
    pub position: i64,
    pub failures: i32,
    number: i64,
}

impl Database {
    /// A new hook starts at the end of the log.
    pub async fn register_webhook(&self, name: &str) -> Result<()> {
        let insert = "INSERT INTO webhook_cursors (name, position) SELECT $1, position FROM clock
            ON CONFLICT DO NOTHING";
        sqlx::query(insert)
            .bind(name)
            .execute(&mut *self.borrow().await?)
            .await?;
        Ok(())
    }

    /// Takes the hook if it has events waiting and is neither held nor backing off.
    pub async fn lease_webhook(&self, name: &str, duration: Duration) -> Result<Option<Lease>> {
        let row = sqlx::query_as(
            "UPDATE webhook_cursors w SET lease = lease + 1,
             idle_till = now() + make_interval(secs => $2) FROM clock
             WHERE name = $1 AND idle_till <= now() AND w.position < clock.position
             RETURNING w.position, failures, lease",
        )
        .bind(name)
        .bind(duration.as_secs_f64())
        .fetch_optional(&mut *self.borrow().await?)
        .await?;
        Ok(row.map(|(position, failures, number)| Lease {
            name: name.to_owned(),
            position,
            failures,
            number,
        }))
    }

    /// Stores the lease's progress, and keeps other servers off for `pause`. Returns false if the
    /// lease was lost.
    pub async fn renew_webhook(&self, lease: &Lease, pause: Duration) -> Result<bool> {
        let updated = sqlx::query(
            "UPDATE webhook_cursors SET position = $3, failures = $4,
             idle_till = now() + make_interval(secs => $5)
             WHERE name = $1 AND lease = $2",
        )
        .bind(&lease.name)
        .bind(lease.number)
        .bind(lease.position)
        .bind(lease.failures)
        .bind(pause.as_secs_f64())
        .execute(&mut *self.borrow().await?)
        .await?;
        Ok(updated.rows_affected() > 0)
    }
}
