//! Every MUST and SHOULD of the Resource Versioning profile, and its example history.

use std::collections::HashMap;

use crate::support::*;

const PROFILE: &str = "https://jsonapi.org/profiles/drupal/resource-versioning/";

fn published_and_drafted() -> (Server, Client, [String; 3]) {
    let (server, admin, _) = site();
    let old = admin.create("articles/a", json!({ "title": "old" }));
    let live = admin.save("articles/a", json!({ "title": "live" }));
    let pending = admin.save(&draft("articles/a"), json!({ "title": "pending" }));
    (server, admin, [old, live, pending])
}

#[test]
fn an_endpoint_without_versions_refuses_the_parameter() {
    let (_server, admin, [old, ..]) = published_and_drafted();
    let permalink = format!("articles/a/versions/{old}");
    for path in [
        "system/types",
        "articles/a/version-history",
        "articles/a/versions",
        &permalink,
        "system/branches",
        "system/changes",
    ] {
        admin
            .get(&draft(path))
            .fails(400, "version-not-supported")
            .blames("resourceVersion");
    }
    admin
        .get(&draft(&draft("articles/a")))
        .fails(400, "version-not-supported");
    admin
        .get("articles/a?resourceVersion[]=rel:working-copy")
        .fails(400, "version-not-supported");
}

#[test]
fn resources_and_collections_hold_the_version_asked_for() {
    let (_server, admin, [old, ..]) = published_and_drafted();
    for (asked, title) in [
        ("rel:latest-version", "live"),
        ("rel:working-copy", "pending"),
    ] {
        assert_eq!(
            admin.get(&version(asked, "articles/a")).attribute("title"),
            title
        );
        assert_eq!(
            admin
                .get(&version(asked, "articles"))
                .at("/data/0/attributes/title"),
            title
        );
    }
    assert_eq!(admin.get("articles/a").attribute("title"), "live");
    assert_eq!(admin.get(&at(&old, "articles/a")).attribute("title"), "old");
}

#[test]
fn a_version_that_cannot_be_found_is_a_404_with_no_fallback() {
    let (_server, admin, [old, ..]) = published_and_drafted();
    admin.create(&draft("articles/unpublished"), json!({}));
    admin
        .get(&version("rel:latest-version", "articles/unpublished"))
        .fails(404, "version-not-found");
    assert_eq!(
        admin.get(&version("rel:latest-version", "articles")).ids(),
        ["a"]
    );
    // Later colons belong to the one argument, so these are understood.
    for asked in [
        "id:00000000",
        "id:x",
        &format!("id:{old}:2"),
        "id:::",
        "onBranch:none",
        "asOf:2001-01-01",
    ] {
        admin
            .get(&version(asked, "articles/a"))
            .fails(404, "version-not-found")
            .blames("resourceVersion");
    }
    admin
        .get(&at(&old, "articles/unpublished"))
        .fails(404, "version-not-found");
    admin
        .get(&on("none", "articles"))
        .fails(404, "version-not-found");
}

#[test]
fn a_bad_negotiator_or_argument_is_a_400_with_its_type_link_and_source() {
    let (_server, admin, _) = published_and_drafted();
    let negotiators = [
        "",
        "x",
        "x:y",
        ":id",
        "ID:1",
        "asof:2020-01-01",
        "working-copy",
    ]
    .map(|it| (it, "bad-version-negotiator"));
    let arguments = [
        "id",
        "id:",
        "rel:",
        "rel:newest",
        "rel:working-copy:2",
        "asOf:soon",
        "asOf:2023-02-30",
        "onBranch:",
    ];
    for (asked, code) in negotiators
        .into_iter()
        .chain(arguments.map(|it| (it, "bad-version-argument")))
    {
        for path in ["articles/a", "articles"] {
            let reply = admin
                .get(&version(asked, path))
                .fails(400, code)
                .blames("resourceVersion");
            assert_eq!(
                reply.text_at("/errors/0/links/type/href"),
                format!("{PROFILE}#{code}")
            );
        }
    }
    admin
        .get(&at("5a3960d1", "articles"))
        .fails(400, "bad-version-argument");
}

#[test]
fn the_reserved_relative_arguments_are_501() {
    let (_server, admin, _) = published_and_drafted();
    for argument in [
        "predecessor-version",
        "successor-version",
        "prior-working-copy",
        "subsequent-working-copy",
    ] {
        admin
            .get(&version(&format!("rel:{argument}"), "articles/a"))
            .fails(501, "version-argument-not-implemented")
            .blames("resourceVersion");
    }
}

#[test]
fn the_document_repeats_the_identifier_and_each_resource_names_its_revision() {
    let (_server, admin, [_, live, pending]) = published_and_drafted();
    admin.open_branch("b");
    for (asked, revision) in [
        ("rel:latest-version", &live),
        ("rel:working-copy", &pending),
        ("asOf:2999-01-01", &live),
        ("onBranch:b", &live),
    ] {
        for (path, resource) in [("articles/a", "/data"), ("articles", "/data/0")] {
            let reply = admin.get(&version(asked, path));
            assert!(reply.link("self").unwrap().ends_with(&version(asked, path)));
            let own = reply.text_at(&format!("{resource}/links/self/href"));
            assert!(
                own.contains(&format!("?resourceVersion=id:{revision}"))
                    && !own.contains("resourceVersion=rel:"),
                "{own}"
            );
            assert_eq!(&admin.get(&own).revision(), revision);
        }
    }
}

#[test]
fn an_id_keeps_its_meaning() {
    let (_server, admin, [old, ..]) = published_and_drafted();
    admin.post("articles/a/publish").is(200);
    admin.post(&at(&old, "articles/a/restore")).is(200);
    admin.delete("articles/a").is(204);
    let reply = admin.get(&at(&old, "articles/a"));
    assert_eq!(
        (reply.revision(), reply.attribute("title")),
        (old, json!("old"))
    );
}

#[test]
fn a_history_is_a_collection_of_one_resource_with_distinct_self_links() {
    let (_server, admin, [old, live, pending]) = published_and_drafted();
    let history = admin.all(&format!(
        "{}?page[size]=2",
        admin
            .get("articles/a")
            .resource_link("version-history")
            .unwrap()
    ));
    assert!(
        history
            .iter()
            .all(|data| data["type"] == "articles" && data["id"] == "a")
    );
    let behind_links: Vec<String> = history
        .iter()
        .map(|data| {
            admin
                .get(data["links"]["self"]["href"].as_str().unwrap())
                .revision()
        })
        .collect();
    assert_eq!(behind_links, [pending.as_str(), &live, &old]);
    assert_eq!(admin.all("articles/a/versions").len(), 2);
    assert_eq!(
        admin
            .get(
                &admin
                    .get(&at(&old, "articles/a"))
                    .resource_link("permalink")
                    .unwrap()
            )
            .revision(),
        old
    );
    admin
        .get(&format!("articles/a/versions/{pending}"))
        .fails(404, "version-not-found");
}

/// The profile's table, with the two cells that contradict its drawing corrected.
fn assert_link_table(client: &Client, revisions: &HashMap<char, String>) {
    let names = [
        "latest-version",
        "working-copy",
        "predecessor-version",
        "successor-version",
        "prior-working-copy",
        "subsequent-working-copy",
    ];
    let table = [
        ('a', ["g", "h", "", "e", "", "bc"]),
        ('b', ["g", "h", "a", "e", "a", "d"]),
        ('c', ["g", "h", "a", "e", "a", "d"]),
        ('d', ["g", "h", "a", "e", "bc", "e"]),
        ('e', ["g", "h", "a", "g", "d", "f"]),
        ('f', ["g", "h", "e", "g", "e", "g"]),
        ('g', ["", "h", "e", "", "f", "h"]),
        ('h', ["g", "", "g", "", "g", ""]),
    ];
    let letter = |link: &Value| {
        let revision = client.get(link["href"].as_str().unwrap()).revision();
        *revisions
            .iter()
            .find(|(_, known)| **known == revision)
            .unwrap()
            .0
    };
    let history = client.all("articles/x/version-history");
    assert_eq!(history.len(), 8);
    for ((row, expected), listed) in table.into_iter().zip(history.iter().rev()) {
        let links = client
            .get(&at(&revisions[&row], "articles/x"))
            .at("/data/links")
            .clone();
        let cell = |name: &str| match &links[name] {
            Value::Null => String::new(),
            Value::Array(several) => several.iter().map(letter).collect(),
            one => letter(one).to_string(),
        };
        assert_eq!(names.map(cell), expected, "revision {row}");
        assert_eq!(listed["links"], links);
    }
}

#[test]
fn the_example_history_imported_gives_the_link_table() {
    let id = |letter: char| format!("{:08x}", letter as u32);
    let mut events = Vec::new();
    for (day, (letter, parents)) in "abcdefgh"
        .chars()
        .zip(["", "a", "a", "bc", "d", "e", "f", "g"])
        .enumerate()
    {
        let event = json!({ "event": "publish", "type": "articles", "id": "x",
            "revision": id(letter), "at": format!("2020-01-1{day}T00:00:00Z") });
        let mut save = event.clone();
        save["event"] = "save".into();
        save["parents"] = parents.chars().map(id).collect();
        save["attributes"] = json!({ "title": letter });
        events.push(save);
        events.extend("aeg".contains(letter).then_some(event));
    }
    let (server, admin, _) = site();
    server.database.import(lines(&events));
    assert_link_table(
        &admin,
        &"abcdefgh"
            .chars()
            .map(|letter| (letter, id(letter)))
            .collect(),
    );
}

#[test]
fn the_example_history_built_over_http_gives_the_link_table() {
    let (_server, admin, _) = site();
    let save = |title: &str| admin.save(&draft("articles/x"), json!({ "title": title }));
    let a = admin.create("articles/x", json!({ "title": "a" }));
    admin.open_branch("side").is(201);
    let b = save("b");
    let c = admin.save(&on("side", "articles/x"), json!({ "body": "c" }));
    admin.post("system/branches/side/merge").is(200);
    let d = admin.get(&draft("articles/x")).revision();
    let e = save("e");
    admin.post("articles/x/publish").is(200);
    let (f, g) = (save("f"), save("g"));
    admin.post("articles/x/publish").is(200);
    assert_link_table(
        &admin,
        &"abcdefgh"
            .chars()
            .zip([a, b, c, d, e, f, g, save("h")])
            .collect(),
    );
}
