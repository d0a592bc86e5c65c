//! What a write asks of the state that it finds.

use crate::error::{Code, Result};

/// `If-Match` and `If-None-Match`, as the states that their entity tags name: a resource's
/// revision, or the digest of a branch.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Precondition {
    /// `None` accepts any state.
    pub one_of: Option<Vec<String>>,
    /// `*` stands for every state.
    pub none_of: Vec<String>,
}

impl Precondition {
    /// `problem` says what has changed.
    pub fn check(&self, current: Option<&str>, problem: impl FnOnce() -> String) -> Result<()> {
        let is_current = |tag: &String| Some(tag.as_str()) == current;
        if (self.one_of.as_ref()).is_some_and(|tags| !tags.iter().any(is_current)) {
            return Err(Code::PreconditionFailed
                .because(problem())
                .header("If-Match"));
        }
        current.map_or(Ok(()), |current| self.check_none_of(current))
    }

    /// For a write that has nothing to match. Ignoring the header would let through what the client
    /// wants stopped.
    pub fn refuse(&self) -> Result<()> {
        self.check(None, || {
            "If-Match applies only to one content resource, or to a branch.".to_owned()
        })
    }

    /// For a write to something that exists, but has no state that a tag can name.
    pub fn check_existing(&self) -> Result<()> {
        self.refuse().and_then(|()| self.check_none_of("*"))
    }

    fn check_none_of(&self, current: &str) -> Result<()> {
        if self.none_of.iter().any(|tag| tag == "*" || tag == current) {
            return Err(Code::PreconditionFailed
                .because("The target exists, in a state that If-None-Match rules out.")
                .header("If-None-Match"));
        }
        Ok(())
    }
}
