//! Indexes what was written under another configuration: first every resource of the type, then
//! whatever the log names.

use sqlx::AssertSqlSafe;

use super::{IS_HEAD, IS_LIVE, TypeIndex};
use crate::error::Result;
use crate::model::ids::{ResourceKey, RevisionRef};
use crate::model::schema::Schema;
use crate::model::search::Corpus;
use crate::store::connections::Link;
use crate::store::{Database, Session, codec};

const RESOURCES_PER_STEP: i64 = 100;
const EVENTS_PER_STEP: i64 = 1000;
const REVISIONS_PER_STEP: usize = 100;

/// Where the index of a type stands after a step.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Indexing {
    /// Some resources have never been looked at.
    Scanning,
    FollowingTheLog,
    UpToDate,
}

pub async fn drop_other_recipes(link: &mut Link, schema: &Schema) -> sqlx::Result<()> {
    let searched = schema.corpora().into_iter();
    let delete = "WITH forgotten AS (DELETE FROM search_progress WHERE recipe <> ALL($1))
        DELETE FROM search_vectors WHERE recipe <> ALL($1)";
    let recipes = Vec::from_iter(searched.map(|corpus| corpus.recipe(schema)));
    sqlx::query(delete)
        .bind(recipes)
        .execute(link)
        .await
        .map(drop)
}

impl Database {
    /// Does a bounded piece of the work, in a transaction that waits for no lock.
    pub async fn index_some(&self, schema: &Schema, corpus: Corpus<'_>) -> Result<Indexing> {
        let index = TypeIndex::of(schema, corpus);
        let is_done = "SELECT FROM search_progress p, clock
            WHERE recipe = $1 AND scanned_to IS NULL AND p.position = clock.position";
        let is_done = sqlx::query(is_done).bind(index.recipe);
        if is_done
            .fetch_optional(&mut *self.borrow().await?)
            .await?
            .is_some()
        {
            return Ok(Indexing::UpToDate);
        }
        let mut session = self.write_impatiently().await?;
        let state = index.step(&mut session).await?;
        session.commit().await.map(|()| state)
    }
}

impl TypeIndex<'_> {
    async fn step(self, session: &mut Session) -> Result<Indexing> {
        let claim = "INSERT INTO search_progress SELECT $1, 0, position FROM clock
            ON CONFLICT (recipe) DO UPDATE SET recipe = $1
            RETURNING scanned_to, position, (SELECT position FROM clock)";
        let claim = sqlx::query_as(claim).bind(self.recipe);
        let (mut scanned_to, mut position, end): (Option<i64>, i64, i64) =
            claim.fetch_one(&mut *session.connection).await?;
        let (was_scanning, next_position) =
            (scanned_to.is_some(), end.min(position + EVENTS_PER_STEP));
        let (select, after, bound) = match scanned_to {
            Some(key) => (
                "SELECT key FROM resources WHERE key > $2 AND type + 0 = $1 ORDER BY key LIMIT $3",
                key,
                RESOURCES_PER_STEP,
            ),
            None => (
                "SELECT DISTINCT resource FROM events WHERE position > $2 AND position <= $3
                 AND (SELECT type FROM resources WHERE key = resource) = $1",
                position,
                next_position,
            ),
        };
        let select = sqlx::query_scalar(select)
            .bind(self.corpus.ty.key)
            .bind(after)
            .bind(bound);
        let resources: Vec<ResourceKey> = select.fetch_all(&mut *session.connection).await?;
        let mended = self.mend(session, &resources).await?;
        if mended < REVISIONS_PER_STEP {
            match was_scanning {
                true => scanned_to = resources.last().copied(),
                false => position = next_position,
            }
        }
        sqlx::query("UPDATE search_progress SET scanned_to = $2, position = $3 WHERE recipe = $1")
            .bind(self.recipe)
            .bind(scanned_to)
            .bind(position)
            .execute(&mut *session.connection)
            .await?;
        if scanned_to.is_some() {
            return Ok(Indexing::Scanning);
        }
        // Results have changed with no event, so caches and replicas must be told.
        if was_scanning || mended > 0 {
            let tick = "UPDATE clock SET any_stamp = next_stamp(any_stamp),
                public_stamp = next_stamp(public_stamp), purge_stamp = next_stamp(purge_stamp)";
            session.run(tick).await?;
        }
        Ok(match position < end {
            true => Indexing::FollowingTheLog,
            false => Indexing::UpToDate,
        })
    }

    /// Mends up to a step's worth of the resources' revisions, and returns how many.
    async fn mend(self, session: &mut Session, resources: &[ResourceKey]) -> Result<usize> {
        let select = format!(
            "SELECT resource, revision FROM (SELECT resource, id AS revision, version
                FROM revisions WHERE resource = ANY($2) AND NOT erased) v
             WHERE ($3 OR version IS NOT NULL OR {IS_HEAD}) AND NOT EXISTS (
                SELECT FROM search_vectors WHERE resource = v.resource AND revision = v.revision
                AND recipe = $1 AND (is_current OR NOT {IS_HEAD}) AND is_live = {IS_LIVE}
                OFFSET 0)
             LIMIT {REVISIONS_PER_STEP}"
        );
        let rows = sqlx::query(AssertSqlSafe(select))
            .bind(self.recipe)
            .bind(resources)
            .bind(self.keeps_every_revision)
            .fetch_all(&mut *session.connection)
            .await?;
        let faulty: Vec<RevisionRef> = rows
            .iter()
            .map(codec::revision_ref)
            .collect::<Result<_>>()?;
        if !faulty.is_empty() {
            // So that nothing is erased, and no head moves, meanwhile.
            let locked = codec::column(&faulty, |it| it.resource);
            sqlx::query("SELECT FROM resources WHERE key = ANY($1) ORDER BY key FOR SHARE")
                .bind(&locked)
                .execute(&mut *session.connection)
                .await?;
            let missing = self.update(session, &locked, &Vec::new(), &faulty).await?;
            self.fill(session, &missing).await?;
        }
        Ok(faulty.len())
    }
}
