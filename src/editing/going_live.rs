//! The one gate between editing and the public.
//!
//! Direct writes, `publish`, batches, branches and schedules all change what is live through
//! `make_latest` and `take_down`, and commit through `seal`. `Editor::record` refuses such a
//! change, so none can go round the checks.

use serde_json::json;

use super::Editor;
use crate::error::{Code, Error, Result, quoted};
use crate::model::access::ReadAccess;
use crate::model::content::{Content, Reference, members};
use crate::model::event::{Change, Signature};
use crate::model::ids::{ResourceKey, RevisionId, RevisionRef};
use crate::model::schema::{ContentType, Relationship};

/// How many of a resource's users an error names, for each relationship.
const NAMED_USERS: usize = 20;

/// A resource whose latest version this transaction has changed.
pub(super) struct LiveChange {
    ty: &'static ContentType,
    key: ResourceKey,
    /// The pointer to the operation that changed it.
    place: String,
    /// The new version's content, cut down to the references that the checks need.
    references: Content,
}

impl Editor {
    /// Publishes exactly this revision, if it is complete and fits its type.
    pub(super) async fn make_latest(
        &mut self,
        ty: &'static ContentType,
        key: ResourceKey,
        revision: RevisionId,
    ) -> Result<()> {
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
        let mut references = Content::default();
        for field in ty
            .relationships
            .iter()
            .filter(|field| field.pin || field.needs_published)
        {
            references.set_members(
                field.name(),
                members(&content.references, &field.names).to_vec(),
            );
        }
        self.transaction.memory.add(8 * references.bytes())?;
        self.change_latest(
            LiveChange {
                ty,
                key,
                place: self.place.clone(),
                references,
            },
            Change::Publish(revision),
        )
        .await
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
        let at = self
            .transaction
            .history(key)
            .live_changed_at
            .unwrap_or(self.transaction.now())
            .max(self.transaction.now());
        self.transaction.record(
            key,
            change,
            None,
            Signature {
                at,
                ..self.signature()
            },
        )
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
                .meta(json!({ "type": ty.name(), "id": id, "field": field }))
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
        self.check_unique(&published).await
    }

    /// What the newly published versions refer to, in the relationships that pass `test`.
    fn published_references(
        published: &[LiveChange],
        test: fn(&Relationship) -> bool,
    ) -> Vec<(&LiveChange, String, Reference)> {
        let mut references = Vec::new();
        for change in published {
            for (field, member) in change.references.references_in(change.ty, test) {
                references.push((change, field.name().to_owned(), member.clone()));
            }
        }
        references
    }

    /// An unpublished target, by name only if the caller may read it.
    fn describe_target(&self, member: &Reference) -> String {
        match self.open_type(member) {
            Some(ty) => format!("{} {}", ty.name(), quoted(&member.id)),
            None => "a resource that this token may not read".to_owned(),
        }
    }

    async fn check_pins(&mut self, published: &[LiveChange]) -> Result<()> {
        let pins = Self::published_references(published, |relationship| relationship.pin);
        let revision_refs: Vec<RevisionRef> = pins
            .iter()
            .map(|(.., member)| member.revision_ref())
            .collect();
        let drafts = self.transaction.drafts_among(&revision_refs).await?;
        Error::all(
            pins.iter()
                .filter(|(.., member)| drafts.contains(&member.revision_ref()))
                .map(|(change, field, member)| {
                    let target = self.describe_target(member);
                    let problem = format!(
                        "pins a draft of {target}. Publish that revision first, or both together"
                    );
                    self.field_error(Code::PinnedDraft, change, "relationships", field, &problem)
                }),
        )
    }

    async fn check_targets_are_live(&mut self, published: &[LiveChange]) -> Result<()> {
        let needed =
            Self::published_references(published, |relationship| relationship.needs_published);
        let keys: Vec<ResourceKey> = needed.iter().map(|(.., member)| member.resource).collect();
        let unpublished = self.transaction.session.unpublished_among(&keys).await?;
        let unmet = needed
            .iter()
            .filter(|(.., member)| unpublished.contains(&member.resource));
        Error::all(unmet.map(|(change, field, member)| {
            let target = self.describe_target(member);
            let problem = format!(
                "refers to {target}, which is not published. Publish both, or remove the reference"
            );
            self.field_error(
                Code::UnpublishedTarget,
                change,
                "relationships",
                field,
                &problem,
            )
        }))
    }

    async fn check_unused(&mut self, withdrawn: &[LiveChange]) -> Result<()> {
        let keys: Vec<ResourceKey> = withdrawn.iter().map(|it| it.key).collect();
        let mut errors = Vec::new();
        for (owner, relationship) in self
            .schema
            .relationships(|it| it.needs_published && !keys.is_empty())
        {
            let mut users = self
                .transaction
                .live_users(owner, relationship, &keys, NAMED_USERS)
                .await?;
            for (change, mut ids) in withdrawn
                .iter()
                .filter_map(|it| Some((it, users.remove(&it.key)?)))
            {
                ids.retain(|_| self.caller.read_access(owner) >= ReadAccess::Latest);
                let (ty, id) = (
                    change.ty.name(),
                    &self.transaction.history(change.key).address.id,
                );
                let names: String = ids
                    .iter()
                    .map(|id| format!(" {}", quoted(id)))
                    .collect::<Vec<_>>()
                    .join(",");
                let detail = format!(
                    "{ty} {} is in use: {:?} of the published {}{names} needs it. Change or take \
                     down those first.",
                    quoted(id),
                    relationship.name(),
                    owner.name()
                );
                let users: Vec<_> = ids
                    .iter()
                    .map(|id| json!({ "type": owner.name(), "id": id }))
                    .collect();
                let meta =
                    json!({ "type": ty, "id": id, "field": relationship.name(), "users": users });
                errors.push(Code::InUse.because(detail).meta(meta).under(&change.place));
            }
        }
        Error::all(errors)
    }

    async fn check_unique(&mut self, published: &[LiveChange]) -> Result<()> {
        let mut errors = Vec::new();
        for ty in &self.schema.types {
            let keys: Vec<ResourceKey> = published
                .iter()
                .filter(|it| it.ty.key == ty.key)
                .map(|it| it.key)
                .collect();
            for attribute in ty
                .attributes
                .iter()
                .filter(|attribute| attribute.unique && !keys.is_empty())
            {
                for (key, other) in self.transaction.duplicates(ty, attribute, &keys).await? {
                    let problem = format!(
                        "must be unique, and the published {} has the same value",
                        quoted(&other)
                    );
                    let change = published.iter().find(|it| it.key == key);
                    errors.extend(change.map(|it| {
                        self.field_error(
                            Code::NotUnique,
                            it,
                            "attributes",
                            attribute.name(),
                            &problem,
                        )
                    }));
                }
            }
        }
        Error::all(errors)
    }

    fn field_error(
        &self,
        code: Code,
        change: &LiveChange,
        section: &str,
        field: &str,
        problem: &str,
    ) -> Error {
        let (ty, id) = (
            change.ty.name(),
            &self.transaction.history(change.key).address.id,
        );
        code.because(format!("{field:?} of {ty} {} {problem}.", quoted(id)))
            .at(format!("{}/data/{section}/{field}", change.place))
            .meta(json!({ "type": ty, "id": id, "field": field }))
    }
}
