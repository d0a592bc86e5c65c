//! Merges text by line, and by word where both sides touched the same lines.
//!
//! Each stretch of the result is taken whole from one side, and stretches meet only at lines or
//! words that both sides kept. So a merge never makes a word that nobody wrote.

use std::borrow::Cow;
use std::ops::Range;
use std::time::Instant;

use serde::Serialize;
use similar::DiffOp;

use super::markup::Crossings;
use super::words;
use crate::model::diff::{LineEnd, WORD_DIFF_BYTES, compare, lines};
use crate::model::schema::Granularity;

/// A piece of a merged text. It serializes as an item of a conflict's `meta.passages`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub enum Passage {
    Agreed {
        text: String,
    },
    Disputed {
        base: String,
        target: String,
        source: String,
    },
}

/// The base, the target and the source.
type Texts<'a> = [&'a str; 3];

/// What stands at one place in each of the three texts.
struct Stretch {
    ranges: [Range<usize>; 3],
    verdict: Verdict,
}

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    /// Neither side changed it, or both did in the same way.
    Same,
    Target,
    Source,
    Clash,
}

impl Stretch {
    fn new(texts: Texts, ranges: [Range<usize>; 3]) -> Self {
        let mut stretch = Self {
            ranges,
            verdict: Verdict::Clash,
        };
        stretch.verdict = match stretch.texts(texts) {
            [_, target, source] if target == source => Verdict::Same,
            [base, _, source] if base == source => Verdict::Target,
            [base, target, _] if base == target => Verdict::Source,
            _ => Verdict::Clash,
        };
        stretch
    }

    fn texts<'a>(&self, texts: Texts<'a>) -> Texts<'a> {
        [0, 1, 2].map(|side| &texts[side][self.ranges[side].clone()])
    }
}

/// Appends a stretch, joining it to the last one if they have the same verdict.
fn push(stretches: &mut Vec<Stretch>, next: Stretch) {
    match stretches.last_mut() {
        _ if next.ranges.iter().all(Range::is_empty) => {}
        Some(last) if last.verdict == next.verdict => {
            last.ranges
                .iter_mut()
                .zip(next.ranges)
                .for_each(|(last, next)| last.end = next.end);
        }
        _ => stretches.push(next),
    }
}

/// The merged text or, if there is a conflict, its passages.
pub fn merge(
    texts: Texts,
    granularity: Granularity,
    deadline: Instant,
) -> Result<String, Vec<Passage>> {
    // A side that only converted its line ends has not changed every line.
    let [base_end, target_end, source_end] = texts.map(LineEnd::of);
    let is_converted = LineEnd::differ(&[base_end, target_end, source_end]);
    let plain = texts.map(|text| {
        if is_converted {
            LineEnd::Lf.apply(text)
        } else {
            Cow::Borrowed(text)
        }
    });
    let line_end = [source_end, target_end]
        .into_iter()
        .flatten()
        .find(|end| Some(*end) != base_end);
    let restore = |text: &str| match line_end.filter(|_| is_converted) {
        Some(line_end) => line_end.apply(text).into_owned(),
        None => text.to_owned(),
    };

    let texts = plain.each_ref().map(Cow::as_ref);
    let mut passages = passages(texts, stretches(texts, granularity, deadline), restore);
    match passages.as_mut_slice() {
        [] => Ok(String::new()),
        [Passage::Agreed { text }] => Ok(std::mem::take(text)),
        _ => Err(passages),
    }
}

fn stretches(texts: Texts, granularity: Granularity, deadline: Instant) -> Vec<Stretch> {
    let whole = Stretch::new(texts, texts.map(|text| 0..text.len()));
    if granularity == Granularity::Whole {
        return vec![whole];
    }
    let mut stretches = Vec::new();
    let mut blocks = split(texts, &whole, line_ranges, deadline);
    doubt_shared_edits(texts, &mut blocks);
    for block in blocks {
        let is_small = block
            .ranges
            .iter()
            .all(|range| range.len() <= WORD_DIFF_BYTES);
        if block.verdict == Verdict::Clash && granularity == Granularity::Word && is_small {
            stretches.extend(split(texts, &block, words::find, deadline));
        } else {
            stretches.push(block);
        }
    }

    let mut crossings = Crossings::default();
    for (place, stretch) in stretches.iter().enumerate() {
        match (stretch.verdict, stretch.texts(texts)) {
            (Verdict::Target, [old, new, _]) => crossings.follow(place, 0, old, new),
            (Verdict::Source, [old, _, new]) => crossings.follow(place, 1, old, new),
            _ => {}
        }
    }
    for places in crossings.found {
        stretches[places]
            .iter_mut()
            .for_each(|stretch| stretch.verdict = Verdict::Clash);
    }
    let mut joined = Vec::new();
    stretches
        .into_iter()
        .for_each(|stretch| push(&mut joined, stretch));
    joined
}

/// In a run of equal lines, such as blank ones, an added or removed line could stand anywhere. If
/// both sides have one, and it could belong to one side's edit next to the run, they may be two
/// edits and not one. This moves such lines into that edit, which makes it a clash.
fn doubt_shared_edits(texts: Texts, blocks: &mut [Stretch]) {
    for index in 1..blocks.len() {
        let [before, after] = [index - 1, index].map(|index| blocks[index].verdict);
        let is_before = before == Verdict::Same;
        if is_before == (after == Verdict::Same) || [before, after].contains(&Verdict::Clash) {
            continue;
        }
        let shared = blocks[index - usize::from(is_before)].texts(texts);
        let shortest = if shared[0].len() < shared[1].len() {
            shared[0]
        } else {
            shared[1]
        };
        let extra = |text: &str| match is_before {
            true => text
                .strip_prefix(shortest)
                .filter(|_| shortest.ends_with('\n'))
                .map(str::len),
            false => text
                .strip_suffix(shortest)
                .filter(|it| it.is_empty() || it.ends_with('\n'))
                .map(str::len),
        };
        let [Some(base), Some(target), Some(source)] = shared.map(extra) else {
            continue;
        };
        let [mut first, mut second] = [index - 1, index].map(|index| blocks[index].ranges.clone());
        for (side, moved) in [base, target, source].into_iter().enumerate() {
            first[side].end = if is_before {
                first[side].end - moved
            } else {
                first[side].end + moved
            };
            second[side].start = first[side].end;
        }
        (blocks[index - 1], blocks[index]) =
            (Stretch::new(texts, first), Stretch::new(texts, second));
    }
}

fn line_ranges(text: &str) -> Vec<Range<usize>> {
    let mut end = 0;
    lines(text)
        .iter()
        .map(|line| {
            end..{
                end += line.len();
                end
            }
        })
        .collect()
}

/// Splits a stretch at each line or word that both sides kept.
fn split(
    texts: Texts,
    whole: &Stretch,
    find: fn(&str) -> Vec<Range<usize>>,
    deadline: Instant,
) -> Vec<Stretch> {
    let parts = whole.texts(texts);
    let places = parts.map(find);
    let tokens = [0, 1, 2].map(|side| {
        places[side]
            .iter()
            .map(|at| &parts[side][at.clone()])
            .collect::<Vec<_>>()
    });
    let [in_target, in_source] = [1, 2].map(|side| kept(&tokens[0], &tokens[side], deadline));
    let anchors = (0..tokens[0].len())
        .filter_map(|index| Some([index, in_target[index]?, in_source[index]?]));

    let mut stretches = Vec::new();
    let mut done = whole.ranges.each_ref().map(|range| range.start);
    let mut cut_at = |ends: [usize; 3]| {
        push(
            &mut stretches,
            Stretch::new(texts, [0, 1, 2].map(|side| done[side]..ends[side])),
        );
        done = ends;
    };
    for anchor in anchors {
        cut_at([0, 1, 2].map(|side| whole.ranges[side].start + places[side][anchor[side]].start));
        cut_at([0, 1, 2].map(|side| whole.ranges[side].start + places[side][anchor[side]].end));
    }
    cut_at(whole.ranges.each_ref().map(|range| range.end));
    stretches
}

/// For each token of `base`, where it stands in `side`, if it was kept.
fn kept(base: &[&str], side: &[&str], deadline: Instant) -> Vec<Option<usize>> {
    let mut places = vec![None; base.len()];
    for op in compare(base, side, deadline) {
        if let DiffOp::Equal {
            old_index,
            new_index,
            len,
        } = op
        {
            (0..len).for_each(|step| places[old_index + step] = Some(new_index + step));
        }
    }
    places
}

fn passages(
    texts: Texts,
    stretches: Vec<Stretch>,
    restore: impl Fn(&str) -> String,
) -> Vec<Passage> {
    let mut passages = Vec::new();
    let agree = |passages: &mut Vec<Passage>, more: &str| match passages.last_mut() {
        _ if more.is_empty() => {}
        Some(Passage::Agreed { text }) => *text += &restore(more),
        _ => passages.push(Passage::Agreed {
            text: restore(more),
        }),
    };
    for stretch in stretches {
        let sides @ [_, target, source] = stretch.texts(texts);
        match stretch.verdict {
            Verdict::Same | Verdict::Target => agree(&mut passages, target),
            Verdict::Source => agree(&mut passages, source),
            Verdict::Clash => {
                let (before, sides, after) = without_shared_space(sides);
                let [base, target, source] = sides.map(&restore);
                agree(&mut passages, before);
                passages.push(Passage::Disputed {
                    base,
                    target,
                    source,
                });
                agree(&mut passages, after);
            }
        }
    }
    passages
}

/// Splits off the white space that all three texts start with, and that which they end with.
fn without_shared_space(texts: Texts<'_>) -> (&str, Texts<'_>, &str) {
    let shared = |spaces: [&'_ str; 3]| {
        if spaces.iter().all(|it| *it == spaces[0]) {
            spaces[0].len()
        } else {
            0
        }
    };
    let start = shared(texts.map(|text| &text[..text.len() - text.trim_start().len()]));
    let rests = texts.map(|text| &text[start..]);
    let end = shared(rests.map(|text| &text[text.trim_end().len()..]));
    (
        &texts[0][..start],
        rests.map(|text| &text[..text.len() - end]),
        &rests[0][rests[0].len() - end..],
    )
}
