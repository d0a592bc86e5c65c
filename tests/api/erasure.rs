//! Erasure.

use crate::support::*;

fn assert_gone(server: &Server, name: &str) {
    let admin = server.admin();
    let replies = [
        format!("{name}/version-history"),
        format!("{name}/versions"),
        "system/changes".into(),
    ]
    .map(|path| admin.get(&path).text());
    for text in replies.into_iter().chain([
        server.database.export(),
        server.database.dump(),
        server.log(),
    ]) {
        assert!(!text.contains("MARKER"), "{text}");
    }
}

#[test]
fn an_erased_revision_is_in_no_reply_export_or_dump_and_the_graph_stays_connected() {
    let (server, admin, anonymous) = site();
    let other = server.database.serve();
    admin.create("people/p", json!({}));
    let first = admin.create("articles/a", json!({ "title": "1" }));
    let mut data = object(
        "articles/a",
        json!({ "title": "MARKER", "body": "MARKER".repeat(1000), ">author": "people/p" }),
    );
    data["meta"] = json!({ "revision": { "summary": "MARKER" } });
    let marked = admin
        .send("PATCH", "articles/a", json!({ "data": data }))
        .is(200);
    let last = admin.save(
        "articles/a",
        json!({ "title": "3", "body": null, ">author": null }),
    );
    let (by_id, by_time) = (
        at(&marked.revision(), "articles/a"),
        as_of(
            &marked.text_at("/data/meta/revision/publishedAt"),
            "articles/a",
        ),
    );
    for client in [&anonymous, &other.admin()] {
        client.get(&by_id).is(200);
        client.get(&by_time).is(200);
    }

    admin
        .post(&at(&marked.revision(), "articles/a/erase"))
        .is(204);
    for client in [&anonymous, &other.admin()] {
        client.get(&by_id).fails(404, "version-not-found");
        client.get(&by_time).is(404);
        assert_eq!(
            client
                .get(
                    &client
                        .get("articles/a")
                        .resource_link("predecessor-version")
                        .unwrap()
                )
                .revision(),
            first
        );
    }
    admin
        .post(&at(&marked.revision(), "articles/a/restore"))
        .is(404);
    assert_eq!(admin.get("articles/a").meta("parents"), json!([first]));
    assert!(
        admin
            .get(&at(&first, "articles/a"))
            .resource_link("subsequent-working-copy")
            .unwrap()
            .ends_with(&last)
    );
    assert_eq!(
        server.database.sql("SELECT count(*) FROM stemma.mentions"),
        "0"
    );
    assert_gone(&other, "articles/a");
}

#[test]
fn a_current_or_pinned_revision_cannot_be_erased() {
    let (_server, admin, _) = site();
    admin.open_branch("b");
    let pinned = admin.create("quotes/q", json!({ "text": "1" }));
    admin.create(&draft("articles/a"), json!({ ">blocks": ["quotes/q"] }));
    let current = ["quotes/q".into(), draft("quotes/q"), on("b", "quotes/q")]
        .map(|path: String| admin.save(&path, json!({ "text": path })));
    for revision in current.iter().chain([&pinned]) {
        admin
            .post(&at(revision, "quotes/q/erase"))
            .fails(409, "state-conflict");
    }
    admin
        .post("quotes/q/erase?wholeHistory=true")
        .fails(409, "state-conflict");
    admin
        .post("quotes/q/erase")
        .fails(400, "bad-version-argument");
    admin.save(&draft("articles/a"), json!({ ">blocks": [] }));
    admin.post(&at(&pinned, "quotes/q/erase")).is(204);
}

#[test]
fn a_deleted_resources_whole_history_can_be_erased_and_its_id_used_again() {
    let (server, admin, anonymous) = site();
    admin.create("articles/a", json!({ "title": "MARKER" }));
    admin.save(&draft("articles/a"), json!({ "slug": "MARKER" }));
    admin.delete("articles/a").is(204);
    admin.post("articles/a/erase?wholeHistory=true").is(204);
    assert_gone(&server, "articles/a");
    let new = admin.create("articles/a", json!({ "title": "new" }));
    assert_eq!(anonymous.history("articles/a"), [new]);
}

#[test]
fn with_its_ancestor_erased_a_merge_conflicts_on_every_difference() {
    let (_server, admin, _) = site();
    let base = admin.create("articles/a", json!({ "title": "same" }));
    admin.save(&draft("articles/a"), json!({ "body": "draft" }));
    admin.save("articles/a", json!({ "slug": "fix" }));
    admin.post(&at(&base, "articles/a/erase")).is(204);
    let refused = admin
        .post("articles/a/publish")
        .fails(409, "merge-conflict");
    assert_eq!(
        refused
            .at("/errors")
            .as_array()
            .unwrap()
            .iter()
            .map(|error| error["meta"]["field"].clone())
            .collect::<Vec<_>>(),
        ["slug", "body"]
    );
}

#[test]
fn an_id_stays_taken_while_any_of_its_revisions_can_be_read() {
    let (_server, admin, anonymous) = site();
    admin.create("articles/a", json!({ "title": "withdrawn" }));
    let last = admin.save("articles/a", json!({ "title": "2" }));
    admin.delete("articles/a").is(204);
    admin.post(&at(&last, "articles/a/erase")).is(204);
    admin
        .try_create("articles/a", json!({ "title": "new" }))
        .fails(409, "already-exists");
    anonymous.get("articles/a/versions").is(404);
}

#[test]
fn a_new_resource_inherits_nothing_from_the_erased_one_whose_id_it_has() {
    let (server, admin, anonymous) = site();
    admin.create("people/p", json!({ "name": "old" }));
    let old = admin.create("articles/a", json!({ "title": "t", ">author": "people/p" }));
    let scope = json!({ "role": "previewer", "resourceType": "people", "resourceId": "p",
        "expiresAt": in_seconds(600) });
    let previewer = anonymous.bearer(&server.secret(scope));
    previewer.get(&draft("people/p")).is(200);
    let planned = schedule(&admin, "unpublish", "people/p");
    let earlier_export = server.database.export();
    admin.delete("people/p").is(204);
    admin.post("people/p/erase?wholeHistory=true").is(204);
    let as_stored = || {
        admin
            .get(&at(&old, "articles/a"))
            .at("/data/relationships/author/data")
            .clone()
    };
    assert_eq!(as_stored()["id"], "p");

    admin.create("tags/between", json!({}));
    let new = admin
        .try_create("people/p", json!({ "name": "new" }))
        .is(201);
    assert_eq!(
        (new.meta("parents"), new.members("articles").len()),
        (json!([]), 0)
    );
    previewer.get(&draft("people/p")).is(401);
    assert_eq!(as_stored(), Value::Null);
    admin.save(
        "articles/a",
        json!({ "title": "carries the old reference along" }),
    );
    assert_eq!(
        anonymous.get("articles/a?include=author").at("/included"),
        &json!([])
    );
    assert!(anonymous.get("articles?filter[author]=p").ids().is_empty());
    change_schedule(&admin, &planned, json!({ "at": in_seconds(LATER) })).is(200);
    assert_eq!(run_schedule(&server, &planned).attribute("state"), "failed");
    assert_eq!(
        admin
            .try_save("articles/a", json!({ ">author": "people/p" }))
            .at("/data/relationships/author/data/id"),
        "p"
    );

    let (file, copy) = (server.database.export(), Database::new(SITE));
    assert_holds(
        &file,
        &[
            "\"version\":2",
            "{\"event\":\"reuse\",\"type\":\"people\",\"id\":\"p\"",
        ],
    );
    copy.import(&earlier_export);
    copy.import(&file);
    for database in [&copy, &server.database] {
        for file in [&file, &earlier_export] {
            assert_holds(&database.import(file), &["Imported 0 events"]);
        }
    }
    let read = |server: &Server| {
        server
            .admin()
            .with("host", "a")
            .get("articles/a/version-history")
            .json
    };
    assert_eq!(read(&copy.serve()), read(&server));
}

#[test]
fn a_preview_token_does_not_outlive_an_id_that_was_only_on_an_abandoned_branch() {
    let (server, admin, anonymous) = site();
    admin.open_branch("b");
    admin.create(&on("b", "tags/t"), json!({}));
    let scope = json!({ "role": "previewer", "resourceType": "tags", "resourceId": "t",
        "expiresAt": in_seconds(600) });
    let previewer = anonymous.bearer(&server.secret(scope));
    previewer.get(&draft("tags/t")).is(404);
    admin.delete("system/branches/b").is(204);
    admin.create(&draft("tags/t"), json!({ "name": "another" }));
    previewer.get(&draft("tags/t")).is(401);
}

#[test]
fn a_read_in_flight_during_an_erasure_stays_out_of_the_cache() {
    let (server, admin, anonymous) = site();
    server.wait_for_indexes();
    let erased = admin.create("articles/a", json!({ "title": "MARKER" }));
    admin.save("articles/a", json!({ "title": "t" }));
    let lock = server.database.pause_substring_filters();
    std::thread::scope(|scope| {
        let read = scope.spawn(|| {
            anonymous
                .get("articles/a/versions?filter[title][operator]=CONTAINS&filter[title][value]=m")
        });
        eventually("the read waits", || {
            server.database.sessions("wait_event_type = 'Lock'") == 1
        });
        admin.post(&at(&erased, "articles/a/erase")).is(204);
        anonymous.get("").is(200);
        drop(lock);
        assert_holds(&read.join().unwrap().text(), &["MARKER"]);
    });
    assert_eq!(server.metric("stemma_reply_cache_bytes"), 0);
}
