//! The JSON Schemas of documents.

use serde_json::{Map, Value, json};

use crate::model::schema::{Attribute, Caption, ContentType, Kind, Relationship};

pub fn reference(name: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{name}") })
}

pub fn object(properties: Value, required: &[&str]) -> Value {
    json!({ "type": "object", "properties": properties, "required": required })
}

pub fn nullable(schema: Value) -> Value {
    json!({ "anyOf": [schema, { "type": "null" }] })
}

pub fn list(items: Value) -> Value {
    json!({ "type": "array", "items": items })
}

pub fn with_data(data: Value) -> Value {
    object(
        json!({ "data": data, "included": list(reference("jsonapi.included")),
            "links": reference("jsonapi.links"), "meta": reference("jsonapi.meta") }),
        &["data"],
    )
}

/// An object whose other members are not described.
fn open_object(properties: Value, required: &[&str]) -> Value {
    let mut schema = object(properties, required);
    schema["additionalProperties"] = true.into();
    schema
}

/// A resource of any of `types`, as replies show it.
pub fn any_of(types: &[&ContentType]) -> Value {
    let read = |ty: &&ContentType| reference(&format!("{}.read", ty.name()));
    match types {
        [] => reference("jsonapi.resource"),
        _ => json!({ "anyOf": Vec::from_iter(types.iter().map(read)) }),
    }
}

/// What a reply adds to a resource. Only content has revisions.
pub fn as_read(ty: &ContentType, is_content: bool) -> Value {
    let stored = reference(ty.name());
    if !is_content {
        return stored;
    }
    let text = json!({ "type": "string" });
    let piece = object(
        json!({ "text": text, "match": { "type": "boolean" } }),
        &["text"],
    );
    let snippets = json!({ "type": "object", "additionalProperties": list(piece) });
    let mut meta = json!({
        "revision": reference("stemma.revision"),
        "html": { "type": "object", "additionalProperties": nullable(text.clone()) },
        "search": object(json!({ "score": { "type": "number" }, "snippets": snippets }), &["score", "snippets"]),
    });
    let mut required = vec!["revision"];
    if ty.is_localized {
        let progress = json!({ "source": nullable(text.clone()), "outdated": { "type": "boolean" },
            "changed": list(text.clone()) });
        meta["translation"] = object(progress, &["source", "outdated", "changed"]);
        (meta["locale"], meta["locales"]) = (text.clone(), list(text.clone()));
        required.extend(["locale", "locales"]);
    }
    if ty.site_path.is_some() {
        meta["path"] = nullable(text);
        required.push("path");
    }
    let added = json!({ "meta": object(meta, &required), "links": reference("stemma.links") });
    json!({ "allOf": [stored, object(added, &["meta", "links"])] })
}

/// The schemas of `links` and `meta`.
fn navigation() -> [(&'static str, Value); 5] {
    let [text, flag] = ["string", "boolean"].map(|name| json!({ "type": name }));
    let (link, instant) = (
        reference("jsonapi.link"),
        json!({ "type": "string", "format": "date-time" }),
    );
    let revision = json!({
        "id": text, "isVersion": flag, "isLatestVersion": flag,
        "publishedAt": nullable(instant.clone()), "firstPublishedAt": nullable(instant.clone()),
        "parents": list(text.clone()), "createdAt": instant, "author": text,
        "summary": nullable(text.clone()), "branch": nullable(text.clone()), "isWorkingCopy": flag,
    });
    let always = [
        "id",
        "isVersion",
        "isLatestVersion",
        "publishedAt",
        "firstPublishedAt",
    ];
    let (maybe, several) = (
        nullable(link.clone()),
        json!({ "anyOf": [link, list(link.clone())] }),
    );
    let of_document = json!({
        "self": link, "related": link, "first": link, "last": link, "prev": maybe, "next": maybe,
    });
    let of_resource = json!({
        "self": link, "version-history": link, "permalink": link, "latest-version": link,
        "working-copy": link, "predecessor-version": link, "successor-version": link,
        "prior-working-copy": several, "subsequent-working-copy": several, "source-diff": link,
    });
    [
        ("jsonapi.link", object(json!({ "href": text }), &["href"])),
        ("jsonapi.links", open_object(of_document, &[])),
        (
            "jsonapi.meta",
            open_object(
                json!({ "count": { "type": "integer" }, "searchIncomplete": flag }),
                &[],
            ),
        ),
        ("stemma.links", object(of_resource, &["self"])),
        ("stemma.revision", object(revision, &always)),
    ]
}

pub fn common() -> Map<String, Value> {
    let text = json!({ "type": "string" });
    let passage = object(
        json!({ "text": text, "base": text, "target": text, "source": text }),
        &[],
    );
    let error = object(
        json!({
            "status": text, "code": text, "title": text, "detail": text,
            "source": object(json!({ "pointer": text, "parameter": text, "header": text }), &[]),
            "meta": object(json!({ "passages": list(passage) }), &[]),
        }),
        &["status", "code"],
    );
    let target = object(
        json!({ "type": text, "id": text, "lid": text, "relationship": text }),
        &["type"],
    );
    let href = json!({ "type": "string", "description":
        "A resource or a relationship. An update of TYPE/ID/publish or /unpublish does that." });
    let step = object(
        json!({ "op": { "enum": ["add", "update", "remove"] }, "ref": target, "href": href,
            "data": {}, "meta": { "type": "object" } }),
        &["op"],
    );
    let resolution = object(
        json!({ "type": text, "id": text, "field": nullable(text.clone()), "value": {},
            "targetRevision": nullable(text.clone()), "locale": text }),
        &["type", "id", "field", "value", "targetRevision"],
    );
    let schemas = [
        ("stemma.file", file()),
        (
            "jsonapi.resource",
            object(json!({ "type": text, "id": text }), &["type", "id"]),
        ),
        (
            "jsonapi.errors",
            object(json!({ "errors": list(error) }), &["errors"]),
        ),
        (
            "jsonapi.operations",
            object(
                json!({ "atomic:operations": list(step) }),
                &["atomic:operations"],
            ),
        ),
        (
            "jsonapi.action",
            object(
                json!({ "meta": object(json!({ "resolutions": list(resolution) }), &[]) }),
                &[],
            ),
        ),
    ];
    schemas
        .into_iter()
        .chain(navigation())
        .map(|(name, schema)| (name.to_owned(), schema))
        .collect()
}

fn attribute(field: &Attribute) -> Value {
    let mut schema = match field.kind {
        Kind::String | Kind::Text => json!({ "type": "string" }),
        Kind::Integer | Kind::Number | Kind::Boolean => json!({ "type": field.kind }),
        Kind::Date => json!({ "type": "string", "format": "date" }),
        Kind::Datetime => json!({ "type": "string", "format": "date-time" }),
        Kind::Json => json!({}),
        Kind::File => reference("stemma.file"),
    };
    if !field.one_of.is_empty() {
        schema["enum"] = field.one_of.clone().into();
    }
    if let Some(format) = field.format {
        schema["contentMediaType"] =
            format!("text/{}", json!(format).as_str().unwrap_or("plain")).into();
    }
    let mut schema = nullable(if field.list { list(schema) } else { schema });
    // The rules bind only what is published, so as keywords they would call valid drafts invalid.
    let rules = &field.rules;
    let rules = json!({ "min": rules.min, "max": rules.max, "minLength": rules.min_length,
        "maxLength": rules.max_length, "pattern": rules.pattern.as_ref().map(|it| it.as_str()) });
    let mut rules = rules.as_object().cloned().unwrap_or_default();
    rules.retain(|_, value| !value.is_null());
    if !rules.is_empty() {
        schema["x-to-publish"] = rules.into();
    }
    if let Some(default) = &field.default {
        schema["default"] = default.parse();
    }
    if field.localized {
        schema["x-localized"] = true.into();
    }
    captioned(schema, &field.caption)
}

fn captioned(mut schema: Value, Caption { label, description }: &Caption) -> Value {
    for (keyword, text) in [("title", label), ("description", description)] {
        if let Some(text) = text {
            schema[keyword] = text.as_str().into();
        }
    }
    schema
}

/// A file as replies show it, and as writes name it.
fn file() -> Value {
    let [text, integer] = ["string", "integer"].map(|name| json!({ "type": name }));
    let fraction = json!({ "type": "number", "minimum": 0, "maximum": 1 });
    let focus = json!({ "type": "array", "items": fraction, "minItems": 2, "maxItems": 2 });
    let properties = json!({
        "upload": { "type": "string", "writeOnly": true },
        "filename": text, "mediaType": text, "size": integer, "sha256": text,
        "width": nullable(integer.clone()), "height": nullable(integer),
        "alt": nullable(text.clone()), "focus": nullable(focus),
        "url": text, "href": text, "styles": { "type": "object", "additionalProperties": text },
    });
    object(properties, &[])
}

pub fn linkage(field: &Relationship) -> Value {
    let identifier = object(
        json!({ "type": { "enum": field.to }, "id": { "type": "string" },
            "meta": open_object(json!({}), &[]) }),
        &["type", "id"],
    );
    if field.many {
        list(identifier)
    } else {
        nullable(identifier)
    }
}

pub fn resource(ty: &ContentType, required: &[&str]) -> Value {
    let attributes: Map<_, _> = ty
        .attributes
        .iter()
        .map(|field| (field.name().to_owned(), attribute(field)))
        .collect();
    let relationship = |field: &Relationship| {
        let mut schema = object(
            json!({ "data": linkage(field), "links": reference("jsonapi.links") }),
            &[],
        );
        schema["readOnly"] = field.inverse.is_some().into();
        if field.localized {
            schema["x-localized"] = true.into();
        }
        (field.name().to_owned(), captioned(schema, &field.caption))
    };
    let properties = json!({
        "type": { "const": ty.name() },
        "id": { "type": "string" },
        "attributes": object(attributes.into(), &[]),
        "relationships": object(ty.relationships.iter().map(relationship).collect::<Map<_,
        _>>().into(), &[]),
        "meta": open_object(json!({}), &[]),
    });
    captioned(object(properties, required), &ty.caption)
}
