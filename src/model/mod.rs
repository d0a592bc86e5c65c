//! Content types, revisions, views, access, diff and merge. Nothing here does I/O.

pub mod access;
pub mod content;
pub mod diff;
pub mod disclosure;
pub mod event;
pub mod file;
pub mod graph;
pub mod history;
pub mod ids;
pub mod json;
pub mod json_text;
pub mod limits;
pub mod markup;
pub mod merge;
pub mod node;
pub mod patch;
pub mod query;
pub mod read;
pub mod rules;
pub mod schema;
pub mod search;
pub mod sources;
pub mod system;
pub mod time;
pub mod values;
pub mod view;
