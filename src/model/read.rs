//! What a read asks for and what it finds, in no wire format.

use std::sync::Arc;

use super::access::Caller;
use super::node::Node;
use super::query::Listing;
use super::schema::{ContentType, Relationship, Schema};
use super::view::{Version, bad_argument};
use crate::error::Result;

/// What a read is about. Each `String` that follows a type is a resource's id.
#[derive(Debug, Clone)]
pub enum ReadTarget {
    Collection(&'static ContentType),
    /// The resources of several types, as one collection. The list is never empty.
    Across(Vec<&'static ContentType>),
    Resource(&'static ContentType, String),
    /// The resources that a relationship leads to.
    Related(&'static ContentType, String, &'static Relationship),
    /// Only the identifiers in a relationship.
    Linkage(&'static ContentType, String, &'static Relationship),
    History(&'static ContentType, String, HistoryScope),
    /// A revision by its id, if it has been published.
    Permalink(&'static ContentType, String, String),
    /// Two revisions to compare: the request's, and this base.
    Diff(&'static ContentType, String, Option<Version>),
}

/// Which revisions a history lists.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum HistoryScope {
    /// Drafts too, for callers who may read them.
    Revisions,
    Versions,
}

impl ReadTarget {
    /// The type that the request's path names.
    pub fn content_type(&self) -> Option<&'static ContentType> {
        match self {
            Self::Collection(ty)
            | Self::Resource(ty, _)
            | Self::Related(ty, ..)
            | Self::Linkage(ty, ..)
            | Self::History(ty, ..)
            | Self::Permalink(ty, ..)
            | Self::Diff(ty, ..) => Some(ty),
            Self::Across(_) => None,
        }
    }

    /// The types that `include`, `filter` and `sort` start from.
    pub fn primary_types(&self, schema: &'static Schema) -> Vec<&'static ContentType> {
        match self {
            Self::Related(.., relationship) => schema.targets(relationship),
            Self::Across(types) => types.clone(),
            _ => Vec::from_iter(self.content_type()),
        }
    }

    /// Refuses what is beyond the caller's role, before anything is looked up.
    pub fn authorize(&self, caller: &Caller, version: Option<&Version>) -> Result<()> {
        let or_latest = version.unwrap_or(&Version::Latest);
        match self {
            Self::Collection(_) | Self::Across(_) if matches!(version, Some(Version::Id(_))) => {
                Err(bad_argument(
                    "id: names a revision of one resource, not a collection.",
                ))
            }
            Self::Collection(ty) => caller.ask(or_latest, ty, None),
            Self::Across(types) => {
                (types.iter()).try_for_each(|ty| caller.ask(or_latest, ty, None))
            }
            Self::Resource(ty, id) | Self::Related(ty, id, _) | Self::Linkage(ty, id, _) => {
                caller.ask(or_latest, ty, Some(id))
            }
            Self::History(ty, id, _) => caller.ask_history(ty, id),
            Self::Permalink(ty, id, revision) => {
                caller.ask(&Version::Id(revision.clone()), ty, Some(id))
            }
            Self::Diff(ty, id, base) => {
                caller.ask(version.unwrap_or(&Version::WorkingCopy), ty, Some(id))?;
                caller.ask(base.as_ref().unwrap_or(&Version::Latest), ty, Some(id))
            }
        }
    }
}

/// All that a read found.
#[derive(Debug)]
pub struct Loaded {
    pub primary: Primary,
    /// `None` if the request has no `include`.
    pub included: Option<Vec<Reached>>,
    /// The view that it was read in, as links name it. It is never `id:`.
    pub view: Option<Version>,
}

/// What a read was about, as opposed to what it includes.
#[derive(Debug)]
pub enum Primary {
    One(Option<Reached>),
    Page(Listing<Reached>),
    /// A revision that has only the relationship asked for.
    Linkage(Arc<Node>),
    /// A resource that is not published has nothing `before`, unless a base was named.
    Diff {
        before: Option<Arc<Node>>,
        after: Arc<Node>,
    },
    /// One for each operation of a batch. Some operations have no result.
    Results(Vec<Option<Reached>>),
}

/// A revision, and how the read came to it.
#[derive(Debug, Clone)]
pub struct Reached {
    pub node: Arc<Node>,
    pub by: ReachedBy,
}

/// It decides whether a revision's links name the view or the revision.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReachedBy {
    /// The view picks it.
    View,
    /// An `id:`, a pin or a history names it. The view may pick another revision, or none.
    Id,
}
