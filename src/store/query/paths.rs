//! Finds resources by the paths at which a site shows them.
//!
//! Paths are not stored. They are indexed expressions over the rows that lists scan, so every view
//! has them, `publications` is the list of redirects, and a changed template needs no rewrite.

use sqlx::{AssertSqlSafe, Row as _};

use super::fields::{Row, stored_value};
use super::{Sql, name_list};
use crate::error::Result;
use crate::model::access::ReadAccess;
use crate::model::ids::{ResourceKey, TypeKey};
use crate::model::schema::{ContentType, Names, Schema};
use crate::model::site_path::{PathTemplate, Piece, tidy};
use crate::model::view::{Selector, View};
use crate::store::Session;

/// The SQL for one type's paths.
#[derive(Clone, Copy)]
pub struct PathSql<'a> {
    pub ty: &'a ContentType,
    template: &'a PathTemplate,
}

/// Which of a resource's paths a look-up compares.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PathSearch {
    /// The one that it has in the view.
    Present,
    /// Those of its versions, if the view shows it at another.
    Former,
    /// Those of its working copy and its branch heads, whatever the view.
    Drafted,
}

/// A resource that a path leads to.
#[derive(Debug)]
pub struct PathMatch {
    pub ty: &'static ContentType,
    pub id: String,
    /// Where it is shown now.
    pub path: String,
    pub title: Option<String>,
    pub by: PathSearch,
}

impl<'a> PathSql<'a> {
    pub fn of(ty: &'a ContentType) -> Option<Self> {
        ty.site_path.as_ref().map(|template| Self { ty, template })
    }

    pub fn all(schema: &'a Schema) -> impl Iterator<Item = Self> {
        schema.types.iter().filter_map(Self::of)
    }

    /// `id` and what `attribute` gives are SQL. The configuration lets no backslash into a template.
    fn filled(self, id: &str, attribute: impl Fn(&Names) -> String) -> String {
        let pieces = self.template.pieces.iter().map(|piece| match piece {
            Piece::Text(text) => format!("'{}'", text.replace('\'', "''")),
            Piece::Id => id.to_owned(),
            Piece::Attribute(names, keys) => {
                let inside = String::from_iter(keys.iter().map(|key| format!("->'{key}'")));
                let value = format!("({}){inside}", attribute(names));
                format!("coalesce(nullif(as_string({value}), ''), as_integer({value})::text)")
            }
        });
        format!("({}) COLLATE \"C\"", Vec::from_iter(pieces).join(" || "))
    }

    /// The path of the row `h` of `heads` or `publications`, or NULL.
    pub fn path(self, h: &str) -> String {
        let id = format!("(SELECT id FROM resources WHERE key = {h}.resource)");
        self.filled(&id, |names| Row::Brief(h.into()).member(names, true))
    }

    /// What is indexed: the hash of a path's key, or zero if the brief is too short to tell.
    /// `prefix` qualifies the columns.
    fn hash(self, prefix: &str) -> String {
        let path = self.filled(&format!("{prefix}id"), |names| {
            stored_value(&format!("{prefix}brief"), names)
        });
        let hash = format!("hashtextextended(path_key({path}), 0)");
        match Vec::from_iter(self.template.attributes().map(name_list)).join(", ") {
            names if names.is_empty() => format!("({hash})"),
            names => format!(
                "(CASE WHEN {prefix}brief->'+cut' ?| ARRAY[{names}] THEN 0 ELSE {hash} END)"
            ),
        }
    }

    /// What follows `ON` in the definition of each index. With `+ 0`, no other index on the type can
    /// seem as good, whatever the statistics say.
    pub fn indexes(self) -> Vec<String> {
        let tables: &[&str] = match self.template.uses_id() {
            true => &["resources"],
            false => &["heads", "publications"],
        };
        let index = |table| {
            format!(
                "{table} ({}) WHERE type + 0 = {}",
                self.hash(""),
                self.ty.key
            )
        };
        tables.iter().map(index).collect()
    }

    /// The rows of `table` whose path has this key, as `h`. The fence keeps the planner on the index.
    pub fn rows_at(self, table: &str, h: &str, key: &str) -> String {
        let is_candidate = format!(
            "x.type + 0 = {} AND {} = ANY(ARRAY[hashtextextended({key} COLLATE \"C\", 0), 0])",
            self.ty.key,
            self.hash("x.")
        );
        let candidates = match self.template.uses_id() {
            true => format!(
                "SELECT * FROM {table} WHERE resource = ANY(ARRAY(
                    SELECT x.key FROM resources x WHERE {is_candidate}))"
            ),
            false => format!("SELECT * FROM {table} x WHERE {is_candidate}"),
        };
        format!(
            "LATERAL (SELECT * FROM ({candidates} OFFSET 0) y WHERE path_key({}) = {key} OFFSET 0) {h}",
            self.path("y")
        )
    }
}

impl Sql<'_> {
    /// Selects the type's resources at the path `sought.key`.
    fn matches(&mut self, paths: PathSql, search: PathSearch) -> String {
        let (ty, rows) = (paths.ty, self.view_rows(&[paths.ty]));
        let (h, mut since) = (rows.row.alias(), "NULL::timestamptz");
        let (from, condition) = match (search, self.view.selector) {
            (PathSearch::Present, Selector::AsOf(_)) => {
                (paths.rows_at("publications", h, "sought.key"), rows.condition)
            }
            (PathSearch::Present, _) => (paths.rows_at("heads", h, "sought.key"), rows.condition),
            (PathSearch::Former, selector) => {
                since = "old.since";
                let mut condition = format!("{h}.resource = old.resource AND {}", rows.condition);
                if let Selector::AsOf(at) = selector {
                    condition += &format!(" AND old.since <= {}", self.bind(at));
                }
                let old = paths.rows_at("publications", "old", "sought.key");
                (format!("{old}, {}", rows.from), condition)
            }
            (PathSearch::Drafted, _) => (
                paths.rows_at("heads", h, "sought.key"),
                format!(
                    "{h}.line <> 0 AND NOT {h}.removed AND EXISTS (SELECT FROM resources s, revisions r
                     WHERE s.key = {h}.resource AND r.resource = s.key AND r.id = {h}.revision
                     AND {} OFFSET 0)",
                    self.may_read_among(&[ty], "r", "s")
                ),
            ),
        };
        let title = ty.attribute(ty.title.as_deref().unwrap_or("title"));
        let title = title.map_or("NULL".into(), |it| {
            format!("as_string({})", rows.row.attribute(it, false))
        });
        format!(
            "SELECT {h}.resource, {} AS path, {title}::text AS title, {since} AS since
             FROM {from} WHERE {condition}",
            paths.path(h)
        )
    }
}

impl Session {
    /// Where drafts share a path, one that is published goes first. Where several resources once
    /// had it, the last does.
    pub async fn find_path(
        &mut self,
        view: &View,
        types: &[&'static ContentType],
        (path, by): (&str, PathSearch),
    ) -> Result<Option<PathMatch>> {
        let mut sql = self.sql(view);
        let can_match = |it: &PathSql| {
            by != PathSearch::Former
                || !it.template.uses_id() && view.caller.read_access(it.ty) >= ReadAccess::Latest
        };
        let searched = types
            .iter()
            .filter_map(|ty| PathSql::of(ty))
            .filter(can_match);
        let selects = Vec::from_iter(searched.map(|paths| sql.matches(paths, by)));
        if selects.is_empty() {
            return Ok(None);
        }
        let select = format!(
            "SELECT s.type, s.id, m.path, m.title FROM (SELECT path_key({}) AS key OFFSET 0) sought,
                LATERAL ({} OFFSET 0) m, LATERAL (SELECT * FROM resources WHERE key = m.resource LIMIT 1) s
             WHERE path_key(m.path) IS NOT NULL ORDER BY m.since DESC, s.latest IS NULL, s.key LIMIT 1",
            sql.bind(path),
            selects.join(" UNION ALL ")
        );
        let Some(row) = self.fetch(select, sql).await?.pop() else {
            return Ok(None);
        };
        let (id, path, title) = (
            row.try_get("id")?,
            tidy(row.try_get("path")?),
            row.try_get("title")?,
        );
        let ty = view.schema.by_key(row.try_get("type")?);
        Ok(ty.map(|ty| PathMatch {
            ty,
            id,
            path,
            title,
            by,
        }))
    }

    /// Those of `resources` whose latest version has the path of another's: each with that path, and
    /// the other's type and id.
    pub async fn taken_paths(
        &mut self,
        schema: &Schema,
        own: PathSql<'_>,
        resources: &[ResourceKey],
    ) -> Result<Vec<(ResourceKey, String, TypeKey, String)>> {
        let others = PathSql::all(schema).map(|paths| {
            let rows = paths.rows_at("heads", "other", "own.key");
            format!("SELECT other.resource FROM {rows} WHERE other.line = 0 AND other.resource <> own.resource")
        });
        let select = format!(
            "SELECT own.resource, own.key, s.type, s.id FROM (
                SELECT h.resource, path_key({}) AS key FROM unnest($1) given (resource), LATERAL (
                    SELECT * FROM heads WHERE resource = given.resource AND line = 0 LIMIT 1) h OFFSET 0) own,
                LATERAL ({} LIMIT 1) taken, LATERAL (SELECT * FROM resources WHERE key = taken.resource LIMIT 1) s
             WHERE own.key IS NOT NULL",
            own.path("h"),
            Vec::from_iter(others).join(" UNION ALL ")
        );
        let select = sqlx::query_as(AssertSqlSafe(select)).bind(resources);
        Ok(select.fetch_all(&mut *self.connection).await?)
    }

    /// The paths at which these events of the log began or ended a publication.
    pub async fn paths_changed_by(
        &mut self,
        schema: &Schema,
        events: &[i64],
    ) -> Result<Vec<String>> {
        let mut changed = Vec::new();
        for paths in PathSql::all(schema) {
            let select = format!(
                "SELECT path FROM (SELECT DISTINCT {} AS path FROM events e, LATERAL (
                    SELECT * FROM publications WHERE resource = e.resource AND type = {}
                    AND until >= e.at AND e.at IN (since, until) OFFSET 0) p
                 WHERE e.position = ANY($1)) found WHERE path_key(path) IS NOT NULL",
                paths.path("p"),
                paths.ty.key
            );
            let select = sqlx::query_scalar::<_, String>(AssertSqlSafe(select)).bind(events);
            changed.extend(select.fetch_all(&mut *self.connection).await?);
        }
        Ok(changed)
    }
}
