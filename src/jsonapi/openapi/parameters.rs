//! The parameters of an operation.

use serde_json::{Map, Value, json};

use super::operations::{Operation, PathFacts};
use super::schemas::{list, object};
use crate::model::query::Operator;
use crate::model::schema::{ContentType, Kind};

fn query(name: &str, schema: &Value) -> Value {
    json!({ "name": name, "in": "query", "schema": schema })
}

impl Operation {
    pub(super) fn parameters(&self, path: &str, facts: PathFacts, locales: &[&str]) -> Vec<Value> {
        let text = json!({ "type": "string" });
        let in_path = ["id", "revision", "path"]
            .into_iter()
            .filter(|name| path.contains(&format!("{{{name}}}")));
        let mut all: Vec<Value> = in_path
            .map(|name| json!({ "name": name, "in": "path", "required": true, "schema": text }))
            .collect();
        for &family in self.endpoint.parameters {
            match family {
                "resourceVersion" | "writeTo" if !facts.takes_version => {}
                "langCode" if locales.len() < 2 || facts.types.iter().any(|ty| ty.key < 0) => {}
                "langCode" => all.push(query(family, &json!({ "enum": locales }))),
                "baseVersion" if self.method == "patch" => {
                    all.push(query(
                        family,
                        &json!({ "type": "string", "pattern": "^id:[0-9a-f]{8}$" }),
                    ));
                }
                "resourceVersion" | "baseVersion" => all.push(query(family, &version_schema())),
                "wholeHistory" | "strict" | "renderHtml" => {
                    all.push(query(family, &json!({ "type": "boolean" })))
                }
                "fields" => all.extend(
                    facts
                        .types
                        .iter()
                        .map(|ty| query(&format!("fields[{}]", ty.name()), &text)),
                ),
                "filter" => all.extend(filters(facts.types)),
                "page" => {
                    for (name, least) in [("offset", 0), ("limit", 1), ("number", 1), ("size", 1)] {
                        all.push(query(
                            &format!("page[{name}]"),
                            &json!({ "type": "integer", "minimum": least }),
                        ));
                    }
                    all.extend([query("page[after]", &text), query("page[before]", &text)]);
                    all.push(query("page[count]", &json!({ "type": "boolean" })));
                }
                _ => all.push(query(family, &text)),
            }
        }
        if self.takes_file {
            all.push(
                json!({ "name": "Content-Disposition", "in": "header", "required": true,
                "schema": text, "example": "file; filename=\"pool.jpg\"" }),
            );
        }
        if self.endpoint.takes_if_match {
            all.push(json!({ "name": "If-Match", "in": "header", "schema": text }));
        }
        all
    }
}

fn version_schema() -> Value {
    let examples = [
        "rel:latest-version",
        "rel:working-copy",
        "id:5a3960d1",
        "asOf:2024-05-31",
        "onBranch:spring",
    ];
    json!({ "type": "string", "pattern": "^(rel|id|asOf|onBranch):.+$", "examples": examples })
}

/// `filter[field]`, and the form with an operator. That is spelled out, since OpenAPI does not say how
/// to send an object inside an object.
fn filters(types: &[&ContentType]) -> Vec<Value> {
    let text = json!({ "type": "string" });
    let names = types.iter().flat_map(|ty| ty.field_names()).chain(["id"]);
    let mut fields = Map::from_iter(names.map(|name| (name.to_owned(), text.clone())));
    for attribute in types.iter().flat_map(|ty| &ty.attributes) {
        if matches!(attribute.kind, Kind::Integer | Kind::Number | Kind::Boolean) {
            fields[attribute.name()] = json!({ "type": ["string", attribute.kind] });
        }
    }
    if types.iter().any(|ty| ty.is_localized) {
        fields.insert("meta.locale".into(), text.clone());
        fields.insert(
            "meta.translation.outdated".into(),
            json!({ "type": ["string", "boolean"] }),
        );
    }
    let operators = json!({ "enum": Vec::from_iter(Operator::NAMES.iter().map(|(name, _)| name)) });
    let mut all = Vec::new();
    for (name, value) in &fields {
        all.push(query(&format!("filter[{name}][operator]"), &operators));
        all.push(query(&format!("filter[{name}][value]"), value));
        all.push(query(
            &format!("filter[{name}][value][]"),
            &list(value.clone()),
        ));
    }
    if types.iter().any(|ty| ty.is_searched()) {
        fields.entry("fulltext").or_insert(text);
    }
    all.push(json!({
        "name": "filter", "in": "query", "style": "deepObject", "explode": true,
        "description": "filter[field]=value. The server also takes Drupal's conditions and groups.",
        "schema": object(fields.into(), &[]),
    }));
    all
}
