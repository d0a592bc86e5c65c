//! The one gate for attributes that leave the server.
//!
//! The view decides which revisions a caller reads. These functions decide which fields of them:
//! for replies and diffs, for merge conflicts, and for filters and sorts, whose results and cursors
//! give values away too.

use std::borrow::{Borrow, Cow};

use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::access::{Caller, ReadAccess};
use super::content::Content;
use super::json_text::JsonText;
use super::query::{Fieldsets, RevisionField};
use super::schema::{Attribute, ContentType};

/// The attributes of a revision that a reply may show, as the text of a JSON object. Only
/// `attributes` makes one.
#[derive(Debug)]
pub struct ShownAttributes(String);

impl ShownAttributes {
    pub fn json(&self) -> &str {
        &self.0
    }
}

/// A key that is copied only if it has escapes.
#[derive(Deserialize, PartialEq, Eq, Hash)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

impl Borrow<str> for Key<'_> {
    fn borrow(&self) -> &str {
        &self.0
    }
}

/// Turns stored attributes into shown ones: under today's names, with `null` for the unset, and
/// without those that the configuration has dropped or the request leaves out. Each value keeps its
/// bytes. A translation's shared attributes are those of its `original`.
pub fn attributes(
    ty: &ContentType,
    stored: &str,
    original: Option<&str>,
    fields: &Fieldsets,
) -> serde_json::Result<ShownAttributes> {
    let own: IndexMap<Key, &RawValue> = serde_json::from_str(stored)?;
    let original: Option<IndexMap<Key, &RawValue>> =
        original.map(serde_json::from_str).transpose()?;
    let shared = original.as_ref().unwrap_or(&own);
    let mut shown: Vec<(Cow<str>, &str)> = Vec::with_capacity(ty.attributes.len());
    for field in ty
        .attributes
        .iter()
        .filter(|field| fields.shows(ty, field.name()))
    {
        let values = if field.localized { &own } else { shared };
        let value = field.names.all().find_map(|name| values.get(name));
        shown.push((
            field.name().into(),
            value.map_or("null", |value| value.get()),
        ));
    }
    for (Key(name), value) in shared.iter().filter(|_| ty.keeps_unknown_attributes) {
        if ty.attribute(name).is_none()
            && ty.relationship(name).is_none()
            && !ty.hides(name)
            && fields.shows(ty, name)
        {
            let quoted = serde_json::to_string(name)?;
            shown.push((quoted[1..quoted.len() - 1].to_owned().into(), value.get()));
        }
    }
    let bytes: usize = shown
        .iter()
        .map(|(name, value)| name.len() + value.len() + 4)
        .sum();
    let mut text = String::with_capacity(bytes + 2);
    text.push('{');
    for (name, value) in &shown {
        text.extend([
            if text.len() == 1 { "\"" } else { ",\"" },
            name,
            "\":",
            value,
        ]);
    }
    text.push('}');
    Ok(ShownAttributes(text))
}

/// One side of a merge conflict. Even an attribute that is no longer configured is shown, since it
/// needs an answer.
pub fn conflicting_value(content: &Content, name: &str) -> Value {
    content
        .attributes
        .get(name)
        .map(JsonText::parse)
        .unwrap_or_default()
}

/// The attribute that a filter or a sort may use under this name.
pub fn searchable_attribute<'a>(ty: &'a ContentType, name: &str) -> Option<&'a Attribute> {
    ty.attribute(name)
}

/// Whether a filter or a sort of these types may use what only editors are told.
pub fn shows_editorial(caller: &Caller, types: &[&ContentType]) -> bool {
    types
        .iter()
        .all(|ty| caller.read_access(ty) == ReadAccess::Drafts)
}

/// The members of `meta.revision` that a filter or a sort of these types may use.
pub fn searchable_revision_fields(
    caller: &Caller,
    types: &[&ContentType],
) -> Vec<(&'static str, RevisionField)> {
    let mut fields = RevisionField::PUBLIC.to_vec();
    if shows_editorial(caller, types) {
        fields.extend(RevisionField::EDITORIAL);
    }
    fields
}
