//! Branches: working on them, reviewing them, and closing them.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::*;

#[test]
fn a_branch_shows_its_own_changes_over_the_latest_versions() {
    let (_server, admin, anonymous) = site();
    for id in ["a", "b", "c"] {
        admin.create(&format!("articles/{id}"), json!({ "title": id }));
    }
    admin.save(&draft("articles/b"), json!({ "title": "pending" }));
    admin.open_branch("spring").is(201);
    admin.create(&on("spring", "people/p"), json!({ "name": "new" }));
    let saved = admin
        .try_save(
            &on("spring", "articles/a"),
            json!({ "title": "z", ">author": "people/p" }),
        )
        .is(200);
    admin.delete(&on("spring", "articles/c")).is(204);
    assert_eq!(
        [saved.meta("branch"), saved.meta("isWorkingCopy")],
        [json!("spring"), json!(true)]
    );
    assert_eq!(
        admin.get(&on("spring", "articles?sort=title")).ids(),
        ["b", "a"]
    );
    assert_eq!(
        admin.get(&on("spring", "articles/b")).attribute("title"),
        "b"
    );
    assert_eq!(
        admin
            .get(&on("spring", "people/p/articles?filter[author.name]=new"))
            .ids(),
        ["a"]
    );
    assert!(admin.get(&draft("people")).ids().is_empty());
    admin.save(
        &saved.resource_link("self").unwrap(),
        json!({ "body": "more" }),
    );
    assert!(
        admin
            .get(&at(&saved.revision(), "articles/a"))
            .resource_link("working-copy")
            .unwrap()
            .ends_with("onBranch:spring")
    );

    let diff = admin.get("system/branches/spring/diff");
    let changes = diff.at("/meta/changes").as_array().unwrap();
    assert_eq!(
        changes
            .iter()
            .map(|it| it["change"].as_str().unwrap())
            .collect::<Vec<_>>(),
        ["updated", "deleted", "created"]
    );
    assert_eq!(changes[0]["fields"]["title"]["after"], "z");
    admin
        .post("system/branches/spring/merge")
        .fails(409, "state-conflict")
        .says("deletion");
    assert_eq!(
        admin
            .post("system/branches/spring/publish")
            .is(200)
            .attribute("state"),
        "published"
    );
    assert_eq!(anonymous.get("articles").ids(), ["a", "b"]);
    assert_eq!(
        anonymous.get("articles/a").meta("publishedAt"),
        anonymous.get("people/p").meta("publishedAt")
    );
}

#[test]
fn a_closed_branch_keeps_its_revisions_and_its_name() {
    let (_server, admin, _) = site();
    admin.open_branch("b");
    let kept = admin.create(&on("b", "tags/t"), json!({}));
    admin
        .try_create("tags/t", json!({}))
        .fails(409, "already-exists");
    admin.delete("system/branches/b").is(204);
    admin.get(&on("b", "tags")).fails(404, "version-not-found");
    admin.try_create(&on("b", "tags/u"), json!({})).is(404);
    admin
        .post("system/branches/b/publish")
        .fails(409, "state-conflict")
        .says("abandoned");
    admin.open_branch("b").fails(409, "already-exists");
    assert_eq!(admin.get(&at(&kept, "tags/t")).meta("branch"), "b");
    assert_eq!(
        admin.get("system/branches?filter[state]=abandoned").ids(),
        ["b"]
    );
    admin.create("tags/t", json!({}));
    assert_eq!(admin.history("tags/t").len(), 2);
}

#[test]
fn merging_reaches_the_working_copies_and_publishes_nothing() {
    let (_server, admin, anonymous) = site();
    admin.create("articles/a", json!({ "title": "t" }));
    admin.open_branch("b");
    let pending = admin.save(&draft("articles/a"), json!({ "slug": "draft" }));
    let branched = admin.save(&on("b", "articles/a"), json!({ "body": "branch" }));
    let created = admin.create(&on("b", "tags/t"), json!({}));
    admin.post("system/branches/b/merge").is(200);
    let merged = admin.get(&draft("articles/a"));
    assert_eq!(
        [
            merged.attribute("slug"),
            merged.attribute("body"),
            merged.meta("parents")
        ],
        [json!("draft"), json!("branch"), json!([pending, branched])]
    );
    assert_eq!(admin.get(&draft("tags/t")).revision(), created);
    assert!(
        anonymous.get("articles/a").attribute("body").is_null()
            && anonymous.get("tags").ids().is_empty()
    );
}

#[test]
fn publishing_a_branch_leaves_another_draft_private_and_pending() {
    let (_server, admin, anonymous) = site();
    admin.create("articles/a", json!({ "title": "t" }));
    admin.open_branch("b");
    let pending = admin.save(&draft("articles/a"), json!({ "title": "private" }));
    admin.save(&on("b", "articles/a"), json!({ "body": "branch" }));
    admin.save("articles/a", json!({ "slug": "fix" }));
    admin.post("system/branches/b/publish").is(200);
    let live = anonymous.get("articles/a");
    assert_eq!(
        ["title", "body", "slug"].map(|name| live.attribute(name)),
        ["t", "branch", "fix"]
    );
    assert_eq!(admin.get(&draft("articles/a")).revision(), pending);
}

#[test]
fn one_branch_can_swap_two_slugs() {
    let (_server, admin, anonymous) = site();
    admin.open_branch("b");
    for (id, other) in [("x", "y"), ("y", "x")] {
        admin.create(
            &format!("articles/{id}"),
            json!({ "title": "t", "slug": id }),
        );
        admin.save(
            &on("b", &format!("articles/{id}")),
            json!({ "slug": other }),
        );
    }
    admin.post("system/branches/b/publish").is(200);
    assert_eq!(anonymous.get("articles?filter[slug]=x").ids(), ["y"]);
}

#[test]
fn a_branch_is_published_whole_or_not_at_all_and_readers_never_see_a_mix() {
    let (writer, admin, _) = site();
    let reader = writer.database.serve();
    let anonymous = reader.anonymous();
    for name in ["people/p", "tags/t"] {
        admin.create(name, json!({ "name": "0" }));
    }
    admin.create(
        "articles/a",
        json!({ "title": "0", ">author": "people/p", ">tags": ["tags/t"] }),
    );
    let read = |path: &str| {
        let reply = anonymous.get(path);
        let data = reply.json.pointer("/data/0").unwrap_or(reply.at("/data"));
        let values = [
            &data["attributes"]["title"],
            reply.at("/included/0/attributes/name"),
            reply.at("/included/1/attributes/name"),
        ];
        assert!(
            values[0] == values[1] && values[1] == values[2],
            "{values:?}"
        );
        values[0].clone()
    };
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        for path in [
            "articles?include=author,tags",
            "articles/a?include=author,tags",
        ] {
            scope.spawn(|| {
                (0..20_000)
                    .take_while(|_| !is_done.load(Ordering::Relaxed))
                    .for_each(|_| drop(read(path)))
            });
        }
        for round in 1..=8 {
            let name = round.to_string();
            admin.open_branch(&name);
            for path in ["people/p", "tags/t"] {
                admin.save(&on(&name, path), json!({ "name": name }));
            }
            admin.save(&on(&name, "articles/a"), json!({ "title": null }));
            admin
                .post(&format!("system/branches/{name}/publish"))
                .fails(422, "required");
            assert_eq!(
                read("articles?include=author,tags"),
                (round - 1).to_string()
            );
            admin.save(&on(&name, "articles/a"), json!({ "title": name }));
            admin
                .post(&format!("system/branches/{name}/publish"))
                .is(200);
            assert_eq!(read("articles?include=author,tags"), name);
        }
        is_done.store(true, Ordering::Relaxed);
    });
}

#[test]
fn a_resource_withdrawn_or_changed_under_a_branch_is_a_conflict_that_can_be_decided() {
    let (_server, admin, anonymous) = site();
    admin.open_branch("b");
    for id in ["unpublished", "deleted", "changed"] {
        admin.create(&format!("tags/{id}"), json!({}));
        admin.save(&on("b", &format!("tags/{id}")), json!({ "name": "branch" }));
    }
    admin.delete(&on("b", "tags/changed")).is(204);
    admin.post("tags/unpublished/unpublish").is(204);
    admin.delete("tags/deleted").is(204);
    admin.save("tags/changed", json!({ "name": "live" }));
    let refused = admin
        .post("system/branches/b/publish")
        .fails(409, "merge-conflict");
    let mut conflicts: Vec<Value> = refused
        .at("/errors")
        .as_array()
        .unwrap()
        .iter()
        .map(|error| error["meta"].clone())
        .collect();
    assert_eq!(
        admin.get("system/branches/b/diff").at("/meta/conflicts"),
        &json!(conflicts)
    );
    for (conflict, side) in conflicts.iter_mut().zip(["source", "target", "target"]) {
        assert!(conflict["id"] == conflict["target"] && conflict["field"].is_null());
        conflict["value"] = side.into();
    }
    admin
        .send(
            "POST",
            "system/branches/b/publish",
            json!({ "meta": { "resolutions": conflicts } }),
        )
        .is(200);
    assert_eq!(anonymous.get("tags").ids(), ["unpublished", "changed"]);
}

#[test]
fn a_branch_of_a_thousand_resources_publishes_in_one_request() {
    let (_server, admin, anonymous) = site();
    admin.open_branch("b");
    admin.create_all(
        &on("b", "operations"),
        (0..1000).map(|n| {
            object(
                &format!("articles/{n}"),
                json!({ "title": "t", "slug": n.to_string() }),
            )
        }),
    );
    assert_eq!(
        admin
            .post("system/branches/b/publish")
            .is(200)
            .at("/meta/changes")
            .as_array()
            .unwrap()
            .len(),
        1000
    );
    let instant = anonymous
        .get("articles/0")
        .text_at("/data/meta/revision/publishedAt");
    assert_eq!(
        anonymous
            .get(&format!(
                "articles?page[count]=true&filter[meta.revision.publishedAt]={instant}"
            ))
            .at("/meta/count"),
        1000
    );
}

#[test]
fn restoring_onto_a_branch_takes_back_a_staged_deletion() {
    let (_server, admin, anonymous) = site();
    let old = admin.create("tags/t", json!({ "name": "old" }));
    let live = admin.save("tags/t", json!({ "name": "live" }));
    admin.open_branch("b");
    admin.delete(&on("b", "tags/t")).is(204);
    assert_eq!(
        admin
            .post(&at(&old, "tags/t/restore?writeTo=onBranch:b"))
            .is(200)
            .meta("branch"),
        "b"
    );
    assert_eq!(admin.get(&draft("tags/t")).revision(), live);
    admin.post("system/branches/b/publish").is(200);
    assert_eq!(anonymous.get("tags/t").attribute("name"), "old");
}

#[test]
fn if_match_stops_a_branch_that_has_changed_since_it_was_read() {
    let (_server, admin, anonymous) = site();
    for (name, read) in [("a", "/diff"), ("b", "")] {
        let (path, tag) = (format!("system/branches/{name}"), format!("tags/{name}"));
        admin.open_branch(name);
        admin.create(&on(name, &tag), json!({ "name": "seen" }));
        let reviewer = || {
            admin.with(
                "if-match",
                &admin.get(&format!("{path}{read}")).header("etag"),
            )
        };
        let plan = json!({ "at": in_seconds(LATER), "action": "publish", "branch": name });
        let early = reviewer();
        let id = early
            .post_system("schedules", plan.clone())
            .is(201)
            .text_at("/data/id");

        admin.save(&on(name, &tag), json!({ "name": "unseen" }));
        for reply in [
            early.post(&format!("{path}/publish")),
            early.post(&format!("{path}/merge")),
            early.delete(&path),
            early.post_system("schedules", plan),
            change_schedule(&early, &id, json!({ "at": in_seconds(0) })),
        ] {
            reply.fails(412, "precondition-failed").blames("If-Match");
        }
        anonymous.get(&tag).is(404);
        let late = reviewer();
        admin.create(&format!("people/{name}"), json!({}));
        late.post(&format!("{path}/publish")).is(200);
    }
}

#[test]
fn a_draft_saved_after_a_staged_deletion_is_a_conflict() {
    let (_server, admin, anonymous) = site();
    admin.open_branch("b");
    for name in ["tags/before", "tags/after"] {
        admin.create(name, json!({}));
        admin.save(&draft(name), json!({ "name": "before" }));
        admin.delete(&on("b", name)).is(204);
    }
    admin.save(&draft("tags/after"), json!({ "name": "after" }));
    let conflict = |reply: Reply| {
        assert_eq!(reply.at("/errors").as_array().unwrap().len(), 1);
        reply
            .fails(409, "merge-conflict")
            .at("/errors/0/meta")
            .clone()
    };
    let answer = |mut conflict: Value, side: &str| {
        conflict["value"] = side.into();
        admin.send(
            "POST",
            "system/branches/b/publish",
            json!({ "meta": { "resolutions": [conflict] } }),
        )
    };
    let first = conflict(admin.post("system/branches/b/publish"));
    assert_eq!(
        [&first["id"], &first["field"], &first["target"]],
        [&json!("after"), &Value::Null, &json!("changed")]
    );
    assert_eq!(
        admin.get("system/branches/b/diff").at("/meta/conflicts/0"),
        &first
    );
    // The answer was given for the first draft, not for this one.
    let newest = admin.save(&draft("tags/after"), json!({ "name": "newest" }));
    answer(conflict(answer(first, "source")), "target").is(200);
    assert_eq!(admin.get(&draft("tags/after")).revision(), newest);
    assert_eq!(anonymous.get("tags").ids(), ["after"]);
}
