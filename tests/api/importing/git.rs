//! Markdown with its git history.

use std::collections::BTreeSet;

use super::*;

struct Repository<'a> {
    database: &'a Database,
    /// Each commit's time, and the text of each post in it.
    moments: Vec<(String, BTreeSet<String>)>,
}

/// Long enough for git to recognise after a rename, and unlike any other.
fn post(name: &str, head: &str, ending: &str) -> String {
    format!(
        "---\ntitle: {name}\n{head}---\n{}{ending}",
        format!("The story of {name}, {name} and {name}.\n").repeat(9)
    )
}

impl<'a> Repository<'a> {
    fn new(database: &'a Database) -> Self {
        let repository = Self {
            database,
            moments: Vec::new(),
        };
        repository.git("init -q -b main", "");
        repository
    }

    fn git(&self, arguments: &str, time: &str) -> String {
        let mut command = std::process::Command::new("git");
        command
            .current_dir(self.database.folder.path())
            .env("GIT_CONFIG_GLOBAL", "/dev/null");
        command
            .args(["-c", "user.name=Zoë", "-c", "user.email=zoe@example.org"])
            .args(arguments.split(' '));
        let output = command.env("GIT_COMMITTER_DATE", time).output().unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    fn commit(&mut self, subject: &str) {
        let time = format!("{}-01-01T00:00:00Z", 2001 + self.moments.len());
        self.git("add -A", "");
        self.git(&format!("commit -q --allow-empty -m {subject}"), &time);
        let files = self.git("ls-files -z -- old/*.md blog/*.md", "");
        let text = |file: &str| {
            let bytes = std::fs::read(self.database.path(file)).unwrap();
            let text = String::from_utf8(bytes.clone())
                .unwrap_or_else(|_| bytes.iter().map(|it| *it as char).collect());
            text.split("---\n").last().unwrap().to_owned()
        };
        self.moments
            .push((time, files.split_terminator('\0').map(text).collect()));
    }

    fn import(&self, options: &str) -> String {
        said(
            self.database
                .stemma(format!("import blog --type posts --git {options}").trim()),
        )
    }

    fn assert_agrees(&self, admin: &Client) {
        for (time, texts) in &self.moments {
            let posts = admin.all(&as_of(time, "posts"));
            let bodies = posts.iter().map(|it| {
                it["attributes"]["body"]
                    .as_str()
                    .unwrap()
                    .split("---\n")
                    .last()
                    .unwrap()
                    .to_owned()
            });
            assert_eq!(
                (posts.len(), &BTreeSet::from_iter(bodies)),
                (texts.len(), texts),
                "{time}"
            );
        }
    }
}

#[test]
fn each_commit_is_a_version_through_renames_and_deletions_and_later_runs_keep_up() {
    let (server, admin, anonymous) = site_with(TYPES);
    let (database, mut repository) = (&server.database, Repository::new(&server.database));
    database.write(
        "old/tides.md",
        post(
            "tides",
            "layout: post\nread_count: many\nslug: first\nkind: news\n",
            "",
        ),
    );
    database.write("old/gulls.md", post("gulls", "broken: a: b\n", ""));
    database.write("README.md", "Not a post.");
    repository.commit("Start");
    database.write(
        "old/gulls.md",
        [post("gulls", "", "caf").as_bytes(), b"\xe9"].concat(),
    );
    repository.commit("Mend");
    repository.git("mv old blog", "");
    database.write("blog/gulls.md", post("gulls", "", ""));
    database.write("blog/crabs.md", post("crabs", "parent: zebra\n", ""));
    database.write("blog/zebra.md", post("zebra", "parent: crabs\n", ""));
    repository.commit("Move");
    repository.git("checkout -q -b side", "");
    database.write("blog/tides.md", post("tides", "", "MARKER"));
    repository.git("commit -qam Aside", "2030-01-01T00:00:00Z");
    database.write("blog/tides.md", post("tides", "slug: second\n", "Merged."));
    repository.git("commit -qam Again", "2030-01-01T00:00:00Z");
    repository.git("checkout -q main", "");
    repository.git("merge -q --no-ff --no-commit side", "");
    repository.git("rm -q blog/gulls.md", "");
    repository.commit("Merge");
    repository.git("mv blog/tides.md blog/über-tides.md", "");
    database.write("blog/crabs.md", post("crabs", "parent: zebra\n", "More."));
    repository.commit("Rename");

    let warnings = [
        "\"layout\", which no field shows",
        "\"read_count\" does not fit",
        "old/gulls.md at commit",
        "windows-1252",
    ];
    assert_holds(&repository.import(""), &warnings);
    repository.assert_agrees(&admin);
    assert_eq!(
        anonymous.get("posts").ids(),
        ["über-tides", "crabs", "zebra"]
    );
    let versions = admin.all("posts/über-tides/version-history");
    let facts = versions.iter().map(|it| {
        ["summary", "author", "publishedAt"]
            .map(|name| it["meta"]["revision"][name].as_str().unwrap())
    });
    assert_eq!(
        Vec::from_iter(facts),
        [
            ["Merge", "Zoë", "2004-01-01T00:00:00Z"],
            ["Start", "Zoë", "2001-01-01T00:00:00Z"]
        ]
    );
    assert_eq!(
        [
            &versions[0]["attributes"]["kind"],
            &versions[1]["attributes"]["read_count"]
        ],
        [&json!(null), &json!("many")]
    );
    assert!(
        repository
            .git("log --format=%H", "")
            .contains(versions[0]["meta"]["revision"]["id"].as_str().unwrap())
    );
    assert_eq!(
        admin
            .get(&as_of("2003-06-01", "posts/crabs/parent"))
            .at("/data/id"),
        "zebra"
    );
    anonymous.get("system/paths/first").is(301);
    let before = database.export();
    assert!(!before.contains("MARKER"));
    repository.import("");
    assert_eq!(database.export(), before);

    repository.git("mv blog/crabs.md blog/shellfish.md", "");
    database.write("blog/gulls.md", post("gulls", "", "Back."));
    repository.commit("Return");
    database.write("blog/crabs.md", post("another", "", ""));
    database.write("blog/shellfish.md", post("crabs", "", "Most."));
    repository.git("mv blog/zebra.md zebra.md", "");
    repository.commit("Reuse");
    assert_holds(
        &repository.import(""),
        &["1 created, 2 changed", "1 deleted"],
    );
    repository.assert_agrees(&admin);
    assert_eq!(anonymous.history("posts/crabs").len(), 3);
    assert_eq!(
        anonymous
            .get("posts?filter[id][operator]=STARTS_WITH&filter[id][value]=crabs~")
            .ids()
            .len(),
        1
    );

    // No later run undoes what editors do.
    admin.save("posts/crabs", json!({ "title": "Edited" }));
    admin
        .post(&at(&admin.history("posts/zebra")[0], "posts/zebra/restore"))
        .is(200);
    let before = database.export();
    repository.import("");
    assert_eq!(database.export(), before);
    database.assert_exports_whole();
}

#[test]
fn what_ends_up_live_is_checked_and_nothing_is_put_before_a_resources_own_past() {
    let (server, admin, anonymous) = site_with(TYPES);
    let (database, mut repository) = (&server.database, Repository::new(&server.database));
    database.write("blog/a.md", post("a", "", "1"));
    database.write("blog/b.md", post("b", "", "1"));
    repository.commit("One");
    database.write("blog/a.md", post("a", "kind: odd\n", "2"));
    repository.commit("Two");
    assert_holds(
        &failed(database.stemma("import blog --type posts --git")),
        &["blog/a.md at commit", "key \"kind\""],
    );
    assert!(admin.get(&draft("posts")).ids().is_empty());

    database.write("blog/a.md", post("a", "", "3"));
    database.write("blog/b.md", post("b", "draft: true\n", "MARKER"));
    repository.commit("Three");
    database.write("blog/c.md", "Not committed.");
    admin.create("posts/a", json!({ "title": "Made here" }));
    let said = repository.import("--hold-drafts --skip draft");
    assert_holds(&said, &["get only the last one", "not committed"]);
    assert_eq!(anonymous.history("posts/a").len(), 2);
    assert_eq!(anonymous.get("posts").ids(), ["a"]);
    assert_eq!(admin.get(&as_of("2002-06-01", "posts")).ids(), ["b"]);

    std::fs::remove_file(database.path("blog/c.md")).unwrap();
    database.write("blog/b.md", post("b", "", "4"));
    repository.commit("Four");
    repository.import("--hold-drafts --skip draft");
    assert_eq!(admin.get("posts/b").meta("isWorkingCopy"), true);

    repository.git("rm -q blog/b.md", "");
    database.write("blog/a.md", post("a", "", "5"));
    repository.commit("Five");
    repository.import("--branch review --skip draft");
    assert_eq!(anonymous.get("posts").ids(), ["a", "b"]);
    admin.post("system/branches/review/publish").is(200);
    assert!(
        anonymous
            .get("posts/a")
            .text_at("/data/attributes/body")
            .ends_with('5')
    );
    anonymous.get("posts/b").is(404);
    database.assert_exports_whole();
}
