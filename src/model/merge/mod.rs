//! Three-way merge of a resource's content. A conflict is a value, not an error.

mod json;
mod keyed;
mod markup;
mod members;
#[cfg(test)]
mod tests;
mod text;
mod words;

use std::collections::{BTreeSet, HashMap};
use std::time::Instant;

use indexmap::IndexSet;
use serde_json::Value;

pub use self::text::Passage;
use super::content::Content;
use super::diff;
use super::json_text::JsonText;
use super::schema::{Attribute, ContentType, Granularity, Kind};

/// A field by its name, which need not be configured any more.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Field {
    Attribute(String),
    Relationship(String),
}

/// The result of a merge, with whatever it could not decide.
#[derive(Debug, Default)]
pub struct Merged {
    /// Lacks the fields that conflict.
    pub content: Content,
    pub conflicts: Vec<Field>,
    /// The passages of each `text` attribute that conflicts.
    pub passages: HashMap<String, Vec<Passage>>,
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
fn agreed<T: PartialEq>(bases: &[Content], merge: impl Fn(&Content) -> T) -> Option<T> {
    let (first, others) = bases.split_first()?;
    let result = merge(first);
    others
        .iter()
        .all(|base| merge(base) == result)
        .then_some(result)
}

/// `bases` are the nearest common ancestors. With several, a field merges only if each gives the
/// same result; with none, every field that differs conflicts.
pub fn merge(ty: &ContentType, bases: &[Content], target: &Content, source: &Content) -> Merged {
    let deadline = diff::deadline();
    let mut merged = Merged::default();

    for name in target
        .attributes
        .keys()
        .chain(source.attributes.keys())
        .collect::<IndexSet<_>>()
    {
        let attribute = ty.attribute(name);
        let (ours, theirs) = (target.attributes.get(name), source.attributes.get(name));
        let from = |base: &Content| {
            merge_attribute(
                attribute,
                [base.attributes.get(name), ours, theirs],
                deadline,
            )
        };
        // Where the sides have one value, the base only decides the order of keys.
        let result = agreed(bases, from)
            .unwrap_or(Err(None))
            .or_else(|passages| {
                let are_alike =
                    || ours == theirs || ours.map(JsonText::parse) == theirs.map(JsonText::parse);
                if bases.len() != 1 && are_alike() {
                    Ok(ours.cloned())
                } else {
                    Err(passages)
                }
            });
        // Two valid values can merge into one that their schema forbids.
        let is_valid = |value: &JsonText| {
            [ours, theirs].contains(&Some(value))
                || attribute.is_none_or(|it| it.check_text(value).is_ok())
        };
        match result {
            Ok(None) => {}
            Ok(Some(value)) if is_valid(&value) => merged.content.set_attribute(name, value),
            result => {
                let base = bases.first().and_then(|base| base.attributes.get(name));
                let passages = result
                    .err()
                    .flatten()
                    .or_else(|| as_one_passage(attribute?, [base, ours, theirs]));
                merged
                    .passages
                    .extend(passages.map(|passages| (name.clone(), passages)));
                merged.conflicts.push(Field::Attribute(name.clone()));
            }
        }
    }

    for name in target
        .references
        .keys()
        .chain(source.references.keys())
        .collect::<BTreeSet<_>>()
    {
        let relationship = ty.relationship(name);
        let (ours, theirs) = (target.members(name), source.members(name));
        let from = |base: &Content| {
            members::merge(relationship, [base.members(name), ours, theirs], deadline)
        };
        let members = if members::are_alike(ours, theirs, relationship.is_some_and(|it| it.pin)) {
            from(bases.first().unwrap_or(target))
        } else {
            agreed(bases, from).flatten()
        };
        match members {
            Some(members) => merged.content.set_members(name, members),
            None => merged.conflicts.push(Field::Relationship(name.clone())),
        }
    }
    merged
}

/// The merged value, which may be absent; or a conflict, with its passages if the text was
/// compared.
fn merge_attribute(
    attribute: Option<&Attribute>,
    sides @ [base, target, source]: [Option<&JsonText>; 3],
    deadline: Instant,
) -> Result<Option<JsonText>, Option<Vec<Passage>>> {
    if let Some(value) = three_way(base, target, source) {
        return Ok(value.cloned());
    }
    let attribute = attribute.ok_or(None)?;
    let values = sides.map(|side| side.map(JsonText::parse));
    let merged = merge_values(attribute, values.each_ref().map(Option::as_ref), deadline)?;
    Ok(merged.as_ref().map(JsonText::from))
}

/// For an attribute that both sides changed.
fn merge_values(
    attribute: &Attribute,
    sides: [Option<&Value>; 3],
    deadline: Instant,
) -> Result<Option<Value>, Option<Vec<Passage>>> {
    match (attribute.kind, attribute.list, sides) {
        (
            Kind::Text,
            false,
            [
                Some(Value::String(base)),
                Some(Value::String(target)),
                Some(Value::String(source)),
            ],
        ) => text::merge([base, target, source], attribute.merge, deadline)
            .map(|text| Some(text.into()))
            .map_err(Some),
        _ if attribute.merge == Granularity::Whole => Err(None),
        (
            _,
            true,
            [
                Some(Value::Array(base)),
                Some(Value::Array(target)),
                Some(Value::Array(source)),
            ],
        ) => json::merge_items([base, target, source], deadline)
            .map(|items| Some(items.into()))
            .ok_or(None),
        (Kind::Json, false, _) => json::merge(sides, deadline).ok_or(None),
        _ => Err(None),
    }
}

/// The passages of a text that could not be compared: one, with the whole of each side.
fn as_one_passage(attribute: &Attribute, sides: [Option<&JsonText>; 3]) -> Option<Vec<Passage>> {
    if attribute.kind != Kind::Text || attribute.list {
        return None;
    }
    let [base, target, source] = sides.map(|side| serde_json::from_str::<String>(side?.get()).ok());
    Some(vec![Passage::Disputed {
        base: base.unwrap_or_default(),
        target: target?,
        source: source?,
    }])
}

/// The memory that `merge` needs, near enough. It looks only into the attributes that both sides
/// changed.
pub fn bytes_to_merge(bases: &[Content], target: &Content, source: &Content) -> usize {
    let bytes = |name: &String| {
        let [ours, theirs] = [target, source].map(|side| side.attributes.get(name));
        let olds = || bases.iter().map(|base| base.attributes.get(name));
        if ours == theirs
            || (!bases.is_empty() && olds().all(|base| three_way(base, ours, theirs).is_some()))
        {
            return 0;
        }
        let all = olds().chain([ours, theirs]).flatten();
        all.map(|value| 2 * value.tree_bytes() + diff::bytes_to_compare(value.get()))
            .sum()
    };
    let names: IndexSet<&String> = target
        .attributes
        .keys()
        .chain(source.attributes.keys())
        .collect();
    names.into_iter().map(bytes).sum()
}
