use super::*;

#[test]
fn paths_go_by_locale_and_the_nearer_one_wins() {
    let (_server, admin, anonymous) = bilingual();
    let find = |path: &str| {
        let found = anonymous
            .get(&format!("/router/translate-path?path={path}"))
            .json;
        let parts = [
            &found["entity"]["id"],
            &found["entity"]["langcode"],
            &found["entity"]["path"],
            &found["redirect"][0]["status"],
        ];
        Vec::from_iter(parts.iter().filter_map(|it| it.as_str())).join(" ")
    };
    admin.create("articles/b", json!({ "title": "Bay", "slug": "gezeiten" }));
    admin.create("articles/c", json!({ "title": "Coast", "slug": "coast" }));
    for (path, expected) in [
        ("/blog/gezeiten", "b en /blog/gezeiten"),
        ("/de/blog/gezeiten", "a de /de/blog/gezeiten"),
        ("/de-CH/blog/gezeiten", "a de /de-CH/blog/gezeiten"),
        ("/es/blog/gezeiten", "b en /es/blog/gezeiten"),
        ("/de/blog/tides", "a de /de/blog/gezeiten 301"),
        ("/de/blog/coast", "c en /de/blog/coast"),
        ("/de/people/ada", "ada de /de/people/ada"),
        ("/en/blog/tides", "a en /blog/tides"),
        ("/fr/blog/tides", ""),
    ] {
        assert_eq!(find(path), expected, "{path}");
    }
    let path = under("de", "system/paths/blog/coast");
    assert_eq!(titles(anonymous.get(&path)), ["Coast"]);
    admin.save(
        &only("de", "articles/c"),
        json!({ "title": "Küste", "slug": "kueste" }),
    );
    assert!(
        anonymous
            .get(&path)
            .is(301)
            .header("location")
            .ends_with("/de/jsonapi/system/paths/blog/kueste")
    );
}

#[test]
fn a_change_revalidates_the_pages_of_each_locale_that_shows_it() {
    let receiver = Receiver::start();
    let hook = receiver.config("format = \"next-revalidate\"");
    let (_server, admin, _) = site_with(&hook.replace(SITE, LOCALES));
    let mut seen = 0;
    let mut expect = |paths: &[&str]| {
        let calls = receiver.accepted(seen + paths.len());
        let called = calls[seen..].iter().map(|it| {
            it.path
                .split(['=', '&'])
                .nth(1)
                .unwrap()
                .replace("%2F", "/")
        });
        let mut called = Vec::from_iter(called);
        called.sort();
        assert_eq!(called, paths);
        seen = calls.len();
    };
    admin.create("articles/a", json!({ "title": "t", "slug": "a" }));
    expect(&[
        "/blog/a",
        "/de-CH/blog/a",
        "/de/blog/a",
        "/es/blog/a",
        "/sv/blog/a",
    ]);
    admin.save(
        &only("de", "articles/a"),
        json!({ "title": "t", "slug": "b" }),
    );
    expect(&["/de-CH/blog/a", "/de-CH/blog/b", "/de/blog/a", "/de/blog/b"]);
    admin.save("articles/a", json!({ "rank": 1 }));
    expect(&[
        "/blog/a",
        "/de-CH/blog/a",
        "/de-CH/blog/b",
        "/de/blog/a",
        "/de/blog/b",
        "/es/blog/a",
        "/sv/blog/a",
    ]);
}

#[test]
fn a_locale_can_follow_the_path_of_public_url() {
    let config = format!("[server]\npublic_url = \"https://cms.example/cms\"\n{LOCALES}");
    let (_server, admin, anonymous) = site_with(&config);
    admin.create(
        "articles/a",
        json!({ "title": "Tides", "cover": admin.uploaded("c.png", &png(1)) }),
    );
    admin.save("/cms/de/jsonapi/articles/a", title("Gezeiten"));
    let reply = anonymous.get("/de/jsonapi/articles/a").is(200);
    assert_eq!(
        reply.link("self").unwrap(),
        "https://cms.example/cms/de/jsonapi/articles/a"
    );
    assert!(
        reply
            .text_at("/data/attributes/cover/href")
            .starts_with("https://cms.example/cms/files/")
    );
    assert_eq!(titles(reply), ["Gezeiten"]);
}

#[test]
fn a_mistake_in_the_configuration_is_named() {
    for (old, new, cause) in [
        (
            "de-CH = [\"de\"]",
            "de-CH = [\"de\"], de = [\"es\"], es = [\"de-CH\"]",
            "cycle: de -> es -> de-CH -> de",
        ),
        ("de-CH = [\"de\"]", "de = [\"de\"]", "cycle: de -> de"),
        ("de-CH = [\"de\"]", "de-CH = [\"fr\"]", "locale \"fr\""),
        ("\"sv\"", "\"de-ch\"", "named twice"),
        ("\"sv\"", "\"Swedish\"", "language tag"),
        ("default = \"en\"", "", "needs a default"),
        ("/blog/{slug}", "/{code}/{slug}", "Localize \"code\" too"),
        (
            "inverse = \"articles.tags\"",
            "inverse = \"articles.tags\", localized = true",
            "cannot be localized",
        ),
        (
            "[locales]",
            "[server]\npublic_url = \"https://cms.example/de\"\n[locales]",
            "path of public_url",
        ),
    ] {
        let database = Database::private(&LOCALES.replace(old, new));
        assert_holds(&failed(database.run(&["check"])), &[cause]);
    }
}
