//! Saving, publishing, unpublishing, deleting and restoring.

use crate::support::*;

#[test]
fn a_plain_write_is_published_at_once() {
    let (server, _, anonymous) = site();
    let ada = anonymous.bearer(&server.secret(json!({ "name": "ada", "role": "publisher" })));
    let body = json!({ "data": { "type": "articles", "attributes": { "title": "t" },
        "meta": { "revision": { "summary": "Start" } }, "other": 1 } });
    let created = ada.send("POST", "articles", body).is(201);
    assert_eq!(
        [
            created.meta("author"),
            created.meta("summary"),
            created.meta("parents")
        ],
        [json!("ada"), json!("Start"), json!([])]
    );
    let path = format!("articles/{}", created.text_at("/data/id"));
    let second = ada.try_save(&path, json!({ "body": "b" })).is(200);
    assert_eq!(second.meta("parents"), json!([created.revision()]));
    let read = anonymous.get(&path);
    assert_eq!(
        [
            read.attribute("title"),
            read.attribute("body"),
            read.attribute("slug")
        ],
        [json!("t"), json!("b"), Value::Null]
    );
}

#[test]
fn a_draft_may_be_incomplete_but_cannot_be_published_so() {
    let (_server, admin, anonymous) = site();
    admin
        .try_create("articles/a", json!({}))
        .fails(422, "required")
        .blames("/data/attributes/title");
    admin.create(&draft("articles/a"), json!({}));
    admin
        .try_save("articles/a", json!({ "title": "t" }))
        .fails(404, "not-found");
    admin.post("articles/a/publish").fails(422, "required");
    let complete = admin.save(&draft("articles/a"), json!({ "title": "t" }));
    for _ in 0..2 {
        assert_eq!(
            admin.post("articles/a/publish").is(200).revision(),
            complete
        );
    }
    assert_eq!(anonymous.get("articles/a").revision(), complete);
    assert_eq!(
        admin
            .get("system/changes?filter[event]=publish")
            .ids()
            .len(),
        1
    );
}

#[test]
fn a_save_that_changes_nothing_adds_no_revision() {
    let (_server, admin, _) = site();
    admin.create("tags/t", json!({}));
    let first = admin.create("articles/a", json!({ "title": "t", ">tags": ["tags/t"] }));
    admin.save("tags/t", json!({ "name": "moved on" }));
    for path in ["articles/a".to_owned(), draft("articles/a")] {
        assert_eq!(
            admin
                .send("PATCH", &path, admin.get(&path).json)
                .is(200)
                .revision(),
            first
        );
    }
}

#[test]
fn successive_drafts_and_a_relationship_write_all_reach_the_published_version() {
    let (_server, admin, anonymous) = site();
    admin.create("tags/t", json!({}));
    admin.create("articles/a", json!({ "title": "old" }));
    admin.save(&draft("articles/a"), json!({ "title": "new" }));
    let second = admin.try_save(&draft("articles/a"), json!({ "body": "text" }));
    admin
        .relate(
            "POST",
            &second.text_at("/data/relationships/tags/links/self/href"),
            json!(["tags/t"]),
        )
        .is(204);
    assert!(anonymous.get("articles/a").members("tags").is_empty());
    admin.post("articles/a/publish").is(200);
    let read = anonymous.get("articles/a");
    assert_eq!(
        (
            read.attribute("title"),
            read.attribute("body"),
            read.members("tags")
        ),
        (json!("new"), json!("text"), vec!["t".to_owned()])
    );
}

#[test]
fn a_write_through_a_working_copys_links_never_publishes() {
    let (_server, admin, anonymous) = site();
    admin.create("tags/t", json!({}));
    admin.create("articles/a", json!({ "title": "live" }));
    let before = anonymous.get("articles/a");
    let own = admin
        .get(&draft("articles/a"))
        .resource_link("self")
        .unwrap();
    // The link stays a draft's link when it is followed, and under the revisions extension.
    let again = admin.with("accept", REVISIONS).get(&own);
    assert_eq!(again.resource_link("self").unwrap(), own);
    assert_holds(
        &again.text_at("/data/relationships/tags/links/self/href"),
        &["writeTo=rel:working-copy"],
    );
    assert_eq!(
        admin
            .try_save(&own, json!({ "title": "draft" }))
            .is(200)
            .meta("isVersion"),
        false
    );
    assert_eq!(anonymous.get("articles/a").bytes, before.bytes);
    admin
        .try_save(&own, json!({ "title": "late" }))
        .fails(409, "stale-revision");
}

#[test]
fn a_write_to_an_id_goes_where_that_revision_is_current() {
    let (_server, admin, anonymous) = site();
    let first = admin.create("articles/a", json!({ "title": "1" }));
    let second = admin.save(&at(&first, "articles/a"), json!({ "title": "2" }));
    admin
        .try_save(&at(&first, "articles/a"), json!({ "title": "x" }))
        .fails(409, "stale-revision");
    admin
        .try_save(&at("00000000", "articles/a"), json!({}))
        .fails(404, "version-not-found");
    let pending = admin.save(&draft("articles/a"), json!({ "title": "3" }));
    admin.save(&at(&pending, "articles/a"), json!({ "title": "4" }));
    assert_eq!(anonymous.get("articles/a").revision(), second);
    assert_eq!(admin.get(&draft("articles/a")).attribute("title"), "4");
    admin
        .try_save(&as_of("2020-01-01", "articles/a"), json!({}))
        .fails(400, "bad-version-argument");
    admin
        .try_save(
            "articles/a?resourceversion=rel:working-copy",
            json!({ "title": "typo" }),
        )
        .fails(400, "bad-parameter")
        .says("\"resourceVersion\"");
}

#[test]
fn an_unpublished_resource_keeps_its_working_copy_and_can_be_published_again() {
    let (_server, admin, anonymous) = site();
    let first = admin.create("articles/a", json!({ "title": "t" }));
    admin.post("articles/a/unpublish").is(204);
    anonymous.get("articles/a").is(404);
    anonymous.get("articles/a/versions").is(404);
    assert_eq!(admin.get(&draft("articles/a")).revision(), first);
    assert_eq!(admin.post("articles/a/publish").is(200).revision(), first);
    admin.save("articles/a", json!({ "title": "newer" }));
    admin
        .post(&at(&first, "articles/a/publish"))
        .fails(409, "state-conflict")
        .says("restore");
}

#[test]
fn delete_at_the_working_copy_discards_the_draft() {
    let (_server, admin, _) = site();
    let live = admin.create("articles/a", json!({ "title": "live" }));
    admin
        .delete(&draft("articles/a"))
        .fails(409, "state-conflict");
    let discarded = admin.save(&draft("articles/a"), json!({ "title": "no" }));
    admin.delete(&draft("articles/a")).is(204);
    assert_eq!(admin.get(&draft("articles/a")).revision(), live);
    admin.get(&at(&discarded, "articles/a")).is(200);
    admin.create(&draft("articles/new"), json!({}));
    admin.delete(&draft("articles/new")).is(204);
    assert_eq!(admin.get(&draft("articles")).ids(), ["a"]);
}

#[test]
fn a_deleted_resource_keeps_its_history_and_restore_brings_it_back() {
    let (_server, admin, anonymous) = site();
    let first = admin.create("articles/a", json!({ "title": "t" }));
    admin.delete("articles/a").is(204);
    admin.delete("articles/a").is(404);
    admin.get(&draft("articles/a")).is(404);
    admin
        .try_create("articles/a", json!({ "title": "t" }))
        .fails(409, "already-exists")
        .says("restore");
    admin
        .post(&at(&first, "articles/a/publish"))
        .fails(409, "state-conflict");
    assert_eq!(
        admin
            .post(&at(&first, "articles/a/restore"))
            .is(200)
            .meta("parents"),
        json!([first])
    );
    anonymous.get("articles/a").is(404);
    admin.post("articles/a/publish").is(200);
    assert_eq!(anonymous.history("articles/a").len(), 2);
}

#[test]
fn restore_unsets_later_fields_and_publishes_nothing() {
    let (_server, admin, anonymous) = site();
    let first = admin.try_create("articles/a", json!({ "title": "t" }));
    let second = admin.save("articles/a", json!({ "body": "later" }));
    for source in [
        at(&first.revision(), "articles/a/restore"),
        as_of(
            first.meta("publishedAt").as_str().unwrap(),
            "articles/a/restore",
        ),
    ] {
        assert_eq!(admin.post(&source).is(200).attribute("body"), Value::Null);
        assert_eq!(anonymous.get("articles/a").revision(), second);
    }
    admin
        .post("articles/a/restore")
        .fails(400, "bad-version-argument");
}

#[test]
fn publishing_a_restored_version_merges_nothing_back_in() {
    let (_server, admin, anonymous) = site();
    let first = admin.try_create("articles/a", json!({ "title": "first" }));
    let pending = admin.save(&draft("articles/a"), json!({ "body": "draft" }));
    let fix = admin.save("articles/a", json!({ "slug": "bad-fix" }));
    assert_eq!(
        admin
            .post(&at(&first.revision(), "articles/a/restore"))
            .meta("parents"),
        json!([pending, fix])
    );
    admin.post("articles/a/publish").is(200);
    assert_eq!(
        anonymous.get("articles/a").at("/data/attributes"),
        first.at("/data/attributes")
    );
}

#[test]
fn unique_holds_among_latest_versions_and_compares_whole_values() {
    let (_server, admin, _) = site();
    let long = "x".repeat(5000);
    admin.create(
        "articles/a",
        json!({ "title": "a", "slug": format!("{long}1") }),
    );
    admin.create(
        "articles/b",
        json!({ "title": "b", "slug": format!("{long}2") }),
    );
    admin.save(&draft("articles/b"), json!({ "slug": format!("{long}1") }));
    admin
        .post("articles/b/publish")
        .fails(409, "not-unique")
        .blames("/data/attributes/slug");
    admin.post("articles/a/unpublish").is(204);
    admin.post("articles/b/publish").is(200);
}

#[test]
fn a_document_must_name_the_resource_of_its_url() {
    let (_server, admin, _) = site();
    admin.create("tags/t", json!({}));
    admin
        .try_create("tags/t", json!({}))
        .fails(409, "already-exists");
    admin
        .send("POST", "tags", json!({ "data": { "type": "people" } }))
        .fails(409, "identity-mismatch")
        .blames("/data/type");
    admin
        .send(
            "PATCH",
            "tags/t",
            json!({ "data": { "type": "tags", "id": "u" } }),
        )
        .fails(409, "identity-mismatch")
        .blames("/data/id");
    admin
        .send(
            "PATCH",
            "tags/t",
            json!({ "data": { "type": "tags", "id": 1 } }),
        )
        .fails(400, "bad-document")
        .blames("/data/id");
    admin.post("tags").fails(400, "bad-document");
    admin
        .try_save("tags/none", json!({}))
        .fails(404, "not-found");
}
