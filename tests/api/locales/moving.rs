//! Changed configurations, export and import.

use super::*;

#[test]
fn a_changed_configuration_relabels_nothing_and_loses_nothing() {
    let (server, admin, _) = bilingual();
    let changed = LOCALES
        .replace(
            "default = \"en\"\nothers = [\"de\"",
            "default = \"de\"\nothers = [\"en\"",
        )
        .replace("\"text\", localized = true", "\"text\"")
        .replace("type = \"number\"", "type = \"number\", localized = true");
    let database = server.database.with(&changed);
    let report = succeeded(database.run(&["check"]));
    assert_holds(
        &report,
        &[
            "articles.body in de: shared, but translated",
            "articles.rank in de: localized, but not translated",
        ],
    );
    let other = database.serve();
    let german = other.anonymous().get("articles/a").is(200);
    assert_eq!(
        ["title", "body", "rank"].map(|it| german.attribute(it)),
        [json!("Gezeiten"), json!("The water rises."), Value::Null]
    );
    assert_eq!(german.at("/data/meta/locales"), &json!(["en", "de"]));
    other.admin().save("articles/a", json!({ "rank": 7 }));
    other.admin().create("articles/b", title("Bucht"));

    let german = admin.get(&under("de", "articles/a"));
    assert_eq!(
        ["body", "rank"].map(|it| german.attribute(it)),
        [json!("Die Häuser stehen."), json!(1)]
    );
    assert_eq!(admin.get("articles/b").at("/data/meta/locale"), "de");
    let without = server
        .database
        .with(&LOCALES.replace("others", "# ").replace("fallback", "# "));
    assert_holds(
        &succeeded(without.run(&["check"])),
        &["articles in de: not configured"],
    );
    assert_eq!(
        titles(without.serve().anonymous().get("articles")),
        ["Tides", "Bucht"]
    );
}

/// One resource, a plain page, a sorted one and an include each find the translation their own way.
#[test]
fn every_way_to_a_resource_shows_the_same_languages_whichever_are_configured() {
    let (server, admin, _) = bilingual();
    admin.save(&only("es", "articles/a"), title("Mareas"));
    let by_ada = |text: &str| json!({ "title": text, ">author": "people/ada" });
    admin.create(&only("de", "articles/b"), by_ada("Bucht"));
    admin.save(&draft(&only("en", "articles/b")), title("Bay"));
    admin.create(&only("es", "articles/c"), by_ada("Costa"));
    admin.save(&only("de", "articles/c"), title("Küste"));
    let types = &LOCALES[LOCALES.find("[types").unwrap()..];
    for (others, expected) in [
        (r#""de""#, ["de of en de", "de of de", "de of es de"]),
        (r#""es""#, ["es of en es", "de of de", "es of es"]),
        (
            r#""de", "es""#,
            ["de of en de es", "de of de", "de of es de"],
        ),
    ] {
        assert_same_languages(
            &server,
            &format!("locales = {{ default = \"en\", others = [{others}] }}\n{types}"),
            &others[1..3],
            expected,
        );
    }
    // The language of an original is none of the two.
    let config = format!("locales = {{ default = \"es\", others = [\"de\"] }}\n{types}");
    assert_same_languages(
        &server,
        &config,
        "de",
        ["de of en es de", "de of de", "de of es de"],
    );
}

fn assert_same_languages(writer: &Server, config: &str, tag: &str, expected: [&str; 3]) {
    let server = writer.database.with(config).serve();
    let (anonymous, admin) = (server.anonymous(), server.admin());
    let now = format!("asOf:{}", in_seconds(0));
    for (client, view) in [
        (&anonymous, "rel:latest-version"),
        (&admin, &now),
        (&admin, "rel:working-copy"),
    ] {
        let get = |path: &str| client.get(&version(view, &under(tag, path))).is(200);
        let singles = ["a", "b", "c"].map(|id| get(&format!("articles/{id}")).at("/data").clone());
        for (path, member) in [
            ("articles", "/data"),
            ("articles?sort=title", "/data"),
            ("people/ada/articles?sort=-title", "/data"),
            ("people/ada?include=articles", "/included"),
        ] {
            let mut items = get(path).at(member).as_array().unwrap().clone();
            items.sort_by_key(|it| it["id"].to_string());
            assert_eq!(items, singles, "{path} at {view} with {config}");
        }
        let languages = singles.map(|it| {
            let tags = it["meta"]["locales"].as_array().unwrap().iter();
            let tags = Vec::from_iter(tags.map(|tag| tag.as_str().unwrap())).join(" ");
            format!("{} of {tags}", it["meta"]["locale"].as_str().unwrap())
        });
        if view != "rel:working-copy" {
            assert_eq!(languages, expected, "{view} with {config}");
        }
    }
}

#[test]
fn export_and_import_carry_translations_whatever_the_default_is() {
    let (server, admin, _) = bilingual();
    admin.create(&only("es", "articles/c"), title("Costa"));
    admin.open_branch("b").is(201);
    admin.save(
        &on("b", &only("en", "articles/c")),
        json!({ "leaflet": admin.uploaded("l.png", &png(1)) }),
    );
    admin.save("articles/a", title("Tides again"));
    let file = server.database.export();
    assert!(file.starts_with(r#"{"event":"format","version":2}"#));
    let swapped = LOCALES.replace(
        "default = \"en\"\nothers = [\"de\"",
        "default = \"de\"\nothers = [\"en\"",
    );
    let none = LOCALES
        .replace("default", "# ")
        .replace("others", "# ")
        .replace("fallback", "# ");
    for config in [LOCALES, &swapped, &none] {
        let copy = Database::new(config);
        copy.import(&file);
        copy.import(&file);
        assert_eq!(copy.export(), file);
        let reader = copy.with(LOCALES).serve();
        for path in [under("de", "articles"), on("b", "articles")] {
            let shown = |client: Client| {
                Vec::from_iter(client.all(&path).into_iter().map(|it| it["meta"].clone()))
            };
            assert_eq!(shown(reader.admin()), shown(admin.clone()));
        }
    }
    let save = |more: Value| {
        let mut line = json!({ "event": "save", "type": "articles", "id": "a", "revision": "00000001",
            "parents": [], "at": "2020-01-01T00:00:00Z" });
        line.as_object_mut()
            .unwrap()
            .extend(more.as_object().unwrap().clone());
        failed(server.database.try_import(lines(&[line])))
    };
    assert_holds(
        &save(json!({ "locale": "en" })),
        &["original is in that locale"],
    );
    assert_holds(
        &save(json!({ "locale": "de", "id": "x" })),
        &["saves its original"],
    );
    assert_holds(&save(json!({ "locale": "de'" })), &["language tag"]);
    assert_holds(
        &save(json!({ "locale": "de", "source": "00000002" })),
        &["revision 00000002"],
    );
}

#[test]
fn rows_are_imported_as_translations() {
    let (server, admin, anonymous) = bilingual();
    let import = |rows: &str, more: &[&str]| {
        std::fs::write(
            server.database.path("rows.csv"),
            format!("id,title,slug,rank\n{rows}"),
        )
        .unwrap();
        server
            .database
            .run(&[&["import", "rows.csv", "--type", "articles"], more].concat())
    };
    let rows = "a,Mareas,gezeiten,5\nc,Costa,costa,6\n";
    assert_holds(
        &failed(import(rows, &["--locale", "fr"])),
        &["--locale", "\"fr\""],
    );
    assert_holds(
        &failed(import("a,A,x,1\nc,C,x,2\n", &["--locale", "es"])),
        &["unique"],
    );
    let report = said(import(rows, &["--locale", "es"]));
    assert_holds(
        &report,
        &[
            "2 created",
            "Shared fields stay",
            "rank",
            "becomes an original",
        ],
    );
    assert_holds(&said(import(rows, &["--locale", "es"])), &["2 unchanged"]);
    let spanish = admin.all(&only("es", "articles"));
    assert_eq!(
        Vec::from_iter(spanish.iter().map(|it| &it["attributes"]["rank"])),
        [1, 6]
    );
    assert_eq!(spanish[0]["meta"]["translation"]["outdated"], false);
    assert_eq!(titles(anonymous.get("articles")), ["Tides", "Costa"]);
}
