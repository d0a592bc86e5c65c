//! The content that a transaction holds in memory.
//!
//! A batch or a branch can touch far more content than fits. So past a few megabytes the
//! transaction stores what is new and forgets the rest, and loads it again if it is needed again.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use futures_util::TryStreamExt;
use sqlx::{AssertSqlSafe, Row as _};

use super::WriteTransaction;
use crate::error::Result;
use crate::memory::Reservation;
use crate::model::content::Content;
use crate::model::ids::RevisionRef;
use crate::store::codec::{self, brief, split};
use crate::store::contents;

/// Past this, the held content is forgotten before more is added.
const MOST_HELD_BYTES: usize = 8 << 20;
/// The most that one statement loads ahead of need.
const READ_AHEAD_BYTES: usize = 4 << 20;
const READ_AHEAD_ROWS: usize = 3000;
/// Content is in memory as a row and as a value, or as a value, as text and twice in the statement
/// that stores it.
const COPIES: usize = 4;

/// The revisions that a transaction has loaded or saved, and their size.
#[derive(Default)]
pub(super) struct HeldContent {
    by_revision: HashMap<RevisionRef, Arc<Content>>,
    bytes: usize,
    /// The most that `bytes` has been, which is what memory has been reserved for.
    peak_bytes: usize,
    /// What will be asked for next, in order.
    expected: VecDeque<RevisionRef>,
}

impl HeldContent {
    pub fn get(&self, revision_ref: RevisionRef) -> Option<&Arc<Content>> {
        self.by_revision.get(&revision_ref)
    }

    pub fn insert(
        &mut self,
        revision_ref: RevisionRef,
        content: Content,
        memory: &Reservation,
    ) -> Result<()> {
        let bytes = content.bytes();
        self.reserve(bytes, memory)?;
        self.bytes += bytes;
        self.by_revision.insert(revision_ref, Arc::new(content));
        Ok(())
    }

    fn reserve(&mut self, more: usize, memory: &Reservation) -> Result<()> {
        let growth = (self.bytes + more).saturating_sub(self.peak_bytes);
        memory.add(COPIES * growth)?;
        self.peak_bytes += growth;
        Ok(())
    }

    pub fn remove(&mut self, revision_ref: RevisionRef) {
        self.by_revision.remove(&revision_ref);
    }

    pub fn clear(&mut self) {
        self.by_revision.clear();
        self.bytes = 0;
    }
}

/// Selects the content of each revision in `$1` and `$2`, in order, with its size.
fn select_in_order() -> String {
    format!(
        "SELECT p.*, c.attributes, c.refs, octet_length(c.attributes) + octet_length(c.refs) AS
         bytes
         FROM unnest($1, $2) WITH ORDINALITY p (resource, revision, number), LATERAL {} c",
        contents::select("attributes, refs::text", "p.resource", "p.revision")
    )
}

impl WriteTransaction {
    /// Says which revisions `content` will be asked for, in order, so that few statements load them
    /// all.
    pub fn expect_contents(&mut self, revision_refs: Vec<RevisionRef>) {
        self.contents.expected = revision_refs.into();
    }

    /// `None` if the revision was erased.
    pub async fn content(&mut self, revision_ref: RevisionRef) -> Result<Option<Arc<Content>>> {
        if self.contents.get(revision_ref).is_none() {
            self.make_room().await?;
            let expected = &mut self.contents.expected;
            let passed = expected
                .iter()
                .position(|it| *it == revision_ref)
                .map(|index| expected.drain(..=index).count());
            let ahead = expected
                .iter()
                .copied()
                .take(passed.map_or(0, |_| READ_AHEAD_ROWS));
            let mut revision_refs: indexmap::IndexSet<RevisionRef> =
                std::iter::once(revision_ref).chain(ahead).collect();
            revision_refs.retain(|it| self.contents.get(*it).is_none());
            if let Some(bytes) = self
                .load_within(&Vec::from_iter(revision_refs), READ_AHEAD_BYTES)
                .await?
            {
                self.contents.reserve(bytes, &self.memory)?;
                self.load_within(&[revision_ref], bytes).await?;
            }
        }
        Ok(self.contents.get(revision_ref).cloned())
    }

    /// Call it before adding content. It may store the changes so far.
    pub async fn make_room(&mut self) -> Result<()> {
        if self.contents.bytes > MOST_HELD_BYTES {
            self.flush().await?;
            self.contents.clear();
        }
        Ok(())
    }

    /// For imports, whose batches have a size of their own: loads all of `revision_refs`, for
    /// `loaded_content`.
    pub async fn load_contents(&mut self, revision_refs: &[RevisionRef]) -> Result<()> {
        if revision_refs.is_empty() {
            Ok(())
        } else {
            self.load_within(revision_refs, usize::MAX).await.map(drop)
        }
    }

    pub fn loaded_content(&self, revision_ref: RevisionRef) -> Option<&Arc<Content>> {
        self.contents.get(revision_ref)
    }

    /// Loads as many of `revision_refs` as fit in `allowed` bytes. If not even the first does, it
    /// returns that one's size.
    async fn load_within(
        &mut self,
        revision_refs: &[RevisionRef],
        allowed: usize,
    ) -> Result<Option<usize>> {
        let select = format!(
            "SELECT resource, revision, bytes, CASE WHEN total <= $3
             THEN attributes END AS attributes,
                CASE WHEN total <= $3 THEN refs END AS refs
             FROM (SELECT *, sum(bytes) OVER (ORDER BY number) AS total FROM ({}) sized) summed
             WHERE total <= $3 OR number = 1",
            select_in_order()
        );
        let (resources, revisions) = split(revision_refs);
        let allowed = i64::try_from(allowed).unwrap_or(i64::MAX);
        let query = sqlx::query(AssertSqlSafe(select))
            .bind(resources)
            .bind(revisions)
            .bind(allowed);
        for row in query.fetch_all(&mut *self.session.connection).await? {
            match contents::decode(&row)? {
                Some(content) => {
                    self.contents
                        .insert(codec::revision_ref(&row)?, content, &self.memory)?
                }
                None => return Ok(Some(row.try_get::<i32, _>("bytes")?.unsigned_abs() as usize)),
            }
        }
        Ok(None)
    }

    /// The brief of each revision that has content. What is not held is read one row at a time, and
    /// not kept.
    pub(super) async fn briefs(
        &mut self,
        revision_refs: impl Iterator<Item = RevisionRef>,
    ) -> Result<HashMap<RevisionRef, String>> {
        let (mut briefs, mut missing) = (HashMap::new(), Vec::new());
        let (histories, schema) = (&self.histories, self.schema);
        let brief = |of: RevisionRef, content: &Content| {
            let address = &histories[&of.resource].address;
            brief(schema.by_key(address.type_key), &address.id, content)
        };
        for revision_ref in revision_refs {
            match self.contents.get(revision_ref) {
                Some(content) => drop(
                    briefs
                        .entry(revision_ref)
                        .or_insert_with(|| brief(revision_ref, content)),
                ),
                None => missing.push(revision_ref),
            }
        }
        if !missing.is_empty() {
            missing.sort_unstable();
            missing.dedup();
            let (resources, revisions) = split(&missing);
            let query = sqlx::query(AssertSqlSafe(select_in_order()))
                .bind(resources)
                .bind(revisions);
            let mut rows = query.fetch(&mut *self.session.connection);
            while let Some(row) = rows.try_next().await? {
                let _scope = self.memory.scope();
                self.memory
                    .add(COPIES * row.try_get::<i32, _>("bytes")?.unsigned_abs() as usize)?;
                let own = codec::revision_ref(&row)?;
                briefs.extend(contents::decode(&row)?.map(|it| (own, brief(own, &it))));
            }
        }
        Ok(briefs)
    }
}
