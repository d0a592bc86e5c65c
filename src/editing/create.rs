//! Creating a resource or a translation.

use super::save::Draft;
use super::write_target::WriteTarget;
use super::{Editor, Subject, Written};
use crate::error::{Code, Result};
use crate::model::content::Content;
use crate::model::ids::ResourceKey;
use crate::model::patch::Patch;
use crate::model::view::Line;

impl Editor {
    pub async fn create(&mut self, subject: &Subject, patch: &Patch) -> Result<Written> {
        self.caller.require_on(subject.role(), subject.ty)?;
        let subject = &self.whole(subject);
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
        self.assign_locale(subject, key).await?;
        let defaults = Content::defaults(subject.ty);
        let mut content = self.patched(subject, line, defaults.clone(), patch).await?;
        self.check_guarded(subject.ty, &subject.id, &defaults, &mut content)?;
        let history = self.transaction.history(key);
        let before = match line {
            Line::Branch(branch) => history.branch_heads.get(&branch).map(|it| it.revision),
            _ => None,
        };
        // A translation can have a draft that this view does not show, and that stays pending.
        let tip = history
            .tip
            .filter(|_| history.deleted || !subject.ty.is_companion());
        let parents = self.continuing_parents(key, before.or(tip)).await?;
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
    /// branch. With `continues_on`, so is one that is deleted on that line. A translation continues
    /// whatever history it has.
    async fn reclaim_id(
        &mut self,
        subject: &Subject,
        continues_on: Option<Line>,
    ) -> Result<ResourceKey> {
        let taken = |hint: &str| {
            Code::AlreadyExists
                .because(format!(
                    "{} exists.{hint}",
                    subject.ty.describe(&subject.id)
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
            let translations = self.translations(&[key]).await?;
            self.transaction.load_graphs(&translations).await?;
            for translation in translations {
                let history = self.transaction.history(translation);
                if history.is_wholly_erased() {
                    self.transaction
                        .release_id(translation, self.signature())
                        .await?;
                } else if history.revision_count > 0 {
                    return Err(taken(" Its translations are not erased."));
                }
            }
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
        if subject.ty.is_companion() || continues_on.is_some_and(is_gone) && !history.deleted {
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
}
