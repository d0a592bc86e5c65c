//! Three-way merge of a resource's content. A conflict is a value, not an error.

mod members;
#[cfg(test)]
mod tests;
mod text;

use std::collections::BTreeSet;
use std::time::Instant;

use indexmap::IndexSet;
use serde_json::{Map, Value};

use super::content::Content;
use super::diff;
use super::schema::{ContentType, Kind};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Field {
    Attribute(String),
    Relationship(String),
}

#[derive(Debug, Default)]
pub struct Merged {
    /// Lacks the fields that conflict.
    pub content: Content,
    pub conflicts: Vec<Field>,
}

impl Field {
    pub fn name(&self) -> &str {
        match self {
            Field::Attribute(name) | Field::Relationship(name) => name,
        }
    }
}

/// The rule for fields, keys, members and runs of text: the side that changed wins.
fn three_way<T: PartialEq>(base: T, target: T, source: T) -> Option<T> {
    if target == source || source == base {
        Some(target)
    } else if target == base {
        Some(source)
    } else {
        None
    }
}

/// The result that every base leads to, if they agree.
fn agreed<T: PartialEq>(bases: &[Content], merge: impl Fn(&Content) -> Option<T>) -> Option<T> {
    let (first, others) = bases.split_first()?;
    let result = merge(first)?;
    others.iter().all(|base| merge(base).as_ref() == Some(&result)).then_some(result)
}

/// `bases` are the nearest common ancestors. With several, a field merges only if each gives the same
/// result; with none, every field that differs conflicts.
pub fn merge(ty: &ContentType, bases: &[Content], target: &Content, source: &Content) -> Merged {
    let deadline = diff::deadline();
    let mut merged = Merged::default();

    for name in target.attributes.keys().chain(source.attributes.keys()).collect::<IndexSet<_>>() {
        let kind = ty.attribute(name).filter(|attribute| !attribute.list).map(|attribute| attribute.kind);
        let (ours, theirs) = (target.attributes.get(name), source.attributes.get(name));
        let value = if ours == theirs {
            Some(ours.cloned())
        } else {
            agreed(bases, |base| merge_value(kind, base.attributes.get(name), ours, theirs, deadline))
        };
        // Two valid JSON values can merge into one that their schema forbids.
        let is_valid = |value: &Option<Value>| match (value, ty.attribute(name)) {
            (Some(value), Some(attribute)) if ![ours, theirs].contains(&Some(value)) => attribute.check(value).is_ok(),
            _ => true,
        };
        match value.filter(is_valid) {
            Some(value) => merged.content.set_attribute(name, value.unwrap_or_default()),
            None => merged.conflicts.push(Field::Attribute(name.clone())),
        }
    }

    for name in target.references.keys().chain(source.references.keys()).collect::<BTreeSet<_>>() {
        let (many, pin) = ty.relationship(name).map_or((true, false), |field| (field.many, field.pin));
        let (ours, theirs) = (target.members(name), source.members(name));
        let merge = |base: &Content| members::merge(base.members(name), ours, theirs, many, pin);
        let members = if members::are_alike(ours, theirs, pin) {
            merge(bases.first().unwrap_or(target))
        } else {
            agreed(bases, merge)
        };
        match members {
            Some(members) => merged.content.set_members(name, members),
            None => merged.conflicts.push(Field::Relationship(name.clone())),
        }
    }
    merged
}

/// The outer `None` is a conflict; the inner one, an absent value.
fn merge_value(
    kind: Option<Kind>,
    base: Option<&Value>,
    target: Option<&Value>,
    source: Option<&Value>,
    deadline: Instant,
) -> Option<Option<Value>> {
    if let Some(value) = three_way(base, target, source) {
        return Some(value.cloned());
    }
    match (kind?, base, target?, source?) {
        (Kind::Text, Some(Value::String(base)), Value::String(target), Value::String(source)) => {
            text::merge(base, target, source, deadline).map(|text| Some(text.into()))
        }
        (Kind::Json, None | Some(Value::Object(_)), Value::Object(target), Value::Object(source)) => {
            let mut merged = Map::new();
            for key in target.keys().chain(source.keys()).collect::<IndexSet<_>>() {
                let base = base.and_then(|base| base.get(key));
                if let Some(value) = merge_value(kind, base, target.get(key), source.get(key), deadline)? {
                    merged.insert(key.clone(), value);
                }
            }
            Some(Some(merged.into()))
        }
        _ => None,
    }
}
