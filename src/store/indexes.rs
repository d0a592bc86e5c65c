//! Builds the indexes that `indexed` and `unique` ask for, without blocking reads or writes.

use std::collections::BTreeMap;
use std::time::Duration;

use sqlx::{AssertSqlSafe, Connection, Executor};

use super::Database;
use super::query::index_key;
use crate::model::schema::Schema;

/// Each index by name. The name is a hash of the definition, so a changed field gets a new index.
fn wanted(schema: &Schema) -> BTreeMap<String, String> {
    let mut indexes = BTreeMap::new();
    for ty in &schema.types {
        for attribute in ty.attributes.iter().filter(|attribute| attribute.has_index()) {
            // Nulls sort last in both directions, so one index cannot serve both.
            let orders: &[&str] = if attribute.indexed { &["ASC", "DESC"] } else { &["ASC"] };
            for (table, view_columns) in [("heads", "line"), ("publications", "until, since")] {
                for order in orders {
                    let key = index_key(attribute);
                    let definition =
                        format!("{table} ({key} {order} NULLS LAST, resource, {view_columns}) WHERE type = {}", ty.key);
                    let hash = xxhash_rust::xxh3::xxh3_64(definition.as_bytes());
                    indexes.insert(
                        format!("field_{:.24}_{hash:016x}", attribute.name().to_lowercase().replace('-', "_")),
                        definition,
                    );
                }
            }
        }
    }
    indexes
}

impl Database {
    /// With `prune`, it also drops the indexes that `schema` does not ask for.
    pub async fn build_indexes(&self, schema: &Schema, prune: bool) -> anyhow::Result<()> {
        let mut connection = self.location().connect().await?;
        // Waiting inside PostgreSQL would hold a snapshot that the other server's build waits for.
        let lock = "SELECT pg_try_advisory_lock(hashtext('stemma indexes'))";
        while !sqlx::query_scalar::<_, bool>(lock).fetch_one(&mut connection).await? {
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        let existing: Vec<(String, bool)> = sqlx::query_as(
            "SELECT relname::text, indisvalid FROM pg_index JOIN pg_class c ON c.oid = indexrelid
             WHERE relnamespace = 'stemma'::regnamespace AND starts_with(relname, 'field_')",
        )
        .fetch_all(&mut connection)
        .await?;
        let mut missing = wanted(schema);
        let mut statements = Vec::new();
        for (name, is_valid) in existing {
            if !is_valid || (missing.remove(&name).is_none() && prune) {
                statements.push(format!("DROP INDEX CONCURRENTLY \"{}\"", name.replace('"', "\"\"")));
            }
        }
        statements.extend(
            missing.iter().map(|(name, definition)| format!("CREATE INDEX CONCURRENTLY {name} ON {definition}")),
        );
        let changed = statements.len();
        for statement in statements {
            connection.execute(sqlx::raw_sql(AssertSqlSafe(statement))).await?;
        }
        tracing::info!(changed, "field indexes are ready");
        Ok(connection.close().await?)
    }

    /// Refreshes the planner's statistics, as is due after a bulk load.
    pub async fn analyze(&self) -> anyhow::Result<()> {
        let tables =
            "ANALYZE resources, revisions, heads, publications, mentions, events, contents (resource, revision)";
        self.primary.execute(sqlx::raw_sql(tables)).await?;
        Ok(())
    }
}
