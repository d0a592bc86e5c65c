//! JSON:API on the wire: media types, routes, queries and documents. Nothing here does I/O.

pub mod call;
pub mod cursors;
pub mod describe;
pub mod document;
pub mod filter;
mod habits;
pub mod input;
pub mod links;
pub mod media;
pub mod member;
pub mod openapi;
mod operands;
pub mod operations;
pub mod paging;
pub mod params;
pub mod paths;
#[cfg(test)]
mod properties;
pub mod resource;
pub mod route;
pub mod shape;
pub mod version;
