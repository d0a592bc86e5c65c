//! Reads a node from the columns that `Sql::node` selects.

use sqlx::Row as _;
use sqlx::postgres::PgRow;

use super::columns::wants_parents;
use super::linkage::link;
use super::{Slot, locales};
use crate::error::Result;
use crate::model::access::ReadAccess;
use crate::model::disclosure;
use crate::model::ids::{BranchKey, ResourceKey, RevisionId};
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
    mut ty: &'static ContentType,
    stored: &str,
) -> Result<Node> {
    let (caller, mut revision_ref) = (&view.caller, codec::revision_ref(row)?);
    let (mut localized, mut shared, mut key) = (None, None, revision_ref.resource);
    if ty.is_localized {
        let (own, place) = locales::decode(view, row, ty)?;
        match view.schema.companion(ty, &place.locale) {
            _ if own == place.original => {}
            Some(companion) if parts.omits_shared => ty = companion,
            _ => shared = Some(row.try_get::<Option<&str>, _>("shared")?.unwrap_or("{}")),
        }
        (revision_ref, key, localized) = (own, place.original.resource, Some(Box::new(place)));
    }
    let has_path = shared
        .filter(|_| !ty.has_localized_path())
        .unwrap_or(stored);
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
    let sees_latest =
        caller.read_access(ty) >= ReadAccess::Latest || caller.previewed_resource(ty) == Some(key);
    let id: String = row.try_get("id")?;
    let mut node = Node {
        revision_ref,
        ty,
        path: (ty.site_path.as_ref()).and_then(|template| template.fill(&id, has_path)),
        id,
        attributes: disclosure::attributes(ty, stored, shared, &parts.fields)?,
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
            editorial(view, row, ty, key)?
        } else {
            None
        },
        localized,
        bridges_erasures: caller.read_access(ty) == ReadAccess::Drafts
            && row.try_get("has_erasures")?,
        sources: vec![Source::resource(key)],
    };
    link(view, row, parts, &mut node)?;
    Ok(node)
}

fn editorial(
    view: &View,
    row: &PgRow,
    ty: &ContentType,
    key: ResourceKey,
) -> Result<Option<Editorial>> {
    let caller = &view.caller;
    let branch: Option<BranchKey> = row.try_get("branch")?;
    let branch_head: Option<RevisionId> = row.try_get("branch_head")?;
    let is_previewed = caller.previewed_resource(ty) == Some(key)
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
