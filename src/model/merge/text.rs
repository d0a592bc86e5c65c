//! Merges text by line, and by word where both sides touched the same lines.

use std::time::Instant;

use similar::DiffOp;

use super::three_way;
use crate::model::diff::{WORD_DIFF_BYTES, compare, lines, words};

pub fn merge(base: &str, target: &str, source: &str, deadline: Instant) -> Option<String> {
    let by_word = |base: &str, target: &str, source: &str| {
        if [base, target, source].iter().any(|text| text.len() > WORD_DIFF_BYTES) {
            return None;
        }
        merge_tokens([words(base), words(target), words(source)], deadline, |_, _, _| None)
    };
    merge_tokens([lines(base), lines(target), lines(source)], deadline, by_word)
}

/// For each token of `base`, where it stands in `side`, if it was kept.
fn kept(base: &[&str], side: &[&str], deadline: Instant) -> Vec<Option<usize>> {
    let mut places = vec![None; base.len()];
    for op in compare(base, side, deadline) {
        if let DiffOp::Equal { old_index, new_index, len } = op {
            (0..len).for_each(|step| places[old_index + step] = Some(new_index + step));
        }
    }
    places
}

/// Tokens that both sides kept are anchors; each run between two anchors merges as one value.
fn merge_tokens(
    [base, target, source]: [Vec<&str>; 3],
    deadline: Instant,
    refine: impl Fn(&str, &str, &str) -> Option<String>,
) -> Option<String> {
    let places = kept(&base, &target, deadline).into_iter().zip(kept(&base, &source, deadline));
    let anchors = places.enumerate().filter_map(|(b, (t, s))| Some((b, t?, s?)));
    let mut merged = String::new();
    let (mut from_b, mut from_t, mut from_s) = (0, 0, 0);
    for (b, t, s) in anchors.chain([(base.len(), target.len(), source.len())]) {
        let (old, ours, theirs) = (&base[from_b..b], &target[from_t..t], &source[from_s..s]);
        match three_way(old, ours, theirs) {
            Some(run) => merged.extend(run.iter().copied()),
            None => merged += &refine(&old.concat(), &ours.concat(), &theirs.concat())?,
        }
        merged.extend(base.get(b).copied());
        (from_b, from_t, from_s) = (b + 1, t + 1, s + 1);
    }
    Some(merged)
}
