//! Merges JSON values and lists: objects by key, and arrays by their items' ids or by position.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Instant;

use indexmap::IndexMap;
use serde_json::Value;
use similar::DiffTag;

use super::{keyed, three_way};
use crate::model::diff::compare;
use crate::model::json::Exact;

/// What rich-text editors call the identity of a block.
const ID_KEYS: [&str; 3] = ["id", "_key", "key"];

/// The side that changed, if only one did. A new order of keys is a change.
fn changed_side(sides: [Option<&Value>; 3]) -> Option<Option<Value>> {
    let [base, target, source] = sides.map(|side| side.map(Exact));
    three_way(base, target, source).map(|side| side.map(|Exact(value)| value.clone()))
}

/// The outer `None` is a conflict; the inner one, an absent value.
pub fn merge(sides: [Option<&Value>; 3], deadline: Instant) -> Option<Option<Value>> {
    if let Some(value) = changed_side(sides) {
        return Some(value);
    }
    match sides {
        [
            None | Some(Value::Object(_)),
            Some(Value::Object(_)),
            Some(Value::Object(_)),
        ] => {
            let by_key = sides.map(|side| {
                side.and_then(Value::as_object)
                    .into_iter()
                    .flatten()
                    .collect()
            });
            let merged = keyed::merge(by_key, |values| merge(values, deadline))?;
            Some(Some(
                merged
                    .into_iter()
                    .map(|(key, value)| (key.clone(), value))
                    .collect(),
            ))
        }
        // Other arrays, such as coordinates, mean something only as a whole.
        [
            Some(Value::Array(base)),
            Some(Value::Array(target)),
            Some(Value::Array(source)),
        ] if [base, target, source]
            .into_iter()
            .flatten()
            .all(Value::is_object) =>
        {
            merge_items([base, target, source], deadline).map(|items| Some(items.into()))
        }
        // A side that only reordered keys gives way to one that replaced the value.
        [base, target, source] => three_way(base, target, source).map(Option::<&Value>::cloned),
    }
}

/// Merges the items of a `list` attribute, or of an array of objects.
pub fn merge_items(sides: [&[Value]; 3], deadline: Instant) -> Option<Vec<Value>> {
    for id_key in ID_KEYS {
        if let [Some(base), Some(target), Some(source)] = sides.map(|items| by_id(items, id_key)) {
            let merged = keyed::merge([base, target, source], |items| merge(items, deadline))?;
            return Some(merged.into_iter().map(|(_, item)| item).collect());
        }
    }
    merge_by_position(sides, deadline)
}

/// `None` unless every item has an id of its own.
fn by_id<'a>(items: &'a [Value], id_key: &str) -> Option<IndexMap<&'a Value, &'a Value>> {
    let entry = |item: &'a Value| {
        Some((
            item.get(id_key)
                .filter(|id| id.is_string() || id.is_number())?,
            item,
        ))
    };
    items
        .iter()
        .map(entry)
        .collect::<Option<IndexMap<_, _>>>()
        .filter(|found| found.len() == items.len())
}

/// One side's replacement of a range of the base's items.
struct Edit<'a> {
    range: Range<usize>,
    items: &'a [Value],
    /// It changes one item between unchanged ones, so the new item is surely the old one, edited.
    is_in_place: bool,
}

impl Edit<'_> {
    fn clashes_with(&self, other: &Edit) -> bool {
        let overlaps = self.range.start < other.range.end && other.range.start < self.range.end;
        let touches = self.range.end == other.range.start || other.range.end == self.range.start;
        // Such an edit may have inserted something at the very place where the other one does.
        let may_insert =
            |edit: &Edit| !edit.items.is_empty() && edit.items.len() != edit.range.len();
        overlaps || (touches && may_insert(self) && may_insert(other))
    }
}

fn edits<'a>(
    base: &[String],
    side: &[String],
    items: &'a [Value],
    deadline: Instant,
) -> Vec<Edit<'a>> {
    let mut edits = Vec::new();
    for op in compare(base, side, deadline)
        .iter()
        .filter(|op| op.tag() != DiffTag::Equal)
    {
        let (range, items) = (op.old_range(), &items[op.new_range()]);
        if range.len() == items.len() {
            let is_in_place = items.len() == 1;
            edits.extend(range.zip(items.chunks(1)).map(|(at, items)| Edit {
                range: at..at + 1,
                items,
                is_in_place,
            }));
        } else {
            edits.push(Edit {
                range,
                items,
                is_in_place: false,
            });
        }
    }
    edits
}

/// Like a merge of lines, except that edits to neighbouring items do not conflict.
fn merge_by_position(sides @ [base, ..]: [&[Value]; 3], deadline: Instant) -> Option<Vec<Value>> {
    let texts = sides.map(|items| items.iter().map(Value::to_string).collect::<Vec<_>>());
    let [mut ours, mut theirs] = [1, 2].map(|side| {
        edits(&texts[0], &texts[side], sides[side], deadline)
            .into_iter()
            .peekable()
    });
    let (mut merged, mut done) = (Vec::new(), 0);
    loop {
        let (edit, twin) = match (ours.peek(), theirs.peek()) {
            (Some(a), Some(b)) if a.range == b.range => (ours.next(), theirs.next()),
            (Some(a), Some(b)) if a.clashes_with(b) => return None,
            (Some(a), Some(b)) if (b.range.start, b.range.end) < (a.range.start, a.range.end) => {
                (theirs.next(), None)
            }
            _ => (ours.next().or_else(|| theirs.next()), None),
        };
        let Some(edit) = edit else { break };
        merged.extend_from_slice(base.get(done..edit.range.start)?);
        done = edit.range.end;
        match twin {
            Some(twin) if edit.is_in_place && twin.is_in_place => {
                merged.push(merge(
                    [
                        base.get(edit.range.start),
                        edit.items.first(),
                        twin.items.first(),
                    ],
                    deadline,
                )??);
            }
            Some(twin) if twin.items != edit.items => return None,
            _ => merged.extend_from_slice(edit.items),
        }
    }
    merged.extend_from_slice(&base[done..]);
    (!repeats_an_item(&merged, &texts)).then_some(merged)
}

/// Whether both sides added one word, or moved one item, to different places, so that the result
/// has it twice.
fn repeats_an_item(merged: &[Value], sides: &[Vec<String>; 3]) -> bool {
    let mut counts: HashMap<&str, [usize; 4]> = HashMap::new();
    for (side, texts) in sides.iter().enumerate() {
        texts
            .iter()
            .for_each(|text| counts.entry(text).or_default()[side] += 1);
    }
    merged.iter().any(|item| {
        counts
            .get_mut(item.to_string().as_str())
            .is_some_and(|[base, target, source, seen]| {
                *seen += 1;
                // Two new blocks can well be equal, as empty paragraphs are.
                *seen > (*target).max(*source)
                    && (!item.is_object() || (base == target && base == source))
            })
    })
}
