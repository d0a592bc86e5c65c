//! Reads current content for comparison with a configuration.

use futures_util::TryStreamExt;
use sqlx::{AssertSqlSafe, Row as _};

use super::Session;
use super::contents;
use super::query::{stored_value, typed};
use crate::error::Result;
use crate::model::content::Content;
use crate::model::ids::TypeKey;
use crate::model::schema::{Attribute, ContentType, Schema};

/// The locale that `s` has stored. A database of an older format lacks the column.
const LOCALE: &str = "(to_jsonb(s)->>'locale')";

/// A latest version or a working copy.
pub struct Current<'a> {
    pub id: &'a str,
    /// As it is stored.
    pub locale: Option<&'a str>,
    pub content: Content,
    pub is_live: bool,
}

impl Session {
    /// Visits each latest version and working copy of a type once.
    pub async fn each_current(
        &mut self,
        type_key: TypeKey,
        mut visit: impl FnMut(Current),
    ) -> Result<()> {
        let select = format!(
            "SELECT s.id, {LOCALE} AS locale, c.attributes, c.refs::text, h.is_live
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
            visit(Current {
                id: row.try_get("id")?,
                locale: row.try_get("locale")?,
                content: contents::decode(&row)?.unwrap_or_default(),
                is_live: row.try_get("is_live")?,
            });
        }
        Ok(())
    }

    /// The ids of the latest versions that share the attribute's value with another. For a
    /// localized one, that is another in the same locale.
    pub async fn sharing_a_value(
        &mut self,
        schema: &Schema,
        ty: &ContentType,
        attribute: &Attribute,
    ) -> Result<Vec<String>> {
        let stored = stored_value("c.attributes::jsonb", &attribute.names);
        let (types, locale) = match attribute.localized {
            true => (
                schema.families(&[ty]),
                format!("coalesce({LOCALE}, '{}')", schema.locale_of(None)),
            ),
            false => (vec![ty], "0".to_owned()),
        };
        let select = format!(
            "SELECT unnest(array_agg(id)) FROM (
                SELECT s.id, {} AS value, {locale} AS locale FROM heads h JOIN resources s
                ON s.key = h.resource, LATERAL {} c
                WHERE h.type = ANY($1) AND h.line = 0 OFFSET 0) live
             WHERE value IS NOT NULL GROUP BY value, locale HAVING count(*) > 1",
            typed(&stored, attribute.kind, "C"),
            contents::of("h.resource", "h.revision")
        );
        Ok(sqlx::query_scalar(AssertSqlSafe(select))
            .bind(Vec::from_iter(types.iter().map(|ty| ty.key)))
            .fetch_all(&mut *self.connection)
            .await?)
    }
}
