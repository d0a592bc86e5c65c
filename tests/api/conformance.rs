//! JSON:API's own example requests and its list of normative statements.

use crate::support::*;

const TYPES: &str = r#"
[types.article]
attributes.title = { type = "string" }
relationships = { toOne = { to = "status" }, toMany = { to = "tag", many = true } }
[types.status]
[types.tag]
"#;

#[test]
#[ignore = "needs STEMMA_SHARED"]
fn the_valid_example_requests_are_accepted_and_the_invalid_ones_refused() {
    let folder = shared("jsonapi/tests/request");
    let (_server, admin, _) = site_with(TYPES);
    for name in [
        "article/2",
        "status/140",
        "tag/2",
        "tag/13",
        "tag/15",
        "tag/32",
    ] {
        admin.create(name, json!({}));
    }
    let mut count = 0;
    for (kind, method, path, success) in [
        ("resource/create", "POST", "article", 201),
        ("resource/update", "PATCH", "article/2", 200),
        (
            "relationship/update",
            "PATCH",
            "article/2/relationships/toMany",
            204,
        ),
    ] {
        for (validity, status) in [("valid", success), ("invalid", 400)] {
            for file in std::fs::read_dir(folder.join(kind).join(validity)).unwrap() {
                let file = file.unwrap().path();
                assert_eq!(
                    admin
                        .try_send(method, path, std::fs::read(&file).unwrap())
                        .unwrap()
                        .status,
                    status,
                    "{file:?}"
                );
                count += 1;
            }
        }
    }
    assert_eq!(count, 16);
}

#[test]
#[ignore = "needs STEMMA_SHARED"]
fn the_conformance_page_names_only_real_statements() {
    let file = shared("jsonapi/normative-statements-1.1.json");
    let statements: Value = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
    let known = ids(&statements["included"]);
    let page = include_str!("../../docs/conformance.md");
    let first_cells = page
        .lines()
        .filter(|line| line.starts_with("| `"))
        .map(|row| row.split('|').nth(1).unwrap());
    let named: Vec<&str> = first_cells
        .flat_map(|cell| cell.split('`').skip(1).step_by(2))
        .collect();
    assert!(named.len() > 10);
    named
        .iter()
        .for_each(|name| assert!(known.iter().any(|id| id == name), "{name}"));
}

#[test]
fn unknown_members_and_at_members_are_ignored() {
    let (_server, admin, _) = site_with(TYPES);
    let data = json!({ "type": "article", "extra": 1, "attributes": { "title": "t",
        "@context": {} }, "relationships": { "@x": 1 } });
    let created = admin
        .send("POST", "article", json!({ "data": data, "extra": [] }))
        .is(201);
    assert_eq!(created.at("/data/attributes"), &json!({ "title": "t" }));
    admin
        .send("POST", "article", json!([]))
        .fails(400, "bad-document");
    admin.get("article/none/relationships/toOne").is(404);
}
