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
            json!({ "title": "t", "body": "Teh tide turns at noon.", "seo": { "a": 1 }, ">tags": ["tags/a"] }),
        );
        let pending = admin.save(
            &draft("articles/x"),
            json!({ "body": "Teh tide turns at dusk.", "seo": { "a": 2 }, ">tags": ["tags/b", "tags/a"] }),
        );
        let fix = admin.save(
            "articles/x",
            json!({ "body": "The tide turns at noon.", "seo": { "a": 1, "b": 1 }, ">tags": ["tags/a", "tags/c"] }),
        );
        assert_eq!(anonymous.get("articles/x").attribute("body"), "The tide turns at noon.");
        assert_eq!(admin.get(&draft("articles/x")).revision(), pending);
        if unpublishes {
            admin.post("articles/x/unpublish").is(204);
        }
        let merged = admin.post("articles/x/publish").is(200);
        assert_eq!(
            [merged.attribute("body"), merged.attribute("seo")],
            [json!("The tide turns at dusk."), json!({ "a": 2, "b": 1 })]
        );
        assert_eq!((merged.members("tags").concat(), merged.meta("parents")), ("bac".into(), json!([fix, pending])));
        assert_eq!([merged.meta("isWorkingCopy"), merged.meta("isLatestVersion")], [true, true]);
    }
}

#[test]
fn a_conflict_writes_nothing_until_it_is_resolved_against_the_current_target() {
    let (_server, admin, _) = site();
    for name in ["people/p", "people/q"] {
        admin.create(name, json!({}));
    }
    admin.create("articles/a", json!({ "title": "base" }));
    admin.save(&draft("articles/a"), json!({ "title": "draft", ">author": "people/p" }));
    let first_fix = admin.save("articles/a", json!({ "title": "fix", ">author": "people/q" }));
    let refused = admin.post("articles/a/publish").fails(409, "merge-conflict");
    let expected = json!({ "type": "articles", "id": "a", "field": "title", "base": "base", "target": "fix", "source": "draft", "targetRevision": first_fix });
    assert_eq!(refused.at("/errors/0/meta"), &expected);
    assert_eq!(refused.at("/errors/1/meta/source"), &json!({ "type": "people", "id": "p" }));

    let resolve = |title: Value, target: &str| {
        let answer = |field, value| json!({ "type": "articles", "id": "a", "field": field, "value": value, "targetRevision": target });
        let resolutions = [answer("title", title), answer("author", linkage(&json!("people/p")))];
        admin.send("POST", "articles/a/publish", json!({ "meta": { "resolutions": resolutions } }))
    };
    let second_fix = admin.save("articles/a", json!({ "title": "another fix" }));
    resolve(json!("both"), &first_fix).fails(409, "merge-conflict");
    resolve(json!(7), &second_fix).fails(422, "invalid-value").blames("/meta/resolutions/0/value");
    assert_eq!(admin.history("articles/a").len(), 4);
    let published = resolve(json!("both"), &second_fix).is(200);
    assert_eq!([&published.attribute("title"), published.at("/data/relationships/author/data/id")], ["both", "p"]);
}

#[test]
fn a_diff_has_a_patch_for_programs_and_hunks_for_people() {
    let (_server, admin, anonymous) = site();
    admin.create("tags/t", json!({}));
    let lines: String = (0..20).map(|n| format!("line {n}\n")).collect();
    let first = admin.create("articles/a", json!({ "title": "t", "slug": "s", "body": lines }));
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
        json!({ "attributes": data["attributes"], "relationships": relationships.collect::<serde_json::Map<_, _>>() })
    };
    let (diff, mut patched) = (admin.get("articles/a/diff"), state("articles/a"));
    json_patch::patch(
        &mut patched,
        &serde_json::from_str::<json_patch::Patch>(&diff.at("/meta/patch").to_string()).unwrap(),
    )
    .unwrap();
    assert_eq!(patched, state(&draft("articles/a")));
    assert_eq!(diff.at("/meta/fields").as_object().unwrap().keys().collect::<Vec<_>>(), ["slug", "body", "tags"]);
    let hunk = diff.at("/meta/fields/body/hunks/0");
    let changed: Vec<&Value> = hunk["segments"].as_array().unwrap().iter().filter(|it| it["op"] != "equal").collect();
    assert_eq!(
        json!([hunk["beforeLine"], changed]),
        json!([9, [{ "op": "delete", "text": "line" }, { "op": "insert", "text": "row" }]])
    );

    assert_eq!(anonymous.get(&at(&first, "articles/a/diff")).at("/meta/patch"), &json!([]));
    anonymous.get(&at(&first, "articles/a/diff?baseVersion=rel:working-copy")).is(401);
    admin.get("articles/a/diff?baseVersion=id:00000000").fails(404, "version-not-found").blames("baseVersion");
    admin.get("articles/a/diff?baseVersion=x").fails(400, "bad-version-negotiator").blames("baseVersion");
}
