use super::*;

#[test]
fn a_prefix_falls_back_to_a_whole_translation_and_a_code_does_not() {
    let (_server, admin, anonymous) = bilingual();
    admin.save(&only("de-CH", "articles/a"), title("Gezeite"));
    admin.create("articles/b", title("Bay"));
    admin.create(&only("es", "articles/c"), title("Costa"));
    admin.create(&only("de", "articles/d"), title("Deich"));
    admin.save(&only("en", "articles/d"), title("Dyke"));
    for (path, expected, language) in [
        (
            "articles".to_owned(),
            &["Tides", "Bay", "Costa", "Dyke"][..],
            "en, es",
        ),
        (
            under("de", "articles"),
            &["Gezeiten", "Bay", "Costa", "Deich"],
            "de, en, es",
        ),
        (
            under("de-ch", "articles"),
            &["Gezeite", "Bay", "Costa", "Deich"],
            "de-CH, en, es, de",
        ),
        (
            under("es", "articles"),
            &["Tides", "Bay", "Costa", "Deich"],
            "en, es, de",
        ),
        (only("de", "articles"), &["Gezeiten", "Deich"], "de"),
        (only("en", "articles"), &["Tides", "Bay", "Dyke"], "en"),
        (only("sv", "articles"), &[], "sv"),
        (only("sv", "people"), &["Ada"], "sv"),
        (
            under("de", "articles?filter[meta.locale]=en"),
            &["Bay"],
            "en",
        ),
    ] {
        let reply = anonymous.with("accept-language", "es").get(&path);
        assert_eq!(reply.header("content-language"), language, "{path}");
        assert_eq!(titles(reply), expected, "{path}");
    }
    let swiss = anonymous.get(&under("de-CH", "articles/a")).is(200);
    assert_eq!(
        [swiss.attribute("body"), swiss.attribute("rank")],
        [Value::Null, json!(1)]
    );
    assert!(
        swiss.at("/data/relationships/author/data/id") == "ada" && swiss.members("tags").is_empty()
    );
    assert_eq!(
        swiss.at("/data/meta/locales"),
        &json!(["en", "de", "de-CH"])
    );
    assert_eq!(swiss.at("/data/meta").get("translation"), None);
    anonymous
        .get(&only("de", "articles/b"))
        .fails(404, "not-found")
        .says("in de");
    anonymous
        .get(&only("fr", "articles"))
        .fails(400, "bad-parameter")
        .blames("langCode")
        .says("de-CH");
    anonymous
        .get(&under("fr", "articles"))
        .fails(404, "not-found")
        .says("locale \"fr\"");
}

#[test]
fn every_link_leads_to_the_same_language() {
    let (_server, admin, anonymous) = bilingual();
    admin.save(&only("de", "articles/a"), title("Gezeiten 2"));
    admin.save(&draft(&only("de", "articles/a")), title("Gezeiten 3"));
    admin.create(
        &only("es", "articles/c"),
        json!({ "title": "Costa", ">tags": ["tags/moon"] }),
    );
    let german = admin.get(&under("de-CH", "articles/a")).is(200);
    for (name, expected) in [
        ("self", &["Gezeiten 2"][..]),
        ("permalink", &["Gezeiten 2"]),
        ("predecessor-version", &["Gezeiten"]),
        ("working-copy", &["Gezeiten 3"]),
        ("version-history", &["Gezeiten 3", "Gezeiten 2", "Gezeiten"]),
    ] {
        let link = german.resource_link(name).unwrap();
        assert!(
            link.contains("/de-CH/jsonapi/") && link.ends_with("langCode=de"),
            "{link}"
        );
        assert_eq!(titles(admin.get(&link)), expected);
    }
    for path in [
        under("de", "articles?include=tags"),
        only("de", "articles?include=tags.articles"),
        only("de", "articles/a/versions"),
        "articles".into(),
    ] {
        let document = anonymous.get(&path).is(200).json;
        for item in ["data", "included"]
            .iter()
            .filter_map(|it| document[it].as_array())
            .flatten()
        {
            let again = anonymous
                .get(item["links"]["self"]["href"].as_str().unwrap())
                .is(200);
            assert_eq!(again.at("/data/attributes"), &item["attributes"]);
            for field in item["relationships"].as_object().unwrap().values() {
                let [own, related] = ["self", "related"].map(|name| {
                    anonymous
                        .get(field["links"][name]["href"].as_str().unwrap())
                        .is(200)
                });
                assert_eq!(own.json["data"], field["data"], "{}", own.request);
                if field["data"].is_array() {
                    assert_eq!(related.ids(), ids(&field["data"]));
                }
            }
        }
    }
    let plain = anonymous.get("articles/a");
    assert!(!plain.text().contains("langCode"));
}

#[test]
fn includes_filters_and_inverses_follow_the_chain() {
    let (_server, admin, anonymous) = bilingual();
    admin.create(
        "articles/b",
        json!({ "title": "Bay", ">tags": ["tags/sea", "tags/moon"] }),
    );
    let reply = anonymous
        .get(&only("de", "articles/a?include=tags.articles,author"))
        .is(200);
    let included = reply.json["included"].as_array().unwrap().iter();
    let included = Vec::from_iter(included.map(|it| json!([it["id"], it["meta"]["locale"]])));
    assert_eq!(
        included,
        [
            json!(["moon", "de"]),
            json!(["ada", null]),
            json!(["b", "en"])
        ]
    );
    for (path, english, german) in [
        (
            "articles?filter[tags.name]=Mond",
            &[][..],
            &["Gezeiten", "Bay"][..],
        ),
        ("articles?filter[tags.id]=sea", &["Tides", "Bay"], &["Bay"]),
        (
            "articles?filter[author.name]=Ada&sort=title",
            &["Tides"],
            &["Gezeiten"],
        ),
        ("articles?filter[slug]=tides", &["Tides"], &[]),
        ("tags?filter[articles.title]=Gezeiten", &[], &["Mond"]),
        ("tags/sea/articles", &["Tides", "Bay"], &["Bay"]),
        (
            "tags/moon/articles?sort=-title",
            &["Bay"],
            &["Gezeiten", "Bay"],
        ),
        ("articles/a/tags", &["Sea"], &["Mond"]),
        (
            "articles/b/tags?sort=name&filter[name][operator]=<&filter[name][value]=Moo",
            &[],
            &["Mond"],
        ),
        ("people/ada/articles?filter[title]=Tides", &["Tides"], &[]),
    ] {
        assert_eq!(titles(anonymous.get(path)), english, "{path}");
        assert_eq!(titles(anonymous.get(&under("de", path))), german, "{path}");
    }
    assert_eq!(
        anonymous.get(&under("de", "tags/sea")).members("articles"),
        ["b"]
    );
    admin.delete("articles/b").is(204);
    admin
        .post("tags/moon/unpublish")
        .fails(409, "in-use")
        .says("in de");
}

#[test]
fn sorting_search_and_uniqueness_go_by_locale() {
    let (server, admin, anonymous) = bilingual();
    server.wait_for_indexes();
    admin.create(
        "articles/z",
        json!({ "title": "Zebra", "slug": "gezeiten" }),
    );
    admin.create(
        &only("es", "articles/o"),
        json!({ "title": "Öl", "body": "Las canciones." }),
    );
    assert_eq!(
        titles(anonymous.get(&under("de", "articles?sort=title"))),
        ["Gezeiten", "Öl", "Zebra"]
    );
    assert_eq!(
        titles(anonymous.get(&under("sv", "articles?sort=title"))),
        ["Tides", "Zebra", "Öl"]
    );
    for (text, english, german) in [
        ("rising", &["Tides"][..], &[][..]),
        ("Haus", &[], &["Gezeiten"]),
        ("Haus kx7", &[], &["Gezeiten"]),
        ("kx7 -Haus", &["Tides"], &[]),
        ("canción", &["Öl"], &["Öl"]),
        ("Mond", &[], &["Mond"]),
        ("Ada", &["Ada"], &["Ada"]),
    ] {
        let path = format!("system/search?filter[fulltext]={text}");
        assert_eq!(titles(anonymous.get(&path)), english, "{text}");
        assert_eq!(
            titles(anonymous.get(&under("de-CH", &path))),
            german,
            "{text}"
        );
    }
    let found = anonymous.get(&under("de", "articles?filter[fulltext]=Haus"));
    assert_eq!(
        found.at("/data/0/meta/search/snippets/body/1/text"),
        "Häuser"
    );

    let slug = |text| json!({ "title": "t", "slug": text });
    admin
        .try_save(&only("de", "articles/z"), slug("gezeiten"))
        .fails(409, "not-unique")
        .says("in de");
    admin
        .try_create(&only("de", "articles/y"), slug("gezeiten"))
        .fails(409, "not-unique");
    admin
        .try_save(&only("en", "articles/o"), slug("tides"))
        .fails(409, "not-unique");
    admin.save(&only("es", "articles/z"), slug("gezeiten"));
}

#[test]
fn a_translation_shows_only_while_its_original_does_and_shares_its_fields_at_every_instant() {
    let (server, admin, anonymous) = bilingual();
    let leaflet = admin.uploaded("blatt.png", &png(1));
    let saved = admin
        .try_save(&only("de", "articles/a"), json!({ "leaflet": leaflet }))
        .is(200);
    let (revision, file) = (
        saved.revision(),
        saved.text_at("/data/attributes/leaflet/url"),
    );
    let (before, etag) = (
        in_seconds(0),
        anonymous.get(&under("de", "articles/a")).header("etag"),
    );
    admin.save("articles/a", json!({ "rank": 2 }));
    admin.save(&draft("articles/a"), json!({ "rank": 3 }));
    let now = anonymous.get(&under("de", "articles/a"));
    assert!(now.revision() == revision && now.header("etag") != etag);
    let path = only("de", "articles/a");
    for (path, rank) in [
        (as_of(&before, &path), 1),
        (at(&revision, &path), 2),
        (draft(&path), 3),
    ] {
        assert_eq!(admin.get(&path).attribute("rank"), rank, "{path}");
    }

    let paths = [
        path.clone(),
        at(&revision, &path),
        as_of(&before, &path),
        only("de", "articles/a/versions"),
        only("de", &format!("articles/a/versions/{revision}")),
        only("de", &at(&revision, "articles/a/tags")),
        under("de", "system/paths/blog/gezeiten"),
        file,
    ];
    let reader = server.as_role("reader");
    for (action, status) in [("publish", 200), ("unpublish", 404), ("publish", 200)] {
        assert!(admin.post(&format!("articles/a/{action}")).status < 300);
        for (client, path) in [&anonymous, &reader]
            .into_iter()
            .flat_map(|it| paths.iter().map(move |path| (it, path)))
        {
            client.get(path).is(status);
        }
        assert_eq!(
            anonymous.get(&only("de", "articles")).ids().len(),
            usize::from(status == 200)
        );
        admin.get(&at(&revision, &path)).is(200);
    }
}

#[test]
fn a_draft_translation_reaches_only_those_who_may_read_that_draft() {
    let (server, admin, anonymous) = bilingual();
    admin.create("articles/b", title("Bay"));
    let fields =
        json!({ "title": "SECRET", "slug": "secret", "leaflet": admin.uploaded("s.png", &png(2)) });
    let saved = admin
        .try_save(&draft(&only("es", "articles/a")), fields)
        .is(200);
    let (revision, file) = (
        saved.revision(),
        saved.text_at("/data/attributes/leaflet/url"),
    );
    let preview = |id: &str| {
        let scope = json!({ "name": id, "role": "previewer", "resourceType": "articles",
            "resourceId": id, "expiresAt": in_seconds(600) });
        anonymous.bearer(&server.secret(scope))
    };
    let of_tags = anonymous
        .bearer(&server.secret(json!({ "name": "t", "role": "admin", "types": ["tags"] })));
    let of_articles = anonymous
        .bearer(&server.secret(json!({ "name": "r", "role": "previewer", "types": ["articles"] })));
    let paths = [
        draft(&under("es", "articles/a")),
        at(&revision, &under("es", "articles/a")),
        only("es", "articles/a/version-history"),
        only("es", "articles/a/diff"),
        "/router/translate-path?path=/es/blog/secret".into(),
    ];
    for client in [preview("a"), of_articles] {
        paths
            .iter()
            .for_each(|path| assert_holds(&client.get(path).is(200).text(), &["SECRET"]));
        client.get(&file).is(200);
    }
    for client in [
        anonymous.clone(),
        server.as_role("reader"),
        preview("b"),
        of_tags,
    ] {
        let lists = [
            under("es", "articles"),
            draft(&under("es", "people/ada?include=articles")),
            under("es", "articles?filter[fulltext]=SECRET"),
            "system/changes".into(),
        ];
        for path in paths.iter().chain(&lists) {
            let data = client.get(path).json;
            let text =
                json!([data["data"], data["included"], data["meta"], data["label"]]).to_string();
            assert!(
                !text.contains("SECRET") && !text.contains("\"es\""),
                "{path}: {text}"
            );
        }
        client.get(&file).is(404);
        client
            .get("articles?filter[meta.translation.outdated]=true")
            .is(400);
    }
}

#[test]
fn a_branch_preview_names_no_version_of_a_translation_whose_original_is_not_published() {
    let (server, admin, anonymous) = bilingual();
    admin.open_branch("b");
    for tag in ["en", "de"] {
        admin.save(&on("b", &only(tag, "articles/a")), title("new"));
    }
    let scope =
        json!({ "name": "p", "role": "previewer", "branch": "b", "expiresAt": in_seconds(600) });
    let preview = anonymous.bearer(&server.secret(scope));
    let predecessor = || {
        let reply = preview.get(&on("b", &under("de", "articles/a"))).is(200);
        reply.resource_link("predecessor-version")
    };
    assert!(predecessor().is_some());
    admin.post("articles/a/unpublish").is(204);
    assert_eq!(predecessor(), None);
}
