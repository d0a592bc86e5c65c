//! What a write asks for, checked against the schema but not yet against what is stored.

use std::collections::{HashMap, HashSet};

use super::content::Reference;
use super::ids::{Address, ResourceKey, RevisionId};
use super::json_text::JsonText;
use super::schema::{ContentType, Relationship};

/// The changes that one write makes to one resource.
#[derive(Debug, Default, Clone)]
pub struct Patch {
    /// Under current names. `null` unsets.
    pub attributes: Vec<(String, JsonText)>,
    /// Whether the files that it gives for a list go after those that are there.
    pub adds_files: bool,
    pub relationships: Vec<MemberChange>,
    pub summary: Option<String>,
    /// Whether creating a resource that has been deleted continues its history, instead of failing.
    pub continues_deleted: bool,
    /// The id that the client chose for the new revision.
    pub revision: Option<RevisionId>,
    /// Under the revisions extension, an identifier without a revision means the latest version.
    pub refers_to_latest: bool,
    /// The answers to the conflicts of an edit from a stale base.
    pub resolutions: Vec<Resolution>,
    /// For a translation: the revision of the original that it now follows.
    pub source: Option<RevisionId>,
}

impl Patch {
    /// Takes out the fields that `ty` does not localize.
    pub fn take_shared(&mut self, ty: &ContentType) -> Patch {
        let attributes = self
            .attributes
            .extract_if(.., |(name, _)| !ty.localizes(name));
        let relationships = self
            .relationships
            .extract_if(.., |it| !it.relationship.localized);
        Patch {
            attributes: attributes.collect(),
            relationships: relationships.collect(),
            adds_files: self.adds_files,
            refers_to_latest: self.refers_to_latest,
            ..Patch::default()
        }
    }

    pub fn is_only_a_summary(&self) -> bool {
        self.attributes.is_empty() && self.relationships.is_empty() && self.summary.is_some()
    }
}

/// A change to one relationship.
#[derive(Debug, Clone)]
pub struct MemberChange {
    pub relationship: &'static Relationship,
    pub verb: Verb,
    pub members: Vec<Identifier>,
}

/// What a change does with the members that it names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verb {
    Replace,
    Add,
    Remove,
}

/// A resource as a request names it, not yet looked up.
#[derive(Debug, Clone)]
pub struct Identifier {
    pub ty: &'static ContentType,
    pub id: String,
    pub revision: Option<RevisionId>,
    /// `None` if it has no `meta`, which keeps what is stored. Else the stored form of the one that
    /// replaces that.
    pub meta: Option<Option<String>>,
    /// Where it stands in the request.
    pub pointer: String,
}

/// A caller's answer to one merge conflict.
#[derive(Debug, Clone)]
pub struct Resolution {
    /// That of the original, whatever the locale.
    pub address: Address,
    /// Without one, it is about the original.
    pub locale: Option<String>,
    pub target_revision: Option<RevisionId>,
    pub choice: Choice,
}

/// The value that a resolution settles on.
#[derive(Debug, Clone)]
pub enum Choice {
    Attribute(String, JsonText),
    Members(MemberChange),
    /// For a conflict over the whole resource: whether the branch's change goes ahead.
    TakeSource(bool),
}

impl Identifier {
    pub fn address(&self) -> Address {
        self.ty.address(&self.id)
    }
}

/// Puts back the stored members that the writer could not see, each after the member that it
/// followed.
pub fn keep_hidden(
    stored: &[Reference],
    sent: Vec<Reference>,
    is_hidden: impl Fn(&Reference) -> bool,
) -> Vec<Reference> {
    let was_sent: HashSet<ResourceKey> = sent.iter().map(|member| member.resource).collect();
    let mut followers: HashMap<Option<ResourceKey>, Vec<Reference>> = HashMap::new();
    let mut anchor = None;
    for member in stored {
        if was_sent.contains(&member.resource) {
            anchor = Some(member.resource);
        } else if is_hidden(member) {
            followers.entry(anchor).or_default().push(member.clone());
        }
    }
    let mut members = followers.remove(&None).unwrap_or_default();
    for member in sent {
        let hidden = followers.remove(&Some(member.resource));
        members.push(member);
        members.extend(hidden.unwrap_or_default());
    }
    members
}
