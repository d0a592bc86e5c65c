//! Compares merges of real edits with those of git.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};

use serde_json::Value;

use super::merge_text;

/// Undoes one edit of a Python Enhancement Proposal while the next one lands. `MERGE_SAMPLE=1`
/// tries all.
#[test]
#[ignore = "needs STEMMA_SHARED"]
fn real_edits_merge_as_git_merges_them() {
    let report = |text: String| std::io::stderr().write_all(text.as_bytes()).unwrap();
    let shared = std::env::var_os("STEMMA_SHARED").expect("STEMMA_SHARED is not set");
    let one_in: usize = std::env::var("MERGE_SAMPLE").map_or(8, |text| text.parse().unwrap());
    let packed =
        std::fs::File::open(std::path::Path::new(&shared).join("data/peps.jsonl.zst")).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let mut bodies: HashMap<String, Vec<String>> = HashMap::new();
    let (mut candidates, mut counts) = (0, HashMap::<&str, usize>::new());
    for line in BufReader::new(zstd::Decoder::new(packed).unwrap()).lines() {
        let event: Value = serde_json::from_str(&line.unwrap()).unwrap();
        let Some(body) = event["attributes"]["body"].as_str() else {
            continue;
        };
        let recent = bodies.entry(event["id"].to_string()).or_default();
        recent.push(body.to_owned());
        recent.dedup();
        let [undone, base, next] = &recent[..] else {
            continue;
        };
        candidates += 1;
        if candidates % one_in == 0 {
            for (name, text) in [("undone", undone), ("base", base), ("next", next)] {
                std::fs::write(folder.path().join(name), text).unwrap();
            }
            let git = std::process::Command::new("git")
                .args(["merge-file", "-p", "undone", "base", "next"])
                .current_dir(&folder)
                .output()
                .unwrap();
            let outcome = match (git.status.success(), merge_text(base, undone, next)) {
                (true, Some(ours)) if ours.as_bytes() == git.stdout => "the same",
                (true, Some(_)) => "different",
                (true, None) => "only git merges",
                (false, Some(_)) => "only Stemma merges",
                (false, None) => "both conflict",
            };
            if ["different", "only git merges"].contains(&outcome) {
                report(format!(
                    "{outcome}: PEP {} at revision {}\n",
                    event["id"], event["revision"]
                ));
            }
            *counts.entry(outcome).or_default() += 1;
        }
        recent.remove(0);
    }
    report(format!("merges compared with git: {counts:?}\n"));
    let clean: usize = ["the same", "different", "only git merges"]
        .iter()
        .filter_map(|outcome| counts.get(outcome))
        .sum();
    assert_eq!(counts.get("different"), None);
    assert!(clean >= 300 && counts["the same"] * 100 >= clean * 98);
}
