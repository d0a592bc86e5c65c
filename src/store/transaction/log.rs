//! Appends a transaction's events to the log, in commit order.

use sqlx::AssertSqlSafe;

use super::WriteTransaction;
use crate::error::Result;
use crate::model::event::{CLOSE_BRANCH, OPEN_BRANCH, Outcome, Signature};
use crate::model::ids::{BranchKey, ResourceKey, RevisionId};
use crate::model::time::Instant;
use crate::store::codec::column;

/// What tells one event of a resource from another: resource, kind, revision, branch and time.
pub type Fingerprint = (
    ResourceKey,
    String,
    Option<RevisionId>,
    Option<BranchKey>,
    Instant,
);

const GIVEN: &str = "unnest($1, $2, $3, $4, $5, $6, $7, $8) WITH ORDINALITY e (resource, at,
    revision, branch, aside, public, kind, author, n)";
const COLUMNS: &str = "resource, at, revision, branch, aside, public, kind, author";

/// Every write needs the clock, so even an impatient one waits for it, and one whose server goes
/// silent must not keep it.
const CLOCK_SETTINGS: &str = "set_config('lock_timeout', '0', true),
    set_config('idle_in_transaction_session_timeout', '5s', true)";

fn append(source: &str, revokes_tokens: bool) -> String {
    format!(
        "WITH new AS (SELECT count(*) AS total, bool_or(public) AS is_public,
         bool_or(kind = 'erase') AS erases, {CLOCK_SETTINGS} FROM {source}),
         tick AS (
            UPDATE clock SET position = position + total, any_stamp = next_stamp(any_stamp),
                public_stamp = CASE WHEN is_public THEN next_stamp(public_stamp) ELSE
                public_stamp END,
                purge_stamp = CASE WHEN erases THEN next_stamp(purge_stamp) ELSE purge_stamp END,
                access_stamp = CASE WHEN {revokes_tokens}
                THEN next_stamp(access_stamp) ELSE access_stamp END
            FROM new RETURNING position - total AS start)
         INSERT INTO events SELECT start + n, {COLUMNS} FROM tick, {source}"
    )
}

impl WriteTransaction {
    /// Stores everything and takes the clock's lock. From here until the commit no other write can
    /// commit, so what is checked now still holds then.
    pub async fn seal(&mut self) -> Result<()> {
        self.flush().await?;
        if self.has_staged_events {
            self.stage().await?;
            sqlx::query(AssertSqlSafe(append("staged_events", self.revokes_tokens)))
                .execute(&mut *self.session.connection)
                .await?;
            return Ok(());
        }
        self.send_events(append(GIVEN, self.revokes_tokens)).await
    }

    /// For imports: stores the changes so far and frees their memory, without yet holding up other
    /// writers.
    pub async fn stage(&mut self) -> Result<()> {
        self.flush().await?;
        if self.events.is_empty() && !self.has_staged_events {
            self.forget();
            return Ok(());
        }
        if !std::mem::replace(&mut self.has_staged_events, true) {
            let create = "CREATE TEMP TABLE staged_events (LIKE events) ON COMMIT DROP;
                ALTER TABLE staged_events DROP position, ADD n bigint GENERATED ALWAYS AS IDENTITY";
            self.session.run(create).await?;
        }
        self.send_events(format!(
            "INSERT INTO staged_events ({COLUMNS}) SELECT {COLUMNS} FROM {GIVEN} ORDER BY n"
        ))
        .await?;
        self.forget();
        Ok(())
    }

    fn forget(&mut self) {
        self.histories.clear();
        self.keys.clear();
        self.granted_files.clear();
        self.contents.clear();
    }

    async fn send_events(&mut self, statement: String) -> Result<()> {
        let events = std::mem::take(&mut self.events);
        if !events.is_empty() {
            sqlx::query(AssertSqlSafe(statement))
                .bind(column(&events, |it| it.resource))
                .bind(column(&events, |it| it.signature.at))
                .bind(column(&events, |it| it.revision))
                .bind(column(&events, |it| it.branch))
                .bind(column(&events, |it| it.aside))
                .bind(column(&events, |it| it.public))
                .bind(column(&events, |it| it.kind))
                .bind(column(&events, |it| it.signature.author.as_str()))
                .execute(&mut *self.session.connection)
                .await?;
        }
        Ok(())
    }

    /// The resources' events between two instants. Saves are left out, except for resources that
    /// have lost their id.
    pub async fn logged(
        &mut self,
        resources: &[ResourceKey],
        from: Instant,
        to: Instant,
    ) -> Result<Vec<Fingerprint>> {
        let select =
            "SELECT resource, kind, revision, branch, at FROM events WHERE resource = ANY($1)
            AND at BETWEEN $2 AND $3 AND (kind <> 'save' OR resource IN (SELECT key
            FROM resources WHERE id IS NULL))";
        Ok(sqlx::query_as(select)
            .bind(resources)
            .bind(from)
            .bind(to)
            .fetch_all(&mut *self.session.connection)
            .await?)
    }

    /// What the log has as the resource's latest version just before `at`.
    pub async fn live_before(
        &mut self,
        resource: ResourceKey,
        at: Instant,
    ) -> Result<Option<RevisionId>> {
        let select = "SELECT revision FROM events WHERE resource = $1 AND at < $2 AND public
            AND kind <> 'erase'
            ORDER BY at DESC, position DESC LIMIT 1";
        Ok(sqlx::query_scalar(select)
            .bind(resource)
            .bind(at)
            .fetch_optional(&mut *self.session.connection)
            .await?
            .flatten())
    }

    /// Returns `None` if the name has been used. Without `at`, the branch opens now.
    pub async fn open_branch(
        &mut self,
        name: &str,
        description: Option<&str>,
        author: &str,
        at: Option<Instant>,
    ) -> Result<Option<BranchKey>> {
        let opened: Option<(BranchKey, Instant)> = sqlx::query_as(
            "INSERT INTO branches (name, description, author, created_at) VALUES ($1, $2, $3,
             coalesce($4, clock_timestamp()))
             ON CONFLICT DO NOTHING RETURNING key, created_at",
        )
        .bind(name)
        .bind(description)
        .bind(author)
        .bind(at)
        .fetch_optional(&mut *self.session.connection)
        .await?;
        let Some((key, at)) = opened else {
            return Ok(None);
        };
        self.record_branch(
            OPEN_BRANCH,
            key,
            Signature {
                at,
                author: author.to_owned(),
            },
        );
        Ok(Some(key))
    }

    pub async fn close_branch(
        &mut self,
        branch: BranchKey,
        outcome: Outcome,
        signature: Signature,
    ) -> Result<()> {
        self.flush().await?;
        sqlx::query(
            "WITH emptied AS (DELETE FROM heads WHERE line = $1 AND line > 0)
             UPDATE branches SET state = $2, closed_at = $3 WHERE key = $1",
        )
        .bind(branch)
        .bind(outcome.as_str())
        .bind(signature.at)
        .execute(&mut *self.session.connection)
        .await?;
        for history in self.histories.values_mut() {
            history.branch_heads.remove(&branch);
        }
        self.record_branch(CLOSE_BRANCH, branch, signature);
        Ok(())
    }

    /// Reads the database's time, unless locking a resource already has.
    pub async fn read_clock(&mut self) -> Result<()> {
        if self.histories.is_empty() {
            self.now = sqlx::query_scalar("SELECT clock_timestamp()")
                .fetch_one(&mut *self.session.connection)
                .await?;
        }
        Ok(())
    }
}
