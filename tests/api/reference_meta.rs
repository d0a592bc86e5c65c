//! `meta` on a reference, such as the alt text of a picture.

use crate::support::*;

fn cover(meta: Value) -> Value {
    json!({ ">cover": { "type": "images", "id": "i", "meta": meta } })
}

fn meta_of(reply: &Reply) -> String {
    reply.json["data"]["relationships"]["cover"]["data"]["meta"].to_string()
}

#[test]
fn it_is_stored_with_the_revision_returned_diffed_and_exported() {
    let (server, admin, anonymous) = site();
    let image = admin.create("images/i", json!({}));
    let exact = r#"{"width":1.50,"alt":"Herbs \"é\""}"#;
    let mut fields = cover(serde_json::from_str(exact).unwrap());
    fields["title"] = "t".into();
    fields[">blocks"] = json!([{ "type": "images", "id": "i", "meta": { "alt": "Pinned" } }]);
    let first = admin.create("articles/a", fields);
    let read = anonymous.get("articles/a");
    assert_eq!(meta_of(&read), exact);
    assert_eq!(
        read.at("/data/relationships/blocks/data/0/meta"),
        &json!({ "revision": image, "alt": "Pinned" })
    );
    assert_eq!(
        anonymous
            .get("articles/a/relationships/cover")
            .at("/data/meta")
            .to_string(),
        exact
    );
    // Neither writing back what was read nor a client that drops `meta` changes it.
    assert_eq!(
        admin
            .send("PATCH", "articles/a", json!({ "data": read.at("/data") }))
            .revision(),
        first
    );
    assert_eq!(
        admin.save("articles/a", json!({ ">cover": "images/i" })),
        first
    );

    admin.save(&draft("articles/a"), cover(json!({ "alt": "MARKER" })));
    assert_eq!(meta_of(&anonymous.get("articles/a")), exact);
    assert_eq!(
        admin
            .get("articles/a/diff")
            .at("/meta/fields/cover/after/meta/alt"),
        "MARKER"
    );
    assert_eq!(
        meta_of(&admin.try_save(&draft("articles/a"), cover(json!({})))),
        "null"
    );
    admin
        .try_save("articles/a", cover(json!("x")))
        .fails(400, "bad-document")
        .blames("/data/relationships/cover/data/meta");

    let (file, copy) = (server.database.export(), Database::new(SITE));
    assert!(file.starts_with("{\"event\":\"format\",\"version\":2}"));
    copy.import(&file);
    assert_eq!(copy.export(), file);
    assert_eq!(meta_of(&copy.serve().anonymous().get("articles/a")), exact);
    assert_holds(
        &failed(copy.try_import(file.replace("Herbs", "Spices"))),
        &["other content"],
    );
}

#[test]
fn it_merges_by_key_and_conflicts_with_another_value_or_a_removal() {
    let (_server, admin, _) = site();
    admin.create("images/i", json!({}));
    let merge = |id: usize, drafted: Value, fixed: Value| {
        let (name, mut fields) = (
            format!("articles/{id}"),
            cover(json!({ "alt": "a", "title": "t" })),
        );
        fields["title"] = "t".into();
        admin.create(&name, fields);
        admin.save(&draft(&name), drafted);
        admin.save(&name, fixed);
        admin.post(&format!("{name}/publish"))
    };
    let new_alt = || cover(json!({ "alt": "A", "title": "t" }));
    assert_eq!(
        meta_of(&merge(
            0,
            new_alt(),
            cover(json!({ "alt": "a", "title": "T" }))
        )),
        r#"{"alt":"A","title":"T"}"#
    );
    merge(1, new_alt(), json!({ ">cover": null })).fails(409, "merge-conflict");
    let mut conflict = merge(2, new_alt(), cover(json!({})))
        .fails(409, "merge-conflict")
        .at("/errors/0/meta")
        .clone();
    assert_eq!(conflict["source"]["meta"]["alt"], "A");
    conflict["value"] = conflict["target"].clone();
    assert_eq!(
        meta_of(
            &admin
                .send(
                    "POST",
                    "articles/2/publish",
                    json!({ "meta": { "resolutions": [conflict] } })
                )
                .is(200)
        ),
        "null"
    );
}
