//! The configuration file.

use crate::support::*;

#[test]
fn a_mistake_stops_the_start_with_the_file_the_line_and_the_cause() {
    for (line, cause) in [
        ("attributes.a = { type = \"strng\" }", "`string`"),
        (
            "attributes.a = { type = \"string\", requird = true }",
            "`required`",
        ),
        ("attributes.a = \"string\"", "a table such as"),
        ("attributes.a = { type = \"string\"", "inline table"),
        ("attributes.id = { type = \"string\" }", "reserves"),
        (
            "attributes.\"a'b\" = { type = \"string\" }",
            "ASCII letters",
        ),
        (
            "attributes.a = { type = \"integer\", one_of = [\"x\"] }",
            "not an integer",
        ),
        (
            "attributes.a = { type = \"json\", indexed = true }",
            "cannot be unique or indexed",
        ),
        (
            "attributes.a = { type = \"json\", schema = \"none.json\" }",
            "none.json",
        ),
        (
            "attributes.a = { type = \"string\", renamed_from = [\"a\"] }",
            "used twice",
        ),
        ("relationships.versions = { to = \"people\" }", "collide"),
        ("relationships.r = { to = \"peple\" }", "\"people\""),
        (
            "relationships.r = { inverse = \"people.none\" }",
            "Unknown relationship",
        ),
        ("relationships.r = { many = true }", "either to"),
        ("public = \"drafts\"", "`history`"),
        ("sunset = \"soon\"", "a date"),
        ("[types.operations]", "collide"),
        ("[types.system--x]", "collide"),
        ("[types.people--x]", "collide"),
        ("[types.people]", "duplicate"),
        ("[tpyes.x]", "`types`"),
    ] {
        let database = Database::private(&format!("[types.people]\n[types.articles]\n{line}"));
        for arguments in [&["check"][..], &["serve", "--listen", "127.0.0.1:0"]] {
            assert_holds(
                &failed(database.run(arguments)),
                &["stemma.toml:3: ", cause],
            );
        }
        assert!(!database.folder.path().join("stemma-data").exists());
    }
    for (text, cause) in [
        ("[server]\npublic_url = \"cms.example\"", "http://"),
        ("[limits]\npage_size = 0", "limits.page_size"),
        (
            "[webhooks]\nh = { url = \"http://127.0.0.1/\", secret = \"SECRET\" }",
            "24 bytes",
        ),
    ] {
        let message = failed(Database::private(text).run(&["check"]));
        assert_holds(&message, &["stemma.toml:2: ", cause]);
        assert!(!message.contains("SECRET"));
    }
}

#[test]
fn a_file_as_people_save_it_reads_like_a_clean_one() {
    let database = Database::new("");
    let write =
        |bytes: &[u8]| std::fs::write(database.folder.path().join("stemma.toml"), bytes).unwrap();
    for file in crate::history_file::as_people_save(
        "[types.t.attributes]\nkind = { type = \"string\", one_of = [\"café\"] }\n",
    ) {
        write(&file);
        assert_eq!(
            database
                .serve()
                .anonymous()
                .get("system/types")
                .at("/data/0/attributes/fields/0/oneOf/0"),
            "café"
        );
    }
    write(b"[types.t]\n# caf\xe9\n");
    assert_holds(
        &failed(database.run(&["check"])),
        &["stemma.toml", "line 2", "UTF-8"],
    );
}

#[test]
fn the_documented_example_is_valid() {
    let page = include_str!("../../docs/configuration.md");
    let examples: Vec<&str> = page
        .split("```toml\n")
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap())
        .collect();
    let database = Database::private(&examples.concat());
    std::fs::write(database.folder.path().join("seo.schema.json"), "{}").unwrap();
    assert!(examples.len() >= 2);
    assert_holds(&succeeded(database.run(&["check"])), &["is valid"]);
}
