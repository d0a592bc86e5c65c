//! No request, and no number of them, makes the server hold much more memory than its budget.
//! `bench/run memory` does the same at full size.

use crate::support::*;

const KIB: usize = 1 << 10;
const LIMITS: &str =
    "limits.reply_bytes = 8388608\nlimits.memory_bytes = 67108864\nlimits.query_timeout_ms = 60000";

/// A server that has done nothing yet, on 200 articles of 256 KiB and one small tag.
fn heavy_site(limits: &str) -> Server {
    let database = Database::new(&format!("{limits}\n{SITE}"));
    let publish = |name: String, fields: Value| {
        let mut save = object(&name, fields);
        let event = json!({ "event": "publish", "type": save["type"], "id": save["id"],
            "revision": "0000000a", "at": "2020-01-01T00:00:00Z" });
        save.as_object_mut()
            .unwrap()
            .extend(event.as_object().unwrap().clone());
        (save["event"], save["parents"]) = ("save".into(), json!([]));
        [save, event]
    };
    let article = |n| {
        publish(
            format!("articles/{n}"),
            json!({ "title": "t", "body": "x".repeat(256 * KIB), ">author": "people/p" }),
        )
    };
    let small = [
        publish("people/p".into(), json!({})),
        publish("tags/small".into(), json!({})),
    ];
    database.import(lines(
        &small
            .into_iter()
            .chain((0..200).map(article))
            .flatten()
            .collect::<Vec<_>>(),
    ));
    database.serve()
}

/// How many MB the server's peak memory grows by.
fn growth(server: &Server, work: impl FnOnce()) -> u64 {
    server.anonymous().get("tags").is(200);
    let before = peak_memory(server.process.0.id());
    work();
    peak_memory(server.process.0.id())
        .zip(before)
        .map_or(0, |(after, before)| after - before)
}

fn retitle(count: usize, id: impl Fn(usize) -> usize) -> Value {
    let update = |n| {
        json!({ "op": "update", "data": object(&format!("articles/{}", id(n)),
        json!({ "title": n.to_string() })) })
    };
    (0..count).map(update).collect()
}

/// A save of `count` tiny objects, which take sixty times their size as a tree.
fn save_tiny_objects(client: &Client, count: usize, last: usize) -> Reply {
    let value = format!(r#"[{}{{"a":{last}}}]"#, r#"{"a":0},"#.repeat(count));
    let body =
        format!(r#"{{"data":{{"type":"articles","id":"1","attributes":{{"seo":{value}}}}}}}"#);
    client
        .try_send("PATCH", "articles/1?fields[articles]=title", body)
        .unwrap()
}

fn slow_client(server: &Server, path: &str) -> std::net::TcpStream {
    server.open(format!(
        "GET /jsonapi/{path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"
    ))
}

#[test]
fn a_reply_past_the_limit_is_refused_before_it_is_loaded_and_a_narrow_one_loads_little() {
    let server = heavy_site(LIMITS);
    let anonymous = server.anonymous();
    let grown = growth(&server, || {
        for path in [
            "articles?page[size]=500",
            "articles?page[size]=500&include=author",
            "people/p?include=articles",
        ] {
            anonymous
                .get(path)
                .fails(400, "limit-exceeded")
                .says("reply_bytes");
            anonymous.send("HEAD", path, Value::Null).is(400);
        }
        assert_eq!(
            anonymous
                .get("articles?page[size]=500&fields[articles]=title")
                .is(200)
                .ids()
                .len(),
            200
        );
    });
    assert!(grown < 16, "{grown} MB");
    let page = anonymous.get("articles?page[size]=30").is(200);
    assert_eq!(page.text_at("/data/29/attributes/body").len(), 256 * KIB);
}

#[test]
fn batches_and_branches_work_through_more_content_than_the_budget() {
    let server = heavy_site("limits.memory_bytes = 100000000\nlimits.query_timeout_ms = 60000");
    let admin = server.admin();
    admin.open_branch("b");
    let grown = growth(&server, || {
        admin
            .operations(
                &on("b", "operations?fields[articles]="),
                retitle(200, |n| n),
            )
            .is(200);
        admin
            .operations("operations?fields[articles]=", retitle(400, |_| 0))
            .is(200);
        let diff = admin.get("system/branches/b/diff").is(200);
        assert_eq!(diff.at("/meta/changes/199/fields/title/after"), "199");
        assert_eq!(diff.at("/meta/conflicts").as_array().unwrap().len(), 1);
        admin.save(&on("b", "articles/0"), json!({ "title": "399" }));
        admin.post("system/branches/b/publish").is(200);
    });
    assert!(grown < 130, "{grown} MB");
    assert_eq!(
        server
            .anonymous()
            .get("articles?filter[title]=199&fields[articles]=")
            .ids(),
        ["199"]
    );
    assert_eq!(
        admin
            .get("articles/199")
            .text_at("/data/attributes/body")
            .len(),
        256 * KIB
    );
}

#[test]
fn many_small_values_are_saved_and_diffed_in_twenty_times_their_size() {
    let (server, admin, _) = site();
    let (count, most_mb) = (512 * KIB, 20 * 4);
    admin.create("articles/1", json!({ "title": "t" }));
    let mut before = String::new();
    let grown = growth(&server, || {
        before = save_tiny_objects(&admin, count, 1).is(200).revision()
    });
    assert!(grown < most_mb, "{grown} MB");
    save_tiny_objects(&admin, count, 2).is(200);

    let server = server.database.serve();
    let grown = growth(&server, || {
        let path =
            format!("articles/1/diff?baseVersion=id:{before}&resourceVersion=rel:latest-version");
        let step = r#"{"op":"replace","path":"/attributes/seo""#;
        assert_holds(
            &read_to_close(slow_client(&server, &path)),
            &["HTTP/1.1 200", step, r#"{"a":0},{"a":2}]"#],
        );
    });
    assert!(grown < most_mb, "{grown} MB");
}

#[test]
fn a_schema_checks_any_value_whose_tree_fits_the_budget() {
    let shapes = "[types.shapes.attributes]\nline = { type = \"json\", schema = \"line.json\" }";
    let database = Database::new(&format!("{LIMITS}\n{shapes}"));
    std::fs::write(
        database.folder.path().join("line.json"),
        r#"{"type":"array"}"#,
    )
    .unwrap();
    let server = database.serve();
    let create = |points: usize| {
        let line = vec![[12.345678, 56.789012]; points];
        server
            .admin()
            .try_create(&format!("shapes/{points}"), json!({ "line": line }))
    };
    create(105_000).is(201);
    create(150_000)
        .fails(400, "limit-exceeded")
        .says("memory_bytes");
}

#[test]
fn slow_clients_hold_no_more_than_the_budget_and_later_ones_wait_or_are_refused() {
    let server = heavy_site("limits.memory_bytes = 67108864\nlimits.query_timeout_ms = 4000");
    let large = "articles?page[size]=60";
    let holding = [(); 2].map(|()| {
        let stream = slow_client(&server, large);
        stream.peek(&mut [0]).unwrap();
        stream
    });
    assert!(server.metric("stemma_reserved_memory_bytes") > 28 << 20);
    assert_eq!(
        server
            .anonymous()
            .get(large)
            .fails(503, "unavailable")
            .says("memory_bytes")
            .header("retry-after"),
        "1"
    );
    server.anonymous().get("articles/0").is(200);
    drop(holding);
    server.anonymous().get(large).is(200);
    eventually("all is given back", || {
        server.metric("stemma_reserved_memory_bytes") == 0
    });
    server
        .anonymous()
        .get("articles?page[size]=200")
        .fails(400, "limit-exceeded")
        .says("memory_bytes");
}

#[test]
fn under_all_heavy_loads_at_once_memory_stays_bounded_and_small_requests_are_answered() {
    let server = heavy_site(LIMITS);
    let (admin, anonymous) = (server.admin(), server.anonymous());
    admin.open_branch("b");
    for first in [0, 20, 40] {
        admin
            .operations(
                &on("b", "operations?fields[articles]="),
                retitle(20, |n| first + n),
            )
            .is(200);
    }
    let heavy = |index: usize| match index % 8 {
        0 => {
            anonymous
                .get("articles?page[size]=500&include=author")
                .status
        }
        1 => {
            anonymous
                .get("articles?page[size]=500&fields[articles]=title")
                .status
        }
        2 => admin.get("system/branches/b/diff").status,
        3 => admin.operations("operations", retitle(100, |_| 199)).status,
        4 => save_tiny_objects(&admin, 100_000, index).status,
        5 => anonymous.get("/openapi.json").status,
        _ => {
            let stream = slow_client(&server, "articles?page[size]=28");
            std::thread::sleep(std::time::Duration::from_secs(1));
            read_to_close(stream)[9..12].parse().unwrap()
        }
    };
    let grown = growth(&server, || {
        std::thread::scope(|scope| {
            let load = scope.spawn(|| together(32, heavy));
            for round in (0..).take_while(|_| !load.is_finished()) {
                anonymous
                    .get(&format!("tags?filter[id]=small,{round}"))
                    .is(200);
                std::thread::sleep(std::time::Duration::from_millis(20));
            }
            let statuses = load.join().unwrap();
            assert!(
                statuses.iter().all(|status| [200, 400].contains(status)),
                "{statuses:?}"
            );
            assert!(
                statuses.iter().filter(|status| **status == 200).count() >= 24,
                "{statuses:?}"
            );
        });
    });
    assert!(grown < 200, "{grown} MB");
}

#[test]
fn the_openapi_document_of_many_types_is_made_once() {
    let config: String = (0..300)
        .map(|n| format!("[types.t{n}]\nattributes.name = {{ type = \"string\" }}\n"))
        .collect();
    let server = Database::new(&format!("{config}[types.tags]\n")).serve();
    let grown = growth(&server, || {
        let lengths = together(4, |_| {
            read_to_close(server.open("GET /openapi.json HTTP/1.0\r\nHost: a\r\n\r\n")).len()
        });
        assert!(
            lengths
                .iter()
                .all(|length| *length == lengths[0] && *length > 2 << 20)
        );
    });
    assert!(grown < 40, "{grown} MB");
}
