//! Updating and deleting, and the steps that every new revision takes.

use super::merging::Sides;
use super::reviews::Reviewed;
use super::translating::Unnamed;
use super::write_target::WriteTarget;
use super::{Editor, Subject, Written};
use crate::error::{Code, Result};
use crate::model::content::Content;
use crate::model::event::Change;
use crate::model::ids::{ResourceKey, RevisionId, RevisionRef};
use crate::model::limits::exceeded;
use crate::model::patch::Patch;
use crate::model::schema::ContentType;
use crate::model::view::{Line, Version, missing};
use crate::store::Saved;

/// A revision about to be made.
pub(super) struct Draft {
    pub content: Content,
    pub parents: Vec<RevisionId>,
    pub summary: Option<String>,
    pub id: Option<RevisionId>,
}

impl Editor {
    /// Fails before it changes anything, so a failed save leaves the others of its group whole.
    pub async fn update(&mut self, subject: &Subject, patch: &Patch) -> Result<Written> {
        self.caller.require_on(subject.role(), subject.ty)?;
        let subject = &self
            .in_language(subject, subject.view(), Unnamed::Shown)
            .await?;
        if self.lacks_translation(subject).await? {
            subject.check_match(None)?;
            return Box::pin(self.create(subject, patch)).await;
        }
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
        let mut content = match self.stale_base(subject, write_target.key, head).await? {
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
                .0
            }
        };
        self.check_guarded(subject.ty, &subject.id, &current, &mut content)?;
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
        content: Content,
        patch: &Patch,
    ) -> Result<Content> {
        if subject.ty.is_companion() {
            Box::pin(self.with_translated_fields(subject, line, content, patch)).await
        } else if patch.source.is_some() {
            Err(Code::InvalidValue
                .because("This is the original, which has no source.")
                .at("/data/meta/translation"))
        } else {
            self.with_fields(subject, line, content, patch).await
        }
    }

    pub(super) async fn with_fields(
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
            self.make_latest(ty, key, revision, Reviewed::Nothing)
                .await?;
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
            writer: self.caller.person,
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
        let discards = subject.view() == Some(&Version::WorkingCopy);
        let unnamed = if discards {
            Unnamed::Shown
        } else {
            Unnamed::Original
        };
        let subject = &self.in_language(subject, subject.view(), unnamed).await?;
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
        match change {
            Change::Discard => return self.record(key, change),
            Change::Delete(None) => self.take_down(subject.ty, key, change).await?,
            _ => self.record(key, change)?,
        }
        self.delete_translations(&[key], line).await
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
