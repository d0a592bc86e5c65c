//! What front ends for Drupal call beside JSON:API. `tests/clients` runs the real clients.

use base64::Engine;

use crate::support::*;

fn basic(client: &Client, name: &str, secret: &str) -> Client {
    let pair = base64::engine::general_purpose::STANDARD.encode(format!("{name}:{secret}"));
    client.with("authorization", &format!("Basic {pair}"))
}

fn grant(client: &Client, form: &str) -> Reply {
    let client = client.with("content-type", "application/x-www-form-urlencoded");
    client.try_send("POST", "/oauth/token", form).unwrap()
}

const GRANT: &str = "grant_type=client_credentials";

#[test]
fn an_access_token_works_on_every_server_narrows_and_dies_with_its_parent() {
    let (server, admin, anonymous) = site_with(PAGES);
    admin.create(&draft("articles/a"), json!({}));
    admin.create("notes/n", json!({}));
    let secret = server.secret(json!({ "name": "my: site+1", "role": "previewer" }));
    let (site, other) = (
        basic(&anonymous, "my: site+1", &secret),
        server.database.serve(),
    );
    let statuses = |granted: &Reply| {
        let client = other.anonymous().bearer(&granted.text_at("/access_token"));
        [draft("articles/a"), "notes/n".into()].map(|path| client.get(&path).status)
    };
    let whole = grant(&site, GRANT).is(200);
    assert_eq!(
        [whole.at("/token_type"), whole.at("/expires_in")],
        [&json!("Bearer"), &json!(3600)]
    );
    assert_eq!(whole.header("cache-control"), "no-store");
    assert_eq!(statuses(&whole), [200, 200]);
    assert_eq!(
        statuses(&grant(&site, &format!("{GRANT}&scope=reader"))),
        [403, 200]
    );
    assert_eq!(
        statuses(&grant(&site, &format!("{GRANT}&scope=previewer+articles"))),
        [200, 403]
    );
    grant(&basic(&anonymous, "my%3A+site%2B1", &secret), GRANT).is(200);
    grant(
        &anonymous,
        &format!("{GRANT}&client_id=my:+site%2B1&client_secret={secret}"),
    )
    .is(200);
    assert!(
        server
            .database
            .sql("SELECT count(*) FROM stemma.access_tokens")
            .parse::<u8>()
            .unwrap()
            <= 4
    );

    let access = whole.text_at("/access_token");
    let preview = server.secret(
        json!({ "name": "p", "role": "previewer", "resourceType": "articles",
        "resourceId": "a", "expiresAt": in_seconds(600) }),
    );
    for (client, form, status, error) in [
        (&site, "grant_type=password", 400, "unsupported_grant_type"),
        (&site, "", 400, "invalid_request"),
        (&site, &format!("{GRANT}&{GRANT}"), 400, "invalid_request"),
        (
            &site,
            &format!("{GRANT}&client_secret=x"),
            400,
            "invalid_request",
        ),
        (
            &site,
            &format!("{GRANT}&scope=editor"),
            400,
            "invalid_scope",
        ),
        (
            &site,
            &format!("{GRANT}&scope=%C3%BC"),
            400,
            "invalid_scope",
        ),
        (&anonymous, GRANT, 401, "invalid_client"),
        (
            &basic(&anonymous, "another", &secret),
            GRANT,
            401,
            "invalid_client",
        ),
        (
            &basic(&anonymous, "my: site+1", "wrong"),
            GRANT,
            401,
            "invalid_client",
        ),
        (
            &basic(&anonymous, "my: site+1", &access),
            GRANT,
            400,
            "unauthorized_client",
        ),
        (
            &basic(&anonymous, "p", &preview),
            GRANT,
            400,
            "unauthorized_client",
        ),
    ] {
        assert_eq!(grant(client, form).is(status).at("/error"), error, "{form}");
    }
    assert!(!(server.database.dump() + &server.log()).contains(&access));
    admin.delete("system/tokens/my:%20site+1").is(204);
    assert_eq!(statuses(&whole), [401, 401]);

    let brief =
        server.secret(json!({ "name": "brief", "role": "reader", "expiresAt": in_seconds(100) }));
    let brief = grant(&basic(&anonymous, "brief", &brief), GRANT);
    assert!(brief.at("/expires_in").as_u64().unwrap() <= 100);
    server
        .database
        .sql("UPDATE stemma.access_tokens SET expires_at = now()");
    assert_eq!(statuses(&brief), [401, 401]);

    let of_admin = grant(&basic(&anonymous, "admin", ADMIN_SECRET), GRANT);
    assert_eq!(statuses(&of_admin), [200, 200]);
    let changed = server
        .database
        .serve_with(&[("STEMMA_ADMIN_TOKEN", "another-admin-secret-of-these-tests")]);
    changed
        .anonymous()
        .bearer(&of_admin.text_at("/access_token"))
        .get("notes/n")
        .is(401);
}

#[test]
fn a_path_is_translated_alone_or_together_with_its_resource() {
    let (server, admin, anonymous) = site_with(PAGES);
    admin.create(
        "node--page/p",
        json!({ "title": "Über", "path": { "alias": "/old" } }),
    );
    admin.save(
        "node--page/p",
        json!({ "path": { "alias": "/über & a+b" } }),
    );
    let translate = |path: &str| anonymous.get(&format!("/router/translate-path?path={path}"));
    let found = translate("/%25C3%25BCber%2520%26%20a%2Bb&_format=json").is(200);
    assert_eq!(
        found.text_at("/jsonapi/individual"),
        format!("http://{}/jsonapi/node/page/p", server.address)
    );
    let facts = [
        "/label",
        "/entity/type",
        "/entity/bundle",
        "/entity/uuid",
        "/jsonapi/resourceName",
    ];
    assert_eq!(
        facts.map(|it| found.text_at(it)),
        ["Über", "node", "page", "p", "node--page"]
    );
    assert_eq!(found.json["redirect"], Value::Null);
    assert_eq!(
        translate("old").at("/redirect"),
        &json!([{ "from": "/old", "to": "/%C3%BCber%20%26%20a%2Bb", "status": "301" }])
    );
    assert_holds(&translate("/none").is(404).text_at("/message"), &["/none"]);
    translate("/old&resourceVersion=rel:working-copy").is(400);
    anonymous
        .get("/router/translate-path")
        .is(400)
        .blames("path");

    let steps = |path: &str, query: &str| {
        json!([
            { "requestId": "router", "action": "view", "uri": format!("/router/translate-path?path={path}&_format=json") },
            { "requestId": "resolvedResource", "action": "view", "waitFor": ["router"],
              "uri": format!("{{{{router.body@$.jsonapi.individual}}}}?{query}") },
        ])
    };
    let send = |steps: Value| anonymous.send("POST", "/subrequests?_format=json", steps);
    let second =
        |query| send(steps("/über & a+b", query)).is(207).json["resolvedResource#uri{0}"].take();
    let query = "fields%5Bnode--page%5D=title";
    assert_eq!(
        second(query)["body"],
        anonymous.get(&format!("node/page/p?{query}")).text()
    );
    assert_eq!(
        second("resourceVersion=rel%3Aworking-copy")["headers"]["status"],
        json!([401])
    );
    assert_eq!(
        send(steps("/none", ""))
            .is(207)
            .at("/router/headers/status"),
        &json!([404])
    );
    let mut writing = steps("/old", "");
    writing[1]["action"] = json!("delete");
    for other in [writing, json!([]), json!({}), steps("\0", "")] {
        send(other)
            .fails(400, "bad-document")
            .says("getResourceByPath");
    }
    send(steps(&"x".repeat(20_000), "")).fails(413, "too-large");
}

#[test]
fn a_preview_link_passes_only_for_what_its_token_opens() {
    let (server, admin, anonymous) = site_with(PAGES);
    let own = admin.create(&draft("articles/a"), json!({ "slug": "own" }));
    admin.create("articles/b", json!({ "slug": "other" }));
    admin.open_branch("b");
    let branched = admin.create(&on("b", "articles/c"), json!({ "slug": "branched" }));
    let expiring = |mut scope: Value| {
        (scope["role"], scope["expiresAt"]) = (json!("previewer"), json!(in_seconds(600)));
        server.secret(scope)
    };
    let token = expiring(json!({ "name": "p", "resourceType": "articles", "resourceId": "a" }));
    let branch = expiring(json!({ "branch": "b" }));
    let client = anonymous.with("content-type", "application/json");
    let check = |path: &str, version: &str, token: &str| {
        client.send(
            "POST",
            "/next/draft-url",
            json!({ "path": path, "resourceVersion": version, "secret": token }),
        )
    };
    let passed = check("/blog/own", "rel:working-copy", &token).is(200);
    assert_eq!(passed.at("/path"), "/blog/own");
    assert!((500..=600).contains(&passed.at("/maxAge").as_u64().unwrap()));
    check("/blog/own", &format!("id:{own}"), &token).is(200);
    check("/blog/branched", "onBranch:b", &branch).is(200);
    for (path, version, token) in [
        ("/blog/other", "rel:working-copy", &*token),
        ("/blog/own", "onBranch:b", &token),
        ("/blog/own", &format!("id:{branched}"), &token),
        ("/blog/own", "rel:working-copy", &branch),
        ("/blog/own", "rel:predecessor-version", &token),
        ("//blog/own", "rel:working-copy", &token),
        ("blog/own", "rel:working-copy", &token),
        ("/blog/\0", "rel:working-copy", &token),
        ("/blog/own", "rel:working-copy", ADMIN_SECRET),
        ("/blog/own", "rel:working-copy", "invented"),
    ] {
        assert!(
            check(path, version, token)
                .is(422)
                .at("/message")
                .is_string()
        );
    }
    client.post("/next/draft-url").is(422);
    admin.delete("system/tokens/p").is(204);
    check("/blog/own", "rel:working-copy", &token).is(422);
}

#[test]
fn a_site_is_told_each_changed_path_old_and_new_and_no_draft() {
    let receiver = Receiver::start();
    let hook = format!(
        "[webhooks.site]\nurl = \"{}/revalidate\"\nformat = \"next-revalidate\"\nsecret = \"a&b\"\npaths = [\"/\"]",
        receiver.url
    );
    let (server, admin, _) = site_with(&format!("{PAGES}{hook}"));
    let mut seen = 0;
    let mut expect = |paths: &[&str]| {
        let mut calls = Vec::from_iter(
            receiver
                .accepted(seen + paths.len())
                .drain(seen..)
                .map(|it| it.path),
        );
        calls.sort();
        seen += calls.len();
        assert_eq!(
            calls,
            Vec::from_iter(
                paths
                    .iter()
                    .map(|it| format!("/revalidate?path=%2F{it}&secret=a%26b"))
            )
        );
    };
    admin.create("articles/a", json!({ "slug": "one" }));
    expect(&["", "blog%2Fone"]);
    admin.save(&draft("articles/a"), json!({ "slug": "MARKER" }));
    admin.save(&draft("articles/a"), json!({ "slug": "ü" }));
    receiver
        .refusals
        .lock()
        .unwrap()
        .push_back("401 Unauthorized");
    admin.post("articles/a/publish").is(200);
    expect(&["", "blog%2F%25C3%25BC", "blog%2Fone"]);
    admin.delete("articles/a").is(204);
    expect(&["", "blog%2F%25C3%25BC"]);
    assert!(server.log().contains("answered 401") && !server.log().contains("a%26b"));
}

#[test]
fn static_builds_get_every_path_and_a_whole_site_at_any_version() {
    let (_server, admin, anonymous) = site_with(PAGES);
    let articles = (0..751).map(|index| {
        object(
            &format!("articles/{index}"),
            json!({ "slug": index.to_string() }),
        )
    });
    admin.create_all("operations", articles);
    let paths = anonymous.get("articles?fields[articles]=path");
    assert_eq!((paths.ids().len(), paths.link("next")), (751, None));
    assert_eq!(
        paths.at("/data/750/attributes"),
        &json!({ "path": { "alias": "/blog/750" } })
    );
    assert_eq!(
        anonymous
            .get("articles?fields[articles]=title,path")
            .ids()
            .len(),
        50
    );
    assert_eq!(
        anonymous
            .get("articles?fields[articles]=path&page[limit]=600")
            .ids()
            .len(),
        600
    );

    let next = anonymous
        .get("articles?page[count]=true")
        .link("next")
        .unwrap();
    assert_eq!(next.matches("page%5Blimit%5D=50").count(), 1);
    assert_eq!(
        anonymous
            .get(&next)
            .link("next")
            .unwrap()
            .matches("limit")
            .count(),
        1
    );
    assert_eq!(
        anonymous.get(&format!("{next}&page[offset]=750")).ids(),
        ["750"]
    );

    admin.create(&draft("people/p"), json!({}));
    assert_eq!(
        admin
            .get(&admin.get(&draft("")).link("people").unwrap())
            .ids(),
        ["p"]
    );
    anonymous.get(&draft("")).is(401);
    anonymous.get(&at("00000000", "")).is(400);
    let past = anonymous.get(&as_of("2020-01-01", "")).is(200);
    assert_eq!(past.link("people"), None);
    assert!(
        anonymous
            .get(&past.link("articles").unwrap())
            .ids()
            .is_empty()
    );
}
