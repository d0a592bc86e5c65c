//! Loads revisions for replies. One statement finds them, loads them and resolves their
//! relationships.

mod columns;
mod decode;
mod linkage;
mod locales;
mod lookup;
mod named;

use self::columns::Known;
pub use self::lookup::{Lookup, LookupResult, ResourceName, Wanted};
use super::Session;
use super::codec::split;
use crate::error::Result;
use crate::model::ids::{ResourceKey, RevisionRef};
use crate::model::node::{Node, Parts};
use crate::model::schema::ContentType;
use crate::model::view::View;

/// The most content that one statement brings before memory has been reserved for it.
const UNRESERVED_BYTES: usize = 4 << 20;

/// What to load of each revision.
#[derive(Clone, Copy)]
pub struct Loading<'a> {
    pub parts: &'a Parts,
    /// The types that the revisions can be of.
    pub types: &'a [&'static ContentType],
    pub allowance: Allowance,
}

/// How much content a statement may bring.
#[derive(Debug, Clone, Copy)]
pub enum Allowance {
    /// Each row gets an equal share of a few megabytes. A larger one comes back with only its size.
    Unreserved,
    /// The caller knows the sizes, and has reserved the memory.
    Reserved,
}

/// A revision that a statement has found.
#[derive(Debug)]
pub struct Slot {
    pub revision_ref: RevisionRef,
    /// What it would add to a reply, near enough.
    pub bytes: usize,
    /// `None` if it was too large for the allowance, or if no parts were asked for.
    pub node: Option<Node>,
}

impl Session {
    /// The caller must already be known to see `revision_refs`. Erased revisions are left out.
    pub async fn nodes(
        &mut self,
        view: &View,
        revision_refs: &[RevisionRef],
        loading: Loading<'_>,
    ) -> Result<Vec<Slot>> {
        if revision_refs.is_empty() {
            return Ok(Vec::new());
        }
        let mut sql = self.sql(view);
        let (resources, revisions) = split(revision_refs);
        let text = format!(
            "SELECT p.resource, p.revision, node.* FROM unnest({}, {}) p (resource, revision),
             LATERAL {} node",
            sql.bind(resources),
            sql.bind(revisions),
            sql.node(Known::Nothing, loading, revision_refs.len()),
        );
        let rows = self.fetch(text, sql).await?;
        let mut slots: Vec<Slot> = rows
            .into_iter()
            .map(|row| decode::slot(view, &row, Some(loading.parts)))
            .collect::<Result<_>>()?;
        self.bridge_erasures(slots.iter_mut().collect()).await?;
        Ok(slots)
    }

    /// Erasure is rare, so only resources that have had one pay for a walk of their graph.
    async fn bridge_erasures(&mut self, slots: Vec<&mut Slot>) -> Result<()> {
        let mut nodes: Vec<&mut Node> = slots
            .into_iter()
            .filter_map(|slot| slot.node.as_mut())
            .filter(|node| node.bridges_erasures)
            .collect();
        let resources: Vec<ResourceKey> = nodes
            .iter()
            .map(|node| node.revision_ref.resource)
            .collect();
        for (resource, graph) in self.graphs(&resources).await? {
            let edges = graph.bridged_parents();
            for node in nodes
                .iter_mut()
                .filter(|node| node.revision_ref.resource == resource)
            {
                let id = node.revision_ref.revision;
                node.parents = edges
                    .iter()
                    .find(|(own, _)| own.id == id)
                    .map(|(_, parents)| parents.clone())
                    .unwrap_or_default();
                node.children = edges
                    .iter()
                    .filter(|(_, parents)| parents.contains(&id))
                    .map(|(child, _)| child.id)
                    .collect();
            }
        }
        Ok(())
    }
}
