//! Finds resources by the paths at which a site shows them.
//!
//! Paths are not stored. They are indexed expressions over the rows that lists scan, so every view
//! has them, `publications` is the list of redirects, and a changed template needs no rewrite.

use sqlx::{AssertSqlSafe, Row as _};

use super::fields::{Row, stored_value};
use super::{Sql, locale_of, name_list};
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
    /// The locale that it is shown in, if its type is localized.
    pub locale: Option<String>,
    pub by: PathSearch,
}

impl<'a> PathSql<'a> {
    pub fn of(ty: &'a ContentType) -> Option<Self> {
        ty.site_path.as_ref().map(|template| Self { ty, template })
    }

    pub fn all(schema: &'a Schema) -> impl Iterator<Item = Self> {
        schema.with_companions().filter_map(Self::of)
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
    /// Selects the resources that the rows of a type, or of a companion, lead to from the path
    /// `sought.key`.
    fn matches(&mut self, paths: PathSql, search: PathSearch) -> String {
        let (ty, rows) = (
            self.view.schema.original_of(paths.ty),
            self.view_rows(&[paths.ty]),
        );
        let (x, mut since) = (rows.row.alias(), "NULL::timestamptz".to_owned());
        let is_past = matches!(self.view.selector, Selector::AsOf(_));
        let (table, mut condition) = match search {
            PathSearch::Present if is_past => ("publications", rows.condition),
            PathSearch::Present => ("heads", rows.condition),
            PathSearch::Former => {
                since = format!("{x}.since");
                match self.view.selector {
                    Selector::AsOf(at) => ("publications", format!("{since} <= {}", self.bind(at))),
                    _ => ("publications", "true".to_owned()),
                }
            }
            PathSearch::Drafted => (
                "heads",
                format!(
                    "{x}.line <> 0 AND NOT {x}.removed AND EXISTS (SELECT FROM resources s, revisions r
                     WHERE s.key = {x}.resource AND r.resource = s.key AND r.id = {x}.revision
                     AND {} OFFSET 0)",
                    self.may_read_among(&[ty], "r", "s")
                ),
            ),
        };
        let (mut from, key) = (
            paths.rows_at(table, x, "sought.key"),
            self.original_or(x, "resource"),
        );
        let mut row = rows.row.with_own(rows.row.clone());
        if search == PathSearch::Former || search == PathSearch::Present && ty.is_localized {
            let shown = self.view_rows(&[ty]);
            let h = shown.row.alias();
            from += &format!(
                ", LATERAL (SELECT * FROM {} WHERE {h}.resource = {key} AND {} LIMIT 1) {h}",
                shown.from, shown.condition
            );
            let (own, picked) = self.pick(&shown.row);
            from += &format!(", LATERAL {picked}");
            if search == PathSearch::Present && ty.has_localized_path() {
                condition += &format!(" AND {}.resource = {x}.resource", own.alias());
            }
            row = shown.row.with_own(own);
        }
        let title =
            ty.attribute(ty.title.as_deref().unwrap_or("title"))
                .map_or("NULL".into(), |it| {
                    self.of_field(&row, it.localized, |_, row| {
                        format!("as_string({})", row.attribute(it, false))
                    })
                });
        format!(
            "SELECT {key} AS resource, {} AS path, {title}::text AS title, {since} AS since,
                {} AS rank, CASE WHEN {} THEN {} END AS locale FROM {from} WHERE {condition}",
            self.of_field(&row, ty.has_localized_path(), |_, row| paths
                .path(row.alias())),
            self.rank(&self.row_locale(&rows.row)),
            ty.is_localized,
            self.row_locale(row.own()),
        )
    }
}

impl Session {
    /// The nearer locale goes first. Where drafts share a path, one that is published does. Where
    /// several resources once had it, the last does.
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
        let candidates = Vec::from_iter(types.iter().flat_map(|ty| sql.candidates(ty)));
        let searched = candidates
            .into_iter()
            .filter_map(PathSql::of)
            .filter(can_match);
        let selects = Vec::from_iter(searched.map(|paths| sql.matches(paths, by)));
        if selects.is_empty() {
            return Ok(None);
        }
        let select = format!(
            "SELECT s.type, s.id, m.path, m.title, m.locale
             FROM (SELECT path_key({}) AS key OFFSET 0) sought,
                LATERAL ({} OFFSET 0) m, LATERAL (SELECT * FROM resources WHERE key = m.resource LIMIT 1) s
             WHERE path_key(m.path) IS NOT NULL
             ORDER BY m.rank, m.since DESC, s.latest IS NULL, s.key LIMIT 1",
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
        let (ty, locale) = (
            view.schema.by_key(row.try_get("type")?),
            row.try_get("locale")?,
        );
        Ok(ty.map(|ty| PathMatch {
            ty,
            id,
            path,
            title,
            locale,
            by,
        }))
    }

    /// Those of `resources` whose latest version has the path of another's: each with that path, and
    /// the other's type and id. A localized path is taken only in its own locale.
    pub async fn taken_paths(
        &mut self,
        schema: &Schema,
        own: PathSql<'_>,
        resources: &[ResourceKey],
    ) -> Result<Vec<(ResourceKey, String, TypeKey, String)>> {
        let others = PathSql::all(schema).map(|paths| {
            let rows = paths.rows_at("heads", "other", "own.key");
            let in_same_locale = match own.ty.has_localized_path() && paths.ty.has_localized_path()
            {
                true => format!("AND {} = own.locale", locale_of(schema, "other")),
                false => String::new(),
            };
            format!(
                "SELECT other.resource FROM {rows} WHERE other.line = 0
                 AND other.resource <> own.resource {in_same_locale}"
            )
        });
        let select = format!(
            "SELECT own.resource, own.key, s.type, s.id FROM (
                SELECT h.resource, path_key({}) AS key, {} AS locale
                FROM unnest($1) given (resource), LATERAL (
                    SELECT * FROM heads WHERE resource = given.resource AND line = 0 LIMIT 1) h OFFSET 0) own,
                LATERAL ({} LIMIT 1) taken,
             LATERAL (SELECT * FROM resources WHERE key = taken.resource LIMIT 1) s
             WHERE own.key IS NOT NULL",
            own.path("h"),
            locale_of(schema, "h"),
            Vec::from_iter(others).join(" UNION ALL ")
        );
        let select = sqlx::query_as(AssertSqlSafe(select)).bind(resources);
        Ok(select.fetch_all(&mut *self.connection).await?)
    }

    /// The paths at which these events of the log began or ended a publication, or changed what a
    /// locale shows. Those of a locale other than the default start with it.
    pub async fn paths_changed_by(
        &mut self,
        schema: &Schema,
        events: &[i64],
    ) -> Result<Vec<String>> {
        let mut changed = Vec::new();
        for paths in PathSql::all(schema) {
            let select = format!(
                "SELECT * FROM (SELECT DISTINCT {} AS path,
                    CASE WHEN s.original IS NOT NULL THEN s.locale END
                    FROM events e JOIN resources s ON s.key = e.resource, LATERAL (
                    SELECT * FROM publications WHERE type = {} AND resource = ANY(
                        coalesce(s.original, s.key) || ARRAY(SELECT key FROM resources
                        WHERE original = coalesce(s.original, s.key)))
                    AND until >= e.at AND since <= e.at OFFSET 0) p
                 WHERE e.position = ANY($1) AND (p.resource <> e.resource OR e.at IN (since, until))
                 ) found WHERE path_key(path) IS NOT NULL",
                paths.path("p"),
                paths.ty.key
            );
            let select = sqlx::query_as::<_, (String, Option<String>)>(AssertSqlSafe(select));
            for (path, translated) in select.bind(events).fetch_all(&mut *self.connection).await? {
                let tags = [paths.ty.locale(), translated.as_deref()];
                changed
                    .extend(schema.site_paths(&path, &Vec::from_iter(tags.into_iter().flatten())));
            }
        }
        Ok(changed)
    }
}
