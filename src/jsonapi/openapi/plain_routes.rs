//! The routes that are not JSON:API: those for Drupal's front ends, and for signing in.

use serde_json::{Value, json};

use super::schemas::{list, object};

const JSON: &str = "application/json";

/// An object of strings, of which the first `required` must be there.
fn texts(names: &[&str], required: usize) -> Value {
    let properties = names
        .iter()
        .map(|name| (*name, json!({ "type": "string" })));
    object(properties.collect(), &names[..required])
}

fn operation(id: &str, status: &str, reply: Value) -> Value {
    let tag = if id.contains(".auth.") {
        "auth"
    } else {
        "drupal"
    };
    json!({ "operationId": id, "tags": [tag], "responses": {
        status: { "description": "The answer.", "content": { JSON: { "schema": reply } } },
        "default": { "description": "An error." },
    } })
}

fn post(mut operation: Value, media_type: &str, body: Value) -> Value {
    operation["requestBody"] =
        json!({ "required": true, "content": { media_type: { "schema": body } } });
    json!({ "post": operation })
}

pub fn for_drupal() -> [(&'static str, Value); 4] {
    let [text, integer] = ["string", "integer"].map(|name| json!({ "type": name }));
    let translated = json!({
        "resolved": text, "isHomePath": { "type": "boolean" }, "label": text,
        "entity": texts(&["canonical", "path", "type", "bundle", "id", "uuid", "langcode"], 7),
        "jsonapi": texts(&["individual", "resourceName", "pathPrefix", "basePath", "entryPoint"], 5),
        "redirect": list(texts(&["from", "to", "status"], 3)),
    });
    let mut translate = operation(
        "get.translate-path",
        "200",
        object(translated, &["entity", "jsonapi"]),
    );
    translate["parameters"] =
        json!([{ "name": "path", "in": "query", "required": true, "schema": text }]);

    let granted = json!({ "token_type": text, "expires_in": integer, "access_token": text });
    let grant = operation(
        "post.oauth.token",
        "200",
        object(granted, &["token_type", "expires_in", "access_token"]),
    );
    let form = texts(&["grant_type", "client_id", "client_secret", "scope"], 1);

    let checked = object(
        json!({ "path": text, "maxAge": integer }),
        &["path", "maxAge"],
    );
    let link = texts(&["path", "resourceVersion", "previewToken", "secret"], 2);
    let answers = operation(
        "post.subrequests",
        "207",
        json!({ "type": "object", "additionalProperties": true }),
    );
    [
        ("/router/translate-path", json!({ "get": translate })),
        (
            "/oauth/token",
            post(grant, "application/x-www-form-urlencoded", form),
        ),
        (
            "/next/draft-url",
            post(operation("post.draft-url", "200", checked), JSON, link),
        ),
        (
            "/subrequests",
            post(
                answers,
                JSON,
                list(texts(&["requestId", "action", "uri"], 3)),
            ),
        ),
    ]
}

pub fn for_signing_in() -> [(&'static str, Value); 6] {
    let signing_in = |id: &str, members: &[&str], required: usize| {
        post(
            operation(id, "200", texts(&["token", "expiresAt"], 2)),
            JSON,
            texts(members, required),
        )
    };
    let flag = json!({ "type": "boolean" });
    let methods = object(
        json!({ "password": flag, "oidc": flag }),
        &["password", "oidc"],
    );
    let mut logout = operation("post.auth.logout", "204", Value::Null);
    logout["responses"]["204"] = json!({ "description": "The session has ended." });
    [
        (
            "/auth/methods",
            json!({ "get": operation("get.auth.methods", "200", methods) }),
        ),
        (
            "/auth/login",
            signing_in("post.auth.login", &["email", "password"], 2),
        ),
        (
            "/auth/accept",
            signing_in("post.auth.accept", &["invitation", "password"], 2),
        ),
        ("/auth/logout", json!({ "post": logout })),
        (
            "/auth/oidc/begin",
            json!({ "post": operation("post.auth.begin", "200", texts(&["url", "binding"], 2)) }),
        ),
        (
            "/auth/oidc/finish",
            signing_in("post.auth.finish", &["binding", "state", "code", "iss"], 3),
        ),
    ]
}
