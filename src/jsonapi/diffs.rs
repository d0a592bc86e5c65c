//! Renders the diff of two revisions, and that of a branch.

use serde::Serialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::call::Call;
use super::document::{DocumentEnd, Reply, START};
use super::enriched;
use super::output::{Quoted, put};
use super::resource::write_linkage;
use crate::error::Result;
use crate::model::diff::{self, Fields};
use crate::model::ids::RevisionId;
use crate::model::json_text::to_exact_string;
use crate::model::node::Node;
use crate::model::query::Fieldsets;
use crate::model::schema::ContentType;

/// The linkage of each of a node's relationships, as JSON.
fn linkage_texts(node: Option<&Node>) -> Vec<(&'static str, String)> {
    let mut texts = Vec::new();
    for linkage in node.iter().flat_map(|node| &node.linkage) {
        let mut text = String::new();
        if write_linkage(&mut text, linkage, false) {
            texts.push((linkage.relationship.name(), text));
        }
    }
    texts
}

fn fields<'a>(attributes: &'a str, linkage: &'a [(&str, String)]) -> Result<Fields<'a>> {
    let relationship = |(name, text): &'a (&str, String)| {
        Ok(((*name).to_owned(), serde_json::from_str::<&RawValue>(text)?))
    };
    Ok(Fields {
        attributes: serde_json::from_str(attributes)?,
        relationships: linkage.iter().map(relationship).collect::<Result<_>>()?,
    })
}

/// Writes the members `patch` and `fields`, and closes the object that they are in.
fn write_comparison(
    out: &mut String,
    call: &Call,
    ty: &ContentType,
    sides: [Option<&Node>; 2],
) -> Result<()> {
    let linkage = sides.map(linkage_texts);
    let [before, after] = sides.map(|side| {
        side.map_or(Ok("{}".into()), |node| {
            enriched::attributes(call, node, &Fieldsets::default())
        })
    });
    let (before, after) = (before?, after?);
    let (before, after) = (fields(&before, &linkage[0])?, fields(&after, &linkage[1])?);
    call.memory
        .make_room_for(diff::bytes_to_describe(&before, &after))?;
    let object = to_exact_string(&diff::describe(ty, &before, &after)?)?;
    // With room for the end of the document, which would otherwise double the buffer.
    out.reserve(object.len() + 1024);
    put!(out, ",", &object[1..]);
    call.limits.check_reply(out.len())
}

pub fn write_of_resource(
    out: &mut String,
    call: &Call,
    before: Option<&Node>,
    after: &Node,
) -> Result<()> {
    put!(
        out,
        r#","meta":{"baseRevision":"#,
        Quoted(before.map(|node| node.revision_ref.revision))
    );
    put!(out, r#","revision":"#, Quoted(after.revision_ref.revision));
    if let Some(localized) = &after.localized {
        put!(out, r#","locale":"#, Quoted(localized.locale.as_str()));
    }
    write_comparison(out, call, after.ty, [before, Some(after)])
}

/// What a branch does to one resource.
pub struct BranchEntry<'a> {
    pub ty: &'static ContentType,
    pub id: &'a str,
    pub locale: Option<&'a str>,
    /// `created`, `updated` or `deleted`.
    pub change: &'static str,
    pub revision: RevisionId,
    pub base: Option<RevisionId>,
    pub target: Option<RevisionId>,
    pub conflicts: Vec<&'a Value>,
}

/// A branch's diff, written one resource at a time so that only its text stays in memory.
pub struct BranchDiff<'a> {
    call: &'a Call,
    changes: String,
    conflicts: String,
}

fn json(value: impl Serialize) -> Result<String> {
    Ok(serde_json::to_string(&value)?)
}

impl<'a> BranchDiff<'a> {
    pub fn new(call: &'a Call) -> Self {
        Self {
            call,
            changes: String::new(),
            conflicts: String::new(),
        }
    }

    /// Its size so far.
    pub fn bytes(&self) -> usize {
        self.changes.len() + self.conflicts.len()
    }

    pub fn add(&mut self, entry: &BranchEntry, sides: [Option<&Node>; 2]) -> Result<()> {
        for conflict in &entry.conflicts {
            let comma = if self.conflicts.is_empty() { "" } else { "," };
            put!(&mut self.conflicts, comma, &json(conflict)?);
        }
        let (start, out) = (
            if self.changes.is_empty() { "{" } else { ",{" },
            &mut self.changes,
        );
        put!(
            out,
            start,
            r#""type":"#,
            Quoted(entry.ty.name()),
            r#","id":"#,
            Quoted(entry.id)
        );
        put!(
            out,
            r#","change":"#,
            Quoted(entry.change),
            r#","revision":"#,
            Quoted(entry.revision)
        );
        put!(
            out,
            r#","baseRevision":"#,
            Quoted(entry.base),
            r#","targetRevision":"#,
            Quoted(entry.target)
        );
        if let Some(tag) = entry.locale {
            put!(out, r#","locale":"#, Quoted(tag));
        }
        put!(out, r#","conflicts":"#, &json(&entry.conflicts)?);
        write_comparison(out, self.call, entry.ty, sides)?;
        self.call.limits.check_reply(self.bytes())
    }

    /// `state` is the digest of the branch.
    pub fn into_reply(self, state: String) -> Reply {
        let mut out = String::with_capacity(self.bytes() + 512);
        put!(
            &mut out,
            START,
            r#","meta":{"changes":["#,
            &self.changes,
            r#"],"conflicts":["#,
            &self.conflicts,
            "]}"
        );
        DocumentEnd::new(&self.call.urls).write(&mut out);
        Reply {
            state: Some(state),
            ..Reply::ok(out.into_bytes())
        }
    }
}
