//! The queries behind the rules that span resources: uniqueness, pins and targets in use.

use std::collections::{HashMap, HashSet};

use sqlx::AssertSqlSafe;

use super::WriteTransaction;
use crate::error::Result;
use crate::model::ids::{ResourceKey, RevisionRef};
use crate::model::schema::{Attribute, ContentType, Relationship};
use crate::store::codec::{self, split};
use crate::store::query::{Row, holds, locale_of, name_list, stored_members};

impl WriteTransaction {
    /// Those of `resources` whose latest version shares the attribute's value with another, and
    /// that one's id.
    pub async fn duplicates(
        &mut self,
        ty: &ContentType,
        attribute: &Attribute,
        resources: &[ResourceKey],
    ) -> Result<Vec<(ResourceKey, String)>> {
        let [own, other] = ["own", "other"].map(|alias| Row::Brief(alias.to_owned()));
        let equal = |whole| {
            format!(
                "{} = {}",
                other.typed(attribute, whole, self.schema),
                own.typed(attribute, whole, self.schema)
            )
        };
        // A localized value is unique within its locale, among originals and translations alike.
        let (schema, mut is_same) = (self.schema, format!("{} AND {}", equal(false), equal(true)));
        let mut rivals = vec![ty];
        if attribute.localized {
            is_same += &format!(
                " AND {} = {}",
                locale_of(schema, "own"),
                locale_of(schema, "other")
            );
            match ty.is_companion() {
                true => rivals.push(schema.original_of(ty)),
                false => rivals.extend(schema.companions_of(ty)),
            }
        }
        let others = rivals.iter().map(|rival| {
            format!(
                "SELECT resource FROM heads other WHERE other.type = {} AND other.line = 0
                 AND other.resource <> own.resource AND {is_same}",
                rival.key
            )
        });
        let select = format!(
            "SELECT own.resource, (SELECT id FROM resources WHERE key = x.resource)
             FROM (SELECT DISTINCT unnest($1) AS resource ORDER BY 1) given,
             LATERAL (SELECT * FROM heads WHERE resource = given.resource AND line = 0 LIMIT 1) own,
             LATERAL ({} LIMIT 1) x",
            Vec::from_iter(others).join(" UNION ALL ")
        );
        Ok(sqlx::query_as(AssertSqlSafe(select))
            .bind(resources)
            .fetch_all(&mut *self.session.connection)
            .await?)
    }

    /// Those of `revision_refs` that have never been published.
    pub async fn drafts_among(
        &mut self,
        revision_refs: &[RevisionRef],
    ) -> Result<HashSet<RevisionRef>> {
        if revision_refs.is_empty() {
            return Ok(HashSet::new());
        }
        let (resources, revisions) = split(revision_refs);
        let rows = sqlx::query(
            "SELECT p.resource, p.id AS revision FROM unnest($1, $2) p (resource, id)
             WHERE (SELECT version FROM revisions WHERE resource = p.resource
             AND id = p.id) IS NULL",
        )
        .bind(resources)
        .bind(revisions)
        .fetch_all(&mut *self.session.connection)
        .await?;
        rows.iter().map(codec::revision_ref).collect()
    }

    /// For each of `targets` that is in use: the ids of up to `most` published resources that refer
    /// to it.
    pub async fn live_users(
        &mut self,
        owner: &ContentType,
        relationship: &Relationship,
        targets: &[ResourceKey],
        most: usize,
    ) -> Result<HashMap<ResourceKey, Vec<String>>> {
        let select = format!(
            "SELECT t.key, ARRAY(
                SELECT (SELECT id FROM resources WHERE key = h.resource) FROM heads h
                WHERE h.type = $2 AND h.line = 0
                AND h.resource IN (SELECT resource FROM mentions WHERE target = t.key
                AND field IN ({})) AND {}
                ORDER BY h.resource LIMIT {most})
             FROM unnest($1) t (key)",
            name_list(&relationship.names),
            holds(&Row::Brief("h".into()), &relationship.names, "t.key")
        );
        let query = sqlx::query_as::<_, (_, Vec<String>)>(AssertSqlSafe(select))
            .bind(targets)
            .bind(owner.key);
        Ok(query
            .fetch_all(&mut *self.session.connection)
            .await?
            .into_iter()
            .filter(|(_, ids)| !ids.is_empty())
            .collect())
    }

    /// The id of a resource of `owner` whose latest version or a working copy pins `revision_ref`.
    pub async fn pinned_by(
        &mut self,
        owner: &ContentType,
        relationship: &Relationship,
        revision_ref: RevisionRef,
    ) -> Result<Option<String>> {
        let select = format!(
            "SELECT s.id FROM mentions m JOIN heads h USING (resource) JOIN resources s
             ON s.key = m.resource
             WHERE m.target = $1 AND m.field IN ({}) AND h.type = $3
                AND {} @> jsonb_build_array(jsonb_build_object('k', $1, 'r', $2)) LIMIT 1",
            name_list(&relationship.names),
            stored_members("h.resource", "h.revision", &relationship.names)
        );
        let query = sqlx::query_scalar(AssertSqlSafe(select))
            .bind(revision_ref.resource)
            .bind(revision_ref.revision)
            .bind(owner.key);
        Ok(query.fetch_optional(&mut *self.session.connection).await?)
    }
}
