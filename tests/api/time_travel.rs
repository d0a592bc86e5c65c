//! `asOf:`.

use crate::support::*;

#[test]
fn the_past_is_whole_with_includes_filters_and_since_deleted_resources() {
    let (_server, admin, anonymous) = site();
    admin.create("people/p", json!({ "name": "old" }));
    admin.create("tags/t", json!({ "name": "old" }));
    admin.create("articles/gone", json!({ "title": "gone" }));
    let page = admin.try_create(
        "articles/a",
        json!({ "title": "old", ">author": "people/p", ">tags": ["tags/t"] }),
    );
    let then = page.text_at("/data/meta/revision/publishedAt");
    for name in ["people/p", "tags/t"] {
        admin.save(name, json!({ "name": "new" }));
    }
    admin.save("articles/a", json!({ "title": "new" }));
    admin.delete("articles/gone").is(204);
    admin.create("articles/later", json!({ "title": "later" }));

    let past = admin.get(&as_of(&then, "articles/a?include=author,tags"));
    assert_eq!(past.attribute("title"), "old");
    assert_eq!(
        [
            past.at("/included/0/attributes/name"),
            past.at("/included/1/attributes/name")
        ],
        ["old", "old"]
    );
    assert_eq!(
        admin
            .get(&past.text_at("/data/relationships/author/links/related/href"))
            .attribute("name"),
        "old"
    );
    assert_eq!(
        admin.get(&as_of(&then, "articles?sort=title")).ids(),
        ["gone", "a"]
    );
    assert_eq!(
        admin
            .get(&as_of(&then, "articles?filter[author.name]=old"))
            .ids(),
        ["a"]
    );
    // The public sees only resources that are published now, and no past version of a type without
    // public history.
    assert_eq!(anonymous.get(&as_of(&then, "articles")).ids(), ["a"]);
    assert_eq!(
        ids(anonymous
            .get(&as_of(&then, "articles/a?include=author,tags"))
            .at("/included")),
        ["p"]
    );
}

#[test]
fn a_publication_counts_from_its_own_instant_until_the_next_event() {
    let (server, admin, _) = site();
    let event = |event: &str, revision: &str, at: &str| {
        json!({ "event": event, "type": "tags",
        "id": "t", "revision": revision, "at": at })
    };
    let save = |revision: &str| {
        let mut save = event("save", revision, "2019-01-01T00:00:00Z");
        save["parents"] = json!([]);
        save
    };
    server.database.import(lines(&[
        save("0000000a"),
        save("0000000b"),
        event("publish", "0000000a", "2020-01-01T00:00:00Z"),
        event("unpublish", "0000000a", "2020-02-01T00:00:00Z"),
        event("publish", "0000000b", "2020-03-01T00:00:00Z"),
        event("publish", "0000000a", "2020-04-01T00:00:00Z"),
    ]));
    for (instant, expected) in [
        ("2019-12-31T23:59:59.999999Z", None),
        ("2020-01-01", Some("0000000a")),
        ("2020-02-01T00:59:59+01:00", Some("0000000a")),
        ("2020-02-01T01:00:00%2B01:00", None),
        ("2020-03-15", Some("0000000b")),
        ("9999-12-31", Some("0000000a")),
        ("0001-01-01", None),
    ] {
        assert_eq!(
            admin.get(&as_of(instant, "tags/t")).json["data"]["meta"]["revision"]["id"].as_str(),
            expected,
            "{instant}"
        );
    }
    assert_eq!(
        admin
            .get(
                &admin
                    .get("tags/t")
                    .resource_link("predecessor-version")
                    .unwrap()
            )
            .revision(),
        "0000000b"
    );
}

#[test]
fn an_instant_that_has_passed_has_one_answer_though_a_publication_is_still_in_flight() {
    let (writer, admin, _) = site();
    let reader = writer.database.serve();
    let anonymous = reader.anonymous();
    admin.create("articles/a", json!({ "title": "old" }));
    let earlier = in_seconds(0);
    writer.wait_for_indexes();
    reader.wait_for_indexes();
    // The write has its date, and cannot commit.
    let lock = writer.database.hold("SELECT FROM stemma.clock FOR UPDATE");
    std::thread::scope(|scope| {
        scope.spawn(|| admin.save("articles/a", json!({ "title": "new" })));
        eventually("the write waits", || {
            writer.database.sessions("wait_event_type = 'Lock'") == 1
        });
        let path = as_of(&in_seconds(0), "articles/a");
        let read = scope.spawn({
            let (anonymous, path) = (anonymous.clone(), path.clone());
            move || anonymous.get(&path).attribute("title")
        });
        eventually("the read arrives", || {
            read.is_finished() || reader.metric("stemma_requests_in_flight") > 0
        });
        for path in ["articles/a".to_owned(), as_of(&earlier, "articles/a")] {
            assert_eq!(anonymous.get(&path).attribute("title"), "old");
        }
        drop(lock);
        assert_eq!(read.join().unwrap(), "new");
        assert_eq!(anonymous.get(&path).attribute("title"), "new");
    });
}

#[test]
fn one_resources_publication_in_the_future_dates_no_other() {
    let (server, admin, _) = site();
    let uncached = server
        .database
        .with(&format!("server.cache_mb = 0\n{SITE}"))
        .serve();
    let ahead = in_seconds(36_000);
    server.database.import(lines(&[
        json!({ "event": "save", "type": "tags", "id": "x", "revision": "0000000a",
            "parents": [], "at": ahead }),
        json!({ "event": "publish", "type": "tags", "id": "x", "revision": "0000000a",
            "at": ahead }),
    ]));
    admin.open_branch("b");
    admin.save(&on("b", "tags/x"), json!({ "name": "x" }));
    admin.create(&on("b", "tags/y"), json!({}));
    admin.post("system/branches/b/publish").is(200);
    let soon = in_seconds(1);
    assert!(
        admin
            .get("tags/y")
            .text_at("/data/meta/revision/publishedAt")
            < soon
    );
    admin.get(&as_of(&soon, "tags")).is(200);
    eventually("the instant passes", || in_seconds(0) > soon);
    for server in [&server, &uncached] {
        assert_eq!(server.admin().get(&as_of(&soon, "tags")).ids(), ["y"]);
    }
    Database::new(SITE).import(server.database.export());
}

#[test]
fn in_the_past_published_at_is_that_of_the_publication_in_force() {
    let (_server, admin, anonymous) = site();
    let first = admin
        .try_create("articles/a", json!({ "title": "t" }))
        .text_at("/data/meta/revision/publishedAt");
    admin.create("articles/b", json!({ "title": "t" }));
    let then = in_seconds(0);
    admin.post("articles/a/unpublish").is(204);
    assert_ne!(admin.post("articles/a/publish").meta("publishedAt"), first);
    assert_eq!(
        anonymous
            .get(&as_of(&then, "articles/a"))
            .meta("publishedAt"),
        first
    );
    assert_eq!(
        anonymous
            .get(&as_of(&then, "articles?sort=meta.revision.publishedAt"))
            .ids(),
        ["a", "b"]
    );
    assert_eq!(
        anonymous
            .get(&as_of(
                &then,
                &format!("articles?filter[meta.revision.publishedAt]={first}")
            ))
            .ids(),
        ["a"]
    );
}
