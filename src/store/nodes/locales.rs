//! What loading a revision takes if its type is localized.
//!
//! Besides the aliases of `columns.rs`, `o` is the original that the shared fields are from. For an
//! original, that is the revision itself.

use std::collections::BTreeSet;

use sqlx::Row as _;
use sqlx::postgres::PgRow;

use super::Loading;
use super::columns::{Column, Known};
use crate::error::Result;
use crate::model::access::ReadAccess;
use crate::model::ids::{RevisionId, RevisionRef, TypeKey};
use crate::model::locales::SOURCE;
use crate::model::node::{Localized, Progress};
use crate::model::schema::ContentType;
use crate::model::view::View;
use crate::store::query::{Sql, locale_of, source_in};
use crate::store::{contents, excerpts};

/// What loading reads of `s`.
const RESOURCE_COLUMNS: [&str; 12] = [
    "key",
    "type",
    "id",
    "original",
    "locale",
    "latest",
    "tip",
    "deleted",
    "has_erasures",
    "revision_count",
    "version_count",
    "first_published_at",
];

impl Loading<'_> {
    pub(super) fn localized(&self) -> Vec<&'static ContentType> {
        self.types
            .iter()
            .copied()
            .filter(|ty| ty.is_localized)
            .collect()
    }
}

fn relationship_names(ty: &ContentType, localized: bool) -> String {
    let fields = ty
        .relationships
        .iter()
        .filter(|it| it.localized == localized);
    let names = BTreeSet::from_iter(fields.flat_map(|it| it.names.all()).chain([SOURCE]));
    format!("'{{\"{}\"}}'::text[]", Vec::from_iter(names).join("\",\""))
}

impl Sql<'_> {
    /// The FROM list that leads from `p` to `o`, `s`, `r` and `c`.
    pub(super) fn localized_tables(&mut self, known: Known, loading: Loading) -> String {
        let types = loading.localized();
        let row = |key: &str| {
            format!(
                "(SELECT * FROM {} x WHERE key = {key} LIMIT 1)",
                known.resources()
            )
        };
        let (resources, revision) = if !loading.parts.translates {
            let shared = self.shared_row(&types, "s", "p.revision");
            (
                format!("{} s, LATERAL {shared} o", row("p.resource")),
                "p.revision",
            )
        } else if known == Known::Pick {
            let original = "(SELECT p.resource, p.type, p.locale, p.revision)";
            (
                format!("{} s, {original} o", row("p.own_resource")),
                "p.own_revision",
            )
        } else {
            let resources = format!(
                "{} x, LATERAL (SELECT x.key AS resource, x.type, x.locale, p.revision) o, LATERAL {} s",
                row("p.resource"),
                self.picked_resource(&types, "x", "p.revision", &RESOURCE_COLUMNS)
            );
            (resources, "s.revision")
        };
        let rows = format!(
            "{resources}, LATERAL (SELECT * FROM revisions WHERE resource = s.key AND id = {revision} LIMIT 1) r"
        );
        let shared = match known {
            Known::Pick => excerpts::or_content("p.excerpt", "o", &types),
            _ => contents::of("o.resource", "o.revision"),
        };
        let with_own = types
            .iter()
            .filter(|ty| ty.relationships.iter().any(|it| it.localized));
        let joined = with_own.map(|ty| {
            format!(
                "WHEN o.type = {} THEN (coalesce(shared.refs, '{{}}') - {}) || (own.refs - {}) ",
                ty.key,
                relationship_names(ty, true),
                relationship_names(ty, false)
            )
        });
        format!(
            "{rows}, LATERAL (SELECT attributes, shared, source, {} AS refs FROM (
                SELECT own.attributes, shared.attributes AS shared, {} AS source,
                    CASE WHEN s.original IS NULL THEN own.refs {}ELSE coalesce(shared.refs, '{{}}') END AS refs
                FROM {} own LEFT JOIN (SELECT * FROM {shared} stored WHERE s.original IS NOT NULL OFFSET 0) shared
                ON true) joined OFFSET 0) c",
            self.wanted_references(loading),
            source_in("own.refs"),
            String::from_iter(joined),
            contents::of("s.key", "r.id"),
        )
    }

    /// An array with the type of each translation that the view shows.
    fn translations(&mut self, known: Known, loading: Loading) -> String {
        if known == Known::Pick && loading.parts.translates && self.is_live() {
            return "coalesce(p.translated, '{}')".to_owned();
        }
        let (schema, types) = (self.view.schema, loading.localized());
        let rows = self.view_rows(&Vec::from_iter(
            types.iter().flat_map(|ty| schema.companions_of(ty)),
        ));
        let (t, from, condition) = (rows.row.alias(), &rows.from, &rows.condition);
        let all = format!(
            "ARRAY(SELECT {t}.type FROM {from} WHERE {t}.original = o.resource AND {condition})"
        );
        match &schema.locales[..] {
            // In two languages, the translation that was picked is the only one.
            [first, second] if loading.parts.translates => format!(
                "CASE WHEN s.original IS NOT NULL AND {} IN ('{}', '{}') THEN ARRAY[s.type] ELSE {all} END",
                locale_of(schema, "o"),
                first.tag,
                second.tag
            ),
            _ => all,
        }
    }

    /// The columns that `decode` reads.
    pub(super) fn locale_columns(&mut self, known: Known, loading: Loading) -> Vec<Column> {
        let types = loading.localized();
        let mut columns = vec![
            ("own_resource", "s.key".to_owned()),
            ("own_revision", "r.id".to_owned()),
            ("locale", "s.locale".to_owned()),
            ("original", "o.resource".to_owned()),
            ("original_revision", "o.revision".to_owned()),
            ("original_locale", "o.locale".to_owned()),
            ("translations", self.translations(known, loading)),
        ];
        if self.view.caller.may_see_drafts() {
            let changed = self.changed_since(&types, "o", "c.source");
            columns.push(("source", "c.source".to_owned()));
            columns.push((
                "changed",
                format!("CASE WHEN s.original IS NOT NULL THEN {changed} END"),
            ));
        }
        columns
    }
}

/// The revision that the row has, and its place among its resource's languages.
pub(super) fn decode(
    view: &View,
    row: &PgRow,
    ty: &ContentType,
) -> Result<(RevisionRef, Localized)> {
    let schema = view.schema;
    let own = RevisionRef {
        resource: row.try_get("own_resource")?,
        revision: row.try_get("own_revision")?,
    };
    let original = RevisionRef {
        resource: row.try_get("original")?,
        revision: row
            .try_get::<Option<RevisionId>, _>("original_revision")?
            .unwrap_or(own.revision),
    };
    let original_locale = schema.locale_of(row.try_get("original_locale")?).to_owned();
    let companions = row.try_get::<Vec<TypeKey>, _>("translations")?.into_iter();
    let tags = companions.filter_map(|key| schema.by_key(key)?.locale());
    let mut shown = Vec::from_iter(tags.map(str::to_owned));
    shown.sort_by_key(|tag| schema.locales.iter().position(|it| it.tag == *tag));
    shown.insert(0, original_locale.clone());
    let progress = match own != original && view.caller.read_access(ty) == ReadAccess::Drafts {
        true => Some(Progress {
            original_locale,
            source: row.try_get("source")?,
            changed: row.try_get("changed")?,
        }),
        false => None,
    };
    let locale = schema.locale_of(row.try_get("locale")?).to_owned();
    Ok((
        own,
        Localized {
            locale,
            shown,
            original,
            progress,
        },
    ))
}
