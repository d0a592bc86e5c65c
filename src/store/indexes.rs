//! Builds the indexes that `indexed`, `unique`, `path` and `[stac]` ask for, without blocking reads or
//! writes.

use std::collections::BTreeMap;
use std::time::Duration;

use sqlx::{AssertSqlSafe, Executor};

use super::connections::Patience;
use super::query::{PathSql, index_key, window_index};
use super::{Database, translated};
use crate::model::locales::Locale;
use crate::model::schema::{Attribute, Collation, ContentType, Schema};
use crate::model::stac::{self, DERIVED};

/// The statement that creates each index and statistics object, by name. A name holds a hash of the
/// definition and of its collation's version, so a changed field or order gets new ones.
fn wanted(schema: &Schema) -> BTreeMap<String, String> {
    let mut objects = BTreeMap::new();
    for ty in schema.with_companions() {
        let is_items = schema.catalogue.is_some() && ty.name() == stac::ITEMS;
        let derived = is_items.then(|| [&DERIVED.collection, &DERIVED.item, &DERIVED.start]);
        for table in ["heads", "publications"].iter().filter(|_| is_items) {
            add_index(
                &mut objects,
                "window",
                format!("{table} {}", window_index(ty.key)),
                "",
            );
        }
        let attributes = ty.attributes.iter().chain(derived.into_iter().flatten());
        for attribute in attributes.filter(|attribute| attribute.has_index()) {
            for (collation, is_sorted) in collations(schema, ty, attribute) {
                add_field_indexes(&mut objects, ty, attribute, collation, is_sorted);
            }
            if ty.is_localized && attribute.localized && attribute.indexed {
                add_fallback_indexes(&mut objects, schema, ty, attribute);
            }
        }
    }
    for definition in PathSql::all(schema).flat_map(PathSql::indexes) {
        add_index(&mut objects, "path", definition, "");
    }
    objects
}

/// The collations that queries compare an attribute in, and whether they sort in each. Equality is
/// always tested in the default one.
fn collations<'a>(
    schema: &'a Schema,
    ty: &'a ContentType,
    attribute: &Attribute,
) -> Vec<(Option<&'a Collation>, bool)> {
    if !(attribute.indexed && attribute.sorts_by_locale()) {
        return vec![(schema.collation.as_ref(), attribute.indexed)];
    }
    let can_show = |it: &&Locale| {
        ty.locale()
            .is_none_or(|own| it.chain.iter().any(|tag| tag == own))
    };
    let sorted = schema
        .locales
        .iter()
        .filter(can_show)
        .map(|it| (it.collation.as_ref(), true));
    sorted.chain([(schema.collation.as_ref(), false)]).collect()
}

/// The expression to index, and the version of its collation if it has one.
fn versioned_key<'a>(attribute: &Attribute, collation: Option<&'a Collation>) -> (String, &'a str) {
    let key = index_key(attribute, collation.map_or("C", |it| &it.name));
    let version = collation
        .filter(|it| key.contains(&it.name))
        .map_or("", |it| &it.version);
    (key, version)
}

/// For each locale, the latest versions that it shows untranslated. In the default locale that is
/// mostly all of them, and the attribute's own indexes do as well.
fn add_fallback_indexes(
    objects: &mut BTreeMap<String, String>,
    schema: &Schema,
    ty: &ContentType,
    attribute: &Attribute,
) {
    let is_other = |it: &&Locale| schema.language.as_ref() != Some(&it.tag);
    for locale in schema.locales.iter().filter(is_other) {
        let collation = match attribute.sorts_by_locale() {
            true => &locale.collation,
            false => &schema.collation,
        };
        let (key, version) = versioned_key(attribute, collation.as_ref());
        let is_shown = translated::is_shown_itself(schema, &[ty], &locale.chain, "heads");
        for order in ["ASC", "DESC"] {
            let definition = format!(
                "heads ({key} {order} NULLS LAST, resource)
                 WHERE type = {} AND line = 0 AND {is_shown}",
                ty.key
            );
            add_index(objects, "fallback", definition, version);
        }
    }
}

fn add_field_indexes(
    objects: &mut BTreeMap<String, String>,
    ty: &ContentType,
    attribute: &Attribute,
    collation: Option<&Collation>,
    is_sorted: bool,
) {
    let (key, version) = versioned_key(attribute, collation);
    let field = attribute.name().to_lowercase().replace(['-', '+'], "_");
    let mut add = |kind: &str, definition: String| {
        let hash = xxhash_rust::xxh3::xxh3_64(format!("{definition}{version}").as_bytes());
        let name = format!("field_{field:.24}_{hash:016x}");
        objects.insert(
            name.clone(),
            format!("CREATE {kind} {name} ON {definition}"),
        );
    };
    // Nulls sort last in both directions, so one index cannot serve both.
    let orders: &[&str] = if is_sorted {
        &["ASC", "DESC"]
    } else {
        &["ASC"]
    };
    let position = if ty.is_companion() {
        "original"
    } else {
        "resource"
    };
    for (table, view_columns) in [("heads", "line"), ("publications", "until, since")] {
        for order in orders {
            let columns = format!("{key} {order} NULLS LAST, {position}, {view_columns}");
            add(
                "INDEX CONCURRENTLY",
                format!("{table} ({columns}) WHERE type = {}", ty.key),
            );
        }
        // The planner takes no statistics from a partial index.
        add("STATISTICS", format!("({key}) FROM {table}"));
    }
}

fn add_index(
    objects: &mut BTreeMap<String, String>,
    purpose: &str,
    definition: String,
    version: &str,
) {
    let hash = xxhash_rust::xxh3::xxh3_64(format!("{definition}{version}").as_bytes());
    let name = format!("field_{purpose}_{hash:016x}");
    let create = format!("CREATE INDEX CONCURRENTLY {name} ON {definition}");
    objects.insert(name, create);
}

impl Database {
    /// With `prune`, it also drops the indexes that `schema` does not ask for.
    pub async fn build_indexes(&self, schema: &Schema, prune: bool) -> anyhow::Result<()> {
        let mut connection = self.primary.connect(Patience::WhileWorking).await?;
        // Waiting inside PostgreSQL would hold a snapshot that the other server's build waits for.
        let lock = "SELECT pg_try_advisory_lock(hashtext('stemma indexes'))";
        let mut attempts = 0;
        while !sqlx::query_scalar::<_, bool>(lock)
            .fetch_one(&mut connection)
            .await?
        {
            attempts += 1;
            if attempts == 20 {
                tracing::warn!("waiting for a lock: another session is building field indexes");
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        let existing: Vec<(String, String, bool)> = sqlx::query_as(
            "SELECT name::text, kind, is_valid FROM (
                SELECT relname, relnamespace, 'INDEX CONCURRENTLY', indisvalid
                FROM pg_index JOIN pg_class c ON c.oid = indexrelid
                UNION ALL SELECT stxname, stxnamespace, 'STATISTICS', true FROM pg_statistic_ext
             ) o (name, schema, kind, is_valid) WHERE schema = 'stemma'::regnamespace
             AND starts_with(name, 'field_')",
        )
        .fetch_all(&mut connection)
        .await?;
        let mut missing = wanted(schema);
        let mut statements = Vec::new();
        for (name, kind, is_valid) in existing {
            if !is_valid || (missing.remove(&name).is_none() && prune) {
                statements.push(format!("DROP {kind} \"{}\"", name.replace('"', "\"\"")));
            }
        }
        let analyze = (!missing.is_empty()).then(|| "ANALYZE heads, publications".to_owned());
        statements.extend(missing.into_values().chain(analyze));
        let changed = statements.len();
        for statement in statements {
            connection
                .execute(sqlx::raw_sql(AssertSqlSafe(statement)))
                .await?;
        }
        if prune {
            super::search::drop_other_recipes(&mut connection, schema).await?;
        }
        tracing::info!(changed, "field indexes are ready");
        connection.close().await;
        Ok(())
    }

    /// Refreshes the planner's statistics, as is due after a bulk load.
    pub async fn analyze(&self) -> anyhow::Result<()> {
        let mut link = self.borrow().await?;
        link.execute(analyze()).await?;
        link.execute("ANALYZE search_vectors, file_uses").await?;
        Ok(())
    }
}

pub(super) fn analyze() -> AssertSqlSafe<String> {
    let tables = "resources, revisions, heads, publications, mentions, events";
    AssertSqlSafe(format!("ANALYZE {tables}, {}", super::contents::ANALYZED))
}
