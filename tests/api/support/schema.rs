//! Validates every reply of every test against JSON:API's own JSON Schema, when that is at hand.

use std::sync::LazyLock;

use super::*;

/// The schema's uniqueness checks are quadratic.
const LARGEST: usize = 30_000;

static SCHEMA: LazyLock<Option<jsonschema::Validator>> = LazyLock::new(|| {
    std::env::var_os("STEMMA_SHARED").or(std::env::var_os("CI"))?;
    let schema: Value =
        serde_json::from_slice(&std::fs::read(shared("jsonapi/schema.json")).unwrap()).unwrap();
    Some(
        jsonschema::options()
            .should_validate_formats(true)
            .build(&schema)
            .unwrap(),
    )
});

/// The schema is for 1.0. This takes out what 1.1, the profile and the extensions add.
fn as_of_version_one(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(as_of_version_one),
        Value::Object(members) => {
            members.retain(|name, _| !name.starts_with("revisions:"));
            let is_resource_or_error = members.contains_key("id") || members.contains_key("code");
            if let Some(Value::Object(links)) =
                members.get_mut("links").filter(|_| is_resource_or_error)
            {
                links.retain(|name, _| name == "self");
            }
            members
                .iter_mut()
                .filter(|(name, _)| !["attributes", "meta"].contains(&name.as_str()))
                .for_each(|(_, member)| as_of_version_one(member));
        }
        _ => {}
    }
}

pub fn check(reply: &Reply) {
    let is_document = reply.header("content-type").starts_with(JSON_API)
        && reply.header("content-encoding").is_empty();
    if !is_document || reply.bytes.is_empty() {
        return;
    }
    assert!(
        reply.json.is_object(),
        "{}: {}",
        reply.request,
        reply.text()
    );
    let Some(schema) = SCHEMA.as_ref().filter(|_| reply.bytes.len() <= LARGEST) else {
        return;
    };
    let mut document = reply.json.clone();
    if reply
        .request
        .split('?')
        .next()
        .unwrap()
        .trim_end_matches('/')
        .ends_with("jsonapi")
        && reply.status == 200
    {
        // The entry point has a link for each type, as Drupal's clients need.
        document["links"]
            .as_object_mut()
            .unwrap()
            .retain(|name, _| name == "self");
    }
    let results = document["atomic:results"].as_array().map(|results| {
        results
            .iter()
            .filter(|it| it.get("data").is_some())
            .cloned()
            .collect()
    });
    for mut document in results.unwrap_or_else(|| vec![document]) {
        as_of_version_one(&mut document);
        if let Err(error) = schema.validate(&document) {
            panic!("{}: {} at {}", reply.request, error, error.instance_path());
        }
    }
}

/// Where this shows as ignored, no reply of any test is checked against the schema.
#[test]
#[ignore = "needs STEMMA_SHARED"]
fn every_reply_is_checked_against_the_schema() {
    let passes = |json: Value| {
        let headers = [(reqwest::header::CONTENT_TYPE, JSON_API.parse().unwrap())]
            .into_iter()
            .collect();
        let reply = Reply {
            request: "GET /".into(),
            status: 200,
            headers,
            bytes: json.to_string().into(),
            json,
        };
        std::panic::catch_unwind(|| check(&reply)).is_ok()
    };
    assert!(passes(json!({ "data": { "type": "tags", "id": "1" } })));
    assert!(!passes(json!({ "data": { "type": "tags", "id": 1 } })));
}
