//! Gathers what `include` asks for, one level of its tree at a time.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use indexmap::IndexMap;

use super::Reader;
use crate::error::{Code, Result};
use crate::model::ids::{ResourceKey, RevisionRef};
use crate::model::limits::exceeded;
use crate::model::node::{Node, Parts};
use crate::model::query::Include;
use crate::model::read::{Primary, Reached, ReachedBy};
use crate::model::schema::ContentType;

/// Where includes start.
struct Roots<'a> {
    nodes: Vec<&'a Reached>,
    /// The owner of a relationship's linkage is not in the document, so it can be included.
    are_in_document: bool,
}

/// What the walks of one document share.
struct Progress {
    parts: Arc<Parts>,
    loaded: HashMap<RevisionRef, Reached>,
    /// The view's revision of each resource that an unpinned reference has reached.
    preferred: HashMap<ResourceKey, RevisionRef>,
}

impl Reader<'_> {
    /// `None` if the request has no `include`. A document holds one revision of a resource: the
    /// primary data's, else the view's, else that of the first pin.
    pub(super) async fn included(&mut self, primary: &Primary) -> Result<Option<Vec<Reached>>> {
        let Some(include) = &self.request.shape.include else {
            return Ok(None);
        };
        let owner;
        let roots = match primary {
            Primary::One(one) => Roots {
                nodes: one.iter().collect(),
                are_in_document: true,
            },
            Primary::Page(page) => Roots {
                nodes: page.rows.iter().map(|row| &row.0).collect(),
                are_in_document: true,
            },
            Primary::Linkage(node) => {
                owner = Reached {
                    node: node.clone(),
                    by: ReachedBy::View,
                };
                Roots {
                    nodes: vec![&owner],
                    are_in_document: false,
                }
            }
            Primary::Diff { .. } | Primary::Results(_) => return Ok(None),
        };
        let mut progress = Progress {
            parts: Arc::new(self.parts()),
            loaded: HashMap::new(),
            preferred: HashMap::new(),
        };
        if roots.are_in_document {
            progress.loaded.extend(
                roots
                    .nodes
                    .iter()
                    .map(|root| (root.node.listed_as(), (*root).clone())),
            );
        }
        loop {
            let chosen = Box::pin(self.walk(&roots, include, &mut progress)).await?;
            // A pin may have been followed before the view's revision turned up. What only it led
            // to must go.
            let is_final = |revision_ref: &RevisionRef| {
                progress
                    .preferred
                    .get(&revision_ref.resource)
                    .is_none_or(|preferred| preferred == revision_ref)
            };
            if chosen.iter().all(is_final) {
                return Ok(Some(
                    chosen
                        .iter()
                        .filter_map(|revision_ref| progress.loaded.remove(revision_ref))
                        .collect(),
                ));
            }
        }
    }

    /// The revisions to include, in the order in which they are reached.
    async fn walk(
        &mut self,
        roots: &Roots<'_>,
        include: &Include,
        progress: &mut Progress,
    ) -> Result<Vec<RevisionRef>> {
        let limit = self.request.limits.included_resources;
        let too_many = || {
            exceeded(
                Code::LimitExceeded,
                "The number of included resources",
                "included_resources",
                limit,
            )
            .parameter("include")
        };
        let primary = roots
            .nodes
            .iter()
            .filter(|_| roots.are_in_document)
            .map(|root| root.node.listed_as());
        let mut chosen: IndexMap<ResourceKey, RevisionRef> = primary
            .map(|revision_ref| (revision_ref.resource, revision_ref))
            .collect();
        let primary_count = chosen.len();
        let mut level: Vec<(Arc<Node>, &Include)> = roots
            .nodes
            .iter()
            .map(|it| (it.node.clone(), include))
            .collect();
        while !level.is_empty() {
            let (mut next, mut visited) = (Vec::new(), HashSet::new());
            let mut to_load: IndexMap<RevisionRef, ReachedBy> = IndexMap::new();
            let mut types: Vec<&'static ContentType> = Vec::new();
            for (node, include) in &level {
                for (relationship, rest) in &include.branches {
                    let Some(linkage) = node
                        .linkage
                        .iter()
                        .find(|it| std::ptr::eq(it.relationship, *relationship))
                    else {
                        continue;
                    };
                    for target in linkage.targets.as_ref().ok_or_else(too_many)? {
                        let Some(reached) = target.revision_ref() else {
                            continue;
                        };
                        if !relationship.pin {
                            progress.preferred.insert(reached.resource, reached);
                        }
                        let preferred = progress.preferred.get(&reached.resource).copied();
                        let revision_ref = *chosen
                            .entry(reached.resource)
                            .or_insert(preferred.unwrap_or(reached));
                        if !progress.loaded.contains_key(&revision_ref) {
                            let by = if preferred == Some(revision_ref) {
                                ReachedBy::View
                            } else {
                                ReachedBy::Id
                            };
                            to_load.entry(revision_ref).or_insert(by);
                            types.push(target.ty);
                        }
                        if !rest.branches.is_empty()
                            && visited.insert((revision_ref, std::ptr::from_ref(rest).addr()))
                        {
                            next.push((revision_ref, rest));
                        }
                    }
                    if chosen.len() - primary_count > limit {
                        return Err(too_many());
                    }
                }
            }
            types.sort_by_key(|ty| ty.key);
            types.dedup_by_key(|ty| ty.key);
            let revision_refs: Vec<RevisionRef> = to_load.keys().copied().collect();
            for (revision_ref, node) in self.load(&revision_refs, &types, &progress.parts).await? {
                progress.loaded.insert(
                    revision_ref,
                    Reached {
                        node,
                        by: to_load[&revision_ref],
                    },
                );
            }
            let loaded = |(revision_ref, rest)| {
                Some((progress.loaded.get(&revision_ref)?.node.clone(), rest))
            };
            level = next.into_iter().filter_map(loaded).collect();
        }
        Ok(chosen.into_values().skip(primary_count).collect())
    }
}
