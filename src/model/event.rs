//! The events that make up all history. The change feed and the history file both list them.

use super::ids::{BranchKey, ResourceKey, RevisionId};
use super::time::Instant;

/// Something that happens to one resource.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Change {
    Save {
        revision: RevisionId,
        parents: Vec<RevisionId>,
        branch: Option<BranchKey>,
        /// Leaves the working copy where it is, as a fix published past a pending draft does.
        aside: bool,
    },
    Publish(RevisionId),
    Unpublish,
    /// On a branch, it stages the deletion.
    Delete(Option<BranchKey>),
    Discard,
    /// An existing revision becomes the working copy, in a merge that needs no new revision.
    Adopt(RevisionId),
    Erase(RevisionId),
    /// The id of a wholly erased resource passes to a new one.
    Reuse,
}

pub const OPEN_BRANCH: &str = "open-branch";
pub const CLOSE_BRANCH: &str = "close-branch";

/// Who made a change, and when.
#[derive(Debug, Clone)]
pub struct Signature {
    pub at: Instant,
    pub author: String,
}

/// A row of the log.
#[derive(Debug, Clone)]
pub struct Event {
    pub kind: &'static str,
    pub resource: Option<ResourceKey>,
    pub revision: Option<RevisionId>,
    pub branch: Option<BranchKey>,
    pub aside: bool,
    /// Whether it changes what callers without access to drafts can read.
    pub public: bool,
    pub signature: Signature,
}

impl Change {
    pub fn kind(&self) -> &'static str {
        match self {
            Change::Save { .. } => "save",
            Change::Publish(_) => "publish",
            Change::Unpublish => "unpublish",
            Change::Delete(_) => "delete",
            Change::Discard => "discard",
            Change::Adopt(_) => "adopt",
            Change::Erase(_) => "erase",
            Change::Reuse => "reuse",
        }
    }

    pub fn revision(&self) -> Option<RevisionId> {
        match *self {
            Change::Save { revision, .. }
            | Change::Publish(revision)
            | Change::Adopt(revision)
            | Change::Erase(revision) => Some(revision),
            Change::Unpublish | Change::Delete(_) | Change::Discard | Change::Reuse => None,
        }
    }

    /// Whether it decides what is live.
    pub fn moves_latest(&self) -> bool {
        matches!(
            self,
            Change::Publish(_) | Change::Unpublish | Change::Delete(None)
        )
    }

    pub fn branch(&self) -> Option<BranchKey> {
        match *self {
            Change::Save { branch, .. } | Change::Delete(branch) => branch,
            _ => None,
        }
    }
}

/// How a branch was closed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Merged,
    Published,
    Abandoned,
}

impl Outcome {
    pub fn as_str(self) -> &'static str {
        match self {
            Outcome::Merged => "merged",
            Outcome::Published => "published",
            Outcome::Abandoned => "abandoned",
        }
    }
}
