//! The diff of two revisions, and of a branch.

use std::collections::HashMap;

use serde_json::{Map, Value, json};

use super::Composer;
use crate::editing::Workshop;
use crate::error::{Code, Result};
use crate::jsonapi::call::Call;
use crate::jsonapi::document::{Data, Document, Reply};
use crate::jsonapi::{resource, version};
use crate::model::diff;
use crate::model::ids::{Pick, RevisionId};
use crate::model::node::{Node, Parts};
use crate::model::query::Shape;
use crate::model::schema::ContentType;
use crate::model::view::{Line, Version};

/// The base, if one was given, and the version to compare with it.
pub(super) fn versions(call: &Call) -> Result<(Option<Version>, Version)> {
    Ok((version::base(&call.urls.params)?, call.version.clone().unwrap_or(Version::WorkingCopy)))
}

fn parts(shape: &Shape) -> Parts<'_> {
    Parts { shape, as_stored: true, inverse_members: 0, children: false, recent: false }
}

/// `{attributes, relationships}`; both are empty for a resource that is not there.
fn state(node: Option<&Node>, shape: &Shape) -> Result<Value> {
    let (mut attributes, mut relationships) = (Map::new(), Map::new());
    if let Some(node) = node {
        for (name, value) in resource::attributes(node, shape)? {
            attributes.insert(name.into_owned(), serde_json::from_str(value)?);
        }
        for field in &node.linkage {
            if let Some(data) = resource::linkage(field, false) {
                relationships.insert(
                    field.relationship.name().to_owned(),
                    json!({ "data": serde_json::from_str::<Value>(&data)? }),
                );
            }
        }
    }
    Ok(json!({ "attributes": attributes, "relationships": relationships }))
}

async fn compare(
    ty: &'static ContentType,
    before: Option<&Node>,
    after: Option<&Node>,
    shape: &Shape,
) -> Result<Map<String, Value>> {
    let (before, after) = (state(before, shape)?, state(after, shape)?);
    let work = tokio::task::spawn_blocking(move || diff::describe(ty, &before, &after));
    work.await.map_err(|_| Code::Internal.because("The diff was cut short."))
}

fn text(revision: Option<RevisionId>) -> Value {
    revision.map(|revision| revision.to_string()).into()
}

impl Composer<'_> {
    async fn side(&mut self, ty: &ContentType, id: &str, version: &Version) -> Result<Node> {
        let pick = self.locate(ty, id, Some(version)).await?;
        self.node(pick, parts(&self.plan.shape)).await
    }

    pub(super) async fn diff(&mut self, ty: &'static ContentType, id: &str) -> Result<Reply> {
        let (base, version) = versions(self.call)?;
        let after = self.side(ty, id, &version).await?;
        let before = match self.side(ty, id, base.as_ref().unwrap_or(&Version::Latest)).await {
            // With nothing published and no base named, all of the draft is new.
            Err(error) if error.code() == Code::VersionNotFound && base.is_none() => None,
            Err(error) if error.code() == Code::VersionNotFound => return Err(error.parameter(version::BASE)),
            node => Some(node?),
        };
        let mut document = Document::new(&self.call.urls, Data::Absent);
        document.meta.insert("baseRevision".into(), text(before.as_ref().map(|node| node.pick.revision)));
        document.meta.insert("revision".into(), text(Some(after.pick.revision)));
        document.meta.extend(compare(ty, before.as_ref(), Some(&after), &self.plan.shape).await?);
        Ok(document.into_reply())
    }
}

/// What the branch changes, from where it started, and what would conflict if it were published now.
pub async fn branch_diff(workshop: &Workshop, call: &Call, name: &str) -> Result<Reply> {
    let (mut editor, branch, changes) = workshop.review_branch(call.caller.clone(), name).await?;
    let shape = Shape::default();
    let ends = changes.iter().flat_map(|it| {
        [it.base, Some(it.head.revision)].into_iter().flatten().map(|revision| Pick { resource: it.key, revision })
    });
    let picks: Vec<Pick> = ends.collect();
    let view = editor.view(Line::Branch(branch));
    let nodes = editor.session().await?.nodes(&view, &picks, parts(&shape)).await?;
    let state = Some(editor.session().await?.branch_tag(name).await?);
    drop(editor);
    let nodes: HashMap<Pick, Node> = nodes.into_iter().map(|node| (node.pick, node)).collect();

    let (mut listed, mut all_conflicts) = (Vec::new(), Vec::new());
    for change in changes {
        let node = |revision: Option<RevisionId>| nodes.get(&Pick { resource: change.key, revision: revision? });
        let conflicts: Vec<Value> =
            change.conflicts.iter().flat_map(|error| &error.problems).filter_map(|it| it.meta.clone()).collect();
        let kind = match (change.head.removed, change.base) {
            (true, _) => "deleted",
            (false, None) => "created",
            (false, Some(_)) => "updated",
        };
        let mut entry = json!({
            "type": change.ty.name(), "id": change.id, "change": kind, "revision": text(Some(change.head.revision)),
            "baseRevision": text(change.base), "targetRevision": text(change.target), "conflicts": conflicts,
        });
        let head = Some(change.head.revision).filter(|_| !change.head.removed);
        for (name, value) in compare(change.ty, node(change.base), node(head), &shape).await? {
            entry[name] = value;
        }
        all_conflicts.extend(conflicts);
        listed.push(entry);
    }
    let mut document = Document::new(&call.urls, Data::Absent);
    document.meta.extend([("changes".to_owned(), listed.into()), ("conflicts".to_owned(), all_conflicts.into())]);
    Ok(Reply { state, ..document.into_reply() })
}
