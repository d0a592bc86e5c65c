//! A revision as one caller sees it in one view: all that a resource object is made from.

use super::ids::{Pick, ResourceKey, RevisionId};
use super::schema::{ContentType, Relationship};
use super::sources::Source;
use super::time::Instant;

/// Holds only what the caller may see, so rendering has no access decisions to make.
#[derive(Debug)]
pub struct Node {
    pub pick: Pick,
    pub ty: &'static ContentType,
    pub id: String,
    /// A JSON object, as stored.
    pub attributes: String,
    pub linkage: Vec<Linkage>,
    pub published_at: Option<Instant>,
    /// The resource's latest version.
    pub latest: Option<RevisionId>,
    pub predecessor: Option<RevisionId>,
    pub successor: Option<RevisionId>,
    pub parents: Vec<RevisionId>,
    pub children: Vec<RevisionId>,
    /// The newest revisions, when the revisions extension asks for them.
    pub recent: Vec<RevisionId>,
    pub editorial: Option<Editorial>,
    /// Its own resource, every target whether shown or not, and the types behind its inverse relationships.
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

#[derive(Debug)]
pub struct Linkage {
    pub relationship: &'static Relationship,
    /// `None` for an inverse relationship that is left to its `related` link.
    pub targets: Option<Vec<Target>>,
}

#[derive(Debug)]
pub struct Target {
    pub ty: &'static ContentType,
    pub id: String,
    pub resource: ResourceKey,
    /// The revision that the identifier names.
    pub named: RevisionId,
    /// The revision to include; `None` if the target is only listed because linkage is shown as stored.
    pub shown: Option<RevisionId>,
    /// The reference's own `meta`: a JSON object, as stored.
    pub meta: Option<String>,
}

impl Target {
    pub fn pick(&self) -> Option<Pick> {
        self.shown.map(|revision| Pick { resource: self.resource, revision })
    }
}

impl Node {
    pub fn is_version(&self) -> bool {
        self.published_at.is_some()
    }
}

/// Which parts of a node to load.
#[derive(Debug, Clone, Copy)]
pub struct Parts<'a> {
    pub shape: &'a super::query::Shape,
    /// Linkage as stored, for callers who may read drafts.
    pub as_stored: bool,
    /// The most members of an inverse relationship to list; zero leaves them all to the link.
    pub inverse_members: usize,
    pub children: bool,
    pub recent: bool,
}

impl Parts<'_> {
    /// Unless it is included, a longer inverse relationship has links but no `data`.
    pub const LISTED_INVERSE_MEMBERS: usize = 100;
}
