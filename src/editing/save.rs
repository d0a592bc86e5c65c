//! Creating, updating, deleting and restoring.

use super::merging::Sides;
use super::write_target::WriteTarget;
use super::{Editor, Subject, Written};
use crate::error::{Code, Result, quoted};
use crate::model::access::Role;
use crate::model::content::Content;
use crate::model::event::Change;
use crate::model::ids::{ResourceKey, RevisionId, RevisionRef};
use crate::model::limits::exceeded;
use crate::model::patch::Patch;
use crate::model::schema::ContentType;
use crate::model::view::{Line, Selector, Version, bad_argument, missing};
use crate::store::Saved;

/// A revision about to be made.
pub(super) struct Draft {
    pub content: Content,
    pub parents: Vec<RevisionId>,
    pub summary: Option<String>,
    pub id: Option<RevisionId>,
}

impl Editor {
    pub async fn create(&mut self, subject: &Subject, patch: &Patch) -> Result<Written> {
        self.caller.require_on(subject.role(), subject.ty)?;
        let version = subject.version.clone().unwrap_or_default();
        let line = self.line(&version).await?;
        if let Some(Err(why)) = subject.ty.id_rule.map(|rule| rule(&subject.id)) {
            return Err(Code::InvalidValue.because(why).at("/data/id"));
        }
        let key = match self.transaction.create(&[subject.address()]).await?.pop() {
            Some(key) => key,
            None => {
                self.reclaim_id(subject, Some(line).filter(|_| patch.continues_deleted))
                    .await?
            }
        };
        let content = self
            .patched(subject, line, Content::defaults(subject.ty), patch)
            .await?;
        let history = self.transaction.history(key);
        let before = match line {
            Line::Branch(branch) => history.branch_heads.get(&branch).map(|it| it.revision),
            _ => None,
        };
        let parents = self.continuing_parents(key, before.or(history.tip)).await?;
        let draft = Draft {
            content,
            parents,
            summary: patch.summary.clone(),
            id: patch.revision,
        };
        self.save(subject.ty, WriteTarget { key, line, version }, draft)
            .await
    }

    /// An id is free again once its whole history is erased, or if it was only ever on an abandoned
    /// branch. With `continues_on`, so is one that is deleted on that line.
    async fn reclaim_id(
        &mut self,
        subject: &Subject,
        continues_on: Option<Line>,
    ) -> Result<ResourceKey> {
        let taken = |hint: &str| {
            Code::AlreadyExists
                .because(format!(
                    "{} {} exists.{hint}",
                    subject.ty.name(),
                    quoted(&subject.id)
                ))
                .at("/data/id")
        };
        let address = [subject.address()];
        self.transaction.lock(&address).await?;
        let key = self.transaction.key(&address[0]).ok_or_else(|| taken(""))?;
        if self.transaction.history(key).has_erasures {
            self.transaction.load_graphs(&[key]).await?;
        }
        let history = self.transaction.history(key);
        if history.is_wholly_erased() {
            self.transaction.release_id(key, self.signature()).await?;
            return self
                .transaction
                .create(&address)
                .await?
                .pop()
                .ok_or_else(|| taken(""));
        }
        let is_gone = |line| match line {
            Line::Branch(branch) => history
                .branch_heads
                .get(&branch)
                .map_or(history.deleted, |it| it.removed),
            _ => history.deleted,
        };
        if continues_on.is_some_and(is_gone) && !history.deleted {
            return Ok(key);
        } else if history.branch_heads.is_empty() && history.tip.is_none()
            || continues_on.is_some_and(is_gone)
        {
            return self.transaction.revoke_previews(key).await.map(|()| key);
        }
        Err(taken(if history.deleted {
            " It is deleted, and restore brings it back."
        } else {
            ""
        }))
    }

    /// Fails before it changes anything, so a failed save leaves the others of its group whole.
    pub async fn update(&mut self, subject: &Subject, patch: &Patch) -> Result<Written> {
        let write_target = self.write_target(subject).await?;
        let head = self
            .transaction
            .history(write_target.key)
            .head(write_target.line)
            .ok_or_else(|| subject.missing())?;
        subject.check_match(Some(head))?;
        let current = self
            .content(subject.ty, write_target.key, head)
            .await?
            .unwrap_or_default();
        let content = match self.stale_base(subject, write_target.key, head).await? {
            None => {
                self.patched(subject, write_target.line, current.clone(), patch)
                    .await?
            }
            Some(base) => {
                let source = self
                    .patched(subject, write_target.line, base.clone(), patch)
                    .await?;
                let sides = Sides {
                    bases: vec![base],
                    target: current.clone(),
                    target_revision: head,
                    source,
                };
                self.merge(
                    subject.ty,
                    write_target.key,
                    write_target.line,
                    sides,
                    &patch.resolutions,
                )
                .await?
            }
        };
        if content == current && !(subject.began_from.is_some() && patch.is_only_a_summary()) {
            return Ok(Written {
                revision_ref: RevisionRef {
                    resource: write_target.key,
                    revision: head,
                },
                line: write_target.line,
                version: write_target.version,
            });
        }
        let draft = Draft {
            content,
            parents: vec![head],
            summary: patch.summary.clone(),
            id: patch.revision,
        };
        self.save(subject.ty, write_target, draft).await
    }

    /// What an update would build on. It locks the resource.
    pub async fn current_content(&mut self, subject: &Subject) -> Result<Content> {
        let WriteTarget { key, line, .. } = self.write_target(subject).await?;
        let head = self
            .transaction
            .history(key)
            .head(line)
            .ok_or_else(|| subject.missing())?;
        Ok(self
            .content(subject.ty, key, head)
            .await?
            .unwrap_or_default())
    }

    /// The content that the edit began from, unless that is still the head.
    async fn stale_base(
        &mut self,
        subject: &Subject,
        key: ResourceKey,
        head: RevisionId,
    ) -> Result<Option<Content>> {
        let Some(text) = subject
            .began_from
            .as_ref()
            .filter(|text| **text != head.to_string())
        else {
            return Ok(None);
        };
        let content = match RevisionId::parse(text) {
            Ok(revision) => self.content(subject.ty, key, revision).await?,
            Err(_) => None,
        };
        let missing = || {
            missing(subject.ty, &subject.id, Some(&Version::Id(text.clone())))
                .parameter("baseVersion")
        };
        content.ok_or_else(missing).map(Some)
    }

    pub(super) async fn patched(
        &mut self,
        subject: &Subject,
        line: Line,
        mut content: Content,
        patch: &Patch,
    ) -> Result<Content> {
        for (name, value) in &patch.attributes {
            let value = match subject.ty.files().find(|it| it.name() == name) {
                Some(attribute) => {
                    let key = self.lock(subject).await?;
                    let files = self.file_value(key, attribute, value, &content, patch.adds_files);
                    (files.await)
                        .map_err(|error| error.under(&format!("/data/attributes/{name}")))?
                }
                None => value.clone(),
            };
            content.set_attribute(name, value);
        }
        self.change_members(subject, line, &mut content, patch)
            .await?;
        Ok(content)
    }

    /// Saves on the line, and publishes if that is the live one.
    pub(super) async fn save(
        &mut self,
        ty: &'static ContentType,
        write_target: WriteTarget,
        draft: Draft,
    ) -> Result<Written> {
        let WriteTarget { key, line, version } = write_target;
        let aside = line == Line::Live && self.transaction.history(key).pending_draft().is_some();
        let revision = self.add_revision(key, line, aside, draft).await?;
        if line == Line::Live {
            self.make_latest(ty, key, revision).await?;
        }
        Ok(Written {
            revision_ref: RevisionRef {
                resource: key,
                revision,
            },
            line,
            version,
        })
    }

    pub(super) async fn add_revision(
        &mut self,
        key: ResourceKey,
        line: Line,
        aside: bool,
        draft: Draft,
    ) -> Result<RevisionId> {
        let limit = self.limits.content_bytes;
        if draft.content.bytes() > limit {
            return Err(exceeded(
                Code::TooLarge,
                "The revision's size in bytes",
                "content_bytes",
                limit,
            )
            .at("/data"));
        }
        if let Some(chosen) = draft.id {
            self.transaction.load_graphs(&[key]).await?;
            if self.transaction.history(key).graph.get(chosen).is_some() {
                return Err(Code::AlreadyExists
                    .because(format!("Revision {chosen} exists."))
                    .at("/data/revisions:revision/id"));
            }
        }
        // A random id that collides with a revision not loaded here fails at the flush, and the
        // request is run again.
        let mut revision = draft.id.unwrap_or_else(RevisionId::random);
        while self.transaction.history(key).graph.get(revision).is_some() {
            revision = RevisionId::random();
        }
        if line == Line::Live {
            // So that it is saved and published at one instant.
            self.transaction.announce_publication().await?;
        }
        let branch = if let Line::Branch(branch) = line {
            Some(branch)
        } else {
            None
        };
        self.transaction.make_room().await?;
        let saved = Saved {
            content: Some(draft.content),
            summary: draft.summary,
        };
        self.transaction.record(
            key,
            Change::Save {
                revision,
                parents: draft.parents,
                branch,
                aside,
            },
            Some(saved),
            self.signature(),
        )?;
        Ok(revision)
    }

    pub async fn delete(&mut self, subject: &Subject) -> Result<()> {
        let WriteTarget { key, line, .. } = self.write_target(subject).await?;
        let history = self.transaction.history(key);
        // An unpublished resource can be deleted too.
        let base = history
            .head(line)
            .or(history.working_copy().filter(|_| line == Line::Live));
        subject.check_match(Some(base.ok_or_else(|| subject.missing())?))?;
        let change = match line {
            Line::Live => Change::Delete(None),
            Line::Branch(branch) => Change::Delete(Some(branch)),
            Line::Working if history.pending_draft().is_none() => {
                return Err(Code::StateConflict.because("There is no pending draft to discard."));
            }
            Line::Working
                if history
                    .last_published
                    .and_then(|id| history.graph.readable(id))
                    .is_some() =>
            {
                Change::Discard
            }
            Line::Working => Change::Delete(None),
        };
        if change.moves_latest() {
            self.take_down(subject.ty, key, change).await
        } else {
            self.record(key, change)
        }
    }

    /// The draft goes to the working copy or, with `writeTo`, to a branch.
    pub async fn restore(&mut self, subject: &Subject, summary: Option<String>) -> Result<Written> {
        self.caller.require_on(Role::Editor, subject.ty)?;
        let version = subject
            .write_to
            .clone()
            .filter(Version::is_draft_view)
            .unwrap_or(Version::WorkingCopy);
        let line = self.line(&version).await?;
        let (key, source) = self.source_to_restore(subject).await?;
        let history = self.transaction.history(key);
        let tip = match line {
            Line::Branch(branch) => history
                .branch_heads
                .get(&branch)
                .map(|head| head.revision)
                .or(history.latest),
            _ => history.tip,
        };
        subject.check_match(tip)?;
        let content = self
            .content(subject.ty, key, source)
            .await?
            .ok_or_else(|| subject.missing())?;
        let mut parents = self.continuing_parents(key, tip).await?;
        if parents.is_empty() {
            parents.push(source);
        }
        let summary = summary.or_else(|| Some(format!("Restore {source}")));
        self.save(
            subject.ty,
            WriteTarget { key, line, version },
            Draft {
                content,
                parents,
                summary,
                id: None,
            },
        )
        .await
    }

    async fn source_to_restore(&mut self, subject: &Subject) -> Result<(ResourceKey, RevisionId)> {
        match &subject.version {
            Some(Version::Id(text)) => {
                let key = self.lock(subject).await?;
                Ok((key, self.named_revision(subject, key, text).await?))
            }
            Some(Version::AsOf(at)) => {
                let key = self.lock(subject).await?;
                let view = self
                    .view(Line::Live)
                    .through(Selector::as_of(*at, self.transaction.now()));
                let shown = self.session().await?.shown(&view, &[key]).await?;
                Ok((key, *shown.get(&key).ok_or_else(|| subject.missing())?))
            }
            _ => Err(bad_argument(
                "Name the revision to restore with id: or asOf:.",
            )),
        }
    }

    /// The parents of a revision that replaces all that came before, so that publishing it merges
    /// nothing back in.
    pub(super) async fn continuing_parents(
        &mut self,
        key: ResourceKey,
        tip: Option<RevisionId>,
    ) -> Result<Vec<RevisionId>> {
        self.transaction.load_graphs(&[key]).await?;
        let history = self.transaction.history(key);
        let published = history
            .last_published
            .filter(|id| tip.is_none_or(|tip| !history.graph.contains(tip, *id)));
        Ok(tip.into_iter().chain(published).collect())
    }
}
