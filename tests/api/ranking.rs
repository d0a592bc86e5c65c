//! The order of a search's results.

use crate::support::*;

/// Notes have a shared attribute to search, and articles have none.
const TYPES: &str = r#"
locales = { default = "en", others = ["de", "de-CH"], fallback = { de-CH = ["de"] } }
[types.articles.attributes]
title = { type = "string", localized = true, search = "A" }
body = { type = "text", localized = true, search = true }
[types.notes.attributes]
body = { type = "text", localized = true, search = true }
code = { type = "string", search = true }
"#;

/// The type, id and score of each result.
fn ranked(items: &[Value]) -> Vec<(String, f64)> {
    let score = |it: &Value| it["meta"]["search"]["score"].as_f64().unwrap();
    Vec::from_iter(
        items
            .iter()
            .map(|it| (format!("{}/{}", it["type"], it["id"]), score(it))),
    )
}

fn items(page: &Reply) -> Vec<Value> {
    page.at("/data").as_array().unwrap().clone()
}

#[test]
fn a_weighty_word_beats_a_repeated_one_and_mere_mentions_tie_oldest_first() {
    let (_server, admin, anonymous) = site_with(TYPES);
    for (id, title, body) in [
        ("mention", "t", "A tide in a pool"),
        ("later", "t", "The pool at low tide"),
        ("twice", "t", "Tide after tide in a pool"),
        ("thrice", "t", "Tide, tides, tide, and a pool"),
        ("title", "A tide", "A pool"),
        ("whole", "Tide pools", ""),
    ] {
        admin.create(
            &format!("articles/{id}"),
            json!({ "title": title, "body": body }),
        );
    }
    let reply = anonymous.get("articles?filter[fulltext]=tide+pool");
    assert_eq!(
        reply.ids(),
        ["whole", "title", "thrice", "twice", "mention", "later"]
    );
    let scores = Vec::from_iter(ranked(&items(&reply)).into_iter().map(|(_, score)| score));
    assert!(scores[..5].is_sorted_by(|a, b| a > b), "{scores:?}");
    assert_eq!(scores[4..], [0.01, 0.01]);

    // A word in the original's shared attribute counts for its translation.
    for (id, code) in [("plain", "kx7 a"), ("repeated", "kx7 kx7")] {
        admin.create(&format!("notes/{id}"), json!({ "code": code }));
        admin.save(
            &format!("notes/{id}?langCode=de"),
            json!({ "body": "Haus" }),
        );
    }
    assert_eq!(
        anonymous
            .get("/de/jsonapi/notes?filter[fulltext]=kx7+haus")
            .ids(),
        ["repeated", "plain"]
    );
}

/// A search with a filter scores every match, so one that lets all pass says what is right.
#[test]
fn every_way_of_paging_gives_the_order_of_scoring_all_matches() {
    let (server, admin, anonymous) = site_with(TYPES);
    // A few resources to each block of keys.
    server
        .database
        .sql("ALTER TABLE stemma.resources ALTER key SET INCREMENT BY 700");
    admin.open_branch("b");
    let mut random = StdRng::seed_from_u64(5);
    let fields = |random: &mut StdRng, ty: &str| {
        let words = [
            "tide", "tides", "Haus", "Häuser", "crab", "a", "b", "c", "d", "e",
        ];
        let body = Vec::from_iter((0..4).map(|_| *words.choose(random).unwrap())).join(" ");
        match ty == "articles" && random.random_ratio(1, 6) {
            true => json!({ "body": body, "title": words.choose(random) }),
            false => json!({ "body": body }),
        }
    };
    let names = Vec::from_iter((0..50).map(|n| (["articles", "notes"][n % 5 / 4], n)));
    for (ty, id) in &names {
        admin.create(&format!("{ty}/{id}"), fields(&mut random, ty));
    }
    for _ in 0..120 {
        let (ty, id) = names.choose(&mut random).unwrap();
        let tag = ["en", "de", "de-CH"].choose(&mut random).unwrap();
        let name = format!("{ty}/{id}?langCode={tag}");
        match random.random_range(0..8) {
            0..3 => admin.try_save(&name, fields(&mut random, ty)),
            3..5 => admin.try_save(&draft(&name), fields(&mut random, ty)),
            5 => admin.try_save(&on("b", &name), fields(&mut random, ty)),
            action => admin.post(&name.replace('?', ["/publish?", "/unpublish?"][action - 6])),
        };
    }
    let lists = [
        "articles?",
        "/de/jsonapi/articles?",
        "/de-CH/jsonapi/system/search?",
        "articles?langCode=de&",
    ];
    let (mut ties, mut others) = (0, 0);
    for (list, text) in lists
        .iter()
        .flat_map(|it| ["tide", "haus+tide", "haus+-crab"].map(|text| (it, text)))
    {
        let path = format!("{list}filter[fulltext]={text}");
        for (client, path) in [
            (&anonymous, path.clone()),
            (&admin, draft(&path)),
            (&admin, on("b", &path)),
        ] {
            let expected = ranked(&client.all(&format!(
                "{path}&filter[id][operator]=<>&filter[id][value]=x"
            )));
            let tied = expected.iter().filter(|(_, score)| *score == 0.01).count();
            (ties, others) = (ties + tied, others + expected.len() - tied);

            let size = random.random_range(2..8);
            let path = format!("{path}&page[size]={size}");
            let pages = client.pages(&path, "next");
            assert_eq!(
                ranked(&Vec::from_iter(pages.iter().flat_map(items))),
                expected,
                "{path}"
            );
            if let [.., before, last] = &pages[..] {
                assert_eq!(
                    items(&client.get(&last.link("prev").unwrap())),
                    items(before),
                    "{path}"
                );
            }
            let offset = random.random_range(0..=expected.len());
            let page = client.get(&format!("{path}&page[offset]={offset}"));
            assert_eq!(
                ranked(&items(&page)),
                expected[offset..expected.len().min(offset + size)],
                "{path} from {offset}"
            );
        }
    }
    assert!(ties > 100 && others > 100, "{ties} and {others}");
}
