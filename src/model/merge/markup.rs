//! Notices when two sides' Markdown or HTML would cross, as in `**bold [link** text](/x)`.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

const LINK: &str = "[";
const TAG: &str = "<";
const TAGS_WITHOUT_END: [&str; 6] = ["br", "hr", "img", "input", "source", "wbr"];

/// How often a mark opens and closes in a text. A mark such as `**`, which does both, counts as
/// opening.
type Counts<'a> = BTreeMap<&'a str, [i64; 2]>;

fn count<'a>(text: &'a str, weight: i64, counts: &mut Counts<'a>) {
    let mut position = 0;
    while let Some(found) = text[position..].find(['*', '_', '`', '~', '[', ']', '<']) {
        let (before, rest) = text.split_at(position + found);
        let first = &rest[..1];
        let length = if "[]<".contains(first) {
            1
        } else {
            rest.len() - rest.trim_start_matches(first).len()
        };
        let after = &rest[length..];
        position += found + length;
        let name = after
            .split(|c: char| !c.is_ascii_alphanumeric())
            .next()
            .unwrap_or_default();
        let (mark, closes) = match first {
            "[" | "]" => (LINK, first == "]"),
            "<" if after.starts_with('/') => (TAG, true),
            "<" if name.starts_with(char::is_alphabetic) && !TAGS_WITHOUT_END.contains(&name) => {
                (TAG, false)
            }
            "<" => continue,
            // A bullet, a product, or the inside of a snake_case name.
            "*" if length == 1
                && !before.ends_with(|c: char| !c.is_whitespace())
                && after.starts_with(' ') =>
            {
                continue;
            }
            "_" if before.ends_with(char::is_alphanumeric)
                && after.starts_with(char::is_alphanumeric) =>
            {
                continue;
            }
            _ => (&rest[..length.min(3)], false),
        };
        counts.entry(mark).or_default()[usize::from(closes)] += weight;
    }
}

/// Markup that one side's edits have opened and not yet closed.
struct Open {
    since: usize,
    depth: i64,
    /// Where the other side's markup that it crosses began.
    crosses: Option<usize>,
}

/// Follows the edits of both sides through a text, in order.
#[derive(Default)]
pub struct Crossings<'a> {
    open: [BTreeMap<&'a str, Open>; 2],
    /// The places of the edits that must not be merged.
    pub found: Vec<RangeInclusive<usize>>,
}

impl<'a> Crossings<'a> {
    /// Takes in the edit at `place`, in which `side` (0 or 1) replaced `old` with `new`.
    pub fn follow(&mut self, place: usize, side: usize, old: &'a str, new: &'a str) {
        let mut changes = Counts::new();
        count(new, 1, &mut changes);
        count(old, -1, &mut changes);
        for (mark, [opened, closed]) in changes.into_iter().filter(|(_, change)| *change != [0, 0])
        {
            // Only tags can stand inside their own kind.
            if let Some(outer) = self.open[1 - side].get_mut(mark).filter(|_| mark != TAG) {
                outer.crosses.get_or_insert(outer.since);
            }
            let open = self.open[side].remove(mark).unwrap_or(Open {
                since: place,
                depth: 0,
                crosses: None,
            });
            let depth = open.depth + opened - closed;
            let depth = if [LINK, TAG].contains(&mark) {
                depth
            } else {
                depth % 2
            };
            if depth != 0 {
                self.open[side].insert(mark, Open { depth, ..open });
                continue;
            }
            self.found.extend(open.crosses.map(|start| start..=place));
            for inner in self.open[1 - side]
                .values_mut()
                .filter(|inner| inner.since > open.since)
            {
                inner.crosses.get_or_insert(open.since);
            }
        }
    }
}
