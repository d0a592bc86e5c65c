//! Diffs, and publishing a draft over a newer version.

use crate::support::*;

#[test]
fn a_fix_goes_live_at_once_and_survives_the_pending_draft() {
    for unpublishes in [false, true] {
        let (_server, admin, anonymous) = site();
        for name in ["tags/a", "tags/b", "tags/c"] {
            admin.create(name, json!({}));
        }
        admin.create(
            "articles/x",
            json!({ "title": "t", "body": "Teh tide turns at noon.", "seo": { "a": 1 },
                ">tags": ["tags/a"] }),
        );
        let pending = admin.save(
            &draft("articles/x"),
            json!({ "body": "Teh tide turns at dusk.", "seo": { "a": 2 }, ">tags": ["tags/b",
                "tags/a"] }),
        );
        let fix = admin.save(
            "articles/x",
            json!({ "body": "The tide turns at noon.", "seo": { "a": 1, "b": 1 },
                ">tags": ["tags/a", "tags/c"] }),
        );
        assert_eq!(
            anonymous.get("articles/x").attribute("body"),
            "The tide turns at noon."
        );
        assert_eq!(admin.get(&draft("articles/x")).revision(), pending);
        if unpublishes {
            admin.post("articles/x/unpublish").is(204);
        }
        let merged = admin.post("articles/x/publish").is(200);
        assert_eq!(
            [merged.attribute("body"), merged.attribute("seo")],
            [json!("The tide turns at dusk."), json!({ "a": 2, "b": 1 })]
        );
        assert_eq!(
            (merged.members("tags").concat(), merged.meta("parents")),
            ("bac".into(), json!([fix, pending]))
        );
        assert_eq!(
            [merged.meta("isWorkingCopy"), merged.meta("isLatestVersion")],
            [true, true]
        );
    }
}

#[test]
fn a_conflict_writes_nothing_until_it_is_resolved_against_the_current_target() {
    let (_server, admin, _) = site();
    for name in ["people/p", "people/q"] {
        admin.create(name, json!({}));
    }
    admin.create("articles/a", json!({ "title": "base" }));
    admin.save(
        &draft("articles/a"),
        json!({ "title": "draft", ">author": "people/p" }),
    );
    let first_fix = admin.save(
        "articles/a",
        json!({ "title": "fix", ">author": "people/q" }),
    );
    let refused = admin
        .post("articles/a/publish")
        .fails(409, "merge-conflict");
    let expected = json!({ "type": "articles", "id": "a", "field": "title", "base": "base",
        "target": "fix", "source": "draft", "targetRevision": first_fix });
    assert_eq!(refused.at("/errors/0/meta"), &expected);
    assert_eq!(
        refused.at("/errors/1/meta/source"),
        &json!({ "type": "people", "id": "p" })
    );

    let resolve = |title: Value, target: &str| {
        let answer = |field, value| {
            json!({ "type": "articles", "id": "a", "field": field,
            "value": value, "targetRevision": target })
        };
        let resolutions = [
            answer("title", title),
            answer("author", linkage(&json!("people/p"))),
        ];
        admin.send(
            "POST",
            "articles/a/publish",
            json!({ "meta": { "resolutions": resolutions } }),
        )
    };
    let second_fix = admin.save("articles/a", json!({ "title": "another fix" }));
    resolve(json!("both"), &first_fix).fails(409, "merge-conflict");
    resolve(json!(7), &second_fix)
        .fails(422, "invalid-value")
        .blames("/meta/resolutions/0/value");
    assert_eq!(admin.history("articles/a").len(), 4);
    let published = resolve(json!("both"), &second_fix).is(200);
    assert_eq!(
        [
            &published.attribute("title"),
            published.at("/data/relationships/author/data/id")
        ],
        ["both", "p"]
    );
}

#[test]
fn a_diff_has_a_patch_for_programs_and_hunks_for_people() {
    let (_server, admin, anonymous) = site();
    admin.create("tags/t", json!({}));
    let lines: String = (0..20).map(|n| format!("line {n}\n")).collect();
    let first = admin.create(
        "articles/a",
        json!({ "title": "t", "slug": "s", "body": lines }),
    );
    admin.save(
        &draft("articles/a"),
        json!({ "slug": null, "body": lines.replace("line 10", "row 10"), ">tags": ["tags/t"] }),
    );
    let state = |path: &str| {
        let data = admin.get(path).at("/data").clone();
        let relationships = data["relationships"]
            .as_object()
            .unwrap()
            .iter()
            .map(|(name, it)| (name.clone(), json!({ "data": it["data"] })));
        json!({ "attributes": data["attributes"],
            "relationships": relationships.collect::<serde_json::Map<_, _>>() })
    };
    let (diff, mut patched) = (admin.get("articles/a/diff"), state("articles/a"));
    json_patch::patch(
        &mut patched,
        &serde_json::from_str::<json_patch::Patch>(&diff.at("/meta/patch").to_string()).unwrap(),
    )
    .unwrap();
    assert_eq!(patched, state(&draft("articles/a")));
    assert_eq!(
        diff.at("/meta/fields")
            .as_object()
            .unwrap()
            .keys()
            .collect::<Vec<_>>(),
        ["slug", "body", "tags"]
    );
    let hunk = diff.at("/meta/fields/body/hunks/0");
    let changed: Vec<&Value> = hunk["segments"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|it| it["op"] != "equal")
        .collect();
    assert_eq!(
        json!([hunk["beforeLine"], changed]),
        json!([9, [{ "op": "delete", "text": "line" }, { "op": "insert", "text": "row" }]])
    );

    assert_eq!(
        anonymous
            .get(&at(&first, "articles/a/diff"))
            .at("/meta/patch"),
        &json!([])
    );
    anonymous
        .get(&at(&first, "articles/a/diff?baseVersion=rel:working-copy"))
        .is(401);
    admin
        .get("articles/a/diff?baseVersion=id:00000000")
        .fails(404, "version-not-found")
        .blames("baseVersion");
    admin
        .get("articles/a/diff?baseVersion=x")
        .fails(400, "bad-version-negotiator")
        .blames("baseVersion");
}

/// Publishes the base of a new article, saves a draft, makes a live fix, and publishes the draft.
fn merge(admin: &Client, field: &str, [base, fix, drafted]: [Value; 3]) -> Reply {
    let name = format!(
        "articles/{}",
        admin.get("articles?page[count]=true").at("/meta/count")
    );
    admin.create(&name, json!({ "title": "t", field: base }));
    admin.save(&draft(&name), json!({ field: drafted }));
    admin.save(&name, json!({ field: fix }));
    admin.post(&format!("{name}/publish"))
}

#[test]
fn a_merge_makes_no_number_or_markup_that_nobody_wrote() {
    let (_server, admin, _) = site();
    for texts in [
        [
            "Dose 10.50 mg from 2025-03-01.",
            "Dose 12.50 mg from 2025-03-31.",
            "Dose 10.75 mg from 2025-02-01.",
        ],
        [
            "Add 5 g of salt.",
            "Add 500 g of salt.",
            "Add 5 kg of salt.",
        ],
        [
            "one two three four five",
            "one **two three four** five",
            "one two [three four five](/x)",
        ],
    ] {
        merge(&admin, "body", texts.map(Value::from)).fails(409, "merge-conflict");
    }
}

#[test]
fn the_merge_key_makes_a_field_stricter() {
    let texts =
        |gap: &str| ["a b c", "A b c", "a b C"].map(|text| Value::from(text.replace(' ', gap)));
    for (key, by_word, by_line) in [("word", 200, 200), ("line", 409, 200), ("whole", 409, 409)] {
        let (_server, admin, _) = site_with(&SITE.replace(
            "body = { type = \"text\"",
            &format!("body = {{ merge = \"{key}\", type = \"text\""),
        ));
        assert_eq!(
            [" ", "\n"].map(|gap| merge(&admin, "body", texts(gap)).status),
            [by_word, by_line],
            "{key}"
        );
    }
    let whole = SITE
        .replace("seo = {", "seo = { merge = \"whole\",")
        .replace("tags = {", "tags = { merge = \"whole\",");
    let (server, admin, _) = site_with(&whole);
    merge(
        &admin,
        "seo",
        [json!({}), json!({ "a": 1 }), json!({ "b": 1 })],
    )
    .is(409);
    admin.create_all(
        "operations",
        ["tags/a", "tags/b"]
            .into_iter()
            .map(|name| object(name, json!({}))),
    );
    merge(
        &admin,
        ">tags",
        [json!([]), json!(["tags/a"]), json!(["tags/b"])],
    )
    .is(409);
    assert_holds(
        &failed(
            server
                .database
                .with(&whole.replace("whole", "line"))
                .run(&["check"]),
        ),
        &["only a text attribute"],
    );
}

#[test]
fn converted_line_ends_are_no_edit() {
    let (_server, admin, _) = site();
    let base: String = (1..=40).map(|n| format!("This is line {n}.\n")).collect();
    let drafted = base
        .replace("is line 5.", "was line 5.")
        .replace('\n', "\r\n");
    let merged = merge(
        &admin,
        "body",
        [&base, &base.replace("30.", "30. More."), &drafted].map(|text| json!(text)),
    )
    .is(200);
    assert_eq!(
        merged.attribute("body"),
        drafted.replace("30.", "30. More.")
    );
    let history = admin.history("articles/0");
    let diff = admin.get(&at(
        &history[2],
        &format!("articles/0/diff?baseVersion=id:{}", history[3]),
    ));
    let hunks = diff.at("/meta/fields/body/hunks").as_array().unwrap();
    let segments = hunks
        .iter()
        .flat_map(|hunk| hunk["segments"].as_array().unwrap());
    assert_eq!(
        segments
            .filter(|it| it["op"] != "equal")
            .map(|it| &it["text"])
            .collect::<Vec<_>>(),
        ["is", "was"]
    );
}

#[test]
fn rich_text_and_lists_merge_item_by_item() {
    let (_server, admin, _) = site();
    let document = |texts: [&str; 2]| {
        json!({ "type": "doc",
        "content": texts.map(|text| json!({ "type": "paragraph",
        "content": [{ "text": text }] })) })
    };
    let merged = merge(
        &admin,
        "seo",
        [["a", "b"], ["A", "b"], ["a", "B"]].map(document),
    )
    .is(200);
    assert_eq!(merged.attribute("seo"), document(["A", "B"]));
    let merged = merge(
        &admin,
        "keywords",
        [json!(["m"]), json!(["a", "m"]), json!(["m", "z"])],
    )
    .is(200);
    assert_eq!(merged.attribute("keywords"), json!(["a", "m", "z"]));
    merge(
        &admin,
        "keywords",
        [json!(["m"]), json!(["a", "m"]), json!(["m", "a"])],
    )
    .is(409);
    merge(
        &admin,
        "seo",
        [[1, 2], [9, 2], [1, 9]].map(|point| json!({ "coordinates": point })),
    )
    .is(409);
}

#[test]
fn a_new_order_of_keys_is_saved_diffed_and_merged() {
    let (_server, admin, _) = site();
    let [base, reordered] = [
        json!({ "x": { "a": 1, "b": 2 } }),
        json!({ "x": { "b": 2, "a": 1 } }),
    ];
    admin.create(&draft("articles/a"), json!({ "title": "t", "seo": base }));
    admin.post("articles/a/publish").is(200);
    let saved = admin.try_save(&draft("articles/a"), json!({ "seo": reordered }));
    assert_eq!(saved.attribute("seo").to_string(), reordered.to_string());
    let diff = admin.get("articles/a/diff");
    for pointer in ["/meta/fields/seo/after", "/meta/patch/0/value"] {
        assert_eq!(diff.at(pointer).to_string(), reordered.to_string());
    }
    admin.save("articles/a", json!({ "slug": "fix" }));
    assert_eq!(
        admin
            .post("articles/a/publish")
            .attribute("seo")
            .to_string(),
        reordered.to_string()
    );
    let merged = merge(
        &admin,
        "seo",
        [base, json!({ "x": { "a": 7, "b": 2 } }), reordered],
    );
    assert_eq!(
        merged.attribute("seo").to_string(),
        r#"{"x":{"b":2,"a":7}}"#
    );
}

#[test]
fn a_text_conflict_lists_its_passages_with_the_rest_merged() {
    let (_server, admin, _) = site();
    let text = |price: &str, date: &str| {
        json!(format!(
            "Tickets cost {price} each.\n\nDoors open on {date}.\n"
        ))
    };
    let refused = merge(
        &admin,
        "body",
        [
            text("£5", "1 May"),
            text("£6", "2 May"),
            text("£7", "1 May"),
        ],
    )
    .is(409);
    let expected = json!([
        { "text": "Tickets cost " },
        { "base": "£5", "target": "£6", "source": "£7" },
        { "text": " each.\n\nDoors open on 2 May.\n" },
    ]);
    assert_eq!(refused.at("/errors/0/meta/passages"), &expected);
    let refused = merge(&admin, "body", [Value::Null, json!("a"), json!("b")]).is(409);
    assert_eq!(
        refused.at("/errors/0/meta/passages"),
        &json!([{ "base": "", "target": "a", "source": "b" }])
    );
}
