//! The default limits: just below each works, and ten times each is refused within a bound on
//! memory.

use std::io::Write;

use crate::support::*;

const MIB: usize = 1 << 20;

#[test]
fn queries_just_below_each_limit_work_and_ten_times_it_is_refused() {
    let (_server, admin, _) = site();
    admin.create("people/p", json!({}));
    admin.create("articles/a", json!({ "title": "t", ">author": "people/p" }));
    let path = |depth: usize| {
        ["author", "articles"]
            .into_iter()
            .cycle()
            .take(depth)
            .collect::<Vec<_>>()
            .join(".")
    };
    type Query<'a> = &'a dyn Fn(usize) -> String;
    let cases: [(&str, usize, Query); 6] = [
        ("page_size", 500, &|size| format!("page[size]={size}")),
        ("include_depth", 6, &|depth| {
            format!("include={}", path(depth))
        }),
        ("include_depth", 6, &|depth| {
            format!("filter[{}]=a", path(depth))
        }),
        ("filter_conditions", 100, &|count| {
            (0..count)
                .map(|n| format!("filter[{n}][path]=title&filter[{n}][value]=t&"))
                .collect()
        }),
        ("filter_conditions", 100, &|count| {
            (0..count)
                .map(|n| format!("filter[{n}][path]=author&filter[{n}][value]=p&"))
                .collect()
        }),
        ("filter_depth", 10, &|depth| {
            let groups: String = (1..depth)
                .map(|n| format!("&filter[{n}][group][memberOf]={}", n - 1))
                .collect();
            format!(
                "filter[0][group][conjunction]=OR{groups}&filter[id][value]=a&filter[id][memberOf]={}",
                depth - 1
            )
        }),
    ];
    for (key, limit, query) in cases {
        assert_eq!(
            admin
                .get(&format!("articles?{}", query(limit)))
                .is(200)
                .ids(),
            ["a"]
        );
        for past in [limit + 1, limit * 10] {
            admin
                .get(&format!("articles?{}", query(past)))
                .fails(400, "limit-exceeded")
                .says(key);
        }
    }
}

#[test]
fn documents_just_below_each_limit_work_and_ten_times_it_is_refused() {
    let (server, admin, _) = site();
    let nested = |depth: usize| {
        format!(
            r#"{{"data":{{"type":"articles","attributes":{{"seo":{}{}}}}}}}"#,
            "[".repeat(depth - 3),
            "]".repeat(depth - 3)
        )
    };
    admin
        .try_send("POST", &draft("articles"), nested(64))
        .unwrap()
        .is(201);
    for depth in [65, 640, 100_000] {
        admin
            .try_send("POST", &draft("articles"), nested(depth))
            .unwrap()
            .fails(400, "limit-exceeded")
            .says("json_depth");
    }
    let adds = |count: usize| vec![json!({ "op": "add", "data": { "type": "tags" } }); count];
    admin
        .operations("operations", adds(10_000))
        .fails(400, "limit-exceeded")
        .says("operations");

    // A length that is declared is refused unread; one that is not, once it passes the limit.
    assert_holds(
        &read_to_close(server.open(request_head("POST", "tags", 160 * MIB))),
        &["413", "body_bytes"],
    );
    let mut stream = server.open(
        request_head("POST", "tags", 0).replace("Content-Length: 0", "Transfer-Encoding: chunked"),
    );
    let chunk = format!("{MIB:x}\r\n{}\r\n", " ".repeat(MIB));
    let reader = stream.try_clone().unwrap();
    let reply = std::thread::spawn(move || read_to_close(reader));
    let _ = (0..160).try_for_each(|_| stream.write_all(chunk.as_bytes()));
    assert_holds(&reply.join().unwrap(), &["413", "body_bytes"]);
    // A client that reads nothing until it has sent all still gets its error.
    let whole = request_head("POST", "tags", 17 * MIB) + &" ".repeat(17 * MIB);
    assert_holds(&read_to_close(server.open(whole)), &["413", "body_bytes"]);
    assert!(peak_memory(server.process.0.id()).unwrap_or(0) < 150);

    admin.operations("operations", adds(1_000)).is(200);
    admin.create(
        &draft("articles/large"),
        json!({ "body": "x".repeat(16 * MIB - 200) }),
    );
    admin
        .try_save(
            &draft("articles/large"),
            json!({ "title": "x".repeat(300) }),
        )
        .fails(413, "too-large")
        .says("content_bytes");
}

#[test]
fn included_resources_are_limited() {
    let (server, admin, _) = site_with(&format!("limits.included_resources = 100\n{SITE}"));
    for (person, count) in [("under", 100), ("over", 1000)] {
        admin.create(&format!("people/{person}"), json!({}));
        let article = |n| {
            object(
                &format!("articles/{person}{n}"),
                json!({ "title": "t", ">author": format!("people/{person}") }),
            )
        };
        admin.create_all("operations?fields[articles]=", (0..count).map(article));
    }
    assert_eq!(
        ids(admin.get("people/under?include=articles").at("/included")).len(),
        100
    );
    for path in [
        "people/over?include=articles",
        "people/over/relationships/articles",
        "articles/over0?include=author.articles",
    ] {
        server
            .anonymous()
            .get(path)
            .fails(400, "limit-exceeded")
            .says("included_resources");
    }
}

#[test]
fn a_history_line_just_below_the_limit_works_and_an_endless_one_is_refused() {
    let database = Database::new(SITE);
    let line = json!({ "event": "save", "type": "articles", "id": "a", "revision": "0000000a",
        "parents": [], "at": "2020-01-01T00:00:00Z", "attributes": { "body": "BODY" } });
    database.import(
        line.to_string()
            .replace("BODY", &"x".repeat(64 * MIB - 200)),
    );
    let mut command = database.command(&["import", "-"]);
    let mut importer = command
        .stdin(std::process::Stdio::piped())
        .stderr(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    let (mut stdin, chunk, mut peak) = (importer.stdin.take().unwrap(), vec![b'x'; MIB], 0);
    let accepted = (0..640).take_while(|_| {
        peak = peak_memory(importer.id()).unwrap_or(peak);
        stdin.write_all(&chunk).is_ok()
    });
    assert!(accepted.count() <= 66 && peak < 250, "{peak} MB");
    assert_holds(
        &failed(importer.wait_with_output().unwrap()),
        &["line 1", "history_line_bytes"],
    );
}

#[test]
fn a_query_past_its_time_is_cancelled_and_an_overloaded_server_sheds_load() {
    let (server, _, anonymous) = site_with(&format!(
        "limits.concurrent_requests = 1\nlimits.query_timeout_ms = 3000\n{SITE}"
    ));
    server.wait_for_indexes();
    let lock = server.database.hold("LOCK stemma.heads");
    std::thread::scope(|scope| {
        let slow = scope.spawn(|| anonymous.get("tags"));
        eventually("the query waits", || {
            server.database.sessions("wait_event_type = 'Lock'") == 1
        });
        assert_eq!(
            anonymous
                .get("people")
                .fails(503, "unavailable")
                .says("overloaded")
                .header("retry-after"),
            "1"
        );
        anonymous.get("/health").is(200);
        slow.join().unwrap().fails(503, "query-timeout");
    });
    drop(lock);
    anonymous.get("tags").is(200);
}

#[test]
fn slow_clients_are_dropped() {
    let (server, ..) = site_with(&format!("limits.client_timeout_ms = 500\n{SITE}"));
    assert!(!read_to_close(server.open("GET /jsonapi HTTP/1.1\r\nHost: a")).contains("200"));
    assert_holds(
        &read_to_close(server.open(request_head("POST", "tags", 100) + "{")),
        &["408", "client_timeout_ms"],
    );
}

#[test]
fn the_rate_limit_is_per_client() {
    let (_server, _, anonymous) = site_with(&format!(
        "limits.requests_per_second = 2\nserver.client_ip_header = \"X-Forwarded-For\"\n{SITE}"
    ));
    let limited = (0..200)
        .map(|n| {
            anonymous
                .with("x-forwarded-for", &format!("127.0.1.{n}, 127.0.0.2"))
                .get("tags")
        })
        .find(|reply| reply.status != 200);
    assert_eq!(
        limited
            .unwrap()
            .fails(429, "rate-limited")
            .header("retry-after"),
        "1"
    );
    anonymous
        .with("x-forwarded-for", "127.0.0.3")
        .get("tags")
        .is(200);
    (0..10).for_each(|_| drop(anonymous.get("/health").is(200)));
}
