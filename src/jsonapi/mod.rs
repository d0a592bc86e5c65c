//! JSON:API on the wire: media types, queries and documents. Nothing here does I/O.

pub mod call;
pub mod cursors;
pub mod describe;
pub mod diffs;
pub mod document;
pub mod endpoints;
pub mod enriched;
pub mod file_urls;
pub mod filter;
mod habits;
pub mod input;
pub mod links;
mod locales;
pub mod media;
pub mod member;
pub mod openapi;
mod operands;
pub mod operations;
mod output;
pub mod paging;
pub mod params;
pub mod paths;
#[cfg(test)]
mod properties;
pub mod render;
mod resource;
pub mod shape;
pub mod system;
pub mod url_path;
pub mod version;
