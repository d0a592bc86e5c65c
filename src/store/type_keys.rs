//! Gives each configured type its stored key, following renames.

use anyhow::bail;

use super::Database;
use crate::model::ids::TypeKey;
use crate::model::schema::{Collation, Schema};

/// A content type as the database knows it.
#[derive(Debug, Clone)]
pub struct StoredType {
    pub key: TypeKey,
    pub name: String,
    pub former: Vec<String>,
    pub has_content: bool,
}

const LIST: &str =
    "SELECT key, name, former, CASE WHEN EXISTS (SELECT FROM heads WHERE type = t.key OFFSET 0)
     THEN true
    ELSE EXISTS (SELECT FROM resources WHERE type = t.key OFFSET 0) END FROM types t ORDER BY key";

impl super::Session {
    pub async fn stored_types(&mut self) -> crate::error::Result<Vec<StoredType>> {
        if !sqlx::query_scalar::<_, bool>("SELECT to_regclass('types') IS NOT NULL")
            .fetch_one(&mut *self.connection)
            .await?
        {
            return Ok(Vec::new());
        }
        let rows = sqlx::query_as(LIST)
            .fetch_all(&mut *self.connection)
            .await?;
        Ok(rows
            .into_iter()
            .map(|(key, name, former, has_content)| StoredType {
                key,
                name,
                former,
                has_content,
            })
            .collect())
    }

    /// Fills in the collations, and the locale of resources that have none. It changes nothing, and
    /// the tables may be of an older format.
    pub async fn read_locales(&mut self, schema: &mut Schema) -> anyhow::Result<()> {
        for locale in &mut schema.locales {
            locale.collation = Some(self.collation(&locale.tag).await?);
        }
        schema.collation = schema.locales.first().and_then(|it| it.collation.clone());
        schema.first_locale = self.first_locale().await?;
        Ok(())
    }

    pub async fn first_locale(&mut self) -> crate::error::Result<Option<String>> {
        let exists =
            sqlx::query_scalar::<_, bool>("SELECT to_regclass('first_locale') IS NOT NULL");
        if !exists.fetch_one(&mut *self.connection).await? {
            return Ok(None);
        }
        let select = sqlx::query_scalar("SELECT tag FROM first_locale");
        Ok(select.fetch_optional(&mut *self.connection).await?)
    }

    /// The collation that is nearest to a language.
    async fn collation(&mut self, tag: &str) -> anyhow::Result<Collation> {
        let select = "SELECT collname::text, coalesce(pg_collation_actual_version(oid), '')
            FROM pg_collation WHERE collprovider = 'i' AND collname LIKE '%-x-icu'
            AND starts_with(lower($1) || '-', lower(left(collname, -5)))
            ORDER BY length(collname) DESC LIMIT 1";
        let found = sqlx::query_as(select).bind(tag);
        match found.fetch_optional(&mut *self.connection).await? {
            Some((name, version)) => Ok(Collation { name, version }),
            None => bail!(
                "locales: PostgreSQL has no ICU collation for {tag:?}. Check the tag, and \
                 that PostgreSQL was built with ICU"
            ),
        }
    }

    /// The key of the type called `name`, which is registered if it is new.
    pub async fn register_type(&mut self, name: &str) -> crate::error::Result<TypeKey> {
        let insert = "INSERT INTO types (name) VALUES ($1)
            ON CONFLICT (name) DO UPDATE SET name = $1 RETURNING key";
        Ok(sqlx::query_scalar(insert)
            .bind(name)
            .fetch_one(&mut *self.connection)
            .await?)
    }
}

impl Schema {
    /// Gives the companions their keys, once the types have theirs. Returns the place and the stored
    /// name of each that is not among `stored`.
    pub fn link_companions(&mut self, stored: &[StoredType]) -> Vec<(usize, String)> {
        let mut unknown = Vec::new();
        for (index, companion) in self.companions.iter_mut().enumerate() {
            let original = self.types.iter().find(|ty| ty.names == companion.names);
            let Some((original, translates)) = original.zip(companion.translates.as_mut()) else {
                continue;
            };
            translates.original = original.key;
            let name = translates.stored_name();
            match stored.iter().find(|it| it.name == name) {
                Some(found) => companion.key = found.key,
                None => unknown.push((index, name)),
            }
        }
        unknown
    }

    /// For each type, the stored one that holds its content. Going back to a former name finds it
    /// too.
    pub fn match_stored<'a>(
        &self,
        stored: &'a [StoredType],
    ) -> anyhow::Result<Vec<Option<&'a StoredType>>> {
        let mut matches: Vec<Option<&StoredType>> = Vec::new();
        for ty in &self.types {
            let is_taken =
                |other: &StoredType| matches.iter().flatten().any(|taken| taken.key == other.key);
            let was_called = |other: &StoredType| {
                self.named(&other.name).is_none()
                    && !is_taken(other)
                    && other.former.iter().any(|name| ty.names.has(name))
            };
            let mut candidates: Vec<&StoredType> = stored
                .iter()
                .filter(|other| ty.names.has(&other.name))
                .collect();
            if candidates.is_empty() {
                candidates.extend(stored.iter().find(|other| was_called(other)));
            }
            candidates.sort_by_key(|other| (!other.has_content, other.name != ty.name()));
            if let [one, other, ..] = candidates[..]
                && other.has_content
            {
                bail!(
                    "types.{}: both {:?} and {:?} hold content, so one cannot be \
                     renamed to the other",
                    ty.name(),
                    one.name,
                    other.name
                );
            }
            matches.push(candidates.first().copied());
        }
        Ok(matches)
    }
}

impl Database {
    /// Fills in what the database decides: the types' keys, and all that `read_locales` does.
    pub async fn complete_schema(&self, schema: &mut Schema) -> anyhow::Result<()> {
        let mut session = self.read().await?;
        session.read_locales(schema).await?;
        let stored = session.stored_types().await?;
        drop(session);
        let mut matches = schema.match_stored(&stored)?;
        let is_settled = schema
            .types
            .iter()
            .zip(&matches)
            .all(|(ty, found)| found.is_some_and(|it| it.name == ty.name()));

        let mut session = self.write().await?;
        let fresh;
        if !is_settled {
            session
                .run("SELECT pg_advisory_xact_lock(hashtext('stemma types'))")
                .await?;
            fresh = session.stored_types().await?;
            matches = schema.match_stored(&fresh)?;
        }
        for (ty, found) in schema.types.iter_mut().zip(matches) {
            ty.key = match found {
                Some(found) => found.key,
                None => session.register_type(ty.name()).await?,
            };
            if found.is_some_and(|found| found.name != ty.name()) {
                // An empty type may hold the new name.
                sqlx::query("DELETE FROM types WHERE name = $1")
                    .bind(ty.name())
                    .execute(&mut *session.connection)
                    .await?;
                sqlx::query(
                    "UPDATE types SET former = array_remove(former, $2) || name,
                    name = $2 WHERE key = $1",
                )
                .bind(ty.key)
                .bind(ty.name())
                .execute(&mut *session.connection)
                .await?;
            }
        }
        for (index, name) in schema.link_companions(&stored) {
            schema.companions[index].key = session.register_type(&name).await?;
        }
        if schema.locales.len() > 1 && schema.first_locale.is_none() {
            let record = "INSERT INTO first_locale (tag) VALUES ($1)
                ON CONFLICT (single) DO UPDATE SET single = true RETURNING tag";
            let record = sqlx::query_scalar(record).bind(&schema.language);
            schema.first_locale = Some(record.fetch_one(&mut *session.connection).await?);
        }
        Ok(session.commit().await?)
    }
}
