//! The documents that describe the API to its caller: the entry point and the content types.

use serde_json::{Map, Value, json};

use super::call::Call;
use super::document::{DocumentEnd, Reply};
use super::links::{at_version, href};
use crate::error::Result;
use crate::model::access::{Caller, ReadAccess};
use crate::model::read::ReadTarget;
use crate::model::schema::{Attribute, Caption, ContentType, Relationship, Schema};

fn readable<'a>(schema: &'a Schema, caller: &'a Caller) -> impl Iterator<Item = &'a ContentType> {
    schema
        .types
        .iter()
        .filter(|ty| caller.read_access(ty) >= ReadAccess::Latest)
}

/// `links` holds nothing but readable collections, since clients such as Gatsby fetch them all.
/// They carry the request's version.
pub fn entry_point(call: &Call) -> Result<Reply> {
    let (schema, caller, urls) = (call.schema, &*call.caller, &call.urls);
    let (version, mut types) = (
        call.version.as_ref(),
        Vec::from_iter(readable(schema, caller)),
    );
    if let Some(version) = version {
        let authorize = |ty| ReadTarget::Collection(ty).authorize(caller, Some(version));
        types = Vec::from_iter(schema.types.iter().filter(|ty| authorize(ty).is_ok()));
        // An empty list would build an empty site, so the caller gets the reason instead.
        if types.is_empty() {
            schema.types.iter().try_for_each(authorize)?;
        }
    }
    let (mut ending, query) = (
        DocumentEnd::new(urls),
        version.map(at_version).unwrap_or_default(),
    );
    let link = |ty: &ContentType| (ty.name().to_owned(), href(urls.collection(ty) + &query));
    ending.links.extend(types.into_iter().map(link));
    if let Some(role) = caller.role {
        let me = json!({ "name": caller.name, "role": role.as_str(),
            "isPreview": caller.preview.is_some(), "isPerson": caller.is_person() });
        ending.meta.insert("me".into(), me);
    }
    Ok(ending.with_data(&json!([])))
}

pub fn types(call: &Call) -> Reply {
    let (schema, caller, urls) = (call.schema, &*call.caller, &call.urls);
    let describe = |ty: &ContentType| {
        let mut fields: Vec<Value> = ty
            .attributes
            .iter()
            .map(attribute)
            .chain(ty.relationships.iter().map(relationship))
            .collect();
        for field in &mut fields {
            let access = ty.field_access(field["name"].as_str().unwrap_or_default());
            for (key, role) in [("read", access.read), ("write", access.write)] {
                role.iter()
                    .for_each(|role| field[key] = role.as_str().into());
            }
        }
        let reads_drafts = caller.read_access(ty) == ReadAccess::Drafts;
        let attributes = json!({
            "public": ty.public,
            "readable": caller.read_access(ty),
            "fields": fields,
            "previewUrl": ty.preview_url.as_ref().filter(|_| reads_drafts),
            "deprecated": ty.deprecated,
            "sunset": ty.sunset,
            "replacedBy": ty.replaced_by,
            "label": ty.caption.label,
            "description": ty.caption.description,
            "title": ty.title,
            "review": ty.needs_review,
            "path": ty.site_path.as_ref().map(|it| &it.text),
        });
        let meta = Map::from_iter([("collection".to_owned(), href(urls.collection(ty)))]);
        json!({ "type": "system--types", "id": ty.name(), "attributes": attributes, "meta": meta })
    };
    let mut ending = DocumentEnd::new(urls);
    if !schema.image_styles.is_empty() {
        let styles = schema.image_styles.iter().map(|it| {
            (
                it.name.clone(),
                json!({ "width": it.width, "height": it.height, "fit": it.fit }),
            )
        });
        ending.meta.insert("imageStyles".into(), styles.collect());
    }
    if schema.locales.len() > 1 {
        let locales = schema
            .locales
            .iter()
            .map(|it| json!({ "tag": it.tag, "fallback": it.chain[1..] }));
        ending.meta.insert("locales".into(), locales.collect());
    }
    ending.with_data(&readable(schema, caller).map(describe).collect())
}

/// Adds the members that are set.
fn with_given(mut field: Value, caption: &Caption, others: Value) -> Value {
    let captions = json!({ "label": caption.label, "description": caption.description });
    for members in [captions, others].iter().filter_map(Value::as_object) {
        for (name, value) in members.iter().filter(|(_, value)| !value.is_null()) {
            field[name] = value.clone();
        }
    }
    field
}

fn attribute(field: &Attribute) -> Value {
    let (rules, files) = (&field.rules, &field.file_rules);
    let always = json!({
        "name": field.name(), "kind": field.kind, "list": field.list, "required": field.required,
        "unique": field.unique, "indexed": field.indexed, "oneOf": field.one_of,
        "merge": field.merge,
    });
    let optional = json!({
        "default": field.default, "min": rules.min, "max": rules.max,
        "minLength": rules.min_length, "maxLength": rules.max_length,
        "pattern": rules.pattern.as_ref().map(|it| it.as_str()),
        "localized": field.localized.then_some(true), "format": field.format, "search": field.search,
        "accept": Some(&files.accept).filter(|it| !it.is_empty()), "maxBytes": files.max_bytes,
    });
    with_given(always, &field.caption, optional)
}

fn relationship(field: &Relationship) -> Value {
    let always = json!({
        "name": field.name(), "kind": "relationship", "list": field.many,
        "required": field.required,
        "to": field.to, "pin": field.pin, "inverse": field.inverse,
        "needsPublished": field.needs_published, "merge": field.merge,
    });
    with_given(
        always,
        &field.caption,
        json!({ "localized": field.localized.then_some(true) }),
    )
}
