//! The first statement of a read, which is usually its only one.
//!
//! It joins four steps, each of which builds on those before it: `asked`, the names in the request;
//! `named`, their resources; `p`, the revisions wanted of each; and `node`.

use sqlx::postgres::PgRow;
use sqlx::{Row as _, ValueRef};

use super::columns::Known;
use super::{Allowance, Loading, Slot, decode};
use crate::error::Result;
use crate::model::ids::{ResourceKey, RevisionId};
use crate::model::node::Parts;
use crate::model::query::{Cursor, Listing, Selection};
use crate::model::read::HistoryScope;
use crate::model::schema::{ContentType, Relationship};
use crate::model::view::{Selector, SelectorChoice, View};
use crate::store::Session;
use crate::store::codec::{column, line_of};
use crate::store::query::{Row, Sql, SqlSelector};

/// What to find, for any number of resources of one type at once.
pub struct Lookup<'a> {
    pub ty: &'static ContentType,
    pub selector: &'a SelectorChoice,
    /// It is empty for `Wanted::All`.
    pub names: &'a [ResourceName],
    pub wanted: Wanted<'a>,
    pub selection: &'a Selection,
    /// `None` asks only which revisions there are.
    pub parts: Option<&'a Parts>,
}

/// A resource as a request names it.
#[derive(Debug, Clone)]
pub struct ResourceName {
    pub id: String,
    /// For `SelectorChoice::OfRevision`.
    pub revision: Option<RevisionId>,
}

/// Which revisions a lookup is after.
#[derive(Debug, Clone, Copy)]
pub enum Wanted<'a> {
    /// A page of all the resources of these types.
    All(&'a [&'static ContentType]),
    /// The named resource's own revision.
    Itself,
    History(HistoryScope),
    /// A page of what its relationship leads to.
    Related(&'static Relationship),
}

/// What was found for one name.
#[derive(Debug)]
pub struct LookupResult {
    pub selector: Selector,
    /// The name of the branch that `SelectorChoice::OfRevision` led to.
    pub branch: Option<String>,
    /// The named resource, and for `Wanted::Related` every stored target, whether the view shows it
    /// or not.
    pub resources: Vec<ResourceKey>,
    pub listing: Listing<Slot>,
}

impl Lookup<'_> {
    /// The types that the wanted revisions can be of.
    pub fn types(&self, view: &View) -> Vec<&'static ContentType> {
        match self.wanted {
            Wanted::Related(field) if field.inverse.is_some() => view.schema.targets(field),
            // A stored member can be of a type that the relationship no longer allows.
            Wanted::Related(_) => view.all_types(),
            Wanted::All(types) => types.to_vec(),
            _ => vec![self.ty],
        }
    }
}

impl Session {
    /// One result for each name, in order, or one for `Wanted::All`. It is `None` if the selector
    /// picks nothing for the caller, or is that of a branch which is not open.
    pub async fn look_up(
        &mut self,
        view: &View,
        lookup: &Lookup<'_>,
    ) -> Result<Vec<Option<LookupResult>>> {
        let mut sql = self.sql(view);
        let text = sql.lookup(lookup);
        let mut groups: Vec<Vec<PgRow>> =
            (0..lookup.names.len().max(1)).map(|_| Vec::new()).collect();
        for row in self.fetch(text, sql).await? {
            groups[row.try_get::<i64, _>("name_number")? as usize - 1].push(row);
        }
        let mut results: Vec<_> = groups
            .into_iter()
            .map(|rows| result(view, lookup, rows))
            .collect::<Result<_>>()?;
        let mut slots = Vec::new();
        for result in results.iter_mut().flatten() {
            slots.extend(result.listing.rows.iter_mut().map(|(slot, _)| slot));
        }
        self.bridge_erasures(slots).await?;
        Ok(results)
    }
}

fn result(view: &View, lookup: &Lookup, rows: Vec<PgRow>) -> Result<Option<LookupResult>> {
    let is_first = |row: &&PgRow| {
        row.try_get_raw("depends_on")
            .is_ok_and(|value| !value.is_null())
    };
    let Some(first) = rows.iter().find(is_first) else {
        return Ok(None);
    };
    let selector = match lookup.selector {
        SelectorChoice::Known(selector) => *selector,
        _ => Selector::Head(line_of(first.try_get("line")?)),
    };
    let (branch, resources) = (first.try_get("line_name")?, first.try_get("depends_on")?);
    let slot = |row: &PgRow| decode::slot(view, row, lookup.parts);
    let listing = match lookup.wanted {
        Wanted::Itself => Listing {
            rows: vec![(slot(first)?, Cursor::default())],
            has_more: false,
            count: None,
        },
        _ => Listing::decode(rows, lookup.selection, slot)?,
    };
    Ok(Some(LookupResult {
        selector,
        branch,
        resources,
        listing,
    }))
}

impl Sql<'_> {
    fn lookup(&mut self, lookup: &Lookup) -> String {
        let mut from = match lookup.wanted {
            Wanted::All(_) => "(SELECT 1::bigint AS number) asked".to_owned(),
            _ => format!(
                "unnest({}, {}) WITH ORDINALITY asked (id, revision, number)",
                self.bind(column(lookup.names, |name| name.id.as_str())),
                self.bind(column(lookup.names, |name| name.revision)),
            ),
        };
        let (mut line, mut line_name) = ("0", "NULL::text");
        self.selector = match lookup.selector {
            SelectorChoice::Known(selector) => SqlSelector::Known(*selector),
            SelectorChoice::Branch(name) => {
                let open = format!(
                    "SELECT key FROM branches WHERE name = {} AND state = 'open'",
                    self.bind(name)
                );
                (from, line) = (
                    format!("({open} LIMIT 1) branch CROSS JOIN {from}"),
                    "branch.key",
                );
                SqlSelector::Branch(line.into())
            }
            SelectorChoice::OfRevision if self.view.caller.may_see_drafts() => {
                line = "named.line";
                line_name = "CASE WHEN named.line > 0 THEN (SELECT name FROM branches
                    WHERE key = named.line) END";
                SqlSelector::Line(line.into())
            }
            SelectorChoice::OfRevision => SqlSelector::Known(Selector::LIVE),
        };
        let mut owner = Row::Bare("named".into());
        if !matches!(lookup.wanted, Wanted::All(_)) {
            from += &format!(
                " CROSS JOIN LATERAL ({} LIMIT 1) named",
                self.named_resource(lookup)
            );
        }
        // A revision's id can name a translation, which lacks the shared relationships.
        if let (Wanted::Related(_), SelectorChoice::OfRevision) = (lookup.wanted, lookup.selector)
            && lookup.ty.is_localized
        {
            let shared = self.shared_row(&[lookup.ty], "named", "named.revision");
            from += &format!(" CROSS JOIN LATERAL {shared} shared");
            owner = Row::Bare("shared".into()).with_own(owner);
        }
        let key = self.original_or("named", "key");
        let depends_on = match lookup.wanted {
            Wanted::All(_) => "'{}'::bigint[]".to_owned(),
            Wanted::Related(field) if field.inverse.is_none() => format!(
                "{key} || ARRAY(SELECT (member->'k')::bigint
                 FROM jsonb_array_elements({}) member)",
                self.members_of(&owner, field)
            ),
            _ => format!("ARRAY[{key}]"),
        };

        let mut columns = "p.resource, p.revision".to_owned();
        let (mut rows, mut is_loaded) = (lookup.names.len().max(1), "true".to_owned());
        let mut known = match lookup.wanted {
            Wanted::Itself | Wanted::History(_) => Known::Resource,
            Wanted::All(_) | Wanted::Related(_) => Known::Nothing,
        };
        match self.collection(lookup.ty, lookup.wanted, &owner) {
            None => from += " CROSS JOIN LATERAL (SELECT named.key AS resource, named.revision) p",
            Some(collection) => {
                let only = self
                    .view
                    .only_locale()
                    .filter(|_| matches!(lookup.wanted, Wanted::All(_)));
                let page = self.page(
                    &collection,
                    lookup.selection,
                    (&lookup.types(self.view), only),
                );
                if page.has_picks {
                    known = Known::Pick;
                }
                from += &page.joins;
                columns += &format!(", {}", page.columns);
                rows *= lookup.selection.page.size;
                // The row past the page only tells that there are more.
                is_loaded = format!("p.row_number <= {}", lookup.selection.page.size);
            }
        }
        if let Some(parts) = lookup.parts {
            let loading = Loading {
                parts,
                types: &lookup.types(self.view),
                allowance: Allowance::Unreserved,
            };
            let node = self.node(known, loading, rows);
            from += &format!(
                " LEFT JOIN LATERAL (SELECT * FROM {node} one WHERE {is_loaded} OFFSET 0) node
                 ON true"
            );
            columns += ", node.*";
        }
        // What is the same in each row of a page comes only with the first.
        let first = if matches!(lookup.wanted, Wanted::Itself) {
            "true"
        } else {
            "coalesce(p.row_number, 1) = 1"
        };
        format!(
            "SELECT asked.number AS name_number, {line} AS line, {line_name} AS line_name,
                CASE WHEN {first} THEN {depends_on} END AS depends_on, {columns} FROM {from}"
        )
    }
}
