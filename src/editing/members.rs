//! Turns the identifiers of a write into recorded references.

use std::collections::{HashMap, HashSet};

use super::{Editor, Subject};
use crate::error::{Code, Error, Result, quoted};
use crate::model::access::ReadAccess;
use crate::model::content::{Content, Reference, members};
use crate::model::ids::{Address, ResourceKey, RevisionRef};
use crate::model::node::Parts;
use crate::model::patch::{Identifier, MemberChange, Patch, Verb, keep_hidden};
use crate::model::query::Fieldsets;
use crate::model::view::{Line, View};
use crate::store::{Allowance, Found, Loading};

fn not_found(member: &Identifier) -> Error {
    let revision = member
        .revision
        .map(|id| format!("revision {id} of "))
        .unwrap_or_default();
    Code::TargetNotFound
        .because(format!(
            "There is no {revision}{} {}.",
            member.ty.name(),
            quoted(&member.id)
        ))
        .at(&member.pointer)
}

impl Editor {
    pub(super) async fn change_members(
        &mut self,
        subject: &Subject,
        line: Line,
        content: &mut Content,
        patch: &Patch,
    ) -> Result<()> {
        let view = self.view(line);
        for change in &patch.relationships {
            let relationship = change.relationship;
            if relationship.inverse.is_some() {
                self.check_unchanged(subject, &view, change).await?;
                continue;
            }
            let stored = members(&content.references, &relationship.names);
            let changed = match change.verb {
                Verb::Replace => {
                    let sent = self
                        .references(&view, stored, change, patch.refers_to_latest)
                        .await?;
                    let was_sent: HashSet<ResourceKey> =
                        sent.iter().map(|member| member.resource).collect();
                    let dropped: Vec<&Reference> = stored
                        .iter()
                        .filter(|member| !was_sent.contains(&member.resource))
                        .collect();
                    let visible = self.visible(&view, &dropped, relationship.pin).await?;
                    keep_hidden(stored, sent, |member| {
                        !visible.contains(&member.resource)
                            && (relationship.many || was_sent.is_empty())
                    })
                }
                Verb::Add => {
                    let mut sent: indexmap::IndexMap<ResourceKey, Reference> =
                        stored.iter().map(|it| (it.resource, it.clone())).collect();
                    let added = self
                        .references(&view, stored, change, patch.refers_to_latest)
                        .await?;
                    sent.extend(added.into_iter().map(|member| (member.resource, member)));
                    sent.into_values().collect()
                }
                Verb::Remove => {
                    // PATCH clears a to-one, but keeps a target that the view hides. Only this
                    // removes that one.
                    let all: Vec<&Reference> = stored.iter().collect();
                    if !relationship.many
                        && (all.is_empty()
                            || !self
                                .visible(&view, &all, relationship.pin)
                                .await?
                                .is_empty())
                    {
                        return Err(Code::UnsupportedWrite.because(format!(
                            "{:?} is to-one. Clear it with PATCH.",
                            relationship.name()
                        )));
                    }
                    let removed: HashSet<Address> =
                        change.members.iter().map(Identifier::address).collect();
                    stored
                        .iter()
                        .filter(|member| !removed.contains(&member.address()))
                        .cloned()
                        .collect()
                }
            };
            content.set_members(relationship.name(), changed);
        }
        Ok(())
    }

    /// Those of the stored members that a read of the view lists.
    async fn visible(
        &mut self,
        view: &View,
        stored: &[&Reference],
        pinned: bool,
    ) -> Result<HashSet<ResourceKey>> {
        if stored.is_empty() {
            return Ok(HashSet::new());
        }
        let session = self.session().await?;
        let mut shown = session
            .shown(
                view,
                &stored
                    .iter()
                    .map(|member| member.resource)
                    .collect::<Vec<_>>(),
            )
            .await?;
        if pinned {
            let open = session
                .readable(
                    view,
                    &stored
                        .iter()
                        .map(|member| member.revision_ref())
                        .collect::<Vec<_>>(),
                    true,
                )
                .await?;
            let open: HashSet<ResourceKey> = open
                .iter()
                .map(|revision_ref| revision_ref.resource)
                .collect();
            shown.retain(|resource, _| open.contains(resource));
        }
        Ok(shown.into_keys().collect())
    }

    /// A member that is already stored keeps its recorded revision and its `meta`, unless it is
    /// sent with others.
    pub(super) async fn references(
        &mut self,
        view: &View,
        stored: &[Reference],
        change: &MemberChange,
        to_latest: bool,
    ) -> Result<Vec<Reference>> {
        let stored: HashMap<ResourceKey, &Reference> = stored
            .iter()
            .map(|member| (member.resource, member))
            .collect();
        let sent: Vec<Address> = change.members.iter().map(Identifier::address).collect();
        // Stored members are looked up too, since their id may have passed to another resource.
        let found = if sent.is_empty() || self.bulk.is_some() {
            self.known_targets(&sent)
        } else {
            self.session().await?.find_all(view, &sent).await?
        };

        let mut references = Vec::new();
        let mut chosen: Vec<(RevisionRef, &Identifier)> = Vec::new();
        for member in &change.members {
            let Found {
                key,
                shown,
                latest,
                working_copy,
            } = *found
                .get(&member.address())
                .ok_or_else(|| not_found(member))?;
            let before = stored.get(&key).copied();
            let meta = member.meta.clone().unwrap_or_else(|| before?.meta.clone());
            if let Some(kept) =
                before.filter(|kept| member.revision.is_none_or(|sent| sent == kept.revision))
            {
                references.push(Reference {
                    meta,
                    ..kept.clone()
                });
                continue;
            }
            let default = match view.caller.read_access(member.ty) {
                ReadAccess::Drafts => latest.filter(|_| to_latest).or(shown).or(working_copy),
                _ => shown,
            };
            let revision = default
                .map(|default| member.revision.unwrap_or(default))
                .ok_or_else(|| not_found(member))?;
            chosen.extend(member.revision.map(|revision| {
                (
                    RevisionRef {
                        resource: key,
                        revision,
                    },
                    member,
                )
            }));
            references.push(Reference {
                resource: key,
                type_key: member.ty.key,
                id: member.id.clone(),
                revision,
                meta,
            });
        }
        let revision_refs: Vec<RevisionRef> = chosen
            .iter()
            .map(|(revision_ref, _)| *revision_ref)
            .collect();
        let readable = self
            .transaction
            .session
            .readable(view, &revision_refs, false)
            .await?;
        chosen
            .iter()
            .find(|(revision_ref, _)| !readable.contains(revision_ref))
            .map_or(Ok(references), |(_, member)| Err(not_found(member)))
    }

    /// An inverse relationship may be sent back as it was read, but not changed.
    async fn check_unchanged(
        &mut self,
        subject: &Subject,
        view: &View,
        change: &MemberChange,
    ) -> Result<()> {
        let name = change.relationship.name();
        let fields = Fieldsets::only(subject.ty, name);
        let parts = Parts {
            fields,
            inverse_members: change.members.len() + 1,
            ..Parts::default()
        };
        let loading = Loading {
            parts: &parts,
            types: &[subject.ty],
            allowance: Allowance::Reserved,
        };
        let session = self.session().await?;
        let found = session.find(view, &subject.address()).await?;
        let revision_refs: Vec<RevisionRef> = found
            .and_then(|it| {
                Some(RevisionRef {
                    resource: it.key,
                    revision: it.shown?,
                })
            })
            .into_iter()
            .collect();
        let node = session
            .nodes(view, &revision_refs, loading)
            .await?
            .pop()
            .and_then(|slot| slot.node);
        let current: Option<HashSet<Address>> = match node {
            None => Some(HashSet::new()),
            Some(mut node) => node
                .linkage
                .pop()
                .and_then(|it| it.targets)
                .map(|all| all.iter().map(|it| it.ty.address(&it.id)).collect()),
        };
        if current == Some(change.members.iter().map(Identifier::address).collect()) {
            return Ok(());
        }
        Err(change
            .relationship
            .read_only()
            .at(format!("/data/relationships/{name}")))
    }
}
