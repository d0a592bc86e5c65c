//! Backups and restores, by Stemma's commands and by PostgreSQL's, beside running servers.

use std::io::Write;
use std::process::Stdio;

use crate::history_file::use_every_feature;
use crate::support::*;

pub const ARTICLES: &str = "[types.articles]\nattributes.title = { type = \"string\" }\n";
pub const NOTES: &str =
    "[types.notes]\npublic = \"none\"\nattributes.title = { type = \"string\" }\n";

/// A database in which `articles` has the key that a new one gives to `notes`, and the reverse.
pub fn with_swapped_keys() -> Database {
    let database = Database::new(&format!("{ARTICLES}{NOTES}"));
    let mut server = database.serve();
    for id in 0..3 {
        let admin = server.admin();
        admin.create(&format!("articles/{id}"), json!({ "title": "restored" }));
        admin.create(&format!("notes/{id}"), json!({ "title": "PRIVATE" }));
    }
    server.terminate();
    database
}

fn fresh_server() -> Server {
    let server = Database::new(&format!("{NOTES}{ARTICLES}")).serve();
    server.wait_for_indexes();
    server
}

fn pg_restore(database: &Database, options: &[&str], file: &str) -> std::process::Output {
    let mut command = postgres_program("pg_restore");
    command.args(["--no-owner", "--dbname", &database.url, file]);
    command.args(options).output().unwrap()
}

fn assert_serves_the_restored(server: &Server) {
    let (admin, anonymous) = (server.admin(), server.anonymous());
    admin.create("notes/new", json!({ "title": "PRIVATE" }));
    assert_eq!(anonymous.get("articles/0").attribute("title"), "restored");
    assert_eq!(anonymous.get("articles").ids(), ["0", "1", "2"]);
}

#[test]
fn a_running_server_never_uses_the_type_keys_from_before_a_restore() {
    let backup = with_swapped_keys();
    let file = backup.back_up("backup");
    let ways: [&[&str]; 3] = [&[], &["--clean"], &["--clean", "--single-transaction"]];
    for options in ways {
        let server = fresh_server();
        server.anonymous().get("articles").is(200);
        succeeded(match options {
            [] => server.database.run(&["restore", &file]),
            _ => pg_restore(&server.database, options, &file),
        });
        eventually("the server goes on", || {
            let reply = server.anonymous().get("articles");
            assert!(!reply.text().contains("PRIVATE"));
            reply.status == 200
        });
        assert_serves_the_restored(&server);
    }
}

#[test]
fn a_read_that_is_under_way_during_a_restore_shows_nothing_private() {
    let (dump, server) = (with_swapped_keys().dump(), fresh_server());
    let tables = "stemma.resources, stemma.revisions, stemma.heads, stemma.contents";
    let mut restore = server.database.hold(&format!("LOCK {tables}"));
    std::thread::scope(|scope| {
        let read = scope.spawn(|| server.anonymous().get("articles"));
        eventually("the read waits", || {
            server.database.sessions("wait_event_type = 'Lock'") == 1
        });
        let input = restore.0.stdin.as_mut().unwrap();
        let quiet = "\\o /dev/null\nSET client_min_messages = error;";
        writeln!(
            input,
            "{quiet} DROP SCHEMA stemma CASCADE;\n{dump}\nCOMMIT;"
        )
        .unwrap();
        read.join().unwrap().fails(503, "unavailable");
    });
    server.wait_for_health();
    assert_serves_the_restored(&server);
}

#[test]
fn a_half_restored_database_is_named_and_can_be_restored_again() {
    let (backup, server) = (with_swapped_keys(), fresh_server());
    let (file, database) = (backup.back_up("backup"), &server.database);
    failed(pg_restore(database, &[], &file));
    for path in ["/health", "articles"] {
        let reply = server.anonymous().get(path);
        reply.fails(503, "unavailable").says("half restored");
    }
    let advice = ["half restored", "stemma restore --replace"];
    assert_holds(&database.refusal(), &advice);
    assert_holds(&failed(database.run(&["check"])), &advice);
    assert_holds(&failed(database.run(&["backup", "file"])), &advice);
    succeeded(database.run(&["restore", "--replace", &file]));
    server.wait_for_health();
    assert_serves_the_restored(&server);

    database.sql("DROP TABLE stemma.contents");
    assert_holds(&database.refusal(), &["contents is missing"]);
    // A running server leaves an emptied database for the restore to fill.
    database.sql("DROP SCHEMA stemma CASCADE");
    server.anonymous().get("articles").says("is empty");
    succeeded(database.run(&["restore", &file]));
    server.wait_for_health();
}

#[test]
fn a_backup_moves_everything_between_private_and_other_databases() {
    let source = Database::private(SITE);
    let long = |name: &str| source.path(&format!("{}/{name}", "a long, name ".repeat(10)));
    let (from, to, file) = (long("from"), long("to"), long("the backup"));
    let mut server = source.serve_with(&[("STEMMA_DATA_DIR", &from)]);
    use_every_feature(&server.admin());
    let text = "\\.\nCOPY stemma.types FROM stdin;\n\\restrict x\n\t'é";
    server.admin().create("tags/odd", json!({ "name": text }));
    let secret = server.secret(json!({ "role": "publisher" }));
    let run = |folder: &str, arguments: &[&str]| {
        source.run(&[arguments, &["--data-dir", folder]].concat())
    };
    assert_holds(
        &said(run(&from, &["backup", &file])),
        &["Backed up", "the backup"],
    );
    let export = succeeded(run(&from, &["export"]));
    server.terminate();

    assert_holds(&said(run(&to, &["restore", &file])), &["Restored", "/to"]);
    assert_eq!(succeeded(run(&to, &["export"])), export);
    let hosted = Database::new(SITE);
    succeeded(hosted.run(&["restore", &file]));
    assert_eq!(hosted.export(), export);
    let server = hosted.serve();
    let publisher = server.anonymous().bearer(&secret);
    publisher.create("articles/new", json!({ "title": "t" }));
    assert_eq!(publisher.get("tags/odd").attribute("name"), text);
    let compression = "SELECT attcompression FROM pg_attribute
        WHERE attrelid = 'stemma.contents'::regclass AND attname = 'attributes'";
    assert_eq!(
        hosted.sql(compression),
        with_swapped_keys().sql(compression)
    );
}

#[test]
fn a_restore_is_all_or_nothing_and_replaces_content_only_when_told() {
    let (source, (server, admin, _)) = (Database::new(SITE), site());
    source.import(old_tags(3000));
    let (file, database) = (source.back_up("backup"), &server.database);
    admin.create("people/p", json!({}));
    let (before, bytes) = (database.export(), std::fs::read(&file).unwrap());
    assert_holds(
        &failed(database.run(&["restore", &file])),
        &["has content", "--replace"],
    );

    source.sql("INSERT INTO stemma._sqlx_migrations VALUES (9999, '', now(), true, '', 0)");
    let dump = |schema: &str| {
        let options = ["--format=custom", "--schema", schema, &source.url];
        postgres_program("pg_dump")
            .args(options)
            .output()
            .unwrap()
            .stdout
    };
    for (bad, expected) in [
        (bytes[..200].to_vec(), "nothing was restored"),
        (bytes[..bytes.len() / 2].to_vec(), "nothing was restored"),
        (bytes[..bytes.len() - 20].to_vec(), "nothing was restored"),
        (before.clone().into_bytes(), "stemma import"),
        (dump("stemma"), "newer release"),
        (dump("public"), "none of Stemma's tables"),
    ] {
        std::fs::write(database.path("bad"), bad).unwrap();
        let message = failed(database.run(&["restore", "--replace", "bad"]));
        assert_holds(&message, &[expected]);
        assert_eq!(database.export(), before);
    }
    let proxy = Proxy::to(database);
    let mut restore = proxy.database.command(&["restore", "--replace", &file]);
    drop(proxy.silence_at("COPY stemma.revisions", || {
        Process(restore.spawn().unwrap())
    }));
    database.sql(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
         WHERE datname = current_database() AND backend_xid IS NOT NULL",
    );
    assert_eq!(database.export(), before);

    succeeded(database.run(&["restore", "--replace", &file]));
    server.wait_for_health();
    admin.get("people/p").is(404);
    admin.get("tags/2999").is(200);
}

#[test]
fn a_failed_backup_leaves_the_earlier_file_and_nothing_else() {
    let database = Database::new(SITE);
    assert_holds(
        &failed(database.run(&["backup", "file"])),
        &["none of Stemma's"],
    );
    database.import(old_tags(1));
    std::fs::write(database.path("file"), "earlier").unwrap();
    let _lock = database.hold("LOCK stemma.tokens");
    let dumping = "FROM pg_stat_activity WHERE datname = current_database()
        AND application_name = 'pg_dump' AND wait_event_type = 'Lock'";
    for is_interrupted in [false, true] {
        let mut backup = database.command(&["backup", "file"]);
        let mut backup = Process(backup.stderr(Stdio::null()).spawn().unwrap());
        eventually("pg_dump waits", || {
            database.sql(&format!("SELECT count(*) {dumping}")) == "1"
        });
        match is_interrupted {
            true => signal("TERM", backup.0.id()),
            false => {
                drop(database.sql(&format!("SELECT pg_terminate_backend(pid, 9000) {dumping}")))
            }
        }
        assert!(!backup.0.wait().unwrap().success());
        let left = shell(database.folder.path(), "ls -A; cat file");
        assert_eq!(left, "file\nstemma.toml\nearlier");
    }
}

#[test]
fn a_backup_of_the_first_release_restores_under_a_running_server() {
    let config = include_str!("../fixtures/format-1/stemma.toml");
    let (old, server) = (Database::new(config), Database::new(config).serve());
    old.sql(include_str!("../fixtures/format-1/database.sql"));
    succeeded(server.database.run(&["restore", &old.back_up("backup")]));
    server.wait_for_health();
    let history = include_str!("../fixtures/format-1/history.jsonl");
    assert_eq!(server.database.export(), history);
}

/// That PostgreSQL is built without lz4.
#[test]
#[ignore = "needs the PostgreSQL in STEMMA_NEWER_POSTGRES_BIN"]
fn a_private_database_moves_to_a_newer_postgresql() {
    let newer = std::env::var("STEMMA_NEWER_POSTGRES_BIN").unwrap();
    let source = with_swapped_keys();
    let plain = [
        "--format=custom",
        "--schema=stemma",
        "-f",
        &source.path("plain"),
        &source.url,
    ];
    succeeded(postgres_program("pg_dump").args(plain).output().unwrap());
    let target = Database::private(&format!("{NOTES}{ARTICLES}"));
    for file in [source.back_up("backup"), source.path("plain")] {
        let mut restore = target.command(&["restore", "--replace", &file]);
        succeeded(restore.env("STEMMA_POSTGRES_BIN", &newer).output().unwrap());
    }
    let mut server = target.serve_with(&[("STEMMA_POSTGRES_BIN", &newer)]);
    assert_serves_the_restored(&server);
    let version = std::fs::read_to_string(target.path("stemma-data/postgres/PG_VERSION")).unwrap();
    let image = format!("image: postgres:{}-", version.trim());
    assert_holds(include_str!("../../docker-compose.yml"), &[&image]);
    server.terminate();
}

/// There is no Docker here: `docker compose exec -T postgres` runs the same programs directly.
#[test]
fn the_manuals_commands_for_compose_restore_over_a_first_start() {
    let blocks = include_str!("../../docs/backups.md")
        .split("```sh\n")
        .skip(1);
    let blocks = blocks.map(|rest| rest.split("```").next().unwrap());
    let blocks = Vec::from_iter(blocks.filter(|block| block.contains("docker compose exec")));
    let (source, server) = (with_swapped_keys(), fresh_server());
    let run = |block: &str, database: &Database| {
        let docker = "docker() { if [ $2 = exec ]; then shift 4; \"$@\"; fi; }";
        let programs = postgres_program("pg_dump");
        let script = format!(
            "export PGHOST={:?} PGDATABASE={} PATH=\"$(dirname {:?}):$PATH\"\n{docker}\n{}",
            socket_folder(),
            database.name,
            programs.get_program(),
            block.replace("--dbname=stemma", "--dbname=$PGDATABASE")
        );
        shell(source.folder.path(), &script);
    };
    run(blocks[0], &source);
    run(blocks[1], &server.database);
    server.wait_for_health();
    assert_serves_the_restored(&server);
}
