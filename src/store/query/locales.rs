//! SQL that picks a translation for an original.
//!
//! Lists, references and filters all name originals. A localized field is read from the row that is
//! picked for one: a whole translation, or else the original itself.

use super::fields::{Row, stored_value};
use super::paging::Collection;
use super::visibility::ViewRows;
use super::{Sql, among};
use crate::model::access::ReadAccess;
use crate::model::locales::SOURCE;
use crate::model::query::Selection;
use crate::model::schema::{ContentType, Names, Schema};
use crate::store::{contents, excerpts, translated};

/// The locale of the row `x` of `resources`, `heads` or `publications`.
pub fn locale_of(schema: &Schema, x: &str) -> String {
    format!("coalesce({x}.locale, '{}')", schema.locale_of(None))
}

/// The revision that the references `refs` name as their source.
pub fn source_in(refs: &str) -> String {
    format!("({refs}->'{SOURCE}'->0->'r')::int")
}

impl Sql<'_> {
    fn chain(&self) -> &'static [String] {
        self.view.schema.chain(self.view.locale)
    }

    pub fn localized_types(&self) -> Vec<&'static ContentType> {
        self.view
            .schema
            .types
            .iter()
            .filter(|ty| ty.is_localized)
            .collect()
    }

    /// The companions of these types in these locales.
    pub fn companions(&self, types: &[&ContentType], tags: &[String]) -> Vec<&'static ContentType> {
        let all = types
            .iter()
            .flat_map(|ty| self.view.schema.companions_of(ty));
        all.filter(|it| tags.iter().any(|tag| it.locale() == Some(tag)))
            .collect()
    }

    /// The type, and those of its companions that the request can mean.
    pub fn candidates(&self, ty: &'static ContentType) -> Vec<&'static ContentType> {
        [vec![ty], self.companions(&[ty], self.chain())].concat()
    }

    /// The locale of an original or a translation, as SQL.
    pub fn row_locale(&self, row: &Row) -> String {
        let (schema, h) = (self.view.schema, row.alias());
        match row {
            Row::Brief(_) => locale_of(schema, h),
            _ => format!(
                "(SELECT {} FROM resources x WHERE key = {h}.resource)",
                locale_of(schema, "x")
            ),
        }
    }

    /// How far along the chain a locale is.
    pub fn rank(&self, locale: &str) -> String {
        format!(
            "coalesce(array_position('{{{}}}'::text[], {locale}), 1000)",
            self.chain().join(",")
        )
    }

    /// The view's translations of the resource `key` into `tags`, where those are nearer than its
    /// own `locale`.
    fn nearer(
        &mut self,
        types: &[&ContentType],
        tags: &[String],
        key: &str,
        locale: &str,
    ) -> ViewRows {
        let mut rows = self.view_rows(&self.companions(types, tags));
        let t = rows.row.alias();
        rows.condition += &format!(" AND {t}.original = {key}");
        // No translation is in its original's locale, so one in the first is always nearer.
        if tags != &self.chain()[..self.chain().len().min(1)] {
            rows.condition += &format!(
                " AND {} < {}",
                self.rank(&format!("{t}.locale")),
                self.rank(locale)
            );
        }
        rows
    }

    /// A subquery with `columns` of the row of `resources` that is picked for the original `x`, and
    /// the `revision` of it that the view shows. `revision` is the original's.
    pub fn picked_resource(
        &mut self,
        types: &[&ContentType],
        x: &str,
        revision: &str,
        columns: &[&str],
    ) -> String {
        let of = |row: &str| String::from_iter(columns.iter().map(|it| format!("{row}.{it}, ")));
        let original = format!("SELECT {}{revision} AS revision", of(x));
        let (t, chain, locale) = (self.alias(), self.chain(), locale_of(self.view.schema, x));
        let companions = self.companions(types, chain);
        let rank = self.rank(&format!("{t}.locale"));
        let (is_nearer, order) = match chain {
            [] => return format!("({original})"),
            [only] => (format!("{locale} <> '{only}'"), String::new()),
            _ => (
                format!("{rank} < {}", self.rank(&locale)),
                format!("ORDER BY {rank}"),
            ),
        };
        format!(
            "((SELECT {}shown.revision FROM resources {t}, LATERAL {} shown
               WHERE {t}.original = {x}.key AND {} AND {is_nearer} {order} LIMIT 1)
              UNION ALL {original} LIMIT 1)",
            of(&t),
            self.shown_revision(&companions, &t),
            among(&format!("{t}.type + 0"), companions.iter().map(|it| it.key)),
        )
    }

    /// A subquery with the translation that is picked for the resource `key`, or with no row.
    fn translation(&mut self, types: &[&ContentType], key: &str, locale: &str) -> String {
        let ViewRows {
            row,
            from,
            condition,
        } = self.nearer(types, self.chain(), key, locale);
        let t = row.alias();
        let order = match self.chain().len() {
            0 | 1 => String::new(),
            _ => format!("ORDER BY {}", self.rank(&format!("{t}.locale"))),
        };
        format!("(SELECT {t}.* FROM {from} WHERE {condition} {order} LIMIT 1)")
    }

    /// The row that is picked for `original`, and the FROM item that gives it.
    pub fn pick(&mut self, original: &Row) -> (Row, String) {
        let (h, own, locale) = (original.alias(), self.alias(), self.row_locale(original));
        let translation =
            self.translation(&self.localized_types(), &format!("{h}.resource"), &locale);
        let (row, names): (_, &[&str]) = match original {
            Row::Brief(_) => (
                Row::Brief(own.clone()),
                &["resource", "type", "revision", "brief", "locale"],
            ),
            _ => (Row::Bare(own.clone()), &["resource", "type", "revision"]),
        };
        let columns = names
            .iter()
            .map(|name| format!("coalesce(t.{name}, {h}.{name}) AS {name}"));
        let columns = Vec::from_iter(columns).join(", ");
        (
            row,
            format!("(SELECT {columns} FROM (SELECT) one LEFT JOIN {translation} t ON true) {own}"),
        )
    }

    /// The SQL that `value` makes of the row that has a field.
    pub fn of_field(
        &mut self,
        row: &Row,
        is_localized: bool,
        value: impl FnOnce(&mut Self, &Row) -> String,
    ) -> String {
        match row {
            Row::Picked { own, .. } if is_localized => value(self, own),
            Row::Brief(_) | Row::Bare(_)
                if is_localized && !self.view.schema.companions.is_empty() =>
            {
                let (own, from) = self.pick(row);
                format!("(SELECT {} FROM {from})", value(self, &own))
            }
            _ => value(self, row.shared()),
        }
    }

    /// `meta.locale`, which is null for a type that is not localized.
    pub fn shown_locale(&mut self, row: &Row) -> String {
        let types = among(
            &format!("{}.type", row.alias()),
            self.localized_types().iter().map(|ty| ty.key),
        );
        let locale = self.of_field(row, true, |sql, own| sql.row_locale(own));
        format!("(CASE WHEN {types} THEN {locale} END COLLATE \"C\")")
    }

    /// `meta.translation.outdated`, which is null for an original.
    pub fn outdated(&mut self, row: &Row) -> String {
        let h = row.alias();
        self.of_field(row, true, |sql, own| {
            let source = own.read_content(&source_in("refs"));
            let changed = sql.changed_since(&sql.localized_types(), h, &source);
            format!(
                "CASE WHEN {}.resource <> {h}.resource
                 THEN coalesce(cardinality({changed}) > 0, true)::int::numeric END",
                own.alias()
            )
        })
    }

    /// An array of the localized fields in which the original `h` differs from its revision
    /// `source`, or NULL if that has been erased.
    pub fn changed_since(&self, types: &[&ContentType], h: &str, source: &str) -> String {
        let differs = |names: &Names, value: &dyn Fn(&str) -> String| {
            let (then, now, name) = (value("earlier"), value("later"), &names.current);
            format!("CASE WHEN {then} IS DISTINCT FROM {now} THEN '{name}' END")
        };
        let cases = types.iter().filter(|ty| ty.is_localized).map(|ty| {
            let attributes = ty.attributes.iter().filter(|it| it.localized).map(|it| {
                let value = |side: &str| stored_value(&format!("{side}.attributes"), &it.names);
                differs(&it.names, &|side| {
                    format!("nullif({}, 'null')", value(side))
                })
            });
            // Only a pin's recorded revision is content.
            let relationships = ty.relationships.iter().filter(|it| it.localized).map(|it| {
                let member = if it.pin { "m" } else { "m - 'r'" };
                differs(&it.names, &|side| {
                    let members = stored_value(&format!("{side}.refs"), &it.names);
                    format!("(SELECT jsonb_agg({member}) FROM jsonb_array_elements({members}) m)")
                })
            });
            let fields = Vec::from_iter(attributes.chain(relationships)).join(", ");
            format!(
                "WHEN {} THEN array_remove(ARRAY[{fields}]::text[], NULL) ",
                ty.key
            )
        });
        let content = |revision: &str| {
            contents::select(
                "attributes::jsonb, refs",
                &format!("{h}.resource"),
                revision,
            )
        };
        format!(
            "CASE WHEN {source} = {h}.revision THEN '{{}}'::text[]
             ELSE (SELECT CASE {h}.type {}END FROM {} earlier, {} later) END",
            String::from_iter(cases),
            content(source),
            content(&format!("{h}.revision"))
        )
    }

    /// A subquery with the original that a revision's shared fields are from: its `resource`, `type`,
    /// `locale` and `revision`. `s` is the revision's own row of `resources`.
    ///
    /// Where the view does not show the original, callers who may read drafts get its last working
    /// copy, and others nothing.
    pub fn shared_row(&mut self, types: &[&ContentType], s: &str, revision: &str) -> String {
        let o = self.alias();
        let caller = &self.view.caller;
        let with_drafts = types
            .iter()
            .filter(|ty| caller.read_access(ty) == ReadAccess::Drafts);
        let has_drafts = among(&format!("{o}.type"), with_drafts.map(|ty| ty.key));
        format!(
            "(SELECT {o}.key AS resource, {o}.type, {o}.locale, CASE WHEN {s}.original IS NULL
                THEN {revision} ELSE coalesce({}, CASE WHEN {has_drafts} THEN {o}.tip END)
                END AS revision FROM resources {o} WHERE {o}.key = coalesce({s}.original, {s}.key)
                LIMIT 1)",
            self.shown_revision(types, &o)
        )
    }

    /// Whether the view shows the row `s` of `resources` in the only locale that the request takes.
    pub fn has_only_locale(&mut self, ty: &ContentType, s: &str) -> String {
        let Some(tag) = self.view.only_locale().filter(|_| ty.is_localized) else {
            return "true".to_owned();
        };
        let locale = locale_of(self.view.schema, s);
        let ViewRows {
            from, condition, ..
        } = self.nearer(&[ty], &self.chain()[..1], &format!("{s}.key"), &locale);
        format!("({locale} = '{tag}' OR EXISTS (SELECT FROM {from} WHERE {condition} OFFSET 0))")
    }

    /// Splits a collection of originals by where their localized fields are: one part for each locale
    /// of the chain, and one for those that are not translated. Each part can use its own indexes.
    ///
    /// Each part of a list of heads or publications also selects what it has found out, so that loading
    /// need not: the original's `type`, `locale` and `excerpt`, and `own_resource` and `own_revision`.
    /// Latest versions add `translated`.
    ///
    /// With `walks_in_order`, each original is asked for its translations as it is met.
    pub fn by_locale(
        &mut self,
        collection: &Collection,
        types: &[&ContentType],
        selection: &Selection,
        (only, walks_in_order): (Option<&str>, bool),
    ) -> Vec<Collection> {
        let reads_translations = only.is_some()
            || selection.search.is_some()
            || selection
                .paths()
                .any(|it| it.hops.is_empty() && it.leaf.is_localized());
        let (shared, chain) = (&collection.row, self.chain());
        let is_localized = types.iter().any(|ty| ty.is_localized) && !chain.is_empty();
        if !is_localized || !reads_translations || matches!(shared, Row::Picked { .. }) {
            return vec![collection.clone()];
        }
        let (h, locale) = (shared.alias(), self.row_locale(shared));
        let (key, fence) = (
            format!("{h}.resource"),
            if walks_in_order { "OFFSET 0" } else { "" },
        );
        let is_latest_version = matches!(shared, Row::Brief(_)) && self.is_live();
        let lacks = |sql: &mut Self, tags: &[String]| {
            let ViewRows {
                from, condition, ..
            } = sql.nearer(types, tags, &key, &locale);
            format!(" AND NOT EXISTS (SELECT FROM {from} WHERE {condition} {fence})")
        };
        let mut parts = Vec::new();
        for index in 0..only.map_or(chain.len(), |_| 1) {
            let rows = self.nearer(types, &chain[index..=index], &key, &locale);
            let mut part = collection.clone();
            part.from += &format!(", {}", rows.from);
            part.condition += &format!(" AND {}", rows.condition);
            if index > 0 {
                part.condition += &lacks(self, &chain[..index]);
            }
            if part.position == key {
                part.position = format!("{}.original", rows.row.alias());
                part.equal_position = Some(key.clone());
            }
            (part.row, part.locale) = (shared.with_own(rows.row), Some(chain[index].as_str()));
            parts.push(part);
        }
        let mut rest = Collection {
            row: shared.with_own(shared.clone()),
            ..collection.clone()
        };
        rest.condition += &match only {
            None if is_latest_version => format!(
                " AND {}",
                translated::is_shown_itself(self.view.schema, types, chain, h)
            ),
            None => lacks(self, chain),
            Some(tag) => {
                let neutral = types.iter().filter(|ty| !ty.is_localized).map(|ty| ty.key);
                let is_own = match shared {
                    Row::Brief(_) if tag != self.view.schema.locale_of(None) => {
                        format!("{h}.locale = '{tag}' AND {h}.original IS NULL")
                    }
                    _ => format!("({locale} <> '{tag}') IS FALSE"),
                };
                format!(
                    " AND ({is_own} OR {})",
                    among(&format!("{h}.type"), neutral)
                )
            }
        };
        parts.push(rest);
        for part in parts.iter_mut().filter(|_| matches!(shared, Row::Brief(_))) {
            let own = part.row.own().alias();
            let excerpt = match part.locale {
                Some(_) => excerpts::in_row(h),
                None => "NULL::jsonb".to_owned(),
            };
            part.columns += &format!(
                ", {h}.type, {h}.locale, {excerpt} AS excerpt, {own}.resource AS own_resource,
                 {own}.revision AS own_revision"
            );
            if is_latest_version {
                part.columns += &format!(", {h}.translated");
            }
        }
        parts
    }
}
