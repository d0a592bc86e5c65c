//! Defaults, the rules for publishing, sorting by language, and the first publication.

use crate::support::*;

const RULED: &str = r#"
[types.posts]
label = "Blog posts"
title = "name"
[types.posts.attributes]
name = { type = "string", min_length = 1, max_length = 3, label = "Headline" }
slug = { type = "string", pattern = "^[a-z]+$" }
stars = { type = "number", min = 1, max = 4.5, default = 2 }
day = { type = "date", min = 2020-01-01 }
at = { type = "datetime", max = 2020-01-01T00:00:00Z }
words = { type = "string", list = true, min = 1, max = 2, max_length = 2 }
"#;

#[test]
fn rules_bind_every_way_of_going_live_and_no_draft() {
    let (server, admin, anonymous) = site_with(RULED);
    let good = json!({ "name": " ééé ", "slug": "a", "day": "2020-01-01", "at": "2020-01-01T01:00:00+01:00", "words": ["a"] });
    assert_eq!(
        admin.try_create("posts/p", good).is(201).attribute("stars"),
        2
    );
    assert!(
        admin
            .try_create("posts/unset", json!({ "stars": null }))
            .attribute("stars")
            .is_null()
    );
    for (field, value, rule) in [
        ("name", json!(" \n"), "at least 1 character,"),
        ("name", json!("four"), "at most 3 characters"),
        ("slug", json!("a b"), "match the pattern"),
        ("stars", json!(4.51), "at most 4.5"),
        ("day", json!("2019-12-31"), "at least 2020-01-01"),
        ("at", json!("2020-01-01T00:00:01Z"), "at most 2020"),
        ("words", json!([]), "at least 1 items"),
        ("words", json!(["abc"]), "at most 2 characters"),
    ] {
        let (fields, place) = (json!({ field: value }), format!("/data/attributes/{field}"));
        admin
            .try_save("posts/p", fields.clone())
            .fails(422, "invalid-value")
            .blames(&place)
            .says(rule);
        admin.save(&draft("posts/p"), fields);
        admin.post("posts/p/publish").fails(422, "invalid-value");
        admin.delete(&draft("posts/p")).is(204);
    }
    admin.open_branch("b");
    admin.save(&on("b", "posts/p"), json!({ "stars": 0 }));
    admin.post("system/branches/b/publish").is(422);
    assert_eq!(
        run_schedule(&server, &schedule(&admin, "publish", "b")).attribute("state"),
        "failed"
    );

    let stricter = server
        .database
        .with(&RULED.replace("min = 1, max = 4.5", "min = 3"));
    assert_holds(
        &succeeded(stricter.run(&["check"])),
        &["posts.stars: breaks a rule in 1"],
    );
    assert_holds(
        &anonymous.get("system/types").text(),
        &["Blog posts", "Headline", "\"maxLength\":3"],
    );
    assert_holds(
        &anonymous.get("/openapi.json").text(),
        &["Headline", "x-to-publish"],
    );
}

#[test]
fn a_key_that_cannot_apply_is_refused_with_its_line() {
    for (line, cause) in [
        ("a = { type = \"string\", min = 1 }", "min_length"),
        ("a = { type = \"date\", min = 1 }", "not a date"),
        ("a = { type = \"integer\", min = 2, max = 1 }", "less than"),
        ("a = { type = \"string\", pattern = \"(\" }", "unclosed"),
        ("a = { type = \"integer\", default = \"x\" }", "default"),
        ("a = { type = \"json\", search = true }", "only string"),
        ("a = { type = \"text\", search = \"E\" }", "weight"),
        (
            "a = { type = \"string\", format = \"markdown\" }",
            "only a text",
        ),
        (
            "a = { type = \"file\", accept = [\".png\"] }",
            "media types",
        ),
        ("publish = { type = \"file\" }", "collide"),
        ("[image_styles.a]\nwidth = 1\nfit = \"cover\"", "both"),
    ] {
        let database = Database::private(&format!("[types.t.attributes]\n{line}"));
        assert_holds(
            &failed(database.run(&["check"])),
            &["stemma.toml:2:", cause],
        );
    }
    assert_holds(
        &Database::new("locales.default = \"qq\"").refusal(),
        &["no ICU collation"],
    );
}

#[test]
fn text_sorts_as_the_languages_readers_expect() {
    let (plain, admin, _) = site();
    let titles = ["Zebra", "apple", "Äpfel", "Apple", "Öl", "ol"];
    admin.create_all(
        "operations",
        titles.iter().map(|it| {
            object(
                &format!("articles/{it}"),
                json!({ "title": it, "slug": it, "body": it }),
            )
        }),
    );
    let mut indexes = std::collections::HashSet::new();
    for (locale, expected) in [
        ("", "Apple Zebra apple ol Äpfel Öl"),
        (
            "locales.default = \"de-XX\"",
            "Äpfel apple Apple ol Öl Zebra",
        ),
        ("locales.default = \"sv\"", "apple Apple ol Zebra Äpfel Öl"),
    ] {
        let server = plain.database.with(&format!("{locale}\n{SITE}")).serve();
        server.wait_for_indexes();
        for sort in ["title", "body", "-title"] {
            let path = format!("articles?page[size]=1&sort={sort}");
            let mut found = ids(&server.anonymous().all(&path).into());
            if sort.starts_with('-') {
                found.reverse();
            }
            assert_eq!(found.join(" "), expected, "{locale} {sort}");
        }
        assert_eq!(
            server.anonymous().get("articles?filter[title]=apple").ids(),
            ["apple"]
        );
        server
            .admin()
            .try_create("articles/x", json!({ "title": "t", "slug": "ol" }))
            .is(409);
        let name = "SELECT min(indexname) FROM pg_indexes WHERE indexname LIKE 'field_title%'";
        assert!(indexes.insert(plain.database.sql(name)));
    }
}

#[test]
fn the_first_publication_stays_when_a_resource_is_published_again() {
    let (server, admin, anonymous) = site();
    server.database.import(old_tags(1));
    admin.create(&draft("tags/draft"), json!({}));
    let first = admin.try_create("tags/a", json!({})).meta("publishedAt");
    admin.create("tags/b", json!({}));
    admin.post("tags/a/unpublish").is(204);
    admin.save(&draft("tags/a"), json!({ "name": "fixed" }));
    assert_eq!(admin.post("tags/a/publish").meta("firstPublishedAt"), first);
    let newest = "tags?sort=-meta.revision.firstPublishedAt&page[size]=1";
    assert_eq!(ids(&anonymous.all(newest).into()), ["b", "a", "0"]);
    assert_eq!(
        ids(&admin.all(&draft(newest)).into()),
        ["b", "a", "0", "draft"]
    );
    assert_eq!(
        anonymous
            .get("tags?filter[meta.revision.firstPublishedAt]=2020-01-01")
            .ids(),
        ["0"]
    );
}
