//! Erasure.

use crate::support::*;

fn assert_gone(server: &Server, name: &str) {
    let admin = server.admin();
    let replies = [format!("{name}/version-history"), format!("{name}/versions"), "system/changes".into()]
        .map(|path| admin.get(&path).text());
    for text in replies.into_iter().chain([server.database.export(), server.database.dump(), server.log()]) {
        assert!(!text.contains("MARKER"), "{text}");
    }
}

#[test]
fn an_erased_revision_is_in_no_reply_export_or_dump_and_the_graph_stays_connected() {
    let (server, admin, anonymous) = site();
    let other = server.database.serve();
    admin.create("people/p", json!({}));
    let first = admin.create("articles/a", json!({ "title": "1" }));
    let mut data =
        object("articles/a", json!({ "title": "MARKER", "body": "MARKER".repeat(1000), ">author": "people/p" }));
    data["meta"] = json!({ "revision": { "summary": "MARKER" } });
    let marked = admin.send("PATCH", "articles/a", json!({ "data": data })).is(200);
    let last = admin.save("articles/a", json!({ "title": "3", "body": null, ">author": null }));
    let (by_id, by_time) =
        (at(&marked.revision(), "articles/a"), as_of(&marked.text_at("/data/meta/revision/publishedAt"), "articles/a"));
    for client in [&anonymous, &other.admin()] {
        client.get(&by_id).is(200);
        client.get(&by_time).is(200);
    }

    admin.post(&at(&marked.revision(), "articles/a/erase")).is(204);
    for client in [&anonymous, &other.admin()] {
        client.get(&by_id).fails(404, "version-not-found");
        client.get(&by_time).is(404);
        assert_eq!(
            client.get(&client.get("articles/a").resource_link("predecessor-version").unwrap()).revision(),
            first
        );
    }
    admin.post(&at(&marked.revision(), "articles/a/restore")).is(404);
    assert_eq!(admin.get("articles/a").meta("parents"), json!([first]));
    assert!(admin.get(&at(&first, "articles/a")).resource_link("subsequent-working-copy").unwrap().ends_with(&last));
    assert_eq!(server.database.sql("SELECT count(*) FROM stemma.mentions"), "0");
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
        admin.post(&at(revision, "quotes/q/erase")).fails(409, "state-conflict");
    }
    admin.post("quotes/q/erase?wholeHistory=true").fails(409, "state-conflict");
    admin.post("quotes/q/erase").fails(400, "bad-version-argument");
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
    let refused = admin.post("articles/a/publish").fails(409, "merge-conflict");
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
