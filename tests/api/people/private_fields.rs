//! Fields with a `read` or a `write` rule.

use std::collections::BTreeSet;

use super::*;

const PRIVATE: &str = include_str!("../../fixtures/private.toml");

/// Puts markers into every private field, in every view. Returns the first revision of `articles/a`.
fn fill(admin: &Client) -> String {
    admin.create("people/p", json!({ "name": "Pat", "hushName": "MARKER" }));
    let file = admin.uploaded("MARKER.png", &png(1));
    let first = admin.create(
        "articles/a",
        json!({ "title": "Tides", "body": "![](file:x.png)", "price": 1, "hushNote": "MARKER one",
            "hushCode": "MARKER", "hushFile": file, ">author": "people/p", ">hushSource": "people/p" }),
    );
    admin.save(
        "/de/jsonapi/articles/a",
        json!({ "title": "Tiden", "hushNote": "MARKER eins" }),
    );
    admin.open_branch("b");
    admin.save(
        &on("b", "articles/a"),
        json!({ "hushNote": "MARKER branch" }),
    );
    admin.save(&draft("articles/a"), json!({ "hushNote": "MARKER draft" }));
    admin.save("articles/a", json!({ "hushNote": "MARKER two" }));
    first
}

#[track_caller]
fn assert_clean(reply: &Reply) {
    let text = format!("{:?} {}", reply.headers, reply.text()).to_lowercase();
    for word in ["marker", "hush"] {
        let is_echo = reply.request.to_lowercase().contains(word);
        assert!(
            is_echo || !text.contains(word),
            "{}: {text:.2000}",
            reply.request
        );
    }
}

/// Every method and path of both OpenAPI documents, with its parameters filled in.
fn routes(admin: &Client, revision: &str, hash: &str) -> BTreeSet<(String, String)> {
    let mut routes = BTreeSet::new();
    for (url, start) in [("/openapi.json", ""), ("/stac/api", "/stac")] {
        let document = admin.get(url).is(200);
        assert_clean(&document);
        for (path, methods) in document.at("/paths").as_object().unwrap() {
            let id = if path.contains("people") {
                "p"
            } else if path.contains("branches") {
                "b"
            } else {
                "a"
            };
            let parts = path.split('/').map(|part| match part {
                "{type}" => "articles",
                "{path}" => "blog/a",
                "{style}" => "small",
                "{sha256}" => hash,
                part if part.starts_with("{revision") || part.starts_with("{version") => revision,
                part if part.starts_with('{') => id,
                part => part,
            });
            let path = format!("{start}{}", Vec::from_iter(parts).join("/"));
            let methods = methods
                .as_object()
                .unwrap()
                .keys()
                .filter(|it| *it != "parameters");
            routes.extend(methods.map(|method| (method.to_uppercase(), path.clone())));
        }
    }
    routes
}

#[test]
fn no_route_or_view_gives_a_private_field_or_its_name_to_a_lesser_role() {
    let (server, admin, anonymous) = site_with(PRIVATE);
    let first = fill(&admin);
    let file = admin.get("articles/a").attribute("hushFile");
    let routes = routes(&admin, &first, file["sha256"].as_str().unwrap());
    assert!(routes.len() > 80, "{routes:?}");
    let preview = json!({ "role": "previewer", "branch": "b", "expiresAt": in_seconds(3600) });
    let callers = [
        anonymous.with("accept", REVISIONS),
        anonymous.bearer(&server.secret(preview)),
        anonymous.bearer(&server.secret(json!({ "role": "admin", "types": ["stac--items"] }))),
        server.as_role("reader"),
        person(&server, "ed", "editor"),
    ];
    let queries = [
        String::new(),
        "langCode=de".into(),
        "include=author.articles".into(),
        "filter[fulltext]=tides".into(),
        "renderHtml=true".into(),
        "path=/blog/a".into(),
        "sort=hu&fields[articles]=nothing".into(),
        format!("baseVersion=id:{first}"),
        format!("resourceVersion=id:{first}"),
        "resourceVersion=rel:working-copy".into(),
        "resourceVersion=rel:working-copy&langCode=de".into(),
        "resourceVersion=onBranch:b".into(),
        format!("resourceVersion=asOf:{}", in_seconds(0)),
    ];
    let mut marked = 0;
    for (_, path) in routes.iter().filter(|(method, _)| method == "GET") {
        for url in queries.iter().map(|query| format!("{path}?{query}")) {
            // The admin's reply is in the caches when the others ask.
            marked += usize::from(admin.get(&url).text().contains("MARKER"));
            callers
                .iter()
                .for_each(|caller| assert_clean(&caller.get(&url)));
        }
    }
    assert!(marked > 50, "{marked}");

    let editor = callers.last().unwrap();
    for url in [&file["url"], &file["styles"]["small"]].map(|it| it.as_str().unwrap()) {
        admin.get(url).is(200);
        callers
            .iter()
            .for_each(|caller| drop(caller.get(url).is(404)));
    }
    // Signing out, and closing the branch, come last.
    let mut writes = Vec::from_iter(routes.iter().filter(|(method, _)| method != "GET"));
    writes.sort_by_key(|(method, path)| {
        (
            path.contains("logout"),
            path.contains("branches"),
            method == "DELETE",
        )
    });
    for (method, path) in writes {
        let name = if path.contains("people") {
            "people/p"
        } else {
            "articles/a"
        };
        let body = json!({ "data": object(name, json!({})) });
        for query in ["", "rel:working-copy", "onBranch:b", &format!("id:{first}")] {
            let url = if query.is_empty() {
                path.clone()
            } else {
                version(query, path)
            };
            assert_clean(&editor.send(method, &url, body.clone()));
        }
    }
}

#[test]
fn a_private_field_answers_as_one_that_does_not_exist_and_finds_nothing() {
    let (server, admin, anonymous) = site_with(PRIVATE);
    fill(&admin);
    let (editor, publisher) = (server.as_role("editor"), server.as_role("publisher"));
    for (template, name) in [
        ("articles?filter[NAME]=MARKER", "hushCode"),
        ("articles?sort=NAME", "hushCode"),
        ("articles?fields[articles]=NAME", "hushCode"),
        ("articles?include=NAME", "hushSource"),
        ("articles?filter[NAME.name]=Pat", "hushSource"),
        ("articles?filter[author.NAME]=MARKER", "hushName"),
        ("articles/a/NAME", "hushSource"),
        ("articles/a/relationships/NAME", "hushSource"),
        ("people/p/NAME", "hushTips"),
    ] {
        publisher.get(&template.replace("NAME", name)).is(200);
        for client in [&editor, &anonymous] {
            let [real, invented] = [name, "hushOther"].map(|it| {
                let reply = client.get(&template.replace("NAME", it));
                (reply.status, reply.text().replace(it, ""))
            });
            assert_eq!(real, invented);
        }
    }
    let [real, invented] = ["hushCode", "hushOther"].map(|it| {
        editor
            .try_save(&draft("articles/a"), json!({ it: "x" }))
            .text()
            .replace(it, "")
    });
    assert_eq!(real, invented);

    for (path, title) in [
        ("system/search", "tides"),
        ("/de/jsonapi/articles", "tiden"),
    ] {
        let found = |client: &Client, word: &str| {
            client
                .get(&format!("{path}?filter[fulltext]={word}"))
                .is(200)
                .ids()
        };
        assert_eq!(found(&publisher, "marker"), ["a"]);
        for client in [&editor, &anonymous] {
            assert!(found(client, "marker").is_empty());
            assert_eq!(found(client, &format!("{title}+-marker")), ["a"]);
        }
    }
    // Naming a private file in a public text shows nothing of it.
    let hash = admin.get("articles/a").attribute("hushFile")["sha256"]
        .as_str()
        .unwrap()
        .to_owned();
    admin.save("articles/a", json!({ "body": "![](file:MARKER.png)" }));
    assert!(
        !anonymous
            .get("articles/a?renderHtml=true")
            .is(200)
            .text()
            .contains(&hash)
    );
    assert!(server.database.export().contains("MARKER"));
}

#[test]
fn the_hash_of_a_private_file_does_not_bring_it_into_a_public_field() {
    let more = r#"attributes.cover = { type = "file", localized = true }
attributes.extra = { type = "json" }
attributes.hushFile"#;
    let (server, admin, _) = site_with(&PRIVATE.replace("attributes.hushFile", more));
    let [private, public] = [1, 2].map(|it| admin.uploaded("a.png", &png(it)));
    admin.create(
        "articles/a",
        json!({ "hushFile": private, "cover": public }),
    );
    let [private, public] = ["hushFile", "cover"].map(|it| admin.get("articles/a").attribute(it));
    admin.save("articles/a", json!({ "cover": null }));

    let editor = server.as_role("editor");
    // A value that only looks like a file is no way round.
    editor.save(&draft("articles/a"), json!({ "extra": private }));
    for path in ["articles/a", "/de/jsonapi/articles/a"].map(draft) {
        let refusal = editor.try_save(&path, json!({ "cover": private })).is(422);
        assert!(
            refusal
                .text()
                .contains("No revision of this resource holds that file")
        );
        editor.save(&path, json!({ "cover": public }));
    }
    admin.save(&draft("articles/a"), json!({ "cover": private }));
}

#[test]
fn writing_back_restoring_and_merging_keep_what_the_writer_cannot_see() {
    let (server, admin, _) = site_with(PRIVATE);
    let first = admin.create("articles/a", json!({ "title": "1", "hushCode": "old" }));
    admin.save(
        "articles/a",
        json!({ "title": "2", "hushCode": "new", "hushNote": "note" }),
    );
    let (editor, path) = (server.as_role("editor"), draft("articles/a"));
    let is_kept = |title: &str| {
        let now = admin.get(&path);
        assert_eq!(
            ["title", "hushCode", "hushNote"].map(|it| now.attribute(it)),
            [title, "new", "note"].map(Value::from)
        );
    };
    let mut read = editor.get(&path).json["data"].take();
    read["attributes"]["title"] = json!("3");
    editor.send("PATCH", &path, json!({ "data": read })).is(200);
    is_kept("3");
    assert_clean(&editor.post(&at(&first, "articles/a/restore")));
    is_kept("1");
    editor.open_branch("b");
    editor.save(&on("b", "articles/a"), json!({ "body": "text" }));
    editor.post("system/branches/b/merge").is(200);
    is_kept("1");

    // A conflict in a private field is for someone else to resolve.
    admin.open_branch("c");
    admin.save(&on("c", "articles/a"), json!({ "hushCode": "MARKER" }));
    admin.save(&path, json!({ "hushCode": "other" }));
    let refusal = editor.post("system/branches/c/merge").says("may not read");
    assert_clean(&refusal);
    let resolution = json!({ "type": "articles", "id": "a", "field": "hushCode", "value": "mine",
        "targetRevision": admin.get(&path).revision() });
    let resolved = editor.send(
        "POST",
        "system/branches/c/merge",
        json!({ "meta": { "resolutions": [resolution] } }),
    );
    assert_clean(&resolved.is(403));
    assert_eq!(admin.get(&path).attribute("hushCode"), "other");
}

#[test]
fn a_write_rule_tests_changed_values_on_every_path() {
    let (server, admin, _) = site_with(PRIVATE);
    admin.create("people/p", json!({}));
    let first = admin.create("articles/a", json!({ "title": "1", "price": 1 }));
    admin.save("articles/a", json!({ "price": 2.0 }));
    let (editor, path) = (server.as_role("editor"), draft("articles/a"));
    editor.save(&path, json!({ "title": "2", "price": 2, ">author": null }));
    editor.create(
        &draft("articles/plain"),
        json!({ "title": "t", "price": null }),
    );
    admin.open_branch("b");
    admin.save(&on("b", "articles/a"), json!({ "price": 5 }));
    let update = json!([{ "op": "update", "data": object("articles/a", json!({ "price": 3 })) }]);
    for reply in [
        editor
            .try_save(&path, json!({ "price": 3 }))
            .blames("/data/attributes/price"),
        editor.try_save(&path, json!({ ">author": "people/p" })),
        editor.try_save(&on("b", "articles/a"), json!({ "price": null })),
        editor.try_create(&draft("articles/new"), json!({ "price": 3 })),
        editor.relate(
            "PATCH",
            &draft("articles/a/relationships/author"),
            json!("people/p"),
        ),
        editor.operations(&draft("operations"), update),
        editor.post(&at(&first, "articles/a/restore")),
        editor.post("system/branches/b/merge"),
    ] {
        reply.is(403).says("publisher role");
    }
    let (stale, body) = (
        format!("{path}&baseVersion=id:{first}"),
        json!({ "data": object("articles/a", json!({ "price": 3 })) }),
    );
    resolving(&editor, "PATCH", &stale, body, &json!(3))
        .is(403)
        .says("publisher role");
    assert_eq!(editor.get(&path).attribute("price"), 2.0);
    server
        .as_role("publisher")
        .save(&path, json!({ "price": 3 }));
}

#[test]
fn what_was_cached_for_a_person_is_not_theirs_after_a_change_of_role() {
    let (server, admin, _) = site_with(PRIVATE);
    fill(&admin);
    let pat = person(&server, "pat", "publisher");
    let paths = [
        "articles/a",
        "articles?include=author",
        "articles/a/version-history",
    ];
    let etags = paths.map(|path| {
        assert_holds(&pat.get(path).text(), &["MARKER"]);
        pat.get(path).header("etag")
    });
    change(
        &admin,
        "users",
        "pat@example.org",
        json!({ "role": "editor" }),
    )
    .is(200);
    for (path, etag) in paths.iter().zip(etags) {
        assert_clean(&pat.with("if-none-match", &etag).get(path).is(200));
    }
}

#[test]
fn a_path_cannot_use_a_private_attribute() {
    let refusal = Database::new(&PRIVATE.replace("{id}", "{hushCode}")).refusal();
    assert_holds(&refusal, &["hushCode", "read rule"]);
}
