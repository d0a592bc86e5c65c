//! A sorted page takes shortcuts through the originals' heads. It must show what single reads do.

use super::*;

/// Compares the text, so that a respelled number or a reordered key counts.
#[track_caller]
fn assert_page_agrees(client: &Client, view: &str, tag: &str, ids: &[&str]) {
    let get = |path: &str| client.get(&version(view, &under(tag, path))).is(200);
    let page = get("articles?sort=title");
    let mut listed = page.ids();
    listed.sort();
    assert_eq!(listed, ids, "{tag} at {view}");
    for (id, item) in page.ids().iter().zip(page.at("/data").as_array().unwrap()) {
        let single = get(&format!("articles/{id}"));
        assert_eq!(
            item.to_string(),
            single.at("/data").to_string(),
            "{tag} at {view}"
        );
    }
}

#[test]
fn shared_fields_are_whole_and_current_whatever_was_localized_when_they_were_saved() {
    let config = LOCALES.replace(
        "attributes.cover",
        "attributes.extra = { type = \"json\" }\nattributes.cover",
    );
    let (server, admin, _) = site_with(&config);
    admin.create("people/ada", json!({ "name": "Ada" }));
    let small: Value = serde_json::from_str(r#"{"z":1.50,"a":[1e3,"é\n"]}"#).unwrap();
    for (id, extra) in [("a", small), ("b", json!("long ".repeat(400)))] {
        let mut data = object(
            &format!("articles/{id}"),
            json!({ "title": id, "body": "The water rises.", "extra": extra, ">author": "people/ada" }),
        );
        data["relationships"]["author"]["data"]["meta"] = json!({ "role": "poet", "fee": 0.5 });
        admin
            .send("POST", "articles", json!({ "data": data }))
            .is(201);
        let german = json!({ "title": format!("{id} auf Deutsch"), "body": "Das Wasser steigt." });
        admin.save(&only("de", &format!("articles/{id}")), german);
    }
    let past = format!("asOf:{}", in_seconds(0));
    admin.save("articles/a", json!({ "rank": 1 }));
    admin.open_branch("next");
    admin.save(&on("next", "articles/a"), json!({ "rank": 2 }));
    admin.save(&draft("articles/a"), json!({ "rank": 3 }));

    let body = "attributes.body = { type = \"text\", localized = true, search = true }";
    for (config, expected) in [
        (config.clone(), "Das Wasser steigt."),
        (
            config.replace(body, "attributes.body = { type = \"text\" }"),
            "The water rises.",
        ),
        (
            config.replace(body, "unknown_attributes = \"keep\""),
            "The water rises.",
        ),
    ] {
        let reader = server.database.with(&config).serve();
        assert_page_agrees(&reader.anonymous(), "rel:latest-version", "de", &["a", "b"]);
        for (view, rank) in [
            (past.as_str(), Value::Null),
            ("rel:latest-version", json!(1)),
            ("onBranch:next", json!(2)),
            ("rel:working-copy", json!(3)),
        ] {
            assert_page_agrees(&reader.admin(), view, "de", &["a", "b"]);
            let page = version(view, &under("de", "articles?sort=title"));
            let page = reader.admin().get(&page);
            assert_eq!(page.at("/data/0/attributes/rank"), &rank);
            assert_eq!(page.at("/data/0/attributes/body"), expected);
            assert_holds(&page.text(), &[r#"{"z":1.50,"a":[1e"#, r#""role":"poet""#]);
        }
    }
}

#[test]
fn an_original_is_listed_once_though_a_server_without_locales_publishes_it() {
    let (server, admin, anonymous) = bilingual();
    let without = LOCALES.replace("others", "# ").replace("fallback", "# ");
    let without = server.database.with(&without).serve();
    let page = || titles(anonymous.get(&under("de-CH", "articles?sort=title")));
    without.admin().post("articles/a/unpublish").is(204);
    assert!(page().is_empty());
    admin.save(&draft(&only("es", "articles/a")), title("Mareas"));
    admin.post(&only("es", "articles/a/publish")).is(200);
    without.admin().post("articles/a/publish").is(200);
    assert_eq!(page(), ["Gezeiten"]);
    assert_page_agrees(&anonymous, "rel:latest-version", "es", &["a"]);
    admin.post(&only("de", "articles/a/unpublish")).is(204);
    assert_eq!(page(), ["Tides"]);
}

#[test]
fn languages_that_are_published_and_taken_down_at_once_are_each_listed_once() {
    let (_server, admin, anonymous) = bilingual();
    let tags = ["en", "de", "de-CH", "es", "sv"];
    for tag in &tags[2..] {
        admin.save(&only(tag, "articles/a"), title(tag));
    }
    for round in 0..8 {
        together(tags.len(), |index| {
            let act = |action| admin.post(&only(tags[index], &format!("articles/a/{action}")));
            if index == 0 {
                act("unpublish").is(204);
                act("publish").is(200);
            } else if (round + index / 2) % 2 == 0 {
                act("publish").is(200);
            } else {
                act("unpublish").is(204);
            }
        });
        for tag in tags {
            assert_page_agrees(&anonymous, "rel:latest-version", tag, &["a"]);
        }
    }
}
