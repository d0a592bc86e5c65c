//! Streams the whole log, with content, from one snapshot.

use futures_util::TryStreamExt;
use sqlx::Row as _;

use super::Session;
use super::codec::{from_json, parents};
use crate::error::Result;
use crate::model::content::References;
use crate::model::ids::{ResourceKey, RevisionId, TypeKey};
use crate::model::time::Instant;

#[derive(Debug)]
pub struct LoggedEvent<'a> {
    pub kind: &'a str,
    pub resource: Option<(TypeKey, &'a str)>,
    pub resource_key: Option<ResourceKey>,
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
        let count: i64 = sqlx::query_scalar("SELECT position FROM clock").fetch_one(&mut *self.tx).await?;
        Ok(count.unsigned_abs())
    }

    /// The oldest version of the history file that can hold this history.
    pub async fn format_needed(&mut self) -> Result<u64> {
        let select = "SELECT EXISTS (SELECT FROM resources WHERE id IS NULL)
            OR EXISTS (SELECT FROM contents WHERE refs @? '$.*[*].m')";
        Ok(if sqlx::query_scalar(select).fetch_one(&mut *self.tx).await? { 2 } else { 1 })
    }

    pub async fn each_event(&mut self, mut visit: impl FnMut(LoggedEvent) -> anyhow::Result<()>) -> anyhow::Result<()> {
        // Walking the log's index keeps PostgreSQL from sorting all the content.
        self.run("SET LOCAL enable_sort = off").await?;
        let mut rows = sqlx::query(
            "SELECT e.kind, s.type, coalesce(s.id, s.former_id), e.revision, e.at, e.author, e.aside, b.name, b.description, b.state,
                r.parent, r.merged_parent, r.summary, c.attributes, c.refs::text, e.resource
             FROM events e LEFT JOIN resources s ON s.key = e.resource LEFT JOIN branches b ON b.key = e.branch
                LEFT JOIN revisions r ON e.kind = 'save' AND r.resource = e.resource AND r.id = e.revision
                LEFT JOIN contents c ON e.kind = 'save' AND c.resource = e.resource AND c.revision = e.revision
             ORDER BY e.position",
        )
        .fetch(&mut *self.tx);
        while let Some(row) = rows.try_next().await? {
            let references = row.try_get::<Option<&str>, _>(14)?.map(from_json).transpose()?;
            visit(LoggedEvent {
                kind: row.try_get(0)?,
                resource: row.try_get::<Option<_>, _>(1)?.zip(row.try_get::<Option<_>, _>(2)?),
                resource_key: row.try_get(15)?,
                revision: row.try_get(3)?,
                at: row.try_get(4)?,
                author: row.try_get(5)?,
                aside: row.try_get(6)?,
                branch: row.try_get(7)?,
                branch_description: row.try_get(8)?,
                branch_state: row.try_get(9)?,
                parents: parents(&row)?,
                summary: row.try_get(12)?,
                content: row.try_get::<Option<_>, _>(13)?.zip(references),
            })?;
        }
        Ok(())
    }
}
