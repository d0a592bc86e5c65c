//! Routes, media types, links, ETags, compression and CORS.

use std::io::Read;

use crate::support::*;

#[test]
fn the_entry_point_lists_what_the_caller_may_read() {
    let (_server, admin, anonymous) = site();
    assert!(admin.get("").link("notes").is_some() && anonymous.get("").link("notes").is_none());
    for link in anonymous
        .get("/jsonapi")
        .at("/links")
        .as_object()
        .unwrap()
        .values()
    {
        anonymous.get(link["href"].as_str().unwrap()).is(200);
    }
    assert_eq!(admin.get("").at("/meta/me/role"), "admin");
    assert!(
        !anonymous
            .get("system/types")
            .ids()
            .contains(&"notes".to_owned())
    );
}

#[test]
fn paths_are_forgiving_and_misses_are_json_api_errors() {
    let (_server, admin, anonymous) = site();
    admin.create("node--page/p", json!({}));
    for path in [
        "node/page/p",
        "node--page/p",
        "node--page//p/",
        "//jsonapi//node/page/p",
    ] {
        assert!(
            anonymous
                .get(path)
                .resource_link("self")
                .unwrap()
                .contains("/jsonapi/node/page/p?")
        );
    }
    anonymous
        .get("artciles")
        .fails(404, "not-found")
        .says("\"articles\"");
    anonymous
        .get("articles/a/tgas")
        .fails(404, "not-found")
        .says("\"tags\"");
    anonymous.get("/nowhere").fails(404, "not-found");
    anonymous.post("/health").fails(405, "method-not-allowed");
    assert_eq!(
        admin
            .send("PUT", "articles/a", json!({}))
            .fails(405, "method-not-allowed")
            .header("allow"),
        "GET, HEAD, PATCH, DELETE"
    );
    let head = anonymous.send("HEAD", "node/page/p", Value::Null).is(200);
    assert!(
        head.bytes.is_empty() && head.header("etag") == anonymous.get("node/page/p").header("etag")
    );
}

#[test]
fn any_id_survives_in_links_and_headers() {
    let (_server, admin, anonymous) = site();
    for id in [
        "a/b?c#d",
        "100% \"é\" <b>",
        "versions",
        "'; DROP TABLE heads; --",
    ] {
        let created = admin
            .send(
                "POST",
                "tags",
                json!({ "data": { "type": "tags", "id": id } }),
            )
            .is(201);
        assert_eq!(
            Some(created.header("location")),
            created.resource_link("self")
        );
        assert_eq!(
            anonymous.get(&created.header("location")).at("/data/id"),
            id
        );
    }
    for id in ["", "..", "a\r\nb", &"x".repeat(256)] {
        admin
            .send(
                "POST",
                "tags",
                json!({ "data": { "type": "tags", "id": id } }),
            )
            .fails(422, "invalid-value")
            .blames("/data/id");
    }
}

#[test]
fn content_negotiation_follows_json_api() {
    let (_server, admin, anonymous) = site();
    let browser = "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8";
    let mixed =
        format!("{JSON_API}; charset=utf-8, {JSON_API}; profile=\"https://example.com/p\"; q=0.5");
    for accept in ["*/*", "application/json", browser, JSON_API, &mixed] {
        assert_eq!(
            anonymous
                .with("accept", accept)
                .get("tags")
                .is(200)
                .header("content-type"),
            JSON_API
        );
    }
    for parameter in ["charset=utf-8", "ext=\"https://example.com/e\""] {
        let media_type = format!("{JSON_API}; {parameter}");
        anonymous
            .with("accept", &media_type)
            .get("tags")
            .fails(406, "not-acceptable")
            .blames("Accept");
        admin
            .with("content-type", &media_type)
            .try_create("tags/t", json!({}))
            .fails(415, "unsupported-media-type");
    }
    admin
        .with("content-type", "application/json")
        .try_create("tags/t", json!({}))
        .fails(415, "unsupported-media-type")
        .blames("Content-Type");
    admin.create("tags/t", json!({}));
    admin
        .with("content-type", "text/plain")
        .try_send("DELETE", "tags/t", "ignored")
        .unwrap()
        .is(204);
}

#[test]
fn content_type_names_a_profile_that_was_used_or_asked_for_but_never_on_errors() {
    let (_server, admin, _) = site();
    let with_profile =
        format!("{JSON_API}; profile=\"https://jsonapi.org/profiles/drupal/resource-versioning/\"");
    assert_eq!(
        admin.get(&draft("tags")).header("content-type"),
        with_profile
    );
    assert_eq!(
        admin
            .with("accept", &with_profile)
            .get("tags")
            .header("content-type"),
        with_profile
    );
    assert_holds(
        &admin.get("tags?page[after]=1").header("content-type"),
        &["cursor-pagination"],
    );
    assert_eq!(
        admin
            .with("accept", REVISIONS)
            .get(&draft("tags/none"))
            .is(404)
            .header("content-type"),
        JSON_API
    );
}

#[test]
fn reads_answer_if_none_match_and_say_who_may_cache_them() {
    let (_server, admin, anonymous) = site();
    let first = admin.create("articles/a", json!({ "title": "one" }));
    for path in ["articles/a", "articles", "articles/a/versions"] {
        let etag = anonymous.get(path).header("etag");
        let revalidating = anonymous.with("if-none-match", &format!("\"other\", W/{etag}"));
        assert!(revalidating.get(path).is(304).bytes.is_empty());
        admin.save("articles/a", json!({ "title": path }));
        revalidating.get(path).is(200);
    }
    assert_eq!(
        anonymous.get("articles/a").header("cache-control"),
        "public, max-age=0, must-revalidate"
    );
    assert_holds(
        &anonymous.get("articles/a").header("vary"),
        &["Accept", "Authorization"],
    );
    for path in ["articles/a", "articles/a", "articles/none"] {
        assert!(
            admin
                .get(path)
                .header("cache-control")
                .starts_with("private")
        );
    }
    let header = anonymous.get(&at(&first, "articles/a")).header("link");
    assert_holds(
        &header,
        &[
            "rel=\"version-history\"",
            "rel=\"latest-version\"",
            "rel=\"successor-version\"",
        ],
    );
}

#[test]
fn replies_are_compressed_on_request() {
    let (_server, admin, anonymous) = site();
    for (id, size) in [("small", 1_000), ("large", 100_000)] {
        admin.create(
            &format!("articles/{id}"),
            json!({ "title": "a", "body": "word ".repeat(size) }),
        );
        let get = |encodings| {
            anonymous
                .with("accept-encoding", encodings)
                .get(&format!("articles/{id}"))
        };
        let (plain, gzip, zstd) = (
            get("br, gzip;q=0"),
            get("gzip, zstd;q=0.5"),
            get("gzip, zstd"),
        );
        assert_eq!(
            [&plain, &gzip, &zstd].map(|reply| reply.header("content-encoding")),
            ["", "gzip", "zstd"]
        );
        let mut unzipped = Vec::new();
        flate2::read::GzDecoder::new(&gzip.bytes[..])
            .read_to_end(&mut unzipped)
            .unwrap();
        assert!(
            unzipped == plain.bytes && zstd::decode_all(&zstd.bytes[..]).unwrap() == plain.bytes
        );
        assert_ne!(plain.header("etag"), gzip.header("etag"));
        admin
            .with("if-match", &gzip.header("etag"))
            .save(&format!("articles/{id}"), json!({ "title": "b" }));
    }
}

fn hrefs(reply: &Reply) -> Vec<String> {
    reply
        .text()
        .split("\"href\":\"")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap().to_owned())
        .collect()
}

#[test]
fn every_link_starts_with_the_public_url_whatever_the_host() {
    let (_server, admin, _) = site_with(&format!(
        "server.public_url = \"https://cms.example/api/\"\n{SITE}"
    ));
    let forger = admin
        .with("host", "evil.example")
        .with("x-forwarded-host", "evil.example");
    let created = forger
        .try_create("articles/a", json!({ "title": "a" }))
        .is(201);
    forger.create("articles/b", json!({ "title": "b" }));
    let mut urls = vec![
        created.header("location"),
        created.header("link")[1..].to_owned(),
    ];
    for path in [
        "",
        "articles?page[size]=1",
        "articles/a/version-history",
        "/api/jsonapi/articles/a",
        "system/changes",
    ] {
        urls.extend(hrefs(&forger.get(path).is(200)));
    }
    assert!(
        urls.len() > 30
            && urls
                .iter()
                .all(|url| url.starts_with("https://cms.example/api/jsonapi")),
        "{urls:?}"
    );
}

#[test]
fn one_callers_host_never_reaches_another() {
    let (_server, admin, anonymous) = site();
    admin.create("tags/t", json!({}));
    for path in ["tags/t", "tags", "/openapi.json"] {
        assert_holds(
            &anonymous.with("host", "evil.example").get(path).text(),
            &["http://evil.example"],
        );
        assert!(
            !anonymous
                .with("x-forwarded-host", "evil.example")
                .get(path)
                .text()
                .contains("evil")
        );
    }
    anonymous
        .with("host", "a\"b")
        .get("tags")
        .fails(400, "bad-header")
        .blames("Host");
}

#[test]
fn cors_is_open_unless_configured() {
    let preflight = |client: Client, origin| {
        let client = client
            .with("origin", origin)
            .with("access-control-request-method", "PATCH");
        client
            .with("access-control-request-headers", "authorization")
            .send("OPTIONS", "articles/a", Value::Null)
    };
    let (server, _, anonymous) = site();
    let open = preflight(anonymous.clone(), "https://a.example");
    assert_eq!(
        [
            open.header("access-control-allow-origin"),
            open.header("access-control-allow-headers")
        ],
        ["*", "authorization"]
    );
    assert_eq!(
        anonymous
            .get("notes")
            .is(401)
            .header("access-control-allow-origin"),
        "*"
    );
    let closed = server
        .database
        .with(&format!(
            "server.cors_origins = [\"https://a.example\"]\n{SITE}"
        ))
        .serve();
    assert_eq!(
        preflight(closed.anonymous(), "https://a.example").header("access-control-allow-origin"),
        "https://a.example"
    );
    assert_eq!(
        preflight(closed.anonymous(), "https://b.example").header("access-control-allow-origin"),
        ""
    );
    assert_holds(&closed.anonymous().get("tags").header("vary"), &["origin"]);
}

#[test]
fn the_openapi_document_has_every_route_with_its_methods() {
    let (_server, admin, _) = site();
    let document = admin.get("/openapi.json");
    let paths = document.at("/paths").as_object().unwrap();
    for (path, item) in paths {
        let allowed = admin
            .send("PUT", &path.replace(['{', '}'], ""), Value::Null)
            .is(405)
            .header("allow");
        let methods = item
            .as_object()
            .unwrap()
            .keys()
            .map(|method| method.to_uppercase().replace("GET", "GET, HEAD"));
        assert_eq!(allowed, methods.collect::<Vec<_>>().join(", "), "{path}");
    }
    let literals = include_str!("../../src/http/routes.rs")
        .split('"')
        .skip(1)
        .step_by(2);
    let routes: Vec<&str> = literals
        .filter(|text| text.starts_with("/jsonapi") && !text.contains('*'))
        .collect();
    assert!(routes.len() > 20);
    for route in routes {
        assert!(
            paths.contains_key(
                &route
                    .replace("{type}", "articles")
                    .replace("{relationship}", "tags")
            ),
            "{route}"
        );
    }
}

#[test]
fn a_route_is_found_however_its_words_are_escaped() {
    let (_server, admin, anonymous) = site();
    admin.create("articles/a", json!({ "title": "t" }));
    assert_eq!(anonymous.get("%61rticles/a/version%2Dhistory").ids(), ["a"]);
    assert!(admin.get("system--branches").ids().is_empty());
    admin
        .get("system/brnches")
        .fails(404, "not-found")
        .says("\"branches\"");
    admin.get("system/branches/a/b").fails(404, "not-found");
    anonymous
        .with("host", &"a".repeat(300))
        .get("tags")
        .fails(400, "bad-header")
        .blames("Host");
}
