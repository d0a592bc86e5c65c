//! Files as values of revisions: uploads, downloads, and who may have them.

use crate::support::*;

fn href(reply: &Reply, pointer: &str) -> String {
    reply.text_at(&format!("/data/attributes/{pointer}"))
}

#[test]
fn a_file_is_a_value_of_its_revision() {
    let (_server, admin, anonymous) = site_with(MEDIA);
    let mut cover = admin.uploaded("pool é.txt", &png(1));
    cover["alt"] = json!("A pool");
    admin.create("articles/a", json!({ "cover": cover }));
    let shown = anonymous.get("articles/a").attribute("cover");
    assert_eq!(
        json!(["filename", "mediaType", "size", "width", "height", "alt"].map(|it| &shown[it])),
        json!(["pool é.txt", "image/png", png(1).len(), 200, 100, "A pool"])
    );
    let file = anonymous.get(shown["url"].as_str().unwrap()).is(200);
    assert_eq!(
        (&file.bytes, file.header("content-type")),
        (&png(1), "image/png".into())
    );
    assert_holds(
        &file.header("content-disposition"),
        &["inline", "pool%20%C3%A9"],
    );
    assert!(!file.header("cache-control").contains("immutable"));

    let first = admin.get("articles/a").revision();
    assert_eq!(admin.save("articles/a", json!({ "cover": shown })), first);
    admin.save("articles/a", json!({ "cover": { "focus": [0.25, 1] } }));
    assert_eq!(admin.get("articles/a").attribute("cover")["alt"], "A pool");
    for (cover, pointer) in [
        (json!({ "size": 1 }), "/size"),
        (json!({ "focus": [2, 0] }), "/focus"),
        (json!({ "filename": "../x" }), "/filename"),
        (json!({ "atl": "" }), "/atl"),
        (json!({ "upload": "none" }), "/upload"),
        (json!("pool.jpg"), ""),
    ] {
        let reply = admin.try_save("articles/a", json!({ "cover": cover }));
        reply
            .fails(422, "invalid-value")
            .blames(&format!("/data/attributes/cover{pointer}"));
    }
    for name in ["1.bin", "2.bin"] {
        admin
            .upload(&draft("articles/a/gallery"), name, name.as_bytes())
            .is(200);
    }
    let diff = admin.get("articles/a/diff");
    assert_holds(
        &diff.text_at("/meta/fields/gallery/after/1/href"),
        &["/2.bin"],
    );
    let found = |filter: &str| admin.get(&draft(&format!("articles?filter{filter}"))).ids();
    assert_eq!(found("[gallery.filename]=2.bin"), ["a"]);
    assert!(found("[cover][operator]=IS NULL").is_empty());
    admin.get("articles/a/cover").is(404);
    admin
        .post("articles/a/title")
        .fails(405, "method-not-allowed");
}

#[test]
fn names_are_read_as_clients_send_them() {
    let (server, admin, _) = site_with(MEDIA);
    let send = |header: &[u8]| {
        let head = request_head("POST", "system/uploads", 1).replace("\r\n\r\n", "\r\n");
        let request = [
            head.as_bytes(),
            b"Content-Disposition: ",
            header,
            b"\r\n\r\nx",
        ]
        .concat();
        read_to_close(server.open(request))
    };
    for header in [
        &b"file; filename=\"caf\xe9; a=b.txt\""[..],
        "attachment; FILENAME=\"C:\\My files\\café; a=b.txt\"".as_bytes(),
        b"file; filename=plain; filename*=UTF-8''caf%C3%A9%3B%20a=b.txt",
    ] {
        assert_holds(&send(header), &["\"filename\":\"café; a=b.txt\""]);
    }
    for header in [
        "file",
        "file; filename=\"..\"",
        "file; filename*=UTF-8''a%00",
    ] {
        assert_holds(&send(header.as_bytes()), &[" 400 ", "Content-Disposition"]);
    }
    admin.upload("system/uploads", "empty", b"").says("empty");
    (admin
        .with("content-type", "multipart/form-data")
        .post("system/uploads"))
    .is(415);
}

#[test]
fn knowing_a_hash_or_an_upload_opens_nothing() {
    let (server, admin, anonymous) = site_with(MEDIA);
    let upload = admin.uploaded("secret.txt", b"SECRET");
    admin.create("notes/n", json!({ "file": upload }));
    let mut file = admin.get("notes/n").attribute("file");
    let url = file["url"].as_str().unwrap().to_owned();
    let editor =
        anonymous.bearer(&server.secret(json!({ "role": "publisher", "types": ["articles"] })));
    for stolen in [&upload, &file] {
        editor
            .try_create("articles/a", json!({ "portrait": stolen }))
            .is(422);
    }
    for name in ["url", "href", "styles"] {
        file.as_object_mut().unwrap().remove(name);
    }
    editor.create("articles/a", json!({ "data": file }));
    let retyped = server
        .database
        .with(&MEDIA.replace("\"json\"", "\"file\""))
        .serve();
    for client in [&anonymous, &editor, &retyped.anonymous()] {
        client.get(&url).is(404);
        client.get(&url.replace("notes/n", "articles/a")).is(404);
    }
    admin.get(&url.replace("secret.txt", "other.exe")).is(404);
    assert_eq!(
        admin.get(&url).is(200).header("cache-control"),
        "private, no-cache"
    );
    anonymous.upload("system/uploads", "x", b"x").is(401);
    editor.upload("notes/n/file", "x", b"x").is(403);

    server
        .database
        .sql("UPDATE stemma.uploads SET expires_at = now()");
    admin
        .try_create("notes/late", json!({ "file": upload }))
        .is(422);
}

#[test]
fn a_pinned_version_keeps_its_picture_for_as_long_as_the_pin_shows_it() {
    let (_server, admin, anonymous) = site_with(MEDIA);
    let made = admin.upload("articles/hero", "made.png", &png(3)).is(201);
    assert_eq!(made.attribute("name"), "made.png");
    admin.create("articles/a", json!({}));
    let media = admin.upload("articles/a/hero", "old.png", &png(1)).is(200);
    let (name, old) = (
        format!("media/{}", media.text_at("/data/id")),
        href(&media, "file/href"),
    );
    admin
        .upload(&format!("{name}/file"), "new.png", &png(2))
        .is(200);
    assert_eq!(href(&anonymous.get("articles/a/hero"), "file/href"), old);
    for _ in 0..2 {
        assert_eq!(anonymous.get(&old).is(200).bytes, png(1));
    }
    admin.post("articles/a/unpublish").is(204);
    anonymous.get(&old).is(404);
}

#[test]
fn files_merge_as_a_whole_and_a_resolution_names_only_the_resources_own() {
    let (_server, admin, _) = site_with(MEDIA);
    admin.create(
        "notes/n",
        json!({ "file": admin.uploaded("n.png", &png(9)) }),
    );
    let base = admin.create(
        "articles/a",
        json!({ "cover": admin.uploaded("1.png", &png(1)) }),
    );
    let theirs = admin.save("articles/a", json!({ "cover": { "alt": "theirs" } }));
    let data = object(
        "articles/a",
        json!({ "cover": admin.uploaded("2.png", &png(2)) }),
    );
    let save = |resolutions: Value| {
        let body = json!({ "data": data, "meta": { "resolutions": resolutions } });
        admin.send("PATCH", &format!("articles/a?baseVersion=id:{base}"), body)
    };
    let conflict = save(json!([])).fails(409, "merge-conflict");
    let choose = |value: &Value| {
        save(
            json!([{ "type": "articles", "id": "a", "field": "cover", "value": value,
            "targetRevision": theirs }]),
        )
    };
    choose(&admin.get("notes/n").attribute("file")).is(422);
    let chosen = choose(conflict.at("/errors/0/meta/source")).is(200);
    assert_eq!(admin.get(&href(&chosen, "cover/href")).bytes, png(2));
}

#[test]
fn markdown_is_rendered_safely_with_the_revisions_own_files() {
    let (_server, admin, anonymous) = site_with(MEDIA);
    let body = "| a |\r\n|---|\r\n| b |\r\n\r\n![p](file:a%20b.png) [x](JaVa&#x53;cript:alert(1)) \
        <img src=x onerror=alert(1)> ![n](file:none) [ok](/a:b)\n\n<script>alert(1)</script>\n";
    let first = admin.create(
        "articles/a",
        json!({ "body": body, "cover": admin.uploaded("a b.png", &png(1)) }),
    );
    admin.upload("articles/a/cover", "a b.png", &png(2)).is(200);
    assert!(
        anonymous.get("articles/a").json["data"]["meta"]
            .get("html")
            .is_none()
    );
    let path = "articles/a?renderHtml=true&fields[articles]=body";
    for (path, bytes) in [(at(&first, path), png(1)), (path.to_owned(), png(2))] {
        let reply = anonymous.get(&path);
        assert_eq!(reply.at("/data/attributes"), &json!({ "body": body }));
        let html = reply.text_at("/data/meta/html/body");
        assert_holds(
            &html,
            &[
                "<td>b</td>",
                "<a href=\"\">x",
                "&lt;script&gt;",
                "href=\"/a:b\"",
            ],
        );
        assert_eq!(html.matches("<img").count(), 2, "{html}");
        let source = html
            .split("src=\"")
            .nth(1)
            .unwrap()
            .split('"')
            .next()
            .unwrap();
        assert_eq!(anonymous.get(source).bytes, bytes);
    }
    let preview = |client: &Client| {
        client.send(
            "POST",
            "system/html",
            json!({ "meta": { "markdown": "*a*" } }),
        )
    };
    assert_eq!(preview(&admin).at("/meta/html"), "<p><em>a</em></p>\n");
    preview(&anonymous).is(401);
}
