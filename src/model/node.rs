//! A revision as one caller sees it in one view: all that a resource object is made from.

use super::disclosure::ShownAttributes;
use super::ids::{ResourceKey, RevisionId, RevisionRef};
use super::query::Fieldsets;
use super::schema::{ContentType, Relationship};
use super::sources::Source;
use super::time::Instant;

/// A revision, loaded for a reply. It holds only what the caller may see, so rendering has no
/// access decisions to make.
#[derive(Debug)]
pub struct Node {
    pub revision_ref: RevisionRef,
    pub ty: &'static ContentType,
    pub id: String,
    pub attributes: ShownAttributes,
    /// Where a site shows this revision.
    pub path: Option<String>,
    pub linkage: Vec<Linkage>,
    pub published_at: Option<Instant>,
    /// When its resource was first published.
    pub first_published_at: Option<Instant>,
    /// The resource's latest version.
    pub latest: Option<RevisionId>,
    pub predecessor: Option<RevisionId>,
    pub successor: Option<RevisionId>,
    pub parents: Vec<RevisionId>,
    pub children: Vec<RevisionId>,
    /// The newest revisions, when the revisions extension asks for them.
    pub recent: Vec<RevisionId>,
    pub editorial: Option<Editorial>,
    /// Only if its type is localized.
    pub localized: Option<Box<Localized>>,
    /// Whether `parents` and `children` lead round erased revisions, which takes a second statement
    /// to find out.
    pub bridges_erasures: bool,
    /// Its own resource, every target whether shown or not, and the types behind its inverse
    /// relationships.
    pub sources: Vec<Source>,
}

/// What only callers who may read drafts learn.
#[derive(Debug)]
pub struct Editorial {
    pub created_at: Instant,
    pub author: String,
    pub summary: Option<String>,
    pub branch: Option<String>,
    pub branch_is_open: bool,
    /// The head of the revision's open branch, else the resource's working copy.
    pub working_copy: Option<RevisionId>,
}

/// A node's place among its resource's languages. All else in the node is of that language's own
/// history, but for the shared fields.
#[derive(Debug)]
pub struct Localized {
    pub locale: String,
    /// The locales that the view shows of the resource, the original's first.
    pub shown: Vec<String>,
    /// The revision of the original that the shared fields are from.
    pub original: RevisionRef,
    /// Only for a translation, and callers who may read drafts.
    pub progress: Option<Progress>,
}

/// How far a translation is behind its original.
#[derive(Debug)]
pub struct Progress {
    pub original_locale: String,
    pub source: Option<RevisionId>,
    /// The localized fields that have changed since the source. `None` if that has been erased.
    pub changed: Option<Vec<String>>,
}

/// One relationship of a node, with the targets that the caller may know of.
#[derive(Debug)]
pub struct Linkage {
    pub relationship: &'static Relationship,
    /// `None` for an inverse relationship that is left to its `related` link.
    pub targets: Option<Vec<Target>>,
}

/// A resource that a relationship leads to.
#[derive(Debug)]
pub struct Target {
    pub ty: &'static ContentType,
    pub id: String,
    pub resource: ResourceKey,
    /// The revision that the identifier names.
    pub named: RevisionId,
    /// The revision to include; `None` if the target is only listed because linkage is shown as
    /// stored.
    pub shown: Option<RevisionId>,
    /// The reference's own `meta`: a JSON object, as stored.
    pub meta: Option<String>,
}

impl Target {
    pub fn revision_ref(&self) -> Option<RevisionRef> {
        self.shown.map(|revision| RevisionRef {
            resource: self.resource,
            revision,
        })
    }
}

impl Node {
    /// The revision as lists and references name it: that of the original.
    pub fn listed_as(&self) -> RevisionRef {
        self.localized
            .as_ref()
            .map_or(self.revision_ref, |it| it.original)
    }

    pub fn is_version(&self) -> bool {
        self.published_at.is_some()
    }

    /// The memory that it holds, near enough.
    pub fn bytes(&self) -> usize {
        let targets = self
            .linkage
            .iter()
            .flat_map(|linkage| linkage.targets.iter().flatten());
        let size = |it: &Target| {
            size_of::<Target>() + 8 + it.id.len() + it.meta.as_ref().map_or(0, String::len)
        };
        let summary = self
            .editorial
            .as_ref()
            .and_then(|it| it.summary.as_ref())
            .map_or(0, String::len);
        let own =
            size_of::<Node>() + self.id.len() + 48 * self.linkage.len() + 4 * self.children.len();
        let own = own + self.path.as_ref().map_or(0, String::len);
        let own = own
            + self
                .localized
                .as_ref()
                .map_or(0, |it| 256 + 32 * it.shown.len());
        256 + own + summary + self.attributes.json().len() + targets.map(size).sum::<usize>()
    }
}

/// Which parts of a node to load.
#[derive(Debug, Default, Clone, PartialEq, Eq, Hash)]
pub struct Parts {
    pub fields: Fieldsets,
    pub targets: Targets,
    /// The most members of an inverse relationship to list; zero leaves them all to the link.
    pub inverse_members: usize,
    pub relatives: Relatives,
    /// Whether the view's translation stands in for a revision of an original.
    pub translates: bool,
    /// Whether a translation comes without the shared fields.
    pub omits_shared: bool,
}

/// Which targets of a relationship are listed.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Targets {
    /// Those that the view shows.
    #[default]
    InView,
    /// All that the revision recorded, for callers who may read drafts.
    AsStored,
}

/// Which other revisions of its resource a node names, besides the versions before and after it.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Relatives {
    pub parents_and_children: bool,
    pub recent: bool,
}

impl Parts {
    /// Unless it is included, a longer inverse relationship has links but no `data`.
    pub const LISTED_INVERSE_MEMBERS: usize = 100;

    /// What a diff compares: the fields as they were saved.
    pub fn as_stored(fields: Fieldsets) -> Self {
        Self {
            fields,
            targets: Targets::AsStored,
            omits_shared: true,
            ..Self::default()
        }
    }

    pub fn relationships<'a>(
        &'a self,
        ty: &'static ContentType,
    ) -> impl Iterator<Item = &'static Relationship> + 'a {
        ty.relationships
            .iter()
            .filter(move |field| self.fields.shows(ty, field.name()))
    }
}
