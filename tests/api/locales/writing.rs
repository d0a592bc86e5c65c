use super::*;

fn save_from(client: &Client, path: &str, fields: Value, source: &str) -> Reply {
    let mut data = object("articles/a", fields);
    data["meta"] = json!({ "translation": { "source": source } });
    client.send("PATCH", path, json!({ "data": data }))
}

#[test]
fn a_shared_field_can_be_sent_back_but_not_changed() {
    let (_server, admin, _) = bilingual();
    let cover = admin.uploaded("c.png", &png(3));
    let original = admin.save("articles/a", json!({ "cover": cover, "rank": 2.0 }));
    let path = under("de", "articles/a");
    let mut read = admin.get(&path).json;
    read["data"]["attributes"]["rank"] = 2.into();
    read["data"]["attributes"]["leaflet"] = read["data"]["attributes"]["cover"].clone();
    let saved = admin
        .send("PATCH", &path, json!({ "data": read["data"] }))
        .is(200);
    assert_eq!(saved.attribute("leaflet"), saved.attribute("cover"));
    for (fields, place) in [
        (json!({ "title": "x", "rank": 5 }), "/data/attributes/rank"),
        (json!({ "code": null }), "/data/attributes/code"),
        (
            json!({ "cover": { "alt": "Bild" } }),
            "/data/attributes/cover",
        ),
        (json!({ ">author": null }), "/data/relationships/author"),
    ] {
        for path in [&path, &only("es", "articles/a")] {
            admin
                .try_save(path, fields.clone())
                .fails(403, "shared-field")
                .blames(place)
                .says("in en");
        }
    }
    admin
        .relate(
            "PATCH",
            &under("de", "articles/a/relationships/author"),
            Value::Null,
        )
        .fails(403, "shared-field");
    admin
        .upload(&under("de", "articles/a/cover"), "d.png", &png(4))
        .fails(403, "shared-field");
    admin
        .relate(
            "POST",
            &under("de", "articles/a/relationships/tags"),
            json!(["tags/sea"]),
        )
        .is(204);
    assert_eq!(admin.get(&path).members("tags"), ["moon", "sea"]);
    assert_eq!(admin.get("articles/a").revision(), original);
    admin.get(&only("es", "articles/a/version-history")).is(404);
    admin
        .try_save(&only("es", "articles/a"), json!({ "body": "x" }))
        .fails(422, "required")
        .says("in es");
}

#[test]
fn a_translation_knows_what_changed_since_its_source() {
    let (_server, admin, _) = bilingual();
    let (path, first) = (only("de", "articles/a"), admin.get("articles/a").revision());
    let progress = |path: &str| admin.get(path).at("/data/meta/translation").clone();
    let outdated = |view: &str| {
        let path = version(
            view,
            &only("de", "articles?filter[meta.translation.outdated]=true"),
        );
        admin.get(&path).is(200).ids()
    };
    let current = json!({ "source": first, "outdated": false, "changed": [] });
    admin.save("articles/a", json!({ "rank": 9 }));
    admin.save("tags/sea", json!({ "name": "Ocean" }));
    assert_eq!(progress(&path), current);

    let second = admin.save(
        &draft("articles/a"),
        json!({ "body": "The water falls.", ">tags": [] }),
    );
    admin.save(&draft(&path), title("Ein Tippfehler"));
    let behind = json!({ "source": first, "outdated": true, "changed": ["body", "tags"] });
    assert_eq!(
        [progress(&path), progress(&draft(&path))],
        [current, behind]
    );
    assert_eq!(
        [outdated("rel:latest-version"), outdated("rel:working-copy")],
        [vec![], vec!["a"]]
    );
    let diff = admin
        .get(
            &admin
                .get(&draft(&path))
                .resource_link("source-diff")
                .unwrap(),
        )
        .is(200);
    assert_holds(&diff.at("/meta/fields").to_string(), &["rises", "falls"]);
    assert!(!diff.at("/meta/patch").to_string().contains("rank"));

    // A live fix meanwhile is merged, and does not take the source back.
    save_from(
        &admin,
        &draft(&path),
        json!({ "body": "Sie fallen." }),
        &second,
    )
    .is(200);
    admin.save(&path, json!({ "slug": "ebbe" }));
    admin.post("articles/a/publish").is(200);
    admin.post(&only("de", "articles/a/publish")).is(200);
    assert_eq!(
        progress(&path),
        json!({ "source": second, "outdated": false, "changed": [] })
    );

    save_from(&admin, &path, json!({}), "00000000")
        .fails(404, "target-not-found")
        .blames("/data/meta/translation/source");
    save_from(&admin, "articles/a", json!({}), &first).fails(422, "invalid-value");
    admin.save("articles/a", json!({ "rank": 10 }));
    admin.post(&at(&second, "articles/a/erase")).is(204);
    assert_eq!(
        progress(&path)["changed"],
        json!(["title", "slug", "body", "leaflet", "tags"])
    );
    assert_eq!(
        (
            admin.get(&path).resource_link("source-diff"),
            outdated("rel:latest-version")
        ),
        (None, vec!["a".into()])
    );
}

#[test]
fn a_write_without_a_locale_goes_to_what_a_read_shows_but_takes_down_everything() {
    let (_server, admin, anonymous) = site_with(LOCALES);
    admin.create(&only("de", "articles/a"), title("Deich"));
    admin.save("articles/a", title("Der Deich"));
    let pending = admin.save(&draft(&only("en", "articles/a")), title("Dike"));
    admin.save(&draft("articles/a"), title("Dyke"));
    admin.save("articles/a", json!({ "rank": 1 }));
    assert_eq!(titles(anonymous.get("articles")), ["Der Deich"]);
    assert_eq!(admin.history("articles/a").last(), Some(&pending));

    // The draft stays pending beside a version that is written past it.
    admin
        .with("if-match", &pending)
        .try_save(&only("en", "articles/a"), title("Levee"))
        .is(412);
    admin.save(&only("en", "articles/a"), title("Levee"));
    assert_eq!(titles(admin.get(&draft("articles"))), ["Dyke"]);
    let conflict = admin
        .post("articles/a/publish")
        .fails(409, "merge-conflict");
    let mut answer = conflict.at("/errors/0/meta").clone();
    assert_eq!(answer["locale"], "en");
    answer["value"] = "Dyke".into();
    admin
        .send(
            "POST",
            "articles/a/publish",
            json!({ "meta": { "resolutions": [answer] } }),
        )
        .is(200);
    assert_eq!(titles(anonymous.get("articles")), ["Dyke"]);
    assert_eq!(
        titles(anonymous.get(&only("de", "articles"))),
        ["Der Deich"]
    );
    admin.delete("articles/a").is(204);
    assert_eq!(titles(admin.get(&draft(&under("en", "articles")))), [""; 0]);
}

#[test]
fn erasing_a_whole_history_covers_translations_even_in_a_locale_that_is_gone() {
    let (server, admin, _) = bilingual();
    let fields = json!({ "title": "MARKER", "leaflet": admin.uploaded("m.png", &png(5)) });
    admin.save(&only("sv", "articles/a"), fields);
    let without_swedish = server
        .database
        .with(&LOCALES.replace(", \"sv\"", ""))
        .serve();
    let other = without_swedish.admin();
    other.delete("articles/a").is(204);
    other
        .post(&at("00000000", &only("de", "articles/a/restore")))
        .is(404);
    other.post("articles/a/erase?wholeHistory=true").is(204);
    let dump = server.database.dump();
    assert!(!dump.contains("MARKER") && !dump.contains("Gezeiten"));
    assert_eq!(
        server
            .database
            .sql("SELECT count(*) FROM stemma.mentions")
            .trim(),
        "0"
    );

    admin.create(&only("de", "articles/a"), title("Neu"));
    admin.save(&only("sv", "articles/a"), title("Ny"));
    assert_eq!(
        titles(admin.get(&only("sv", "articles/a/version-history"))),
        ["Ny"]
    );
    assert_eq!(
        admin.get("articles/a").at("/data/meta/locales"),
        &json!(["de", "sv"])
    );
    let (file, copy) = (server.database.export(), Database::new(LOCALES));
    copy.import(&file);
    assert_eq!(copy.export(), file);
}

#[test]
fn one_branch_launches_a_language_at_one_instant() {
    let (_server, admin, anonymous) = bilingual();
    admin.create("articles/b", title("Bay"));
    admin.open_branch("spanish").is(201);
    let update =
        |name: &str, fields: Value| json!({ "op": "update", "data": object(name, fields) });
    let mut german = update("articles/a", title("Tide"));
    german["href"] = "/de/jsonapi/articles/a".into();
    let operations = [
        update("articles/a", title("Mareas")),
        update("articles/b", title("Bahía")),
        update("tags/sea", json!({ "name": "Mar" })),
        german,
    ];
    let saved = admin
        .operations(&on("spanish", &under("es", "operations")), operations)
        .is(200);
    assert_eq!(saved.at("/atomic:results/3/data/meta/locale"), "de");
    assert_eq!(
        titles(admin.get(&on("spanish", &only("es", "articles")))),
        ["Mareas", "Bahía"]
    );
    admin.save(&only("de", "articles/a"), title("Flut"));
    admin.save("articles/a", title("Ebb"));

    let diff = admin.get("system/branches/spanish/diff").is(200);
    let changes = diff.at("/meta/changes").as_array().unwrap().iter();
    let changes = changes
        .map(|it| format!("{} {} {}", it["id"], it["locale"], it["change"]).replace('"', ""));
    assert_eq!(
        Vec::from_iter(changes),
        [
            "a de updated",
            "a es created",
            "b es created",
            "sea es created"
        ]
    );
    let mut answer = diff.at("/meta/conflicts/0").clone();
    answer["value"] = "Tide".into();
    let publish = |answer: &Value| {
        admin.send(
            "POST",
            "system/branches/spanish/publish",
            json!({ "meta": { "resolutions": [answer] } }),
        )
    };
    let mut misplaced = answer.clone();
    misplaced["locale"] = "es".into();
    publish(&misplaced)
        .fails(409, "merge-conflict")
        .says("in de");
    let before = in_seconds(0);
    assert_eq!(publish(&answer).is(200).at("/meta/changes/1/locale"), "es");

    let spanish = anonymous.all(&only(
        "es",
        "system/search?filter[fulltext]=-x&filter[meta.locale]=es",
    ));
    let instants = std::collections::HashSet::<&Value>::from_iter(
        spanish
            .iter()
            .map(|it| &it["meta"]["revision"]["publishedAt"]),
    );
    assert_eq!((spanish.len(), instants.len()), (3, 1));
    assert_eq!(
        titles(anonymous.get(&as_of(&before, &under("es", "articles")))),
        ["Ebb", "Bay"]
    );
    assert_eq!(
        titles(anonymous.get(&as_of(&before, &under("de", "articles")))),
        ["Flut", "Bay"]
    );
}

#[test]
fn schedules_and_the_feed_name_the_locale() {
    let receiver = Receiver::start();
    let (server, admin, anonymous) = site_with(
        &receiver
            .config("events = \"public\"")
            .replace(SITE, LOCALES),
    );
    admin.create("articles/a", title("Tides"));
    admin.save(&draft("articles/a"), title("Draft"));
    admin.save(&draft(&only("de", "articles/a")), title("Gezeiten"));
    let plan = |locale: &str| {
        let attributes = json!({ "at": in_seconds(LATER), "action": "publish", "resourceType": "articles",
            "resourceId": "a", "locale": locale });
        admin.post_system("schedules", attributes)
    };
    plan("fr")
        .fails(422, "invalid-value")
        .blames("/data/attributes/locale");
    plan("es").fails(404, "target-not-found").says("in es");
    let done = run_schedule(&server, &plan("de").is(201).text_at("/data/id"));
    assert_eq!(
        ["state", "locale", "resourceType"].map(|it| done.attribute(it)),
        ["done", "de", "articles"]
    );
    assert_eq!(
        titles(anonymous.get(&under("de", "articles"))),
        ["Gezeiten"]
    );
    assert_eq!(titles(anonymous.get("articles")), ["Tides"]);
    admin.delete(&only("de", "articles/a")).is(204);
    let events = receiver.accepted(3).into_iter().map(|it| {
        let attributes = &it.body["data"]["attributes"];
        json!([
            it.body["type"],
            attributes["resourceType"],
            attributes["locale"]
        ])
    });
    let expected = json!([
        ["publish", "articles", null],
        ["translation-publish", "articles", "de"],
        ["translation-delete", "articles", "de"]
    ]);
    assert_eq!(Value::from_iter(events), expected);
}
