//! Differences between two states of a resource, for programs and for people.

use std::borrow::Cow;
use std::hash::Hash;
use std::time::{Duration, Instant};

use indexmap::IndexMap;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};
use similar::{Algorithm, DiffOp, DiffTag};

use super::json_text::Measures;
use super::schema::{ContentType, Kind};
use crate::error::pointer;

/// Past this much work on one resource, diffs get coarser and merges conflict, rather than run on.
const TIME_BUDGET: Duration = Duration::from_secs(2);
const CONTEXT_LINES: usize = 2;
/// A block with more bytes than this is not split into words.
pub const WORD_DIFF_BYTES: usize = 1 << 20;

/// One diff splits this many bytes into words, and compares the rest by line.
const WORD_BYTES_IN_ALL: usize = 4 << 20;
/// Values that would take more memory than this as trees are replaced whole in a patch.
const LARGEST_COMPARED_TREES: usize = 16 << 20;

pub fn deadline() -> Instant {
    Instant::now() + TIME_BUDGET
}

/// How the lines of a text end. Editors and browsers convert line ends unasked, so that is not
/// taken for an edit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LineEnd {
    Lf,
    CrLf,
}

impl LineEnd {
    /// That of most lines; `None` for a text of one line.
    pub fn of(text: &str) -> Option<Self> {
        let (all, with_cr) = (text.matches('\n').count(), text.matches("\r\n").count());
        (all > 0).then_some(if with_cr * 2 > all {
            Self::CrLf
        } else {
            Self::Lf
        })
    }

    pub fn differ(ends: &[Option<Self>]) -> bool {
        ends.contains(&Some(Self::Lf)) && ends.contains(&Some(Self::CrLf))
    }

    /// The text with only this kind of line end.
    pub fn apply(self, text: &str) -> Cow<'_, str> {
        let plain = if text.contains('\r') {
            text.replace("\r\n", "\n").into()
        } else {
            Cow::Borrowed(text)
        };
        if self == Self::Lf {
            plain
        } else {
            plain.replace('\n', "\r\n").into()
        }
    }
}

pub fn lines(text: &str) -> Vec<&str> {
    text.split_inclusive('\n').collect()
}

/// Splits into words and single other characters. Scripts written without spaces split by
/// character.
fn words(text: &str) -> Vec<&str> {
    let joins = |c: char| {
        c == '_'
            || (c.is_alphanumeric()
                && !matches!(c, '\u{e00}'..='\u{eff}' | '\u{2e80}'..='\u{9fff}'))
    };
    let mut tokens = Vec::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let end = if joins(first) {
            rest.find(|c| !joins(c)).unwrap_or(rest.len())
        } else {
            first.len_utf8()
        };
        tokens.push(&rest[..end]);
        rest = &rest[end..];
    }
    tokens
}

pub fn compare<T: Eq + Hash>(before: &[T], after: &[T], deadline: Instant) -> Vec<DiffOp> {
    similar::capture_diff_slices_deadline(Algorithm::Myers, before, after, Some(deadline))
}

/// The memory that comparing this JSON with another by line and word takes, near enough.
pub fn bytes_to_compare(json: &str) -> usize {
    let lines = memchr::memmem::find_iter(json.as_bytes(), br"\n").count();
    2 * json.len() + 100 * lines + 16 * json.len().min(WORD_DIFF_BYTES)
}

/// One side of a diff. A resource that is not there has no fields.
#[derive(Default)]
pub struct Fields<'a> {
    pub attributes: IndexMap<String, &'a RawValue>,
    /// The linkage of each.
    pub relationships: IndexMap<String, &'a RawValue>,
}

/// It serializes as the members of a diff's `meta`.
#[derive(Default, Serialize)]
pub struct Diff<'a> {
    patch: Vec<Box<RawValue>>,
    fields: IndexMap<&'a str, FieldDiff<'a>>,
}

#[derive(Serialize)]
struct FieldDiff<'a> {
    before: &'a RawValue,
    after: &'a RawValue,
    #[serde(skip_serializing_if = "Option::is_none")]
    hunks: Option<Vec<Box<RawValue>>>,
}

/// A field whose text differs between the sides.
struct Change<'a> {
    section: &'static str,
    name: &'a str,
    values: [Option<&'a RawValue>; 2],
}

fn changes<'a>(before: &'a Fields, after: &'a Fields) -> impl Iterator<Item = Change<'a>> {
    let sections = [
        ("attributes", &before.attributes, &after.attributes),
        ("relationships", &before.relationships, &after.relationships),
    ];
    let all = sections.into_iter().flat_map(|(section, old, new)| {
        let names = new
            .keys()
            .chain(old.keys().filter(|name| !new.contains_key(*name)));
        names.map(move |name| Change {
            section,
            name,
            values: [old.get(name).copied(), new.get(name).copied()],
        })
    });
    all.filter(|change| change.values[0].map(RawValue::get) != change.values[1].map(RawValue::get))
}

/// The memory that `describe` and its result take, near enough.
pub fn bytes_to_describe(before: &Fields, after: &Fields) -> usize {
    let bytes = |value: &RawValue| match value.get() {
        text if text.starts_with('"') => 4 * text.len() + bytes_to_compare(text),
        text => 3 * text.len() + Measures::of(text).tree_bytes.min(LARGEST_COMPARED_TREES),
    };
    changes(before, after)
        .flat_map(|change| change.values)
        .flatten()
        .map(bytes)
        .sum()
}

pub fn describe<'a>(
    ty: &ContentType,
    before: &'a Fields,
    after: &'a Fields,
) -> serde_json::Result<Diff<'a>> {
    let (deadline, mut word_bytes) = (deadline(), WORD_BYTES_IN_ALL);
    let mut diff = Diff::default();
    for change in changes(before, after) {
        diff.patch.extend(change.patch()?);
        let [before, after] = change.values.map(|value| value.unwrap_or(RawValue::NULL));
        if before.get() == after.get() {
            continue;
        }
        let is_text = ty
            .attribute(change.name)
            .is_some_and(|field| matches!(field.kind, Kind::Text | Kind::String));
        let text = |value: &RawValue| match is_text {
            true => serde_json::from_str::<Option<String>>(value.get())
                .ok()
                .map(Option::unwrap_or_default),
            false => None,
        };
        let texts = text(before).zip(text(after));
        let hunks = texts
            .map(|(old, new)| hunks(&old, &new, deadline, &mut word_bytes))
            .transpose()?;
        diff.fields.insert(
            change.name,
            FieldDiff {
                before,
                after,
                hunks,
            },
        );
    }
    Ok(diff)
}

impl Change<'_> {
    /// The steps of a JSON Patch for a document of the form `{attributes, relationships}`.
    fn patch(&self) -> serde_json::Result<Vec<Box<RawValue>>> {
        let field = pointer(&format!("/{}", self.section), self.name);
        let is_linkage = self.section == "relationships";
        let step = |op: &str, path: &str, value: &str| {
            RawValue::from_string(format!(
                r#"{{"op":"{op}","path":{},"value":{value}}}"#,
                json!(path)
            ))
        };
        let (old, new) = match self.values.map(|value| value.map(RawValue::get)) {
            [Some(old), Some(new)] => (old, new),
            [None, Some(new)] if is_linkage => {
                return Ok(vec![step("add", &field, &format!(r#"{{"data":{new}}}"#))?]);
            }
            [None, Some(new)] => return Ok(vec![step("add", &field, new)?]),
            [_, None] => {
                return Ok(vec![to_raw_value(
                    &json!({ "op": "remove", "path": field }),
                )?]);
            }
        };
        let path = if is_linkage { field + "/data" } else { field };
        let mut steps = Vec::new();
        if Measures::of(old).tree_bytes + Measures::of(new).tree_bytes <= LARGEST_COMPARED_TREES {
            let [old, new]: [Value; 2] = [serde_json::from_str(old)?, serde_json::from_str(new)?];
            for step in json_patch::diff(&old, &new).0 {
                let mut step = serde_json::to_value(step)?;
                step["path"] =
                    format!("{path}{}", step["path"].as_str().unwrap_or_default()).into();
                steps.push(to_raw_value(&step)?);
            }
        }
        // JSON Patch has no step that reorders keys.
        if steps.is_empty() {
            Ok(vec![step("replace", &path, new)?])
        } else {
            Ok(steps)
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Hunk<'a> {
    before_line: usize,
    after_line: usize,
    segments: Vec<Segment<'a>>,
}

#[derive(Serialize)]
struct Segment<'a> {
    op: &'static str,
    text: &'a str,
}

/// `word_bytes` counts down how much more may be split into words.
fn hunks(
    before: &str,
    after: &str,
    deadline: Instant,
    word_bytes: &mut usize,
) -> serde_json::Result<Vec<Box<RawValue>>> {
    let ends = [before, after].map(LineEnd::of);
    let before = ends[1]
        .filter(|_| LineEnd::differ(&ends))
        .map_or(before.into(), |end| end.apply(before));
    let (old, new) = (lines(&before), lines(after));
    let groups = similar::group_diff_ops(compare(&old, &new, deadline), CONTEXT_LINES);
    let hunk = |group: &Vec<DiffOp>| {
        let mut runs = Runs::default();
        for op in group {
            let (old, new) = (old[op.old_range()].concat(), new[op.new_range()].concat());
            let bytes = old.len() + new.len();
            if op.tag() == DiffTag::Replace && bytes <= WORD_DIFF_BYTES.min(*word_bytes) {
                *word_bytes -= bytes;
                let (old, new) = (words(&old), words(&new));
                for op in compare(&old, &new, deadline) {
                    runs.push(old[op.old_range()].concat(), new[op.new_range()].concat());
                }
            } else {
                runs.push(old, new);
            }
        }
        let first = group.first()?;
        let (before_line, after_line) = (first.old_range().start + 1, first.new_range().start + 1);
        Some(to_raw_value(&Hunk {
            before_line,
            after_line,
            segments: runs.segments(),
        }))
    };
    groups.iter().filter_map(hunk).collect()
}

/// Runs of old and new text; a run is unchanged when the two are equal.
#[derive(Default)]
struct Runs(Vec<(String, String)>);

impl Runs {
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

    fn segments(&self) -> Vec<Segment<'_>> {
        let parts = self.0.iter().flat_map(|(old, new)| {
            if old == new {
                vec![("equal", old)]
            } else {
                vec![("delete", old), ("insert", new)]
            }
        });
        parts
            .filter(|(_, text)| !text.is_empty())
            .map(|(op, text)| Segment { op, text })
            .collect()
    }
}
