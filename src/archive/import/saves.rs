//! Turns a save of a history file into a revision.

use std::collections::HashSet;

use super::Importer;
use crate::archive::line::{Mention, Save};
use crate::error::{Code, Result, quoted};
use crate::model::content::{Content, Reference, References};
use crate::model::event::Change;
use crate::model::ids::{Address, BranchKey, ResourceKey, RevisionRef};
use crate::model::view;
use crate::store::Saved;

impl Importer<'_, '_> {
    pub(super) async fn new_revision(
        &mut self,
        key: ResourceKey,
        branch: Option<BranchKey>,
        save: Save,
        number: usize,
    ) -> Result<(Change, Option<Saved>)> {
        let revision_ref = RevisionRef {
            resource: key,
            revision: save.revision,
        };
        let mut references = References::new();
        for (name, mentions) in &save.relationships {
            let members = mentions
                .iter()
                .map(|mention| self.reference(revision_ref, branch, mention));
            let mut members = members
                .collect::<Result<Vec<_>>>()
                .map_err(|error| error.at(format!("/relationships/{name}")))?;
            let mut seen = HashSet::new();
            members.retain(|member| seen.insert(member.resource));
            references.insert(name.clone(), members);
        }
        let attributes = save
            .attributes
            .into_iter()
            .map(|(name, value)| (name, (&value).into()))
            .collect();
        let content = Content {
            attributes,
            references,
        };
        let ty = (self.schema).by_key(self.transaction.history(key).address.type_key);
        self.files
            .grant(&mut self.transaction, (ty, key), &content)
            .await?;
        if let Some(ty) = ty {
            for (field, fault) in content.misfits(ty, self.schema) {
                self.summary
                    .misfits
                    .entry(format!("{}.{field}", ty.name()))
                    .or_insert_with(|| (0, format!("line {number}: {fault}")))
                    .0 += 1;
            }
        }
        if save.erased {
            self.awaiting_erasure.insert(revision_ref, number);
        }
        self.summary.revisions += 1;
        let change = Change::Save {
            revision: save.revision,
            parents: save.parents,
            branch,
            aside: save.aside,
        };
        Ok((
            change,
            Some(Saved {
                content: (!save.erased).then_some(content),
                summary: save.summary,
                writer: None,
            }),
        ))
    }

    fn reference(
        &self,
        owner: RevisionRef,
        branch: Option<BranchKey>,
        mention: &Mention,
    ) -> Result<Reference> {
        let Address { type_key, id } = self.address(&mention.type_name, &mention.id)?;
        let recorded = self
            .transaction
            .key(&Address {
                type_key,
                id: id.clone(),
            })
            .and_then(|key| {
                let history = self.transaction.history(key);
                let own = (key == owner.resource).then_some(owner.revision);
                let revision = match mention.revision {
                    Some(given) => Some(given)
                        .filter(|given| history.graph.get(*given).is_some() || own == Some(*given)),
                    None => branch
                        .and_then(|branch| history.head(view::Line::Branch(branch)))
                        .or(history.tip)
                        .or(own),
                };
                Some((key, revision?))
            });
        let (resource, revision) = recorded.ok_or_else(|| {
            let revision = mention
                .revision
                .map(|revision| format!("revision {revision} of "))
                .unwrap_or_default();
            Code::TargetNotFound.because(format!(
                "It refers to {revision}{} {}, which no earlier line saves.",
                mention.type_name,
                quoted(&id)
            ))
        })?;
        Ok(Reference {
            resource,
            type_key,
            id,
            revision,
            meta: mention.meta.clone(),
        })
    }
}
