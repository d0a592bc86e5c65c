//! Opening a branch, reviewing it, and the three ways of closing it.

use std::collections::HashSet;
use std::sync::Arc;

use super::merging::{Conflict, Integration};
use super::{Editor, Precondition, Services};
use crate::error::{Code, Error, Result, quoted};
use crate::memory::Reservation;
use crate::model::access::{Caller, Role};
use crate::model::event::{Change, Outcome};
use crate::model::history::BranchHead;
use crate::model::ids::{BranchKey, ResourceKey, RevisionId, RevisionRef};
use crate::model::patch::{Choice, Resolution};
use crate::model::schema::ContentType;
use crate::model::view::Line;
use crate::store::{BranchLock, Locking};

/// What a branch does to one resource.
pub struct BranchChange {
    pub ty: &'static ContentType,
    pub id: String,
    pub key: ResourceKey,
    /// Only if its type is localized.
    pub locale: Option<String>,
    pub head: BranchHead,
    /// What the branch started from; `None` for a resource that it created.
    pub base: Option<RevisionId>,
    /// What it would be merged into.
    pub target: Option<RevisionId>,
    /// A draft saved since the branch staged the deletion, which that would discard.
    newer_draft: Option<RevisionId>,
    pub conflicts: Option<Error>,
    /// The revision that closing the branch resulted in.
    pub result: Option<RevisionId>,
}

/// Where a branch's changes go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Merge,
    Publish,
}

enum Step {
    Skip,
    Delete,
    Land(Integration),
}

impl BranchChange {
    /// What its diff compares: where the branch started, and its head unless that is a deletion.
    pub fn sides(&self) -> [Option<RevisionRef>; 2] {
        let head = Some(self.head.revision).filter(|_| !self.head.removed);
        [self.base, head].map(|revision| {
            Some(RevisionRef {
                resource: self.key,
                revision: revision?,
            })
        })
    }
}

impl Services {
    /// A dry run of publishing. The editor is returned for reading the revisions in the same
    /// snapshot.
    pub async fn review_branch(
        &self,
        caller: Arc<Caller>,
        name: &str,
        memory: &Reservation,
    ) -> Result<(Editor, BranchKey, Vec<BranchChange>)> {
        let mut editor = self.editor(self.database.read().await?, caller);
        (editor.transaction.locking, editor.transaction.memory) = (Locking::None, memory.clone());
        let (branch, mut changes) = editor
            .load_branch(name, Role::Previewer, BranchLock::None, Ending::Publish)
            .await?;
        for change in &mut changes {
            match editor.plan(change, Ending::Publish, &[]).await {
                Err(error) if error.code() == Code::MergeConflict => change.conflicts = Some(error),
                other => drop(other?),
            }
        }
        Ok((editor, branch, changes))
    }
}

impl Editor {
    pub async fn open_branch(&mut self, name: &str, description: Option<&str>) -> Result<()> {
        self.caller.require(Role::Editor)?;
        let opened = self
            .transaction
            .open_branch(name, description, &self.caller.name, None)
            .await?;
        let taken = || {
            Code::AlreadyExists
                .because(format!(
                    "The name {} has been used for a branch.",
                    quoted(name)
                ))
                .at("/data/id")
        };
        opened.map(drop).ok_or_else(taken)
    }

    pub async fn abandon_branch(&mut self, name: &str, precondition: &Precondition) -> Result<()> {
        let (branch, _) = self
            .touched(name, Role::Editor, BranchLock::Exclusive)
            .await?;
        self.check_branch_match(name, precondition).await?;
        self.close(branch, Outcome::Abandoned).await
    }

    /// Merges or publishes all of the branch, or fails with every conflict.
    pub async fn end_branch(
        &mut self,
        name: &str,
        ending: Ending,
        precondition: &Precondition,
        resolutions: &[Resolution],
    ) -> Result<Vec<BranchChange>> {
        let (role, line, outcome) = match ending {
            Ending::Merge => (Role::Editor, Line::Working, Outcome::Merged),
            Ending::Publish => (Role::Publisher, Line::Live, Outcome::Published),
        };
        let (branch, mut changes) = self
            .load_branch(name, role, BranchLock::Exclusive, ending)
            .await?;
        self.check_branch_match(name, precondition).await?;
        let (mut conflicts, mut incomplete) = (Vec::new(), Vec::new());
        let mut deleted = Vec::new();
        // Each change lands as soon as it is merged, so that few are in memory. A failure undoes
        // them all.
        for change in &mut changes {
            match self.plan(change, ending, resolutions).await {
                Err(error) if error.code() == Code::MergeConflict => conflicts.push(error),
                Err(error) => return Err(error),
                Ok(_) if !conflicts.is_empty() => {}
                Ok(Step::Skip) => {}
                Ok(Step::Delete) => deleted.push((change.ty, change.key)),
                Ok(Step::Land(integration)) => {
                    let summary = Some(format!("Merge branch {name}"));
                    match self
                        .land(
                            change.ty,
                            change.key,
                            line,
                            (change.head.revision, Some(branch)),
                            integration,
                            summary,
                        )
                        .await
                    {
                        Err(error) if error.code().status() == 422 => incomplete.push(error),
                        revision => change.result = Some(revision?),
                    }
                }
            }
        }
        Error::all(conflicts)?;
        Error::all(incomplete)?;
        // Deletions come last, so that a translation is planned while its original is there.
        for &(ty, key) in &deleted {
            self.take_down(ty, key, Change::Delete(None)).await?;
        }
        let deleted = Vec::from_iter(deleted.into_iter().map(|(_, key)| key));
        self.delete_translations(&deleted, Line::Live).await?;
        self.close(branch, outcome).await?;
        Ok(changes)
    }

    /// The branch must be locked, so that nothing is saved on it after this.
    pub(super) async fn check_branch_match(
        &mut self,
        name: &str,
        precondition: &Precondition,
    ) -> Result<()> {
        if *precondition == Precondition::default() {
            return Ok(());
        }
        let tag = self.transaction.session.branch_tag(name).await?;
        precondition.check(Some(&tag), || {
            format!(
                "The branch {} has changed. Read its diff again.",
                quoted(name)
            )
        })
    }

    async fn close(&mut self, branch: BranchKey, outcome: Outcome) -> Result<()> {
        self.transaction.read_clock().await?;
        self.transaction
            .close_branch(branch, outcome, self.signature())
            .await
    }

    /// An open branch and the resources that it has touched, all of which the caller needs `role`
    /// for.
    pub(super) async fn touched(
        &mut self,
        name: &str,
        role: Role,
        branch_lock: BranchLock,
    ) -> Result<(BranchKey, Vec<(&'static ContentType, String)>)> {
        self.caller.require(role)?;
        let branch = self.transaction.session.branch(name, branch_lock).await?;
        let branch = branch.ok_or_else(|| {
            Code::NotFound.because(format!("There is no branch {}.", quoted(name)))
        })?;
        if !branch.is_open() {
            return Err(Code::StateConflict.because(format!(
                "The branch {} is closed: it was {}.",
                quoted(name),
                branch.state
            )));
        }
        let mut touched = Vec::new();
        for address in self.transaction.session.touched_by(branch.key).await? {
            let ty = self.schema.by_key(address.type_key);
            if !self
                .caller
                .covers(ty.map_or(address.type_key, ContentType::original_key))
            {
                return Err(self
                    .caller
                    .denied("access to every type that the branch changes"));
            }
            let retired = || {
                Code::StateConflict
                    .because("The branch changes a type or a locale that is no longer configured.")
            };
            touched.push((ty.ok_or_else(retired)?, address.id));
        }
        Ok((branch.key, touched))
    }

    async fn load_branch(
        &mut self,
        name: &str,
        role: Role,
        branch_lock: BranchLock,
        ending: Ending,
    ) -> Result<(BranchKey, Vec<BranchChange>)> {
        let (branch, touched) = self.touched(name, role, branch_lock).await?;
        self.transaction
            .lock(
                &touched
                    .iter()
                    .map(|(ty, id)| ty.address(id))
                    .collect::<Vec<_>>(),
            )
            .await?;
        let change = |(ty, id): (&'static ContentType, String)| {
            let history = self
                .transaction
                .history(self.transaction.key(&ty.address(&id))?);
            let target = if ending == Ending::Publish {
                history.last_published
            } else {
                history.tip
            };
            let head = *history.branch_heads.get(&branch)?;
            Some(BranchChange {
                ty,
                id,
                key: history.key,
                locale: self.locale_of(history.key).map(str::to_owned),
                head,
                base: None,
                target,
                newer_draft: None,
                conflicts: None,
                result: None,
            })
        };
        let mut changes: Vec<BranchChange> = touched.into_iter().filter_map(change).collect();
        self.prepare_merges(
            &changes
                .iter()
                .map(|it| (it.key, it.target, it.head.revision))
                .collect::<Vec<_>>(),
        )
        .await?;
        let mut drafted = HashSet::new();
        if changes.iter().any(|change| change.head.removed) {
            drafted.extend(
                self.transaction
                    .session
                    .drafted_since_staged(branch)
                    .await?,
            );
        }
        for change in &mut changes {
            let history = self.transaction.history(change.key);
            change.newer_draft = history
                .pending_draft()
                .filter(|_| drafted.contains(&change.key));
            let graph = &history.graph;
            change.base = change.target.and_then(|target| {
                graph
                    .merge_bases(target, change.head.revision)
                    .first()
                    .copied()
            });
        }
        Ok((branch, changes))
    }

    async fn plan(
        &mut self,
        change: &BranchChange,
        ending: Ending,
        resolutions: &[Resolution],
    ) -> Result<Step> {
        let history = self.transaction.history(change.key);
        let BranchChange {
            ty,
            key,
            target,
            head,
            ..
        } = *change;
        if head.removed && history.working_copy().is_none() {
            return Ok(Step::Skip);
        }
        if head.removed && ending == Ending::Merge {
            let detail = format!(
                "The branch deletes {}. A deletion can be published, but not merged.",
                ty.describe(&change.id)
            );
            return Err(Code::StateConflict.because(detail));
        }
        let original = self.transaction.history(history.original.unwrap_or(key));
        let happened = if history.deleted || original.deleted {
            Some("deleted")
        } else if history.latest.is_none() && history.last_published.is_some() {
            Some("unpublished")
        } else {
            (head.removed && (change.base != target || change.newer_draft.is_some()))
                .then_some("changed")
        };
        if let Some(happened) = happened {
            // An answer holds only until the next save, whether that is a draft or a version.
            let saved = target.into_iter().chain(change.newer_draft);
            let target_revision =
                saved.max_by_key(|id| history.graph.get(*id).map(|revision| revision.number));
            let mut answers = resolutions
                .iter()
                .filter(|it| self.is_about(it, key) && it.target_revision == target_revision);
            let answer = answers.find_map(|it| match it.choice {
                Choice::TakeSource(take) => Some(take),
                _ => None,
            });
            let sides = [
                "published",
                happened,
                if head.removed { "deleted" } else { "changed" },
            ]
            .map(Into::into);
            let problem = format!("it was {happened} since the branch touched it");
            if !answer.ok_or_else(|| {
                Conflict {
                    field: None,
                    sides,
                    passages: None,
                    target_revision,
                }
                .error(ty, &change.id, change.locale.as_deref(), &problem)
            })? {
                return Ok(Step::Skip);
            }
        }
        if head.removed {
            return Ok(Step::Delete);
        }
        let integration = self
            .integrate(ty, key, target, head.revision, resolutions)
            .await?;
        if ending == Ending::Publish && self.would_revive(key, head.revision, &integration) {
            return Ok(Step::Skip);
        }
        Ok(Step::Land(integration))
    }
}
