//! Streams the whole log, with content, from one snapshot.

use futures_util::TryStreamExt;
use sqlx::{AssertSqlSafe, Row as _};

use super::Session;
use super::codec::{from_json, parents};
use super::contents;
use crate::error::Result;
use crate::model::content::References;
use crate::model::ids::{ResourceKey, RevisionId, TypeKey};
use crate::model::time::Instant;

/// One event of the log, with all that a history file says of it.
#[derive(Debug)]
pub struct LoggedEvent<'a> {
    pub kind: &'a str,
    pub resource: Option<(TypeKey, &'a str)>,
    pub resource_key: Option<ResourceKey>,
    /// As it is stored.
    pub locale: Option<&'a str>,
    pub revision: Option<RevisionId>,
    pub at: Instant,
    pub author: &'a str,
    pub aside: bool,
    pub branch: Option<&'a str>,
    pub branch_description: Option<&'a str>,
    pub branch_state: Option<&'a str>,
    pub parents: Vec<RevisionId>,
    pub summary: Option<&'a str>,
    /// The attributes as stored, and the references. Only a save that has not been erased has them.
    pub content: Option<(&'a str, References)>,
}

impl Session {
    pub async fn event_count(&mut self) -> Result<u64> {
        let count: i64 = sqlx::query_scalar("SELECT position FROM clock")
            .fetch_one(&mut *self.connection)
            .await?;
        Ok(count.unsigned_abs())
    }

    /// Whether anything is a translation, or in another locale than `default`.
    pub async fn has_locales(&mut self, default: Option<&str>) -> Result<bool> {
        let select = "SELECT EXISTS (SELECT FROM resources WHERE revision_count > 0 AND (original IS NOT NULL
            OR coalesce(locale, (SELECT tag FROM first_locale WHERE tag <> $1)) <> coalesce($1, '')))";
        let select = sqlx::query_scalar(select).bind(default);
        Ok(select.fetch_one(&mut *self.connection).await?)
    }

    /// The oldest version of the history file that can hold this history, locales aside.
    pub async fn format_needed(&mut self) -> Result<u64> {
        let select = format!(
            "SELECT EXISTS (SELECT FROM resources WHERE id IS NULL)
             OR EXISTS (SELECT FROM file_uses) OR {}",
            contents::ANY_REFERENCE_META
        );
        Ok(
            if sqlx::query_scalar(AssertSqlSafe(select))
                .fetch_one(&mut *self.connection)
                .await?
            {
                2
            } else {
                1
            },
        )
    }

    pub async fn each_event(
        &mut self,
        mut visit: impl FnMut(LoggedEvent) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        // Walking the log's index keeps PostgreSQL from sorting all the content.
        self.run("SET LOCAL enable_sort = off").await?;
        let select = format!(
            "SELECT e.*, s.type, s.locale, coalesce(s.id, s.former_id) AS id, b.name AS branch_name,
             b.description, b.state,
                r.parent, r.merged_parent, r.summary, c.attributes, c.refs::text
             FROM events e LEFT JOIN resources s ON s.key = e.resource LEFT JOIN branches b
             ON b.key = e.branch
                LEFT JOIN revisions r ON e.kind = 'save' AND r.resource = e.resource
                AND r.id = e.revision
                LEFT JOIN LATERAL {} c ON true
             WHERE e.kind NOT LIKE 'review-%' ORDER BY e.position",
            contents::of("r.resource", "r.id")
        );
        let mut rows = sqlx::query(AssertSqlSafe(select)).fetch(&mut *self.connection);
        while let Some(row) = rows.try_next().await? {
            let references = row
                .try_get::<Option<&str>, _>("refs")?
                .map(from_json)
                .transpose()?;
            visit(LoggedEvent {
                kind: row.try_get("kind")?,
                resource: row
                    .try_get::<Option<_>, _>("type")?
                    .zip(row.try_get::<Option<_>, _>("id")?),
                resource_key: row.try_get("resource")?,
                locale: row.try_get("locale")?,
                revision: row.try_get("revision")?,
                at: row.try_get("at")?,
                author: row.try_get("author")?,
                aside: row.try_get("aside")?,
                branch: row.try_get("branch_name")?,
                branch_description: row.try_get("description")?,
                branch_state: row.try_get("state")?,
                parents: parents(&row)?,
                summary: row.try_get("summary")?,
                content: row.try_get::<Option<_>, _>("attributes")?.zip(references),
            })?;
        }
        Ok(())
    }
}
