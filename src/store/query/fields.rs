//! SQL for reading a field of a row, and for following a relationship from it.

use super::{Sql, SqlSelector, among, name_list};
use crate::model::query::{Hop, Leaf, Path, RevisionField};
use crate::model::schema::{Attribute, Kind, Names, Relationship, Schema};
use crate::model::view::Selector;
use crate::store::codec::BRIEF_CHARS;
use crate::store::contents;

/// The alias of a relation with the columns `resource`, `type` and `revision`.
#[derive(Debug, Clone)]
pub enum Row {
    /// It also has `brief`.
    Brief(String),
    /// Its attributes must be read from its content.
    Bare(String),
    /// It also has `id`, and all its attributes in `brief`.
    System(String),
    /// An original, and the row that has its localized fields, which may be the same one.
    Picked { shared: Box<Row>, own: Box<Row> },
}

/// The rows at the far end of a relationship.
pub struct Join {
    pub row: Row,
    pub from: String,
    pub condition: String,
}

impl Row {
    pub fn alias(&self) -> &str {
        match self {
            Row::Brief(alias) | Row::Bare(alias) | Row::System(alias) => alias,
            Row::Picked { shared, .. } => shared.alias(),
        }
    }

    pub fn with_own(&self, own: Row) -> Row {
        Row::Picked {
            shared: Box::new(self.clone()),
            own: Box::new(own),
        }
    }

    /// The row that has the shared fields. All methods below read that one.
    pub fn shared(&self) -> &Row {
        match self {
            Row::Picked { shared, .. } => shared,
            row => row,
        }
    }

    /// The row that has been picked for it, if one has.
    pub fn own(&self) -> &Row {
        match self {
            Row::Picked { own, .. } => own,
            row => row,
        }
    }

    pub fn read_content(&self, value: &str) -> String {
        let h = self.alias();
        contents::select(value, &format!("{h}.resource"), &format!("{h}.revision"))
    }

    /// The attribute as text or numeric.
    pub fn typed(&self, attribute: &Attribute, whole: bool, schema: &Schema) -> String {
        typed(
            &self.attribute(attribute, whole),
            attribute.kind,
            schema.collation_name(),
        )
    }

    /// The attribute as jsonb. Unless `whole`, a long string may be cut.
    pub fn attribute(&self, attribute: &Attribute, whole: bool) -> String {
        self.member(&attribute.names, whole)
    }

    /// Like `attribute`, given only its names.
    pub fn member(&self, names: &Names, whole: bool) -> String {
        let from_content = || self.read_content(&stored_value("attributes::jsonb", names));
        let from_brief = |h| stored_value(&format!("{h}.brief"), names);
        match self {
            Row::Picked { shared, .. } => shared.member(names, whole),
            Row::Bare(_) => from_content(),
            Row::Brief(h) if whole => format!(
                "CASE WHEN {h}.brief->'+cut' ?| ARRAY[{}] THEN {} ELSE {} END",
                name_list(names),
                from_content(),
                from_brief(h)
            ),
            Row::Brief(h) | Row::System(h) => from_brief(h),
        }
    }
}

/// The member of a jsonb object under any of a field's names.
pub fn stored_value(object: &str, names: &Names) -> String {
    let members: Vec<String> = names
        .all()
        .map(|name| format!("{object}->'{name}'"))
        .collect();
    if members.len() == 1 {
        format!("({})", members[0])
    } else {
        format!("coalesce({})", members.join(", "))
    }
}

/// The members of a relationship in one revision, as a jsonb array or NULL.
pub fn stored_members(resource: &str, revision: &str, names: &Names) -> String {
    contents::select(&stored_value("refs", names), resource, revision)
}

/// A jsonb value as text or numeric; NULL if it is of another kind.
pub fn typed(value: &str, kind: Kind, collation: &str) -> String {
    match kind {
        Kind::String | Kind::Text | Kind::Json | Kind::File => {
            format!("(as_string({value}) COLLATE \"{collation}\")")
        }
        Kind::Date => format!("(as_date({value}) COLLATE \"C\")"),
        Kind::Integer => format!("as_integer({value})"),
        Kind::Number => format!("as_number({value})"),
        Kind::Boolean => format!("as_boolean({value})"),
        Kind::Datetime => format!("as_datetime({value})"),
    }
}

/// The expression that queries use for an attribute, as an index must repeat it.
pub fn index_key(attribute: &Attribute, collation: &str) -> String {
    typed(
        &stored_value("brief", &attribute.names),
        attribute.kind,
        collation,
    )
}

/// When the row `s` of `resources` was first published, as its indexes spell it.
pub fn first_published(s: &str) -> String {
    format!("extract(epoch FROM {s}.first_published_at AT TIME ZONE 'UTC')")
}

/// Whether the revision of `owner` refers to the resource `target` in the relationship `names`.
pub fn holds(owner: &Row, names: &Names, target: &str) -> String {
    let members = owner.read_content(&stored_value("refs", names));
    format!("{members} @> jsonb_build_array(jsonb_build_object('k', {target}))")
}

/// What a field's value is read for.
#[derive(Clone, Copy)]
pub struct Use {
    /// Whether a long string may not be cut.
    pub is_whole: bool,
    /// Whether its order matters, and not only its equality.
    pub is_ordered: bool,
}

impl Sql<'_> {
    /// Like `holds`, in the translation that is picked if the relationship is localized.
    pub fn refers_to(&mut self, owner: &Row, relationship: &Relationship, target: &str) -> String {
        self.of_field(owner, relationship.localized, |_, row| {
            holds(row, &relationship.names, target)
        })
    }

    /// The members of a relationship, as a jsonb array or NULL.
    pub fn members_of(&mut self, owner: &Row, relationship: &Relationship) -> String {
        let members = stored_value("refs", &relationship.names);
        self.of_field(owner, relationship.localized, |_, row| {
            row.read_content(&members)
        })
    }

    pub fn follow(&mut self, from: &Row, hop: &Hop) -> Join {
        let far = self.view_rows(&hop.targets);
        let (near, t, m) = (from.alias(), far.row.alias().to_owned(), self.alias());
        let mut condition = far.condition;
        if let Some(types) = &hop.only_from {
            condition += &format!(
                " AND {}",
                among(&format!("{near}.type"), types.iter().copied())
            );
        }
        if hop.relationship.pin {
            let (r, s, pinned) = (self.alias(), self.alias(), self.alias());
            let members = self.members_of(from, hop.relationship);
            let resolves = self.may_follow_pin(&r, &s);
            return Join {
                from: format!(
                    "jsonb_array_elements({members}) {m}, {}, resources {s}, revisions {r},
                     LATERAL (SELECT {t}.resource, {t}.type, {r}.id AS revision) {pinned}",
                    far.from
                ),
                condition: format!(
                    "{condition} AND {t}.resource = ({m}->'k')::bigint AND {s}.key = {t}.resource
                     AND {r}.resource = {t}.resource AND {r}.id = ({m}->'r')::int AND {resolves}"
                ),
                row: Row::Bare(pinned),
            };
        }
        let (owner, target, field) = match self.view.schema.mirrored(hop.relationship) {
            Some((_, mirrored)) => (&far.row, near, mirrored),
            None => (from, t.as_str(), hop.relationship),
        };
        condition += &format!(
            " AND {m}.resource = {}.resource AND {m}.target = {target}.resource AND {m}.field \
             IN ({}) AND {}",
            owner.alias(),
            name_list(&field.names),
            self.refers_to(owner, field, &format!("{m}.target"))
        );
        Join {
            from: format!("mentions {m}, {}", far.from),
            condition,
            row: far.row,
        }
    }

    /// The leaf as jsonb, if it is an attribute.
    pub fn json_leaf(&mut self, row: &Row, leaf: &Leaf, whole: bool) -> Option<String> {
        let Leaf::Attribute {
            attribute,
            only_on,
            json_path,
        } = leaf
        else {
            return None;
        };
        let whole = whole || attribute.list || attribute.kind.is_structured();
        let mut value = self.of_field(row, attribute.localized, |_, row| {
            row.attribute(attribute, whole)
        });
        if !json_path.is_empty() {
            value = format!("({value} #> {})", self.bind(json_path));
        }
        if let Some(types) = only_on {
            value = format!(
                "CASE WHEN {} THEN {value} END",
                among(&format!("{}.type", row.alias()), types.iter().copied())
            );
        }
        Some(value)
    }

    /// The leaf as text or numeric, by `kind`.
    pub fn leaf(&mut self, row: &Row, leaf: &Leaf, kind: Kind, purpose: Use) -> String {
        let (h, schema) = (row.alias(), self.view.schema);
        match (self.json_leaf(row, leaf, purpose.is_whole), leaf, row) {
            (Some(value), Leaf::Attribute { attribute, .. }, _) => {
                let locale = schema
                    .locale(self.view.locale)
                    .filter(|_| purpose.is_ordered && attribute.sorts_by_locale());
                let collation = locale.and_then(|it| it.collation.as_ref());
                typed(
                    &value,
                    kind,
                    collation.map_or(schema.collation_name(), |it| &it.name),
                )
            }
            (_, Leaf::Score(search), _) => self.score(row, search),
            (_, Leaf::Locale, _) => self.shown_locale(row),
            (_, Leaf::Outdated, _) => self.outdated(row),
            (_, Leaf::Revision(field), _) => self.of_field(row, true, |sql, own| {
                sql.revision_field(own.alias(), *field)
            }),
            (.., Row::System(_)) => format!("({h}.id COLLATE \"C\")"),
            _ => {
                format!("((SELECT id FROM resources WHERE key = {h}.resource) COLLATE \"C\")")
            }
        }
    }

    /// The value that a path through to-one relationships sorts by.
    pub fn sort_value(&mut self, row: &Row, path: &Path, kind: Kind) -> String {
        if let Some((hop, rest)) = path.hops.split_first() {
            let join = self.follow(row, hop);
            let value = self.sort_value(
                &join.row,
                &Path {
                    hops: rest.to_vec(),
                    leaf: path.leaf.clone(),
                },
                kind,
            );
            return format!(
                "(SELECT {value} FROM {} WHERE {} LIMIT 1)",
                join.from, join.condition
            );
        }
        let purpose = Use {
            is_whole: false,
            is_ordered: true,
        };
        let value = self.leaf(row, &path.leaf, kind, purpose);
        let holder = if path.leaf.is_localized() {
            row.own()
        } else {
            row.shared()
        };
        let is_cut = matches!(holder, Row::Brief(_))
            && matches!(&path.leaf, Leaf::Attribute { attribute, .. } if !attribute.kind.is_structured());
        if kind.compares_as_text() && !is_cut {
            format!("left({value}, {BRIEF_CHARS})")
        } else {
            value
        }
    }

    /// When the row `r` of `revisions` was published. In the past, a later publication of it has
    /// not happened yet.
    pub fn published_at(&mut self, r: &str) -> String {
        let SqlSelector::Known(Selector::AsOf(at)) = self.selector else {
            return format!("{r}.published_at");
        };
        let at = self.bind(at);
        format!(
            "CASE WHEN {r}.published_at <= {at} THEN {r}.published_at ELSE coalesce((SELECT
             max(since) FROM publications
                WHERE resource = {r}.resource AND revision = {r}.id AND since <= {at}),
                {r}.published_at) END"
        )
    }

    fn revision_field(&mut self, h: &str, field: RevisionField) -> String {
        let of_revision = |value: &str| {
            format!(
                "(SELECT {value} FROM revisions r WHERE r.resource = {h}.resource
                 AND r.id = {h}.revision)"
            )
        };
        let is_head = |lines: &str| {
            format!(
                "(EXISTS (SELECT FROM heads WHERE resource = {h}.resource
                 AND revision = {h}.revision AND {lines}))::int::numeric"
            )
        };
        let text = |value: String| format!("({value} COLLATE \"C\")");
        match field {
            RevisionField::Id => text(format!("revision_text({h}.revision)")),
            RevisionField::IsVersion => of_revision("(r.version IS NOT NULL)::int::numeric"),
            RevisionField::IsLatestVersion => is_head("line = 0"),
            RevisionField::IsWorkingCopy => is_head("line <> 0 AND NOT removed"),
            RevisionField::PublishedAt => {
                of_revision(&format!("extract(epoch FROM {})", self.published_at("r")))
            }
            RevisionField::FirstPublishedAt => {
                let value = first_published("s");
                format!("(SELECT {value} FROM resources s WHERE s.key = {h}.resource)")
            }
            RevisionField::CreatedAt => of_revision("extract(epoch FROM r.created_at)"),
            RevisionField::Author => text(of_revision("r.author")),
            RevisionField::Summary => text(of_revision("r.summary")),
            RevisionField::Branch => text(of_revision(
                "(SELECT name FROM branches WHERE key = r.branch)",
            )),
        }
    }
}
