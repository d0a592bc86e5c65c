//! Identifiers and the rules for names.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::quoted;

pub type TypeKey = i32;
/// Rises with each resource created, so it is also the default order.
pub type ResourceKey = i64;
pub type BranchKey = i32;
pub type PersonKey = i64;

/// Eight lower-case hex digits, unique within a resource.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RevisionId(pub i32);

impl RevisionId {
    pub fn random() -> Self {
        Self(rand::random())
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let is_hex =
            text.len() == 8 && text.bytes().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'));
        match u32::from_str_radix(text, 16) {
            Ok(bits) if is_hex => Ok(Self(bits.cast_signed())),
            _ => Err(format!(
                "A revision id is 8 lower-case hex digits, not {}.",
                quoted(text)
            )),
        }
    }
}

impl fmt::Display for RevisionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", self.0)
    }
}

/// One revision of one resource.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RevisionRef {
    pub resource: ResourceKey,
    pub revision: RevisionId,
}

/// A resource as clients name it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Address {
    pub type_key: TypeKey,
    pub id: String,
}

/// Checks the id of a resource, or the name of a branch or token. Each must fit in a path segment.
pub fn check_id(id: &str) -> Result<(), String> {
    if id.is_empty() || id.len() > 255 {
        Err(format!(
            "An id or name has 1 to 255 bytes; this one has {}.",
            id.len()
        ))
    } else if id.chars().any(char::is_control) {
        Err(format!(
            "{} holds NUL or another control character.",
            quoted(id)
        ))
    } else if id == "." || id == ".." {
        Err(format!("{} cannot stand in a URL.", quoted(id)))
    } else {
        Ok(())
    }
}

/// JSON:API's rule for member names.
pub fn is_member_name(name: &str) -> bool {
    let edge = |c: char| c.is_ascii_alphanumeric() || !c.is_ascii();
    name.starts_with(edge)
        && name.ends_with(edge)
        && name
            .chars()
            .all(|c| edge(c) || matches!(c, '-' | '_' | ' '))
}

pub fn is_field_name(name: &str) -> bool {
    is_member_name(name) && name != "type" && name != "id"
}

/// Configured names are narrower than member names, so they need no escaping in URLs, JSON or SQL.
pub fn is_plain_name(name: &str) -> bool {
    is_member_name(name) && name.is_ascii() && !name.contains(' ') && name.len() <= 100
}
