//! Scheduled publishing.

use crate::support::*;

const LATER: i64 = 3600;

fn schedule(client: &Client, action: &str, name: &str) -> String {
    let attributes = match name.split_once('/') {
        Some((ty, id)) => json!({ "at": in_seconds(LATER), "action": action, "resourceType": ty, "resourceId": id }),
        None => json!({ "at": in_seconds(LATER), "action": action, "branch": name }),
    };
    client.post_system("schedules", attributes).is(201).text_at("/data/id")
}

fn change(client: &Client, id: &str, attributes: Value) -> Reply {
    client.send(
        "PATCH",
        &format!("system/schedules/{id}"),
        json!({ "data": { "type": "system--schedules", "id": id, "attributes": attributes } }),
    )
}

/// Lets its time come, without approving it again.
fn bring_due(database: &Database, id: &str) {
    database.sql(&format!("UPDATE stemma.schedules SET at = now() WHERE id = '{id}'"));
}

fn outcome(client: &Client, id: &str) -> Reply {
    let read = || client.get(&format!("system/schedules/{id}"));
    eventually("the schedule runs", || read().attribute("state") != "pending");
    read()
}

#[test]
fn a_moved_schedule_runs_once_among_three_servers_with_the_revision_it_was_given() {
    let (first, admin, anonymous) = site();
    let _others = [first.database.serve(), first.database.serve()];
    let approved = admin.create(&draft("tags/t"), json!({ "name": "approved" }));
    let id = schedule(&admin, "publish", "tags/t");
    let later = admin.save(&draft("tags/t"), json!({ "name": "later" }));
    change(&admin, &id, json!({ "revision": later })).fails(403, "unsupported-write");
    let time = in_seconds(1);
    change(&admin, &id, json!({ "at": time })).is(200);
    assert_eq!(outcome(&admin, &id).attribute("state"), "done");
    assert_eq!([anonymous.get("tags/t").revision(), admin.get(&draft("tags/t")).revision()], [approved, later]);
    assert_eq!(admin.get("system/changes?filter[event]=publish").ids().len(), 1);
    assert_eq!(
        admin
            .get(&format!("system/changes?filter[event]=publish&filter[at][operator]=>=&filter[at][value]={time}"))
            .ids()
            .len(),
        1
    );
    change(&admin, &id, json!({ "at": in_seconds(1) })).fails(409, "state-conflict");
}

#[test]
fn schedules_that_fell_due_with_no_server_running_run_in_order_on_restart() {
    let (mut server, admin, _) = site();
    admin.create(&draft("tags/t"), json!({}));
    let [unpublish, publish] = ["unpublish", "publish"].map(|action| schedule(&admin, action, "tags/t"));
    server.terminate();
    for id in [&publish, &unpublish] {
        bring_due(&server.database, id);
    }
    let servers = together(3, |_| server.database.serve());
    let admin = servers[0].admin();
    assert_eq!(outcome(&admin, &unpublish).attribute("state"), "done");
    let events: Vec<Value> = admin.all("system/changes").iter().map(|it| it["attributes"]["event"].clone()).collect();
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
    let ids = ["b", "tags/discarded", "tags/deleted", "tags/conflicting"].map(|name| schedule(&admin, "publish", name));
    let cancelled = schedule(&admin, "publish", "tags/cancelled");
    admin.delete(&format!("system/schedules/{cancelled}")).is(204);
    admin.save(&on("b", "tags/branched"), json!({ "name": "unapproved" }));
    admin.delete(&draft("tags/discarded")).is(204);
    admin.delete("tags/deleted").is(204);
    admin.save("tags/conflicting", json!({ "name": "fix" }));
    for (id, cause) in ids.iter().zip(["changed", "discarded", "deleted", "both sides"]) {
        bring_due(&server.database, id);
        let failed = outcome(&admin, id);
        assert_eq!(failed.attribute("state"), "failed");
        assert_holds(&failed.text_at("/data/attributes/error/detail"), &[cause]);
        assert!(!failed.text().contains("MARKER"));
    }
    assert_eq!(anonymous.get("tags").ids(), ["discarded", "conflicting", "cancelled"]);
    assert!(!anonymous.get("tags").text().contains("MARKER"));

    change(&admin, &ids[0], json!({ "at": in_seconds(0) })).is(200);
    assert_eq!(outcome(&admin, &ids[0]).attribute("state"), "done");
    assert_eq!(anonymous.get("tags/branched").attribute("name"), "unapproved");
}

#[test]
fn a_schedule_that_fails_at_the_last_check_leaves_nothing() {
    let (server, admin, anonymous) = site();
    admin.create(&draft("articles/a"), json!({ "title": "t", "slug": "s" }));
    let id = schedule(&admin, "publish", "articles/a");
    admin.create("articles/b", json!({ "title": "t", "slug": "s" }));
    bring_due(&server.database, &id);
    assert_eq!(outcome(&admin, &id).at("/data/attributes/error/code"), "not-unique");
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
        (json!({ "at": time, "action": "publish", "branch": "none" }), 404, "branch"),
        (json!({ "at": time, "action": "publish", "resourceType": "tags", "resourceId": "none" }), 404, "resourceId"),
        (
            json!({ "at": time, "action": "publish", "resourceType": "tags", "resourceId": "t", "revision": "00000000" }),
            404,
            "revision",
        ),
    ] {
        admin.post_system("schedules", attributes).is(status).blames(&format!("/data/attributes/{place}"));
    }
}
