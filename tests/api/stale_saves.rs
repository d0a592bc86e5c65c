//! Saves that say which revision they began from, with `baseVersion`.

use crate::support::*;

const BODY: &str = "First paragraph.\n\nSecond paragraph.\n";

fn from(base: &str, path: &str) -> String {
    format!(
        "{path}{}baseVersion=id:{base}",
        if path.contains('?') { '&' } else { '?' }
    )
}

#[test]
fn two_edits_from_one_base_are_merged_in_every_writable_view() {
    let (_server, admin, _) = site();
    admin.open_branch("b");
    for name in ["tags/x", "tags/y"] {
        admin.create(name, json!({}));
    }
    for (id, view) in [
        "rel:latest-version",
        "rel:working-copy",
        "onBranch:b",
        "rel:working-copy",
    ]
    .iter()
    .enumerate()
    {
        let name = format!("articles/{id}");
        let base = admin.create(&name, json!({ "title": "t", "body": BODY }));
        let mut path = version(view, &name);
        if id == 3 {
            path = admin.get(&path).resource_link("self").unwrap();
        }
        let first = admin.save(
            &from(&base, &path),
            json!({ "body": BODY.replace("First", "1st"), "title": "u", ">tags": ["tags/x"] }),
        );
        // A whole form, with the title as it was loaded.
        let form =
            json!({ "body": BODY.replace("Second", "2nd"), "title": "t", ">tags": ["tags/y"] });
        let second = admin.try_save(&from(&base, &path), form.clone()).is(200);
        assert_eq!(
            [second.attribute("body"), second.attribute("title")],
            ["1st paragraph.\n\n2nd paragraph.\n", "u"]
        );
        assert_eq!(
            (second.members("tags").concat(), second.meta("parents")),
            ("xy".into(), json!([first]))
        );
        assert_eq!(second.meta("isVersion"), id == 0);
        assert_eq!(
            admin.save(&from(&base, &path), form),
            second.revision(),
            "a retry adds nothing"
        );
        admin
            .relate(
                "PATCH",
                &from(
                    &first,
                    &version(view, &format!("{name}/relationships/tags")),
                ),
                json!([]),
            )
            .is(204);
        assert_eq!(admin.get(&version(view, &name)).members("tags"), ["y"]);
    }
}

#[test]
fn a_clash_is_a_conflict_with_the_usual_resolutions() {
    let (server, admin, _) = site();
    let (editor, base) = (
        server.as_role("editor"),
        admin.create("articles/a", json!({ "title": "t" })),
    );
    let theirs = admin.save(&draft("articles/a"), json!({ "title": "theirs" }));
    let (path, mut body) = (
        from(&base, &draft("articles/a")),
        json!({ "data": object("articles/a", json!({ "title": "mine", "slug": "s" })) }),
    );
    let mut conflict = editor
        .send("PATCH", &path, body.clone())
        .fails(409, "merge-conflict")
        .at("/errors/0/meta")
        .clone();
    assert_eq!(
        ["base", "target", "source", "targetRevision"].map(|it| &conflict[it]),
        ["t", "theirs", "mine", &theirs]
    );
    assert_eq!(admin.history("articles/a").len(), 2);
    conflict["value"] = "both".into();
    body["meta"] = json!({ "resolutions": [conflict] });
    let saved = editor.send("PATCH", &path, body).is(200);
    assert_eq!(
        [saved.attribute("title"), saved.attribute("slug")],
        ["both", "s"]
    );
    editor
        .try_save(&from(&base, "articles/a"), json!({ "slug": "live" }))
        .is(403);
}

#[test]
fn a_live_fix_made_on_top_of_a_draft_publishes_none_of_the_draft() {
    let (_server, admin, anonymous) = site();
    admin.create("articles/a", json!({ "title": "t", "body": BODY }));
    let unchecked = format!("{BODY}\nMARKER\n");
    let pending = admin.save(
        &draft("articles/a"),
        json!({ "body": unchecked, "slug": "MARKER" }),
    );
    admin.save(
        &from(&pending, "articles/a"),
        json!({ "body": unchecked.replace("First", "1st"), "slug": "MARKER" }),
    );
    let live = anonymous.get("articles/a");
    assert_eq!(
        [live.attribute("body"), live.attribute("slug")],
        [json!(BODY.replace("First", "1st")), Value::Null]
    );
    assert_eq!(admin.get(&draft("articles/a")).revision(), pending);
}

#[test]
fn a_base_that_is_not_a_readable_revision_is_refused() {
    let (_server, admin, _) = site();
    let erased = admin.create("tags/t", json!({}));
    admin.save("tags/t", json!({ "name": "2" }));
    admin.post(&at(&erased, "tags/t/erase")).is(204);
    for base in [erased.as_str(), "00000000", "x"] {
        admin
            .try_save(&from(base, "tags/t"), json!({ "name": "3" }))
            .fails(404, "version-not-found")
            .blames("baseVersion");
    }
    admin
        .try_save("tags/t?baseVersion=rel:working-copy", json!({}))
        .fails(400, "bad-version-argument")
        .blames("baseVersion");
    admin
        .delete(&from(&erased, "tags/t"))
        .fails(400, "bad-parameter");
}

#[test]
fn a_summary_alone_is_kept_in_a_revision_of_its_own() {
    let (_server, admin, _) = site();
    let base = admin.create(&draft("tags/t"), json!({ "name": "n" }));
    let note = json!({ "data": { "type": "tags", "id": "t",
        "meta": { "revision": { "summary": "Checked" } } } });
    assert_eq!(
        admin
            .send("PATCH", &draft("tags/t"), note.clone())
            .revision(),
        base
    );
    let noted = admin
        .send("PATCH", &from(&base, &draft("tags/t")), note)
        .is(200);
    assert_eq!(
        [noted.meta("summary"), noted.attribute("name")],
        ["Checked", "n"]
    );
}
