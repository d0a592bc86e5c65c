//! `stemma import` and `stemma export`.

use crate::support::*;

/// Uses every kind of event, and leaves something of each kind of state.
pub fn use_every_feature(admin: &Client) {
    for name in ["people/p", "tags/t", "notes/n"] {
        admin.create(name, json!({}));
    }
    let erased = admin.create("quotes/q", json!({ "text": "to be erased" }));
    admin.save("quotes/q", json!({ "text": "é \u{1f30a} \u{2028}\r\n" }));
    admin.post(&at(&erased, "quotes/q/erase")).is(204);
    let first = admin.create(
        "articles/a",
        json!({ "title": "t", "seo": { "z": 1, "a": [] },
        ">author": "people/p", ">tags": ["tags/t"], ">blocks": ["quotes/q"] }),
    );
    admin.save(&draft("articles/a"), json!({ "body": "draft" }));
    admin.save("articles/a", json!({ "slug": "fix" }));
    admin.post("articles/a/publish").is(200);
    admin.post("articles/a/unpublish").is(204);
    admin.post("articles/a/publish").is(200);
    admin.save(&draft("articles/a"), json!({ "body": "discarded" }));
    admin.delete(&draft("articles/a")).is(204);
    for (name, ending) in [
        ("merged", "/merge"),
        ("published", "/publish"),
        ("abandoned", ""),
        ("open", ""),
    ] {
        let data = json!({ "type": "system--branches", "id": name,
            "attributes": { "description": name } });
        admin
            .send("POST", "system/branches", json!({ "data": data }))
            .is(201);
        admin.create(&on(name, &format!("tags/{name}")), json!({ "name": name }));
        admin.save(&on(name, "people/p"), json!({ "name": name }));
        match name {
            "open" => admin.delete(&on(name, "tags/t")).is(204),
            "abandoned" => admin.delete("system/branches/abandoned").is(204),
            _ => admin
                .post(&format!("system/branches/{name}{ending}"))
                .is(200),
        };
    }
    admin.post(&at(&first, "articles/a/restore")).is(200);
    admin.delete("notes/n").is(204);
    admin.create("images/gone", json!({ "alt": "to be erased" }));
    admin.delete("images/gone").is(204);
    admin.post("images/gone/erase?wholeHistory=true").is(204);
}

/// All that the API tells of the content.
pub fn everything(server: &Server) -> Vec<Value> {
    let admin = server
        .admin()
        .with("host", "cms.example")
        .with("accept", REVISIONS);
    let events = admin
        .get("system/changes?page[size]=500")
        .at("/data")
        .as_array()
        .unwrap()
        .clone();
    let mut paths = vec![
        "system/branches".to_owned(),
        "system/branches/open/diff".to_owned(),
    ];
    for event in events.iter().map(|event| &event["attributes"]) {
        if let (Some(ty), Some(id)) = (event["resourceType"].as_str(), event["resourceId"].as_str())
        {
            paths.extend([
                format!("{ty}/{id}/version-history"),
                as_of(event["at"].as_str().unwrap(), ty),
                ty.into(),
                draft(ty),
                on("open", ty),
            ]);
        }
    }
    paths.sort();
    paths.dedup();
    paths
        .iter()
        .map(|path| admin.get(path).is(200).json)
        .chain(events)
        .collect()
}

#[test]
fn export_import_export_gives_the_same_bytes_and_the_same_api() {
    let (original, admin, _) = site();
    use_every_feature(&admin);
    let file = original.database.export();
    let kinds = [
        "format",
        "save",
        "publish",
        "unpublish",
        "delete",
        "discard",
        "adopt",
        "erase",
        "open-branch",
        "close-branch",
    ];
    kinds
        .iter()
        .for_each(|kind| assert_holds(&file, &[&format!("{{\"event\":\"{kind}\"")]));
    assert!(file.starts_with("{\"event\":\"format\",\"version\":1}"));
    let copy = Database::new(SITE);
    copy.import(&file);
    assert_eq!(copy.export(), file);
    assert_eq!(everything(&copy.serve()), everything(&original));

    for database in [&copy, &original.database] {
        assert_holds(&database.import(&file), &["Imported 0 events"]);
        succeeded(database.run(&["export", "out.jsonl"]));
        assert_eq!(
            std::fs::read_to_string(database.folder.path().join("out.jsonl")).unwrap(),
            file
        );
    }
}

#[test]
fn a_longer_file_adds_only_its_new_events_and_a_live_server_shows_them() {
    let (source, admin, _) = site();
    admin.create("tags/t", json!({ "name": "1" }));
    let (target, _, reader) = site();
    target.database.import(source.database.export());
    assert_eq!(reader.get("tags/t").attribute("name"), "1");
    admin.save("tags/t", json!({ "name": "2" }));
    assert_holds(
        &target.database.import(source.database.export()),
        &["Imported 2 events", "2 were already there"],
    );
    assert_eq!(reader.get("tags/t").attribute("name"), "2");
}

fn save(changes: Value) -> Value {
    let mut event = json!({ "event": "save", "type": "articles", "id": "a",
        "revision": "0000000b", "parents": ["0000000a"], "at": "2020-02-01T00:00:00Z" });
    event
        .as_object_mut()
        .unwrap()
        .extend(changes.as_object().unwrap().clone());
    event
}

fn two_good_lines() -> String {
    let first = save(
        json!({ "revision": "0000000a", "parents": [], "attributes": { "title": "Café 🌊" } }),
    );
    lines(&[
        first,
        json!({ "event": "publish", "type": "articles", "id": "a", "revision": "0000000a",
            "at": "2020-02-01T00:00:00Z" }),
    ])
}

#[test]
fn a_bad_line_is_named_with_its_cause_and_nothing_is_imported() {
    let database = Database::new(SITE);
    let event = |event: &str, rest: Value| {
        let mut line =
            json!({ "event": event, "type": "articles", "id": "a", "at": "2020-03-01T00:00:00Z" });
        line.as_object_mut()
            .unwrap()
            .extend(rest.as_object().unwrap().clone());
        line
    };
    let bad_events = [
        (json!([]), "An object is expected"),
        (json!({ "event": "svae" }), "\"save\""),
        (json!({ "event": "format", "version": 3 }), "Upgrade Stemma"),
        (save(json!({ "type": "artcles" })), "\"articles\""),
        (save(json!({ "atributes": {} })), "\"attributes\""),
        (save(json!({ "revision": "B" })), "/revision"),
        (save(json!({ "parents": ["0000000c"] })), "Parent 0000000c"),
        (
            save(json!({ "parents": ["0000000a", "0000000a"] })),
            "two parents",
        ),
        (save(json!({ "at": "2020-02-30T00:00:00Z" })), "/at"),
        (save(json!({ "at": "2999-01-01T00:00:00Z" })), "future"),
        (
            save(json!({ "attributes": { "title": "\0" } })),
            "/attributes/title",
        ),
        (
            save(
                json!({ "relationships": { "author": { "data": { "type": "people",
                    "id": "none" } } } }),
            ),
            "no earlier line saves",
        ),
        (
            save(json!({ "revision": "0000000a", "parents": [] })),
            "other content",
        ),
        (save(json!({ "erased": true })), "no erase event"),
        (
            event("publish", json!({ "revision": "0000000c" })),
            "has not been saved",
        ),
        (event("publish", json!({})), "\"revision\" is missing"),
        (
            event("unpublish", json!({ "at": "2019-01-01T00:00:00Z" })),
            "time is before",
        ),
        (
            event("delete", json!({ "id": "none" })),
            "has not been saved",
        ),
        (
            event("erase", json!({ "revision": "0000000a" })),
            "latest version",
        ),
        (
            event("reuse", json!({})),
            "Not all of its revisions are erased",
        ),
    ];
    let bad_bytes = [
        (b"{\"event\":".to_vec(), "Invalid JSON"),
        (b"{\"event\":\"caf\xe9\"}".to_vec(), "UTF-8"),
    ];
    for (line, cause) in bad_events
        .map(|(event, cause)| (event.to_string().into_bytes(), cause))
        .into_iter()
        .chain(bad_bytes)
    {
        let file = [two_good_lines().as_bytes(), b"\n", &line].concat();
        assert_holds(
            &failed(database.try_import(file)),
            &["line 4", cause, "nothing was imported"],
        );
    }
    assert_eq!(database.sql("SELECT count(*) FROM stemma.resources"), "0");
    assert_holds(
        &failed(database.run(&["import", "missing.jsonl"])),
        &["missing.jsonl"],
    );
    assert_holds(
        &failed(database.try_import(zstd::encode_all(&b"{}"[..], 1).unwrap())),
        &["compressed"],
    );
}

/// The ways in which editors and shells save one text.
pub fn as_people_save(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let plain = [
        text.trim_end().to_owned(),
        text.replace('\n', "\r"),
        format!("\n{}", text.replace('\n', "\n \t\n")),
        windows.clone(),
    ];
    let wide = [
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
    ];
    plain
        .map(String::into_bytes)
        .into_iter()
        .chain(wide)
        .collect()
}

#[test]
fn a_file_as_people_save_it_imports_like_a_clean_one() {
    let clean = Database::new(SITE);
    clean.import(two_good_lines());
    assert_holds(&clean.import(""), &["warning", "no events"]);
    for file in as_people_save(&two_good_lines())
        .into_iter()
        .chain([two_good_lines().replace("01T", "01 ").into()])
    {
        let database = Database::new(SITE);
        database.import(file);
        assert_eq!(database.export(), clean.export());
    }
}

#[test]
fn memory_stays_flat_when_the_history_is_ten_times_larger() {
    let body = "A line of the body.\n".repeat(1000);
    let [small, large] = [1_500, 15_000].map(|count| {
        let database = Database::new(SITE);
        let events = (0..count).map(|index| {
            format!(
                "{}\n",
                save(json!({ "id": index.to_string(), "parents": [],
                "attributes": { "body": body } }))
            )
        });
        std::fs::write(
            database.folder.path().join("in.jsonl"),
            events.collect::<String>(),
        )
        .unwrap();
        [["import", "in.jsonl"], ["export", "out.jsonl"]].map(|arguments| {
            memory_of(
                database
                    .command(&arguments)
                    .stderr(std::process::Stdio::null()),
            )
        })
    });
    // The larger file is 280 MB larger.
    assert!(
        large[0] <= small[0] + 30 && large[1] <= small[1] + 10,
        "{small:?} MB, then {large:?} MB"
    );
}

#[test]
fn a_second_import_changes_nothing_though_a_file_publishes_what_is_live() {
    let publish = |revision: &str, at: &str| {
        json!({ "event": "publish", "type": "articles",
        "id": "a", "revision": revision, "at": at })
    };
    let (second, third) = ("2020-03-01T00:00:00Z", "2020-04-01T00:00:00Z");
    for last in [second, third] {
        let rest = lines(&[
            publish("0000000a", second),
            save(json!({})),
            publish("0000000b", last),
        ]);
        let (server, admin, _) = site();
        server.database.import(two_good_lines() + &rest);
        let before = server.database.export();
        for file in [two_good_lines() + &rest, rest.clone()] {
            assert_holds(&server.database.import(file), &["Imported 0 events"]);
        }
        assert_eq!(
            (
                server.database.export(),
                admin.get("articles/a").revision().as_str()
            ),
            (before, "0000000b")
        );
        // Going back to the first revision is a new event, even at the same instant.
        let longer = two_good_lines() + &rest + &lines(&[publish("0000000a", last)]);
        assert_holds(&server.database.import(&longer), &["Imported 1 events"]);
        admin.post("articles/a/unpublish").is(204);
        assert_holds(&server.database.import(&longer), &["Imported 0 events"]);
    }
}
