//! The one gate to stored content. No other file names its table, so its form can change here
//! alone.
//!
//! To the rest of the store, a revision's content is two values: `attributes`, the text of a JSON
//! object, and `refs`, a jsonb object that maps each relationship to its members.

use sqlx::Row as _;
use sqlx::postgres::PgRow;

use super::Session;
use super::codec::from_json;
use crate::error::Result;
use crate::model::content::Content;
use crate::model::ids::{ResourceKey, RevisionId};

/// What `ANALYZE` should sample. Statistics on the content itself would be slow to make, and of no
/// use.
pub const ANALYZED: &str = "contents (resource, revision)";
/// Whether any reference has a `meta`.
pub const ANY_REFERENCE_META: &str = "EXISTS (SELECT FROM contents WHERE refs @? '$.*[*].m')";

/// A subquery that gives `columns` of one revision's content, or no row if that was erased. All
/// three are SQL.
pub fn select(columns: &str, resource: &str, revision: &str) -> String {
    format!(
        "(SELECT {columns} FROM contents WHERE resource = {resource}
         AND revision = {revision} LIMIT 1)"
    )
}

/// A subquery with both values.
pub fn of(resource: &str, revision: &str) -> String {
    select("attributes, refs", resource, revision)
}

/// A write that stores `rows`, which have the columns `resource` and `revision`, and both values as
/// text.
pub fn insert(rows: &str) -> String {
    format!("INSERT INTO contents SELECT resource, revision, refs::jsonb, attributes FROM {rows}")
}

/// From a row that has both values as text, or nulls.
pub fn decode(row: &PgRow) -> Result<Option<Content>> {
    let Some(attributes) = row.try_get("attributes")? else {
        return Ok(None);
    };
    Ok(Some(Content {
        attributes: from_json(attributes)?,
        references: from_json(row.try_get("refs")?)?,
    }))
}

impl Session {
    /// Deletes the revisions' content, and all that was copied from it.
    pub(super) async fn erase_contents(
        &mut self,
        resource: ResourceKey,
        revisions: &[RevisionId],
    ) -> Result<()> {
        for statement in [
            "DELETE FROM contents WHERE resource = $1 AND revision = ANY($2)",
            "DELETE FROM publications WHERE resource = $1 AND revision = ANY($2)",
            "DELETE FROM search_vectors WHERE resource = $1 AND revision = ANY($2)",
            "UPDATE revisions SET summary = NULL WHERE resource = $1 AND id = ANY($2)",
            "UPDATE reviews SET note = NULL, reply = NULL WHERE resource = $1 AND revision = ANY($2)",
            "DELETE FROM mentions m
             WHERE resource = ANY(ARRAY[$1, (SELECT original FROM resources WHERE key = $1)])
             AND NOT EXISTS (SELECT FROM contents c WHERE c.resource = ANY(
                m.resource || ARRAY(SELECT key FROM resources WHERE original = m.resource))
                AND c.refs->m.field @> jsonb_build_array(jsonb_build_object('k', m.target)))",
        ] {
            sqlx::query(statement)
                .bind(resource)
                .bind(revisions)
                .execute(&mut *self.connection)
                .await?;
        }
        self.erase_file_uses(resource, revisions).await
    }
}

#[cfg(test)]
mod tests {
    use std::path::{Path, PathBuf};

    fn files_that_use_the_table(folder: &Path) -> Vec<PathBuf> {
        let paths = std::fs::read_dir(folder)
            .unwrap()
            .map(|entry| entry.unwrap().path());
        let uses = |path: &PathBuf| {
            let text = std::fs::read_to_string(path).unwrap();
            let words: Vec<&str> = text.split_whitespace().collect();
            let leads = |word: &str| {
                ["FROM", "JOIN", "INTO", "UPDATE"].contains(&word) || word.ends_with(',')
            };
            words
                .windows(2)
                .any(|pair| leads(pair[0]) && pair[1] == "contents")
        };
        let search = |path: PathBuf| match path.is_dir() {
            true => files_that_use_the_table(&path),
            false => Vec::from_iter(Some(path).filter(uses)),
        };
        paths.flat_map(search).collect()
    }

    #[test]
    fn no_other_file_uses_the_table() {
        let store = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/store");
        assert_eq!(
            files_that_use_the_table(&store),
            [store.join("contents.rs")]
        );
    }
}
