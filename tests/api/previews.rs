//! Preview tokens.

use crate::support::*;

/// An article whose own drafts say `own` and `branched`. Every other draft says MARKER.
fn drafts() -> (Server, Client, Vec<(&'static str, String)>) {
    let (server, admin, anonymous) = site();
    admin.open_branch("b");
    admin.open_branch("MARKER");
    admin.create("people/p", json!({ "name": "public" }));
    admin.create("notes/n", json!({ "text": "MARKER" }));
    admin.create(
        "articles/a",
        json!({ "title": "public", ">author": "people/p", ">note": "notes/n" }),
    );
    let others = vec![
        (
            "people/p",
            admin.save(&draft("people/p"), json!({ "name": "MARKER" })),
        ),
        (
            "quotes/MARKER",
            admin.create(&draft("quotes/MARKER"), json!({ "text": "MARKER" })),
        ),
        (
            "articles/MARKER",
            admin.create(
                &draft("articles/MARKER"),
                json!({ "title": "MARKER", ">author": "people/p" }),
            ),
        ),
        (
            "articles/a",
            admin.save(&on("MARKER", "articles/a"), json!({ "title": "MARKER" })),
        ),
    ];
    admin.save(
        &draft("articles/a"),
        json!({ "title": "own", ">blocks": ["quotes/MARKER"] }),
    );
    admin.save(
        &on("b", "articles/a"),
        json!({ "title": "branched", ">blocks": ["quotes/MARKER"] }),
    );
    (server, anonymous, others)
}

fn secret(server: &Server, mut attributes: Value, seconds: i64) -> String {
    attributes["role"] = "previewer".into();
    attributes["expiresAt"] = in_seconds(seconds).into();
    server
        .as_role("editor")
        .post_system("tokens", attributes)
        .is(201)
        .text_at("/data/attributes/secret")
}

#[test]
fn a_preview_token_reads_its_scope_and_nothing_else() {
    let (server, anonymous, others) = drafts();
    for (scope, view, title, other_title, other_view) in [
        (
            json!({ "resourceType": "articles", "resourceId": "a" }),
            "rel:working-copy",
            "own",
            "branched",
            "onBranch:b",
        ),
        (
            json!({ "branch": "b" }),
            "onBranch:b",
            "branched",
            "own",
            "rel:working-copy",
        ),
    ] {
        let client = anonymous
            .bearer(&secret(&server, scope, 600))
            .with("accept", REVISIONS);
        let read = client
            .get(&version(view, "articles/a?include=author"))
            .is(200);
        assert_eq!(
            [
                &read.attribute("title"),
                read.at("/included/0/attributes/name")
            ],
            [title, "public"]
        );
        for path in [
            version(other_view, "articles/a"),
            on("MARKER", "articles/a"),
            draft("people/p"),
            draft("articles"),
            "system/changes".into(),
            "notes/n".into(),
        ] {
            client.get(&path).is(403);
        }
        client
            .try_save(&version(view, "articles/a"), json!({ "title": "x" }))
            .is(403);
        client
            .post_system(
                "tokens",
                json!({ "role": "previewer", "branch": "b", "expiresAt": in_seconds(60) }),
            )
            .is(403);
        others
            .iter()
            .for_each(|(name, revision)| drop(client.get(&at(revision, name)).is(404)));

        let in_view = [
            "articles/a?include=author.articles,blocks,note",
            "articles/a/blocks",
            "articles/a/note",
            "articles/a/diff",
            "articles?include=note",
            "notes",
            "people/p/articles",
        ];
        let plain = [
            "articles/a/version-history",
            "people/p/version-history",
            "articles/MARKER/version-history",
        ];
        for path in in_view
            .map(|path| version(view, path))
            .into_iter()
            .chain(plain.map(String::from))
        {
            let reply = client.get(&path);
            let text = format!(
                "{}{}{}",
                reply.json["data"], reply.json["included"], reply.json["meta"]
            );
            let leaks = ["MARKER", &format!("\"{other_title}\"")]
                .iter()
                .any(|it| text.contains(it))
                || others.iter().any(|(_, id)| text.contains(id));
            assert!(!leaks, "{path}: {text}");
        }
        for filter in [
            "author.name",
            "blocks.text",
            "note.text",
            "title",
            "author.articles.title",
        ] {
            for path in [
                version(view, "articles?"),
                "articles/a/version-history?".into(),
            ] {
                assert!(
                    client.get(&format!("{path}&filter[{filter}]=MARKER")).json["data"]
                        .as_array()
                        .is_none_or(Vec::is_empty),
                    "{filter}"
                );
            }
        }
    }
}

#[test]
fn only_a_preview_token_works_in_the_url_and_no_secret_is_repeated_anywhere() {
    let (server, anonymous, _) = drafts();
    let server = server.database.serve_with(&[("STEMMA_LOG", "trace")]);
    let (secret, anonymous, _first) = (
        secret(&server, json!({ "branch": "b" }), 600),
        server.anonymous(),
        anonymous,
    );
    let mut seen = Vec::new();
    for path in [
        "articles/a?",
        "articles?page[size]=1&page[offset]=1&",
        "articles?bad=1&",
        "none?",
        "people/p/relationships/articles?",
    ] {
        for name in ["previewToken", "preview%54oken"] {
            let reply = anonymous.get(&on("b", &format!("{path}{name}={secret}")));
            assert!(reply.header("cache-control").starts_with("private"));
            seen.push(format!("{:?}{}", reply.headers, reply.text()));
        }
    }
    assert_holds(&seen[0], &["branched"]);
    seen.push(
        anonymous
            .get(&format!("articles?previewToken={ADMIN_SECRET}"))
            .fails(401, "unauthenticated")
            .text(),
    );
    seen.push(
        server
            .admin()
            .get(&format!("articles?previewToken={secret}"))
            .fails(400, "bad-header")
            .text(),
    );
    seen.extend([
        server.admin().get("/metrics").is(200).text(),
        server.admin().get("system/tokens").text(),
        server.log(),
    ]);
    seen.iter().for_each(|text| {
        assert!(
            !text.contains(&secret) && !text.contains(ADMIN_SECRET),
            "{text}"
        )
    });
}

#[test]
fn a_preview_token_stops_at_its_expiry() {
    let (server, anonymous, _) = drafts();
    let client = anonymous.bearer(&secret(&server, json!({ "branch": "b" }), 5));
    client.get(&on("b", "articles/a")).is(200);
    eventually("the token expires", || {
        client.get(&on("b", "articles/a")).status != 200
    });
    client
        .get(&on("b", "articles/a"))
        .fails(401, "unauthenticated")
        .says("expired");
    let editor = server.as_role("editor");
    editor
        .post_system("tokens", json!({ "role": "previewer", "branch": "b" }))
        .fails(422, "required")
        .blames("/data/attributes/expiresAt");
    editor
        .post_system(
            "tokens",
            json!({ "role": "previewer", "expiresAt": in_seconds(60) }),
        )
        .is(403);
    editor
        .post_system(
            "tokens",
            json!({ "role": "admin", "branch": "b", "expiresAt": in_seconds(60) }),
        )
        .is(403);
}

#[test]
fn once_its_branch_or_resource_is_gone_a_preview_token_reads_only_what_the_public_can() {
    let of_branch = || json!({ "branch": "b" });
    let of_resource = || json!({ "resourceType": "articles", "resourceId": "a" });
    for (scope, view, method, ending) in [
        (of_branch(), "onBranch:b", "DELETE", "system/branches/b"),
        (
            of_branch(),
            "onBranch:b",
            "POST",
            "system/branches/b/publish",
        ),
        (of_branch(), "onBranch:b", "DELETE", "articles/a"),
        (
            of_branch(),
            "onBranch:b",
            "DELETE",
            "articles/a?resourceVersion=onBranch:b",
        ),
        (of_resource(), "rel:working-copy", "DELETE", "articles/a"),
    ] {
        let (server, anonymous, _) = drafts();
        let (admin, previewer) = (
            server.admin(),
            anonymous.bearer(&secret(&server, scope, 600)),
        );
        admin
            .relate(
                "DELETE",
                &version(view, "articles/a/relationships/blocks"),
                json!(["quotes/MARKER"]),
            )
            .is(204);
        let mut paths: Vec<String> = admin
            .history("articles/a")
            .iter()
            .map(|id| at(id, "articles/a"))
            .collect();
        paths.push("articles/a/version-history".into());
        let differences = || {
            let seen = |client: &Client, path: &str| client.get(path).json["data"].clone();
            paths
                .iter()
                .filter(|path| seen(&previewer, path) != seen(&anonymous, path))
                .count()
        };
        assert!(differences() >= 3);
        assert!(admin.send(method, ending, Value::Null).status < 300);
        assert_eq!(differences(), 0, "{method} {ending}");
        previewer.get(&version(view, "articles/a")).is(404);
    }
}
