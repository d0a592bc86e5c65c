//! The JSON Schemas of documents.

use serde_json::{Map, Value, json};

use crate::model::schema::{Attribute, ContentType, Kind, Relationship};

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
        json!({ "data": data, "included": list(reference("jsonapi.resource")),
            "links": { "type": "object" }, "meta": { "type": "object" } }),
        &["data"],
    )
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
            "source": { "type": "object" },
            "meta": object(json!({ "passages": list(passage) }), &[]),
        }),
        &["status", "code"],
    );
    let target = object(
        json!({ "type": text, "id": text, "lid": text, "relationship": text }),
        &["type"],
    );
    let step = object(
        json!({ "op": { "enum": ["add", "update", "remove"] }, "ref": target, "href": text,
            "data": {} }),
        &["op"],
    );
    let resolution = object(
        json!({ "type": text, "id": text, "field": nullable(text.clone()), "value": {},
            "targetRevision": nullable(text.clone()) }),
        &["type", "id", "field", "value", "targetRevision"],
    );
    let schemas = [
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
    };
    if !field.one_of.is_empty() {
        schema["enum"] = field.one_of.clone().into();
    }
    nullable(if field.list { list(schema) } else { schema })
}

pub fn linkage(field: &Relationship) -> Value {
    let identifier = object(
        json!({ "type": { "enum": field.to }, "id": { "type": "string" },
            "meta": { "type": "object" } }),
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
        let mut schema = object(json!({ "data": linkage(field) }), &[]);
        schema["readOnly"] = field.inverse.is_some().into();
        (field.name().to_owned(), schema)
    };
    let properties = json!({
        "type": { "const": ty.name() },
        "id": { "type": "string" },
        "attributes": object(attributes.into(), &[]),
        "relationships": object(ty.relationships.iter().map(relationship).collect::<Map<_,
        _>>().into(), &[]),
        "meta": { "type": "object" },
    });
    object(properties, required)
}
