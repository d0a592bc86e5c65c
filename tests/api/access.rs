//! Tokens and roles.

use crate::support::*;

#[test]
fn each_role_can_do_what_it_adds_and_no_more_whether_or_not_the_resource_exists() {
    let (server, admin, anonymous) = site();
    let roles = ["reader", "previewer", "editor", "publisher", "admin"];
    let clients = roles.map(|role| server.as_role(role));
    admin.open_branch("b");
    admin.create("tags/t", json!({}));
    let tag = |id| json!({ "data": { "type": "tags", "id": id } });
    let token = json!({ "data": { "type": "system--tokens", "attributes": { "role": "reader" } } });
    for id in ["t", "none"] {
        let path = |rest: &str| format!("tags/{id}{rest}");
        let requests = [
            ("reader", "GET", "notes".into(), Value::Null),
            ("reader", "GET", path("/versions"), Value::Null),
            ("reader", "GET", as_of("2020-01-01", &path("")), Value::Null),
            ("reader", "GET", "/metrics".into(), Value::Null),
            ("previewer", "GET", draft(&path("")), Value::Null),
            ("previewer", "GET", on("none", "tags"), Value::Null),
            ("previewer", "GET", path("/diff"), Value::Null),
            ("previewer", "GET", "system/changes".into(), Value::Null),
            (
                "previewer",
                "GET",
                "system/branches/b/diff".into(),
                Value::Null,
            ),
            ("editor", "PATCH", draft(&path("")), tag(id)),
            ("editor", "DELETE", draft(&path("")), Value::Null),
            (
                "editor",
                "POST",
                at("00000000", &path("/restore")),
                Value::Null,
            ),
            (
                "editor",
                "POST",
                "system/branches/none/merge".into(),
                Value::Null,
            ),
            ("publisher", "PATCH", path(""), tag(id)),
            ("publisher", "POST", path("/publish"), Value::Null),
            ("publisher", "POST", path("/unpublish"), Value::Null),
            ("publisher", "DELETE", path(""), Value::Null),
            (
                "publisher",
                "POST",
                "system/branches/none/publish".into(),
                Value::Null,
            ),
            ("publisher", "GET", "system/schedules".into(), Value::Null),
            (
                "admin",
                "POST",
                at("00000000", &path("/erase")),
                Value::Null,
            ),
            ("admin", "GET", "system/tokens".into(), Value::Null),
            ("admin", "POST", "system/tokens".into(), token.clone()),
            ("admin", "DELETE", "system/tokens/none".into(), Value::Null),
        ];
        for (needed, method, path, body) in requests {
            let refused = anonymous
                .send(method, &path, body.clone())
                .fails(401, "unauthenticated");
            assert!(refused.header("www-authenticate").starts_with("Bearer"));
            let least = roles.iter().position(|role| *role == needed).unwrap();
            clients[..least].iter().for_each(|client| {
                drop(
                    client
                        .send(method, &path, body.clone())
                        .fails(403, "forbidden"),
                )
            });
            assert!(
                ![401, 403].contains(&clients[least].send(method, &path, body).status),
                "{method} {path}"
            );
        }
    }
}

#[test]
fn an_editor_cannot_publish_through_an_id_or_a_batch() {
    let (server, admin, _) = site();
    let (editor, live) = (server.as_role("editor"), admin.create("tags/t", json!({})));
    editor
        .try_save(&at(&live, "tags/t"), json!({ "name": "x" }))
        .is(403);
    editor
        .try_save(
            &at(&live, "tags/t?writeTo=rel:latest-version"),
            json!({ "name": "x" }),
        )
        .is(403);
    editor.delete(&at(&live, "tags/t")).is(403);
    editor
        .operations(
            "operations",
            json!([{ "op": "remove", "ref": { "type": "tags", "id": "t" } }]),
        )
        .is(403);
    assert_eq!(admin.history("tags/t"), [live]);
}

#[test]
fn public_decides_how_much_anonymous_callers_read() {
    let (server, admin, anonymous) = site();
    let reader = server.as_role("reader");
    for (name, status) in [("people/x", 200), ("tags/x", 404)] {
        let old = admin.create(name, json!({ "name": "1" }));
        let live = admin.save(name, json!({ "name": "2" }));
        anonymous.get(&at(&live, name)).is(200);
        anonymous.get(&at(&old, name)).is(status);
        reader.get(&at(&old, name)).is(200);
        admin.post(&format!("{name}/unpublish")).is(204);
        anonymous.get(&at(&live, name)).is(404);
        reader.get(&at(&live, name)).is(404);
    }
}

#[test]
fn a_bad_or_revoked_secret_is_never_anonymous_access() {
    let (server, admin, anonymous) = site();
    for header in ["Bearer wrong", "Bearer", "Basic !!", "Digest x"] {
        anonymous
            .with("authorization", header)
            .get("tags")
            .fails(401, "unauthenticated");
    }
    let secret = succeeded(
        server
            .database
            .run(&["token", "create", "site", "--role", "reader"]),
    )
    .trim()
    .to_owned();
    let basic = base64::Engine::encode(
        &base64::engine::general_purpose::STANDARD,
        format!("anyone:{secret}"),
    );
    anonymous
        .with("authorization", &format!("Basic {basic}"))
        .get("notes")
        .is(200);
    assert_holds(
        &succeeded(server.database.run(&["token", "list"])),
        &["site", "reader"],
    );
    assert_holds(
        &failed(
            server
                .database
                .run(&["token", "create", "site", "--role", "reader"]),
        ),
        &["exists"],
    );
    assert!(
        !admin.get("system/tokens").text().contains(&secret)
            && !server.database.dump().contains(&secret)
    );
    succeeded(server.database.run(&["token", "revoke", "site"]));
    anonymous.bearer(&secret).get("tags").is(401);
    assert_holds(
        &failed(server.database.run(&["token", "revoke", "site"])),
        &["no token"],
    );
}

#[test]
fn outside_its_types_a_token_is_anonymous() {
    let (server, admin, anonymous) = site();
    let secret = succeeded(server.database.run(&[
        "token",
        "create",
        "desk",
        "--role",
        "admin",
        "--types",
        "articles,people",
    ]));
    let desk = anonymous.bearer(secret.trim());
    admin.create("tags/t", json!({ "name": "public" }));
    let hidden = admin.save(&draft("tags/t"), json!({ "name": "MARKER" }));
    admin.create(&draft("tags/MARKER"), json!({}));
    admin.create(
        &draft("articles/a"),
        json!({ ">tags": ["tags/t", "tags/MARKER"] }),
    );
    desk.get(&draft("tags")).is(403);
    desk.try_create(&draft("tags/u"), json!({})).is(403);
    for path in [
        draft("articles/a?include=tags"),
        "articles/a/version-history".into(),
        "articles/a/diff".into(),
        "system/changes".into(),
    ] {
        let text = desk.with("accept", REVISIONS).get(&path).is(200).text();
        assert!(
            !text.contains("MARKER") && !text.contains(&hidden),
            "{text}"
        );
    }
    for target in ["tags/MARKER".to_owned(), format!("tags/t@{hidden}")] {
        desk.try_create(&draft("articles/b"), json!({ ">tags": [target] }))
            .fails(404, "target-not-found");
    }

    admin.open_branch("b");
    admin.save(&on("b", "tags/t"), json!({ "name": "x" }));
    for reply in [
        desk.post("system/branches/b/publish"),
        desk.post("system/branches/b/merge"),
        desk.delete("system/branches/b"),
        desk.get("system/branches/b/diff"),
    ] {
        reply.is(403);
    }
    desk.post_system("tokens", json!({ "role": "reader", "types": ["tags"] }))
        .is(403);
    assert_eq!(
        desk.post_system("tokens", json!({ "role": "reader" }))
            .attribute("types"),
        json!(["articles", "people"])
    );
    server.secret(json!({ "name": "wide", "role": "admin" }));
    desk.delete("system/tokens/wide").is(404);
}

#[test]
fn callers_and_views_that_share_a_statements_text_do_not_share_its_values() {
    let (server, admin, anonymous) = site_with(&format!("server.database_connections = 1\n{SITE}"));
    admin.open_branch("b");
    let desk =
        anonymous.bearer(&server.secret(json!({ "role": "previewer", "types": ["articles"] })));
    let filtered = "articles?filter[note.text]=x";
    for client in [&admin, &desk] {
        assert_eq!(client.get("system/branches").is(200).ids(), ["b"]);
        for path in [
            draft(filtered),
            on("b", filtered),
            as_of("2020-01-01", filtered),
            filtered.into(),
        ] {
            assert!(client.get(&path).is(200).ids().is_empty());
        }
    }
}

#[test]
fn a_token_makes_none_that_outlasts_it() {
    let (server, admin, anonymous) = site();
    admin.open_branch("b");
    let (end, sooner) = ("2999-01-01T00:00:00Z", "2998-01-01T00:00:00Z");
    let maker = anonymous.bearer(&server.secret(json!({ "role": "admin", "expiresAt": end })));
    for (attributes, expected) in [
        (json!({ "role": "admin" }), end),
        (
            json!({ "role": "reader", "expiresAt": "3000-01-01T00:00:00Z" }),
            end,
        ),
        (
            json!({ "role": "previewer", "branch": "b", "expiresAt": "3000-01-01T00:00:00Z" }),
            end,
        ),
        (json!({ "role": "admin", "expiresAt": sooner }), sooner),
    ] {
        assert_eq!(
            maker
                .post_system("tokens", attributes)
                .is(201)
                .attribute("expiresAt"),
            expected
        );
    }
}
