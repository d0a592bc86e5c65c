//! Finds resources and revisions by name, as a view and its caller see them.

use std::collections::{HashMap, HashSet};

use sqlx::Row as _;

use super::Session;
use super::codec::{self, column, split};
use crate::error::Result;
use crate::model::ids::{Address, ResourceKey, RevisionId, RevisionRef};
use crate::model::view::View;

/// A stored resource. Only `shown` takes the caller into account.
#[derive(Debug, Clone, Copy)]
pub struct Found {
    pub key: ResourceKey,
    pub shown: Option<RevisionId>,
    pub latest: Option<RevisionId>,
    pub working_copy: Option<RevisionId>,
}

impl Session {
    pub async fn find_all(
        &mut self,
        view: &View,
        addresses: &[Address],
    ) -> Result<HashMap<Address, Found>> {
        let mut sql = self.sql(view);
        let rows = sql.view_rows(&view.all_types());
        let h = rows.row.alias();
        let text = format!(
            "SELECT s.type, s.id, s.key, (SELECT {h}.revision FROM {} WHERE {h}.resource = s.key
             AND {} LIMIT 1) AS shown,
                    s.latest, CASE WHEN NOT s.deleted THEN s.tip END AS working_copy
             FROM unnest({}, {}) a (type, id), LATERAL (SELECT * FROM resources WHERE id = a.id
             AND type = a.type LIMIT 1) s",
            rows.from,
            rows.condition,
            sql.bind(column(addresses, |address| address.type_key)),
            sql.bind(column(addresses, |address| address.id.as_str())),
        );
        let mut found = HashMap::new();
        for row in self.fetch(text, sql).await? {
            found.insert(
                Address {
                    type_key: row.try_get("type")?,
                    id: row.try_get("id")?,
                },
                Found {
                    key: row.try_get("key")?,
                    shown: row.try_get("shown")?,
                    latest: row.try_get("latest")?,
                    working_copy: row.try_get("working_copy")?,
                },
            );
        }
        Ok(found)
    }

    pub async fn find(&mut self, view: &View, address: &Address) -> Result<Option<Found>> {
        Ok(self
            .find_all(view, std::slice::from_ref(address))
            .await?
            .remove(address))
    }

    /// What the view picks for each of the resources that it shows.
    pub async fn shown(
        &mut self,
        view: &View,
        resources: &[ResourceKey],
    ) -> Result<HashMap<ResourceKey, RevisionId>> {
        if resources.is_empty() {
            return Ok(HashMap::new());
        }
        let mut sql = self.sql(view);
        let rows = sql.view_rows(&Vec::from_iter(view.schema.with_companions()));
        let h = rows.row.alias();
        let text = format!(
            "SELECT a.key, x.revision FROM unnest({}) a (key),
             LATERAL (SELECT {h}.revision FROM {} WHERE {h}.resource = a.key AND {} LIMIT 1) x",
            sql.bind(resources),
            rows.from,
            rows.condition
        );
        self.fetch(text, sql)
            .await?
            .iter()
            .map(|row| Ok((row.try_get("key")?, row.try_get("revision")?)))
            .collect()
    }

    /// Those of `resources` that have no latest version.
    pub async fn unpublished_among(
        &mut self,
        resources: &[ResourceKey],
    ) -> Result<HashSet<ResourceKey>> {
        self.resources_among(
            "SELECT key FROM resources WHERE key = ANY($1) AND latest IS NULL",
            resources,
        )
        .await
    }

    /// Those of `resources` that were wholly erased, and whose id has passed to a new resource.
    pub async fn replaced_among(
        &mut self,
        resources: &[ResourceKey],
    ) -> Result<HashSet<ResourceKey>> {
        self.resources_among(
            "SELECT key FROM resources WHERE key = ANY($1) AND id IS NULL",
            resources,
        )
        .await
    }

    async fn resources_among(
        &mut self,
        select: &'static str,
        resources: &[ResourceKey],
    ) -> Result<HashSet<ResourceKey>> {
        if resources.is_empty() {
            return Ok(HashSet::new());
        }
        Ok(sqlx::query_scalar(select)
            .bind(resources)
            .fetch_all(&mut *self.connection)
            .await?
            .into_iter()
            .collect())
    }

    /// Those of `revision_refs` that the caller may read or, if `pinned`, reach through a pin.
    pub async fn readable(
        &mut self,
        view: &View,
        revision_refs: &[RevisionRef],
        pinned: bool,
    ) -> Result<HashSet<RevisionRef>> {
        if revision_refs.is_empty() {
            return Ok(HashSet::new());
        }
        let mut sql = self.sql(view);
        let (resources, revisions) = split(revision_refs);
        let text =
            format!(
            "SELECT p.resource, p.revision FROM unnest({}, {}) p (resource, revision), LATERAL (
                 SELECT FROM resources s, revisions r
                 WHERE s.key = p.resource AND r.resource = p.resource AND r.id = p.revision
                 AND {} LIMIT 1) x",
            sql.bind(resources),
            sql.bind(revisions),
            if pinned { sql.may_follow_pin("r", "s") } else { sql.may_read("r", "s") }
        );
        let rows = self.fetch(text, sql).await?;
        rows.iter().map(codec::revision_ref).collect()
    }
}
