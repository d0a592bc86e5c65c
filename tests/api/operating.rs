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
fn it_works_over_verified_tls_as_a_user_who_is_no_superuser() {
    let prepare = |server: &OtherPostgres| {
        succeeded(
            server
                .program("initdb")
                .args(["-U", "stemma", "-E", "UTF8", "--no-locale", "-N"])
                .output()
                .unwrap(),
        );
        let script = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost \
            -addext subjectAltName=IP:127.0.0.1 \
            -addext basicConstraints=critical,CA:FALSE -keyout server.key -out server.crt && \
            chmod 600 server.key \
            && printf 'hostssl all app 127.0.0.1/32 scram-sha-256\nhost all stemma 127.0.0.1/32 \
            trust\n' > pg_hba.conf";
        succeeded(
            std::process::Command::new("sh")
                .args(["-c", script])
                .current_dir(server.folder.path())
                .output()
                .unwrap(),
        );
    };
    let postgres = OtherPostgres::start(prepare, "-c ssl=on");
    psql(
        &postgres.url("stemma", "postgres"),
        "CREATE ROLE app LOGIN PASSWORD 'pass'; CREATE DATABASE cms OWNER app",
    );
    let url = format!("{}?sslmode=verify-full", postgres.url("app:pass", "cms"));
    assert_holds(
        &failed(
            Database {
                url: url.clone(),
                ..Database::private(SITE)
            }
            .run(&["export"]),
        ),
        &["certificate"],
    );

    let database = Database {
        url: format!(
            "{url}&sslrootcert={}/server.crt",
            postgres.folder.path().display()
        ),
        ..Database::private(SITE)
    };
    let server = database.serve();
    server.wait_for_indexes();
    crate::history_file::use_every_feature(&server.admin());
    database.import(
        include_str!("../fixtures/format-1/history.jsonl")
            .lines()
            .take(3)
            .collect::<Vec<_>>()
            .join("\n")
            .replace("\"p\"", "\"imported\""),
    );
    server.anonymous().get("people/imported").is(200);
    assert_eq!(
        database.sql("SELECT count(*) FROM pg_class WHERE relnamespace = 'public'::regnamespace"),
        "0"
    );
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
