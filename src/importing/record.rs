//! A row or a file as its source gives it, before it meets a type.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::model::event::Signature;
use crate::model::ids::RevisionId;
use crate::model::time::Instant;

/// A source's records, in order. An error ends it.
pub type Records = Box<dyn Iterator<Item = anyhow::Result<Record>>>;

/// A value as it is written. Its field decides what it means, so `007` can stay a string.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Cell {
    Empty,
    Bare(String),
    /// Front matter has marked it as a string.
    Quoted(String),
    List(Vec<Cell>),
    Map(Vec<(String, Cell)>),
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Record {
    /// The file and the row, for messages.
    pub place: String,
    pub id: String,
    /// By column or key.
    pub cells: Vec<(String, Cell)>,
    /// What follows the front matter.
    pub body: Option<String>,
    /// Of a Markdown file, under the source's.
    pub folder: PathBuf,
    pub commit: Option<Commit>,
    /// Why it could not be read whole.
    pub fault: Option<String>,
    pub warning: Option<String>,
}

/// What one commit did to one file.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Commit {
    /// The start of its hash.
    pub revision: RevisionId,
    pub at: Instant,
    pub author: String,
    pub subject: String,
    pub action: Action,
    /// Whether it is the file's first change, and its last.
    pub is_first: bool,
    pub is_last: bool,
    /// Whether an earlier run imported the change before it.
    pub follows_imported: bool,
    /// Whether the file said before that it is a draft.
    pub was_draft: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Action {
    Add,
    Change,
    Delete,
}

impl Commit {
    pub fn signature(&self) -> Signature {
        Signature {
            at: self.at,
            author: self.author.clone(),
        }
    }
}

impl Cell {
    pub fn text(&self) -> Option<&str> {
        match self {
            Cell::Bare(text) | Cell::Quoted(text) => Some(text),
            _ => None,
        }
    }

    /// For a place that takes any JSON. A bare text is a number or a boolean if JSON spells one so.
    pub fn to_json(&self) -> Value {
        match self {
            Cell::Empty => Value::Null,
            Cell::Bare(text) => match serde_json::from_str(&text.to_lowercase()) {
                Ok(value @ (Value::Bool(_) | Value::Number(_))) => value,
                _ => text.as_str().into(),
            },
            Cell::Quoted(text) => text.as_str().into(),
            Cell::List(items) => items.iter().map(Cell::to_json).collect(),
            Cell::Map(members) => members
                .iter()
                .map(|(key, it)| (key.as_str(), it.to_json()))
                .collect(),
        }
    }

    pub fn bytes(&self) -> usize {
        32 + match self {
            Cell::List(items) => items.iter().map(Cell::bytes).sum(),
            Cell::Map(members) => members.iter().map(|(key, it)| key.len() + it.bytes()).sum(),
            other => other.text().map_or(0, str::len),
        }
    }
}

impl Record {
    /// Whether a later commit replaces it.
    pub fn is_past(&self) -> bool {
        self.commit.as_ref().is_some_and(|commit| !commit.is_last)
    }

    /// Whether it is a draft by Hugo's or Jekyll's rule.
    pub fn says_draft(&self) -> bool {
        self.cells.iter().any(|(name, cell)| {
            let flag = cell.text().and_then(super::spelling::boolean);
            matches!(
                (name.to_lowercase().as_str(), flag),
                ("draft", Some(true)) | ("published", Some(false))
            )
        })
    }

    pub fn bytes(&self) -> usize {
        let cells: usize = self
            .cells
            .iter()
            .map(|(name, cell)| name.len() + cell.bytes())
            .sum();
        cells + self.body.as_ref().map_or(0, String::len)
    }
}
