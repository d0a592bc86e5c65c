//! Values come back as sent, or the write is refused at its place.

use crate::support::*;

fn post(client: &Client, attributes: &str) -> Reply {
    client
        .try_send(
            "POST",
            &draft("articles"),
            format!(r#"{{"data":{{"type":"articles","attributes":{attributes}}}}}"#),
        )
        .unwrap()
}

#[test]
fn a_value_that_cannot_be_kept_is_refused_at_its_place() {
    let (_server, admin, _) = site();
    for (attributes, place) in [
        (r#"{"title":"a\u0000"}"#, "title"),
        (r#"{"seo":{"a":[{"k\u0000":1}]}}"#, "seo/a/0/k\0"),
        (r#"{"day":"2023-02-30"}"#, "day"),
        (r#"{"day":"2023-2-3"}"#, "day"),
        (r#"{"starts":"2023-02-03T10:00:00"}"#, "starts"),
        (r#"{"price":1e400}"#, "price"),
        (r#"{"seo":{"a/b":1e-99999}}"#, "seo/a~1b"),
        (r#"{"views":1.5}"#, "views"),
        (r#"{"views":"1"}"#, "views"),
        (r#"{"featured":1}"#, "featured"),
        (r#"{"kind":"poem"}"#, "kind"),
        (r#"{"keywords":"one"}"#, "keywords"),
        (r#"{"keywords":["a",null]}"#, "keywords/1"),
    ] {
        post(&admin, attributes)
            .fails(422, "invalid-value")
            .blames(&format!("/data/attributes/{place}"));
    }
    post(&admin, r#"{"title":"\ud800"}"#)
        .fails(400, "bad-json")
        .says("lone surrogate at line 1 column");
    post(&admin, r#"{"seo":{"$serde_json::private::Number":"1"}}"#).fails(422, "invalid-value");
    post(&admin, "{")
        .fails(400, "bad-json")
        .says("line 1 column");
    admin
        .try_send("POST", "tags", b"{\"\xff\"}".to_vec())
        .unwrap()
        .fails(400, "bad-json")
        .says("byte 3");
    let two = post(&admin, r#"{"titel":"t","views":true}"#)
        .fails(422, "unknown-field")
        .says("\"title\"");
    assert_eq!(two.at("/errors/1/source/pointer"), "/data/attributes/views");
    assert!(admin.get("system/changes").ids().is_empty());
}

#[test]
fn nul_and_broken_text_in_a_url_are_refused() {
    let (_server, admin, _) = site();
    admin
        .get("articles?filter[title]=a%00")
        .fails(400, "bad-parameter")
        .blames("filter[title]");
    admin
        .get("articles?filter[title]=%ff")
        .fails(400, "bad-parameter")
        .blames("filter[title]");
    admin
        .get("articles?filter[price]=1e400")
        .fails(400, "bad-parameter")
        .blames("filter[price]");
    admin
        .get("articles?filter[day]=2023-02-30")
        .fails(400, "bad-parameter")
        .blames("filter[day]");
    admin
        .get("articles/a%00")
        .fails(400, "bad-path")
        .says("a%00");
    admin
        .get(&on("%00", "articles"))
        .fails(400, "bad-parameter");
}

#[test]
fn numbers_dates_and_json_are_unchanged_everywhere() {
    let database = Database::new(SITE);
    database.sql(&format!(
        "ALTER DATABASE {} SET timezone = 'Pacific/Kiritimati'",
        database.name
    ));
    let server = database.serve_with(&[("TZ", "America/Adak")]);
    let admin = server.admin();
    let values = [
        r#""views":9007199254740993"#,
        r#""price":123456789123456.12345"#,
        r#""day":"2024-01-01""#,
        r#""starts":"2024-01-01T00:30:00.123456789+23:45""#,
        r#""seo":{"z":1.50,"a":[100000000000000000000000001,null]}"#,
    ];
    let first = post(&admin, &format!(r#"{{"title":"t",{}}}"#, values.join(","))).is(201);
    let (path, revision) = (
        format!("articles/{}", first.text_at("/data/id")),
        first.revision(),
    );
    admin.post(&format!("{path}/publish")).is(200);
    admin.save(
        &draft(&path),
        json!({ "views": null, "price": null, "day": null, "starts": null, "seo": null }),
    );
    assert_holds(
        &admin.get(&format!("{path}/diff")).text(),
        &values.map(|value| value.split_once(':').unwrap().1),
    );
    let restored = admin.post(&at(&revision, &format!("{path}/restore")));
    for text in [
        admin.get(&path).text(),
        admin.get(&format!("{path}/versions")).text(),
        restored.text(),
        database.export(),
    ] {
        assert_holds(&text, &values);
    }
    for (filter, count) in [
        ("views]=9007199254740993", 1),
        ("views]=9007199254740992", 0),
        ("day]=2024-01-01", 1),
        ("starts]=2023-12-31T00:45:00.123456Z", 1),
    ] {
        assert_eq!(
            admin.get(&format!("articles?filter[{filter}")).ids().len(),
            count,
            "{filter}"
        );
    }
}

#[test]
fn a_json_attribute_follows_its_schema() {
    let database =
        Database::new("types.pages.attributes.seo = { type = \"json\", schema = \"seo.json\" }");
    std::fs::write(
        database.folder.path().join("seo.json"),
        r#"{"properties":{"title":{"maxLength":3}},"maxProperties":2}"#,
    )
    .unwrap();
    let server = database.serve();
    let admin = server.admin();
    admin
        .try_create("pages/p", json!({ "seo": { "title": "long" } }))
        .fails(422, "invalid-value")
        .blames("/data/attributes/seo/title");
    admin.create("pages/p", json!({ "seo": { "title": "ok" } }));
    // Each side is valid, but their merge would not be.
    admin.save(
        &draft("pages/p"),
        json!({ "seo": { "title": "ok", "a": 1 } }),
    );
    admin.save("pages/p", json!({ "seo": { "title": "ok", "b": 1 } }));
    admin.post("pages/p/publish").fails(409, "merge-conflict");
}

#[test]
fn a_key_that_the_json_parser_reserves_is_refused_however_it_is_escaped() {
    let (server, admin, _) = site();
    let save = |seo: &str| {
        let body = format!(
            r#"{{"data":{{"type":"articles","attributes":{{"title":"\\\"","seo":{seo}}}}}}}"#
        );
        admin.try_send("POST", "articles", body).unwrap()
    };
    for key in [
        r"\u0024serde_json::private::Number",
        r"$serde_json::private::\u004eumber",
        r"$serde_json\u003a:private::RawValue",
    ] {
        save(&format!(r#"{{"{key}" : "1"}}"#))
            .fails(422, "invalid-value")
            .says("reserved");
        assert_eq!(
            save(&format!(r#"{{"a":"{key}"}}"#))
                .is(201)
                .attribute("seo")["a"]
                .as_str()
                .unwrap()
                .get(..11),
            Some("$serde_json")
        );
        let line = format!(
            r#"{{"event":"save","type":"articles","id":"a","revision":"0000000a","parents":[],"at":"2020-01-01T00:00:00Z","attributes":{{"seo":{{"{key}":"1"}}}}}}"#
        );
        assert_holds(
            &failed(server.database.try_import(line)),
            &["line 1", "reserved"],
        );
    }
}

#[test]
fn a_large_nested_value_is_checked_and_stored_as_a_small_one_is() {
    let (_server, admin, _) = site();
    let save = |padding: usize, value: &str| {
        let seo = format!(
            r#"{{ "k": 1, "list": [ {} {{"in": {value}}} ], "k": 2 }}"#,
            "[0], ".repeat(padding)
        );
        let body = format!(
            r#"{{"data":{{"type":"articles","attributes":{{"keywords":["a"],"seo":{seo}}}}}}}"#
        );
        admin.try_send("POST", &draft("articles"), body).unwrap()
    };
    for padding in [0, 20_000] {
        let stored = format!(
            r#""seo":{{"k":2,"list":[{}{{"in":["é/",1.50,{{"b":0,"a":1}}]}}]}}"#,
            "[0],".repeat(padding)
        );
        assert!(
            save(padding, r#"[ "\u00e9\/", 1.50, {"b": 0, "a": 1} ]"#)
                .is(201)
                .text()
                .contains(&stored)
        );
        for refused in [r#""\u0000""#, "1e999"] {
            save(padding, refused)
                .fails(422, "invalid-value")
                .blames(&format!("/data/attributes/seo/list/{padding}/in"));
        }
        save(padding, r#""\ud800""#)
            .fails(400, "bad-json")
            .says("surrogate");
        save(padding, "[1,]").fails(400, "bad-json").says("line 1");
    }
    let keywords: Value = (0..20_000)
        .map(|n| if n == 19_999 { json!(n) } else { json!("word") })
        .collect();
    admin
        .try_create("articles/a", json!({ "keywords": keywords }))
        .is(422)
        .blames("/data/attributes/keywords/19999");
}
