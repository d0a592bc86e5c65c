//! Runs the README's tour, exactly as it is printed, against the demo.

use crate::support::*;

#[test]
fn the_readmes_tour_does_what_its_comments_say() {
    let readme = include_str!("../../README.md");
    let tour = readme
        .split("```sh\n")
        .map(|rest| rest.split("```").next().unwrap())
        .find(|block| block.contains("curl"))
        .unwrap();
    let database = Database::new("");
    std::fs::remove_file(database.folder.path().join("stemma.toml")).unwrap();
    let server = database.serve_with(&[("STEMMA_DEMO", "1"), ("STEMMA_ADMIN_TOKEN", "")]);
    let log = server.log();
    let secret = log
        .split("shown only now): ")
        .nth(1)
        .unwrap()
        .lines()
        .next()
        .unwrap();
    let printed: Vec<&str> = log
        .lines()
        .filter_map(|line| line.strip_prefix("  "))
        .collect();
    assert!(printed.len() >= 4);
    printed
        .iter()
        .for_each(|url| drop(server.anonymous().get(url).is(200)));

    let script = tour
        .replace("localhost:8080", &server.address)
        .replace("stemma_...", secret);
    let output = succeeded(
        std::process::Command::new("sh")
            .args(["-ec", &script])
            .env("no_proxy", "*")
            .output()
            .unwrap(),
    );
    let replies: Vec<Value> = serde_json::Deserializer::from_str(&output)
        .into_iter()
        .map(Result::unwrap)
        .collect();
    let (old, new) = ("What lives in a rock pool", "Life in a rock pool");
    let titles: Vec<&Value> = replies[..4]
        .iter()
        .map(|reply| &reply["data"]["attributes"]["title"])
        .collect();
    assert_eq!(titles, [new, old, new, new]);
    assert_eq!(
        replies[3]["data"]["meta"]["revision"]["isLatestVersion"],
        true
    );
    assert_eq!(
        replies[4]["data"]
            .as_array()
            .unwrap()
            .iter()
            .map(|data| &data["attributes"]["title"])
            .collect::<Vec<_>>(),
        [new, old, old]
    );
    assert_eq!(replies[5]["data"].as_array().unwrap().len(), 2);

    // A second start loads nothing again.
    assert_eq!(
        database
            .serve_with(&[("STEMMA_DEMO", "1")])
            .anonymous()
            .history("articles/rock-pools")
            .len(),
        3
    );
    assert_eq!(
        server
            .anonymous()
            .bearer(secret)
            .get("system/branches/summer/diff")
            .at("/meta/changes")
            .as_array()
            .unwrap()
            .len(),
        3
    );
}

#[test]
fn the_check_of_tracked_files_refuses_scratch_and_large_ones() {
    let folder = tempfile::tempdir().unwrap();
    let check = |name: &str, bytes: usize| {
        std::fs::write(folder.path().join(name), vec![0; bytes]).unwrap();
        let script = concat!(
            "git init -q && git add . && ",
            env!("CARGO_MANIFEST_DIR"),
            "/scripts/check-files ."
        );
        isolated("sh")
            .args(["-c", script])
            .current_dir(folder.path())
            .output()
            .unwrap()
    };
    succeeded(check("picture.png", 100 << 10));
    assert_holds(&failed(check("fs.tmp", 1)), &["fs.tmp"]);
    assert_holds(&failed(check("film.mp4", 16 << 20)), &["film.mp4"]);
}
