//! Differences between two states of a resource, for programs and for people.

use std::borrow::Cow;
use std::hash::Hash;
use std::time::{Duration, Instant};

use serde_json::{Map, Value, json};
use similar::{Algorithm, DiffOp, DiffTag};

use super::json::Exact;
use super::schema::{ContentType, Kind};

/// Past this much work on one resource, diffs get coarser and merges conflict, rather than run on.
const TIME_BUDGET: Duration = Duration::from_secs(2);
const CONTEXT_LINES: usize = 2;
/// A block with more bytes than this is not split into words.
pub const WORD_DIFF_BYTES: usize = 1 << 20;

pub fn deadline() -> Instant {
    Instant::now() + TIME_BUDGET
}

/// How the lines of a text end. Editors and browsers convert line ends unasked, so that is not taken for an edit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LineEnd {
    Lf,
    CrLf,
}

impl LineEnd {
    /// That of most lines; `None` for a text of one line.
    pub fn of(text: &str) -> Option<Self> {
        let (all, with_cr) = (text.matches('\n').count(), text.matches("\r\n").count());
        (all > 0).then_some(if with_cr * 2 > all { Self::CrLf } else { Self::Lf })
    }

    pub fn differ(ends: &[Option<Self>]) -> bool {
        ends.contains(&Some(Self::Lf)) && ends.contains(&Some(Self::CrLf))
    }

    /// The text with only this kind of line end.
    pub fn apply(self, text: &str) -> Cow<'_, str> {
        let plain = if text.contains('\r') { text.replace("\r\n", "\n").into() } else { Cow::Borrowed(text) };
        if self == Self::Lf { plain } else { plain.replace('\n', "\r\n").into() }
    }
}

pub fn lines(text: &str) -> Vec<&str> {
    text.split_inclusive('\n').collect()
}

/// Splits into words and single other characters. Scripts written without spaces split by character.
fn words(text: &str) -> Vec<&str> {
    let joins =
        |c: char| c == '_' || (c.is_alphanumeric() && !matches!(c, '\u{e00}'..='\u{eff}' | '\u{2e80}'..='\u{9fff}'));
    let mut tokens = Vec::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let end = if joins(first) { rest.find(|c| !joins(c)).unwrap_or(rest.len()) } else { first.len_utf8() };
        tokens.push(&rest[..end]);
        rest = &rest[end..];
    }
    tokens
}

pub fn compare<T: Eq + Hash>(before: &[T], after: &[T], deadline: Instant) -> Vec<DiffOp> {
    similar::capture_diff_slices_deadline(Algorithm::Myers, before, after, Some(deadline))
}

/// `before` and `after` are `{attributes, relationships}` objects. Returns `{patch, fields}`.
pub fn describe(ty: &ContentType, before: &Value, after: &Value) -> Map<String, Value> {
    let deadline = deadline();
    let mut fields = Map::new();
    let mut patch: Vec<Value> = json_patch::diff(before, after).iter().map(|step| json!(step)).collect();
    for section in ["attributes", "relationships"] {
        let names = [after, before].into_iter().filter_map(|side| side[section].as_object()).flat_map(Map::keys);
        for name in names {
            let value = |side: &Value| match section {
                "attributes" => side[section][name].clone(),
                _ => side[section][name]["data"].clone(),
            };
            let (old, new) = (value(before), value(after));
            if Exact(&old) == Exact(&new) || fields.contains_key(name) {
                continue;
            }
            // JSON Patch has no step that reorders keys.
            if old == new {
                let path = crate::error::pointer(&format!("/{section}"), name);
                patch.push(json!({ "op": "replace", "path": path, "value": after[section][name] }));
            }
            let mut field = json!({ "before": old, "after": new });
            let is_text = ty.attribute(name).is_some_and(|field| matches!(field.kind, Kind::Text | Kind::String));
            if let (true, Some(old), Some(new)) = (is_text, text_of(&old), text_of(&new)) {
                field["hunks"] = hunks(old, new, deadline).into();
            }
            fields.insert(name.clone(), field);
        }
    }
    Map::from_iter([("patch".into(), patch.into()), ("fields".into(), fields.into())])
}

fn text_of(value: &Value) -> Option<&str> {
    if value.is_null() { Some("") } else { value.as_str() }
}

fn hunks(before: &str, after: &str, deadline: Instant) -> Vec<Value> {
    let ends = [before, after].map(LineEnd::of);
    let before = ends[1].filter(|_| LineEnd::differ(&ends)).map_or(before.into(), |end| end.apply(before));
    let (old, new) = (lines(&before), lines(after));
    let groups = similar::group_diff_ops(compare(&old, &new, deadline), CONTEXT_LINES);
    let hunk = |group: &Vec<DiffOp>| {
        let mut segments = Segments::default();
        for op in group {
            let (old, new) = (old[op.old_range()].concat(), new[op.new_range()].concat());
            if op.tag() == DiffTag::Replace && old.len() + new.len() <= WORD_DIFF_BYTES {
                let (old, new) = (words(&old), words(&new));
                for op in compare(&old, &new, deadline) {
                    segments.push(old[op.old_range()].concat(), new[op.new_range()].concat());
                }
            } else {
                segments.push(old, new);
            }
        }
        let first = group.first()?;
        Some(json!({
            "beforeLine": first.old_range().start + 1,
            "afterLine": first.new_range().start + 1,
            "segments": segments.finish(),
        }))
    };
    groups.iter().filter_map(hunk).collect()
}

/// Runs of old and new text; a run is unchanged when the two are equal.
#[derive(Default)]
struct Segments(Vec<(String, String)>);

impl Segments {
    fn push(&mut self, old: String, new: String) {
        // A phrase that was replaced reads better whole than word by word.
        if let [.., change, gap] = self.0.as_mut_slice()
            && old != new
            && change.0 != change.1
            && (gap.0 == " " && gap.1 == " ")
        {
            change.0.extend([" ", &old]);
            change.1.extend([" ", &new]);
            self.0.pop();
        } else {
            self.0.push((old, new));
        }
    }

    fn finish(self) -> Vec<Value> {
        let parts = self.0.into_iter().flat_map(|(old, new)| {
            if old == new { vec![("equal", old)] } else { vec![("delete", old), ("insert", new)] }
        });
        parts.filter(|(_, text)| !text.is_empty()).map(|(op, text)| json!({ "op": op, "text": text })).collect()
    }
}
