//! Kills, cut links and hang-ups.

use std::io::{Read, Write};
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use crate::support::*;

const WRITERS: usize = 6;

/// Writes from several clients until `fault` has struck. Returns the last number acknowledged to
/// each. Even writers publish a pair of resources in one request; odd ones save drafts, which
/// commit in groups.
fn write_through(server: &Server, fault: impl Fn() + Sync) -> Vec<usize> {
    let admin = server.admin();
    let names =
        (0..WRITERS).flat_map(|writer| [format!("tags/{writer}"), format!("people/{writer}")]);
    admin.create_all(
        "operations",
        names.map(|name| object(&name, json!({ "name": "0" }))),
    );
    let (total, has_struck) = (AtomicUsize::new(0), AtomicBool::new(false));
    together(WRITERS + 1, |writer| {
        if writer == WRITERS {
            eventually("writes are under way", || {
                total.load(Ordering::SeqCst) > 100
            });
            fault();
            has_struck.store(true, Ordering::SeqCst);
            return 0;
        }
        let write = |number: usize| {
            let data = |ty: &str| {
                object(
                    &format!("{ty}/{writer}"),
                    json!({ "name": number.to_string() }),
                )
            };
            let pair = json!({ "atomic:operations": [{ "op": "update", "data": data("tags") },
                { "op": "update", "data": data("people") }] });
            match writer % 2 {
                0 => admin.with("content-type", ATOMIC).try_send(
                    "POST",
                    "operations",
                    pair.to_string(),
                ),
                _ => admin.try_send(
                    "PATCH",
                    &draft(&format!("tags/{writer}")),
                    json!({ "data": data("tags") }).to_string(),
                ),
            }
        };
        let is_acknowledged = |number: &usize| {
            !has_struck.load(Ordering::SeqCst)
                && write(*number).is_ok_and(|reply| reply.status == 200)
        };
        (1..5000)
            .take_while(is_acknowledged)
            .inspect(|_| _ = total.fetch_add(1, Ordering::SeqCst))
            .last()
            .unwrap_or(0)
    })
}

fn assert_nothing_lost_or_halved(server: &Server, acknowledged: &[usize]) {
    let admin = server.admin();
    for (writer, acknowledged) in acknowledged.iter().enumerate().take(WRITERS) {
        let number = |ty: &str| {
            admin
                .get(&draft(&format!("{ty}/{writer}")))
                .text_at("/data/attributes/name")
                .parse::<usize>()
                .unwrap()
        };
        let stored = number("tags");
        assert!(
            (*acknowledged..=acknowledged + 1).contains(&stored),
            "acknowledged {acknowledged}, stored {stored}"
        );
        assert_eq!(number("people"), if writer % 2 == 0 { stored } else { 0 });
        assert_eq!(admin.history(&format!("tags/{writer}")).len(), stored + 1);
        assert_eq!(
            admin
                .all(&format!(
                    "system/changes?filter[event]=save&filter[resourceType]=tags&filter[resourceId]={writer}"
                ))
                .len(),
            stored + 1
        );
    }
}

#[test]
fn killing_the_server_loses_no_acknowledged_write() {
    let (server, ..) = site();
    let acknowledged = write_through(&server, || signal("KILL", server.process.0.id()));
    assert_nothing_lost_or_halved(&server.database.serve(), &acknowledged);
}

#[test]
fn killing_postgresql_loses_no_acknowledged_write_and_the_private_cluster_comes_back() {
    let mut server = Database::private(SITE).serve();
    let pid_file = server
        .database
        .folder
        .path()
        .join("stemma-data/postgres/postmaster.pid");
    let postmaster = || {
        std::fs::read_to_string(&pid_file)
            .unwrap_or_default()
            .lines()
            .next()
            .unwrap_or_default()
            .to_owned()
    };
    let killed = postmaster();
    let kill_all = || {
        drop(
            std::process::Command::new("sh")
                .args(["-c", &format!("kill -KILL {killed} $(pgrep -P {killed})")])
                .output()
                .unwrap(),
        )
    };
    let acknowledged = write_through(&server, kill_all);
    eventually("PostgreSQL is back", || {
        postmaster() != killed && server.anonymous().get("/health").status == 200
    });
    assert_nothing_lost_or_halved(&server, &acknowledged);
    server.terminate();
}

#[test]
fn a_cut_database_link_gives_503_and_recovers_with_no_restart() {
    let proxy = Proxy::to(&Database::new(SITE));
    let server = proxy.database.serve();
    let (admin, anonymous) = (server.admin(), server.anonymous());
    let acknowledged = write_through(&server, || {
        anonymous.get("tags/0").is(200);
        proxy.cut();
    });
    for reply in [
        anonymous.get("tags/0"),
        anonymous.get("/health"),
        admin.try_create("tags/new", json!({})),
    ] {
        assert_eq!(reply.fails(503, "unavailable").header("retry-after"), "1");
    }
    proxy.mend();
    anonymous.get("/health").is(200);
    assert_nothing_lost_or_halved(&server, &acknowledged);
    admin.create("tags/new", json!({}));
}

#[test]
fn a_killed_import_leaves_nothing_and_holds_up_no_writer() {
    let (server, admin, _) = site();
    server.wait_for_indexes();
    let mut importer = Process(
        server
            .database
            .command(&["import", "-"])
            .stdin(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let save = |n: usize| {
        json!({ "event": "save", "type": "tags", "id": n.to_string(),
        "revision": "0000000a", "parents": [], "at": "2020-01-01T00:00:00Z" })
    };
    importer
        .0
        .stdin
        .as_mut()
        .unwrap()
        .write_all(lines(&(0..9000).map(save).collect::<Vec<_>>()).as_bytes())
        .unwrap();
    eventually("a batch is stored", || {
        server
            .database
            .sessions("state = 'idle in transaction' AND query LIKE 'INSERT INTO staged%'")
            == 1
    });
    admin.create("people/p", json!({}));
    drop(importer);
    eventually("its transaction ends", || {
        server.database.sessions("backend_xid IS NOT NULL") == 0
    });
    assert_eq!(
        server.database.sql("SELECT count(*) FROM stemma.resources"),
        "1"
    );
}

/// Starts a publishing write that waits for a lock, and returns the lock and the client's
/// connection.
fn blocked_write(server: &Server) -> (Process, std::net::TcpStream) {
    server.wait_for_indexes();
    server.admin().create("tags/t", json!({}));
    let lock = server
        .database
        .hold("SELECT FROM stemma.resources FOR UPDATE");
    let body = json!({ "data": object("tags/t", json!({ "name": "late" })) }).to_string();
    let stream = server.open(request_head("PATCH", "tags/t", body.len()) + &body);
    eventually("the write waits", || {
        server.database.sessions("wait_event_type = 'Lock'") == 1
    });
    (lock, stream)
}

#[test]
fn a_client_that_hangs_up_in_mid_write_leaves_no_open_transaction() {
    let (server, admin, _) = site();
    let (lock, stream) = blocked_write(&server);
    drop((stream, server.open(request_head("POST", "tags", 100) + "{")));
    drop(lock);
    eventually("no transaction is open", || {
        server.database.sessions("xact_start IS NOT NULL") == 0
    });
    admin.save("tags/t", json!({ "name": "next" }));
}

#[test]
fn sigterm_finishes_the_requests_in_flight() {
    let (mut server, ..) = site();
    let (lock, stream) = blocked_write(&server);
    signal("TERM", server.process.0.id());
    eventually("it stops listening", || {
        server.log().contains("finishing the requests")
    });
    drop(lock);
    assert_holds(&read_to_close(stream), &["200 OK", "late"]);
    assert!(server.process.0.wait().unwrap().success());
}

#[test]
fn servers_that_start_at_once_migrate_once_and_make_one_admin_token() {
    let database = Database::new(SITE);
    let servers = together(3, |_| database.serve_with(&[("STEMMA_ADMIN_TOKEN", "")]));
    assert_eq!(
        servers
            .iter()
            .filter(|server| server.log().contains("shown only now"))
            .count(),
        1
    );
    servers.iter().for_each(Server::wait_for_indexes);
    assert_eq!(
        database.sql("SELECT count(*) - max(version) FROM stemma._sqlx_migrations"),
        "0"
    );
    assert_eq!(
        database.sql("SELECT count(*) FROM pg_index WHERE NOT indisvalid"),
        "0"
    );
}

#[test]
fn a_database_from_a_newer_release_is_refused() {
    let (server, ..) = site();
    server
        .database
        .sql("INSERT INTO stemma._sqlx_migrations VALUES (9999, 'future', now(), true, '', 0)");
    for arguments in [
        &["serve", "--listen", "127.0.0.1:0"][..],
        &["export"],
        &["check"],
    ] {
        assert_holds(
            &failed(server.database.run(arguments)),
            &["newer release", "Upgrade"],
        );
    }
}

/// The first process of a container gets no signal that it has no handler for.
#[test]
fn a_command_handles_sigterm_itself_even_while_it_waits() {
    let (server, ..) = site();
    let database = &server.database;
    let importer = database
        .command(&["import", "-"])
        .stdin(Stdio::piped())
        .spawn();
    let mut importer = Process(importer.unwrap());
    let input = importer.0.stdin.as_mut().unwrap();
    input.write_all(old_tags(2100).as_bytes()).unwrap();
    eventually("a batch is stored", || {
        database.sessions("state = 'idle in transaction' AND query LIKE 'INSERT INTO staged%'") == 1
    });
    let _input = importer.0.stdin.take();
    signal("TERM", importer.0.id());
    assert_eq!(importer.0.wait().unwrap().code(), Some(143));
    assert!(server.anonymous().get("tags").ids().is_empty());
}

#[test]
fn an_export_that_was_cut_off_never_imports() {
    let (source, target) = (Database::new(SITE), Database::new(SITE));
    source.import(old_tags(1500));
    let whole = source.export();
    let mut command = source.command(&["export"]);
    for (name, bytes) in [
        ("KILL", 1),
        ("KILL", 9000),
        ("TERM", 30_000),
        ("KILL", 100_000),
    ] {
        let mut exporter = Process(command.stdout(Stdio::piped()).spawn().unwrap());
        let (mut output, mut written) = (exporter.0.stdout.take().unwrap(), vec![0; bytes]);
        output.read_exact(&mut written).unwrap();
        signal(name, exporter.0.id());
        assert!(!exporter.0.wait().unwrap().success());
        output.read_to_end(&mut written).unwrap();
        assert!(whole.as_bytes().starts_with(&written));
        assert_holds(
            &failed(target.try_import(written)),
            &["nothing was imported"],
        );
    }
    let proxy = Proxy::to(&source);
    proxy.cut();
    let lost = proxy.database.run(&["export"]).stdout;
    assert_holds(&failed(target.try_import(lost)), &["nothing was imported"]);
    target.import(&whole);
    assert_eq!(target.export(), whole);
}
