//! Resolves a revision's relationships in a view: the SQL that asks about its targets, and the
//! reading of the answer.

use std::collections::BTreeSet;

use sqlx::Row as _;
use sqlx::postgres::PgRow;

use super::Loading;
use super::columns::Column;
use crate::error::Result;
use crate::model::access::ReadAccess;
use crate::model::content::{Reference, References, members};
use crate::model::ids::{ResourceKey, RevisionId, RevisionRef};
use crate::model::node::{Linkage, Node, Parts, Target, Targets};
use crate::model::schema::{ContentType, Relationship};
use crate::model::sources::Source;
use crate::model::view::View;
use crate::store::codec::from_json;
use crate::store::query::{Sql, name_list};

/// The keys of all the targets in `c.refs`, as the column `key`.
const TARGET_KEYS: &str = "(SELECT jsonb_path_query(c.refs, 'strict $.*[*].k')::bigint AS key)";

/// An aggregate of `RevisionRef`s, in twelve bytes each. That is far cheaper to make and to read
/// than an array of rows.
fn packed(resource: &str, revision: &str) -> String {
    format!("string_agg(int8send({resource}) || int4send({revision}), '')")
}

/// In sorted order.
fn unpacked(row: &PgRow, column: &str) -> Result<Vec<RevisionRef>> {
    let revision_ref = |bytes: &[u8; 12]| RevisionRef {
        resource: i64::from_be_bytes(std::array::from_fn(|index| bytes[index])),
        revision: RevisionId(i32::from_be_bytes(std::array::from_fn(|index| {
            bytes[8 + index]
        }))),
    };
    let bytes = row.try_get::<Option<&[u8]>, _>(column)?.unwrap_or_default();
    let mut revision_refs: Vec<RevisionRef> =
        bytes.as_chunks().0.iter().map(revision_ref).collect();
    revision_refs.sort_unstable();
    Ok(revision_refs)
}

fn lists_as_stored(view: &View, parts: &Parts) -> bool {
    parts.targets == Targets::AsStored && view.caller.may_see_drafts()
}

/// Every name under which a wanted relationship that passes `test` can be stored.
fn stored_names(loading: Loading, test: impl Fn(&Relationship) -> bool) -> BTreeSet<&'static str> {
    let wanted = loading
        .types
        .iter()
        .flat_map(|ty| loading.parts.relationships(ty));
    wanted
        .filter(|field| field.inverse.is_none() && test(field))
        .flat_map(|field| field.names.all())
        .collect()
}

impl Sql<'_> {
    /// The content's `refs`, without the relationships that a sparse fieldset leaves out.
    pub(super) fn wanted_references(&self, loading: Loading) -> String {
        let wanted = stored_names(loading, |_| true);
        let all = loading
            .types
            .iter()
            .flat_map(|ty| &ty.relationships)
            .flat_map(|field| field.names.all());
        let unwanted: BTreeSet<&str> = all.filter(|name| !wanted.contains(name)).collect();
        if unwanted.is_empty() || loading.parts.fields.0.is_empty() {
            return "refs".to_owned();
        }
        format!(
            "refs - '{{\"{}\"}}'::text[]",
            Vec::from_iter(unwanted).join("\",\"")
        )
    }

    /// The columns that `link` reads. `original` is the key and the type that references name.
    pub(super) fn linkage(&mut self, loading: Loading, original: (&str, &str)) -> Vec<Column> {
        let mut columns = Vec::from_iter(self.inverses(loading, original));
        if stored_names(loading, |_| true).is_empty() {
            return columns;
        }
        let rows = self.view_rows(&self.view.all_types());
        let (h, from, condition) = (rows.row.alias(), &rows.from, &rows.condition);
        let shown = format!(
            "(SELECT {} FROM {TARGET_KEYS} target, LATERAL (
                SELECT {h}.revision FROM {from} WHERE {h}.resource = target.key
                AND {condition} LIMIT 1) shown)",
            packed("target.key", "shown.revision"),
        );
        columns.extend([("refs", "c.refs::text".to_owned()), ("shown", shown)]);
        if lists_as_stored(self.view, loading.parts) {
            let replaced = format!(
                "CASE WHEN EXISTS (SELECT FROM resources WHERE id IS NULL) THEN ARRAY(
                    SELECT key FROM {TARGET_KEYS} target WHERE (SELECT id FROM resources
                    WHERE key = target.key) IS NULL
                ) END"
            );
            columns.push(("replaced", replaced));
        }
        let pinned = stored_names(loading, |field| field.pin);
        if !pinned.is_empty() {
            let lists: Vec<String> = pinned
                .iter()
                .map(|name| format!("coalesce(c.refs->'{name}', '[]')"))
                .collect();
            let open_pins = format!(
                "(SELECT {} FROM jsonb_array_elements({}) pin, LATERAL (
                    SELECT pinned.resource, pinned.id FROM resources owner, revisions pinned
                    WHERE owner.key = (pin->'k')::bigint AND pinned.resource = (pin->'k')::bigint
                        AND pinned.id = (pin->'r')::int AND {} LIMIT 1) open)",
                packed("open.resource", "open.id"),
                lists.join(" || "),
                self.may_follow_pin("pinned", "owner"),
            );
            columns.push(("open_pins", open_pins));
        }
        columns
    }

    /// A JSON array with the members of each wanted inverse relationship of the revision's type, or
    /// null for none.
    fn inverses(&mut self, loading: Loading, (key, type_key): (&str, &str)) -> Option<Column> {
        let (schema, most) = (self.view.schema, loading.parts.inverse_members);
        let mut cases = String::new();
        for ty in loading.types.iter().filter(|_| most > 0) {
            let mirrored = loading
                .parts
                .relationships(ty)
                .filter_map(|field| schema.mirrored(field));
            let lists: Vec<String> = mirrored
                .map(|(owner, field)| self.referrers(owner, field, key, most + 1))
                .collect();
            if !lists.is_empty() {
                cases += &format!(
                    "WHEN {} THEN array_to_json(ARRAY[{}])::text ",
                    ty.key,
                    lists.join(", ")
                );
            }
        }
        (!cases.is_empty()).then(|| ("inverses", format!("CASE {type_key} {cases}END")))
    }

    /// A JSON array of `[resource, revision, id]` for up to `most` resources whose `relationship`
    /// holds `target`.
    fn referrers(
        &mut self,
        owner: &ContentType,
        relationship: &Relationship,
        target: &str,
        most: usize,
    ) -> String {
        let rows = self.view_rows(&[owner]);
        let (h, from, condition) = (rows.row.alias(), &rows.from, &rows.condition);
        format!(
            "(SELECT json_agg(json_build_array(resource, revision, (SELECT id FROM resources
             WHERE key = x.resource))
                ORDER BY resource) FROM (
                SELECT m.resource, y.revision
                FROM (SELECT DISTINCT resource FROM mentions WHERE target = {target}
                AND field IN ({}) ORDER BY resource) m,
                    LATERAL (SELECT {h}.revision FROM {from} WHERE {h}.resource = m.resource
                    AND {condition} AND {} LIMIT 1) y
                ORDER BY m.resource LIMIT {most}) x)",
            name_list(&relationship.names),
            self.refers_to(&rows.row, relationship, target),
        )
    }
}

/// What the statement found out about one revision's targets.
#[derive(Default)]
struct Answers {
    references: References,
    shown: Vec<RevisionRef>,
    open_pins: Vec<RevisionRef>,
    /// Targets whose id has passed to another resource. Not even linkage as stored names them.
    replaced: Vec<ResourceKey>,
}

type Referrers = Option<Vec<(ResourceKey, RevisionId, String)>>;

impl Answers {
    fn decode(view: &View, row: &PgRow, parts: &Parts, ty: &'static ContentType) -> Result<Self> {
        let mut answers = Self::default();
        if parts.relationships(ty).any(|field| field.inverse.is_none()) {
            answers.references = from_json(row.try_get("refs")?)?;
            answers.shown = unpacked(row, "shown")?;
            if lists_as_stored(view, parts) {
                answers.replaced = row.try_get::<Option<_>, _>("replaced")?.unwrap_or_default();
            }
        }
        if parts
            .relationships(ty)
            .any(|field| field.pin && field.inverse.is_none())
        {
            answers.open_pins = unpacked(row, "open_pins")?;
        }
        Ok(answers)
    }

    fn target(
        &self,
        view: &View,
        relationship: &Relationship,
        member: &Reference,
        listed: Targets,
    ) -> Option<Target> {
        let ty = view
            .schema
            .by_key(member.type_key)
            .filter(|_| !self.replaced.contains(&member.resource))?;
        let index = self
            .shown
            .binary_search_by_key(&member.resource, |revision_ref| revision_ref.resource)
            .ok();
        let mut shown = index.map(|index| self.shown[index].revision);
        if relationship.pin {
            shown = shown.and(
                self.open_pins
                    .binary_search(&member.revision_ref())
                    .ok()
                    .map(|_| member.revision),
            );
        }
        let is_as_stored =
            listed == Targets::AsStored && view.caller.read_access(ty) == ReadAccess::Drafts;
        let named = if is_as_stored {
            member.revision
        } else {
            shown?
        };
        Some(Target {
            ty,
            id: member.id.clone(),
            resource: member.resource,
            named,
            shown,
            meta: member.meta.clone(),
        })
    }
}

/// Fills in a node's relationships, and adds what they depend on to its sources.
pub(super) fn link(view: &View, row: &PgRow, parts: &Parts, node: &mut Node) -> Result<()> {
    let answers = Answers::decode(view, row, parts, node.ty)?;
    let listed = if view.caller.read_access(node.ty) == ReadAccess::Drafts {
        parts.targets
    } else {
        Targets::InView
    };
    let has_inverses =
        parts.inverse_members > 0 && parts.relationships(node.ty).any(|it| it.inverse.is_some());
    let inverses: Vec<Referrers> = if has_inverses {
        from_json(row.try_get("inverses")?)?
    } else {
        Vec::new()
    };
    let mut inverses = inverses.into_iter();
    for relationship in parts.relationships(node.ty) {
        let targets = match view.schema.mirrored(relationship) {
            None => {
                let members = members(&answers.references, &relationship.names);
                node.sources.extend(
                    members
                        .iter()
                        .map(|member| Source::resource(member.resource)),
                );
                let members = members
                    .iter()
                    .take(if relationship.many { usize::MAX } else { 1 });
                Some(
                    members
                        .filter_map(|member| answers.target(view, relationship, member, listed))
                        .collect(),
                )
            }
            Some((ty, _)) => {
                node.sources
                    .extend(has_inverses.then(|| Source::any_of(ty.key)));
                let target = |(resource, named, id)| Target {
                    ty,
                    id,
                    resource,
                    named,
                    shown: Some(named),
                    meta: None,
                };
                let found = inverses.next().map(Option::unwrap_or_default);
                found
                    .filter(|all| all.len() <= parts.inverse_members)
                    .map(|all| all.into_iter().map(target).collect())
            }
        };
        node.linkage.push(Linkage {
            relationship,
            targets,
        });
    }
    Ok(())
}
