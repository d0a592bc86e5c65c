//! The routes that serve files, which are not JSON:API.

use serde_json::{Value, json};

use super::schemas::reference;
use crate::jsonapi::media::JSON_API;

pub const URLS: [&str; 2] = [
    "/files/{type}/{id}/{sha256}/{filename}",
    "/files/{type}/{id}/{sha256}/{style}/{variant}",
];

pub fn describe(url: &str) -> Value {
    let names = Vec::from_iter(url.split('{').skip(1).filter_map(|it| it.split('}').next()));
    let parameters = names.iter().map(|name| {
        json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string" } })
    });
    json!({ "get": {
        "operationId": format!("get.files.{}", names[3]),
        "tags": ["files"],
        "description": "Take the URL from a file's href or styles.",
        "parameters": Vec::from_iter(parameters),
        "responses": {
            "200": { "description": "The bytes.", "content": { "*/*": {} } },
            "206": { "description": "The range that was asked for.", "content": { "*/*": {} } },
            "304": { "description": "No content." },
            "default": {
                "description": "An error.",
                "content": { JSON_API: { "schema": reference("jsonapi.errors") } },
            },
        },
    } })
}
