//! Turns a collection or an item into a resource's attributes, and back.

use indexmap::IndexMap;
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};

use super::links::OWNED;
use crate::error::{Code, Error, Result, quoted};
use crate::model::patch::{Identifier, MemberChange, Patch, Verb};
use crate::model::schema::{ContentType, Schema};

const LINKS: &str = "stac_links";
const OTHERS: &str = "other_members";

fn invalid(detail: impl Into<String>) -> Error {
    Code::InvalidValue.because(detail)
}

fn without_owned(mut links: Vec<Value>) -> Vec<Value> {
    links.retain(|link| !link["rel"].as_str().is_some_and(|rel| OWNED.contains(&rel)));
    links
}

/// The members that follow from a resource id.
fn identity(id: &str) -> Vec<(&'static str, &str)> {
    match id.split_once('/') {
        Some((collection, item)) => vec![
            ("type", "Feature"),
            ("id", item),
            ("collection", collection),
        ],
        None => vec![("type", "Collection"), ("id", id)],
    }
}

/// The record as JSON text. Values keep their bytes. `links` go before the client's own.
pub fn render(id: &str, attributes: &str, mut links: Vec<Value>) -> Result<String> {
    let mut stored: IndexMap<String, &RawValue> = serde_json::from_str(attributes)?;
    let own = stored
        .shift_remove(LINKS)
        .and_then(|it| serde_json::from_str(it.get()).ok());
    links.extend(without_owned(own.unwrap_or_default()));
    let others = stored
        .shift_remove(OTHERS)
        .and_then(|it| serde_json::from_str(it.get()).ok());
    let others: IndexMap<String, &RawValue> = others.unwrap_or_default();
    stored.retain(|_, value| value.get() != "null");

    let made = identity(id)
        .into_iter()
        .map(|(name, text)| (name, json!(text)));
    let made = Vec::from_iter(
        made.chain([("links", links.into())])
            .map(|(name, it)| (name, it.to_string())),
    );
    let mut members = IndexMap::<&str, &str>::new();
    let all = made.iter().map(|(name, it)| (*name, it.as_str()));
    let all = all.chain(
        stored
            .iter()
            .chain(&others)
            .map(|(name, it)| (name.as_str(), it.get())),
    );
    for (name, text) in all.chain(id.contains('/').then_some(("geometry", "null"))) {
        members.entry(name).or_insert(text);
    }
    let mut out = String::with_capacity(attributes.len() + 2048);
    for (name, text) in members {
        out.extend([
            if out.is_empty() { "{" } else { "," },
            &json!(name).to_string(),
            ":",
            text,
        ]);
    }
    Ok(out + "}")
}

/// The resource id of a new record. `collection` is the one that an item is posted to.
pub fn new_id(record: &Value, collection: Option<&str>) -> Result<String> {
    let id = record["id"]
        .as_str()
        .ok_or_else(|| invalid("A record is an object with a string as its \"id\"."))?;
    match collection {
        Some(collection) => Ok(format!("{collection}/{id}")),
        None => crate::model::stac::check_collection_id(id)
            .map(|()| id.to_owned())
            .map_err(invalid),
    }
}

/// The patch that makes the resource `id` exactly this record.
pub fn patch(
    schema: &'static Schema,
    ty: &'static ContentType,
    id: &str,
    record: &Value,
) -> Result<Patch> {
    let mut members: Map<String, Value> = record
        .as_object()
        .cloned()
        .ok_or_else(|| invalid("A record is an object."))?;
    for (name, expected) in identity(id) {
        match members.shift_remove(name) {
            Some(given) if given == expected => {}
            None | Some(Value::Null) if name != "type" => {}
            _ => {
                return Err(invalid(format!(
                    "Its {name:?} must be {} here.",
                    quoted(expected)
                )));
            }
        }
    }
    let version = members
        .get("stac_version")
        .and_then(Value::as_str)
        .unwrap_or_default();
    if !version.starts_with("1.0.") && !version.starts_with("1.1.") {
        return Err(invalid(
            "Its \"stac_version\" must be one of STAC 1.0 or 1.1, such as \"1.1.0\".",
        ));
    }
    let mut patch = Patch {
        continues_deleted: true,
        ..Patch::default()
    };
    for attribute in &ty.attributes {
        let name = attribute.name();
        let value = match name {
            LINKS => members.shift_remove("links").unwrap_or_default(),
            OTHERS => std::mem::take(&mut members).into(),
            // An attribute cannot hold a null that was written, so that stays with the others.
            _ if name != "geometry" && members.get(name).is_some_and(Value::is_null) => Value::Null,
            _ => members.shift_remove(name).unwrap_or_default(),
        };
        if attribute.required && value.is_null() {
            return Err(invalid(format!("It lacks {name:?}.")));
        }
        attribute.check(&value)?;
        let value = match value {
            Value::Array(links) if name == LINKS => without_owned(links).into(),
            value => value,
        };
        patch.attributes.push((name.to_owned(), (&value).into()));
    }
    if !record["geometry"].is_null() && record["bbox"].is_null() && id.contains('/') {
        return Err(invalid("An item with a geometry needs a \"bbox\"."));
    }
    for (relationship, (collection, _)) in ty.relationships.iter().zip(id.split_once('/')) {
        let member = |ty| Identifier {
            ty,
            id: collection.to_owned(),
            revision: None,
            meta: None,
            pointer: String::new(),
        };
        let members = schema
            .targets(relationship)
            .into_iter()
            .map(member)
            .collect();
        patch.relationships.push(MemberChange {
            relationship,
            verb: Verb::Replace,
            members,
        });
    }
    Ok(patch)
}
