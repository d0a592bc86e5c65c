//! The OpenAPI 3.1 description, generated from the configured types and the route table.

use serde_json::{Map, Value, json};

use super::media::{ATOMIC, JSON_API};
use super::route::{Part, Route};
use crate::model::schema::{Attribute, ContentType, Kind, Relationship, Schema};
use crate::model::system::System;

fn reference(name: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{name}") })
}

fn object(properties: Value, required: &[&str]) -> Value {
    json!({ "type": "object", "properties": properties, "required": required })
}

fn nullable(schema: Value) -> Value {
    json!({ "anyOf": [schema, { "type": "null" }] })
}

fn list(items: Value) -> Value {
    json!({ "type": "array", "items": items })
}

fn with_data(data: Value) -> Value {
    object(
        json!({ "data": data, "included": list(reference("jsonapi.resource")), "links": { "type": "object" }, "meta": { "type": "object" } }),
        &["data"],
    )
}

pub fn document(schema: &'static Schema, base: &str) -> Value {
    let mut templates: Vec<String> = ["", "operations", "system/types"].map(String::from).to_vec();
    templates.extend(["diff", "merge", "publish"].map(|action| format!("system/branches/{{id}}/{action}")));
    let mut schemas = common_schemas();
    for ty in schema.types.iter().chain(System::ALL.map(System::content_type)) {
        schemas.insert(ty.name().to_owned(), resource(ty, &["type", "id"]));
        schemas.insert(format!("{}.new", ty.name()), resource(ty, &["type"]));
        templates.extend([ty.path(), format!("{}/{{id}}", ty.path())]);
    }
    for ty in &schema.types {
        let parts =
            ["version-history", "versions", "versions/{revision}", "diff", "publish", "unpublish", "restore", "erase"];
        let relationships = ty.relationship_names().flat_map(|name| [name.to_owned(), format!("relationships/{name}")]);
        templates.extend(
            parts.map(String::from).into_iter().chain(relationships).map(|part| format!("{}/{{id}}/{part}", ty.path())),
        );
    }
    let path_item = |template: &String| {
        let route = Route::parse(schema, template).ok()?;
        let methods = route.methods().split(", ").filter(|method| *method != "HEAD");
        let item: Map<String, Value> =
            methods.map(|method| (method.to_lowercase(), operation(schema, template, &route, method))).collect();
        Some((format!("/jsonapi/{template}").trim_end_matches('/').to_owned(), Value::from(item)))
    };
    json!({
        "openapi": "3.1.0",
        "info": { "title": "Stemma", "version": env!("CARGO_PKG_VERSION"), "description": "JSON:API content with every revision kept." },
        "servers": [{ "url": base }],
        "security": [{}, { "bearer": [] }, { "basic": [] }],
        "paths": templates.iter().filter_map(path_item).collect::<Map<_, _>>(),
        "components": {
            "schemas": schemas,
            "securitySchemes": { "bearer": { "type": "http", "scheme": "bearer" }, "basic": { "type": "http", "scheme": "basic" } },
        },
    })
}

fn common_schemas() -> Map<String, Value> {
    let text = json!({ "type": "string" });
    let passage = object(json!({ "text": text, "base": text, "target": text, "source": text }), &[]);
    let error = object(
        json!({
            "status": text, "code": text, "title": text, "detail": text, "source": { "type": "object" },
            "meta": object(json!({ "passages": list(passage) }), &[]),
        }),
        &["status", "code"],
    );
    let target = object(json!({ "type": text, "id": text, "lid": text, "relationship": text }), &["type"]);
    let step = object(
        json!({ "op": { "enum": ["add", "update", "remove"] }, "ref": target, "href": text, "data": {} }),
        &["op"],
    );
    let resolution = object(
        json!({ "type": text, "id": text, "field": nullable(text.clone()), "value": {}, "targetRevision": nullable(text.clone()) }),
        &["type", "id", "field", "value", "targetRevision"],
    );
    let schemas = [
        ("jsonapi.resource", object(json!({ "type": text, "id": text }), &["type", "id"])),
        ("jsonapi.errors", object(json!({ "errors": list(error) }), &["errors"])),
        ("jsonapi.operations", object(json!({ "atomic:operations": list(step) }), &["atomic:operations"])),
        ("jsonapi.action", object(json!({ "meta": object(json!({ "resolutions": list(resolution) }), &[]) }), &[])),
    ];
    schemas.into_iter().map(|(name, schema)| (name.to_owned(), schema)).collect()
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

fn linkage(field: &Relationship) -> Value {
    let identifier = object(
        json!({ "type": { "enum": field.to }, "id": { "type": "string" }, "meta": { "type": "object" } }),
        &["type", "id"],
    );
    if field.many { list(identifier) } else { nullable(identifier) }
}

fn resource(ty: &ContentType, required: &[&str]) -> Value {
    let attributes: Map<_, _> = ty.attributes.iter().map(|field| (field.name().to_owned(), attribute(field))).collect();
    let relationship = |field: &Relationship| {
        let mut schema = object(json!({ "data": linkage(field) }), &[]);
        schema["readOnly"] = field.inverse.is_some().into();
        (field.name().to_owned(), schema)
    };
    let properties = json!({
        "type": { "const": ty.name() },
        "id": { "type": "string" },
        "attributes": object(attributes.into(), &[]),
        "relationships": object(ty.relationships.iter().map(relationship).collect::<Map<_, _>>().into(), &[]),
        "meta": { "type": "object" },
    });
    object(properties, required)
}

fn parameters(types: &[&ContentType], template: &str, route: &Route, method: &str) -> Vec<Value> {
    let text = json!({ "type": "string" });
    let query = |name: &str, schema: &Value| json!({ "name": name, "in": "query", "schema": schema });
    let in_path = ["id", "revision"].into_iter().filter(|name| template.contains(&format!("{{{name}}}")));
    let mut parameters: Vec<Value> =
        in_path.map(|name| json!({ "name": name, "in": "path", "required": true, "schema": text })).collect();
    for &family in route.parameters(method) {
        match family {
            "baseVersion" if method == "PATCH" => {
                parameters.push(query(family, &json!({ "type": "string", "pattern": "^id:[0-9a-f]{8}$" })));
            }
            "resourceVersion" | "baseVersion" if route.takes_version() => {
                let examples = ["rel:latest-version", "rel:working-copy", "id:5a3960d1", "asOf:2024-05-31", "onBranch:spring"];
                parameters.push(query(family, &json!({ "type": "string", "pattern": "^(rel|id|asOf|onBranch):.+$", "examples": examples })));
            }
            "resourceVersion" | "writeTo" if !route.takes_version() => {}
            "wholeHistory" | "strict" => parameters.push(query(family, &json!({ "type": "boolean" }))),
            "fields" => parameters.extend(types.iter().map(|ty| query(&format!("fields[{}]", ty.name()), &text))),
            "filter" => parameters.push(json!({
                "name": "filter", "in": "query", "style": "deepObject", "explode": true,
                "description": "filter[field]=value, or Drupal's longer forms with operators and groups.",
                "schema": object(types.iter().flat_map(|ty| ty.field_names()).map(|name| (name.to_owned(), text.clone())).collect::<Map<_, _>>().into(), &[]),
            })),
            "page" => {
                for (name, least) in [("offset", 0), ("limit", 1), ("number", 1), ("size", 1)] {
                    parameters.push(query(&format!("page[{name}]"), &json!({ "type": "integer", "minimum": least })));
                }
                parameters.extend([query("page[after]", &text), query("page[before]", &text), query("page[count]", &json!({ "type": "boolean" }))]);
            }
            _ => parameters.push(query(family, &text)),
        }
    }
    if route.takes_if_match(method) {
        parameters.push(json!({ "name": "If-Match", "in": "header", "schema": text }));
    }
    parameters
}

fn operation(schema: &'static Schema, template: &str, route: &Route, method: &str) -> Value {
    let types = match route {
        Route::Resource(_, _, Part::Related(relationship)) => schema.targets(relationship),
        Route::SystemCollection(system) | Route::SystemItem(system, _) => vec![system.content_type()],
        _ => route.content_type().into_iter().collect(),
    };
    let one = json!({ "anyOf": types.iter().map(|ty| reference(ty.name())).collect::<Vec<_>>() });
    let is_collection = matches!(route, Route::Collection(_) | Route::SystemCollection(_));
    let (body, reply) = match (route, method) {
        (Route::Resource(_, _, Part::Relationship(relationship)), _) => {
            ((method != "GET").then(|| with_data(linkage(relationship))), with_data(linkage(relationship)))
        }
        (Route::Resource(_, _, Part::Related(relationship)), _) => {
            (None, with_data(if relationship.many { list(one) } else { nullable(one) }))
        }
        (Route::Resource(_, _, Part::History { .. }), _) => (None, with_data(list(one))),
        (Route::Resource(_, _, Part::Action(_)), _) => (Some(reference("jsonapi.action")), with_data(one)),
        (Route::Operations, _) => (Some(reference("jsonapi.operations")), json!({ "type": "object" })),
        (Route::Branch(..), "POST") => (Some(reference("jsonapi.action")), json!({ "type": "object" })),
        (Route::Entry | Route::Types | Route::Branch(..) | Route::Resource(_, _, Part::Diff), _) => {
            (None, json!({ "type": "object" }))
        }
        (_, "POST") => (types.first().map(|ty| with_data(reference(&format!("{}.new", ty.name())))), with_data(one)),
        (Route::Resource(..), "PATCH") => {
            (Some(json!({ "allOf": [with_data(one.clone()), reference("jsonapi.action")] })), with_data(one))
        }
        (_, "PATCH") => (Some(with_data(one.clone())), with_data(one)),
        _ => (None, with_data(if is_collection { list(one) } else { one })),
    };
    let media_type =
        if matches!(route, Route::Operations) { format!("{JSON_API}; ext=\"{ATOMIC}\"") } else { JSON_API.to_owned() };
    let status = if is_collection && method == "POST" { "201" } else { "200" };
    let mut operation = json!({
        "operationId": format!("{} /{template}", method.to_lowercase()).replace(['{', '}'], "").replace(" /", ".").replace('/', "."),
        "tags": [route.content_type().map_or("system", ContentType::name)],
        "deprecated": route.content_type().is_some_and(|ty| ty.deprecated.is_some()),
        "parameters": parameters(&types, template, route, method),
        "responses": {
            status: { "description": "The document.", "content": { &media_type: { "schema": reply } } },
            if method == "GET" { "304" } else { "204" }: { "description": "No content." },
            "default": { "description": "An error.", "content": { JSON_API: { "schema": reference("jsonapi.errors") } } },
        },
    });
    if let Some(body) = body {
        let is_optional = matches!(route, Route::Branch(..) | Route::Resource(_, _, Part::Action(_)));
        operation["requestBody"] = json!({ "required": !is_optional, "content": { media_type: { "schema": body } } });
    }
    operation
}
