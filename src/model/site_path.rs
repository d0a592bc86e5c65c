//! The path at which a site shows a resource, made from its attributes. `store/query/paths.rs`
//! makes the same in SQL.

use std::borrow::Cow;
use std::collections::HashMap;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::Value;
use serde_json::value::RawValue;
use unicode_normalization::UnicodeNormalization;

use super::ids::is_plain_name;
use super::locales::Locale;
use super::schema::{ContentType, Kind, Names, Schema};
use crate::error::{quoted, unknown};

/// Anything longer is no path. The SQL function `path_key` has the same bound.
const LONGEST_PATH: usize = 2000;
/// What JavaScript's `encodeURIComponent` escapes, but for the slash.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~')
    .remove(b'!')
    .remove(b'*')
    .remove(b'\'')
    .remove(b'(')
    .remove(b')');

/// A type's `path`, such as `/blog/{slug}`.
#[derive(Debug, Clone)]
pub struct PathTemplate {
    /// As it is configured.
    pub text: String,
    pub pieces: Vec<Piece>,
}

#[derive(Debug, Clone)]
pub enum Piece {
    Text(String),
    Id,
    /// An attribute, and the keys that lead to a place inside it.
    Attribute(Names, Vec<String>),
}

impl PathTemplate {
    pub fn parse(text: &str, ty: &ContentType) -> Result<Self, String> {
        let mut pieces = Vec::new();
        for (index, part) in text.split('{').enumerate() {
            let (placeholder, literal) = match part.split_once('}') {
                Some((name, literal)) if index > 0 => (Some(name), literal),
                None if index == 0 => (None, part),
                _ => return Err("the braces of the path do not pair up".into()),
            };
            if literal.contains(|c: char| c.is_control() || "}\\?#".contains(c)) {
                return Err("a path holds no \\, ?, #, lone brace or control character".into());
            }
            pieces.extend(placeholder.map(|it| Piece::parse(it, ty)).transpose()?);
            pieces.extend((!literal.is_empty()).then(|| Piece::Text(literal.into())));
        }
        let template = Self {
            text: text.into(),
            pieces,
        };
        match (template.uses_id(), template.attributes().next()) {
            _ if !text.starts_with(['/', '{']) => Err("a path starts with a slash".into()),
            (false, None) => Err("a path needs a placeholder, as in \"/blog/{slug}\"".into()),
            // No one index could cover both.
            (true, Some(_)) => Err("a path is made either of {id} or of attributes".into()),
            _ => Ok(template.clone()),
        }
    }

    pub fn uses_id(&self) -> bool {
        self.pieces.iter().any(|piece| matches!(piece, Piece::Id))
    }

    pub fn attributes(&self) -> impl Iterator<Item = &Names> {
        self.pieces.iter().filter_map(|piece| match piece {
            Piece::Attribute(names, _) => Some(names),
            _ => None,
        })
    }

    /// `None` if a placeholder has neither a text nor an integer. `stored` is a revision's attributes.
    pub fn fill(&self, id: &str, stored: &str) -> Option<String> {
        let values: HashMap<Cow<str>, &RawValue> = serde_json::from_str(stored).ok()?;
        let mut path = String::new();
        for piece in &self.pieces {
            match piece {
                Piece::Text(text) => path += text,
                Piece::Id => path += id,
                Piece::Attribute(names, keys) => {
                    let value = names.all().find_map(|name| values.get(name))?;
                    path += &scalar_at(value, keys)?;
                }
            }
        }
        (path.len() <= LONGEST_PATH).then(|| tidy(&path))
    }
}

fn scalar_at(value: &RawValue, keys: &[String]) -> Option<String> {
    if let [key, deeper @ ..] = keys {
        let members: HashMap<Cow<str>, &RawValue> = serde_json::from_str(value.get()).ok()?;
        return scalar_at(members.get(key.as_str())?, deeper);
    }
    let text = Some(value.get()).filter(|it| !it.starts_with(['[', '{']))?;
    match serde_json::from_str(text).ok()? {
        Value::String(text) => Some(text).filter(|text| !text.is_empty()),
        number => Kind::Integer.accepts(&number).then(|| number.to_string()),
    }
}

impl Piece {
    fn parse(placeholder: &str, ty: &ContentType) -> Result<Self, String> {
        if placeholder == "id" {
            return Ok(Piece::Id);
        }
        let mut words = placeholder.split('.');
        let name = words.next().unwrap_or_default();
        let keys = Vec::from_iter(words.map(str::to_owned));
        let attribute =
            (ty.attribute(name)).ok_or_else(|| unknown("attribute", name, ty.attribute_names()))?;
        let fits = match attribute.kind {
            Kind::Json => keys.iter().all(|key| is_plain_name(key)),
            Kind::File | Kind::Boolean | Kind::Number => false,
            _ => keys.is_empty(),
        };
        match fits && !attribute.list {
            true => Ok(Piece::Attribute(attribute.names.clone(), keys)),
            false => Err(format!(
                "{} cannot stand in a path, which takes a text, an integer, a date, or a place \
                 inside json",
                quoted(placeholder)
            )),
        }
    }
}

impl Schema {
    /// The path as a site has it in each locale whose chain holds all of `tags`.
    pub fn site_paths(&self, path: &str, tags: &[&str]) -> Vec<String> {
        if self.locales.len() < 2 {
            return vec![path.to_owned()];
        }
        let shows = |it: &&Locale| tags.iter().all(|tag| it.chain.iter().any(|own| own == tag));
        let locales = self.locales.iter().filter(shows);
        locales
            .map(|it| self.with_prefix(Some(&it.tag), path))
            .collect()
    }

    /// Next.js puts any locale but the default before a path.
    pub fn with_prefix(&self, tag: Option<&str>, path: &str) -> String {
        match (tag.filter(|_| tag != self.language.as_deref()), tidy(path)) {
            (Some(tag), path) if path == "/" => format!("/{tag}"),
            (Some(tag), path) => format!("/{tag}{path}"),
            (None, path) => path,
        }
    }

    pub fn types_with_paths(&self) -> impl Iterator<Item = &ContentType> {
        self.types.iter().filter(|ty| ty.site_path.is_some())
    }
}

impl ContentType {
    /// Whether `fields` can ask for an attribute `path` in Drupal's shape, which the type itself
    /// does not have.
    pub fn offers_alias(&self) -> bool {
        self.site_path.is_some()
            && self.attribute("path").is_none()
            && self.relationship("path").is_none()
    }

    /// The placeholders of `preview_url` that the console cannot fill in.
    pub fn unknown_preview_placeholders(&self) -> Vec<&str> {
        let parts = self
            .preview_url
            .iter()
            .flat_map(|url| url.split('{').skip(1));
        let is_known = |name: &&str| {
            ["type", "id", "resourceVersion", "previewToken"].contains(name)
                || self.attribute_names().any(|known| known == *name)
                || match *name {
                    "path" if self.site_path.is_some() => true,
                    "locale" if self.is_localized => true,
                    name => self.keeps_unknown_attributes && is_plain_name(name),
                }
        };
        let names = parts.filter_map(|part| Some(part.split_once('}')?.0));
        names.filter(|name| !is_known(name)).collect()
    }
}

/// With one slash at the start and no doubled ones, so that it cannot be taken for another host.
pub fn tidy(path: &str) -> String {
    let mut tidied = String::from("/");
    for c in path.chars() {
        if c != '/' || !tidied.ends_with('/') {
            tidied.push(c);
        }
    }
    tidied
}

fn decoded(path: &str) -> String {
    let decoded = percent_decode_str(path).decode_utf8().ok();
    tidy(
        &decoded
            .filter(|it| !it.contains('\0'))
            .unwrap_or(path.into()),
    )
}

/// As it stands in a URL, whether or not it had escapes.
pub fn escaped(path: &str) -> String {
    utf8_percent_encode(&decoded(path), ESCAPED).to_string()
}

/// Two paths are the same if this is.
pub fn key(path: &str) -> String {
    decoded(path).trim_end_matches('/').nfc().collect()
}
