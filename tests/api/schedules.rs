//! Scheduled publishing.

use crate::support::*;

#[test]
fn a_moved_schedule_runs_once_among_three_servers_with_the_revision_it_was_given() {
    let (first, admin, anonymous) = site();
    let _others = [first.database.serve(), first.database.serve()];
    let approved = admin.create(&draft("tags/t"), json!({ "name": "approved" }));
    let id = schedule(&admin, "publish", "tags/t");
    let later = admin.save(&draft("tags/t"), json!({ "name": "later" }));
    change_schedule(&admin, &id, json!({ "revision": later })).fails(403, "unsupported-write");
    let time = in_seconds(1);
    change_schedule(&admin, &id, json!({ "at": time })).is(200);
    assert_eq!(outcome(&admin, &id).attribute("state"), "done");
    assert_eq!(
        [
            anonymous.get("tags/t").revision(),
            admin.get(&draft("tags/t")).revision()
        ],
        [approved, later]
    );
    assert_eq!(
        admin
            .get("system/changes?filter[event]=publish")
            .ids()
            .len(),
        1
    );
    assert_eq!(
        admin
            .get(&format!("system/changes?filter[event]=publish&filter[at][operator]=>=&filter[at][value]={time}"))
            .ids()
            .len(),
        1
    );
    change_schedule(&admin, &id, json!({ "at": in_seconds(1) })).fails(409, "state-conflict");
}

#[test]
fn schedules_that_fell_due_with_no_server_running_run_in_order_on_restart() {
    let (mut server, admin, _) = site();
    admin.create(&draft("tags/t"), json!({}));
    let [unpublish, publish] =
        ["unpublish", "publish"].map(|action| schedule(&admin, action, "tags/t"));
    server.terminate();
    for id in [&publish, &unpublish] {
        bring_due(&server.database, id);
    }
    let servers = together(3, |_| server.database.serve());
    let admin = servers[0].admin();
    assert_eq!(outcome(&admin, &unpublish).attribute("state"), "done");
    let events: Vec<Value> = admin
        .all("system/changes")
        .iter()
        .map(|it| it["attributes"]["event"].clone())
        .collect();
    assert_eq!(events, ["save", "publish", "unpublish"]);
}

#[test]
fn a_schedule_publishes_only_what_was_approved() {
    let (server, admin, anonymous) = site();
    admin.open_branch("b");
    admin.create(&on("b", "tags/branched"), json!({}));
    for id in ["discarded", "deleted", "conflicting", "cancelled"] {
        admin.create(&format!("tags/{id}"), json!({}));
        admin.save(&draft(&format!("tags/{id}")), json!({ "name": "MARKER" }));
    }
    let ids = ["b", "tags/discarded", "tags/deleted", "tags/conflicting"]
        .map(|name| schedule(&admin, "publish", name));
    let cancelled = schedule(&admin, "publish", "tags/cancelled");
    admin
        .delete(&format!("system/schedules/{cancelled}"))
        .is(204);
    admin.save(&on("b", "tags/branched"), json!({ "name": "unapproved" }));
    admin.delete(&draft("tags/discarded")).is(204);
    admin.delete("tags/deleted").is(204);
    admin.save("tags/conflicting", json!({ "name": "fix" }));
    for (id, cause) in ids
        .iter()
        .zip(["changed", "discarded", "deleted", "both sides"])
    {
        bring_due(&server.database, id);
        let failed = outcome(&admin, id);
        assert_eq!(failed.attribute("state"), "failed");
        assert_holds(&failed.text_at("/data/attributes/error/detail"), &[cause]);
        assert!(!failed.text().contains("MARKER"));
    }
    assert_eq!(
        anonymous.get("tags").ids(),
        ["discarded", "conflicting", "cancelled"]
    );
    assert!(!anonymous.get("tags").text().contains("MARKER"));

    change_schedule(&admin, &ids[0], json!({ "at": in_seconds(0) })).is(200);
    assert_eq!(outcome(&admin, &ids[0]).attribute("state"), "done");
    assert_eq!(
        anonymous.get("tags/branched").attribute("name"),
        "unapproved"
    );
}

#[test]
fn a_schedule_that_fails_at_the_last_check_leaves_nothing() {
    let (server, admin, anonymous) = site();
    admin.create(&draft("articles/a"), json!({ "title": "t", "slug": "s" }));
    let id = schedule(&admin, "publish", "articles/a");
    admin.create("articles/b", json!({ "title": "t", "slug": "s" }));
    bring_due(&server.database, &id);
    assert_eq!(
        outcome(&admin, &id).at("/data/attributes/error/code"),
        "not-unique"
    );
    assert_eq!(anonymous.get("articles").ids(), ["b"]);
}

#[test]
fn a_bad_schedule_is_refused_at_its_place() {
    let (_server, admin, _) = site();
    admin.create("tags/t", json!({}));
    let time = in_seconds(LATER);
    for (attributes, status, place) in [
        (json!({ "action": "publish", "branch": "b" }), 422, "at"),
        (json!({ "at": "tomorrow" }), 422, "at"),
        (json!({ "at": time, "action": "delete" }), 422, "action"),
        (json!({ "at": time, "action": "publish" }), 422, "branch"),
        (
            json!({ "at": time, "action": "publish", "branch": "none" }),
            404,
            "branch",
        ),
        (
            json!({ "at": time, "action": "publish", "resourceType": "tags",
                "resourceId": "none" }),
            404,
            "resourceId",
        ),
        (
            json!({ "at": time, "action": "publish", "resourceType": "tags", "resourceId": "t",
                "revision": "00000000" }),
            404,
            "revision",
        ),
    ] {
        admin
            .post_system("schedules", attributes)
            .is(status)
            .blames(&format!("/data/attributes/{place}"));
    }
}

#[track_caller]
fn assert_fails(server: &Server, id: &str, cause: &str) {
    let ran = run_schedule(server, id);
    assert_eq!(ran.attribute("state"), "failed");
    assert_holds(&ran.text_at("/data/attributes/error/detail"), &[cause]);
}

#[test]
fn a_schedule_does_not_bring_back_what_was_taken_down_after_its_approval() {
    let (server, admin, anonymous) = site();
    let first = admin.create(&draft("tags/t"), json!({ "name": "first" }));
    let id = schedule(&admin, "publish", "tags/t");
    admin.save(&draft("tags/t"), json!({ "name": "retracted" }));
    admin.post("tags/t/publish").is(200);
    admin.post("tags/t/unpublish").is(204);
    assert_eq!(
        server
            .as_role("editor")
            .get("system/pending-schedules")
            .at("/data/0/attributes/voidedBy"),
        "unpublish"
    );
    assert_fails(&server, &id, "unpublished after");
    // Not by hand either, nor when the schedule is approved again.
    admin
        .post(&at(&first, "tags/t/publish"))
        .fails(409, "state-conflict")
        .says("restore");
    change_schedule(&admin, &id, json!({ "at": in_seconds(LATER) })).is(200);
    assert_fails(&server, &id, "later version");
    anonymous.get("tags/t").is(404);
    assert!(admin.get("system/pending-schedules").ids().is_empty());

    // Bringing the resource back does not bring back the approval.
    for (name, cause) in [
        ("unpublished", "unpublished after"),
        ("deleted", "deleted after"),
    ] {
        let path = format!("tags/{name}");
        let live = admin.create(&path, json!({ "name": "live" }));
        admin.open_branch(name);
        admin.save(&on(name, &path), json!({ "name": "branch" }));
        let id = schedule(&admin, "publish", name);
        if name == "deleted" {
            admin.delete(&path).is(204);
            admin.post(&at(&live, &format!("{path}/restore"))).is(200);
        } else {
            admin.post(&format!("{path}/unpublish")).is(204);
        }
        admin.post(&format!("{path}/publish")).is(200);
        assert_fails(&server, &id, cause);
        assert_eq!(anonymous.get(&path).attribute("name"), "live");
    }
}

#[test]
fn a_scheduled_unpublish_of_one_revision_leaves_its_replacement_up() {
    let (server, admin, anonymous) = site();
    let of_revision = |revision: &str| {
        let attributes = json!({ "at": in_seconds(LATER), "action": "unpublish",
            "resourceType": "tags", "resourceId": "t", "revision": revision });
        admin
            .post_system("schedules", attributes)
            .is(201)
            .text_at("/data/id")
    };
    let (of_old, of_any) = (
        of_revision(&admin.create("tags/t", json!({}))),
        schedule(&admin, "unpublish", "tags/t"),
    );
    let replacement = admin.save("tags/t", json!({ "name": "replacement" }));
    assert_fails(&server, &of_old, "stays published");
    anonymous.get("tags/t").is(200);
    for id in [of_revision(&replacement), of_any] {
        assert_eq!(run_schedule(&server, &id).attribute("state"), "done");
        anonymous.get("tags/t").is(404);
        admin.post("tags/t/publish").is(200);
    }
}

#[test]
fn a_strict_schedule_is_refused_at_once_if_it_would_fail_now() {
    let (_server, admin, anonymous) = site();
    admin.create(&draft("articles/a"), json!({}));
    let strictly = |seconds: i64| {
        let attributes = json!({ "at": in_seconds(seconds), "action": "publish",
            "resourceType": "articles", "resourceId": "a" });
        admin.send(
            "POST",
            "system/schedules?strict=true",
            json!({ "data": { "type": "schedules", "attributes": attributes } }),
        )
    };
    strictly(LATER).fails(422, "required").says("title");
    admin.save(&draft("articles/a"), json!({ "title": "t" }));
    strictly(-60)
        .fails(422, "invalid-value")
        .blames("/data/attributes/at");
    assert!(admin.get("system/schedules").ids().is_empty());
    strictly(LATER).is(201);
    anonymous.get("articles/a").is(404);
    assert_eq!(admin.get("system/changes").ids().len(), 2);
}
