//! Invitations, passwords and sessions.

use super::*;

fn login(server: &Server, email: &str, password: &str) -> Reply {
    auth(
        &server.anonymous(),
        "login",
        json!({ "email": email, "password": password }),
    )
}

fn user(server: &Server, arguments: &str) -> String {
    let arguments = Vec::from_iter(["user"].into_iter().chain(arguments.split(' ')));
    succeeded(server.database.run(&arguments))
}

fn id_of(server: &Server, name: &str) -> String {
    server
        .admin()
        .get(&format!("system/users?filter[name]={name}"))
        .ids()
        .remove(0)
}

#[test]
fn an_invitation_sets_a_password_once_and_the_person_is_then_an_author() {
    let (server, admin, _) = site();
    let link = user(
        &server,
        "invite Ada@Example.org --name Ada --role editor --types articles",
    );
    assert!(
        link.starts_with("http://")
            && link.contains("/console#/invitation/")
            && link.lines().count() == 1
    );
    assert_holds(
        &user(&server, "list"),
        &["ada@example.org", "Ada", "editor", "invited"],
    );
    login(&server, "ada@example.org", "").fails(401, "unauthenticated");
    accept(&server, &link, "short").is(422).says("at least 12");
    let first = signed_in(&server, accept(&server, &link, "Ame\u{301}lie's password"));
    accept(&server, &link, PASSWORD)
        .is(401)
        .says("has been used");

    let again = login(&server, " ADA@example.org", "Am\u{e9}lie's password").is(200);
    assert!(
        again.text_at("/expiresAt") > in_seconds(3600)
            && again.header("cache-control").contains("no-store")
    );
    assert!(again.header("set-cookie").is_empty());
    for ada in [first, signed_in(&server, again)] {
        let me = ada.get("").at("/meta/me").clone();
        assert_eq!(
            [&me["name"], &me["role"], &me["isPerson"]],
            [&json!("Ada"), &json!("editor"), &json!(true)]
        );
        ada.try_create("articles/live", json!({ "title": "t" }))
            .is(403);
        ada.try_create(&draft("tags/t"), json!({})).is(403);
        ada.get("system/users").is(403);
        ada.try_create(&draft("articles/a"), json!({ "title": "t" }));
    }
    assert_eq!(admin.get(&draft("articles/a")).meta("author"), "Ada");
    assert_holds(&user(&server, "list"), &["active"]);
    let twice = server
        .database
        .run(&["user", "invite", "ada@example.org", "--role", "admin"]);
    assert_holds(&failed(twice), &["has an account"]);
}

#[test]
fn an_expired_invitation_or_session_is_refused() {
    let (server, _, _) = site_with(&format!("limits.session_seconds = 2\n{SITE}"));
    let link = user(&server, "invite ada@example.org --role editor");
    server
        .database
        .sql("UPDATE stemma.people SET invited_until = now()");
    accept(&server, &link, PASSWORD).is(401).says("has expired");
    assert_holds(&user(&server, "list"), &["expired"]);
    let ben = person(&server, "ben", "editor");
    eventually("the session ends", || ben.get("").status == 401);
}

#[test]
fn an_unknown_address_and_a_wrong_password_look_alike_and_are_throttled() {
    let (server, _, anonymous) = site_with(&format!("limits.sign_in_attempts = 2\n{SITE}"));
    let other = server.database.serve();
    for name in ["ada", "ben"] {
        person(&server, name, "editor");
    }
    // A success starts the count again.
    login(&server, "ada@example.org", "wrong").is(401);
    login(&server, "ada@example.org", PASSWORD).is(200);
    for (on, status) in [(&server, 401), (&other, 401), (&server, 429)] {
        let [known, unknown] =
            ["ada", "nobody"].map(|it| login(on, &format!("{it}@example.org"), "wrong").is(status));
        assert_eq!(known.bytes, unknown.bytes);
    }
    let refusal = login(&other, "ADA@example.org", PASSWORD).is(429);
    assert_eq!(
        refusal.says("sign_in_attempts").header("retry-after"),
        "900"
    );
    login(&server, "ben@example.org", PASSWORD).is(200);

    // One client cannot try a password on every account.
    let statuses = together(20, |index| {
        login(&server, &format!("{index}@example.org"), "guess").status
    });
    assert_eq!(
        statuses.iter().filter(|it| **it == 401).count(),
        12,
        "{statuses:?}"
    );
    login(&server, "ben@example.org", PASSWORD).is(429);
    server
        .database
        .sql("UPDATE stemma.sign_in_attempts SET expires_at = now()");
    login(&server, "ada@example.org", PASSWORD).is(200);

    let basic = base64::Engine::encode(
        &base64::engine::general_purpose::STANDARD,
        format!("ada@example.org:{PASSWORD}"),
    );
    anonymous
        .with("authorization", &format!("Basic {basic}"))
        .get("")
        .is(401);
}

#[test]
fn a_change_of_access_holds_at_once_on_another_server_and_empties_no_cache() {
    let (server, admin, anonymous) = site();
    let other = server.database.serve();
    admin.create("articles/a", json!({ "title": "t" }));
    let read = |secret: &str| {
        other
            .anonymous()
            .bearer(secret)
            .get(&draft("articles/a"))
            .status
    };
    person(&server, "ada", "editor");
    let id = id_of(&server, "ada");
    let session = || {
        let secret = login(&server, "ada@example.org", PASSWORD)
            .is(200)
            .text_at("/token");
        assert_eq!([read(&secret), read(&secret)], [200; 2]);
        secret
    };
    other.anonymous().get("articles/a").is(200);
    let stamp = server.database.sql("SELECT purge_stamp FROM stemma.clock");

    let (one, two) = (session(), session());
    auth(&anonymous.bearer(&one), "logout", Value::Null).is(204);
    assert_eq!([read(&one), read(&two)], [401, 200]);
    auth(&admin, "logout", Value::Null).is(401);

    for (rights, status) in [
        (json!({ "role": "reader" }), 403),
        (json!({ "role": "editor" }), 200),
        (json!({ "types": ["tags"] }), 403),
        (json!({ "types": null }), 200),
    ] {
        change(&admin, "users", &id, rights).is(200);
        assert_eq!(read(&two), status);
    }

    user(&server, "disable ada@example.org");
    assert_eq!(read(&two), 401);
    login(&other, "ada@example.org", PASSWORD).is(401);
    change(&admin, "users", &id, json!({ "disabled": false })).is(200);
    assert_eq!(read(&two), 401);

    let three = session();
    let reset = admin.post(&format!("system/users/{id}/reset")).is(200);
    assert_eq!(read(&three), 401);
    login(&other, "ada@example.org", PASSWORD).is(401);
    let link = user(&server, "reset ada@example.org");
    accept(
        &other,
        &reset.text_at("/data/attributes/invitation"),
        PASSWORD,
    )
    .is(401);
    accept(&other, &link, PASSWORD).is(200);
    assert_eq!(
        server.database.sql("SELECT purge_stamp FROM stemma.clock"),
        stamp
    );
}

#[test]
fn no_password_session_or_invitation_is_logged_stored_exported_or_quoted() {
    let server = Database::new(SITE).serve_with(&[("STEMMA_LOG", "debug")]);
    let link = user(&server, "invite ada@example.org --role admin");
    let invitation = link.trim().rsplit('/').next().unwrap();
    let mut said = accept(&server, &link, "MARKER").is(422).text();
    let session = accept(&server, &link, PASSWORD).is(200).text_at("/token");
    let ada = server.anonymous().bearer(&session);
    ada.create("tags/t", json!({}));
    for (route, body) in [
        (
            "accept",
            json!({ "invitation": invitation, "password": PASSWORD }),
        ),
        ("accept", json!(PASSWORD)),
        ("login", json!({ "email": PASSWORD, "password": PASSWORD })),
        ("login", json!({ "email": "a\0@b", "password": "\0MARKER" })),
        (
            "login",
            json!({ "email": "ada@example.org", "password": [PASSWORD] }),
        ),
    ] {
        let reply = auth(&ada, route, body);
        assert!([400, 401].contains(&reply.status), "{}", reply.text());
        said += &reply.text();
    }
    said += &ada.get("system/users").is(200).text();
    said += &server
        .anonymous()
        .get(&format!("tags?previewToken={session}"))
        .is(401)
        .text();
    let dump = server
        .database
        .sql("SELECT p::text FROM stemma.people p; SELECT s::text FROM stemma.sessions s");
    assert!(
        dump.contains("$argon2id$")
            && !(said.clone() + &server.database.export()).contains("argon2")
    );
    for text in [said, dump, server.log(), server.database.export()] {
        for secret in ["MARKER", invitation, &session] {
            assert!(!text.contains(secret), "{secret} in {text}");
        }
    }
}

#[test]
fn only_an_admin_without_bounds_manages_people() {
    let (server, admin, _) = site();
    let ada = person(&server, "ada", "admin");
    let id = id_of(&server, "ada");
    let eve = json!({ "email": "eve@example.org", "role": "admin" });
    for bounded in [
        json!({ "role": "publisher" }),
        json!({ "role": "admin", "types": ["tags"] }),
        json!({ "role": "admin", "expiresAt": in_seconds(60) }),
    ] {
        let client = server.anonymous().bearer(&server.secret(bounded));
        client.post_system("users", eve.clone()).is(403);
        client.post(&format!("system/users/{id}/reset")).is(403);
        change(&client, "users", &id, json!({ "disabled": true })).is(403);
    }
    for (name, value) in [("email", "nobody"), ("role", "king"), ("name", "")] {
        let mut wrong = eve.clone();
        wrong[name] = json!(value);
        ada.post_system("users", wrong)
            .is(422)
            .blames(&format!("/data/attributes/{name}"));
    }
    let invited = ada.post_system("users", eve.clone()).is(201);
    ada.post_system("users", eve).is(409);
    let eve = invited.text_at("/data/id");
    change(
        &admin,
        "users",
        &eve,
        invited.at("/data/attributes").clone(),
    )
    .is(200);
    change(
        &admin,
        "users",
        &eve,
        json!({ "email": "other@example.org" }),
    )
    .says("does not change");

    // A person's token outlasts their session, and says who made it.
    let token = ada
        .post_system("tokens", json!({ "role": "reader" }))
        .is(201);
    assert_eq!(
        [token.attribute("expiresAt"), token.attribute("author")],
        [Value::Null, json!("ada")]
    );
}
