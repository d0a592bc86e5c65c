//! Keeps the search index.
//!
//! A revision has a vector if a view can show it: if it is a head or a version, or if its type can
//! be pinned. Writes keep that true in their own transactions. `background` makes up for a changed
//! configuration, and for writers that had another one.

mod background;
mod vector;

use sqlx::{AssertSqlSafe, Row as _};

pub use self::background::Indexing;
pub(super) use self::background::drop_other_recipes;
use self::vector::Vector;
pub(super) use self::vector::{pair, whole_value};
use super::codec::{self, column, split};
use super::query::one_by_one;
use super::{Session, contents};
use crate::error::Result;
use crate::model::content::Content;
use crate::model::ids::{ResourceKey, RevisionRef};
use crate::model::schema::Schema;
use crate::model::search::Corpus;
use crate::model::search::words::Language;

/// Larger content is analysed off the threads that serve requests.
const LARGEST_INLINE: usize = 64 << 10;
const BYTES_PER_INSERT: usize = 2 << 20;
/// Whether the row `v` names a head.
const IS_HEAD: &str = "EXISTS (SELECT FROM heads h WHERE h.resource = v.resource
    AND h.revision = v.revision OFFSET 0)";
/// Whether it names a latest version.
const IS_LIVE: &str = "EXISTS (SELECT FROM heads h WHERE h.resource = v.resource AND h.line = 0
    AND h.revision = v.revision OFFSET 0)";
/// How many neighbouring originals share a value of `search_vectors.block`.
pub(super) const KEYS_PER_BLOCK: i64 = 4096;

/// The index of one corpus.
#[derive(Clone, Copy)]
pub(super) struct TypeIndex<'a> {
    schema: &'a Schema,
    corpus: Corpus<'a>,
    recipe: i64,
    pub keeps_every_revision: bool,
}

type Vectors = Vec<(RevisionRef, Vector)>;

impl<'a> TypeIndex<'a> {
    pub fn of(schema: &'a Schema, corpus: Corpus<'a>) -> Self {
        Self {
            schema,
            corpus,
            recipe: corpus.recipe(schema),
            keeps_every_revision: corpus.ty.is_pinned,
        }
    }

    /// `locale` is the resource's, as it is stored.
    pub fn vector(self, content: &Content, locale: Option<&str>) -> Vector {
        let language = Language::of(self.corpus.language(self.schema, locale));
        let analyse = || vector::vector(self.corpus, language, content);
        let bytes: usize = content.attributes.values().map(|it| it.get().len()).sum();
        match bytes > LARGEST_INLINE {
            true => tokio::task::block_in_place(analyse),
            false => analyse(),
        }
    }

    /// Stores `new`, and marks what is current and live among `resources`, which are locked. Returns those of
    /// `needed` that still lack a vector.
    pub async fn update(
        self,
        session: &mut Session,
        resources: &[ResourceKey],
        new: &Vectors,
        needed: &[RevisionRef],
    ) -> Result<Vec<RevisionRef>> {
        let is_head = one_by_one(
            "search_vectors",
            "heads head WHERE head.resource = ANY($2)",
            "resource = head.resource AND revision = head.revision AND recipe = $1",
        );
        let is_former =
            format!("v.resource = ANY($2) AND recipe = $1 AND is_current AND NOT {IS_HEAD}");
        let is_kept = "($3 OR (SELECT version FROM revisions WHERE resource = v.resource
            AND id = v.revision) IS NOT NULL)";
        let update = format!(
            "WITH added AS (INSERT INTO search_vectors
                SELECT resource, $1, (SELECT coalesce(original, key) / {KEYS_PER_BLOCK}
                    FROM resources WHERE key = v.resource), revision, {IS_HEAD}, {IS_LIVE},
                    emphasis::tsvector, words::tsvector
                FROM unnest($4, $5, $6, $7) v (resource, revision, words, emphasis)
                ON CONFLICT DO NOTHING),
             raised AS (UPDATE search_vectors v SET is_current = true, is_live = {IS_LIVE}
                WHERE {is_head} AND (NOT is_current OR is_live <> {IS_LIVE})),
             lowered AS (UPDATE search_vectors v SET is_current = false, is_live = false
                WHERE {is_former} AND {is_kept}),
             dropped AS (DELETE FROM search_vectors v WHERE {is_former} AND NOT {is_kept})
             SELECT * FROM unnest($8, $9) n (resource, revision) WHERE NOT EXISTS (
                SELECT FROM search_vectors WHERE resource = n.resource AND revision = n.revision
                AND recipe = $1 OFFSET 0)"
        );
        let (needed_resources, needed_revisions) = split(needed);
        let rows = sqlx::query(AssertSqlSafe(update))
            .bind(self.recipe)
            .bind(resources)
            .bind(self.keeps_every_revision)
            .bind(column(new, |(it, _)| it.resource))
            .bind(column(new, |(it, _)| it.revision))
            .bind(column(new, |(_, vector)| vector.words.as_str()))
            .bind(column(new, |(_, vector)| vector.emphasis.as_str()))
            .bind(needed_resources)
            .bind(needed_revisions)
            .fetch_all(&mut *session.connection)
            .await?;
        rows.iter().map(codec::revision_ref).collect()
    }

    /// Makes vectors from stored content, one revision in memory at a time.
    pub async fn fill(self, session: &mut Session, missing: &[RevisionRef]) -> Result<()> {
        let columns = "attributes, '{}' AS refs, (SELECT locale FROM resources WHERE key = $1)";
        let content = contents::select(columns, "$1", "$2");
        let (mut vectors, mut bytes) = (Vectors::new(), 0);
        for (index, revision_ref) in missing.iter().enumerate() {
            let row = sqlx::query(AssertSqlSafe(content.as_str()))
                .bind(revision_ref.resource)
                .bind(revision_ref.revision)
                .fetch_optional(&mut *session.connection)
                .await?;
            if let Some(row) = row
                && let Some(content) = contents::decode(&row)?
            {
                let vector = self.vector(&content, row.try_get("locale")?);
                bytes += vector.words.len() + vector.emphasis.len();
                vectors.push((*revision_ref, vector));
            }
            if bytes > BYTES_PER_INSERT || index + 1 == missing.len() {
                self.update(session, &[], &vectors, &[]).await?;
                (vectors, bytes) = (Vectors::new(), 0);
            }
        }
        Ok(())
    }
}
