//! `stemma init`.

use super::*;

/// Runs the import that `init` has printed.
fn follow(database: &Database, arguments: &str) -> String {
    let advice = succeeded(database.stemma(arguments));
    let import = advice
        .lines()
        .find_map(|line| line.trim().strip_prefix("stemma import"))
        .unwrap();
    let mut shell = isolated("sh");
    shell
        .args(["-c", &format!("'{STEMMA}' import {import}")])
        .env("DATABASE_URL", &database.url);
    said(shell.current_dir(database.folder.path()).output().unwrap())
}

#[test]
fn the_starter_is_valid_and_never_replaces_a_file() {
    let database = Database::private("# Mine");
    assert_holds(&failed(database.stemma("init")), &["stemma.toml exists"]);
    assert_holds(
        &succeeded(database.stemma("init --config new.toml")),
        &["stemma --config new.toml serve"],
    );
    succeeded(database.stemma("check --config new.toml"));
    assert_eq!(
        std::fs::read_to_string(database.path("stemma.toml")).unwrap(),
        "# Mine"
    );
}

#[test]
fn an_inferred_type_is_added_and_takes_its_source_with_no_edits() {
    let own = "# Mine\r\n[types.tags]";
    let database = Database::new(own);
    database.write("pool.png", png(0));
    database.write(
        "walks.csv",
        "Walks\nRef No;Name;Type;Größe (m);潮;Post code;Open;Day;When;Unclear;Photo;Notes;Empty\n\
        w1;2024;easy;1,5;1;01234;yes;25/04/2025;2025-04-03 10:00;03/04/2025;pool.png;\"a\nb\";\n\
        w2;2025;easy;2;x;90210;no;03/04/2025;2025-04-04;05/06/2025;;;\n",
    );
    assert_holds(
        &follow(&database, "init --from walks.csv --type walks"),
        &["2 created"],
    );
    database.write("blog/a.md", "---\ntitle: A\nid: 7\nbody: x\ntags: [one]\nslug: a\nversion: \"1\"\nextra: { a: 1 }\n---\nText");
    database.write(
        "blog/b.md",
        "+++\nTitle = 'B'\ntags = 'two'\nslug = 'b'\ndraft = true\nextra = 'plain'\n+++\n",
    );
    assert_holds(
        &follow(&database, "init --from blog --type posts"),
        &["2 created"],
    );
    let config = std::fs::read_to_string(database.path("stemma.toml")).unwrap();
    assert!(
        config.starts_with(own)
            && config.contains("narrower type, but for \"x\" in \"walks.csv, row 4\""),
        "{config}"
    );
    assert_holds(
        &failed(database.stemma("init --from blog --type tags")),
        &["has a type tags"],
    );
    assert_holds(
        &failed(database.stemma("init --from blog --type system")),
        &["collide"],
    );
    assert_eq!(
        std::fs::read_to_string(database.path("stemma.toml")).unwrap(),
        config
    );

    let server = database.serve();
    let mut walk = set_attributes(&server.anonymous(), "walks/w1");
    assert_eq!(walk["photo"].take()["width"], 200);
    assert_eq!(
        walk,
        json!({ "ref_no": "w1", "name": "2024", "source_type": "easy", "gro_e_m": 1.5, "field": "1",
        "post_code": "01234", "open": true, "day": "2025-04-25", "when": "2025-04-03T10:00:00Z",
        "unclear": "03/04/2025", "photo": null, "notes": "a\nb" })
    );
    assert_eq!(
        set_attributes(&server.anonymous(), "system/paths/posts/a"),
        json!({ "title": "A", "source_id": 7,
        "body_2": "x", "tags": ["one"], "slug": "a", "version": "1", "extra": { "a": 1 }, "body": "Text" })
    );
    server.anonymous().get("posts/b").is(404);
    assert_eq!(
        server.admin().get(&draft("posts/b")).attribute("tags"),
        json!(["two"])
    );
}
