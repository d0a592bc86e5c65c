//! Reads a node from the columns that `Sql::node` selects.

use sqlx::Row as _;
use sqlx::postgres::PgRow;

use super::Slot;
use super::columns::wants_parents;
use super::linkage::link;
use crate::error::Result;
use crate::model::access::ReadAccess;
use crate::model::disclosure;
use crate::model::ids::{BranchKey, RevisionId, RevisionRef};
use crate::model::node::{Editorial, Node, Parts};
use crate::model::schema::ContentType;
use crate::model::sources::Source;
use crate::model::view::View;
use crate::store::codec::{self, parents};

/// Without `parts`, the row only names a revision.
pub(super) fn slot(view: &View, row: &PgRow, parts: Option<&Parts>) -> Result<Slot> {
    let mut slot = Slot {
        revision_ref: codec::revision_ref(row)?,
        bytes: 0,
        node: None,
    };
    let Some(parts) = parts else { return Ok(slot) };
    slot.bytes = row
        .try_get::<Option<i64>, _>("bytes")?
        .map_or(0, |bytes| bytes.unsigned_abs() as usize);
    if let Some(stored) = row.try_get("attributes")?
        && let Some(ty) = view.schema.by_key(row.try_get("type")?)
    {
        slot.node = Some(node(view, row, parts, ty, stored)?);
    }
    Ok(slot)
}

fn node(
    view: &View,
    row: &PgRow,
    parts: &Parts,
    ty: &'static ContentType,
    stored: &str,
) -> Result<Node> {
    let (caller, revision_ref) = (&view.caller, codec::revision_ref(row)?);
    let list = |column: &str, is_wanted: bool| match is_wanted {
        true => row
            .try_get::<Option<Vec<RevisionId>>, _>(column)
            .map(Option::unwrap_or_default),
        false => Ok(Vec::new()),
    };
    let latest: Option<RevisionId> = row.try_get("latest")?;
    let mut recent = list("recent", parts.relatives.recent)?;
    if parts.relatives.recent && recent.is_empty() {
        recent.extend(latest);
    }
    let sees_latest = caller.read_access(ty) >= ReadAccess::Latest
        || caller.previewed_resource(ty) == Some(revision_ref.resource);
    let id: String = row.try_get("id")?;
    let mut node = Node {
        revision_ref,
        ty,
        path: (ty.site_path.as_ref()).and_then(|template| template.fill(&id, stored)),
        id,
        attributes: disclosure::attributes(ty, stored, &parts.fields)?,
        linkage: Vec::new(),
        published_at: row.try_get("published_at")?,
        first_published_at: row.try_get("first_published_at")?,
        latest: latest.filter(|_| sees_latest),
        predecessor: row.try_get("predecessor")?,
        successor: row.try_get("successor")?,
        parents: if wants_parents(view, parts) {
            parents(row)?
        } else {
            Vec::new()
        },
        children: list("children", parts.relatives.parents_and_children)?,
        recent,
        editorial: if caller.may_see_drafts() {
            editorial(view, row, ty, revision_ref)?
        } else {
            None
        },
        bridges_erasures: caller.read_access(ty) == ReadAccess::Drafts
            && row.try_get("has_erasures")?,
        sources: vec![Source::resource(revision_ref.resource)],
    };
    link(view, row, parts, &mut node)?;
    Ok(node)
}

fn editorial(
    view: &View,
    row: &PgRow,
    ty: &ContentType,
    revision_ref: RevisionRef,
) -> Result<Option<Editorial>> {
    let caller = &view.caller;
    let branch: Option<BranchKey> = row.try_get("branch")?;
    let branch_head: Option<RevisionId> = row.try_get("branch_head")?;
    let is_previewed = caller.previewed_resource(ty) == Some(revision_ref.resource)
        || (branch_head.is_some() && caller.previewed_branch(ty) == branch);
    if caller.read_access(ty) != ReadAccess::Drafts && (!is_previewed || row.try_get("deleted")?) {
        return Ok(None);
    }
    let branch_is_open = row.try_get::<Option<bool>, _>("branch_is_open")? == Some(true);
    Ok(Some(Editorial {
        created_at: row.try_get("created_at")?,
        author: row.try_get("author")?,
        summary: row.try_get("summary")?,
        branch: row.try_get("branch_name")?,
        branch_is_open,
        working_copy: if branch_is_open {
            branch_head
        } else {
            row.try_get("working_copy")?
        },
    }))
}
