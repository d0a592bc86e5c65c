//! Databases that others run: their URLs, TLS, poolers and settings.

use crate::support::*;

const PASSWORD: &str = "p#ss:SECRET";

fn certificate(name: &str, options: &str) -> String {
    format!(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
         -subj /CN=localhost {options} -keyout {name}.key -out {name}.crt; chmod 600 {name}.key\n"
    )
}

fn good_certificate(name: &str) -> String {
    let options = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";
    certificate(name, options)
}

/// A server whose user `app` must use TLS and a password, and owns the database `cms`.
fn with_tls(certificates: &str) -> OtherPostgres {
    let rules = "hostssl all app 127.0.0.1/32 scram-sha-256\nhost all stemma 127.0.0.1/32 trust";
    let script = format!("{certificates}\necho '{rules}' > pg_hba.conf");
    let postgres = OtherPostgres::new(&script, "-c ssl=on");
    postgres.sql(&format!(
        "CREATE ROLE app LOGIN PASSWORD '{PASSWORD}'; CREATE DATABASE cms OWNER app"
    ));
    postgres
}

/// `app`'s database, with `{}` in the query standing for the server's folder.
fn as_app(postgres: &OtherPostgres, query: &str) -> Database {
    let url = postgres.url(&format!("app:{PASSWORD}"), "cms");
    let query = query.replace("{}", postgres.folder.path().to_str().unwrap());
    Database::private(SITE).at(format!("{url}?{query}"))
}

#[test]
fn it_works_over_verified_tls_as_a_user_who_is_no_superuser() {
    let postgres = with_tls(&(good_certificate("server") + &good_certificate("other")));
    for (query, expected) in [
        ("sslmode=verify-full", "sslrootcert"),
        ("sslmode=require&sslrootcert={}/other.crt", "certificate"),
        ("sslrootcert={}/other.crt", "certificate"),
        ("sslmode=verify-full&sslrootcert={}/none.crt", "none.crt"),
    ] {
        let message = as_app(&postgres, query).refusal();
        assert!(
            message.contains(expected) && !message.contains("SECRET"),
            "{message}"
        );
    }
    let nameless = as_app(&postgres, "sslmode=require&sslrootcert={}/server.crt");
    let mut check = nameless.command(&["check"]);
    let warning = said(check.env_remove("SSL_CERT_FILE").output().unwrap());
    assert_holds(&warning, &["system's authorities", "verify-full"]);
    let bound = as_app(&postgres, "sslmode=require&channel_binding=require");
    assert_holds(
        &said(bound.run(&["check"])),
        &["channel_binding", "verify-full"],
    );

    let database = as_app(&postgres, "sslmode=verify-full&sslrootcert={}/server.crt");
    let server = database.serve();
    server.wait_for_indexes();
    crate::history_file::use_every_feature(&server.admin());
    database.import(old_tags(1));
    server.anonymous().get("tags/0").is(200);
    let public = "SELECT count(*) FROM pg_class WHERE relnamespace = 'public'::regnamespace";
    assert_eq!(database.sql(public), "0");
}

#[test]
fn backups_work_over_verified_tls_as_a_user_who_owns_only_the_schema() {
    let postgres = with_tls(&good_certificate("server"));
    let own = "ALTER DATABASE cms OWNER TO stemma; CREATE SCHEMA stemma AUTHORIZATION app";
    psql(&postgres.url("stemma", "cms"), own);
    let database = as_app(&postgres, "sslmode=verify-full&sslrootcert={}/server.crt");
    database.import(old_tags(1));
    let (backup, export) = (database.back_up("backup"), database.export());
    database.import(old_tags(2));
    succeeded(database.run(&["restore", "--replace", &backup]));
    assert_eq!(database.export(), export);
}

#[test]
fn a_certificate_that_cannot_be_used_is_explained() {
    let postgres = with_tls(&certificate(
        "server",
        "-addext subjectAltName=IP:127.0.0.1",
    ));
    let verified = as_app(&postgres, "sslmode=verify-full&sslrootcert={}/server.crt");
    assert_holds(&verified.refusal(), &["CA:FALSE"]);

    postgres.stop();
    let version_1 = "openssl req -new -key server.key -subj /CN=localhost \
        | openssl x509 -req -key server.key -out server.crt && openssl x509 -in server.crt -text";
    // Newer releases of openssl no longer make such certificates.
    if shell(postgres.folder.path(), version_1).contains("Version: 1") {
        postgres.resume();
        assert_holds(
            &as_app(&postgres, "").refusal(),
            &["version 1", "subjectAltName"],
        );
    }
}

#[test]
fn a_url_that_asks_for_tls_in_any_spelling_never_connects_without() {
    let postgres = OtherPostgres::new("", "");
    let database = postgres.database(SITE);
    let with = |query: &str| database.at(format!("{}?{query}", database.url));
    for query in ["ssl=true", "sslMode=require", "channel_binding=require"] {
        assert_holds(&with(query).refusal(), &["does not support TLS"]);
    }
    assert_holds(
        &with("sslcrl=list.pem").refusal(),
        &["cannot honour", "sslcrl"],
    );
    assert_holds(
        &said(with("pool_size=3").run(&["check"])),
        &["ignored", "pool_size"],
    );
}

#[test]
fn a_socket_needs_no_host_in_the_url() {
    let database = Database::new(SITE);
    let url = database.url.replace("@localhost/", "@/");
    database.at(url).import(old_tags(1));
    assert_holds(&database.export(), &["tags"]);
}

#[test]
fn commits_are_durable_where_the_default_is_not() {
    let postgres = OtherPostgres::new("", "-c synchronous_commit=off -c wal_writer_delay=10s");
    let server = postgres.database(SITE).serve();
    server.wait_for_indexes();
    server.admin().create("tags/t", json!({}));
    server
        .admin()
        .save(&draft("tags/t"), json!({ "name": "kept" }));
    postgres.stop();
    postgres.resume();
    server.wait_for_health();
    assert_eq!(
        server.admin().get(&draft("tags/t")).attribute("name"),
        "kept"
    );
}

fn through(bouncer: &Daemon) -> Database {
    let url = format!("postgres://stemma@127.0.0.1:{}/postgres", bouncer.port);
    Database::private(SITE).at(url)
}

#[test]
#[ignore = "needs pgbouncer"]
fn pgbouncer_works_with_its_defaults() {
    let postgres = OtherPostgres::new("", "");
    let bouncer = Daemon::pgbouncer(&postgres, "");
    let database = through(&bouncer);
    let mut server = database.serve();
    crate::history_file::use_every_feature(&server.admin());
    database.import(old_tags(3));
    server.anonymous().get("tags/2").is(200);
    assert_eq!(database.export(), postgres.database(SITE).export());
    server.terminate();
    assert_nothing_left_behind(&database);
}

fn assert_nothing_left_behind(pooled: &Database) {
    let locks = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'";
    eventually("no lock is held", || pooled.sql(locks) == "0");
    for settings in together(4, |_| pooled.sql("SHOW enable_seqscan; SHOW search_path")) {
        assert_eq!(settings, "on\n\"$user\", public");
    }
}

#[test]
#[ignore = "needs pgbouncer"]
fn pgbouncer_in_transaction_mode_is_refused_by_name() {
    let postgres = OtherPostgres::new("", "");
    for settings in ["", "server_round_robin = 1"] {
        let bouncer = Daemon::pgbouncer(&postgres, &format!("pool_mode = transaction\n{settings}"));
        let database = through(&bouncer);
        for sessions in 1..=3 {
            together(sessions, |_| database.sql("SELECT pg_sleep(0.2)"));
            assert_holds(&database.refusal(), &["transaction mode", "session mode"]);
            assert_holds(
                &failed(database.try_import(old_tags(1))),
                &["transaction mode"],
            );
        }
        let direct = postgres.database(SITE);
        let mut serve = direct.command(&["serve", "--listen", "127.0.0.1:0"]);
        let message = failed(
            serve
                .env("DATABASE_READ_URL", &database.url)
                .output()
                .unwrap(),
        );
        assert_holds(&message, &["DATABASE_READ_URL", "transaction mode"]);
        assert_nothing_left_behind(&database);
    }
}

#[test]
#[ignore = "needs nginx"]
fn the_longest_id_passes_through_nginx_with_its_defaults() {
    let (server, ..) = site();
    let nginx = Daemon::nginx(&server.address);
    let admin = Client::new(&format!("127.0.0.1:{}", nginx.port)).bearer(ADMIN_SECRET);
    let name = format!("articles/{}", "語".repeat(85));
    admin.create(&name, json!({ "title": "1" }));
    let middle = admin.save(&name, json!({ "title": "2" }));
    admin.save(&name, json!({ "title": "3" }));
    admin.save(&draft(&name), json!({ "title": "4" }));
    let reply = admin.get(&at(&middle, &name)).is(200);
    assert_holds(&reply.header("link"), &["rel=\"version-history\""]);
    assert!(reply.resource_link("successor-version").is_some());
}
