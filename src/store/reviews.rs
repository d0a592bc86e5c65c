//! Reviews. Whether one is outdated is not stored: it is read from the heads.

use sqlx::{AssertSqlSafe, Row as _};

use super::Session;
use super::branches::BRANCH_TAG;
use super::codec::split;
use crate::error::Result;
use crate::model::ids::{
    Address, BranchKey, PersonKey, ResourceKey, RevisionId, RevisionRef, TypeKey,
};

/// What a review asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ReviewSubject {
    Draft(RevisionRef),
    Branch(BranchKey),
}

#[derive(Debug)]
pub struct Review {
    pub subject: ReviewSubject,
    /// That of a draft's resource, unless that has lost its id.
    pub address: Option<Address>,
    pub branch_name: Option<String>,
    pub types: Vec<TypeKey>,
    pub state: String,
    /// Whether its subject is still as it was, and waiting to be published.
    pub is_pending: bool,
}

impl ReviewSubject {
    pub(super) fn columns(self) -> (Option<ResourceKey>, Option<RevisionId>, Option<BranchKey>) {
        match self {
            Self::Draft(it) => (Some(it.resource), Some(it.revision), None),
            Self::Branch(key) => (None, None, Some(key)),
        }
    }
}

const IS_PUBLISHED: &str =
    "CASE WHEN x.branch IS NULL THEN (SELECT version IS NOT NULL FROM revisions
    WHERE resource = x.resource AND id = x.revision)
    OR EXISTS (SELECT FROM revisions WHERE resource = x.resource AND merged_parent = x.revision
        AND version IS NOT NULL)
    ELSE (SELECT state = 'published' FROM branches WHERE key = x.branch)
    AND NOT EXISTS (SELECT FROM events WHERE branch = x.branch AND kind IN ('save', 'delete')
        AND at > x.created_at) END";

fn is_pending() -> String {
    format!(
        "CASE WHEN x.branch IS NULL THEN EXISTS (SELECT FROM heads WHERE resource = x.resource
            AND revision = x.revision AND line <> 0 AND NOT removed) AND NOT {IS_PUBLISHED}
         ELSE (SELECT {BRANCH_TAG} FROM branches b WHERE key = x.branch) = x.branch_tag END"
    )
}

/// The state of the row `x` of `reviews`. An approval that has been used stays one.
pub(super) fn state() -> String {
    format!(
        "CASE WHEN x.state = 'declined' OR {} OR x.state = 'approved' AND {IS_PUBLISHED}
         THEN x.state ELSE 'outdated' END",
        is_pending()
    )
}

const IS_OF_SUBJECT: &str = "(x.resource = $1 AND x.revision = $2 OR x.branch = $3)";

impl Session {
    /// Returns false if the id is taken, or if the same is already waiting for an answer.
    pub async fn add_review(
        &mut self,
        id: &str,
        (subject, types): (ReviewSubject, &[TypeKey]),
        note: Option<&str>,
        author: &str,
    ) -> Result<bool> {
        let insert = format!(
            "INSERT INTO reviews (resource, revision, branch, branch_tag, id, types, note, author, created_at)
             SELECT $1, $2, $3, (SELECT {BRANCH_TAG} FROM branches b WHERE key = $3), $4, $5, $6, $7,
             clock_timestamp() WHERE NOT EXISTS (SELECT FROM reviews x WHERE {IS_OF_SUBJECT}
                AND state = 'open' AND {}) ON CONFLICT DO NOTHING",
            is_pending()
        );
        let (resource, revision, branch) = subject.columns();
        let insert = sqlx::query(AssertSqlSafe(insert))
            .bind(resource)
            .bind(revision)
            .bind(branch);
        let insert = insert.bind(id).bind(types).bind(note).bind(author);
        Ok(insert.execute(&mut *self.connection).await?.rows_affected() > 0)
    }

    /// What it says is final only while its subject is locked.
    pub async fn review(&mut self, id: &str) -> Result<Option<Review>> {
        let select = format!(
            "SELECT x.resource, x.revision, x.branch, x.types, x.state, {} AS is_pending, s.type, s.id,
                (SELECT name FROM branches WHERE key = x.branch)
             FROM reviews x LEFT JOIN resources s ON s.key = x.resource WHERE x.id = $1",
            is_pending()
        );
        let select = sqlx::query(AssertSqlSafe(select)).bind(id);
        let Some(row) = select.fetch_optional(&mut *self.connection).await? else {
            return Ok(None);
        };
        let address = Option::zip(row.try_get("type")?, row.try_get("id")?);
        Ok(Some(Review {
            subject: match row.try_get("branch")? {
                Some(key) => ReviewSubject::Branch(key),
                None => ReviewSubject::Draft(super::codec::revision_ref(&row)?),
            },
            address: address.map(|(type_key, id)| Address { type_key, id }),
            branch_name: row.try_get("name")?,
            types: row.try_get("types")?,
            state: row.try_get("state")?,
            is_pending: row.try_get("is_pending")?,
        }))
    }

    pub async fn decide_review(
        &mut self,
        id: &str,
        (state, is_independent): (&str, bool),
        reply: Option<&str>,
        reviewer: &str,
    ) -> Result<()> {
        let update =
            "UPDATE reviews SET state = $2, is_independent = $3, reply = $4, reviewer = $5,
            decided_at = now() WHERE id = $1";
        let update = sqlx::query(update)
            .bind(id)
            .bind(state)
            .bind(is_independent)
            .bind(reply)
            .bind(reviewer);
        update.execute(&mut *self.connection).await?;
        Ok(())
    }

    pub async fn wrote_any(
        &mut self,
        person: PersonKey,
        revision_refs: &[RevisionRef],
    ) -> Result<bool> {
        let select = "SELECT EXISTS (SELECT FROM unnest($2, $3) p (resource, id) WHERE $1 = (
            SELECT writer FROM revisions WHERE resource = p.resource AND id = p.id))";
        let (resources, revisions) = split(revision_refs);
        let select = sqlx::query_scalar(select)
            .bind(person)
            .bind(resources)
            .bind(revisions);
        Ok(select.fetch_one(&mut *self.connection).await?)
    }

    /// Whether a person who wrote none of it has approved the subject as it is now.
    pub async fn is_approved(&mut self, subject: ReviewSubject) -> Result<bool> {
        let select = format!(
            "SELECT EXISTS (SELECT FROM reviews x WHERE {IS_OF_SUBJECT} AND state = 'approved'
             AND is_independent AND {})",
            is_pending()
        );
        let (resource, revision, branch) = subject.columns();
        let select = sqlx::query_scalar(AssertSqlSafe(select))
            .bind(resource)
            .bind(revision)
            .bind(branch);
        Ok(select.fetch_one(&mut *self.connection).await?)
    }
}
