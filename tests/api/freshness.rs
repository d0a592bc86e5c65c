//! Caches and replicas never give an old answer, or another caller's.

use crate::support::*;

/// Changes things through one server, and checks at once through the other, whose caches are warm.
fn assert_never_stale(writer: &Server, reader: &Server, round: usize) {
    let (admin, public) = (writer.admin(), reader.anonymous());
    let previewer =
        public.bearer(&writer.secret(json!({ "name": "previewer", "role": "previewer" })));
    let (tag, article) = (format!("tags/{round}"), format!("articles/{round}"));
    admin.create(&tag, json!({ "name": "1" }));
    admin.create(&article, json!({ "title": "t", ">tags": [tag] }));
    let expect = |live: Option<&str>, working: Option<&str>| {
        for _ in 0..2 {
            for (client, view, name) in [
                (&public, "rel:latest-version", live),
                (&previewer, "rel:working-copy", working),
            ] {
                let get = |path: &str| client.get(&version(view, path)).json;
                assert_eq!(get(&tag)["data"]["attributes"]["name"].as_str(), name);
                assert_eq!(
                    get(&format!("tags?filter[id]={round}"))["data"][0]["attributes"]["name"]
                        .as_str(),
                    name
                );
                assert_eq!(
                    get(&format!("{article}?include=tags"))["included"][0]["attributes"]["name"]
                        .as_str(),
                    name
                );
            }
        }
    };
    expect(Some("1"), Some("1"));
    admin.save(&draft(&tag), json!({ "name": "2" }));
    expect(Some("1"), Some("2"));
    admin.post(&format!("{tag}/publish")).is(200);
    expect(Some("2"), Some("2"));
    admin.post(&format!("{tag}/unpublish")).is(204);
    expect(None, Some("2"));
    admin.post(&format!("{tag}/publish")).is(200);
    expect(Some("2"), Some("2"));
    admin.delete(&tag).is(204);
    expect(None, None);
    admin.delete("system/tokens/previewer").is(204);
    previewer
        .get(&draft(&format!("{article}?include=tags")))
        .is(401);
}

#[test]
fn what_one_server_acknowledges_the_other_shows_at_once() {
    let (writer, ..) = site();
    let reader = writer.database.serve();
    (0..3).for_each(|round| assert_never_stale(&writer, &reader, round));
    assert!(reader.metric("stemma_reply_cache_total{result=\"hit\"}") > 50);
}

#[test]
fn a_replica_is_used_only_when_it_has_caught_up() {
    // A cluster of its own, so that the replica need not follow every other test.
    let primary = OtherPostgres::new("", "");
    let (replica, database) = (primary.standby(), primary.database(SITE));
    let writer = database.serve();
    let replica_url = replica.url("stemma", "postgres");
    let reader = database.serve_with(&[("DATABASE_READ_URL", &replica_url)]);
    let from_replica = || reader.metric("stemma_replica_reads_total{from=\"replica\"}");
    let replica_is_used = || {
        let (before, mut attempt) = (from_replica(), 0);
        eventually("the replica is used", || {
            attempt += 1;
            reader
                .anonymous()
                .get(&format!("tags?filter[name]={before}-{attempt}"))
                .is(200);
            from_replica() > before
        });
    };
    assert_never_stale(&writer, &reader, 0);
    replica_is_used();

    psql(&replica_url, "SELECT pg_wal_replay_pause()");
    eventually("replay pauses", || {
        psql(&replica_url, "SELECT pg_get_wal_replay_pause_state()") == "paused"
    });
    let before = from_replica();
    assert_never_stale(&writer, &reader, 1);
    assert_eq!(from_replica(), before);
    psql(&replica_url, "SELECT pg_wal_replay_resume()");
    replica_is_used();

    replica.stop();
    assert_never_stale(&writer, &reader, 2);
}

#[test]
fn caches_never_cross_callers_views_hosts_or_forms() {
    let (cached, admin, _) = site();
    let uncached = cached
        .database
        .with(&format!("server.cache_mb = 0\n{SITE}"))
        .serve();
    admin.open_branch("b");
    for name in ["people/p", "notes/n"] {
        admin.create(name, json!({}));
    }
    let live = admin.create(
        "articles/a",
        json!({ "title": "live", ">author": "people/p", ">note": "notes/n" }),
    );
    let past = format!("asOf:{}", in_seconds(0));
    admin.save("people/p", json!({ "name": "newer" }));
    admin.save(&draft("people/p"), json!({ "name": "draft" }));
    admin.save(&on("b", "articles/a"), json!({ "title": "branch" }));
    let secrets = [
        None,
        Some(ADMIN_SECRET.to_owned()),
        Some(cached.secret(json!({ "role": "reader" }))),
        Some(cached.secret(json!({ "role": "editor", "types": ["articles"] }))),
        Some(cached.secret(json!({ "role": "previewer", "branch": "b",
            "expiresAt": in_seconds(600) }))),
        Some(cached.secret(
            json!({ "role": "previewer", "resourceType": "articles", "resourceId": "a",
                "expiresAt": in_seconds(600) }),
        )),
    ];
    let routes = [
        "articles?",
        "articles/a?include=author,note",
        "articles?include=author.articles",
        "people?fields[people]=name",
        "people",
        "people/p/articles",
    ];
    let views = [
        "rel:latest-version",
        "rel:working-copy",
        "onBranch:b",
        "asOf:2999-01-01",
        &past,
        &format!("id:{live}"),
        &format!("id:{live}&writeTo=onBranch:b"),
    ];
    let mut random = StdRng::seed_from_u64(7);
    for _ in 0..2000 {
        let route = *routes.choose(&mut random).unwrap();
        let path = if random.random_bool(0.2) {
            route.to_owned()
        } else {
            version(views.choose(&mut random).unwrap(), route)
        };
        let (host, accept) = (
            ["a.example", "b.example"].choose(&mut random).unwrap(),
            [JSON_API, REVISIONS].choose(&mut random).unwrap(),
        );
        let secret = secrets.choose(&mut random).unwrap();
        let [one, other] = [&cached, &uncached].map(|server| {
            let client = server.anonymous().with("host", host).with("accept", accept);
            let reply = secret
                .as_ref()
                .map_or(client.clone(), |secret| client.bearer(secret))
                .get(&path);
            (
                reply.text(),
                ["cache-control", "content-type", "etag", "link"].map(|name| reply.header(name)),
            )
        });
        assert_eq!(one, other, "{path}");
    }
    let hits = [&cached, &uncached]
        .map(|server| server.metric("stemma_reply_cache_total{result=\"hit\"}"));
    assert!(hits[0] > 400 && hits[1] == 0, "{hits:?}");
}

#[test]
fn after_any_edit_a_warm_server_answers_as_one_without_caches() {
    let (writer, admin, _) = site_with(&format!("server.cache_mb = 0\n{SITE}"));
    let cached = writer.database.with(SITE).serve();
    let names = [
        "people/0",
        "people/1",
        "tags/0",
        "tags/1",
        "quotes/0",
        "articles/0",
        "articles/1",
        "articles/2",
    ];
    let first = names.map(|name| {
        admin.create(
            name,
            if name.starts_with("articles") {
                json!({ "title": "t" })
            } else {
                json!({})
            },
        )
    });
    let routes = [
        "articles/0",
        "articles/1?include=author.articles,tags,blocks.source",
        "articles/0/author",
        "articles/0/tags?sort=name&page[size]=1",
        "articles/1/relationships/tags",
        "articles?fields[articles]=&filter[tags.name][operator]=IS NOT NULL",
        "articles?sort=author.name&page[size]=1&fields[articles]=",
        "articles?include=blocks&page[count]=true",
        "people/0",
        "people/1/articles",
        "people/0/relationships/articles",
        "articles/2/diff",
    ];
    let then = in_seconds(0);
    let fixed = [
        as_of(&then, "articles?include=author"),
        as_of(&then, "people/0"),
        "articles?filter[id]=0,2&filter[g][group][conjunction]=NOR&filter[tags][value]=0&filter[tags][memberOf]=g"
            .into(),
        "articles/0/version-history".to_owned(),
        "people/0/versions?filter[name]=none".into(),
        at(&first[5], "articles/0"),
    ];
    let (mut random, mut branch) = (StdRng::seed_from_u64(9), 0);
    admin.open_branch("0");
    let preview = writer.secret(
        json!({ "role": "previewer", "resourceType": "articles", "resourceId": "0",
            "expiresAt": in_seconds(3600) }),
    );
    for step in 0..120 {
        let views = [
            "rel:latest-version".to_owned(),
            "rel:working-copy".into(),
            format!("onBranch:{branch}"),
        ];
        let paths = views
            .iter()
            .flat_map(|view| routes.map(|route| version(view, route)))
            .chain(fixed.clone());
        for (path, as_admin) in paths
            .flat_map(|path| [(path.clone(), true), (path, false)])
            .filter(|(path, as_admin)| {
                *as_admin || !path.contains("working") && !path.contains("onBranch")
            })
        {
            let [warm, cold] = [&cached, &writer].map(|it| {
                if as_admin { it.admin() } else { it.anonymous() }
                    .with("host", "a")
                    .get(&path)
                    .text()
            });
            assert_eq!(warm, cold, "step {step}: {path}");
        }
        for path in [
            draft("articles/0?include=author,blocks"),
            "articles/0/version-history".into(),
        ] {
            let [warm, cold] = [&cached, &writer].map(|it| {
                it.anonymous()
                    .bearer(&preview)
                    .with("host", "a")
                    .get(&path)
                    .text()
            });
            assert_eq!(warm, cold, "step {step}: {path}");
        }
        let (index, other) = (
            random.random_range(0..names.len()),
            random.random_range(0..2),
        );
        let (name, view) = (names[index], views.choose(&mut random).unwrap());
        let fields = match &name[..4] {
            "arti" => {
                json!({ ">author": { "type": "people", "id": other.to_string(),
                    "meta": { "step": step } }, ">tags": &["tags/0", "tags/1"][other..],
                    ">blocks": &["quotes/0"][other..], "views": step })
            }
            "quot" => json!({ ">source": format!("people/{other}"), "text": step.to_string() }),
            _ => {
                json!({ "name": random.random_bool(0.7).then(|| random.random::<u8>().to_string()) })
            }
        };
        match random.random_range(0..16) {
            0..7 => admin.try_save(&version(view, name), fields),
            7 => admin.try_save(
                &version(view, &format!("{name}?baseVersion=id:{}", first[index])),
                fields,
            ),
            8..11 => admin.post(&format!("{name}/publish")),
            11 => admin.post(&format!("{name}/unpublish")),
            12 => admin.delete(&version(&views[1 + other], name)),
            13 => admin.post(&at(&first[index], &format!("{name}/restore"))),
            14 => admin.try_create(
                &version(view, &format!("articles/new{step}")),
                json!({ "title": "t", ">author": "people/0" }),
            ),
            _ => {
                let path = format!("system/branches/{branch}");
                admin.post(&format!("{path}/{}", ["merge", "publish"][other]));
                admin.delete(&path);
                cached
                    .admin()
                    .get(&on(&branch.to_string(), "people/0"))
                    .is(404);
                branch += 1;
                admin.open_branch(&branch.to_string())
            }
        };
    }
    assert!(cached.metric("stemma_reply_cache_total{result=\"hit\"}") > 1500);
}
