//! Brings one revision into another line: by fast-forward, or by merge with the caller's
//! resolutions.

use serde_json::{Value, json};

use super::Editor;
use crate::error::{Code, Error, Result};
use crate::model::access::ReadAccess;
use crate::model::content::{Content, Reference};
use crate::model::disclosure;
use crate::model::ids::{ResourceKey, RevisionId, RevisionRef};
use crate::model::locales::SOURCE;
use crate::model::merge::{self, Field, Passage};
use crate::model::patch::{Choice, Resolution, keep_hidden};
use crate::model::schema::ContentType;
use crate::model::view::Line;

/// The result of bringing one revision into the line of another.
pub(super) enum Integration {
    /// One side already holds the other.
    Existing(RevisionId),
    Merged {
        content: Content,
        target: RevisionId,
        /// Whether it needed no resolution.
        is_clean: bool,
    },
}

/// What a merge starts from.
pub(super) struct Sides {
    pub bases: Vec<Content>,
    pub target: Content,
    pub target_revision: RevisionId,
    pub source: Content,
}

/// One thing that a merge cannot decide. A `field` of `None` is the resource as a whole.
pub(super) struct Conflict<'a> {
    pub field: Option<&'a str>,
    pub sides: [Value; 3],
    pub passages: Option<Vec<Passage>>,
    pub target_revision: Option<RevisionId>,
}

impl Sides {
    /// Takes out which revision of its original each side of a translation follows. The incoming
    /// side's counts if that has moved.
    fn take_source(&mut self) -> Vec<Reference> {
        let bases = Vec::from_iter(self.bases.iter_mut().map(Content::take_source));
        let (ours, theirs) = (self.target.take_source(), self.source.take_source());
        if bases.contains(&theirs) {
            ours
        } else {
            theirs
        }
    }
}

impl Conflict<'_> {
    pub fn error(self, ty: &ContentType, id: &str, locale: Option<&str>, problem: &str) -> Error {
        let [base, target, source] = self.sides;
        let mut meta = json!({
            "type": ty.name(), "id": id, "field": self.field, "base": base, "target": target,
            "source": source,
            "targetRevision": self.target_revision.map(|revision| revision.to_string()),
        });
        if let Some(tag) = locale {
            meta["locale"] = tag.into();
        }
        if let Some(passages) = self.passages {
            meta["passages"] = json!(passages);
        }
        let detail = format!(
            "{}: {problem}. Repeat the request with meta.resolutions.",
            ty.describe(id)
        );
        Code::MergeConflict.because(detail).meta(meta)
    }
}

impl Editor {
    /// Has the transaction load, in bulk, all that integrating each source into its target will
    /// read.
    pub(super) async fn prepare_merges(
        &mut self,
        merges: &[(ResourceKey, Option<RevisionId>, RevisionId)],
    ) -> Result<()> {
        self.transaction
            .load_graphs(&merges.iter().map(|(key, ..)| *key).collect::<Vec<_>>())
            .await?;
        let mut revision_refs: Vec<RevisionRef> = Vec::new();
        for &(key, target, source) in merges {
            let history = self.transaction.history(key);
            revision_refs.push(history.revision_ref(source));
            if let Some(target) = target.filter(|target| !history.graph.contains(source, *target)) {
                revision_refs.extend(
                    history
                        .graph
                        .merge_bases(target, source)
                        .into_iter()
                        .chain([target])
                        .map(|id| history.revision_ref(id)),
                );
            }
        }
        self.transaction.expect_contents(revision_refs);
        Ok(())
    }

    pub(super) async fn integrate(
        &mut self,
        ty: &'static ContentType,
        key: ResourceKey,
        target: Option<RevisionId>,
        source: RevisionId,
        resolutions: &[Resolution],
    ) -> Result<Integration> {
        let history = self.transaction.history(key);
        let Some(target) = target.filter(|target| !history.graph.contains(source, *target)) else {
            return Ok(Integration::Existing(source));
        };
        if history.graph.contains(target, source) {
            return Ok(Integration::Existing(target));
        }
        let base_ids = history.graph.merge_bases(target, source);
        let theirs = self.content(ty, key, source).await?.unwrap_or_default();
        let mut bases = Vec::new();
        for id in base_ids {
            bases.push(self.content(ty, key, id).await?);
        }
        let Some(ours) = self.content(ty, key, target).await? else {
            return Ok(Integration::Merged {
                content: theirs,
                target,
                is_clean: true,
            });
        };
        // One erased base leaves the merge without a base to trust.
        let bases = bases.into_iter().collect::<Option<_>>().unwrap_or_default();
        let sides = Sides {
            bases,
            target: ours,
            target_revision: target,
            source: theirs,
        };
        let (content, is_clean) = self
            .merge(ty, key, Line::Working, sides, resolutions)
            .await?;
        Ok(Integration::Merged {
            content,
            target,
            is_clean,
        })
    }

    /// The merged content and whether it had no conflict, or an error for each that has no resolution.
    /// Those are read in `line`'s view.
    pub(super) async fn merge(
        &mut self,
        ty: &'static ContentType,
        key: ResourceKey,
        line: Line,
        mut sides: Sides,
        resolutions: &[Resolution],
    ) -> Result<(Content, bool)> {
        let followed = sides.take_source();
        self.transaction
            .memory
            .make_room_for(merge::bytes_to_merge(
                &sides.bases,
                &sides.target,
                &sides.source,
            ))?;
        let work = tokio::task::spawn_blocking(move || {
            (
                merge::merge(ty, &sides.bases, &sides.target, &sides.source),
                sides,
            )
        });
        let (
            mut merged,
            Sides {
                bases,
                target,
                target_revision,
                source,
            },
        ) = work
            .await
            .map_err(|_| Code::Internal.because("The merge was cut short."))?;
        let address = self.transaction.history(key).address.clone();
        let mut content = merged.content;
        content.set_members(SOURCE, followed);
        let mut errors = Vec::new();
        for field in &merged.conflicts {
            let name = field.name();
            let answers = resolutions
                .iter()
                .filter(|it| self.is_about(it, key) && it.target_revision == Some(target_revision));
            let choice = answers.map(|it| &it.choice).find(|choice| match choice {
                Choice::Attribute(chosen, _) => chosen == name,
                Choice::Members(change) => change.relationship.name() == name,
                Choice::TakeSource(_) => false,
            });
            if let Some(error) = choice.and_then(|_| self.refuse_change(ty, &address.id, name)) {
                return Err(error);
            }
            match (field, choice) {
                (Field::Attribute(_), Some(Choice::Attribute(_, value))) => {
                    let value = match ty.files().find(|it| it.name() == name) {
                        Some(files) => {
                            self.file_value(key, files, value, &Content::default(), false)
                                .await?
                        }
                        None => value.clone(),
                    };
                    content.set_attribute(name, value)
                }
                (Field::Relationship(_), Some(Choice::Members(change))) => {
                    let mut known = [target.members(name), source.members(name)].concat();
                    // The last one counts, so that choosing the side without `meta` does not bring
                    // the other's.
                    known.sort_by_key(|member| member.meta.is_none());
                    let chosen = self
                        .references(&self.view(line), &known, change, false)
                        .await?;
                    let is_hidden = |member: &Reference| {
                        change.relationship.many && self.open_type(member).is_none()
                    };
                    content.set_members(name, keep_hidden(target.members(name), chosen, is_hidden));
                }
                // A relationship that the configuration has dropped has no linkage to choose from.
                (Field::Relationship(_), Some(_)) => {
                    content.set_members(name, source.members(name).to_vec())
                }
                _ => {
                    let mut sides = [const { Value::Null }; 3];
                    for (value, side) in
                        sides
                            .iter_mut()
                            .zip([bases.first(), Some(&target), Some(&source)])
                    {
                        if let Some(side) = side {
                            *value = self.value(ty, side, field).await?;
                        }
                    }
                    let (passages, target_revision) =
                        (merged.passages.remove(name), Some(target_revision));
                    let conflict = Conflict {
                        field: Some(name),
                        sides,
                        passages,
                        target_revision,
                    };
                    errors.push(conflict.error(
                        ty,
                        &address.id,
                        self.locale_of(key),
                        &format!("both sides changed {name:?}"),
                    ));
                }
            }
        }
        Error::all(errors).map(|()| (content, merged.conflicts.is_empty()))
    }

    /// The member's type, if the caller may read its drafts.
    pub(super) fn open_type(&self, member: &Reference) -> Option<&'static ContentType> {
        self.schema
            .by_key(member.type_key)
            .filter(|ty| self.caller.read_access(ty) == ReadAccess::Drafts)
    }

    /// A field's value in the form that a resolution takes.
    async fn value(&mut self, ty: &ContentType, content: &Content, field: &Field) -> Result<Value> {
        let Field::Relationship(name) = field else {
            // A conflict holds the value and its passages, and both are copied on their way to the
            // reply.
            self.transaction.memory.add(
                content
                    .attributes
                    .get(field.name())
                    .map_or(0, |value| 4 * value.tree_bytes()),
            )?;
            return Ok(disclosure::conflicting_value(content, field.name()));
        };
        let (many, pin) = ty.relationship(name).map_or((true, false), |relationship| {
            (relationship.many, relationship.pin)
        });
        let keys: Vec<ResourceKey> = content
            .members(name)
            .iter()
            .map(|member| member.resource)
            .collect();
        let replaced = self.transaction.session.replaced_among(&keys).await?;
        let members = content
            .members(name)
            .iter()
            .filter(|member| !replaced.contains(&member.resource));
        let mut identifiers = members
            .filter_map(|member| Some(member.identifier(self.open_type(member)?.name(), pin)));
        Ok(if many {
            identifiers.collect()
        } else {
            identifiers.next().unwrap_or_default()
        })
    }
}
