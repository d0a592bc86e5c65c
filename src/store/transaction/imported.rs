//! What an import of rows remembers and asks. It keeps its notes in a temporary table, so that the
//! importer's own memory does not grow with the source.

use sqlx::AssertSqlSafe;

use super::WriteTransaction;
use crate::error::Result;
use crate::model::ids::{RevisionId, RevisionRef};
use crate::model::schema::ContentType;
use crate::store::codec::column;
use crate::store::contents;
use crate::store::query::locale_of;

impl WriteTransaction {
    pub async fn start_noting_rows(&mut self) -> Result<()> {
        let create = r#"CREATE TEMP TABLE imported_rows (id text COLLATE "C" PRIMARY KEY,
            place text NOT NULL, is_live_changed boolean NOT NULL DEFAULT false) ON COMMIT DROP"#;
        self.session.run(create).await
    }

    /// Notes the place of each id that has none yet. Returns the one that each has.
    pub async fn note_rows(&mut self, rows: &[(&str, &str)]) -> Result<Vec<String>> {
        let insert =
            "INSERT INTO imported_rows SELECT * FROM unnest($1, $2) ON CONFLICT DO NOTHING";
        let ids = column(rows, |(id, _)| *id);
        let insert = sqlx::query(insert)
            .bind(&ids)
            .bind(column(rows, |(_, place)| *place));
        if insert
            .execute(&mut *self.session.connection)
            .await?
            .rows_affected()
            == rows.len() as u64
        {
            return Ok(column(rows, |(_, place)| (*place).to_owned()));
        }
        let select = "SELECT (SELECT place FROM imported_rows WHERE id = given.id)
            FROM unnest($1) WITH ORDINALITY given (id, n) ORDER BY n";
        Ok(sqlx::query_scalar(select)
            .bind(ids)
            .fetch_all(&mut *self.session.connection)
            .await?)
    }

    pub async fn note_live_changes(&mut self, ids: &[String]) -> Result<()> {
        let update = "UPDATE imported_rows SET is_live_changed = true WHERE id = ANY($1)";
        sqlx::query(update)
            .bind(ids)
            .execute(&mut *self.session.connection)
            .await?;
        Ok(())
    }

    /// The planner may think that the type has no rows yet, and check each against all the others.
    pub async fn analyze_heads(&mut self) -> Result<()> {
        self.session.run("ANALYZE heads, mentions").await
    }

    /// Some of the rows whose latest version has changed, from the id past `after` on: id and place.
    pub async fn rows_changed_live(&mut self, after: &str) -> Result<Vec<(String, String)>> {
        let select = "SELECT id, place FROM imported_rows WHERE id > $1 AND is_live_changed
            ORDER BY id LIMIT 1000";
        Ok(sqlx::query_as(select)
            .bind(after)
            .fetch_all(&mut *self.session.connection)
            .await?)
    }

    /// The author of the resource's first revision in which the field was as it is in this one.
    pub async fn first_author(
        &mut self,
        revision_ref: RevisionRef,
        field: &str,
    ) -> Result<Option<String>> {
        let value = "attributes::jsonb->$3 AS value, refs->$3 AS members";
        let select = format!(
            "SELECT r.author FROM {} own, revisions r, LATERAL {} old WHERE r.resource = $1
             AND (old.value, old.members) IS NOT DISTINCT FROM (own.value, own.members)
             ORDER BY r.number LIMIT 1",
            contents::select(value, "$1", "$2"),
            contents::select(value, "r.resource", "r.id"),
        );
        let select = sqlx::query_scalar(AssertSqlSafe(select)).bind(revision_ref.resource);
        let select = select.bind(revision_ref.revision).bind(field);
        Ok(select.fetch_optional(&mut *self.session.connection).await?)
    }

    /// Those of the pairs of an id and a revision that the type has: in that locale, or else in its
    /// originals.
    pub async fn existing_revisions(
        &mut self,
        (ty, locale): (&ContentType, Option<&str>),
        pairs: &[(String, RevisionId)],
    ) -> Result<Vec<(String, RevisionId)>> {
        let companion = locale.and_then(|tag| self.schema.companion(ty, tag));
        let select = format!(
            "SELECT * FROM unnest($3, $4) given (id, revision) WHERE EXISTS (
                SELECT FROM revisions WHERE id = given.revision AND resource = ANY(ARRAY(
                    SELECT key FROM resources s WHERE id = given.id AND type = ANY($1)
                    AND coalesce({} = $2, true))) OFFSET 0)",
            locale_of(self.schema, "s")
        );
        let select = sqlx::query_as(AssertSqlSafe(select))
            .bind(Vec::from_iter(
                companion.into_iter().chain([ty]).map(|it| it.key),
            ))
            .bind(locale)
            .bind(column(pairs, |(id, _)| id.as_str()));
        let select = select.bind(column(pairs, |(_, revision)| *revision));
        Ok(select.fetch_all(&mut *self.session.connection).await?)
    }
}
