//! Locks resources and loads their state.

use std::collections::HashMap;

use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Row as _};

use super::{Locking, WriteTransaction};
use crate::error::Result;
use crate::model::graph::{Graph, Revision};
use crate::model::history::{BranchHead, History, Unsaved};
use crate::model::ids::{Address, ResourceKey, RevisionRef};
use crate::model::schema::ContentType;
use crate::store::Session;
use crate::store::codec::{column, parents, split};
use crate::store::contents;

const REVISION: &str = "r.resource, r.id, r.number, r.parent, r.merged_parent, r.branch, \
    r.version, r.published_at, \
    r.prior_version, r.next_version, r.erased";

impl WriteTransaction {
    /// Locks those of `addresses` that exist. Locks are taken in one order, so writers queue
    /// without deadlock. Whoever holds a translation holds its original.
    pub async fn lock(&mut self, addresses: &[Address]) -> Result<()> {
        if self.schema.companions.is_empty() {
            return self.lock_rows(addresses).await;
        }
        let original = |address: &Address| {
            let ty = self.schema.by_key(address.type_key);
            let type_key = ty.map_or(address.type_key, ContentType::original_key);
            Address {
                type_key,
                id: address.id.clone(),
            }
        };
        let originals = column(addresses, original);
        self.lock_rows(&originals).await?;
        let is_translation = |(own, original): &(&Address, &Address)| own != original;
        let translations = addresses.iter().zip(&originals).filter(is_translation);
        self.lock_rows(&Vec::from_iter(translations.map(|(own, _)| own.clone())))
            .await
    }

    /// Locks every translation of resources that are locked, even in a locale that is no longer
    /// configured. Returns their keys.
    pub async fn lock_translations(
        &mut self,
        originals: &[ResourceKey],
    ) -> Result<Vec<ResourceKey>> {
        if originals.is_empty() {
            return Ok(Vec::new());
        }
        self.flush().await?;
        let select = "SELECT key, type, id FROM resources WHERE original = ANY($1)
            AND id IS NOT NULL ORDER BY key";
        let select = sqlx::query_as(select).bind(originals);
        let rows = select.fetch_all(&mut *self.session.connection).await?;
        let split = |(key, type_key, id): (ResourceKey, _, _)| (key, Address { type_key, id });
        let (keys, addresses): (Vec<_>, Vec<_>) = rows.into_iter().map(split).unzip();
        self.lock_rows(&addresses).await.map(|()| keys)
    }

    async fn lock_rows(&mut self, addresses: &[Address]) -> Result<()> {
        let addresses: Vec<&Address> = addresses
            .iter()
            .filter(|address| !self.keys.contains_key(address))
            .collect();
        if addresses.is_empty() {
            return Ok(());
        }
        let mode = match self.locking {
            Locking::Wait => "FOR NO KEY UPDATE",
            Locking::Skip => "FOR NO KEY UPDATE SKIP LOCKED",
            Locking::None => "",
        };
        // A resource can lose its id during the wait.
        let lock = format!(
            "SELECT s.*, clock_timestamp() AS now FROM (
                SELECT * FROM resources WHERE key = ANY(ARRAY(
                    SELECT (SELECT key FROM resources WHERE id = a.id AND type = a.type)
                    FROM unnest($1, $2) a (type, id)))
                AND id IS NOT NULL ORDER BY key {mode}) s"
        );
        let rows = sqlx::query(AssertSqlSafe(lock))
            .bind(column(&addresses, |address| address.type_key))
            .bind(column(&addresses, |address| address.id.as_str()))
            .fetch_all(&mut *self.session.connection)
            .await?;
        let keys = self.adopt(&rows)?;
        self.load_heads(&keys).await
    }

    /// Creates and locks those of `addresses` that do not exist, in order. Returns their keys.
    pub async fn create(&mut self, addresses: &[Address]) -> Result<Vec<ResourceKey>> {
        if addresses.is_empty() {
            return Ok(Vec::new());
        }
        let rows = sqlx::query(
            "INSERT INTO resources (type, id) SELECT type, id FROM unnest($1,
             $2) WITH ORDINALITY a (type, id, n) ORDER BY n
             ON CONFLICT DO NOTHING RETURNING *, clock_timestamp() AS now",
        )
        .bind(column(addresses, |address| address.type_key))
        .bind(column(addresses, |address| address.id.as_str()))
        .fetch_all(&mut *self.session.connection)
        .await?;
        self.adopt(&rows)
    }

    fn adopt(&mut self, rows: &[PgRow]) -> Result<Vec<ResourceKey>> {
        let mut keys = Vec::new();
        for row in rows {
            let history = History {
                key: row.try_get("key")?,
                address: Address {
                    type_key: row.try_get("type")?,
                    id: row.try_get("id")?,
                },
                original: row.try_get("original")?,
                locale: row.try_get("locale")?,
                latest: row.try_get("latest")?,
                tip: row.try_get("tip")?,
                last_published: row.try_get("last_published")?,
                deleted: row.try_get("deleted")?,
                has_erasures: row.try_get("has_erasures")?,
                revision_count: row.try_get("revision_count")?,
                version_count: row.try_get("version_count")?,
                live_changed_at: row.try_get("live_changed_at")?,
                branch_heads: HashMap::new(),
                graph: Graph::default(),
                unsaved: Unsaved::default(),
            };
            if self.events.is_empty() {
                self.now = self.now.max(row.try_get("now")?);
            }
            keys.push(history.key);
            self.keys.insert(history.address.clone(), history.key);
            self.histories.insert(history.key, history);
        }
        Ok(keys)
    }

    /// A statement of its own, because the locking one's snapshot predates its wait.
    async fn load_heads(&mut self, keys: &[ResourceKey]) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        let mut revision_refs: Vec<RevisionRef> = (keys.iter().map(|key| self.history(*key)))
            .flat_map(|history| {
                [history.tip, history.last_published]
                    .into_iter()
                    .flatten()
                    .map(|id| history.revision_ref(id))
            })
            .collect();
        revision_refs.dedup();
        let (resources, revisions) = split(&revision_refs);
        let is_wanted = |revision_ref: &RevisionRef| {
            self.preloaded_bytes > 0
                && self.history(revision_ref.resource).tip == Some(revision_ref.revision)
        };
        let content = contents::select("attributes, refs::text", "p.resource", "p.revision");
        let rows = sqlx::query(AssertSqlSafe(format!(
            "SELECT {REVISION}, p.line, p.removed, c.attributes, c.refs FROM (
                SELECT *, NULL::int AS line, false AS removed FROM unnest($1, $2,
                $3) a (resource, revision, wanted)
                UNION ALL SELECT resource, revision, false, line, removed
                FROM unnest($4) k (key), LATERAL (
                    SELECT * FROM heads WHERE resource = k.key AND line > 0 OFFSET 0) h) p
             CROSS JOIN LATERAL (SELECT * FROM revisions WHERE resource = p.resource
             AND id = p.revision LIMIT 1) r
             LEFT JOIN LATERAL (SELECT * FROM {content} c
                WHERE p.wanted AND octet_length(attributes) + octet_length(refs) < $5 OFFSET 0) c
                ON true"
        )))
        .bind(resources)
        .bind(revisions)
        .bind(column(&revision_refs, is_wanted))
        .bind(keys)
        .bind(self.preloaded_bytes)
        .fetch_all(&mut *self.session.connection)
        .await?;
        for row in rows {
            let revision = decode_revision(&row)?;
            let Some(history) = self.histories.get_mut(&row.try_get("resource")?) else {
                continue;
            };
            if let Some(branch) = row.try_get("line")? {
                history.branch_heads.insert(
                    branch,
                    BranchHead {
                        revision: revision.id,
                        removed: row.try_get("removed")?,
                    },
                );
            }
            if let Some(content) = contents::decode(&row)? {
                self.contents
                    .insert(history.revision_ref(revision.id), content, &self.memory)?;
            }
            history.graph.revisions.insert(revision.id, revision);
        }
        Ok(())
    }

    /// Loads every revision of the resources. Plain saves do without, so history length does not
    /// slow them.
    pub async fn load_graphs(&mut self, keys: &[ResourceKey]) -> Result<()> {
        let partial: Vec<ResourceKey> = keys
            .iter()
            .copied()
            .filter(|key| !self.history(*key).has_whole_graph())
            .collect();
        for (key, mut graph) in self.session.graphs(&partial).await? {
            if let Some(history) = self.histories.get_mut(&key) {
                graph.revisions.extend(history.graph.revisions.drain());
                history.graph = graph;
            }
        }
        Ok(())
    }
}

impl Session {
    pub(in crate::store) async fn graphs(
        &mut self,
        resources: &[ResourceKey],
    ) -> Result<HashMap<ResourceKey, Graph>> {
        let mut graphs: HashMap<ResourceKey, Graph> = HashMap::new();
        if !resources.is_empty() {
            let select = format!("SELECT {REVISION} FROM revisions r WHERE resource = ANY($1)");
            for row in sqlx::query(AssertSqlSafe(select))
                .bind(resources)
                .fetch_all(&mut *self.connection)
                .await?
            {
                let revision = decode_revision(&row)?;
                graphs
                    .entry(row.try_get("resource")?)
                    .or_default()
                    .revisions
                    .insert(revision.id, revision);
            }
        }
        Ok(graphs)
    }
}

fn decode_revision(row: &PgRow) -> Result<Revision> {
    Ok(Revision {
        id: row.try_get("id")?,
        number: row.try_get("number")?,
        parents: parents(row)?,
        branch: row.try_get("branch")?,
        version: row.try_get("version")?,
        published_at: row.try_get("published_at")?,
        prior_version: row.try_get("prior_version")?,
        next_version: row.try_get("next_version")?,
        erased: row.try_get("erased")?,
    })
}
