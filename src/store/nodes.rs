//! Loads revisions for rendering, in a number of statements that does not depend on how many there are.

use sqlx::Row as _;
use sqlx::postgres::PgRow;

use super::Session;
use super::codec::{from_json, parents, split};
use super::query::{Sql, among};
use crate::error::Result;
use crate::model::access::{Role, Sight};
use crate::model::content::References;
use crate::model::ids::{BranchKey, Pick, ResourceKey, RevisionId};
use crate::model::node::{Editorial, Node, Parts};
use crate::model::sources::Source;
use crate::model::view::View;

const RECENT_REVISIONS: usize = 100;

impl Session {
    /// The caller must already be known to see `picks`. Nodes come in the same order.
    pub async fn nodes(&mut self, view: &View, picks: &[Pick], parts: Parts<'_>) -> Result<Vec<Node>> {
        if picks.is_empty() {
            return Ok(Vec::new());
        }
        let mut sql = self.sql(view);
        let text = statement(&mut sql, picks, parts);
        let (mut nodes, mut references, mut with_holes) = (Vec::new(), Vec::new(), Vec::new());
        for row in self.fetch(text, &sql).await? {
            let Some(node) = decode(view, &row)? else { continue };
            if row.try_get("has_erasures")? && view.caller.sight(node.ty) == Sight::Drafts {
                with_holes.push(node.pick.resource);
            }
            references.push(from_json::<References>(row.try_get("refs")?)?);
            nodes.push(node);
        }
        self.bridge_erasures(&mut nodes, with_holes).await?;
        self.link(view, &mut nodes, &references, parts).await?;
        Ok(nodes)
    }

    /// Erasure is rare, so resources that have had one pay for a walk of their graph.
    async fn bridge_erasures(&mut self, nodes: &mut [Node], mut resources: Vec<ResourceKey>) -> Result<()> {
        resources.sort_unstable();
        resources.dedup();
        for (resource, graph) in self.graphs(&resources).await? {
            let edges = graph.bridged_parents();
            for node in nodes.iter_mut().filter(|node| node.pick.resource == resource) {
                let id = node.pick.revision;
                node.parents =
                    edges.iter().find(|(own, _)| own.id == id).map(|(_, parents)| parents.clone()).unwrap_or_default();
                node.children =
                    edges.iter().filter(|(_, parents)| parents.contains(&id)).map(|(child, _)| child.id).collect();
            }
        }
        Ok(())
    }
}

fn statement(sql: &mut Sql, picks: &[Pick], parts: Parts) -> String {
    let view = sql.view;
    let (resources, revisions) = split(picks);
    let (resources, revisions) = (sql.bind(resources), sql.bind(revisions));
    let types = view.schema.types.iter();
    let wants_attributes =
        among("s.type", types.clone().filter(|ty| parts.shape.shows_attributes(ty)).map(|ty| ty.key));
    // For callers who see one revision only, looking for its neighbours would scan them all in vain.
    let sees_neighbours = match view.caller.preview {
        Some(_) => "true".to_owned(),
        None => among("s.type", types.filter(|ty| view.caller.sight(ty) >= Sight::Versions).map(|ty| ty.key)),
    };
    let others =
        format!("FROM revisions o WHERE o.resource = r.resource AND {sees_neighbours} AND {}", sql.may_read("o", "s"));
    let array =
        |wanted: bool, select: String| if wanted { format!("ARRAY({select})") } else { "'{}'::int[]".to_owned() };
    let children = array(
        parts.children,
        format!(
            "SELECT id FROM (SELECT o.id, o.number {others} AND o.parent = r.id
             UNION ALL SELECT o.id, o.number {others} AND o.merged_parent = r.id) child
             WHERE r.number < s.revision_count ORDER BY number"
        ),
    );
    let recent = array(parts.recent, format!("SELECT o.id {others} ORDER BY o.number DESC LIMIT {RECENT_REVISIONS}"));
    let published_at = sql.published_at("r");
    let parent = |column: &str| {
        if view.caller.has(Role::Previewer) && view.caller.types.is_none() {
            format!("r.{column}")
        } else {
            format!("(SELECT o.id {others} AND o.id = r.{column})")
        }
    };
    format!(
        "SELECT p.resource, p.revision, x.* FROM unnest({resources}, {revisions}) WITH ORDINALITY p (resource, revision, n), LATERAL (
            SELECT s.type, s.id, s.latest, CASE WHEN NOT s.deleted THEN s.tip END AS working_copy, s.deleted, s.has_erasures,
                {published_at} AS published_at, r.created_at, r.author, r.summary, r.branch, c.refs::text AS refs,
                CASE WHEN {wants_attributes} THEN c.attributes ELSE '{{}}' END AS attributes,
                b.name AS branch_name, b.state = 'open' AS branch_is_open,
                (SELECT revision FROM heads WHERE resource = r.resource AND line = r.branch AND NOT removed) AS branch_head,
                (SELECT o.id {others} AND o.version <= coalesce(r.version - 1, r.prior_version)
                 ORDER BY o.version DESC LIMIT 1) AS predecessor,
                (SELECT o.id {others} AND o.version >= coalesce(r.version + 1, r.next_version)
                 ORDER BY o.version LIMIT 1) AS successor,
                {} AS parent, {} AS merged_parent, {children} AS children, {recent} AS recent
            FROM resources s, contents c, revisions r LEFT JOIN branches b ON b.key = r.branch
            WHERE s.key = p.resource AND r.resource = p.resource AND r.id = p.revision
                AND c.resource = p.resource AND c.revision = p.revision LIMIT 1) x
         ORDER BY p.n",
        parent("parent"),
        parent("merged_parent"),
    )
}

fn decode(view: &View, row: &PgRow) -> Result<Option<Node>> {
    let Some(ty) = view.schema.by_key(row.try_get("type")?) else { return Ok(None) };
    let pick = Pick { resource: row.try_get("resource")?, revision: row.try_get("revision")? };
    let caller = &view.caller;
    let branch: Option<BranchKey> = row.try_get("branch")?;
    let branch_head: Option<RevisionId> = row.try_get("branch_head")?;
    let is_previewed = caller.previewed_resource(ty) == Some(pick.resource)
        || (branch_head.is_some() && caller.previewed_branch(ty) == branch);
    let is_editorial = caller.sight(ty) == Sight::Drafts || (is_previewed && !row.try_get::<bool, _>("deleted")?);
    let mut editorial = None;
    if is_editorial {
        let branch_is_open = row.try_get::<Option<bool>, _>("branch_is_open")? == Some(true);
        editorial = Some(Editorial {
            created_at: row.try_get("created_at")?,
            author: row.try_get("author")?,
            summary: row.try_get("summary")?,
            branch: row.try_get("branch_name")?,
            branch_is_open,
            working_copy: if branch_is_open { branch_head } else { row.try_get("working_copy")? },
        });
    }
    let latest: Option<RevisionId> = row.try_get("latest")?;
    let mut recent: Vec<RevisionId> = row.try_get("recent")?;
    if recent.is_empty() {
        recent.extend(latest);
    }
    Ok(Some(Node {
        pick,
        ty,
        id: row.try_get("id")?,
        attributes: row.try_get("attributes")?,
        linkage: Vec::new(),
        published_at: row.try_get("published_at")?,
        latest: latest
            .filter(|_| caller.sight(ty) >= Sight::Latest || caller.previewed_resource(ty) == Some(pick.resource)),
        predecessor: row.try_get("predecessor")?,
        successor: row.try_get("successor")?,
        parents: parents(row)?,
        children: row.try_get("children")?,
        recent,
        editorial,
        sources: vec![Source::resource(pick.resource)],
    }))
}
