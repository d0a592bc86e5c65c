//! Folders of Markdown.

use super::*;

#[test]
fn front_matter_gives_the_fields_and_the_rest_is_the_body_byte_for_byte() {
    let (server, admin, _) = site_with(TYPES);
    let database = &server.database;
    admin.create("tags/7", json!({}));
    let body = "\r\n# Über  \r\n\r\n---\r\n\tcode";
    let yaml = "\u{feff}---\r\nTitle: 1.10\r\ncode: 007\r\nfeatured: yes\r\nstarts: 2024-05-31 09:00:00 -0700\r\n\
        keywords: &k [no, \"a, b\"]\r\nseo: { words: *k, size: 1.50, zip: \"007\", none: ~ }\r\ntags:\r\n- 7\r\n\
        cover: pool.png\r\nparent: z/toml\r\n--- \r\n";
    database.write("blog/2024/index.md", format!("{yaml}{body}"));
    database.write("blog/2024/pool.png", png(0));
    database.write(
        "blog/z/toml.markdown",
        "+++\ntitle = 'T'\ndate = 2024-05-31T00:00:00Z\nprice = 2.5\n[seo]\na = [1]\n+++\n",
    );
    database.write("blog/2020-02-03-named.MD", "---\ntitle: t\n---");
    for ignored in ["blog/.hidden/a.md", "blog/node_modules/a.md", "blog/a.txt"] {
        database.write(ignored, "");
    }
    assert_holds(
        &said(database.stemma("import blog --type posts")),
        &["3 created"],
    );
    let post = admin.get("posts/2024%2Findex");
    let mut attributes = set_attributes(&admin, "posts/2024%2Findex");
    assert_eq!(attributes["cover"].take()["filename"], "pool.png");
    let seo: Value =
        serde_json::from_str(r#"{"words":["no","a, b"],"size":1.50,"zip":"007","none":null}"#)
            .unwrap();
    assert_eq!(
        attributes,
        json!({ "title": "1.10", "code": "007", "featured": true, "cover": null, "body": body,
        "starts": "2024-05-31T09:00:00-07:00", "keywords": ["no", "a, b"], "seo": seo })
    );
    assert_eq!(post.members("tags"), ["7"]);
    assert_eq!(post.at("/data/relationships/parent/data/id"), "z/toml");
    let toml = json!({ "title": "T", "price": 2.5, "date": "2024-05-31", "seo": { "a": [1] }, "body": "" });
    assert_eq!(set_attributes(&admin, "posts/z%2Ftoml"), toml);
    assert_eq!(
        admin.get("posts/2020-02-03-named").attribute("date"),
        "2020-02-03"
    );

    // A key that is dropped goes. What an editor added stays.
    let edit = json!({ "type": "posts", "id": "z/toml", "attributes": { "kind": "news" } });
    admin
        .send("PATCH", "posts/z%2Ftoml", json!({ "data": edit }))
        .is(200);
    assert_holds(
        &said(database.stemma("import blog --type posts")),
        &["3 unchanged"],
    );
    database.write("blog/z/toml.markdown", "---\ntitle: T\n---\n");
    for counts in ["1 changed", "0 changed"] {
        assert_holds(
            &said(database.stemma("import blog --type posts")),
            &[counts],
        );
        assert_eq!(
            set_attributes(&admin, "posts/z%2Ftoml"),
            json!({ "title": "T", "kind": "news", "body": "" })
        );
    }
}

#[test]
fn a_file_that_cannot_be_read_is_named_with_its_line_or_key() {
    let database = Database::new(TYPES);
    let laughs =
        String::from_iter((1..30).map(|it| format!("a{it}: &a{it} [*a{0}, *a{0}]\n", it - 1)));
    for (name, text) in [
        ("colon", "---\ntitle: t\nslug: a: b\n---\n"),
        (
            "deep",
            &format!("---\ntitle: {}\n---\n", "[".repeat(100_000)),
        ),
        ("key", "---\ntitle: t\nlayout: post\n---\n"),
        ("laughs", &format!("---\na0: &a0 x\n{laughs}---\n")),
        ("nul", "---\ntitle: t\n---\n\0"),
        ("open", "---\ntitle: t\n"),
        ("time", "---\ntitle: t\ndate: 2024-05-31 09:00\n---\n"),
        ("toml", "+++\ntitle = 't'\nslug = a\n+++\n"),
        ("twice", "No front matter."),
    ] {
        database.write(&format!("blog/{name}.md"), text);
    }
    database.write("blog/twice.mdx", "");
    std::os::unix::fs::symlink(database.path("stemma.toml"), database.path("blog/link.md"))
        .unwrap();
    assert_holds(
        &failed(database.stemma("import blog --type posts")),
        &[
            "blog/colon.md: The front matter cannot be read: line 3",
            "blog/deep.md: The front matter cannot be read",
            "blog/key.md, key \"layout\": No field of posts takes it",
            "blog/laughs.md: The front matter cannot be read: it is nested too deeply, or its aliases",
            "blog/link.md: It is a link",
            "blog/nul.md: The text holds NUL",
            "blog/open.md: The front matter has no closing ---",
            "blog/time.md, key \"date\": \"2024-05-31 09:00\" is not a date",
            "blog/toml.md: The front matter cannot be read: line 3",
            "blog/twice.md, key \"title\": \"title\" is required",
            "blog/twice.mdx: The id \"twice\" is also that of blog/twice.md",
        ],
    );
    assert_holds(
        &failed(database.stemma("import blog --type tags")),
        &["--body"],
    );
    assert_holds(
        &failed(database.stemma("import blog --type posts --git")),
        &["git says"],
    );
}

#[test]
fn a_type_that_keeps_unknown_attributes_takes_any_key_and_drafts_can_be_held() {
    let config = "[types.posts]\nunknown_attributes = 'keep'\nattributes.text = { type = 'text' }";
    let (server, admin, anonymous) = site_with(config);
    server
        .database
        .write("blog/hugo.md", "---\ndraft: true\nweight: 2\n---\nText");
    server
        .database
        .write("blog/jekyll.md", "---\npublished: false\n---\n");
    server
        .database
        .write("blog/live.md", "---\ndraft: false\n---\n");
    let import = "import blog --type posts --body text";
    assert_holds(
        &said(server.database.stemma(&format!("{import} --dry-run"))),
        &["--hold-drafts (2 times)"],
    );
    succeeded(server.database.stemma(&format!("{import} --hold-drafts")));
    assert_eq!(anonymous.get("posts").ids(), ["live"]);
    assert_eq!(
        set_attributes(&admin, &draft("posts/hugo")),
        json!({ "text": "Text", "draft": true, "weight": 2 })
    );
}
