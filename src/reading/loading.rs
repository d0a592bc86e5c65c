//! Runs a reader's statements, within the limits on a reply's size and on memory.
//!
//! A statement withholds content that is larger than its share, and gives its size. That is checked
//! and reserved before a second statement loads it.

use std::collections::HashMap;
use std::sync::Arc;

use super::Reader;
use super::reader::Connection;
use crate::error::{Error, Result};
use crate::model::ids::RevisionRef;
use crate::model::node::{Node, Parts};
use crate::model::query::Listing;
use crate::model::schema::ContentType;
use crate::model::sources::Source;
use crate::model::view::SelectorChoice;
use crate::store::{Allowance, BranchLock, Loading, Lookup, LookupResult, Slot};

pub type Nodes = HashMap<RevisionRef, Arc<Node>>;

impl Reader<'_> {
    pub(super) async fn look_up(&mut self, lookup: &Lookup<'_>) -> Result<Option<LookupResult>> {
        let found = match &mut self.connection {
            Connection::Pooled(reads) => reads.batches.look_up(&self.view, lookup).await?,
            Connection::Session(session) => Box::pin(session.look_up(&self.view, lookup))
                .await?
                .pop()
                .flatten(),
        };
        let is_later = std::mem::replace(&mut self.has_looked_up, true);
        if let Some(found) = &found {
            self.sources
                .extend(found.resources.iter().copied().map(Source::resource));
            for node in found
                .listing
                .rows
                .iter()
                .filter_map(|(slot, _)| slot.node.as_ref())
            {
                self.depend_on(&node.sources, is_later || node.bridges_erasures);
            }
        }
        Ok(found)
    }

    /// The error for a selector on a branch that is not open, if it is one.
    pub(super) async fn closed_branch(&mut self, selector: &SelectorChoice) -> Option<Error> {
        let SelectorChoice::Branch(name) = selector else {
            return None;
        };
        match &mut self.connection {
            Connection::Session(session) => session.open_branch(name, BranchLock::None).await.err(),
            Connection::Pooled(reads) => match reads.database.without_transaction().await {
                Ok(mut session) => session.open_branch(name, BranchLock::None).await.err(),
                Err(error) => Some(error),
            },
        }
    }

    fn depend_on(&mut self, sources: &[Source], is_later: bool) {
        self.sources.extend(sources);
        if is_later {
            self.later_sources.extend(sources);
        }
    }

    /// Counts content towards the reply. It will be in memory twice: as loaded, and as rendered.
    fn admit(&mut self, bytes: usize, nodes: usize) -> Result<()> {
        self.reply_bytes += bytes;
        self.request.limits.check_reply(self.reply_bytes)?;
        self.request
            .memory
            .add(2 * bytes + nodes * 2 * size_of::<Node>())
    }

    /// Loads what the statement that listed the rows did not. If it `is_deferred`, that is all of
    /// them.
    pub(super) async fn complete(
        &mut self,
        listing: Listing<Slot>,
        types: &[&'static ContentType],
        parts: &Arc<Parts>,
        is_deferred: bool,
    ) -> Result<Listing<Arc<Node>>> {
        let lacking = listing
            .rows
            .iter()
            .filter(|(slot, _)| slot.node.is_none())
            .map(|(slot, _)| slot.revision_ref);
        let lacking: Vec<RevisionRef> = lacking.collect();
        if !is_deferred {
            self.admit(
                listing.rows.iter().map(|(slot, _)| slot.bytes).sum(),
                listing.rows.len(),
            )?;
        }
        let mut loaded = match is_deferred {
            _ if lacking.is_empty() => Nodes::new(),
            true => Box::pin(self.load(&lacking, types, parts)).await?,
            false => Box::pin(self.load_withheld(&lacking, types, parts)).await?,
        };
        Ok(listing.filter_map(|slot| {
            slot.node
                .map(Arc::new)
                .or_else(|| loaded.remove(&slot.revision_ref))
        }))
    }

    /// Revisions that the caller is known to see, from the cache or the database. Erased ones are
    /// left out.
    pub async fn load(
        &mut self,
        revision_refs: &[RevisionRef],
        types: &[&'static ContentType],
        parts: &Arc<Parts>,
    ) -> Result<Nodes> {
        let (mut nodes, mut missing, mut bytes) =
            (Nodes::with_capacity(revision_refs.len()), Vec::new(), 0);
        for &revision_ref in revision_refs {
            match self
                .cache
                .as_ref()
                .and_then(|cache| cache.get(&self.view, parts, revision_ref))
            {
                Some(node) => {
                    bytes += node.attributes.json().len();
                    self.depend_on(&node.sources, true);
                    nodes.insert(revision_ref, node);
                }
                None => missing.push(revision_ref),
            }
        }
        let slots = self
            .fetch(
                &missing,
                Loading {
                    parts,
                    types,
                    allowance: Allowance::Unreserved,
                },
            )
            .await?;
        self.admit(
            bytes + slots.iter().map(|slot| slot.bytes).sum::<usize>(),
            revision_refs.len(),
        )?;
        missing.clear();
        for slot in slots {
            let Some(node) = slot.node.map(Arc::new) else {
                missing.push(slot.revision_ref);
                continue;
            };
            self.cache
                .iter_mut()
                .for_each(|cache| cache.offer(&self.view, parts, slot.revision_ref, &node));
            nodes.insert(slot.revision_ref, node);
        }
        nodes.extend(self.load_withheld(&missing, types, parts).await?);
        Ok(nodes)
    }

    /// Like `load`, but it leaves out what is large, and counts nothing towards the reply.
    pub async fn load_small(
        &mut self,
        revision_refs: &[RevisionRef],
        types: &[&'static ContentType],
        parts: &Parts,
    ) -> Result<Nodes> {
        let slots = self
            .fetch(
                revision_refs,
                Loading {
                    parts,
                    types,
                    allowance: Allowance::Unreserved,
                },
            )
            .await?;
        self.request.memory.add(
            slots
                .iter()
                .filter_map(|slot| slot.node.as_ref())
                .map(Node::bytes)
                .sum(),
        )?;
        Ok(by_revision(slots))
    }

    async fn load_withheld(
        &mut self,
        revision_refs: &[RevisionRef],
        types: &[&'static ContentType],
        parts: &Parts,
    ) -> Result<Nodes> {
        let loading = Loading {
            parts,
            types,
            allowance: Allowance::Reserved,
        };
        Ok(by_revision(self.fetch(revision_refs, loading).await?))
    }

    async fn fetch(
        &mut self,
        revision_refs: &[RevisionRef],
        loading: Loading<'_>,
    ) -> Result<Vec<Slot>> {
        let slots = match &mut self.connection {
            _ if revision_refs.is_empty() => Vec::new(),
            Connection::Session(session) => {
                session.nodes(&self.view, revision_refs, loading).await?
            }
            Connection::Pooled(reads) => {
                reads
                    .database
                    .without_transaction()
                    .await?
                    .nodes(&self.view, revision_refs, loading)
                    .await?
            }
        };
        // One that is not found has been erased since it was listed.
        self.later_sources.extend(
            revision_refs
                .iter()
                .map(|revision_ref| Source::resource(revision_ref.resource)),
        );
        for node in slots.iter().filter_map(|slot| slot.node.as_ref()) {
            self.depend_on(&node.sources, true);
        }
        Ok(slots)
    }
}

fn by_revision(slots: Vec<Slot>) -> Nodes {
    slots
        .into_iter()
        .filter_map(|slot| Some((slot.revision_ref, Arc::new(slot.node?))))
        .collect()
}
