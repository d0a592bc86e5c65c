//! Locales, and the types that hold translations.
//!
//! A translation is a resource of its own, with its original's id. Its type is a companion of the
//! original's: one for each locale, with the same name and only the localized fields. So histories,
//! merges and publishing need not know of locales.

use serde_json::{Value, json};

use super::content::{Content, Reference};
use super::ids::TypeKey;
use super::schema::{Collation, ContentType, Schema};
use crate::error::{not_one_of, quoted};

/// A translation refers, under this name, to the revision of the original that it was made from. No
/// field can have the name.
pub const SOURCE: &str = "+source";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Locale {
    pub tag: String,
    /// Its own tag, and then those that it falls back to.
    pub chain: Vec<String>,
    pub collation: Option<Collation>,
}

/// Which locale a request means. Each number is a place in `Schema::locales`.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Hash)]
pub enum LocaleChoice {
    /// The default locale, else the original.
    #[default]
    Unnamed,
    /// This one, else the first along its chain, else the original.
    Preferred(usize),
    /// Primary data has this one, or is not shown.
    Only(usize),
    /// No translation stands in for what is named.
    Exact,
}

/// What makes a type a companion.
#[derive(Debug, Clone)]
pub struct Translates {
    pub original: TypeKey,
    pub locale: String,
}

impl LocaleChoice {
    pub fn named(self) -> Option<usize> {
        match self {
            Self::Preferred(index) | Self::Only(index) => Some(index),
            Self::Unnamed | Self::Exact => None,
        }
    }

    pub fn without_fallback(self) -> Self {
        self.named().map_or(self, Self::Only)
    }
}

/// Such a tag needs no escapes in URLs, JSON or SQL.
pub fn check_tag(text: &str) -> Result<(), &'static str> {
    let is_part = |part: &str| {
        (2..=8).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_alphanumeric())
    };
    let first = text.split('-').next().unwrap_or_default();
    let is_language = first.len() <= 3 && first == first.to_lowercase();
    match text.len() <= 64 && text.split('-').all(is_part) && is_language {
        true => Ok(()),
        false => Err("a locale is a language tag, such as \"de\" or \"pt-BR\""),
    }
}

impl Translates {
    /// The name under which the database knows the companion. It survives a rename of the type.
    pub fn stored_name(&self) -> String {
        format!("{}@{}", self.original, self.locale)
    }

    pub fn of_stored_name(name: &str) -> Option<Self> {
        let (key, locale) = name.split_once('@')?;
        Some(Self {
            original: key.parse().ok()?,
            locale: locale.to_owned(),
        })
    }
}

impl Schema {
    /// The place of a locale among `locales`, or a sentence for the miss.
    pub fn find_locale(&self, tag: &str) -> Result<usize, String> {
        let tags = Vec::from_iter(self.locales.iter().map(|it| it.tag.as_str()));
        let found = tags
            .iter()
            .position(|known| known.eq_ignore_ascii_case(tag));
        found.ok_or_else(|| match tags[..] {
            [] => "The configuration has no [locales].".to_owned(),
            _ => not_one_of("locale", tag, &tags),
        })
    }

    /// The locale that is named, else the default one.
    pub fn locale(&self, choice: LocaleChoice) -> Option<&Locale> {
        self.locales.get(choice.named().unwrap_or(0))
    }

    /// The locales whose translations can stand in for an original, the nearest first.
    pub fn chain(&self, choice: LocaleChoice) -> &[String] {
        match (self.locale(choice), choice) {
            (None, _) | (_, LocaleChoice::Exact) => &[],
            (Some(locale), LocaleChoice::Unnamed) => &locale.chain[..1],
            (Some(locale), _) => &locale.chain,
        }
    }

    /// The locale that a stored one stands for.
    pub fn locale_of<'a>(&'a self, stored: Option<&'a str>) -> &'a str {
        let first = self.first_locale.as_deref().or(self.language.as_deref());
        stored.or(first).unwrap_or_default()
    }

    /// What to store for an original in this locale, or else in the default one.
    pub fn stored_locale(&self, tag: Option<&str>) -> Option<String> {
        let tag = tag.or(self.language.as_deref());
        tag.filter(|tag| *tag != self.locale_of(None))
            .map(str::to_owned)
    }

    /// The configured types, and their companions.
    pub fn with_companions(&self) -> impl Iterator<Item = &ContentType> {
        self.types.iter().chain(&self.companions)
    }

    pub fn companions_of(&self, ty: &ContentType) -> impl Iterator<Item = &ContentType> + use<'_> {
        let key = ty.key;
        self.companions
            .iter()
            .filter(move |it| it.original_key() == key)
    }

    pub fn companion(&self, ty: &ContentType, tag: &str) -> Option<&ContentType> {
        self.companions_of(ty).find(|it| it.locale() == Some(tag))
    }

    /// The types, and their companions in every locale.
    pub fn families<'a>(&'a self, types: &[&'a ContentType]) -> Vec<&'a ContentType> {
        let companions = types.iter().flat_map(|ty| self.companions_of(ty));
        types.iter().copied().chain(companions).collect()
    }

    pub fn original_of<'a>(&'a self, ty: &'a ContentType) -> &'a ContentType {
        let original = ty
            .translates
            .as_ref()
            .and_then(|it| self.by_key(it.original));
        original.unwrap_or(ty)
    }
}

impl ContentType {
    /// The type for translations of this one. The database gives it its keys.
    pub fn companion(&self, locale: &str) -> ContentType {
        let mut companion = ContentType {
            translates: Some(Translates {
                original: self.key,
                locale: locale.to_owned(),
            }),
            is_localized: false,
            is_pinned: false,
            keeps_unknown_attributes: false,
            site_path: self.site_path.clone().filter(|_| self.has_localized_path()),
            ..self.clone()
        };
        companion.attributes.retain(|it| it.localized);
        companion.relationships.retain(|it| it.localized);
        companion
    }

    pub fn is_companion(&self) -> bool {
        self.translates.is_some()
    }

    /// The key that access goes by.
    pub fn original_key(&self) -> TypeKey {
        self.translates.as_ref().map_or(self.key, |it| it.original)
    }

    /// Only a companion has one.
    pub fn locale(&self) -> Option<&str> {
        self.translates.as_ref().map(|it| it.locale.as_str())
    }

    pub fn localizes(&self, field: &str) -> bool {
        self.attribute(field).is_some_and(|it| it.localized)
            || self.relationship(field).is_some_and(|it| it.localized)
    }

    pub fn localized_fields(&self) -> impl Iterator<Item = &str> {
        self.field_names().filter(|name| self.localizes(name))
    }

    pub fn has_localized_path(&self) -> bool {
        let mut names = self.site_path.iter().flat_map(|it| it.attributes());
        names.any(|it| self.localizes(&it.current))
    }

    /// One of its resources, as a sentence names it.
    pub fn describe(&self, id: &str) -> String {
        let locale = self.locale().map(|tag| format!(" in {tag}"));
        format!(
            "{} {}{}",
            self.name(),
            quoted(id),
            locale.unwrap_or_default()
        )
    }

    /// A field of one of its resources, as an error's `meta` names it.
    pub fn field_meta(&self, id: &str, field: &str) -> Value {
        let mut meta = json!({ "type": self.name(), "id": id, "field": field });
        if let Some(tag) = self.locale() {
            meta["locale"] = tag.into();
        }
        meta
    }
}

impl Content {
    /// Takes out a translation's reference to its source, which is no field to be merged.
    pub fn take_source(&mut self) -> Vec<Reference> {
        self.references.remove(SOURCE).unwrap_or_default()
    }
}
