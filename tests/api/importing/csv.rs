//! CSV files, and what all imports of rows have in common.

use super::*;

#[test]
fn a_sheet_reads_the_same_however_it_was_saved() {
    let (server, admin, _) = site_with(TYPES);
    let plain = "id,title,code,read_count,price,featured,date,starts,keywords,body\n\
        1,Café “Müller”,007,1200,1234.5,true,2025-04-03,2025-04-03T17:05:00Z,\"a,b\",\"Two\nlines\"\n\
        2,Grüße,,,0.5,false,2025-04-25,,,\n";
    assert_holds(&said(server.database.import_csv(plain, "")), &["2 created"]);
    let expected = json!({ "title": "Café “Müller”", "code": "007", "read_count": 1200, "price": 1234.5,
        "featured": true, "date": "2025-04-03", "starts": "2025-04-03T17:05:00Z", "keywords": ["a", "b"],
        "body": "Two\nlines" });
    assert_eq!(set_attributes(&admin, "posts/1"), expected);

    let german = "sep=;\r\nAlle Beiträge;;;\r\n\r\nID;Title;Code;Read Count;Price;Featured;Date;Starts;Keywords;Body;\r\n\
        1;Café “Müller”;=\"007\";1.200;1.234,5;WAHR;03.04.2025;03.04.2025 17:05;a, b;\"Two\r\nlines\";\r\n;;;\r\n\
        2; Grüße ;;;0,5;no;25.04.2025;;;;";
    let american = "id\ttitle\tcode\tread-count\tprice\tfeatured\tdate\tstarts\tkeywords\tbody\r\
        1\tCafé “Müller”\t007\t1,200\t1,234.5\tTRUE\t4/3/25\tApril 3, 2025 5:05 PM\t[\"a\",\"b\"]\t\"Two\rlines\"\r\
        2\tGrüße\t\t\t.5\tFALSE\t4/25/25\t\t\t\r";
    let utf16 = Vec::from_iter(
        format!("\u{feff}{american}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes),
    );
    let western = encoding_rs::WINDOWS_1252.encode(german).0;
    let spaced = "id, title, body\n2, \"Grüße\", \n";
    for file in [
        format!("\u{feff}{german}").as_bytes(),
        &utf16,
        &western,
        spaced.as_bytes(),
    ] {
        assert_holds(
            &said(server.database.import_csv(file, "")),
            &["0 created, 0 changed"],
        );
    }
    assert_holds(
        &said(server.database.import_csv(&western, "")),
        &["read as windows-1252"],
    );
    let japanese = encoding_rs::SHIFT_JIS
        .encode("id,title\n3,潮だまりの生きものを見てみよう\n")
        .0;
    succeeded(server.database.import_csv(japanese, ""));
    assert_eq!(
        admin.get("posts/3").attribute("title"),
        "潮だまりの生きものを見てみよう"
    );

    let mac = encoding_rs::MACINTOSH.encode("id,title\n3,Café Müller\n").0;
    assert_holds(
        &failed(server.database.import_csv(&mac, "")),
        &["line 2", "--encoding"],
    );
    succeeded(server.database.import_csv(&mac, "--encoding macintosh"));
    assert_eq!(admin.get("posts/3").attribute("title"), "Café Müller");
    let unclear = "id,date,price\n3,03/04/2025,\"1,234\"\n";
    let refusal = failed(server.database.import_csv(unclear, ""));
    assert_holds(&refusal, &["--date-order dmy|mdy", "--decimal point|comma"]);
    succeeded(
        server
            .database
            .import_csv(unclear, "--date-order mdy --decimal comma"),
    );
    assert_eq!(
        set_attributes(&admin, "posts/3"),
        json!({ "title": "Café Müller", "price": 1.234, "date": "2025-03-04" })
    );
}

#[test]
fn a_refusal_names_every_problem_with_its_place_and_changes_nothing() {
    let (server, admin, _) = site_with(TYPES);
    admin.create("posts/old", json!({ "title": "t", "slug": "taken" }));
    admin.create(&draft("tags/hidden"), json!({}));
    let (database, before) = (&server.database, server.database.export());
    database.write("a.png", png(0));
    database.write("fake.png", "no picture");
    let rows = "id,title,Views,kind,slug,code,tags,parent,cover,extra\n\
        good,\"two\nlines\",1,news,,,,,a.png,\n\
        \n\
        a,t,many,odd,,,,,,\n\
        b,,,,,,,,,\n\
        good,t,,,,,,,,\n\
        c,t,,,taken/,same,hidden,,,\n\
        d,t,,,,same,,,,\n\
        e,t,,,,,none,nobody,,\n\
        f,t,,,,,,a,fake.png,\n\
        ,t,,,,,,,,\n\
        g,t\n\
        Total,,1,,,,,,,\n";
    let refusal = failed(database.import_csv(rows, "--map Views=read_count"));
    assert_holds(
        &refusal,
        &[
            "nothing was imported: There are 15 problems",
            "rows.csv, row 2, column \"extra\": No field of posts takes it",
            "row 4, column \"Views\": \"many\" is not an integer",
            "row 4, column \"kind\": \"kind\" must be one of",
            "row 5, column \"title\": \"title\" is required",
            "row 6: The id \"good\" is also that of rows.csv, row 2",
            "row 7, column \"slug\": \"slug\" of posts \"c\" gives it the path \"/taken\"",
            "row 7, column \"tags\": \"tags\" of posts \"c\" refers to tags \"hidden\", which is not published",
            "row 7, column \"code\"",
            "row 8, column \"code\"",
            "row 9, column \"tags\": There is no tags \"none\"",
            "row 9, column \"parent\": There is no posts \"nobody\"",
            "row 10, column \"cover\": \"cover\" takes",
            "row 11: It has no id",
            "row 12: It has only 2 of the 10 cells",
        ],
    );
    for (file, options, cause) in [
        (
            &b"id,title\nTotal,12\n"[..],
            "",
            "row 2: It looks like a row of sums",
        ),
        (
            b"id,title\na,t\nb,\"open\nc,t\n",
            "",
            "row 3: a quote is never closed",
        ),
        (b"id,title\na,one,two\n", "", "\"two\" stands in column 3"),
        (
            b"id,title,title\na,t,t\n",
            "",
            "two columns are named \"title\"",
        ),
        (b"id,title,Title\na,t,u\n", "", "goes to \"title\" too"),
        (
            b"id,title,date\na,t,25/04/2025\nb,t,04/25/2025\n",
            "",
            "written differently",
        ),
        (b"key,title\na,t\n", "", "--id"),
        (
            b"id,title\na,t\n",
            "--map title=titel",
            "The nearest is \"title\"",
        ),
        (b"id,title\na,t\n", "--read bdy", "--read names it"),
        (
            b"id,title\n\xc3\xa9,t\nb,\xe9\n",
            "",
            "line 3 is not UTF-8, but others are",
        ),
        (b"PK\x03\x04", "", "Save the sheet as CSV"),
        (b"", "", "empty"),
    ] {
        assert_holds(&failed(database.import_csv(file, options)), &[cause]);
    }
    assert_holds(
        &failed(database.stemma("import rows.csv --type post")),
        &["stemma init --from"],
    );
    let many = String::from_iter((0..3000).map(|index| format!("{index},\n")));
    assert_holds(
        &failed(database.import_csv(format!("id,title\n{many}"), "")),
        &["first 50 problems"],
    );
    assert_holds(&failed(database.stemma("import rows.csv")), &["--type"]);
    let planned = said(database.import_csv(
        "id,title,cover\nnew,t,a.png\nold,u,\n",
        "--dry-run --branch b",
    ));
    assert_holds(&planned, &["Would import", "1 created, 1 changed"]);
    assert_eq!(database.export(), before);
    assert_eq!(database.sql("SELECT count(*) FROM stemma.blob_chunks"), "0");
}

#[test]
fn files_come_from_inside_their_folders_only() {
    let (server, _, anonymous) = site_with(TYPES);
    let database = &server.database;
    database.write("site/texts/a.html", "<p>Grüße</p>\r\n");
    database.write("pictures/my pool.png", png(1));
    database.write("secret.png", png(2));
    std::os::unix::fs::symlink(
        database.path("secret.png"),
        database.path("pictures/link.png"),
    )
    .unwrap();
    let import = |row: &str| {
        database.write(
            "site/rows.csv",
            format!("id,title,cover,cover.alt,body,seo.page.size\n{row}\n"),
        );
        database.stemma("import site/rows.csv --type posts --files pictures --read body")
    };
    for name in ["../secret.png", "link.png", &database.path("secret.png")] {
        assert_holds(
            &failed(import(&format!("a,t,{name},,,"))),
            &["column \"cover\": There is no file"],
        );
        assert_holds(
            &failed(import(&format!("a,t,,,{name},"))),
            &["column \"body\": There is no file"],
        );
    }
    let row = "a,t,/my%20pool.png,A pool,texts/a.html,3";
    succeeded(import(row));
    let post = set_attributes(&anonymous, "posts/a");
    assert_eq!(
        [
            &post["body"],
            &post["cover"]["alt"],
            &post["cover"]["filename"]
        ],
        ["<p>Grüße</p>\r\n", "A pool", "my pool.png"]
    );
    assert_eq!(post["seo"], json!({ "page": { "size": 3 } }));
    assert_eq!(
        anonymous.get(post["cover"]["url"].as_str().unwrap()).bytes,
        png(1)
    );
    assert_holds(&said(import(row)), &["1 unchanged"]);
    database.write("pictures/my pool.png", png(3));
    assert_holds(&said(import(row)), &["1 changed"]);
    database.assert_exports_whole();
}

#[test]
fn rows_refer_to_later_ones_and_swap_unique_values_across_batches_at_one_instant() {
    let (server, admin, anonymous) = site_with(TYPES);
    let sheet = |swaps: bool| {
        let row = |id: usize| {
            let parent = match id {
                0 | 1 => (2100 - id).to_string(),
                2099 => "1".into(),
                7 => "7".into(),
                _ => String::new(),
            };
            let code = if swaps && id.is_multiple_of(2100) {
                2100 - id
            } else {
                id
            };
            format!("{id},t,{code},{code},{parent}\n")
        };
        format!(
            "id,title,code,slug,parent\n{}",
            String::from_iter((0..=2100).map(row))
        )
    };
    assert_holds(
        &said(server.database.import_csv(sheet(false), "")),
        &["2101 created, 0 changed"],
    );
    for (id, parent) in [("0", "2100"), ("1", "2099"), ("2099", "1"), ("7", "7")] {
        assert_eq!(
            anonymous.get(&format!("posts/{id}/parent")).at("/data/id"),
            parent
        );
        assert_eq!(anonymous.history(&format!("posts/{id}")).len(), 1);
        assert_eq!(
            admin.get(&format!("posts/{id}")).meta("isWorkingCopy"),
            true
        );
    }
    assert_eq!(admin.history("posts/0").len(), 1);
    assert_eq!(anonymous.get("posts?page[size]=3").ids(), ["0", "1", "2"]);
    assert_eq!(
        server
            .database
            .sql("SELECT count(DISTINCT since) FROM stemma.publications"),
        "1"
    );
    assert_holds(
        &said(server.database.import_csv(sheet(true), "")),
        &["2 changed, 2099 unchanged"],
    );
    assert_eq!(anonymous.get("system/paths/0").at("/data/id"), "2100");
    server.database.assert_exports_whole();
}

#[test]
fn an_import_publishes_nothing_of_an_editors_and_undoes_no_withdrawal() {
    let (server, admin, anonymous) = site_with(TYPES);
    let import = |title: &str, options: &str| {
        let rows = ["edited", "withdrawn", "deleted", "begun"].map(|id| format!("{id},{title}\n"));
        said(
            server
                .database
                .import_csv(format!("id,title\n{}", rows.concat()), options),
        )
    };
    assert_holds(&import("one", "--draft"), &["as drafts", "4 created"]);
    assert!(anonymous.get("posts").ids().is_empty());
    admin.save(&draft("posts/begun"), json!({ "body": "MARKER" }));
    import("one", "");
    assert_eq!(admin.get("posts/edited").meta("isWorkingCopy"), true);
    admin.save("posts/edited", json!({ "kind": "news" }));
    admin.save(&draft("posts/edited"), json!({ "body": "MARKER" }));
    admin.post("posts/withdrawn/unpublish").is(204);
    admin.delete("posts/deleted").is(204);

    assert_holds(
        &import("two", ""),
        &[
            "2 changed",
            "2 left as someone has unpublished or deleted them",
        ],
    );
    assert_eq!(
        anonymous.get("posts?filter[fulltext]=two").ids(),
        ["edited", "begun"]
    );
    assert_eq!(
        set_attributes(&anonymous, "posts/edited"),
        json!({ "title": "two", "kind": "news" })
    );
    assert!(!anonymous.get("posts").text().contains("MARKER"));
    let merged = admin.post("posts/edited/publish").is(200);
    assert_eq!(
        [merged.attribute("title"), merged.attribute("body")],
        ["two", "MARKER"]
    );
    assert_eq!(admin.get(&draft("posts/begun")).attribute("body"), "MARKER");
    admin
        .post("posts/begun/publish")
        .fails(409, "merge-conflict");

    import("three", "--branch review");
    assert_holds(
        &import("three", "--branch review"),
        &["0 changed, 2 unchanged"],
    );
    assert_eq!(anonymous.get("posts/edited").attribute("title"), "two");
    admin.post("system/branches/review/publish").is(200);
    assert_eq!(
        anonymous.get("posts?filter[title]=three").ids(),
        ["edited", "begun"]
    );
    assert_holds(
        &failed(server.database.import_csv("id\n", "--branch review")),
        &["review"],
    );
    server.database.assert_exports_whole();
}

#[test]
fn the_work_grows_with_the_rows_even_where_the_statistics_know_of_none() {
    let database = Database::new(TYPES);
    let sheet = |header: &str, row: fn(usize) -> String| {
        format!("{header}\n{}", String::from_iter((0..400).map(row)))
    };
    database.write("tags.csv", sheet("id", |id| format!("{id}\n")));
    succeeded(database.stemma("import tags.csv --type tags"));
    succeeded(database.import_csv(
        sheet("id,title,code,slug,tags", |id| {
            format!("{id},t,{id},{id},{id}\n")
        }),
        "",
    ));
    eventually("the import's sessions have reported", || {
        database.sessions("true") == 0
    });
    let read = database.sql("SELECT sum(idx_tup_fetch + seq_tup_read) FROM pg_stat_user_tables");
    assert!(
        (400..40_000).contains(&read.parse::<u32>().unwrap()),
        "{read}"
    );
}
