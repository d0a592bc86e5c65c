//! Relationships whose targets must be live for as long as their owner is.

use crate::support::*;

fn config() -> String {
    SITE.replace(
        "author = { to = \"people\" }",
        "author = { to = \"people\", needs_published = true }",
    )
}

#[test]
fn no_way_of_going_live_publishes_a_reference_to_something_unpublished() {
    let (server, admin, anonymous) = site_with(&config());
    let fields = || json!({ "title": "t", ">author": "people/p" });
    admin.create(&draft("people/p"), json!({}));
    admin.create("articles/live", json!({ "title": "t" }));
    admin.create(&draft("articles/draft"), fields());
    admin.open_branch("b");
    admin.create(&on("b", "articles/branched"), fields());
    for reply in [
        admin.try_create("articles/direct", fields()),
        admin.try_save("articles/live", fields()),
        admin.relate(
            "PATCH",
            "articles/live/relationships/author",
            json!("people/p"),
        ),
        admin.post("articles/draft/publish"),
        admin.post("system/branches/b/publish"),
    ] {
        reply
            .fails(422, "unpublished-target")
            .blames("/data/relationships/author")
            .says("people \"p\"");
    }
    admin
        .operations(
            "operations",
            json!([{ "op": "add", "data": object("articles/batch", fields()) }]),
        )
        .fails(422, "unpublished-target")
        .blames("/atomic:operations/0/data/relationships/author");
    for name in ["articles/draft", "b"] {
        let ran = run_schedule(&server, &schedule(&admin, "publish", name));
        assert_eq!(ran.at("/data/attributes/error/code"), "unpublished-target");
    }
    assert_eq!(anonymous.get("articles").ids(), ["live"]);

    // A target that goes live with its owner is enough, in either order.
    admin.create(&on("b", "people/q"), json!({}));
    admin.save(
        &on("b", "articles/branched"),
        json!({ ">author": "people/q" }),
    );
    admin.post("system/branches/b/publish").is(200);
    assert_eq!(
        anonymous
            .get("articles/branched")
            .at("/data/relationships/author/data/id"),
        "q"
    );
}

#[test]
fn no_way_of_taking_down_removes_a_target_in_live_use() {
    let (server, admin, anonymous) = site_with(&config());
    admin.create("people/p", json!({}));
    for path in [
        "articles/a".into(),
        "articles/b".into(),
        draft("articles/draft"),
    ] {
        admin.create(&path, json!({ "title": "t", ">author": "people/p" }));
    }
    admin.open_branch("b");
    admin.delete(&on("b", "people/p")).is(204);
    for reply in [
        admin.delete("people/p"),
        admin.post("people/p/unpublish"),
        admin.post("system/branches/b/publish"),
        admin.operations(
            "operations",
            json!([{ "op": "remove", "href": "people/p" }]),
        ),
    ] {
        let refused = reply.fails(409, "in-use").says("articles \"a\", \"b\"");
        assert_eq!(ids(refused.at("/errors/0/meta/users")), ["a", "b"]);
    }
    let ran = run_schedule(&server, &schedule(&admin, "unpublish", "people/p"));
    assert_eq!(ran.at("/data/attributes/error/code"), "in-use");
    anonymous.get("people/p").is(200);

    admin
        .relate(
            "DELETE",
            &on("b", "articles/a/relationships/author"),
            json!("people/p"),
        )
        .is(204);
    admin.delete(&on("b", "articles/b")).is(204);
    admin.post("system/branches/b/publish").is(200);
}

#[test]
fn of_a_publish_and_an_unpublish_of_its_target_that_race_only_one_wins() {
    let (server, admin, _) = site_with(&config());
    admin.create("people/p", json!({}));
    admin.create(
        &draft("articles/a"),
        json!({ "title": "t", ">author": "people/p" }),
    );
    server.wait_for_indexes();
    let lock = server.database.hold("SELECT FROM stemma.clock FOR UPDATE");
    let admin = &admin;
    std::thread::scope(|scope| {
        let writes = ["articles/a/publish", "people/p/unpublish"]
            .map(|path| scope.spawn(move || admin.post(path).status));
        eventually("both wait", || {
            server.database.sessions("wait_event_type = 'Lock'") == 2
        });
        drop(lock);
        let statuses = writes.map(|write| write.join().unwrap());
        assert!([[200, 409], [422, 204]].contains(&statuses), "{statuses:?}");
    });
}

#[test]
fn check_lists_the_published_resources_that_the_key_would_find_wanting() {
    let (server, admin, _) = site();
    admin.create(&draft("people/p"), json!({}));
    admin.create("articles/a", json!({ "title": "t", ">author": "people/p" }));
    let report = succeeded(server.database.with(&config()).run(&["check"]));
    assert_holds(
        &report,
        &[
            "articles.author: needs published targets, but has others in 1",
            "\"a\"",
        ],
    );
}
