//! Ordered, polymorphic, inverse and pinned relationships, and includes.

use crate::support::*;

#[test]
fn relationship_routes_read_and_write_in_order() {
    let (_server, admin, anonymous) = site();
    for name in ["tags/a", "tags/b", "tags/c", "people/p"] {
        admin.create(name, json!({ "name": name }));
    }
    admin.create(
        "articles/x",
        json!({ "title": "t", ">tags": ["tags/c", "tags/c"] }),
    );
    let tags = "articles/x/relationships/tags";
    for (method, members, expected) in [
        (
            "POST",
            json!(["tags/b", "tags/c", "tags/a"]),
            vec!["c", "b", "a"],
        ),
        ("DELETE", json!(["tags/b", "tags/none"]), vec!["c", "a"]),
        (
            "PATCH",
            json!(["tags/b", "tags/a", "tags/c"]),
            vec!["b", "a", "c"],
        ),
    ] {
        admin.relate(method, tags, members).is(204);
        assert_eq!(anonymous.get(tags).ids(), expected);
        assert_eq!(
            ids(&anonymous.all("articles/x/tags?page[size]=2").into()),
            expected
        );
    }
    assert_eq!(admin.history("articles/x").len(), 4);
    assert_eq!(
        anonymous
            .get("articles/x/tags?sort=-name&filter[name][operator]=<>&filter[name][value]=tags/b")
            .ids(),
        ["c", "a"]
    );
    assert_eq!(
        ids(anonymous
            .get(&format!("{tags}?include=tags"))
            .at("/included")),
        ["b", "a", "c"]
    );

    let author = "articles/x/relationships/author";
    assert_eq!(anonymous.get("articles/x/author").at("/data"), &Value::Null);
    admin.relate("PATCH", author, json!("people/p")).is(204);
    assert_eq!(anonymous.get("articles/x/author").at("/data/id"), "p");
    admin
        .relate("POST", author, json!("people/p"))
        .fails(403, "unsupported-write");
    admin
        .relate("DELETE", author, json!("people/p"))
        .fails(403, "unsupported-write");
    admin
        .relate("PATCH", author, json!(["people/p"]))
        .fails(400, "bad-document");
    admin
        .relate("PATCH", author, json!("tags/a"))
        .fails(422, "invalid-value")
        .blames("/data/type");
    admin
        .relate("POST", tags, json!(["tags/a", "tags/none"]))
        .fails(404, "target-not-found")
        .blames("/data/1");
    admin.relate("PATCH", author, Value::Null).is(204);
    assert_eq!(anonymous.get(author).at("/data"), &Value::Null);
}

#[test]
fn linkage_grows_as_targets_are_published_and_the_owner_gains_no_revision() {
    let (_server, admin, anonymous) = site();
    for name in ["tags/b", "tags/c"] {
        admin.create(&draft(name), json!({}));
    }
    let only = admin.create(
        &draft("articles/a"),
        json!({ "title": "t", ">tags": ["tags/b", "tags/c"] }),
    );
    for (action, expected) in [
        ("articles/a/publish", ""),
        ("tags/c/publish", "c"),
        ("tags/b/publish", "bc"),
        ("tags/b/unpublish", "c"),
        ("tags/b/publish", "bc"),
    ] {
        admin.post(action);
        assert_eq!(
            anonymous.get("articles/a").members("tags").concat(),
            expected
        );
        assert_eq!(
            anonymous
                .get(&at(&only, "articles/a"))
                .members("tags")
                .concat(),
            expected
        );
        assert_eq!(
            admin.get(&at(&only, "articles/a")).members("tags").concat(),
            "bc"
        );
    }
    assert_eq!(admin.history("articles/a"), [only]);
}

#[test]
fn writing_back_what_was_read_keeps_hidden_members() {
    let (_server, admin, anonymous) = site();
    for name in ["tags/c", "tags/e"] {
        admin.create(name, json!({}));
    }
    for name in ["tags/b", "people/p"] {
        admin.create(&draft(name), json!({}));
    }
    admin.create(
        "articles/a",
        json!({ "title": "t", ">tags": ["tags/b", "tags/c"], ">author": "people/p" }),
    );
    admin.save(
        "articles/a",
        json!({ ">tags": ["tags/c", "tags/e"], ">author": null }),
    );
    for name in ["tags/b", "people/p"] {
        admin.post(&format!("{name}/publish")).is(200);
    }
    assert_eq!(anonymous.get("articles/a").members("tags"), ["b", "c", "e"]);
    assert_eq!(anonymous.get("articles/a/author").at("/data/id"), "p");

    for name in ["tags/b", "people/p"] {
        admin.post(&format!("{name}/unpublish")).is(204);
    }
    admin
        .relate("DELETE", "articles/a/relationships/tags", json!(["tags/b"]))
        .is(204);
    admin
        .relate(
            "DELETE",
            "articles/a/relationships/author",
            json!("people/p"),
        )
        .is(204);
    let stored = admin.get(&draft("articles/a"));
    assert_eq!(
        (
            stored.members("tags").concat(),
            stored.at("/data/relationships/author/data")
        ),
        ("ce".into(), &Value::Null)
    );
}

#[test]
fn each_view_gets_its_own_revision_of_an_included_resource_in_any_order() {
    let (_server, admin, _) = site();
    admin.create("people/p", json!({ "name": "live" }));
    let live = admin.create("articles/a", json!({ "title": "t", ">author": "people/p" }));
    admin.save(&draft("people/p"), json!({ "name": "draft" }));
    let pending = admin.save(&draft("articles/a"), json!({ "title": "u" }));
    let (included, own) = ("/included/0/attributes/name", "/data/attributes/name");
    let reads = [
        (draft("articles/a?include=author"), included, "draft"),
        (draft("people/p"), own, "draft"),
        ("articles/a?include=author".into(), included, "live"),
        ("people/p".into(), own, "live"),
        (at(&live, "articles/a?include=author"), included, "live"),
        (at(&pending, "articles/a?include=author"), included, "draft"),
        (at(&pending, "articles/a/author"), own, "draft"),
    ];
    for (path, pointer, name) in reads.iter().chain(reads.iter().rev()) {
        assert_eq!(admin.get(path).at(pointer), name, "{path}");
    }
}

#[test]
fn an_inverse_follows_the_view_and_cannot_be_changed() {
    let (_server, admin, anonymous) = site();
    for name in ["people/p", "people/q"] {
        admin.create(name, json!({}));
    }
    for name in ["articles/a", "articles/b"] {
        admin.create(name, json!({ "title": name, ">author": "people/p" }));
    }
    admin.save(&draft("articles/a"), json!({ ">author": "people/q" }));
    assert_eq!(anonymous.get("people/p").members("articles"), ["a", "b"]);
    assert_eq!(
        anonymous.get("people/p/articles?sort=-title").ids(),
        ["b", "a"]
    );
    assert_eq!(
        admin.get(&draft("people/p/relationships/articles")).ids(),
        ["b"]
    );
    assert_eq!(
        admin
            .get(&draft("people?filter[articles.title]=articles/a"))
            .ids(),
        ["q"]
    );
    admin
        .send("PATCH", "people/p", admin.get("people/p").json)
        .is(200);
    admin
        .try_save("people/p", json!({ ">articles": ["articles/a"] }))
        .fails(403, "unsupported-write")
        .says("articles.author");
    admin
        .relate(
            "POST",
            "people/q/relationships/articles",
            json!(["articles/a"]),
        )
        .fails(403, "unsupported-write");
}

#[test]
fn a_long_inverse_is_left_to_its_links_unless_it_is_included() {
    let (_server, admin, anonymous) = site();
    admin.create("people/p", json!({}));
    admin.create_all(
        "operations",
        (0..101).map(|index| {
            object(
                &format!("articles/{index}"),
                json!({ "title": "t", ">author": "people/p" }),
            )
        }),
    );
    let plain = anonymous.get("people/p");
    assert!(
        plain
            .at("/data/relationships/articles")
            .get("data")
            .is_none()
    );
    admin.send("PATCH", "people/p", plain.json).is(200);
    assert_eq!(
        anonymous
            .get("people/p?include=articles")
            .members("articles")
            .len(),
        101
    );
    assert_eq!(
        anonymous.get("people/p/relationships/articles").ids().len(),
        101
    );
}

#[test]
fn a_pin_holds_its_revision_while_the_target_is_public() {
    let (_server, admin, anonymous) = site();
    let pinned = admin.create("quotes/q", json!({ "text": "then" }));
    admin.create("images/i", json!({ "alt": "picture" }));
    admin.create(
        "articles/a",
        json!({ "title": "t", ">blocks": ["images/i", "quotes/q"] }),
    );
    let newer = admin.save("quotes/q", json!({ "text": "now" }));
    admin.save("articles/a", json!({ ">blocks": ["quotes/q", "images/i"] }));
    let read = anonymous.get("articles/a?include=blocks.source");
    assert_eq!(
        read.text_at("/data/relationships/blocks/data/0/meta/revision"),
        pinned
    );
    assert_eq!(read.at("/included/0/attributes/text"), "then");
    assert_eq!(
        anonymous.get("articles/a/blocks?filter[text]=then").ids(),
        ["q"]
    );
    assert_eq!(
        anonymous
            .get("articles?filter[blocks.text]=then&filter[blocks.alt]=picture")
            .ids(),
        ["a"]
    );
    assert!(
        anonymous
            .get("articles?filter[blocks.text]=now")
            .ids()
            .is_empty()
    );
    anonymous.get(&at(&pinned, "quotes/q")).is(404);

    admin.post("quotes/q/unpublish").is(204);
    assert_eq!(
        ids(anonymous.get("articles/a?include=blocks").at("/included")),
        ["i"]
    );
    admin.post("quotes/q/publish").is(200);
    admin
        .relate(
            "POST",
            "articles/a/relationships/blocks",
            json!([format!("quotes/q@{newer}")]),
        )
        .is(204);
    assert_eq!(
        anonymous
            .get("articles/a/blocks")
            .at("/data/0/attributes/text"),
        "now"
    );
    admin
        .try_save("articles/a", json!({ ">blocks": ["quotes/q@00000000"] }))
        .fails(404, "target-not-found");
}

#[test]
fn a_pin_to_a_draft_is_published_only_with_that_draft() {
    let (_server, admin, anonymous) = site();
    admin.create(&draft("quotes/q"), json!({}));
    admin.create(
        &draft("articles/a"),
        json!({ "title": "t", ">blocks": ["quotes/q"] }),
    );
    admin
        .post("articles/a/publish")
        .fails(409, "pinned-draft")
        .blames("/data/relationships/blocks");
    admin.open_branch("b");
    admin.create(&on("b", "articles/b"), json!({ "title": "t" }));
    admin.create(&on("b", "quotes/r"), json!({}));
    admin.save(&on("b", "articles/b"), json!({ ">blocks": ["quotes/r"] }));
    admin.post("system/branches/b/publish").is(200);
    assert_eq!(anonymous.get("articles/b").members("blocks"), ["r"]);
}

#[test]
fn a_document_holds_one_revision_of_each_resource() {
    let (_server, admin, anonymous) = site();
    admin.create("people/p", json!({}));
    let mut pins = vec![admin.create("images/i", json!({ "alt": "1" }))];
    admin.create(
        "articles/a",
        json!({ "title": "t", ">blocks": ["images/i"], ">author": "people/p" }),
    );
    pins.push(admin.save("images/i", json!({ "alt": "2" })));
    admin.create(
        "articles/b",
        json!({ "title": "t", ">blocks": ["images/i"], ">cover": "images/i",
            ">author": "people/p" }),
    );
    admin.save("images/i", json!({ "alt": "3" }));
    let alts = |reply: &Reply| {
        reply
            .at("/included")
            .as_array()
            .unwrap()
            .iter()
            .filter_map(|it| it["attributes"]["alt"].as_str())
            .collect::<String>()
    };
    let list = anonymous.get("articles?include=blocks");
    assert_eq!(alts(&list), "1");
    assert_eq!(
        [0, 1].map(|index| list.text_at(&format!(
            "/data/{index}/relationships/blocks/data/0/meta/revision"
        ))),
        pins[..]
    );
    assert_eq!(alts(&anonymous.get("articles?include=blocks,cover")), "3");
    // The view's revision wins even when a deeper level reaches it, and the primary data is not
    // repeated.
    let deep = anonymous.get("articles/a?include=blocks,author.articles.cover");
    assert_eq!(
        (alts(&deep), ids(deep.at("/included")).len()),
        ("3".into(), 3)
    );
}
