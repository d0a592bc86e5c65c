//! The SQL that loads one revision. It asks only for what the caller and the request can use.
//!
//! In it, `p` names the revision, `s` is its row of `resources`, `r` its row of `revisions`, and
//! `c` its content.

use super::{Allowance, Loading, UNRESERVED_BYTES};
use crate::model::access::{ReadAccess, Role};
use crate::model::node::Parts;
use crate::model::view::View;
use crate::store::contents;
use crate::store::query::{Sql, among};

const RECENT_REVISIONS: usize = 100;
/// Below this size, sending all attributes costs PostgreSQL less than picking some out.
const SMALLEST_NARROWED: usize = 8 << 10;

/// A column's name and its value in SQL.
pub(super) type Column = (&'static str, String);

/// What a statement has found out already about the revision `p`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Known {
    Nothing,
    /// Its row of `resources`, as `named`.
    Resource,
    /// What is picked for it, in the columns that `Sql::by_locale` adds.
    Pick,
}

impl Known {
    /// A relation that has the resource's row.
    pub(super) fn resources(self) -> &'static str {
        match self {
            Known::Resource => "(SELECT named.*)",
            Known::Nothing | Known::Pick => "resources",
        }
    }
}

/// Editorial details name the parents too.
pub(super) fn wants_parents(view: &View, parts: &Parts) -> bool {
    parts.relatives.parents_and_children || parts.relatives.recent || view.caller.may_see_drafts()
}

impl Sql<'_> {
    /// A subquery with the columns that `decode::slot` reads. `rows` is the most that the statement
    /// can return.
    pub(super) fn node(&mut self, known: Known, loading: Loading, rows: usize) -> String {
        let is_localized = !loading.localized().is_empty();
        let (key, ty) = if is_localized {
            ("o.resource", "o.type")
        } else {
            ("s.key", "s.type")
        };
        let mut small = vec![
            ("type", ty.to_owned()),
            ("id", "s.id".to_owned()),
            ("latest", "s.latest".to_owned()),
            ("first_published_at", "s.first_published_at".to_owned()),
            ("published_at", self.published_at("r")),
        ];
        small.extend(self.relatives(loading));
        let mut large = vec![("attributes", self.attributes(loading, ty, "c.attributes"))];
        let mut size = "octet_length(attributes)::bigint".to_owned();
        if is_localized {
            small.extend(self.locale_columns(known, loading));
            large.push(("shared", self.attributes(loading, ty, "c.shared")));
            size += " + coalesce(octet_length(shared), 0)";
        }
        if self.view.caller.may_see_drafts() {
            small.extend(editorial());
            large.push(("summary", "r.summary".to_owned()));
            size += " + coalesce(octet_length(summary), 0)";
        }
        for (name, value) in self.linkage(loading, (key, ty)) {
            if ["refs", "inverses"].contains(&name) {
                // A member takes several times its text while it is being resolved.
                size += &format!(" + 3 * coalesce(octet_length({name}), 0)::bigint");
            }
            large.push((name, value));
        }

        let share = self.bind(match loading.allowance {
            Allowance::Unreserved => (UNRESERVED_BYTES / rows.max(1)) as i64,
            Allowance::Reserved => i64::MAX,
        });
        let inner = small
            .iter()
            .chain(&large)
            .map(|(name, value)| format!("{value} AS {name}"));
        let withheld = large
            .iter()
            .map(|(name, _)| format!("CASE WHEN {size} <= {share} THEN {name} END AS {name}"));
        let outer = small
            .iter()
            .map(|(name, _)| (*name).to_owned())
            .chain(withheld);
        let tables = if is_localized {
            self.localized_tables(known, loading)
        } else {
            let content = format!("attributes, {} AS refs", self.wanted_references(loading));
            format!(
                "{} s, revisions r, {} c
                 WHERE s.key = p.resource AND r.resource = p.resource AND r.id = p.revision",
                known.resources(),
                contents::select(&content, "p.resource", "p.revision")
            )
        };
        format!(
            "(SELECT {}, {size} AS bytes FROM (SELECT {} FROM {tables} LIMIT 1) whole)",
            outer.collect::<Vec<_>>().join(", "),
            inner.collect::<Vec<_>>().join(", "),
        )
    }

    /// Under a sparse fieldset, large attributes are narrowed here, so that what is left out takes
    /// no memory.
    fn attributes(&mut self, loading: Loading, type_key: &str, stored: &str) -> String {
        let mut cases = String::new();
        for (ty, wanted) in loading
            .types
            .iter()
            .filter_map(|ty| Some((ty, loading.parts.fields.of(ty)?)))
        {
            let stored_names = wanted.iter().flat_map(|name| match ty.attribute(name) {
                Some(attribute) => attribute.names.all().collect(),
                None => Vec::from_iter(ty.relationship(name).is_none().then_some(name.as_str())),
            });
            let in_path = ty.site_path.iter().flat_map(|it| it.attributes());
            let names: Vec<&str> = stored_names
                .chain(in_path.flat_map(|it| it.all()))
                .collect();
            cases += &match names.is_empty() {
                true => format!("WHEN {type_key} = {} THEN '{{}}' ", ty.key),
                false => format!(
                    "WHEN {type_key} = {} AND octet_length({stored}) > {SMALLEST_NARROWED} THEN (
                        SELECT coalesce(json_object_agg(key, value)::text, '{{}}')
                        FROM json_each({stored}::json) WHERE key = ANY({})) ",
                    ty.key,
                    self.bind(names)
                ),
            };
        }
        if cases.is_empty() {
            stored.to_owned()
        } else {
            format!("CASE {cases}ELSE {stored} END")
        }
    }

    /// The other revisions of the resource that links name, as far as the caller may read them.
    fn relatives(&mut self, loading: Loading) -> Vec<Column> {
        let (view, wanted) = (self.view, loading.parts.relatives);
        let caller = &view.caller;
        // For callers who see one revision only, looking for its neighbours would scan them all in
        // vain.
        let with_history = view
            .schema
            .families(loading.types)
            .into_iter()
            .filter(|ty| caller.read_access(ty) >= ReadAccess::Versions);
        let sees_others = match caller.preview {
            Some(_) => "true".to_owned(),
            None => among("s.type", with_history.map(|ty| ty.key)),
        };
        let readable = self.may_also_read(loading.types, "other", "s");
        let others = format!(
            "FROM revisions other WHERE other.resource = r.resource AND {sees_others}
             AND {readable}"
        );
        let (before, after) = (
            "coalesce(r.version - 1, r.prior_version)",
            "coalesce(r.version + 1, r.next_version)",
        );
        let mut columns = vec![
            (
                "predecessor",
                format!(
                    "CASE WHEN {before} > 0 THEN (
                        SELECT other.id {others} AND other.version <= {before}
                        ORDER BY other.version DESC LIMIT 1) END"
                ),
            ),
            (
                "successor",
                format!(
                    "CASE WHEN {after} <= s.version_count THEN (
                        SELECT other.id {others} AND other.version >= {after}
                        ORDER BY other.version LIMIT 1) END"
                ),
            ),
        ];
        for column in ["parent", "merged_parent"]
            .into_iter()
            .filter(|_| wants_parents(view, loading.parts))
        {
            let value = match caller.has(Role::Previewer) && caller.types.is_none() {
                true => format!("r.{column}"),
                false => format!(
                    "CASE WHEN r.{column} IS NOT NULL THEN (SELECT other.id {others}
                     AND other.id = r.{column}) END"
                ),
            };
            columns.push((column, value));
        }
        if wanted.parents_and_children {
            let children = format!(
                "CASE WHEN r.number < s.revision_count THEN ARRAY(SELECT id FROM (
                    SELECT other.id, other.number {others} AND other.parent = r.id UNION ALL
                    SELECT other.id, other.number {others} AND other.merged_parent = r.id) child
                    ORDER BY number) END"
            );
            columns.push(("children", children));
        }
        if wanted.recent {
            let recent = format!(
                "ARRAY(SELECT other.id {others} ORDER BY other.number DESC LIMIT
                 {RECENT_REVISIONS})"
            );
            columns.push(("recent", recent));
        }
        columns
    }
}

fn editorial() -> [Column; 9] {
    let on_branch = |select: &str| format!("CASE WHEN r.branch IS NOT NULL THEN ({select}) END");
    [
        ("deleted", "s.deleted".into()),
        ("has_erasures", "s.has_erasures".into()),
        (
            "working_copy",
            "CASE WHEN NOT s.deleted THEN s.tip END".into(),
        ),
        ("created_at", "r.created_at".into()),
        ("author", "r.author".into()),
        ("branch", "r.branch".into()),
        (
            "branch_name",
            on_branch("SELECT name FROM branches WHERE key = r.branch"),
        ),
        (
            "branch_is_open",
            on_branch("SELECT state = 'open' FROM branches WHERE key = r.branch"),
        ),
        (
            "branch_head",
            on_branch(
                "SELECT revision FROM heads WHERE resource = r.resource AND line = r.branch
                 AND NOT removed",
            ),
        ),
    ]
}
