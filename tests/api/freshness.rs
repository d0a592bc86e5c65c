//! Caches and replicas never give an old answer, or another caller's.

use crate::support::*;

fn metric(server: &Server, name: &str) -> u64 {
    let text = server.admin().get("/metrics").text();
    text.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok()).unwrap_or(0)
}

/// Changes things through one server, and checks at once through the other, whose caches are warm.
fn assert_never_stale(writer: &Server, reader: &Server, round: usize) {
    let (admin, public) = (writer.admin(), reader.anonymous());
    let previewer = public.bearer(&writer.secret(json!({ "name": "previewer", "role": "previewer" })));
    let (tag, article) = (format!("tags/{round}"), format!("articles/{round}"));
    admin.create(&tag, json!({ "name": "1" }));
    admin.create(&article, json!({ "title": "t", ">tags": [tag] }));
    let expect = |live: Option<&str>, working: Option<&str>| {
        for _ in 0..2 {
            for (client, view, name) in
                [(&public, "rel:latest-version", live), (&previewer, "rel:working-copy", working)]
            {
                let get = |path: &str| client.get(&version(view, path)).json;
                assert_eq!(get(&tag)["data"]["attributes"]["name"].as_str(), name);
                assert_eq!(get(&format!("tags?filter[id]={round}"))["data"][0]["attributes"]["name"].as_str(), name);
                assert_eq!(get(&format!("{article}?include=tags"))["included"][0]["attributes"]["name"].as_str(), name);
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
    previewer.get(&draft(&format!("{article}?include=tags"))).is(401);
}

#[test]
fn what_one_server_acknowledges_the_other_shows_at_once() {
    let (writer, ..) = site();
    let reader = writer.database.serve();
    (0..3).for_each(|round| assert_never_stale(&writer, &reader, round));
    assert!(metric(&reader, "stemma_reply_cache_total{result=\"hit\"}") > 50);
}

#[test]
fn a_replica_is_used_only_when_it_has_caught_up() {
    // A cluster of its own, so that the replica need not follow every other test.
    let initdb = |server: &OtherPostgres| {
        drop(succeeded(
            server.program("initdb").args(["-U", "stemma", "-E", "UTF8", "--no-locale", "-N"]).output().unwrap(),
        ))
    };
    let primary = OtherPostgres::start(initdb, "");
    let database = Database { url: primary.url("stemma", "postgres"), ..Database::private(SITE) };
    let writer = database.serve();
    let copy = |server: &OtherPostgres| {
        drop(succeeded(
            server
                .program("pg_basebackup")
                .args(["-R", "-N", "-c", "fast", "-D", ".", "-d", &database.url])
                .output()
                .unwrap(),
        ));
    };
    let replica = OtherPostgres::start(copy, "");
    let replica_url = replica.url("stemma", "postgres");
    let reader = database.serve_with(&[("DATABASE_READ_URL", &replica_url)]);
    let from_replica = || metric(&reader, "stemma_replica_reads_total{from=\"replica\"}");
    let replica_is_used = || {
        let (before, mut attempt) = (from_replica(), 0);
        eventually("the replica is used", || {
            attempt += 1;
            reader.anonymous().get(&format!("tags?filter[name]={before}-{attempt}")).is(200);
            from_replica() > before
        });
    };
    assert_never_stale(&writer, &reader, 0);
    replica_is_used();

    psql(&replica_url, "SELECT pg_wal_replay_pause()");
    eventually("replay pauses", || psql(&replica_url, "SELECT pg_get_wal_replay_pause_state()") == "paused");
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
    let uncached = cached.database.with(&format!("server.cache_mb = 0\n{SITE}")).serve();
    admin.open_branch("b");
    for name in ["people/p", "notes/n"] {
        admin.create(name, json!({}));
    }
    let live = admin.create("articles/a", json!({ "title": "live", ">author": "people/p", ">note": "notes/n" }));
    admin.save(&draft("people/p"), json!({ "name": "draft" }));
    admin.save(&on("b", "articles/a"), json!({ "title": "branch" }));
    let secrets = [
        None,
        Some(ADMIN_SECRET.to_owned()),
        Some(cached.secret(json!({ "role": "reader" }))),
        Some(cached.secret(json!({ "role": "editor", "types": ["articles"] }))),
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
        &format!("id:{live}"),
        &format!("id:{live}&writeTo=onBranch:b"),
    ];
    let mut random = StdRng::seed_from_u64(7);
    for _ in 0..1000 {
        let route = *routes.choose(&mut random).unwrap();
        let path =
            if random.random_bool(0.2) { route.to_owned() } else { version(views.choose(&mut random).unwrap(), route) };
        let (host, accept) = (
            ["a.example", "b.example"].choose(&mut random).unwrap(),
            [JSON_API, REVISIONS].choose(&mut random).unwrap(),
        );
        let secret = secrets.choose(&mut random).unwrap();
        let [one, other] = [&cached, &uncached].map(|server| {
            let client = server.anonymous().with("host", host).with("accept", accept);
            let reply = secret.as_ref().map_or(client.clone(), |secret| client.bearer(secret)).get(&path);
            (reply.text(), ["cache-control", "content-type", "etag", "link"].map(|name| reply.header(name)))
        });
        assert_eq!(one, other, "{path}");
    }
}
