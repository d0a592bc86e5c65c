//! The column `translated` of `heads`. On an original's latest version, it lists the types of the
//! translations that are published. So an index can hold just the originals that a locale falls back
//! to, and a page need not ask each row for its translations.
//!
//! It is kept whatever the configuration, since servers with different locales can share a database.

use super::Session;
use super::query::{locale_of, one_by_one};
use crate::error::Result;
use crate::model::ids::ResourceKey;
use crate::model::schema::{ContentType, Schema};

/// The column's value for the resource `key`. Both are SQL.
pub fn value(key: &str) -> String {
    format!(
        "(SELECT array_agg(t.type ORDER BY t.type) FROM heads t
          WHERE t.original = {key} AND t.line = 0)"
    )
}

/// Whether the latest version `h` is itself what `chain` leads to: none of its translations is nearer
/// than its own locale. An index repeats this word for word.
pub fn is_shown_itself(
    schema: &Schema,
    types: &[&ContentType],
    chain: &[String],
    h: &str,
) -> String {
    let has_nearer = chain.iter().enumerate().map(|(index, tag)| {
        let companions = types.iter().filter_map(|ty| schema.companion(ty, tag));
        let keys = Vec::from_iter(companions.map(|it| it.key.to_string())).join(",");
        let is_translated = format!("{h}.translated && '{{{keys}}}'");
        match &chain[..index] {
            [] => is_translated,
            nearer => format!(
                "{is_translated} AND {} <> ALL('{{{}}}')",
                locale_of(schema, h),
                nearer.join(",")
            ),
        }
    });
    format!(
        "NOT coalesce({}, false)",
        Vec::from_iter(has_nearer).join(" OR ")
    )
}

impl Session {
    /// Call it once translations of `originals` have been published or taken down. Whoever writes a
    /// translation holds its original's lock, so no other can be changing.
    pub(super) async fn note_translated(&mut self, originals: &[ResourceKey]) -> Result<()> {
        if originals.is_empty() {
            return Ok(());
        }
        let value = value("h.resource");
        let update = format!(
            "UPDATE heads h SET translated = {value}
             WHERE {} AND translated IS DISTINCT FROM {value}",
            one_by_one("heads", "unnest($1) key", "resource = key AND line = 0")
        );
        let update = sqlx::query(sqlx::AssertSqlSafe(update)).bind(originals);
        update.execute(&mut *self.connection).await?;
        Ok(())
    }
}
