//! Paths, and the redirects that their history gives.

use std::collections::HashMap;

use crate::support::*;

fn url(path: &str) -> String {
    format!("system/paths{path}")
}

/// The id at a path, where it redirects to, or the status.
fn find(client: &Client, path: &str) -> String {
    let reply = client.get(&url(path));
    match reply.status {
        200 => reply.text_at("/data/id"),
        301 => reply
            .header("location")
            .split("system/paths")
            .nth(1)
            .unwrap()
            .to_owned(),
        status => status.to_string(),
    }
}

#[test]
fn a_path_answers_as_the_resource_does_however_it_is_spelled() {
    let (_server, admin, anonymous) = site_with(PAGES);
    admin.create("people/zoë", json!({ "name": "Zoë" }));
    let fields =
        json!({ "slug": "cafe\u{301} 100%", "body": "x".repeat(9000), ">author": "people/zoë" });
    let first = admin.create("articles/a", fields);
    admin.save("articles/a", json!({ "title": "t" }));
    admin.create("node--page/home", json!({ "path": { "alias": "/" } }));
    admin.create(
        "node--page/escaped",
        json!({ "path": { "alias": "//caf%C3%A9/x%FF/" } }),
    );
    admin.create("node--page/number", json!({ "path": { "alias": 7 } }));
    admin.create(
        "node--page/large",
        json!({ "path": { "note": "x".repeat(500), "alias": "/large" } }),
    );
    let long = "é".repeat(300);
    admin.create("articles/long", json!({ "slug": format!("{long}1") }));
    admin.create("articles/longer", json!({ "slug": format!("{long}2") }));
    for (id, slug) in [
        ("none", json!(null)),
        ("empty", json!("")),
        ("huge", json!("x".repeat(2000))),
    ] {
        let created = admin
            .try_create(&format!("articles/{id}"), json!({ "slug": slug }))
            .is(201);
        assert_eq!(created.at("/data/meta/path"), &Value::Null);
    }

    for query in [
        "",
        "?include=author&fields[articles]=title",
        "?fields[articles]=",
        &at(&first, ""),
    ] {
        let own = anonymous.get(&format!("articles/a{query}")).is(200);
        let found = anonymous
            .get(&url(&format!("/blog/caf%C3%A9%20100%25/{query}")))
            .is(200);
        assert_eq!(own.at("/data/meta/path"), "/blog/cafe\u{301} 100%");
        assert_eq!(
            [&own.json["data"], &own.json["included"]],
            [&found.json["data"], &found.json["included"]]
        );
    }
    for (path, expected) in [
        ("", "home"),
        ("/", "home"),
        ("/7", "number"),
        ("/large", "large"),
        ("/caf%25C3%25A9/x%25FF", "escaped"),
        ("/l'e\u{301}quipe/zoe\u{308}", "zoë"),
        (&format!("/blog/{long}2"), "longer"),
        (&format!("/blog/{long}"), "404"),
        (&format!("/blog/{}", "x".repeat(2000)), "404"),
        ("/blog", "404"),
        ("/Blog/caf%C3%A9%20100%25", "404"),
        ("/%2500'%5C", "404"),
    ] {
        assert_eq!(find(&anonymous, path), expected, "{path}");
    }
    assert_eq!(
        anonymous.get("node--page/escaped").at("/data/meta/path"),
        "/caf%C3%A9/x%FF/"
    );
    anonymous
        .get(&url("/7?sort=title"))
        .fails(400, "bad-parameter");
    site()
        .2
        .get(&url("/7"))
        .fails(404, "not-found")
        .says("No type has a path");
}

#[test]
fn a_former_path_redirects_in_one_hop_until_it_is_taken_or_erased() {
    let (_server, admin, anonymous) = site_with(PAGES);
    let first = admin.create("articles/a", json!({ "slug": "one" }));
    let while_first = in_seconds(0);
    admin.save("articles/a", json!({ "slug": "two" }));
    let while_second = in_seconds(0);
    admin.save("articles/a", json!({ "slug": "drei ü?" }));
    assert_eq!(
        find(&anonymous, "/blog/one?include=author"),
        "/blog/drei%20%C3%BC%3F?include=author"
    );
    assert_eq!(find(&anonymous, "/blog/drei%20%C3%BC%3F"), "a");
    assert_eq!(find(&anonymous, &as_of(&while_first, "/blog/one")), "a");
    assert_eq!(find(&anonymous, &as_of(&while_first, "/blog/two")), "404");
    assert!(find(&anonymous, &as_of(&while_second, "/blog/one")).starts_with("/blog/two?"));

    admin.create("node--page/p", json!({ "path": { "alias": "/blog/two" } }));
    assert_eq!(find(&anonymous, "/blog/two"), "p");
    admin.save("node--page/p", json!({ "path": { "alias": "/moved" } }));
    assert_eq!(find(&anonymous, "/blog/two"), "/moved");

    admin.post(&at(&first, "articles/a/erase")).is(204);
    assert_eq!(find(&admin, "/blog/one"), "404");
    admin.post("node--page/p/unpublish").is(204);
    admin.save("articles/a", json!({ "slug": null }));
    assert_eq!(find(&anonymous, "/blog/two"), "404");
}

#[test]
fn no_way_of_publishing_takes_a_path_that_is_in_use() {
    let (server, admin, anonymous) = site_with(PAGES);
    admin.create("articles/a", json!({ "slug": "café" }));
    admin.create("people/p", json!({}));
    admin.create("notes/MARKER", json!({ "slug": "blog/secret" }));
    let alias = |alias: &str| json!({ "path": { "alias": alias } });
    let same = alias("/blog/cafe%CC%81/");
    admin
        .try_create("node--page/p", same.clone())
        .fails(409, "not-unique")
        .blames("/data/attributes/path")
        .says("articles \"a\"");
    admin
        .try_create("node--page/p", alias("/l'équipe/p"))
        .fails(409, "not-unique");
    admin.create("node--page/q", alias("/l'équipe/q"));
    admin
        .try_create("people/q", json!({}))
        .fails(409, "not-unique")
        .blames("/data/id");
    let scoped =
        anonymous.bearer(&server.secret(json!({ "role": "publisher", "types": ["articles"] })));
    assert!(
        !scoped
            .try_create("articles/b", json!({ "slug": "secret" }))
            .is(409)
            .text()
            .contains("MARKER")
    );

    admin.create(&draft("node--page/p"), same.clone());
    assert_eq!(find(&admin, &draft("/blog/café")), "a");
    admin.post("node--page/p/publish").fails(409, "not-unique");
    admin.open_branch("swap");
    admin.create(&on("swap", "node--page/r"), same);
    admin
        .post("system/branches/swap/publish")
        .fails(409, "not-unique");
    admin.save(&on("swap", "articles/a"), json!({ "slug": "other" }));
    admin.post("system/branches/swap/publish").is(200);
    assert_eq!(find(&anonymous, "/blog/café"), "r");

    let statuses = together(6, |index| match index % 2 {
        0 => {
            admin
                .try_create(&format!("articles/{index}"), json!({ "slug": "race" }))
                .status
        }
        _ => {
            admin
                .try_create(&format!("node--page/{index}"), alias("/blog/race"))
                .status
        }
    });
    assert_eq!(
        statuses.iter().filter(|it| **it == 201).count(),
        1,
        "{statuses:?}"
    );

    let clashing = PAGES.replace("/blog/{slug}", "/l'équipe/{title}");
    admin.save("articles/a", json!({ "title": "p" }));
    let report = succeeded(server.database.with(&clashing).run(&["check"]));
    assert_holds(
        &report,
        &[
            "paths: 1 latest versions have the path of another",
            "people \"p\"",
        ],
    );
}

#[test]
fn a_drafts_path_is_as_private_as_the_draft() {
    let (server, admin, anonymous) = site_with(&format!("server.cache_mb = 0\n{PAGES}"));
    admin.create("articles/a", json!({ "slug": "live" }));
    admin.open_branch("b");
    let callers = [anonymous.clone(), server.as_role("reader")];
    let observe = || {
        let paths = ["/blog/live", "/blog/drafted", "/blog/new", "/blog/branched"];
        let routes = paths.iter().flat_map(|path| {
            let own = [
                url(path),
                draft(&url(path)),
                on("b", &url(path)),
                on("none", &url(path)),
                at("00000000", &url(path)),
            ];
            own.into_iter()
                .chain([format!("/router/translate-path?path={path}")])
        });
        Vec::from_iter(routes.flat_map(|route| callers.each_ref().map(|it| it.get(&route).text())))
    };
    let before = observe();
    admin.save(&draft("articles/a"), json!({ "slug": "drafted" }));
    admin.create(&draft("articles/n"), json!({ "slug": "new" }));
    admin.create(&on("b", "articles/b"), json!({ "slug": "branched" }));
    assert_eq!(observe(), before);

    admin.create("notes/n", json!({ "slug": "old" }));
    admin.save("notes/n", json!({ "slug": "note" }));
    assert_eq!(
        ["/note", "/old"].map(|it| find(&anonymous, it)),
        ["404", "404"]
    );
    assert_eq!(
        ["/note", "/old"].map(|it| find(&callers[1], it)),
        ["n", "/note"]
    );
    assert!(find(&admin, &draft("/blog/live")).starts_with("/blog/drafted?"));

    let preview = |mut scope: Value| {
        (scope["role"], scope["expiresAt"]) = (json!("previewer"), json!(in_seconds(600)));
        anonymous.bearer(&server.secret(scope))
    };
    let own = preview(json!({ "resourceType": "articles", "resourceId": "n" }));
    let branch = preview(json!({ "branch": "b" }));
    let slugs = ["new", "drafted", "branched"].map(|it| format!("/blog/{it}"));
    assert_eq!(
        slugs.each_ref().map(|it| find(&own, &draft(it))),
        ["n", "404", "404"]
    );
    assert_eq!(
        slugs.each_ref().map(|it| find(&branch, &on("b", it))),
        ["404", "404", "b"]
    );
    for (caller, expected) in [
        (&own, [200, 404, 404]),
        (&branch, [404, 404, 200]),
        (&admin, [200; 3]),
    ] {
        let translate = |path| {
            caller
                .get(&format!("/router/translate-path?path={path}"))
                .status
        };
        assert_eq!(slugs.each_ref().map(translate), expected);
    }
}

/// The server that answers has warm caches. Each article's words and picture must follow it too.
#[test]
fn after_any_edit_paths_words_and_files_agree_with_what_the_views_show() {
    let (writer, admin, _) = site_with(PAGES);
    let reader = writer.database.serve();
    let (mut random, slugs) = (StdRng::seed_from_u64(14), ["aa", "bb", "cc", "dd", "ee"]);
    // The articles that each slug has been published with, in order.
    let (mut past, mut outcomes) = (HashMap::<&str, Vec<String>>::new(), Vec::new());
    let covers = [0, 1, 2, 3, 4].map(|seed| admin.uploaded("cover.png", &png(seed)));
    for _ in 0..150 {
        let (name, index) = (
            format!("articles/{}", random.random_range(0..3)),
            random.random_range(0..5),
        );
        let fields = json!({ "slug": slugs[index], "body": slugs[index], "cover": covers[index] });
        match random.random_range(0..11) {
            0..3 => admin.try_save(&name, fields),
            3..5 => admin.try_save(&draft(&name), fields),
            5..8 => admin.post(&format!("{name}/publish")),
            8 => admin.post(&format!("{name}/unpublish")),
            _ => admin.try_create(&draft(&name), fields),
        };
        let public = reader.anonymous();
        let live = admin.all("articles");
        let slug_of = |it: &Value| it["attributes"]["slug"].as_str().unwrap().to_owned();
        for (index, slug) in slugs.into_iter().enumerate() {
            let holders = Vec::from_iter(live.iter().filter(|it| slug_of(it) == slug));
            let (holder_ids, past) = (ids(&json!(holders)), past.entry(slug).or_default());
            assert!(holders.len() <= 1);
            past.extend(holder_ids.clone());
            let moved = past
                .iter()
                .rev()
                .find_map(|id| live.iter().find(|it| it["id"] == *id));
            let expected = (holder_ids.first().cloned())
                .or(moved.map(|it| format!("/blog/{}", slug_of(it))))
                .unwrap_or("404".into());
            assert_eq!(find(&public, &format!("/blog/{slug}")), expected);
            outcomes.push(expected.len());
            assert_eq!(
                public
                    .get(&format!("articles?filter[fulltext]={slug}"))
                    .ids(),
                holder_ids
            );
            for holder in holders {
                assert_eq!(
                    public
                        .get(holder["attributes"]["cover"]["url"].as_str().unwrap())
                        .bytes,
                    png(index as u8)
                );
            }
        }
    }
    assert!([1, 3, 8].iter().all(|length| outcomes.contains(length)));
    assert!(reader.metric("stemma_reply_cache_total{result=\"hit\"}") > 200);
}

#[test]
fn look_ups_and_the_check_on_publishing_read_only_a_few_rows() {
    let (server, admin, anonymous) = site_with(PAGES);
    server.wait_for_indexes();
    for ty in ["articles", "people"] {
        let fields = |index| {
            if ty == "people" {
                json!({})
            } else {
                json!({ "slug": format!("s{index}") })
            }
        };
        admin.create_all(
            "operations",
            (0..900).map(|index| object(&format!("{ty}/{index}"), fields(index))),
        );
    }
    // A statement that works out these two paths now fails, as any scan would.
    server.database.sql(
        "CREATE OR REPLACE FUNCTION stemma.path_key(path text) RETURNS text LANGUAGE plpgsql
         IMMUTABLE STRICT AS $$ BEGIN ASSERT path !~ '100'; RETURN '/' || btrim(path, '/'); END $$",
    );
    admin.save("articles/5", json!({ "slug": "moved" }));
    assert_eq!(
        ["/blog/s7", "/blog/s5", "/l'équipe/8", "/none"].map(|it| find(&anonymous, it)),
        ["7", "/blog/moved", "8", "404"]
    );
}

#[test]
fn a_template_or_a_preview_url_that_names_nothing_is_refused() {
    for (template, cause) in [
        ("/{slgu}", "The nearest is \"slug\""),
        ("/{slug", "braces"),
        ("/{cover}", "cannot stand in a path"),
        ("/{slug.x}", "cannot stand in a path"),
        ("/{id}-{slug}", "either of {id} or of attributes"),
        ("/about", "needs a placeholder"),
        ("blog/{slug}", "starts with a slash"),
        ("/a?b={slug}", "holds no"),
    ] {
        let database = Database::private(&PAGES.replace("/blog/{slug}", template));
        assert_holds(
            &failed(database.run(&["check"])),
            &["stemma.toml:3:", cause],
        );
    }
    let with_url =
        |url: &str| PAGES.replace("public = \"history\"", &format!("preview_url = \"{url}\""));
    succeeded(
        Database::private(&with_url(
            "http://localhost:3000{path}?t={previewToken}&s={slug}",
        ))
        .run(&["check"]),
    );
    let database = Database::new(&with_url("https://site.example/{slgu}"));
    assert_holds(
        &failed(database.run(&["check"])),
        &["types.articles.preview_url: {slgu} names nothing"],
    );
    assert_holds(&database.serve().log(), &["{slgu} names nothing"]);
}
