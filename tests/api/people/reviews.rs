//! Asking for reviews, answering them, and types that need them.

use super::*;

const REVIEWED: &str = r#"
locales = { default = "en", others = ["de"] }
stac = { title = "Coast", review = true }
[types.articles]
review = true
attributes.title = { type = "string", localized = true }
attributes.body = { type = "string" }
[types.tags]
attributes.name = { type = "string" }
"#;

/// The server, and two publishers.
fn desk() -> (Server, Client, Client) {
    let (server, ..) = site_with(REVIEWED);
    let [ada, ben] = ["ada", "ben"].map(|name| person(&server, name, "publisher"));
    (server, ada, ben)
}

#[track_caller]
fn ask(client: &Client, name: &str) -> String {
    try_ask(client, name).is(201).text_at("/data/id")
}

#[track_caller]
fn approve(client: &Client, name: &str) -> String {
    let review = ask(client, name);
    answer(client, &review, "approved").is(200);
    review
}

fn state(client: &Client, review: &str) -> Value {
    client
        .get(&format!("system/reviews/{review}"))
        .attribute("state")
}

#[track_caller]
fn needs_review(reply: Reply) {
    reply.fails(409, "review-required");
}

#[test]
fn an_editor_asks_a_publisher_answers_and_a_later_save_outdates_it() {
    let (server, admin, anonymous) = site();
    let (ed, pat) = (person(&server, "ed", "editor"), server.as_role("publisher"));
    let revision = ed.create(&draft("articles/a"), json!({ "title": "1" }));
    let attributes = json!({ "resourceType": "articles", "resourceId": "a", "note": "MARKER" });
    let asked = ed.post_system("reviews", attributes).is(201);
    assert_eq!(
        ["state", "revision", "author"].map(|it| asked.attribute(it)),
        ["open", &revision, "ed"].map(Value::from)
    );
    let first = asked.text_at("/data/id");
    try_ask(&ed, "articles/a").is(409).says("already");
    try_ask(&ed, "articles/none").blames("/data/attributes/resourceId");
    anonymous.get("system/reviews").is(401);
    let outsider =
        anonymous.bearer(&server.secret(json!({ "role": "publisher", "types": ["tags"] })));
    assert!(outsider.get("system/reviews").ids().is_empty());
    answer(&outsider, &first, "approved").is(404);
    answer(&ed, &first, "approved").is(403);
    answer(&pat, &first, "open").is(422);
    let declined = change(
        &pat,
        "reviews",
        &first,
        json!({ "state": "declined", "reply": "MARKER" }),
    )
    .is(200);
    assert_eq!(declined.attribute("reply"), "MARKER");
    answer(&pat, &first, "approved").is(409);

    let second = ask(&ed, "articles/a");
    ed.save(&draft("articles/a"), json!({ "title": "2" }));
    answer(&pat, &second, "approved").is(409);
    let third = approve(&pat, "articles/a");
    anonymous.get("articles/a").is(404);
    pat.post("articles/a/publish").is(200);
    try_ask(&ed, "articles/a").is(409).says("pending draft");
    ed.save(&draft("articles/a"), json!({ "title": "3" }));
    assert_eq!(
        [&first, &second, &third].map(|it| state(&ed, it)),
        ["declined", "outdated", "approved"]
    );
    assert_eq!(
        ed.get("system/reviews?filter[state]=outdated").ids(),
        [second]
    );

    let feed =
        admin.get("system/changes?filter[event][operator]=STARTS_WITH&filter[event][value]=review");
    let events = Vec::from_iter(
        feed.at("/data")
            .as_array()
            .unwrap()
            .iter()
            .map(|it| &it["attributes"]["event"]),
    );
    assert_eq!(
        events,
        [
            "review-open",
            "review-decline",
            "review-open",
            "review-open",
            "review-approve"
        ]
    );
    let export = server.database.export();
    let copy = Database::new(SITE);
    copy.import(&export);
    assert_eq!(copy.export(), export);
    admin.post(&at(&revision, "articles/a/erase")).is(204);
    assert!(!admin.get("system/reviews").text().contains("MARKER"));
}

#[test]
fn only_a_person_who_wrote_none_of_it_can_approve() {
    let (server, ada, ben) = desk();
    let root = person(&server, "root", "admin");
    let token = root
        .post_system("tokens", json!({ "role": "publisher" }))
        .text_at("/data/attributes/secret");
    let roots_token = server.anonymous().bearer(&token);
    ada.create(&draft("articles/a"), json!({ "title": "1" }));
    roots_token.save(&draft("articles/a"), json!({ "title": "2" }));
    server
        .admin()
        .save(&draft("articles/a"), json!({ "title": "3" }));
    let review = ask(&ada, "articles/a");
    for writer in [&ada, &root, &roots_token] {
        answer(writer, &review, "approved")
            .is(403)
            .says("You wrote some");
    }
    answer(&server.admin(), &review, "approved")
        .is(403)
        .says("Only a person");
    needs_review(ada.post("articles/a/publish"));
    answer(&ben, &review, "approved").is(200);
    answer(&ben, &review, "declined").is(200);
    needs_review(ada.post("articles/a/publish"));
    approve(&ben, "articles/a");
    ada.post("articles/a/publish").is(200);

    // What is published no longer counts against its writers.
    ben.save(&draft("articles/a"), json!({ "title": "4" }));
    approve(&roots_token, "articles/a");
    ben.post("articles/a/publish").is(200);
    ada.post("articles/a/unpublish").is(204);
    ada.post("articles/a/publish").is(200);
}

#[test]
fn direct_writes_batches_schedules_translations_and_stac_need_an_approval() {
    let (server, ada, ben) = desk();
    needs_review(ada.try_create("articles/a", json!({ "title": "0" })));
    ada.create("tags/t", json!({ "name": "free" }));
    ada.create(&draft("articles/a"), json!({ "title": "1" }));
    let early = schedule(&ada, "publish", "articles/a");
    assert_eq!(
        run_schedule(&server, &early).attribute("error")["code"],
        "review-required"
    );
    let planned = schedule(&ada, "publish", "articles/a");
    approve(&ben, "articles/a");
    assert_eq!(run_schedule(&server, &planned).attribute("state"), "done");

    needs_review(ada.try_save("articles/a", json!({ "title": "2" })));
    needs_review(ada.try_save("/de/jsonapi/articles/a", json!({ "title": "eins" })));
    let update = json!({ "op": "update", "data": object("articles/a", json!({ "title": "x" })) });
    let publish = json!({ "op": "update", "href": "articles/a/publish" });
    needs_review(ada.operations("operations", vec![update.clone()]));
    ada.save(&draft("articles/a"), json!({ "title": "2" }));
    ada.save(&draft("/de/jsonapi/articles/a"), json!({ "title": "zwei" }));
    approve(&ben, "articles/a");
    needs_review(ada.operations(&draft("operations"), vec![update, publish.clone()]));
    needs_review(ada.post("/de/jsonapi/articles/a/publish"));
    ada.operations(&draft("operations"), vec![publish]).is(200);
    let german = json!({ "resourceType": "articles", "resourceId": "a", "locale": "de" });
    answer(
        &ben,
        &ada.post_system("reviews", german)
            .is(201)
            .text_at("/data/id"),
        "approved",
    )
    .is(200);
    ada.post("/de/jsonapi/articles/a/publish").is(200);

    let collection = json!({ "type": "Collection", "stac_version": "1.0.0", "id": "c", "description": "d",
        "license": "CC0-1.0", "links": [], "extent": { "spatial": { "bbox": [[0, 0, 1, 1]] },
        "temporal": { "interval": [[null, null]] } } });
    let refusal = ada
        .with("content-type", "application/json")
        .send("POST", "/stac/collections", collection)
        .is(409);
    assert_holds(&refusal.text(), &["review-required"]);
}

#[test]
fn a_clean_merge_keeps_a_branchs_approval_and_a_change_or_a_resolution_does_not() {
    let (_server, ada, ben) = desk();
    ada.create(&draft("articles/a"), json!({ "title": "1", "body": "1" }));
    approve(&ben, "articles/a");
    ada.post("articles/a/publish").is(200);
    for (branch, fields) in [
        ("x", json!({ "title": "x" })),
        ("y", json!({ "body": "y" })),
        ("z", json!({ "title": "z" })),
    ] {
        ada.open_branch(branch);
        ada.save(&on(branch, "articles/a"), fields);
        needs_review(ada.post(&format!("system/branches/{branch}/publish")));
    }
    let [x, y, _] = ["x", "y", "z"].map(|branch| approve(&ben, branch));
    ada.create(&on("x", "tags/t"), json!({}));
    assert_eq!(state(&ada, &x), "outdated");
    needs_review(ada.post("system/branches/x/publish"));
    approve(&ben, "x");
    for branch in ["x", "y"] {
        ada.post(&format!("system/branches/{branch}/publish"))
            .is(200);
    }
    assert_eq!([state(&ada, &x), state(&ada, &y)], ["outdated", "approved"]);
    needs_review(resolving(
        &ada,
        "POST",
        "system/branches/z/publish",
        Value::Null,
        &json!("unseen"),
    ));
    assert_eq!(
        *ada.get("articles/a").at("/data/attributes"),
        json!({ "title": "x", "body": "y" })
    );
}

#[test]
fn an_import_is_exempt_and_check_says_when_nobody_could_approve() {
    let database = Database::new(REVIEWED);
    let file = database.path("articles.csv");
    std::fs::write(&file, "id,title\na,Imported\n").unwrap();
    succeeded(database.run(&["import", &file, "--type", "articles"]));
    assert_holds(
        &succeeded(database.run(&["check"])),
        &["no person may approve"],
    );
    let server = database.serve();
    server.anonymous().get("articles/a").is(200);
    person(&server, "ada", "publisher");
    assert!(!succeeded(database.run(&["check"])).contains("no person"));
}
