//! Making a draft of an earlier revision.

use super::save::Draft;
use super::translating::Unnamed;
use super::write_target::WriteTarget;
use super::{Editor, Subject, Written};
use crate::error::{Code, Result};
use crate::model::access::Role;
use crate::model::ids::{ResourceKey, RevisionId};
use crate::model::view::{Line, Selector, Version, bad_argument};

impl Editor {
    /// The draft goes to the working copy or, with `writeTo`, to a branch.
    pub async fn restore(&mut self, subject: &Subject, summary: Option<String>) -> Result<Written> {
        self.caller.require_on(Role::Editor, subject.ty)?;
        let version = subject
            .write_to
            .clone()
            .filter(Version::is_draft_view)
            .unwrap_or(Version::WorkingCopy);
        let line = self.line(&version).await?;
        let subject = &self
            .in_language(subject, Some(&version), Unnamed::Shown)
            .await?;
        let (key, source) = self.source_to_restore(subject).await?;
        let history = self.transaction.history(key);
        if history
            .original
            .is_some_and(|it| self.transaction.history(it).deleted)
        {
            return Err(Code::StateConflict.because("The original is deleted. Restore that first."));
        }
        let tip = match line {
            Line::Branch(branch) => history
                .branch_heads
                .get(&branch)
                .map(|head| head.revision)
                .or(history.latest),
            _ => history.tip,
        };
        subject.check_match(tip)?;
        let content = self.content(subject.ty, key, source).await?;
        let mut content = content.ok_or_else(|| subject.missing())?;
        if self.is_guarded(subject.ty) {
            let current = self.content_or_none(subject.ty, key, tip).await?;
            self.keep_hidden_fields(subject.ty, &current, &mut content);
            self.check_guarded(subject.ty, &subject.id, &current, &mut content)?;
        }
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
}
