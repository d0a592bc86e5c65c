//! The one gate between editing and the public.
//!
//! Direct writes, `publish`, batches, branches and schedules all change what is live through
//! `make_latest` and `take_down`, and commit through `seal`. `Editor::record` refuses such a
//! change, so none can go round the checks.

use super::Editor;
use super::reviews::Reviewed;
use crate::error::{Code, Error, Result};
use crate::model::content::{Content, members};
use crate::model::event::Change;
use crate::model::ids::{ResourceKey, RevisionId, RevisionRef};
use crate::model::schema::ContentType;

/// A resource whose latest version this transaction has changed.
pub(super) struct LiveChange {
    pub ty: &'static ContentType,
    pub key: ResourceKey,
    /// The pointer to the operation that changed it.
    pub place: String,
    /// The new version's content, cut down to the references that the checks need.
    pub references: Content,
}

impl LiveChange {
    pub fn published(
        ty: &'static ContentType,
        key: ResourceKey,
        place: String,
        content: &Content,
    ) -> Self {
        let mut references = Content::default();
        for field in ty
            .relationships
            .iter()
            .filter(|it| it.pin || it.needs_published)
        {
            references.set_members(
                field.name(),
                members(&content.references, &field.names).to_vec(),
            );
        }
        Self {
            ty,
            key,
            place,
            references,
        }
    }
}

impl Editor {
    /// Publishes exactly this revision, if it is complete, fits its type, and has any approval that it
    /// needs.
    pub(super) async fn make_latest(
        &mut self,
        ty: &'static ContentType,
        key: ResourceKey,
        revision: RevisionId,
        reviewed: Reviewed,
    ) -> Result<()> {
        self.check_approved(ty, key, revision, reviewed)?;
        let revision_ref = RevisionRef {
            resource: key,
            revision,
        };
        let erased = || Code::StateConflict.because(format!("Revision {revision} was erased."));
        let content = self
            .transaction
            .content(revision_ref)
            .await?
            .ok_or_else(erased)?;
        let missing = content
            .check_required(ty, &self.transaction.history(key).address.id)
            .err();
        let misfits = self.new_misfits(ty, key, &content).await?;
        let broken = content.rule_errors(ty, &self.transaction.history(key).address.id);
        Error::all(missing.into_iter().chain(misfits).chain(broken))?;
        let changed = LiveChange::published(ty, key, self.place.clone(), &content);
        self.transaction
            .memory
            .add(8 * changed.references.bytes())?;
        self.change_latest(changed, Change::Publish(revision)).await
    }

    /// For an import of history: publishes a revision as it was, whether or not it fits. The import
    /// must go on to replace it or take it down, so that it is live only in the past.
    pub(super) async fn make_past_version(
        &mut self,
        ty: &'static ContentType,
        key: ResourceKey,
        revision: RevisionId,
    ) -> Result<()> {
        let changed = LiveChange::published(ty, key, String::new(), &Content::default());
        self.change_latest(changed, Change::Publish(revision)).await
    }

    /// Unpublishes or deletes a resource.
    pub(super) async fn take_down(
        &mut self,
        ty: &'static ContentType,
        key: ResourceKey,
        change: Change,
    ) -> Result<()> {
        if self.transaction.history(key).latest.is_none() {
            return self.transaction.record(key, change, None, self.signature());
        }
        self.change_latest(
            LiveChange {
                ty,
                key,
                place: self.place.clone(),
                references: Content::default(),
            },
            change,
        )
        .await
    }

    async fn change_latest(&mut self, changed: LiveChange, change: Change) -> Result<()> {
        self.transaction.announce_publication().await?;
        let key = changed.key;
        self.live_changes.push(changed);
        // An import, or a clock that has stepped back, can leave one resource's last publication in
        // the future.
        let (mut signature, before) = (
            self.signature(),
            self.transaction.history(key).live_changed_at,
        );
        signature.at = signature.at.max(before.unwrap_or(signature.at));
        self.transaction.record(key, change, None, signature)
    }

    /// An error for each value that does not fit its field. One that is live already does not block
    /// other edits.
    async fn new_misfits(
        &mut self,
        ty: &ContentType,
        key: ResourceKey,
        content: &Content,
    ) -> Result<Vec<Error>> {
        let schema = self.schema;
        let sizes = ty
            .attributes
            .iter()
            .filter_map(|it| Some(it.bytes_to_check(content.attribute(&it.names)?)));
        self.transaction
            .memory
            .make_room_for(sizes.max().unwrap_or(0))?;
        let errors = |live: &Content| {
            let attributes = ty.attributes.iter().filter_map(|attribute| {
                let value = content.attribute(&attribute.names);
                let error = attribute
                    .check_text(value.filter(|_| value != live.attribute(&attribute.names))?)
                    .err()?;
                Some(("attributes", attribute.name(), error))
            });
            let relationships = ty
                .relationships
                .iter()
                .filter(|it| it.inverse.is_none())
                .filter_map(|relationship| {
                    let [own, live] =
                        [content, live].map(|it| members(&it.references, &relationship.names));
                    let why = relationship.misfit(own, schema).filter(|_| own != live)?;
                    let error = Code::InvalidValue
                        .because(format!("{:?} no longer fits. {why}", relationship.name()));
                    Some(("relationships", relationship.name(), error))
                });
            attributes.chain(relationships).collect::<Vec<_>>()
        };
        let mut found = errors(&Content::default());
        if let Some(latest) = self
            .transaction
            .history(key)
            .latest
            .filter(|_| !found.is_empty())
        {
            found = errors(&self.content(ty, key, latest).await?.unwrap_or_default());
        }
        let id = &self.transaction.history(key).address.id;
        let placed = |(section, field, error): (&str, &str, Error)| {
            error
                .under(&format!("/data/{section}/{field}"))
                .meta(ty.field_meta(id, field))
        };
        Ok(found.into_iter().map(placed).collect())
    }

    /// Stores the transaction's changes, and checks the rules that span resources.
    ///
    /// They are checked on the final state, so one transaction can swap two slugs, or publish a
    /// page with its tags.
    pub(super) async fn seal(&mut self) -> Result<()> {
        let mut changes = std::mem::take(&mut self.live_changes);
        changes.reverse();
        changes.sort_by_key(|it| it.key);
        changes.dedup_by_key(|it| it.key);
        let (published, withdrawn): (Vec<_>, Vec<_>) = changes
            .into_iter()
            .partition(|it| self.transaction.history(it.key).latest.is_some());
        self.transaction.flush().await?;
        self.check_pins(&published).await?;
        // From here no other write can commit, so what the checks find still holds at the commit.
        self.transaction.seal().await?;
        self.check_targets_are_live(&published).await?;
        self.check_unused(&withdrawn).await?;
        self.check_unique(&published).await?;
        self.check_paths(&published).await
    }
}
