//! The documents that describe the API to its caller: the entry point and the content types.

use serde_json::{Map, Value, json};

use super::call::Call;
use super::document::{DocumentEnd, Reply};
use super::links::href;
use crate::model::access::{Caller, ReadAccess};
use crate::model::schema::{Attribute, ContentType, Relationship, Schema};

fn readable<'a>(schema: &'a Schema, caller: &'a Caller) -> impl Iterator<Item = &'a ContentType> {
    schema
        .types
        .iter()
        .filter(|ty| caller.read_access(ty) >= ReadAccess::Latest)
}

/// `links` holds nothing but readable collections, since clients such as Gatsby fetch them all.
pub fn entry_point(call: &Call) -> Reply {
    let (schema, caller, urls) = (call.schema, &*call.caller, &call.urls);
    let mut ending = DocumentEnd::new(urls);
    ending.links.extend(
        readable(schema, caller).map(|ty| (ty.name().to_owned(), href(urls.collection(ty)))),
    );
    if let Some(role) = caller.role {
        let me = json!({ "name": caller.name, "role": role.as_str(),
            "isPreview": caller.preview.is_some() });
        ending.meta.insert("me".into(), me);
    }
    ending.with_data(&json!([]))
}

pub fn types(call: &Call) -> Reply {
    let (schema, caller, urls) = (call.schema, &*call.caller, &call.urls);
    let describe = |ty: &ContentType| {
        let fields: Vec<Value> = ty
            .attributes
            .iter()
            .map(attribute)
            .chain(ty.relationships.iter().map(relationship))
            .collect();
        let reads_drafts = caller.read_access(ty) == ReadAccess::Drafts;
        let attributes = json!({
            "public": ty.public,
            "readable": caller.read_access(ty),
            "fields": fields,
            "previewUrl": ty.preview_url.as_ref().filter(|_| reads_drafts),
            "deprecated": ty.deprecated,
            "sunset": ty.sunset,
            "replacedBy": ty.replaced_by,
        });
        let meta = Map::from_iter([("collection".to_owned(), href(urls.collection(ty)))]);
        json!({ "type": "system--types", "id": ty.name(), "attributes": attributes, "meta": meta })
    };
    DocumentEnd::new(urls).with_data(&readable(schema, caller).map(describe).collect())
}

fn attribute(field: &Attribute) -> Value {
    json!({
        "name": field.name(), "kind": field.kind, "list": field.list, "required": field.required,
        "unique": field.unique, "indexed": field.indexed, "oneOf": field.one_of,
        "merge": field.merge,
    })
}

fn relationship(field: &Relationship) -> Value {
    json!({
        "name": field.name(), "kind": "relationship", "list": field.many,
        "required": field.required,
        "to": field.to, "pin": field.pin, "inverse": field.inverse,
        "needsPublished": field.needs_published, "merge": field.merge,
    })
}
