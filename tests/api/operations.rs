//! The Atomic Operations extension.

use crate::support::*;

#[test]
fn operations_run_in_order_with_local_ids_in_the_requests_view() {
    let (_server, admin, anonymous) = site();
    admin.create(&draft("tags/old"), json!({}));
    let person = json!({ "type": "people", "lid": "p" });
    let reply = admin
        .operations(
            &draft("operations"),
            json!([
                { "op": "add", "data": person },
                { "op": "add", "href": "/jsonapi/articles", "data": { "type": "articles", "id": "a",
                    "relationships": { "author": { "data": person } } } },
                { "op": "update", "data": { "type": "people", "lid": "p",
                    "attributes": { "name": "named" } } },
                { "op": "add", "data": { "type": "tags", "id": "t" } },
                { "op": "add", "ref": { "type": "articles", "id": "a", "relationship": "tags" },
                    "data": linkage(&json!(["tags/t"])) },
                { "op": "remove", "href": "tags/old" },
            ]),
        )
        .is(200);
    assert!(reply.header("content-type").starts_with(ATOMIC));
    let results = reply.at("/atomic:results").as_array().unwrap();
    assert_eq!(
        results
            .iter()
            .map(|it| it["data"]["type"].as_str().unwrap_or("-"))
            .collect::<Vec<_>>(),
        ["people", "articles", "people", "tags", "-", "-"]
    );
    let read = admin.get(&draft("articles/a?include=author"));
    assert_eq!(
        (
            read.at("/included/0/attributes/name"),
            read.members("tags").concat()
        ),
        (&json!("named"), "t".into())
    );
    assert_eq!(admin.get(&draft("tags")).ids(), ["t"]);
    assert!(anonymous.get("articles").ids().is_empty());
}

#[test]
fn one_bad_operation_undoes_all_and_is_pointed_at() {
    let (_server, admin, _) = site();
    admin.create("articles/a", json!({ "title": "t", "slug": "taken" }));
    let add = |name, fields| json!({ "op": "add", "data": object(name, fields) });
    for (bad, status, place) in [
        (
            add("articles/b", json!({ "views": "x" })),
            422,
            "/data/attributes/views",
        ),
        (add("articles/b", json!({})), 422, "/data/attributes/title"),
        (
            add("articles/b", json!({ "title": "t", "slug": "taken" })),
            409,
            "/data/attributes/slug",
        ),
        (add("tags/new", json!({})), 409, "/data/id"),
        (
            json!({ "op": "remove", "ref": { "type": "tags", "id": "none" } }),
            404,
            "",
        ),
        (
            json!({ "op": "remove", "ref": { "type": "tags", "lid": "none" } }),
            400,
            "/ref/lid",
        ),
        (json!({ "op": "upsert" }), 400, "/op"),
    ] {
        admin
            .operations("operations", json!([add("tags/new", json!({})), bad]))
            .is(status)
            .blames(&format!("/atomic:operations/1{place}"));
    }
    assert!(admin.get(&draft("tags")).ids().is_empty());
    admin
        .send("POST", "operations", json!({ "atomic:operations": [] }))
        .fails(415, "unsupported-media-type")
        .says("ext=");
}

#[test]
fn a_batch_publishes_at_one_instant_and_can_swap_unique_values() {
    let (_server, admin, _) = site();
    for id in ["a", "b"] {
        admin.create(
            &format!("articles/{id}"),
            json!({ "title": "t", "slug": id }),
        );
    }
    let update =
        |name, slug| json!({ "op": "update", "data": object(name, json!({ "slug": slug })) });
    let reply = admin
        .operations(
            "operations",
            json!([update("articles/a", "b"), update("articles/b", "a")]),
        )
        .is(200);
    assert_eq!(
        reply.at("/atomic:results/0/data/meta/revision/publishedAt"),
        reply.at("/atomic:results/1/data/meta/revision/publishedAt")
    );
}

#[test]
fn operations_publish_and_unpublish_all_or_nothing() {
    let (server, admin, anonymous) = site();
    admin.create("tags/live", json!({ "name": "live" }));
    let seen = admin.create(&draft("articles/a"), json!({ "title": "seen" }));
    admin.save(&draft("articles/a"), json!({ "title": "saved later" }));
    admin.create(&draft("articles/untitled"), json!({}));
    let step = |href: &str| json!({ "op": "update", "href": href });
    let mut publish = step("articles/a/publish");
    publish["meta"] = json!({ "revision": { "id": seen } });
    let good = json!([publish, step("tags/live/unpublish")]);

    let reply = admin.operations(
        "operations",
        json!([good[0], good[1], step("articles/untitled/publish")]),
    );
    let place = reply.fails(422, "required");
    assert_holds(&place.text(), &["/atomic:operations/2"]);
    for path in ["operations".to_owned(), draft("operations")] {
        server
            .as_role("editor")
            .operations(&path, json!([good[0]]))
            .is(403);
        server
            .as_role("editor")
            .operations(&path, json!([good[1]]))
            .is(403);
    }
    let wrong = json!([{ "op": "remove", "href": "articles/a/publish" }]);
    admin.operations("operations", wrong).is(400);
    anonymous.get("articles/a").is(404);
    anonymous.get("tags/live").is(200);

    admin.operations("operations", good).is(200);
    assert_eq!(anonymous.get("articles/a").attribute("title"), "seen");
    anonymous.get("tags/live").is(404);
    admin
        .operations("operations", json!([step("articles/a/publish")]))
        .is(200);
    assert_eq!(
        anonymous.get("articles/a").attribute("title"),
        "saved later"
    );
}
