//! Properties of the merge, and its agreement with git on real edits.

mod against_git;

use std::collections::{BTreeMap, HashSet};

use rand::prelude::*;
use serde_json::json;

use super::*;
use crate::config::{Config, EXAMPLE};
use crate::model::content::Reference;
use crate::model::ids::RevisionId;

fn articles() -> ContentType {
    Config::parse(EXAMPLE, "", "".as_ref())
        .unwrap()
        .schema
        .types
        .remove(0)
}

fn merge_text(base: &str, target: &str, source: &str) -> Option<String> {
    text::merge([base, target, source], Granularity::Word, diff::deadline()).ok()
}

/// Words and members are unique numbers, so each can be traced through a merge.
#[derive(Clone, Debug, Default)]
struct Sample {
    title: i64,
    words: Vec<i64>,
    keys: BTreeMap<i64, i64>,
    members: Vec<i64>,
}

impl Sample {
    fn edited(&self, edits: usize, random: &mut StdRng) -> Self {
        let mut sample = self.clone();
        for _ in 0..edits {
            let fresh = random.random_range(0..1 << 40);
            let is_text = random.random_bool(0.6);
            let list = if is_text {
                &mut sample.words
            } else {
                &mut sample.members
            };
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
        let body: String = self
            .words
            .iter()
            .map(|word| format!("{word}{}", if word % 4 == 0 { "\n" } else { " " }))
            .collect();
        let member = |key: &i64| Reference {
            resource: *key,
            type_key: 1,
            id: key.to_string(),
            revision: RevisionId(0),
            meta: None,
        };
        let mut content = Content::default();
        for (name, value) in [
            ("title", json!(self.title.to_string())),
            ("body", json!(body)),
            ("seo", json!(self.keys)),
        ] {
            content.set_attribute(name, (&value).into());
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
        let merged = merge(
            &ty,
            &[base.content()],
            &sides[0].content(),
            &sides[1].content(),
        );
        if !merged.conflicts.is_empty() {
            continue;
        }
        clean += 1;
        let attributes = json!(merged.content.attributes);
        let words: Vec<i64> = attributes["body"]
            .as_str()
            .unwrap()
            .split_whitespace()
            .map(|word| word.parse().unwrap())
            .collect();
        let members: Vec<i64> = merged
            .content
            .members("tags")
            .iter()
            .map(|member| member.resource)
            .collect();
        for (result, list) in [
            (&words, (|it| &it.words) as fn(&Sample) -> &Vec<i64>),
            (&members, |it| &it.members),
        ] {
            let is_kept = |item: &&i64| {
                !list(&base).contains(item) || sides.iter().all(|side| list(side).contains(item))
            };
            let expected: BTreeSet<&i64> = sides.iter().flat_map(list).filter(is_kept).collect();
            assert_eq!(
                (result.iter().collect::<BTreeSet<_>>(), result.len()),
                (expected.clone(), expected.len()),
                "{base:?} {sides:?}"
            );
            let order = |items: &[i64]| {
                items
                    .iter()
                    .filter(|it| list(&base).contains(it) && result.contains(it))
                    .copied()
                    .collect::<Vec<_>>()
            };
            sides
                .iter()
                .filter(|side| order(list(side)) != order(list(&base)))
                .for_each(|side| assert_eq!(order(result), order(list(side))));
        }
        for side in &sides {
            assert!(
                side.title == base.title
                    || attributes["title"] == side.content().attributes["title"].parse()
            );
            (0..5)
                .filter(|key| side.keys.get(key) != base.keys.get(key))
                .for_each(|key| {
                    assert_eq!(
                        attributes["seo"][key.to_string()],
                        json!(side.keys.get(&key))
                    )
                });
        }
    }
    assert!(clean > 1000, "{clean}");
}

#[test]
fn edits_merge_only_with_an_unchanged_word_between_them() {
    for (base, target, source, merged) in [
        (
            "one two three",
            "ONE two three",
            "one two THREE",
            Some("ONE two THREE"),
        ),
        ("one two three", "ONE two three", "one TWO three", None),
        ("one two three", "one TWO three", "one 2 three", None),
        ("Add 5 g.", "Add 500 g.", "Add 5 kg.", None),
        ("Add 5\ng now.", "Add 500\ng now.", "Add 5\nkg now.", None),
        ("Dose 10.50 mg", "Dose 12.50 mg", "Dose 10.75 mg", None),
        (
            "1\u{a0}000\u{a0}000",
            "2\u{a0}000\u{a0}000",
            "1\u{a0}000\u{a0}500",
            None,
        ),
        (
            "see a.example/x/y",
            "see b.example/x/y",
            "see a.example/x/z",
            None,
        ),
        ("a\nb c\nd\n", "a\nd\n", "a\nb C\nd\n", None),
        (
            "潮は満ちて引く",
            "波は満ちて引く",
            "潮は満ちて退く",
            Some("波は満ちて退く"),
        ),
        ("น้ำขึ้นน้ำลง", "ลมขึ้นน้ำลง", "น้ำขึ้นน้ำมา", Some("ลมขึ้นน้ำมา")),
        (
            "期限は2025年3月1日です",
            "期限は2025年2月1日です",
            "期限は2025年3月31日です",
            None,
        ),
        (
            "https://a.example/東京の海",
            "https://a.example/西京の海",
            "https://a.example/東京の山",
            None,
        ),
    ] {
        assert_eq!(
            merge_text(base, target, source).as_deref(),
            merged,
            "{target} and {source}"
        );
        assert_eq!(
            merge_text(base, source, target).as_deref(),
            merged,
            "{source} and {target}"
        );
    }
}

#[test]
fn markup_that_would_cross_conflicts_and_markup_that_nests_merges() {
    let wrap = |text: &str, [first, last]: [&str; 2], [open, close]: [&str; 2]| {
        text.replace(first, &format!("{open}{first}"))
            .replace(last, &format!("{last}{close}"))
    };
    let (bold, link, tag) = (["**", "**"], ["[", "](/x)"], ["<a href=\"/x\">", "</a>"]);
    for base in [
        "A B C D E F G H I J K L M",
        "A\nB\nC\nD\nE\nF\nG\nH\nI\nJ\nK\nL\nM\n",
    ] {
        for (ours, our_marks, theirs, their_marks, merges) in [
            (["B", "D"], bold, ["C", "E"], link, false),
            (["B", "H"], bold, ["E", "K"], link, false),
            (["B", "H"], ["<b>", "</b>"], ["E", "K"], tag, false),
            (["B", "H"], ["_", "_"], ["E", "K"], ["`", "`"], false),
            (["B", "K"], link, ["E", "H"], link, false),
            (["B", "K"], link, ["E", "E"], link, false),
            (["B", "K"], bold, ["E", "H"], link, true),
            (["B", "E"], bold, ["H", "K"], bold, true),
        ] {
            let (target, source) = (wrap(base, ours, our_marks), wrap(base, theirs, their_marks));
            let expected = merges.then(|| wrap(&target, theirs, their_marks));
            assert_eq!(
                merge_text(base, &target, &source),
                expected,
                "{target} and {source}"
            );
            assert_eq!(
                merge_text(base, &source, &target),
                expected,
                "{source} and {target}"
            );
        }
    }
}

/// Edits characters, not words, so that both sides often change parts of one word.
#[test]
fn every_word_of_a_merged_text_is_a_word_of_one_side() {
    let mut random = StdRng::seed_from_u64(3);
    let alphabet: Vec<char> = "abcé0123456789.-/:*[]      \n".chars().collect();
    let edited = |text: &str, edits: usize, random: &mut StdRng| {
        let mut letters: Vec<char> = text.chars().collect();
        for _ in 0..edits {
            let place = random.random_range(0..=letters.len());
            let removed = if edits > 10 {
                0
            } else {
                random.random_range(0..3).min(letters.len() - place)
            };
            let added: Vec<char> = (0..random.random_range(0..3))
                .map(|_| *alphabet.choose(random).unwrap())
                .collect();
            letters.splice(place..place + removed, added);
        }
        let text: String = letters.into_iter().collect();
        if random.random_bool(0.1) {
            diff::LineEnd::CrLf.apply(&text).into_owned()
        } else {
            text
        }
    };
    let (mut clean, mut disputed) = (0, 0);
    for _ in 0..6000 {
        let base = edited("", 90, &mut random);
        let (target, source) = (edited(&base, 2, &mut random), edited(&base, 2, &mut random));
        let merged = match text::merge(
            [&base, &target, &source],
            Granularity::Word,
            diff::deadline(),
        ) {
            Ok(merged) => {
                clean += 1;
                merged
            }
            // However the passages are chosen.
            Err(passages) => {
                disputed += 1;
                let choose = |passage| match passage {
                    Passage::Agreed { text } => text,
                    Passage::Disputed { target, source, .. } => {
                        if random.random() {
                            target
                        } else {
                            source
                        }
                    }
                };
                passages.into_iter().map(choose).collect()
            }
        };
        let written: HashSet<&str> = target
            .split_whitespace()
            .chain(source.split_whitespace())
            .collect();
        let invented = merged
            .split_whitespace()
            .find(|word| !written.contains(word));
        assert_eq!(
            invented, None,
            "{base:?} {target:?} {source:?} gave {merged:?}"
        );
    }
    assert!(clean > 2000 && disputed > 1000, "{clean} {disputed}");
}

#[test]
fn out_of_time_a_merge_conflicts_rather_than_guess() {
    let base: String = (0..2000).map(|n| format!("{}\n", n % 50)).collect();
    let (target, source) = (
        base.replace("\n10\n", "\nten\n"),
        base.replace("\n30\n", "\nthirty\n"),
    );
    let merge = |deadline| text::merge([&base, &target, &source], Granularity::Word, deadline).ok();
    let (passed, ample) = (
        Instant::now(),
        Instant::now() + std::time::Duration::from_secs(3600),
    );
    assert_eq!(merge(ample), Some(target.replace("\n30\n", "\nthirty\n")));
    assert_eq!(merge(passed), None);
}

#[test]
fn arrays_of_objects_merge_by_id_or_position_and_other_arrays_whole() {
    // `a=1` is the block `a` with the text 1.
    let blocks = |id_key: &str, short: &str| -> Value {
        let block = |word: &str| json!({ id_key: &word[..1], "text": &word[1..] });
        short.split_whitespace().map(block).collect()
    };
    for (id_key, base, target, source, merged) in [
        ("name", "a b c", "a1 b c", "a b2 c", Some("a1 b2 c")),
        ("name", "a b", "x a b", "a b y", Some("x a b y")),
        ("name", "a b", "a1 b", "a x b", Some("a1 x b")),
        ("name", "a b c", "a c", "a1 b c", Some("a1 c")),
        ("name", "a b c", "a x c", "a b1 c", Some("a x1 c")),
        ("name", "a b", "a1 b", "a2 b", None),
        ("name", "a b", "a", "a b1", None),
        ("name", "a", "a x", "a y", None),
        ("name", "a", "a1 x", "a x", None),
        ("name", "a b c d e", "b c a d e", "b c d e a", None),
        ("id", "a b c", "c a b", "a b c1", Some("c1 a b")),
        ("_key", "a", "a x", "a y", Some("a x y")),
        ("key", "a b", "b a", "a1 b2", Some("b2 a1")),
        ("id", "a b", "b", "a1 b", None),
        ("id", "a b c", "b a c", "a c b", None),
    ] {
        let sides = [base, target, source].map(|short| blocks(id_key, short));
        let result = json::merge(sides.each_ref().map(Some), diff::deadline());
        assert_eq!(
            result,
            merged.map(|short| Some(blocks(id_key, short))),
            "{target} and {source}"
        );
    }
    for sides in [
        json!([[1, 5, 2], [9, 5, 2], [1, 5, 9]]),
        json!([[[1], [2], [3]], [[9], [2], [3]], [[1], [2], [9]]]),
    ] {
        assert_eq!(
            json::merge([0, 1, 2].map(|side| sides.get(side)), diff::deadline()),
            None
        );
    }
}

#[test]
fn a_blank_line_that_could_be_one_edit_or_two_is_a_conflict() {
    assert_eq!(
        merge_text("a\nnote\n\nz\n", "a\n\n\nz\n", "a\nnote\n\n\nz\n"),
        None
    );
    assert_eq!(
        merge_text("a\nb\nc\nz\n", "A\nb\nc\n\nz\n", "a\nb\nc\n\nz\n").unwrap(),
        "A\nb\nc\n\nz\n"
    );
}

#[test]
fn with_several_bases_a_field_merges_only_if_all_agree() {
    let content = |title: &str, slug: &str| Content {
        attributes: serde_json::from_str(&json!({ "title": title, "slug": slug }).to_string())
            .unwrap(),
        ..Content::default()
    };
    let merged = merge(
        &articles(),
        &[content("x", "old"), content("y", "old")],
        &content("x", "old"),
        &content("y", "new"),
    );
    assert_eq!(
        (merged.conflicts, &merged.content.attributes["slug"].parse()),
        (vec![Field::Attribute("title".into())], &json!("new"))
    );
}
