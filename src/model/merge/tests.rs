//! Properties of the merge, and its agreement with git on real edits.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};

use rand::prelude::*;
use serde_json::json;

use super::*;
use crate::config::{Config, EXAMPLE};
use crate::model::content::Reference;
use crate::model::ids::RevisionId;

fn articles() -> ContentType {
    Config::parse(EXAMPLE, "", "".as_ref()).unwrap().schema.types.remove(0)
}

fn merge_text(base: &str, target: &str, source: &str) -> Option<String> {
    text::merge(base, target, source, diff::deadline())
}

/// Words and members are unique numbers, so each can be traced through a merge.
#[derive(Clone, Debug, Default)]
struct Sample {
    title: i64,
    words: Vec<i64>,
    keys: HashMap<i64, i64>,
    members: Vec<i64>,
}

impl Sample {
    fn edited(&self, edits: usize, random: &mut StdRng) -> Self {
        let mut sample = self.clone();
        for _ in 0..edits {
            let fresh = random.random_range(0..1 << 40);
            let is_text = random.random_bool(0.6);
            let list = if is_text { &mut sample.words } else { &mut sample.members };
            let place = random.random_range(0..=list.len());
            match random.random_range(0..12) {
                0 => sample.title = fresh,
                1 => _ = sample.keys.remove(&(fresh % 5)),
                2 | 3 => _ = sample.keys.insert(fresh % 5, fresh),
                4 if !is_text && list.len() > 1 => list.swap(0, 1),
                5 | 6 if place < list.len() => _ = list.remove(place),
                _ => list.insert(place, fresh),
            }
        }
        sample
    }

    fn content(&self) -> Content {
        let body: String =
            self.words.iter().map(|word| format!("{word}{}", if word % 4 == 0 { "\n" } else { " " })).collect();
        let member =
            |key: &i64| Reference { resource: *key, type_key: 1, id: key.to_string(), revision: RevisionId(0) };
        let mut content = Content::default();
        for (name, value) in
            [("title", json!(self.title.to_string())), ("body", json!(body)), ("seo", json!(self.keys))]
        {
            content.set_attribute(name, value);
        }
        content.set_members("tags", self.members.iter().map(member).collect());
        content
    }
}

#[test]
fn merging_with_an_unchanged_side_gives_the_other_side() {
    let (ty, mut random) = (articles(), StdRng::seed_from_u64(1));
    for _ in 0..300 {
        let base = Sample::default().edited(40, &mut random);
        let (changed, base) = (base.edited(6, &mut random).content(), [base.content()]);
        for merged in [
            merge(&ty, &base, &base[0], &changed),
            merge(&ty, &base, &changed, &base[0]),
            merge(&ty, &base, &changed, &changed),
        ] {
            assert!(merged.conflicts.is_empty() && merged.content == changed);
        }
    }
}

#[test]
fn no_change_by_either_side_vanishes_without_a_conflict() {
    let (ty, mut random, mut clean) = (articles(), StdRng::seed_from_u64(2), 0);
    for _ in 0..2000 {
        let base = Sample::default().edited(60, &mut random);
        let sides = [base.edited(3, &mut random), base.edited(3, &mut random)];
        let merged = merge(&ty, &[base.content()], &sides[0].content(), &sides[1].content());
        if !merged.conflicts.is_empty() {
            continue;
        }
        clean += 1;
        let attributes = &merged.content.attributes;
        let words: Vec<i64> =
            attributes["body"].as_str().unwrap().split_whitespace().map(|word| word.parse().unwrap()).collect();
        let members: Vec<i64> = merged.content.members("tags").iter().map(|member| member.resource).collect();
        for (result, list) in [(&words, (|it| &it.words) as fn(&Sample) -> &Vec<i64>), (&members, |it| &it.members)] {
            let is_kept =
                |item: &&i64| !list(&base).contains(item) || sides.iter().all(|side| list(side).contains(item));
            let expected: BTreeSet<&i64> = sides.iter().flat_map(list).filter(is_kept).collect();
            assert_eq!(
                (result.iter().collect::<BTreeSet<_>>(), result.len()),
                (expected.clone(), expected.len()),
                "{base:?} {sides:?}"
            );
            let order = |items: &[i64]| {
                items.iter().filter(|it| list(&base).contains(it) && result.contains(it)).copied().collect::<Vec<_>>()
            };
            sides
                .iter()
                .filter(|side| order(list(side)) != order(list(&base)))
                .for_each(|side| assert_eq!(order(result), order(list(side))));
        }
        for side in &sides {
            assert!(side.title == base.title || attributes["title"] == side.content().attributes["title"]);
            (0..5)
                .filter(|key| side.keys.get(key) != base.keys.get(key))
                .for_each(|key| assert_eq!(attributes["seo"][key.to_string()], json!(side.keys.get(&key))));
        }
    }
    assert!(clean > 1000, "{clean}");
}

#[test]
fn different_words_of_a_line_merge_and_the_same_word_conflicts() {
    assert_eq!(merge_text("one two three", "ONE two three", "one TWO three").unwrap(), "ONE TWO three");
    assert_eq!(merge_text("潮は満ちて引く", "波は満ちて引く", "潮は満ちて退く").unwrap(), "波は満ちて退く");
    assert_eq!(merge_text("one two three", "one TWO three", "one 2 three"), None);
    assert_eq!(merge_text("a\nb c\nd\n", "a\nd\n", "a\nb C\nd\n"), None);
}

#[test]
fn out_of_time_a_merge_conflicts_rather_than_guess() {
    let text = |seed: u64| {
        StdRng::seed_from_u64(seed).random_iter::<u8>().take(100_000).map(|n| format!("{n}\n")).collect::<String>()
    };
    assert_eq!(text::merge(&text(1), &text(2), &text(3), Instant::now()), None);
}

#[test]
fn with_several_bases_a_field_merges_only_if_all_agree() {
    let content = |title: &str, slug: &str| Content {
        attributes: json!({ "title": title, "slug": slug }).as_object().unwrap().clone(),
        ..Content::default()
    };
    let merged =
        merge(&articles(), &[content("x", "old"), content("y", "old")], &content("x", "old"), &content("y", "new"));
    assert_eq!(
        (merged.conflicts, &merged.content.attributes["slug"]),
        (vec![Field::Attribute("title".into())], &json!("new"))
    );
}

/// Undoes one edit of a Python Enhancement Proposal while the next one lands.
#[test]
fn real_edits_merge_as_git_merges_them() {
    let report = |text: String| std::io::stderr().write_all(text.as_bytes()).unwrap();
    let Some(shared) = std::env::var_os("STEMMA_SHARED") else {
        return report("skipped the comparison with git: STEMMA_SHARED is not set\n".into());
    };
    let packed = std::fs::File::open(std::path::Path::new(&shared).join("data/peps.jsonl.zst")).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let mut bodies: HashMap<String, Vec<String>> = HashMap::new();
    let (mut candidates, mut counts) = (0, HashMap::<&str, usize>::new());
    for line in BufReader::new(zstd::Decoder::new(packed).unwrap()).lines() {
        let event: Value = serde_json::from_str(&line.unwrap()).unwrap();
        let Some(body) = event["attributes"]["body"].as_str() else { continue };
        let recent = bodies.entry(event["id"].to_string()).or_default();
        recent.push(body.to_owned());
        recent.dedup();
        let [undone, base, next] = &recent[..] else { continue };
        candidates += 1;
        if candidates % 8 == 0 {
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
                report(format!("{outcome}: PEP {} at revision {}\n", event["id"], event["revision"]));
            }
            *counts.entry(outcome).or_default() += 1;
        }
        recent.remove(0);
    }
    report(format!("merges compared with git: {counts:?}\n"));
    let clean: usize =
        ["the same", "different", "only git merges"].iter().filter_map(|outcome| counts.get(outcome)).sum();
    assert!(clean >= 300 && counts["the same"] * 100 >= clean * 98);
}
