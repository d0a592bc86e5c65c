//! Every release opens what earlier ones wrote. A fixture is never edited; a new format gets a new
//! folder.

use crate::support::*;

const CONFIG: &str = include_str!("../fixtures/format-1/stemma.toml");
const HISTORY: &str = include_str!("../fixtures/format-1/history.jsonl");
const DUMP: &str = include_str!("../fixtures/format-1/database.sql");

/// What the release that wrote the fixture answered: one request a line, with its caller, status
/// and document.
const REPLIES: &str = include_str!("../fixtures/format-1-replies.jsonl");

/// Lets a PostgreSQL that is built without lz4 load the dump, as the first migration does.
fn portable(dump: &str) -> String {
    let choice = "ALTER TABLE ONLY stemma.contents ALTER COLUMN attributes SET COMPRESSION lz4;";
    let if_possible =
        format!("DO $$ BEGIN {choice} EXCEPTION WHEN feature_not_supported THEN NULL; END $$;");
    dump.replace(choice, &if_possible)
}

/// Whether `now` has every member and value that `then` had.
fn keeps(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => then
            .iter()
            .all(|(name, it)| now.get(name).is_some_and(|now| keeps(now, it))),
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len() && now.iter().zip(then).all(|(a, b)| keeps(a, b))
        }
        _ => now == then,
    }
}

fn assert_reads_as_it_did(server: &Server) {
    assert!(REPLIES.lines().count() > 50);
    for line in REPLIES.lines() {
        let then: Value = serde_json::from_str(line).unwrap();
        let client = if then["caller"] == "admin" {
            server.admin()
        } else {
            server.anonymous()
        };
        let now = client.with("host", "h").get(then["path"].as_str().unwrap());
        assert!(
            then["status"] == now.status && keeps(&now.json, &then["document"]),
            "{line}\n{}",
            now.text()
        );
    }
}

/// Later releases may add members and lines, but must keep all of these.
fn assert_whole(database: &Database) -> Server {
    let server = database.serve();
    assert_reads_as_it_did(&server);
    let parse = |file: &str| {
        file.lines()
            .skip(1)
            .map(|line| serde_json::from_str(line).unwrap())
            .collect::<Vec<Value>>()
    };
    let (expected, exported) = (parse(HISTORY), parse(&database.export()));
    assert_eq!(exported.len(), expected.len());
    for (exported, expected) in exported.iter().zip(&expected) {
        expected
            .as_object()
            .unwrap()
            .iter()
            .for_each(|(name, value)| assert_eq!(&exported[name], value));
    }
    let (admin, anonymous) = (server.admin(), server.anonymous());
    let article = anonymous.get("articles?filter[slug]=fix&include=author,blocks");
    assert_eq!(
        [
            article.at("/data/0/attributes/body"),
            article.at("/included/0/attributes/name")
        ],
        ["draft", "published"]
    );
    let first = admin
        .get("people/p/versions")
        .at("/data")
        .as_array()
        .unwrap()
        .last()
        .unwrap()
        .clone();
    assert_eq!(
        anonymous.get("people/p").meta("firstPublishedAt"),
        first["meta"]["revision"]["publishedAt"]
    );
    assert_eq!(admin.get(&on("open", "tags")).ids(), ["published", "open"]);
    assert_eq!(
        admin
            .get(&as_of(expected[1]["at"].as_str().unwrap(), "people"))
            .ids(),
        ["p"]
    );
    admin.post("articles/a/publish").is(200);
    admin.post("system/branches/open/publish").is(200);
    server
}

#[test]
fn a_history_file_of_format_1_imports_whole() {
    let database = Database::new(CONFIG);
    database.import(HISTORY);
    assert_eq!(database.export(), HISTORY);
    assert_whole(&database);
}

#[test]
fn a_database_of_format_1_opens_whole() {
    let database = Database::new(CONFIG);
    database.sql(&portable(DUMP));
    let format = || database.sql("SELECT max(version) FROM stemma._sqlx_migrations");
    assert_holds(&succeeded(database.run(&["check"])), &["is valid"]);
    assert_eq!(format(), "1");
    let server = assert_whole(&database);
    assert_ne!(format(), "1");
    let publisher = server.anonymous().bearer("the-secret-of-the-fixture");
    assert_eq!(
        publisher
            .get("system/schedules")
            .at("/data/0/attributes/state"),
        "pending"
    );
}

/// Format 2 adds ids that are used again, `meta` on references, and the key of page cursors.
mod format_2 {
    use super::*;

    const CONFIG: &str = include_str!("../fixtures/format-2/stemma.toml");
    const HISTORY: &str = include_str!("../fixtures/format-2/history.jsonl");
    const DUMP: &str = include_str!("../fixtures/format-2/database.sql");

    fn assert_whole(database: &Database) -> Server {
        let server = database.serve();
        assert_eq!(database.export(), HISTORY);
        let old = server.admin().get("articles/old");
        assert_eq!(old.at("/data/relationships/author/data"), &Value::Null);
        assert_holds(&old.text(), &[r#""meta":{"width":1.50,"alt":"A harbour"}"#]);
        assert_eq!(
            server
                .anonymous()
                .get("articles/new/author")
                .attribute("name"),
            "second"
        );
        server
    }

    #[test]
    fn a_history_file_imports_whole() {
        let database = Database::new(CONFIG);
        database.import(HISTORY);
        assert_whole(&database);
    }

    #[test]
    fn a_database_opens_whole_and_its_cursors_still_work() {
        let database = Database::new(CONFIG);
        database.sql(&portable(DUMP));
        let server = assert_whole(&database);
        assert_eq!(
            server
                .anonymous()
                .get("articles?page[after]=1DRMenmyt7wJbkXlpwVy2g")
                .ids(),
            ["new"]
        );
    }
}

/// The rest of format 2: files, search, languages, STAC, people and reviews.
mod format_2_in_full {
    use super::*;

    const CONFIG: &str = include_str!("../fixtures/format-2/full/stemma.toml");
    const HISTORY: &str = include_str!("../fixtures/format-2/full/history.jsonl");
    const DUMP: &str = include_str!("../fixtures/format-2/full/database.sql");

    fn assert_whole(database: &Database) -> Server {
        let server = database.serve();
        assert_eq!(database.export(), HISTORY);
        let anonymous = server.anonymous();
        let moved = anonymous.get("system/paths/blog/old").is(301);
        assert!(moved.header("location").ends_with("/blog/tides"));
        let search = || {
            anonymous
                .get("/es/jsonapi/articles?filter[fulltext]=mareas")
                .is(200)
        };
        eventually("the words are indexed", || {
            !search().text().contains("searchIncomplete")
        });
        let sorted = anonymous.get("/es/jsonapi/articles?sort=title");
        assert_eq!(
            sorted.at("/data"),
            anonymous.get("/es/jsonapi/articles").at("/data")
        );
        let spanish = search();
        assert_eq!(spanish.at("/data/0/attributes/title"), "Mareas");
        let leaflet = anonymous.get(&spanish.text_at("/data/0/attributes/leaflet/url"));
        assert_eq!(leaflet.text(), "High water at six.");
        assert_eq!(
            ids(anonymous.get("/stac/search?bbox=0,0,2,2").at("/features")),
            ["cove"]
        );
        server
    }

    #[test]
    fn a_history_file_imports_whole() {
        let database = Database::new(CONFIG);
        database.import(HISTORY);
        assert_whole(&database);
    }

    #[test]
    fn a_database_opens_whole_with_its_passwords_and_approvals() {
        let database = Database::new(CONFIG);
        database.sql(&portable(DUMP));
        let server = assert_whole(&database);
        let login =
            json!({ "email": "desk@example.org", "password": "the password of the fixture" });
        let session = server
            .anonymous()
            .send("POST", "/auth/login", login)
            .is(200);
        let desk = server.anonymous().bearer(&session.text_at("/token"));
        desk.post("notices/closed/publish").is(200);
    }
}

#[test]
fn a_released_database_gains_locales_and_keeps_its_revisions_and_replies() {
    let localized = ["string", "text"]
        .iter()
        .fold(CONFIG.to_owned(), |config, kind| {
            let key = format!("type = \"{kind}\"");
            config.replace(&key, &format!("{key}, localized = true"))
        });
    let database = Database::new(&format!(
        "{localized}\n[locales]\ndefault = \"en\"\nothers = [\"de\"]"
    ));
    database.sql(&portable(DUMP));
    assert_holds(
        &succeeded(database.run(&["check"])),
        &["become originals in en"],
    );
    let stored = || {
        let rows = |table| {
            database.sql(&format!(
                "SELECT xmin, jsonb_strip_nulls(to_jsonb(t)) FROM stemma.{table} t ORDER BY 2"
            ))
        };
        ["contents", "revisions"].map(rows)
    };
    let rows = stored();
    let server = database.serve();
    assert_reads_as_it_did(&server);
    assert!(
        stored() == rows
            && database
                .export()
                .starts_with(r#"{"event":"format","version":1}"#)
    );

    let (id, before) = (
        &server.admin().get("articles").ids()[0],
        server.anonymous().get("articles").json,
    );
    server.admin().save(
        &format!("articles/{id}?langCode=de"),
        json!({ "title": "Deutsch" }),
    );
    let mut after = server.anonymous().get("articles").json;
    assert_eq!(after["data"][0]["meta"]["locales"], json!(["en", "de"]));
    after["data"][0]["meta"]["locales"] = json!(["en"]);
    assert_eq!(after, before);
}
