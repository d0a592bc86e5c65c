//! Which language a write goes to, and what is special about a translation's content.

use super::{Editor, Subject};
use crate::error::{Code, Error, Result};
use crate::model::content::{Content, Reference};
use crate::model::event::Change;
use crate::model::ids::{ResourceKey, RevisionId};
use crate::model::locales::{LocaleChoice, SOURCE};
use crate::model::patch::{Patch, Resolution};
use crate::model::view::{Line, Version};

/// What a write means that names neither a locale nor a revision.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Unnamed {
    /// What a read of its view shows, so that text is saved in the language that it was read in.
    Shown,
    /// The original, so that a client that knows nothing of locales takes down all of a resource.
    Original,
}

impl Editor {
    /// The subject with the type that holds its language: its own, or a companion. `view` is the one
    /// that is written to, if that is known. It locks the original.
    pub(super) async fn in_language(
        &mut self,
        subject: &Subject,
        view: Option<&Version>,
        unnamed: Unnamed,
    ) -> Result<Subject> {
        let (choice, schema) = (subject.locale, self.schema);
        let original = Subject {
            locale: LocaleChoice::Exact,
            ..self.whole(subject)
        };
        if choice == LocaleChoice::Exact {
            return Ok(original);
        }
        self.locale = choice;
        let Some(ty) = schema
            .locale(choice)
            .and_then(|it| schema.companion(subject.ty, &it.tag))
        else {
            return Ok(original);
        };
        let translation = Subject {
            ty,
            ..original.clone()
        };
        // Branches are locked before resources.
        let mut line = Line::Live;
        match (view, &subject.version) {
            (Some(view), _) => line = self.line(view).await?,
            (None, Some(Version::Id(text))) => {
                self.lock_branch_of(&original, text).await?;
                self.lock_branch_of(&translation, text).await?;
            }
            (None, _) => {}
        }
        let key = self.lock(&original).await?;
        if self.locale_of(key) == ty.locale() {
            return Ok(original);
        }
        let is_translation = choice.named().is_some()
            || match (self.try_lock(&translation).await?, &subject.version) {
                (None, _) => false,
                (Some(key), Some(Version::Id(text))) => {
                    self.find_revision(key, text).await?.is_some()
                }
                (Some(key), _) => {
                    unnamed == Unnamed::Shown && self.transaction.history(key).head(line).is_some()
                }
            };
        Ok(if is_translation {
            translation
        } else {
            original
        })
    }

    /// The language of a locked resource, if its type is localized.
    pub(super) fn locale_of(&self, key: ResourceKey) -> Option<&str> {
        let history = self.transaction.history(key);
        let ty = self.schema.by_key(history.address.type_key)?;
        ty.locale().or(ty
            .is_localized
            .then(|| self.schema.locale_of(history.locale.as_deref())))
    }

    /// Whether a resolution is about this locked resource.
    pub(super) fn is_about(&self, resolution: &Resolution, key: ResourceKey) -> bool {
        let history = self.transaction.history(key);
        let is_in_locale = match (&resolution.locale, self.locale_of(key)) {
            (Some(given), Some(own)) => given.eq_ignore_ascii_case(own),
            _ => history.original.is_none(),
        };
        is_in_locale
            && self
                .transaction
                .history(history.original.unwrap_or(key))
                .address
                == resolution.address
    }

    /// Gives a resource that is being created its language.
    pub(super) async fn assign_locale(
        &mut self,
        subject: &Subject,
        key: ResourceKey,
    ) -> Result<()> {
        let (locale, original) = match subject.ty.locale() {
            Some(tag) => (
                Some(tag.to_owned()),
                Some(self.lock(&self.original_of(subject)).await?),
            ),
            None => {
                let named = self
                    .schema
                    .locale(subject.locale)
                    .filter(|_| subject.ty.is_localized);
                (
                    self.schema.stored_locale(named.map(|it| it.tag.as_str())),
                    None,
                )
            }
        };
        self.transaction.set_locale(key, locale, original);
        Ok(())
    }

    fn original_of(&self, subject: &Subject) -> Subject {
        Subject::new(
            self.schema.original_of(subject.ty),
            &subject.id,
            subject.version.clone(),
        )
    }

    /// Whether an update must create the translation, since its view shows only the original.
    pub(super) async fn lacks_translation(&mut self, subject: &Subject) -> Result<bool> {
        let names_revision = matches!(subject.version, Some(Version::Id(_)));
        let Some(view) = subject
            .view()
            .filter(|_| subject.ty.is_companion() && !names_revision)
        else {
            return Ok(false);
        };
        let line = self.line(view).await?;
        let original = self.lock(&self.original_of(subject)).await?;
        let own = self.try_lock(subject).await?;
        let is_shown = |key| self.transaction.history(key).head(line).is_some();
        Ok(is_shown(original) && !own.is_some_and(is_shown))
    }

    /// Like `with_fields`, for a translation. Shared fields may be sent back as they are.
    pub(super) async fn with_translated_fields(
        &mut self,
        subject: &Subject,
        line: Line,
        content: Content,
        patch: &Patch,
    ) -> Result<Content> {
        let (original, mut own) = (self.original_of(subject), patch.clone());
        let (key, shared) = (self.lock(&original).await?, own.take_shared(original.ty));
        let history = self.transaction.history(key);
        let head = history.head(line).or(history.working_copy());
        let head = head.ok_or_else(|| original.missing())?;
        if !(shared.attributes.is_empty() && shared.relationships.is_empty()) {
            let before = self
                .content(original.ty, key, head)
                .await?
                .unwrap_or_default();
            let after = self
                .with_fields(&original, line, before.clone(), &shared)
                .await?;
            self.refuse_changes(key, &shared, &before, &after)?;
        }
        let mut content = self.with_fields(subject, line, content, &own).await?;
        let stored = content.members(SOURCE).first().map(|it| it.revision);
        let revision = patch.source.or(stored).unwrap_or(head);
        if stored != Some(revision) {
            self.check_source(key, revision).await?;
            let (type_key, id) = (original.ty.key, original.id);
            content.set_members(
                SOURCE,
                vec![Reference {
                    resource: key,
                    type_key,
                    id,
                    revision,
                    meta: None,
                }],
            );
        }
        Ok(content)
    }

    async fn check_source(&mut self, original: ResourceKey, source: RevisionId) -> Result<()> {
        let found = self.find_revision(original, &source.to_string()).await?;
        found.map(drop).ok_or_else(|| {
            Code::TargetNotFound
                .because(format!("The original has no revision {source}."))
                .at("/data/meta/translation/source")
        })
    }

    fn refuse_changes(
        &self,
        original: ResourceKey,
        sent: &Patch,
        before: &Content,
        after: &Content,
    ) -> Result<()> {
        let attributes = sent
            .attributes
            .iter()
            .map(|(name, _)| ("attributes", name.as_str()));
        let relationships = sent
            .relationships
            .iter()
            .map(|it| ("relationships", it.relationship.name()));
        let mut changed = Vec::new();
        for (section, name) in attributes.chain(relationships) {
            changed.extend(
                self.differs(name, before, after)?
                    .then_some((section, name)),
            );
        }
        let tag = self.locale_of(original).unwrap_or_default();
        Error::all(changed.into_iter().map(|(section, name)| {
            Code::SharedField
                .because(format!(
                    "{name:?} is shared by all languages. Change it in the original, which is in {tag}."
                ))
                .at(crate::error::pointer(&format!("/data/{section}"), name))
        }))
    }

    /// Locks the translations of locked resources, unless the database can have none.
    pub(super) async fn translations(
        &mut self,
        originals: &[ResourceKey],
    ) -> Result<Vec<ResourceKey>> {
        match self.schema.first_locale {
            Some(_) => self.transaction.lock_translations(originals).await,
            None => Ok(Vec::new()),
        }
    }

    /// Deletes the translations of resources that have been deleted, or stages that on a branch.
    pub(super) async fn delete_translations(
        &mut self,
        originals: &[ResourceKey],
        line: Line,
    ) -> Result<()> {
        for key in self.translations(originals).await? {
            let history = self.transaction.history(key);
            match line {
                Line::Branch(branch) if history.head(line).is_some() => {
                    self.record(key, Change::Delete(Some(branch)))?
                }
                Line::Live | Line::Working if history.working_copy().is_some() => {
                    // Its locale may no longer be configured, but its original's type is.
                    let original = self.transaction.history(history.original.unwrap_or(key));
                    if let Some(ty) = self.schema.by_key(original.address.type_key) {
                        self.take_down(ty, key, Change::Delete(None)).await?;
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }
}
