//! Publishing and unpublishing one resource.

use super::merging::Integration;
use super::reviews::Reviewed;
use super::save::Draft;
use super::translating::Unnamed;
use super::{Editor, Subject, Written};
use crate::error::{Code, Result};
use crate::model::access::Role;
use crate::model::content::Content;
use crate::model::event::Change;
use crate::model::ids::{BranchKey, ResourceKey, RevisionId, RevisionRef};
use crate::model::patch::Resolution;
use crate::model::schema::ContentType;
use crate::model::view::{Line, Version, bad_argument, missing};
use crate::store::ReviewSubject;

impl Editor {
    pub async fn publish(
        &mut self,
        subject: &Subject,
        resolutions: &[Resolution],
        summary: Option<String>,
    ) -> Result<Written> {
        self.caller.require_on(Role::Publisher, subject.ty)?;
        let version = subject.version.clone().unwrap_or(Version::WorkingCopy);
        let view = Some(&version).filter(|it| !matches!(it, Version::Id(_)));
        let subject = &self.in_language(subject, view, Unnamed::Shown).await?;
        let (key, line, source) = if let Version::Id(text) = &version {
            let key = self.lock(subject).await?;
            let source = self.named_revision(subject, key, text).await?;
            (
                key,
                self.transaction.history(key).line_of(source),
                Some(source),
            )
        } else {
            let line = self.line(&version).await?;
            let key = self.lock(subject).await?;
            (key, line, self.transaction.history(key).head(line))
        };
        let source = source.ok_or_else(|| missing(subject.ty, &subject.id, Some(&version)))?;
        let history = self.transaction.history(key);
        subject.check_match(history.head(line))?;
        if history.deleted {
            return Err(Code::StateConflict
                .because("The resource is deleted. Use restore to bring it back."));
        }
        if history.graph.is_version(source) && history.last_published != Some(source) {
            let detail = format!(
                "{source} is an older version. Use restore to make a draft of it, \
                 then publish that."
            );
            return Err(Code::StateConflict
                .because(detail)
                .parameter("resourceVersion"));
        }
        let target = history.last_published;
        self.prepare_merges(&[(key, target, source)]).await?;
        let integration = self
            .integrate(subject.ty, key, target, source, resolutions)
            .await?;
        if self.would_revive(key, source, &integration) {
            let detail = format!(
                "A later version replaced {source}, and was then unpublished. Use restore to make \
                 a draft of {source}."
            );
            return Err(Code::StateConflict
                .because(detail)
                .parameter("resourceVersion"));
        }
        let revision = self
            .land(
                subject.ty,
                key,
                Line::Live,
                (source, None),
                integration,
                summary,
            )
            .await?;
        Ok(Written {
            revision_ref: RevisionRef {
                resource: key,
                revision,
            },
            line: Line::Live,
            version: Version::Latest,
        })
    }

    /// Whether publishing `source` would only bring back a later version that has been taken down.
    pub(super) fn would_revive(
        &self,
        key: ResourceKey,
        source: RevisionId,
        integration: &Integration,
    ) -> bool {
        matches!(integration, Integration::Existing(result) if *result != source)
            && self.transaction.history(key).latest.is_none()
    }

    /// Makes the result of integrating `source` the head of the live or the working line. It comes
    /// with its branch if all of that lands.
    pub(super) async fn land(
        &mut self,
        ty: &'static ContentType,
        key: ResourceKey,
        line: Line,
        (source, branch): (RevisionId, Option<BranchKey>),
        integration: Integration,
        summary: Option<String>,
    ) -> Result<RevisionId> {
        let tip = self.transaction.history(key).tip;
        if line == Line::Live {
            let draft = ReviewSubject::Draft(self.transaction.history(key).revision_ref(source));
            self.find_approval(ty, branch.map_or(draft, ReviewSubject::Branch))
                .await?;
        }
        let reviewed = match integration {
            Integration::Merged {
                is_clean: false, ..
            } => Reviewed::Resolved,
            _ => branch.map_or(Reviewed::Draft(source), Reviewed::Branch),
        };
        let revision = match integration {
            Integration::Existing(revision) => revision,
            Integration::Merged {
                content, target, ..
            } => {
                let aside = line == Line::Live
                    && self
                        .transaction
                        .history(key)
                        .pending_draft()
                        .is_some_and(|draft| draft != source);
                let summary = summary.or_else(|| Some(format!("Merge {source} into {target}")));
                self.add_revision(
                    key,
                    line,
                    aside,
                    Draft {
                        content,
                        parents: vec![target, source],
                        summary,
                        id: None,
                    },
                )
                .await?
            }
        };
        match line {
            _ if self.transaction.history(key).head(line) == Some(revision) => {}
            Line::Live => self.make_latest(ty, key, revision, reviewed).await?,
            _ => self.record(key, Change::Adopt(revision))?,
        }
        if line != Line::Live && self.is_guarded(ty) {
            let current = self.content_or_none(ty, key, tip).await?;
            let current = if tip.is_some() {
                current
            } else {
                Content::defaults(ty)
            };
            let mut merged = self.content_or_none(ty, key, Some(revision)).await?;
            self.check_guarded(
                ty,
                &self.transaction.history(key).address.id,
                &current,
                &mut merged,
            )?;
        }
        Ok(revision)
    }

    pub async fn unpublish(&mut self, subject: &Subject) -> Result<()> {
        self.caller.require_on(Role::Publisher, subject.ty)?;
        let subject = &match subject.version {
            None | Some(Version::Latest) => subject.clone(),
            Some(Version::Id(_)) => Subject {
                write_to: Some(Version::Latest),
                ..subject.clone()
            },
            Some(_) => return Err(bad_argument("Only the latest version can be unpublished.")),
        };
        let subject = &self
            .in_language(subject, subject.view(), Unnamed::Original)
            .await?;
        let key = self.write_target(subject).await?.key;
        let history = self.transaction.history(key);
        history.working_copy().ok_or_else(|| subject.missing())?;
        subject.check_match(history.latest)?;
        if history.latest.is_some() {
            self.take_down(subject.ty, key, Change::Unpublish).await
        } else {
            Ok(())
        }
    }
}
