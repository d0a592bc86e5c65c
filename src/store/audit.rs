//! Reads current content for comparison with a configuration.

use futures_util::TryStreamExt;
use sqlx::{AssertSqlSafe, Row as _};

use super::Session;
use super::contents;
use super::query::{stored_value, typed};
use crate::error::Result;
use crate::model::content::Content;
use crate::model::ids::TypeKey;
use crate::model::schema::{Attribute, Schema};

impl Session {
    /// Visits each latest version and working copy of a type once: its id, content, and whether it
    /// is published.
    pub async fn each_current(
        &mut self,
        type_key: TypeKey,
        mut visit: impl FnMut(&str, Content, bool),
    ) -> Result<()> {
        let select = format!(
            "SELECT s.id, c.attributes, c.refs::text, h.is_live
             FROM (SELECT resource, revision, bool_or(line = 0) AS is_live FROM heads
             WHERE type = $1
                   GROUP BY 1, 2 ORDER BY 1) h JOIN resources s ON s.key = h.resource,
                   LATERAL {} c",
            contents::of("h.resource", "h.revision")
        );
        let mut rows = sqlx::query(AssertSqlSafe(select))
            .bind(type_key)
            .fetch(&mut *self.connection);
        while let Some(row) = rows.try_next().await? {
            visit(
                row.try_get("id")?,
                contents::decode(&row)?.unwrap_or_default(),
                row.try_get("is_live")?,
            );
        }
        Ok(())
    }

    /// The ids of the latest versions that share the attribute's value with another.
    pub async fn sharing_a_value(
        &mut self,
        type_key: TypeKey,
        attribute: &Attribute,
    ) -> Result<Vec<String>> {
        let value = typed(
            &stored_value("c.attributes::jsonb", &attribute.names),
            attribute.kind,
            &Schema::default(),
        );
        let select = format!(
            "SELECT unnest(array_agg(id)) FROM (
                SELECT s.id, {value} AS value FROM heads h JOIN resources s
                ON s.key = h.resource, LATERAL {} c
                WHERE h.type = $1 AND h.line = 0 OFFSET 0) live
             WHERE value IS NOT NULL GROUP BY value HAVING count(*) > 1",
            contents::of("h.resource", "h.revision")
        );
        Ok(sqlx::query_scalar(AssertSqlSafe(select))
            .bind(type_key)
            .fetch_all(&mut *self.connection)
            .await?)
    }
}
