//! The configured content types. A schema lives as long as the process, hence the `'static`s.

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::access::ReadAccess;
use super::file::{FileRules, ImageStyle};
use super::ids::{Address, TypeKey};
use super::json_text::JsonText;
use super::locales::{Locale, Translates};
use super::markup::Format;
use super::private_fields::{FieldAccess, Narrowed};
use super::rules::Rules;
use super::search::Weight;
use super::site_path::PathTemplate;
use crate::error::{Code, Error, unknown};

/// All the configured content types.
#[derive(Debug, Default, Clone)]
pub struct Schema {
    pub types: Vec<ContentType>,
    pub image_styles: Vec<ImageStyle>,
    /// The language tag in `locales.default`.
    pub language: Option<String>,
    /// How the database sorts that language. Without it, text sorts by code point.
    pub collation: Option<Collation>,
    /// The default one first.
    pub locales: Vec<Locale>,
    /// The locale of resources that have none stored. The database has it once a second locale has
    /// been configured.
    pub first_locale: Option<String>,
    /// The types of translations. Requests cannot name them.
    pub companions: Vec<ContentType>,
    /// The places in `types` of those that have a field with a `read` rule.
    pub private_types: Vec<usize>,
    pub narrowed: Narrowed,
    /// Only with `[stac]`.
    pub catalogue: Option<Caption>,
}

/// One of PostgreSQL's ICU collations.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Collation {
    pub name: String,
    /// It changes when an upgrade may have changed the order.
    pub version: String,
}

/// What people are told of a type or a field.
#[derive(Debug, Default, Clone)]
pub struct Caption {
    pub label: Option<String>,
    pub description: Option<String>,
}

/// A kind of resource, with its fields and who may read it.
#[derive(Debug, Default, Clone)]
pub struct ContentType {
    /// Given by the database; it survives a rename.
    pub key: TypeKey,
    pub names: Names,
    /// What anonymous callers read.
    pub public: ReadAccess,
    pub attributes: Vec<Attribute>,
    pub relationships: Vec<Relationship>,
    pub keeps_unknown_attributes: bool,
    pub deprecated: Option<NaiveDate>,
    pub sunset: Option<NaiveDate>,
    pub replaced_by: Option<String>,
    pub preview_url: Option<String>,
    /// Where a site shows its resources.
    pub site_path: Option<PathTemplate>,
    pub caption: Caption,
    /// What the id of a new resource must be, beyond what all ids must.
    pub id_rule: Option<Rule<str>>,
    /// The attribute that stands for a resource in lists.
    pub title: Option<String>,
    /// Whether it has companions.
    pub is_localized: bool,
    pub translates: Option<Translates>,
    /// Whether a relationship can pin its revisions.
    pub is_pinned: bool,
    /// Whether a second person must approve what goes live.
    pub needs_review: bool,
    /// In a caller's own schema: the fields that it lacks.
    pub hidden: Vec<Names>,
}

/// A check that a built-in type adds. Its error says what is wrong.
pub type Rule<T> = fn(&T) -> Result<(), String>;

/// A current name and the former ones that still work.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub struct Names {
    pub current: String,
    pub former: Vec<String>,
}

/// The type of an attribute's value.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    #[default]
    String,
    Text,
    Integer,
    Number,
    Boolean,
    Date,
    Datetime,
    Json,
    File,
}

/// The smallest piece of a field that a merge takes from one side. The serialized names are the
/// values of `merge`.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Granularity {
    /// A word of a text; a key, an item or a member of anything else.
    #[default]
    Word,
    Line,
    Whole,
}

/// A field that holds a value, with the rules for that.
#[derive(Debug, Default, Clone)]
pub struct Attribute {
    pub names: Names,
    pub kind: Kind,
    pub list: bool,
    pub required: bool,
    pub unique: bool,
    pub indexed: bool,
    /// Whether each translation has a value of its own. It is false without a second locale.
    pub localized: bool,
    pub access: FieldAccess,
    pub merge: Granularity,
    pub one_of: Vec<Value>,
    pub schema: Option<jsonschema::Validator>,
    pub value_rule: Option<Rule<Value>>,
    pub caption: Caption,
    /// What a new resource gets if its request leaves the attribute out.
    pub default: Option<JsonText>,
    pub rules: Rules,
    pub file_rules: FileRules,
    pub format: Option<Format>,
    /// How much a word in it counts, if it is searched.
    pub search: Option<Weight>,
}

/// A field that refers to other resources.
#[derive(Debug, Default, Clone)]
pub struct Relationship {
    pub names: Names,
    /// The current names of the target types.
    pub to: Vec<String>,
    pub many: bool,
    pub pin: bool,
    pub required: bool,
    /// While its owner is live, so must every target be.
    pub needs_published: bool,
    /// As for an attribute.
    pub localized: bool,
    pub access: FieldAccess,
    pub merge: Granularity,
    /// The relationship of the one target type that this one mirrors.
    pub inverse: Option<String>,
    pub caption: Caption,
}

impl Names {
    pub fn new(current: &str) -> Self {
        Self {
            current: current.to_owned(),
            former: Vec::new(),
        }
    }

    /// The current name first.
    pub fn all(&self) -> impl Iterator<Item = &str> {
        std::iter::once(self.current.as_str()).chain(self.former.iter().map(String::as_str))
    }

    pub fn has(&self, name: &str) -> bool {
        self.all().any(|known| known == name)
    }
}

impl Kind {
    /// Whether filters and sorts can name paths inside its values.
    pub fn is_structured(self) -> bool {
        matches!(self, Kind::Json | Kind::File)
    }
}

impl Schema {
    pub fn collation_name(&self) -> &str {
        self.collation.as_ref().map_or("C", |it| &it.name)
    }

    /// Where a file that is uploaded to a relationship goes: its one target type, and that type's
    /// one `file` attribute.
    pub fn file_holder(&self, relationship: &Relationship) -> Option<(&ContentType, &Attribute)> {
        let ([ty], None) = (&self.targets(relationship)[..], &relationship.inverse) else {
            return None;
        };
        match Vec::from_iter(ty.files())[..] {
            [attribute] => Some((ty, attribute)),
            _ => None,
        }
    }

    /// Fills in what follows from all the types together.
    pub fn link_types(&mut self) {
        let pins = self.relationships(|it| it.pin);
        let pinned = Vec::from_iter(pins.into_iter().flat_map(|(_, field)| field.to.clone()));
        for (index, ty) in self.types.iter_mut().enumerate() {
            ty.is_pinned = pinned.contains(&ty.names.current);
            self.private_types
                .extend(ty.has_private_fields().then_some(index));
        }
    }

    pub fn named(&self, name: &str) -> Option<&ContentType> {
        self.types.iter().find(|ty| ty.names.has(name))
    }

    /// Like `named`, with a sentence for the miss.
    pub fn find(&self, name: &str) -> Result<&ContentType, String> {
        self.named(name)
            .ok_or_else(|| unknown("type", name, self.types.iter().map(ContentType::name)))
    }

    pub fn by_key(&self, key: TypeKey) -> Option<&ContentType> {
        self.with_companions().find(|ty| ty.key == key)
    }

    pub fn targets(&self, relationship: &Relationship) -> Vec<&ContentType> {
        relationship
            .to
            .iter()
            .filter_map(|name| self.named(name))
            .collect()
    }

    /// Each relationship that passes `test`, with the type or companion that has it.
    pub fn relationships(
        &self,
        test: impl Fn(&Relationship) -> bool,
    ) -> Vec<(&ContentType, &Relationship)> {
        let all = self
            .with_companions()
            .flat_map(|ty| ty.relationships.iter().map(move |field| (ty, field)));
        all.filter(|(_, field)| test(field)).collect()
    }

    /// For an inverse relationship: the type that holds the references, and its relationship.
    pub fn mirrored(&self, relationship: &Relationship) -> Option<(&ContentType, &Relationship)> {
        let field = relationship.inverse.as_ref()?;
        let owner = self.named(relationship.to.first()?)?;
        Some((owner, owner.relationship(field)?))
    }
}

impl ContentType {
    pub fn name(&self) -> &str {
        &self.names.current
    }

    pub fn address(&self, id: &str) -> Address {
        Address {
            type_key: self.key,
            id: id.to_owned(),
        }
    }

    /// The path under the API root: `node--article` is served at `node/article`.
    pub fn path(&self) -> String {
        self.name().replacen("--", "/", 1)
    }

    pub fn attribute(&self, name: &str) -> Option<&Attribute> {
        self.attributes
            .iter()
            .find(|attribute| attribute.names.has(name))
    }

    pub fn relationship(&self, name: &str) -> Option<&Relationship> {
        self.relationships
            .iter()
            .find(|relationship| relationship.names.has(name))
    }

    pub fn files(&self) -> impl Iterator<Item = &Attribute> {
        self.attributes.iter().filter(|it| it.kind == Kind::File)
    }

    pub fn searched(&self) -> impl Iterator<Item = &Attribute> {
        self.attributes.iter().filter(|it| it.search.is_some())
    }

    pub fn is_searched(&self) -> bool {
        self.searched().next().is_some()
    }

    pub fn attribute_names(&self) -> impl Iterator<Item = &str> {
        self.attributes.iter().map(Attribute::name)
    }

    pub fn relationship_names(&self) -> impl Iterator<Item = &str> {
        self.relationships.iter().map(Relationship::name)
    }

    pub fn field_names(&self) -> impl Iterator<Item = &str> {
        self.attribute_names().chain(self.relationship_names())
    }

    /// Like `relationship`, with a sentence for the miss.
    pub fn find_relationship(&self, name: &str) -> Result<&Relationship, String> {
        self.relationship(name)
            .ok_or_else(|| unknown("relationship", name, self.relationship_names()))
    }
}

impl Attribute {
    pub fn name(&self) -> &str {
        &self.names.current
    }

    /// Whether the request's locale decides the order of its values, and not the default one.
    pub fn sorts_by_locale(&self) -> bool {
        self.localized && !self.list && matches!(self.kind, Kind::String | Kind::Text)
    }

    /// Uniqueness is checked by lookup, so it needs the index too.
    pub fn has_index(&self) -> bool {
        self.indexed || self.unique
    }
}

impl Relationship {
    pub fn name(&self) -> &str {
        &self.names.current
    }

    /// The error for a write to an inverse relationship.
    pub fn read_only(&self) -> Error {
        let mirrored = format!(
            "{}.{}",
            self.to.concat(),
            self.inverse.as_deref().unwrap_or_default()
        );
        Code::UnsupportedWrite.because(format!(
            "{:?} is read-only. Change {mirrored} instead.",
            self.name()
        ))
    }
}
