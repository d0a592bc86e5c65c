//! The rules of going live that span resources: pins, targets, unique values and paths.
//! `going_live` decides when each is checked.

use serde_json::json;

use super::Editor;
use super::going_live::LiveChange;
use crate::error::{Code, Error, Result, quoted};
use crate::model::access::ReadAccess;
use crate::model::content::Reference;
use crate::model::ids::{ResourceKey, RevisionRef};
use crate::model::schema::Relationship;
use crate::store::PathSql;

/// How many of a resource's users an error names, for each relationship.
const NAMED_USERS: usize = 20;

impl Editor {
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

    pub(super) async fn check_pins(&mut self, published: &[LiveChange]) -> Result<()> {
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

    pub(super) async fn check_targets_are_live(&mut self, published: &[LiveChange]) -> Result<()> {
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

    pub(super) async fn check_unused(&mut self, withdrawn: &[LiveChange]) -> Result<()> {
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
                    "{ty} {} is in use: {:?} of the published {}{names}{} needs it. Change or take \
                     down those first.",
                    quoted(id),
                    relationship.name(),
                    owner.name(),
                    owner
                        .locale()
                        .map(|tag| format!(" in {tag}"))
                        .unwrap_or_default()
                );
                let users: Vec<_> = ids
                    .iter()
                    .map(|id| json!({ "type": owner.name(), "id": id }))
                    .collect();
                let meta = json!({ "type": ty, "id": id, "owner": owner.name(), "field": relationship.name(),
 "users": users });
                errors.push(Code::InUse.because(detail).meta(meta).under(&change.place));
            }
        }
        Error::all(errors)
    }

    pub(super) async fn check_unique(&mut self, published: &[LiveChange]) -> Result<()> {
        let mut errors = Vec::new();
        for ty in self.schema.with_companions() {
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

    pub(super) async fn check_paths(&mut self, published: &[LiveChange]) -> Result<()> {
        let (schema, mut errors) = (self.schema, Vec::new());
        for paths in PathSql::all(schema) {
            let own = published.iter().filter(|it| it.ty.key == paths.ty.key);
            let keys = Vec::from_iter(own.map(|it| it.key));
            if keys.is_empty() {
                continue;
            }
            let taken = self.transaction.session.taken_paths(schema, paths, &keys);
            for (key, path, type_key, id) in taken.await? {
                let readable = schema
                    .by_key(type_key)
                    .filter(|ty| self.caller.read_access(ty) >= ReadAccess::Latest);
                let other = readable.map_or("another published resource".into(), |ty| {
                    format!("the published {}", ty.describe(&id))
                });
                let problem = format!("gives it the path {}, which {other} has", quoted(&path));
                let names = paths
                    .ty
                    .site_path
                    .iter()
                    .flat_map(|it| it.attributes())
                    .last();
                let (section, field) = names.map_or(("", "id"), |it| ("attributes", &it.current));
                let change = published.iter().find(|it| it.key == key);
                errors.extend(
                    change
                        .map(|it| self.field_error(Code::NotUnique, it, section, field, &problem)),
                );
            }
        }
        Error::all(errors)
    }

    /// `section` is empty for the id.
    fn field_error(
        &self,
        code: Code,
        change: &LiveChange,
        section: &str,
        field: &str,
        problem: &str,
    ) -> Error {
        let (ty, id) = (change.ty, &self.transaction.history(change.key).address.id);
        code.because(format!("{field:?} of {} {problem}.", ty.describe(id)))
            .at(format!("{}/data/{section}/{field}", change.place).replace("//", "/"))
            .meta(ty.field_meta(id, field))
    }
}
