//! The state of one resource, and how each event moves it. Edits and imports both go through
//! `apply`.

use std::collections::{BTreeSet, HashMap};

use super::event::Change;
use super::graph::{Graph, Revision};
use super::ids::{Address, BranchKey, ResourceKey, RevisionId, RevisionRef};
use super::time::{self, Instant};
use super::view::Line;

/// The state of one resource: its heads, and as much of its revision graph as has been loaded.
#[derive(Debug)]
pub struct History {
    pub key: ResourceKey,
    pub address: Address,
    /// For a translation: the resource that it translates.
    pub original: Option<ResourceKey>,
    /// As it is stored. `Schema::locale_of` reads it.
    pub locale: Option<String>,
    pub latest: Option<RevisionId>,
    /// The working copy; on a deleted resource, what it was at the deletion.
    pub tip: Option<RevisionId>,
    /// The most recently published version, live or not.
    pub last_published: Option<RevisionId>,
    pub deleted: bool,
    pub has_erasures: bool,
    pub revision_count: i32,
    pub version_count: i32,
    /// When `latest` last changed.
    pub live_changed_at: Option<Instant>,
    pub branch_heads: HashMap<BranchKey, BranchHead>,
    /// Holds at least the revisions named above.
    pub graph: Graph,
    pub unsaved: Unsaved,
}

/// What a branch shows of a resource that it has touched.
#[derive(Debug, Clone, Copy)]
pub struct BranchHead {
    pub revision: RevisionId,
    /// The branch stages the resource's deletion.
    pub removed: bool,
}

/// What `apply` has changed since the history was loaded or stored.
#[derive(Debug, Default)]
pub struct Unsaved {
    pub any: bool,
    pub revisions: BTreeSet<RevisionId>,
    pub lines: BTreeSet<Line>,
    /// Each change of the latest version, in order.
    pub publications: Vec<(Instant, Option<RevisionId>)>,
    pub erasures: Vec<RevisionId>,
}

impl History {
    pub fn revision_ref(&self, revision: RevisionId) -> RevisionRef {
        RevisionRef {
            resource: self.key,
            revision,
        }
    }

    pub fn has_whole_graph(&self) -> bool {
        self.graph.revisions.len() == self.revision_count as usize
    }

    /// It needs the whole graph.
    pub fn is_wholly_erased(&self) -> bool {
        self.revision_count > 0
            && self.has_whole_graph()
            && self.graph.revisions.values().all(|it| it.erased)
    }

    pub fn working_copy(&self) -> Option<RevisionId> {
        self.tip.filter(|_| !self.deleted)
    }

    pub fn pending_draft(&self) -> Option<RevisionId> {
        self.working_copy().filter(|id| !self.graph.is_version(*id))
    }

    /// What a read of `line` shows.
    pub fn head(&self, line: Line) -> Option<RevisionId> {
        match line {
            Line::Live => self.latest,
            Line::Working => self.working_copy(),
            Line::Branch(branch) => match self.branch_heads.get(&branch) {
                Some(head) => (!head.removed).then_some(head.revision),
                None => self.latest,
            },
        }
    }

    pub fn is_head(&self, id: RevisionId) -> bool {
        [self.latest, self.working_copy()].contains(&Some(id))
            || self.branch_heads.values().any(|head| head.revision == id)
    }

    /// The line that a write to the draft `id` continues.
    pub fn line_of(&self, id: RevisionId) -> Line {
        let branch = self.graph.get(id).and_then(|revision| revision.branch);
        branch
            .filter(|branch| self.branch_heads.contains_key(branch))
            .map_or(Line::Working, Line::Branch)
    }

    /// Applies one change, or says why it cannot follow this state. Returns whether it is public.
    pub fn apply(&mut self, change: &Change, at: Instant) -> Result<bool, String> {
        let publications = self.unsaved.publications.len();
        let mut erased_a_version = false;
        match *change {
            Change::Save {
                revision,
                ref parents,
                branch,
                aside,
            } => {
                self.add_revision(revision, parents, branch)?;
                match branch {
                    _ if aside => {}
                    Some(branch) => self.move_branch(branch, revision, false),
                    None => self.move_working_copy(revision),
                }
            }
            Change::Publish(revision) => self.publish(revision, at)?,
            Change::Unpublish if self.latest.is_none() => return Err("It is not published.".into()),
            Change::Unpublish => self.move_latest(None, at)?,
            Change::Delete(Some(branch)) => {
                let shown = self
                    .head(Line::Branch(branch))
                    .ok_or("The branch does not show it.")?;
                self.move_branch(branch, shown, true);
            }
            Change::Delete(None) => {
                self.working_copy()
                    .ok_or("It has no working copy to delete.")?;
                if self.latest.is_some() {
                    self.move_latest(None, at)?;
                }
                self.deleted = true;
                self.unsaved.lines.insert(Line::Working);
            }
            Change::Discard => {
                self.pending_draft().ok_or("It has no pending draft.")?;
                self.move_working_copy(
                    self.last_published
                        .ok_or("It has no version to go back to.")?,
                );
            }
            Change::Adopt(revision) => self.move_working_copy(self.known(revision)?.id),
            Change::Erase(revision) => {
                erased_a_version = self.known(revision)?.version.is_some();
                if self.is_head(revision) {
                    return Err(format!(
                        "Revision {revision} is the latest version or a working copy."
                    ));
                }
                self.update(revision, |revision| revision.erased = true);
                self.has_erasures = true;
                self.unsaved.erasures.push(revision);
            }
            Change::Reuse if !self.is_wholly_erased() => {
                return Err("Not all of its revisions are erased.".into());
            }
            Change::Reuse => {}
        }
        self.unsaved.any = true;
        Ok(erased_a_version || self.unsaved.publications.len() > publications)
    }

    fn known(&self, id: RevisionId) -> Result<&Revision, String> {
        self.graph
            .get(id)
            .ok_or_else(|| format!("Revision {id} has not been saved."))
    }

    fn update(&mut self, id: RevisionId, change: impl FnOnce(&mut Revision)) {
        if let Some(revision) = self.graph.revisions.get_mut(&id) {
            change(revision);
            self.unsaved.revisions.insert(id);
        }
    }

    fn add_revision(
        &mut self,
        id: RevisionId,
        parents: &[RevisionId],
        branch: Option<BranchKey>,
    ) -> Result<(), String> {
        if parents.len() > 2 || (parents.len() == 2 && parents[0] == parents[1]) {
            return Err("A revision has at most two parents, and they differ.".into());
        }
        let mut prior_version = 0;
        for parent in parents {
            let parent = self
                .graph
                .get(*parent)
                .ok_or_else(|| format!("Parent {parent} has not been saved."))?;
            prior_version = prior_version
                .max(parent.prior_version)
                .max(parent.version.unwrap_or(0));
        }
        self.revision_count += 1;
        let revision = Revision {
            id,
            number: self.revision_count,
            parents: parents.to_vec(),
            branch,
            version: None,
            published_at: None,
            prior_version,
            next_version: None,
            erased: false,
        };
        self.graph.revisions.insert(id, revision);
        Ok(())
    }

    fn publish(&mut self, id: RevisionId, at: Instant) -> Result<(), String> {
        let revision = self.known(id)?.clone();
        let pending = self.pending_draft();
        self.move_latest(Some(id), at)?;
        if self.last_published != Some(id) {
            self.version_count += 1;
            self.last_published = Some(id);
            self.mark_version(&revision, self.version_count);
        }
        self.update(id, |revision| revision.published_at = Some(at));
        let is_superseded = |draft| {
            self.graph
                .get(draft)
                .is_some_and(|draft| draft.next_version.is_some())
        };
        if pending.is_none_or(is_superseded) {
            self.move_working_copy(id);
        }
        Ok(())
    }

    /// Keeps the stored answers to "which version came before, and which after" true.
    fn mark_version(&mut self, revision: &Revision, version: i32) {
        self.update(revision.id, |revision| revision.version = Some(version));
        let is_open = |other: &Revision| other.version.is_none() && other.next_version.is_none();
        let mut ancestors = self.graph.walk_up(&revision.parents, is_open);
        if revision.version.is_some() {
            let renumbered = self
                .graph
                .revisions
                .values()
                .filter(|other| other.next_version == revision.version);
            ancestors.extend(renumbered.map(|other| other.id));
        }
        for ancestor in ancestors {
            self.update(ancestor, |ancestor| ancestor.next_version = Some(version));
        }
        if revision.number < self.revision_count {
            for descendant in self.graph.descendants(revision) {
                self.update(descendant, |descendant| descendant.prior_version = version);
            }
        }
    }

    fn move_latest(&mut self, to: Option<RevisionId>, at: Instant) -> Result<(), String> {
        if let Some(before) = self.live_changed_at.filter(|before| at < *before) {
            return Err(format!(
                "Its time is before the resource's last publication change, {}.",
                time::format(before)
            ));
        }
        self.latest = to;
        self.live_changed_at = Some(at);
        self.unsaved.publications.push((at, to));
        self.unsaved.lines.insert(Line::Live);
        Ok(())
    }

    fn move_working_copy(&mut self, to: RevisionId) {
        self.tip = Some(to);
        self.deleted = false;
        self.unsaved.lines.insert(Line::Working);
    }

    fn move_branch(&mut self, branch: BranchKey, revision: RevisionId, removed: bool) {
        self.branch_heads
            .insert(branch, BranchHead { revision, removed });
        self.unsaved.lines.insert(Line::Branch(branch));
    }
}
