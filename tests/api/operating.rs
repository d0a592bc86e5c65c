//! Running Stemma: the private cluster, hosted databases, logs and metrics.

use crate::support::*;

#[test]
fn the_private_cluster_is_durable_shared_and_stops_with_its_last_user() {
    let database = Database::private(SITE);
    // Longer than a socket's path may be, with a space, under a folder that only its owner can
    // enter.
    let data_dir = database
        .folder
        .path()
        .join("a long name ".repeat(10))
        .join("data");
    let variables = [
        ("STEMMA_DATA_DIR", data_dir.to_str().unwrap()),
        ("STEMMA_ADMIN_TOKEN", ""),
    ];
    let is_running = || data_dir.join("postgres/postmaster.pid").exists();
    let first = database.serve_with(&variables);
    let secret = first
        .log()
        .split("shown only now): ")
        .nth(1)
        .unwrap()
        .lines()
        .next()
        .unwrap()
        .to_owned();
    first
        .anonymous()
        .bearer(&secret)
        .create("tags/t", json!({}));
    assert_holds(
        &succeeded(
            database
                .command(&["export"])
                .envs(variables)
                .output()
                .unwrap(),
        ),
        &["\"tags\""],
    );

    let mut second = database.serve_with(&variables);
    assert!(!second.log().contains(&secret));
    drop(first);
    second
        .anonymous()
        .bearer(&secret)
        .create("tags/u", json!({}));
    assert!(second.terminate().success());
    eventually("PostgreSQL stops", || !is_running());

    let third = database.serve_with(&variables);
    assert_eq!(third.anonymous().get("tags").ids(), ["t", "u"]);
    drop(third);
    eventually("PostgreSQL stops after a kill", || !is_running());
    assert_eq!(
        Database::new("").sql("SHOW fsync; SHOW listen_addresses"),
        "on"
    );
}

#[test]
fn a_start_that_cannot_work_says_what_to_do() {
    let database = Database::private(SITE);
    let serve = |variables: &[(&str, &str)]| {
        failed(
            database
                .command(&["serve", "--listen", "127.0.0.1:0"])
                .envs(variables.iter().copied())
                .output()
                .unwrap(),
        )
    };
    assert_holds(
        &serve(&[("STEMMA_POSTGRES_BIN", "/nonexistent")]),
        &[
            "not installed",
            "apt-get install postgresql",
            "DATABASE_URL",
        ],
    );
    for url in [
        "postgres://user:SECRET@localhost/db?host=/nonexistent",
        "mysql://user:SECRET@localhost/db",
        "postgres://user:SECRET@localhost:x/db",
    ] {
        let message = serve(&[("DATABASE_URL", url)]);
        assert!(
            !message.contains("SECRET")
                && (message.contains("cannot connect") || message.contains("DATABASE_URL")),
            "{message}"
        );
    }
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    assert_holds(
        &failed(database.run(&[
            "serve",
            "--listen",
            &taken.local_addr().unwrap().to_string(),
        ])),
        &["cannot listen"],
    );
    assert_holds(&failed(database.run(&["export"])), &["no database"]);
}

#[test]
fn a_dump_restores_to_the_same_content_and_tokens() {
    let (server, admin, _) = site();
    crate::history_file::use_every_feature(&admin);
    let secret = server.secret(json!({ "role": "publisher" }));
    server.wait_for_indexes();
    let restored = Database::new(SITE);
    restored.sql(&server.database.dump());
    assert_eq!(restored.export(), server.database.export());
    restored.serve().anonymous().bearer(&secret).create(
        "articles/new",
        json!({ "title": "t", "starts": "2020-01-01T00:00:00Z" }),
    );
}

#[test]
fn a_new_index_is_built_while_the_server_reads_and_writes() {
    let (server, ..) = site();
    server.wait_for_indexes();
    let count = || {
        server
            .database
            .sql("SELECT count(*) FROM pg_indexes WHERE indexname LIKE 'field_price%'")
    };
    // An open write keeps the build from finishing.
    let lock = server
        .database
        .hold("LOCK stemma.heads IN ROW EXCLUSIVE MODE");
    let indexed = server
        .database
        .with(&SITE.replace("\"number\"", "\"number\", indexed = true"))
        .serve();
    eventually("the build waits", || {
        server
            .database
            .sessions("query LIKE 'CREATE INDEX CONCURRENTLY%' AND wait_event_type = 'Lock'")
            == 1
    });
    indexed
        .admin()
        .create("articles/a", json!({ "title": "t", "price": 1 }));
    assert_eq!(
        indexed.anonymous().get("articles?filter[price]=1").ids(),
        ["a"]
    );
    drop(lock);
    indexed.wait_for_indexes();
    assert_eq!(count(), "4");
    server.database.serve().wait_for_indexes();
    assert_eq!(count(), "0");
}

#[test]
fn logs_are_structured_and_metrics_count_requests() {
    let (server, admin, anonymous) = site();
    let made = anonymous.get("tags/a%0Ab").header("x-request-id");
    assert_eq!(
        anonymous
            .with("x-request-id", "from-proxy")
            .get("tags")
            .header("x-request-id"),
        "from-proxy"
    );
    assert_ne!(
        anonymous
            .with("x-request-id", "not \"plain\"")
            .get("tags")
            .header("x-request-id"),
        "not \"plain\""
    );
    let entry: Value = serde_json::from_str(
        server
            .log()
            .lines()
            .find(|line| line.contains(&made))
            .unwrap(),
    )
    .unwrap();
    assert_eq!(
        json!([entry["method"], entry["path"], entry["status"]]),
        json!(["GET", "/jsonapi/tags/a%0Ab", 404])
    );
    let expected = [
        "stemma_requests_total{kind=\"read\",status=\"4xx\"} 1",
        "stemma_request_duration_seconds_bucket",
        "stemma_database_connections",
    ];
    assert_holds(&admin.get("/metrics").is(200).text(), &expected);
}

#[test]
fn metrics_show_a_hook_that_is_behind_schedules_in_trouble_and_failing_writes() {
    let receiver = Receiver::start();
    (receiver.refusals.lock().unwrap()).extend(["503 Unavailable"; 3]);
    let (server, admin, _) = site_with(&receiver.config("[limits]\nquery_timeout_ms = 2000"));
    let reaches = |name: &str, least: u64| eventually(name, || server.metric(name) >= least);
    let clears = |name: &str| eventually(name, || server.metric(name) == 0);
    let (behind, late) = (
        "stemma_webhook_pending_events{hook=\"site\"}",
        "stemma_schedule_delay_seconds",
    );
    for name in ["tags/gone", "tags/held"] {
        admin.create(&draft(name), json!({}));
    }
    reaches(behind, 2);
    reaches("stemma_webhook_failures{hook=\"site\"}", 1);
    clears(behind);
    clears("stemma_webhook_failures{hook=\"site\"}");

    let [gone, held] = ["tags/gone", "tags/held"].map(|it| schedule(&admin, "publish", it));
    admin.delete("tags/gone").is(204);
    assert_eq!(
        server.metric("stemma_schedules_failed") + server.metric(late),
        0
    );
    bring_due(&server.database, &gone);
    reaches("stemma_schedules_failed", 1);
    let lock = (server.database).hold("SELECT FROM stemma.resources WHERE id = 'held' FOR UPDATE");
    bring_due(&server.database, &held);
    admin.delete("tags/held").fails(503, "query-timeout");
    reaches("stemma_requests_total{kind=\"write\",status=\"5xx\"}", 1);
    reaches(late, 1);
    drop(lock);
    clears(late);
}

#[test]
fn a_configuration_that_cannot_be_read_never_gives_way_to_the_example_types() {
    let database = Database::private(SITE);
    let programs = tempfile::tempdir().unwrap();
    // The checkout may be closed to the user who runs this copy.
    shell(
        programs.path(),
        &format!("cp {STEMMA:?} . && chmod -R a+rX ."),
    );
    hand_over(database.folder.path());
    let script = format!(
        "chmod 0 . && {:?}/stemma check; status=$?; chmod 700 \"$PWD\"; exit $status",
        programs.path()
    );
    let mut closed = unprivileged(isolated("sh"), database.folder.path());
    let message = failed(closed.args(["-c", &script]).output().unwrap());
    assert_holds(&message, &["cannot read stemma.toml", "Permission denied"]);

    shell(database.folder.path(), "ln -sf elsewhere.toml stemma.toml");
    assert_holds(&database.refusal(), &["cannot read stemma.toml"]);
}

#[test]
fn a_command_that_makes_a_new_database_says_so_and_where() {
    let (private, hosted) = (Database::private(SITE), Database::new(SITE));
    let folder = private.folder.path().canonicalize().unwrap();
    let folder = folder.join("stemma-data").display().to_string();
    assert_holds(
        &private.import(old_tags(1)),
        &["new, empty database", &folder],
    );
    assert!(!private.import(old_tags(2)).contains("new, empty"));
    let create = |name| said(hosted.run(&["token", "create", name, "--role", "reader"]));
    assert_holds(&create("a"), &["new, empty database", &hosted.name]);
    assert_eq!(create("b"), "");
}

#[test]
fn the_private_cluster_comes_back_after_its_supervisor_was_killed_too() {
    let mut server = Database::private(SITE).serve();
    server.admin().create("tags/t", json!({}));
    let data_dir = server.database.folder.path().join("stemma-data");
    let kill = "p=$(head -1 postgres/postmaster.pid); kill -KILL $(ps -o ppid= -p $p)
        kill -KILL $p $(pgrep -P $p) || true";
    shell(&data_dir, kill);
    eventually("the server finds a restarted database", || {
        server.log().contains("starting afresh")
    });
    server.wait_for_health();
    server.anonymous().get("tags/t").is(200);
    server.terminate();
    eventually("PostgreSQL stops", || {
        !data_dir.join("postgres/postmaster.pid").exists()
    });

    // Only root can copy a folder into the wrong hands.
    if shell(&data_dir, "id -u").trim() == "0" {
        shell(&data_dir, "cp -r . ../copy");
        let export = || server.database.run(&["export", "--data-dir", "copy"]);
        let message = failed(export());
        assert_holds(&message, &["owned by root", "chown -R"]);
        let advice = message.split("with: ").nth(1).unwrap();
        shell(server.database.folder.path(), advice);
        assert_holds(&succeeded(export()), &["\"tags\""]);
    }
}

#[test]
fn the_greeting_has_only_links_that_work() {
    let database = Database::new(&format!("types.secrets.public = \"none\"\n{SITE}"));
    database.import(old_tags(1));
    let server = database.serve_with(&[("STEMMA_DEMO", "1"), ("STEMMA_PUBLISHED_PORT", "9000")]);
    let log = server.log();
    assert_holds(
        &log,
        &["demo was skipped", "serving http://localhost:9000\n"],
    );
    let paths = (log.lines()).filter_map(|line| line.strip_prefix("  http://localhost:9000"));
    let statuses = paths.map(|path| server.anonymous().get(path).status);
    assert_eq!(statuses.collect::<Vec<_>>(), [200; 3]);
}

#[test]
fn the_image_alone_asks_for_a_database() {
    assert_holds(include_str!("../../Dockerfile"), &["STEMMA_IN_IMAGE=1"]);
    let database = Database::private(SITE);
    let mut serve = database.command(&["serve", "--listen", "127.0.0.1:0"]);
    serve.envs([("STEMMA_IN_IMAGE", "1"), ("STEMMA_POSTGRES_BIN", "/none")]);
    let message = failed(serve.output().unwrap());
    assert!(message.contains("Set DATABASE_URL") && !message.contains("apt-get"));
}
