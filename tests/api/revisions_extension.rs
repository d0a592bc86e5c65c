//! The revisions extension.

use crate::support::*;

#[test]
fn the_members_appear_only_when_negotiated() {
    let (_server, admin, anonymous) = site();
    let first = admin.create("articles/a", json!({ "title": "1" }));
    let second = admin.save(&draft("articles/a"), json!({ "title": "2" }));
    assert!(!admin.get("articles/a").text().contains("revisions:"));
    let reply = admin.with("accept", REVISIONS).get(&draft("articles/a"));
    assert!(reply.header("content-type").starts_with(REVISIONS));
    let data = reply.at("/data");
    assert_eq!(
        [&data["revisions:id"], &data["revisions:canonical"]],
        [&second, &first]
    );
    assert_eq!(ids(&data["revisions:history"]), [second.as_str(), &first]);
    let created = reply.meta("createdAt");
    let expected = json!({ "id": second, "revises": first, "summary": null, "createdAt": created,
        "updatedAt": created, "immutable": true, "hasBeenCanonical": false });
    assert_eq!(data["revisions:revision"], expected);
    assert_holds(
        &reply.text_at("/data/relationships/tags/links/self/href"),
        &[&format!("id:{second}")],
    );
    let public = anonymous.with("accept", REVISIONS).get("articles/a");
    assert_eq!(ids(public.at("/data/revisions:history")), [first.as_str()]);
    assert_eq!(
        public.at("/data/revisions:revision"),
        &json!({ "id": first, "revises": null, "immutable": true, "hasBeenCanonical": true })
    );
}

#[test]
fn history_lists_the_newest_hundred() {
    let (_server, admin, _) = site();
    admin.create("tags/t", json!({}));
    admin
        .operations(
            "operations",
            (0..110)
                .map(|n| {
                    json!({ "op": "update", "data": object("tags/t",
                    json!({ "name": n.to_string() })) })
                })
                .collect::<Value>(),
        )
        .is(200);
    assert_eq!(
        ids(admin
            .with("accept", REVISIONS)
            .get("tags/t")
            .at("/data/revisions:history")),
        admin.history("tags/t")[..100]
    );
}

#[test]
fn a_write_may_choose_its_revision_id_and_summary() {
    let (_server, admin, _) = site();
    let write = |method, path, name: &str, revision: Value| {
        let mut data = object("tags/t", json!({ "name": name }));
        data["revisions:revision"] = revision;
        admin
            .with("content-type", REVISIONS)
            .send(method, path, json!({ "data": data }))
    };
    let created = write(
        "POST",
        "tags",
        "1",
        json!({ "id": "5a3960d1", "summary": "Created" }),
    )
    .is(201);
    assert_eq!(
        [created.meta("id"), created.meta("summary")],
        ["5a3960d1", "Created"]
    );
    assert_eq!(
        write("PATCH", "tags/t", "2", json!({ "summary": "Partial" })).meta("summary"),
        "Partial"
    );
    write("PATCH", "tags/t", "3", json!({ "id": "5a3960d1" }))
        .fails(409, "already-exists")
        .blames("/data/revisions:revision/id");
    write("PATCH", "tags/t", "3", json!({ "id": "XYZ" })).fails(422, "invalid-value");
}

#[test]
fn a_reference_records_the_given_revision_or_the_canonical_one() {
    let (_server, admin, _) = site();
    let client = admin.with("content-type", REVISIONS);
    let old = admin.create("tags/t", json!({ "name": "1" }));
    let canonical = admin.save("tags/t", json!({ "name": "2" }));
    let pending = admin.save(&draft("tags/t"), json!({ "name": "3" }));
    let given = json!({ "type": "tags", "id": "t", "revisions:id": old });
    for (name, writer, member, recorded) in [
        ("articles/a", &client, json!("tags/t"), &canonical),
        ("articles/b", &client, given, &old),
        ("articles/c", &admin, json!("tags/t"), &pending),
    ] {
        let revision = writer.create(&draft(name), json!({ ">tags": [member] }));
        assert_eq!(
            &client
                .get(&at(&revision, name))
                .text_at("/data/relationships/tags/data/0/revisions:id"),
            recorded
        );
        assert_eq!(
            client
                .get(&draft(name))
                .text_at("/data/relationships/tags/data/0/revisions:id"),
            pending
        );
    }
}
