//! Standbys that take over, and addresses that lead to the wrong place.

use crate::support::*;

#[test]
fn after_a_failover_nothing_that_was_lost_is_served() {
    let receiver = Receiver::start();
    let primary = OtherPostgres::new("", "");
    let standby = primary.standby();
    let proxy = Proxy::to_other(&primary, &receiver.config(""));
    let server = proxy.database.serve();
    let (admin, anonymous) = (server.admin(), server.anonymous());
    admin.create("articles/a", json!({ "title": "kept" }));
    eventually("the hook has caught up", || {
        server.metric("stemma_webhook_pending_events{hook=\"site\"}") == 0
    });
    standby.catch_up_with(&primary);
    standby.stop_following();

    admin.save("articles/a", json!({ "title": "lost" }));
    let lost_token = server.as_role("editor");
    for _ in 0..2 {
        assert_eq!(anonymous.get("articles/a").attribute("title"), "lost");
        lost_token.get(&draft("articles/a")).is(200);
    }
    receiver.accepted(4);
    standby.promote();
    // The log grows past its old end before the server looks again.
    standby.database(SITE).import(old_tags(2));
    proxy.lead_to(&standby);

    assert_eq!(anonymous.get("articles/a").attribute("title"), "kept");
    lost_token.get(&draft("articles/a")).is(401);
    assert_eq!(server.metric("stemma_database_changes_total"), 1);
    let deliveries = receiver.accepted(8);
    assert_eq!(
        deliveries[2].body["data"]["id"],
        deliveries[4].body["data"]["id"]
    );
    let ids = std::collections::HashSet::<_>::from_iter(deliveries.iter().map(|it| &it.id));
    assert_eq!(ids.len(), 8);
}

#[test]
fn an_address_that_leads_to_a_standby_for_a_moment_is_not_used() {
    let primary = OtherPostgres::new("", "");
    let standby = primary.standby();
    let proxy = Proxy::to_other(&primary, SITE);
    let server = proxy.database.serve();
    let (admin, anonymous) = (server.admin(), server.anonymous());
    admin.create("tags/t", json!({}));
    server.as_role("reader");
    standby.catch_up_with(&primary);
    standby.stop_following();
    let on_standby = standby.database(SITE);
    assert_eq!(on_standby.export(), proxy.database.export());
    assert_holds(&succeeded(on_standby.run(&["token", "list"])), &["reader"]);
    succeeded(on_standby.run(&["check"]));
    assert_holds(&on_standby.refusal(), &["standby", "primary"]);

    admin.post("tags/t/unpublish").is(204);
    proxy.lead_to(&standby);
    for path in ["/health", "tags/t"] {
        anonymous.get(path).fails(503, "unavailable");
    }
    eventually("no connection is kept", || on_standby.sessions("true") == 0);
    proxy.lead_to(&primary);
    server.wait_for_health();
    anonymous.get("tags/t").is(404);
    admin.create("tags/u", json!({}));
}

#[test]
fn of_several_hosts_the_primary_is_found_and_followed() {
    let first = OtherPostgres::new("", "");
    let second = first.standby();
    let hosts = [free_port(), second.port, first.port].map(|port| format!("127.0.0.1:{port}"));
    let url = format!("postgres://stemma@{}/postgres", hosts.join(","));
    let server = Database::private(SITE).at(url).serve();
    server.admin().create("tags/t", json!({}));
    second.catch_up_with(&first);
    first.stop();
    server.anonymous().get("tags/t").is(503);
    second.promote();
    server.wait_for_health();
    server.admin().create("tags/u", json!({}));
    assert_eq!(server.anonymous().get("tags").ids(), ["t", "u"]);
}

#[test]
fn a_replica_of_anything_else_is_refused_or_left_unread() {
    let old = OtherPostgres::new("", "");
    let (new, follower) = (old.standby(), old.standby());
    old.database(SITE).import(old_tags(1));
    new.catch_up_with(&old);
    new.promote();
    let database = new.database(SITE);
    database.import(old_tags(2));
    // The old primary lives on, and is written to later than the new one.
    old.database(SITE).import(old_tags(3));
    follower.catch_up_with(&old);

    new.sql("CREATE DATABASE other");
    let stranger = OtherPostgres::new("", "");
    let strangers_standby = stranger.standby();
    for url in [
        new.url("stemma", "other"),
        old.url("stemma", "postgres"),
        strangers_standby.url("stemma", "postgres"),
    ] {
        let mut serve = database.command(&["serve", "--listen", "127.0.0.1:0"]);
        let message = failed(serve.env("DATABASE_READ_URL", url).output().unwrap());
        assert_holds(&message, &["DATABASE_READ_URL", "not a standby of"]);
    }
    let server = database.serve_with(&[("DATABASE_READ_URL", &follower.url("stemma", "postgres"))]);
    assert_eq!(server.anonymous().get("tags").ids(), ["0", "1"]);
}
