//! The typed query tree: every name in it has been resolved against the schema.

use std::sync::Arc;

use super::ids::TypeKey;
use super::markup::Format;
use super::schema::{Attribute, ContentType, Kind, Relationship, Schema};
use super::search::Search;
use super::stac::Window;

/// Which fields and related resources a document holds.
#[derive(Debug, Default, Clone)]
pub struct Shape {
    pub include: Option<Include>,
    pub fields: Fieldsets,
    /// Whether Markdown is also given as HTML.
    pub has_html: bool,
    pub has_snippets: bool,
}

/// The fields that are wanted of each type, under current names. A type that is not listed shows
/// all.
#[derive(Debug, Default, Clone, PartialEq, Eq, Hash)]
pub struct Fieldsets(pub Vec<(TypeKey, Vec<String>)>);

/// The tree of relationships that `include` follows.
#[derive(Debug, Default, Clone)]
pub struct Include {
    pub branches: Vec<(&'static Relationship, Include)>,
}

/// Which rows of a collection are wanted, and in what order.
#[derive(Debug, Default)]
pub struct Selection {
    pub filter: Option<Filter>,
    /// With it, the last sort key is the score.
    pub search: Option<Arc<Search>>,
    pub sort: Vec<SortKey>,
    pub page: Page,
}

/// A tree of conditions on a row.
#[derive(Debug)]
pub enum Filter {
    All(Vec<Filter>),
    Any(Vec<Filter>),
    /// A condition that meets a null is no match, so its negation is one.
    Not(Box<Filter>),
    Condition(Condition),
    Window(Window),
}

/// One comparison of a field with given values.
#[derive(Debug)]
pub struct Condition {
    pub path: Path,
    pub operator: Operator,
    /// The operands in each kind that they can be compared in: one kind, except inside `json`.
    pub operands: Vec<(Kind, Vec<String>)>,
    pub comma_id: Option<CommaId>,
}

/// A value with commas, whose parts are the operands. If the view shows a resource with that whole
/// id, it means that.
#[derive(Debug)]
pub struct CommaId {
    pub id: String,
    pub types: Vec<&'static ContentType>,
}

/// The way from a row to a value: any number of relationships, then a field.
#[derive(Debug, Clone)]
pub struct Path {
    pub hops: Vec<Hop>,
    pub leaf: Leaf,
}

/// One relationship along a path.
#[derive(Debug, Clone)]
pub struct Hop {
    pub relationship: &'static Relationship,
    /// The types that have the relationship, when the rows can be of others too.
    pub only_from: Option<Vec<TypeKey>>,
    pub targets: Vec<&'static ContentType>,
}

/// The field at the end of a path.
#[derive(Debug, Clone)]
pub enum Leaf {
    Id,
    Attribute {
        attribute: &'static Attribute,
        only_on: Option<Vec<TypeKey>>,
        json_path: Vec<String>,
    },
    Revision(RevisionField),
    /// `meta.locale`
    Locale,
    /// `meta.translation.outdated`
    Outdated,
    /// How well the row fits the selection's search.
    Score(Arc<Search>),
}

/// A member of `meta.revision`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RevisionField {
    Id,
    IsVersion,
    IsLatestVersion,
    PublishedAt,
    FirstPublishedAt,
    CreatedAt,
    Author,
    Summary,
    Branch,
    IsWorkingCopy,
}

/// How a condition compares.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Equal,
    NotEqual,
    Greater,
    GreaterOrEqual,
    Less,
    LessOrEqual,
    StartsWith,
    Contains,
    EndsWith,
    In,
    NotIn,
    Between,
    NotBetween,
    IsNull,
    IsNotNull,
    /// `=` or `IN` with whole days. The operands are the first instant, the last, and all the
    /// ranges as a multirange.
    Within,
    /// The opposite of `Within`.
    Outside,
}

/// One field of a sort.
#[derive(Debug)]
pub struct SortKey {
    pub path: Path,
    /// A path into `json` sorts once for each kind of value that it can hold.
    pub kind: Kind,
    pub descending: bool,
}

/// The part of an order that is wanted, and whether to count all rows too.
#[derive(Debug, Default)]
pub struct Page {
    pub size: usize,
    pub start: Start,
    pub count: bool,
}

/// Where a page begins.
#[derive(Debug, Default)]
pub enum Start {
    #[default]
    First,
    Offset(i64),
    After(Cursor),
    Before(Cursor),
}

/// A row's place in an order: its sort values, then the number that breaks ties.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub struct Cursor {
    pub values: Vec<Option<String>>,
    pub position: i64,
}

/// One page of rows, each with its cursor.
#[derive(Debug)]
pub struct Listing<T> {
    pub rows: Vec<(T, Cursor)>,
    /// Whether rows follow in the direction of travel.
    pub has_more: bool,
    pub count: Option<i64>,
}

impl Selection {
    /// The page size, if it asks for nothing but the first page in the default order.
    pub fn plain_size(&self) -> Option<usize> {
        let is_first = matches!(self.page.start, Start::First) && !self.page.count;
        (is_first && self.filter.is_none() && self.sort.is_empty()).then_some(self.page.size)
    }

    fn conditions(&self) -> Vec<&Condition> {
        let (mut filters, mut conditions) = (Vec::from_iter(&self.filter), Vec::new());
        while let Some(filter) = filters.pop() {
            match filter {
                Filter::All(members) | Filter::Any(members) => filters.extend(members),
                Filter::Not(member) => filters.push(member),
                Filter::Window(_) => {}
                Filter::Condition(condition) => conditions.push(condition),
            }
        }
        conditions
    }

    /// Those of its filter and its sort.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let filtered = self.conditions().into_iter().map(|it| &it.path);
        self.sort.iter().map(|key| &key.path).chain(filtered)
    }

    /// The types that its filter and sort reach beyond the listed rows.
    pub fn reached_types(&self) -> Vec<TypeKey> {
        let comma_ids = self.conditions().into_iter().flat_map(|it| &it.comma_id);
        let reached = self
            .paths()
            .flat_map(|path| &path.hops)
            .flat_map(|hop| &hop.targets);
        reached
            .chain(comma_ids.flat_map(|it| &it.types))
            .map(|ty| ty.key)
            .collect()
    }
}

impl Fieldsets {
    pub fn only(ty: &ContentType, field: &str) -> Self {
        Self(vec![(ty.key, vec![field.to_owned()])])
    }

    pub fn of(&self, ty: &ContentType) -> Option<&[String]> {
        self.0
            .iter()
            .find(|(key, _)| *key == ty.key)
            .map(|(_, names)| names.as_slice())
    }

    pub fn shows(&self, ty: &ContentType, field: &str) -> bool {
        self.of(ty)
            .is_none_or(|names| names.iter().any(|name| name == field))
    }
}

impl Shape {
    /// The fields to load: those that are shown, the relationships that `include` follows, and the
    /// attributes that snippets and HTML are made from.
    pub fn needed_fields(&self, schema: &Schema) -> Fieldsets {
        let mut needed = self.fields.clone();
        for (key, names) in &mut needed.0 {
            let Some(ty) = schema.by_key(*key) else {
                continue;
            };
            let is_followed = |field: &&Relationship| {
                (self.include.as_ref())
                    .is_some_and(|it| it.any(&|other| std::ptr::eq(other, *field)))
            };
            let followed = ty.relationships.iter().filter(is_followed);
            let is_markdown = |name: &String| {
                (ty.attribute(name)).is_some_and(|it| it.format == Some(Format::Markdown))
            };
            let has_html = self.has_html && names.iter().any(is_markdown);
            let files = ty.files().filter(|_| has_html);
            let searched = ty.searched().filter(|_| self.has_snippets);
            let attributes = files.chain(searched).map(Attribute::name);
            names.extend(
                followed
                    .map(Relationship::name)
                    .chain(attributes)
                    .map(str::to_owned),
            );
        }
        needed
    }
}

impl Page {
    pub fn first(size: usize) -> Self {
        Self {
            size,
            ..Self::default()
        }
    }
}

impl<T> Listing<T> {
    /// Replaces each row, and drops those that get no replacement.
    pub fn filter_map<U>(self, mut replace: impl FnMut(T) -> Option<U>) -> Listing<U> {
        let rows = self
            .rows
            .into_iter()
            .filter_map(|(row, cursor)| Some((replace(row)?, cursor)))
            .collect();
        Listing {
            rows,
            has_more: self.has_more,
            count: self.count,
        }
    }
}

impl Include {
    pub fn any(&self, test: &dyn Fn(&Relationship) -> bool) -> bool {
        self.branches
            .iter()
            .any(|(relationship, rest)| test(relationship) || rest.any(test))
    }
}

impl Operator {
    pub const NAMES: [(&str, Operator); 15] = [
        ("=", Operator::Equal),
        ("<>", Operator::NotEqual),
        (">", Operator::Greater),
        (">=", Operator::GreaterOrEqual),
        ("<", Operator::Less),
        ("<=", Operator::LessOrEqual),
        ("STARTS_WITH", Operator::StartsWith),
        ("CONTAINS", Operator::Contains),
        ("ENDS_WITH", Operator::EndsWith),
        ("IN", Operator::In),
        ("NOT IN", Operator::NotIn),
        ("BETWEEN", Operator::Between),
        ("NOT BETWEEN", Operator::NotBetween),
        ("IS NULL", Operator::IsNull),
        ("IS NOT NULL", Operator::IsNotNull),
    ];

    pub fn is_substring(self) -> bool {
        matches!(
            self,
            Operator::StartsWith | Operator::Contains | Operator::EndsWith
        )
    }

    pub fn is_range(self) -> bool {
        use Operator::{Between, Greater, GreaterOrEqual, Less, LessOrEqual, NotBetween};
        matches!(
            self,
            Greater | GreaterOrEqual | Less | LessOrEqual | Between | NotBetween
        )
    }

    pub fn takes_a_list(self) -> bool {
        matches!(self, Operator::In | Operator::NotIn)
    }

    pub fn is_null_test(self) -> bool {
        matches!(self, Operator::IsNull | Operator::IsNotNull)
    }
}

impl RevisionField {
    pub const PUBLIC: [(&str, RevisionField); 5] = [
        ("id", RevisionField::Id),
        ("isVersion", RevisionField::IsVersion),
        ("isLatestVersion", RevisionField::IsLatestVersion),
        ("publishedAt", RevisionField::PublishedAt),
        ("firstPublishedAt", RevisionField::FirstPublishedAt),
    ];
    pub const EDITORIAL: [(&str, RevisionField); 5] = [
        ("createdAt", RevisionField::CreatedAt),
        ("author", RevisionField::Author),
        ("summary", RevisionField::Summary),
        ("branch", RevisionField::Branch),
        ("isWorkingCopy", RevisionField::IsWorkingCopy),
    ];
}

impl Leaf {
    /// Whether a translation has a value of its own.
    pub fn is_localized(&self) -> bool {
        match self {
            Leaf::Attribute { attribute, .. } => attribute.localized,
            leaf => !matches!(leaf, Leaf::Id),
        }
    }

    /// The kinds that the leaf's values are compared in.
    pub fn kinds(&self) -> Vec<Kind> {
        use RevisionField::{
            CreatedAt, FirstPublishedAt, IsLatestVersion, IsVersion, IsWorkingCopy, PublishedAt,
        };
        match self {
            Leaf::Attribute { attribute, .. } if attribute.kind.is_structured() => {
                vec![Kind::Number, Kind::String, Kind::Boolean]
            }
            Leaf::Attribute { attribute, .. } => vec![attribute.kind],
            Leaf::Revision(IsVersion | IsLatestVersion | IsWorkingCopy) | Leaf::Outdated => {
                vec![Kind::Boolean]
            }
            Leaf::Revision(PublishedAt | FirstPublishedAt | CreatedAt) => vec![Kind::Datetime],
            Leaf::Score(_) => vec![Kind::Number],
            Leaf::Id | Leaf::Revision(_) | Leaf::Locale => vec![Kind::String],
        }
    }
}

impl Kind {
    /// Queries compare every kind as either text or a number: booleans as 0 and 1, instants as Unix
    /// seconds.
    pub fn compares_as_text(self) -> bool {
        matches!(self, Kind::String | Kind::Text | Kind::Date)
    }
}
