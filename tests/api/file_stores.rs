//! What must hold of files wherever their bytes are: each test runs on both stores.

use std::io::{Read, Write};

use crate::support::*;

macro_rules! in_both_stores {
    ($($test:ident),*) => {
        mod postgres {
            $(#[test] fn $test() { super::$test(super::Store::POSTGRES) })*
        }
        mod s3 {
            $(#[test] #[ignore = "needs moto"] fn $test() { super::$test(super::Store::s3()) })*
        }
    };
}

in_both_stores!(
    a_file_follows_its_revisions_until_they_are_erased,
    downloads_take_ranges,
    a_large_file_streams_and_a_broken_upload_leaves_nothing,
    exports_and_backups_carry_files
);

/// The paths of a revision's cover, and of two of its styles.
fn urls(reply: &Reply) -> [String; 3] {
    ["href", "styles/card", "styles/small"].map(|name| {
        let url = reply.text_at(&format!("/data/attributes/cover/{name}"));
        url[url.find("/files/").unwrap()..].to_owned()
    })
}

#[track_caller]
fn assert_statuses(client: &Client, urls: &[String; 3], status: u16) {
    // Twice, for the cache; and in the ways that go round it.
    for url in urls.iter().chain(urls) {
        client.get(url).is(status);
        client.send("HEAD", url, Value::Null).is(status);
        let is_open = status == 200;
        client
            .with("range", "bytes=0-1")
            .get(url)
            .is(if is_open { 206 } else { status });
        client
            .with("if-none-match", "*")
            .get(url)
            .is(if is_open { 304 } else { status });
    }
}

fn a_file_follows_its_revisions_until_they_are_erased(store: Store) {
    let server = store.database(MEDIA).serve();
    let (admin, other) = (server.admin(), server.database.serve());
    let (public, reader) = (other.anonymous(), server.as_role("reader"));
    let previewer = |scope: Value| {
        let mut attributes = json!({ "role": "previewer", "expiresAt": in_seconds(LATER) });
        attributes
            .as_object_mut()
            .unwrap()
            .extend(scope.as_object().unwrap().clone());
        public.bearer(&server.secret(attributes))
    };
    let cover = admin.uploaded("1.png", &png(1));
    let first = admin
        .try_create(&draft("articles/a"), json!({ "cover": cover }))
        .is(201);
    admin.open_branch("b");
    let of_branch = previewer(json!({ "branch": "b" }));
    let of_resource = previewer(json!({ "resourceType": "articles", "resourceId": "a" }));
    for (client, status) in [
        (&admin, 200),
        (&of_resource, 200),
        (&of_branch, 404),
        (&reader, 404),
        (&public, 404),
    ] {
        assert_statuses(client, &urls(&first), status);
    }
    run_schedule(&server, &schedule(&admin, "publish", "articles/a"));
    assert_statuses(&public, &urls(&first), 200);

    let second = admin
        .upload(&on("b", "articles/a/cover"), "2.png", &png(2))
        .is(200);
    for (client, status) in [(&of_branch, 200), (&of_resource, 404), (&public, 404)] {
        assert_statuses(client, &urls(&second), status);
    }
    admin.post("system/branches/b/publish").is(200);
    assert_eq!(public.get(&urls(&first)[0]).bytes, png(1));
    assert_eq!(public.get(&urls(&second)[0]).bytes, png(2));
    let latest_only = server
        .database
        .with(&MEDIA.replace("\"history\"", "\"latest\""))
        .serve();
    assert_statuses(&latest_only.anonymous(), &urls(&first), 404);

    // Equal bytes are stored once, and stay for as long as anything holds them.
    admin.create("articles/twin", json!({}));
    admin
        .upload("articles/twin/cover", "twin.png", &png(2))
        .is(200);
    eventually("the copy is dropped", || store.count(&server.database) == 6);
    admin
        .post(&at(&first.revision(), "articles/a/erase"))
        .is(204);
    assert_eq!(store.count(&server.database), 3);
    assert_statuses(&admin, &urls(&first), 404);
    admin.post("articles/a/unpublish").is(204);
    assert_statuses(&public, &urls(&second), 404);
    for (name, left) in [("articles/a", 3), ("articles/twin", 0)] {
        admin.delete(name).is(204);
        admin
            .post(&format!("{name}/erase?wholeHistory=true"))
            .is(204);
        assert_eq!(store.count(&server.database), left);
    }

    admin.uploaded("unused.png", &png(3));
    assert_eq!(store.count(&server.database), 1);
    server
        .database
        .sql("UPDATE stemma.uploads SET expires_at = now()");
    eventually("an old upload goes", || store.count(&server.database) == 0);
}

fn downloads_take_ranges(store: Store) {
    let server = store.database(MEDIA).serve();
    let (admin, public, bytes) = (server.admin(), server.anonymous(), noise(9_000_000));
    admin.create(
        "media/m",
        json!({ "name": "m", "file": admin.uploaded("film.bin", &bytes) }),
    );
    let url = public.get("media/m").text_at("/data/attributes/file/href");
    let whole = public.get(&url).is(200);
    assert!(whole.bytes == bytes);
    assert_holds(&whole.header("content-disposition"), &["attachment"]);
    assert_eq!(
        public
            .send("HEAD", &url, Value::Null)
            .header("content-length"),
        "9000000"
    );
    let current = public.with("if-range", &whole.header("etag"));
    for (range, part) in [
        ("0-0", 0..1),
        ("262143-2400000", 262_143..2_400_001),
        ("8999990-", 8_999_990..9_000_000),
        ("-5", 8_999_995..9_000_000),
        ("8999999-99999999999999999999999", 8_999_999..9_000_000),
    ] {
        let reply = current
            .with("range", &format!("bytes={range}"))
            .get(&url)
            .is(206);
        let expected = format!("bytes {}-{}/9000000", part.start, part.end - 1);
        assert!(reply.header("content-range") == expected && reply.bytes == bytes[part]);
    }
    let past_end = public.with("range", "bytes=9000000-").get(&url);
    assert_eq!(
        past_end
            .fails(416, "range-not-satisfiable")
            .header("content-range"),
        "bytes */9000000"
    );
    public.with("range", "bytes=0-1,5-6").get(&url).is(200);
    public
        .with("range", "bytes=0-1")
        .with("if-range", "\"other\"")
        .get(&url)
        .is(200);
}

/// The benchmark does this with a whole gigabyte.
fn a_large_file_streams_and_a_broken_upload_leaves_nothing(store: Store) {
    let server = store
        .database(&format!("limits.client_timeout_ms = 5000\n{MEDIA}"))
        .serve();
    let (admin, megabyte) = (server.admin(), noise(1 << 20));
    admin.create("media/m", json!({ "name": "m" }));
    let send = |declared: usize, sent: usize| {
        let head = request_head("POST", "media/m/file", declared << 20);
        let mut stream = server.open(head.replace(
            "\r\n\r\n",
            "\r\nContent-Disposition: file; filename=x\r\n\r\n",
        ));
        (0..sent).for_each(|_| stream.write_all(&megabyte).unwrap());
        stream
    };
    for hangs_up in [true, false] {
        let stream = send(100, 20);
        eventually("some of it is stored", || {
            store.count(&server.database) == 1
        });
        match hangs_up {
            true => drop(stream),
            false => assert_holds(&read_to_close(stream), &[" 408 "]),
        }
        eventually("nothing is left", || {
            store.count(&server.database) == 0
                && server.database.sql("TABLE stemma.blobs").is_empty()
        });
    }
    assert_holds(&read_to_close(send(1025, 0)), &[" 413 ", "file_bytes"]);

    let before = peak_memory(server.process.0.id());
    assert_holds(&read_to_close(send(160, 160)), &["200 OK"]);
    let url = admin.get("media/m").text_at("/data/attributes/file/url");
    let download = server.open(format!(
        "GET {url} HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n"
    ));
    let length = std::io::copy(&mut download.take(1 << 30), &mut std::io::sink()).unwrap();
    assert_eq!(length >> 20, 160);
    let growth = peak_memory(server.process.0.id())
        .zip(before)
        .map(|(after, before)| after - before);
    assert!(growth < Some(50), "{growth:?}");
}

fn exports_and_backups_carry_files(store: Store) {
    let mut server = store.database(MEDIA).serve();
    let (admin, source, large) = (server.admin(), server.database.clone(), noise(2_500_000));
    let fields = json!({ "cover": admin.uploaded("1.png", &png(1)), "gallery": [admin.uploaded("l", &large)] });
    admin.create("articles/a", fields);
    let hidden = urls(
        &admin
            .upload(&draft("articles/a/cover"), "2.png", &png(2))
            .is(200),
    );
    assert_statuses(&admin, &hidden, 200);
    let (export, backup) = (source.export(), source.back_up("backup"));
    assert!(export.starts_with("{\"event\":\"format\",\"version\":2}"));
    assert!(export.lines().all(|line| line.len() < 400_000));
    let assert_whole = |database: &Database| {
        assert!(database.export() == export);
        let server = database.serve();
        let url = server
            .anonymous()
            .get("articles/a")
            .text_at("/data/attributes/gallery/0/href");
        assert!(server.anonymous().get(&url).bytes == large);
        assert_statuses(&server.anonymous(), &hidden, 404);
        assert_statuses(&server.admin(), &hidden, 200);
    };
    admin.delete("articles/a").is(204);
    admin.post("articles/a/erase?wholeHistory=true").is(204);
    server.terminate();
    assert_eq!(store.count(&source), 0);

    let imported = store.database(MEDIA);
    let lines = Vec::from_iter(export.split_inclusive('\n'));
    let pieces = lines
        .iter()
        .filter(|line| line.contains("\"event\":\"file\""))
        .count();
    let without = |index: usize| [&lines[..index], &lines[index + 1..]].concat().concat();
    for bad in (1..=pieces).step_by(3).map(without).chain([export.replacen(
        "\"data\":\"i",
        "\"data\":\"j",
        1,
    )]) {
        assert_holds(
            &failed(imported.try_import(bad)),
            &["nothing was imported", "The file "],
        );
        assert_eq!(store.count(&imported), 0);
    }
    imported.import(&export);
    imported.import(&export);
    assert_eq!(store.count(&imported), 3);
    assert_whole(&imported);

    let bytes = std::fs::read(&backup).unwrap();
    std::fs::write(source.path("cut"), &bytes[..bytes.len() - 100]).unwrap();
    failed(imported.run(&["restore", "--replace", &source.path("cut")]));
    for target in [&imported, &source, &Database::new(MEDIA)] {
        succeeded(target.run(&["restore", "--replace", &backup]));
        assert_whole(target);
    }
}

#[test]
#[ignore = "needs moto"]
fn files_move_to_s3_and_back_under_a_running_server() {
    let store = Store::s3();
    let in_s3 = store.database(MEDIA);
    let server = in_s3.with(MEDIA).serve();
    let (admin, database) = (server.admin(), &server.database);
    let reply = admin.try_create(
        "articles/a",
        json!({ "cover": admin.uploaded("1.png", &png(1)) }),
    );
    assert_statuses(&admin, &urls(&reply), 200);
    assert_holds(&succeeded(in_s3.run(&["check"])), &["stemma files move"]);
    for (config, counts) in [(&in_s3, [0, 1]), (database, [1, 0])] {
        assert_holds(&said(config.run(&["files", "move"])), &["Moved 1 files"]);
        assert_eq!(
            [&Store::POSTGRES, &store].map(|it| it.count(database)),
            counts
        );
        assert_eq!(
            admin.with("range", "bytes=0-").get(&urls(&reply)[0]).bytes,
            png(1)
        );
    }
}
