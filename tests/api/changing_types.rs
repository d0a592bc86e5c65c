//! Content outlives the configuration that it was written under.

use crate::support::*;

const BEFORE: &str = r#"
[types.posts]
public = "history"
attributes = { headline = { type = "string", indexed = true }, extra = { type = "string" }, size = { type = "string" }, when = { type = "string" } }
relationships.writer = { to = "people" }
[types.people]
[types.old]
attributes.x = { type = "json" }
"#;

const AFTER: &str = r#"
[types.articles]
renamed_from = ["posts"]
public = "history"
relationships.author = { to = "people", renamed_from = ["writer"] }
[types.articles.attributes]
title = { type = "string", indexed = true, unique = true, renamed_from = ["headline"] }
size = { type = "integer", indexed = true }
when = { type = "date", indexed = true }
summary = { type = "text", required = true }
[types.people]
relationships.articles = { inverse = "articles.author" }
"#;

fn written_before() -> (Database, String) {
    let (server, admin, _) = site_with(BEFORE);
    admin.create("people/p", json!({}));
    admin.create("old/o", json!({ "x": [1] }));
    admin.create(
        "posts/twin",
        json!({ "headline": "old", "when": "2023-02-28" }),
    );
    let first = admin.create(
        "posts/a",
        json!({ "headline": "old", "extra": "kept", "size": "large", "when": "2023-02-30",
            ">writer": "people/p" }),
    );
    (server.database.clone(), first)
}

#[test]
fn old_revisions_read_filter_and_restore_under_new_types() {
    let (database, first) = written_before();
    let server = database.with(AFTER).serve();
    server.wait_for_indexes();
    let admin = server.admin();
    let expected =
        json!({ "title": "old", "size": "large", "when": "2023-02-30", "summary": null });
    assert_eq!(
        admin.get(&at(&first, "articles/a")).at("/data/attributes"),
        &expected
    );
    for (query, expected) in [
        ("filter[title]=old&filter[author]=p", "a"),
        (
            "filter[headline]=old&filter[writer.id]=p&fields[posts]=headline&include=writer",
            "a",
        ),
        ("filter[size][operator]=>&filter[size][value]=0", ""),
        ("filter[when][operator]=IS NULL", "a"),
        ("sort=size,-when", "twina"),
    ] {
        assert_eq!(
            admin.get(&format!("articles?{query}")).ids().concat(),
            expected,
            "{query}"
        );
    }
    admin
        .try_save("articles/a", json!({ "headline": "new" }))
        .fails(422, "required")
        .says("summary");
    admin.save("articles/a", json!({ "headline": "new", "summary": "s" }));
    assert_eq!(admin.get("people/p").members("articles"), ["a"]);
    assert_eq!(
        admin
            .post(&at(&first, "articles/a/restore"))
            .is(200)
            .at("/data/attributes"),
        &expected
    );
    admin
        .try_save("articles/a", json!({ "extra": "x" }))
        .fails(422, "unknown-field");
    admin.get("old/o").is(404);

    let again = database
        .with(&format!(
            "{}\n[types.old]",
            AFTER.replace("summary =", "extra = { type = \"string\" }\nsummary =")
        ))
        .serve();
    assert_eq!(
        again.anonymous().get("articles/a").attribute("extra"),
        "kept"
    );
    again.anonymous().get("old/o").is(200);
    assert_eq!(
        database
            .serve()
            .anonymous()
            .get("posts/twin")
            .attribute("headline"),
        "old"
    );
}

#[test]
fn a_value_of_any_kind_is_harmless_under_a_field_of_any_other() {
    let kinds = ["string", "integer", "number", "boolean", "date", "datetime"];
    let config = |field: &dyn Fn(&str) -> String| {
        kinds
            .map(|kind| format!("types.t.attributes.{kind} = {{ {} }}\n", field(kind)))
            .concat()
    };
    let (server, admin, _) = site_with(&config(&|_| "type = \"json\"".into()));
    let values = json!(["x", 1, 1.5, true, "2020-01-01", "2020-01-01T00:00:60.5-23:59",
        "0000-01-01", "2020-13-01T00:00:00Z", "2020-01-00", [1], { "a": "x".repeat(9000) },
        "é".repeat(9000)]);
    let fields = |value: &Value| {
        kinds
            .iter()
            .map(|kind| (kind.to_string(), value.clone()))
            .collect()
    };
    admin.create_all(
        "operations",
        values
            .as_array()
            .unwrap()
            .iter()
            .enumerate()
            .map(|(index, value)| object(&format!("t/{index}"), fields(value))),
    );
    for (options, fitting) in [
        ("indexed = true", [7, 1, 2, 1, 1, 1]),
        ("list = true", [0, 1, 1, 0, 0, 0]),
    ] {
        let retyped = server
            .database
            .with(&config(&|kind| format!("type = \"{kind}\", {options}")))
            .serve();
        retyped.wait_for_indexes();
        let found = kinds.map(|kind| {
            retyped
                .admin()
                .get(&format!("t?filter[{kind}][operator]=IS NOT NULL"))
                .ids()
                .len()
        });
        assert_eq!(found, fitting);
    }
}

#[test]
fn a_renamed_type_redirects_for_good() {
    let server = written_before().0.with(AFTER).serve();
    let admin = server.admin();
    let moved = admin
        .get("posts/a/versions?page[size]=1")
        .is(301)
        .header("location");
    assert!(
        moved.ends_with("/jsonapi/articles/a/versions?page%5Bsize%5D=1"),
        "{moved}"
    );
    let body = json!({ "data": object("posts/a", json!({ "headline": "new" })) });
    let moved = admin
        .send("PATCH", &draft("posts/a"), body.clone())
        .is(308)
        .header("location");
    assert_eq!(
        admin.send("PATCH", &moved, body).is(200).at("/data/type"),
        "articles"
    );
}

#[test]
fn check_reports_what_a_configuration_changes_and_changes_nothing() {
    let (database, _) = written_before();
    assert_holds(
        &succeeded(database.run(&["check"])),
        &["is valid", "changes nothing"],
    );
    let before = database.export();
    let report = succeeded(database.with(AFTER).run(&["check"]));
    let findings = [
        "takes over the content of posts",
        "articles.extra: removed",
        "articles.size: no longer fits in 1",
        "articles.summary: required, but missing in 2",
        "articles.title: renamed",
        "articles.title: unique, but shared in 2",
        "old: not configured",
    ];
    assert_holds(&report, &findings);
    assert_eq!(database.export(), before);
    assert_holds(
        &failed(
            database
                .with("types.old.renamed_from = \"posts\"")
                .run(&["check"]),
        ),
        &["both", "hold content"],
    );
}

#[test]
fn an_export_keeps_what_no_longer_fits_or_is_no_longer_configured() {
    let file = written_before().0.with(AFTER).export();
    assert_holds(
        &file,
        &[
            "\"extra\":\"kept\"",
            "\"size\":\"large\"",
            "{\"event\":\"type\",\"name\":\"old\"}",
        ],
    );
    let copy = Database::new(AFTER);
    assert_holds(
        &copy.import(&file),
        &["warning: articles.size", "must be an integer"],
    );
    assert_eq!(copy.export(), file);
}

#[test]
fn a_type_can_announce_its_end_and_keep_unknown_attributes() {
    let config = "[types.new]\n[types.old]\ndeprecated = 2030-01-01\nsunset = \
        \"2031-01-01\"\nreplaced_by = \"new\"\nunknown_attributes = \"keep\"";
    let (_server, admin, anonymous) = site_with(config);
    admin.create("old/o", json!({ "anything": { "a": 1 } }));
    for _ in 0..2 {
        let reply = anonymous.get("old/o");
        assert_eq!(
            [reply.header("deprecation"), reply.header("sunset")],
            ["@1893456000", "Wed, 01 Jan 2031 00:00:00 GMT"]
        );
        assert_holds(&reply.header("link"), &["/jsonapi/new>; rel=\"alternate\""]);
        assert_eq!(reply.attribute("anything"), json!({ "a": 1 }));
    }
}

#[test]
fn a_value_that_no_longer_fits_cannot_go_live_unless_it_is_live_already() {
    let (database, first) = written_before();
    let server = database.with(AFTER).serve();
    let admin = server.admin();
    let fix = admin.save("articles/a", json!({ "title": "new", "summary": "s" }));
    assert_eq!(admin.get("articles/a").attribute("size"), "large");
    admin.save("articles/a", json!({ "size": 3 }));
    admin.post(&at(&fix, "articles/a/restore")).is(200);
    admin.open_branch("b");
    admin
        .post(&at(&first, "articles/a/restore?writeTo=onBranch:b"))
        .is(200);
    admin.save(
        &on("b", "articles/a"),
        json!({ "title": "new", "summary": "s" }),
    );
    for path in ["articles/a/publish", "system/branches/b/publish"] {
        admin
            .post(path)
            .fails(422, "invalid-value")
            .blames("/data/attributes/size")
            .says("an integer");
    }
    let ran = run_schedule(&server, &schedule(&admin, "publish", "articles/a"));
    assert_eq!(ran.at("/data/attributes/error/code"), "invalid-value");
    assert_eq!(server.anonymous().get("articles/a").attribute("size"), 3);
}
