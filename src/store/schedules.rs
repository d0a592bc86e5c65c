//! Schedules. A due one is claimed by its row lock, in the transaction that carries it out.

use serde_json::Value;
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Row as _};

use super::{Database, Session};
use crate::error::Result;
use crate::model::ids::{Address, RevisionId, TypeKey};
use crate::model::time::Instant;

/// A publish or unpublish that has been approved for a later time.
#[derive(Debug, Clone)]
pub struct Schedule {
    pub id: String,
    pub at: Instant,
    pub publishes: bool,
    pub subject: ScheduleSubject,
    pub types: Vec<TypeKey>,
    pub author: String,
    pub is_done: bool,
}

/// What a schedule publishes or takes down.
#[derive(Debug, Clone)]
pub enum ScheduleSubject {
    Branch(String),
    Resource(Address, Option<RevisionId>),
}

const SELECT: &str =
    "SELECT x.id, x.at, x.action = 'publish' AS publishes, b.name AS branch, s.type,
        coalesce(s.id, s.former_id) AS resource_id, x.revision, x.types, x.author,
        x.state = 'done' AS is_done
    FROM schedules x LEFT JOIN branches b ON b.key = x.branch LEFT JOIN resources s
    ON s.key = x.resource";

/// What has happened since the schedule `x` was approved that stops it: 'change', 'delete',
/// 'unpublish' or NULL.
pub(super) const VOIDED_BY: &str = "CASE
    WHEN EXISTS (SELECT FROM events WHERE branch = x.branch AND position > x.approved
        AND kind NOT LIKE 'review-%') THEN 'change'
    WHEN EXISTS (SELECT FROM resources WHERE key = x.resource AND id IS NULL) THEN 'delete'
    ELSE (SELECT min(e.kind)
        FROM (SELECT x.resource UNION ALL SELECT resource FROM heads WHERE line = x.branch
        AND line > 0) subject,
            LATERAL (SELECT * FROM events WHERE resource = subject.resource OFFSET 0) e
        WHERE e.position > x.approved AND e.branch IS NULL
            AND (e.kind = 'delete' OR e.kind = 'unpublish' AND x.action = 'publish')) END";

fn decode(row: PgRow) -> Result<Schedule> {
    let subject = match row.try_get("branch")? {
        Some(branch) => ScheduleSubject::Branch(branch),
        None => ScheduleSubject::Resource(
            Address {
                type_key: row.try_get("type")?,
                id: row.try_get("resource_id")?,
            },
            row.try_get("revision")?,
        ),
    };
    Ok(Schedule {
        id: row.try_get("id")?,
        at: row.try_get("at")?,
        publishes: row.try_get("publishes")?,
        subject,
        types: row.try_get("types")?,
        author: row.try_get("author")?,
        is_done: row.try_get("is_done")?,
    })
}

impl Session {
    /// Stores a schedule as approved now. Returns false if it `is_new` but its id is taken.
    pub async fn put_schedule(&mut self, schedule: &Schedule, is_new: bool) -> Result<bool> {
        let (branch, address, revision) = match &schedule.subject {
            ScheduleSubject::Branch(name) => (Some(name), None, None),
            ScheduleSubject::Resource(address, revision) => (None, Some(address), *revision),
        };
        let stored = sqlx::query(
            "INSERT INTO schedules (id, at, action, branch, resource, revision, approved, types,
             author)
             VALUES ($1, $2, $3, (SELECT key FROM branches WHERE name = $4), (SELECT key
             FROM resources WHERE type = $5 AND id = $6),
                $7, (SELECT position FROM clock), $8, $9)
             ON CONFLICT (id) DO UPDATE SET at = $2, approved = excluded.approved, types = $8,
             author = $9,
                state = 'pending', error = NULL, ran_at = NULL WHERE NOT $10",
        )
        .bind(&schedule.id)
        .bind(schedule.at)
        .bind(if schedule.publishes {
            "publish"
        } else {
            "unpublish"
        })
        .bind(branch)
        .bind(address.map(|address| address.type_key))
        .bind(address.map(|address| &address.id))
        .bind(revision)
        .bind(&schedule.types)
        .bind(&schedule.author)
        .bind(is_new)
        .execute(&mut *self.connection)
        .await?;
        Ok(stored.rows_affected() > 0)
    }

    pub async fn lock_schedule(&mut self, id: &str) -> Result<Option<Schedule>> {
        let select = format!("{SELECT} WHERE x.id = $1 FOR UPDATE OF x");
        sqlx::query(AssertSqlSafe(select))
            .bind(id)
            .fetch_optional(&mut *self.connection)
            .await?
            .map(decode)
            .transpose()
    }

    pub async fn delete_schedule(&mut self, id: &str) -> Result<()> {
        sqlx::query("DELETE FROM schedules WHERE id = $1")
            .bind(id)
            .execute(&mut *self.connection)
            .await?;
        Ok(())
    }

    /// The id of the earliest due schedule that is not `held_up`, and shares no resource with an
    /// earlier one. One server runs schedules at a time, so they run in the order of their times.
    pub async fn next_due_schedule(&mut self, held_up: &[String]) -> Result<Option<String>> {
        let turn = "SELECT pg_try_advisory_xact_lock(hashtext('stemma schedules'))";
        if !sqlx::query_scalar::<_, bool>(turn)
            .fetch_one(&mut *self.connection)
            .await?
        {
            return Ok(None);
        }
        let subjects = |alias: &str| {
            format!(
                "SELECT {alias}.resource WHERE {alias}.resource IS NOT NULL
                 UNION ALL SELECT resource FROM heads WHERE line = {alias}.branch AND line > 0"
            )
        };
        let select = format!(
            "SELECT id FROM schedules x WHERE state = 'pending' AND at <= now() AND id <> ALL($1)
             AND (cardinality($1) = 0 OR NOT EXISTS (
                SELECT FROM schedules earlier WHERE state = 'pending'
                AND (at, key) < (x.at, x.key) AND EXISTS (({}) INTERSECT ({}))))
             ORDER BY at, key LIMIT 1",
            subjects("x"),
            subjects("earlier")
        );
        let select = sqlx::query_scalar(AssertSqlSafe(select)).bind(held_up);
        Ok(select.fetch_optional(&mut *self.connection).await?)
    }

    /// Locks a schedule for running it, unless it has been moved or deleted meanwhile.
    pub async fn claim_schedule(&mut self, id: &str) -> Result<Option<Schedule>> {
        let select = format!(
            "{SELECT} WHERE x.id = $1 AND x.state = 'pending' AND x.at <= now() FOR UPDATE OF x"
        );
        let row = sqlx::query(AssertSqlSafe(select))
            .bind(id)
            .fetch_optional(&mut *self.connection)
            .await?;
        self.run("SAVEPOINT claimed").await?;
        row.map(decode).transpose()
    }

    /// The value of `VOIDED_BY`. It is final only once the schedule's branch and resources are
    /// locked.
    pub async fn voided_by(&mut self, id: &str) -> Result<Option<String>> {
        let select = format!("SELECT {VOIDED_BY} FROM schedules x WHERE id = $1");
        Ok(sqlx::query_scalar(AssertSqlSafe(select))
            .bind(id)
            .fetch_one(&mut *self.connection)
            .await?)
    }

    /// Records the outcome of a claimed schedule. With an error, whatever it had written is undone
    /// first.
    pub async fn finish_schedule(&mut self, id: &str, error: Option<Value>) -> Result<()> {
        if error.is_some() {
            self.run("ROLLBACK TO claimed").await?;
        }
        sqlx::query(
            "UPDATE schedules SET state = CASE WHEN $2 IS NULL THEN 'done' ELSE 'failed' END,
             error = $2::jsonb,
                ran_at = clock_timestamp() WHERE id = $1",
        )
        .bind(id)
        .bind(error.map(|error| error.to_string()))
        .execute(&mut *self.connection)
        .await?;
        Ok(())
    }
}

impl Database {
    /// How many schedules have failed, and by how many seconds the earliest pending one is late.
    pub async fn schedule_backlog(&self) -> Result<(i64, f64)> {
        let select = "SELECT count(*) FILTER (WHERE state = 'failed'), greatest(0, extract(epoch
            FROM now() - min(at) FILTER (WHERE state = 'pending')))::float8 FROM schedules";
        Ok(sqlx::query_as(select)
            .fetch_one(&mut *self.borrow().await?)
            .await?)
    }

    pub async fn has_due_schedule(&self) -> Result<bool> {
        let select =
            "SELECT EXISTS (SELECT FROM schedules WHERE state = 'pending' AND at <= now())";
        Ok(sqlx::query_scalar(select)
            .fetch_one(&mut *self.borrow().await?)
            .await?)
    }
}
