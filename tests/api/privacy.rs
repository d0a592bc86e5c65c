//! Drafts never reach callers who may not read them.

use crate::support::*;

#[test]
fn nothing_that_the_public_receives_changes_when_drafts_are_saved() {
    // With caches on, an unchanged reply could be the cached one and prove nothing.
    let (server, admin, anonymous) = site_with(&format!("server.cache_mb = 0\n{SITE}"));
    admin.create("people/p", json!({ "name": "p" }));
    admin.create("tags/t", json!({ "name": "t" }));
    admin.create("quotes/q", json!({ "text": "q" }));
    let old = admin.create(
        "articles/a",
        json!({ "title": "a", ">author": "people/p", ">tags": ["tags/t"],
            ">blocks": ["quotes/q"] }),
    );
    let live = admin.save("articles/a", json!({ "body": "b" }));
    admin.create("articles/b", json!({ "title": "b" }));

    let routes = [
        "articles",
        "articles/a",
        "articles/a/author",
        "articles/a/tags",
        "articles/a/blocks",
        "articles/a/relationships/tags",
        "articles/a/diff",
        "articles/a/version-history",
        "articles/a/versions",
        "articles/hidden",
        "articles/hidden/versions",
        "people",
        "people/p/articles",
        "people/p/relationships/articles",
        "tags",
        "quotes/q",
        "",
        "system/changes",
        "system/branches",
    ];
    let queries = [
        "",
        "include=author.articles,tags,blocks",
        "filter[title]=MARKER",
        "filter[tags.name]=MARKER",
        "filter[author.name]=MARKER",
        "sort=author.name,-title&page[size]=1",
        "page[count]=true&page[size]=1",
        "filter[meta.revision.isVersion]=0",
        "filter[meta.revision.isWorkingCopy]=1",
    ];
    let versions = [
        "rel:latest-version",
        "rel:working-copy",
        "onBranch:b",
        "asOf:2999-01-01",
        &format!("id:{old}"),
        &format!("id:{live}"),
    ]
    .map(|it| version(it, ""));
    let mut paths: Vec<String> = routes
        .iter()
        .flat_map(|route| queries.map(|query| format!("{route}?{query}")))
        .collect();
    paths.extend(routes.iter().flat_map(|route| {
        versions
            .iter()
            .map(move |version| format!("{route}{version}"))
    }));
    paths.push(format!(
        "articles/a/diff?baseVersion=id:{old}&resourceVersion=id:{live}"
    ));
    let callers = [
        anonymous.clone(),
        anonymous.with("accept", REVISIONS),
        server.as_role("reader"),
    ];
    let observe = || -> Vec<_> {
        let replies = callers
            .iter()
            .flat_map(|caller| paths.iter().map(|path| caller.get(path)));
        replies
            .map(|reply| {
                (
                    reply.request.clone(),
                    reply.status,
                    reply.text(),
                    reply.header("etag"),
                    reply.header("link"),
                )
            })
            .collect()
    };
    let before = observe();
    for route in routes
        .iter()
        .filter(|route| !route.contains("hidden") && !route.contains("system"))
    {
        assert!(
            before
                .iter()
                .any(|reply| reply.0.contains(&format!("jsonapi/{route}?")) && reply.1 == 200),
            "{route}"
        );
    }

    admin.open_branch("b");
    admin.create(&draft("tags/hidden"), json!({ "name": "MARKER" }));
    let drafts = [
        (
            "articles/a",
            admin.save(
                &draft("articles/a"),
                json!({ "title": "MARKER", ">tags": ["tags/hidden"], ">author": null }),
            ),
        ),
        (
            "articles/a",
            admin.save(&on("b", "articles/a"), json!({ "title": "MARKER" })),
        ),
        (
            "articles/hidden",
            admin.create(
                &draft("articles/hidden"),
                json!({ "title": "MARKER", ">author": "people/p" }),
            ),
        ),
        (
            "people/p",
            admin.save(&draft("people/p"), json!({ "name": "MARKER" })),
        ),
        (
            "tags/t",
            admin.save(&draft("tags/t"), json!({ "name": "MARKER" })),
        ),
        (
            "quotes/q",
            admin.save(&draft("quotes/q"), json!({ "text": "MARKER" })),
        ),
    ];
    admin.delete(&on("b", "articles/b")).is(204);
    for (before, after) in before.iter().zip(observe()) {
        assert_eq!(*before, after);
    }
    for ((name, revision), caller) in drafts
        .iter()
        .flat_map(|draft| callers.iter().map(move |caller| (draft, caller)))
    {
        for path in [
            at("REVISION", name),
            format!("{name}/versions/REVISION"),
            at("REVISION", &format!("{name}/diff?baseVersion=id:REVISION")),
        ] {
            let [real, invented] = [revision, "00000000"]
                .map(|id| caller.get(&path.replace("REVISION", id)).is(404).bytes);
            assert_eq!(real, invented);
        }
    }
}

#[test]
fn a_published_draft_does_not_reveal_the_drafts_before_it() {
    let (_server, admin, anonymous) = site();
    let first = admin.create("articles/a", json!({ "title": "1" }));
    let between = admin.save(&draft("articles/a"), json!({ "title": "MARKER" }));
    let last = admin.save(&draft("articles/a"), json!({ "title": "2" }));
    admin.post("articles/a/publish").is(200);
    for path in [
        at(&first, "articles/a"),
        at(&last, "articles/a"),
        "articles/a/version-history".into(),
    ] {
        let text = anonymous
            .with("accept", REVISIONS)
            .get(&path)
            .is(200)
            .text();
        assert!(
            !text.contains(&between) && !text.contains("admin"),
            "{text}"
        );
    }
    let meta = anonymous
        .get("articles/a")
        .at("/data/meta/revision")
        .clone();
    assert_eq!(
        meta.as_object().unwrap().keys().collect::<Vec<_>>(),
        [
            "id",
            "isVersion",
            "isLatestVersion",
            "publishedAt",
            "firstPublishedAt"
        ]
    );
}

#[test]
fn pages_and_counts_are_made_of_published_resources_alone() {
    let (_server, admin, anonymous) = site();
    for index in 0..10 {
        let path = format!("tags/{index}");
        admin.create(&if index % 4 == 1 { path } else { draft(&path) }, json!({}));
    }
    for start in ["", "&page[offset]=0", "&page[number]=1"] {
        let pages = anonymous.pages(
            &format!("tags?page[size]=2&page[count]=true{start}"),
            "next",
        );
        assert_eq!(
            pages.iter().map(Reply::ids).collect::<Vec<_>>(),
            [vec!["1", "5"], vec!["9"]]
        );
        assert!(pages.iter().all(|page| page.at("/meta/count") == 3));
    }
}

#[test]
fn filters_and_sorts_through_relationships_see_only_the_view() {
    let (_server, admin, anonymous) = site();
    for (id, name) in [("1", "old"), ("2", "plain")] {
        admin.create(&format!("people/{id}"), json!({ "name": name }));
        admin.create(
            &format!("articles/{id}"),
            json!({ "title": "t", ">author": format!("people/{id}") }),
        );
    }
    admin.save(&draft("people/1"), json!({ "name": "secret" }));
    admin.create("notes/n", json!({ "text": "secret" }));
    admin.save("articles/1", json!({ ">note": "notes/n" }));
    assert_eq!(
        admin
            .get(&draft("articles?filter[author.name]=secret"))
            .ids(),
        ["1"]
    );
    assert_eq!(
        admin.get(&draft("articles?sort=author.name")).ids(),
        ["2", "1"]
    );
    assert_eq!(
        anonymous.get("articles?filter[author.name]=old").ids(),
        ["1"]
    );
    assert_eq!(anonymous.get("articles?sort=author.name").ids(), ["1", "2"]);
    for filter in [
        "[author.name]=secret",
        "[note.text]=secret",
        "[note]=n",
        "[note][operator]=IS NOT NULL",
    ] {
        assert!(
            anonymous
                .get(&format!("articles?filter{filter}"))
                .ids()
                .is_empty()
        );
    }
    let included = anonymous.get("articles/1?include=note");
    assert_eq!(
        (
            included.at("/included"),
            included.at("/data/relationships/note/data")
        ),
        (&json!([]), &Value::Null)
    );
}

#[test]
fn every_link_that_a_caller_is_given_can_be_followed() {
    let (server, admin, anonymous) = site();
    admin.open_branch("b");
    for name in ["tags/t", "people/p"] {
        admin.create(name, json!({ "name": "1" }));
        admin.save(name, json!({ "name": "2" }));
        admin.save(&draft(name), json!({ "name": "3" }));
        admin.save(&on("b", name), json!({ "name": "4" }));
    }
    admin.create(
        "articles/a",
        json!({ "title": "t", ">tags": ["tags/t"], ">author": "people/p" }),
    );
    admin.save(&draft("articles/a"), json!({ "title": "u" }));
    let scoped = |scope: Value| {
        let mut attributes = json!({ "role": "previewer", "expiresAt": in_seconds(600) });
        attributes
            .as_object_mut()
            .unwrap()
            .extend(scope.as_object().unwrap().clone());
        anonymous.bearer(&server.secret(attributes))
    };
    let start = "articles/a?include=tags,author";
    for (caller, start) in [
        (anonymous.clone(), start.to_owned()),
        (server.as_role("reader"), start.to_owned()),
        (admin.clone(), draft(start)),
        (scoped(json!({ "types": ["articles"] })), draft(start)),
        (scoped(json!({ "branch": "b" })), on("b", start)),
        (
            scoped(json!({ "resourceType": "articles", "resourceId": "a" })),
            draft(start),
        ),
    ] {
        let (mut pending, mut seen) = (vec![start], std::collections::HashSet::new());
        while let Some(url) = pending.pop() {
            let text = caller.get(&url).is(200).text();
            let links = text
                .split("\"href\":\"")
                .skip(1)
                .map(|rest| rest.split('"').next().unwrap().to_owned());
            pending.extend(links.filter(|link| seen.insert(link.clone())));
        }
        assert!(seen.len() > 15);
    }
}

#[test]
fn cursors_do_not_count_hidden_resources_or_drafts() {
    let (server, admin, anonymous) = site();
    admin.open_branch("b");
    for index in 0..3 {
        admin.create(&format!("articles/{index}"), json!({ "title": "t" }));
        for hidden in 0..7 {
            admin.create(&draft(&format!("articles/{index}-{hidden}")), json!({}));
            admin.save(&draft("articles/0"), json!({ "views": index * 7 + hidden }));
        }
        admin.post("articles/0/publish").is(200);
    }
    let previewer = anonymous.bearer(
        &server.secret(json!({ "role": "previewer", "branch": "b", "expiresAt": in_seconds(600) })),
    );
    let other = server
        .database
        .with(&format!("server.plain_cursors = false\n{SITE}"))
        .serve();
    let mut seen = std::collections::HashSet::new();
    for (client, path, rows) in [
        (&anonymous, "articles?", 3),
        (&anonymous, "articles?sort=title&", 3),
        (&previewer, "articles/0/version-history?", 4),
    ] {
        let pages = client.pages(&format!("{path}page[size]=1"), "next");
        assert_eq!(pages.len(), rows);
        for (page, following) in pages.iter().zip(&pages[1..]) {
            let next = page.link("next").unwrap();
            let cursor = next.rsplit('=').next().unwrap();
            let bytes =
                base64::Engine::decode(&base64::engine::general_purpose::URL_SAFE_NO_PAD, cursor)
                    .unwrap_or_default();
            let place = serde_json::from_slice::<Value>(&bytes)
                .map_or(json!(cursor), |parts| parts[1].clone());
            assert!(
                place
                    .as_str()
                    .is_some_and(|place| place.len() == 22 && place.parse::<i64>().is_err()),
                "{place}"
            );
            seen.insert(place.to_string());
            let elsewhere = client.get(&next.replace(&server.address, &other.address));
            assert_eq!(elsewhere.at("/data/0/meta"), following.at("/data/0/meta"));
            anonymous
                .get(&format!("tags?page[after]={cursor}"))
                .fails(400, "bad-parameter");
        }
    }
    // The article with the number 1 and the revision with the number 1 do not look alike.
    assert_eq!(seen.len(), 5);
    // The first release's cursors still work, unless they are turned off.
    assert_eq!(anonymous.get("articles?page[after]=1").ids(), ["1", "2"]);
    assert_eq!(
        anonymous
            .get("articles?sort=title&page[after]=W1sidCJdLDFd")
            .ids(),
        ["1", "2"]
    );
    other
        .anonymous()
        .get("articles?page[after]=1")
        .fails(400, "bad-parameter");
}

#[test]
fn an_error_names_no_resource_that_its_reader_may_not_see() {
    let config = SITE.replace(
        "note = { to = \"notes\" }",
        "note = { to = \"notes\", needs_published = true }",
    );
    let (server, admin, anonymous) =
        site_with(&config.replace("public = \"history\"", "public = \"none\""));
    let limited =
        |ty: &str| anonymous.bearer(&server.secret(json!({ "role": "publisher", "types": [ty] })));
    let desk = limited("articles");
    for (id, field, target, code) in [
        ("a", ">blocks", json!(["quotes/MARKER"]), "pinned-draft"),
        ("b", ">note", json!("notes/MARKER"), "unpublished-target"),
    ] {
        admin.create(
            &draft(target.as_str().or(target[0].as_str()).unwrap()),
            json!({}),
        );
        let name = format!("articles/{id}");
        admin.create(&draft(&name), json!({ "title": "t", field: target }));
        admin.post(&format!("{name}/publish")).says("MARKER");
        let planned = schedule(&desk, "publish", &name);
        run_schedule(&server, &planned);
        for reply in [
            desk.post(&format!("{name}/publish")),
            desk.get(&format!("system/schedules/{planned}")),
        ] {
            assert!(
                reply.text().contains(code) && !reply.text().contains("MARKER"),
                "{}",
                reply.text()
            );
        }
    }
    admin.create("notes/n", json!({}));
    admin.create(
        "articles/MARKER",
        json!({ "title": "t", ">note": "notes/n" }),
    );
    assert!(
        !limited("notes")
            .delete("notes/n")
            .fails(409, "in-use")
            .text()
            .contains("MARKER")
    );
}
