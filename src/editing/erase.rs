//! Erasure: the one operation that destroys content.

use super::translating::Unnamed;
use super::{Editor, Subject};
use crate::error::{Code, Result, quoted};
use crate::model::access::Role;
use crate::model::event::Change;
use crate::model::ids::{ResourceKey, RevisionId, RevisionRef};
use crate::model::view::{Version, bad_argument};

impl Editor {
    pub async fn erase(&mut self, subject: &Subject, whole_history: bool) -> Result<()> {
        self.caller.require_on(Role::Admin, subject.ty)?;
        let subject = &self.in_language(subject, None, Unnamed::Original).await?;
        let (key, revisions) = match (&subject.version, whole_history) {
            (Some(Version::Id(text)), false) => {
                let key = self.lock(subject).await?;
                let revision = self.named_revision(subject, key, text).await?;
                self.check_unpinned(
                    subject,
                    RevisionRef {
                        resource: key,
                        revision,
                    },
                )
                .await?;
                (key, vec![revision])
            }
            (None, true) => {
                let key = self.lock(subject).await?;
                (key, self.whole_history(key).await?)
            }
            _ => {
                return Err(bad_argument(
                    "Give either resourceVersion=id:REVISION or wholeHistory=true.",
                ));
            }
        };
        subject.check_match(self.transaction.history(key).tip)?;
        let mut erased = vec![(key, revisions)];
        if whole_history {
            // Whether or not this server knows of them.
            for key in self.transaction.lock_translations(&[key]).await? {
                if self.transaction.history(key).working_copy().is_some() {
                    self.take_down(subject.ty, key, Change::Delete(None))
                        .await?;
                }
                erased.push((key, self.whole_history(key).await?));
            }
        }
        for (key, revisions) in erased {
            revisions
                .into_iter()
                .try_for_each(|it| self.record(key, Change::Erase(it)))?;
        }
        Ok(())
    }

    async fn whole_history(&mut self, key: ResourceKey) -> Result<Vec<RevisionId>> {
        if self.transaction.history(key).working_copy().is_some() {
            return Err(Code::StateConflict
                .because("Delete the resource before erasing its whole history."));
        }
        self.transaction.load_graphs(&[key]).await?;
        let mut revisions: Vec<_> = self
            .transaction
            .history(key)
            .graph
            .revisions
            .values()
            .filter(|it| !it.erased)
            .collect();
        revisions.sort_by_key(|revision| revision.number);
        Ok(revisions.iter().map(|revision| revision.id).collect())
    }

    async fn check_unpinned(&mut self, subject: &Subject, revision_ref: RevisionRef) -> Result<()> {
        let pins = self
            .schema
            .relationships(|it| it.pin && it.to.contains(&subject.ty.names.current));
        for (owner, relationship) in pins {
            if let Some(id) = self
                .transaction
                .pinned_by(owner, relationship, revision_ref)
                .await?
            {
                let holder = if self.caller.covers(owner.original_key()) {
                    quoted(&id)
                } else {
                    "resource".to_owned()
                };
                return Err(Code::StateConflict
                    .because(format!("The {} {holder} pins this revision.", owner.name())));
            }
        }
        Ok(())
    }
}
