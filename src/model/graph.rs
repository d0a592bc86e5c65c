//! The revision graph of one resource.

use std::collections::{HashMap, HashSet};

use super::ids::{BranchKey, RevisionId};
use super::time::Instant;

/// One revision's place in its resource's history, without its content.
#[derive(Debug, Clone)]
pub struct Revision {
    pub id: RevisionId,
    /// Its place in the order of saving, from 1. Parents always have lower numbers.
    pub number: i32,
    pub parents: Vec<RevisionId>,
    pub branch: Option<BranchKey>,
    /// Its place in the order of publishing, from 1; `None` on a draft.
    pub version: Option<i32>,
    pub published_at: Option<Instant>,
    /// The highest `version` among its ancestors, or 0. It spares links and publishing a walk.
    pub prior_version: i32,
    /// The `version` of the first descendant to be published while this was a draft.
    pub next_version: Option<i32>,
    pub erased: bool,
}

/// The walks are only right on a graph that holds all revisions.
#[derive(Debug, Default)]
pub struct Graph {
    pub revisions: HashMap<RevisionId, Revision>,
}

impl Graph {
    pub fn get(&self, id: RevisionId) -> Option<&Revision> {
        self.revisions.get(&id)
    }

    /// The revision, unless it is unknown or erased.
    pub fn readable(&self, id: RevisionId) -> Option<&Revision> {
        self.get(id).filter(|revision| !revision.erased)
    }

    pub fn is_version(&self, id: RevisionId) -> bool {
        self.get(id)
            .is_some_and(|revision| revision.version.is_some())
    }

    /// `starts` and their ancestors, as far as `enter` allows.
    pub fn walk_up(
        &self,
        starts: &[RevisionId],
        enter: impl Fn(&Revision) -> bool,
    ) -> HashSet<RevisionId> {
        let mut seen = HashSet::new();
        let mut pending = starts.to_vec();
        while let Some(id) = pending.pop() {
            if let Some(revision) = self.get(id).filter(|revision| enter(revision))
                && seen.insert(id)
            {
                pending.extend(&revision.parents);
            }
        }
        seen
    }

    /// Whether `later` is `earlier` or descends from it.
    pub fn contains(&self, later: RevisionId, earlier: RevisionId) -> bool {
        let floor = self
            .get(earlier)
            .map_or(i32::MAX, |revision| revision.number);
        self.walk_up(&[later], |revision| revision.number >= floor)
            .contains(&earlier)
    }

    pub fn descendants(&self, of: &Revision) -> Vec<RevisionId> {
        let mut later: Vec<&Revision> = self
            .revisions
            .values()
            .filter(|other| other.number > of.number)
            .collect();
        later.sort_by_key(|revision| revision.number);
        let mut found = HashSet::from([of.id]);
        later.retain(|revision| {
            revision.parents.iter().any(|id| found.contains(id)) && found.insert(revision.id)
        });
        later.iter().map(|revision| revision.id).collect()
    }

    /// The common ancestors that no other common ancestor descends from, newest first.
    pub fn merge_bases(&self, one: RevisionId, other: RevisionId) -> Vec<RevisionId> {
        let common = &self.walk_up(&[one], |_| true) & &self.walk_up(&[other], |_| true);
        let mut bases: Vec<&Revision> = common.iter().filter_map(|id| self.get(*id)).collect();
        let covered: HashSet<RevisionId> = bases
            .iter()
            .flat_map(|base| base.parents.iter().copied())
            .collect();
        bases.retain(|base| !covered.contains(&base.id));
        bases.sort_by_key(|base| -base.number);
        bases.iter().map(|base| base.id).collect()
    }

    /// Each readable revision's nearest readable ancestors, so erasure leaves no hole in the graph.
    pub fn bridged_parents(&self) -> Vec<(&Revision, Vec<RevisionId>)> {
        let mut ordered: Vec<&Revision> = self.revisions.values().collect();
        ordered.sort_by_key(|revision| revision.number);
        let mut stand_ins: HashMap<RevisionId, Vec<RevisionId>> = HashMap::new();
        let mut bridged = Vec::new();
        for revision in ordered {
            let mut parents = Vec::new();
            for parent in &revision.parents {
                for id in stand_ins
                    .get(parent)
                    .map_or(std::slice::from_ref(parent), Vec::as_slice)
                {
                    if !parents.contains(id) {
                        parents.push(*id);
                    }
                }
            }
            if revision.erased {
                stand_ins.insert(revision.id, parents);
            } else {
                bridged.push((revision, parents));
            }
        }
        bridged
    }
}
