//! Full-text search.

use std::collections::BTreeSet;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::support::*;

/// The usual types, with their texts searched.
fn searched() -> String {
    SITE.replace(
        "required = true, indexed = true",
        "required = true, indexed = true, search = \"A\"",
    )
    .replace("list = true", "list = true, search = \"B\"")
    .replace(
        "body = { type = \"text\"",
        "body = { type = \"text\", format = \"markdown\", search = true",
    )
    .replace(
        "text = { type = \"text\"",
        "text = { type = \"text\", format = \"html\", search = true",
    )
}

fn query(path: &str, text: &str) -> String {
    let text = utf8_percent_encode(text, NON_ALPHANUMERIC);
    format!(
        "{path}{}filter[fulltext]={text}",
        if path.contains('?') { '&' } else { '?' }
    )
}

fn found(client: &Client, path: &str, text: &str) -> String {
    let ids = ids(&client.all(&query(path, text)).into());
    Vec::from_iter(BTreeSet::from_iter(ids)).join(" ")
}

fn with_bodies(config: &str, bodies: &[&str]) -> (Server, Client) {
    let (server, admin, anonymous) = site_with(config);
    for (id, body) in bodies.iter().enumerate() {
        admin.create(
            &format!("articles/{id}"),
            json!({ "title": "t", "body": body }),
        );
    }
    (server, anonymous)
}

#[test]
fn words_phrases_exclusions_and_prefixes() {
    let bodies = [
        "The **tides** fill a rock pool near the [harbour](https://hidden.example).",
        "A pool of rock, a crab, and an organization's CAFÉ.",
        "Low tide",
    ];
    let (server, anonymous) = with_bodies(&searched(), &bodies);
    for (text, expected) in [
        ("tide", "0 2"),
        ("POOLS rocks", "0 1"),
        ("\"rock pool\"", "0"),
        ("“pool of rock", "1"),
        ("pool -crab", "0"),
        ("-\"rock pool\"", "1 2"),
        ("harb*", "0"),
        ("organiza*", "1"),
        ("\"rock po\"*", "0"),
        ("cafes", "1"),
        ("hidden", ""),
        ("\"t low\"", ""),
    ] {
        assert_eq!(
            found(&anonymous, "articles?page[size]=1", text),
            expected,
            "{text}"
        );
    }
    let admin = server.admin();
    admin.create(
        "articles/best",
        json!({ "title": "Tides", "views": 1, ">author": null }),
    );
    admin.create(
        "quotes/q",
        json!({ "text": "<p title='a>hidden'>T<b>id</b>e &amp; time</p><script>hidden</script>" }),
    );
    admin.create("notes/n", json!({ "text": "tide" }));
    let reply = anonymous.get(&query(
        "articles?fields[articles]=views&page[count]=true",
        "tide",
    ));
    assert_eq!(
        (&reply.ids()[0][..], reply.at("/meta/count")),
        ("best", &json!(3))
    );
    assert_eq!(reply.at("/data/2/attributes"), &json!({ "views": null }));
    let snippet = json!({ "body": [{ "text": "Low " }, { "text": "tide", "match": true }] });
    assert_eq!(reply.at("/data/2/meta/search/snippets"), &snippet);
    assert!(
        reply.at("/data/0/meta/search/score").as_f64()
            > reply.at("/data/1/meta/search/score").as_f64()
    );
    assert_eq!(
        anonymous
            .get(&query("articles?sort=-id&include=author", "tide"))
            .ids(),
        ["best", "2", "0"]
    );
    assert_eq!(
        found(&anonymous, "articles?filter[views]=1", "tide"),
        "best"
    );
    assert_eq!(
        found(&anonymous, "system/search?page[size]=2", "tide"),
        "0 2 best q"
    );
    assert_eq!(
        found(&admin, "system/search", "tide -hidden"),
        "0 2 best n q"
    );
    anonymous
        .get(&query(&draft("system/search"), "tide"))
        .is(401);
    for path in [
        query("tags", "a"),
        query("articles/0/version-history", "a"),
        "system/search".into(),
    ] {
        admin
            .get(&path)
            .fails(400, "bad-parameter")
            .blames("filter[fulltext]");
    }
}

#[test]
fn a_snippet_marks_a_word_wherever_it_stands_in_a_long_text() {
    let bodies = Vec::from_iter((0..140).step_by(7).map(|length| {
        let word = ["TIDES", "(tide)", "tíde"][length % 3];
        format!(
            "{} betide “x” {} {word} {}",
            "y".repeat(length),
            "z ".repeat(length),
            "z ".repeat(50)
        )
    }));
    let (_server, anonymous) = with_bodies(
        &searched(),
        &Vec::from_iter(bodies.iter().map(String::as_str)),
    );
    let results = anonymous.all(&query("articles", "tide"));
    assert_eq!(results.len(), bodies.len());
    for result in results {
        let pieces = result["meta"]["search"]["snippets"]["body"]
            .as_array()
            .unwrap();
        let marked = Vec::from_iter(
            pieces
                .iter()
                .filter(|it| it["match"] == true)
                .map(|it| it["text"].as_str().unwrap()),
        );
        assert!(
            matches!(marked[..], ["TIDES" | "tide" | "tíde"]),
            "{result}"
        );
    }
}

#[test]
fn any_text_gives_results_or_a_clear_400() {
    let (_server, anonymous) = with_bodies(&searched(), &["a b"]);
    let pieces = [
        "a",
        "b",
        " ",
        "\"",
        "-",
        "*",
        "'",
        "\\",
        ":",
        "&|!(",
        "<->",
        "é",
        "\u{301}",
        "東",
        "½",
        "İ",
        &"x".repeat(3000),
    ];
    let mut random = StdRng::seed_from_u64(3);
    for length in (0..12).cycle().take(400) {
        let text: String = (0..length)
            .map(|_| *pieces.choose(&mut random).unwrap())
            .collect();
        let reply = anonymous.get(&query("articles", &text));
        if reply.status != 200 {
            reply.fails(400, "bad-parameter").says("no word");
        }
    }
    anonymous
        .get(&query("articles", &"a ".repeat(65)))
        .says("at most 64 words");
    anonymous.get(&query("articles", &"a-".repeat(64))).is(200);
}

#[test]
fn german_greek_japanese_and_arabic() {
    type Searches = &'static [(&'static str, &'static str)];
    let cases: [(&str, [&str; 2], Searches); 4] = [
        (
            "de",
            ["Die alten Häuser an der Straße", "Ein Haustier"],
            &[
                ("haus", "0"),
                ("STRASSEN", "0"),
                ("haus*", "0 1"),
                ("Ha\u{308}usern", "0"),
            ],
        ),
        (
            "el",
            ["Οι δρόμοι της πόλης", "Ο λόγος"],
            &[("ΔΡΟΜΟΣ", "0"), ("πολη", "0"), ("λογου", "1")],
        ),
        (
            "ja",
            ["東京都のｶﾞイドブックを読む", "京都でRustを学ぶ"],
            &[
                ("東京", "0"),
                ("京都", "0 1"),
                ("ガイド", "0"),
                ("都の東", ""),
                ("む", "0"),
                ("rust 学", "1"),
                ("京都 -東京", "1"),
            ],
        ),
        // The article is part of the word, so a match need not start as the search does.
        ("ar", ["صعدت الجبل", "بحر"], &[("جبل", "0")]),
    ];
    for (language, bodies, searches) in cases {
        let (_server, anonymous) = with_bodies(
            &format!("locales.default = \"{language}\"\n{}", searched()),
            &bodies,
        );
        for (text, expected) in searches {
            assert_eq!(found(&anonymous, "articles", text), *expected, "{text}");
        }
        let first = anonymous.get(&query("articles", searches[0].0));
        assert_holds(&first.text(), &["\"match\":true"]);
    }
}

#[test]
fn a_huge_text_is_saved_and_a_phrase_is_found_past_the_last_position() {
    let long = format!("{} the last words", "the filler ".repeat(9000));
    let varied: String = (0..300_000).map(|n| format!("w{n} ")).collect();
    let (_server, anonymous) = with_bodies(&searched(), &[&long, &varied]);
    for (text, expected) in [
        ("\"the last words\"", "0"),
        ("\"words last\"", ""),
        ("w5 w40000", "1"),
    ] {
        assert_eq!(
            found(&anonymous, "articles?fields[articles]=", text),
            expected,
            "{text}"
        );
    }
}

#[test]
fn a_type_with_its_own_fulltext_field_keeps_that_meaning() {
    let (_server, admin, _) = site_with(&format!(
        "{}fulltext = {{ type = \"string\", search = true }}",
        searched()
    ));
    let data = object("node--page/p", json!({ "fulltext": "two words" }));
    admin
        .send("POST", "node/page", json!({ "data": data }))
        .is(201);
    let results = [
        ("node/page", "two"),
        ("node/page", "two words"),
        ("system/search", "two"),
    ];
    assert_eq!(
        results.map(|(path, text)| found(&admin, path, text)),
        ["", "p", "p"]
    );
}

/// One server writes, another answers through its caches, and `CONTAINS` says what is right.
#[test]
fn after_any_edit_search_agrees_with_a_scan_in_every_view() {
    let (writer, admin, _) = site_with(&searched());
    let reader = writer.database.serve();
    let (words, mut random) = (["anchor", "buoy", "crab"], StdRng::seed_from_u64(13));
    let (mut branch, mut revisions, mut past) = (0, Vec::new(), in_seconds(0));
    admin.open_branch("0");
    for id in 0..3 {
        admin.create(&format!("quotes/{id}"), json!({}));
        let first = admin.create(&format!("articles/{id}"), json!({ "title": "t" }));
        revisions.push((format!("articles/{id}"), first));
    }
    let public = || {
        reader
            .anonymous()
            .get(&query("system/search", "anchor"))
            .text()
    };
    for step in 0..150 {
        let views = [
            "rel:latest-version".into(),
            "rel:working-copy".into(),
            format!("onBranch:{branch}"),
        ];
        let (id, view) = (
            random.random_range(0..3),
            views.choose(&mut random).unwrap(),
        );
        let (name, text) = (
            format!("articles/{id}"),
            *words.choose(&mut random).unwrap(),
        );
        let (old_name, old) = revisions.choose(&mut random).unwrap().clone();
        let (before, choice) = (public(), random.random_range(0..16));
        let reply = match choice {
            0..5 => admin.try_save(
                &version(view, &name),
                json!({ "body": format!("{text} {step}"), ">blocks": [format!("quotes/{id}")] }),
            ),
            5..7 => admin.try_save(
                &version(view, &format!("quotes/{id}")),
                json!({ "text": text }),
            ),
            7..9 => admin.post(&format!("{name}/publish")),
            9 => admin.post(&at(&old, &format!("{old_name}/publish"))),
            10 => admin.post(&format!("{name}/unpublish")),
            11 => admin.delete(&version(view, &name)),
            12 | 13 => admin.post(&at(&old, &format!("{old_name}/restore"))),
            14 => admin.post(&at(&old, &format!("{old_name}/erase"))),
            _ => {
                admin.post(&format!(
                    "system/branches/{branch}/{}",
                    ["merge", "publish"][id % 2]
                ));
                admin.delete(&format!("system/branches/{branch}"));
                (branch, past) = (branch + 1, in_seconds(0));
                admin.open_branch(&branch.to_string())
            }
        };
        if choice < 5 && reply.status == 200 {
            revisions.push((name.clone(), reply.revision()));
            assert!(view == &views[0] || public() == before, "step {step}");
        }
        let all = [
            &views[0],
            &views[1],
            &format!("onBranch:{branch}"),
            &format!("asOf:{past}"),
        ];
        for (view, (path, field)) in all.iter().flat_map(|view| {
            [
                ("articles".to_owned(), "body"),
                (format!("{name}/blocks"), "text"),
            ]
            .map(|it| (view, it))
        }) {
            for client in [reader.admin(), reader.anonymous()] {
                let path = version(view, &path);
                let scan = client.get(&format!(
                    "{path}&filter[{field}][operator]=CONTAINS&filter[{field}][value]={text}"
                ));
                if scan.status == 200 {
                    let expected = Vec::from_iter(BTreeSet::from_iter(scan.ids())).join(" ");
                    assert_eq!(found(&client, &path, text), expected, "step {step}: {path}");
                }
            }
        }
    }
    let of_erased = "SELECT count(*) FILTER (WHERE recipe IS NOT NULL), count(*) > 0 FROM stemma.revisions r
        LEFT JOIN stemma.search_vectors v ON (v.resource, revision) = (r.resource, id) WHERE erased";
    assert_eq!(writer.database.sql(of_erased), "0|t");
}

#[test]
fn a_changed_configuration_is_indexed_in_the_background() {
    let (plain, admin, _) = site();
    let database = &plain.database;
    admin.create_all(
        "operations",
        (0..250).map(|n| object(&format!("articles/{n}"), json!({ "title": "tide" }))),
    );
    assert_eq!(database.sql("TABLE stemma.search_vectors"), "");
    let lock = database.hold("SELECT FROM stemma.resources WHERE id = '200' FOR UPDATE");
    let server = database.with(&searched()).serve();
    let search = |text: &str| {
        server
            .anonymous()
            .get(&query("articles?page[count]=true", text))
    };
    assert_eq!(search("tide").at("/meta/searchIncomplete"), true);
    drop(lock);
    eventually("it is complete", || {
        search("tide").at("/meta") == &json!({ "count": 250 })
    });

    // The server with the old configuration writes no vectors.
    assert!(search("crab").ids().is_empty());
    admin.save("articles/7", json!({ "title": "crab" }));
    eventually("its write is found", || search("crab").ids() == ["7"]);
    // Nor does it say that a draft which has one has gone live.
    server
        .admin()
        .save(&draft("articles/8"), json!({ "title": "buoy" }));
    admin.post("articles/8/publish").is(200);
    eventually("its publishing is found", || search("buoy").ids() == ["8"]);
    drop(server);
    database.serve().wait_for_indexes();
    assert_eq!(database.sql("TABLE stemma.search_vectors"), "");
}

#[test]
#[ignore = "needs STEMMA_SHARED"]
fn searching_for_a_peps_title_puts_it_first() {
    let history =
        zstd::stream::Decoder::new(std::fs::File::open(shared("peps.jsonl.zst")).unwrap());
    let mut latest = std::collections::BTreeMap::new();
    for line in std::io::BufRead::lines(std::io::BufReader::new(history.unwrap())) {
        let mut event: Value = serde_json::from_str(&line.unwrap()).unwrap();
        if event["event"] == "save" && event["type"] == "peps" {
            latest.insert(
                event["id"].as_str().unwrap().to_owned(),
                event["attributes"].take(),
            );
        }
    }
    assert_eq!(latest.len(), 702);
    let types = "[types.peps.attributes]\ntitle = { type = \"string\", search = \"A\" }\n\
        body = { type = \"text\", search = true }";
    let (_server, admin, anonymous) = site_with(types);
    for (id, it) in &latest {
        admin.create(
            &format!("peps/{id}?fields[peps]="),
            json!({ "title": it["title"], "body": it["body"] }),
        );
    }
    let firsts = latest.iter().filter(|(id, it)| {
        let reply = anonymous.get(&query(
            "peps?page[size]=1&fields[peps]=",
            it["title"].as_str().unwrap(),
        ));
        reply.ids() == [id.as_str()]
    });
    let firsts = firsts.count();
    println!("first for {firsts} of {} titles", latest.len());
    assert!(firsts * 100 >= latest.len() * 90, "{firsts}");
}
