//! Every wait ends, and what waits holds up nothing else.
//!
//! Nothing is timed here. Each test sets a limit so long that only going round the wait can pass.

use std::io::Write;
use std::process::Stdio;

use crate::support::*;

fn with_timeout(milliseconds: u32) -> Database {
    Database::new(&format!("limits.query_timeout_ms = {milliseconds}\n{SITE}"))
}

/// A server behind a proxy, with two published tags.
fn proxied(database: &Database) -> (Proxy, Server) {
    database.import(old_tags(2));
    let proxy = Proxy::to(database);
    let server = proxy.database.serve();
    server.wait_for_indexes();
    (proxy, server)
}

#[test]
fn a_connection_that_goes_silent_holds_up_no_other_save_or_read() {
    let (proxy, server) = proxied(&with_timeout(600_000));
    let (admin, anonymous) = (server.admin(), server.anonymous());
    let body = json!({ "data": object("tags/0", json!({ "name": "stuck" })) }).to_string();
    let save = request_head("PATCH", &draft("tags/0"), body.len()) + &body;
    let _stuck = proxy.silence_at("stuck", || server.open(save));
    admin.save(&draft("tags/1"), json!({ "name": "saved" }));

    let read = "GET /jsonapi/tags/unheard HTTP/1.1\r\nHost: h\r\n\r\n";
    let _stuck = proxy.silence_at("unheard", || server.open(read));
    anonymous.get("tags/1").is(200);
}

#[test]
fn a_silent_write_ends_and_its_locks_are_freed() {
    let (proxy, server) = proxied(&with_timeout(2000));
    let admin = server.admin();
    for (words, path) in [("stuck", draft("tags/0")), ("COMMIT", "tags/0".into())] {
        proxy.silence_at(words, || {
            let reply = admin.try_save(&path, json!({ "name": words }));
            assert!(reply.status == 503 || reply.attribute("name") == words);
        });
        admin.save("tags/0", json!({ "name": "next" }));
    }
}

#[test]
fn a_server_that_goes_silent_at_its_commit_does_not_keep_the_clock() {
    let database = with_timeout(30_000);
    let (proxy, silent) = proxied(&database);
    let other = database.serve();
    let delete = request_head("DELETE", "tags/0", 0);
    let _stuck = proxy.silence_at("COMMIT", || silent.open(delete));
    drop(silent);
    other.admin().save("tags/1", json!({ "name": "saved" }));
    other.anonymous().get("tags/0").is(200);
}

#[test]
fn when_all_connections_go_silent_new_ones_are_opened() {
    let (proxy, server) = proxied(&with_timeout(600_000));
    let admin = server.admin();
    together(8, |n| admin.create(&format!("people/{n}"), json!({})));
    proxy.silence();
    admin.save(&draft("tags/0"), json!({ "name": "saved" }));
    together(8, |n| admin.get(&format!("people/{n}")).is(200));
}

#[test]
fn a_stopped_postgresql_fails_requests_and_commands_until_it_goes_on() {
    let postgres = OtherPostgres::new("", "");
    let database = postgres.database(&format!("limits.query_timeout_ms = 3000\n{SITE}"));
    database.import(old_tags(1));
    let server = database.serve();
    let admin = server.admin();
    server.wait_for_indexes();
    let lock = database.hold("SELECT FROM stemma.resources FOR UPDATE");
    std::thread::scope(|scope| {
        let import = scope.spawn(|| database.try_import(old_tags(2)));
        let waiting = || database.sessions("wait_event_type = 'Lock'");
        eventually("the import waits", || waiting() == 1);
        let save = scope.spawn(|| admin.try_save(&draft("tags/0"), json!({ "name": "x" })));
        eventually("the save waits", || waiting() == 2 || save.is_finished());
        postgres.signal_all("STOP");
        admin.get("/health").fails(503, "unavailable");
        assert_eq!(save.join().unwrap().status, 503);
        assert_holds(&failed(import.join().unwrap()), &["does not answer"]);
    });
    postgres.signal_all("CONT");
    drop(lock);
    server.wait_for_health();
    admin.save(&draft("tags/0"), json!({ "name": "y" }));
}

#[test]
fn a_command_that_waits_for_a_lock_says_so() {
    let database = Database::new(SITE);
    let lock = database.hold("SELECT pg_advisory_xact_lock(hashtext('stemma migrations'))");
    let log = std::fs::File::create(database.path("log")).unwrap();
    let mut command = database.command(&["token", "list"]);
    let mut command = Process(command.stdout(Stdio::null()).stderr(log).spawn().unwrap());
    eventually("the wait is logged", || {
        let log = std::fs::read_to_string(database.path("log")).unwrap();
        log.contains("waiting for a lock")
    });
    drop(lock);
    assert!(command.0.wait().unwrap().success());
}

#[test]
fn while_an_import_holds_some_resources_only_writes_to_those_wait() {
    let database = with_timeout(600_000);
    database.import(old_tags(20));
    let server = database.serve();
    let (admin, anonymous) = (server.admin(), server.anonymous());
    server.wait_for_indexes();
    admin.create(&draft("people/p"), json!({}));
    admin.create("people/q", json!({}));
    admin.open_branch("b");
    for name in ["tags/19", "people/q"] {
        admin.save(&on("b", name), json!({ "name": "branch" }));
    }
    let held = schedule(&admin, "publish", "b");
    let behind_it = schedule(&admin, "unpublish", "people/q");
    let unrelated = schedule(&admin, "publish", "people/p");

    let mut importer = database.command(&["import", "-"]);
    let mut importer = Process(
        importer
            .stdin(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let mut input = importer.0.stdin.take().unwrap();
    input.write_all(old_tags(2100).as_bytes()).unwrap();
    eventually("a batch is stored", || {
        database.sessions("state = 'idle in transaction' AND query LIKE 'INSERT INTO staged%'") == 1
    });
    std::thread::scope(|scope| {
        let write = |n: usize| match n % 4 {
            0 => admin.try_save("tags/0", json!({ "name": "live" })),
            1 => admin.try_save(&draft("tags/0"), json!({ "name": "draft" })),
            2 => admin.try_save(&format!("tags/{}", 1 + n / 4), json!({ "name": "live" })),
            _ => admin.try_create(&format!("tags/{}", 100 + n), json!({})),
        };
        let writes = Vec::from_iter((0..40).map(|n| scope.spawn(move || write(n))));
        eventually("all wait", || {
            server.metric("stemma_requests_in_flight") == 40
        });
        admin.create("people/new", json!({}));
        admin.save(&draft("people/new"), json!({ "name": "draft" }));
        anonymous.get("tags/0").is(200);
        for id in [&held, &behind_it, &unrelated] {
            bring_due(&server.database, id);
        }
        eventually("the unrelated schedule runs", || {
            anonymous.get("people/p").status == 200
        });
        assert_eq!(admin.get("system/pending-schedules").ids().len(), 2);
        assert!(writes.iter().all(|write| !write.is_finished()));

        drop(input);
        for (n, write) in writes.into_iter().enumerate() {
            write.join().unwrap().is(if n % 4 == 3 { 409 } else { 200 });
        }
    });
    eventually("the others run in their order", || {
        admin.get("system/schedules?filter[state]=done").ids().len() == 3
    });
    assert_eq!(anonymous.get("tags/19").attribute("name"), "branch");
    anonymous.get("people/q").is(404);
    assert!(server.log().contains("waiting for a lock"));
}
