//! Signing in, private fields and reviews.

mod accounts;
mod private_fields;
mod provider;
mod review_model;
mod reviews;
mod single_sign_on;

use crate::support::*;

const PASSWORD: &str = "correct horse MARKER";

fn auth(client: &Client, route: &str, body: Value) -> Reply {
    let client = client.with("content-type", "application/json");
    client.send("POST", &format!("/auth/{route}"), body)
}

fn accept(server: &Server, link: &str, password: &str) -> Reply {
    let invitation = link.trim().rsplit('/').next();
    auth(
        &server.anonymous(),
        "accept",
        json!({ "invitation": invitation, "password": password }),
    )
}

fn signed_in(server: &Server, reply: Reply) -> Client {
    server.anonymous().bearer(&reply.is(200).text_at("/token"))
}

/// Someone who has been invited as `NAME@example.org`, and has signed in.
fn person(server: &Server, name: &str, role: &str) -> Client {
    let attributes = json!({ "email": format!("{name}@example.org"), "name": name, "role": role });
    let invited = server.admin().post_system("users", attributes).is(201);
    signed_in(
        server,
        accept(
            server,
            &invited.text_at("/data/attributes/invitation"),
            PASSWORD,
        ),
    )
}

fn change(client: &Client, collection: &str, id: &str, attributes: Value) -> Reply {
    let data =
        json!({ "type": format!("system--{collection}"), "id": id, "attributes": attributes });
    client.send(
        "PATCH",
        &format!("system/{collection}/{id}"),
        json!({ "data": data }),
    )
}

/// Asks for a review of `type/id`, or of a branch.
fn try_ask(client: &Client, name: &str) -> Reply {
    client.post_system(
        "reviews",
        match name.split_once('/') {
            Some((ty, id)) => json!({ "resourceType": ty, "resourceId": id }),
            None => json!({ "branch": name }),
        },
    )
}

fn answer(client: &Client, review: &str, state: &str) -> Reply {
    change(client, "reviews", review, json!({ "state": state }))
}

/// Sends a write, and if that meets conflicts, sends it again with `value` for each.
fn resolving(client: &Client, method: &str, path: &str, mut body: Value, value: &Value) -> Reply {
    let first = client.send(method, path, body.clone());
    if first.json["errors"][0]["code"] != "merge-conflict" {
        return first;
    }
    let resolution = |error: &Value| {
        let meta = &error["meta"];
        let value = if meta["field"].is_null() {
            &json!("source")
        } else {
            value
        };
        json!({ "type": meta["type"], "id": meta["id"], "field": meta["field"],
            "targetRevision": meta["targetRevision"], "value": value })
    };
    body["meta"]["resolutions"] = first
        .at("/errors")
        .as_array()
        .unwrap()
        .iter()
        .map(resolution)
        .collect();
    client.send(method, path, body)
}
